"""Seeded random heat networks, for tests and benchmarks."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study

COOLING_K = 40.0
SPECIFIC_HEAT = 4186.0
DENSITY = 975.0


def random_heat_network(
    pipes: int = 20,
    consumers: int | None = None,
    *,
    seed: int = 0,
    heat_mw: float = 50.0,
    longest_km: float = 6.0,
    loops: int = 0,
    prefix: str = "",
) -> HeatNetwork:
    """A network that grows outward from the node ``prefix + "n0"``, with coordinates and no units yet.

    Pipes are sized for 0.8 to 1.6 m/s and 40 K of cooling. Consumers follow the profile ``"heat"``.

    Args:
        pipes: The number of pipe pairs in the tree.
        consumers: Their number; the ends of the tree come first. By default each end has one.
        seed: The same seed gives the same network.
        heat_mw: The demand of all consumers together.
        longest_km: The length of the longest way from the station.
        loops: Further pipes, each of which closes a loop.
        prefix: Goes before every name, so that several networks fit into one study.
    """
    from scipy.spatial import KDTree

    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (pipes + 1, 2)) * (1, 0.6)
    points[0] = (-0.7, 0)
    points = points[np.argsort(np.hypot(*(points - points[0]).T))]
    near = KDTree(points).query(points, min(12, pipes + 1))[1].reshape(pipes + 1, -1)
    parent = np.zeros(pipes + 1, int)
    length = np.zeros(pipes + 1)  # of the pipe from the parent
    distance = np.zeros(pipes + 1)  # along the pipes from the station
    for node in range(1, pipes + 1):
        earlier = near[node][near[node] < node]
        parent[node] = earlier[0] if len(earlier) else np.argmin(np.hypot(*(points[:node] - points[node]).T))
        length[node] = np.hypot(*(points[node] - points[parent[node]]))
        distance[node] = distance[parent[node]] + length[node]
    scale = longest_km * 1000 / max(distance.max(), 1e-9)

    ends = np.setdiff1d(np.arange(1, pipes + 1), parent)
    inner = np.setdiff1d(np.arange(pipes + 1), ends)
    order = np.concatenate([rng.permutation(ends), rng.permutation(inner)])
    served = np.resize(order, max(len(ends), 1) if consumers is None else consumers)
    demand = rng.uniform(0.3, 1, len(served))
    demand *= heat_mw / demand.sum()
    flow = demand * 1e6 / (SPECIFIC_HEAT * COOLING_K * rng.uniform(0.93, 1.07, len(served)))
    carried = np.bincount(served, flow, pipes + 1)
    for node in range(pipes, 0, -1):
        carried[parent[node]] += carried[node]
    diameter = np.sqrt(np.maximum(carried, flow.min()) / (DENSITY * np.pi / 4 * rng.uniform(0.8, 1.6, pipes + 1)))

    heat = HeatNetwork(ground_c=8, min_supply_c=75, max_supply_c=115, min_return_c=35, max_return_c=75)
    heat.add_nodes_from((f"{prefix}n{i}", {"x": x, "y": y}) for i, (x, y) in enumerate((points * scale).tolist()))
    edges = [(int(parent[node]), node, diameter[node]) for node in range(1, pipes + 1)]
    loop_starts = rng.integers(1, pipes + 1, loops).tolist() if loops else []
    for node in loop_starts:
        unjoined = [int(other) for other in near[node][1:] if other != parent[node] and parent[other] != node]
        loop_end = unjoined[0] if unjoined else int(parent[node])
        edges.append((node, loop_end, min(diameter[node], diameter[loop_end])))
    for number, (start, end, width) in enumerate(edges, 1):
        heat.add_pipe(
            f"{prefix}p{number}",
            f"{prefix}n{start}",
            f"{prefix}n{end}",
            length_m=float(np.hypot(*(points[start] - points[end])) * scale),
            diameter_m=float(width),
            loss_w_per_m_k=float(0.12 + width),
        )
    for number, (node, mw, kg_s) in enumerate(zip(served, demand.tolist(), flow.tolist(), strict=True), 1):
        heat.add_consumer(f"{prefix}c{number}", f"{prefix}n{node}", heat_mw=mw, flow_kg_s=kg_s, profile="heat")
    return heat


def winter_profiles(steps: int = 24, step_minutes: float = 60, *, seed: int = 0) -> pd.DataFrame:
    """Made-up profiles ``power``, ``heat`` and ``wind``: cold, windy nights and busy days."""
    rng = np.random.default_rng(seed)
    angle = 2 * np.pi * np.arange(steps) * step_minutes / 1440
    gusts = sum(rng.uniform(0, 0.08) * np.sin(angle * n + rng.uniform(0, 7)) for n in (0.37, 2, 3))
    columns = {
        "power": 0.8 - 0.2 * np.cos(angle - rng.uniform(0.5, 1)),
        "heat": 0.86 + 0.14 * np.cos(angle - rng.uniform(0.5, 1.2)),
        "wind": np.clip(0.55 + 0.35 * np.cos(angle - rng.uniform(-0.5, 1)) + gusts, 0, 1),
    }
    times = pd.date_range("2024-01-17", periods=steps, freq=pd.Timedelta(minutes=step_minutes), name="time")
    return pd.DataFrame(columns, times)


def add_plant(study: Study, bus: object, node: str, heat_mw: float, *, seed: int = 0) -> None:
    """Give the station ``node`` a CHP, a boiler and an electric boiler that suit a demand of ``heat_mw``."""
    rng = np.random.default_rng(seed)
    corners = [(0.25, 0), (0.25, 0.35), (1.05, 1.4), (1.1, 1.4), (1.3, 0)]
    study.add_chp(
        f"chp_{node}",
        bus,
        node,
        region_mw=[(p * heat_mw, h * heat_mw) for p, h in corners],
        cost_per_h=3 * heat_mw,
        cost_per_mwh=rng.uniform(16, 22),
        cost_per_mw2h=rng.uniform(2, 5) / heat_mw,
        heat_cost_per_mwh=rng.uniform(3, 7),
        heat_cost_per_mw2h=1 / heat_mw,
    )
    study.add_electric_boiler(f"eboiler_{node}", bus, node, max_p_mw=0.08 * heat_mw, efficiency=0.98)
    if study.heat is not None:
        fuel = rng.uniform(35, 45)
        study.heat.add_boiler(f"boiler_{node}", node, max_heat_mw=0.2 * heat_mw, efficiency=0.9, fuel_cost_per_mwh=fuel)


def random_study(
    pipes: int = 20,
    consumers: int | None = None,
    *,
    seed: int = 0,
    steps: int = 24,
    step_minutes: float = 60,
    loops: int = 0,
) -> Study:
    """A random heat network with a CHP, on a three-bus grid whose night wind is partly curtailed."""
    rng = np.random.default_rng([seed, 1])
    size = max(float(rng.uniform(20, 100)), pipes / 25)
    heat = random_heat_network(pipes, consumers, seed=seed, heat_mw=size, longest_km=rng.uniform(2, 8), loops=loops)
    power = PowerNetwork(reserve_up_mw=0.1 * size, reserve_down_mw=0.05 * size)
    for start, end in (("b1", "b2"), ("b2", "b3"), ("b1", "b3")):
        power.add_line(f"{start}-{end}", start, end, x_pu=rng.uniform(0.05, 0.2), limit_mw=1.3 * size)
    power.add_generator(
        "gas",
        "b1",
        min_p_mw=0.15 * size,
        max_p_mw=1.8 * size,
        ramp_mw_per_h=0.6 * size,
        cost_per_mwh=rng.uniform(28, 38),
        cost_per_mw2h=4 / size,
    )
    power.add_renewable(
        "wind", "b3", max_p_mw=rng.uniform(0.8, 1.2) * size, profile="wind", curtailment_cost_per_mwh=40
    )
    power.add_load("city", "b2", p_mw=1.4 * size, profile="power")
    power.add_load("works", "b3", p_mw=0.85 * size, profile="power")
    study = Study(power, heat, winter_profiles(steps, step_minutes, seed=seed), name=f"Random {seed}", currency="EUR")
    add_plant(study, "b3", "n0", size, seed=seed)
    return study
