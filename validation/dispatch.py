"""A day's schedule on two large networks, replayed by the forward simulation."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

import gridheat as gh
from validation import qin_city, verbier
from validation.findings import Figure, Findings, Plot

METHOD = (
    "96 steps of 15 minutes. The replay error is the largest difference between the optimiser's temperatures and the "
    "forward simulation's. Verbier's load shape, units, limits and prices are made up. Qin's city gives no flows, so "
    "each consumer cools by 50 K at its peak, and the three stations share the flow equally unless it is optimised. "
    "The walls' effect is the difference between the two wall models at the consumers, at constant flow."
)
CREDIT = "The city: Xin Qin et al., Combined Electric and Heat System Testbeds, as kept in Power-Flow-in-EH-IES (MIT)."
DAYS = {"Verbier": verbier.day, "Qin's city": qin_city.day}
QUICK_RUNS = (("constant", "central"), ("follow-load", "central"))
LONG_RUNS = (("constant", "benders"), ("follow-load", "benders"), ("variable", "central"))


def compare(data: Path, runs: Any = QUICK_RUNS) -> Findings:
    findings = Findings("A day's dispatch", METHOD, CREDIT)
    for name, build in DAYS.items():
        study = build(data)
        lines = {}
        for flow, method in runs:
            result = gh.solve(study, flow=flow, method=method)
            run = f"{flow}, {method}"
            findings.figures[f"{name}, {run}: cost"] = Figure(result.cost, "")
            findings.figures[f"{name}, {run}: replay error"] = Figure(result.replay_temperature_error_k, "K", high=0.1)
            lines[run] = (np.arange(96) / 4, result.station_supply_c.iloc[:, 0])
            if (name, flow, method) == ("Verbier", "constant", "central"):
                findings.figures |= _wall_effect(result)
        findings.plots.append(Plot(f"{name}: supply at the first station", "h", "°C", lines))
    return findings


def _wall_effect(result: gh.Result) -> dict[str, Figure]:
    figures = {}
    for minutes in (15, 60):
        exchange = gh.simulate(result.study, result, step_minutes=minutes).consumer_supply_c
        inertia = gh.simulate(result.study, result, step_minutes=minutes, wall="inertia").consumer_supply_c
        title = f"Verbier, the walls' effect in steps of {minutes} minutes"
        for rank, percentile in (("median", 50), ("99th percentile", 99), ("largest", 100)):
            figures[f"{title}: {rank}"] = Figure(float(np.percentile((exchange - inertia).abs(), percentile)), "K")
    return figures
