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
LOAD, OUTDOOR, HOLIDAY, SUPPLY = "heat_mw", "outdoor_c", "holiday", "supply_c"
OPTIONAL = ("wind_m_s", "sun_w_m2", HOLIDAY)
_IN_DOWNLOADS = {OUTDOOR: ("temperature_2m", "air_temperature", "TTT", "TT_TU"), "sun_w_m2": ("shortwave_radiation",)}


def place_of(given: Table, otherwise: str) -> str:
    return str(given) if isinstance(given, str | os.PathLike) else otherwise


def read_source(given: Table, place: str, spelling: Spelling) -> Source:
    """What had to be assumed is in the frame's notes."""
    notes = list[str]()
    if isinstance(given, pd.DataFrame):
        frame = _of_frame(given, place, notes)
    elif not isinstance(given, str | os.PathLike):
        raise InputError(f"{place.capitalize()} must be a DataFrame or a path, not a {type(given).__name__}.")
    else:
        try:
            frame = read_time_table(Path(given), place=place, spelling=spelling, notes=notes)
        except InputError:
            if not spelling.time_zone:
                raise
            # Many archives have 24 rows on every day. Their hour that never was is left out later.
            frame = read_time_table(Path(given), place=place, spelling=replace(spelling, time_zone=None), notes=notes)
    frame.attrs[NOTES] = notes
    return Source(place, frame)


def _of_frame(given: pd.DataFrame, place: str, notes: list[str]) -> pd.DataFrame:
    """One that has true times need not be read cell by cell."""
    timed = [name for name, kind in given.dtypes.items() if kind.kind == "M"]
    if not isinstance(given.index, pd.DatetimeIndex) and len(timed) == 1:
        given = given.set_index(timed[0])
    times, title = given.index, str(given.index.name or "")
    is_plain = isinstance(times, pd.DatetimeIndex) and len(times) and not times.hasnans and not holds_ends(title)
    if not is_plain or not given.columns.is_unique or any(kind.kind not in "fiub" for kind in given.dtypes):
        return read_time_frame(given, place, notes)
    frame = given.astype(float).rename(columns=str)
    zone = zone_in(title)
    return frame.set_axis(on_clock(times, zone, "shift_forward")) if zone and times.tz is None else frame


def on_zone(source: Source, zone: tzinfo | None, notes: Notes) -> Source:
    """Sorted, with each time once. Times without a zone are on the clock of ``zone``."""
    frame, times = source.frame, pd.DatetimeIndex(source.frame.index)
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


def with_own_names(source: Source, headers: Mapping[str, str | None], needed: tuple[str, ...]) -> Source:
    """Only the columns of ``headers``, each of which goes by the header that is given, or else by its usual ones."""
    present, found = list(source.frame), {}
    for name, given in headers.items():
        tried = [given] if name == LOAD else [given, name, *_IN_DOWNLOADS.get(name, ())]
        if header := next(filter(None, (header_like(str(own), present) for own in tried if own)), None):
            found[name] = header
        elif name in needed:
            chosen_columns(source, {name: str(given or name)})  # raises, with the headers that there are
    named = renamed(source, found)
    if re.search(r"(?i)(?<![a-z])kw\W*$", found.get(LOAD, "")):
        named = replace(named, frame=named.frame.assign(**{LOAD: named.frame[LOAD] / 1000}))
    if HOLIDAY in (texts := named.frame.attrs.get(TEXTS, {})):
        raise refusal(source.place, f'"{found[HOLIDAY]}" holds "{texts[HOLIDAY][:40]}". Write 1 on holidays, or 0.')
    return named
