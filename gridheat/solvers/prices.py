"""Prices as the cost of one more MWh.

Where units stand idle, or at a limit or a ramp, the optimum is degenerate: a dual may be anything from the saving of
less to the cost of more. So the program is solved again with a sliver more demand, which leaves only the latter.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, Ints
from gridheat.solvers.highs import HighsProgram, RawSolution
from gridheat.solvers.solution import Solved

SLIVER_MW = 1e-5
MOST_STEPS_APART = 200  # time steps that are solved again by themselves


class _Attempt(NamedTuple):
    raw: RawSolution
    is_stuck: Bools  # the rows that could not have their sliver


def one_sided_duals(highs: HighsProgram, solved: Solved, rows: Ints, sign: float, steps: int) -> Solved:
    """``solved``, with the duals of a sliver more demand.

    It is added to all ``rows`` at once, and then to each of ``steps`` alone in which that may make a difference.
    """
    reward = 1e3 * max(float(np.abs(highs.cost).max()), 1.0)
    zeros = np.zeros(len(rows))
    slivers = highs.add_columns(zeros, zeros, 0.0, (rows[:, None], zeros[:, None] - sign))

    def solve(direction: Floats) -> _Attempt | None:
        """With a sliver more where ``direction`` is 1, and less where it is −1."""
        highs.set_bounds(slivers, np.minimum(direction, 0) * SLIVER_MW, np.maximum(direction, 0) * SLIVER_MW)
        highs.set_costs(slivers, -reward * direction)
        if highs.solve(np.inf).status != "optimal":
            return None
        raw = highs.solution()
        return _Attempt(raw, (direction * raw.values(slivers) < 0.99 * SLIVER_MW) & (direction != 0))

    try:
        direction = zeros + 1  # a row that cannot have more is asked for less; with neither, it has no price
        for _ in range(6):
            if (attempt := solve(direction)) is None or not attempt.is_stuck.any():
                break
            direction[attempt.is_stuck] = np.minimum(-direction[attempt.is_stuck], 0)
        if attempt is None or attempt.is_stuck.any():
            return solved
        priced = replace(solved, raw=attempt.raw, exhausted=rows[direction != 1], priceless=rows[direction == 0])
        if steps < 2 or solve(zeros) is None:
            return priced
        step_of_row = np.arange(len(rows)) % steps
        unsure = highs.blocked([rows[(step_of_row == step) & (direction == 1)] for step in range(steps)], sign)
        by_step = {}
        for step in unsure[:MOST_STEPS_APART]:
            if (attempt := solve(direction * (step_of_row == step))) and not attempt.is_stuck.any():
                by_step[step] = replace(priced, raw=attempt.raw)
        return replace(priced, by_step=by_step)
    finally:
        highs.delete(np.zeros(0, int), slivers)
