"""A forecast, with the interval and the outcomes that its own past errors give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, Ints, ratio, row_means
from gridheat.forecasting.charging import SupplyPipes, steady_load
from gridheat.forecasting.cleaning import PEAK_FACTOR
from gridheat.forecasting.correction import Corrected, corrected
from gridheat.forecasting.regression import Estimate, estimated
from gridheat.forecasting.series import Series, series_of
from gridheat.notes import Notes
from gridheat.tables.joining import Source, when
from gridheat.tables.steps import nanoseconds
from gridheat.tables.times import HOUR

QUANTILES = 0.1, 0.9
INTERVAL_DAYS, ACCURACY_DAYS = 56, 28  # errors differ by season, so only the last weeks count
FEWEST_DAYS, GUESSED_ERROR = 7, 0.25  # with fewer days of errors, the interval is at least this share either way
SHORT_DAYS, LONGEST_LEAD_DAYS, NOTED_GAP_H = 28, 7, 48
NOTED_BEYOND, DOUBT_BEYOND = 0.05, 0.5  # shares of the load that is extrapolated: to be told, and to be doubted
NOTED_GROWTH, NOTED_FACTOR = 0.05, 1.6


class Accuracy(NamedTuple):
    """The RMSE over the mean load on the last ``days``, and that of the same time on the last day that was known."""

    days: int
    forecast: float
    naive: float

    def __str__(self) -> str:
        figures = f"{100 * self.forecast:.1f} % of the mean load, and the naive one by {100 * self.naive:.1f} %"
        return f"On the last {self.days} days, with their true weather, it missed by {figures} (RMSE)."


class Forecast(NamedTuple):
    """In each step of the period. ``errors`` has a row for each of ``days`` in the past, scaled to this load."""

    load: Floats
    low: Floats
    high: Floats
    days: pd.DatetimeIndex
    errors: Floats
    accuracy: Accuracy | None
    notes: Notes


def forecast(
    history: Source, weather: Source, edges: pd.DatetimeIndex, country: str | None, pipes: SupplyPipes | None = None
) -> Forecast:
    """For the steps between ``edges``. With ``pipes`` it is the steady load, if the history has the supply."""
    notes = Notes()
    series = series_of(history, weather, edges, country, notes)
    load, steps, step_h = series.load, series.steps, series.conditions.step_h
    if pipes and series.supply_c is not None:
        load = steady_load(load, series.supply_c, step_h, pipes)
    estimate = estimated(series.conditions, load)
    found = corrected(estimate.load, load, steps, step_h)
    low, high = _interval(found, np.abs(1 - 1 / estimate.beyond[-steps:]), step_h)
    _tell_doubts(series, estimate, history.place, notes)
    whole = np.flatnonzero(~np.isnan(found.errors).any(axis=1))[-INTERVAL_DAYS:]
    outcomes = np.maximum(found.load + _by_step(found.errors[whole], steps, step_h) * found.scale, 0)
    rows = _resampled(np.vstack([found.load, low, high, outcomes]), series.edges[-steps - 1 :], edges)
    days = series.edges[found.firsts[whole]]
    low, high = np.minimum(rows[1], rows[0]), np.maximum(rows[2], rows[0])
    return Forecast(rows[0], low, high, days, rows[3:] - rows[0], _accuracy(found), notes)


def _by_step(values: Floats, steps: int, step_h: float) -> Floats:
    """Steps beyond those that there are repeat the last day."""
    later = np.arange(steps - values.shape[-1]) % round(24 / step_h) - round(24 / step_h)
    return np.concatenate([values, values[..., later]], axis=-1)


def _interval(found: Corrected, extrapolated: Floats, step_h: float) -> tuple[Floats, Floats]:
    """All past days tell how errors vary with the lead, and the last weeks how large they are."""
    errors = found.errors[~np.isnan(found.errors).all(axis=1)]
    doubt = found.load * np.maximum(DOUBT_BEYOND * extrapolated, GUESSED_ERROR * (len(errors) < FEWEST_DAYS))
    below = above = np.zeros_like(doubt)
    if len(errors):
        sizes = pd.Series(row_means(np.abs(errors).T)).rolling(round(3 / step_h), center=True, min_periods=1).mean()
        by_lead = sizes.ffill().bfill().to_numpy()
        quantiles = np.nanquantile(np.where(by_lead > 0, ratio(errors[-INTERVAL_DAYS:], by_lead), 0), QUANTILES)
        below, above = np.abs(quantiles[:, None]) * _by_step(by_lead, len(doubt), step_h) * found.scale
    return np.maximum(found.load - np.hypot(below, doubt), 0), found.load + np.hypot(above, doubt)


def _accuracy(found: Corrected) -> Accuracy | None:
    counts = ~np.isnan(found.past + found.actual + found.naive)
    counts[: np.flatnonzero(counts.any(axis=1))[-ACCURACY_DAYS:].min(initial=len(counts))] = False
    if not (actual := found.actual[counts]).any():
        return None
    own, naive = (float(np.sqrt(np.mean((v[counts] - actual) ** 2)) / actual.mean()) for v in (found.past, found.naive))
    return Accuracy(int(counts.any(axis=1).sum()), own, naive)


def _resampled(rows: Floats, own: pd.DatetimeIndex, wanted: pd.DatetimeIndex) -> Floats:
    """In other steps, with the same energy. A monotone spline through that leaves no stairs, and nothing negative."""
    if own.equals(wanted):
        return rows
    from scipy.interpolate import PchipInterpolator

    places = (nanoseconds(wanted) - own[0].value) / (own[1] - own[0]).value
    energy = PchipInterpolator(np.arange(len(own)), np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1), axis=1)
    return np.maximum(np.diff(energy(places), axis=1) / np.diff(places), 0)


def _tell_doubts(series: Series, estimate: Estimate, place: str, notes: Notes) -> None:
    steps, step_h, known = series.steps, series.conditions.step_h, ~np.isnan(series.load)
    if (days := known.sum() * step_h / 24) < SHORT_DAYS:
        text = f"There are only {days:.3g} days of usable load in {place}"
        notes.warn("forecast_doubtful", f"{text}, so the forecast leans on how a usual town behaves.")
    if (np.abs(estimate.beyond[-steps:] - 1) > NOTED_BEYOND).any():
        colder, seen = estimate.beyond[-steps:].mean() > 1, series.conditions.outdoor_c[known]
        text = f"The weather is {'colder' if colder else 'warmer'} than any in {place}, or is so for longer"
        text += f" (it has {seen.min():.1f} to {seen.max():.1f} °C). The load is extrapolated, in a wider interval."
        notes.warn("forecast_doubtful", text)
    last = series.edges[np.flatnonzero(known)[-1] + 1]
    if series.edges[-steps - 1] - last > NOTED_GAP_H * HOUR:
        notes.warn("forecast_doubtful", f"The last usable load in {place} ends at {when(last)}, long before the start.")
    recent = np.flatnonzero(known)[-round(24 / step_h) :]
    if (
        not 1 / NOTED_FACTOR
        < (factor := float(ratio(series.load[recent].sum(), _explained(series, estimate, recent), 1.0)))
        < NOTED_FACTOR
    ):
        text = f"The last day's load in {place} is {factor:.3g} times what its weather and earlier weeks explain."
        notes.warn("forecast_doubtful", f"{text} The forecast follows it. Is a meter lost, or in another unit?")
    if steps * step_h > 24 * LONGEST_LEAD_DAYS + 1:
        notes.warn("forecast_doubtful", "The forecast runs for over a week. Its interval is that of the first days.")
    if abs(growth := _growth(series.load, estimate.hindsight, step_h)) > NOTED_GROWTH:
        text = f"In the same weather, the load in {place} has changed by {100 * growth:+.0f} % in a year."
        notes.inform("load_changed", f"{text} The forecast goes by today's.")


def _explained(series: Series, estimate: Estimate, steps: Ints) -> float:
    """The load in those steps by the regression. It may just have learnt a wrong load, so it is capped."""
    usual = np.nanquantile(series.load, 0.75) * len(steps) * (estimate.beyond[steps].max())
    return float(np.fmin(estimate.load[steps].sum(), PEAK_FACTOR * usual))


def _growth(load: Floats, fitted: Floats, step_h: float) -> float:
    """Of the last quarter against the same weeks a year before, or 0 if less than four weeks are known of both."""
    day = round(24 / step_h)
    now = np.flatnonzero(~np.isnan(load))[-91 * day :]
    now = now[now >= 364 * day]
    now = now[~np.isnan(load[now - 364 * day])]
    if len(now) < SHORT_DAYS * day:
        return 0.0
    later, earlier = (ratio(load[steps].sum(), fitted[steps].sum()) for steps in (now, now - 364 * day))
    return float(ratio(later, earlier, 1.0)) - 1
