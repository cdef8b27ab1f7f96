"""The master problem: it proposes a point of the coupling variables, and learns the heat side's cost from cuts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import TypeVar

import numpy as np

from gridheat.algebra.system import Readout, System
from gridheat.arrays import Floats
from gridheat.errors import Fault
from gridheat.solvers.benders.bidding import Bidder
from gridheat.solvers.benders.cuts import Cuts
from gridheat.solvers.benders.messages import NO_OFFER, Bids, Reply, Subproblem
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.curve_slp import CurveSlp
from gridheat.solvers.program import Program
from gridheat.solvers.solution import Solved, WithPrices
from gridheat.solvers.stages import Coordinator, HeatPlan, Outcome, Plan, Round, Score, Stage, smoothing_weight
from gridheat.solvers.two_stage import TwoStage

T = TypeVar("T")
MOST_ROUNDS_A_STAGE = 3000
MOST_SMOOTHING_ROUNDS = 12
IN_OUT_STEP = 0.5  # in-out stabilisation asks this far along the way from the best point to the master's


@dataclass(frozen=True)
class _Agreed:
    """A point that suits both sides, with the master's solution there and the cost of both."""

    coupling: Floats
    solved: Solved
    cost: float


def _cuts_off(reply: Reply, point: Floats) -> bool:
    return any(cut.feasibility and cut.constant + np.sum(cut.slopes * point) > 1e-9 for cut in reply.cuts)


