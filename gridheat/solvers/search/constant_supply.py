"""The scan of constant supply temperatures, which gives a search its start and the least that it must achieve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import inf, isclose

from gridheat.solvers.search.settings import COMMITMENT_GAP, SCAN_HALVINGS
from gridheat.solvers.search.trust_region import Iterate
from gridheat.solvers.stages import Start

Solve = Callable[[Start], Iterate | None]


def merit(penalty: float, point: Iterate | None) -> float:
    return inf if point is None else point.cost + penalty * point.violation


def best_scan(starts: Sequence[Iterate], solve: Solve, penalty: float, scale: float) -> Scan:
    """Scan with the flow shares of the best start, and again with those of any that is cheaper at the best level.

    That other start may break a limit at that level, since it can keep the limit at another.
    """
    first = min(starts, key=partial(merit, penalty))
    scan = Scan(_request(first), solve, penalty)
    others = [_request(start) for start in starts if not isclose(start.cost, first.cost, rel_tol=1e-9)]
    while others and scan.varies and (best := scan.best):
        costs = {other: merit(0, solve(replace(other, level=_request(best).level))) for other in others}
        cheapest = min(others, key=costs.__getitem__)
        if costs[cheapest] > merit(penalty, best) - COMMITMENT_GAP * scale:
            break
        scan = min(scan, Scan(cheapest, solve, penalty), key=lambda scanned: merit(penalty, scanned.best))
        others.remove(cheapest)
    return scan


def _request(start: Iterate) -> Start:
    assert isinstance(start.stage.request, Start)
    return start.stage.request


class Scan:
    """Levels from 0 to 1, with the shares of the flow of one start. A violation counts at ``penalty``."""

    def __init__(self, shares: Start, solve: Solve, penalty: float) -> None:
        self._shares = shares
        self._solve = solve
        self._penalty = penalty
        self._points: dict[float, Iterate | None] = {}
        self.at(1.0)
        self.at(0.0)
        self.refine(SCAN_HALVINGS)

    @property
    def best(self) -> Iterate | None:
        return self._points[min(self._points, key=self._merit)]

    @property
    def varies(self) -> bool:
        """False if the supply is held."""
        return not isclose(self._merit(0.0), self._merit(1.0), rel_tol=1e-9)

    def at(self, level: float) -> Iterate | None:
        if level not in self._points:
            self._points[level] = self._solve(replace(self._shares, level=level))
        return self._points[level]

    def refine(self, times: int) -> None:
        """Each time, the wider interval beside the best level is halved."""
        if not self.varies:
            return
        for _ in range(times):
            levels = sorted(self._points)
            best = min(levels, key=self._merit)
            position = levels.index(best)
            around = levels[max(position - 1, 0) : position + 2]
            other = max(around, key=lambda level: (abs(level - best), -self._merit(level)))
            self.at((best + other) / 2)

    def _merit(self, level: float) -> float:
        return merit(self._penalty, self._points[level])
