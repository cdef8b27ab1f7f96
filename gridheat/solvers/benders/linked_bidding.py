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
from gridheat.solvers.program import WHOLE, Program
from gridheat.solvers.snapshot import Snapshot
from gridheat.solvers.solution import Solved

# Of a drawn price from the present one, as a share of it: from ties among optima to the ends of each unit's range.
DEVIATIONS = np.geomspace(1e-3, 3, 8)
MOST_SOLUTIONS = 120  # that are kept: those of the last three or four rounds


class LinkedBidder:
    """``prices`` are what the network last offered for each port and step. They outlast a stage, as solutions do."""

    def __init__(self, program: Program, power: PowerSide, rows: Ints) -> None:
        """``rows`` has the power side's number for each of the network's ports."""
        self._program = program
        self._power = power
        self._rows = rows
        self._random = np.random.default_rng(0)
        self._is_requirement = np.array([power.ports[row].is_requirement for row in rows], bool)[:, None]
        self._columns: Ints = np.zeros(0, int)
        self._solutions: Floats = np.zeros((0, 0))  # a column each, the newest first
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
        optima = self._optima(program, coupling, with_part_loads=integer_gap is not None)
        earlier = program.aligned(self._columns, self._solutions)
        solutions = np.column_stack([*map(program.values, known), *optima, earlier])[:, :MOST_SOLUTIONS]
        self._columns, self._solutions = program.columns, solutions
        groups = ColumnGroups(program, coupling)
        while solutions.shape[1] >= len(DEVIATIONS) or solutions is self._solutions:
            bids = groups.bids(solutions[:, 0], solutions, integer_gap)
            if bids.entries <= LinkedBids.MOST_ENTRIES:
                return bids
            solutions = solutions[:, ::2]
        return None

    def _optima(self, program: Snapshot, coupling: Ints, with_part_loads: bool) -> list[Floats]:
        """With relaxed integers, a unit at part load is only partly on. So part loads need solves of their own."""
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

        drawn = self._drawn_prices(dearest=float(np.abs(mip.cost).max()))
        for prices in drawn:
            add_optimum(prices)
        if with_part_loads and (relaxed := list(optima)):
            integers = np.flatnonzero(mip.is_integer)
            for prices in drawn[::2]:
                running = np.ceil(relaxed[self._random.integers(len(relaxed))][integers] - WHOLE)
                highs.set_bounds(numbers[integers], running, mip.upper[integers])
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
