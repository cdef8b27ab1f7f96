"""One day of the sweep: its study, its plan, and the constant supplies against which that is judged."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from itertools import product
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import gridheat as gh
from validation.sweep.networks import NETWORKS

DAY_OF_MONTH = 15
IDLE_HOURS = (0, 1, 2, 3, 4, 10, 11, 12, 13)
OPEN_VALVE = 1.5  # of the nominal flow
COLD_SUPPLY_COST = 25
SCAN_K = 6.0, 3.0, 1.5


class Day(NamedTuple):
    """With ``idle``, every third consumer draws nothing at night and at noon. ``hard`` is said of ``min_supply_c``."""

    network: str
    month: int
    minutes: int
    valves: bool
    idle: bool
    hard: bool

    def __str__(self) -> str:
        words = zip(("finite valves", "idle houses", "hard limits"), self[3:], strict=True)
        return ", ".join([self.network, f"month {self.month}", f"{self.minutes} min", *(w for w, has in words if has)])


class Outcome(NamedTuple):
    """A cost is infinite where there is no plan. ``fault`` says what is wrong with the day, if anything is."""

    cost: float
    best_constant: float
    seconds: float
    fault: str

    @property
    def excess(self) -> float:
        """The share by which the plan is dearer than the best constant supply."""
        return (self.cost - self.best_constant) / abs(self.best_constant) if self.best_constant < inf else -inf


def all_days() -> Iterator[Day]:
    flags = [(False, True)] * 3
    return (Day(*values) for values in product(NETWORKS, range(1, 13), (60, 15), *flags))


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


def at_constant_supply(study: gh.Study, celsius: float) -> float:
    """The cost with all stations held there. Their shares of the flow, and the units, are optimised."""
    held = study.copy()
    assert held.heat is not None
    for name in held.heat.elements("stations"):
        held.heat.change("stations", name, min_supply_c=celsius, max_supply_c=celsius, supply_c=None)
    try:
        result = gh.solve(held, gap=1e-4)
    except (gh.InfeasibleError, gh.StoppedError):
        return inf
    return result.cost if result.replay_passed else inf


def best_constant(study: gh.Study) -> float:
    """By a scan of the stations' range, which is then refined around its best."""
    assert study.heat is not None
    settings = {"min_supply_c": 60, "max_supply_c": 120} | study.heat.graph
    stations = [settings | station for station in study.heat.elements("stations").values()]
    low, high = max(own["min_supply_c"] for own in stations), min(own["max_supply_c"] for own in stations)
    scanned = np.linspace(low, high, round((high - low) / SCAN_K[0]) + 1)
    costs = {celsius: at_constant_supply(study, celsius) for celsius in scanned.tolist()}
    for step_k in SCAN_K[1:] if min(costs.values()) < inf else ():
        best = min(costs, key=costs.__getitem__)
        costs |= {c: at_constant_supply(study, c) for c in (best - step_k, best + step_k) if low < c < high}
    return min(costs.values())


def judged(day: Day, data: Path) -> Outcome:
    study = study_of(day, data)
    constant = best_constant(study)
    try:
        result = gh.solve(study)
    except gh.GridheatError as error:
        has_none = day.hard and isinstance(error, gh.InfeasibleError) and constant == inf
        return Outcome(inf, constant, 0.0, "" if has_none else f"no plan: {error}")
    return Outcome(result.cost, constant, result.seconds, "" if result.replay_passed else "the replay failed")
