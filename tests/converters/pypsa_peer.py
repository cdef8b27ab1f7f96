"""Runs in PyPSA's own environment. ``make FOLDER COUNT`` writes random networks, and ``solve FOLDER…`` solves some.

Each prints the costs.
"""

import json
import logging
import sys

import numpy as np
import pandas as pd
import pypsa


def random_network(seed):
    rng, steps = np.random.default_rng(seed), 6
    n = pypsa.Network(snapshots=pd.date_range("2025-01-01", periods=steps, freq="3h"))
    n.snapshot_weightings.loc[:, :] = rng.choice([0.5, 2, 3])
    if seed % 3 == 1:
        n.snapshot_weightings["objective"] = rng.uniform(1, 30, steps)

    def series(low, high):
        return pd.Series(rng.uniform(low, high, steps), n.snapshots)

    n.add("Bus", list("abcd"), v_nom=110)
    n.add("Bus", list("ef"), v_nom=20)
    for name in ("ab", "bc", "cd", "da"):
        n.add(
            "Line", name, bus0=name[0], bus1=name[1], x=rng.uniform(2, 9), r=1, s_nom=rng.uniform(30, 90), s_max_pu=0.8
        )
    n.add("Line", "ac", bus0="a", bus1="c", type="243-AL1/39-ST1A 110.0", length=30, num_parallel=2, s_nom=40)
    n.add("Line", "ef", bus0="e", bus1="f", x=1, r=0.5, s_nom=15, v_ang_max=1.5)
    tap = {"tap_ratio": 1.04, "tap_side": seed % 2, "phase_shift": seed % 3}
    n.add("Transformer", "ab", bus0="b", bus1="e", x=0.1, r=0.01, s_nom=40, **tap)
    n.add("Transformer", "cf", bus0="c", bus1="f", x=0.12, r=0.01, s_nom=25)
    for bus in "abcdef":
        n.add("Load", bus, bus=bus, p_set=series(5, 40))
        n.add("Generator", f"peak {bus}", bus=bus, p_nom=200, marginal_cost=series(150, 200))
    n.add("Generator", "wind", bus="a", p_nom=150, p_max_pu=series(0, 1), marginal_cost=-5 * (seed % 2))
    ramp = {"ramp_limit_up": 0.3, "ramp_limit_down": 0.3}
    n.add("Generator", "coal", bus="b", p_nom=80, p_min_pu=0.1, marginal_cost=30, **ramp)
    n.add("Generator", "sale", bus="d", p_nom=20, p_min_pu=-1, p_max_pu=0, marginal_cost=series(10, 60))
    n.add("Generator", "held", bus="c", p_nom=10, p_set=series(2, 8), marginal_cost=70)
    n.add("Generator", "idle", bus="c", p_nom=500, active=False)
    if seed % 2:
        times = {"min_up_time": 2, "min_down_time": 2, "up_time_before": seed % 4 // 2, "start_up_cost": 300}
        times |= {"ramp_limit_start_up": 0.6, "ramp_limit_shut_down": 0.5}
        n.add("Generator", "gas", bus="d", p_nom=60, p_min_pu=0.4, marginal_cost=45, committable=True, **times, **ramp)
    losses = {"efficiency_store": 0.9, "efficiency_dispatch": 0.95, "standing_loss": 0.02 * (seed % 2)}
    ends = {"cyclic_state_of_charge": seed % 4 < 2, "state_of_charge_initial": 20}
    n.add(
        "StorageUnit",
        "hydro",
        bus="c",
        p_nom=20,
        max_hours=4,
        p_min_pu=-0.7,
        marginal_cost=0 if seed % 3 == 1 else 2,
        **losses,
        **ends,
    )
    n.add("Link", "cable", bus0="a", bus1="f", p_nom=10, p_min_pu=-1)
    n.add("Bus", ["hydrogen", "gas", "heat"], carrier=["H2", "gas", "urban central heat"])
    n.add("Link", "electrolysis", bus0="a", bus1="hydrogen", p_nom=30, efficiency=0.7, marginal_cost=1)
    n.add("Link", "fuel cell", bus0="hydrogen", bus1="e", p_nom=20, efficiency=0.5)
    n.add("Store", "cavern", bus="hydrogen", e_nom=100, e_min_pu=0.1, e_initial=30, standing_loss=0.01)
    n.add("Generator", "gas supply", bus="gas", p_nom=1000, marginal_cost=series(20, 30))
    n.add("Load", "heat", bus="heat", p_set=series(10, 40))
    n.add("Link", "chp", bus0="gas", bus1="e", bus2="heat", p_nom=40, efficiency=0.4, efficiency2=0.45, **ramp)
    n.add("Link", "turbine", bus0="gas", bus1="f", p_nom=30, efficiency=0.35, marginal_cost=2)
    n.add("Link", "boiler", bus0="gas", bus1="heat", p_nom=50, efficiency=series(0.85, 0.95), marginal_cost=3)
    n.add("Link", "heat pump", bus0="a", bus1="heat", p_nom=6, efficiency=series(2.5, 3.5))
    n.add("Store", "tank", bus="heat", e_nom=60, e_cyclic=True, standing_loss=0.01)
    return n


def cost(network):
    network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False, "mip_rel_gap": 0})
    return network.objective


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    job, *arguments = sys.argv[1:]
    networks = [pypsa.Network(folder) for folder in arguments] if job == "solve" else []
    if job == "make":
        for seed in range(int(arguments[1])):
            network = random_network(seed)
            networks.append(network)
            network.export_to_csv_folder(f"{arguments[0]}/{seed}")
            network.export_to_netcdf(f"{arguments[0]}/{seed}.nc")
    print(json.dumps([cost(network) for network in networks]))
