"""Scenarios from history: past forecast errors, laid onto today's forecast."""

from __future__ import annotations

from collections.abc import Mapping
from math import isnan
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.market import Market
from gridheat.errors import InputError, suggest
from gridheat.graphs.forecasts import forecasts_of
from gridheat.graphs.profile_uses import price_profiles
from gridheat.graphs.study import Study
from gridheat.reading import refusal
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.schema.rows import Row
from gridheat.tables.downloads import read_time_table
from gridheat.tables.forecast_errors import forward_selection, past_errors
from gridheat.tables.joining import EARLIER_PRICES, Source
from gridheat.tables.options import chosen_columns
from gridheat.tables.time_table import read_time_frame
from gridheat.tables.times import HOUR

COUNT = 5
DRAWS = 1000
MOST_DRAWS = 100_000
OTHER_UNIT = 20  # a history that is so many times today's largest value is taken to be in another unit
BID_COUNT = 10  # scenarios for a bid curve
FEWEST_DAYS = 4  # of past price changes, for scenarios of prices
_COLUMN_KEYS = ("forecast", "actual")
_NUMBER_KEYS = ("scale", "min", "max")
_KEYS = _COLUMN_KEYS + _NUMBER_KEYS
_WRONG_SHAPE = 'errors must name two columns for each profile: { wind = { forecast = "...", actual = "..." } }.'
Settings = Mapping[str, Mapping[str, Any]]  # by profile


def draw_scenarios(
    study: Study,
    history: pd.DataFrame | str | Path | None = None,
    errors: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    count: int = COUNT,
    draws: int = DRAWS,
    seed: int = 0,
) -> Study:
    """A copy of the study whose scenarios are its forecast plus whole days of past errors, named by those days.

    The study's load forecasts bring their own errors, and so do the prices of a curve. Each is drawn by itself.

    Args:
        history: A table of past forecasts beside what happened.
        errors: For each profile, its columns there: ``{"wind": {"forecast": "...", "actual": "..."}}``. Without a
            ``forecast``, the day before stands for it. ``scale`` multiplies them. ``min`` and ``max`` limit the
            outcome; by default, to what history and the forecast span.
        count: How many scenarios are kept of the ``draws``.
    """
    if history is None:
        source = None
    elif not isinstance(history, pd.DataFrame):
        source = Source(str(history), read_time_table(history))
    elif isinstance(history.index, pd.DatetimeIndex) and len(history) and not history.index.hasnans:
        source = Source("the history", history.apply(pd.to_numeric, errors="coerce").rename(columns=str))
    else:
        source = Source("the history", read_time_frame(history, "the history", []))
    study = study.copy()
    study.scenarios = scenarios_from(study, source, errors, count, draws, seed)
    return study


def scenarios_from(
    study: Study, history: Source | None, errors: Any, count: Any = COUNT, draws: Any = DRAWS, seed: Any = 0
) -> list[dict[str, Any]]:
    ranges = (("count", count, 1, 1000), ("draws", draws, 1, MOST_DRAWS), ("seed", seed, 0, 2**63))
    for name, value, least, most in ranges:
        if not isinstance(value, Integral) or not least <= int(value) <= most:
            raise InputError(f"{name} is {value}, but must be a whole number from {least} to {most:,}.")
    horizon = make_horizon(study.profiles)
    parts = [] if history is None and errors is None else [_from_history(horizon, history, errors)]
    parts += [_from_forecast(study, name, forecast) for name, forecast in forecasts_of(study, horizon).items()]
    if bids_curve(study) and (prices := _from_prices(study, horizon, [name for part in parts for name in part.names])):
        parts.append(prices)
    if not parts:
        raise InputError(
            "Scenarios need a history with its errors, a load forecast, or a curve whose prices reach back a week."
        )
    names = [name for part in parts for name in part.names]
    random = np.random.default_rng(seed)
    drawn = np.column_stack([random.integers(len(part.days), size=draws) for part in parts])
    picked, repeats = np.unique(drawn, axis=0, return_counts=True)
    outcomes = np.concatenate([part.outcomes[days] for part, days in zip(parts, picked.T, strict=True)], axis=2)
    spread = np.concatenate([part.spread for part in parts])
    standardised = (outcomes / np.where(spread > 0, spread, 1)).reshape(len(picked), -1)
    extremes = _cheapest_and_dearest(study, outcomes, names)
    chosen, weights = forward_selection(standardised, repeats / draws, count, extremes if count > len(extremes) else ())
    return [
        {
            "name": " + ".join(f"{part.days[day]:%Y-%m-%d}" for part, day in zip(parts, picked[i], strict=True)),
            "probability": float(weight),
            "profiles": pd.DataFrame(outcomes[i], horizon.times, names),
        }
        for i, weight in zip(chosen, weights, strict=True)
    ]


