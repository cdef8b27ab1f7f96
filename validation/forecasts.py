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
DAYS, SCENARIOS = pd.date_range("2020-07-01", "2020-12-31", freq="5D"), 10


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
        forecast, came = (day_with(wind.loc[f"{day:%Y-%m-%d}"], column) for column in ("forecast_mw", "mw"))
        uncertain = gh.draw_scenarios(forecast, wind.loc[:"2020-06-30"], errors, count=SCENARIOS)
        for own, plan in zip(costs.values(), (gh.solve(uncertain), gh.solve(forecast), None), strict=True):
            own.append(gh.solve(came, decisions=plan).cost)
    found = Findings("Plans for uncertain wind", METHOD, CREDIT)
    saved = np.subtract(costs["certain plan"], costs["stochastic plan"])
    for name, values in {**costs, "certain less stochastic": saved}.items():
        found.figures[f"{name.capitalize()}: mean cost of {len(days)} days"] = Figure(float(np.mean(values)), "")
        found.figures[f"{name.capitalize()}: give or take"] = Figure(
            float(t.ppf(0.975, len(days) - 1) * sem(values)), ""
        )
    regret = {
        name: (days.dayofyear, np.subtract(own, costs["perfect foresight"])) for name, own in list(costs.items())[:2]
    }
    found.plots.append(Plot("Cost above that of perfect foresight", "day of the year", "cost", regret, tuple(regret)))
    return found
