"""Front tracking, the optimiser's engine: it follows each step's water from its source, through step after step."""
