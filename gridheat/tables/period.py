"""The period of a run as a user asks for it: when it begins, how long it lasts, and its step."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, date, timedelta, tzinfo
from numbers import Real

import pandas as pd

from gridheat.errors import InputError
from gridheat.tables.sheet import MOST_ROWS
from gridheat.tables.stamps import stamp
from gridheat.tables.times import DEFAULT_START, HOUR

_DAYS = {"today": 0, "tomorrow": 1}


@dataclass(frozen=True)
class Period:
    """A field that is None is taken from the profiles."""

    begin: str | date | None = None
    hours: float | None = None
    step_minutes: float | None = None

    def __post_init__(self) -> None:
        for name in ("hours", "step_minutes"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < 1e6):
                raise InputError(f"{name} is {value}, but must be a number above 0, and below a million.")

    def __bool__(self) -> bool:
        return self != Period()

    def start(self, zone: tzinfo | None) -> pd.Timestamp | None:
        """``begin`` on the clock of ``zone``. Of an hour that comes twice, the first is meant."""
        if self.begin is None:
            return None
        stated = f'The period is to begin at "{self.begin}"'
        if (days := _DAYS.get(str(self.begin).strip().lower())) is not None:
            clock = pd.Timestamp(pd.Timestamp.now(zone).date() + timedelta(days))
        elif (written := stamp(self.begin)) is None or not written.dated:
            raise InputError(f'{stated}, which is no date. Write it like 2025-01-24, "2025-01-24 06:00" or tomorrow.')
        elif len({written.day_first, written.month_first} - {None}) > 1 and not written.dotted:
            raise InputError(f"{stated}, in which day and month may be swapped. Write it like 2025-01-24.")
        else:
            clock = pd.Timestamp(written.day_first or written.month_first) + pd.Timedelta(seconds=written.seconds)
            if written.offset_h is not None and zone is None:
                raise InputError(f"{stated}, but the profiles have no time zone. Give them one, or leave it out here.")
            if written.offset_h is not None:
                return (clock - pd.Timedelta(hours=written.offset_h)).tz_localize(UTC).tz_convert(zone)
        if pd.isna(local := clock.tz_localize(zone, ambiguous=True, nonexistent="NaT")):
            raise InputError(f"{stated}, which the clocks of {zone} skip.")
        return local

    def edges(self, start: pd.Timestamp, end: pd.Timestamp, usual_step: pd.Timedelta) -> pd.DatetimeIndex:
        """The start of each step, and the end of the last. Without ``hours``, as many whole steps as end by ``end``."""
        step = pd.Timedelta(minutes=self.step_minutes).round("s") if self.step_minutes else usual_step
        if not step:
            raise InputError(f"step_minutes is {self.step_minutes}, but a step lasts at least one second.")
        minutes = step.total_seconds() / 60
        span = pd.Timedelta(hours=self.hours).round("s") if self.hours else end - start
        if self.hours and (span % step or not span):
            raise InputError(f"{self.hours:g} hours are no whole number of steps of {minutes:g} minutes.")
        if (steps := max(span // step, 1)) > MOST_ROWS:
            raise InputError(f"The period has {steps:,} steps, and the limit is {MOST_ROWS:,}. Take longer steps.")
        if steps == 1 and minutes != 60:
            cause = f"The period is one step of {minutes:g} minutes, but a study of one step lasts an hour."
            raise InputError(f"{cause} Give step_minutes.")
        return pd.date_range(start, periods=steps + 1, freq=step, name="time")

    def without_profiles(self) -> pd.DataFrame:
        start = self.start(None) or pd.Timestamp(DEFAULT_START)
        return pd.DataFrame(index=self.edges(start, start + HOUR, HOUR)[:-1])
