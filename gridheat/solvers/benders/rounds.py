"""The rounds of one stage: points and bids go out and cuts come back, until the bounds meet."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridheat.arrays import Floats
from gridheat.model.power import PowerSide
from gridheat.solvers.benders.bidding import Bidder
from gridheat.solvers.benders.cuts import Cuts
from gridheat.solvers.benders.messages import Bids, Reply
from gridheat.solvers.benders.networks import Networks
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.coordinator import (
    Round,
)
from gridheat.solvers.curve_slp import CurveSlp
from gridheat.solvers.program import Program
from gridheat.solvers.solution import Solved
from gridheat.solvers.stages import (
    Again,
    Stage,
)

MOST_ROUNDS_A_STAGE, MOST_RELAXED_ROUNDS = 3000, 40
MOST_LATE_ROUNDS = 4  # after the time limit, in search of one point on the units' curves
MOST_IDLE_ROUNDS = 3  # in a row without a cheaper point, once the schedule is only being steadied
IN_OUT_STEP = 0.5  # in-out stabilisation asks this far along the way from the best point to the master's
NO_AGREEMENT = "The limit on rounds was reached before the operators had agreed on a schedule."


@dataclass(frozen=True)
class Stabilisation:
    """Unless ``stabilised``, the method is the paper's plain one, which has no ``bids`` either."""

    stabilised: bool
    bids: bool


@dataclass(frozen=True)
class Agreed:
    """A point that suits both sides, with the master's solution there and the cost of both."""

    coupling: Floats
    solved: Solved
    cost: float


