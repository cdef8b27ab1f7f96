"""The search for variable flow. Each trial is exact at its flows, so every accepted schedule is physical."""

from __future__ import annotations

from dataclasses import replace
from math import inf

from gridheat.errors import InfeasibleError
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.coordinator import Schedule, infeasible
from gridheat.solvers.search.settings import (
    CREEPING_SHARE_OF_GAP,
    FLOWS,
    LONG_HORIZON,
    MOST_CREEPING,
    PENALTY_GROWTH,
    WIDE_GAP,
)
from gridheat.solvers.search.trust_region import Iterate, TrustRegionSearch
from gridheat.solvers.stages import Bound, Given, GivenMode, Linear, Request, Start, VariableFlow

NONE_FOUND = "The search found no flows that keep every limit. The nearest it came:"
NONE_EXIST = "No choice of flows keeps every limit. With a first guess of them:"


class FlowSearch(TrustRegionSearch):
    settings = FLOWS

    def schedule(self, only: str | None = None) -> Schedule:
        """The search starts from constant and from follow-load flows, or ``only`` from one of them."""
        converged = False
        try:
            constant = self._given("constant") if only != "follow-load" else None
            following = self._given("follow-load") if only != "constant" else None
            outside = following if following and not following.within_ranges else None
            starts = [point for point in (constant, following) if point and point.within_ranges]
            converged = self._search(starts, VariableFlow(), must_exist=outside is None)
            if outside and self._best is not None and self._best.stage == outside.stage:
                converged = self._search([outside], VariableFlow(wide_ranges=True), must_exist=True)
        except OutOfTime:
            if self._best is None:
                raise
            converged = False
            self._stopped = True
        if self._best is None:
            raise infeasible(self._context.coordinator, NONE_FOUND)
        if not self._best.within_ranges and self._mode != VariableFlow(wide_ranges=True):
            self._bound = -inf  # it holds only for flows within the ranges
        best = replace(self._best.stage, mode=self._mode or VariableFlow())
        return self._finish(best, converged, smooth=not self._stopped)

    def _given(self, flows: GivenMode) -> Iterate | None:
        self._context.tell(f"{flows} flow")
        try:
            return self._exact(Given(flows=flows))
        except InfeasibleError:  # fixed station flows that do not fit these consumer flows
            return None

    def _search(self, starts: list[Iterate], mode: VariableFlow, must_exist: bool) -> bool:
        """Find the bound, and descend from the cheapest start. Says whether the search has converged.

        The cheapest start need not lead to the best local optimum. So where a guess leaves a wide gap, and steps are
        quick, the given flows get their turn too.
        """
        self._mode = mode
        self._bound = -inf
        self._context.tell("lower bound")
        if (relaxed := self._solve(Bound())[1]) is None:
            if not must_exist:
                return False
            self._solve(Start(), penalty=1.0)
            raise infeasible(self._context.coordinator, NONE_EXIST)
        self._bound = relaxed.bound
        self._penalty_share = FLOWS.first_penalty
        self._scale = max(abs(self._bound), *(abs(point.cost) for point in starts), 1.0)
        cheapest = min(starts, key=lambda point: point.cost, default=None)
        guess = None
        try:
            guess = self._exact(Start(), self._penalty) if self._leaves_wide_gap(cheapest) else None
        except InfeasibleError:
            if not starts:
                raise
        if guess is None or (cheapest and self._merit(cheapest) <= self._merit(guess)):
            return cheapest is None or self._descend_to_limits(cheapest)
        converged = self._descend_to_limits(guess)
        if cheapest and self._length < 1 and self._leaves_wide_gap(self._best):
            converged &= self._descend_to_limits(cheapest)
        return converged

    def _descend_to_limits(self, start: Iterate) -> bool:
        """Where a descent ends with a violation, it goes on at a higher penalty."""
        self._penalty_share = FLOWS.first_penalty
        self._precision = FLOWS.precisions[1]
        while self._descend(start):
            start = self._current or start
            if self._keeps_limits(start) or self._penalty_share == FLOWS.highest_penalty:
                return True
            self._raise_penalty(PENALTY_GROWTH)
        return False

    def _leaves_wide_gap(self, point: Iterate | None) -> bool:
        return point is None or point.cost - self._bound > WIDE_GAP * abs(point.cost)

    @property
    def _length(self) -> float:
        """The horizon, as a share of a long one."""
        return min(self._context.time_steps / LONG_HORIZON, 1.0)

    def _least_reduction(self, point: Iterate, weight: float = 1.0) -> float:
        creeping = min(CREEPING_SHARE_OF_GAP * (point.cost - self._bound), MOST_CREEPING * self._scale)
        return max(super()._least_reduction(point, self._length**2), creeping)

    def _has_stalled(self, gains: list[float], predicted: float, least: float) -> bool:
        """On a long horizon, one small gain that was well predicted is enough. On a short one, more often follows."""
        return self._length == 1 and 0.3 * predicted < gains[-1] < least

    def _precision_of(self, request: Request) -> float:
        if isinstance(request, Linear):
            return self._precision
        finest, coarsest = FLOWS.precisions
        return coarsest if isinstance(request, Bound) and self._length == 1 else finest
