"""The heat operator's side: at a point of the coupling variables it solves its own network, and answers with cuts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows, variables
from gridheat.algebra.system import System
from gridheat.arrays import Floats
from gridheat.errors import Fault, InputError, StoppedError
from gridheat.model.heat.formulation import Formulation
from gridheat.schema.ports import SUPPLY
from gridheat.solvers.benders.clearing import Market, market_of
from gridheat.solvers.benders.messages import NO_OFFER, Bids, Cut, LinkedBids, Reply
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.coordinator import HeatPlan, Score
from gridheat.solvers.heat_model import HeatModel
from gridheat.solvers.program import Program
from gridheat.solvers.solution import Solved, WithPrices
from gridheat.solvers.stages import Stage

MET = 1e-8  # a point counts as met within this share of the peak demand, in each step
MISS_MARKUP = 1.25  # missing the point costs this much more than the dearest own heat
BEYOND_BIDS = 3.0, 1e2, 3e3, 1e5  # markups for leaving the bids' range, on that price or on the dearest bid
SWITCH_PER_PEAK = 0.05  # missing a switch by this much counts like missing the peak demand
MOST_CUTS = 5  # in one reply, beside the first
MOST_NODES = 500  # of branch and bound among linked bids, since another process cannot be cut short


class _NoPointSuits(StoppedError):
    """A stage whose limits hold only to within the solver's tolerance can open, and then turn out infeasible."""


class _Cleared(NamedTuple):
    """The best point at some bids, with the cut and this network's cost there, and by how much it misses them."""

    cut: Cut
    point: Floats
    cost: float
    miss: float


def _found(solved: Solved | None) -> Solved:
    if solved is None:
        raise _NoPointSuits("The heat side cannot keep its limits, whatever heat it is given.")
    return solved


