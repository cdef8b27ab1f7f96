"""Convex squares in a linear program: each stands as a column above tangents, refined where they are loose.

HiGHS's own method for quadratic programs is far slower on these models, and takes no integers.
"""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.solvers.highs import HighsProgram, RawSolution

FIRST_TANGENTS = 5
FAR = 1e5  # stands in for an infinite bound
PRUNE_AT = 24  # tangents a square, on average


class Squares:
    """Columns ``z ≥ weight × x²``."""

    def __init__(self, program: HighsProgram, x: Ints, weight: Floats, cost: float) -> None:
        self._program, self.x, self.weight, self.is_cost = program, x, weight, cost > 0
        self._low, self._high = np.maximum(program.lower[x], -FAR), np.minimum(program.upper[x], FAR)
        self.z = program.add_columns(np.zeros(len(x)), np.full(len(x), np.inf), cost)
        self.rows: Ints = np.zeros(0, int)
        self._owner: Ints = np.zeros(0, int)
        self._point: Floats = np.zeros(0)
        points = np.linspace(self._low, self._high, FIRST_TANGENTS)
        self.add_tangents(np.tile(np.arange(len(x)), FIRST_TANGENTS), points.ravel())

    def add_tangents(self, owner: Ints, point: Floats) -> None:
        """z − 2·weight·point·x ≥ −weight·point²."""
        weight = self.weight[owner]
        columns = np.column_stack([self.z[owner], self.x[owner]]).ravel()
        values = np.column_stack([np.ones(len(owner)), -2 * weight * point]).ravel()
        starts, unbounded = np.arange(len(owner)) * 2, np.full(len(owner), np.inf)
        rows = self._program.add_rows(-weight * point**2, unbounded, starts, columns, values)
        self.rows, self._owner = np.concatenate([self.rows, rows]), np.concatenate([self._owner, owner])
        self._point = np.concatenate([self._point, point])

    def shortfall(self, solution: RawSolution) -> Floats:
        """How far each column lies below its square."""
        return np.maximum(self.weight * solution.values(self.x) ** 2 - solution.values(self.z), 0)

    def refine(self, solution: RawSolution, tolerance: float) -> bool:
        """Cut the gap between the tangents round each loose point in four. Says if there was one."""
        shortfall = self.shortfall(solution)
        loose = np.flatnonzero(shortfall > max(tolerance, 3e-8))  # below that, HiGHS's own tolerance rules
        if not len(loose):
            return False
        x = solution.values(self.x)
        if len(self.rows) > PRUNE_AT * len(self.x):
            self._prune(x)
        reach = np.sqrt(shortfall[loose] / self.weight[loose]) / 2
        points, owner = (x[loose] + np.outer([0, -1, 1], reach)).ravel(), np.tile(loose, 3)
        inside = (points > self._low[owner]) & (points < self._high[owner])
        inside[: len(loose)] = True
        self.add_tangents(owner[inside], points[inside])
        return True

    def _prune(self, x: Floats) -> None:
        """Keep the first tangents and, on each side of each point, the nearest in each octave of distance."""
        offset = self._point - x[self._owner]
        octave = np.floor(np.log2(np.abs(offset) + 1e-12))
        order = np.lexsort((np.abs(offset), octave, np.sign(offset), self._owner))
        keys = np.column_stack([self._owner, np.sign(offset), octave])[order]
        crowded = np.zeros(len(order), bool)
        crowded[order[1:]] = (keys[1:] == keys[:-1]).all(axis=1)
        crowded[: FIRST_TANGENTS * len(self.x)] = False
        if crowded.mean() > 0.3:
            self._program.delete(self.rows[crowded], np.zeros(0, int))
            self.rows, self._owner, self._point = self.rows[~crowded], self._owner[~crowded], self._point[~crowded]
