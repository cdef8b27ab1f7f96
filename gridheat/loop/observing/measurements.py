"""The readings up to the start of a plan, without their spikes and with short gaps bridged."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.loop.observing.table import MOST_NAMED, MeasurementTable
from gridheat.notes import Notes
from gridheat.schema.fields import Element, first_few
from gridheat.schema.heat import Station
from gridheat.tables.joining import when
from gridheat.tables.readings import LONGEST_GAP, Readings, logged_on_change, usual_interval
from gridheat.tables.times import HOUR

LONGEST_RECORD = pd.Timedelta(hours=48)
SHORTEST_STEP = pd.Timedelta(minutes=1)
LONGEST_STEP = pd.Timedelta(minutes=15)
_OTHER_UNIT = "Is it in another unit? Then give it one of the factors under [measurements]."
_ONLY_SHORT_GAPS = "Only gaps of up to 2 hours are bridged."
_IF_ON_CHANGE = "If values are logged only when they change, set on_change = true under [measurements]."
Gaps = list[tuple[pd.Timestamp, pd.Timestamp]]


class Measurements:
    """The last two days before ``begin``, in equal steps. ``edges`` holds their starts, and the end of the last."""

    def __init__(self, table: MeasurementTable, begin: pd.Timestamp) -> None:
        self.place = table.place
        self.notes = table.notes
        self.refusal = table.refusal
        self.begin = begin
        self._headers = table.headers
        self._on_change = table.on_change
        self._station_headers = [
            header
            for (kind, _, quantity), header in table.headers.items()
            if kind is Station and quantity != "return_c"
        ]
        self._spikes: dict[str, pd.Index] = {}
        self._bridged: dict[str, Gaps] = {}
        self._held: dict[str, pd.Timedelta] = {}  # the longest time for which a column is taken as unchanged
        times = table.frame.index
        ends_at_begin = len(times) and times[-1] == begin
        self._record = (table.frame if ends_at_begin else table.frame[times < begin]).groupby(level=0).mean()
        if self._record.empty:
            cause = f"its readings begin at {when(times[0])}" if len(times) else "it has no readings"
            raise self.refusal(f"{cause}, but the plan needs some from before {when(begin)}.")
        before = self._with_held_stations(self._record)
        self.interval = usual_interval(before.index[before.index >= before.index[-1] - LONGEST_RECORD])
        end = before.index[-1] + self.interval
        if begin - end <= HOUR or self._on_change:
            end = begin
        self.end = end
        self._frame = self._after_old_gaps(before[before.index >= end - LONGEST_RECORD])
        step = min(max(self.interval.round("min"), SHORTEST_STEP), LONGEST_STEP)
        first = self._frame.index[0] if len(self._frame) else end
        self.edges = pd.date_range(end=end, periods=max((end - first) // step, 1) + 1, freq=step)

    def column(self, element: Element, quantity: str) -> pd.Series | None:
        """A station's readings of the last two days. Of any other element all readings, if it has any."""
        header = self._headers.get((type(element), str(getattr(element, element.key)), quantity))
        if header is None:
            return None
        if isinstance(element, Station):
            return self._frame[header]
        return self._record[header] if self._record[header].notna().any() else None

    def means(self, column: pd.Series, lowest: float, highest: float, jump: float, *, held: bool = False) -> Floats:
        """The mean in each step. No note is made of a frozen sensor if the value was ``held`` on purpose."""
        readings = self._readings(column, lowest, highest, jump)
        self._bridge(str(column.name), readings.gaps(self.edges[0], self.end))
        if (frozen := readings.frozen()) and readings.values[frozen[0]] != 0 and not held:
            span = f"from {when(frozen[0])} to {when(frozen[1])}"
            self.notes.warn("sensor_suspect", f'"{column.name}" stands still {span}. Is its sensor frozen?')
        return readings.means(self.edges)

    def history(self, column: pd.Series, limits: Sequence[float], reach_h: float = 0.0) -> pd.Series:
        """The plausible readings, each of which holds until the next. The last ``reach_h`` hours of them matter."""
        column = column.dropna()
        since = self.end - reach_h * HOUR
        first = max(column.index.searchsorted(min(since, self.end - LONGEST_RECORD), "right") - 1, 0)
        readings = self._readings(column.iloc[first:], *limits)
        for start, end in readings.gaps(readings.values.index[0], self.end):
            if end - start > LONGEST_GAP and end >= since:
                self._held[str(column.name)] = max(end - start, self._held.get(str(column.name), LONGEST_GAP))
            elif end == self.end and not self._on_change:
                self._bridge(str(column.name), [(start, end)])
        return readings.values

    def remarks(self) -> Notes:
        """The ``notes``, and what was mended in the columns that have been asked for."""
        notes = Notes(self.notes)
        if spikes := [f'{len(times)} in "{name}" from {when(times[0])}' for name, times in self._spikes.items()]:
            text = f"Spikes and impossible readings in {self.place} were left out: {first_few(spikes, MOST_NAMED)}."
            notes.inform("readings_left_out", text)
        if self._bridged:
            minutes = max(end - start for gaps in self._bridged.values() for start, end in gaps).total_seconds() / 60
            text = f"Gaps of up to {minutes:.3g} minutes in {self.place} were bridged, in {quoted(self._bridged)}."
            notes.inform("gaps_bridged", text)
        if self._held and not self._on_change:
            hours = max(self._held.values()) / HOUR
            text = f"Over gaps of up to {hours:.3g} hours in {self.place}, {quoted(self._held)}"
            notes.warn("readings_held", f"{text} counted as unchanged. {_IF_ON_CHANGE}")
        return notes

    def _with_held_stations(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A station's column that is logged on change gets a reading in every step."""
        for header in self._station_headers:
            readings = frame[header].dropna()
            longest = readings.index.append(pd.DatetimeIndex([self.begin])).to_series().diff().max()
            if len(readings) and (self._on_change or (longest > LONGEST_GAP + HOUR and logged_on_change(readings))):
                steps = pd.date_range(self.begin - LONGEST_RECORD, self.begin, freq=LONGEST_STEP, inclusive="left")
                frame = frame.reindex(frame.index.union(steps[steps >= readings.index[0]]))
                frame[header] = frame[header].ffill()
                self._held[header] = longest
        return frame

    def _after_old_gaps(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The readings after the last long gap in a station's column, if a whole day follows that gap."""
        first = since = frame.index.min()
        for header in self._station_headers:
            times = frame[header].dropna().index
            after_gaps = times[times - times.insert(0, first)[:-1] > LONGEST_GAP + self.interval]
            since = max([since, *after_gaps[after_gaps <= self.end - LONGEST_RECORD / 2]])
        if since > first:
            self.notes.inform(
                "readings_left_out", f"Readings before {when(since)} were not used, as a long gap ends then."
            )
        return frame[frame.index >= since]

    def _readings(self, column: pd.Series, lowest: float, highest: float, jump: float = np.inf) -> Readings:
        readings = Readings.of(column, lowest, highest, jump)
        name = str(column.name)
        last = column.dropna().iloc[-3:]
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
                raise self.refusal(f"{cause} {_IF_ON_CHANGE}", name)
        if gaps:  # a column may be asked for twice
            self._bridged.setdefault(name, []).extend(gaps)


def quoted(names: Iterable[str]) -> str:
    return first_few([f'"{name}"' for name in names], MOST_NAMED)
