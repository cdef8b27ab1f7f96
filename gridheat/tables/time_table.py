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
    """Of a table with a row for each tag and time, the rows of each of ``tags`` that has any. One at least must."""
    header, body = _split(sheet)
    at = next((i for i, title in enumerate(header) if loose(title) == loose(column)), len(header))
    by_tag: dict[str, Rows] = {}
    for number, cells in body:
        by_tag.setdefault(text_of(cells[at]).casefold() if at < len(cells) else "", []).append((number, cells))
    for tag in [tag for tag in tags if tag.casefold() in by_tag] or tags:
        spelling = replace(sheet.spelling, where={**(sheet.spelling.where or {}), column: tag})
        yield tag, frame_from(replace(sheet, spelling=spelling), header, by_tag.get(tag.casefold(), body))


def read_time_frame(given: pd.DataFrame, place: str, notes: list[str]) -> pd.DataFrame:
    """Like :func:`read_time_table` for a data frame, whose index counts as its first column."""
    # Row numbers, such as those that a filter leaves, must not pass for the hours of a date.
    has_time = given.index.dtype.kind == "i" and any(names_time(str(name)) for name in given.columns)
    only_numbers_rows = (has_time or isinstance(given.index, pd.RangeIndex)) and not given.index.name
    frame = given.reset_index(drop=only_numbers_rows, allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    body = [
        (n, [c.strip() if isinstance(c, str) else c for c in own]) for n, own in enumerate(cells, 1) if _filled(own)
    ]
    sheet = Sheet(place, body, "", Spelling())
    if not body:
        raise refusal(place, "there are no rows.")
    read = frame_from(sheet, list(map(str, frame.columns)), body)
    notes += assumptions(sheet.notes)
    return read.tz_convert(given.index.tz) if getattr(given.index, "tz", None) else read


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
    rows, columns = [number for number, _ in body], list(map(list, zip(*(cells for _, cells in body), strict=True)))
    title, cells, used = time_cells(sheet, header, columns, at, rows)
    title, cells = with_zone_column(title, cells, header, columns)
    named = [
        (name, own)
        for i, (name, own) in enumerate(zip(header, columns, strict=True))
        if i not in used and (name or _filled(own))
    ]
    for name, count in Counter(name for name, _ in named).items():
        if count > 1 or not name:
            raise refusal(sheet.place, f'two columns are named "{name}".' if name else "a column has no name.")
    bare = {name: without_units(sheet, name, own, rows) for name, own in named}
    read = read_numbers(sheet, bare, rows)
    values = {
        name: np.array([cell if isinstance(cell, int | float) else np.nan for cell in own], float)
        for name, own in read.items()
    }
    blank = np.isnan(np.array(list(values.values())).reshape(-1, len(rows))).all(axis=0)
    times, kept = times_of(sheet, title, cells, rows, blank)
    if times.has_duplicates:
        _refuse_several_series(sheet, times, {name: np.array(own, object)[kept] for name, own in named})
    frame = pd.DataFrame({name: own[kept] for name, own in values.items()}, index=times.rename("time"))
    frame = frame.sort_index() if times.is_unique else frame
    check_spans(sheet, cells[0], frame.index)
    if holds_ends(title):
        sheet.notes.append(f'"{title}" of {sheet.place} is read as the end of each step.')
    if holds_ends(title) or _ends_at_midnight(sheet, cells, frame.index):
        frame.index = frame.index - pd.to_timedelta(row_lengths(frame.index, ends=True)).rename("time")
    if texts := {name: text for name, own in read.items() if (text := first_text(own))}:
        frame.attrs[TEXTS] = texts
    return frame


def _ends_at_midnight(sheet: Sheet, cells: list[Any], times: pd.DatetimeIndex) -> bool:
    """Whether the table has whole days that run up to 24:00, which shows that times are the ends of steps."""
    suspects = (
        c for c in cells if isinstance(c, timedelta) or (isinstance(c, str) and re.search(r"24(?:[:.h]?00|$)", c))
    )
    if not any((found := stamp(cell)) and found.seconds == DAY_S for cell in suspects):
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


def _split(sheet: Sheet) -> tuple[list[str], Rows]:
    """The header, and the rows below it. Titles above it and a row of units below it are passed over."""
    top = [cells for _, cells in sheet.rows[:MOST_TITLE_ROWS]]
    timed = [i for i, cells in enumerate(top) if _is_data(cells)]
    timed = timed or [
        i
        for i, cells in enumerate(top)
        if any(map(_is_time, cells)) or (i and any(map(is_number, cells)) and any(map(names_time, map(str, top[0]))))
    ]
    if not timed:
        number, cells = sheet.rows[min(len(top) - 1, 1)]
        stated = f'"{cells[0]}" is no time' if len(top) > 1 else "there are no rows below the header"
        raise refusal(sheet.at(number), f"{stated}. One column must be time, like 2024-01-17 06:00.")
    with_values = (i for i in timed if any(is_number(c) or with_unit(c) for c in top[i][1:]))  # a title may be a date
    start = next(with_values, timed[-1])
    while start - 1 in timed:
        start -= 1
    if start == 0:
        raise refusal(sheet.at(sheet.rows[0][0]), "there is no header. Add a row that names the columns.")
    at = start - 1
    if at > 0 and len(top[at - 1]) >= len(top[start]) > 1:
        if _holds_units(top[at][1:]):
            at -= 1
        elif any(map(is_number, top[at][1:])) and not any(map(is_number, top[at - 1])):
            cause = f'"{top[at][0]}" is no time. Write it like 2024-01-17 06:00.'
            raise refusal(sheet.at(sheet.rows[at][0]), cause)
    header = [from_text(text_of(cell)) for cell in top[at]]
    if at < start - 1 and zone_in(str(top[start - 1][0])):  # in the row of units
        header[0] += f" {top[start - 1][0]}"
    titles = [" ".join(map(str, cells)) for cells in top[:at]]
    about_time = (own for own in titles if re.search(r"(?i)\b(?:time ?zone|times|timestamps|zeitzone|zeiten)\b", own))
    if title := next(filter(zone_in, about_time), None):
        sheet.zone = zone_in(title)
        sheet.notes.append(f'The times of {sheet.place} are read as its title says: "{title[:60]}".')
    return header, [(number, cells) for number, cells in sheet.rows[start:] if cells != top[at]]


def _holds_units(cells: list[Any]) -> bool:
    """Half of the cells are enough, since no list knows every unit."""
    filled = [cell for cell in cells if cell != ""]
    return 2 * sum(map(is_unit, filled)) >= len(filled)


def _without_totals(sheet: Sheet, body: Rows, at: int) -> Rows:
    """Also without the remarks below the table."""
    kept, skipped, last = list[Any](), list[Any](), len(body)
    while last > 1 and _filled(own := body[last - 1][1]) == 1 and (own[0] and not re.match(r"\W*\d", str(own[0]))):
        last -= 1
    for place, (number, cells) in enumerate(body):
        timeless = isinstance(cells[at], str) and not re.match(r"\W*\d", cells[at])
        caption = next((c for c in cells if is_total(c)), None) if timeless else None
        if cells[at] == "" and place == last - 1 > 1 and _sums_up(cells, [own for _, own in kept]):
            caption = "the sums"
        if place >= last or (caption and place):
            skipped.append(f'row {number} ("{str(caption or cells[0])[:40]}")')
        else:
            kept.append((number, cells))
    if skipped:
        more = f" and {len(skipped) - 5:,} more" * (len(skipped) > 5)
        sheet.notes.append(f"Totals and remarks in {sheet.place} are left out: {', '.join(skipped[:5])}{more}.")
    return kept


def _sums_up(cells: list[Any], above: list[list[Any]]) -> bool:
    def values(cell: Any) -> dict[str, float]:
        return readings(cell) if isinstance(cell, str) else dict.fromkeys(".,", cell) if is_number(cell) else {}

    return any(
        abs(total - sum(values(own[i]).get(mark, 0) for own in above)) <= 1e-3 * abs(total)
        for i, cell in enumerate(cells)
        for mark, total in values(cell).items()
    )


def _refuse_several_series(sheet: Sheet, times: pd.DatetimeIndex, columns: dict[str, Any]) -> None:
    """Say which column tells the rows of one time apart, if one does."""
    codes = {name: pd.factorize(own) for name, own in columns.items()}
    for name in (name for name in columns if names_time(name) and is_number(columns[name][0]) and not any(times.hour)):
        cause = (
            f'each date has several rows, but "{name}" does not say how long they are. Name it like "hour" or "15 min".'
        )
        raise refusal(sheet.place, cause)
    few = {name: own for name, own in codes.items() if 1 < len(own[1]) <= len(times) / 2}
    for name, (numbers, values) in sorted(few.items(), key=lambda item: (is_number(item[1][1][0]), len(item[1][1]))):
        apart = pd.MultiIndex.from_arrays([times, numbers]).duplicated().sum()
        if apart < times.duplicated().sum() / 2 and len(times) - times.nunique() >= len(times) / 4:
            shown = ", ".join(f'"{text_of(value)}"' for value in values[:6])
            key = name if name.isidentifier() and name.isascii() else f'"{name}"'
            cause = f'each time has a row for each {name} ({shown}). Pick one: {{ file = "...", where = {{ {key} = '
            raise refusal(sheet.place, f'{cause}"{text_of(values[0])}" }} }}, or keep only its rows in a DataFrame.')
