"""Open-Meteo, as JSON or as a table. Its times keep one offset, which it states, through any clock change."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridheat.reading import refusal
from gridheat.tables.downloads.records import frame_of_records, only_one, part, without_where
from gridheat.tables.numbers import readings
from gridheat.tables.sheet import Rows, Sheet, loose, text_of
from gridheat.tables.steps import nanoseconds, row_lengths
from gridheat.tables.time_table import frame_from
from gridheat.tables.times import HOUR, named_zone

BLOCKS = "minutely_15", "hourly", "daily"  # the finest first
OFFSET = "utc_offset_seconds"
PLACE = "location_id"
BLOCK = "block"


def from_json(document: Any, sheet: Sheet) -> pd.DataFrame | None:
    places = document if isinstance(document, list) else [document]
    if isinstance(document, dict) and document.get("error") is True and "reason" in document:
        raise refusal(sheet.place, f"Open-Meteo sent no data, but this answer: {str(document['reason'])[:300]}")
    if not places or not all(isinstance(place, dict) and OFFSET in place for place in places):
        return None
    place = places[_chosen_place(len(places), sheet)]
    block_sheet = replace(without_where(sheet), zone=_offset(place[OFFSET], sheet))
    for block, content in place.items():
        if block not in BLOCKS and isinstance(content, dict) and "time" in content and not block.endswith("_units"):
            sheet.notes.append(f'The block "{block[:40]}" of {sheet.place} is left out.')
    blocks = {}
    for block in BLOCKS:
        if block not in place:
            continue
        names = ["time", *(name for name in part(place, block, dict, sheet) if name != "time")]
        columns = [part(place[block], name, list, sheet) for name in names]
        if len(set(map(len, columns))) > 1:
            raise refusal(sheet.place, f'the lists under "{block}" differ in length. Download the file again.')
        records = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
        units = part(place, f"{block}_units", dict, sheet) if f"{block}_units" in place else {}
        in_fahrenheit = [name for name in names if units.get(name) == "°F"]
        blocks[block] = _in_celsius(frame_of_records(records, block_sheet), in_fahrenheit, sheet)
    return _joined(blocks, place.get("timezone"), sheet)


def from_sheet(sheet: Sheet) -> pd.DataFrame | None:
    """A table of places comes first. Each block of values begins with a header of its own."""
    rows = sheet.rows
    places_header = next((row for row, (_, cells) in enumerate(rows[:10]) if loose(OFFSET) in map(loose, cells)), None)
    if places_header is None or "time" in map(loose, rows[places_header][1]):
        return None
    headers = [row for row in range(places_header + 1, len(rows)) if _is_header(rows[row][1])]
    if not headers or headers[0] == places_header + 1:
        raise refusal(
            sheet.place, 'it is Open-Meteo\'s, but lacks the row of its place, or the header "time" below that.'
        )
    chosen = _chosen_place(headers[0] - places_header - 1, sheet)
    place = dict(zip(map(loose, rows[places_header][1]), rows[places_header + 1 + chosen][1], strict=False))
    block_sheet = replace(without_where(sheet), zone=_offset(place.get(loose(OFFSET)), sheet))
    blocks = {}
    for top, stop in pairwise([*headers, len(rows)]):
        header, body = _of_place(rows[top:stop], chosen)
        if len(body) == 1 and len(headers) > 1:
            sheet.notes.append(f"The current weather in {sheet.at(body[0][0])} is left out.")
        elif body:
            in_fahrenheit = [name for name in header if "°F" in name]
            frame = _in_celsius(frame_from(block_sheet, header, body), in_fahrenheit, sheet)
            step = pd.Timedelta(int(row_lengths(frame.index).min()))
            block = _block_of(step)
            if block in blocks:
                cause = f'a second table of the block "{block}" begins here. Save each in a file of its own.'
                raise refusal(sheet.at(rows[top][0]), cause)
            blocks[block] = frame
    return _joined(blocks, place.get("timezone"), sheet)


def _block_of(step: pd.Timedelta) -> str:
    if step >= 23 * HOUR:
        return "daily"
    return "hourly" if step >= HOUR else "minutely_15"


def _in_celsius(frame: pd.DataFrame, names: list[str], sheet: Sheet) -> pd.DataFrame:
    if names := [name for name in names if name in frame]:
        frame[names] = ((frame[names] - 32) / 1.8).round(6)
        sheet.notes.append(f"The temperatures of {sheet.place} were turned from °F into °C.")
    return frame.rename(columns={name: name.replace("°F", "°C") for name in names})


def _is_header(cells: list[Any]) -> bool:
    return any(isinstance(cell, str) and cell.lower() == "time" for cell in cells)


def _of_place(rows: Rows, chosen: int) -> tuple[list[str], Rows]:
    """The header of a block, and its rows for the ``chosen`` place."""
    header = [text_of(cell) for cell in rows[0][1]]
    if loose(header[0]) != loose(PLACE):
        return header, rows[1:]
    return header[1:], [(number, cells[1:]) for number, cells in rows[1:] if text_of(cells[0]) == str(chosen)]


def _chosen_place(count: int, sheet: Sheet) -> int:
    where = {key: value for key, value in (sheet.spelling.where or {}).items() if loose(key) != BLOCK}
    places = [({PLACE: [str(number)]}, number) for number in range(count)]
    return only_one(places, replace(sheet, spelling=replace(sheet.spelling, where=where)))


def _offset(seconds: Any, sheet: Sheet) -> tzinfo:
    candidates = readings(seconds).values() if isinstance(seconds, str) else [seconds]
    offsets = [
        value for value in candidates if isinstance(value, int | float) and abs(value) <= 14 * 3600 and value % 900 == 0
    ]
    if not offsets:
        raise refusal(sheet.place, f'{OFFSET} is "{str(seconds)[:40]}", which is no offset of a time zone.')
    return timezone(timedelta(seconds=offsets[0]))


def _joined(blocks: Mapping[str, pd.DataFrame], zone: Any, sheet: Sheet) -> pd.DataFrame:
    """Each value is that of the finest block that has its column at that time. Times are shown in the file's zone."""
    if not blocks:
        raise refusal(sheet.place, "holds no table over time. Ask Open-Meteo for hourly values.")
    frames = {block: blocks[block] for block in BLOCKS if block in blocks}
    if where := {key: value for key, value in (sheet.spelling.where or {}).items() if loose(key) == BLOCK}:
        asked = replace(sheet, spelling=replace(sheet.spelling, where=where))
        frames = {"": only_one([({BLOCK: [block]}, frame) for block, frame in frames.items()], asked)}
    frame = next(iter(frames.values()))
    if len(frames) > 1:
        if any(table.index.tz is None or table.index.has_duplicates for table in frames.values()):
            raise refusal(sheet.place, "one of its tables has a time twice, or times without a date.")
        times = frame.index.union(frames.get("hourly", frame).index.tz_convert(frame.index.tz))
        frame = pd.DataFrame(index=times)
        for table in frames.values():
            frame = frame.combine_first(_held(table, times))[list(dict.fromkeys([*frame, *table]))]
        sheet.notes.append(
            f"{sheet.place} has the blocks {', '.join(frames)}. A column is taken from the finest that has it. "
            f'For one alone, give where = {{ {BLOCK} = "{list(frames)[1]}" }}.'
        )
    with suppress(KeyError, ValueError, OSError, TypeError):  # a zone that is not known here only keeps its offset
        frame = frame.tz_convert(named_zone(sheet) or ZoneInfo(zone))
    return frame


def _held(frame: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """At each of ``times``, the row of ``frame`` that holds then, or NaN."""
    starts = nanoseconds(frame.index)
    wanted = nanoseconds(times)
    rows = np.searchsorted(starts, wanted, "right") - 1
    covered = (rows >= 0) & (wanted < (starts + row_lengths(frame.index))[rows])
    return pd.DataFrame(np.where(covered[:, None], frame.to_numpy()[rows], np.nan), times, frame.columns)
