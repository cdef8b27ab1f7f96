"""The master's bids: how it would move its point at prices round the present ones, and what that would cost it.

A network that clears against them answers with the cut whose slopes are the joint optimum's prices, or nearly so
(cross decomposition). Cuts at points alone must blend dozens of faces to say as much. Bids only choose where a cut is
taken, so poor ones cost rounds and make nothing wrong.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from math import inf

import numpy as np
from pyomo.core import Var

from gridheat.arrays import Floats
from gridheat.solvers.benders.messages import MOST_BIDS, Bid, Bids
from gridheat.solvers.program import Program
from gridheat.solvers.solution import Solved

LEVELS = 4  # of price, above and below the present one
WIDEST = 2.0  # the furthest level lies this share of a port's mean price away
FINEST, COARSEST = 1e-5, 3e-3  # the nearest level lies between these shares, by how far the bounds are apart
PROGRESS = 0.8  # bids pay if a round leaves less than this share of the gap
STUCK = 0.95  # rounds without them get nowhere if two leave more than this
LONGEST_PAUSE = 15  # rounds


class Bidder:
    """Makes bids for as long as they pay. If they fail twice, it pauses, and for longer each time.

    Args:
        places: Each port's place within its network. The prices of ports in the same place move together.
        networks: Several compete for the same units, which bids leave out. So bids wait until other rounds stall.
    """

    def __init__(self, program: Program, coupling: Var, places: Sequence[int], networks: int) -> None:
        self._program = program
        self._coupling = coupling
        group = np.array(places, int) % (MOST_BIDS // (2 * LEVELS))
        self._groups = [(group == number)[:, None] for number in np.unique(group)]
        self._pause = LONGEST_PAUSE if networks > 1 else 0
        self._waiting = inf if networks > 1 else 0.0
        self._gaps: list[float] = []  # before the last few rounds
        self._made = False  # whether the last round had new bids
        self.last: Bids | None = None

    @property
    def has_paid(self) -> bool:
        return self._pause <= 1

    def is_due(self, gap: float) -> bool:
        """Whether to bid now. Call it once before each round. A pause ends early if its rounds get nowhere."""
        self._gaps = [*self._gaps[-2:], gap]
        if self._made and (gap < inf or self._gaps[-2] == inf):
            self._pause = 0 if gap < PROGRESS * self._gaps[-2] else min(2 * self._pause + 1, LONGEST_PAUSE)
            self._waiting = self._pause if self._pause > 1 else 0
            self._gaps = [gap]
        stuck = len(self._gaps) == 3 and STUCK * self._gaps[0] < gap <= self._gaps[0]
        self._made = False
        self._waiting -= 1
        return (self._waiting < 0 or stuck) and bool(self._groups)

    def make(self, solved: Solved, prices: Floats, gap: float, like: Solved | None, bounds: Sequence[Floats]) -> Bids:
        """``solved`` is the power side's optimum at ``prices``. The cuts must be set aside.

        The prices of all steps move together, so the bids leave out what ties one step to the next. They keep the
        integers of ``like``. ``bounds`` are those of the coupling variables.
        """
        size = np.abs(prices).mean(axis=1, keepdims=True)
        size = np.maximum(size, 0.01 * size.max()) if size.any() else 1.0
        offsets = np.geomspace(np.clip(10 * gap, FINEST, COARSEST), WIDEST, LEVELS)
        origin = solved.of(self._coupling)
        bids = []
        reached = [origin]
        for group, direction in product(self._groups, (-1, 1)):
            last, last_prices = origin, prices
            for offset in offsets:
                tried_prices = prices + direction * offset * size * group
                optimum = self._optimum_at(tried_prices, like)
                if optimum is not None and np.abs(optimum - last).max() > 1e-9:
                    rates = self._marginal_costs((last + optimum) / 2, like, bounds)
                    bids.append(Bid(optimum - last, last_prices if rates is None else rates))
                    reached.append(optimum)
                    last = optimum
                last_prices = tried_prices
        self._made = True
        self.last = Bids(origin, np.min(reached, axis=0), np.max(reached, axis=0), bids)
        return self.last

    def _optimum_at(self, prices: Floats, like: Solved | None) -> Floats | None:
        with self._program.objective((self._coupling, -prices), added=True):
            solved = self._program.solve_once(like)
        return solved.of(self._coupling) if solved else None

    def _marginal_costs(self, point: Floats, like: Solved | None, bounds: Sequence[Floats]) -> Floats | None:
        with self._program.fixed(self._coupling, point, bounds):
            solved = self._program.solve_once(like)
        return solved.reduced_costs(self._coupling) if solved else None
