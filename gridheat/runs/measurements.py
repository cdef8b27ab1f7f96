"""A table of measurements: which element each column belongs to, and its readings up to the start of a plan."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.registry import UNITS
from gridheat.errors import Fault, InputError, suggest
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station
from gridheat.tables.joining import Source, when
from gridheat.tables.options import chosen_columns, header_like, spelling_of
from gridheat.tables.readings import LONGEST_GAP, Readings, usual_interval
from gridheat.tables.sheet import Spelling, loose
from gridheat.tables.time_table import read_time_frame, read_time_table
from gridheat.tables.times import HOUR, on_clock, zone_name

LONGEST_RECORD = pd.Timedelta(hours=48)
SHORTEST_STEP, LONGEST_STEP = pd.Timedelta(minutes=1), pd.Timedelta(minutes=15)
STATION_QUANTITIES = ("supply_c", "heat_mw", "flow_kg_s")
MOST_NAMED = 4
_FACTORS = "Then give it one of the factors under [measurements]."
_LONG = "It has a row for each tag: give tag_column, value_column and columns under [measurements]."
_OWN_TAGS = "Say what yours are with columns under [measurements]."


class Measurements:
    """The last two days before the plan, in equal steps. ``edges`` holds their starts, and the end of the last."""

    def __init__(self, given: Path | pd.DataFrame, case: Case, options: Mapping[str, Any]) -> None:
        """``options`` are the study's ``[measurements]``."""
        self.place, self.notes = "the measurements" if isinstance(given, pd.DataFrame) else str(given), list[str]()
        self._known = _columns_of(case)
        self._tags = own if isinstance(own := _flat(options.get("columns", {})), dict) else {}
        self._spikes, self._bridged = dict[str, pd.Index](), dict[str, list[Any]]()
        begin, frame = case.horizon.times[0], self._read(given, case.horizon.times.tz, options)
        frame = self._named(frame, options)
        self._headers = self._matched(frame, case)
        frame = frame[list(self._headers.values())].dropna(how="all")
        before = frame[(frame.index < begin) | ((frame.index == begin) & (frame.index[-1:] == begin).all())]
        if before.empty:
            found = f"its readings begin at {when(frame.index[0])}" if len(frame) else "it has no readings"
            raise self.refusal(f"{found}, but the plan needs some from before {when(begin)}.")
        before = before.groupby(level=0).mean()
        self.interval = usual_interval(before.index[before.index >= before.index[-1] - LONGEST_RECORD])
        end = before.index[-1] + self.interval
        self.end = end = begin if begin - end <= HOUR else end
        self._frame = self._after_old_gaps(before[before.index >= end - LONGEST_RECORD])
        step = min(max(self.interval.round("min"), SHORTEST_STEP), LONGEST_STEP)
        self.edges = pd.date_range(end=end, periods=max((end - self._frame.index[0]) // step, 1) + 1, freq=step)

    def refusal(self, cause: str, column: str = "") -> InputError:
        tag = f' ("{self._tags[column]}")' if column in self._tags else ""
        return InputError(Fault(cause, column and f'column "{column}"{tag}', self.place))

    def column(self, element: Any, quantity: str) -> pd.Series | None:
        header = self._headers.get((type(element), str(getattr(element, element.key)), quantity))
        return None if header is None else self._frame[header]

    def course(
        self, given: pd.Series, lowest: float, highest: float, jump: float = np.inf, *, held: bool = False
    ) -> Floats:
        """The mean in each step. Short gaps are bridged, and long ones refused. It may be ``held`` on purpose."""
        readings = self._readings(given, lowest, highest, jump, self.edges[0])
        if (frozen := readings.frozen()) and readings.values[frozen[0]] != 0 and not held:
            self.notes.append(
                f'"{given.name}" stands still from {when(frozen[0])} to {when(frozen[1])}. Is its sensor frozen?'
            )
        return readings.means(self.edges)

    def recent(self, given: pd.Series, lowest: float, highest: float, jump: float = np.inf) -> pd.Series:
        """The readings since the last long gap. The last must be recent."""
        values = self._readings(given, lowest, highest, jump, None).values
        breaks = np.flatnonzero(values.index[1:] - values.index[:-1] > LONGEST_GAP + HOUR)
        return values.iloc[breaks[-1] + 1 if len(breaks) else 0 :]

    def remarks(self) -> Iterator[str]:
        yield from self.notes
        if self._spikes:
            listed = _some([f'{len(own)} in "{name}" from {when(own[0])}' for name, own in self._spikes.items()])
            yield f"Spikes and impossible readings in {self.place} were left out: {listed}."
        if self._bridged:
            minutes = max(b - a for own in self._bridged.values() for a, b in own).total_seconds() / 60
            listed = _some([f'"{name}"' for name in self._bridged])
            yield f"Gaps of up to {minutes:.3g} minutes in {self.place} were bridged, in {listed}."

    def _after_old_gaps(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A long gap does no harm if a whole day follows it."""
        headers, since = [own for (kind, *_), own in self._headers.items() if kind is Station], frame.index[0]
        for times in (frame[header].dropna().index for header in headers):
            after = times[(times - times.insert(0, frame.index[0])[:-1]) > LONGEST_GAP + self.interval]
            since = max([since, *after[after <= self.end - LONGEST_RECORD / 2]])
        self.notes += [f"Readings before {when(since)} were not used, as a long gap ends then."] * (
            since > frame.index[0]
        )
        return frame[frame.index >= since]

    def _readings(
        self, given: pd.Series, lowest: float, highest: float, jump: float, since: pd.Timestamp | None
    ) -> Readings:
        """Without a time ``since`` which there may be no long gap, only the last reading counts."""
        readings, name = Readings.of(given, lowest, highest, jump), str(given.name)
        last = given.dropna().iloc[-3:]
        if len(readings.spikes) > (readings.values != 0).sum() + 2 or (len(last) and (last > highest).all()):
            cause = f"many readings lie outside {lowest:.4g} to {highest:.4g}. Is it in another unit? {_FACTORS}"
            raise self.refusal(cause, name)
        if readings.values.empty:
            raise self.refusal(f"it has no number from {when(self.edges[0])} to {when(self.end)}.", name)
        gaps = readings.gaps(readings.values.index[-1] if since is None else since, self.end)
        gaps = [gap for gap in gaps if since is not None or gap[1] == self.end]
        for start, end in (gap for gap in gaps if gap[1] - gap[0] > LONGEST_GAP):
            cause = (
                f"it has no usable reading from {when(start)} to {when(end)}. Only gaps of up to 2 hours are bridged."
            )
            raise self.refusal(cause, name)
        self._spikes |= {name: readings.spikes} if len(readings.spikes) else {}
        self._bridged |= {name: gaps} if gaps else {}
        return readings

    def _read(self, given: Path | pd.DataFrame, zone: Any, options: Mapping[str, Any]) -> pd.DataFrame:
        """Times without a zone are on the study's clock."""
        if isinstance(given, pd.DataFrame):
            frame = (
                given if isinstance(given.index, pd.DatetimeIndex) else read_time_frame(given, self.place, self.notes)
            )
            frame = frame.apply(pd.to_numeric, errors="coerce").rename(columns=str)
        else:
            named = zone_name(zone)
            spelling = spelling_of({"time_zone": named, **options} if named else options, "", "[measurements]")
            try:
                frame = self._read_file(given, spelling, options)
            except InputError as error:
                causes = (
                    _LONG
                    if "each time has a row for each" in own.cause
                    else re.sub(r'{ file = "...", (.*?) }', r"\1 under [measurements]", own.cause)
                    for own in error.faults
                )
                raise InputError(
                    replace(own, cause=cause) for own, cause in zip(error.faults, causes, strict=True)
                ) from None
        times = pd.DatetimeIndex(frame.index)
        if times.tz is not None and zone is None:
            raise self.refusal("its times have a zone, but the study's have none. Give its profiles a time_zone.")
        if times.tz is None:
            times = on_clock(times, zone, "shift_forward") if zone and len(times) else times
        return frame.set_axis(times.tz_convert(zone) if zone else times).sort_index(kind="stable")

    def _read_file(self, path: Path, spelling: Spelling, options: Mapping[str, Any]) -> pd.DataFrame:
        """A table with a row for each tag and time gets a column for each tag."""
        if (tag_column := options.get("tag_column")) is None:
            return read_time_table(path, spelling=spelling, notes=self.notes)
        parts = []
        for tag in self._tags.values():
            own = replace(spelling, where={**(spelling.where or {}), str(tag_column): tag})
            rows = Source(self.place, read_time_table(path, spelling=own, notes=self.notes))
            parts.append(chosen_columns(rows, {tag: options.get("value_column", "value")}).frame)
        if not parts:
            raise self.refusal(_LONG)
        return pd.concat(parts)

    def _named(self, frame: pd.DataFrame, options: Mapping[str, Any]) -> pd.DataFrame:
        """Columns that ``columns`` does not rename keep their headers."""
        chosen = chosen_columns(Source(self.place, frame), _flat(options.get("columns", {}))).frame
        taken = {header_like(header, list(frame)) for header in _flat(options.get("columns", {})).values()}
        frame = pd.concat([chosen, frame[[name for name in frame if name not in taken and name not in chosen]]], axis=1)
        factors = _flat(options.get("factors", {}))
        if not isinstance(factors, dict) or not all(
            name in frame and own.__class__ in (int, float) for name, own in factors.items()
        ):
            raise InputError(
                Fault(
                    'factors must give a number for columns of the table: { "plant.heat_mw" = 0.001 }.',
                    "[measurements]",
                )
            )
        for name in (name for name in chosen if name not in self._known):
            raise InputError(
                Fault(
                    f'columns names "{name}", which is no element\'s quantity.{suggest(name, self._known)}',
                    "[measurements]",
                )
            )
        return frame * [factors.get(name, 1) for name in frame]

    def _matched(self, frame: pd.DataFrame, case: Case) -> dict[tuple[type, str, str], str]:
        """The header of each element's quantity."""
        known = self._known
        spelt, headers, unknown = {loose(name): own for name, own in known.items()}, dict[Any, str](), list[str]()
        for header in frame.columns:
            if (key := known.get(header) or spelt.get(loose(header))) is None:
                unknown.append(header)
            elif key in headers:
                raise self.refusal(f'it stands for the same as "{headers[key]}".', header)
            else:
                headers[key] = header
        hint = suggest(unknown[0], known) if unknown and len(known) < 20_000 else ""
        if not headers:
            example = f"{case[Station][0].node}.supply_c" if case[Station] else next(iter(known), "engine.p_mw")
            raise self.refusal(f'no column names an element and its quantity, like "{example}".{hint} {_OWN_TAGS}')
        if unknown:
            self.notes.append(
                f"Columns of {self.place} that were not used: {_some([f'{own!r}' for own in unknown])}.{hint}"
            )
        return headers


def _columns_of(case: Case) -> dict[str, tuple[type, str, str]]:
    """An element goes by its name or its label, a station before a unit."""
    kinds: list[tuple[Any, tuple[str, ...]]] = [(Station, STATION_QUANTITIES), (Consumer, ("offset_k",))]
    kinds += [(kind, tuple(quantity.name for quantity in kind.quantities)) for kind in UNITS]
    return {
        f"{name}.{quantity}": (kind, str(getattr(element, kind.key)), quantity)
        for field in ("label", None)
        for kind, quantities in reversed(kinds)
        for element in case.elements.get(kind, ())
        for quantity in quantities
        if (name := getattr(element, field or kind.key)) is not None
    }


def _flat(table: Any) -> Any:
    """TOML reads ``plant.supply_c = …`` without quotes as a table within a table."""
    if not isinstance(table, dict):
        return table
    inner = (
        {f"{key}.{k}": v for k, v in own.items()} if isinstance(own, dict) else {key: own} for key, own in table.items()
    )
    return {key: value for own in inner for key, value in own.items()}


def _some(words: list[str]) -> str:
    return ", ".join(words[:MOST_NAMED]) + (f" and {len(words) - MOST_NAMED:,} more" * (len(words) > MOST_NAMED))
