"""An archive and a weather forecast as they are given: reading them, their clock, and their columns."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from gridheat.errors import InputError
from gridheat.notes import Notes
from gridheat.reading import refusal
from gridheat.tables.downloads import read_time_table
from gridheat.tables.headers import holds_ends, zone_in
from gridheat.tables.joining import Source
from gridheat.tables.options import chosen_columns, header_like, renamed
from gridheat.tables.sheet import Spelling
from gridheat.tables.time_table import NOTES, TEXTS, read_time_frame
from gridheat.tables.times import on_clock

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str]
LOAD = "heat_mw"
OUTDOOR = "outdoor_c"
HOLIDAY = "holiday"
SUPPLY = "supply_c"
OPTIONAL = ("wind_m_s", "sun_w_m2", HOLIDAY)
_IN_DOWNLOADS = {OUTDOOR: ("temperature_2m", "air_temperature", "TTT", "TT_TU"), "sun_w_m2": ("shortwave_radiation",)}


def place_of(table: Table, otherwise: str) -> str:
    return str(table) if isinstance(table, str | os.PathLike) else otherwise


def read_source(table: Table, place: str, spelling: Spelling) -> Source:
    """Read a file or a data frame. What had to be assumed is in the frame's notes."""
    notes = list[str]()
    if isinstance(table, pd.DataFrame):
        frame = _of_frame(table, place, notes)
    elif not isinstance(table, str | os.PathLike):
        raise InputError(f"{place.capitalize()} must be a DataFrame or a path, not a {type(table).__name__}.")
    else:
        try:
            frame = read_time_table(Path(table), place=place, spelling=spelling, notes=notes)
        except InputError:
            if not spelling.time_zone:
                raise
            # Many archives have 24 rows on every day. ``on_zone`` leaves out the hour that the clocks skip.
            frame = read_time_table(Path(table), place=place, spelling=replace(spelling, time_zone=None), notes=notes)
    frame.attrs[NOTES] = notes
    return Source(place, frame)


def _of_frame(table: pd.DataFrame, place: str, notes: list[str]) -> pd.DataFrame:
    """A frame of numbers under true times is taken as it is. Any other is read cell by cell."""
    timed = [name for name, kind in table.dtypes.items() if kind.kind == "M"]
    if not isinstance(table.index, pd.DatetimeIndex) and len(timed) == 1:
        table = table.set_index(timed[0])
    times = table.index
    title = str(table.index.name or "")
    is_plain = isinstance(times, pd.DatetimeIndex) and len(times) and not times.hasnans and not holds_ends(title)
    if not is_plain or not table.columns.is_unique or any(kind.kind not in "fiub" for kind in table.dtypes):
        return read_time_frame(table, place, notes)
    frame = table.astype(float).rename(columns=str)
    zone = zone_in(title)
    return frame.set_axis(on_clock(times, zone, "shift_forward")) if zone and times.tz is None else frame


def on_zone(source: Source, zone: tzinfo | None, notes: Notes) -> Source:
    """Sorted, with each time once. Times without a zone are on the clock of ``zone``."""
    frame = source.frame
    times = pd.DatetimeIndex(source.frame.index)
    notes += frame.attrs.get(NOTES, ())
    if times.tz is not None and zone is None:
        raise refusal(source.place, "its times have a zone, but the study's have none. Give its profiles a time_zone.")
    if zone is not None:
        times = times.tz_convert(zone) if times.tz else on_clock(times, zone, "NaT")
    frame = frame.set_axis(times)[times.notna()]
    if times.hasnans:
        notes.inform("readings_left_out", f"Rows of {source.place} in the hour that the clocks skip were left out.")
    if frame.index.has_duplicates:
        notes.inform("input_assumed", f"Rows of {source.place} that have the same time were averaged.")
        frame = frame.groupby(level=0).mean()
    return Source(source.place, frame).sorted()


def with_standard_names(source: Source, headers: Mapping[str, str | None], needed: tuple[str, ...]) -> Source:
    """Only the columns that ``headers`` lists, each under its key there. A load in kW is turned into MW.

    A column is found by the header that is given. All but the load are also found by their usual headers.
    """
    present = list(source.frame)
    matched = {}
    for name, wanted in headers.items():
        candidates = [wanted] if name == LOAD else [wanted, name, *_IN_DOWNLOADS.get(name, ())]
        matches = (header_like(str(candidate), present) for candidate in candidates if candidate)
        if header := next(filter(None, matches), None):
            matched[name] = header
        elif name in needed:
            chosen_columns(source, {name: str(wanted or name)})  # raises, with the headers that there are
    named = renamed(source, matched)
    if re.search(r"(?i)(?<![a-z])kw\W*$", matched.get(LOAD, "")):
        named = replace(named, frame=named.frame.assign(**{LOAD: named.frame[LOAD] / 1000}))
    if HOLIDAY in (texts := named.frame.attrs.get(TEXTS, {})):
        raise refusal(source.place, f'"{matched[HOLIDAY]}" holds "{texts[HOLIDAY][:40]}". Write 1 on holidays, or 0.')
    return named
