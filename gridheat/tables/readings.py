"""One measured signal, with its spikes, gaps and uneven times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.tables.steps import nanoseconds
from gridheat.tables.times import HOUR

LONGEST_GAP = pd.Timedelta(hours=2)


@dataclass(frozen=True)
class Readings:
    """``values`` has a row for each reading that is kept. Each holds until the next, but over a gap they are joined.

    Attributes:
        interval: The usual time between two readings.
        spikes: The times of the readings that are left out.
    """

    values: pd.Series
    interval: pd.Timedelta
    spikes: pd.Index

    @classmethod
    def of(cls, signal: pd.Series, lowest: float, highest: float, jump: float = np.inf) -> Readings:
        """A spike lies outside the range, or more than ``jump`` from the median of the five readings round it."""
        signal = signal.dropna()
        plausible = signal[(signal >= lowest) & (signal <= highest)]
        median = plausible.rolling(5, center=True, min_periods=3).median()
        kept = plausible[~((plausible - median).abs() > jump)]
        return cls(kept, usual_interval(signal.index), signal.index.difference(kept.index))

    def frozen(self) -> tuple[pd.Timestamp, pd.Timestamp] | None:
        """The longest span with one value, if that is long, and the signal is otherwise never at rest."""
        changes = np.flatnonzero(np.diff(self.values.to_numpy(), prepend=np.nan, append=np.nan) != 0)
        longest = int(np.argmax(np.diff(changes)))
        first, stop = changes[longest], changes[longest + 1]
        restless = len(changes) > max(0.5 * (len(self.values) - (stop - first)), 12)
        since, until = self.values.index[first], self.values.index[stop - 1]
        return (since, until) if restless and until - since > 2 * LONGEST_GAP else None

    def gaps(self, start: pd.Timestamp, end: pd.Timestamp) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
        """The spans in which a reading is due, and there is none."""
        due_times = [start, *(self.values.index + self.interval)]
        next_times = [*self.values.index, end]
        spans = zip(due_times, next_times, strict=True)
        return [(since, until) for since, until in spans if until - since > 0.75 * self.interval]

    def means(self, edges: pd.DatetimeIndex) -> Floats:
        """The mean in each step. The first reading also holds before its time, and the last one after it."""
        times = nanoseconds(self.values.index)
        interval = self.interval.value
        gaps = np.flatnonzero(np.diff(times) > 1.75 * interval)
        due = [np.arange(times[i] + interval, times[i + 1] - interval // 2, interval) for i in gaps]
        filled = np.unique(np.concatenate([times, *due, np.minimum(nanoseconds(edges[:1]), times[0])]))
        values = np.interp(filled - times[0], times - times[0], self.values.to_numpy(float))
        cuts = np.union1d(nanoseconds(edges), filled[(filled > edges[0].value) & (filled < edges[-1].value)])
        held = values[np.searchsorted(filled, cuts[:-1], "right") - 1]
        shares_of_step = np.diff(cuts) / (edges[1] - edges[0]).value
        return np.add.reduceat(held * shares_of_step, np.searchsorted(cuts, nanoseconds(edges[:-1])))


def logged_on_change(readings: pd.Series) -> bool:
    """Whether no value but the last repeats the one before, and the times follow no fixed interval."""
    intervals = np.diff(nanoseconds(readings.index))
    regular = len(intervals) > 10 and np.isclose(intervals, np.median(intervals), rtol=0.1).mean() > 0.9
    return not regular and bool(np.diff(readings.to_numpy()[:-1]).all())


def usual_interval(times: pd.Index) -> pd.Timedelta:
    """The median time between two readings, but at most an hour."""
    if len(times) < 2:
        return HOUR
    median = pd.Timedelta(int(np.median(np.diff(nanoseconds(times)))))
    return min(median, HOUR)