class LocalSubproblem:
    """One network. Its coupling variables are the ``target`` that it is asked about, plus ``above``, less ``below``."""

    takes_bids = True
    takes_linked_bids = True

    def __init__(self, model: HeatModel, solver: Any = "highs", clock: Clock | None = None) -> None:
        self.model = model
        self.ports = model.ports
        self._shape = (len(self.ports), model.district.horizon.steps)
        peak_mw = max(float(model.district.demand_mw.sum(axis=0).max(initial=0)), 1.0)
        self._met = MET * peak_mw * self._shape[1]
        self._program = Program(clock or Clock(), solver=solver)
        self._program.add_system(model.units)
        self._refuse_integers()
        self._link = link = System(model.district.case)
        link.block.target, link.block.above, link.block.below = (variables(*self._shape, 0) for _ in range(3))
        per_mw = np.repeat(
            [SWITCH_PER_PEAK / peak_mw if port.is_switch else 1.0 for port in self.ports], self._shape[1]
        )
        asked = Affine.of(link.block.target) + (Affine.of(link.block.above) - Affine.of(link.block.below)) * per_mw
        link.block.asked = Rows(Affine.of(model.units.block.coupling) - asked, 0, 0)
        self._program.add_system(link)
        self._stage: Stage | None = None
        self._network: Formulation | None = None
        self._movement: System | None = None
        self._settled: Solved | None = None
        self._stabilised = True
        self._miss_price = 1.0

    def open(self, stage: Stage, stabilised: bool) -> Sequence[Cut] | None:
        for system in (self._movement, self._network):
            if system is not None:
                self._program.remove_system(system)
        self._stage = stage
        self._stabilised = stabilised
        self._network = self._movement = self._settled = None
        self._network = self.model.build(stage)
        self._program.add_system(self._network, stage.penalty)
        self._program.expect_tiny_entries(stage.is_step_on_flows)
        self._miss_price = max(self._miss_price, MISS_MARKUP * self._program.dearest(self.model.units))
        cheapest = self._solve(np.zeros(self._shape), 0.0)
        self._refuse_integers()
        if cheapest is None:
            return None
        return [Cut(cheapest.bound, np.zeros(self._shape)), *self._supply_bounds()]

    def _supply_bounds(self) -> Iterator[Cut]:
        """The stage's narrower limits on supply temperatures that are ports. Rounds would find them only slowly."""
        assert self._network is not None
        names = [str(station.node) for station in self.model.district.stations]
        for row, port in enumerate(self.model.ports):
            if port.quantity != SUPPLY:
                continue
            station = names.index(port.station)
            stage_limits = Affine.of(self._network.block.supply_c).bounds()
            widest_limits = self.model.district.case.supply_range([port.station])
            for sign, limits, widest in zip((-1, 1), stage_limits, widest_limits, strict=True):
                limit_c = limits.reshape(len(names), -1)[station]
                for step in np.flatnonzero(limit_c != widest[0, 0]):
                    slopes = np.zeros(self._shape)
                    slopes[row, step] = sign
                    yield Cut(float(-sign * limit_c[step]), slopes, feasibility=True)

    def evaluate(self, coupling: Floats, bids: Bids | LinkedBids | None = None) -> Reply:
        try:
            return self._reply(coupling, bids)
        except _NoPointSuits:
            return Reply([Cut(1.0, np.zeros(self._shape), feasibility=True)], None)

    def _reply(self, coupling: Floats, bids: Bids | LinkedBids | None) -> Reply:
        assert self._stage is not None
        if not self._stabilised:
            cut, cost = self._classic_cut(coupling)
            return Reply([cut], cost)
        if bids is None:
            return self._cuts_near(coupling, MOST_CUTS)
        if isinstance(bids, LinkedBids):
            return self._clear_linked(bids)
        reply = self._cuts_near(coupling, 1)
        cuts = list(reply.cuts)
        # Heat can be worth as much as a penalty. At less, the network would keep asking for what nobody offers.
        for markup in BEYOND_BIDS if self._stage.penalty else BEYOND_BIDS[:1]:
            with self._trading(bids) as market:
                cleared = self._clear(market, markup)
            cuts.append(cleared.cut)
            if np.abs(cleared.point - np.clip(cleared.point, bids.least, bids.most)).sum() <= self._met:
                break
        return Reply(cuts, reply.cost, cleared.point, cleared.cost)

    def _clear_linked(self, bids: LinkedBids) -> Reply:
        cuts: list[Cut] = []
        with self._trading(bids) as market:
            for markup in BEYOND_BIDS:
                cleared = self._clear(market, markup)
                cuts.append(cleared.cut)
                if cleared.miss <= self._met:
                    break
        return Reply(cuts, None, cleared.point, cleared.cost)

    @contextmanager
    def _trading(self, bids: Bids | LinkedBids) -> Iterator[Market]:
        """For a while, the target is what the network takes of the bids."""
        market = market_of(bids, self._link.block.target, self._link.case)
        self._program.add_system(market.system)
        try:
            self._program.set_bounds(self._link.block.target, *market.bounds)
            yield market
        finally:
            self._program.remove_system(market.system)

    def _clear(self, market: Market, markup: float) -> _Cleared:
        """The point at which this network's cost and the bids' are least. It may miss the bids, at a high price."""
        link = self._link.block
        taken = market.system.block.taken
        beyond = markup * max(self._miss_price, market.price)
        with self._program.objective((link.above, beyond), (link.below, beyond), (taken, market.costs), added=True):
            solved = _found(self._program.solve(integers=False))
            if self._program.has_integers and self._miss(solved) <= self._met:
                solved = self._with_whole_integers(solved, market.gap)
        paid = float(np.sum(solved.of(taken) * market.costs)) + beyond * self._miss(solved)
        point = solved.of(self.model.units.block.coupling)
        cut = self._cut(replace(solved, bound=solved.bound - paid), point)
        return _Cleared(cut, point, solved.objective - paid, self._miss(solved))

    def _with_whole_integers(self, relaxed: Solved, gap: float) -> Solved:
        """The optimum with whole integers, or ``relaxed`` if none are found.

        The integers belong to the market, so with them fixed the duals still give a valid cut.
        """
        try:
            chosen = self._program.solve(gap=min(gap / max(abs(relaxed.objective), 1e-9), 1.0), most_nodes=MOST_NODES)
        except OutOfTime:
            if self._program.clock.is_up():
                raise
            return relaxed
        with self._program.clock.lifted():
            return (chosen and self._program.solve_like(chosen)) or relaxed

    def _cuts_near(self, coupling: Floats, most_cuts: int) -> Reply:
        # Let the point be missed at a price. That gives a cut, and a point that suits this network.
        priced = _found(self._solve(coupling, self._miss_price))
        assert self._stage is not None
        cuts = [self._cut(priced, coupling)]
        miss = self._miss(priced)
        nearest_cost = priced.objective - self._miss_price * miss
        if miss <= self._met:
            return Reply(cuts, nearest_cost)
        # Then cut the point off, then the nearest point that this cut allows, and so on.
        costs = []
        for _ in range(most_cuts):
            cut, cost = self._classic_cut(coupling)
            cuts.append(cut)
            costs.append(cost)
            if not cut.slopes.any() or (cost is not None and (cost <= nearest_cost or not self._stage.penalty)):
                break
            excess = cut.constant + np.sum(cut.slopes * coupling) - (0 if cost is None else nearest_cost)
            coupling = np.maximum(coupling - excess * cut.slopes / np.sum(cut.slopes**2), 0)
        return Reply(cuts, costs[0], priced.of(self.model.units.block.coupling), nearest_cost)

    def _classic_cut(self, coupling: Floats) -> tuple[Cut, float | None]:
        """An optimality cut and the cost (eq. 36, 37), or else a feasibility cut (eq. 38, 39)."""
        assert self._stage is not None
        if not self._stage.penalty and (distance := self._distance(coupling)).objective > self._met:
            return self._cut(distance, coupling, feasibility=True), None
        if solved := self._exactly(coupling):
            return self._cut(solved, coupling), solved.objective
        return self._cut(self._distance(coupling), coupling, feasibility=True), None

    def settle(self, coupling: Floats) -> Score:
        assert self._stage and self._network
        self._settled = self._exactly(coupling)
        if self._settled is None:
            raise StoppedError("The heat side could not take the heat that it had accepted.")
        return self.model.record(self._stage, self._network, self._settled)

    def smooth(self, weight: float) -> None:
        assert self._network
        if self._movement is not None:
            self._program.remove_system(self._movement)
        self._movement = self._network.add_movement(weight)
        self._program.add_system(self._movement)

    def finish(self, slopes: Floats) -> HeatPlan:
        """At a fixed point duals say nothing of what heat is worth. They do when it is bought at that worth."""
        assert self._network and self._settled
        link = self._link.block
        self._program.set_bounds(link.target, 0, 0)
        offered = slopes > NO_OFFER
        self._program.set_bounds(link.above, 0, np.where(offered, np.inf, 0))
        with self._program.objective((self.model.units.block.coupling, -slopes * offered * (1 - 1e-9)), added=True):
            buying = self._program.solve()
            buying = buying and self._program.with_prices(buying, self._network.balances, self._shape[1])
        self._program.set_bounds(link.above, 0, np.inf)
        return self.model.plan(self._network, WithPrices(self._settled, buying or self._settled))

    def explain(self) -> list[Fault]:
        """Why no point is feasible in this stage. For the heat operator's eyes only."""
        return self._program.explain(self._shape[1])

    def _refuse_integers(self) -> None:
        if self._program.has_integers:
            cause = (
                'so its cuts would be wrong. Only the binaries of units go to the power side. Or use method="central".'
            )
            name = self.model.district.stations[0].node
            raise InputError(f'The heat network of station "{name}" has integer variables, {cause}')

    def _solve(self, coupling: Floats, miss_price: float, *, costs: bool = True) -> Solved | None:
        link = self._link.block
        self._program.set_bounds(link.target, coupling, coupling)
        rates = (link.above, miss_price), (link.below, miss_price)
        with self._program.objective(*rates, added=costs):
            return self._program.solve()

    def _distance(self, coupling: Floats) -> Solved:
        return _found(self._solve(coupling, 1.0, costs=False))

    def _exactly(self, coupling: Floats) -> Solved | None:
        """The optimum at the point, which may be missed by as much as counts as met."""
        assert self._stage is not None
        # The lowest price that does it keeps the cut's slopes moderate, where a fixed point might give any.
        for price in max(self._miss_price, self._stage.penalty) * 8.0 ** np.arange(1, 8):
            solved = self._solve(coupling, price)
            if solved and self._miss(solved) <= 2 * self._met:
                return solved
            if self._distance(coupling).objective > 2 * self._met:
                break
        return None

    def _miss(self, solved: Solved) -> float:
        return float(solved.of(self._link.block.above).sum() + solved.of(self._link.block.below).sum())

    def _cut(self, solved: Solved, coupling: Floats, *, feasibility: bool = False) -> Cut:
        slopes = solved.duals(self._link.block.asked).reshape(self._shape)
        slopes[np.abs(slopes) < 1e-10] = 0
        return Cut(solved.bound - float(np.sum(slopes * coupling)), slopes, feasibility)
