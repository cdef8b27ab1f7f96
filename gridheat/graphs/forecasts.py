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
from gridheat.schema.rows import fields_of, parse, parse_with_unknown_keys
from gridheat.tables.joining import Source
from gridheat.tables.steps import nanoseconds

if TYPE_CHECKING:
    from gridheat.forecasting.charging import SupplyPipes
    from gridheat.forecasting.forecast import Forecast

Study = Any  # a study as it was given, whose rows are not checked yet
WEATHER = "outdoor_c", "wind_m_s", "sun_w_m2", "holiday"
USUAL_RETURN_C = 45.0
MOST_KEPT = 64
NO_SUPPLY = 'Its archive has no "supply_c", so the heat that charged the pipes stays in it, and a plan adds its own.'
_cache: dict[bytes, Forecast] = {}  # by a digest of their input, since a run checks its study many times


def with_forecasts(horizon: Horizon, study: Study) -> Horizon:
    profiles = dict(horizon.profiles)
    notes = list(horizon.notes)
    forecasts = forecasts_of(study, horizon)
    for name, forecast in forecasts.items():
        profiles |= {name: forecast.load, BAND[0].format(name): forecast.low, BAND[1].format(name): forecast.high}
        notes += [prefixed(f'The forecast "{name}": ', note) for note in ordered(forecast.notes)]
    return replace(horizon, profiles=profiles, notes=tuple(notes)) if forecasts else horizon


def forecasts_of(study: Study, horizon: Horizon) -> dict[str, Forecast]:
    """The study's forecasts by name. ``horizon`` holds its profiles, still without forecasts and curves."""
    forecasts = {}
    for settings in settings_of(study):
        element = describe(LoadForecast, settings.name)
        place = study._origin("")
        taken = [name for name in _names(settings.name) if name in horizon.profiles or name in forecasts]
        if taken:
            raise refusal(place, f'a profile or an earlier forecast has the name "{taken[0]}" too.', element)
        if settings.outdoor_c not in horizon.profiles:
            cause = f'outdoor_c is "{settings.outdoor_c}", but there is no such profile.'
            raise refusal(place, cause + suggest(settings.outdoor_c, horizon.profiles), element)
        try:
            forecasts[settings.name] = _forecast(study, settings, horizon)
        except InputError as error:
            raise InputError(replace(fault, element=fault.element or element) for fault in error.faults) from None
    return forecasts


def _names(name: str) -> Iterator[str]:
    yield name
    yield from (edge.format(name) for edge in BAND)


def settings_of(study: Study) -> list[LoadForecast]:
    all_settings = []
    faults: list[Fault] = []
    for number, row in enumerate(study.forecasts, 1):
        settings, causes = parse_with_unknown_keys(LoadForecast, row)
        faults += [Fault(cause, describe(LoadForecast, row.get("name", number)), study._origin("")) for cause in causes]
        if settings:
            all_settings.append(settings)
    if faults:
        raise InputError(faults)
    return all_settings


def archive_of(settings: LoadForecast, horizon: Horizon, notes: Notes) -> Source:
    """The forecast's history on the clock of ``horizon``, with the standard names for its columns."""
    from gridheat.forecasting.inputs import LOAD, OUTDOOR, SUPPLY, on_zone, with_standard_names

    headers = {name: getattr(settings, name) for name in WEATHER} | {LOAD: settings.load, SUPPLY: None}
    return on_zone(with_standard_names(settings.history, headers, (LOAD, OUTDOOR)), horizon.times.tz, notes)


def _forecast(study: Study, settings: LoadForecast, horizon: Horizon) -> Forecast:
    from gridheat.forecasting.forecast import forecast

    notes = Notes()
    pipes = _supply_pipes(study, settings.name)
    weather = _weather(study, settings, horizon)
    edges = horizon.times.append(pd.DatetimeIndex([horizon.end]))
    supply = _todays_supply(study) if pipes else None
    key = sha256(repr((replace(settings, history=None), pipes, supply, study.curves, edges.tz, edges[-1])).encode())
    for source in (settings.history, weather):
        key.update(repr((source.place, source.frame.index.tz, list(source.frame))).encode())
        key.update(nanoseconds(source.frame.index).tobytes() + source.frame.to_numpy(float).tobytes())
    digest = key.digest() + str(edges[0]).encode()
    if digest not in _cache:
        history = archive_of(settings, horizon, notes)
        if pipes and "supply_c" not in history.frame:
            history = _with_todays_supply(history, study, settings, supply, notes)
        result = forecast(history, weather, edges, settings.country, pipes)
        if result.accuracy:
            result.notes.inform("forecast_accuracy", str(result.accuracy))
        while len(_cache) >= MOST_KEPT:
            _cache.pop(next(iter(_cache)), None)
        _cache[digest] = result._replace(notes=Notes([*notes, *result.notes]))
    return _cache[digest]


def _weather(study: Study, settings: LoadForecast, horizon: Horizon) -> Source:
    """The weather in the period, and as far before it as the study's files tell."""
    names = {name: profile for name in WEATHER if (profile := getattr(settings, name)) in horizon.profiles}
    frame = pd.DataFrame({name: horizon.profiles[profile] for name, profile in names.items()}, horizon.times)
    step = horizon.end - horizon.times[-1]
    for source in study._earlier:
        if (steps := (horizon.times[0] - source.frame.index[0]) // step) > 0:
            before = source.means(pd.date_range(end=horizon.times[0], periods=steps + 1, freq=step), ())
            known = pd.DataFrame(
                {name: before[profile] for name, profile in names.items() if profile in before}, before.index
            )
            frame = frame.combine_first(known.dropna(how="all"))
    return Source(study._origin("profiles") or "the profiles", frame, np.full(len(frame), step.value))


def _supply_pipes(study: Study, name: str) -> SupplyPipes | None:
    """The supply pipes, if the forecast ``name`` is the plants' load, which includes the heat that charges them.

    Faulty rows are left to validation.
    """
    from gridheat.forecasting.charging import SupplyPipes

    settings = getattr(study.heat, "graph", {})
    if settings.get("total_load_mw") != name:
        return None
    heat = parse(HeatSettings, {key: value for key, value in settings.items() if key in fields_of(HeatSettings)})[0]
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
    """The profile that ``supply_c`` names, at the first station where it names one."""
    set_points = (row.get("supply_c") for _, row in study.heat._rows(Station))
    return next((set_point for set_point in set_points if isinstance(set_point, str)), None)


def _with_todays_supply(
    history: Source, study: Study, settings: LoadForecast, supply: str | None, notes: Notes
) -> Source:
    """A heating curve of the outdoor temperature stands in for the supply that was not recorded."""
    profiles = {settings.outdoor_c: history.frame["outdoor_c"].to_numpy()}
    curves = study.curves if supply and isinstance(study.curves, list) else []
    for curve in curves:
        with suppress(InputError):  # it follows another profile
            profiles = dict(with_curves(Horizon(history.frame.index, 1.0, profiles), [curve], "").profiles)
    if supply not in profiles:
        notes.inform("input_assumed", NO_SUPPLY)
        return history
    return replace(history, frame=history.frame.assign(supply_c=profiles[str(supply)]))
