"""The time grid of a study, and its profiles."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.errors import Fault, InputError
from gridheat.tables.headers import holds_ends, zone_in
from gridheat.tables.sheet import MOST_ROWS
from gridheat.tables.time_table import NOTES, TEXTS, read_time_frame
from gridheat.tables.times import DEFAULT_START, HOUR


@dataclass(frozen=True)
class Horizon:
    """Equal steps. ``times`` holds the start of each."""

    times: pd.DatetimeIndex
    step_h: float
    profiles: Mapping[str, Floats]
    notes: tuple[str, ...] = ()  # what had to be assumed to read a data frame
    texts: Mapping[str, str] = field(default_factory=dict)  # of each profile in which text has become NaN, the first
    part_of_days: bool = False  # it is a window of several days, so its times need their dates
    # What the units' initial values stand for. A "state" is taken as it is, even beyond a unit's limits. An earlier
    # "window" could have prepared for an outage at the start, so that is not a trip.
    follows: Literal["study", "state", "window"] = "study"

    @property
    def steps(self) -> int:
        return len(self.times)

    @property
    def step_s(self) -> float:
        return self.step_h * 3600

    @property
    def end(self) -> pd.Timestamp:
        return self.times[-1] + (self.step_h * HOUR).round("s")

    def series(self, values: Iterable[float | str]) -> Floats:
        """A row for each value: the number in every step, or the profile that it names."""
        values = list(values)
        distinct = {value: row for row, value in enumerate(dict.fromkeys(values))}
        table = np.empty((len(distinct), self.steps))
        for value, row in distinct.items():
            table[row] = self.profiles[value] if isinstance(value, str) else value
        return table[[distinct[value] for value in values]]

    def sized(self, sizes: Iterable[float], profiles: Iterable[str | None]) -> Floats:
        """A row for each size, multiplied by its profile if it has one."""
        factors = self.series(profile or 1.0 for profile in profiles)
        column = np.fromiter(sizes, float)[:, None]
        return np.multiply(column, factors, out=np.zeros_like(factors), where=factors != 0)

    def window(self, start: int, stop: int) -> Horizon:
        profiles = {name: values[start:stop] for name, values in self.profiles.items()}
        return Horizon(
            self.times[start:stop], self.step_h, profiles, part_of_days=not self._is_one_day(), follows=self.follows
        )

    def _is_one_day(self) -> bool:
        return self.times[0].date() == self.times[-1].date() and not self.part_of_days

    def describe(self, steps: Iterable[int]) -> str:
        """Steps in words, such as "from 02:00 to 06:00 and from 22:00 to 23:00"."""
        ordered = np.unique(np.fromiter(steps, int))
        runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
        layout = "%H:%M" if self._is_one_day() else "%Y-%m-%d %H:%M"
        spans = []
        for run in runs[:3]:
            end = (self.times[run[-1]] + (self.step_h * HOUR).round("s")).strftime(layout)
            spans.append(f"from {self.times[run[0]].strftime(layout)} to {'24:00' if end == '00:00' else end}")
        return " and ".join(spans) + (f" and in {len(runs) - 3} more periods" if len(runs) > 3 else "")


def nominal_hour() -> Horizon:
    """One hour in which every profile, whatever its name, is 1."""
    return replace(make_horizon(None), profiles=defaultdict(lambda: np.ones(1)))


def make_horizon(profiles: pd.DataFrame | None, place: str = "") -> Horizon:
    """Check the time grid of ``profiles``. Cells that are no number become NaN."""
    if profiles is None:
        return Horizon(pd.DatetimeIndex([DEFAULT_START], name="time"), 1.0, {})

    def refuse(cause: str) -> InputError:
        return InputError(Fault(cause, "profiles", place))

    if not isinstance(profiles, pd.DataFrame):
        raise refuse(f"must be a pandas DataFrame, not a {type(profiles).__name__}.")
    if len(profiles) == 0:
        raise refuse("there are no rows.")
    if len(profiles) > MOST_ROWS:
        raise refuse(f"there are {len(profiles):,} steps, and the limit is {MOST_ROWS:,}. Take longer steps, or fewer.")
    notes: list[str] = list(profiles.attrs.get(NOTES, ()))
    texts = profiles.attrs.get(TEXTS, {})
    if isinstance(profiles.index, pd.PeriodIndex):
        profiles = profiles.to_timestamp()
    if not _is_clean(profiles):
        try:
            profiles = read_time_frame(profiles, place or "the profiles", notes)
        except InputError as error:
            if "is no time" not in str(error) or ", row 1:" not in str(error):
                raise
            raise refuse('the index or a column must be time: try pd.date_range("2024-01-17", ...).') from None
    times = pd.DatetimeIndex(profiles.index)
    if times.hasnans:
        raise refuse(f"the time of row {np.flatnonzero(times.isna())[0] + 1} is missing.")
    names = [str(name) for name in profiles.columns]
    if len(set(names)) < len(names):
        raise refuse(f'two columns are named "{next(n for n in names if names.count(n) > 1)}".')
    gaps = np.asarray((times[1:] - times[:-1]) / HOUR) if len(times) > 1 else np.ones(1)
    step_h = float(pd.Series(gaps).mode().iloc[0])
    uneven = np.flatnonzero((np.abs(gaps - step_h) > 1e-9) | (gaps <= 0))
    if len(uneven):
        i = uneven[0]
        usual = f", but the usual step is {step_h * 60:g}" if step_h > 0 else ""
        raise refuse(
            f"time must rise in equal steps. From {times[i]} to {times[i + 1]} is {gaps[i] * 60:g} minutes{usual}."
        )
    if all(dtype == np.float64 for dtype in profiles.dtypes):
        columns = profiles.to_numpy().T
    else:
        columns = (pd.to_numeric(column, errors="coerce") for _, column in profiles.items())
    values = {name: np.array(column, float) for name, column in zip(names, columns, strict=True)}
    texts = texts | profiles.attrs.get(TEXTS, {})
    texts = {name: text for name, text in texts.items() if name in values and np.isnan(values[name]).any()}
    return Horizon(times.rename("time"), step_h, values, tuple(notes), texts)


def _is_clean(profiles: pd.DataFrame) -> bool:
    """Whether a data frame can be taken as it is, or must be read like a file."""
    index = profiles.index
    title = str(profiles.index.name or "")
    if not isinstance(index, pd.DatetimeIndex):
        return False
    if index.hasnans or not profiles.columns.is_unique:
        return True  # ``make_horizon`` refuses these, in its own words
    steps = np.diff(index.asi8)
    plain = (index.tz is not None or not zone_in(title)) and not holds_ends(title)
    numeric = all(map(pd.api.types.is_numeric_dtype, profiles.dtypes)) and not profiles.isna().all(axis=1).any()
    rises_evenly = bool((steps == steps[:1]).all() and (steps > 0).all())
    return plain and (numeric or profiles.columns.empty) and rises_evenly
