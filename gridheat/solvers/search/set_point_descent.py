"""The steps of the search for set points.

Each step is judged by simulation. The units must then make just the simulated heat, which a linear step misses by its
own error. So that error is first only charged for, at a little more than heat is worth, and a second-order
correction takes most of it away. In the end such corrections restore feasibility.
"""

from __future__ import annotations

from gridheat.solvers.search import settings as tuning
from gridheat.solvers.search.settings import SET_POINTS, STRICT
from gridheat.solvers.search.trust_region import Iterate, TrustRegionSearch
from gridheat.solvers.stages import Linear, Request, Restore, Stage, Trial


class SetPointDescent(TrustRegionSearch):
    settings = SET_POINTS
    _rough_cost = 0.0
    _moves_are_free = False  # near the end of a descent, rough moves cost nothing
    _move_cost = 0.0

    def _to_limits(self, converged: bool) -> bool:
        """Correct the end of a descent. If that fails, descend once more, and stay close to the limits all the way."""
        if self._restore() or self._best is None:
            return converged
        self._penalty_share = STRICT**2 * SET_POINTS.first_penalty
        self._integers = self._best.stage.number
        return self._descend(self._best) & self._restore()

    @property
    def _penalty(self) -> float:
        return self._of_one_step(self._penalty_share)

    def _of_one_step(self, share: float) -> float:
        return share * self._scale / self._context.time_steps

    def _descend(self, current: Iterate) -> bool:
        self._rough_cost = tuning.FIRST_ROUGH_COST
        self._moves_are_free = False
        return super()._descend(current)

    def _least_reduction(self, point: Iterate, weight: float = 1.0) -> float:
        while_relaxed = tuning.COMMITMENT_SHARE * self._scale if point.fractional else 0.0
        return max(super()._least_reduction(point, weight), while_relaxed)

    def _precision_of(self, request: Request) -> float:
        """Integers are chosen to a share of the scale, since the cost is far less where sales cancel purchases."""
        if self._integers != "chosen" or self._current is None:
            return self._precision
        return tuning.COMMITMENT_GAP * self._scale / max(abs(self._current.cost), 0.05 * self._scale)

    def _step_from(self, current: Iterate, radius: float) -> Linear:
        self._move_cost = tuning.MOVE_COST * self._penalty
        unrest_cost = self._of_one_step(tuning.UNREST_COST)
        rough_cost = self._of_one_step(self._rough_cost)
        return Linear(current.stage.number, radius, unrest_cost, rough_cost)

    def _ends_with(self, proposal: Stage, current: Iterate, predicted: float) -> bool:
        if current.fractional:
            return True
        if not self._moves_are_free:
            self._rough_cost = 0.0
            self._moves_are_free = True
            return False
        if predicted > SET_POINTS.least_reductions[0] * self._scale:  # its derivatives are paid for, so it is tried
            self._current = min(current, self._trial(proposal, current, predicted), key=self._merit)
        return True

    def _has_stalled(self, gains: list[float], predicted: float, least: float) -> bool:
        """Before the units are chosen, one small gain is enough."""
        is_rough = self._current is not None and self._current.fractional
        return gains[-1] < least if is_rough else super()._has_stalled(gains, predicted, least)

    def _next_radius(self, radius: float, agreement: float) -> float:
        """After a poor step, moves are first made smoother, and only then shorter."""
        lowest, highest = tuning.ROUGH_COSTS
        if agreement < 0.3 and self._rough_cost < highest:
            self._rough_cost = max(4 * self._rough_cost, lowest)
            return radius
        if agreement > 0.7:
            self._rough_cost /= 4
        return super()._next_radius(radius, agreement)

    def _trial(self, proposal: Stage, current: Iterate, predicted: float) -> Iterate:
        """The proposal as it is or, if its violation takes much of the gain, corrected."""
        trial = super()._trial(proposal, current, predicted)
        missed = predicted - (self._merit(current) - self._merit(trial))
        if min(missed, self._penalty * trial.violation) < 0.3 * predicted:
            return trial
        assert isinstance(proposal.request, Linear)
        return min(trial, self._corrected(trial, proposal.request.radius / 2), key=self._merit)

    def _corrected(self, point: Iterate, radius: float) -> Iterate:
        stage, linear = self._solve(Restore(point.stage.number, radius, self._move_cost), STRICT * self._penalty)
        return (self._exact(Trial(stage.number), self._penalty) if linear else None) or point

    def _restore(self, most: int = tuning.MOST_CORRECTIONS) -> bool:
        """Correct the current point until it keeps every limit. False if that fails."""
        self._context.tell("keeping every limit")
        self._penalty_share = max(self._penalty_share, 10 * SET_POINTS.first_penalty)
        self._precision = SET_POINTS.precisions[0]
        radius = 0.2
        failures = 0
        for _ in range(most):
            if (point := self._current) is None or self._keeps_limits(point) or failures > 3:
                break
            trial = self._corrected(point, radius)
            failures = failures + 1 if trial.violation > 0.95 * point.violation else 0
            if trial.violation < point.violation:
                self._current = trial
            else:
                radius /= 3
        return self._current is not None and self._keeps_limits(self._current)
