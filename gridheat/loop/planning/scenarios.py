"""A problem with scenarios: the first stage that finds their shared decisions, and the problem of each with those."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite

import numpy as np

from gridheat.arrays import Floats
from gridheat.errors import InputError
from gridheat.graphs.scenarios import Scenario, uncertainty_of, with_profiles
from gridheat.graphs.validation import horizon_of
from gridheat.loop.decisions import shared_in, with_positions
from gridheat.loop.planning.search import with_checked_bound
from gridheat.loop.problem import Problem
from gridheat.results.expectation import expected
from gridheat.results.result import Result, add_notes, gap_per_mwh, rounds_table
from gridheat.schema.case import SUPPLY_TABLE
from gridheat.schema.horizon import make_horizon
from gridheat.solvers.coordinator import Dispatch, Schedule
from gridheat.solvers.starts import first_set_points
from gridheat.solvers.two_stage import MOST_RISK_WEIGHT, POSITIONS, cvar
from gridheat.topology.networks import districts


def mean_forecast(problem: Problem) -> Problem:
    """The problem with the scenarios' mean profiles as a certain forecast."""
    scenarios = problem.scenarios
    study = problem.study
    probabilities = np.array([scenario.probability for scenario in scenarios])
    names = [*make_horizon(study.profiles).profiles, *(row["name"] for row in study.forecasts)]
    means = {}
    for name in names:
        values = np.array([scenario.case.horizon.profiles[name] for scenario in scenarios])
        means[name] = np.clip(probabilities @ values, values.min(0), values.max(0))
    study = with_profiles(study, means, {})
    horizon = replace(horizon_of(study), follows=problem.case.horizon.follows)
    horizon = replace(horizon, profiles={**problem.case.horizon.profiles, **horizon.profiles})
    mean = problem.alone(Scenario("", 1.0, study, replace(problem.case, horizon=horizon)))
    return replace(mean, plan_before=problem.plan_before)


def first_stage(problem: Problem) -> Problem:
    """The problem whose search finds the shared decisions.

    A search of shared set points begins with the hottest supply that any scenario would begin with.
    """
    if problem.options.flow == "variable":
        raise InputError('Scenarios do not serve flow "variable". Take "constant", "follow-load" or "self-regulating".')
    if problem.options.flow != "self-regulating" or "supply_c" not in uncertainty_of(problem.study).shared:
        return problem
    guesses = []
    for scenario in problem.scenarios:
        guesses.append({district.name: first_set_points(district) for district in districts(scenario.case)})
    first_guess = {}
    for name, set_points in guesses[0].items():
        hottest_c = np.max([guess[name].supply_c for guess in guesses], axis=0)
        first_guess[name] = replace(set_points, supply_c=hottest_c)
    return replace(problem, first_guess=first_guess)


def shared_values(problem: Problem, dispatch: Dispatch) -> dict[str, dict[str, Floats]]:
    """The shared decisions in one scenario's ``dispatch``, by table and element."""
    decided = {}
    tables = dispatch.readout().tables
    tables[SUPPLY_TABLE] = [(heat.circuit.district.station_names, heat.operation.supply_c) for heat in dispatch.heat]
    for table, wanted in shared_in(problem.case, uncertainty_of(problem.study)).items():
        rows = {str(name): row for names, values in tables[table] for name, row in zip(names, values, strict=True)}
        decided[table] = {name: rows[name] for name in wanted if name in rows}
    return decided


def each_with_shared_decisions(problem: Problem, schedule: Schedule | None) -> list[Problem]:
    """A problem for each scenario, with the shared decisions as the first scenario has them.

    Each search goes on from the set points that its scenario has in ``schedule``.
    """
    if schedule is None:
        return [problem.alone(scenario) for scenario in problem.scenarios]
    heat = schedule.dispatch.heat
    count = len(heat) // len(problem.scenarios)  # of networks in one scenario
    decided = shared_values(problem, replace(schedule.dispatch, heat=heat[:count]))
    problem = problem.deciding(decided)
    problems = []
    for number, scenario in enumerate(problem.scenarios):
        guess = {}
        for first, network in zip(heat[:count], heat[number * count :], strict=False):
            if set_points := network.operation.set_points:
                supply_c = first.operation.supply_c if SUPPLY_TABLE in decided else set_points.supply_c
                guess[network.circuit.district.name] = replace(set_points, supply_c=supply_c)
        alone = problem.alone(scenario)
        names, values = schedule.dispatch.power.tables[POSITIONS][number]
        positions = dict(zip(map(str, names), values, strict=True))
        problems.append(replace(alone, case=with_positions(alone.case, positions), first_guess=guess))
    return problems


def joined(problem: Problem, schedule: Schedule | None, results: Sequence[Result]) -> Result:
    """The scenarios' results as one.

    With a weight on the CVaR, the gap is that of the objective, and the expected cost has no bound.
    """
    settings = uncertainty_of(problem.study)
    probabilities = [scenario.probability for scenario in problem.scenarios]
    by_name = {scenario.name: result for scenario, result in zip(problem.scenarios, results, strict=True)}
    result = expected(problem.study, problem.case, by_name, probabilities)
    risk = cvar(np.array([scenario.cost for scenario in results]), np.array(probabilities), settings.cvar_level)
    result.summary |= {"method": problem.options.method, "shared": shared_in(problem.case, settings)}
    result.summary |= {"cvar": risk, "cvar_level": settings.cvar_level}
    if schedule is None:
        return result
    weight = min(settings.cvar_weight, MOST_RISK_WEIGHT)
    objective = (1 - weight) * result.cost + weight * risk
    schedule = with_checked_bound(schedule, objective, result.costs.values())
    result.convergence = rounds_table(schedule.dispatch.rounds)
    result.summary |= {"status": schedule.status, "rounds": len(result.convergence), "flow_steps": schedule.flow_steps}
    if isfinite(bound := schedule.lower_bound):
        gap = (objective - bound) / max(abs(objective), 1e-9)
        result.summary |= {"lower_bound": None if weight else bound, "gap": gap}
        result.summary["gap_per_mwh"] = gap_per_mwh(result.summary)
    add_notes(result, *schedule.notes)
    return result
