"""What was known of a study's profiles at each step. Plans and the dispatch get their profiles from here alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.graphs.forecasts import WEATHER
from gridheat.runs.backtesting.calendar import edges_of
from gridheat.schema.backtest import BacktestSettings
from gridheat.schema.curves import with_curves
from gridheat.schema.horizon import Horizon
from gridheat.tables.joining import EARLIER_PRICES, Source

YESTERDAY = "yesterday"
FORECAST = "forecast"
Profiles = dict[str, Floats]


@dataclass(frozen=True)
class Knowledge:
    """Steps are counted from the first of the data.

    Attributes:
        true: The study's own profiles, without its curves.
        expected: By profile, what was believed of it. Others are known exactly.
        published: The profiles that an auction makes known ahead.
    """

    true: Horizon
    curves: Sequence[Mapping[str, Any]]
    settings: BacktestSettings
    expected: Mapping[str, str]
    published: frozenset[str]

    @property
    def weather(self) -> dict[str, str]:
        """The profiles that a load forecast goes by. The keys are the forecast's names for them."""
        names = {name: name for name in WEATHER} | {"outdoor_c": self.settings.outdoor_c}
        return {name: profile for name, profile in names.items() if profile in self.true.profiles}

    def believed(self, now: int, stop: int, published_to: int) -> Profiles:
        """The profiles from ``now`` to ``stop``, as they were believed at the start of the step ``now``."""
        profiles = {name: values[now:stop] for name, values in self.true.profiles.items()}
        # Forecasts come last, since they go by the believed weather.
        for name, rule in sorted(self.expected.items(), key=lambda pair: pair[1] == FORECAST):
            true = self.true.profiles[name]
            known_to = min(max(now, published_to), stop) if name in self.published else now
            if rule == FORECAST:
                guess = self._forecast(name, now, stop, profiles)[known_to - now :]
            elif rule == YESTERDAY:
                day = round(24 / self.true.step_h)
                guess = true[known_to - day + np.arange(stop - known_to) % day]
            else:
                guess = self.true.profiles[rule][known_to:stop]
            profiles[name] = np.concatenate([true[now:known_to], guess])
        return profiles

    def in_real_time(self, now: int, believed: Profiles) -> Profiles:
        """The ``believed`` profiles, with the true values in the step that has begun."""
        return {name: np.append(self.true.profiles[name][now], values[1:]) for name, values in believed.items()}

    def horizon(self, first: int, profiles: Profiles, steps: int) -> Horizon:
        """A horizon of these profiles, with the study's curves."""
        horizon = Horizon(self.true.times[first : first + steps], self.true.step_h, profiles, part_of_days=True)
        return with_curves(replace(horizon, follows="state"), list(self.curves), "")

    def past(self, now: int, names: Sequence[str]) -> Source:
        step = self.true.end - self.true.times[-1]
        first = max(now - EARLIER_PRICES // step, 0)
        frame = pd.DataFrame({name: self.true.profiles[name][first:now] for name in names}, self.true.times[first:now])
        return Source("the past", frame, np.full(len(frame), step.value))

    def _forecast(self, name: str, now: int, stop: int, believed: Profiles) -> Floats:
        """From the true load and weather so far, and the weather that is expected."""
        true = self.true.profiles
        columns = {key: np.append(true[profile][:now], believed[profile]) for key, profile in self.weather.items()}
        columns["heat_mw"] = np.append(true[name][:now], np.full(stop - now, np.nan))
        edges = edges_of(self.true)
        table = np.array(list(columns.values())).tobytes()
        return _load(
            table, tuple(columns), edges[0], edges[1] - edges[0], now, f'the profile "{name}"', self.settings.country
        )


@lru_cache(maxsize=8)  # the policies ask for the same
def _load(
    table: bytes,
    names: tuple[str, ...],
    start: pd.Timestamp,
    step: pd.Timedelta,
    now: int,
    place: str,
    country: str | None,
) -> Floats:
    """The load forecast from ``now`` on. The weather and the load come as bytes, so that the cache can hash them."""
    from gridheat.forecasting.forecast import forecast

    values = np.frombuffer(table).reshape(len(names), -1).T.copy()
    edges = pd.date_range(start, periods=len(values) + 1, freq=step)
    frame, lengths = pd.DataFrame(values, edges[:-1], list(names)), np.full(len(values), step.value)
    history, weather = Source(place, frame.iloc[:now], lengths[:now]), Source(place, frame.iloc[:, :-1], lengths)
    return forecast(history, weather, edges[now:], country).load
