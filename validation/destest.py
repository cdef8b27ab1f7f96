"""A benchmark of 16 buildings, which several simulators have run in two versions."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import gridheat as gh
from validation.findings import Figure, Findings, Plot
from validation.materials import water_at

METHOD = (
    "The case description has a supply of 70 °C, 30 K of cooling and 10 °C outside the insulation. Its steady "
    "targets are the range of six simulators. Four of them give each building 553 kg/h, and so does this run; the "
    "stated peak load asks for 555.4 kg/h. One simulator ran the week on that network. The three libraries that lose "
    "535 to 544 kWh ran an earlier version: the repository's pipe table with 0.035 W/(m K) as the insulation's "
    "conductivity, 50 °C, 20 K of cooling and 12 °C outside. Each week is compared with its own version, within 3 %. "
    "A building takes at least 1.77 kg/h, and walls are left out."
)
CREDIT = "IBPSA Project 1, DESTEST (3-clause BSD variant)."
SPECIFIC_HEAT = 4180.0
PEAK_W = 19347.28  # of one building
STEADY_KG_S = 553 / 3600  # what four of the six simulators give each building
LEAST_KG_S = 1.77 / 3600
WEEK_STEPS = 7 * 144  # of ten minutes
LIBRARIES = ("AixLib_Plug_Flow", "Buildings_Library_Dynamic_Pipe", "IBPSA_Library_Plug_Flow")


def described(folder: Path) -> gh.HeatNetwork:
    """The network of the case description."""
    pipes = pd.read_csv(folder / "pipes_16_case_description.csv")
    return _network(pipes[["from_node", "to_node", "length_m", "inner_diameter_m", "u_w_per_m_k"]], 70, 10)


def earlier(folder: Path, file: str = "pipes_16_repository.csv") -> gh.HeatNetwork:
    """The earlier version of the network, from the repository's pipe table."""
    pipes = pd.read_csv(folder / file)
    thickness = 2 * pipes["Insulation Thickness [m]"] / pipes["Inner Diameter [m]"]
    loss = 2 * np.pi * pipes["U-value [W/mK]"] / np.log1p(thickness)
    return _network(pipes.iloc[:, :4].assign(loss=loss), 50, 12)


def _network(pipes: pd.DataFrame, supply_c: float, ground_c: float) -> gh.HeatNetwork:
    water = water_at(50) | {"density_kg_m3": 988, "heat_capacity_j_kg_k": SPECIFIC_HEAT}
    heat = gh.HeatNetwork(ground_c=ground_c, **water)
    for a, b, length, diameter, loss in pipes.itertuples(index=False):
        heat.add_pipe(f"{a}-{b}", a, b, length_m=length, diameter_m=diameter, loss_w_per_m_k=loss, roughness_mm=0.007)
    for node in [node for node in heat if node.startswith("SimpleDistrict")]:
        heat.add_consumer(node, node, heat_mw=PEAK_W / 1e6, flow_kg_s=PEAK_W / (SPECIFIC_HEAT * 30))
    heat.add_station("i", supply_c=supply_c)
    return heat


def steady(folder: Path) -> dict[str, Figure]:
    """The simulators' files agree in the order of their columns, and not in their names."""
    heat = described(folder)
    result = gh.simulate(heat, consumer_flow_kg_s=STEADY_KG_S, consumer_heat_mw=STEADY_KG_S * SPECIFIC_HEAT * 30e-6)
    theirs = np.array([pd.read_csv(path).iloc[-1] for path in (folder / "results").glob("*_Network_0.csv")])
    supply_c = result.node_supply_c.iloc[0]
    return_c = result.node_return_c.iloc[0]
    bar = result.node_supply_bar.iloc[0]
    ours = {
        "Pressure drop from i to e": (2, (bar["i"] - bar["e"]) * 1e5, "Pa"),
        "Supply at node e": (9, supply_c["e"], "°C"),
        "Supply at building 1": (10, supply_c["SimpleDistrict_1"], "°C"),
        "Return at the plant": (11, return_c["i"], "°C"),
        "Heat fed in": (18, result.heat_fed_mwh * 1e6, "W"),
    }
    figures = {}
    for name, (column, value, unit) in ours.items():
        figures[name] = Figure(value, unit, theirs[:, column].min(), theirs[:, column].max())
    stated = gh.simulate(heat)
    return figures | {
        "Plant flow at the stated peak load": Figure(stated.station_flow_kg_s["i"].iloc[0] * 3600, "kg/h"),
        "Heat fed in at the stated peak load": Figure(stated.heat_fed_mwh * 1e6, "W"),
    }


def week(folder: Path, heat: gh.HeatNetwork, cooling_k: float, start: gh.PipeState) -> gh.Result:
    watts = pd.read_csv(folder / "heat_profile_one_building.csv").iloc[:WEEK_STEPS, 1]
    watts.index = pd.date_range("2000-01-01", periods=WEEK_STEPS, freq="10min")
    flow = np.maximum(watts / (SPECIFIC_HEAT * cooling_k), LEAST_KG_S)
    return gh.simulate(heat, consumer_heat_mw=watts / 1e6, consumer_flow_kg_s=flow, start=start)


def compare(data: Path) -> Findings:
    folder = data / "network_destest"
    hours = (np.arange(WEEK_STEPS) + 0.5) / 6
    findings = Findings("The DESTEST benchmark", METHOD, CREDIT, steady(folder))
    runs = {name.split("_")[0]: pd.read_csv(folder / f"results/{name}_Network_1.csv") for name in LIBRARIES}
    recent = pd.read_csv(folder / "results/Modelica_Buildings_AAU_Alessandro_Network_1.csv")
    versions = {
        "earlier version": (
            week(folder, earlier(folder), 20, gh.PipeState.uniform(50, 30)),
            {name: (run.Datetime / 3600, run.Qheat_losses_W / 1e3) for name, run in runs.items()},
        ),
        "case description": (
            week(folder, described(folder), 30, gh.PipeState.uniform(20, 20)),
            {"Buildings": (recent["Time|s"] / 3600, recent["fixedTemperature1.port.Q_flow|W"] / 1e3)},
        ),
    }
    for name, (ours, lines) in versions.items():
        kwh = [float(((kw + kw.shift()) / 2 * hour.diff()).sum()) for hour, kw in lines.values()]
        loss_kwh = ours.heat_loss_mwh * 1e3
        findings.figures[f"The week's loss, {name}"] = Figure(loss_kwh, "kWh", 0.97 * min(kwh), 1.03 * max(kwh))
        our_line = (hours, ours.network_loss_mw["i"] * 1e3)
        findings.plots.append(Plot(f"Loss, {name}", "h", "kW", lines | {"gridheat": our_line}))
    return findings
