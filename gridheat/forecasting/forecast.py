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
# Errors differ by season, so only the last weeks count.
INTERVAL_DAYS = 56
ACCURACY_DAYS = 28
FEWEST_DAYS = 7
GUESSED_ERROR = 0.25  # with errors of fewer than FEWEST_DAYS, the interval is at least this share either way
DOUBT_BEYOND = 0.5  # the interval widens by this share of the load that is extrapolated
# A forecast gets a note beyond each of these.
SHORT_DAYS = 28  # the least days of usable load
LONGEST_LEAD_DAYS = 7
NOTED_GAP_H = 48  # from the last usable load to the start
NOTED_BEYOND = 0.05  # the share of the load that is extrapolated
NOTED_GROWTH = 0.05  # the change of the load in a year
NOTED_FACTOR = 1.6  # between the last day's load and its estimate, either way


class Accuracy(NamedTuple):
    """The RMSE over the mean load on the last ``days``. The naive forecast repeats the last day that was known."""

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
    load = series.load
    steps = series.steps
    step_h = series.conditions.step_h
    if pipes and series.supply_c is not None:
        load = steady_load(load, series.supply_c, step_h, pipes)
    estimate = estimated(series.conditions, load)
    correction = corrected(estimate.load, load, steps, step_h)
    low, high = _interval(correction, np.abs(1 - 1 / estimate.beyond[-steps:]), step_h)
    _note_doubts(series, estimate, history.place, notes)
    whole_days = np.flatnonzero(~np.isnan(correction.errors).any(axis=1))[-INTERVAL_DAYS:]
    outcomes = np.maximum(
        correction.load + _by_step(correction.errors[whole_days], steps, step_h) * correction.scale, 0
    )
    rows = _resampled(np.vstack([correction.load, low, high, outcomes]), series.edges[-steps - 1 :], edges)
    days = series.edges[correction.firsts[whole_days]]
    expected = rows[0]
    low, high = np.minimum(rows[1], expected), np.maximum(rows[2], expected)
    return Forecast(expected, low, high, days, rows[3:] - expected, _accuracy(correction), notes)


def _by_step(values: Floats, steps: int, step_h: float) -> Floats:
    """``values`` extended to ``steps`` columns, by repeating their last day."""
    later = np.arange(steps - values.shape[-1]) % round(24 / step_h) - round(24 / step_h)
    return np.concatenate([values, values[..., later]], axis=-1)


def _interval(correction: Corrected, extrapolated: Floats, step_h: float) -> tuple[Floats, Floats]:
    """The low and high edge. All past days tell how errors vary with the lead, and the last weeks their size."""
    errors = correction.errors[~np.isnan(correction.errors).all(axis=1)]
    least_share = GUESSED_ERROR if len(errors) < FEWEST_DAYS else 0.0
    doubt = correction.load * np.maximum(DOUBT_BEYOND * extrapolated, least_share)
    below = above = np.zeros_like(doubt)
    if len(errors):
        sizes = pd.Series(row_means(np.abs(errors).T)).rolling(round(3 / step_h), center=True, min_periods=1).mean()
        by_lead = sizes.ffill().bfill().to_numpy()
        quantiles = np.nanquantile(np.where(by_lead > 0, ratio(errors[-INTERVAL_DAYS:], by_lead), 0), QUANTILES)
        below, above = np.abs(quantiles[:, None]) * _by_step(by_lead, len(doubt), step_h) * correction.scale
    return np.maximum(correction.load - np.hypot(below, doubt), 0), correction.load + np.hypot(above, doubt)


def _accuracy(correction: Corrected) -> Accuracy | None:
    counted = ~np.isnan(correction.past + correction.actual + correction.naive)
    last_days = np.flatnonzero(counted.any(axis=1))[-ACCURACY_DAYS:]
    counted[: last_days.min(initial=len(counted))] = False
    actual = correction.actual[counted]
    if not actual.any():
        return None

    def relative_rmse(predicted: Floats) -> float:
        return float(np.sqrt(np.mean((predicted[counted] - actual) ** 2)) / actual.mean())

    return Accuracy(int(counted.any(axis=1).sum()), relative_rmse(correction.past), relative_rmse(correction.naive))


def _resampled(rows: Floats, edges: pd.DatetimeIndex, wanted: pd.DatetimeIndex) -> Floats:
    """``rows`` in the ``wanted`` steps, with the same energy.

    A monotone spline through the cumulative energy leaves no stairs, and nothing negative.
    """
    if edges.equals(wanted):
        return rows
    from scipy.interpolate import PchipInterpolator

    places = (nanoseconds(wanted) - edges[0].value) / (edges[1] - edges[0]).value
    energy = PchipInterpolator(np.arange(len(edges)), np.cumsum(np.pad(rows, ((0, 0), (1, 0))), axis=1), axis=1)
    return np.maximum(np.diff(energy(places), axis=1) / np.diff(places), 0)


def _note_doubts(series: Series, estimate: Estimate, place: str, notes: Notes) -> None:
    steps = series.steps
    step_h = series.conditions.step_h
    known = ~np.isnan(series.load)
    if (days := known.sum() * step_h / 24) < SHORT_DAYS:
        text = f"There are only {days:.3g} days of usable load in {place}"
        notes.warn("forecast_doubtful", f"{text}, so the forecast leans on how a usual town behaves.")
    if (np.abs(estimate.beyond[-steps:] - 1) > NOTED_BEYOND).any():
        colder = estimate.beyond[-steps:].mean() > 1
        seen = series.conditions.outdoor_c[known]
        text = f"The weather is {'colder' if colder else 'warmer'} than any in {place}, or is so for longer"
        text += f" (it has {seen.min():.1f} to {seen.max():.1f} °C). The load is extrapolated, in a wider interval."
        notes.warn("forecast_doubtful", text)
    last = series.edges[np.flatnonzero(known)[-1] + 1]
    if series.edges[-steps - 1] - last > NOTED_GAP_H * HOUR:
        notes.warn("forecast_doubtful", f"The last usable load in {place} ends at {when(last)}, long before the start.")
    recent = np.flatnonzero(known)[-round(24 / step_h) :]
    factor = float(ratio(series.load[recent].sum(), _explained(series, estimate, recent), 1.0))
    if not 1 / NOTED_FACTOR < factor < NOTED_FACTOR:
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
    """The relative growth of the last quarter over the same weeks a year before. 0 if under four weeks compare."""
    day = round(24 / step_h)
    now = np.flatnonzero(~np.isnan(load))[-91 * day :]
    now = now[now >= 364 * day]
    now = now[~np.isnan(load[now - 364 * day])]
    if len(now) < SHORT_DAYS * day:
        return 0.0
    later, earlier = (ratio(load[steps].sum(), fitted[steps].sum()) for steps in (now, now - 364 * day))
    return float(ratio(later, earlier, 1.0)) - 1