def _cheapest_and_dearest(study: Study, outcomes: Floats, names: list[str]) -> list[int]:
    """The draws with the lowest and the highest mean price of the markets that take a curve.

    A bid is flat beyond its scenarios. Without these two it would sell at any price, however low, on a dear day.
    """
    prices = [market.get("price_per_mwh") for market in _curve_markets(study)]
    if not (columns := [number for number, name in enumerate(names) if name in prices]):
        return []
    means = outcomes[..., columns].mean(axis=(1, 2))
    return list(dict.fromkeys([int(means.argmin()), int(means.argmax())]))


class _PastDays(NamedTuple):
    """Today's profiles with the errors of each past day: by day, step and profile. ``spread`` is that of the errors."""

    names: list[str]
    days: pd.DatetimeIndex
    outcomes: Floats
    spread: Floats


def _from_forecast(study: Study, name: str, forecast: Any) -> _PastDays:
    if len(forecast.days) < 2:
        cause = f"its archive gives the errors of {len(forecast.days)} whole days, and scenarios need two."
        raise refusal(study._origin(""), cause, f'forecast "{name}"')
    outcomes = (forecast.load + forecast.errors)[..., None]
    return _PastDays([name], forecast.days, outcomes, forecast.errors.std(keepdims=True)[0])


def _curve_markets(study: Study) -> list[Row]:
    """The markets in which the study bids a curve."""
    if study.power is None:
        return []
    return [market for market in study.power.elements("markets").values() if market.get("day_ahead") == "curve"]


def bids_curve(study: Study) -> bool:
    return bool(_curve_markets(study))


def has_price_history(study: Study) -> bool:
    return _from_prices(study, make_horizon(study.profiles), []) is not None


