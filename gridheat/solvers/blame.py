"""Which limits make a program infeasible.

The least weighted breach also bends limits that are not at fault, wherever that trims the real breach a little. So
the bent ones are made firm again, the smallest first, for as long as a solution remains.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault, StoppedError
from gridheat.solvers.highs import HighsProgram
from gridheat.solvers.loader import Loaded, Loader

if TYPE_CHECKING:
    from gridheat.solvers.program import Solved

NOTICEABLE = 1e-6
MOST_ATTEMPTS = 16
MOST_GROWTH = 3.0  # a shorter explanation must not need breaches that weigh more than this many times the least


class Suspect(NamedTuple):
    """One side of one element's limit, in all steps."""

    explain: Callable[[int, Ints, Floats], Fault]
    above: bool
    element: int


@dataclass
class Breach:
    steps: list[int] = field(default_factory=list)
    amounts: list[float] = field(default_factory=list)
    weight: float = 0.0


class Blame:
    """``solve`` gives the least weighted breach of a program whose limits all have slacks."""

    def __init__(self, solve: Callable[[], Solved | None], highs: HighsProgram, loader: Loader, steps: int) -> None:
        self._solve, self._highs, self._loader, self._steps = solve, highs, loader, steps

    def faults(self) -> list[Fault]:
        """The weightiest first."""
        found = self._breaches() or {}
        allowed = MOST_GROWTH * sum(breach.weight for breach in found.values())
        for cleared in _to_clear(found)[:MOST_ATTEMPTS]:
            rest = found.keys() - cleared
            if 0 < len(rest) < len(found):
                fewer = self._breaches_among(rest)
                if fewer and sum(breach.weight for breach in fewer.values()) <= allowed:
                    found = fewer
        ranked = sorted(found.items(), key=lambda item: -item[1].weight)
        return [s.explain(s.element, np.array(breach.steps), np.array(breach.amounts)) for s, breach in ranked]

    def _breaches(self) -> dict[Suspect, Breach] | None:
        solved = self._solve()
        if solved is None:
            return None
        found: dict[Suspect, Breach] = {}
        for entry, amounts in solved.breaches():
            limit, cells = entry.component.limit, self._cells(entry)
            weights = np.abs(amounts) * limit.weight
            for row in np.flatnonzero(np.abs(amounts) > NOTICEABLE):
                element, step = divmod(int(cells[row]), self._steps)
                breach = found.setdefault(Suspect(limit.explain, bool(amounts[row] > 0), element), Breach())
                breach.steps.append(step)
                breach.amounts.append(amounts[row])
                breach.weight += weights[row]
        return found

    def _breaches_among(self, suspects: Collection[Suspect]) -> dict[Suspect, Breach] | None:
        """With every other limit firm. Limits that join the program on the way are soft at first."""
        for _ in range(MOST_ATTEMPTS):
            for entry in self._loader.loaded.values():
                for above, columns in enumerate(() if entry.slacks is None else entry.slacks):
                    own = [
                        s.element for s in suspects if (s.explain, s.above) == (entry.component.limit.explain, above)
                    ]
                    soft = np.isin(self._cells(entry) // self._steps, own)
                    self._highs.set_bounds(columns, np.zeros(len(columns)), np.where(soft, np.inf, 0.0))
            try:
                found = self._breaches()
            except StoppedError:
                return None
            if found is None or all(suspect in suspects for suspect in found):
                return found
        return None

    def _cells(self, entry: Loaded) -> Ints:
        """For each row of a limit, element × steps + step."""
        if entry.component.limit.cells is not None:
            return entry.component.limit.cells
        if hasattr(entry.component, "matrix"):
            return np.arange(len(entry.rows))
        return np.array([key[0] * self._steps + key[1] for key in entry.component], int)


def _to_clear(found: dict[Suspect, Breach]) -> list[set[Suspect]]:
    """Whole kinds of limit, and then single suspects, each with the lightest first."""
    kinds: dict[object, set[Suspect]] = {}
    for suspect in found:
        kinds.setdefault(suspect[:2], set()).add(suspect)
    singles = [{suspect} for suspect in found if len(kinds[suspect[:2]]) > 1]

    def weight(suspects: set[Suspect]) -> float:
        return sum(found[suspect].weight for suspect in suspects)

    return sorted(kinds.values(), key=weight) + sorted(singles, key=weight)
