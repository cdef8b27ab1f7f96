"""The master's linked bids: its optima at many prices round the present ones, for a heat network to combine.

Unlike the simple bids of ``bidding.py``, they hold what ties ports and steps together: starts, batteries, reserve.
The prices are drawn at random, from a fixed seed, so that a run can be repeated.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints
from gridheat.model.power import PowerSide
from gridheat.solvers.benders.column_groups import ColumnGroups
from gridheat.solvers.benders.messages import LinkedBids
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.highs import HighsProgram
from gridheat.solvers.program import Program
from gridheat.solvers.snapshot import Snapshot
from gridheat.solvers.solution import Solved

# Of a drawn price from the present one, as a share of it: from ties among optima to the ends of each unit's range.
DEVIATIONS = np.geomspace(1e-3, 3, 8)
KEPT_ROUNDS = 4  # whose solutions make up the bids
SWITCHING_REWARD = 1e3  # times a step's costs. Unlike a bound, it gives way where a unit cannot be switched.


class LinkedBidder:
    """``prices`` are what the network last offered for each port and step. They outlast a stage, as solutions do."""

    def __init__(self, program: Program, power: PowerSide, rows: Ints) -> None:
        """``rows`` has the power side's number for each of the network's ports."""
        self._program = program
        self._power = power
        self._rows = rows
        self._random = np.random.default_rng(0)
        self._is_requirement = np.array([power.ports[row].is_requirement for row in rows], bool)[:, None]
        # For other rounds, and for those that choose integers: the variables' numbers, and a column for each solution
        self._kept: dict[bool, tuple[Ints, Floats]] = dict.fromkeys((False, True), (np.zeros(0, int), np.zeros((0, 0))))
        self.prices: Floats = np.zeros(power.block.coupling.shape)

    def make(
        self, cuts: System, known: Sequence[Solved], held: Solved | None, integer_gap: float | None = None
    ) -> LinkedBids | None:
        """None if the bids would not fit into a message.

        Args:
            known: Solutions of the master as it stands. The first is the bids' origin.
            held: A solution whose integers all bids keep.
            integer_gap: If given, the network is to choose whole integers, to within this cost.
        """
        program = self._program.snapshot(cuts, self._power.steps, held)
        columns = self._program.columns_of(self._power.block.coupling)
        coupling = np.searchsorted(program.columns, columns).reshape(self.prices.shape)[self._rows]
        groups = ColumnGroups(program, coupling)
        is_choice = integer_gap is not None
        optima = self._optima(program, coupling, groups.linking_rows if is_choice else None)
        earlier = program.aligned(*self._kept[is_choice])
        solutions = np.column_stack([*map(program.values, known), *optima, earlier])
        solutions = solutions[:, : KEPT_ROUNDS * (len(known) + len(optima))]
        self._kept[is_choice] = program.columns, solutions
        while (bids := groups.bids(solutions, integer_gap)).entries > LinkedBids.MOST_ENTRIES:
            if solutions.shape[1] < len(DEVIATIONS):
                return None
            solutions = solutions[:, ::2]
        return bids

    def _optima(self, program: Snapshot, coupling: Ints, linking_rows: Ints | None) -> list[Floats]:
        """At drawn prices. With ``linking_rows``, further ones follow in which units are switched at random.

        With relaxed integers a unit at part load is only partly on, so a choice of whole ones needs those. They ignore
        the rows between steps, which the bids' limits restore.
        """
        mip, clock = program.linear, self._program.clock
        highs = HighsProgram.of(mip._replace(is_integer=np.zeros_like(mip.is_integer)), clock.is_up)
        numbers = 1 + np.arange(len(program.columns))
        optima: list[Floats] = []

        def add_optimum(prices: Floats) -> None:
            highs.set_costs(numbers[coupling].ravel(), (mip.cost[coupling] - prices).ravel())
            status = highs.solve(clock.left()).status
            if status == "stopped":
                raise OutOfTime
            if status == "optimal":
                optima.append(highs.solution().values(numbers))

        dearest = float(np.abs(mip.cost).max())
        for prices in self._drawn_prices(dearest):
            add_optimum(prices)
        if linking_rows is None or not optima:
            return optima
        integers = np.flatnonzero(mip.is_integer)
        reward = SWITCHING_REWARD * (1 + np.abs(mip.cost[: len(numbers)]) @ np.abs(optima[0])) / self._power.steps
        linked = np.unique(mip.matrix[linking_rows].indices)
        with highs.without(linking_rows):
            for prices in self._drawn_prices(dearest) + self._drawn_prices(dearest):
                is_on = optima[self._random.integers(len(optima))][integers] > 0.5
                is_on ^= self._random.random(len(integers)) < self._random.uniform(0, 0.5)
                ties = DEVIATIONS[0] * dearest * self._random.normal(size=len(linked))  # such as a unit's stop
                highs.set_costs(numbers[linked], mip.cost[linked] + ties)
                highs.set_costs(numbers[integers], np.where(is_on, -reward, reward))
                add_optimum(prices)
        return optima

    def _drawn_prices(self, dearest: float) -> list[Floats]:
        """The present ones, and pairs on either side of them: with all steps moving alike, and each by itself."""
        prices = self.prices
        typical = np.median(np.abs(prices), axis=1, keepdims=True)
        size = np.abs(prices) + (np.maximum(typical, 0.01 * typical.max()) if typical.any() else dearest)
        drawn = [prices]
        for deviation in DEVIATIONS:
            for shape in ((len(prices), 1), prices.shape):
                change = deviation * size * self._random.normal(size=shape)
                drawn += [prices + change, prices - change]
        # A network never pays for a requirement, and nothing bounds one from above.
        return [np.where(self._is_requirement, np.minimum(prices, 0), prices) for prices in drawn]
