"""Variable flow by trust-region sequential linear programming (SLP).

Each iteration linearises, takes a step within the trust region, solves exactly at the new flows, and accepts the
step only if that reduces the merit function. So every accepted schedule is physical. The SLP sees only scalars.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import count
from math import inf
from typing import Any

from gridheat.errors import InfeasibleError
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.stages import (
    NO_STEP,
    WIDENED,
    Coordinator,
    HeatModelName,
    Kind,
    Outcome,
    Schedule,
    Stage,
    infeasible,
)
from gridheat.solvers.trust_region import Iterate, next_radius, solve_again

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.2, 0.4, 1e-3
MOST_STEPS = 150
LONG_HORIZON, OF_THE_GAP = 96, 0.03  # over so many steps a search is dear, and each of its steps must close this much
FIRST_PENALTY = 0.02  # of the cost, for each kelvin of violation
WIDE_GAP = 0.01  # while the gap is wider, another start is tried
LEAST_REDUCTION = 2e-6  # of the cost
STEP_PRECISION, COARSEST = 1e-6, 1e-4
TOLERATED_VIOLATION_K = 2e-4


class _Point(Iterate):
    @property
    def physical(self) -> bool:
        return self.violation <= TOLERATED_VIOLATION_K


def _leaves_wide_gap(point: _Point | None, bound: float) -> bool:
    return point is None or point.cost - bound > WIDE_GAP * abs(point.cost)


class _TrustRegion:
    """The radius, the penalty of the merit function, and the rules that end the iterations."""

    def __init__(self, scale: float, bound: float, horizon_steps: int) -> None:
        self._length = min(horizon_steps / LONG_HORIZON, 1.0)
        self.radius, self.penalty, self._scale, self._bound = FIRST_RADIUS, FIRST_PENALTY * scale, scale, bound
        self._rejected = inf  # the predicted reduction of the last step, if that was rejected

    def is_optimal(self, point: _Point) -> bool:
        return point.physical and point.cost - self._bound <= LEAST_REDUCTION * self._scale

    def least_reduction(self, point: _Point) -> float:
        """What a step must predict to be tried. The wider the gap, the less a tiny reduction means."""
        least, gap = LEAST_REDUCTION * self._scale, point.cost - self._bound
        return max(min(max(least, 2e-3 * gap), 25 * least), min(OF_THE_GAP * gap * self._length**2, 1e-3 * self._scale))

    def has_stalled(self, point: _Point, predicted: float, actual: float, least: float) -> bool:
        """Adapt the radius to a step that ended at ``point``. True if more steps at this penalty would not pay."""
        # A small prediction that fails again, and does not shrink with the radius, is the linear model's bias.
        biased = actual <= 0 and 0.9 * self._rejected < predicted < 10 * least
        self._rejected = inf if actual > 0 else predicted
        if predicted <= least or (self._length == 1 and point.physical and 0.3 * predicted < actual < least):
            return True
        self.radius = next_radius(self.radius, actual / predicted, LARGEST_RADIUS)
        # If a step sets out to mend only a little of a clear violation, the penalty is too low.
        cheap = point.violation > 0.1 and actual > 0 and predicted < 0.2 * self.penalty * point.violation
        collapsed = self.radius < SMALLEST_RADIUS / (1 if point.physical else 100)
        return biased or collapsed or (cheap and self.penalty <= 10 * self._scale)

    def raise_penalty(self, point: _Point) -> bool:
        """False if there is no violation to mend, or if the penalty is as high as it goes."""
        if point.physical or self.penalty > 10 * self._scale:
            return False
        self.penalty, self.radius = self.penalty * 30, max(self.radius, min(0.1 * point.violation, 0.02))
        return True


class Slp:
    def __init__(
        self,
        coordinator: Coordinator,
        heat_model: HeatModelName,
        gap: float,
        horizon_steps: int,
        tell: Callable[[str], None],
    ) -> None:
        self._coordinator, self._heat_model = coordinator, heat_model
        self._gap, self._horizon_steps, self._tell = gap, horizon_steps, tell
        self._numbers, self._steps = count(), 0
        self._best: _Point | None = None
        self._precision = COARSEST

    def solve(self, only: str | None = None) -> Schedule:
        """It starts from constant and from follow-load flows, or ``only`` from one of them."""
        bound, converged, stopped, widened = -inf, False, False, False
        try:
            constant, following = (self._given(k) if only in (None, k) else None for k in ("constant", "follow-load"))
            bound = self._bound(widened=False, must_exist=not (following and not following.within_ranges))
            if bound < inf:
                starts = [point for point in (constant, following) if point and point.within_ranges]
                converged = self._search(starts, bound)
            if following and not following.within_ranges and self._best is following:
                widened, bound = True, -inf
                bound = self._bound(widened=True, must_exist=True)
                converged = self._search([following], bound, widened=True)
        except OutOfTime:
            if self._best is None:
                raise
            converged, stopped = False, True
        if self._best is None:
            raise infeasible(self._coordinator, "The search found no flows that keep every limit. The nearest it came:")
        return self._finish(self._best, bound, converged, stopped, widened)

    def _finish(self, best: _Point, bound: float, converged: bool, stopped: bool, widened: bool) -> Schedule:
        self._tell("settling")
        again = replace(best.stage, kind="again", base=best.stage.number, variable=True)
        outcome = solve_again(self._coordinator, again, self._numbers, self._gap, TOLERATED_VIOLATION_K)
        proven = outcome.objective - bound <= 10 * self._gap * abs(outcome.objective)
        status = "feasible" if outcome.stopped or not converged else "optimal" if proven else "locally_optimal"
        plan = self._coordinator.finish(smooth=not stopped)
        notes = (WIDENED,) * widened + (NO_STEP.format("flows"),) * (stopped and best.stage.kind != "trial")
        return Schedule(status, min(bound, outcome.objective), plan, self._steps, notes)

    def _solve(self, kind: Kind, **settings: Any) -> tuple[Stage, Outcome | None]:
        stage = Stage(next(self._numbers), kind, self._heat_model, **settings)
        rough = {"linear": self._precision, "bound": COARSEST * (self._horizon_steps >= LONG_HORIZON)}
        outcome = self._coordinator.solve(stage, max(self._gap, STEP_PRECISION, rough.get(kind, 0.0)))
        if outcome and outcome.stopped:
            if kind not in ("linear", "bound"):
                self._note(stage, outcome)
            raise OutOfTime
        return stage, outcome

    def _exact(self, kind: Kind, **settings: Any) -> _Point | None:
        stage, outcome = self._solve(kind, **settings)
        return self._note(stage, outcome) if outcome else None

    def _note(self, stage: Stage, outcome: Outcome) -> _Point:
        point = _Point.of(stage, outcome)
        if point.physical and (self._best is None or point.cost < self._best.cost):
            self._best = point
        return point

    def _given(self, kind: Kind) -> _Point | None:
        self._tell(f"{kind} flow")
        try:
            return self._exact(kind)
        except InfeasibleError:  # fixed station flows that do not fit these consumer flows
            return None

    def _bound(self, widened: bool, must_exist: bool) -> float:
        self._tell("lower bound")
        outcome = self._solve("bound", variable=True, widened=widened)[1]
        if outcome is None and must_exist:
            self._solve("start", variable=True, widened=widened, penalty=1.0)
            raise infeasible(self._coordinator, "No choice of flows keeps every limit. With a first guess of them:")
        return outcome.bound if outcome else inf

    def _search(self, given: list[_Point], bound: float, widened: bool = False) -> bool:
        """Descend from the cheapest start, which may be a first guess. Says whether the search has converged.

        The cheapest start need not lead to the best local optimum. So where a guess leaves a wide gap, and steps are
        not dear, the given flows get their turn too.
        """
        scale = max(abs(bound), *(abs(point.cost) for point in given), 1.0)
        penalty, guess = FIRST_PENALTY * scale, None
        descend = partial(self._descend, scale=scale, bound=bound, widened=widened)
        cheapest = min(given, key=lambda point: point.cost, default=None)
        if _leaves_wide_gap(cheapest, bound):
            with suppress(*[InfeasibleError] * bool(given)):
                guess = self._exact("start", penalty=penalty, variable=True, widened=widened)
        if guess is None or (cheapest and cheapest.merit(penalty) <= guess.merit(penalty)):
            return cheapest is None or descend(cheapest)
        converged = descend(guess)
        if cheapest and self._horizon_steps < LONG_HORIZON and _leaves_wide_gap(self._best, bound):
            converged &= descend(cheapest)
        return converged

    def _descend(self, current: _Point, scale: float, bound: float, widened: bool) -> bool:
        """Take steps until they no longer pay. False if they run out first."""
        region, self._precision = _TrustRegion(scale, bound, self._horizon_steps), COARSEST
        common = {"variable": True, "widened": widened}
        for _ in range(MOST_STEPS):
            if region.is_optimal(current):
                return True
            least = region.least_reduction(current)
            predicted, actual, trial = self._step(current, region.radius, least, penalty=region.penalty, **common)
            current = trial if actual > 0 else current
            if region.has_stalled(current, predicted, actual, least) and not region.raise_penalty(current):
                return True
        return False

    def _step(self, current: _Point, radius: float, least: float, **settings: Any) -> tuple[float, float, _Point]:
        """The predicted reduction of a linear step and, if that is above ``least``, the actual one and the point."""
        self._steps += 1
        self._tell(f"flow step {self._steps}" + (f", cost {self._best.cost:,.2f}" if self._best else ""))
        merit = current.merit(settings["penalty"])
        stage, linear = self._solve("linear", base=current.stage.number, radius=radius, **settings)
        predicted = merit - linear.objective if linear else 0.0
        if linear and predicted <= least < merit - linear.bound and self._precision > STEP_PRECISION:
            self._precision = STEP_PRECISION  # a rough solve may have missed the step
            return self._step(current, radius, least, **settings)
        self._precision = min(max(0.02 * predicted / max(abs(merit), 1.0), STEP_PRECISION), COARSEST)
        trial = self._exact("trial", base=stage.number, **settings) if predicted > least else None
        return predicted, merit - trial.merit(settings["penalty"]) if trial else 0.0, trial or current
