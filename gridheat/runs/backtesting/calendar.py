"""When plans are made, which days they bid for, and when prices become known. All are counted in steps."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Ints
from gridheat.errors import Fault, InputError
from gridheat.schema.backtest import BacktestSettings
from gridheat.schema.horizon import Horizon


class Day(NamedTuple):
    """From one daily plan to the next.

    Attributes:
        plans: The steps at which plans are made. The first is the daily one.
        sold_to: The end of the day that it bids for.
        published_at: The step from which the prices up to that are known, if they are published.
        published_before: Up to where prices were known when it began.
        seen_to: The end of what its plans see.
    """

    plans: list[int]
    stop: int
    sold_to: int
    published_at: int | None
    published_before: int
    seen_to: int

    @property
    def first(self) -> int:
        return self.plans[0]

    def published_to(self, now: int) -> int:
        return self.sold_to if self.published_at is not None and now >= self.published_at else self.published_before


@dataclass(frozen=True)
class Calendar:
    """``midnights`` has the first step of each day of the data, and the end of the last."""

    horizon: Horizon
    settings: BacktestSettings
    midnights: Ints

    @classmethod
    def of(cls, horizon: Horizon, settings: BacktestSettings) -> Calendar:
        hours = {name: getattr(settings, name) or 0 for name in ("plan_at", "prices_at", "replan_every_h")}
        for name, value in (hours | {"a day": 24}).items():
            if abs(value / horizon.step_h - round(value / horizon.step_h)) > 1e-6:
                cause = f"{name} is {value:g} hours, which are no whole steps of {60 * horizon.step_h:g} minutes."
                raise InputError(Fault(cause, BacktestSettings.noun))
        if settings.prices_at is not None and settings.prices_at < settings.plan_at:
            raise InputError(Fault("prices_at lies before plan_at, so the bid would know its prices.", settings.noun))
        clock = edges_of(horizon).tz_localize(None)
        is_new_day = np.append(clock[0] == clock[0].normalize(), clock.normalize()[1:] != clock.normalize()[:-1])
        return cls(horizon, settings, np.flatnonzero(is_new_day))

    def days(self, first: int, stop: int) -> list[Day]:
        """Of a run between two midnights. Its first day is bid for as it begins."""
        settings, midnights = (
            self.settings,
            self.midnights[(self.midnights >= first) & (self.midnights <= stop)].tolist(),
        )
        ahead = ceil(settings.look_ahead_h / self.horizon.step_h - 1e-6)
        is_day_before = settings.plan_at > 0
        gates = [first, *(self._at(own, settings.plan_at) for own in midnights[not is_day_before : -1 - is_day_before])]
        days = list[Day]()
        for number, (gate, end) in enumerate(zip(gates, [*gates[1:], stop], strict=True)):
            published_at = None
            if settings.prices_at is not None:
                published_at = self._at(midnights[number - is_day_before], settings.prices_at) if number else first
            every = round((settings.replan_every_h or 0) / self.horizon.step_h) or end - gate
            plans = sorted({*range(gate, end, every), gate if published_at is None else published_at})
            before = midnights[number] if published_at is not None else 0
            days.append(
                Day(plans, end, midnights[number + 1], published_at, before, min(midnights[number + 1] + ahead, stop))
            )
        return days

    def _at(self, midnight: int, hour: float) -> int:
        """The first step of a day that begins at or after this hour on the clock."""
        clock = self.horizon.times[midnight : midnight + round(26 / self.horizon.step_h)].tz_localize(None)
        return midnight + int(np.argmax(clock >= clock[0].normalize() + pd.Timedelta(hours=hour)))


def edges_of(horizon: Horizon) -> pd.DatetimeIndex:
    return horizon.times.insert(horizon.steps, horizon.end)
