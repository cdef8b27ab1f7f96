"""Running a plan on what really happens: the networks are simulated, and the units follow the heat that they take."""
