"""Tables with a column of time, and a column of numbers for each profile or element."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.files import from_text
from gridheat.notes import Note, info
from gridheat.reading import refusal
from gridheat.tables.headers import holds_ends, names_time, zone_in
from gridheat.tables.numbers import is_number, read_numbers, readings, with_unit, without_units
from gridheat.tables.sheet import Rows, Sheet, Spelling, chosen_rows, is_total, is_unit, loose, text_of
from gridheat.tables.stamps import stamp
from gridheat.tables.steps import row_lengths
from gridheat.tables.time_columns import (
    check_spans,
    find_time_column,
    time_cells,
    times_of,
    with_joined_dates,
    with_zone_column,
)

MOST_TITLE_ROWS = 100
DAY_S = 86400
NOTES = "gridheat_notes"  # in a frame's attrs: how it was made from its files
TEXTS = "gridheat_texts"  # in a frame's attrs: for each column in which text has become NaN, the first such text


def frame_of(sheet: Sheet) -> pd.DataFrame:
    return frame_from(sheet, *_split(sheet))


def frames_by_tag(sheet: Sheet, column: str, tags: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Split a table with a row for each tag and time: a frame for each of ``tags`` that has rows.

    Raises if none of them has any.
    """
    header, body = _split(sheet)
    tag_column = next((i for i, title in enumerate(header) if loose(title) == loose(column)), len(header))
    by_tag: dict[str, Rows] = {}
    for number, cells in body:
        row_tag = text_of(cells[tag_column]).casefold() if tag_column < len(cells) else ""
        by_tag.setdefault(row_tag, []).append((number, cells))
    for tag in [tag for tag in tags if tag.casefold() in by_tag] or tags:
        spelling = replace(sheet.spelling, where={**(sheet.spelling.where or {}), column: tag})
        yield tag, frame_from(replace(sheet, spelling=spelling), header, by_tag.get(tag.casefold(), body))


def read_time_frame(table: pd.DataFrame, place: str, notes: list[str]) -> pd.DataFrame:
    """Like :func:`read_time_table` for a data frame, whose index counts as its first column."""
    # Row numbers, such as those that a filter leaves, must not pass for the hours of a date.
    has_time = table.index.dtype.kind == "i" and any(names_time(str(name)) for name in table.columns)
    index_only_counts_rows = (has_time or isinstance(table.index, pd.RangeIndex)) and not table.index.name
    frame = table.reset_index(drop=index_only_counts_rows, allow_duplicates=True)
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    body = []
    for number, cells in enumerate(rows, 1):
        if _filled(cells):
            body.append((number, [cell.strip() if isinstance(cell, str) else cell for cell in cells]))
    sheet = Sheet(place, body, "", Spelling())
    if not body:
        raise refusal(place, "there are no rows.")
    result = frame_from(sheet, list(map(str, frame.columns)), body)
    notes += assumptions(sheet.notes)
    return result.tz_convert(table.index.tz) if getattr(table.index, "tz", None) else result


def assumptions(notes: Sequence[str]) -> list[Note]:
    """What a reader had to assume is information, unless it has made it a warning."""
    return [note if isinstance(note, Note) else info("input_assumed", note) for note in notes]


def frame_from(sheet: Sheet, header: list[str], body: Rows, time_column: int | None = None) -> pd.DataFrame:
    """Floats under a ``DatetimeIndex``. Cells that are no number become NaN."""
    for number, cells in body:
        if len(cells) > len(header):
            cause = f"has {len(cells)} cells, but the header has {len(header)}. Is there a stray separator?"
            raise refusal(sheet.at(number), cause)
    body = [(number, cells + [""] * (len(header) - len(cells))) for number, cells in body]
    header, body = with_joined_dates(header, body)
    at = find_time_column(header, body[0][1]) if time_column is None else time_column
    body = chosen_rows(sheet, header, _without_totals(sheet, body, at))
    rows = [number for number, _ in body]
    columns = [list(column) for column in zip(*(cells for _, cells in body), strict=True)]
    title, cells, used = time_cells(sheet, header, columns, at, rows)
    title, cells = with_zone_column(title, cells, header, columns)
    named = _value_columns(sheet, header, columns, used)
    bare = {name: without_units(sheet, name, column, rows) for name, column in named.items()}
    parsed = read_numbers(sheet, bare, rows)
    values = {name: _floats(column) for name, column in parsed.items()}
    blank = np.isnan(np.array(list(values.values())).reshape(-1, len(rows))).all(axis=0)
    times, kept = times_of(sheet, title, cells, rows, blank)
    if times.has_duplicates:
        _refuse_several_series(sheet, times, {name: np.array(column, object)[kept] for name, column in named.items()})
    frame = pd.DataFrame({name: column[kept] for name, column in values.items()}, index=times.rename("time"))
    frame = frame.sort_index() if times.is_unique else frame
    check_spans(sheet, cells[0], frame.index)
    if holds_ends(title):
        sheet.notes.append(f'"{title}" of {sheet.place} is read as the end of each step.')
    if holds_ends(title) or _ends_at_midnight(sheet, cells, frame.index):
        frame.index = frame.index - pd.to_timedelta(row_lengths(frame.index, ends=True)).rename("time")
    if texts := {name: text for name, column in parsed.items() if (text := first_text(column))}:
        frame.attrs[TEXTS] = texts
    return frame


