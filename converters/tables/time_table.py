"""Tables with time first and a column of numbers for each profile or element."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridheat.converters.reading import refusal
from gridheat.converters.tables.numbers import read_numbers, readings
from gridheat.converters.tables.sheet import Sheet, Spelling, is_unit, read_sheet, text_of
from gridheat.converters.tables.times import counted_times, read_times, stamp
from gridheat.files import from_text

MOST_TITLE_ROWS = 100


def read_time_table(
    path: str | Path, *, place: str = "", spelling: Spelling | None = None, notes: list[str] | None = None
) -> pd.DataFrame:
    """Read a CSV or xlsx file into floats under a ``DatetimeIndex``. Cells that are no number become NaN.

    Args:
        place: The file as messages name it.
        spelling: What the user has said about an ambiguous spelling.
        notes: Gets a sentence for each thing that had to be assumed.
    """
    sheet = read_sheet(Path(path), place or str(path), spelling or Spelling(), "profiles")
    header, body = _split(sheet)
    rows = [number for number, _ in body]
    for number, cells in body:
        if len(cells) > len(header):
            cause = f"has {len(cells)} cells, but the header has {len(header)}. Is there a stray separator?"
            raise refusal(sheet.at(number), cause)
    columns = [[cells[i] if i < len(cells) else "" for _, cells in body] for i in range(len(header))]
    named = [(name, cells) for name, cells in zip(header, columns, strict=True) if name or _filled(cells)]
    times, named = _take_times(sheet, named, rows)
    for name, count in Counter(name for name, _ in named).items():
        if count > 1 or not name:
            raise refusal(sheet.place, f'two columns are named "{name}".' if name else "a column has no name.")
    values = {
        name: np.array([cell if cell.__class__ in (float, int, bool) else np.nan for cell in cells], float)
        for name, cells in read_numbers(sheet, dict(named), rows).items()
    }
    if notes is not None:
        notes += sheet.notes
    frame = pd.DataFrame(values, index=times.rename("time"))
    return frame.iloc[::-1] if times.is_monotonic_decreasing and times.is_unique else frame


def _filled(cells: Sequence[Any]) -> int:
    return sum(cell != "" for cell in cells)


def _is_number(cell: Any) -> bool:
    return bool(readings(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def _is_data(cells: list[Any]) -> bool:
    first = next(cell for cell in cells if cell != "")
    return bool(stamp(first)) or (_is_number(first) and cells[0] != "" and len(cells) > 1)


def _split(sheet: Sheet) -> tuple[list[str], list[tuple[int, list[Any]]]]:
    """The header, and the rows below it. Titles above it and a row of units below it are passed over."""
    top = [cells for _, cells in sheet.rows[:MOST_TITLE_ROWS]]
    timed = [i for i, cells in enumerate(top) if _is_data(cells)]
    if not timed:
        number, cells = sheet.rows[min(len(top) - 1, 1)]
        stated = f'"{cells[0]}" is no time' if len(top) > 1 else "there are no rows below the header"
        raise refusal(sheet.at(number), f"{stated}. The first column must be time, like 2024-01-17 06:00.")
    start = next((i for i in timed if any(map(_is_number, top[i][1:]))), timed[-1])  # a title may be a date
    while start - 1 in timed:
        start -= 1
    if start == 0:
        raise refusal(sheet.at(sheet.rows[0][0]), "there is no header. Add a row that names the columns.")
    at = start - 1
    if at > 0 and len(top[at - 1]) >= len(top[start]) > 1:
        if _holds_units(top[at][1:]):
            at -= 1
        elif any(map(_is_number, top[at][1:])) and not any(map(_is_number, top[at - 1])):
            cause = f'"{top[at][0]}" is no time. Write it like 2024-01-17 06:00.'
            raise refusal(sheet.at(sheet.rows[at][0]), cause)
    header = [from_text(text_of(cell)) for cell in top[at]]
    return header, [(number, cells) for number, cells in sheet.rows[start:] if cells != top[at]]


def _holds_units(cells: list[Any]) -> bool:
    """Half of the cells are enough, since no list knows every unit."""
    filled = [cell for cell in cells if cell != ""]
    return 2 * sum(map(is_unit, filled)) >= len(filled)


def _take_times(
    sheet: Sheet, columns: list[tuple[str, list[Any]]], rows: list[int]
) -> tuple[pd.DatetimeIndex, list[tuple[str, list[Any]]]]:
    """The times, and the other columns. A row counter may stand first, and date and time apart."""
    (name, cells), rest = columns[0], columns[1:]
    first, second = stamp(cells[0]), stamp(rest[0][1][0]) if rest else None
    if first is None and second is not None:
        return _take_times(sheet, rest, rows)
    if first is None:
        numbers = read_numbers(sheet, {name: cells}, rows)[name]
        times = counted_times(name, numbers) if all(c.__class__ in (int, float) for c in numbers) else None
        if times is not None:
            return times, rest
        cause = f'"{cells[0]}" is no time. Write it like 2024-01-17 06:00, or name the column "hour".'
        raise refusal(sheet.at(rows[0]), cause)
    if second is not None and first.dated and not second.dated and first.seconds == 0:
        days = [cell.date() if hasattr(cell, "date") else cell for cell in cells]
        cells, rest = [f"{day} {clock}" for day, clock in zip(days, rest[0][1], strict=True)], rest[1:]
    return read_times(sheet, cells, rows), rest
