"""The best constant supply of a study: a fine scan finds its temperature, and a solve at that gives its cost."""

from __future__ import annotations

from contextlib import ExitStack
from itertools import count
from math import inf

import numpy as np

import gridheat as gh
from gridheat.loop.planning.coordinators import Means, coordinator_of, forecasts
from gridheat.loop.planning.steady_start import NO_CYCLE
from gridheat.loop.problem import Problem
from gridheat.schema.heat import Station
from gridheat.solvers.clock import Clock
from gridheat.solvers.stages import SelfRegulating, Stage, Start

FIRST_LEVELS, HALVINGS = 9, 3  # so the last step is a 64th of the range, which is about half a kelvin
MEANS_ONLY = "step_means_only"


def has_note(result: gh.Result, code: str) -> bool:
    return any(note.code == code for note in result.notes)


def best_constant(study: gh.Study, start: gh.State, means_only: bool) -> float:
    """Infinite if none keeps the limits. The stations' shares of the flow, and the units, are optimised."""
    if (celsius := _best_temperature(study, start, means_only)) is None:
        return inf
    held = study.copy()
    assert held.heat is not None
    for name in held.heat.elements("stations"):
        held.heat.change("stations", name, min_supply_c=celsius, max_supply_c=celsius, supply_c=None)
    try:
        result = gh.solve(held, start=start)
    except (gh.InfeasibleError, gh.StoppedError):
        return inf
    is_alike = not has_note(result, NO_CYCLE.code) and (means_only or not has_note(result, MEANS_ONLY))
    return result.cost if result.replay_passed and is_alike else inf


def _best_temperature(study: gh.Study, start: gh.State, means_only: bool) -> float | None:
    problem, numbers, costs = Problem.of(study, None), count(), dict[float, float]()
    with ExitStack() as stack:
        coordinator = coordinator_of(problem, forecasts(problem, start, is_whole=True), Means(), Clock(None), stack)

        def scan(*levels: float) -> float:
            for level in (level for level in levels if 0 <= level <= 1):
                stage = Stage(next(numbers), Start(level=level), mode=SelfRegulating(means_only), integers="relaxed")
                outcome = coordinator.solve(stage, 1e-6)
                costs[level] = outcome.objective if outcome else inf
            return min(costs, key=costs.__getitem__)

        best, step = scan(*np.linspace(0, 1, FIRST_LEVELS).tolist()), 1 / (FIRST_LEVELS - 1)
        if costs[best] == inf:
            return None
        for _ in range(HALVINGS):
            step /= 2
            best = scan(best - step, best + step)
    lowest = min(station.min_supply_c for station in problem.case[Station])
    return lowest + best * (max(station.max_supply_c for station in problem.case[Station]) - lowest)
