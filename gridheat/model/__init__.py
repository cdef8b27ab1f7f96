"""The optimisation model as Pyomo blocks, one physical topic a file.

The central model, Benders' master and its subproblems are all put together from these blocks.
Equation numbers are those of Wu et al. 2024, doi:10.3389/fenrg.2024.1506921.
"""
