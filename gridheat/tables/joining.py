"""Tables over time, each with its own zone and step, joined on true time. A row holds until the next."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gridheat.arrays import Ints
from gridheat.errors import Fault, InputError
from gridheat.notes import Note
from gridheat.tables.marks import first_mark, mark_note
from gridheat.tables.period import Period
from gridheat.tables.steps import nanoseconds, row_lengths
from gridheat.tables.time_table import NOTES, TEXTS, assumptions
from gridheat.tables.times import HOUR

EARLIER_PRICES = pd.Timedelta(days=57)  # the prices that are kept from before a period, to draw scenarios from
EARLIER = pd.Timedelta(days=4)  # what is kept from before a period, to simulate the measured days
LEAST_RUN = 4  # so many rows of another length are a change of step, and no mere gaps


@dataclass(frozen=True, eq=False)
class Source:
    """A table of numbers over time. ``place`` is its file, as messages name it. Most methods need it sorted."""

    place: str
    frame: pd.DataFrame
    known_lengths: Ints | None = None  # of rows that were taken from other tables

    @cached_property
    def starts(self) -> Ints:
        return nanoseconds(self.frame.index)

    @cached_property
    def lengths(self) -> Ints:
        """How long each row holds. A last row that is a day ends by the clock."""
        if self.known_lengths is not None:
            return self.known_lengths
        lengths = row_lengths(self.frame.index)
        if 23 * HOUR.value <= lengths[-1] <= 25 * HOUR.value:
            lengths[-1] = (self.frame.index[-1] + pd.DateOffset(days=1)).value - self.starts[-1]
        return lengths

    @property
    def end(self) -> pd.Timestamp:
        return self.frame.index[-1] + pd.Timedelta(int(self.lengths[-1]))

    def rows_in(self, start: pd.Timestamp, end: pd.Timestamp) -> Ints:
        return np.flatnonzero((self.starts + self.lengths > start.value) & (self.starts < end.value))

    def take(self, rows: Ints) -> Source:
        return Source(self.place, self.frame.iloc[rows], self.lengths[rows])

    def sorted(self) -> Source:
        """Sorted by time. Rows of the same time keep the order of the file."""
        if self.frame.index.is_monotonic_increasing:
            return self
        return replace(self, frame=self.frame.sort_index(kind="stable"))

    def pieces(self, edges: pd.DatetimeIndex) -> tuple[Ints, Ints]:
        """The times at which a step or a row begins or ends, and the row that holds from each to the next, or −1."""
        ends = self.starts + self.lengths
        steps = nanoseconds(edges)
        cuts = np.union1d(steps, np.clip(np.append(self.starts, ends), steps[0], steps[-1]))
        rows = np.searchsorted(self.starts, cuts[:-1], "right") - 1
        return cuts, np.where(cuts[:-1] < ends[rows], rows, -1)

    @property
    def changes_step(self) -> bool:
        """Whether rows follow each other without a gap, first in one step and then in a multiple or a part of it."""
        lengths, counts = np.unique(self.lengths, return_counts=True)
        is_whole = (np.diff(self.starts) == self.lengths[:-1]).all() and not (lengths % lengths[0]).any()
        return bool(is_whole and (counts >= LEAST_RUN).sum() > 1)

    def means(self, edges: pd.DatetimeIndex, sparse: Collection[str]) -> pd.DataFrame:
        """The mean of each column in each step.

        A step with a gap has no value, except in ``sparse`` columns, where it has the mean of the rest.
        """
        cuts, rows = self.pieces(edges)
        values = np.where(rows[:, None] >= 0, self.frame.to_numpy(float)[rows], np.nan)
        first_pieces = np.searchsorted(cuts, nanoseconds(edges)[:-1])
        weights = (np.diff(cuts) / (edges[1] - edges[0]).value)[:, None] * ~np.isnan(values)
        sums = np.add.reduceat(np.where(np.isfinite(values), values, 0) * weights, first_pieces)
        known_share = np.add.reduceat(weights, first_pieces)
        means = sums / np.where(known_share > 0, known_share, np.nan)
        # Rounding must not change a value that is held, and an infinite value makes the mean infinite.
        low, high = np.fmin.reduceat(values, first_pieces), np.fmax.reduceat(values, first_pieces)
        means = np.where(np.isinf(high), high, np.clip(means, low, high))
        means = np.where(np.isinf(low), low, means)
        lacks = np.add.reduceat(np.isnan(values), first_pieces).astype(bool) & ~self.frame.columns.isin(list(sparse))
        return pd.DataFrame(np.where(lacks, np.nan, means), edges[:-1], self.frame.columns)


def extended(first: Source, later: Source) -> list[Source]:
    """``first`` without the columns that ``later`` has too, and for each of those a source in which it goes on."""
    first, later = _aligned([first, later])
    shared = [name for name in first.frame if name in later.frame]
    rest = [replace(first, frame=first.frame.drop(columns=shared))] if len(shared) < first.frame.shape[1] else []
    return [*rest, *(_spliced(first, later, name) for name in shared)]


def _spliced(first: Source, later: Source, name: str) -> Source:
    """The column of ``first`` up to its last number, and then that of ``later``, from within a row if need be."""
    numbers = np.flatnonzero(first.frame[name].notna())
    head = first.take(np.arange(numbers.max(initial=-1) + 1))
    end = head.end if len(numbers) else later.frame.index[0]
    tail = later.take(later.rows_in(end, later.end))
    overlap = np.maximum(end.value - tail.starts, 0)
    frame = pd.concat([head.frame[[name]], tail.frame[[name]].set_axis(tail.frame.index + pd.to_timedelta(overlap))])
    note = f'From {when(end)} on, "{name}" is that of {later.place}, as {first.place} has no more.'
    frame.attrs = {NOTES: [*first.frame.attrs.get(NOTES, ()), note]}
    return Source(f"{first.place} with {later.place}", frame, np.append(head.lengths, tail.lengths - overlap))


def repeated(source: Source, days: int) -> Source:
    """The source up to its last row without a gap, and then its last day again, ``days`` times."""
    source = source.sorted()
    full_rows = np.flatnonzero(source.frame.notna().all(axis=1))
    source = source.take(np.arange(full_rows.max(initial=0) + 1))
    last_day = source.take(np.flatnonzero(source.starts >= (source.end - 24 * HOUR).value))
    copies = [last_day.frame.set_axis(last_day.frame.index + 24 * day * HOUR) for day in range(1, days + 1)]
    frame = pd.concat([source.frame, *copies])
    note = f"{source.place} ends at {when(source.end)}. From then on, its last day is repeated."
    frame.attrs = source.frame.attrs | {NOTES: [*source.frame.attrs.get(NOTES, ()), note]}
    return Source(source.place, frame, np.concatenate([source.lengths, *(last_day.lengths for _ in copies)]))


def when(time: pd.Timestamp) -> str:
    return time.isoformat(" ", "seconds" if time.second else "minutes")


def join(
    sources: Sequence[Source],
    period: Period,
    needed: Collection[str],
    sparse: Collection[str],
    prices: Collection[str] = (),
) -> tuple[pd.DataFrame, list[Source]]:
    """The period's profiles, and what the sources hold of the time before it.

    By default the period is the time that all share, in the steps of the first, on the clock of the first that has a
    local one. A source without any ``needed`` column sets no limit, and may have gaps.
    """
    sources = _aligned(sources)
    binding = [source for source in sources if any(name in needed for name in source.frame)] or sources[:1]
    start = period.start(sources[0].frame.index.tz) or max(source.frame.index[0] for source in binding)
    end = min(source.end for source in binding)
    first = binding[0]
    usual_step = first.lengths[np.clip(np.searchsorted(first.starts, start.value), 0, len(first.starts) - 1)]
    edges = period.edges(start, end, pd.Timedelta(int(usual_step)))
    faults = [
        Fault(cause, place=source.place)
        for source in sources
        for cause in _faults(source, edges, needed, source in binding)
    ]
    if faults:
        raise InputError(faults)
    frame = pd.concat([source.means(edges, sparse) for source in sources], axis=1).rename_axis("time")
    notes: list[str] = []
    for source in sources:
        notes += source.frame.attrs.get(NOTES, ())
        notes += _resampling_notes(source, edges, source in binding)
        notes += _averaged_marks(source, edges, frame)
    if period.begin is None and any(source.frame.index[0] < start for source in binding):
        latest = max(binding, key=lambda source: source.frame.index[0])
        notes.append(f"The period begins at {when(start)}, as {latest.place} does. Other files begin sooner.")
    if period.hours is None and any(source.end > edges[-1] for source in binding):
        shortest = min(binding, key=lambda source: source.end)
        notes.append(f"The period ends at {when(edges[-1])}, with the last whole step of {shortest.place}.")
    frame.attrs = {
        TEXTS: {name: text for source in sources for name, text in source.frame.attrs.get(TEXTS, {}).items()},
        NOTES: assumptions(notes),
    }
    return frame, _earlier(sources, start, edges[1], prices)


def _earlier(
    sources: Sequence[Source], start: pd.Timestamp, end: pd.Timestamp, prices: Collection[str]
) -> list[Source]:
    """The rows from some days before ``start`` until ``end``. Those of ``prices`` go back weeks, and come first."""
    earlier = [source.take(source.rows_in(start - EARLIER, end)) for source in sources]
    for source in sources:
        if source.frame.columns.isin(list(prices)).any():
            weeks = source.take(source.rows_in(start - EARLIER_PRICES, end))
            earlier.insert(0, replace(weeks, frame=weeks.frame.filter(list(prices))))
    return [source for source in earlier if len(source.frame) > 1]


def _aligned(sources: Sequence[Source]) -> list[Source]:
    """Sorted, and on one clock: a named local one before a fixed offset, and that before UTC."""
    sources = [source.sorted() for source in sources]
    zones = [source.frame.index.tz for source in sources]
    if not any(zones):
        return sources
    if None in zones:
        zoned = next(source.place for source, zone in zip(sources, zones, strict=True) if zone)
        cause = f'its times have no zone, but those of {zoned} have. Say which: {{ file = "...", time_zone = "..." }}.'
        raise InputError(Fault(cause, place=source.place) for source in sources if source.frame.index.tz is None)
    common_zone = min(zones, key=lambda zone: (str(zone) == "UTC", "/" not in str(zone)))
    return [replace(source, frame=source.frame.tz_convert(common_zone)) for source in sources]


def _faults(source: Source, edges: pd.DatetimeIndex, needed: Collection[str], binding: bool) -> Iterator[str]:
    """Only a ``binding`` source must cover the period."""
    begin = source.frame.index[0]
    times = source.frame.index[source.rows_in(edges[0], edges[-1])]
    if binding and (begin > edges[0] or source.end < edges[-1]):
        falls_short = f"begins at {when(begin)}" if begin > edges[0] else f"ends at {when(source.end)}"
        yield f"it {falls_short}, but the period runs from {when(edges[0])} to {when(edges[-1])}."
    elif times.has_duplicates:
        yield f"{when(times[times.duplicated()][0])} stands twice. Remove one row, or pick rows with where."
    elif binding:
        yield from _gaps(source, edges, needed)


def _gaps(source: Source, edges: pd.DatetimeIndex, needed: Collection[str]) -> Iterator[str]:
    """The first span without a row or, if there is none, the first without a number in each ``needed`` column."""
    cuts, rows = source.pieces(edges)
    if (rows < 0).any():
        missing = {"there is no row": rows < 0}
    else:
        empty = source.frame.isna()
        missing = {f'"{name}" has no number': empty[name].to_numpy()[rows] for name in empty if name in needed}
    for words, lacking in missing.items():
        if len(gap := np.flatnonzero(lacking)):
            last = gap[np.argmax(np.diff(gap, append=-1) != 1)]  # of the first unbroken run
            since, until = (when(edges[0] + pd.Timedelta(int(cuts[i] - cuts[0]))) for i in (gap[0], last + 1))
            again = ", and again later" if last < gap[-1] else ""
            yield f"{words} from {since} to {until}{again}. Gaps are never filled."


def _averaged_marks(source: Source, edges: pd.DatetimeIndex, means: pd.DataFrame) -> Iterator[Note]:
    """Marks for missing values that can no longer be seen in the ``means``."""
    rows = source.frame.iloc[source.rows_in(edges[0], edges[-1])]
    for name, values in rows.items():
        if (at := first_mark(values.to_numpy())) is not None and first_mark(means[name].to_numpy()) is None:
            yield mark_note(str(name), values.iloc[at], rows.index[at], source.place)


def _resampling_notes(source: Source, edges: pd.DatetimeIndex, binding: bool) -> Iterator[str]:
    step = (edges[1] - edges[0]).value
    rows = source.rows_in(edges[0], edges[-1])
    lengths = source.lengths[rows]
    steps = f"steps of {step / 6e10:g} minutes"
    if (lengths < step).any():
        yield f"{source.place} has values every {lengths.min() / 6e10:g} minutes, which are averaged over {steps}."
    if (lengths > step).any():
        yield f"{source.place} has values every {lengths.max() / 6e10:g} minutes, which are held through {steps}."
    if (lengths == step).all() and ((source.starts[rows] - edges[0].value) % step).any():
        yield f"The rows of {source.place} straddle the {steps}, and are averaged over them."
    if not binding and lengths.sum() < (edges[-1] - edges[0]).value:
        yield f"{source.place} does not cover the whole period. Elsewhere its cells count as empty."
