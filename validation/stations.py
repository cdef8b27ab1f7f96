"""An exchanger and a shunt against the simulated stations of the Modelica Buildings Library."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import gridheat as gh
from validation.findings import Figure, Findings, Plot, rmse

METHOD = (
    "Each row with flow is a steady state of its own, in which the station holds the library's secondary supply. The "
    "shunt mixes chilled water, so its temperatures are mirrored. Its flow is compared, as the kelvins by which the "
    "difference would change the mix. The exchanger has its design UA, while the library's falls with the flow."
)
CREDIT = "Lawrence Berkeley National Laboratory and contributors. See the SOURCE.md of stations_modelica."
HEAT_CAPACITY = 4184
DESIGN_KW_PER_K = 3.8
MIRROR_C = 80.0  # the shunt's chilled water is taken as this less its temperature
LEAST_KG_S = 0.05  # rows with no more secondary flow are left out
START_UP_S = 8 * 3600  # and so are the exchanger's first hours


def _station(row: pd.Series, set_c: float, kw_per_k: float | None = None) -> gh.Result:
    heat = gh.HeatNetwork(flow="self-regulating", heat_capacity_j_kg_k=HEAT_CAPACITY, min_supply_c=0)
    heat.add_nodes_from(["primary", "secondary"])
    heat.add_station("primary", supply_c=row.primary_supply_c)
    heat.add_station("secondary", supply_c=set_c)
    heat_mw = row.secondary_kg_s * HEAT_CAPACITY * (row.secondary_supply_c - row.secondary_return_c) / 1e6
    heat.add_consumer(
        "building", "secondary", heat_mw=heat_mw, flow_kg_s=row.secondary_kg_s, return_c=row.secondary_return_c
    )
    if kw_per_k is None:
        heat.add_shunt("station", "primary", "secondary")
    else:
        heat.add_exchanger("station", "primary", "secondary", kw_per_k=kw_per_k)
    return gh.simulate(heat)


def shunt_errors_k(data: Path) -> pd.Series:
    """The errors of the secondary supply, by the time in hours."""
    table = pd.read_csv(data / "stations_modelica/mixing_shunt.csv").query(f"secondary_kg_s > {LEAST_KG_S}")
    temperatures = [name for name in table if name.endswith("_c")]
    table[temperatures] = MIRROR_C - table[temperatures]
    errors = {}
    for _, row in table.iterrows():
        result = _station(row, row.secondary_supply_c)
        share = (result.shunt_flow_kg_s.station.item() + row.bypass_kg_s) / row.secondary_kg_s - 1
        errors[row.time_s / 3600] = share * (row.secondary_return_c - row.primary_supply_c)
    return pd.Series(errors)


def exchanger_errors_k(data: Path) -> pd.Series:
    """The errors of the primary return, by the time in hours."""
    table = pd.read_csv(data / "stations_modelica/exchanger_heating.csv")
    errors = {}
    for _, row in table.query(f"secondary_kg_s > {LEAST_KG_S} and time_s > {START_UP_S}").iterrows():
        result = _station(row, row.secondary_supply_c, kw_per_k=DESIGN_KW_PER_K)
        errors[row.time_s / 3600] = result.exchanger_return_c.station.item() - row.primary_return_c
    return pd.Series(errors)


def compare(data: Path) -> Findings:
    shunt, exchanger = shunt_errors_k(data), exchanger_errors_k(data)
    findings = Findings("An exchanger and a shunt", METHOD, CREDIT)
    findings.figures = {
        "Shunt: largest error of the mixed supply": Figure(shunt.abs().max(), "K", high=0.2),
        "Exchanger, design UA: RMSE of the return": Figure(rmse(exchanger, 0), "K"),
        "Exchanger, design UA: largest error": Figure(exchanger.abs().max(), "K"),
    }
    lines = {"shunt": (shunt.index, shunt), "exchanger, design UA": (exchanger.index, exchanger)}
    findings.plots.append(Plot("gridheat less the library", "Hours", "K", lines))
    return findings
