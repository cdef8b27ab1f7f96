"""The search for the set points of a network whose substations regulate their own flow.

It starts from the best of today's set points, a scan of constant supplies, and the plan before. Choosing which units
run takes far longer than a step. So it first descends with that choice relaxed, then makes it, and holds it.
Tanks away from the plants join in last.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf

from gridheat.errors import Fault, InfeasibleError
from gridheat.notes import warning
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.coordinator import Schedule, infeasible
from gridheat.solvers.highs import SolverFailure
from gridheat.solvers.search import settings as tuning
from gridheat.solvers.search.constant_supply import Scan, best_scan, merit
from gridheat.solvers.search.set_point_descent import SetPointDescent
from gridheat.solvers.search.settings import SET_POINTS, STRICT
from gridheat.solvers.search.trust_region import NO_STEP, NOT_IMPROVED, Iterate
from gridheat.solvers.stages import Bound, Linear, PlanBefore, Request, SelfRegulating, Start, Trial

MOST_FAULTS = 5  # a value under [heat] can be wrong for every consumer
NONE_FOUND = "The search found no set points that keep every limit. The nearest it came:"
NONE_EXIST = "No set points keep every limit. Near a first guess of them:"
STOPPED = "The search was stopped before it had found anything better"
UNMOVED = "The search found nothing better"
FAILED = "The search's own plan failed its checks"


class SetPointSearch(SetPointDescent):
    _today: Iterate | None = None
    _scan: Scan | None = None
    _relaxation: int | None = None  # the number of that stage, if it is feasible

    def schedules(self, held_for: float | None = None) -> Iterator[Schedule]:
        """The best schedule. For as long as the caller finds that their replays fail, others follow.

        Supply limits are kept in every minute or, if no set points are found for that, in each step's mean.

        Args:
            held_for: With this cost at stake, the first guess comes first as it is, if it keeps every limit.
        """
        if held_for is not None:
            yield from self._held(held_for)
            self._best = self._current = None
        for means_only in (False, True):
            self._mode = SelfRegulating(means_only, idle_tanks=self._context.has_remote_tanks)
            self._relaxation = None
            converged = self._in_time(self._search)
            if self._context.has_remote_tanks and self._relaxation is not None and not self._stopped:
                self._mode = SelfRegulating(means_only)
                converged = self._in_time(partial(self._use_tanks, converged))
            if self._best or self._stopped:
                break
        if (first := self._best) is None:
            raise self._failure or (OutOfTime() if self._stopped else self._why_not())
        assert isinstance(first.stage.mode, SelfRegulating)
        with suppress(SolverFailure):
            yield self._schedule(first, converged, provisional=True)
            yield from self._repairs(first, first.stage.mode, converged)
        for start in sorted(self._plain_starts(), key=lambda point: point.cost):
            with suppress(SolverFailure, OutOfTime):
                if (whole := self._committed(start.stage.request)) and self._keeps_limits(whole):
                    yield self._schedule(whole, False, provisional=True, why=FAILED)
        yield self._schedule(first, converged, provisional=False)

    def _held(self, scale: float) -> Iterator[Schedule]:
        self._mode = SelfRegulating()
        self._scale = scale
        self._integers = "relaxed"
        penalty = self._of_one_step(STRICT)
        if (relaxed := self._exact(Start(), penalty)) is None or not self._keeps_limits(relaxed):
            return
        self._context.tell("choosing the units")
        with suppress(OutOfTime):
            if relaxed.fractional:
                self._committed(Trial(relaxed.stage.number))
        if self._best:
            yield self._finish(replace(self._best.stage, integers=self._best.stage.number), False, provisional=True)

    def _repairs(self, failed: Iterate, mode: SelfRegulating, converged: bool) -> Iterator[Schedule]:
        if self._stopped:
            return
        for _ in range(tuning.MOST_REPAIRS):
            self._mode = mode = replace(mode, failed_replays=(*mode.failed_replays, failed.stage.number))
            self._best = self._current = None
            repaired = self._in_time(partial(self._repair, failed))
            if self._best is None:
                return
            failed = self._best
            yield self._schedule(failed, converged and repaired, provisional=True)

    def _repair(self, failed: Iterate) -> bool:
        self._context.tell("repairing after the replay")
        self._penalty_share = SET_POINTS.first_penalty
        self._integers = failed.stage.number
        start = self._exact(Trial(failed.stage.number), self._penalty)
        return start is not None and self._commit(self._descend(start))

    def _schedule(self, best: Iterate, converged: bool, *, provisional: bool, why: str = "") -> Schedule:
        """If the schedule is only a start, and no optimum, a note says which start and why."""
        request = best.stage.request
        has_moved = isinstance(request, Trial) or not self._rejections
        stage = replace(best.stage, integers=best.stage.number)
        schedule = self._finish(stage, converged and has_moved, provisional=provisional)
        if schedule.status != "feasible" or not isinstance(request, Start):
            return schedule
        plain = "a constant supply" if request.level is not None else "today's supply_c, or a first guess without one"
        why = why or (STOPPED if self._stopped else UNMOVED)
        code = NO_STEP if why == STOPPED else NOT_IMPROVED
        return replace(schedule, notes=[warning(code, f"{why}, so the plan is {plain}.")])

    def _in_time(self, search: Callable[[], bool]) -> bool:
        """Whether ``search`` has converged. If the time ends first, its last point is still corrected."""
        clock = self._context.clock
        try:
            with clock.keeping_back(tuning.TIME_FOR_CORRECTIONS):
                return search()
        except OutOfTime:
            self._stopped = True
        except SolverFailure as failure:
            self._failure = failure
        with suppress(OutOfTime, SolverFailure), clock.lifted(clock.interrupted):
            self._match_starts(inf)
            if self._current and self._current.fractional:
                self._current = self._committed(self._current.stage.request)
            self._restore(tuning.CORRECTIONS_AT_CTRL_C if clock.interrupted else tuning.MOST_CORRECTIONS)
        return False

    def _search(self) -> bool:
        self._context.tell("lower bound")
        self._bound = -inf
        self._integers = "relaxed"
        self._precision = SET_POINTS.precisions[1]
        relaxation, relaxed = self._solve(Bound())
        self._bound = relaxed.bound if relaxed else inf
        if relaxed is None and not relaxation.means_only:
            return False
        self._context.tell("first set points (the very first run compiles for half a minute)")
        self._scale = max(abs(self._bound), 1.0) if relaxed else 1e3
        self._penalty_share = STRICT
        today = self._today = self._current = self._exact(Start(), self._penalty)
        if today is None or relaxed is None:
            return False
        self._scale = max(self._scale, abs(today.cost))
        self._relaxation = relaxation.number
        if self._keeps_limits(today):  # where the grid's cost dwarfs that of heat, the gap tells what is at stake
            self._scale = min(self._scale, 30 * max(today.cost - self._bound, 1e-4 * self._scale))
        self._penalty_share = SET_POINTS.first_penalty
        if self._context.clock.is_limited:
            self._match_starts(inf)
        converged = self._descend(self._best_start(today, relaxation.number))
        assert self._current is not None
        relaxed_cost = self._current.cost
        converged = self._commit(converged)
        self._match_starts(relaxed_cost)
        if relaxed.fractional:
            self._tighten_bound(relaxed_cost)
        return converged

    def _use_tanks(self, converged: bool) -> bool:
        """Go on from the search with idle tanks, and then from the relaxation's use of them if that promises more.

        Water that stands cold in a tank's pipe can make every step fail that uses it. So the rest is settled first.
        """
        assert self._current is not None and self._relaxation is not None
        self._context.tell("using the tanks")
        starts: list[Request] = [Trial((self._best or self._current).stage.number)]
        if self._context.has_plan_before:
            starts.append(PlanBefore())
        for request in [*starts, Start(self._relaxation, by_step=True)]:
            self._penalty_share = SET_POINTS.first_penalty
            self._integers = "relaxed"
            before = self._best
            start = self._exact(request, self._penalty)
            if start and (request is starts[0] or not self._is_as_good_as(self._promise(start))):
                has_converged = self._commit(self._descend(start))
                converged = converged if self._best is before else has_converged
        return converged

    def _best_start(self, today: Iterate, relaxation: int) -> Iterate:
        """The shares of the flow are today's, or follow the merit order."""
        strict = STRICT * self._penalty
        by_merit_order = (self._exact(Start(relaxation, by_step), strict) for by_step in (False, True))
        starts = [today, *filter(None, by_merit_order)]
        self._scan = best_scan(starts, partial(self._exact, penalty=strict), strict, self._scale)
        before = self._exact(PlanBefore(), strict) if self._context.has_plan_before else None
        start = min(filter(None, [*starts, self._scan.best, before]), key=partial(merit, strict))
        if not self._context.coordinator.has_curves or start is before:
            return start
        # A heat pump draws the same above its max_supply_c, so steps from there cannot see what a cool supply saves.
        cool = self._scan.at(tuning.COOL_LEVEL)
        is_cooler = cool and (getattr(start.stage.request, "level", None) or 1.0) > tuning.COOL_LEVEL
        return min(start, cool, key=self._promise) if cool and is_cooler and self._scan.varies else start

    def _promise(self, start: Iterate) -> float:
        """The objective that a first step from ``start`` predicts."""
        linear = self._solve(Linear(start.stage.number, SET_POINTS.first_radius), STRICT * self._penalty)[1]
        return linear.objective if linear else inf

    def _commit(self, converged: bool) -> bool:
        """From the end of a descent to the limits, with whole integers.

        They are chosen anew for as long as the outcome is not what the step that chose them predicted.
        """
        assert self._current is not None
        penalty_share = self._penalty_share
        if not self._current.fractional:
            self._integers = self._current.stage.number
            converged = self._to_limits(converged)
            if self._best or not self._context.coordinator.has_integers:
                return converged
        for _ in range(tuning.MOST_COMMITMENTS):
            self._context.tell("choosing the units")
            self._penalty_share = penalty_share
            self._integers = "chosen"
            step = self._step_from(self._current, tuning.COMMITMENT_RADIUS)
            proposal, linear = self._solve(replace(step, rough_cost=0.0, free_shares=True), STRICT * self._penalty)
            if linear is None or self._is_as_good_as(linear.objective):
                break
            self._integers = proposal.number
            if (trial := self._exact(Trial(proposal.number), self._penalty)) is None:
                break
            before = self._best
            converged = self._to_limits(self._descend(trial))
            if self._is_as_good_as(linear.objective) or (before and self._gained_little_on(before)):
                break
            self._current = self._best or self._current
        return converged

    def _is_as_good_as(self, cost: float) -> bool:
        """Whether the best point is at most a little dearer than ``cost``."""
        return self._best is not None and self._best.cost - cost <= tuning.COMMITMENT_SHARE * self._scale

    def _gained_little_on(self, earlier: Iterate) -> bool:
        return self._best is not None and earlier.cost - self._best.cost <= tuning.COMMITMENT_SHARE * self._scale

    def _plain_starts(self) -> list[Iterate]:
        """Today's set points and the best constant supply, where they keep the limits."""
        constant = self._scan.best if self._scan else None
        return [point for point in (self._today, constant) if point and self._keeps_limits(point)]

    def _match_starts(self, relaxed_cost: float) -> None:
        """Make sure that the best point is no dearer than the plain starts, by choosing integers for them.

        A start's cost with relaxed integers is a lower bound on that with whole ones.
        """
        constant = self._scan.best if self._scan and not self._stopped else None
        has_gained = constant and self._best and constant.cost - relaxed_cost >= tuning.LITTLE_GAIN * self._scale
        if self._scan and constant and not has_gained:
            self._integers = "relaxed"
            self._scan.refine(2 * tuning.SCAN_HALVINGS)
        for start in sorted(self._plain_starts(), key=lambda point: point.cost):
            is_outdone = start is not self._today and relaxed_cost < start.cost - tuning.COMMITMENT_SHARE * self._scale
            if start.fractional and (self._best is None or (start.cost < self._best.cost and not is_outdone)):
                integers = self._integers
                self._committed(start.stage.request)
                self._integers = integers

    def _committed(self, request: Request) -> Iterate | None:
        """The point with integers that are chosen for it, and held from then on."""
        self._integers = "chosen"
        if point := self._exact(request, self._of_one_step(STRICT)):
            self._integers = point.stage.number
        return point

    def _tighten_bound(self, relaxed_cost: float) -> None:
        """Solve the relaxation again with whole integers, if those make most of the gap."""
        best = self._best
        if best and self._context.reports_bound and best.cost - relaxed_cost > relaxed_cost - self._bound:
            self._context.tell("lower bound")
            self._integers = "chosen"
            if relaxed := self._solve(Bound())[1]:
                self._bound = max(self._bound, relaxed.bound)

    def _why_not(self) -> InfeasibleError:
        """Why there is no schedule. In a linear stage the set points can move, so it shows what they cannot mend."""
        proven = self._bound == inf
        if self._current:
            self._integers = "chosen"
            base = self._current.stage.number
            linear = self._solve(Linear(base, 1.0 if proven else 0.1), self._penalty)[1]
            if linear is None or linear.score.breach <= SET_POINTS.tolerated_violation_k:
                self._solve(Trial(base), self._penalty)
        faults = infeasible(self._context.coordinator, NONE_EXIST if proven else NONE_FOUND).faults
        if len(faults) > MOST_FAULTS + 1:
            faults = (*faults[:MOST_FAULTS], Fault(f"{len(faults) - MOST_FAULTS:,} more limits are in the way."))
        return InfeasibleError(faults)