def _value_columns(sheet: Sheet, header: list[str], columns: list[list[Any]], used: set[int]) -> dict[str, list[Any]]:
    """By name, the columns that are not ``used`` for the time. One without a name and without cells is left out."""
    named = [
        (name, column)
        for i, (name, column) in enumerate(zip(header, columns, strict=True))
        if i not in used and (name or _filled(column))
    ]
    for name, count in Counter(name for name, _ in named).items():
        if count > 1 or not name:
            raise refusal(sheet.place, f'two columns are named "{name}".' if name else "a column has no name.")
    return dict(named)


def _floats(cells: list[Any]) -> Floats:
    return np.array([cell if isinstance(cell, int | float) else np.nan for cell in cells], float)


def _ends_at_midnight(sheet: Sheet, cells: list[Any], times: pd.DatetimeIndex) -> bool:
    """Whether the table has whole days that run up to 24:00, which shows that times are the ends of steps."""
    suspects = (
        cell
        for cell in cells
        if isinstance(cell, timedelta) or (isinstance(cell, str) and re.search(r"24(?:[:.h]?00|$)", cell))
    )
    if not any((written := stamp(cell)) and written.seconds == DAY_S for cell in suspects):
        return False
    if len(times) > 1 and times[-1] == times[-1].normalize() and times[0] - times[0].normalize() == times[1] - times[0]:
        sheet.notes.warn(
            "input_ambiguous", f"{sheet.place} runs up to 24:00, so a time is read as the end of each step."
        )
        return True
    advice = 'If times are the ends of steps, put "end" in their header.'
    sheet.notes.warn("input_ambiguous", f"In {sheet.place}, 24:00 is read as the start of a step at 00:00. {advice}")
    return False


def first_text(cells: list[Any]) -> str:
    """The first cell that is no number, nor a way to write that it is empty."""
    others = (str(cell) for cell in cells if not isinstance(cell, int | float))
    return next((text for text in others if text.lower() not in ("", "nan", "na", "null", "none")), "")


def _filled(cells: Sequence[Any]) -> int:
    return sum(cell != "" for cell in cells)


def _is_time(cell: Any) -> bool:
    return not is_number(cell) and bool(stamp(cell))


def _is_data(cells: list[Any]) -> bool:
    first = next(cell for cell in cells if cell != "")
    return bool(stamp(first)) or (is_number(first) and cells[0] != "" and len(cells) > 1)


def _first_data_row(sheet: Sheet, top: list[list[Any]]) -> int:
    """The position in ``top``, the sheet's first rows, at which the rows with a time begin."""
    timed = [i for i, cells in enumerate(top) if _is_data(cells)]
    if not timed:  # the time is not in the first column
        header_names_time = any(names_time(str(cell)) for cell in top[0])
        for i, cells in enumerate(top):
            if any(map(_is_time, cells)) or (i > 0 and header_names_time and any(map(is_number, cells))):
                timed.append(i)
    if not timed:
        number, cells = sheet.rows[min(len(top) - 1, 1)]
        stated = f'"{cells[0]}" is no time' if len(top) > 1 else "there are no rows below the header"
        raise refusal(sheet.at(number), f"{stated}. One column must be time, like 2024-01-17 06:00.")
    # A title may be a date, so start from the first row that has values too.
    with_values = (i for i in timed if any(is_number(cell) or with_unit(cell) for cell in top[i][1:]))
    start = next(with_values, timed[-1])
    while start - 1 in timed:
        start -= 1
    return start


