"""The rounds of one stage: points and bids go out and cuts come back, until the bounds meet."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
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
from gridheat.solvers.coordinator import Round
from gridheat.solvers.curve_slp import CurveSlp
from gridheat.solvers.program import Program
from gridheat.solvers.solution import Solved
from gridheat.solvers.stages import Again, Stage

MOST_ROUNDS_A_STAGE = 3000
MOST_RELAXED_ROUNDS = 40
RELAXED_PRECISION = 1e-4  # of the rounds without integers, which only prepare their choice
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
    """A point that suits both sides, with the master's solution there, the cost of both, and that of each network."""

    coupling: Floats
    solved: Solved
    cost: float
    heat_costs: Sequence[float]


class Rounds:
    """``log`` has a row for each round of all stages, and ``best`` is the open stage's cheapest agreed point."""

    def __init__(
        self,
        power: PowerSide,
        networks: Networks,
        program: Program,
        curves: CurveSlp,
        stabilisation: Stabilisation,
        tell: Callable[[str], None],
    ) -> None:
        self._power = power
        self._networks = networks
        self._program = program
        self._curves = curves
        self._stabilised = stabilisation.stabilised
        self._tell = tell
        self._coupling = power.block.coupling
        has_bids = stabilisation.stabilised and stabilisation.bids and networks.take_bids
        self._bidder = Bidder(program, self._coupling, networks.places, len(networks)) if has_bids else None
        self.log: list[Round] = []
        self.best: Agreed | None = None
        self._centre: Floats | None = None  # the best point, which outlives its stage
        self._lower = -inf
        self._lower_for_any_integers: float | None = None  # set while ``_lower`` holds only for the fixed ones

    def open(self, stage: Stage, cuts: Cuts, last_round: float, known: Agreed | None) -> None:
        """``known`` is a point that should suit both sides, to fall back on when time or rounds run out."""
        self._stage = stage
        self._cuts = cuts
        self._last_round = last_round
        self._known = known
        self.best = None

    def agree(self, precision: float, like: Solved | None) -> Solved | None:
        """The master's solution at the best point, with the cost and the bound of both sides.

        It keeps the integers of ``like``, if that is given.
        """
        before = self.best
        self.best = None
        self._lower = -inf
        stopped = False
        try:
            if not self._agree(precision, like, before):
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
        """Go on for a few rounds after the networks' costs have risen. The best point now has this ``cost``."""
        assert self.best is not None
        self.best = replace(self.best, cost=cost)
        self._last_round = last_round
        if self._bidder and not self._bidder.has_paid:  # bids take many solves, and little is left to gain
            self._bidder = None
        with suppress(OutOfTime):
            self._converge(precision, in_out=False, patience=MOST_IDLE_ROUNDS)

    def _agree(self, precision: float, like: Solved | None, before: Agreed | None) -> bool:
        """False if no point suits both sides. ``before`` is this stage's best point at the curves' last tangents."""
        if self._is_relaxed():
            return self._converge(precision, integers=False)
        is_first_choice = self._program.has_integers and not like and not self.best
        if is_first_choice and not self._relax(max(precision, RELAXED_PRECISION)):
            return False
        return self._converge(precision, like=like)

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
            self._log_round(replies)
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
        gap = inf
        idle = 0
        in_out = in_out and self._stabilised
        asks_inner_point = in_out
        explores = in_out and integers and like is None
        most_relaxed = min(MOST_RELAXED_ROUNDS, (self._last_round - len(self.log)) / 2)
        for number in range(MOST_ROUNDS_A_STAGE):
            self._check_time(number)
            accuracy = self._accuracy(precision, gap)
            if like:
                solved = self._program.solve_like(like, accuracy)
            else:
                solved = self._program.solve(accuracy, integers=integers, gap=accuracy)
            if solved is None:
                return False
            self._lower = max(self._lower, solved.bound)
            if (gap := self._gap()) <= precision:
                self._log_bound()
                return True
            if not integers and self._stabilised and number >= most_relaxed and (self.best or not self._is_relaxed()):
                return True
            self._check_rounds()
            bids = self._bids(solved, integers, gap)
            centre = self._centre if asks_inner_point and not bids else None
            best_before = self.best
            all_feasible = self._round(solved, centre, bids, accuracy, integers)
            idle = idle + 1 if self.best is best_before and self._stabilised else 0
            # An inner point that suits everyone may cut nothing off, so the master's own is asked next.
            asks_inner_point = in_out and not (all_feasible and centre is not None)
            if self._gap() > precision and explores and self._program.has_integers:
                # Cheap rounds, until these integers have given their best or prove no better.
                with self._fixed_integers():
                    self._converge(max(precision, min(self._gap(), 1e-2) / 10), like=solved)
            if (gap := self._gap()) <= precision or idle >= patience:
                return True
        raise OutOfTime(f"The operators did not agree on a schedule in {MOST_ROUNDS_A_STAGE} rounds.")

    def _check_time(self, rounds_so_far: int) -> None:
        clock = self._program.clock
        if clock.is_up() or (clock.is_over() and (self.best or rounds_so_far == MOST_LATE_ROUNDS)):
            raise OutOfTime

    def _check_rounds(self) -> None:
        if len(self.log) >= self._last_round:
            raise OutOfTime(NO_AGREEMENT)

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

    def _accuracy(self, precision: float, gap: float | None = None) -> float:
        """Of a solve of the master. While the bounds are far apart, a rough one will do."""
        return max(precision, min(self._gap() if gap is None else gap, 1e-3)) / 5

    @contextmanager
    def _fixed_integers(self) -> Iterator[None]:
        """A lower bound that is found meanwhile holds only for those integers, so it is dropped afterwards."""
        lower = self._lower_for_any_integers = self._lower
        try:
            yield
        finally:
            self._lower = lower
            self._lower_for_any_integers = None

    def _round(self, solved: Solved, centre: Floats | None, bids: Bids | None, accuracy: float, integers: bool) -> bool:
        """Ask about the master's point, or a point between it and ``centre``. Says if that suited everyone."""
        proposed = np.maximum(solved.of(self._coupling), 0)
        asked = proposed if centre is None else centre + IN_OUT_STEP * (proposed - centre)
        asked = np.where(self._networks.is_switch & integers, proposed, asked)
        replies = self._networks.evaluate(asked, bids)
        suitable = asked.copy()
        for rows, reply in zip(self._networks.rows, replies, strict=True):
            if reply.nearest is not None:
                suitable[rows] = reply.nearest
        if centre is None:
            self._consider(asked, [reply.cost for reply in replies], lambda: solved)
        if centre is not None or any(reply.nearest is not None for reply in replies):
            costs = [reply.cost if reply.nearest is None else reply.nearest_cost for reply in replies]
            like = solved if integers else None
            with self._program.clock.lifted():
                self._consider(suitable, costs, lambda: self._solve_at(suitable, like, accuracy))
        self._program.add(self._cuts.add([reply.cuts for reply in replies]))
        proposals = [proposed[rows] for rows in self._networks.rows]
        if self.best is None and not any(map(_cuts_off, replies, proposals)):
            self._centre = None  # it comes from an earlier stage, and does not suit this one
        self._log_round(replies)
        return all(reply.cost is not None for reply in replies)

    def _log_round(self, replies: Sequence[Reply]) -> None:
        is_feasibility = [cut.feasibility for reply in replies for cut in reply.cuts]
        lower = self._lower if self._lower_for_any_integers is None else self._lower_for_any_integers
        upper = self.best.cost if self.best else inf
        self.log.append(
            Round(self._stage.number, lower, upper, is_feasibility.count(False), is_feasibility.count(True))
        )
        self._tell(f"round {len(self.log)}: lower bound {lower:,.2f}" + (f", best {upper:,.2f}" if self.best else ""))

    def _log_bound(self) -> None:
        """The last round's cuts have raised the bound since it was logged."""
        if self._lower_for_any_integers is None:
            self.log[-1] = replace(self.log[-1], lower_bound=self._lower)

    def _consider(self, coupling: Floats, costs: Sequence[float | None], solve: Callable[[], Solved | None]) -> None:
        """Keep a point, with the heat sides' ``costs`` there, if it suits everyone and is the cheapest so far."""
        if None not in costs and (solved := solve()):
            heat_costs = [cost or 0.0 for cost in costs]
            cost = solved.objective - self._cuts.estimate(solved) + sum(heat_costs)
            cost += self._power.unseen_risk(solved, heat_costs)
            if self.best is None or cost < self.best.cost:
                self.best = Agreed(coupling, solved, cost, heat_costs)
                self._centre = coupling

    def _solve_at(self, coupling: Floats, like: Solved | None, accuracy: float) -> Solved | None:
        """With the integers of ``like``, or else with any values for them."""
        with self._program.fixed(self._coupling, coupling, self._curves.bounds):
            return self._program.solve_like(like, accuracy) if like else self._program.solve(accuracy, integers=False)


def _cuts_off(reply: Reply, point: Floats) -> bool:
    return any(cut.feasibility and cut.constant + np.sum(cut.slopes * point) > 1e-9 for cut in reply.cuts)
