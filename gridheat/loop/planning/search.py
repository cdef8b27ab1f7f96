"""The search that suits a problem, with the repair of a schedule that fails its replay."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from math import inf
from typing import Any

from gridheat.loop.planning.coordinators import Means, coordinator_of, forecasts
from gridheat.loop.planning.steady_start import NoCycle
from gridheat.loop.problem import Problem
from gridheat.notes import Note, warning
from gridheat.results.assembly import replay_all, shortened
from gridheat.results.checks import Checked
from gridheat.results.plant_state import State
from gridheat.solvers.clock import Clock
from gridheat.solvers.coordinator import Schedule, solve_convex
from gridheat.solvers.search.flows import FlowSearch
from gridheat.solvers.search.set_points import SetPointSearch
from gridheat.solvers.search.trust_region import NOT_IMPROVED, Context
from gridheat.solvers.stages import Cones, Given, Stage, Start, VariableFlow

INTERRUPTED = warning("interrupted", "Ctrl-C ended the search. This is the best schedule that it had found.")
BOUND_ROUNDING = 1e-5  # of the costs: the solvers' tolerances, and the violations that a search tolerates


def search(problem: Problem, state: State, means: Means) -> tuple[Schedule, list[Checked] | None]:
    """The best schedule and, if they were needed to choose it, its replays.

    After Ctrl-C it is the best so far, with the note ``INTERRUPTED``. A run over HTTP just stops.
    """
    options = problem.options
    remote = means.operators
    clock = Clock(options.time_limit, replays=2 if remote else 1)  # a service's writing takes as long as a replay
    modelled = forecasts(problem, state, is_whole=remote is None)
    with ExitStack() as stack:
        coordinator = coordinator_of(problem, modelled, means, clock, stack)
        if remote is None:
            stack.enter_context(clock.ending_at_ctrl_c())
        context = Context(coordinator, options.heat_model, options.gap, problem.case.horizon.steps, clock, means.tell)
        context = replace(
            context,
            has_plan_before=bool(problem.plan_before),
            reports_bound=problem.reports_bound and problem.kept_steps is None,
            has_remote_tanks=remote.has_remote_tanks if remote else bool(problem.case.remote_tanks),
        )
        for schedule in _schedules(context, problem, has_heat=bool(remote or modelled[0].networks)):
            replays = None
            if schedule.stage.is_provisional:
                means.tell("replaying")
                replays = replay_all(*shortened(problem.case, schedule, problem.kept_steps), state.pipes)
            failed = [errors for _, errors in replays or () if errors.needs_repair]
            if any(not errors.settled for errors in failed) and not clock.interrupted:
                raise NoCycle
            if not schedule.dispatch.needs_repair and not failed:
                break
    if problem.case.has_ac_grid():  # each stage's optimum is a local one, so nothing is proven
        status = "locally_optimal" if schedule.status == "optimal" else schedule.status
        schedule = replace(schedule, status=status, lower_bound=-inf)
    if clock.interrupted:
        schedule = replace(schedule, notes=[*schedule.notes, INTERRUPTED])
    return schedule, replays


def _schedules(context: Context, problem: Problem, has_heat: bool) -> Iterable[Schedule]:
    """The schedules to try. Each after the first is a repair, and is searched for only when it is asked for."""
    options = problem.options
    flow = options.flow if has_heat else "constant"
    if options.free_split:
        return [FlowSearch(context).schedule(only=flow)]
    if flow == "constant" or flow == "follow-load":
        return [solve_convex(context.coordinator, Stage(0, Given(flows=flow), options.heat_model), options.gap)]
    if flow == "self-regulating":
        return SetPointSearch(context).schedules(problem.held_for)
    if problem.held_for is not None:
        stage = Stage(0, Start(), options.heat_model, VariableFlow(True))
        held = solve_convex(context.coordinator, stage, options.gap)
        return [replace(held, status="feasible", lower_bound=-inf, stage=replace(held.stage, mode=VariableFlow()))]
    if options.heat_model == "node":
        return [solve_convex(context.coordinator, Stage(0, Cones(), "node", VariableFlow()), options.gap)]
    return [FlowSearch(context).schedule()]


def was_interrupted(notes: Iterable[Note]) -> bool:
    return any(note.code == INTERRUPTED.code for note in notes)


def was_stopped(summary: Mapping[str, Any]) -> bool:
    """Whether a search ended early. One that found nothing better than its start has run its course."""
    return summary["status"] == "feasible" and all(note.code != NOT_IMPROVED for note in summary["notes"])


def raise_if_interrupted(notes: Iterable[Note]) -> None:
    """A job of many plans stops at Ctrl-C, and does not go on from the best schedule of one."""
    if was_interrupted(notes):
        raise KeyboardInterrupt


def with_checked_bound(schedule: Schedule, cost: float, parts: Iterable[float]) -> Schedule:
    """The schedule with its bound cut to the cost, or with a warning and no bound if that lies clearly above.

    The tolerance goes by the sizes of the ``parts`` of the cost, which may cancel in their sum.
    """
    if schedule.lower_bound <= cost + BOUND_ROUNDING * max(sum(map(abs, parts)), 1.0):
        return replace(schedule, lower_bound=min(schedule.lower_bound, cost))
    text = (
        f"The lower bound of {schedule.lower_bound:,.2f} lies above the cost of {cost:,.2f}. That is a fault of "
        "gridheat: please report it. The schedule is not proven to be the cheapest."
    )
    status = "relaxed" if schedule.status == "relaxed" else "feasible"
    return replace(schedule, status=status, lower_bound=-inf, notes=[*schedule.notes, warning("wrong_bound", text)])