class Rounds:
    """``log`` has a row for each round of all stages, and ``best`` is the open stage's cheapest agreed point."""

    def __init__(
        self,
        power: PowerSide,
        networks: Networks,
        program: Program,
        curves: CurveSlp,
        how: Stabilisation,
        tell: Callable[[str], None],
    ) -> None:
        self._power, self._networks, self._program, self._curves = power, networks, program, curves
        self._stabilised, self._tell, self._coupling = how.stabilised, tell, power.block.coupling
        bidding = how.stabilised and how.bids and networks.take_bids
        self._bidder = Bidder(program, self._coupling, networks.places, len(networks)) if bidding else None
        self.log: list[Round] = []
        self.best: Agreed | None = None
        self._centre: Floats | None = None  # the best point, which outlives its stage
        self._exploring: float | None = None  # while the integers are fixed, the bound that holds for any
        self._lower = -inf

    def open(self, stage: Stage, cuts: Cuts, last_round: float, known: Agreed | None) -> None:
        """``known`` is a point that should suit both sides, to fall back on when time or rounds run out."""
        self._stage, self._cuts, self._last_round, self._known, self.best = stage, cuts, last_round, known, None

    def agree(self, precision: float, like: Solved | None) -> Solved | None:
        """The master's solution at the best point, with the cost and the bound of both sides.

        It keeps the integers of ``like``, if that is given.
        """
        self.best, self._lower, stopped = None, -inf, False
        try:
            if self._is_relaxed():
                agreed = self._converge(precision, integers=False)
            elif self._program.has_integers and not like:
                agreed = self._relax(max(precision, 1e-4)) and self._converge(precision)
            else:
                agreed = self._converge(precision, like=like)
            if not agreed:
                return None
        except OutOfTime:
            if self.best is None and not self._fall_back(precision):
                if isinstance(self._stage.request, Again) and not self._stage.penalty:
                    return None  # the point may need the penalty with which it was found
                raise
            stopped = True
        best = self._known = self.best
        assert best is not None
        return replace(best.solved, objective=best.cost, bound=self._lower, stopped=stopped)

    def go_on(self, cost: float, precision: float, last_round: float) -> None:
        """For a few more rounds, after the networks' costs have risen so that the best point has this one."""
        assert self.best is not None
        self.best, self._last_round = replace(self.best, cost=cost), last_round
        if self._bidder and not self._bidder.has_paid:  # bids take many solves, and little is left to gain
            self._bidder = None
        with suppress(OutOfTime):
            self._converge(precision, in_out=False, patience=MOST_IDLE_ROUNDS)

    def _is_relaxed(self) -> bool:
        return self._stage.integers == "relaxed" and self._program.has_integers

    def _relax(self, precision: float) -> bool:
        """Rounds without integers are cheap, and their cuts hold with integers too. Their points are no schedules."""
        try:
            return self._converge(precision, integers=False)
        finally:
            self.best = None

    def _fall_back(self, accuracy: float) -> bool:
        """One round at the known point, whatever the time."""
        if (known := self._known) is not None:
            with self._program.clock.lifted():
                replies = self._networks.evaluate(known.coupling, None)
                self._program.add(self._cuts.add([reply.cuts for reply in replies]))
                costs = [reply.cost for reply in replies]
                self._consider(known.coupling, costs, lambda: self._solve_at(known.coupling, known.solved, accuracy))
            self._note(replies)
        return self.best is not None

    def _converge(
        self,
        precision: float,
        *,
        integers: bool = True,
        in_out: bool = True,
        like: Solved | None = None,
        patience: float = inf,
    ) -> bool:
        """Rounds until the bounds meet, or ``patience`` in a row gain nothing. False if the cuts leave no point.

        ``like`` fixes the integers.
        """
        gap, in_out, idle = inf, in_out and self._stabilised, 0
        inward, explores = in_out, in_out and integers and like is None
        clock, most_relaxed = self._program.clock, min(MOST_RELAXED_ROUNDS, (self._last_round - len(self.log)) / 2)
        for number in range(MOST_ROUNDS_A_STAGE):
            if clock.is_up() or (clock.is_over() and (self.best or number == MOST_LATE_ROUNDS)):
                raise OutOfTime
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
                    self.log[-1] = replace(self.log[-1], lower_bound=self._lower)
                return True
            if not integers and self._stabilised and number >= most_relaxed and (self.best or not self._is_relaxed()):
                return True
            if len(self.log) >= self._last_round:
                raise OutOfTime(NO_AGREEMENT)
            bids = self._bids(solved, integers, gap)
            centre = self._centre if inward and not bids else None
            before, all_feasible = self.best, self._round(solved, centre, bids, accuracy, integers)
            idle = idle + 1 if self.best is before and self._stabilised else 0
            # An inner point that suits everyone may cut nothing off, so the master's own is asked next.
            inward = in_out and not (all_feasible and centre is not None)
            if self._gap() > precision and explores and self._program.has_integers:
                self._explore(solved, precision)
            if (gap := self._gap()) <= precision or idle >= patience:
                return True
        raise OutOfTime(f"The operators did not agree on a schedule in {MOST_ROUNDS_A_STAGE} rounds.")

    def _bids(self, solved: Solved, integers: bool, gap: float) -> Bids | None:
        """A stage begins with the last bids of the one before, since its own cuts tell no prices yet."""
        if (bidder := self._bidder) is None:
            return None
        due = bidder.is_due(gap)
        if bidder.last and self.log and self.log[-1].stage != self._stage.number:
            return bidder.last
        if not due:
            return None
        prices = -self._cuts.binding_slopes(solved)
        with self._cuts.set_aside(self._program, solved):
            return bidder.make(solved, prices, gap, solved if integers else None, self._curves.bounds)

    def _gap(self) -> float:
        return (self.best.cost - self._lower) / max(abs(self.best.cost), 1.0) if self.best else inf

    def _explore(self, solved: Solved, precision: float) -> None:
        """Cheap rounds with the integers of ``solved``, until they have given their best or prove no better."""
        lower, self._exploring = self._lower, self._lower
        try:
            self._converge(max(precision, min(self._gap(), 1e-2) / 10), like=solved)
        finally:
            self._lower, self._exploring = lower, None

    def _round(self, solved: Solved, centre: Floats | None, bids: Bids | None, accuracy: float, integers: bool) -> bool:
        """Ask about the master's point, or a point between it and ``centre``. Says if that suited everyone."""
        proposed = np.maximum(solved.of(self._coupling), 0)
        asked = proposed if centre is None else centre + IN_OUT_STEP * (proposed - centre)
        asked = np.where(self._networks.is_switch & integers, proposed, asked)
        replies, suitable = self._networks.evaluate(asked, bids), asked.copy()
        for rows, reply in zip(self._networks.rows, replies, strict=True):
            suitable[rows] = suitable[rows] if reply.nearest is None else reply.nearest
        if centre is None:
            self._consider(asked, [reply.cost for reply in replies], lambda: solved)
        if centre is not None or any(reply.nearest is not None for reply in replies):
            costs = [reply.cost if reply.nearest is None else reply.nearest_cost for reply in replies]
            with self._program.clock.lifted():
                self._consider(
                    suitable, costs, lambda: self._solve_at(suitable, solved if integers else None, accuracy)
                )
        self._program.add(self._cuts.add([reply.cuts for reply in replies]))
        if self.best is None and not any(map(_cuts_off, replies, (proposed[rows] for rows in self._networks.rows))):
            self._centre = None  # it is that of an earlier stage, and does not suit this one
        self._note(replies)
        return all(reply.cost is not None for reply in replies)

    def _note(self, replies: Sequence[Reply]) -> None:
        kinds = [cut.feasibility for reply in replies for cut in reply.cuts]
        lower = self._lower if self._exploring is None else self._exploring
        upper = self.best.cost if self.best else inf
        self.log.append(Round(self._stage.number, lower, upper, kinds.count(False), kinds.count(True)))
        self._tell(f"round {len(self.log)}: lower bound {lower:,.2f}" + (f", best {upper:,.2f}" if self.best else ""))

    def _consider(self, coupling: Floats, costs: Sequence[float | None], solve: Callable[[], Solved | None]) -> None:
        """Keep a point, with the heat sides' ``costs`` there, if it suits everyone and is the cheapest so far."""
        if None not in costs and (solved := solve()):
            heat_costs = [cost or 0.0 for cost in costs]
            cost = solved.objective - self._cuts.estimate(solved) + sum(heat_costs)
            cost += self._power.unseen_risk(solved, heat_costs)
            if self.best is None or cost < self.best.cost:
                self.best, self._centre = Agreed(coupling, solved, cost), coupling

    def _solve_at(self, coupling: Floats, like: Solved | None, accuracy: float) -> Solved | None:
        """With the integers of ``like``, or else with any values for them."""
        with self._program.fixed(self._coupling, coupling, self._curves.bounds):
            return self._program.solve_like(like, accuracy) if like else self._program.solve(accuracy, integers=False)


def _cuts_off(reply: Reply, point: Floats) -> bool:
    return any(cut.feasibility and cut.constant + np.sum(cut.slopes * point) > 1e-9 for cut in reply.cuts)