class Master:
    """Finds each stage's optimum by rounds of points out and cuts back.

    Args:
        joint: Where both sides' data are at hand, makes a central model that explains an infeasible stage.
        executor: Asks the subproblems side by side.
    """

    def __init__(
        self,
        power: System,
        subproblems: Sequence[Subproblem],
        clock: Clock,
        program: Program,
        max_rounds: int | None,
        stabilised: bool,
        tell: Callable[[str], None],
        joint: Callable[[], Coordinator] | None = None,
        executor: Executor | None = None,
    ) -> None:
        case = power.case
        self._case, self._subproblems, self._clock, self._max_rounds = case, subproblems, clock, max_rounds or inf
        self._stabilised, self._tell, self._joint, self._executor = stabilised, tell, joint, executor
        self._program, self._power = program, power
        self._program.add_system(self._power)
        self._coupling, self._curves = self._power.block.coupling, CurveSlp(power, program)
        row_of = {port: row for row, port in enumerate(case.ports())}
        self._rows = [np.array([row_of[port] for port in sub.ports], int) for sub in subproblems]
        self._is_switch = np.array([port.is_switch for port in row_of], bool)[:, None]
        place = {port: 0 if port.is_switch else i for sub in subproblems for i, port in enumerate(sub.ports)}
        self._bidder = Bidder(program, self._coupling, [place[port] for port in row_of], len(subproblems))
        self._bidding = stabilised and all(sub.takes_bids for sub in subproblems)
        self._links: list[System] = []  # between scenarios
        self._rounds: list[Round] = []
        self._cuts: Cuts | None = None
        self._stage: Stage | None = None
        self._best: _Agreed | None = None
        self._centre: Floats | None = None  # the best point, which outlives its stage
        self._exploring: float | None = None  # while the integers are fixed, the bound that holds for any
        self._lower, self._score, self._last_round = -inf, Score(), self._max_rounds

    def solve(self, stage: Stage, precision: float) -> Outcome | None:
        for system in (*self._links, *filter(None, [self._cuts])):
            self._program.remove_system(system)
        self._links = []
        self._stage, self._best, self._cuts, self._lower = stage, None, None, -inf
        openings = self._ask(lambda sub, _: sub.open(stage, self._stabilised))
        if any(cuts is None for cuts in openings):
            return None
        self._cuts = Cuts(self._case, self._coupling, self._rows)
        self._program.add_system(self._cuts)
        self._program.add(self._cuts.add([cuts or () for cuts in openings]))
        if isinstance(self._power, TwoStage):
            self._links = [self._power.for_stage(stage, self._cuts.estimates)]
            self._program.add_system(self._links[0])
        # Like the time limit, the one on rounds lets the best flows of the SLP be settled.
        self._last_round = inf if stage.kind == "again" else self._max_rounds
        solved = self._curves.solve(stage, precision, self._agree)
        if solved is None:
            self._best = None
            return None
        assert self._best is not None
        self._score = self._settle(self._best)
        return Outcome(solved.objective, solved.bound, self._score, solved.stopped)

    def _agree(self, precision: float, like: Solved | None) -> Solved | None:
        """The master's solution at the best point, with the cost and the bound of both sides.

        It keeps the integers of ``like``, if that is given.
        """
        self._best, self._lower, stopped = None, -inf, False
        try:
            # Rounds without integers are cheap, and their cuts hold with integers too.
            if self._program.has_integers and not like and not self._converge(max(precision, 1e-4), integers=False):
                return None
            self._best = None
            if not self._converge(precision, like=like):
                return None
        except OutOfTime:
            if self._best is None:
                raise
            stopped = True
        assert self._best is not None
        cost = self._best.cost
        return replace(self._best.solved, objective=cost, bound=min(self._lower, cost), stopped=stopped)

    def finish(self, smooth: bool) -> Plan:
        assert self._best is not None and self._cuts is not None
        if smooth and not self._curves and self._score.movement > 1e-6:
            self._smooth(self._best)
        self._clock.lift()
        # The values are those of the agreed point. Prices need the coupling free to answer a change of load.
        free = self._program.solve_like(self._best.solved) or self._best.solved
        slopes = self._worth_of_heat(free)
        power = self._power.read(
            WithPrices(self._best.solved, self._program.with_prices(free, self._power.balances, self._power.steps))
        )
        plans = self._ask(lambda sub, number: sub.finish(slopes[self._rows[number]]))
        for told in plans:
            if isinstance(told, Readout):
                power.add(told)
        return Plan(power, [plan for plan in plans if isinstance(plan, HeatPlan)], self._rounds)

    def _worth_of_heat(self, free: Solved) -> Floats:
        """The blend of the cuts' slopes. Where no heat is fed in they say nothing, so the first heat's cost counts."""
        assert self._cuts is not None and self._best is not None
        if (fed := self._power.block.component("heat_fed")) is None:
            return self._cuts.binding_slopes(free)
        priced = self._program.with_prices(free, [fed], sign=-1.0)
        slopes, first = (
            self._cuts.binding_slopes(priced),
            np.where(priced.is_exhausted(fed), NO_OFFER, priced.duals(fed)),
        )
        idle = np.flatnonzero(self._best.coupling.ravel()[: len(first)] < 1e-7)
        slopes.flat[idle] = first[idle]
        return slopes

    def explain(self) -> list[Fault]:
        assert self._stage is not None
        if self._joint is not None:
            joint = self._joint()
            joint.solve(self._stage, 1e-4)
            return joint.explain()
        if self._cuts is None:
            return [Fault("A heat operator has no schedule, whatever heat it is given. Its own output says why.")]
        if self._best is not None:  # the stage was solved, at a penalty
            return [Fault("At the heat that this side can give, a heat operator's limits are broken.")]
        return self._program.explain(self._case.horizon.steps)

    def _ask(self, question: Callable[[Subproblem, int], T]) -> list[T]:
        each = self._executor.map if self._executor else map
        return list(each(question, self._subproblems, range(len(self._subproblems))))

    def _settle(self, agreed: _Agreed) -> Score:
        return sum(self._ask(lambda sub, number: sub.settle(agreed.coupling[self._rows[number]])), Score())

    def _smooth(self, agreed: _Agreed) -> None:
        """Go on for a few rounds with a tiny price on moving the supply temperature. The old cuts still hold."""
        weight = smoothing_weight(agreed.cost, self._score.movement)
        self._ask(lambda sub, _: sub.smooth(weight))
        self._best = _Agreed(agreed.coupling, agreed.solved, agreed.cost + weight * self._score.movement)
        self._last_round = min(self._max_rounds, len(self._rounds) + MOST_SMOOTHING_ROUNDS)
        with suppress(OutOfTime):
            self._converge(1e-7, stabilised=False)
        self._settle(self._best)

    def _converge(
        self, precision: float, *, integers: bool = True, stabilised: bool = True, like: Solved | None = None
    ) -> bool:
        """Rounds until the bounds meet. False if the cuts leave no point. ``like`` fixes the integers."""
        gap, in_out = inf, self._stabilised and stabilised
        for _ in range(MOST_ROUNDS_A_STAGE):
            accuracy = max(precision, min(gap, 1e-3)) / 5
            solved = (
                self._program.solve_like(like, accuracy)
                if like
                else self._program.solve(accuracy, integers=integers, gap=accuracy)
            )
            if solved is None:
                return False
            self._lower = max(self._lower, solved.bound)
            if (gap := self._gap()) <= precision:
                if self._exploring is None:
                    self._rounds[-1] = replace(self._rounds[-1], lower_bound=self._lower)
                return True
            if len(self._rounds) >= self._last_round:
                raise OutOfTime("The limit on rounds was reached before the operators had agreed on a schedule.")
            bids = self._bids(solved, integers, gap) if self._bidding else None
            centre = self._centre if in_out and not bids else None
            all_feasible = self._round(solved, centre, bids, accuracy, integers)
            # An inner point that suits everyone may cut nothing off, so the master's own is asked next.
            in_out = self._stabilised and stabilised and not (all_feasible and centre is not None)
            gap = self._gap()
            if gap <= precision:
                return True
            if solved.stopped:
                raise OutOfTime
            if integers and like is None and self._program.has_integers and self._stabilised and stabilised:
                self._explore(solved, precision)
                gap = self._gap()
                if gap <= precision:
                    return True
        raise OutOfTime(f"The operators did not agree on a schedule in {MOST_ROUNDS_A_STAGE} rounds.")

    def _bids(self, solved: Solved, integers: bool, gap: float) -> Bids | None:
        """A stage begins with the last bids of the one before, since its own cuts tell no prices yet."""
        assert self._cuts is not None and self._stage is not None
        due = self._bidder.is_due(gap)
        if self._bidder.last and self._rounds[-1].stage != self._stage.number:
            return self._bidder.last
        if not due:
            return None
        prices = -self._cuts.binding_slopes(solved)
        with self._cuts.set_aside(self._program, solved):
            return self._bidder.make(solved, prices, gap, solved if integers else None, self._curves.bounds)

    def _gap(self) -> float:
        return (self._best.cost - self._lower) / max(abs(self._best.cost), 1.0) if self._best else inf

    def _explore(self, solved: Solved, precision: float) -> None:
        """Cheap rounds with the integers of ``solved``, until they have given their best or prove no better."""
        lower, self._exploring = self._lower, self._lower
        try:
            self._converge(precision, like=solved)
        finally:
            self._lower, self._exploring = lower, None

    def _round(self, solved: Solved, centre: Floats | None, bids: Bids | None, accuracy: float, integers: bool) -> bool:
        """Ask about the master's point, or a point between it and ``centre``. Says if that suited everyone."""
        assert self._cuts is not None and self._stage is not None
        proposed = np.maximum(solved.of(self._coupling), 0)
        asked = proposed if centre is None else centre + IN_OUT_STEP * (proposed - centre)
        asked = np.where(self._is_switch & integers, proposed, asked)
        replies = self._ask(
            lambda sub, number: sub.evaluate(asked[self._rows[number]], bids and bids.of(self._rows[number]))
        )
        suitable = asked.copy()
        for rows, reply in zip(self._rows, replies, strict=True):
            suitable[rows] = suitable[rows] if reply.nearest is None else reply.nearest
        if centre is None:
            self._consider(asked, [reply.cost for reply in replies], lambda: solved)
        if centre is not None or any(reply.nearest is not None for reply in replies):
            costs = [reply.cost if reply.nearest is None else reply.nearest_cost for reply in replies]
            self._consider(suitable, costs, lambda: self._solve_at(suitable, solved if integers else None, accuracy))
        self._program.add(self._cuts.add([reply.cuts for reply in replies]))
        if self._best is None and not any(map(_cuts_off, replies, (proposed[rows] for rows in self._rows))):
            self._centre = None  # it is that of an earlier stage, and does not suit this one
        kinds = [cut.feasibility for reply in replies for cut in reply.cuts]
        lower = self._lower if self._exploring is None else self._exploring
        upper = self._best.cost if self._best else inf
        self._rounds.append(Round(self._stage.number, lower, upper, kinds.count(False), kinds.count(True)))
        best = f", best {upper:,.2f}" if self._best else ""
        self._tell(f"round {len(self._rounds)}: lower bound {lower:,.2f}{best}")
        return all(reply.cost is not None for reply in replies)

    def _consider(self, coupling: Floats, costs: Sequence[float | None], solve: Callable[[], Solved | None]) -> None:
        """Keep a point, with the heat sides' ``costs`` there, if it suits everyone and is the cheapest so far."""
        assert self._cuts is not None
        if None not in costs and (solved := solve()):
            cost = solved.objective - self._cuts.estimate(solved) + sum(own or 0.0 for own in costs)
            if isinstance(self._power, TwoStage):
                cost += self._power.unseen_risk(solved, [own or 0.0 for own in costs])
            if self._best is None or cost < self._best.cost:
                self._best, self._centre = _Agreed(coupling, solved, cost), coupling

    def _solve_at(self, coupling: Floats, like: Solved | None, accuracy: float) -> Solved | None:
        """With the integers of ``like``, or else with any values for them."""
        with self._program.fixed(self._coupling, coupling, self._curves.bounds):
            return self._program.solve_like(like, accuracy) if like else self._program.solve(accuracy, integers=False)
