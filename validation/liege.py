"""One steel pipe on a test bench."""

from __future__ import annotations

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

import gridheat as gh
from gridheat.arrays import Floats
from validation.findings import Figure, Findings, Plot, rmse
from validation.materials import STEEL_J_M3_K, stepped, wall_j_per_m_k, water_at

METHOD = (
    "Seven steps of temperature through 39 m of steel pipe, simulated in steps of 1 s with the bench's stated "
    "dimensions and a room at 18 °C. The pipe starts at the first outlet reading, and the water's properties are "
    "those at the run's mean inlet temperature. The RMSE is over all readings of the outlet."
)
CREDIT = "University of Liège, contributed by Kevin Sartor to the IBPSA Modelica library (3-clause BSD variant)."
RUNS = ("150801", "151202", "151204_1", "151204_2", "151204_4", "160104_2", "160118_1")


def outlet_c(
    run: pd.DataFrame, wall: Literal["exchange", "inertia"], steel_j_m3_k: float = STEEL_J_M3_K, room_c: float = 18
) -> Floats:
    heat = gh.HeatNetwork(ground_c=room_c, **water_at(run.t_in_c.mean()))
    steel = wall_j_per_m_k(0.05248, (0.0603 - 0.05248) / 2, steel_j_m3_k)
    heat.add_pipe("pipe", "in", "out", length_m=39, diameter_m=0.05248, loss_w_per_m_k=0.462, wall_j_per_m_k=steel)
    heat.add_station("in", supply_c="t_in_c")
    heat.add_consumer("out", "out", heat_mw=0, flow_kg_s=run.mdot_kg_s[0])
    profiles = stepped(run, 1.0)
    start = gh.PipeState.uniform(run.t_out_c[0], room_c)
    result = gh.simulate(gh.Study(heat=heat, profiles=profiles), start=start, wall=wall)
    return np.interp(run.time_s, profiles.time_s, result.consumer_supply_c["out"])


def compare(data: Path) -> Findings:
    findings = Findings("A pipe on the Liège test bench", METHOD, CREDIT)
    errors = []
    for name in RUNS:
        path = data / f"pipe_ulg/ulg_{name}.csv"
        run = pd.read_csv(path)
        models = {"exchange": outlet_c(run, "exchange"), "inertia": outlet_c(run, "inertia")}
        without_wall = outlet_c(run, "inertia", steel_j_m3_k=0)
        errors.append([rmse(model, run.t_out_c) for model in (*models.values(), without_wall)])
        findings.figures[f"Run {name}, RMSE"] = Figure(errors[-1][0], "K")
        findings.figures[f"Run {name}, RMSE with the wall as inertia"] = Figure(errors[-1][1], "K")
        temperatures = {"inlet": run.t_in_c, "measured": run.t_out_c, **models}
        lines = {label: (run.time_s, celsius) for label, celsius in temperatures.items()}
        if name == "151202":
            library = pd.read_csv(path.with_name("reference_modelica_151202.csv"))
            library = library[library.time_s <= run.time_s.max()]
            lines["Modelica library"] = (library.time_s, library.t_out_c)
            error = rmse(outlet_c(run, "exchange", 8000 * 500.0, 22), run.t_out_c)
            findings.figures["Run 151202, RMSE with the Modelica library's steel and room"] = Figure(error, "K")
        findings.plots.append(Plot(f"Run {name}, {run.mdot_kg_s[0]:g} kg/s", "s", "°C", lines))
    exchange, inertia, no_wall = np.mean(errors, axis=0).tolist()
    findings.figures = {
        "Mean RMSE": Figure(exchange, "K", high=1.4),
        "Mean RMSE with the wall as inertia": Figure(inertia, "K", high=1.4),
        "Mean RMSE with no wall": Figure(no_wall, "K"),
    } | findings.figures
    return findings
