"""The readings up to the start of a plan, without their spikes and with short gaps bridged."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.runs.measurement_table import MOST_NAMED, MeasurementTable
from gridheat.schema.fields import Element, first_few
from gridheat.schema.heat import Station
from gridheat.tables.joining import when
from gridheat.tables.readings import LONGEST_GAP, Readings, usual_interval
from gridheat.tables.times import HOUR

LONGEST_RECORD = pd.Timedelta(hours=48)
SHORTEST_STEP, LONGEST_STEP = pd.Timedelta(minutes=1), pd.Timedelta(minutes=15)
_OTHER_UNIT = "Is it in another unit? Then give it one of the factors under [measurements]."
_ONLY_SHORT_GAPS = "Only gaps of up to 2 hours are bridged."
Gaps = list[tuple[pd.Timestamp, pd.Timestamp]]


class Measurements:
    """The last two days before ``begin``, in equal steps. ``edges`` holds their starts, and the end of the last."""

    def __init__(self, table: MeasurementTable, begin: pd.Timestamp) -> None:
        self.place, self.notes, self.refusal = table.place, table.notes, table.refusal
        self._headers, self._spikes, self._bridged = table.headers, dict[str, pd.Index](), dict[str, Gaps]()
        times = table.frame.index
        ends_at_begin = len(times) and times[-1] == begin
        before = (table.frame if ends_at_begin else table.frame[times < begin]).groupby(level=0).mean()
        if before.empty:
            found = f"its readings begin at {when(times[0])}" if len(times) else "it has no readings"
            raise self.refusal(f"{found}, but the plan needs some from before {when(begin)}.")
        self.interval = usual_interval(before.index[before.index >= before.index[-1] - LONGEST_RECORD])
        end = before.index[-1] + self.interval
        self.end = end = begin if begin - end <= HOUR else end
        self._frame = self._after_old_gaps(before[before.index >= end - LONGEST_RECORD])
        step = min(max(self.interval.round("min"), SHORTEST_STEP), LONGEST_STEP)
        self.edges = pd.date_range(end=end, periods=max((end - self._frame.index[0]) // step, 1) + 1, freq=step)

    def column(self, element: Element, quantity: str) -> pd.Series | None:
        header = self._headers.get((type(element), str(getattr(element, element.key)), quantity))
        return None if header is None else self._frame[header]

    def means(self, given: pd.Series, lowest: float, highest: float, jump: float, *, held: bool = False) -> Floats:
        """The mean in each step. No note is made of a frozen sensor if the value was ``held`` on purpose."""
        readings = self._readings(given, lowest, highest, jump)
        self._bridge(str(given.name), readings.gaps(self.edges[0], self.end))
        if (frozen := readings.frozen()) and readings.values[frozen[0]] != 0 and not held:
            span = f"from {when(frozen[0])} to {when(frozen[1])}"
            self.notes.append(f'"{given.name}" stands still {span}. Is its sensor frozen?')
        return readings.means(self.edges)

    def recent(self, given: pd.Series, lowest: float, highest: float, jump: float = np.inf) -> pd.Series:
        """The readings since the last long gap. The last must be recent."""
        readings = self._readings(given, lowest, highest, jump)
        times = readings.values.index
        self._bridge(str(given.name), [gap for gap in readings.gaps(times[-1], self.end) if gap[1] == self.end])
        breaks = np.flatnonzero(times[1:] - times[:-1] > LONGEST_GAP + HOUR)
        return readings.values.iloc[breaks[-1] + 1 if len(breaks) else 0 :]

    def remarks(self) -> Iterator[str]:
        """The ``notes``, and what was mended in the columns that have been asked for."""
        yield from self.notes
        if spikes := [f'{len(own)} in "{name}" from {when(own[0])}' for name, own in self._spikes.items()]:
            yield f"Spikes and impossible readings in {self.place} were left out: {first_few(spikes, MOST_NAMED)}."
        if self._bridged:
            minutes = max(b - a for own in self._bridged.values() for a, b in own).total_seconds() / 60
            listed = first_few([f'"{name}"' for name in self._bridged], MOST_NAMED)
            yield f"Gaps of up to {minutes:.3g} minutes in {self.place} were bridged, in {listed}."

    def _after_old_gaps(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A long gap in a station's column does no harm if a whole day follows it."""
        first = since = frame.index[0]
        for times in (frame[own].dropna().index for (kind, *_), own in self._headers.items() if kind is Station):
            after_gaps = times[times - times.insert(0, first)[:-1] > LONGEST_GAP + self.interval]
            since = max([since, *after_gaps[after_gaps <= self.end - LONGEST_RECORD / 2]])
        if since > first:
            self.notes.append(f"Readings before {when(since)} were not used, as a long gap ends then.")
        return frame[frame.index >= since]

    def _readings(self, given: pd.Series, lowest: float, highest: float, jump: float) -> Readings:
        readings, name = Readings.of(given, lowest, highest, jump), str(given.name)
        last = given.dropna().iloc[-3:]
        if len(readings.spikes) > (readings.values != 0).sum() + 2 or (len(last) and (last > highest).all()):
            raise self.refusal(f"many readings lie outside {lowest:.4g} to {highest:.4g}. {_OTHER_UNIT}", name)
        if readings.values.empty:
            raise self.refusal(f"it has no number from {when(self.edges[0])} to {when(self.end)}.", name)
        if len(readings.spikes):
            self._spikes[name] = readings.spikes
        return readings

    def _bridge(self, name: str, gaps: Gaps) -> None:
        """Short gaps are noted, and long ones refused."""
        for start, end in gaps:
            if end - start > LONGEST_GAP:
                cause = f"it has no usable reading from {when(start)} to {when(end)}. {_ONLY_SHORT_GAPS}"
                raise self.refusal(cause, name)
        if gaps:  # a column may be asked for twice
            self._bridged.setdefault(name, []).extend(gaps)
