"""The archive and the weather as one series in equal steps, without their faulty readings."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Bools, Floats
from gridheat.forecasting import cleaning
from gridheat.forecasting.calendar import country_of, public_holidays
from gridheat.forecasting.inputs import HOLIDAY, LOAD, OPTIONAL, OUTDOOR, SUPPLY
from gridheat.forecasting.regression import Conditions
from gridheat.notes import Notes
from gridheat.reading import refusal
from gridheat.tables.joining import Source, when
from gridheat.tables.times import HOUR, zone_name

LONGEST_HISTORY = pd.Timedelta(days=4 * 365)
LONGEST_WEATHER_GAP_H = 6
FINE_STEPS = pd.Timedelta(minutes=15), pd.Timedelta(minutes=30)


class Series(NamedTuple):
    """``edges`` are those of all steps, of which the last ``steps`` are to be forecast. ``load`` is NaN in gaps."""

    edges: pd.DatetimeIndex
    steps: int
    conditions: Conditions
    load: Floats
    supply_c: Floats | None


def series_of(history: Source, weather: Source, wanted: pd.DatetimeIndex, country: str | None, notes: Notes) -> Series:
    """``wanted`` holds the edges of the period. Of the history, only what had ended when that begins is read."""
    history = _before(history, wanted[0], notes)
    if cleaning.is_counter(history.frame[LOAD].to_numpy()):
        raise refusal(
            history.place, "its load only ever rises, as a meter's counter does. Give the heat in MW instead."
        )
    edges, steps = _edges(history, wanted)
    step_h = (edges[1] - edges[0]) / HOUR
    past, ahead = _means(history, edges, notes), _means(weather, edges, notes)
    gaps = past[LOAD].isna().to_numpy() & (edges[1:] < history.end)
    _note_left_out(notes, "gaps in the load", gaps, edges, history.place, step_h)
    past, ahead = past.where(np.isfinite(past)), ahead.where(np.isfinite(ahead))
    past.iloc[-steps:] = np.nan
    for name in OPTIONAL:
        if (name in past) == (name in ahead):
            continue
        has, lacks = (history, weather) if name in past else (weather, history)
        notes.inform("input_unused", f'"{name}" of {has.place} was not used, as {lacks.place} has no such column.')
    joined = {name: past[name].fillna(ahead[name]).to_numpy() for name in past if name in ahead}
    load = _cleaned_load(past[LOAD].to_numpy(), edges, history.place, notes)
    holiday = _holidays(edges[:-1], joined.pop(HOLIDAY, None), country, notes)
    filled = {}
    for name, values in joined.items():
        missing = _in_long_gaps(values, step_h)
        if name == OUTDOOR and missing[-steps:].any():
            time = when(edges[-steps - 1 + np.argmax(missing[-steps:])])
            raise refusal(weather.place, f"it has no usable outdoor temperature from {time} on, for over 6 hours.")
        if name != OUTDOOR and (missing[-steps:].any() or missing[~np.isnan(load)].mean() > 0.5):
            notes.inform("input_unused", f'"{name}" was not used for the forecast, as it has too many gaps.')
            continue
        if name == OUTDOOR and (without_weather := missing & ~np.isnan(load)).any():
            _note_left_out(notes, "load without an outdoor temperature", without_weather, edges, history.place, step_h)
            load = np.where(without_weather, np.nan, load)
        if name == OUTDOOR and missing[-steps - 1]:
            text = f"Neither {history.place} nor {weather.place} has the outdoor temperature just before the start."
            notes.warn("forecast_doubtful", f"{text} It was bridged by a straight line.")
        if np.isnan(values[-steps:]).any():
            notes.inform("gaps_bridged", f'Gaps in "{name}" of {weather.place} were bridged by straight lines.')
        filled[name] = pd.Series(values).interpolate(limit_direction="both").to_numpy()
    if (hours := np.isfinite(load).sum() * step_h) < 24:
        cause = f"it has {hours:g} hours of usable load before {when(wanted[0])}, and a forecast needs a day at least."
        raise refusal(history.place, cause)
    conditions = Conditions(edges[:-1].tz_localize(None), step_h, holiday, **filled)
    return Series(edges, steps, conditions, load, past[SUPPLY].to_numpy() if SUPPLY in past else None)


def _before(history: Source, begin: pd.Timestamp, notes: Notes) -> Source:
    """The rows of ``history`` that had ended by ``begin``, as far back as ``LONGEST_HISTORY``."""
    times = history.frame.index
    kept = Source(history.place, history.frame[(times < begin) & (times >= begin - LONGEST_HISTORY)])
    if len(kept.frame) < 2:
        span = f"its rows run from {when(times[0])} to {when(times[-1])}"
        raise refusal(history.place, f"{span}, but a forecast needs some from the years before {when(begin)}.")
    if times[0] < begin - LONGEST_HISTORY:
        notes.inform("readings_left_out", f"Of {history.place}, the last four years were used.")
    if np.median(kept.lengths) > HOUR.value:
        notes.warn("forecast_doubtful", f"The rows of {history.place} are too long to show the hours of a day.")
    return kept.take(np.flatnonzero(kept.starts + kept.lengths <= max(begin.value, kept.starts[1])))


def _edges(history: Source, wanted: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, int]:
    """The edges of all steps, past and wanted, and the number of steps to forecast.

    Steps are hours, unless shorter ones are both wanted and measured.
    """
    asked = wanted[1] - wanted[0]
    measured = pd.Timedelta(int(np.median(history.lengths[-1000:])))
    step = next((fine_step for fine_step in FINE_STEPS if max(asked, measured) <= fine_step), HOUR)
    clock = wanted[0].tz_localize(None)
    begin = wanted[0] - (clock - clock.floor(step))
    # Both counts are rounded up.
    before = max(-((history.frame.index[0] - begin) // step), 1)
    steps = -((begin - wanted[-1]) // step)
    return pd.date_range(begin - before * step, periods=before + steps + 1, freq=step), steps


def _means(source: Source, edges: pd.DatetimeIndex, notes: Notes) -> pd.DataFrame:
    """The mean in each step: infinite if a reading in it is impossible or frozen, and NaN if it has none."""
    frame = source.frame.copy()
    hours = source.lengths / HOUR.value
    for name in frame:
        if name == HOLIDAY:
            continue
        values = frame[name].to_numpy()
        wrong = cleaning.impossible(name, values)
        standing = cleaning.frozen(name, values, hours) & ~wrong & (LOAD in frame)  # a forecast may well be flat
        for words, faulty in (("impossible values", wrong), ("a frozen reading", standing)):
            _note_left_out(notes, f'{words} in "{name}"', faulty, frame.index, source.place, hours)
        frame[name] = np.where(wrong | standing, np.inf, values)
    return Source(source.place, frame, source.lengths).means(edges, sparse=frame.columns)


def _cleaned_load(load: Floats, edges: pd.DatetimeIndex, place: str, notes: Notes) -> Floats:
    step_h = (edges[1] - edges[0]) / HOUR
    load = np.maximum(load, 0)
    for words, find in (("a dead meter", cleaning.dead), ("spikes in the load", cleaning.spikes)):
        if not np.isnan(load).all():
            faulty = find(load, step_h)
            _note_left_out(notes, words, faulty, edges, place, step_h)
            load = np.where(faulty, np.nan, load)
    return load


def _note_left_out(
    notes: Notes, what: str, left_out: Bools, times: pd.Index, place: str, hours: Floats | float
) -> None:
    if left_out.any():
        first, last = (when(times[i]) for i in np.flatnonzero(left_out)[[0, -1]])
        span = f"at {first}" if first == last else f"between {first} and {last}"
        total = round(float((left_out * hours).sum()), 2)
        unit = "hour" if total == 1 else "hours"
        text = f"Left out of {place}: {what}, {total:,g} {unit} in all, {span}."
        notes.inform("readings_left_out", text)


def _in_long_gaps(values: Floats, step_h: float) -> Bools:
    missing = np.isnan(values)
    runs = np.cumsum(np.diff(missing, prepend=False))
    return missing & (np.bincount(runs)[runs] * step_h > LONGEST_WEATHER_GAP_H)


def _holidays(times: pd.DatetimeIndex, column: Floats | None, country: str | None, notes: Notes) -> Bools:
    """Whether each time is on a holiday: by the user's ``column`` if there is one, or else by the country."""
    if times.tz is not None and not country_of(times) and "/" not in (zone_name(times.tz) or ""):
        text = f"The forecast goes by the clock {times.tz}. Give a time_zone, if people there change theirs in summer."
        notes.warn("input_assumed", text)
    if column is not None:
        return column > 0
    if chosen := country or country_of(times):
        return public_holidays(times.tz_localize(None), chosen)
    notes.inform("input_assumed", "The forecast knows no public holidays. Give a time_zone or a country.")
    return np.zeros(len(times), bool)
