"""When plans are made, which days they bid for, and when prices become known. All are counted in steps."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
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
        stop: The step of the next daily plan.
        sold_to: The end of the day that it bids for.
        published_at: The step from which the prices up to ``sold_to`` are known, or None if none are published.
        published_before: The step up to which prices are known before ``published_at``.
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
        """The days of a run between two midnights. Its first day is bid for as it begins."""
        settings = self.settings
        midnights = self.midnights[(self.midnights >= first) & (self.midnights <= stop)].tolist()
        ahead = ceil(settings.look_ahead_h / self.horizon.step_h - 1e-6)
        lead_days = 1 if settings.plan_at > 0 else 0  # a plan at midnight bids for its own day, and others for the next
        planned_on = midnights[1 - lead_days : -1 - lead_days]  # the days on which the later bids are made
        gates = [first, *(self._at(midnight, settings.plan_at) for midnight in planned_on)]
        days = list[Day]()
        for number, (gate, end) in enumerate(pairwise([*gates, stop])):
            published_at = None
            if settings.prices_at is not None:
                published_at = self._at(midnights[number - lead_days], settings.prices_at) if number else first
            every = round((settings.replan_every_h or 0) / self.horizon.step_h) or end - gate
            plans = sorted({*range(gate, end, every), gate if published_at is None else published_at})
            published_before = midnights[number] if published_at is not None else 0
            sold_to = midnights[number + 1]
            days.append(Day(plans, end, sold_to, published_at, published_before, min(sold_to + ahead, stop)))
        return days

    def _at(self, midnight: int, hour: float) -> int:
        """The first step of a day that begins at or after this hour on the clock."""
        clock = self.horizon.times[midnight : midnight + round(26 / self.horizon.step_h)].tz_localize(None)
        return midnight + int(np.argmax(clock >= clock[0].normalize() + pd.Timedelta(hours=hour)))


def edges_of(horizon: Horizon) -> pd.DatetimeIndex:
    return horizon.times.insert(horizon.steps, horizon.end)
