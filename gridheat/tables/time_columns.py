"""Which columns of a table give its time: one of times, dates beside times of day, or a count of steps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Bools
from gridheat.reading import refusal
from gridheat.tables.headers import holds_ends, names_time, step_in, zone_in
from gridheat.tables.numbers import is_number, read_numbers
from gridheat.tables.sheet import Rows, Sheet, loose, text_of
from gridheat.tables.stamps import stamp
from gridheat.tables.times import DEFAULT_START, named_zone, read_times


def find_time_column(header: list[str], cells: list[Any]) -> int:
    """The first that holds times: a date before a time of day, a start before an end, and UTC before the clock."""
    found = {i: stamp(cell) for i, cell in enumerate(cells) if i == 0 or not is_number(cell) or names_time(header[i])}
    has_zone = {i: own.offset_h is not None or zone_in(header[i]) is not None for i, own in found.items() if own}
    if timed := [(not own.dated, holds_ends(header[i]), not has_zone[i], i) for i, own in found.items() if own]:
        return min(timed)[3]
    counting = [i for i, name in enumerate(header) if names_time(name) and is_number(cells[i])]
    return next((i for i in counting if step_in(header[i])), counting[0] if counting else 0)


def with_joined_dates(header: list[str], body: Rows) -> tuple[list[str], Rows]:
    """Columns of the year, month and day become one of dates, and those of the hour and minute one of times."""
    for parts, title, layout in (
        (("year jahr", "month monat", "day tag"), "date", "{}-{:02}-{:02}"),
        (("month monat", "day tag"), "date", DEFAULT_START[:4] + "-{:02}-{:02}"),
        (("hour stunde", "minute min"), "time", "{:02}:{:02}"),
    ):
        found = [next((i for i, name in enumerate(header) if name.lower() in own.split()), None) for own in parts]
        places = [i for i in found if i is not None and text_of(body[0][1][i]).isdigit()]
        dated = any(
            (own := stamp(c)) and own.dated and (own.seconds or title == "date")
            for _, row in body[:2]
            for c in row
            if not is_number(c)
        )
        if len(places) < len(parts) or dated:
            continue
        rest, joined = [i for i in range(len(header)) if i not in places], []
        for number, cells in body:
            texts = [text_of(cells[i]) for i in places]
            spelt = layout.format(*map(int, texts)) if all(map(str.isdigit, texts)) else " ".join(texts).strip()
            joined.append((number, [spelt, *(cells[i] for i in rest)]))
        header, body = [title, *(header[i] for i in rest)], joined
    return header, body


def with_zone_column(
    title: str, cells: list[Any], header: list[str], columns: list[list[Any]]
) -> tuple[str, list[Any]]:
    """A column may name the zone of each row."""
    named = (own for name, own in zip(header, columns, strict=True) if re.match(r"(?:time|zeit)?zone|tz$", loose(name)))
    if (zones := next((own for own in named if zone_in(str(own[0]))), None)) is None:
        return title, cells
    if len(set(zones)) > 1:
        cells = [f"{cell} {zone}" for cell, zone in zip(cells, zones, strict=True)]
    return f"{title} ({zones[0]})", cells


def check_spans(sheet: Sheet, cell: Any, times: pd.Index) -> None:
    """Note it if the first cell is a span, such as "06:00 - 07:00", of another length than the first step."""
    ends = [stamp(part) for part in re.split(r" [-–] ", cell)] if isinstance(cell, str) else []
    if len(ends) == 2 and ends[0] and ends[1] and ends[0].offset_h == ends[1].offset_h:
        step_s = (times[1] - times[0]).total_seconds() if len(times) > 1 else 3600
        span_s = (ends[1].seconds - ends[0].seconds) % 86400 or 86400
        if abs(span_s - step_s) > 60 and 0 < step_s <= 86400:
            cause = f'"{cell}" lasts {span_s / 60:g} minutes, but each row is taken to hold for {step_s / 60:g}.'
            sheet.notes.append(f"In {sheet.place}, {cause}")


def time_cells(
    sheet: Sheet, header: list[str], columns: list[list[Any]], at: int, rows: list[int]
) -> tuple[str, list[Any], set[int]]:
    """The header and the cells of time, and the columns that they use up. Date and time may stand apart."""
    cells, first = columns[at], stamp(columns[at][0])
    counter = at == 1 and (not header[0] or header[0] == "index") and all(map(is_number, columns[0]))
    used = {0, at} if counter else {at}
    if first is None or not first.dated or first.seconds:
        return header[at], cells, used
    days = [cell.date() if hasattr(cell, "date") else cell for cell in cells]
    for i in sorted(set(range(len(header))) - used, key=lambda i: (holds_ends(header[i]), i != at + 1)):
        if (second := stamp(columns[i][0])) and not second.dated:
            return f"{header[at]} {header[i]}", [f"{a} {b}" for a, b in zip(days, columns[i], strict=True)], used | {i}
    for i in (i for i, name in enumerate(header) if i != at and (names_time(name) or "period" in name.lower())):
        numbers = read_numbers(sheet, {i: columns[i]}, rows)[i]
        if all(isinstance(n, int | float) for n in numbers) and (
            texts := _numbered_steps(sheet, header[i], days, numbers)
        ):
            return f"{header[at]} {header[i] * bool(zone_in(header[i]))}", texts, used | {i}
    return header[at], cells, used


def times_of(
    sheet: Sheet, title: str, cells: list[Any], rows: list[int], blank: Bools
) -> tuple[pd.DatetimeIndex, Bools]:
    """The times, written out or counted, and the rows that are kept."""
    if stamp(cells[0]) is not None:
        return read_times(sheet, title, cells, rows, blank)
    numbers = read_numbers(sheet, {title: cells}, rows)[title]
    times = _counted_times(title, numbers) if all(c.__class__ in (int, float) for c in numbers) else None
    if times is None and numbers[0].__class__ in (int, float) and step_in(title):
        for number, cell in (own for own in zip(rows, numbers, strict=True) if own[1].__class__ not in (int, float)):
            raise refusal(sheet.at(number), "the time is missing." if cell == "" else f'"{cell}" is no time.')
    if times is None:
        cause = f'"{cells[0]}" is no time. Write it like 2024-01-17 06:00, or name the column "hour".'
        raise refusal(sheet.at(rows[0]), cause)
    if (
        times.tz is None
        and times[0] != pd.Timestamp(DEFAULT_START)
        and times[0].year > 1970
        and 25000 < numbers[0] < 75000
    ):
        return read_times(sheet, title, list(times), rows, blank)  # a spreadsheet's days are times on the clock
    zone = named_zone(sheet)
    return times.tz_convert(zone) if zone and times.tz else times, np.ones(len(rows), bool)


def _counted_times(header: str, numbers: Sequence[float]) -> pd.DatetimeIndex | None:
    """Times given as numbers: Unix time, a spreadsheet's days, or a count whose unit is in the header."""
    values, (count, unit) = np.asarray(numbers, float), step_in(header) or (0, 0)
    steps = np.abs(np.diff(values))
    if count > 1 and np.all(steps == 1):  # under "15 min", 1, 2, 3 are steps and 0, 15, 30 minutes
        unit *= count
    may_be_days = unit in (0, 86400) or (unit == 3600 and len(steps) and np.all(steps < 0.05))  # as under "HourUTC"
    start: datetime
    if np.all((values > 5e11) & (values < 5e12)):
        start, unit, values = pd.Timestamp(0, tz=UTC), 1, values / 1000
    elif np.all((values > 5e8) & (values < 1.95e9)):
        start, unit = pd.Timestamp(0, tz=UTC), 1
    elif np.all((values > 25000) & (values < 75000)) and np.all(steps <= 1) and may_be_days:
        start, unit, values = pd.Timestamp("1899-12-30"), 60, np.round(values * 1440)
    elif unit and np.all(np.abs(values * unit) < 5e9):
        start = pd.Timestamp(DEFAULT_START)
    else:
        return None
    return start + pd.to_timedelta(np.round(values * unit), unit="s")


