"""The one way to a schedule: search, replay, repair and verdict."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from gridheat.components.options import Commitment
from gridheat.components.renewable import Renewable
from gridheat.errors import Fault, InfeasibleError, StoppedError
from gridheat.loop.executors import each
from gridheat.loop.planning.coordinators import Means
from gridheat.loop.planning.decomposition import each_within_its_ranges, is_decomposed
from gridheat.loop.planning.scenarios import (
    each_with_shared_decisions,
    first_stage,
    joined,
)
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

FIRST_STAGE = 0.7  # its share of a time limit. The rest is left for the scenarios' own solves, which must all end.
NONE_SHARED = "No shared decisions suit every scenario. Let a market or shedding take up what differs, or share less."
DECOMPOSED = info(
    "decomposed", "The bid was made scenario by scenario, with the mean forecast's reserve. A better one may exist."
)
MOST_OUTAGES = 3
NOT_REHEATED = "No schedule brings the cold rooms back into their band, so they may warm up only as they would today."


@dataclass(frozen=True)
class Plan:
    """``result`` has the steps that are kept, with the verdict of their replay. ``schedule`` has the look-ahead too.

    With scenarios, ``schedule`` is that of their shared decisions, and None if those were given, or it was decomposed.
    """

    result: Result
    schedule: Schedule | None
    start: State


def plan(problem: Problem, state: State, means: Means | None = None) -> Plan:
    """The cheapest schedule from ``state``. Raises if there is none, or if it is too far off its replay."""
    began = time.perf_counter()
    problem = problem.starting_from(state)
    try:
        made = _plan_from_any_start(problem, state, means or Means())
    except InfeasibleError as error:
        named = {fault.element for fault in error.faults}
        outages = (outage for outage in _outages(problem.case) if outage.element not in named)
        raise InfeasibleError([*error.faults, *islice(outages, MOST_OUTAGES)]) from None
    made.result.summary |= {"seconds": time.perf_counter() - began, "solver": name_of(problem.options.solver)}
    return made


def _plan_from_any_start(problem: Problem, state: State, means: Means) -> Plan:
    """Without a state of the pipes the horizon is cyclic, if the network has a cycle."""
    clock = Clock(problem.options.time_limit)
    with suppress(NoCycle):
        return _plan_reheating(problem, state, means)
    made = _plan_reheating(problem.within(clock), with_steady_pipes(problem.case, state), means)
    add_notes(made.result, NO_CYCLE)
    return made


def _plan_reheating(problem: Problem, state: State, means: Means) -> Plan:
    """Rooms that start below their band are reheated, unless that leaves no schedule."""
    clock = Clock(problem.options.time_limit)
    way = _plan_scenarios if problem.scenarios else _plan_certain
    try:
        return way(problem, state, means)
    except InfeasibleError:
        cold = [c for c in problem.case[Consumer] if (c.initial_offset_k or 0) < -(c.comfort_band_k or 0) - 1e-6]
        if not (unheated := {consumer.name: {"reheat_mw": 0.0} for consumer in cold if consumer.reheat_mw is None}):
            raise
    made = way(problem.starting_from(State(elements={Consumer.table: unheated})).within(clock), state, means)
    add_notes(made.result, warning("rooms_outside_band", NOT_REHEATED))
    return made


def _outages(case: Case) -> Iterator[Fault]:
    """An outage is no limit that could give way, so no explanation names it. Yet it is often the cause."""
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
        except InfeasibleError:
            if problem.options.flow == "variable":
                raise
    try:
        shared = first_stage(problem).within(clock, FIRST_STAGE)
        schedule = None if problem.has_shared_decisions else search(shared, state, means)[0]
    except InfeasibleError as error:
        with suppress(StoppedError, NoCycle):
            _refuse_infeasible_scenarios(problem, state, clock)
        raise InfeasibleError([Fault(NONE_SHARED), *error.faults]) from None
    means.tell("each scenario by itself")
    results = each(means.executor, result_of, [(one, state) for one in each_with_shared_decisions(problem, schedule)])
    return Plan(joined(problem, schedule, results), schedule, state)


def _plan_decomposed(problem: Problem, state: State, means: Means) -> Plan:
    problems = each_within_its_ranges(problem, state, means)
    means.tell("each scenario by itself")
    result = joined(problem, None, each(means.executor, result_of, [(one, state) for one in problems]))
    result.summary["status"] = "feasible"
    add_notes(result, DECOMPOSED)
    return Plan(result, None, state)


def _refuse_infeasible_scenarios(problem: Problem, state: State, clock: Clock) -> None:
    """Sharing is not at fault if a scenario has no schedule even by itself."""
    roughly = replace(problem.options, method="central", gap=0.1)
    for scenario in problem.scenarios:
        try:
            schedule = search(replace(problem.alone(scenario), options=roughly).within(clock), state, Means())[0]
        except InfeasibleError as error:
            headline = Fault(f'Scenario "{scenario.name}" has no schedule, even by itself:')
            raise InfeasibleError([headline, *error.faults]) from None
        raise_if_interrupted(schedule.notes)


def result_of(problem: Problem, state: State) -> Result:
    """One of a job's many plans, which may be made in a worker."""
    result = plan(problem, state).result
    raise_if_interrupted(result.notes)
    return result
