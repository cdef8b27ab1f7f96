"""The search for the set points of a network whose substations regulate their own flow.

Each step is judged by simulation. The units must then make just the simulated heat, which a linear step misses by its
own error. So that error is first only charged for, at a little more than heat is worth, and a second-order
correction takes most of it away. In the end such corrections restore feasibility.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf

from gridheat.errors import Fault, InfeasibleError
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.coordinator import Schedule, infeasible
from gridheat.solvers.search import settings as tuning
from gridheat.solvers.search.settings import SET_POINTS, STRICT
from gridheat.solvers.search.trust_region import Iterate, TrustRegionSearch
from gridheat.solvers.stages import Bound, Linear, Restore, SelfRegulating, Stage, Start, Trial

MOST_FAULTS = 5  # a value under [heat] can be wrong for every consumer
NONE_FOUND = "The search found no set points that keep every limit. The nearest it came:"
NONE_EXIST = "No set points keep every limit. Near a first guess of them:"


class SetPointSearch(TrustRegionSearch):
    settings = SET_POINTS
    _rough_cost = 0.0
    _moves_are_free = False  # near the end of a descent, rough moves cost nothing
    _move_cost = 0.0

    def schedules(self) -> Iterator[Schedule]:
        """The best schedule. For as long as the caller finds that their replays fail, repaired ones follow.

        Supply limits are kept in every minute or, if no set points are found for that, in each step's mean.
        """
        for means_only in (False, True):
            self._mode = mode = SelfRegulating(means_only)
            converged = self._in_time(self._search)
            if self._best or self._stopped:
                break
        if (first := self._best) is None:
            raise OutOfTime if self._stopped else self._why_not()
        yield self._finish(first.stage, converged, provisional=not self._stopped)
        failed = first
        for _ in range(tuning.MOST_REPAIRS):
            self._mode = mode = replace(mode, failed_replays=(*mode.failed_replays, failed.stage.number))
            self._best = self._current = None
            repaired = self._in_time(partial(self._repair, failed))
            if self._best is None:
                break
            failed = self._best
            yield self._finish(failed.stage, converged and repaired, provisional=True)
        yield self._finish(first.stage, converged)

    def _in_time(self, search: Callable[[], bool]) -> bool:
        """Whether ``search`` has converged. If the time ends first, its last point is still corrected."""
        clock = self._context.clock
        try:
            with clock.keeping_back(tuning.TIME_FOR_CORRECTIONS):
                return search()
        except OutOfTime:
            self._stopped = True
            with suppress(OutOfTime), clock.lifted(clock.interrupted):
                self._restore(tuning.CORRECTIONS_AT_CTRL_C if clock.interrupted else tuning.MOST_CORRECTIONS)
            return False

    def _search(self) -> bool:
        self._context.tell("lower bound")
        self._bound = -inf
        self._precision = SET_POINTS.precisions[1]
        relaxation, relaxed = self._solve(Bound())
        self._bound = relaxed.bound if relaxed else inf
        if relaxed is None and not relaxation.means_only:
            return False
        self._context.tell("first set points (the very first run compiles for half a minute)")
        self._scale = max(abs(self._bound), 1.0) if relaxed else 1e3
        self._penalty_share = STRICT
        start = self._current = self._exact(Start(), self._penalty)
        if start is None or relaxed is None:
            return False
        self._scale = max(self._scale, abs(start.cost))
        if self._keeps_limits(start):  # where the grid's cost dwarfs that of heat, the gap tells what is at stake
            self._scale = min(self._scale, 30 * max(start.cost - self._bound, 1e-4 * self._scale))
        self._penalty_share = SET_POINTS.first_penalty
        others = (self._exact(Start(relaxation.number, by_step), self._penalty) for by_step in (False, True))
        return self._descend_to_limits(min([start, *filter(None, others)], key=self._merit))

    def _repair(self, failed: Iterate) -> bool:
        self._context.tell("repairing after the replay")
        self._penalty_share = SET_POINTS.first_penalty
        start = self._exact(Trial(failed.stage.number), self._penalty)
        return start is not None and self._descend_to_limits(start)

    def _descend_to_limits(self, start: Iterate) -> bool:
        converged = self._descend(start)
        if self._restore() or self._best is None:
            return converged
        self._penalty_share = STRICT**2 * SET_POINTS.first_penalty  # once more, and close to the limits all the way
        return self._descend(self._best) & self._restore()

    @property
    def _penalty(self) -> float:
        return self._of_one_step(self._penalty_share)

    def _of_one_step(self, share: float) -> float:
        return share * self._scale / self._context.time_steps

    def _descend(self, current: Iterate) -> bool:
        self._rough_cost, self._moves_are_free = tuning.FIRST_ROUGH_COST, False
        return super()._descend(current)

    def _step_from(self, current: Iterate, radius: float) -> Linear:
        self._move_cost = tuning.MOVE_COST * self._penalty
        return Linear(current.stage.number, radius, *map(self._of_one_step, (tuning.UNREST_COST, self._rough_cost)))

    def _ends_with(self, proposal: Stage, current: Iterate, predicted: float) -> bool:
        if not self._moves_are_free:
            self._rough_cost, self._moves_are_free = 0.0, True
            return False
        if predicted > SET_POINTS.least_reductions[0] * self._scale:  # its derivatives are paid for, so it is tried
            self._current = min(current, self._trial(proposal, current, predicted), key=self._merit)
        return True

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

    def _why_not(self) -> InfeasibleError:
        """From a linear stage, in which the set points are free to show what they cannot mend."""
        proven = self._bound == inf
        if self._current:
            base = self._current.stage.number
            linear = self._solve(Linear(base, 1.0 if proven else 0.1), self._penalty)[1]
            if linear is None or linear.score.breach <= SET_POINTS.tolerated_violation_k:
                self._solve(Trial(base), self._penalty)
        faults = infeasible(self._context.coordinator, NONE_EXIST if proven else NONE_FOUND).faults
        if len(faults) > MOST_FAULTS + 1:
            faults = (*faults[:MOST_FAULTS], Fault(f"{len(faults) - MOST_FAULTS:,} more limits are in the way."))
        return InfeasibleError(faults)
