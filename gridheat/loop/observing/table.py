"""A table of measurements as it was exported: reading it, and finding the element and quantity of each column."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

import pandas as pd

from gridheat.components.registry import UNITS
from gridheat.errors import Fault, InputError, suggest
from gridheat.notes import Notes
from gridheat.schema.case import Case
from gridheat.schema.fields import first_few
from gridheat.schema.heat import Consumer, Station
from gridheat.schema.transfers import Transfer
from gridheat.tables.joining import Source
from gridheat.tables.numbers import is_number
from gridheat.tables.options import chosen_columns, header_like, spelling_of
from gridheat.tables.sheet import Sheet, loose, read_sheet
from gridheat.tables.time_table import TEXTS, assumptions, first_text, frame_of, frames_by_tag, read_time_frame
from gridheat.tables.times import on_clock, zone_name

Signal = tuple[type, str, str]  # an element's kind and name, and a quantity
METER_QUANTITIES = ("supply_c", "return_c", "heat_mw", "flow_kg_s")
MOST_NAMED = 4
MOST_SEARCHED = 20_000  # names, for a suggestion
_ON = "on true yes running run started starting active ein an ja wahr til på sand marche"
_OFF = """off false no stopped stop inactive idle standby shutdown tripped trip fault failed
aus nein falsch fra av nej falsk arrêt"""
_SWITCH_WORDS = dict.fromkeys(_ON.split(), 1.0) | dict.fromkeys(_OFF.split(), 0.0)
_SECTION = "[measurements]"
_ROW_PER_TAG = "It has a row for each tag: give tag_column, value_column and columns under [measurements]."
_NAME_YOUR_TAGS = "Say what yours are with columns under [measurements]."
_FACTORS = 'factors must give a number for columns of the table: { "plant.heat_mw" = 0.001 }.'
_OFFSETS = 'offsets must say by how much sensors read too high: { "school.supply_c" = 0.8 }.'


class MeasurementTable:
    """``frame`` holds the columns that belong to an element, and ``headers`` says which is which."""

    def __init__(self, source: Path | pd.DataFrame, case: Case, options: Mapping[str, Any]) -> None:
        """``options`` are the study's ``[measurements]``."""
        self.place = "the measurements" if isinstance(source, pd.DataFrame) else str(source)
        self.notes = Notes()
        self.on_change = options.get("on_change", False)
        if not isinstance(self.on_change, bool):
            raise InputError(Fault("on_change must be true or false.", _SECTION))
        self._options = options
        self._signals = _signals_of(case)
        self._texts: dict[str, str] = {}  # by header, the first text that is neither a number nor on or off
        columns = _flat(options.get("columns", {}))
        zone = case.horizon.times.tz
        self._tags = columns if isinstance(columns, dict) else {}
        frame = self._read_frame(source) if isinstance(source, pd.DataFrame) else self._read_file(source, zone)
        frame = self._named(self._on_clock(frame, zone), columns)
        self.headers = self._matched(frame, case)
        used = {loose(self._tags.get(header, header)) for header in self.headers.values()}
        if texts := [f'"{text[:40]}" in "{header}"' for header, text in self._texts.items() if loose(header) in used]:
            words = first_few(texts, MOST_NAMED)
            text = f"Words such as {words} are not understood, and count as gaps in {self.place}."
            self.notes.warn("input_unused", f"{text} Write on or off, or a number.")
        self.frame = frame[list(self.headers.values())].dropna(how="all") - self._offsets()

    def _offsets(self) -> list[float]:
        """By how much each column reads too high. Offsets of sensors that this table lacks are ignored."""
        offsets = offsets_of(self._options)
        spelt = self._by_loose_name()
        for name in offsets:
            if loose(name) not in spelt:
                cause = f'offsets names "{name}", which is no element\'s quantity.{suggest(name, self._signals)}'
                raise InputError(Fault(cause, _SECTION))
        by_signal = {self._signals.get(name) or spelt[loose(name)]: offset for name, offset in offsets.items()}
        return [by_signal.get(signal, 0.0) for signal in self.headers]

    def _by_loose_name(self) -> dict[str, Signal]:
        return {loose(name): signal for name, signal in self._signals.items()}

    def refusal(self, cause: str, column: str = "") -> InputError:
        tag = f' ("{self._tags[column]}")' if column in self._tags else ""
        return InputError(Fault(cause, column and f'column "{column}"{tag}', self.place))

    def _read_frame(self, frame: pd.DataFrame) -> pd.DataFrame:
        if any(dtype.kind in "Ob" for dtype in frame.dtypes):  # objects or booleans
            frame = frame.map(_switch_as_number)
        if not isinstance(frame.index, pd.DatetimeIndex):
            frame = read_time_frame(frame, self.place, self.notes)
        first_texts = {
            str(name): first_text(cells.dropna().tolist()) for name, cells in frame.items() if cells.dtype.kind == "O"
        }
        words = {name: text for name, text in first_texts.items() if text and not is_number(text)}
        self._texts = frame.attrs.get(TEXTS) or words
        return frame.apply(pd.to_numeric, errors="coerce").rename(columns=str)

    def _read_file(self, path: Path, zone: Any) -> pd.DataFrame:
        named = zone_name(zone)
        spelling = spelling_of({"time_zone": named, **self._options} if named else self._options, "", _SECTION)
        try:
            sheet = read_sheet(path, self.place, spelling, "profiles")
            for _, cells in sheet.rows:
                if any(str(cell)[:1].isdigit() for cell in cells):  # a row without a time is a title or the header
                    cells[:] = map(_switch_as_number, cells)
            frame = frame_of(sheet) if self._options.get("tag_column") is None else self._by_tag(sheet)
        except InputError as error:
            raise InputError(replace(fault, cause=_for_measurements(fault.cause)) for fault in error.faults) from None
        self.notes += assumptions(sheet.notes)
        self._texts |= frame.attrs.get(TEXTS, {})
        return frame

    def _by_tag(self, sheet: Sheet) -> pd.DataFrame:
        """A table with a row for each tag and time gets a column for each tag."""
        if not self._tags:
            raise self.refusal(_ROW_PER_TAG)
        tags = list(dict.fromkeys(map(str, self._tags.values())))
        values = self._options.get("value_column", "value")
        parts = []
        for tag, rows in frames_by_tag(sheet, str(self._options["tag_column"]), tags):
            parts.append(chosen_columns(Source(self.place, rows), {tag: values}).frame)
            self._texts |= parts[-1].attrs.get(TEXTS, {})
        return pd.concat(parts).reindex(columns=tags)

    def _on_clock(self, frame: pd.DataFrame, zone: Any) -> pd.DataFrame:
        """Times without a zone are on the study's clock."""
        times = pd.DatetimeIndex(frame.index)
        if times.tz is not None and zone is None:
            raise self.refusal("its times have a zone, but the study's have none. Give its profiles a time_zone.")
        if times.tz is None and zone:
            times = on_clock(times, zone, "shift_forward") if len(times) else times.tz_localize(zone)
        return frame.set_axis(times.tz_convert(zone) if zone else times).sort_index(kind="stable")

    def _named(self, frame: pd.DataFrame, columns: Any) -> pd.DataFrame:
        """With the names of ``columns``, and times the ``factors``. Other columns keep their headers."""
        chosen = chosen_columns(Source(self.place, frame), columns).frame
        taken = {header_like(header, list(frame)) for header in columns.values()}
        frame = pd.concat([chosen, frame[[name for name in frame if name not in taken and name not in chosen]]], axis=1)
        factors = _flat(self._options.get("factors", {}))
        if not isinstance(factors, dict) or not all(
            name in frame and type(factor) in (int, float) for name, factor in factors.items()
        ):
            raise InputError(Fault(_FACTORS, _SECTION))
        for name in chosen:
            if name not in self._signals:
                cause = f'columns names "{name}", which is no element\'s quantity.{suggest(name, self._signals)}'
                raise InputError(Fault(cause, _SECTION))
        return frame * [factors.get(name, 1) for name in frame]

    def _matched(self, frame: pd.DataFrame, case: Case) -> dict[Signal, str]:
        known = self._signals
        spelt = self._by_loose_name()
        headers: dict[Signal, str] = {}
        unknown: list[str] = []
        for header in frame.columns:
            if (signal := known.get(header) or spelt.get(loose(header))) is None:
                unknown.append(header)
            elif signal in headers:
                raise self.refusal(f'it stands for the same as "{headers[signal]}".', header)
            else:
                headers[signal] = header
        hint = suggest(unknown[0], known) if unknown and len(known) < MOST_SEARCHED else ""
        if not headers:
            example = f"{case[Station][0].node}.supply_c" if case[Station] else next(iter(known), "engine.p_mw")
            raise self.refusal(
                f'no column names an element and its quantity, like "{example}".{hint} {_NAME_YOUR_TAGS}'
            )
        if unknown:
            listed = first_few([repr(header) for header in unknown], MOST_NAMED)
            self.notes.warn("input_unused", f"Columns of {self.place} that were not used: {listed}.{hint}")
        return headers


