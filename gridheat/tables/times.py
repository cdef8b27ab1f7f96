"""A column of times: date spellings, time zones, and days of 23 and 25 hours."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridheat.arrays import Bools, Floats
from gridheat.reading import refusal
from gridheat.tables.headers import holds_ends, step_in, words_of, zone_in
from gridheat.tables.sheet import Sheet

DEFAULT_START = "2000-01-01"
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
    text = re.sub(r" ?\([a-z]{3}/[a-z]{3,4}\)$", "", text)  # (CET/CEST)
    text = re.sub(r"(^|\d{2} )([012]?\d) ?[-–] ?[012]?\d$", r"\1\2:00", text)  # 06 - 07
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


def read_times(
    sheet: Sheet, header: str, cells: Sequence[Any], rows: Sequence[int], blank: Bools
) -> tuple[pd.DatetimeIndex, Bools]:
    """The times that ``cells`` spell, and the rows that are kept. Whether steps are equal is left to the caller.

    A ``blank`` row for the hour that the clocks skip is not kept.
    """
    stamps: list[Stamp] = []
    for cell, row in zip(_starts(cells), rows, strict=True):
        found = stamp(cell)
        if found is None:
            stated = "the time is missing" if cell == "" else f'"{cell}" is no time'
            raise refusal(sheet.at(row), f"{stated}. Write it like 2024-01-17 06:00.")
        if stamps and found.dated != stamps[0].dated:
            raise refusal(sheet.at(row), f'only one of "{cell}" and "{cells[0]}" has a date.')
        stamps.append(found)
    zoned = np.array([own.offset_h is not None for own in stamps])
    stated_zone = zone_in(header) or sheet.zone if stamps[0].dated else None
    if not zoned.all() and not stated_zone:  # as in "00:00 - 01:00 (CET/CEST)", or only where the clocks change
        named = zone_in(str(cells[int(zoned.argmax())]))
        stated_zone = named if isinstance(named, ZoneInfo) or not zoned.any() else None
    if zoned.any() and not zoned.all() and not (stated_zone or named_zone(sheet)):
        other = int((zoned != zoned[0]).argmax())
        raise refusal(sheet.at(rows[other]), f'only one of "{cells[other]}" and "{cells[0]}" has a time zone.')
    european = "mtu" in words_of(header) or bool(
        re.search(r"\d-\d{4} \d\d ?[-–] ?\d\d$", " ".join(str(cells[0]).split()))
    )
    clocks = _clock_readings(sheet, stamps, european)
    if not clocks:
        raise refusal(sheet.place, "the dates do not all have the day first, nor all the month, as they must.")
    offsets = np.array([own.offset_h for own in stamps], float)
    options = [_zoned(sheet, clock, offsets, stated_zone, blank) for clock in clocks]
    fitting = [option for option in options if _even(option[0])] or options[:1]
    if len(fitting) == 2 and not fitting[0][0].equals(fitting[1][0]):
        first, second = (f"{times[0]:%d %B}".lstrip("0") for times, *_ in fitting)
        cause = (
            f'"{cells[0]}" may be {first} or {second}. Write dates like 2024-01-17, or say which: '
            '{ file = "...", day_first = true } or false.'
        )
        raise refusal(sheet.at(rows[0]), cause)
    times, kept, note = fitting[0]
    sheet.notes += [note] if note else []
    if len(clocks) == 2 and any(map(_is_monthly, clocks)) and not _is_monthly(times):
        sheet.notes.append(
            f"The dates of {sheet.place} were read as days from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}, but may "
            'be months, which are no equal steps. Say which: { file = "...", day_first = true } or false.'
        )
    if not kept.all():
        sheet.notes.append(
            f"{sheet.at(rows[int(kept.argmin())])} is empty, and stands for the hour that the clocks skip."
        )
    return times, kept


def _is_monthly(times: pd.DatetimeIndex) -> bool:
    return len(times) > 1 and len(set(times.day)) == 1 and len(set(times.month)) > 1


def _starts(cells: Sequence[Any]) -> Sequence[Any]:
    """Cut the end off spans like "2024-01-17 00:00-01:00", which one by one look like a time and a zone."""
    spans = []
    for cell in cells:
        if not (found := re.fullmatch(r"(.*?(\d\d?):(\d\d))-(\d\d?):(\d\d)", str(cell))):
            return cells
        spans.append((found[1], int(found[2]) * 60 + int(found[3]), int(found[4]) * 60 + int(found[5])))
    lengths, ends = {(end - start) % 1440 for _, start, end in spans}, {end for _, _, end in spans}
    return [text for text, _, _ in spans] if len(ends) > min(len(lengths), 2) else cells


def _clock_readings(sheet: Sheet, stamps: list[Stamp], european: bool) -> list[pd.DatetimeIndex]:
    """The times on the clock, under each order of day and month that is possible."""
    seconds = np.round([s.seconds for s in stamps])
    if not stamps[0].dated:
        midnights = np.concatenate([[0], np.cumsum(np.diff(seconds) < -43200)])
        return [pd.Timestamp(DEFAULT_START) + pd.to_timedelta(seconds + 86400 * midnights, unit="s")]
    orders = {True: [s.day_first for s in stamps], False: [s.month_first for s in stamps]}
    possible = [order for order, days in orders.items() if all(days)]
    if sheet.spelling.day_first is not None:
        possible = [order for order in possible if order == sheet.spelling.day_first]
    elif european or stamps[0].dotted or orders[True] == orders[False]:
        possible = possible[:1]
    return [pd.DatetimeIndex(orders[order]).as_unit("ns") + pd.to_timedelta(seconds, unit="s") for order in possible]


def _zoned(
    sheet: Sheet, clock: pd.DatetimeIndex, offsets: Floats, stated: tzinfo | None, blank: Bools
) -> tuple[pd.DatetimeIndex, Bools, str]:
    """Times on the clock as true times, the rows that are kept, and what had to be assumed.

    The table's own zone is ``stated``. The user's ``time_zone`` is then only the one in which times are shown.
    """
    shown, every = named_zone(sheet), np.ones(len(clock), bool)
    if not np.isnan(offsets).any():
        utc = (clock - pd.to_timedelta(offsets, unit="h")).tz_localize(UTC)
        return utc.tz_convert(shown or stated or timezone(timedelta(hours=offsets[0]))), every, ""
    if zone := stated or shown:
        local, kept = _localised(clock, zone, offsets, blank)
        if stated and (local is None or not _even(local)) and _even(clock):  # "CET" all the year round
            winter = timezone(stated.utcoffset(datetime(clock[0].year, 1, 1)) or timedelta())
            note = f"The times of {sheet.place} have no summer time, and were read as {winter}."
            return clock.tz_localize(winter).tz_convert(shown or winter), every, note
        if local is None:
            cause = f"its times do not follow the clock changes of {zone}. Leave time_zone out if they have none."
            raise refusal(sheet.place, cause)
        return local.tz_convert(shown or zone), kept, ""
    for name in CLOCK_RULES if blank.any() or not _even(clock) else ():
        local, kept = _localised(clock, ZoneInfo(name), offsets, blank)
        if local is not None and _even(local) and not (kept.all() and _even(clock)):
            note = (
                f"{sheet.place} has a day of 23 or 25 hours, and was read as local time in {name}. "
                'Give { file = "...", time_zone = "..." } for another zone.'
            )
            return local, kept, note
    return clock, every, ""


def named_zone(sheet: Sheet) -> ZoneInfo | None:
    name = sheet.spelling.time_zone
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise refusal(sheet.place, f'time_zone is "{name}", but must be like "Europe/Berlin".') from None


def zone_name(zone: tzinfo | None) -> str | None:
    """Such as Europe/Berlin, if it has one."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _localised(
    clock: pd.DatetimeIndex, zone: tzinfo, offsets: Floats, blank: Bools
) -> tuple[pd.DatetimeIndex | None, Bools]:
    """Of an hour that comes twice, the first is summer time, unless its row has an offset."""
    local = on_clock(clock, zone, "NaT")
    if (given := ~np.isnan(offsets)).any():
        exact = (clock - pd.to_timedelta(np.nan_to_num(offsets), unit="h")).tz_localize(UTC).tz_convert(zone)
        local = local.where(~given, exact)
    kept = ~np.asarray(local.isna())
    return local[kept] if kept.any() and blank[~kept].all() else None, kept


