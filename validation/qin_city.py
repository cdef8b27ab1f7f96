"""A city's grid and heat network for one day, as a study."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import gridheat as gh

COOLING_K = 50.0  # at each consumer's peak. The data give no flows.


def day(data: Path) -> gh.Study:
    """The data's ramp limits are left out, as their unit is unknown."""
    tables = {path.stem: pd.read_csv(path) for path in (data / "coupled_qin_city").glob("*.csv")}
    demand = tables["heat_load"].loc[:, tables["heat_load"].any()]
    profiles = pd.concat([tables["grid_load"], demand / demand.max(), tables["heat_ambient"]], axis=1)
    profiles.index = pd.date_range("2000-01-01", periods=len(profiles), freq="15min")
    study = gh.Study(_grid(tables), _pipes(tables, demand.max()), profiles, name="Qin's city")
    chp, cost = tables["heat_chp_vertices"].iloc[0], tables["heat_chpcost"].iloc[0]
    study.add_chp(
        "chp",
        int(chp.bus),
        int(chp.heat_node),
        region_mw=[(chp.P1, chp.H1), (chp.P2, chp.H2)],
        cost_per_mwh=cost.a1_p,
        cost_per_mw2h=cost.a3_pp,
        heat_cost_per_mwh=cost.a2_q,
        heat_cost_per_mw2h=cost.a4_qq,
    )
    return study


def _grid(tables: dict[str, pd.DataFrame]) -> gh.PowerNetwork:
    power = gh.PowerNetwork(base_mva=100)
    for line in tables["grid_branch"].itertuples():
        power.add_line(f"{line.fbus}-{line.tbus}", line.fbus, line.tbus, x_pu=line.x, limit_mw=line.rateA)
    most_mw = tables["grid_gen"].set_index("bus").Pmax
    for cost in tables["grid_gencost"].itertuples():
        power.add_generator(
            f"g{cost.c1}", cost.c1, max_p_mw=most_mw[cost.c1], cost_per_mw2h=cost.c5, cost_per_mwh=cost.c6
        )
    for name in tables["grid_load"]:
        power.add_load(name, int(name.removeprefix("bus")), p_mw=1, profile=name)
    return power


def _pipes(tables: dict[str, pd.DataFrame], peak_mw: pd.Series) -> gh.HeatNetwork:
    heat = gh.HeatNetwork(
        ground_c="t_ambient_c",
        density_kg_m3=1000,
        heat_capacity_j_kg_k=4200,
        min_supply_c=65,
        max_supply_c=100,
        min_return_c=20,
        max_return_c=100,
        min_flow_factor=0.3,
    )
    sources = tables["heat_chp"].join(tables["heat_chpcost"]).set_index("node")
    for pipe in tables["heat_pipe"].itertuples():
        heat.add_pipe(
            f"{pipe.from_node}-{pipe.to_node}",
            pipe.from_node,
            pipe.to_node,
            length_m=pipe.length_m,
            diameter_m=pipe.diameter_m,
            roughness_mm=pipe.roughness_m * 1000,
            loss_w_per_m_k=pipe.conductivity_w_per_m_k,
            max_flow_kg_s=sources.mdot_max.get(pipe.from_node, pipe.mdot_max),  # each source has one pipe
        )
    for name, mw in peak_mw.items():
        node = int(name.removeprefix("node"))
        heat.add_consumer(name, node, heat_mw=mw, flow_kg_s=mw * 1e6 / (4200 * COOLING_K), profile=name)
    heat.add_station(int(sources.index[0]))
    for boiler in sources.iloc[1:].itertuples():
        heat.add_boiler(
            f"boiler{boiler.Index}", boiler.Index, max_heat_mw=boiler.h_max, efficiency=1, fuel_cost_per_mwh=boiler.a2_q
        )
    return heat
