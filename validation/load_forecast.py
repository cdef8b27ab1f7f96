"""The load forecast on two towns and three substations, day by day."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import gridheat as gh
from validation import nis
from validation.findings import Figure, Findings, Plot, rmse

METHOD = (
    "At each local midnight, forecast_load is given all rows before it, and the measured weather of the next 24 hours. "
    "Real weather forecasts will do worse. The error is the RMSE over the mean load, and the naive forecast is "
    "the same hour a day before."
    " The days are those of 2026 in Billund, of 2016 in Flensburg, and of the second winter in Niš."
)
CREDIT = (
    "Billund Varmeværk, by Steen Kramer Jensen (MIT), with weather from DMI (CC BY 4.0). Stadtwerke Flensburg, by "
    f"Julian Geis. {nis.CREDIT}"
)


def billund(data: Path) -> pd.DataFrame:
    table = pd.read_csv(data / "heat_billund/load.csv", index_col="time_utc", parse_dates=True)
    return table.tz_localize("UTC").tz_convert("Europe/Copenhagen").rename_axis("time")


def flensburg(data: Path) -> pd.DataFrame:
    table = pd.read_csv(data / "heat_flensburg_2014_2016/load.csv", index_col="time_local", parse_dates=True)
    return _on_clock(table[["heat_mw", "outdoor_c"]], "Europe/Berlin")


def substation(data: Path, name: str) -> pd.DataFrame:
    table = pd.read_csv(data / f"substations_nis/{name}.csv", index_col="time_local", parse_dates=True)
    heat_mw = table.heat_kwh.shift(-1, "h").reindex(table.index) / 1000  # a reading is of the hour that it ends
    return _on_clock(pd.DataFrame({"heat_mw": heat_mw, "outdoor_c": table.outdoor_c}), "Europe/Belgrade")


def _on_clock(table: pd.DataFrame, zone: str) -> pd.DataFrame:
    """Puts local times into their zone. The files have 24 rows on every day, so spring's skipped hour is dropped."""
    table = table.tz_localize(zone, ambiguous=np.ones(len(table), bool), nonexistent="NaT").rename_axis("time")
    return table[table.index.notna()]


def day_by_day(table: pd.DataFrame, first: str, every: int = 1) -> pd.DataFrame:
    """The forecasts beside the actual load and the naive forecast. Days that lack their weather are left out."""
    table = table.asfreq("h")
    days = []
    for midnight in pd.date_range(first, table.index[-24].date(), freq=f"{every}D", tz=table.index.tz):
        weather = table.drop(columns="heat_mw")[midnight:].iloc[:24]
        if weather.outdoor_c.isna().sum() <= 6:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                days.append(gh.forecast_load(table[table.index < midnight], weather))
    forecasts = pd.concat(days).groupby(level=0).last()
    return forecasts.assign(actual=table.heat_mw, naive=table.heat_mw.shift(24)).dropna()


def errors_percent(days: pd.DataFrame) -> tuple[float, float]:
    """The RMSE over the mean load, of the forecast and of the naive one."""
    forecast, naive = (100 * rmse(days[name], days.actual) / days.actual.mean() for name in ("heat_mw", "naive"))
    return forecast, naive


def compare(data: Path, every: int = 1) -> Findings:
    findings = Findings("The load forecast", METHOD, CREDIT)
    # The table, the first day, and the target for the error. With a target of 0, the naive forecast is the one to beat.
    places = {"Billund": (billund(data), "2026-01-01", 8.2), "Flensburg": (flensburg(data), "2016-01-01", 8.0)}
    places |= {f"Niš {name}": (substation(data, name), "2023-11-08", 0) for name in ("L4", "L8", "L12")}
    for name, (table, first, target) in places.items():
        days = day_by_day(table, first, every)
        error, naive = errors_percent(days)
        covered = 100 * days.actual.between(days.low, days.high).mean()
        findings.figures[f"{name}, error"] = Figure(error, "%", high=target or naive)
        findings.figures[f"{name}, error of the naive forecast"] = Figure(naive, "%")
        within = Figure(covered, "%", 75, 85) if target else Figure(covered, "%")
        findings.figures[f"{name}, loads within the interval"] = within
        shown = days.iloc[: 14 * 24]
        lines = {
            "measured": (shown.index, shown.actual),
            **{key: (shown.index, shown[key]) for key in ("low", "heat_mw", "high")},
        }
        findings.plots.append(Plot(f"{name}, the first two weeks", "", "MW", lines))
    return findings
