"""The one way to a schedule: search, replay, repair and verdict."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from gridheat.components.options import Commitment
from gridheat.components.renewable import Renewable
from gridheat.errors import Fault, InfeasibleError, StoppedError
from gridheat.loop.executors import starmap
from gridheat.loop.planning.coordinators import Means
from gridheat.loop.planning.decomposition import MeanIsInfeasible, each_within_its_ranges, is_decomposed
from gridheat.loop.planning.scenarios import each_with_shared_decisions, first_stage, joined
from gridheat.loop.planning.search import raise_if_interrupted, search, with_checked_bound
from gridheat.loop.planning.steady_start import NO_CYCLE, NoCycle, with_steady_pipes
from gridheat.loop.problem import Problem
from gridheat.notes import info, warning
from gridheat.results.assembly import assemble, shortened
from gridheat.results.checks import Checked
from gridheat.results.plant_state import State
from gridheat.results.result import Result, add_notes
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station
from gridheat.solvers.clock import Clock
from gridheat.solvers.coordinator import Schedule
from gridheat.solvers.pyomo_solvers import name_of

FIRST_STAGE_SHARE = 0.7  # share of a time limit; the rest is left for the scenarios' own solves, which must all end
NONE_SHARED = "No shared decisions suit every scenario. Let a market or shedding take up what differs, or share less."
DECOMPOSED = info(
    "decomposed", "The bid was made scenario by scenario, with the mean forecast's reserve. A better one may exist."
)
MOST_OUTAGES = 3  # that an error names
NOT_REHEATED = "No schedule brings the cold rooms back into their band, so they may warm up only as they would today."


@dataclass(frozen=True)
class Plan:
    """``result`` has the steps that are kept, with the verdict of their replay. ``schedule`` has the look-ahead too.

    With scenarios, ``schedule`` is that of their shared decisions. It is None if those were given, or for a
    decomposed bid.
    """

    result: Result
    schedule: Schedule | None
    start: State


def plan(problem: Problem, state: State, means: Means | None = None) -> Plan:
    """The cheapest schedule from ``state``. Raises if there is none, or if it is too far off its replay."""
    began = time.perf_counter()
    problem = problem.starting_from(state)
    try:
        new_plan = _plan_from_any_start(problem, state, means or Means())
    except InfeasibleError as error:
        named = {fault.element for fault in error.faults}
        outages = (outage for outage in _outages(problem.case) if outage.element not in named)
        raise InfeasibleError([*error.faults, *islice(outages, MOST_OUTAGES)]) from None
    new_plan.result.summary |= {"seconds": time.perf_counter() - began, "solver": name_of(problem.options.solver)}
    return new_plan


def _plan_from_any_start(problem: Problem, state: State, means: Means) -> Plan:
    """Without a state of the pipes the horizon is cyclic, if the network has a cycle."""
    clock = Clock(problem.options.time_limit)
    with suppress(NoCycle):
        return _plan_reheating(problem, state, means)
    new_plan = _plan_reheating(problem.within(clock), with_steady_pipes(problem.case, state), means)
    add_notes(new_plan.result, NO_CYCLE)
    return new_plan


def _plan_reheating(problem: Problem, state: State, means: Means) -> Plan:
    """Rooms that start below their band are reheated, unless that leaves no schedule."""
    clock = Clock(problem.options.time_limit)
    planner = _plan_scenarios if problem.scenarios else _plan_certain
    try:
        return planner(problem, state, means)
    except InfeasibleError:
        no_reheating = {consumer.name: {"reheat_mw": 0.0} for consumer in _cold_buildings(problem.case)}
        if not no_reheating:
            raise
    problem = problem.starting_from(State(elements={Consumer.table: no_reheating}))
    new_plan = planner(problem.within(clock), state, means)
    add_notes(new_plan.result, warning("rooms_outside_band", NOT_REHEATED))
    return new_plan


def _cold_buildings(case: Case) -> Iterator[Consumer]:
    """The consumers whose rooms start below their band, and for which the study sets no ``reheat_mw``."""
    for consumer in case[Consumer]:
        is_cold = (consumer.initial_offset_k or 0) < -(consumer.comfort_band_k or 0) - 1e-6
        if is_cold and consumer.reheat_mw is None:
            yield consumer


def _outages(case: Case) -> Iterator[Fault]:
    """The units that cannot run in some steps.

    That is often why there is no schedule. But the explanation names only limits that could give way, and so no outage.
    """
    horizon = case.horizon
    for unit in (unit for unit in case.every(Commitment) if not isinstance(unit, Renewable)):
        out = np.flatnonzero(horizon.series([getattr(unit, "profile", None) or 1.0]) == 0)
        hours_off = unit.initial_state_h + np.arange(horizon.steps) * horizon.step_h
        waiting = np.flatnonzero(hours_off < vars(unit)["min_down_h"])
        if len(out):
            yield case.fault(unit, f"it has an outage {horizon.describe(out)}, as its profile is 0.")
        elif len(waiting) and not unit.initial_on:
            yield case.fault(unit, f"it has stopped, and min_down_h keeps it off {horizon.describe(waiting)}.")


def _plan_certain(problem: Problem, state: State, means: Means) -> Plan:
    schedule, replays = search(problem, state, means)
    costs = schedule.dispatch.readout().costs.values()
    schedule = with_checked_bound(schedule, sum(costs), costs)
    means.tell("replaying")
    return Plan(verdict(problem, state, schedule, replays), schedule, state)


def verdict(problem: Problem, state: State, schedule: Schedule, replays: Sequence[Checked] | None = None) -> Result:
    """The result of the kept steps. They are replayed, unless the ``replays`` are at hand."""
    options = problem.options
    has_heat = problem.case[Station] or problem.case.ports()
    case, kept = shortened(problem.case, schedule, problem.kept_steps)
    return assemble(problem.study, case, kept, state.pipes, replays, options.flow if has_heat else None, options.method)


def _plan_scenarios(problem: Problem, state: State, means: Means) -> Plan:
    """Once the shared decisions are found, or where they are given, each scenario is planned by itself with them."""
    schedule = None
    clock = Clock(problem.options.time_limit)
    if is_decomposed(problem):
        try:
            return _plan_decomposed(problem, state, means)
        except InfeasibleError as error:
            if problem.options.flow == "variable" or isinstance(error, MeanIsInfeasible):
                raise
    try:
        shared = first_stage(problem).within(clock, FIRST_STAGE_SHARE)
        schedule = None if problem.has_shared_decisions else search(shared, state, means)[0]
    except InfeasibleError as error:
        with suppress(StoppedError, NoCycle):
            _refuse_infeasible_scenarios(problem, state, clock)
        raise InfeasibleError([Fault(NONE_SHARED), *error.faults]) from None
    means.tell("each scenario by itself")
    results = results_of(each_with_shared_decisions(problem, schedule), state, means.executor)
    return Plan(joined(problem, schedule, results), schedule, state)


def _plan_decomposed(problem: Problem, state: State, means: Means) -> Plan:
    problems = each_within_its_ranges(problem, state, means)
    means.tell("each scenario by itself")
    result = joined(problem, None, results_of(problems, state, means.executor))
    result.summary["status"] = "feasible"
    add_notes(result, DECOMPOSED)
    return Plan(result, None, state)


def _refuse_infeasible_scenarios(problem: Problem, state: State, clock: Clock) -> None:
    """Sharing is not at fault if a scenario has no schedule even by itself."""
    rough_options = replace(problem.options, method="central", gap=0.1)
    for scenario in problem.scenarios:
        try:
            schedule = search(replace(problem.alone(scenario), options=rough_options).within(clock), state, Means())[0]
        except InfeasibleError as error:
            headline = Fault(f'Scenario "{scenario.name}" has no schedule, even by itself:')
            raise InfeasibleError([headline, *error.faults]) from None
        raise_if_interrupted(schedule.notes)


def results_of(problems: Iterable[Problem], state: State, executor: Executor | None) -> list[Result]:
    """Plan the problems side by side, all from the same state."""
    return starmap(executor, result_of, [(problem, state) for problem in problems])


def result_of(problem: Problem, state: State) -> Result:
    """One of a job's many plans, which may be made in a worker."""
    result = plan(problem, state).result
    raise_if_interrupted(result.notes)
    return result
