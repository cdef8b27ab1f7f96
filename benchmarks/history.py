"""The groups of targets for learning from history: a load forecast, and a calibration."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import gridheat as gh
from benchmarks.measuring import SHARED, Ratio, agree, have_data, whole_processes

LOSS = 1.4  # factors on the pipes of the made-up true network, for the fit to find
DELAY = 1.1


def forecast(scratch: Path) -> Iterator[Ratio]:
    if not have_data("Flensburg"):
        return
    from validation.load_forecast import flensburg

    table = flensburg(SHARED / "data")
    seconds = []
    for _ in range(6):
        began = time.perf_counter()
        predicted = gh.forecast_load(table.iloc[:-24], table.iloc[-24:, 1:], time_zone="Europe/Berlin")
        seconds.append(time.perf_counter() - began)
    agree("the forecast", predicted.attrs["accuracy"].forecast, predicted.attrs["accuracy"].naive)
    (importing,) = whole_processes(["-c", "import pandapower"], repeats=3)
    what = "A load forecast from three years of hours, against `import pandapower`"
    yield Ratio(what, float(np.median(seconds[1:])), importing, "s", 0.1)


def verbier_week() -> tuple[gh.Study, pd.DataFrame]:
    """The data are one steady state, so the week is made up: every meter's readings in quarter hours."""
    from validation import planted, verbier

    heat = verbier.network(SHARED / "data")
    heat.graph |= {"consumer_profile": "heat", "flow": "follow-load"}
    for name, profile in zip(heat.elements("stations"), ("supply", "second_supply"), strict=True):
        heat.change("stations", name, supply_c=profile)
    study = gh.Study(heat=heat, profiles=planted.days(7, 0).resample("15min").mean())
    true = heat.copy()
    for name, pipe in heat.elements("pipes").items():
        true.change("pipes", name, loss_w_per_m_k=LOSS * pipe["loss_w_per_m_k"], delay_factor=DELAY)
    names = [*heat.elements("stations"), *heat.elements("consumers")]
    signals = [f"{name}.{quantity}" for name in names for quantity in planted.QUANTITIES]
    return study, planted.readings_of(gh.Study(heat=true, profiles=study.profiles), signals, np.random.default_rng(0))


def calibration(scratch: Path) -> Iterator[Ratio]:
    if not have_data("Verbier"):
        return
    study, readings = verbier_week()
    began = time.perf_counter()
    fit = gh.calibrate(study, readings)
    seconds = time.perf_counter() - began
    agree("the fitted loss", fit.parameters.after.iloc[0] / LOSS - 1, 0.1)
    (importing,) = whole_processes(["-c", "import pandapower"], repeats=3)
    what = f"Calibrating a week of {readings.shape[1]} signals on Verbier, against `import pandapower`"
    yield Ratio(what, seconds, importing, "s", 30)
