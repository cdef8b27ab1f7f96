"""A column of times: date spellings, time zones, and days of 23 and 25 hours."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridheat.converters.reading import refusal
from gridheat.converters.tables.sheet import Sheet
from gridheat.schema.horizon import DEFAULT_START

# One zone for each common rule of clock changes.
CLOCK_RULES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney")
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_MONTHS = "jan jän|feb fév|mar mär mrz|apr avr|may mai maj|jun juin|jul juil|aug aoû|sep|oct okt|nov|dec dez déc"
_CLOCK = (
    r"(?P<h>\d\d?)(?:(?:[:.h]|(?<=t\d\d))(?P<m>\d\d)(?:[:.]?(?P<s>\d\d(?:[.,]\d+)?))?"
    r"|(?= ?[ap]\.?m)|(?<=t\d\d))"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr)? ?\(?(?P<zone>[a-z]{1,4})? ?(?P<offset>[+-]\d\d?(?::?\d\d)?)?\)?"
)
_DATE = (
    r"(?:[^\W\d]{2,10}\.?,? )??(?:(?P<compact>(?:19|20)\d{6})|(?P<a>\d{1,4}|[^\W\d]{3,10})(?:st|nd|rd|th)?"
    r"(?P<mark>[-/. 年]) ?(?P<b>\d\d?|[^\W\d]{3,10})(?:st|nd|rd|th)?[-/., 月] ?(?P<c>\d{4}|\d\d?)[.日]?)"
)
_STAMP = re.compile(rf"{_DATE}(?:(?:t|_|,? (?:at |- )?){_CLOCK})?")
_CLOCK_ALONE = re.compile(rf"(?=\d\d?(?::| ?[ap]\.?m)){_CLOCK}")


@dataclass(frozen=True)
class Stamp:
    """A time as it was written. Its day has two readings where day and month may be swapped."""

    day_first: date | None
    month_first: date | None
    seconds: float
    offset_h: float | None = None
    dotted: bool = False

    @property
    def dated(self) -> bool:
        return bool(self.day_first or self.month_first)


def stamp(cell: Any) -> Stamp | None:
    """What ``cell`` says as a time, if it is one. Of a span, such as "00:00 - 01:00", the start counts."""
    if isinstance(cell, timedelta):
        return Stamp(None, None, cell.total_seconds())
    if isinstance(cell, date | time):
        cell = cell.isoformat()
    if isinstance(cell, int):
        cell = str(cell)
    if not isinstance(cell, str) or len(cell) > 100:
        return None
    text = " ".join(cell.lower().replace("−", "-").lstrip("'").split())
    text = re.sub(r"^((?:19|20)\d{6}):?(\d\d(?:\d\d){0,2})$", r"\1t\2", text)  # 202401170600
    text = re.sub(r"^(\w+ \w+ \d\d?) (\d\d:.*) (\d{4})$", r"\1 \3 \2", text)  # Wed Jan 17 06:00:00 2024
    for part in (text, *re.split(r" [-–] |–|(?<=^\d\d:\d\d)-", text)[:1]):
        spanned = re.fullmatch(r"\d\d:\d\d-\d\d:\d\d", part)
        if not spanned and (found := _STAMP.fullmatch(part) or _CLOCK_ALONE.fullmatch(part)):
            with suppress(ValueError, KeyError):
                return _stamp(found.groupdict())
    return None


def _stamp(parts: dict[str, Any]) -> Stamp:
    hour, minute = int(parts["h"] or 0), int(parts["m"] or 0)
    second = float((parts["s"] or "0").replace(",", "."))
    if hour > (12 if parts["half"] else 24) or minute > 59 or second > 60:
        raise ValueError
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    offset: float | None = _ZONE_HOURS[parts["zone"]] if parts["zone"] else None
    if parts["offset"]:
        digits = parts["offset"][1:].replace(":", "")
        hours = int(digits) if len(digits) < 3 else int(digits[:-2]) + int(digits[-2:]) / 60
        if hours > 18:
            raise ValueError
        offset = -hours if parts["offset"][0] == "-" else hours
    days = _days(parts) if "a" in parts else (None, None)
    return Stamp(*days, hour * 3600 + minute * 60 + second, offset, parts.get("mark") == ".")


def _days(parts: dict[str, Any]) -> tuple[date | None, date | None]:
    a, b, c = parts["a"], parts["b"], parts["c"]
    if compact := parts["compact"]:
        a, b, c = compact[:4], compact[4:6], compact[6:]
    if a.isdigit() and len(a) == 4:
        days = (_day(a, b, c),) * 2
    elif a.isdigit() and b.isdigit():
        days = _day(c, b, a), _day(c, a, b)
    else:
        days = (_day(c, b, a) if a.isdigit() else _day(c, a, b),) * 2
    if not any(days):
        raise ValueError
    return days


def _day(year: str, month: str, day: str) -> date | None:
    if not month.isdigit():
        names = (tuple(names.split()) for names in _MONTHS.split("|"))
        month = str(next((i for i, starts in enumerate(names, 1) if month.startswith(starts)), 0))
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
    try:
        return date(full_year, int(month), int(day)) if 1700 < full_year < 2250 else None
    except ValueError:
        return None


def read_times(sheet: Sheet, cells: Sequence[Any], rows: Sequence[int]) -> pd.DatetimeIndex:
    """The times that ``cells`` spell. Whether their steps are equal is left to the caller."""
    stamps: list[Stamp] = []
    for cell, row in zip(_starts(cells), rows, strict=True):
        found = stamp(cell)
        if found is None:
            stated = "the time is missing" if cell == "" else f'"{cell}" is no time'
            raise refusal(sheet.at(row), f"{stated}. Write it like 2024-01-17 06:00.")
        for word, differs in (
            ("date", stamps and found.dated != stamps[0].dated),
            ("time zone", stamps and (found.offset_h is None) != (stamps[0].offset_h is None)),
        ):
            if differs:
                raise refusal(sheet.at(row), f'only one of "{cell}" and "{cells[0]}" has a {word}.')
        stamps.append(found)
    options = [_zoned(sheet, clock, stamps) for clock in _clock_readings(sheet, stamps)]
    if not options:
        raise refusal(sheet.place, "the dates do not all have the day first, nor all the month, as they must.")
    fitting = [option for option in options if _even(option[0])] or options[:1]
    if len(fitting) == 2 and not fitting[0][0].equals(fitting[1][0]):
        first, second = (f"{times[0]:%d %B}".lstrip("0") for times, _ in fitting)
        cause = (
            f'"{cells[0]}" may be {first} or {second}. Write dates like 2024-01-17, or say which: '
            '{ file = "...", day_first = true } or false.'
        )
        raise refusal(sheet.at(rows[0]), cause)
    times, note = fitting[0]
    sheet.notes += [note] if note else []
    return times


def _starts(cells: Sequence[Any]) -> Sequence[Any]:
    """Cut the end off spans like "2024-01-17 00:00-01:00", which one by one look like a time and a zone."""
    spans = []
    for cell in cells:
        if not (found := re.fullmatch(r"(.*?(\d\d?):(\d\d))-(\d\d?):(\d\d)", str(cell))):
            return cells
        spans.append((found[1], int(found[2]) * 60 + int(found[3]), int(found[4]) * 60 + int(found[5])))
    lengths, ends = {(end - start) % 1440 for _, start, end in spans}, {end for _, _, end in spans}
    return [text for text, _, _ in spans] if len(ends) > min(len(lengths), 2) else cells


def _clock_readings(sheet: Sheet, stamps: list[Stamp]) -> list[pd.DatetimeIndex]:
    """The times on the clock, under each order of day and month that is possible."""
    seconds = np.round([s.seconds for s in stamps])
    if not stamps[0].dated:
        midnights = np.concatenate([[0], np.cumsum(np.diff(seconds) < -43200)])
        return [pd.Timestamp(DEFAULT_START) + pd.to_timedelta(seconds + 86400 * midnights, unit="s")]
    orders = {True: [s.day_first for s in stamps], False: [s.month_first for s in stamps]}
    possible = [order for order, days in orders.items() if all(days)]
    if sheet.spelling.day_first is not None:
        possible = [order for order in possible if order == sheet.spelling.day_first]
    elif stamps[0].dotted or orders[True] == orders[False]:
        possible = possible[:1]
    return [pd.DatetimeIndex(orders[order]).as_unit("ns") + pd.to_timedelta(seconds, unit="s") for order in possible]


def _zoned(sheet: Sheet, clock: pd.DatetimeIndex, stamps: list[Stamp]) -> tuple[pd.DatetimeIndex, str]:
    """Times on the clock as true times, and what had to be assumed."""
    zone = named_zone(sheet)
    if (first := stamps[0].offset_h) is not None:
        utc = (clock - pd.to_timedelta([s.offset_h for s in stamps], unit="h")).tz_localize(UTC)
        return utc.tz_convert(zone or timezone(timedelta(hours=first))), ""
    if zone:
        if (local := _localised(clock, zone)) is None:
            cause = f"its times do not follow the clock changes of {zone}. Leave time_zone out if they have none."
            raise refusal(sheet.place, cause)
        return local, ""
    if not _even(clock):
        for name in CLOCK_RULES:
            if (local := _localised(clock, ZoneInfo(name))) is not None and _even(local):
                return local, (
                    f"{sheet.place} has a day of 23 or 25 hours, and was read as local time in {name}. "
                    'Give { file = "...", time_zone = "..." } for another zone.'
                )
    return clock, ""


def named_zone(sheet: Sheet) -> ZoneInfo | None:
    name = sheet.spelling.time_zone
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise refusal(sheet.place, f'time_zone is "{name}", but must be like "Europe/Berlin".') from None


def _localised(clock: pd.DatetimeIndex, zone: ZoneInfo) -> pd.DatetimeIndex | None:
    falling = clock[0] > clock[-1] + timedelta(hours=1)
    rising = clock[::-1] if falling else clock
    local = rising.tz_localize(zone, ambiguous=~rising.duplicated(), nonexistent="NaT")
    return None if local.hasnans else local[::-1] if falling else local


def _even(times: pd.DatetimeIndex) -> bool:
    steps = set(np.diff(times.asi8))
    return len(steps) <= 1 and 0 not in steps


def counted_times(header: str, numbers: Sequence[float]) -> pd.DatetimeIndex | None:
    """Times given as numbers: Unix time, a spreadsheet's days, or a count whose unit is in the header."""
    values = np.asarray(numbers, float)
    words = set(re.findall(r"[^\W\d_]+", header.lower()))
    units = {3600: {"h", "hour", "hours", "stunde"}, 60: {"min", "minute", "minutes"}, 1: {"s", "second", "seconds"}}
    unit = next((seconds for seconds, names in units.items() if words & names), None)
    start: datetime
    if np.all((values > 5e11) & (values < 5e12)):
        start, unit, values = pd.Timestamp(0, tz=UTC), 1, values / 1000
    elif np.all((values > 5e8) & (values < 1.95e9)):
        start, unit = pd.Timestamp(0, tz=UTC), 1
    elif unit and np.all(np.abs(values * unit) < 5e9):
        start = pd.Timestamp(DEFAULT_START)
    elif np.all((values > 25000) & (values < 75000)) and np.all(np.abs(np.diff(values)) <= 1):
        start, unit, values = pd.Timestamp("1899-12-30"), 60, np.round(values * 1440)
    else:
        return None
    return start + pd.to_timedelta(np.round(values * unit), unit="s")