def on_clock(clock: pd.DatetimeIndex, zone: tzinfo, nonexistent: str) -> pd.DatetimeIndex:
    """In an hour that comes twice, winter time begins where the rows turn back, or else with a time's second row."""
    if clock[0] > clock[-1] + timedelta(hours=1):
        return on_clock(clock[::-1], zone, nonexistent)[::-1]
    summer = ~clock.duplicated()
    twice = np.flatnonzero(clock.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna())
    for rows in (twice[clock[twice].year == year] for year in set(clock[twice].year)):
        if len(back := np.flatnonzero(clock[rows][1:] < clock[rows][:-1])) == 1:
            summer[rows] = np.arange(len(rows)) <= back[0]
    local = clock.tz_localize(zone, ambiguous=summer, nonexistent=nonexistent)
    if len(twice) == 1 and _even(winter := clock.tz_localize(zone, ambiguous=False, nonexistent=nonexistent)):
        return local if _even(local) else winter
    return local


def _even(times: pd.DatetimeIndex) -> bool:
    steps = set(np.diff(np.sort(times.asi8)))
    return len(steps) <= 1 and 0 not in steps


def counted_times(header: str, numbers: Sequence[float]) -> pd.DatetimeIndex | None:
    """Times given as numbers: Unix time, a spreadsheet's days, or a count whose unit is in the header."""
    values, (count, unit) = np.asarray(numbers, float), step_in(header) or (0, 0)
    if count > 1 and np.all(np.abs(np.diff(values)) == 1):  # under "15 min", 1, 2, 3 are steps and 0, 15, 30 minutes
        unit *= count
    start: datetime
    if np.all((values > 5e11) & (values < 5e12)):
        start, unit, values = pd.Timestamp(0, tz=UTC), 1, values / 1000
    elif np.all((values > 5e8) & (values < 1.95e9)):
        start, unit = pd.Timestamp(0, tz=UTC), 1
    elif np.all((values > 25000) & (values < 75000)) and np.all(np.abs(np.diff(values)) <= 1) and unit in (0, 86400):
        start, unit, values = pd.Timestamp("1899-12-30"), 60, np.round(values * 1440)
    elif unit and np.all(np.abs(values * unit) < 5e9):
        start = pd.Timestamp(DEFAULT_START)
    else:
        return None
    return start + pd.to_timedelta(np.round(values * unit), unit="s")


def numbered_steps(sheet: Sheet, header: str, days: Sequence[Any], numbers: Sequence[float]) -> list[str] | None:
    """Dates beside the number of each day's step, such as the hours 1 to 24, as times on the clock.

    Where a day has more or fewer steps than the others, they are counted through its clock change.
    """
    by_day: dict[Any, list[float]] = {}
    for day, number in zip(days, numbers, strict=True):
        by_day.setdefault(day, []).append(number)
    first, last, (count, unit) = min(numbers), max(numbers), step_in(header) or (1, 0)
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
    return (
        any(own and own.month == 3 and own.weekday() == 6 for own in (found.day_first, found.month_first))
        if found
        else False
    )
