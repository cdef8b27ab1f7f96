"""Which limits make a program infeasible.

An elastic relaxation gives every limit a slack, and minimises their weighted sum. That also violates limits that are
not at fault, wherever it trims the real violation a little. So a deletion filter takes the slacks away again, the
smallest first, for as long as a solution remains.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault, StoppedError
from gridheat.solvers.loader import Loaded, Loader
from gridheat.solvers.solution import Solved

NOTICEABLE = 1e-6
MOST_ATTEMPTS = 16
MOST_GROWTH = 3.0  # a shorter explanation must not need violations that weigh more than this many times the least


class LimitSide(NamedTuple):
    """One side of one element's limit, in all steps."""

    explain: Callable[[int, Ints, Floats], Fault]
    above: bool
    element: int


@dataclass
class Violation:
    steps: list[int] = field(default_factory=list)
    amounts: list[float] = field(default_factory=list)
    weight: float = 0.0
    observe: Callable[[], object] = lambda: None


class DeletionFilter:
    """``solve`` gives the least weighted violation of a program whose limits all have slacks."""

    def __init__(self, solve: Callable[[], Solved | None], loader: Loader, steps: int) -> None:
        self._solve = solve
        self._loader = loader
        self._steps = steps

    def faults(self) -> list[Fault]:
        """A fault for each limit that has to give, with the largest weighted violation first."""
        violations = self._violations() or {}
        allowed = MOST_GROWTH * sum(violation.weight for violation in violations.values())
        for cleared in _to_clear(violations)[:MOST_ATTEMPTS]:
            rest = violations.keys() - cleared
            if 0 < len(rest) < len(violations):
                fewer = self._violations_among(rest)
                if fewer and sum(violation.weight for violation in fewer.values()) <= allowed:
                    violations = fewer
        ranked = sorted(violations.items(), key=lambda item: -item[1].weight)
        for violation in violations.values():
            violation.observe()
        return [
            side.explain(side.element, np.array(violation.steps), np.array(violation.amounts))
            for side, violation in ranked
        ]

    def _violations(self) -> dict[LimitSide, Violation] | None:
        solved = self._solve()
        if solved is None:
            return None
        violations: dict[LimitSide, Violation] = {}
        for entry, amounts in solved.violations():
            limit = entry.component.limit
            cells = self._cells(entry)
            weights = np.abs(amounts) * limit.weight
            for row in np.flatnonzero(np.abs(amounts) > NOTICEABLE):
                element, step = divmod(int(cells[row]), self._steps)
                side = LimitSide(limit.explain, bool(amounts[row] > 0), element)
                violation = violations.setdefault(side, Violation())
                if limit.observe:
                    violation.observe = partial(limit.observe, solved)
                violation.steps.append(step)
                violation.amounts.append(amounts[row])
                violation.weight += weights[row]
        return violations

    def _violations_among(self, sides: Collection[LimitSide]) -> dict[LimitSide, Violation] | None:
        """The violations if only ``sides`` may give. Limits that join the program on the way are elastic at first."""
        for _ in range(MOST_ATTEMPTS):
            for entry in self._loader.loaded.values():
                if entry.slacks is None:
                    continue
                explain = entry.component.limit.explain
                for above, columns in enumerate(entry.slacks):
                    elements = [side.element for side in sides if (side.explain, side.above) == (explain, above)]
                    soft = np.isin(self._cells(entry) // self._steps, elements)
                    self._loader.highs.set_bounds(columns, np.zeros(len(columns)), np.where(soft, np.inf, 0.0))
            try:
                violations = self._violations()
            except StoppedError:
                return None
            if violations is None or all(side in sides for side in violations):
                return violations
        return None

    def _cells(self, entry: Loaded) -> Ints:
        """For each row of a limit, element × steps + step."""
        if entry.component.limit.cells is not None:
            return entry.component.limit.cells
        if hasattr(entry.component, "matrix"):
            return np.arange(len(entry.rows))
        return np.array([key[0] * self._steps + key[1] for key in entry.component], int)


def _to_clear(violations: dict[LimitSide, Violation]) -> list[set[LimitSide]]:
    """The sets of limits to try making hard again: whole kinds, and then single sides, the lightest first."""
    kinds: dict[object, set[LimitSide]] = {}
    for side in violations:
        kinds.setdefault(side[:2], set()).add(side)
    singles = [{side} for side in violations if len(kinds[side[:2]]) > 1]

    def weight(sides: set[LimitSide]) -> float:
        return sum(violations[side].weight for side in sides)

    return sorted(kinds.values(), key=weight) + sorted(singles, key=weight)
