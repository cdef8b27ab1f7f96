"""Large neighbourhood search: good integers for a program whose branch and bound takes long.

Each search holds most integers, and solves the small program that is left.
"""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Bools, Floats, Ints
from gridheat.solvers.clock import Clock
from gridheat.solvers.highs import HighsProgram
from gridheat.solvers.symmetry import Mip

NEIGHBOURS = 2  # integers on either side of a fractional one, which are mostly the steps round it
MOST_NODES = 300  # of one search; what it finds at all, it mostly finds early
WINDOWS = (1 / 4, 1 / 3, 1 / 2)  # of the horizon; a wider one is tried when the narrower finds nothing


def near_relaxation(mip: Mip, relaxed: Floats, gap: float, clock: Clock) -> Floats | None:
    """A first solution, by Berthold's RENS: the integers that the linear optimum has whole keep their values."""
    is_free = np.convolve(np.abs(relaxed - np.rint(relaxed)) > 1e-6, np.ones(2 * NEIGHBOURS + 1), "same") > 0
    return _solved(mip, relaxed, is_free, None, gap, clock)


def improved(mip: Mip, solution: Floats, steps: Ints, gap: float, clock: Clock) -> Floats:
    """Improve by fix-and-optimise: the integers of one window of time are free, then those of the next.

    Args:
        steps: The time step of each integer.
    """
    count = int(steps.max()) + 1
    level = 0
    while level < len(WINDOWS) and not clock.is_up():
        width = max(round(WINDOWS[level] * count), 2)
        cost_before = mip.cost @ solution
        for first in range(0, count - width // 2, width // 2):
            is_free = (steps >= first) & (steps < first + width)
            candidate = _solved(mip, solution[mip.is_integer], is_free, solution, gap / 2, clock)
            if candidate is not None and mip.cost @ candidate < mip.cost @ solution:
                solution = candidate
        if cost_before - mip.cost @ solution <= gap * abs(cost_before + mip.offset):
            level += 1
    return solution


def _solved(mip: Mip, held: Floats, is_free: Bools, start: Floats | None, gap: float, clock: Clock) -> Floats | None:
    lower = mip.lower.copy()
    upper = mip.upper.copy()
    kept = np.flatnonzero(mip.is_integer)[~is_free]
    lower[kept] = upper[kept] = np.rint(held[~is_free])
    program = HighsProgram.of(mip._replace(lower=lower, upper=upper), clock.is_up)
    if start is not None:
        program.start_from(start)
    answer = program.solve(clock.left(), gap, MOST_NODES)
    return program.solution().values(program.columns[1:]) if answer.is_found else None
