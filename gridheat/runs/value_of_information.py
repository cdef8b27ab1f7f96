"""What scenarios are worth against the mean forecast, and what foresight would be worth."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from gridheat.components.market import Market
from gridheat.errors import InfeasibleError
from gridheat.loop.decisions import deciding
from gridheat.loop.planning.plan import result_of, results_of
from gridheat.loop.planning.scenarios import mean_forecast
from gridheat.loop.problem import Problem
from gridheat.notes import info
from gridheat.results.plant_state import State
from gridheat.results.result import Result, add_notes
from gridheat.schema.case import SHARE_TABLE, SUPPLY_TABLE, Case
from gridheat.topology.networks import districts
from gridheat.topology.substations import SetPoints, completed, fixed_flows


def add_values(result: Result, problem: Problem, state: State, executor: Executor | None) -> None:
    """Add the value of perfect information and that of the stochastic solution to the summary of ``result``."""
    scenarios = [scenario._replace(case=replace(scenario.case, decided={})) for scenario in problem.scenarios]
    problem = replace(problem, case=replace(problem.case, decided={}), scenarios=scenarios)
    probabilities = np.array([scenario.probability for scenario in scenarios])

    def mean_cost(problems: Iterable[Problem]) -> float:
        return float(probabilities @ [solved.cost for solved in results_of(problems, state, executor)])

    with_foresight = [
        replace(problem.alone(scenario), first_guess=_set_points(scenario.case, result.scenarios[scenario.name]))
        for scenario in scenarios
    ]
    foreseen = mean_cost(with_foresight)
    result.summary |= {"perfect_information_cost": foreseen, "value_of_perfect_information": result.cost - foreseen}
    result.summary |= {"mean_forecast_cost": None, "value_of_stochastic_solution": None}
    shared = result.shared | {"market_p_mw": [market.name for market in problem.case[Market] if market.day_ahead]}
    try:
        certain = result_of(mean_forecast(problem), state)
        on_mean_plan = replace(problem, case=deciding(problem.case, certain.tables, shared))
        cost = mean_cost(on_mean_plan.alone(scenario) for scenario in scenarios)
    except InfeasibleError as error:
        named = next((f", for {fault.element}" for fault in error.faults if fault.element), "")
        add_notes(result, info("no_mean_plan", f"The mean forecast's plan cannot be run in every scenario{named}."))
        return
    result.summary |= {"mean_forecast_cost": cost, "value_of_stochastic_solution": cost - result.cost}


def _set_points(case: Case, result: Result) -> dict[str, SetPoints]:
    """The set points of one scenario's result, by network. Its search with foresight begins from them."""
    if SHARE_TABLE not in result.tables:
        return {}
    set_points = {}
    for district in districts(case):
        supply_c, share = (
            result.tables[table][district.station_names].to_numpy().T for table in (SUPPLY_TABLE, SHARE_TABLE)
        )
        share = completed(district.zones, share, np.isnan(fixed_flows(district)))
        set_points[district.name] = SetPoints(supply_c, share, 0 * supply_c[:1])
    return set_points
