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
from gridheat.solvers.coordinator import Outcome
from gridheat.solvers.search.settings import SET_POINTS
from gridheat.solvers.stages import Bound, Request, SelfRegulating, Stage, Start
from gridheat.solvers.starts import constant_supply_c
from gridheat.topology.networks import districts

FIRST_LEVELS = 9
HALVINGS = 3  # so the last step is a 64th of the range, which is about half a kelvin
PENALTY = 1e6  # for each kelvin beyond a limit
MEANS_ONLY = "step_means_only"


def has_note(result: gh.Result, code: str) -> bool:
    return any(note.code == code for note in result.notes)


def best_constant(study: gh.Study, start: gh.State, means_only: bool) -> float:
    """The cost of the best constant supply, or infinity if none keeps the limits.

    The stations' shares of the flow, and the units, are optimised.
    """
    if (celsius := _best_temperature(study, start, means_only)) is None:
        return inf
    held = study.copy()
    assert held.heat is not None
    for name in held.heat.elements("stations"):
        held.heat.change("stations", name, min_supply_c=celsius[name], max_supply_c=celsius[name], supply_c=None)
    try:
        result = gh.solve(held, start=start)
    except (gh.InfeasibleError, gh.StoppedError):
        return inf
    # A cost is comparable only if the run began as the plan did, and kept its limits at least as strictly.
    is_comparable = not has_note(result, NO_CYCLE.code) and (means_only or not has_note(result, MEANS_ONLY))
    return result.cost if result.replay_passed and is_comparable else inf


def _best_temperature(study: gh.Study, start: gh.State, means_only: bool) -> dict[str, float] | None:
    """Each station's temperature at the best level of the scan, or None if that breaks a limit.

    Several stations share the flow as today, or by the merit order. Their best level is returned even if it breaks a
    limit, as the solve may mend that with other shares.
    """
    problem = Problem.of(study, None)
    numbers = count()
    outcomes: dict[float, Outcome] = {}
    has_shares = len(problem.case[Station]) > 1
    with ExitStack() as stack:
        coordinator = coordinator_of(problem, forecasts(problem, start, is_whole=True), Means(), Clock(None), stack)

        def solve(request: Request, penalty: float) -> Outcome | None:
            stage = Stage(next(numbers), request, "transport", SelfRegulating(means_only), penalty, "relaxed")
            return coordinator.solve(stage, 1e-6)

        def scan(*levels: float) -> float:
            """Tries those of the levels that are in range, and returns the best one so far."""
            for level in levels:
                if 0 <= level <= 1:
                    tried = (solve(Start(base, True, level), PENALTY) for base in bases)
                    outcomes[level] = min(filter(None, tried), key=lambda outcome: outcome.objective)
            return min(outcomes, key=lambda level: outcomes[level].objective)

        bases = [-1]  # today's shares
        if has_shares and solve(Bound(), 0):
            bases.append(0)  # the shares of the bound, which was stage 0
        best = scan(*np.linspace(0, 1, FIRST_LEVELS).tolist())
        step = 1 / (FIRST_LEVELS - 1)
        for _ in range(HALVINGS):
            step /= 2
            best = scan(best - step, best + step)
    if outcomes[best].score.breach > SET_POINTS.tolerated_violation_k and not has_shares:
        return None
    celsius: dict[str, float] = {}
    for district in districts(problem.case):
        celsius.update(zip(district.station_names, constant_supply_c(district, best)[:, 0].tolist(), strict=True))
    return celsius
