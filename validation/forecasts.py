"""A stochastic and a certain plan, judged on days of wind that neither has seen."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import gridheat as gh
from validation.findings import Figure, Findings, Plot

METHOD = (
    "p6h6 at constant flow, with the day-ahead forecasts of two wind farms as shares of their capacities. It also has "
    "a day-ahead market for 60 MW at 25, and an imbalance market that sells at 60 and buys at 10. The stochastic plan "
    "has ten scenarios from the errors of January to June. Both plans fix the supply temperatures and the day-ahead "
    "position, and the rest is solved again with the wind that came, on every fifth day from July to December. "
    "Intervals hold 95 % by Student's t."
)
CREDIT = "Wind: RTS-GMLC, by DOE/NREL/Alliance. It is modelled, not metered."
FARMS = {"wind1": ("wind_303", 847.0), "wind2": ("wind_122", 713.5)}
DAYS = pd.date_range("2020-07-01", "2020-12-31", freq="5D")
SCENARIOS = 10


def day_with(wind: pd.DataFrame, column: str) -> gh.Study:
    study = gh.networks.example("p6h6")
    assert study.power is not None and study.profiles is not None
    study.power.add_market("ahead", "b1", price_per_mwh=25, max_buy_mw=60, max_sell_mw=60, day_ahead=True)
    study.power.add_market("imbalance", "b1", price_per_mwh=10, buy_fee_per_mwh=50, max_buy_mw=300, max_sell_mw=300)
    for name, (farm, capacity) in FARMS.items():
        study.profiles[name] = wind[f"{farm}_{column}"].to_numpy() / capacity
    return study


def compare(data: Path, days: pd.DatetimeIndex = DAYS) -> Findings:
    from scipy.stats import sem, t

    wind = pd.read_csv(data / "forecasts_rts_gmlc/wind_hourly.csv", index_col="time", parse_dates=True)
    errors = {
        name: {"forecast": f"{farm}_forecast_mw", "actual": f"{farm}_mw", "scale": 1 / capacity, "min": 0, "max": 1}
        for name, (farm, capacity) in FARMS.items()
    }
    costs: dict[str, list[float]] = {"stochastic plan": [], "certain plan": [], "perfect foresight": []}
    for day in days:
        days_wind = wind.loc[f"{day:%Y-%m-%d}"]
        forecast = day_with(days_wind, "forecast_mw")
        actual = day_with(days_wind, "mw")
        uncertain = gh.draw_scenarios(forecast, wind.loc[:"2020-06-30"], errors, count=SCENARIOS)
        plans = {"stochastic plan": gh.solve(uncertain), "certain plan": gh.solve(forecast), "perfect foresight": None}
        for name, plan in plans.items():
            costs[name].append(gh.solve(actual, decisions=plan).cost)
    findings = Findings("Plans for uncertain wind", METHOD, CREDIT)
    saved = np.subtract(costs["certain plan"], costs["stochastic plan"])
    for name, values in {**costs, "certain less stochastic": saved}.items():
        findings.figures[f"{name.capitalize()}: mean cost of {len(days)} days"] = Figure(float(np.mean(values)), "")
        half_width = float(t.ppf(0.975, len(days) - 1) * sem(values))
        findings.figures[f"{name.capitalize()}: give or take"] = Figure(half_width, "")
    regret = {
        name: (days.dayofyear, np.subtract(costs[name], costs["perfect foresight"]))
        for name in ("stochastic plan", "certain plan")
    }
    findings.plots.append(
        Plot("Cost above that of perfect foresight", "day of the year", "cost", regret, tuple(regret))
    )
    return findings
