"""Rounds with linked bids, for one heat network. Where they get nowhere, the usual rounds go on from their cuts."""

from __future__ import annotations

from functools import cached_property
from itertools import count
from math import inf

import numpy as np

from gridheat.arrays import Floats
from gridheat.solvers.benders.linked_bidding import LinkedBidder
from gridheat.solvers.benders.messages import LinkedBids
from gridheat.solvers.benders.rounds import RELAXED_PRECISION, Agreed, Rounds
from gridheat.solvers.integer_choice import WHOLE
from gridheat.solvers.solution import Solved
from gridheat.solvers.stages import Bound

MOST_IDLE_ROUNDS = 3  # in a row that gain less than the precision; by then nearly all bids are new
MOST_IDLE_CHOICES = 2  # likewise, of the integers; each takes branch and bound


class LinkedRounds(Rounds):
    """A network answers linked bids with a point that suits both sides, and with the cut at the joint prices there."""

    @cached_property
    def _linked_bidder(self) -> LinkedBidder:
        return LinkedBidder(self._program, self._power, self._networks.rows[0])

    @property
    def _needs_proof(self) -> bool:
        """A search, and the SLP on curves, find only local optima. So they need a good point, but no bound on it."""
        return self._stage.mode is None and not self._curves

    def _agree(self, precision: float, like: Solved | None, before: Agreed | None) -> bool:
        if self._stage.integers == "relaxed":
            self._descend(precision, None, before)
        elif like:
            self._descend(precision, like, before)
        else:
            self._choose_integers(precision, before)
        if self.best and (self._gap() <= precision or not self._needs_proof):
            self._log_bound()
            return True
        return super()._agree(precision, like, before)

    def _choose_integers(self, precision: float, before: Agreed | None) -> None:
        """First they are relaxed. Then the network chooses them among the bids, for as long as that gains."""
        program = self._program
        try:
            if program.has_integers:  # half of the rounds that are left are kept for the choice
                self._descend(max(precision, RELAXED_PRECISION), None, before, (self._last_round - len(self.log)) / 2)
            else:
                self._descend(precision, None, before)
        finally:
            relaxed = self.best
            if program.has_integers:  # a battery's may have come in meanwhile
                self.best = None
        if relaxed is None or not program.has_integers:
            return
        if not program.is_fractional(relaxed.solved):
            self._descend_holding(precision, relaxed.solved, relaxed)
        elif before:
            self._descend_holding(precision, before.solved, before)
        elif self._needs_proof and (whole := self._raise_bound(precision)):  # on a large grid, its choice is the better
            self._descend_holding(precision, whole, None)
        idle = 0
        while self._gap() > precision and idle < MOST_IDLE_CHOICES:
            last_cost = self.best.cost if self.best else inf
            if not self._let_network_choose(precision, self.best or relaxed):
                return
            idle = 0 if self._has_gained(last_cost, precision) else idle + 1
        reports_bound = self._stage.mode is None or isinstance(self._stage.request, Bound)
        if reports_bound and not self._needs_proof and self._gap() > precision:
            self._raise_bound(precision)

    def _raise_bound(self, precision: float) -> Solved | None:
        """The master's own optimum with whole integers, which bounds the cost more tightly than the relaxed one."""
        accuracy = self._accuracy(precision)
        if whole := self._program.solve(accuracy, gap=accuracy):
            self._lower = max(self._lower, whole.bound)
        return whole

    def _let_network_choose(self, precision: float, origin: Agreed) -> bool:
        """One round in which it chooses the integers, and further ones with those. False if it gives no answer."""
        self._check_time(0)
        self._check_rounds()
        last = self.best
        bids = self._linked_bidder.make(self._cuts, [origin.solved], None, precision * max(abs(origin.cost), 1.0))
        is_answered = self._ask(bids, None, self._accuracy(precision))
        if self.best and self.best is not last:
            self._descend_holding(precision, self.best.solved, None)
        return is_answered

    def _has_gained(self, last_cost: float, precision: float) -> bool:
        return self.best is not None and last_cost - self.best.cost > precision * max(abs(self.best.cost), 1.0)

    def _descend_holding(self, precision: float, held: Solved, start: Agreed | None) -> None:
        with self._fixed_integers():
            self._descend(precision, held, start)

    def _descend(self, precision: float, held: Solved | None, start: Agreed | None, enough: float = inf) -> None:
        """Rounds with the integers of ``held``, or else relaxed ones, until the bounds meet or the rounds are idle.

        Args:
            start: A point of this stage. Its tangents or integers may have changed, but not the network's cost there.
            enough: After so many rounds, any agreed point will do.
        """
        program, accuracy = self._program, precision / 5
        if start:
            with program.clock.lifted():
                self._consider(start.coupling, start.heat_costs, lambda: self._solve_at(start.coupling, held, accuracy))
        idle = 0
        for number in count():
            self._check_time(number)
            solved = program.solve_like(held, accuracy) if held else program.solve(accuracy, integers=False)
            if solved is None:
                return
            self._lower = max(self._lower, solved.bound)
            if self._gap() <= precision or idle == MOST_IDLE_ROUNDS or (self.best and number >= enough):
                return
            self._check_rounds()
            last_cost = self.best.cost if self.best else inf
            known = [self.best.solved, solved] if self.best else [solved]
            if not self._ask(self._linked_bidder.make(self._cuts, known, held), held, accuracy):
                return
            idle = 0 if self._has_gained(last_cost, precision) else idle + 1

    def _ask(self, bids: LinkedBids | None, held: Solved | None, accuracy: float) -> bool:
        """One round. False if there were no bids to send, or the network has no point at all."""
        if bids is None:
            return False
        [reply] = self._networks.ask(lambda subproblem, _: subproblem.evaluate(bids.origin, bids))
        self._program.add(self._cuts.add([reply.cuts]))
        if reply.nearest is not None:
            self._linked_bidder.prices = -reply.cuts[0].slopes
            point = np.zeros(self._coupling.shape)
            point[self._networks.rows[0]] = reply.nearest
            if bids.gap:
                rounded = np.where(self._networks.is_switch, np.rint(point), point)
                if np.abs(rounded - point).max() <= WHOLE:  # else the network has found no whole choice
                    self._consider(rounded, [reply.nearest_cost], lambda: self._choose_at(rounded, accuracy))
            else:
                with self._program.clock.lifted():
                    self._consider(point, [reply.nearest_cost], lambda: self._solve_at(point, held, accuracy))
        self._log_round([reply])
        return reply.nearest is not None

    def _choose_at(self, coupling: Floats, accuracy: float) -> Solved | None:
        with self._program.fixed(self._coupling, coupling, self._curves.bounds):
            return self._program.solve(accuracy, gap=accuracy)
