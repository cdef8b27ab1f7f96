"""A plan for several scenarios. Once the shared decisions are found, each scenario is solved by itself with them."""

from __future__ import annotations

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from gridheat.errors import InfeasibleError, InputError
from gridheat.graphs.scenarios import Scenario, scenarios_of, uncertainty_of, with_profiles
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.progress import progress_line
from gridheat.results.expectation import expected
from gridheat.results.result import Result, rounds_table
from gridheat.results.state import PipeState
from gridheat.runs.decisions import deciding, shared_in
from gridheat.runs.executors import each, opened
from gridheat.runs.first_stage import first_stage
from gridheat.runs.solving import INTERRUPTED, Options, raise_if_interrupted, solve_here
from gridheat.schema.case import Case
from gridheat.schema.horizon import make_horizon
from gridheat.schema.uncertainty import Uncertainty
from gridheat.solvers.clock import Clock
from gridheat.solvers.stages import Schedule
from gridheat.solvers.two_stage import MOST_RISK_WEIGHT, cvar
from gridheat.topology.district import districts
from gridheat.topology.substations import SetPoints, completed, fixed_flows

FIRST_STAGE = 0.7  # its share of a time limit. The rest is left for the scenarios' own solves, which must all end.


def solve_scenarios(
    study: Study,
    case: Case,
    options: Options,
    start: PipeState | None,
    value_of_information: bool,
    where: tuple[Executor | None, int | None],
    progress: bool | None,
) -> Result:
    """If ``case`` has decisions, they stand in for the first stage."""
    if options.flow == "variable":
        raise InputError('Scenarios do not serve flow "variable". Take "constant", "follow-load" or "self-regulating".')
    clock = Clock(options.time_limit)
    settings, scenarios = uncertainty_of(study), scenarios_of(study)
    alone = replace(options, method="central", max_rounds=None, time_limit=None)
    with opened(*where) as executor, progress_line(progress) as tell:
        schedule, cases = None, [replace(own.case, decided=case.decided) for own in scenarios]
        if not case.decided:
            schedule, cases = first_stage(
                scenarios, settings, options.within(clock, FIRST_STAGE), start, executor, tell
            )
        tell("each scenario by itself")
        results = _each(executor, scenarios, cases, alone, start)
        by_name = {own.name: found for own, found in zip(scenarios, results, strict=True)}
        result = expected(study, case, by_name, [own.probability for own in scenarios])
        result.summary |= {"method": options.method, "shared": shared_in(case, settings)}
        result.summary |= _figures(result, settings, schedule)
        if schedule:
            result.convergence = rounds_table([astuple(own) for own in schedule.plan.rounds])
        if schedule and INTERRUPTED in schedule.notes:
            result.summary["notes"].append(INTERRUPTED)
        elif value_of_information:
            tell("the value of information")
            _add_values(result, study, scenarios, settings, alone, start, executor)
    return result


def _each(
    executor: Executor | None,
    scenarios: Sequence[Scenario],
    cases: Sequence[Case],
    options: Options,
    start: PipeState | None,
) -> list[Result]:
    jobs = [(own.study, case, options, start) for own, case in zip(scenarios, cases, strict=True)]
    return each(executor, _alone, jobs)


def _alone(study: Study, case: Case, options: Options, start: PipeState | None) -> Result:
    result = solve_here(study, case, options, start, False, time.perf_counter())
    raise_if_interrupted(result.notes)
    return result


def _figures(result: Result, settings: Uncertainty, schedule: Schedule | None) -> dict[str, Any]:
    """With a weight on the CVaR, the gap is that of the objective, and the expected cost has no bound."""
    costs = np.array([own.cost for own in result.scenarios.values()])
    risk = cvar(costs, np.array(list(result.summary["probabilities"].values())), settings.cvar_level)
    figures: dict[str, Any] = {"cvar": risk, "cvar_level": settings.cvar_level}
    if schedule is None:
        return figures
    weight = min(settings.cvar_weight, MOST_RISK_WEIGHT)
    objective = (1 - weight) * result.cost + weight * risk
    figures |= {"status": schedule.status, "rounds": len(schedule.plan.rounds), "flow_steps": schedule.flow_steps}
    if np.isfinite(bound := min(schedule.lower_bound, objective)):
        figures |= {"lower_bound": None if weight else bound, "gap": (objective - bound) / max(abs(objective), 1e-9)}
    return figures


def _add_values(
    result: Result,
    study: Study,
    scenarios: Sequence[Scenario],
    settings: Uncertainty,
    options: Options,
    start: PipeState | None,
    executor: Executor | None,
) -> None:
    probabilities = np.array([own.probability for own in scenarios])

    def mean_cost(cases: Sequence[Case]) -> float:
        return float(probabilities @ [own.cost for own in _each(executor, scenarios, cases, options, start)])

    foreseen = mean_cost([replace(own.case, first_guess=_set_points(result.scenarios[own.name])) for own in scenarios])
    result.summary |= {"perfect_information_cost": foreseen, "value_of_perfect_information": result.cost - foreseen}
    result.summary |= {"mean_forecast_cost": None, "value_of_stochastic_solution": None}
    names = make_horizon(study.profiles).profiles
    mean = with_profiles(
        study, {name: probabilities @ [own.case.horizon.profiles[name] for own in scenarios] for name in names}, {}
    )
    try:
        certain = _alone(mean, case := make_case(mean), options, start)
        cost = mean_cost([deciding(own.case, certain.tables, shared_in(case, settings)) for own in scenarios])
    except InfeasibleError as error:
        named = next((f", for {fault.element}" for fault in error.faults if fault.element), "")
        result.summary["notes"].append(f"The mean forecast's plan cannot be run in every scenario{named}.")
        return
    result.summary |= {"mean_forecast_cost": cost, "value_of_stochastic_solution": cost - result.cost}


def _set_points(result: Result) -> dict[str, SetPoints]:
    """A search with foresight goes on from the shared plan."""
    if "station_flow_share" not in result.tables:
        return {}
    found = {}
    for district in districts(make_case(result.study)):
        names = district.station_names
        supply_c, share = (
            result.tables[table][names].to_numpy().T for table in ("station_supply_c", "station_flow_share")
        )
        found[district.name] = SetPoints(supply_c, completed(share, np.isnan(fixed_flows(district))), 0 * supply_c[:1])
    return found
