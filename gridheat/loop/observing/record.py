"""The readings of a heat network's sensors and meters in equal steps. Gaps stay gaps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridheat.arrays import Bools, Floats
from gridheat.loop.observing.measurements import quoted
from gridheat.loop.observing.table import METER_QUANTITIES, MeasurementTable, Signal
from gridheat.notes import Notes
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Pipe, Station
from gridheat.schema.transfers import Transfer
from gridheat.tables.joining import when
from gridheat.tables.readings import Readings, usual_interval
from gridheat.tables.steps import nanoseconds
from gridheat.tables.times import HOUR
from gridheat.topology.district import District

# Readings are merged until the record has about FINE_STEPS steps, but into no step longer than LONGEST_MERGED.
FINE_STEPS = 2016
LONGEST_MERGED = pd.Timedelta(minutes=15)
# Older readings are dropped beyond MOST_CELLS pipes × steps, but LEAST_SPAN is always taken whole.
MOST_CELLS = 1_000_000
LEAST_SPAN = pd.Timedelta(days=7)
# A spike differs from its neighbours by more than SPIKE_K, plus SPIKE_K_PER_H for each hour between readings.
SPIKE_K = 15.0
SPIKE_K_PER_H = 25.0
WATER_C = 1.0, 200.0  # the range of a possible reading
METER_FACTOR = 4.0  # no meter reads so many times its 95th percentile, or the study's value if that is higher
OTHER_UNIT = 30.0  # a meter whose median is so many times the study's value is taken to be in another unit
SIZED_QUANTITIES = "heat_mw", "flow_kg_s"


class Record:
    """``edges`` holds the start of each step, and the end of the last. A steady state is one step."""

    def __init__(self, table: MeasurementTable, case: Case, chosen: Bools | slice = slice(None)) -> None:
        self._tanks = case.remote_tanks
        self.place = table.place
        self.refusal = table.refusal
        self.notes = Notes()
        frame = table.frame[chosen].groupby(level=0).mean()
        wanted: dict[Signal, str] = {
            (kind, name, quantity): header
            for (kind, name, quantity), header in table.headers.items()
            if kind in (Station, Consumer) and quantity in METER_QUANTITIES
        }
        self.headers = {signal: header for signal, header in wanted.items() if frame[header].notna().any()}
        if not self.headers:
            raise self.refusal("it has no readings of any station or consumer.")
        self.faulty: dict[str, str] = {}  # by header, why a column is of no use
        frame = frame[list(self.headers.values())].dropna(how="all")
        self.edges = self._edges(frame, len(case[Pipe]), table.on_change)
        if table.on_change:
            frame = frame.reindex(frame.index.union(self.edges[:-1])).ffill()
        self._spiky: list[str] = []
        self._frozen: list[str] = []
        sizes = _sizes(case)
        self._values = {
            signal: self._means(frame[header], signal, sizes[signal[:2]]) for signal, header in self.headers.items()
        }
        if self._spiky:
            text = f"Spikes and impossible readings in {self.place} were left out, in {quoted(self._spiky)}."
            self.notes.inform("readings_left_out", text)
        if self._frozen:
            text = f"Hours in which a sensor stands still were left out, in {quoted(self._frozen)}."
            self.notes.inform("readings_left_out", text)
        if empty := [header for signal, header in wanted.items() if signal not in self.headers]:
            self.notes.inform("readings_left_out", f"There are no readings in {quoted(empty)}.")

    def rows(self, kind: type, names: Sequence[str], quantity: str) -> Floats:
        """A row for each element, with NaN where nothing was read."""
        unread = np.full(len(self.edges) - 1, np.nan)
        rows = [self._values.get((kind, name, quantity), unread) for name in names]
        return np.array(rows).reshape(len(names), len(unread))

    def has_any(self, district: District) -> bool:
        """Whether any station or consumer of this network has readings."""
        elements: set[tuple[type, str]] = {(Station, name) for name in district.station_names}
        elements |= {(Consumer, name) for name in district.consumer_names}
        return any(signal[:2] in elements for signal in self.headers)

    def _edges(self, frame: pd.DataFrame, pipes: int, on_change: bool) -> pd.DatetimeIndex:
        first, last = frame.index[0], frame.index[-1]
        if (frame.max() == frame.min()).all():
            return pd.date_range(first, periods=2, freq=HOUR)
        intervals = sorted(usual_interval(column.dropna().index) for _, column in frame.items())
        interval = min(intervals[0], LONGEST_MERGED) if on_change else intervals[(len(intervals) - 1) // 2]
        interval = max(interval.round("min" if interval > HOUR / 60 else "s"), pd.Timedelta(seconds=1))
        merged = min((last - first) / FINE_STEPS, LONGEST_MERGED) // interval
        step = interval * max(merged, 1)
        steps = (last - first) // step + 1
        kept = min(steps, max(MOST_CELLS // max(pipes, 10), LEAST_SPAN // step + 1))
        edges = pd.date_range(first + (steps - kept) * step, periods=kept + 1, freq=step)
        if kept < steps:
            text = f"Readings before {when(edges[0])} were not used, as a network of this size would take too long."
            self.notes.inform("readings_left_out", text)
        return edges

    def _means(self, column: pd.Series, signal: Signal, sizes: dict[str, float]) -> Floats:
        """The mean of a column's plausible readings in each step, and NaN in steps without any."""
        kind, name, quantity = signal
        is_signed = kind is Station and name in self._tanks  # the heat and the flow of a tank that charges are negative
        header = str(column.name)
        column = column.dropna()
        if quantity in sizes:
            usual = column.clip(0, 1e12).quantile(0.95)
            if 0 < OTHER_UNIT * sizes[quantity] < column.median():
                cause = f"it reads {column.median():.4g}, and the study has {sizes[quantity]:.4g}."
                cause += " Is it in another unit?"
                raise self.refusal(f"{cause} Then give it one of the factors under [measurements].", header)
            most = METER_FACTOR * max(usual, sizes[quantity])
            readings = Readings.of(column, -most if is_signed else -0.05 * usual, most)
        else:
            readings = Readings.of(column, *WATER_C, SPIKE_K + SPIKE_K_PER_H * usual_interval(column.index) / HOUR)
        if len(readings.values) < len(column) / 2:
            self.faulty[header] = "Most of its readings are impossible."
            return np.full(len(self.edges) - 1, np.nan)
        if len(readings.spikes):
            self._spiky.append(header)
        means = np.maximum(readings.means(self.edges), -np.inf if is_signed else 0)
        means = np.where(_read_in(readings, self.edges), means, np.nan)
        if (frozen := readings.frozen()) and readings.values[frozen[0]] != 0:
            self._frozen.append(header)
            means[(self.edges[:-1] >= frozen[0]) & (self.edges[:-1] <= frozen[1])] = np.nan
        return means


