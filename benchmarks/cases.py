"""The studies that the benchmarks solve."""

from __future__ import annotations

import numpy as np

import gridheat as gh
from gridheat.networks.generated import add_plant


def power_day(name: str, *, quadratic: bool = False) -> gh.Study:
    """A day on one of pandapower's grids, with ramps and with line limits that bind.

    Costs are drawn at random where the case has the same for all units. A line's limit is raised as far as a dispatch
    in proportion to the units' sizes needs, so the day is feasible. Where the case has no real limits, they are 80 % of
    the peak flow of the unlimited optimum. Phase shifts are set to 0.
    """
    rng = np.random.default_rng(0)
    power = _grid(name)
    study = gh.Study(power, None, gh.networks.winter_profiles(), name=name)
    units, lines = power.table("generators"), power.table("lines")
    prices = units.cost_per_mwh * rng.uniform(0.9, 1.1, len(units))
    if units.cost_per_mwh.nunique() <= 1:
        prices = prices * rng.uniform(15, 60, len(units))
    sizes = units.max_p_mw.clip(upper=power.table("loads").p_mw.sum() / 4)
    for line in lines.index:
        power.change("lines", line, limit_mw=np.inf, shift_degree=0)

    def peak_flows(linear: np.ndarray, square: np.ndarray) -> np.ndarray:
        for unit, size, a, b in zip(units.index, sizes, linear, square, strict=True):
            limits = {"min_p_mw": 0, "max_p_mw": size, "ramp_mw_per_h": 0.2 * size}
            power.change("generators", unit, cost_per_h=0, cost_per_mwh=a, cost_per_mw2h=b, **limits)
        return gh.solve(study).line_flow_mw.abs().max()[lines.index].to_numpy()

    proportional = peak_flows(np.zeros(len(units)), 1 / np.maximum(sizes.to_numpy(), 1))
    unlimited = peak_flows(prices.to_numpy(), np.zeros(len(units)))
    rated = lines.limit_mw.median() < 5000
    wanted = lines.limit_mw.to_numpy() if rated else np.maximum(0.8 * unlimited, 100)
    for line, limit in zip(lines.index, np.maximum(wanted, 1.05 * proportional), strict=True):
        power.change("lines", line, limit_mw=float(limit))
    if quadratic:
        for unit, square in units.cost_per_mw2h.items():
            power.change("generators", unit, cost_per_mw2h=square)
    return study


def heat_day(pipes: int, days: int = 1) -> gh.Study:
    """A random tree with two consumers for every five pipe pairs, on a small grid."""
    return gh.networks.random_study(pipes, pipes * 2 // 5, steps=24 * days)


def regulated_day(consumers: int) -> gh.Study:
    """A mesh with five pipe pairs for every two consumers, a loop for every fifty, and a second station."""
    study = gh.networks.random_study(consumers * 5 // 2, consumers, loops=consumers // 50)
    assert study.heat is not None
    study.heat.graph |= {"flow": "self-regulating", "return_c": 48, "cold_supply_cost_per_mwh_k": 25}
    size = study.heat.table("consumers").heat_mw.sum()
    study.heat.add_boiler("wood", f"n{consumers // 4}", max_heat_mw=0.2 * size, fuel_cost_per_mwh=15)
    return study


def regulated_p6h6() -> gh.Study:
    study = gh.networks.example("p6h6")
    assert study.heat is not None
    study.heat.graph["return_c"] = 50
    for name in study.heat.elements("consumers"):
        study.heat.change("consumers", name, min_flow_kg_s=None, max_flow_kg_s=None)
    return study


def random_mesh(seed: int) -> gh.Study:
    """Up to three loops and, in every other one, a second station with a cheap boiler."""
    study = gh.networks.random_study(10 + 4 * seed, seed=200 + seed, loops=1 + seed % 3)
    assert study.heat is not None
    if seed % 2:
        size = study.heat.table("consumers").heat_mw.sum()
        study.heat.add_boiler("second", "n5", max_heat_mw=size, fuel_cost_per_mwh=15)
    return study


def coupled_grid(networks: int, steps: int = 24) -> gh.Study:
    """case118 with wind, and with heat networks of 30 pipe pairs that each have a CHP and two boilers."""
    rng = np.random.default_rng(0)
    power = _grid("case118")
    heat = gh.HeatNetwork()
    study = gh.Study(power, heat, gh.networks.winter_profiles(steps, 1440 / steps), name="case118")
    for number, bus in enumerate(rng.choice(list(power), networks, replace=False).tolist()):
        size = float(rng.uniform(100, 200))
        part = gh.networks.random_heat_network(30, seed=number, heat_mw=size, prefix=f"h{number}_")
        heat.graph |= {key: value for key, value in part.graph.items() if key.endswith("_c")}
        heat.add_nodes_from(part.nodes(data=True))
        for row in part.elements("pipes").values():
            heat.add_pipe(**row)
        for row in part.elements("consumers").values():
            heat.add_consumer(**row)
        add_plant(study, bus, f"h{number}_n0", size, seed=number)
        power.add_renewable(f"wind{number}", bus, max_p_mw=2400 / networks, profile="wind", curtailment_cost_per_mwh=40)
    return study


def _grid(name: str) -> gh.PowerNetwork:
    import pandapower.networks

    power = gh.from_pandapower(getattr(pandapower.networks, name)())
    power.graph["load_profile"] = "power"
    return power


def uncertain_wind(count: int) -> gh.Study:
    """p6h6 with equally likely winds, each of which wanders off the forecast."""
    study = gh.networks.example("p6h6")
    rng = np.random.default_rng(0)
    assert study.profiles is not None
    for number in range(count):
        wind = study.profiles[["wind1", "wind2"]] + np.cumsum(rng.normal(0, 0.05, (24, 2)), axis=0)
        study.add_scenario(f"s{number}", 1 / count, wind.clip(0, 1))
    return study
