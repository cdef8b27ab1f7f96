"""The exchanger's return beside two winters at three substations."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import gridheat as gh
from validation.findings import Figure, Findings, Plot, rmse

METHOD = (
    "Each substation is one consumer with an exchanger, simulated with self-regulating flow at the measured supply, "
    "load and secondary temperatures. Its UA is fitted on the steady hours of "
    "2022/23. The figures are for the steady hours of 2023/24."
)
CREDIT = "Cvetković, Zdravković and Ignjatović, XAI4HEAT SCADA Dataset 2024, doi:10.17632/2mwc6x6kwb.1 (CC BY 4.0)."


def steady_hours(path: Path) -> pd.DataFrame:
    """Hours with a high and even load, and with temperatures that an exchanger can have."""
    hours = pd.read_csv(path, index_col="time_local", parse_dates=True)
    heat, onward = hours.heat_kwh, hours.heat_kwh.shift(-1)
    steady = (pd.concat([heat.shift(), heat, onward], axis=1) > heat.quantile(0.99) / 4).all(axis=1)
    steady &= ((onward - heat).abs() < 0.15 * heat) & hours.outdoor_c.between(-25, 30)
    steady &= hours.supply_c > hours.secondary_supply_c + 5
    steady &= hours.secondary_supply_c > hours.secondary_return_c + 1
    return hours.assign(load_mw=(heat + onward) / 2000)[steady].dropna()


def predicted_return_c(hours: pd.DataFrame, kw_per_k: float) -> np.ndarray:
    heat = gh.HeatNetwork(flow="self-regulating", secondary_supply_c="secondary_supply_c")
    heat.graph["secondary_return_c"] = "secondary_return_c"
    heat.add_station("here", supply_c="supply_c")
    heat.add_consumer("house", "here", heat_mw=1, flow_kg_s=2, profile="load_mw", exchanger_kw_per_k=kw_per_k)
    profiles = hours.set_axis(pd.date_range("2024-01-01", periods=len(hours), freq="min"))
    return gh.simulate(gh.Study(heat=heat, profiles=profiles)).consumer_return_c["house"].to_numpy()


def compare(data: Path) -> Findings:
    findings = Findings("Three substations in Niš, for two winters", METHOD, CREDIT)
    for name in ("L4", "L8", "L12"):
        hours = steady_hours(data / "substations_nis" / f"{name}.csv")
        first, second = hours[:"2023-06"], hours["2023-07":]
        fit = minimize_scalar(
            lambda ua, fitted_on=first: rmse(predicted_return_c(fitted_on, ua), fitted_on.return_c),
            bounds=(5, 80),
            options={"xatol": 0.1},
        )
        predicted = predicted_return_c(second, fit.x)
        findings.figures[f"{name}, fitted UA"] = Figure(fit.x, "kW/K")
        findings.figures[f"{name}, RMSE of the return"] = Figure(rmse(predicted, second.return_c), "K", high=0.9)
        findings.figures[f"{name}, RMSE of a constant return"] = Figure(
            rmse(first.return_c.mean(), second.return_c), "K"
        )
        lines = {"hours": (second.return_c, predicted)}
        findings.plots.append(Plot(name, "measured return, °C", "gridheat, °C", lines, ("hours",)))
    return findings
