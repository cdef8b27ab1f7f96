"""Leading a run through its stages: one for given flows, and a trust-region search for variable flow.

The search linearises, takes a step within the trust region, solves exactly at the new flows, and keeps the
step only if that is cheaper. So every schedule that it keeps is physical. It sees only scalars.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from math import inf
from typing import Any

from gridheat.errors import Fault, InfeasibleError
from gridheat.solvers.program import Clock, OutOfTime
from gridheat.solvers.stages import Coordinator, HeatModel, Kind, Outcome, Schedule, Stage

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.2, 0.4, 1e-3
MOST_STEPS = 40
FIRST_PENALTY = 0.02  # of the cost, for each kelvin of breach
WORTH_A_STEP = 2e-6  # of the cost
STEP_PRECISION = 1e-6
TOLERATED_BREACH_K = 2e-4
NODE_MODEL_HINT = "The node model gives each pipe at least half a step of loss, too much for short ones. By that model:"


@dataclass(frozen=True)
class _Point:
    stage: Stage
    cost: float
    breach: float
    within_ranges: bool

    @property
    def physical(self) -> bool:
        return self.breach <= TOLERATED_BREACH_K

    def merit(self, penalty: float) -> float:
        return self.cost + penalty * self.breach


class Search:
    def __init__(
        self, coordinator: Coordinator, heat_model: HeatModel, clock: Clock, gap: float, tell: Callable[[str], None]
    ) -> None:
        self._coordinator, self._heat_model, self._clock, self._gap, self._tell = (
            coordinator,
            heat_model,
            clock,
            gap,
            tell,
        )
        self._numbers, self._steps = count(), 0
        self._best: _Point | None = None

    def convex(self, kind: Kind) -> Schedule:
        """Given flows, or the paper's relaxation."""
        stage = Stage(next(self._numbers), kind, self._heat_model, variable=kind == "cones")
        outcome = self._coordinator.solve(stage, self._gap)
        if outcome is None:
            raise self._infeasible(NODE_MODEL_HINT if self._heat_model == "node" else None)
        status = "relaxed" if kind == "cones" else "feasible" if outcome.stopped else "optimal"
        return Schedule(status, outcome.bound, self._coordinator.finish(smooth=not outcome.stopped))

    def variable(self) -> Schedule:
        bound, stopped, widened = -inf, False, False
        try:
            constant, following = (self._given(kind) for kind in ("constant", "follow-load"))
            bound = self._bound(widened=False, must_exist=not (following and not following.within_ranges))
            if bound < inf:
                self._descend([point for point in (constant, following) if point and point.within_ranges], bound)
            if following and not following.within_ranges and self._best is following:
                widened, bound = True, -inf
                bound = self._bound(widened=True, must_exist=True)
                self._descend([following], bound, widened=True)
        except OutOfTime:
            if self._best is None:
                raise
            stopped = True
        if self._best is None:
            raise self._infeasible("The search found no flows that keep every limit. The nearest it came:")
        return self._finish(self._best, bound, stopped, widened)

    def _finish(self, best: _Point, bound: float, stopped: bool, widened: bool) -> Schedule:
        self._clock.lift()
        self._tell("settling")
        again = replace(best.stage, kind="again", base=best.stage.number, variable=True)
        outcome = self._coordinator.solve(replace(again, number=next(self._numbers), penalty=0), self._gap)
        outcome = outcome or self._coordinator.solve(replace(again, number=next(self._numbers)), self._gap)
        if outcome is None or outcome.score.breach > 5 * TOLERATED_BREACH_K:
            raise OutOfTime("The best flows did not keep every limit when they were solved once more.")
        proven = outcome.objective - bound <= 10 * self._gap * abs(outcome.objective)
        status = "feasible" if stopped or outcome.stopped else "optimal" if proven else "locally_optimal"
        note = "Following the load takes flows beyond 50–130 % of nominal and is cheaper, so those defaults gave way."
        plan = self._coordinator.finish(smooth=not stopped)
        return Schedule(status, min(bound, outcome.objective), plan, self._steps, (note,) * widened)

    def _solve(self, kind: Kind, **settings: Any) -> tuple[Stage, Outcome | None]:
        stage = Stage(next(self._numbers), kind, self._heat_model, **settings)
        outcome = self._coordinator.solve(stage, max(self._gap, STEP_PRECISION))
        if outcome and outcome.stopped:
            if kind not in ("linear", "bound"):
                self._note(stage, outcome)
            raise OutOfTime
        return stage, outcome

    def _exact(self, kind: Kind, **settings: Any) -> _Point | None:
        stage, outcome = self._solve(kind, **settings)
        return self._note(stage, outcome) if outcome else None

    def _note(self, stage: Stage, outcome: Outcome) -> _Point:
        score = outcome.score
        point = _Point(stage, outcome.objective - stage.penalty * score.breach, score.breach, score.within_ranges)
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
            raise self._infeasible("No choice of flows keeps every limit. With a first guess of them:")
        return outcome.bound if outcome else inf

    def _descend(self, starts: list[_Point], bound: float, widened: bool = False) -> None:
        """Improve on the cheapest start, or on a first guess, until steps no longer pay."""
        scale = max(abs(bound), *(abs(point.cost) for point in starts), 1.0)
        penalty, radius, refused = FIRST_PENALTY * scale, FIRST_RADIUS, inf
        common = {"variable": True, "widened": widened}
        current = (
            min(starts, key=lambda point: point.cost) if starts else self._exact("start", penalty=penalty, **common)
        )
        for _ in range(MOST_STEPS):
            if current is None or (current.physical and current.cost - bound <= WORTH_A_STEP * scale):
                return
            # The wider the gap, the less a tiny gain means.
            worth = min(max(WORTH_A_STEP * scale, 2e-3 * (current.cost - bound)), 25 * WORTH_A_STEP * scale)
            promised, gained, trial = self._step(current, radius, worth, penalty=penalty, **common)
            # A small promise that fails again, and does not shrink with the radius, is the linear model's bias.
            spent = promised <= worth or (gained <= 0 and 0.9 * refused < promised < 10 * worth)
            current, refused = (trial, inf) if gained > 0 else (current, promised)
            radius = _next_radius(radius, gained / promised) if promised > worth else radius
            # If a step sets out to mend only a little of a clear breach, breaking a limit costs too little.
            crawls = current.breach > 0.1 and gained > 0 and promised < 0.2 * penalty * current.breach
            crawls = crawls and penalty <= 10 * scale
            if spent or crawls or radius < SMALLEST_RADIUS / (1 if current.physical else 100):
                if current.physical or penalty > 10 * scale:
                    return
                penalty, radius = penalty * 30, max(radius, min(0.1 * current.breach, 0.02))

    def _step(self, current: _Point, radius: float, worth: float, **settings: Any) -> tuple[float, float, _Point]:
        """What a linear step promises and, if that is ``worth`` trying, what it truly gains and where it leads."""
        self._steps += 1
        self._tell(f"flow step {self._steps}" + (f", cost {self._best.cost:,.2f}" if self._best else ""))
        merit = current.merit(settings["penalty"])
        stage, linear = self._solve("linear", base=current.stage.number, radius=radius, **settings)
        promised = merit - linear.objective if linear else 0.0
        trial = self._exact("trial", base=stage.number, **settings) if promised > worth else None
        return promised, merit - trial.merit(settings["penalty"]) if trial else 0.0, trial or current

    def _infeasible(self, headline: str | None = None) -> InfeasibleError:
        faults = self._coordinator.explain() or [Fault("The units' own limits contradict each other.")]
        return InfeasibleError(dict.fromkeys([Fault(headline), *faults] if headline else faults))


def _next_radius(radius: float, kept_share: float) -> float:
    """By how much of the promised gain came true."""
    if kept_share <= 0:
        return radius / 3
    return radius / 2 if kept_share < 0.35 else radius if kept_share < 0.75 else min(radius * 1.6, LARGEST_RADIUS)
