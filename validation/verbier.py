"""A real mesh with two plants: its measured steady state, and a made-up day to dispatch."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gridheat as gh
from gridheat.networks.generated import winter_profiles
from validation.findings import Figure, Findings, Plot
from validation.materials import wall_j_per_m_k, water_at

METHOD = (
    "1,362 pipes, six loops a side and two plants, at the measured mean flows, loads and supply temperatures. The "
    "plants share the flow as measured. The data give the insulation and nothing of the soil, so the insulation "
    "alone resists, with 5 °C outside it. The second loss adds textbook values: a casing of 0.4 W/(m K), and 0.8 m "
    "of soil at 1.5 W/(m K) or, above ground, a film of 10 W/(m² K). The target is the measured loss, ±10 %."
)
CREDIT = "OpenDHN, by R. Boghetti and J. H. Kämpf (Idiap, EPFL), from the operator Altis (CC BY 4.0)."
# Textbook values, as the data give only the insulation.
CASING_W_M_K = 0.4
SOIL_W_M_K = 1.5
DEPTH_M = 0.8
AIR_W_M2_K = 10.0
TRICKLE_KG_S = 0.01  # so little water cools on its way, whatever the plants do, that it is given no limits


def loss_w_per_m_k(pipe: Any, with_soil: bool) -> float:
    steel, foam, casing = pipe.d_int + 2 * np.cumsum([pipe.t_int, pipe.t_ins, pipe.t_ext])
    resistance = np.log(foam / steel) / pipe.lambda_ins
    if with_soil:
        resistance += np.log(casing / foam) / CASING_W_M_K
        resistance += 2 / (AIR_W_M2_K * casing) if pipe.is_aerial else np.arccosh(2 * DEPTH_M / casing) / SOIL_W_M_K
    return float(2 * np.pi / resistance)


def network(data: Path, with_soil: bool = False) -> gh.HeatNetwork:
    folder = data / "network_verbier"
    measured = pd.read_csv(folder / "measurements.csv", index_col="id")
    heat = gh.HeatNetwork(ground_c=5, **water_at(60))
    for pipe in pd.read_csv(folder / "pipes.csv").itertuples():
        heat.add_pipe(
            pipe.pipe_id,
            pipe.inlet_node,
            pipe.outlet_node,
            side="supply" if pipe.is_supply else "return",
            length_m=pipe.length,
            diameter_m=pipe.d_int,
            roughness_mm=pipe.roughness,
            loss_w_per_m_k=loss_w_per_m_k(pipe, with_soil),
            wall_j_per_m_k=wall_j_per_m_k(pipe.d_int, pipe.t_int),
        )
    for name, inlet, outlet in pd.read_csv(folder / "substations.csv").itertuples(index=False):
        reading = measured.loc[name]
        heat.add_consumer(
            name, inlet, return_node=outlet, heat_mw=reading.power_w / 1e6, flow_kg_s=reading.mass_flow_kg_s
        )
    plants = pd.read_csv(folder / "heating_stations.csv")
    share = measured.mass_flow_kg_s / measured.mass_flow_kg_s[plants.hs_id].sum()
    for name, inlet, outlet in plants.itertuples(index=False):
        heat.add_station(outlet, return_node=inlet, supply_c=measured.t_supply_c[name], flow_share=share[name])
    return heat


def compare(data: Path) -> Findings:
    findings = Findings("The mesh of Verbier", METHOD, CREDIT)
    result = gh.simulate(network(data))
    measured = pd.read_csv(data / "network_verbier/measurements.csv", index_col="id")
    model = result.consumer_supply_c.iloc[0]
    plants, substations = measured.drop(model.index), measured.loc[model.index]
    error = (model - substations.t_supply_c).abs()
    loss_kw = (plants.power_w.sum() - substations.power_w.sum()) / 1e3
    return_error = np.abs(result.station_return_c.iloc[0].to_numpy() - plants.t_return_c).max()
    findings.figures = {
        "Supply at the substations, median error": Figure(error.median(), "K", high=1),
        "Supply at the substations, 90th percentile": Figure(error.quantile(0.9), "K"),
        "Supply at the substations, largest error": Figure(error.max(), "K"),
        "Return at the plants, largest error": Figure(return_error, "K"),
        "Heat loss": Figure(result.heat_loss_mwh * 1e3, "kW", 0.9 * loss_kw, 1.1 * loss_kw),
        "Heat loss with casing and soil": Figure(gh.simulate(network(data, True)).heat_loss_mwh * 1e3, "kW"),
    }
    ends = [substations.t_supply_c.min(), substations.t_supply_c.max()]
    lines = {"substations": (substations.t_supply_c, model), "equal": (ends, ends)}
    findings.plots.append(Plot("Supply temperatures", "measured, °C", "gridheat, °C", lines, ("substations",)))
    return findings


def day(data: Path) -> gh.Study:
    """96 steps. The data hold no time series, units, limits or prices, so all of those are made up."""
    profiles = winter_profiles(96, 15)
    heat = network(data)
    profiles["heat"] /= profiles["heat"].mean()
    profiles["price"] = 300 * profiles["power"] - 150
    heat.graph |= {"consumer_profile": "heat", "min_supply_c": 65, "min_return_c": 10}
    for name, consumer in heat.elements("consumers").items():
        if consumer["flow_kg_s"] < TRICKLE_KG_S:
            heat.change("consumers", name, min_supply_c=5, min_return_c=-60)
    for station in ("V0s", "V306s"):
        heat.change("stations", station, min_supply_c=70, max_supply_c=95, pump_cost_per_mwh="price")
        heat.add_boiler(f"boiler_{station}", station, max_heat_mw=4, efficiency=0.9, fuel_cost_per_mwh=55)
    power = gh.PowerNetwork()
    power.add_market("grid", "town", price_per_mwh="price", max_buy_mw=10, max_sell_mw=10)
    power.add_load("town", "town", p_mw=4, profile="power")
    study = gh.Study(power, heat, profiles, name="Verbier")
    study.add_chp("chp", "town", "V0s", region_mw=[(0, 0), (2.5, 3.5)], cost_per_mwh=130, cost_per_mw2h=4)
    study.add_electric_boiler("electric", "town", "V306s", max_p_mw=1.5, efficiency=0.99)
    return study
