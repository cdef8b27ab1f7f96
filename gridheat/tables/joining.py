"""Tables over time, each with its own zone and step, joined on true time. A row holds until the next."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault, InputError
from gridheat.tables.period import Period
from gridheat.tables.time_table import NOTES, TEXTS
from gridheat.tables.times import HOUR

UNEVEN = 1.15  # days and months differ in length by less than this, and a missing row by more
EARLIER = pd.Timedelta(days=4)


@dataclass(frozen=True, eq=False)
class Source:
    """``place`` is its file, as messages name it. Times are sorted, and columns hold numbers."""

    place: str
    frame: pd.DataFrame

    @cached_property
    def starts(self) -> Ints:
        return nanoseconds(self.frame.index)

    @cached_property
    def lengths(self) -> Ints:
        """How long each row holds. A file may change its step, and a row before a gap lasts as long as most near it."""
        if len(gaps := np.diff(self.starts)) == 0:
            return np.array([HOUR.value])
        gaps = np.append(gaps, gaps[-1])
        sides = (pd.Series(own).rolling(5, min_periods=1).quantile(0.5, "lower") for own in (gaps, gaps[:-1][::-1]))
        before, after = (own.where(own.index >= 2).to_numpy() for own in sides)
        usual = np.fmax(before, np.append(after[::-1], np.nan))
        usual = np.where(np.isnan(usual), gaps.min(), usual)
        by_clock = np.append(np.diff(nanoseconds(self.frame.index.tz_localize(None))), gaps[-1])
        whole = (gaps <= UNEVEN * usual) | ((by_clock == usual) & (usual > HOUR.value))
        lengths = np.where(whole, gaps, usual).astype(np.int64)
        if 23 * HOUR.value <= lengths[-1] <= 25 * HOUR.value:
            lengths[-1] = (self.frame.index[-1] + pd.DateOffset(days=1)).value - self.starts[-1]
        return lengths

    @property
    def end(self) -> pd.Timestamp:
        return self.frame.index[-1] + pd.Timedelta(int(self.lengths[-1]))

    def rows_in(self, start: pd.Timestamp, end: pd.Timestamp) -> Ints:
        return np.flatnonzero((self.starts + self.lengths > start.value) & (self.starts < end.value))

    def parts(self, edges: Ints) -> tuple[Ints, Floats]:
        """The times at which a step or a row begins or ends, and the values from each of them to the next."""
        ends = self.starts + self.lengths
        cuts = np.unique(np.concatenate([edges, np.clip(np.append(self.starts, ends), edges[0], edges[-1])]))
        row = np.searchsorted(self.starts, cuts[:-1], "right") - 1
        holds = (row >= 0) & (cuts[:-1] < ends[row])
        return cuts, np.where(holds[:, None], self.frame.to_numpy(float)[row], np.nan)

    def means(self, edges: pd.DatetimeIndex) -> pd.DataFrame:
        """In each step, over the time in which there is a value."""
        cuts, values = self.parts(nanoseconds(edges))
        first = np.searchsorted(cuts, nanoseconds(edges)[:-1])
        weights = (np.diff(cuts) / (edges[1] - edges[0]).value)[:, None] * ~np.isnan(values)
        sums, known = (np.add.reduceat(own, first) for own in (np.where(weights > 0, values, 0) * weights, weights))
        means = sums / np.where(known > 0, known, np.nan)
        low, high = (way.reduceat(values, first) for way in (np.fmin, np.fmax))
        return pd.DataFrame(np.clip(means, low, high), edges[:-1], self.frame.columns)


def nanoseconds(times: pd.Index) -> Ints:
    return np.asarray(pd.DatetimeIndex(times).as_unit("ns").asi8)


def extended(first: Source, later: Source) -> list[Source]:
    """``first`` without the columns that ``later`` has too, and for each of those a source in which it goes on."""
    names = [name for name in first.frame if name in later.frame]
    first, later = _on_one_clock([first, later])
    found = [Source(first.place, first.frame.drop(columns=names))] * (len(names) < first.frame.shape[1])
    for name in names:
        own = first.frame[[name]].loc[: first.frame[name].last_valid_index() or first.frame.index[0] - EARLIER]
        end = Source("", own).end if len(own) else later.frame.index[0]
        frame = pd.concat([own, later.frame[[name]][later.frame.index >= end]])
        frame.attrs = {
            NOTES: [f'From {when(end)} on, "{name}" is that of {later.place}, as {first.place} has no more.']
        }
        found.append(Source(f"{first.place} with {later.place}", frame))
    return found


def when(time: pd.Timestamp) -> str:
    return time.isoformat(" ", "seconds" if time.second else "minutes")


def join(sources: Sequence[Source], period: Period, needed: Collection[str]) -> tuple[pd.DataFrame, list[Source]]:
    """The period's profiles, and what the sources hold of the days before it.

    By default the period is the time that all share, in the steps of the first, on the clock of the first that has a
    local one. A source without any ``needed`` column sets no limit, and may have gaps.
    """
    sources = _on_one_clock(sources)
    binding = [own for own in sources if any(name in needed for name in own.frame)] or sources[:1]
    start = period.start(sources[0].frame.index.tz) or max(own.frame.index[0] for own in binding)
    end, first = min(own.end for own in binding), binding[0]
    usual = first.lengths[np.clip(np.searchsorted(first.starts, start.value), 0, len(first.starts) - 1)]
    edges = period.edges(start, end, pd.Timedelta(int(usual)))
    if faults := [Fault(cause, place=own.place) for own in binding for cause in _lacks(own, edges, needed)]:
        raise InputError(faults)
    frame = pd.concat([own.means(edges) for own in sources], axis=1).rename_axis("time")
    notes = [
        note for own in sources for note in (*own.frame.attrs.get(NOTES, ()), *_changes(own, edges, own in binding))
    ]
    if period.begin is None and any(own.frame.index[0] < start for own in binding):
        latest = max(binding, key=lambda own: own.frame.index[0])
        notes.append(f"The period begins at {when(start)}, as {latest.place} does. Other files begin sooner.")
    if period.hours is None and any(own.end > edges[-1] for own in binding):
        shortest = min(binding, key=lambda own: own.end)
        notes.append(f"The period ends at {when(edges[-1])}, with the last whole step of {shortest.place}.")
    frame.attrs = {TEXTS: {k: v for own in sources for k, v in own.frame.attrs.get(TEXTS, {}).items()}, NOTES: notes}
    earlier = (Source(own.place, own.frame.iloc[own.rows_in(start - EARLIER, edges[1])]) for own in sources)
    return frame, [own for own in earlier if len(own.frame) > 1]


def _on_one_clock(sources: Sequence[Source]) -> list[Source]:
    zones = [own.frame.index.tz for own in sources]
    if not any(zones):
        return list(sources)
    if None in zones:
        zoned = next(own.place for own, zone in zip(sources, zones, strict=True) if zone)
        cause = f'its times have no zone, but those of {zoned} have. Say which: {{ file = "...", time_zone = "..." }}.'
        raise InputError(Fault(cause, place=own.place) for own in sources if own.frame.index.tz is None)
    zone = min(zones, key=lambda own: (str(own) == "UTC", "/" not in str(own)))
    return [Source(own.place, own.frame.tz_convert(zone)) for own in sources]


def _lacks(source: Source, edges: pd.DatetimeIndex, needed: Collection[str]) -> Iterator[str]:
    times, rows = source.frame.index, source.rows_in(edges[0], edges[-1])
    period = f"the period runs from {when(edges[0])} to {when(edges[-1])}"
    if times[0] > edges[0] or source.end < edges[-1]:
        falls_short = f"begins at {when(times[0])}" if times[0] > edges[0] else f"ends at {when(source.end)}"
        yield f"it {falls_short}, but {period}."
        return
    if len(twice := times[times.duplicated() & (times >= edges[0]) & (times < edges[-1])]):
        yield f"{when(twice[0])} stands twice. Remove one row, or pick rows with where."
        return
    cuts, values = source.parts(nanoseconds(edges))
    timed = Source("", source.frame.iloc[:, :0].assign(any=0.0)).parts(nanoseconds(edges))[1]
    columns = [(f'"{name}" has no number', values[:, i]) for i, name in enumerate(source.frame) if name in needed]
    for words, own in [("there is no row", timed[:, 0])] if np.isnan(timed).any() or not len(rows) else columns:
        if len(gap := np.flatnonzero(np.isnan(own))):
            last = gap[np.argmax(np.diff(gap, append=-1) != 1)]
            since, until = (when(edges[0] + pd.Timedelta(int(cuts[i] - cuts[0]))) for i in (gap[0], last + 1))
            yield f"{words} from {since} to {until}{', and again later' * bool(last < gap[-1])}. Gaps are never filled."


def _changes(source: Source, edges: pd.DatetimeIndex, binding: bool) -> Iterator[str]:
    step, rows = (edges[1] - edges[0]).value, source.rows_in(edges[0], edges[-1])
    lengths, steps = source.lengths[rows], f"steps of {step / 6e10:g} minutes"
    if (lengths < step).any():
        yield f"{source.place} has values every {lengths.min() / 6e10:g} minutes, which are averaged over {steps}."
    if (lengths > step).any():
        yield f"{source.place} has values every {lengths.max() / 6e10:g} minutes, which are held through {steps}."
    if (lengths == step).all() and ((source.starts[rows] - edges[0].value) % step).any():
        yield f"The rows of {source.place} straddle the {steps}, and are averaged over them."
    if not binding and lengths.sum() < (edges[-1] - edges[0]).value:
        yield f"{source.place} does not cover the whole period. Elsewhere its cells count as empty."
