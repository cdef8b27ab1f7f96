"""A large bid, decomposed by scenario. One program of all scenarios would take many minutes.

1. The mean forecast is planned. It decides the networks' set points or flows, the reserve, and all that is shared.
2. Each scenario finds the positions that it would like.
3. In each step those are made to fall with the price. Each scenario gets the range between its neighbours.
4. Each scenario is planned within its ranges.

So the outcome is a true bid with a true cost, but it is not proven to be the best.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.components.base import POWER
from gridheat.components.market import Market
from gridheat.errors import Fault, InfeasibleError
from gridheat.graphs.scenarios import uncertainty_of
from gridheat.loop.decisions import with_positions
from gridheat.loop.executors import starmap
from gridheat.loop.planning.coordinators import Means
from gridheat.loop.planning.scenarios import mean_forecast, shared_values
from gridheat.loop.planning.search import raise_if_interrupted, search
from gridheat.loop.problem import Problem
from gridheat.results.plant_state import State
from gridheat.schema.heat import Station
from gridheat.solvers.clock import Clock

# A bid is decomposed if all its scenarios together have more steps than these.
MOST_SEARCHED_STEPS = 100  # with a search for set points
MOST_STEPS = 1000  # without one
MEAN_SHARE = 0.4  # the mean forecast's share of a time limit
LEAST_GAP = 1e-4


class MeanIsInfeasible(InfeasibleError):
    """Then one program of all scenarios is no way out. It would take far longer to fail in the same way."""


def is_decomposed(problem: Problem) -> bool:
    case = problem.case
    if problem.has_shared_decisions or not any(market.bids_curve for market in case[Market]):
        return False
    flow = problem.options.flow if case[Station] else "constant"
    if flow == "variable":
        return True
    most = MOST_SEARCHED_STEPS if flow == "self-regulating" else MOST_STEPS
    return len(problem.scenarios) * case.horizon.steps > most and not uncertainty_of(problem.study).cvar_weight


def each_within_its_ranges(problem: Problem, state: State, means: Means) -> list[Problem]:
    """Steps 1 to 3: a problem for each scenario, whose positions are held to their ranges."""
    problem = replace(problem, options=replace(problem.options, gap=max(problem.options.gap, LEAST_GAP)))
    means.tell("the mean forecast")
    mean = replace(mean_forecast(problem), options=problem.options, reports_bound=False)
    try:
        schedule = search(mean.within(Clock(problem.options.time_limit), MEAN_SHARE), state, Means(means.tell))[0]
    except InfeasibleError as error:
        raise MeanIsInfeasible([Fault("The mean of the scenarios has no schedule:"), *error.faults]) from None
    raise_if_interrupted(schedule.notes)
    plans = {heat.circuit.district.name: heat.operation for heat in schedule.dispatch.heat}
    at_stake = max(sum(map(abs, schedule.dispatch.readout().costs.values())), 1.0)
    held = {name: operation.set_points or operation.flows for name, operation in plans.items()}
    problem = problem.deciding(shared_values(problem, schedule.dispatch))
    problems = [replace(problem.alone(scenario), first_guess=held, held_for=at_stake) for scenario in problem.scenarios]
    means.tell("what each scenario would trade")
    wishes = starmap(means.executor, _positions, [(alone, state) for alone in problems])
    weights = np.array([scenario.probability for scenario in problem.scenarios]) + 1e-9
    for market in (market for market in problem.case[Market] if market.bids_curve):
        prices = np.vstack([alone.case.horizon.series([market.price_per_mwh]) for alone in problems])
        ticks = market.ticks(prices)
        wanted = np.array([wish[market.name] for wish in wishes])
        ranges = np.stack([_ranges(*step, weights) for step in zip(ticks.T, wanted.T, strict=True)], axis=-1)
        ranges[..., ~market.open_steps(problem.case.horizon)] = np.nan
        problems = [
            replace(alone, case=with_positions(alone.case, {market.name: bounds}))
            for alone, bounds in zip(problems, ranges, strict=True)
        ]
    return problems


def _positions(problem: Problem, state: State) -> dict[str, Floats]:
    schedule = search(problem, state, Means())[0]
    raise_if_interrupted(schedule.notes)
    [(names, values)] = schedule.dispatch.power.tables[Market.table_of(POWER.name)]
    return dict(zip(map(str, names), values, strict=True))


def _ranges(ticks: Ints, wanted_mw: Floats, weights: Floats) -> Floats:
    """Each scenario's lowest and highest position in one step. Scenarios with the same price get one position."""
    level = np.unique(ticks, return_inverse=True)[1]
    by_price: list[Ints] = [np.flatnonzero(level == number) for number in range(level.max() + 1)]
    falling = _falling(by_price, wanted_mw, weights)
    edges = np.concatenate([[np.nan], (falling[:-1] + falling[1:]) / 2, [np.nan]])
    is_alone = np.bincount(level) == 1
    return np.where(is_alone, [edges[1:], edges[:-1]], falling).T[level]


def _falling(groups: list[Ints], values: Floats, weights: Floats) -> Floats:
    """Isotonic regression by pooling adjacent violators. Medians keep to values that some scenario can run."""

    def median(members: Ints) -> float:
        order = members[np.argsort(values[members])]
        return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights[order].sum() / 2)]])

    pools: list[tuple[Ints, int]] = []
    for members in groups:
        count = 1
        while pools and median(pools[-1][0]) < median(members):
            earlier_members, earlier_count = pools.pop()
            members = np.concatenate([earlier_members, members])
            count += earlier_count
        pools.append((members, count))
    return np.repeat([median(members) for members, _ in pools], [count for _, count in pools])
