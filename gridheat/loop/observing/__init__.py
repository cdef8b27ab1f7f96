"""From measurements, or what an earlier run left, to the state at the start of a problem."""
