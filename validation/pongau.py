"""A week of a real branch with three substations."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import gridheat as gh
from validation.findings import Figure, Findings, Plot, rmse
from validation.materials import stepped, wall_j_per_m_k, water_at

METHOD = (
    "Readings every 15 minutes are joined by straight lines and simulated in steps of 3 minutes, with the outdoor "
    "air around the pipes. The RMSE leaves out the first 20,000 s, as the first state is unknown. A node without "
    "flow has no temperature in gridheat, so point 4 is compared only at readings with flow."
)
CREDIT = (
    "Austrian Institute of Technology, contributed by Daniele Basciotti to the IBPSA Modelica library "
    "(3-clause BSD variant)."
)
STEP_S = 180.0
SETTLING_S = 20_000  # left out of the errors, as the first state is unknown


def branch(pipes: pd.DataFrame, readings: pd.DataFrame) -> gh.Study:
    profiles = stepped(readings, STEP_S)
    profiles["rest"] = profiles.mdot1_kg_s - profiles.mdot2_kg_s - profiles.mdot3_kg_s - profiles.mdot4_kg_s
    heat = gh.HeatNetwork(ground_c="t_outdoor_c", **water_at(readings.t1_c.mean()))
    for pipe in pipes.itertuples():
        heat.add_pipe(
            pipe.pipe,
            pipe.from_node,
            pipe.to_node,
            length_m=pipe.length_m,
            diameter_m=pipe.inner_diameter_m,
            loss_w_per_m_k=pipe.u_w_per_m_k,
            wall_j_per_m_k=wall_j_per_m_k(pipe.inner_diameter_m, pipe.wall_thickness_m, 8000 * 500.0),
        )
    heat.add_station("point1", supply_c="t1_c")
    flows = {"A": "rest"} | {f"point{n}": f"mdot{n}_kg_s" for n in (2, 3, 4)}
    for node, flow in flows.items():
        heat.add_consumer(node, node, heat_mw=0, flow_kg_s=1, profile=flow)
    return gh.Study(heat=heat, profiles=profiles)


def compare(data: Path) -> Findings:
    findings = Findings("A branch in Pongau, for one winter week", METHOD, CREDIT)
    folder = data / "network_ait_pongau"
    readings = pd.read_csv(folder / "measurements.csv")
    study = branch(pd.read_csv(folder / "pipes.csv"), readings)
    start = gh.PipeState.uniform(readings.t1_c[0], readings.t1_c[0])
    exchange = gh.simulate(study, flow="follow-load", start=start).consumer_supply_c
    inertia = gh.simulate(study, flow="follow-load", start=start, wall="inertia").consumer_supply_c
    middle_s = (np.arange(len(exchange)) + 0.5) * STEP_S
    for point in (2, 3, 4):
        measured = readings[f"t{point}_c"]
        name = f"point{point}"
        is_compared = (readings.time_s > SETTLING_S) & (readings[f"mdot{point}_kg_s"] > 0)
        for suffix, table in (("", exchange), (" with the wall as inertia", inertia)):
            error = rmse(np.interp(readings.time_s[is_compared], middle_s, table[name]), measured[is_compared])
            findings.figures[f"Point {point}, RMSE{suffix}"] = Figure(error, "K", high=np.inf if point == 4 else 1.8)
        lines = {
            "inlet": (readings.time_s / 3600, readings.t1_c),
            "measured": (readings.time_s / 3600, measured),
            "gridheat": (middle_s / 3600, exchange[name]),
        }
        findings.plots.append(Plot(f"Point {point}", "h", "°C", lines))
    errors = np.abs(np.interp(readings.time_s, middle_s, exchange["point4"]) - readings.t4_c)[is_compared]
    findings.figures["Point 4, median error"] = Figure(errors.median(), "K")
    findings.figures["Point 4, readings without flow"] = Figure(100 * (readings.mdot4_kg_s == 0).mean(), "%")
    return findings
