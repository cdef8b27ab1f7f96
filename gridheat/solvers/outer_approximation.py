"""Outer approximation of convex squares: each stands as the highest of some tangents, refined where that is loose.

The tangents are columns, not rows: x is a sum of bounded segments with rising slopes. The dual simplex method
passes many of them in one iteration. HiGHS's own method for quadratic programs is far slower on these models, and
takes no integers.
"""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.solvers.highs import HighsProgram, RawSolution

FIRST_TANGENTS = 9
FAR = 1e5  # stands in for an infinite bound
ROW_PRECISION = 1e-8  # of a square in a row, or of 1 if that is more
SPREAD = np.arange(-3, 4) / 8  # of new tangents, in widths of the gap that they fill


class OuterApproximation:
    """weight × x², as a cost or, for use in rows, as columns ``z``. Those may fall short by ``tolerance``."""

    tolerance = 0.0

    def __init__(self, program: HighsProgram, x: Ints, weight: Floats, *, is_cost: bool) -> None:
        self._program = program
        self.x = x
        self.weight = weight
        self.is_cost = is_cost
        self._low, self._high = program.lower[x], program.upper[x]
        self._anchor = anchor = np.clip(0, self._low, self._high)  # x, when all its segments are at 0
        self.constant = float(weight @ anchor**2) * is_cost
        count = len(x)
        ones = np.ones(len(x))
        self.rows = program.add_rows(anchor, anchor, np.arange(count), x, ones)
        self.z = np.zeros(0, int)
        if not is_cost:
            self.z = program.add_columns(np.zeros(count), np.full(count, np.inf))
            defined = program.add_rows(weight * anchor**2, weight * anchor**2, np.arange(count), self.z, ones)
            self.rows = np.concatenate([self.rows, defined])
        self.segments: Ints = np.zeros(0, int)  # sorted by owner, and then by point
        self._owner: Ints = np.zeros(0, int)
        self._point: Floats = np.zeros(0)
        points = np.linspace(np.maximum(self._low, -FAR), np.minimum(self._high, FAR), FIRST_TANGENTS)
        self._add(np.tile(np.arange(count), FIRST_TANGENTS + 1), np.append(points, anchor))

    def shortfall(self, solution: RawSolution) -> Floats:
        """How far the tangents lie below each square."""
        x = solution.values(self.x)
        if not self.is_cost:
            return np.maximum(self.weight * x**2 - solution.values(self.z), 0)
        return self.weight * np.minimum.reduceat((self._point - x[self._owner]) ** 2, self._first)

    def refine(self, solution: RawSolution, tolerance: float | Floats, price_share: float) -> bool:
        """Add tangents at each loose point, and round the point that its price calls for. Says if there was one.

        A point is loose if it falls short by ``tolerance``, or if its slope is unsure by ``price_share``.
        """
        shortfall = self.shortfall(solution)
        slope = np.maximum(np.abs(solution.duals(self.rows[: len(self.x)])), 1)
        if not self.is_cost:
            tolerance = np.maximum(ROW_PRECISION * np.maximum(solution.values(self.z), 1), self.tolerance)
        unsure = 2 * np.sqrt(shortfall * self.weight) > price_share * slope
        loose = np.flatnonzero(((shortfall > tolerance) | (unsure & self.is_cost)) & (shortfall > 1e-10))
        if not len(loose):
            return False
        x = solution.values(self.x)[loose]
        weight = self.weight[loose]
        reach = np.sqrt(shortfall[loose] / weight)
        wanted = x
        if self.is_cost:
            wanted = np.clip(-solution.duals(self.rows[loose]) / (2 * weight), x - reach, x + reach)
        points = np.vstack([x, wanted + np.outer(SPREAD, 2 * reach)])
        return self._add(np.tile(loose, len(points)), np.clip(points, self._low[loose], self._high[loose]).ravel())

    def _add(self, owner: Ints, point: Floats) -> bool:
        """Each tangent is the highest from halfway to the one before, to halfway to the next."""
        program = self._program
        segments = np.concatenate([self.segments, np.full(len(owner), -1)])
        owner, point = np.concatenate([self._owner, owner]), np.concatenate([self._point, point])
        order = np.lexsort((point, owner))
        owner, point, segments = owner[order], point[order], segments[order]
        distinct = np.append(True, (np.diff(owner) != 0) | (np.diff(point) != 0))
        owner, point, segments = owner[distinct], point[distinct], segments[distinct]
        self._owner = owner
        self._point = point
        self.segments = segments
        self._first = np.flatnonzero(np.append(True, np.diff(owner) != 0))
        start, end = (np.roll(point, 1) + point) / 2, (point + np.roll(point, -1)) / 2
        start[self._first], end[np.roll(self._first - 1, -1)] = self._low, self._high
        origin = np.clip(self._anchor[owner], start, end)
        lower = start - origin
        upper = end - origin
        new = segments < 0
        beside = np.flatnonzero((np.roll(new, 1) | np.roll(new, -1)) & ~new)
        program.set_bounds(segments[beside], lower[beside], upper[beside])
        slope = (2 * self.weight[owner] * point)[new]
        new_owner = owner[new]
        rows = self.rows[new_owner, None]
        values = np.full((len(new_owner), 1), -1.0)
        if not self.is_cost:
            rows = np.column_stack([rows, self.rows[len(self.x) + new_owner]])
            values = np.column_stack([values, -slope])
        segments[new] = program.add_columns(lower[new], upper[new], slope * self.is_cost, (rows, values))
        return bool(new.any())
