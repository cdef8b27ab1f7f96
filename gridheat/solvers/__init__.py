"""Solving the model: the bridge to HiGHS, the central solve, Benders decomposition and the SLP."""
