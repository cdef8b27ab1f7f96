"""Choosing the integers with equal units as one. Branching on one of several equal units would only swap them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, Ints
from gridheat.solvers.clock import Clock
from gridheat.solvers.highs import Answer, HighsProgram
from gridheat.solvers.neighbourhoods import MOST_NODES, improved, near_relaxation
from gridheat.solvers.symmetry import Mip, folded

MANY_EQUAL = 200  # integers that folding must save, for its further programs to pay
FIRST_NODES = 500  # a program that needs more is hard, and a good solution is worth a search of its own
FOLDED_SHARE = 0.7  # of a time limit


class Choice(NamedTuple):
    """Values of the integers, if any were found, and a lower bound on the cost of every choice."""

    integers: Floats | None = None
    bound: float = -np.inf


def choice_with_equal_units_as_one(
    highs: HighsProgram, relaxed: Floats, steps: Ints, gap: float, clock: Clock
) -> Choice:
    """``relaxed`` holds the integers' values in the linear optimum, and ``steps`` their time steps."""
    mip, places = highs.as_mip()
    small, sums = folded(mip)
    if _free_integers(mip) - _free_integers(small) < MANY_EQUAL:
        return Choice()
    integer_sums = sums[small.is_integer]
    start = near_relaxation(small, integer_sums[:, places] @ relaxed, gap, clock)
    answer, totals = _totals(small, start, gap, clock, FIRST_NODES)
    candidates = [_shared_out(mip, integer_sums, totals, gap, clock)]
    if answer.status != "optimal":
        in_order = np.argsort(places)
        first = near_relaxation(mip, relaxed[in_order], gap, clock) if candidates[0] is None else candidates[0]
        best = None if first is None else improved(mip, first, steps[in_order], gap, clock)
        again, totals = _totals(small, None if best is None else sums @ best, gap, clock, None)
        candidates += [best, _shared_out(mip, integer_sums, totals, gap, clock)]
        answer = again if again.is_found else answer
    solutions = [values for values in candidates if values is not None]
    cheapest = min(solutions, key=lambda values: mip.cost @ values, default=None)
    return Choice(None if cheapest is None else np.rint(cheapest[places]), answer.bound if answer.is_found else -np.inf)


def _free_integers(mip: Mip) -> int:
    return int((mip.is_integer & (mip.lower < mip.upper)).sum())


def _totals(
    small: Mip, start: Floats | None, gap: float, clock: Clock, most_nodes: int | None
) -> tuple[Answer, Floats | None]:
    """How many of each kind of unit run."""
    program = HighsProgram.of(small, clock.is_up)
    if start is not None:
        program.start_from(start)
    answer = program.solve(FOLDED_SHARE * clock.left(), gap, most_nodes)
    return answer, np.rint(program.solution().values(program.integers)) if answer.is_found else None


def _shared_out(mip: Mip, sums: csr_array, totals: Floats | None, gap: float, clock: Clock) -> Floats | None:
    """A solution of ``mip`` with these totals. Where ramps bind, a total may have to be one more or one less."""
    if totals is None:
        return None
    is_sum = sums.sum(axis=1) > 1
    for more in (0, 1):
        program = HighsProgram.of(mip, clock.is_up)
        program.add_rows(totals - more * is_sum, totals + more * is_sum, sums.indptr, sums.indices + 1, sums.data)
        if program.solve(clock.left(), gap / (2 if more else 10), MOST_NODES).is_found:
            return program.solution().values(program.columns[1:])
    return None
