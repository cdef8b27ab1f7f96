"""Scenarios from history: past forecast errors, laid onto today's forecast."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.study import Study
from gridheat.schema.horizon import make_horizon
from gridheat.tables.forecast_errors import forward_selection, past_errors
from gridheat.tables.joining import Source
from gridheat.tables.options import chosen_columns
from gridheat.tables.time_table import read_time_frame, read_time_table
from gridheat.tables.times import HOUR

COUNT, DRAWS, MOST_DRAWS = 5, 1000, 100_000
OTHER_UNIT = 20  # times today's largest value
_KEYS = ("forecast", "actual", "scale", "min", "max")
_LIKE = 'errors must name two columns for each profile: { wind = { forecast = "...", actual = "..." } }.'


def draw_scenarios(
    study: Study,
    history: pd.DataFrame | str | Path,
    errors: Mapping[str, Mapping[str, Any]],
    *,
    count: int = COUNT,
    draws: int = DRAWS,
    seed: int = 0,
) -> Study:
    """A copy of the study whose scenarios are its forecast plus whole days of past errors, named by those days.

    Args:
        history: A table of past forecasts beside what happened.
        errors: For each profile, its columns there: ``{"wind": {"forecast": "...", "actual": "..."}}``. ``scale``
            multiplies them. ``min`` and ``max`` limit the outcome; by default, to what history and the forecast span.
        count: How many scenarios are kept of the ``draws``.
    """
    if isinstance(history, pd.DataFrame):
        timed = isinstance(history.index, pd.DatetimeIndex)
        frame = (
            history.apply(pd.to_numeric, errors="coerce").sort_index()
            if timed
            else read_time_frame(history, "the history", [])
        )
        source = Source("the history", frame.rename(columns=str))
    else:
        source = Source(str(history), read_time_table(history))
    study = study.copy()
    study.scenarios = scenarios_from(study, source, errors, count, draws, seed)
    return study


def scenarios_from(
    study: Study, history: Source, errors: Any, count: Any = COUNT, draws: Any = DRAWS, seed: Any = 0
) -> list[dict[str, Any]]:
    for name, value, least, most in (
        ("count", count, 1, 1000),
        ("draws", draws, 1, MOST_DRAWS),
        ("seed", seed, 0, 2**63),
    ):
        if not isinstance(value, Integral) or not least <= int(value) <= most:
            raise InputError(f"{name} is {value}, but must be a whole number from {least} to {most:,}.")
    horizon, settings = make_horizon(study.profiles), _checked(errors, make_horizon(study.profiles).profiles)
    forecast, actual = (
        chosen_columns(history, {name: own[key] for name, own in settings.items()}).frame
        * [own.get("scale", 1) for own in settings.values()]
        for key in ("forecast", "actual")
    )
    edges = horizon.times.append(horizon.times[-1:] + (horizon.step_h * HOUR).round("s"))
    days, found = past_errors(Source("", actual - forecast), edges)
    if len(days) < 2:
        cause = f"it has {len(days)} spans of {horizon.steps * horizon.step_h:g} hours without a gap, and needs two."
        raise InputError(Fault(cause, place=history.place))
    today = np.column_stack([horizon.profiles[name] for name in settings])
    for name, own in ((name, np.abs(horizon.profiles[name]).max()) for name in settings):
        if 0 < OTHER_UNIT * own < (usual := forecast[name].abs().mean()) and "scale" not in settings[name]:
            cause = f'"{name}" is about {usual:.3g} in it, but at most {own:.3g} in the study. Give a scale.'
            raise InputError(Fault(cause, place=history.place))
    seen = np.vstack([today, forecast, actual])
    lowest, highest = (
        [own.get(key, way(seen[:, i])) for i, own in enumerate(settings.values())]
        for key, way in (("min", np.nanmin), ("max", np.nanmax))
    )
    picked, times = np.unique(np.random.default_rng(seed).integers(len(days), size=draws), return_counts=True)
    outcomes, spread = np.clip(today + found[picked], lowest, highest), found.std(axis=(0, 1))
    chosen, weights = forward_selection(
        (outcomes / np.where(spread > 0, spread, 1)).reshape(len(picked), -1), times / draws, count
    )
    return [
        {
            "name": f"{days[picked[i]]:%Y-%m-%d}",
            "probability": float(weight),
            "profiles": pd.DataFrame(outcomes[i], horizon.times, list(settings)),
        }
        for i, weight in zip(chosen, weights, strict=True)
    ]


def _checked(errors: Any, profiles: Mapping[str, Any]) -> Mapping[str, Mapping[str, Any]]:
    if not isinstance(errors, Mapping) or not errors or not all(isinstance(own, Mapping) for own in errors.values()):
        raise InputError(_LIKE)
    for name, own in errors.items():
        if name not in profiles:
            raise InputError(f'errors names "{name}", but there is no such profile.{suggest(name, profiles)}')
        for key in own.keys() - set(_KEYS):
            raise InputError(f'errors of "{name}" has the unknown key "{key}".{suggest(key, _KEYS)}')
        if not all(isinstance(own.get(key), str) for key in _KEYS[:2]):
            raise InputError(_LIKE)
        for key in (key for key in _KEYS[2:] if key in own and not isinstance(own[key], Real)):
            raise InputError(f'{key} in the errors of "{name}" must be a number.')
        if own.get("min", -np.inf) > own.get("max", np.inf):
            raise InputError(f'min lies above max in the errors of "{name}".')
    return errors
