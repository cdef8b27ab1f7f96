"""Choosing the integers with equal units as one. Branching on one of several equal units would only swap them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats
from gridheat.solvers.clock import Clock
from gridheat.solvers.highs import HighsProgram
from gridheat.solvers.symmetry import Mip, folded

MANY_EQUAL = 200  # integers that folding must save, for its further programs to pay
FOLDED_SHARE, FOUND = 0.7, ("optimal", "feasible")  # of a time limit
NEIGHBOURS = 2  # integers on either side of a fractional one, which are mostly the steps round it


class Choice(NamedTuple):
    """Of the integers, if one was found, and a bound on any."""

    integers: Floats | None = None
    bound: float = -np.inf


def choice_with_equal_units_as_one(highs: HighsProgram, relaxed: Floats, gap: float, clock: Clock) -> Choice:
    """``relaxed`` holds the integers' values in the linear optimum."""
    mip, places = highs.as_mip()
    small, sums = folded(mip)
    if _free_integers(mip) - _free_integers(small) < MANY_EQUAL:
        return Choice()
    sums = sums[small.is_integer]
    program = HighsProgram.of(small, clock.is_up)
    if (start := _near(small, sums[:, places] @ relaxed, gap, clock)) is not None:
        program.start_from(start)
    answer = program.solve(FOLDED_SHARE * clock.left(), gap)
    if answer.status not in FOUND:
        return Choice()
    totals, is_sum = np.rint(program.solution().values(program.integers)), sums.sum(axis=1) > 1
    for more in (0, 1):  # where ramps bind, it may take one more or less of the equal units in some step
        shared_out = HighsProgram.of(mip, clock.is_up)
        shared_out.add_rows(totals - more * is_sum, totals + more * is_sum, sums.indptr, sums.indices + 1, sums.data)
        if shared_out.solve(clock.left(), gap / (2 if more else 10)).status in FOUND:
            return Choice(np.rint(shared_out.solution().values(places + 1)), answer.bound)
    return Choice(None, answer.bound)


def _free_integers(mip: Mip) -> int:
    return int((mip.is_integer & (mip.lower < mip.upper)).sum())


def _near(mip: Mip, relaxed: Floats, gap: float, clock: Clock) -> Floats | None:
    """A first solution, by Berthold's RENS: the integers that the linear optimum has whole keep their values."""
    is_free = np.convolve(np.abs(relaxed - np.rint(relaxed)) > 1e-6, np.ones(2 * NEIGHBOURS + 1), "same") > 0
    lower, upper, kept = mip.lower.copy(), mip.upper.copy(), np.flatnonzero(mip.is_integer)[~is_free]
    lower[kept] = upper[kept] = np.rint(relaxed[~is_free])
    program = HighsProgram.of(mip._replace(lower=lower, upper=upper), clock.is_up)
    found = program.solve(clock.left(), gap).status in FOUND
    return program.solution().values(program.columns) if found else None