def _sizes(case: Case) -> dict[tuple[type, str], dict[str, float]]:
    """The study's heat and flow of each consumer at its profile's peak. Stations and transfers get the total."""
    peaks = {name: np.fmax.reduce(values, initial=0) for name, values in case.horizon.profiles.items()}
    sizes: dict[tuple[type, str], dict[str, float]] = {}
    for consumer in case[Consumer]:
        peak = max(peaks.get(consumer.profile or "", 1), 1)
        sizes[Consumer, consumer.name] = {quantity: getattr(consumer, quantity) * peak for quantity in SIZED_QUANTITIES}
    total = {quantity: sum(size[quantity] for size in sizes.values()) for quantity in SIZED_QUANTITIES}
    sizes |= {(Consumer, transfer.name): total for transfer in case.every(Transfer)}
    return sizes | {(Station, str(station.node)): total for station in case[Station]}


def _read_in(readings: Readings, edges: pd.DatetimeIndex) -> Bools:
    """The steps at whose middle a reading holds."""
    times, ends = nanoseconds(readings.values.index), nanoseconds(edges)
    middles = (ends[:-1] + ends[1:]) // 2
    last = np.searchsorted(times, middles, "right") - 1
    return (last >= 0) & (middles - times[last] <= max(readings.interval.value, (ends[1] - ends[0]) // 2))


def bridged(rows: Floats, most_steps: int | None = None) -> Floats:
    """The rows with gaps of up to ``most_steps`` interpolated, or all gaps if that is None."""
    filled = pd.DataFrame(rows.T).interpolate(limit_direction="both").to_numpy().T
    if most_steps is None:
        return filled
    missing = np.isnan(rows)
    runs = np.cumsum(np.diff(missing, prepend=~missing[:, :1]).ravel()).reshape(rows.shape)
    run_lengths = np.bincount(runs.ravel(), minlength=1)[runs]
    return np.where(missing & (run_lengths > most_steps), np.nan, filled)