def _from_prices(study: Study, horizon: Horizon, drawn: list[str]) -> _PastDays | None:
    """Today's market prices plus each past change from one day to the next. None without enough days.

    The profiles in ``drawn`` have their scenarios already, and are left out.
    """
    names = [name for name in price_profiles(study) if name in horizon.profiles and name not in drawn]
    step = horizon.end - horizon.times[-1]
    edges = pd.date_range(end=horizon.times[0], periods=EARLIER_PRICES // step, freq=step)
    past = pd.DataFrame(index=edges[:-1])
    for source in study._earlier:
        if source.frame.columns.isin(names).any():
            past = past.combine_first(source.means(edges, ()).filter(names))
    past = past.replace([np.inf, -np.inf], np.nan).dropna(axis=1, how="all")
    if past.empty:
        return None
    changes = past - past.shift(freq=24 * HOUR).reindex(past.index)
    days, errors = past_errors(Source("", changes), horizon.times.insert(horizon.steps, horizon.end))
    if len(days) < FEWEST_DAYS:
        return None
    today = np.column_stack([horizon.profiles[name] for name in past])
    outcomes = _limited(today + errors, np.vstack([today, past]), {name: {} for name in past})
    for market in _curve_markets(study):
        if market.get("price_per_mwh") in past.columns:
            at = list(past).index(market["price_per_mwh"])
            limits = (market.get(name, getattr(Market, name)) for name in ("min_price_per_mwh", "max_price_per_mwh"))
            outcomes[..., at] = np.clip(outcomes[..., at], *limits)
    return _PastDays(list(past), days, outcomes.round(2), errors.std(axis=(0, 1)))


def _from_history(horizon: Horizon, history: Source | None, errors: Any) -> _PastDays:
    if history is None:
        raise InputError("errors needs a history.")
    settings = _checked(errors, horizon.profiles)
    forecast, actual = (_scaled(history, settings, key) for key in _COLUMN_KEYS)
    for name, options in settings.items():
        if "forecast" not in options:  # the day before stands in for it
            known = actual[name].groupby(level=0).mean()
            forecast[name] = known.reindex(actual.index - 24 * HOUR).to_numpy()
    edges = horizon.times.append(horizon.times[-1:] + (horizon.step_h * HOUR).round("s"))
    days, past = past_errors(Source("", actual - forecast), edges)
    if len(days) < 2:
        cause = f"it has {len(days)} spans of {horizon.steps * horizon.step_h:g} hours without a gap, and needs two."
        raise refusal(history.place, cause)
    for name, options in settings.items():
        if "scale" in options:
            continue
        largest = np.abs(horizon.profiles[name]).max()
        usual = forecast[name].abs().mean()
        if 0 < OTHER_UNIT * largest < usual:
            cause = f'"{name}" is about {usual:.3g} in it, but at most {largest:.3g} in the study. Give a scale.'
            raise refusal(history.place, cause)
    today = np.column_stack([horizon.profiles[name] for name in settings])
    outcomes = _limited(today + past, np.vstack([today, forecast, actual]), settings)
    return _PastDays(list(settings), days, outcomes, past.std(axis=(0, 1)))


def _scaled(history: Source, settings: Settings, key: str) -> pd.DataFrame:
    """The forecast or the actual values of each profile, in its unit. An infinite one counts as a gap."""
    headers = {name: options.get(key, options["actual"]) for name, options in settings.items()}
    scales = [options.get("scale", 1) for options in settings.values()]
    return chosen_columns(history, headers).frame.replace([np.inf, -np.inf], np.nan) * scales


def _limited(outcomes: Floats, seen: Floats, settings: Settings) -> Floats:
    """Clip to ``min`` and ``max``. Where one is not given, the extreme of what was ``seen`` stands in for it."""
    least = np.array([options.get("min", np.nan) for options in settings.values()], float)
    most = np.array([options.get("max", np.nan) for options in settings.values()], float)
    lowest = np.where(np.isnan(least), np.fmin(np.nanmin(seen, axis=0), most), least)
    highest = np.where(np.isnan(most), np.fmax(np.nanmax(seen, axis=0), least), most)
    return np.clip(outcomes, lowest, highest)


def _checked(errors: Any, profiles: Mapping[str, Any]) -> Settings:
    if not isinstance(errors, Mapping) or not errors:
        raise InputError(_WRONG_SHAPE)
    if not all(isinstance(options, Mapping) for options in errors.values()):
        raise InputError(_WRONG_SHAPE)
    for name, options in errors.items():
        if name not in profiles:
            raise InputError(f'errors names "{name}", but there is no such profile.{suggest(name, profiles)}')
        for key in options.keys() - set(_KEYS):
            raise InputError(f'errors of "{name}" has the unknown key "{key}".{suggest(key, _KEYS)}')
        if not all(isinstance(options.get(key, options.get("actual")), str) for key in _COLUMN_KEYS):
            raise InputError(_WRONG_SHAPE)
        for key in _NUMBER_KEYS:
            if not isinstance(value := options.get(key, 0), Real) or isnan(value):
                raise InputError(f'{key} in the errors of "{name}" must be a number.')
        if options.get("min", -np.inf) > options.get("max", np.inf):
            raise InputError(f'min lies above max in the errors of "{name}".')
    return errors
