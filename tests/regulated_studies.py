"""Studies with self-regulating substations."""

import numpy as np

import gridheat as gh


def p6h6():
    """The paper's case with a held return, and no flow limits."""
    study = gh.networks.example("p6h6")
    study.heat.graph |= {"return_c": 50, "flow": "self-regulating"}
    for name in study.heat.elements("consumers"):
        study.heat.change("consumers", name, min_flow_kg_s=None, max_flow_kg_s=None)
    return study


def random_regulated(seed):
    """A tree or a mesh with one to three stations, both kinds of substation, and hard supply limits.

    Consumers follow profiles of their own, so the divides in a mesh move. Some have a bypass or a flow limit.
    """
    rng = np.random.default_rng([seed, 14])
    pipes = int(rng.integers(6, 50))
    loops = int(rng.integers(1, 6))  # drawn for trees too, which keeps the later draws of each seed
    if seed % 2 == 0:
        loops = 0
    stations = 1 + seed % 3
    minutes = int(rng.choice([60, 60, 30, 15]))
    study = gh.networks.random_study(pipes, seed=seed, loops=loops, steps=1440 // minutes, step_minutes=minutes)
    heat = study.heat
    hours = np.arange(1440 // minutes) * minutes / 60
    heat.graph |= {"flow": "self-regulating", "min_return_c": 20, "max_return_c": 120}
    study.profiles["offices"] = 0.65 + 0.35 * np.sin(2 * np.pi * (hours - 6) / 24)
    consumers = heat.table("consumers")
    for name, consumer in consumers.iterrows():
        if rng.random() < 0.5:
            fields = {"return_c": rng.uniform(40, 55)}
        else:
            fields = {"exchanger_kw_per_k": consumer.heat_mw * 1000 / rng.uniform(6, 12)}
            fields |= {"secondary_supply_c": rng.uniform(55, 68), "secondary_return_c": rng.uniform(35, 45)}
        if rng.random() < 0.3:
            fields["profile"] = "offices"
        if rng.random() < 0.3:
            fields["min_flow_factor"] = rng.uniform(0.05, 0.5)
        if rng.random() < 0.3:
            fields["max_flow_factor"] = rng.uniform(1.2, 2)
        heat.change("consumers", name, **fields)
    if rng.random() < 0.4:
        for name in heat.elements("pipes"):
            heat.change("pipes", name, wall_j_per_m_k=5e4 * heat.elements("pipes")[name]["diameter_m"])
    size = consumers.heat_mw.sum()
    for node in rng.choice(np.arange(1, pipes + 1), stations - 1, replace=False):
        if rng.random() < 0.5:
            heat.add_boiler(f"wood{node}", f"n{node}", max_heat_mw=0.3 * size, fuel_cost_per_mwh=rng.uniform(5, 25))
        else:
            study.add_electric_boiler(f"electric{node}", "b3", f"n{node}", max_p_mw=0.25 * size)
    if rng.random() < 0.3:
        heat.add_tank("tank", "n0", capacity_mwh=size, max_charge_mw=0.3 * size)
    if rng.random() < 0.3:
        heat.graph["max_supply_ramp_k_per_h"] = 8
    if rng.random() < 0.3:
        heat.add_station("n0", pump_cost_per_mwh=60)
    return study


def random_awkward(seed):
    """As above, and then one of: summer load, idle hours, commitment, fixed flows or heat, open valves, or limits."""
    study = random_regulated(100 + seed)
    rng = np.random.default_rng([seed, 15])
    heat, profiles = study.heat, study.profiles
    consumers = heat.table("consumers")
    kind = seed % 8
    size, flow = consumers.heat_mw.sum(), consumers.flow_kg_s.sum()
    hours = profiles.index.hour
    if kind == 0:
        profiles[["heat", "offices"]] *= 0.12
        heat.graph["min_supply_c"] = 70
        if rng.random() < 0.5:
            heat.graph["cold_supply_cost_per_mwh_k"] = 20
    elif kind == 1:
        profiles["offices"] *= (hours >= 6) & (hours < 20)
        if rng.random() < 0.5:
            heat.graph["cold_supply_cost_per_mwh_k"] = 20
    elif kind == 2:
        corners = [(0.12 * size, 0.15 * size), (0.25 * size, 0.3 * size)]
        study.add_chp("engine", "b2", "n3", region_mw=corners, cost_per_mwh=32, committable=True, start_cost=size)
    elif kind == 3:
        heat.add_station("n2", heat_mw=0.1 * size)
    elif kind == 4:
        heat.add_station("n2", flow_kg_s=0.1 * flow)
        heat.add_boiler("fixed", "n2", max_heat_mw=0.2 * size, fuel_cost_per_mwh=30)
    elif kind == 5:
        heat.graph |= {"shedding_cost_per_mwh": 300, "max_supply_c": 85, "max_flow_factor": 1.0}
    elif kind == 6:
        heat.graph["max_velocity_m_s"] = 1.9
    else:
        heat.graph["shedding_cost_per_mwh"] = 500
        profiles["heat"] *= np.where((hours >= 7) & (hours < 11), 3.2, 1)
    return study
