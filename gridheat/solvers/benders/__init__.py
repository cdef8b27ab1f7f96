"""Benders decomposition (eq. 34–39). The master is the power operator, and each heat network a subproblem."""
