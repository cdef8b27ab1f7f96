"""What scenarios are worth against the mean forecast, and what foresight would be worth."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from gridheat.components.market import Market
from gridheat.errors import InfeasibleError
from gridheat.loop.decisions import deciding
from gridheat.loop.executors import each
from gridheat.loop.planning.plan import result_of
from gridheat.loop.planning.scenarios import mean_forecast
from gridheat.loop.problem import Problem
from gridheat.notes import info
from gridheat.results.plant_state import State
from gridheat.results.result import Result, add_notes
from gridheat.schema.case import SHARE_TABLE, SUPPLY_TABLE, Case
from gridheat.topology.networks import districts
from gridheat.topology.substations import SetPoints, completed, fixed_flows


def add_values(result: Result, problem: Problem, state: State, executor: Executor | None) -> None:
    scenarios = [scenario._replace(case=replace(scenario.case, decided={})) for scenario in problem.scenarios]
    problem = replace(problem, case=replace(problem.case, decided={}), scenarios=scenarios)
    probabilities = np.array([scenario.probability for scenario in scenarios])

    def mean_cost(problems: Iterable[Problem]) -> float:
        return float(probabilities @ [one.cost for one in each(executor, result_of, [(p, state) for p in problems])])

    guesses = [_set_points(scenario.case, result.scenarios[scenario.name]) for scenario in scenarios]
    foreseen = mean_cost(replace(problem.alone(s), first_guess=g) for s, g in zip(scenarios, guesses, strict=True))
    result.summary |= {"perfect_information_cost": foreseen, "value_of_perfect_information": result.cost - foreseen}
    result.summary |= {"mean_forecast_cost": None, "value_of_stochastic_solution": None}
    shared = result.shared | {"market_p_mw": [market.name for market in problem.case[Market] if market.day_ahead]}
    try:
        certain = result_of(mean_forecast(problem), state)
        cost = mean_cost(map(replace(problem, case=deciding(problem.case, certain.tables, shared)).alone, scenarios))
    except InfeasibleError as error:
        named = next((f", for {fault.element}" for fault in error.faults if fault.element), "")
        add_notes(result, info("no_mean_plan", f"The mean forecast's plan cannot be run in every scenario{named}."))
        return
    result.summary |= {"mean_forecast_cost": cost, "value_of_stochastic_solution": cost - result.cost}


def _set_points(case: Case, result: Result) -> dict[str, SetPoints]:
    """A search with foresight goes on from the shared plan."""
    found = {}
    for district in districts(case) if SHARE_TABLE in result.tables else ():
        supply_c, share = (result.tables[t][district.station_names].to_numpy().T for t in (SUPPLY_TABLE, SHARE_TABLE))
        share = completed(district.zones, share, np.isnan(fixed_flows(district)))
        found[district.name] = SetPoints(supply_c, share, 0 * supply_c[:1])
    return found
