"""Warnings about a heat network that is valid, but can hardly be meant."""

from __future__ import annotations

from collections import defaultdict
from math import pi

import pandas as pd

from gridheat.converters.import_report import some, tell
from gridheat.graphs.networks import HeatNetwork
from gridheat.schema.heat import Consumer, HeatSettings, Pipe, Station
from gridheat.schema.rows import Row

SLOWEST_MAIN_M_S = 0.05
FASTEST_MAIN_M_S = 6.0
LARGEST_LOSS_W_PER_M_K = 5.0
LARGEST_COOLING_K = 150.0
LARGEST_FACTOR = 2.0
GROUND_RANGE_C = (-30.0, 40.0)


def heat_warnings(network: HeatNetwork) -> list[str]:
    pipes = {name: row for name, row in network._rows(Pipe) if row["length_m"] > 0}
    consumers = dict(network._rows(Consumer))
    stations = [row for _, row in network._rows(Station)]
    ground_c = network.graph.get("ground_c", HeatSettings.ground_c)
    capacity = network.graph.get("heat_capacity_j_kg_k", HeatSettings.heat_capacity_j_kg_k)
    heat_kw = 1000 * sum(row["heat_mw"] for row in consumers.values())
    flow = sum(row["flow_kg_s"] for row in consumers.values())
    warnings: list[str] = []
    if pipes and flow > 0:
        widest = max(row["diameter_m"] for row in pipes.values())
        speed = flow / (HeatSettings.density_kg_m3 * pi * widest**2 / 4)
        if speed < SLOWEST_MAIN_M_S or speed > 2 * FASTEST_MAIN_M_S * max(len(stations), 1):
            warnings.append(
                f"Pipes of up to {widest * 1000:,.0f} mm feed {heat_kw:,.0f} kW: all the water together "
                f"would move at {speed:.2g} m/s in the widest. Check the diameters, and the unit of the loads."
            )
    leaky = [name for name, row in pipes.items() if row.get("loss_w_per_m_k", 0) > LARGEST_LOSS_W_PER_M_K]
    tell(warnings, f"Losses above {LARGEST_LOSS_W_PER_M_K:g} W/(m K), as of a bare pipe", leaky)
    if pipes and not any(row.get("loss_w_per_m_k") for row in pipes.values()):
        warnings.append("No pipe loses any heat.")
    low, high = GROUND_RANGE_C
    odd = [name for name, row in pipes.items() if not low <= row.get("ground_c", ground_c) <= high]
    tell(warnings, f"The ground is not between {low:g} and {high:g} °C at", odd)
    if hottest := max((row.get("supply_c", 0) for row in stations), default=0):
        overloaded = [
            name
            for name, row in consumers.items()
            if row["heat_mw"] * 1e6 > row["flow_kg_s"] * capacity * (hottest - max(ground_c, 0))
        ]
        tell(warnings, "Too little flow for the heat, so the water would return colder than the ground", overloaded)
    return warnings


def speed_warnings(network: HeatNetwork, flow_kg_s: pd.DataFrame) -> list[str]:
    """A warning if ``flow_kg_s``, which has a column for each pipe, means an implausible speed in any pipe."""
    density = float(network.graph.get("density_kg_m3", HeatSettings.density_kg_m3))
    most = flow_kg_s.abs().max().to_dict()
    speeds = {
        name: most.get(name, 0) / (density * pi * float(row["diameter_m"]) ** 2 / 4)
        for name, row in network._rows(Pipe)
        if float(row["length_m"]) > 0
    }
    fast = sorted((name for name in speeds if speeds[name] > FASTEST_MAIN_M_S), key=lambda name: -speeds[name])
    if not fast:
        return []
    return [
        f"Water moves at over {FASTEST_MAIN_M_S:g} m/s, and at up to {speeds[fast[0]]:,.1f} m/s, in {some(fast)}. "
        "Check the diameters and the units of the loads, or limit it with max_velocity_m_s."
    ]


def profile_warnings(network: HeatNetwork, profiles: pd.DataFrame) -> list[str]:
    """A warning for each profile that seems to hold percent or loads, where consumers take it as a factor."""
    capacity = float(network.graph.get("heat_capacity_j_kg_k", HeatSettings.heat_capacity_j_kg_k))
    users: dict[str, list[Row]] = defaultdict(list)
    for _, row in network._rows(Consumer):
        users[row.get("profile", network.graph.get("consumer_profile"))].append(row)
    warnings = []
    for name, consumers in users.items():
        if name not in profiles.columns:
            continue
        factor = float(profiles[name].astype(float).max())
        heat_mw = factor * sum(float(row["heat_mw"]) for row in consumers)
        flow = sum(float(row.get("max_flow_kg_s") or row["flow_kg_s"]) for row in consumers)
        if factor > LARGEST_FACTOR and heat_mw * 1e6 > flow * capacity * LARGEST_COOLING_K:
            warnings.append(
                f'The profile "{name}" multiplies heat_mw by up to {factor:g}, which makes {heat_mw:,.4g} MW. '
                "A profile is a factor: write 0.8, not 80 or the load itself."
            )
    return warnings
