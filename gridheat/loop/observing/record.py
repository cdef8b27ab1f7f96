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

FINE_STEPS, LONGEST_MERGED = 2016, pd.Timedelta(minutes=15)  # readings are merged to so many steps, if no longer
MOST_CELLS, LEAST_SPAN = 1_000_000, pd.Timedelta(days=7)  # pipes × steps; but a week is always taken whole
WATER_C = 1.0, 200.0
SPIKE_K = 15.0, 25.0  # a reading that leaves its neighbours by the first, plus the second for each hour between them
METER_FACTOR = 4.0  # no meter reads so many times what it passes in one reading of twenty
OTHER_UNIT = 30.0  # times the study's heat or flow


class Record:
    """``edges`` holds the start of each step, and the end of the last. A steady state is one step."""

    def __init__(self, table: MeasurementTable, case: Case, chosen: Bools | slice = slice(None)) -> None:
        self._tanks = case.remote_tanks
        self.place, self.refusal, self.notes = table.place, table.refusal, Notes()
        frame, kinds = table.frame[chosen].groupby(level=0).mean(), (Station, Consumer)
        wanted = {own: h for own, h in table.headers.items() if own[0] in kinds and own[2] in METER_QUANTITIES}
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
        self._values = {own: self._means(frame[h], own, sizes[own[:2]]) for own, h in self.headers.items()}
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
        elements = {
            *((Station, name) for name in district.station_names),
            *((Consumer, n) for n in district.consumer_names),
        }
        return any(signal[:2] in elements for signal in self.headers)

    def _edges(self, frame: pd.DataFrame, pipes: int, on_change: bool) -> pd.DatetimeIndex:
        first, last = frame.index[0], frame.index[-1]
        if (frame.max() == frame.min()).all():
            return pd.date_range(first, periods=2, freq=HOUR)
        intervals = sorted(usual_interval(own.dropna().index) for _, own in frame.items())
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

    def _means(self, given: pd.Series, signal: Signal, sizes: dict[str, float]) -> Floats:
        """The heat and the flow of a tank that charges are negative."""
        is_signed = signal[0] is Station and signal[1] in self._tanks
        header, quantity, unread = str(given.name), signal[2], np.full(len(self.edges) - 1, np.nan)
        given = given.dropna()
        if quantity in sizes:
            usual = given.clip(0, 1e12).quantile(0.95)
            if 0 < OTHER_UNIT * sizes[quantity] < given.median():
                cause = (
                    f"it reads {given.median():.4g}, and the study has {sizes[quantity]:.4g}. Is it in another unit?"
                )
                raise self.refusal(f"{cause} Then give it one of the factors under [measurements].", header)
            most = METER_FACTOR * max(usual, sizes[quantity])
            readings = Readings.of(given, -most if is_signed else -0.05 * usual, most)
        else:
            readings = Readings.of(given, *WATER_C, SPIKE_K[0] + SPIKE_K[1] * usual_interval(given.index) / HOUR)
        if len(readings.values) < len(given) / 2:
            self.faulty[header] = "Most of its readings are impossible."
            return unread
        if len(readings.spikes):
            self._spiky.append(header)
        means = np.where(
            _read_in(readings, self.edges), np.maximum(readings.means(self.edges), -np.inf if is_signed else 0), np.nan
        )
        if (frozen := readings.frozen()) and readings.values[frozen[0]] != 0:
            self._frozen.append(header)
            means[(self.edges[:-1] >= frozen[0]) & (self.edges[:-1] <= frozen[1])] = np.nan
        return means


def _sizes(case: Case) -> dict[tuple[type, str], dict[str, float]]:
    """The heat and the flow that the study has for each element, at its profile's highest. A station may have all."""
    peaks = {name: np.fmax.reduce(values, initial=0) for name, values in case.horizon.profiles.items()}
    sizes: dict[tuple[type, str], dict[str, float]] = {
        (Consumer, own.name): {
            q: getattr(own, q) * max(peaks.get(own.profile or "", 1), 1) for q in METER_QUANTITIES[2:]
        }
        for own in case[Consumer]
    }
    total = {quantity: sum(own[quantity] for own in sizes.values()) for quantity in METER_QUANTITIES[2:]}
    sizes |= {(Consumer, own.name): total for own in case.every(Transfer)}
    return sizes | {(Station, str(own.node)): total for own in case[Station]}


def _read_in(readings: Readings, edges: pd.DatetimeIndex) -> Bools:
    """The steps at whose middle a reading holds."""
    times, ends = nanoseconds(readings.values.index), nanoseconds(edges)
    middles = (ends[:-1] + ends[1:]) // 2
    last = np.searchsorted(times, middles, "right") - 1
    return (last >= 0) & (middles - times[last] <= max(readings.interval.value, (ends[1] - ends[0]) // 2))


def bridged(rows: Floats, most_steps: int | None = None) -> Floats:
    """With straight lines through gaps of up to so many steps, or through all."""
    filled = pd.DataFrame(rows.T).interpolate(limit_direction="both").to_numpy().T
    if most_steps is None:
        return filled
    missing = np.isnan(rows)
    runs = np.cumsum(np.diff(missing, prepend=~missing[:, :1]).ravel()).reshape(rows.shape)
    return np.where(missing & (np.bincount(runs.ravel(), minlength=1)[runs] > most_steps), np.nan, filled)