def _split(sheet: Sheet) -> tuple[list[str], Rows]:
    """The header, and the rows below it. Titles above it and a row of units below it are passed over."""
    top = [cells for _, cells in sheet.rows[:MOST_TITLE_ROWS]]
    start = _first_data_row(sheet, top)
    if start == 0:
        raise refusal(sheet.at(sheet.rows[0][0]), "there is no header. Add a row that names the columns.")
    header_row = start - 1
    if header_row > 0 and len(top[header_row - 1]) >= len(top[start]) > 1:
        if _holds_units(top[header_row][1:]):
            header_row -= 1
        elif any(map(is_number, top[header_row][1:])) and not any(map(is_number, top[header_row - 1])):
            cause = f'"{top[header_row][0]}" is no time. Write it like 2024-01-17 06:00.'
            raise refusal(sheet.at(sheet.rows[header_row][0]), cause)
    header = [from_text(text_of(cell)) for cell in top[header_row]]
    if header_row < start - 1 and zone_in(str(top[start - 1][0])):  # in the row of units
        header[0] += f" {top[start - 1][0]}"
    titles = [" ".join(map(str, cells)) for cells in top[:header_row]]
    about_time = (
        line for line in titles if re.search(r"(?i)\b(?:time ?zone|times|timestamps|zeitzone|zeiten)\b", line)
    )
    if title := next(filter(zone_in, about_time), None):
        sheet.zone = zone_in(title)
        sheet.notes.append(f'The times of {sheet.place} are read as its title says: "{title[:60]}".')
    return header, [(number, cells) for number, cells in sheet.rows[start:] if cells != top[header_row]]


def _holds_units(cells: list[Any]) -> bool:
    """Whether this is a row of units. Half of the cells are enough, since no list knows every unit."""
    filled = [cell for cell in cells if cell != ""]
    return 2 * sum(map(is_unit, filled)) >= len(filled)


def _without_totals(sheet: Sheet, body: Rows, time_column: int) -> Rows:
    """The rows without totals, and without the remarks below the table."""
    end = len(body)
    while end > 1 and _is_remark(body[end - 1][1]):
        end -= 1
    kept: Rows = []
    skipped = []
    for position, (number, cells) in enumerate(body):
        time = cells[time_column]
        timeless = isinstance(time, str) and not re.match(r"\W*\d", time)
        caption = next(filter(is_total, cells), None) if timeless else None
        is_last = position == end - 1
        if time == "" and is_last and position > 1 and _sums_up(cells, [row for _, row in kept]):
            caption = "the sums"
        if position >= end or (caption and position > 0):
            skipped.append(f'row {number} ("{str(caption or cells[0])[:40]}")')
        else:
            kept.append((number, cells))
    if skipped:
        more = f" and {len(skipped) - 5:,} more" if len(skipped) > 5 else ""
        sheet.notes.append(f"Totals and remarks in {sheet.place} are left out: {', '.join(skipped[:5])}{more}.")
    return kept


def _is_remark(cells: list[Any]) -> bool:
    """Whether only the first cell is filled, and does not begin with a number."""
    return _filled(cells) == 1 and bool(cells[0]) and not re.match(r"\W*\d", str(cells[0]))


def _sums_up(cells: list[Any], above: list[list[Any]]) -> bool:
    """Whether any of ``cells`` is the sum of its column in the rows ``above``."""

    def values(cell: Any) -> dict[str, float]:
        if isinstance(cell, str):
            return readings(cell)
        return dict.fromkeys(".,", cell) if is_number(cell) else {}

    return any(
        abs(total - sum(values(row[i]).get(mark, 0) for row in above)) <= 1e-3 * abs(total)
        for i, cell in enumerate(cells)
        for mark, total in values(cell).items()
    )


def _refuse_several_series(sheet: Sheet, times: pd.DatetimeIndex, columns: dict[str, Any]) -> None:
    """Say which column tells the rows of one time apart, if one does."""
    candidates = []  # the columns with few distinct values
    for name, column in columns.items():
        codes, values = pd.factorize(column)
        if 1 < len(values) <= len(times) / 2:
            candidates.append((name, codes, values))
    for name, column in columns.items():
        if names_time(name) and is_number(column[0]) and not any(times.hour):
            cause = f'each date has several rows, but "{name}" does not say how long they are.'
            raise refusal(sheet.place, f'{cause} Name it like "hour" or "15 min".')

    def texts_and_fewest_first(candidate: tuple[str, Any, Any]) -> tuple[bool, int]:
        _, _, distinct = candidate
        return is_number(distinct[0]), len(distinct)

    for name, codes, values in sorted(candidates, key=texts_and_fewest_first):
        still_repeated = pd.MultiIndex.from_arrays([times, codes]).duplicated().sum()
        if still_repeated < times.duplicated().sum() / 2 and len(times) - times.nunique() >= len(times) / 4:
            shown = ", ".join(f'"{text_of(value)}"' for value in values[:6])
            key = name if name.isidentifier() and name.isascii() else f'"{name}"'
            cause = f'each time has a row for each {name} ({shown}). Pick one: {{ file = "...", where = {{ {key} = '
            raise refusal(sheet.place, f'{cause}"{text_of(values[0])}" }} }}, or keep only its rows in a DataFrame.')
