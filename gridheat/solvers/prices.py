"""Prices as the cost of one more MWh.

Where units stand idle, or at a limit or a ramp, the optimum is degenerate: a dual may be anything from the saving of
less to the cost of more. So the program is solved again with a sliver more demand, which leaves only the latter.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridheat.arrays import Bools, Floats, Ints
from gridheat.solvers.highs import HighsProgram, RawSolution
from gridheat.solvers.solution import Solved

SLIVER_MW = 1e-5
MOST_STEPS_APART = 200  # that are solved again by themselves


def one_sided_duals(highs: HighsProgram, solved: Solved, rows: Ints, sign: float, steps: int) -> Solved:
    """First with more in all ``rows`` at once. Then alone in each of ``steps`` in which that may make a difference."""
    reward, none = 1e3 * max(float(np.abs(highs.cost).max()), 1.0), np.zeros(len(rows))
    more = highs.add_columns(none, none, 0.0, (rows[:, None], none[:, None] - sign))

    def solve(way: Floats) -> tuple[RawSolution, Bools] | None:
        """With a sliver more where ``way`` is 1, and less where it is −1. Also gives the rows that cannot have that."""
        highs.set_bounds(more, np.minimum(way, 0) * SLIVER_MW, np.maximum(way, 0) * SLIVER_MW)
        highs.set_costs(more, -reward * way)
        if highs.solve(np.inf).status != "optimal":
            return None
        raw = highs.solution()
        return raw, (way * raw.values(more) < 0.99 * SLIVER_MW) & (way != 0)

    try:
        way = none + 1  # more; where there is none, less; or else no price
        for _ in range(6):
            if (found := solve(way)) is None or not found[1].any():
                break
            way[found[1]] = np.minimum(-way[found[1]], 0)
        if found is None or found[1].any():
            return solved
        priced = replace(solved, raw=found[0], exhausted=rows[way != 1], priceless=rows[way == 0])
        if steps < 2 or solve(none) is None:
            return priced
        step, alone = np.arange(len(rows)) % steps, {}
        unsure = highs.blocked([rows[(step == t) & (way == 1)] for t in range(steps)], sign)
        for t in unsure[:MOST_STEPS_APART]:
            if (found := solve(way * (step == t))) and not found[1].any():
                alone[t] = replace(priced, raw=found[0])
        return replace(priced, by_step=alone)
    finally:
        highs.delete(np.zeros(0, int), more)