def _numbered_steps(sheet: Sheet, header: str, days: Sequence[Any], numbers: Sequence[float]) -> list[str] | None:
    """Dates beside the number of each day's step, such as the hours 1 to 24, as times on the clock.

    Where a day has more or fewer steps than the others, they are counted through its clock change.
    """
    count, unit = step_in(header) or (1, 0)
    if not any(number % count for number in numbers):  # under "15 min", 0, 15, 30 are minutes
        numbers = [number / count for number in numbers]
    by_day: dict[Any, list[float]] = {}
    for day, number in zip(days, numbers, strict=True):
        by_day.setdefault(day, []).append(number)
    first, last = min(numbers), max(numbers)
    step_s = count * unit or next(
        (86400 // n for n in (24, 48, 96) if 0 <= last - first + 1 - n * 23 / 24 <= n / 12), 0
    )
    if not step_s or len(by_day) == len(days) or any(number % 1 for number in numbers):
        return None
    per_hour, base = 3600 // step_s or 1, int(first > 0 and (first == 1 or holds_ends(header)))
    zone = zone_in(header) or named_zone(sheet)
    change = 3600 * (1 if "London" in str(zone) or "Lisbon" in str(zone) else 3 if "Helsinki" in str(zone) else 2)
    texts = []
    for day, number in zip(days, numbers, strict=True):
        own, seconds = by_day[day], int(number - base) * step_s
        extra = (len(own) - 86400 // step_s) / per_hour if max(own) - base + 1 == len(own) else 0
        if extra == 1 or (extra == -1 and _clocks_may_skip(day)):
            seconds -= int(3600 * extra) * (seconds >= change + 3600 * (extra > 0))
        texts.append(f"{day} {seconds // 3600:02}:{seconds // 60 % 60:02}")
    return texts


def _clocks_may_skip(day: Any) -> bool:
    found = stamp(day)
    dates = (found.day_first, found.month_first) if found else ()
    return any(own and own.month == 3 and own.weekday() == 6 for own in dates)
