"""Limits that join the model only once they are violated. Most never are."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.rows import Rows
from gridheat.algebra.system import System
from gridheat.arrays import Bools, Floats, Ints

TOLERANCE = 1e-7
ALL_AT_ONCE = 12  # with this many elements or fewer, waiting costs more than it saves


def worst_of_each_step(violation: Floats, most: int) -> Ints:
    """The cells, as element × steps + step, of the ``most`` largest positive violations in each step."""
    elements = np.flatnonzero((violation > 0).any(axis=1))
    chosen: Bools = violation[elements] > 0
    if len(elements) > most:
        chosen &= np.argsort(np.argsort(-violation[elements], axis=0), axis=0) < most
    element, step = np.nonzero(chosen)
    return elements[element] * violation.shape[1] + step


class LazyRows:
    """``lower ≤ values ≤ upper`` for each element and step. Infinite bounds mean that there is no limit."""

    def __init__(
        self, system: System, name: str, values: Affine, lower: Floats, upper: Floats, limit: Limit, lazy: bool = False
    ):
        self._system = system
        self._name = name
        self._values = values
        self._limit = limit
        self._lower, self._upper = np.broadcast_arrays(lower, upper)
        self._waiting = np.isfinite(self._lower) | np.isfinite(self._upper)
        self._added: list[tuple[Ints, Rows]] = []
        if (len(self._waiting) <= ALL_AT_ONCE and not lazy) or not values.terms:
            needed = self._waiting if values.terms else self._violation(values.offset) > 0
            self._add(np.flatnonzero(needed))
        else:
            system.checks.append(self._check)

    def add_within(self, distance: float) -> None:
        """Add now the rows that lie within ``distance`` of a limit, by its weight, when all variables are zero."""
        is_near = self._violation(self._values.offset) * self._limit.weight > -distance
        self._add(np.flatnonzero(is_near & self._waiting))

    def duals(self, solution: Solution) -> Floats:
        duals = np.zeros(self._waiting.size)
        for cells, rows in self._added:
            duals[cells] = solution.duals(rows)
        return duals.reshape(self._waiting.shape)

    def _violation(self, values: Floats) -> Floats:
        values = values.reshape(self._waiting.shape)
        return np.where(self._waiting, np.maximum(self._lower - values, values - self._upper), 0) - TOLERANCE

    def _check(self, solution: Solution | None) -> list[Any]:
        if solution is None:
            return self._add(np.flatnonzero(self._waiting))
        violation = self._violation(self._values.at(solution))
        most_per_step = 3 * 2 ** min(len(self._added) // 2, 12)  # doubles with every second pass
        return self._add(worst_of_each_step(violation, most_per_step))

    def _add(self, cells: Ints) -> list[Any]:
        if not len(cells):
            return []
        at = np.unravel_index(cells, self._waiting.shape)
        self._waiting[at] = False
        weight = np.broadcast_to(self._limit.weight, self._waiting.shape)[at]
        limit = replace(self._limit, cells=cells, weight=weight)
        rows = self._system.add_rows(self._name, self._values[cells], self._lower[at], self._upper[at], limit)
        self._added.append((cells, rows))
        return [rows]
