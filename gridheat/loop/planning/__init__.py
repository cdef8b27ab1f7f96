"""From a problem and a state to a plan: search, replay, repair and verdict."""