def offsets_of(options: Mapping[str, Any]) -> dict[str, float]:
    offsets = _flat(options.get("offsets", {}))
    if not isinstance(offsets, dict) or not all(
        type(offset) in (int, float) and isfinite(offset) for offset in offsets.values()
    ):
        raise InputError(Fault(_OFFSETS, _SECTION))
    return offsets


def options_for(case: Case, options: Mapping[str, Any]) -> dict[str, Any]:
    """``[measurements]`` with only the columns, factors and offsets of the elements of ``case``."""
    signals = set(map(loose, _signals_of(case)))
    kept = dict(options)
    for key in ("columns", "factors", "offsets"):
        if isinstance(by_name := _flat(options.get(key)), dict):
            kept[key] = {name: value for name, value in by_name.items() if loose(name) in signals}
    return kept


def _switch_as_number(cell: Any) -> Any:
    return _SWITCH_WORDS.get(str(cell).strip().casefold(), cell) if isinstance(cell, str | bool) else cell


def _signals_of(case: Case) -> dict[str, Signal]:
    """The signal that each possible header stands for.

    A header may use an element's name or its label. Where headers clash, a name wins over a label, a station over a
    unit, and a unit over a consumer's meter. The upper side of an exchanger or a shunt counts as a consumer.
    """
    groups: list[tuple[Any, Sequence[Any], Sequence[str]]] = [
        (Station, case[Station], METER_QUANTITIES),
        (Consumer, case[Consumer], ["offset_k"]),
        *((kind, case[kind], [quantity.name for quantity in kind.quantities]) for kind in UNITS),
        (Consumer, [*case[Consumer], *case.every(Transfer)], METER_QUANTITIES),
    ]
    signals: dict[str, Signal] = {}
    for by_label in (True, False):  # what is entered later wins
        for kind, elements, quantities in reversed(groups):
            for element in elements:
                key = getattr(element, kind.key)
                if (name := element.label if by_label else key) is not None:
                    signals |= {f"{name}.{quantity}": (kind, str(key), quantity) for quantity in quantities}
    return signals


def _for_measurements(cause: str) -> str:
    """The reader's advice is worded for a profile file, whose options stand elsewhere."""
    if "each time has a row for each" in cause:
        return _ROW_PER_TAG
    return re.sub(r'{ file = "...", (.*?) }', r"\1 under [measurements]", cause)


def _flat(table: Any) -> Any:
    """The table with dotted keys, since TOML reads ``plant.supply_c = …`` without quotes as a table in a table."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, entry in table.items():
        if isinstance(entry, dict):
            flat |= {f"{key}.{inner}": value for inner, value in entry.items()}
        else:
            flat[key] = entry
    return flat
