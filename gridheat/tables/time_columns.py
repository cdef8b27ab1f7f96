"""Which columns of a table give its time: one of times, dates beside times of day, or a count of steps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridheat.arrays import Bools
from gridheat.reading import refusal
from gridheat.tables.headers import holds_ends, names_time, step_in, zone_in
from gridheat.tables.numbers import is_number, read_numbers
from gridheat.tables.sheet import Rows, Sheet, loose, text_of
from gridheat.tables.stamps import stamp
from gridheat.tables.times import CLOCK_RULES, DEFAULT_START, named_zone, read_times


def find_time_column(header: list[str], cells: list[Any]) -> int:
    """The first that holds times: a date before a time of day, a start before an end, and UTC before the clock."""
    ranked = []
    for i, cell in enumerate(cells):
        may_be_time = i == 0 or not is_number(cell) or names_time(header[i])
        if may_be_time and (written := stamp(cell)):
            has_zone = written.offset_h is not None or zone_in(header[i]) is not None
            ranked.append((not written.dated, holds_ends(header[i]), not has_zone, i))
    if ranked:
        return min(ranked)[3]
    counting = [i for i, name in enumerate(header) if names_time(name) and is_number(cells[i])]
    return next((i for i in counting if step_in(header[i])), counting[0] if counting else 0)


def with_joined_dates(header: list[str], body: Rows) -> tuple[list[str], Rows]:
    """Columns of the year, month and day become one of dates, and those of the hour and minute one of times."""
    for parts, title, layout in (
        (("year jahr", "month monat", "day tag"), "date", "{}-{:02}-{:02}"),
        (("month monat", "day tag"), "date", DEFAULT_START[:4] + "-{:02}-{:02}"),
        (("hour stunde", "minute min"), "time", "{:02}:{:02}"),
    ):
        named = [_column_named(header, spellings.split()) for spellings in parts]
        places = [i for i in named if i is not None and text_of(body[0][1][i]).isdigit()]
        stamps = (stamp(cell) for _, row in body[:2] for cell in row if not is_number(cell))
        has_one_already = any(written and written.dated and (written.seconds or title == "date") for written in stamps)
        if len(places) < len(parts) or has_one_already:
            continue
        rest = [i for i in range(len(header)) if i not in places]
        joined = []
        for number, cells in body:
            texts = [text_of(cells[i]) for i in places]
            spelt = layout.format(*map(int, texts)) if all(map(str.isdigit, texts)) else " ".join(texts).strip()
            joined.append((number, [spelt, *(cells[i] for i in rest)]))
        header, body = [title, *(header[i] for i in rest)], joined
    return header, body


def _column_named(header: list[str], spellings: list[str]) -> int | None:
    return next((i for i, name in enumerate(header) if name.lower() in spellings), None)


def with_zone_column(
    title: str, cells: list[Any], header: list[str], columns: list[list[Any]]
) -> tuple[str, list[Any]]:
    """The title and the cells of time, with the zone added if another column names it for each row."""
    zones = _zone_column(header, columns)
    if zones is None:
        return title, cells
    if len(set(zones)) > 1:
        cells = [f"{cell} {zone}" for cell, zone in zip(cells, zones, strict=True)]
    return f"{title} ({zones[0]})", cells


def _zone_column(header: list[str], columns: list[list[Any]]) -> list[Any] | None:
    named = (
        column for name, column in zip(header, columns, strict=True) if re.match(r"(?:time|zeit)?zone|tz$", loose(name))
    )
    return next((column for column in named if zone_in(str(column[0]))), None)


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
    cells = columns[at]
    first = stamp(cells[0])
    has_row_numbers = at == 1 and (not header[0] or header[0] == "index") and all(map(is_number, columns[0]))
    used = {0, at} if has_row_numbers else {at}
    if first is None or not first.dated or first.seconds:
        return header[at], cells, used
    # The column may hold dates alone. Look for one with the times of day, and then for one that numbers the steps.
    days = [cell.date() if hasattr(cell, "date") else cell for cell in cells]
    for i in sorted(set(range(len(header))) - used, key=lambda i: (holds_ends(header[i]), i != at + 1)):
        if (second := stamp(columns[i][0])) and not second.dated:
            texts = [f"{day} {clock}" for day, clock in zip(days, columns[i], strict=True)]
            return f"{header[at]} {header[i]}", texts, used | {i}
    for i, name in enumerate(header):
        if i == at or not (names_time(name) or "period" in name.lower()):
            continue
        numbers = read_numbers(sheet, {i: columns[i]}, rows)[i]
        if not all(isinstance(number, int | float) for number in numbers):
            continue
        zone_title = name if zone_in(name) else ""
        title = f"{header[at]} {zone_title}"
        zones = _possible_zones(sheet, title, _zone_column(header, columns) or [])
        if numbered := _numbered_steps(name, days, numbers, zones):
            return title, numbered, used | {i}
    return header[at], cells, used


def _possible_zones(sheet: Sheet, title: str, zone_cells: list[Any]) -> list[tzinfo]:
    """The zone that the table names, or else the user's, or else one for each common rule of clock changes."""
    in_cells = [zone_in(str(cell)) for cell in dict.fromkeys(zone_cells)]
    if len(in_cells) > 1:  # offsets that differ by row do not say when the clocks change
        in_cells = [zone for zone in in_cells if isinstance(zone, ZoneInfo)]
    for zone in (zone_in(title), *in_cells, sheet.zone, named_zone(sheet)):
        if zone:
            return [zone]
    return [ZoneInfo(name) for name in CLOCK_RULES]


