"""The trust-region method of both searches.

Each step is linear, and stays within the trust region. The network is then solved exactly at the new point, and the
step is accepted only if that reduces the merit function: the cost, plus a penalty on violations.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from math import inf
from typing import ClassVar

from gridheat.notes import warning
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.coordinator import Coordinator, Outcome, Schedule
from gridheat.solvers.highs import SolverFailure
from gridheat.solvers.search.settings import Settings
from gridheat.solvers.stages import (
    Again,
    HeatModelName,
    Integers,
    Linear,
    Request,
    SelfRegulating,
    Stage,
    Trial,
    VariableFlow,
)

log = logging.getLogger("gridheat.search")
NO_STEP = "no_step"  # the note's code if a start is handed out because the search was stopped
NOT_IMPROVED = "not_improved"  # and if the search ran to its end
STOPPED = "The search was stopped before it had improved on the point from which it starts."


@dataclass(frozen=True)
class Iterate:
    """A stage that was solved exactly: its cost without penalties, and its weighted violation in kelvin."""

    stage: Stage
    cost: float
    violation: float
    within_ranges: bool
    fractional: bool


@dataclass(frozen=True)
class Context:
    """What a search works with. ``tell`` shows its progress."""

    coordinator: Coordinator
    heat_model: HeatModelName
    gap: float
    time_steps: int
    clock: Clock
    tell: Callable[[str], None]
    has_plan_before: bool = False
    reports_bound: bool = True
    has_remote_tanks: bool = False


class TrustRegionSearch:
    """``_current`` is the point from which the next step goes, and ``_best`` the cheapest that keeps every limit."""

    settings: ClassVar[Settings]

    def __init__(self, context: Context) -> None:
        self._context = context
        self._numbers = count()
        self._mode: VariableFlow | SelfRegulating | None = None
        self._current: Iterate | None = None
        self._best: Iterate | None = None
        self._bound = -inf
        self._scale = 1.0
        self._penalty_share = self.settings.first_penalty
        self._precision = self.settings.precisions[1]
        self._steps = 0
        self._rejections = 0
        self._stopped = False
        self._failure: SolverFailure | None = None
        self._integers: Integers = "chosen"

    @property
    def _penalty(self) -> float:
        return self._penalty_share * self._scale

    def _descend(self, current: Iterate) -> bool:
        """Take steps until they no longer pay. False if they run out first."""
        self._current = current
        radius = self.settings.first_radius
        finest = self.settings.precisions[0]
        gains: list[float] = []
        rejected = inf  # the predicted reduction of the last step, if that was rejected
        for _ in range(self.settings.most_steps):
            self._steps += 1
            self._context.tell(f"step {self._steps}, cost {current.cost:,.2f}")
            proposal, linear = self._solve(self._step_from(current, radius), self._penalty)
            if linear is None:
                return True
            if self._penalty_is_too_low(current, radius, linear.score.breach):
                self._raise_penalty(5)
                gains = []
                rejected = inf
                continue
            predicted = self._merit(current) - linear.objective
            least = self._least_reduction(current)
            if predicted <= least < self._merit(current) - linear.bound and self._precision > finest:
                self._precision = finest  # a rough solve may have missed the step
                continue
            if predicted <= least:
                if self._ends_with(proposal, current, predicted):
                    return True
                rejected = inf
                continue
            actual = 0.0
            if predicted < 0.95 * rejected:  # or else the tighter region has not changed the step
                self._precision = _within(0.02 * predicted / max(abs(current.cost), 1.0), self.settings.precisions)
                trial = self._trial(proposal, current, predicted)
                actual = max(self._merit(current) - self._merit(trial), 0)
                gains.append(actual)
                if actual:
                    current = trial
                    rejected = inf
                else:
                    rejected = predicted
                self._current = current
            if not actual:
                self._rejections += 1
            radius = self._next_radius(radius, actual / predicted)
            if radius < self.settings.radii[0] or (actual and self._has_stalled(gains, predicted, least)):
                return True
        return False

    def _step_from(self, current: Iterate, radius: float) -> Linear:
        return Linear(current.stage.number, radius)

    def _trial(self, proposal: Stage, current: Iterate, predicted: float) -> Iterate:
        return self._exact(Trial(proposal.number), self._penalty) or current

    def _ends_with(self, proposal: Stage, current: Iterate, predicted: float) -> bool:
        """Whether the descent is over, now that a step predicts too little."""
        return True

    def _next_radius(self, radius: float, agreement: float) -> float:
        """``agreement`` is the actual reduction over the predicted one."""
        if agreement <= 0:
            factor = 1 / 3
        elif agreement < 0.35:
            factor = 0.5
        elif agreement < 0.75:
            factor = 1.0
        else:
            factor = 1.6
        return min(radius * factor, self.settings.radii[1])

    def _has_stalled(self, gains: list[float], predicted: float, least: float) -> bool:
        return len(gains) >= 3 and sum(gains[-3:]) < 2 * least

    def _least_reduction(self, point: Iterate, weight: float = 1.0) -> float:
        """What a step must predict to be tried. The wider the gap, the less a tiny reduction means."""
        share = weight * self.settings.share_of_gap * (point.cost - self._bound) / self._scale
        return _within(share, self.settings.least_reductions) * self._scale

    def _penalty_is_too_low(self, current: Iterate, radius: float, violation_left: float) -> bool:
        """Whether a step leaves most of a violation, although at the highest penalty it would mend much more."""
        room = self.settings.highest_penalty / self._penalty_share
        if violation_left <= max(self.settings.tolerated_violation_k, current.violation / 2) or room < 2:
            return False
        strict = self._solve(Linear(current.stage.number, radius), room * self._penalty)[1]
        if strict is None or strict.score.breach > 0.99 * violation_left:  # no penalty would mend it
            return False
        return current.violation - strict.score.breach > 2 * (current.violation - violation_left) + 1e-3

    def _raise_penalty(self, factor: float) -> None:
        self._penalty_share = min(factor * self._penalty_share, self.settings.highest_penalty)

    def _merit(self, point: Iterate) -> float:
        return point.cost + self._penalty * point.violation

    def _keeps_limits(self, point: Iterate) -> bool:
        return point.violation <= self.settings.tolerated_violation_k

    def _precision_of(self, request: Request) -> float:
        return self._precision

    def _solve(self, request: Request, penalty: float = 0.0) -> tuple[Stage, Outcome | None]:
        stage = Stage(next(self._numbers), request, self._context.heat_model, self._mode, penalty, self._integers)
        outcome = self._context.coordinator.solve(stage, max(self._context.gap, self._precision_of(request)))
        log.info("stage %d, %s: %s", stage.number, stage.title, outcome or "infeasible")
        if outcome and request.is_exact:
            point = _iterate(stage, outcome)
            self._current = self._current or point
            is_schedule = self._keeps_limits(point) and not point.fractional
            if is_schedule and (self._best is None or point.cost < self._best.cost):
                self._best = point
        if outcome and outcome.stopped:
            raise OutOfTime
        return stage, outcome

    def _exact(self, request: Request, penalty: float = 0.0) -> Iterate | None:
        stage, outcome = self._solve(request, penalty)
        return _iterate(stage, outcome) if outcome else None

    def _finish(self, best: Stage, converged: bool, *, smooth: bool = False, provisional: bool = False) -> Schedule:
        """The stage to the full precision: with hard limits or, if it needs its tolerance, with its penalty."""
        coordinator = self._context.coordinator
        gap = self._context.gap
        self._context.tell("settling")
        stage = replace(best, request=Again(best.number, provisional))
        outcome = coordinator.solve(replace(stage, number=next(self._numbers), penalty=0), gap)
        outcome = outcome or coordinator.solve(replace(stage, number=next(self._numbers)), gap)
        if outcome is None or outcome.score.breach > 5 * self.settings.tolerated_violation_k:
            raise SolverFailure(
                "The best schedule of the search did not keep every limit when it was solved once more."
            )
        status = "optimal" if outcome.reaches(self._bound, gap) else "locally_optimal"
        if outcome.stopped or not converged:
            status = "feasible"
        notes = [warning(NO_STEP, STOPPED)] if self._stopped and not isinstance(best.request, Trial) else []
        return Schedule(status, self._bound, coordinator.finish(smooth), stage, self._steps, notes)


def _iterate(stage: Stage, outcome: Outcome) -> Iterate:
    score = outcome.score
    return Iterate(
        stage, outcome.objective - stage.penalty * score.breach, score.breach, score.within_ranges, outcome.fractional
    )


def _within(value: float, limits: tuple[float, float]) -> float:
    return min(max(value, limits[0]), limits[1])
