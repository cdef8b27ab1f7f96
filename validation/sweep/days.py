"""One day of the sweep: its study, its plan, and the constant supplies against which that is judged."""

from __future__ import annotations

from functools import cache
from itertools import product
from math import inf
from pathlib import Path
from random import Random
from typing import NamedTuple

import pandas as pd

import gridheat as gh
from gridheat.loop.planning.steady_start import NO_CYCLE, with_steady_pipes
from gridheat.loop.problem import Problem
from gridheat.solvers.search.set_points import NONE_EXIST
from validation.sweep.constant_supply import MEANS_ONLY, best_constant, has_note
from validation.sweep.networks import NETWORKS

DAY_OF_MONTH = 15
IDLE_HOURS = (0, 1, 2, 3, 4, 10, 11, 12, 13)
OPEN_VALVE = 1.5  # of the nominal flow
COLD_SUPPLY_COST = 25


class Day(NamedTuple):
    """One variant of a network's day.

    ``valves`` limits each valve's flow. With ``idle``, every third consumer draws nothing at night and at noon. With
    ``hard``, ``min_supply_c`` is a hard limit, and otherwise a cold supply has a price.
    """

    network: str
    month: int
    minutes: int
    valves: bool
    idle: bool
    hard: bool

    def __str__(self) -> str:
        parts = [self.network, f"month {self.month}", f"{self.minutes} min"]
        if self.valves:
            parts.append("finite valves")
        if self.idle:
            parts.append("idle houses")
        if self.hard:
            parts.append("hard limits")
        return ", ".join(parts)


class Outcome(NamedTuple):
    """A cost is infinite where there is no plan. ``fault`` says what is wrong with the day, if anything is."""

    cost: float
    best_constant: float
    seconds: float
    fault: str
    has_proof: bool = False  # that there is no plan

    @property
    def excess(self) -> float:
        """The share by which the plan is dearer than the best constant supply."""
        return (self.cost - self.best_constant) / abs(self.best_constant) if self.best_constant < inf else -inf


def all_days(seed: int = 0) -> list[Day]:
    """In a random order in which the networks take turns, so that any first part is a fair slice."""
    either = (False, True)
    variants = list(product(range(1, 13), (60, 15), either, either, either))
    rng = Random(seed)
    by_network = [[Day(name, *variant) for variant in rng.sample(variants, len(variants))] for name in NETWORKS]
    return [day for turn in zip(*by_network, strict=True) for day in turn]


@cache
def _year(network: str, data: Path) -> gh.Study:
    return NETWORKS[network](data)


def study_of(day: Day, data: Path) -> gh.Study:
    year = _year(day.network, data)
    assert year.profiles is not None
    date = next(time for time in year.profiles.index if (time.month, time.day) == (day.month, DAY_OF_MONTH)).date()
    study = year.period(date, 24, day.minutes)
    heat, profiles = study.heat, study.profiles
    assert heat is not None and profiles is not None
    heat.graph |= {"flow": "self-regulating", "cold_supply_cost_per_mwh_k": None if day.hard else COLD_SUPPLY_COST}
    heat.graph["max_flow_factor"] = OPEN_VALVE if day.valves else None
    if day.idle:
        drawn = profiles["heat"] if "heat" in profiles else profiles["heat_mw"] / 42  # west_jutland's curve "load"
        profiles["idle"] = drawn.where(~pd.DatetimeIndex(profiles.index).hour.isin(IDLE_HOURS), 0.0)
        for name in list(heat.elements("consumers"))[::3]:
            heat.change("consumers", name, profile="idle")
    return study


def judged(day: Day, data: Path) -> Outcome:
    """Plans the day, and finds the best constant supply that starts as the plan does and keeps its limits alike."""
    study = study_of(day, data)
    start = gh.State()
    try:
        result = gh.solve(study)
    except gh.GridheatError as error:
        constant = best_constant(study, start, means_only=True)
        is_impossible = day.hard and isinstance(error, gh.InfeasibleError) and constant == inf
        return Outcome(inf, constant, 0.0, "" if is_impossible else f"no plan: {error}", NONE_EXIST in str(error))
    if has_note(result, NO_CYCLE.code):
        start = with_steady_pipes(Problem.of(study, None).case, start)
    constant = best_constant(study, start, has_note(result, MEANS_ONLY))
    return Outcome(result.cost, constant, result.seconds, "" if result.replay_passed else "the replay failed")
