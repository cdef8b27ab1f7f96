"""The scan of constant supply temperatures, which gives a search its start and the least that it must achieve."""

from __future__ import annotations

from collections.abc import Callable
from math import inf, isclose

from gridheat.solvers.search.trust_region import Iterate


class Scan:
    """``solve`` takes a level from 0 to 1, and a violation counts at ``penalty``."""

    def __init__(self, solve: Callable[[float], Iterate | None], penalty: float) -> None:
        self._solve, self._penalty = solve, penalty
        self._points = {level: solve(level) for level in (1.0, 0.0)}

    @property
    def best(self) -> Iterate | None:
        return self._points[min(self._points, key=self._merit)]

    @property
    def varies(self) -> bool:
        """False if the supply is held."""
        return not isclose(self._merit(0.0), self._merit(1.0), rel_tol=1e-9)

    def at(self, level: float) -> Iterate | None:
        if level not in self._points:
            self._points[level] = self._solve(level)
        return self._points[level]

    def refine(self, times: int) -> None:
        """Each time, the wider interval beside the best level is halved."""
        for _ in range(times if self.varies else 0):
            levels = sorted(self._points)
            at = levels.index(best := min(levels, key=self._merit))
            other = max(levels[max(at - 1, 0) : at + 2], key=lambda level: (abs(level - best), -self._merit(level)))
            self.at((best + other) / 2)

    def _merit(self, level: float) -> float:
        point = self._points[level]
        return inf if point is None else point.cost + self._penalty * point.violation
