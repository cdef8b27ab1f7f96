"""Self-regulating flow by trust-region SLP on the set points. Like the SLP on flows, it sees only scalars.

Each step is judged by simulation. The units must then make just the simulated heat, which a linear step misses by its
own error. So that error is first only charged for, at a little more than heat is worth, and a second-order
correction takes most of it away. In the end such corrections restore feasibility.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from math import inf
from typing import Any

from gridheat.errors import Fault, InfeasibleError
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.stages import NO_STEP, Coordinator, HeatModelName, Kind, Outcome, Schedule, Stage, infeasible
from gridheat.solvers.trust_region import Iterate, next_radius, solve_again

FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.4, 0.7, 2e-3
MOST_STEPS, MOST_CORRECTIONS, CORRECTIONS_AT_CTRL_C = 60, 24, 4
FOR_CORRECTIONS = 0.2  # of a time limit
FIRST_PENALTY, HIGHEST_PENALTY = 0.1, 1e3  # per kelvin, as shares of the cost of one step
STRICT = 30.0  # a correction's penalty, over that of the merit function
MOVE_COST = 0.6  # of a correction's move, over the penalty with which the steps ended
UNREST_COST = 5e-5  # of a change between steps, so that set points that do not matter stay calm
ROUGH_COST = 5e-4, 2e-3, 1e-2  # of a move that changes between steps: the least after a poor step, the first, the most
LEAST_REDUCTION = 2e-5, 5e-4  # what a step must predict lies between these shares of the cost
COARSEST, FINEST = 1e-3, 1e-6  # the precision of a stage
TOLERATED_VIOLATION_K = 5e-3
MOST_FAULTS = 5  # a value under [heat] can be wrong for every consumer
NONE_EXIST = "No set points keep every limit. Near a first guess of them:"


class SetPointSearch:
    """Supply limits are first kept in every minute. If no set points are found for that, they are *widened*."""

    def __init__(
        self,
        coordinator: Coordinator,
        heat_model: HeatModelName,
        clock: Clock,
        gap: float,
        horizon_steps: int,
        tell: Callable[[str], None],
    ) -> None:
        self._coordinator, self._heat_model, self._clock = coordinator, heat_model, clock
        self._gap, self._horizon_steps, self._tell = gap, horizon_steps, tell
        self._numbers, self._steps, self._widened, self._bound = count(), 0, False, -inf
        self._scale, self._penalty, self._move_cost, self._precision = 1.0, 1.0, 0.0, COARSEST
        self._best: Iterate | None = None
        self._current: Iterate | None = None
        self._stopped = False

    def solve(self) -> Schedule:
        converged = False
        try:
            with self._clock.keeping_back(FOR_CORRECTIONS):
                for self._widened in (False, True):
                    converged = self._search()
                    if self._best:
                        break
        except OutOfTime:
            self._stopped = True
            with suppress(OutOfTime), self._clock.lifted(self._clock.interrupted):
                self._restore(CORRECTIONS_AT_CTRL_C if self._clock.interrupted else MOST_CORRECTIONS)
            if self._best is None:
                raise
        if self._best is None:
            raise self._why_not()
        return self._finish(self._best, self._bound, converged)

    def _search(self) -> bool:
        """Whether it has converged."""
        self._tell("lower bound")
        self._bound, self._precision = -inf, COARSEST
        bound_stage, relaxed = self._solve("bound")
        self._bound = relaxed.bound if relaxed else inf
        if relaxed is None and not self._widened:
            return False
        self._tell("first set points (the very first run compiles for half a minute)")
        self._scale = max(abs(self._bound), 1.0) if relaxed else 1e3
        self._set_penalty(STRICT)
        start = self._current = self._simulated("start")
        if start is None or relaxed is None:
            return False
        # Where the grid's cost dwarfs that of heat, the gap tells better what is at stake.
        whole = max(self._scale, abs(start.cost))
        self._scale = min(whole, 30 * max(start.cost - self._bound, 1e-4 * whole)) if _physical(start) else whole
        self._set_penalty(FIRST_PENALTY)
        others = (self._simulated("start", base=bound_stage.number, by_step=own) for own in (False, True))
        converged = self._descend(min([start, *filter(None, others)], key=lambda own: own.merit(self._penalty)))
        if self._restore() or self._best is None:
            return converged
        self._set_penalty(STRICT**2 * FIRST_PENALTY)  # once more, and this time close to the limits all the way
        return self._descend(self._best) & self._restore()

    def _set_penalty(self, share: float) -> None:
        self._penalty = min(share, HIGHEST_PENALTY) * self._scale / self._horizon_steps

    @property
    def _penalty_share(self) -> float:
        return self._penalty * self._horizon_steps / self._scale

    def _descend(self, current: Iterate) -> bool:
        """Take steps until they no longer pay. False if they run out first.

        After a poor step, moves are first made smoother, and only then shorter. Near the end, they may be rough.
        """
        radius, gains, rejected, self._current = FIRST_RADIUS, list[float](), inf, current
        rough, freed = ROUGH_COST[1], False
        for _ in range(MOST_STEPS):
            self._steps, self._move_cost = self._steps + 1, MOVE_COST * self._penalty
            self._tell(f"step {self._steps}, cost {current.cost:,.2f}")
            settings = {"penalty": self._penalty, "rough_cost": rough * self._scale / self._horizon_steps}
            stage, linear = self._solve("linear", base=current.stage.number, radius=radius, **settings)
            if linear is None:
                return True
            if self._penalty_is_too_low(current, radius, linear.score.breach):
                self._set_penalty(5 * self._penalty_share)
                gains, rejected = [], inf
                continue
            predicted, (low, high) = current.merit(self._penalty) - linear.objective, LEAST_REDUCTION
            least = min(max(low * self._scale, 0.01 * (current.cost - self._bound)), high * self._scale)
            if predicted <= least:
                if freed:
                    if predicted > low * self._scale:  # its derivatives are paid for, so it is worth a trial
                        trial = self._trial(stage, current, predicted)
                        self._current = min(current, trial, key=lambda own: own.merit(self._penalty))
                    return True
                rough, freed, rejected = 0.0, True, inf
                continue
            actual = 0.0
            if predicted < 0.95 * rejected:  # or else the tighter limits have not changed the step
                self._precision = min(max(0.02 * predicted / max(abs(current.cost), 1.0), FINEST), COARSEST)
                trial = self._trial(stage, current, predicted)
                gains.append(actual := max(current.merit(self._penalty) - trial.merit(self._penalty), 0))
                current, rejected = (trial, inf) if actual else (current, predicted)
            self._current = current
            if actual < 0.3 * predicted and rough < ROUGH_COST[2]:
                rough = max(4 * rough, ROUGH_COST[0])
                continue
            radius = next_radius(radius, actual / predicted, LARGEST_RADIUS)
            rough /= 4 if actual > 0.7 * predicted else 1
            if radius < SMALLEST_RADIUS or (actual and len(gains) >= 3 and sum(gains[-3:]) < 2 * least):
                return True
        return False

    def _penalty_is_too_low(self, current: Iterate, radius: float, left: float) -> bool:
        """It is if a step leaves most of a violation, although it has room to mend much more."""
        if left <= max(TOLERATED_VIOLATION_K, current.violation / 2) or self._penalty_share > HIGHEST_PENALTY / 2:
            return False
        highest = self._penalty * HIGHEST_PENALTY / self._penalty_share
        strict = self._solve("linear", base=current.stage.number, radius=radius, penalty=highest)[1]
        return strict is not None and current.violation - strict.score.breach > 2 * (current.violation - left) + 1e-3

    def _trial(self, proposal: Stage, current: Iterate, predicted: float) -> Iterate:
        """The proposal as it is or, if its violation takes much of the gain, corrected."""
        trial = self._simulated("trial", base=proposal.number) or current
        missed = predicted - (current.merit(self._penalty) - trial.merit(self._penalty))
        if min(missed, self._penalty * trial.violation) < 0.3 * predicted:
            return trial
        return min(trial, self._corrected(trial, proposal.radius / 2), key=lambda own: own.merit(self._penalty))

    def _corrected(self, point: Iterate, radius: float, kind: Kind = "restore") -> Iterate:
        stage, linear = self._solve(kind, base=point.stage.number, radius=radius, penalty=STRICT * self._penalty)
        return (self._simulated("trial", base=stage.number) if linear else None) or point

    def _restore(self, most: int = MOST_CORRECTIONS) -> bool:
        """Correct the current point until it is physical. False if that fails."""
        self._tell("keeping every limit")
        self._set_penalty(max(self._penalty_share, 10 * FIRST_PENALTY))
        self._precision, point, radius, stale, failures = FINEST, self._current, 0.2, False, 0
        for _ in range(most):
            if point is None or _physical(point) or failures > 3:
                break
            if stale:
                point = self._corrected(point, 0.0, "linear")  # it stays where it is, and takes new derivatives
            trial = self._corrected(point, radius)
            slow = trial.violation > 0.7 * point.violation
            failures = failures + 1 if trial.violation > 0.95 * point.violation else 0
            if trial.violation < point.violation:
                point, stale = trial, slow
            else:
                radius, stale = min(radius, 0.05 * point.violation) / 3, failures == 1
            self._current = point
            self._set_penalty(self._penalty_share * (3 if slow else 1))
        return point is not None and _physical(point)

    def _finish(self, best: Iterate, bound: float, converged: bool) -> Schedule:
        self._tell("settling")
        again = replace(best.stage, kind="again", base=best.stage.number)
        outcome = solve_again(self._coordinator, again, self._numbers, self._gap, TOLERATED_VIOLATION_K)
        proven = outcome.objective - bound <= 10 * self._gap * abs(outcome.objective)
        status = "feasible" if outcome.stopped or not converged else "optimal" if proven else "locally_optimal"
        plan = self._coordinator.finish(smooth=False)
        notes = again.notes + (NO_STEP.format("set points"),) * (self._stopped and best.stage.kind == "start")
        return Schedule(status, min(bound, outcome.objective), plan, self._steps, notes)

    def _why_not(self) -> InfeasibleError:
        """From a linear stage, in which the set points are free to show what they cannot mend."""
        proven = self._bound == inf
        if self._current:
            settings = {"base": self._current.stage.number, "penalty": self._penalty}
            linear = self._solve("linear", radius=1.0 if proven else 0.1, **settings)[1]
            if linear is None or linear.score.breach <= TOLERATED_VIOLATION_K:
                self._solve("trial", **settings)
        headline = "The search found no set points that keep every limit. The nearest it came:"
        faults = infeasible(self._coordinator, NONE_EXIST if proven else headline).faults
        more = [Fault(f"{len(faults) - MOST_FAULTS:,} more limits are in the way.")] * (len(faults) > MOST_FAULTS + 1)
        return InfeasibleError([*faults[:MOST_FAULTS], *more] if more else faults)

    def _solve(self, kind: Kind, **settings: Any) -> tuple[Stage, Outcome | None]:
        costs = {"linear": UNREST_COST * self._scale / self._horizon_steps, "restore": self._move_cost}
        settings |= {"move_cost": costs.get(kind, 0.0), "widened": self._widened, "self_regulating": True}
        stage = Stage(next(self._numbers), kind, self._heat_model, **settings)
        outcome = self._coordinator.solve(stage, max(self._gap, self._precision))
        if outcome and kind in ("start", "trial"):
            point = Iterate.of(stage, outcome)
            if _physical(point) and (self._best is None or point.cost < self._best.cost):
                self._best = point
            self._current = self._current or point
        if outcome and outcome.stopped:
            raise OutOfTime
        return stage, outcome

    def _simulated(self, kind: Kind, **settings: Any) -> Iterate | None:
        stage, outcome = self._solve(kind, penalty=self._penalty, **settings)
        return Iterate.of(stage, outcome) if outcome else None


def _physical(point: Iterate) -> bool:
    return point.violation <= TOLERATED_VIOLATION_K
