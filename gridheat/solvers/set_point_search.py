"""Self-regulating flow by trust-region SLP on the set points. Like the SLP on flows, it sees only scalars.

Each step is judged by simulation. The units must then make just the simulated heat, which a linear step misses by its
own error. So that error is first only charged for, at a little more than heat is worth, and a second-order
correction takes most of it away. In the end such corrections restore feasibility.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from math import inf
from typing import Any

from gridheat.errors import StoppedError
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.stages import Coordinator, HeatModelName, Kind, Outcome, Schedule, Stage, infeasible

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.4, 0.7, 2e-3
MOST_STEPS, MOST_CORRECTIONS = 60, 12
FIRST_PENALTY, HIGHEST_PENALTY = 0.1, 1e3  # per kelvin, of the cost of one step
STRICT = 30.0  # a correction's penalty, over that of the merit function
LEAST_REDUCTION = 2e-5  # of the cost
TOLERATED_VIOLATION_K = 5e-3
MOVED = "Today's set points break a limit. They were moved as little as it takes to keep it."
import os

DEBUG = os.environ.get("DEBUG")


@dataclass(frozen=True)
class _Point:
    stage: Stage
    cost: float
    violation: float

    @property
    def physical(self) -> bool:
        return self.violation <= TOLERATED_VIOLATION_K

    def merit(self, penalty: float) -> float:
        return self.cost + penalty * self.violation


class SetPointSearch:
    def __init__(
        self,
        coordinator: Coordinator,
        heat_model: HeatModelName,
        clock: Clock,
        gap: float,
        steps: int,
        tell: Callable[[str], None],
    ) -> None:
        self._coordinator, self._heat_model, self._clock = coordinator, heat_model, clock
        self._gap, self._horizon_steps, self._tell = gap, steps, tell
        self._numbers, self._steps, self._widened = count(), 0, False
        self._scale = self._penalty = 1.0
        self._precision = 1e-3
        self._best: _Point | None = None
        self._current: _Point | None = None

    def solve(self, *, held: bool = False) -> Schedule:
        """With ``held``, the set points move no more than the limits demand."""
        bound, stopped = -inf, False
        try:
            for self._widened in (False, True):
                self._tell("lower bound")
                relaxed = self._solve("bound")[1]
                bound = relaxed.bound if relaxed else inf
                if relaxed or self._widened:
                    self._search(bound, held or not relaxed)
                if self._best:
                    break
        except OutOfTime:
            stopped = True
            self._clock.lift()
            with suppress(OutOfTime):
                self._restore(self._current)
            if self._best is None:
                raise
        if self._best is None:
            raise self._explained(bound)
        schedule = self._finish(self._best, -inf if held else bound, stopped)
        return replace(schedule, notes=schedule.notes + (MOVED,) * (held and self._best.stage.kind != "start"))

    def _search(self, bound: float, held: bool) -> None:
        self._tell("first set points (the very first run compiles, for half a minute)")
        self._scale = max(abs(bound), 1.0) if bound < inf else 1e3
        self._penalty = STRICT * self._unit
        start = self._current = self._simulated("start")
        if start is None:
            return
        if bound < inf:
            # Where the grid's cost dwarfs that of heat, the gap tells better what is at stake.
            whole = max(abs(bound), abs(start.cost), 1.0)
            self._scale = min(whole, 30 * max(start.cost - bound, 1e-4 * whole)) if start.physical else whole
        if not held:
            self._penalty = FIRST_PENALTY * self._unit
            self._descend(start, bound)
        self._restore(self._current)

    @property
    def _unit(self) -> float:
        return self._scale / self._horizon_steps

    def _descend(self, current: _Point, bound: float) -> None:
        radius, gains, rejected = FIRST_RADIUS, list[float](), inf
        for _ in range(MOST_STEPS):
            self._steps += 1
            self._tell(f"step {self._steps}, cost {current.cost:,.2f}")
            least = min(
                max(LEAST_REDUCTION * self._scale, 0.01 * (current.cost - bound)), 25 * LEAST_REDUCTION * self._scale
            )
            stage, linear = self._solve("linear", base=current.stage.number, radius=radius, penalty=self._penalty)
            if linear is None:
                return
            predicted, left = current.merit(self._penalty) - linear.objective, linear.score.breach
            # A step that leaves a violation although it has room to mend it shows that the penalty is too low.
            cheap = left > TOLERATED_VIOLATION_K and left > 0.5 * current.violation
            if cheap and self._penalty < HIGHEST_PENALTY * self._unit and self._would_mend(current, radius, left):
                self._penalty, gains, rejected = 5 * self._penalty, [], inf
                continue
            if predicted > 0.95 * rejected:  # the smaller radius has not changed the step
                radius /= 2.5
            elif predicted > least:
                self._precision = min(max(0.02 * predicted / max(abs(current.cost), 1.0), 1e-6), 1e-3)
                trial = self._trial(stage, current, predicted)
                actual = current.merit(self._penalty) - trial.merit(self._penalty)
                if DEBUG:
                    print(
                        f"{self._steps} r{radius:.3f} pen {self._penalty:.3g} cur {current.cost:.2f} v{current.violation:.3f} pred {predicted:.2f} left {left:.3f} act {actual:.2f} trial {trial.cost:.2f} v{trial.violation:.3f}"
                    )
                current = self._current = trial if actual > 0 else current
                radius = _next_radius(radius, actual / predicted)
                rejected = inf if actual > 0 else predicted
                gains.append(max(actual, 0))
            if (
                predicted <= least
                or radius < SMALLEST_RADIUS
                or (len(gains) >= 3 and sum(gains[-3:]) < 2 * least and gains[-1] > 0)
            ):
                return

    def _would_mend(self, current: _Point, radius: float, left: float) -> bool:
        penalty = HIGHEST_PENALTY * self._unit
        strict = self._solve("linear", base=current.stage.number, radius=radius, penalty=penalty)[1]
        return strict is not None and current.violation - strict.score.breach > 2 * (current.violation - left) + 1e-3

    def _trial(self, proposal: Stage, current: _Point, predicted: float) -> _Point:
        """The proposal as it is or, if its violation takes much of the gain, corrected."""
        trial = self._simulated("trial", base=proposal.number) or current
        missed = predicted - (current.merit(self._penalty) - trial.merit(self._penalty))
        if min(missed, self._penalty * trial.violation) < 0.3 * predicted:
            return trial
        if DEBUG:
            print(f"     raw {trial.cost:.2f} v{trial.violation:.3f}")
        corrected = self._corrected(trial, proposal.radius / 2) or trial
        return min(trial, corrected, key=lambda point: point.merit(self._penalty))

    def _corrected(self, point: _Point, radius: float, kind: Kind = "restore") -> _Point | None:
        stage, linear = self._solve(kind, base=point.stage.number, radius=radius, penalty=STRICT * self._penalty)
        return self._simulated("trial", base=stage.number) if linear else None

    def _restore(self, point: _Point | None) -> None:
        """Correct until the point is physical. Where that stalls, take new derivatives."""
        self._tell("keeping every limit")
        self._penalty, self._precision = max(self._penalty, 10 * FIRST_PENALTY * self._unit), 1e-6
        radius, fresh, failures = 0.2, False, 0
        for _ in range(MOST_CORRECTIONS * 2):
            if point is None or point.physical or failures > 4:
                return
            if fresh:
                point = self._corrected(point, 0.0, "linear") or point
            trial = self._corrected(point, radius)
            if DEBUG:
                print(
                    f"  restore r{radius:.4f} {point.cost:.2f} v{point.violation:.4f} -> {trial.cost:.2f} v{trial.violation:.4f}"
                )
            if trial is None:
                return
            slow = trial.violation > 0.7 * point.violation
            failures = failures + 1 if trial.violation > 0.95 * point.violation else 0
            if trial.violation < point.violation:
                point = self._current = trial
                fresh = slow
            else:
                radius, fresh = min(radius, 0.05 * point.violation) / 3, failures == 1
            self._penalty = min(self._penalty * (3 if slow else 1), HIGHEST_PENALTY * self._unit)

    def _finish(self, best: _Point, bound: float, stopped: bool) -> Schedule:
        self._clock.lift()
        self._tell("settling")
        again = replace(best.stage, kind="again", base=best.stage.number)
        outcome = self._coordinator.solve(replace(again, number=next(self._numbers), penalty=0), self._gap)
        outcome = outcome or self._coordinator.solve(replace(again, number=next(self._numbers)), self._gap)
        if outcome is None or outcome.score.breach > 5 * TOLERATED_VIOLATION_K:
            raise StoppedError("The best set points did not keep every limit when they were solved once more.")
        proven = outcome.objective - bound <= 10 * self._gap * abs(outcome.objective)
        status = "feasible" if stopped or outcome.stopped else "optimal" if proven else "locally_optimal"
        plan = self._coordinator.finish(smooth=False)
        return Schedule(status, min(bound, outcome.objective), plan, self._steps, again.notes)

    def _explained(self, bound: float) -> Exception:
        """From a linear stage, in which the set points are free to show what they cannot mend."""
        if self._current:
            settings = {"base": self._current.stage.number, "penalty": self._penalty}
            linear = self._solve("linear", radius=1.0 if bound == inf else 0.1, **settings)[1]
            if linear is None or linear.score.breach <= TOLERATED_VIOLATION_K:
                self._solve("trial", **settings)
        sure = "No set points keep every limit. Near a first guess of them:"
        return infeasible(
            self._coordinator,
            sure if bound == inf else "The search found no set points that keep every limit. The nearest it came:",
        )

    def _solve(self, kind: Kind, **settings: Any) -> tuple[Stage, Outcome | None]:
        stage = Stage(
            next(self._numbers), kind, self._heat_model, widened=self._widened, self_regulating=True, **settings
        )
        outcome = self._coordinator.solve(stage, max(self._gap, self._precision))
        if outcome and outcome.stopped:
            raise OutOfTime
        return stage, outcome

    def _simulated(self, kind: Kind, **settings: Any) -> _Point | None:
        stage, outcome = self._solve(kind, penalty=self._penalty, **settings)
        if outcome is None:
            return None
        point = _Point(stage, outcome.objective - stage.penalty * outcome.score.breach, outcome.score.breach)
        if point.physical and (self._best is None or point.cost < self._best.cost):
            self._best = point
        return point


def _next_radius(radius: float, agreement: float) -> float:
    """``agreement`` is the actual reduction over the predicted one."""
    if agreement <= 0:
        return radius / 2.5
    return radius / 1.6 if agreement < 0.35 else radius if agreement < 0.75 else min(radius * 1.5, LARGEST_RADIUS)
