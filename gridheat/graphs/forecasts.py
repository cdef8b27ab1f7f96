"""A study's load forecasts. Each is made from the study's weather when that is checked, and is one more profile."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from hashlib import sha256
from math import pi
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridheat.errors import Fault, InputError, suggest
from gridheat.notes import Notes, ordered, prefixed
from gridheat.reading import refusal
from gridheat.schema.curves import with_curves
from gridheat.schema.fields import describe
from gridheat.schema.forecasts import BAND, LoadForecast
from gridheat.schema.heat import HeatSettings, Pipe, Station
from gridheat.schema.horizon import Horizon
from gridheat.schema.rows import fields_of, parse, unknown_key
from gridheat.tables.joining import Source
from gridheat.tables.steps import nanoseconds

if TYPE_CHECKING:
    from gridheat.forecasting.charging import SupplyPipes
    from gridheat.forecasting.forecast import Forecast

Study = Any  # which imports this file
WEATHER = "outdoor_c", "wind_m_s", "sun_w_m2", "holiday"
USUAL_RETURN_C = 45.0
MOST_KEPT = 64
NO_SUPPLY = 'Its archive has no "supply_c", so the heat that charged the pipes stays in it, and a plan adds its own.'
_made: dict[bytes, Forecast] = {}  # by a digest of their input, since a run checks its study many times


def with_forecasts(horizon: Horizon, study: Study) -> Horizon:
    profiles, notes, made = dict(horizon.profiles), list(horizon.notes), forecasts_of(study, horizon)
    for name, found in made.items():
        profiles |= {name: found.load, BAND[0].format(name): found.low, BAND[1].format(name): found.high}
        notes += [prefixed(f'The forecast "{name}": ', note) for note in ordered(found.notes)]
    return replace(horizon, profiles=profiles, notes=tuple(notes)) if made else horizon


def forecasts_of(study: Study, horizon: Horizon) -> dict[str, Forecast]:
    """``horizon`` holds the study's own profiles."""
    made = {}
    for settings in settings_of(study):
        element, place = describe(LoadForecast, settings.name), study._origin("")
        taken = [own for own in _names(settings.name) if own in horizon.profiles or own in made]
        if taken:
            raise refusal(place, f'a profile or an earlier forecast has the name "{taken[0]}" too.', element)
        if settings.outdoor_c not in horizon.profiles:
            cause = f'outdoor_c is "{settings.outdoor_c}", but there is no such profile.'
            raise refusal(place, cause + suggest(settings.outdoor_c, horizon.profiles), element)
        try:
            made[settings.name] = _forecast(study, settings, horizon)
        except InputError as error:
            raise InputError(replace(fault, element=fault.element or element) for fault in error.faults) from None
    return made


def _names(name: str) -> Iterator[str]:
    yield name
    yield from (edge.format(name) for edge in BAND)


def settings_of(study: Study) -> list[LoadForecast]:
    found, faults, known = [], list[Fault](), fields_of(LoadForecast)
    for number, row in enumerate(study.forecasts, 1):
        settings, causes = parse(LoadForecast, {key: value for key, value in row.items() if key in known})
        causes += [unknown_key(key, known) for key in row if key not in known]
        faults += [Fault(cause, describe(LoadForecast, row.get("name", number)), study._origin("")) for cause in causes]
        found += [settings] if settings else []
    if faults:
        raise InputError(faults)
    return found


def archive_of(settings: LoadForecast, horizon: Horizon, notes: Notes) -> Source:
    """On the clock of ``horizon``, with the forecast's own names for its columns."""
    from gridheat.forecasting.inputs import LOAD, OUTDOOR, SUPPLY, on_zone, with_own_names

    headers = {name: getattr(settings, name) for name in WEATHER} | {LOAD: settings.load, SUPPLY: None}
    return on_zone(with_own_names(settings.history, headers, (LOAD, OUTDOOR)), horizon.times.tz, notes)


