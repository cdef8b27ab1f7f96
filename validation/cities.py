"""Random cities: a hot transmission network that feeds cooler zones, and those yet others."""

from __future__ import annotations

from math import pi, sqrt
from typing import Any

import numpy as np
import pandas as pd

import gridheat as gh

# By level: the stations' lowest, usual and highest supply, and the cooling that pipes are sized for.
SUPPLY_C = ((80, 112, 125), (72, 92, 100), (66, 78, 90))
COOLING_K = (55, 40, 30)
VELOCITY_M_S = 1.3  # that pipes are sized for
LMTD_K = (6, 12)  # the range of log-mean temperature differences that exchangers are sized for


def random_city(seed: int, zones: int = 3, levels: int = 2, pipes: int = 12) -> gh.HeatNetwork:
    """A city with ``zones`` zones below the first, each of ``pipes`` pipes. Its one plant, "plant", has no unit yet.

    Exchangers and shunts take turns. Every second zone is a mesh, and the consumers' profile is ``heat``.
    """
    rng = np.random.default_rng([seed, zones, levels])
    heat = gh.HeatNetwork(flow="self-regulating", consumer_profile="heat", min_supply_c=62, max_supply_c=125)
    parents: list[int | None] = [None]
    for zone in range(1, zones + 1):
        parents.append(1 if levels > 2 and zone % 2 == 0 else 0)
    loads = dict[int, float]()
    for zone in reversed(range(zones + 1)):
        if zone == 0:
            level = 0
        elif zone in parents:
            level = 1
        else:
            level = 2
        below = {lower: loads[lower] for lower, parent in enumerate(parents) if parent == zone}
        loads[zone] = _add_zone(heat, rng, zone, level, pipes if zone else len(below) + 1, below)
    return heat


def _add_zone(
    heat: gh.HeatNetwork, rng: np.random.Generator, zone: int, level: int, pipes: int, below: dict[int, float]
) -> float:
    """Adds the zone and its transfers to the zones ``below``, whose loads are given. Returns its whole load in MW."""
    names = ["plant" if zone == 0 else f"zone{zone}", *(f"z{zone}n{number}" for number in range(1, pipes + 1))]
    load_mw = np.zeros(pipes + 1)
    upstream = [int(rng.integers(max(n - 3, 0), n)) for n in range(1, pipes + 1)]
    if zone > 0:  # the transmission network has no consumers
        for number in range(1, pipes + 1):
            load_mw[number] = _add_consumer(heat, rng, names[number])
    for number, (lower, mw) in zip(range(pipes, 0, -1), below.items(), strict=False):
        load_mw[number] += mw
        if lower % 2:
            heat.add_exchanger(
                f"exchanger{lower}", names[number], f"zone{lower}", kw_per_k=1000 * mw / rng.uniform(*LMTD_K)
            )
        else:
            heat.add_shunt(f"shunt{lower}", names[number], f"zone{lower}")
    ends = [(upstream[number - 1], number) for number in range(pipes, 0, -1)]
    for start, end in ends:
        load_mw[start] += load_mw[end]
    if zone > 0 and zone % 2 == 0:  # one more pipe makes a mesh
        ends.append((int(rng.integers(0, pipes // 2)), pipes))
    for number, (start, end) in enumerate(ends):
        diameter_m = max(sqrt(4 * _flow_kg_s(load_mw[end], level) / (975 * pi * VELOCITY_M_S)), 0.04)
        length_m = rng.uniform(100, 400) if zone else rng.uniform(500, 1500)
        heat.add_pipe(
            f"z{zone}p{number}",
            names[start],
            names[end],
            length_m=length_m,
            diameter_m=diameter_m,
            loss_w_per_m_k=0.15 + diameter_m,
        )
    lowest_c, usual_c, highest_c = SUPPLY_C[level]
    heat.add_station(names[0], min_supply_c=lowest_c, supply_c=usual_c, max_supply_c=highest_c)
    return float(load_mw[0])


def _add_consumer(heat: gh.HeatNetwork, rng: np.random.Generator, node: str) -> float:
    """Adds a consumer that holds its return, or else has an exchanger. Returns its load in MW."""
    heat_mw = rng.uniform(0.2, 0.8)
    substation: dict[str, Any] = {"return_c": rng.uniform(40, 50)}
    if rng.random() < 0.4:
        substation = {
            "exchanger_kw_per_k": 1000 * heat_mw / rng.uniform(*LMTD_K),
            "secondary_supply_c": 55,
            "secondary_return_c": 38,
        }
    heat.add_consumer(node, node, heat_mw=heat_mw, flow_kg_s=_flow_kg_s(heat_mw, 2), **substation)
    return heat_mw


def _flow_kg_s(heat_mw: float, level: int) -> float:
    return heat_mw * 1e6 / (4186 * COOLING_K[level])


def winter_day(heat: gh.HeatNetwork, steps: int = 24) -> gh.Study:
    """A day's study of the city, with a gas boiler at the plant and an electric one that buys on a market."""
    hours = np.arange(steps) * 24 / steps
    peak_mw = float(heat.table("consumers").heat_mw.sum())
    swing = np.sin(2 * np.pi * (hours - 4) / 24)
    times = pd.date_range("2025-01-15", periods=steps, freq=pd.Timedelta(hours=24 / steps))
    power = gh.PowerNetwork()
    power.add_market("spot", "grid", price_per_mwh="price", max_buy_mw=peak_mw)
    study = gh.Study(power, heat, pd.DataFrame({"heat": 0.8 + 0.15 * swing, "price": 45 + 30 * swing}, times))
    heat.add_boiler("gas", "plant", max_heat_mw=2 * peak_mw, efficiency=0.9, fuel_cost_per_mwh=40)
    study.add_electric_boiler("electric", "grid", "plant", max_p_mw=peak_mw)
    return study
