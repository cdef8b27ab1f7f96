"""Single shooting for self-regulating flow: the optimiser's own compiled simulation, and its sensitivities."""