def _forecast(study: Study, settings: LoadForecast, horizon: Horizon) -> Forecast:
    from gridheat.forecasting.forecast import forecast

    notes, pipes = Notes(), _supply_pipes(study, settings.name)
    weather, edges = _weather(study, settings, horizon), horizon.times.append(pd.DatetimeIndex([horizon.end]))
    supply = _todays_supply(study) if pipes else None
    key = sha256(repr((replace(settings, history=None), pipes, supply, study.curves, edges.tz, edges[-1])).encode())
    for own in (settings.history, weather):
        key.update(repr((own.place, own.frame.index.tz, list(own.frame))).encode())
        key.update(nanoseconds(own.frame.index).tobytes() + own.frame.to_numpy(float).tobytes())
    if (digest := key.digest() + str(edges[0]).encode()) not in _made:
        history = archive_of(settings, horizon, notes)
        if pipes and "supply_c" not in history.frame:
            history = _with_todays_supply(history, study, settings, supply, notes)
        found = forecast(history, weather, edges, settings.country, pipes)
        if found.accuracy:
            found.notes.inform("forecast_accuracy", str(found.accuracy))
        while len(_made) >= MOST_KEPT:
            _made.pop(next(iter(_made)), None)
        _made[digest] = found._replace(notes=Notes([*notes, *found.notes]))
    return _made[digest]


def _weather(study: Study, settings: LoadForecast, horizon: Horizon) -> Source:
    """In the period, and as far before it as the study's files tell."""
    names = {name: own for name in WEATHER if (own := getattr(settings, name)) in horizon.profiles}
    frame = pd.DataFrame({name: horizon.profiles[own] for name, own in names.items()}, horizon.times)
    step = horizon.end - horizon.times[-1]
    for source in study._earlier:
        if (steps := (horizon.times[0] - source.frame.index[0]) // step) > 0:
            before = source.means(pd.date_range(end=horizon.times[0], periods=steps + 1, freq=step), ())
            known = pd.DataFrame({name: before[own] for name, own in names.items() if own in before}, before.index)
            frame = frame.combine_first(known.dropna(how="all"))
    return Source(study._origin("profiles") or "the profiles", frame, np.full(len(frame), step.value))


def _supply_pipes(study: Study, name: str) -> SupplyPipes | None:
    """If the forecast is the plants' load, which includes their charging. Faulty rows are left to validation."""
    from gridheat.forecasting.charging import SupplyPipes

    settings = getattr(study.heat, "graph", {})
    if settings.get("total_load_mw") != name:
        return None
    heat = parse(HeatSettings, {key: own for key, own in settings.items() if key in fields_of(HeatSettings)})[0]
    pipes = (parse(Pipe, row)[0] for _, row in study.heat._rows(Pipe) if row.get("side") != "return")
    if heat is None:
        return None
    per_m3 = heat.density_kg_m3 * heat.heat_capacity_j_kg_k
    joules = sum(
        pipe.delay_factor * pipe.length_m * (per_m3 * pi / 4 * pipe.diameter_m**2 + pipe.wall_j_per_m_k)
        for pipe in filter(None, pipes)
    )
    return SupplyPipes(joules / 3.6e9, float(heat.return_c) if isinstance(heat.return_c, Real) else USUAL_RETURN_C)


def _todays_supply(study: Study) -> str | None:
    """The profile that the first station with one follows."""
    return next((own for _, row in study.heat._rows(Station) if isinstance(own := row.get("supply_c"), str)), None)


def _with_todays_supply(
    history: Source, study: Study, settings: LoadForecast, supply: str | None, notes: Notes
) -> Source:
    """A heating curve of the outdoor temperature stands in for the supply that was not recorded."""
    profiles = {settings.outdoor_c: history.frame["outdoor_c"].to_numpy()}
    for curve in study.curves if supply and isinstance(study.curves, list) else ():
        with suppress(InputError):  # it follows another profile
            profiles = dict(with_curves(Horizon(history.frame.index, 1.0, profiles), [curve], "").profiles)
    if supply not in profiles:
        notes.inform("input_assumed", NO_SUPPLY)
        return history
    return replace(history, frame=history.frame.assign(supply_c=profiles[str(supply)]))
