"""The load that weather and calendar explain: a ridge regression, which is fitted anew for each past week.

So it has never seen the load that it estimates, and its past errors are those of a true forecast.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Bools, Floats

KNEES_C = (4.0, 10.0, 15.0, 19.0)  # below each, the load may rise more steeply
SMOOTHING_H = (3, 12, 48, 200)  # buildings follow the weather late, and the ground later
KNEE_WIDTH_K = 1.5
HEATING_LIMIT_C = 16.0  # of a usual town
BASE_LOAD_K = 3.0  # its hot water and the pipes' loss, as heating degrees
# Features are divided by these four, to be of one size.
DEGREES_K = 10.0
WIND_M_S = 5.0
SUN_W_M2 = 400.0
SEASON = 3.0
RIDGE_H = 5.0  # a coefficient is drawn to zero as if by so many hours of data
HALF_LIFE_DAYS = 365.0
REFIT_DAYS = 7
RECENT_DAYS = 365  # further back than this, every fourth refit will do
GROWTH_GAIN = 0.2  # the share of a week's miss by which all earlier load is scaled, as a town grows
MONDAY, FRIDAY, SATURDAY, SUNDAY = 0, 4, 5, 6


class Conditions(NamedTuple):
    """The calendar and the weather in each step, without gaps. ``clock`` is the wall clock."""

    clock: pd.DatetimeIndex
    step_h: float
    holiday: Bools
    outdoor_c: Floats
    wind_m_s: Floats | None = None
    sun_w_m2: Floats | None = None


class Estimate(NamedTuple):
    """What the regression gives for each step.

    Attributes:
        load: The estimate by a fit on the weeks before the step. NaN on the first day.
        beyond: The factor by which ``load`` is extrapolated to weather beyond all that was seen.
        hindsight: The estimate by the last fit.
    """

    load: Floats
    beyond: Floats
    hindsight: Floats


def smoothed(values: Floats, hours: float, step_h: float) -> Floats:
    """An exponential mean of the values up to each step. Gaps are passed over."""
    return pd.Series(values).ewm(alpha=-np.expm1(-step_h / hours), ignore_na=True).mean().to_numpy()


def estimated(conditions: Conditions, load: Floats) -> Estimate:
    """``load`` is NaN where it is not known. Beyond the weather that it has seen, it goes on as in a usual town."""
    known = ~np.isnan(load)

    def with_lags(values: Floats) -> Floats:
        return np.array([values, *(smoothed(values, hours, conditions.step_h) for hours in SMOOTHING_H)])

    def as_seen(rows: Floats) -> Floats:
        return np.clip(rows, rows[:, known].min(axis=1)[:, None], rows[:, known].max(axis=1)[:, None])

    outdoor_c = with_lags(conditions.outdoor_c)
    wind_and_sun: list[Floats] = []
    for values, size in ((conditions.wind_m_s, WIND_M_S), (conditions.sun_w_m2, SUN_W_M2)):
        if values is not None:
            wind_and_sun.extend(as_seen(with_lags(values / size))[:-1])  # without the longest lag
    table = _features(conditions, as_seen(outdoor_c), wind_and_sun)
    rolling, coefficients = _rolling_fit(table, load, round(24 / conditions.step_h))
    beyond = _usual_load(outdoor_c) / table[0]
    return Estimate(np.maximum(rolling, 0) * beyond, beyond, coefficients @ table)


def _degrees(celsius: Floats, knee_c: float = HEATING_LIMIT_C) -> Floats:
    """Heating degrees below ``knee_c``, with a rounded knee (softplus), in units of ``DEGREES_K``."""
    return KNEE_WIDTH_K / DEGREES_K * np.log1p(np.exp((knee_c - celsius) / KNEE_WIDTH_K))


def _usual_load(outdoor_c: Floats) -> Floats:
    """The load of a usual town, which follows the last hours and the last days alike."""
    return (_degrees(outdoor_c[1]) + _degrees(outdoor_c[3])) / 2 + BASE_LOAD_K / DEGREES_K


def _features(conditions: Conditions, outdoor_c: Floats, wind_and_sun: list[Floats]) -> Floats:
    """A row a feature. The first is the load of a usual town, which holds where history says nothing else."""
    clock = conditions.clock
    holiday = conditions.holiday
    usual = _usual_load(outdoor_c)
    degrees = usual - BASE_LOAD_K / DEGREES_K
    heating = np.minimum(2 * degrees, 1)
    root = np.sqrt(usual)
    year = 2 * np.pi * clock.dayofyear.to_numpy() / 365.25
    weekday = np.where(holiday, SUNDAY, clock.dayofweek)
    rows = [usual, *(row for knee_c in KNEES_C for row in _degrees(outdoor_c, knee_c))]
    rows += [row * factor for row in wind_and_sun for factor in (degrees, heating)]
    rows += [usual * holiday, *(usual * (weekday == day) for day in (MONDAY, FRIDAY, SATURDAY, SUNDAY))]
    rows += [root * wave(turns * year) / SEASON for wave in (np.sin, np.cos) for turns in (1, 2)]
    by_hour = [np.ones_like(usual), degrees, heating, root * (weekday >= SATURDAY), heating * np.cos(year)]
    table = np.zeros((len(rows) + 24 * len(by_hour), len(usual)), order="F")
    table[: len(rows)] = rows
    hour = clock.hour.to_numpy()
    steps = np.arange(len(usual))
    for number, factor in enumerate(by_hour):
        table[len(rows) + 24 * number + hour, steps] = factor
    return table


def _rolling_fit(table: Floats, load: Floats, day: int) -> tuple[Floats, Floats]:
    """The estimates, and the last coefficients. ``day`` is in steps. At first, the fit is renewed every day."""
    known = np.flatnonzero(~np.isnan(load))
    counts = [0]  # of the known steps that each fit has seen
    while True:
        days_to_refit = int(np.clip(counts[-1] // (4 * day), 1, REFIT_DAYS))
        next_count = counts[-1] + day * days_to_refit
        if next_count > len(known):
            break
        counts.append(next_count)
    old = [count for count in counts if 4 * REFIT_DAYS * day < count < len(known) - RECENT_DAYS * day]
    counts = sorted(set(counts) - set(old) | set(old[::4]))
    ridge = np.diag(np.r_[1e-9, np.ones(len(table) - 1)]) * RIDGE_H * day / 24
    gram = np.zeros_like(ridge)
    moments = np.zeros(len(table))
    coefficients = np.zeros(len(table))
    estimate = np.full(len(load), np.nan)
    for number, (first, stop) in enumerate(pairwise(counts), 1):
        rows = known[first:stop]
        if (weeks := len(rows) / day / REFIT_DAYS) >= 1 and (expected := estimate[rows].sum()) > 0:
            moments *= np.clip(load[rows].sum() / expected, 0.5, 2) ** (1 - (1 - GROWTH_GAIN) ** weeks)
        decay = 0.5 ** (len(rows) / day / HALF_LIFE_DAYS)
        block = table[:, rows]
        gram = decay * gram + block @ block.T
        moments = decay * moments + block @ load[rows]
        coefficients = np.linalg.solve(gram + ridge, moments)
        next_fit = known[counts[number + 1] - 1] + 1 if number + 1 < len(counts) else None
        served = slice(rows[-1] + 1, next_fit)
        estimate[served] = coefficients @ table[:, served]
    return estimate, coefficients