def times_of(
    sheet: Sheet, title: str, cells: list[Any], rows: list[int], blank: Bools
) -> tuple[pd.DatetimeIndex, Bools]:
    """The times, written out or counted, and the rows that are kept."""
    if stamp(cells[0]) is not None:
        return read_times(sheet, title, cells, rows, blank)
    numbers = read_numbers(sheet, {title: cells}, rows)[title]
    times = _counted_times(title, numbers) if all(cell.__class__ in (int, float) for cell in numbers) else None
    if times is None and numbers[0].__class__ in (int, float) and step_in(title):
        for row, cell in zip(rows, numbers, strict=True):
            if cell.__class__ not in (int, float):
                raise refusal(sheet.at(row), "the time is missing." if cell == "" else f'"{cell}" is no time.')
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
    if zone and times.tz:
        times = times.tz_convert(zone)
    return times, np.ones(len(rows), bool)


def _counted_times(header: str, numbers: Sequence[float]) -> pd.DatetimeIndex | None:
    """Times given as numbers: Unix time, a spreadsheet's days, or a count whose unit is in the header."""
    values = np.asarray(numbers, float)
    count, unit = step_in(header) or (0, 0)
    steps = np.abs(np.diff(values))
    if count > 1 and np.all(steps == 1):  # under "15 min", 1, 2, 3 are steps and 0, 15, 30 minutes
        unit *= count
    may_be_days = unit in (0, 86400) or (unit == 3600 and len(steps) and np.all(steps < 0.05))  # as under "HourUTC"
    start: datetime
    if np.all((values > 5e11) & (values < 5e12)):  # Unix time in milliseconds
        start = pd.Timestamp(0, tz=UTC)
        seconds = values / 1000
    elif np.all((values > 5e8) & (values < 1.95e9)):  # Unix time in seconds
        start = pd.Timestamp(0, tz=UTC)
        seconds = values
    elif np.all((values > 25000) & (values < 75000)) and np.all(steps <= 1) and may_be_days:
        start = pd.Timestamp("1899-12-30")  # a spreadsheet's day 0
        seconds = np.round(values * 1440) * 60
    elif unit and np.all(np.abs(values * unit) < 5e9):
        start = pd.Timestamp(DEFAULT_START)
        seconds = values * unit
    else:
        return None
    return start + pd.to_timedelta(np.round(seconds), unit="s")


def _numbered_steps(
    header: str, days: Sequence[Any], numbers: Sequence[float], zones: list[tzinfo]
) -> list[str] | None:
    """Dates beside the number of each day's step, such as the hours 1 to 24, as times on the clock.

    Where a day's steps fill just the length that a clock change gives it in one of ``zones``, they are counted through
    that change.
    """
    count, unit = step_in(header) or (1, 0)
    if not any(number % count for number in numbers):  # under "15 min", 0, 15, 30 are minutes
        numbers = [number / count for number in numbers]
    by_day: dict[Any, list[float]] = {}
    for day, number in zip(days, numbers, strict=True):
        by_day.setdefault(day, []).append(number)
    first, last = min(numbers), max(numbers)
    step_s = count * unit or _step_from_count(last - first + 1)
    if not step_s or len(by_day) == len(days) or any(number % 1 for number in numbers):
        return None
    base = 1 if first > 0 and (first == 1 or holds_ends(header)) else 0  # the number of a day's first step
    midnights = {}  # of the days whose steps are counted through a clock change
    for day, day_numbers in by_day.items():
        length_s = len(day_numbers) * step_s
        if length_s != 86400 and max(day_numbers) - base + 1 == len(day_numbers):
            midnights[day] = _start_of_day_lasting(length_s, day, zones)
    texts = []
    for day, number in zip(days, numbers, strict=True):
        seconds = int(number - base) * step_s
        if midnight := midnights.get(day):
            clock = (midnight.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(midnight.tzinfo)
            seconds = 3600 * clock.hour + 60 * clock.minute
        texts.append(f"{day} {seconds // 3600:02}:{seconds // 60 % 60:02}")
    return texts


def _step_from_count(count: float) -> int:
    """The step in seconds of which a day of 23 to 25 hours has ``count``: an hour, a half or a quarter. Otherwise 0."""
    for per_day in (24, 48, 96):
        if 0 <= count - per_day * 23 / 24 <= per_day / 12:
            return 86400 // per_day
    return 0


def _start_of_day_lasting(length_s: int, day: Any, zones: list[tzinfo]) -> datetime | None:
    """The start of ``day`` in the first of ``zones`` in which it has this length, if there is one."""
    written = stamp(day)
    dates = [date for date in (written.day_first, written.month_first) if date] if written else []
    for zone in zones:
        for date in dates:
            midnight = datetime.combine(date, time(), zone)
            if (midnight + timedelta(days=1)).timestamp() - midnight.timestamp() == length_s:
                return midnight
    return None
