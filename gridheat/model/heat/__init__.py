"""The heat operator's model: the units at the stations, and the network in one of several formulations."""
