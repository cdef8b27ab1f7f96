"""One cell as a time, in the many ways in which dates and times of day are written."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time, timedelta
from typing import Any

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
    dotted: bool = False  # as in 17.01.2024, where the day comes first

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
    start_of_span = re.split(r" [-–] |–|(?<=^\d\d:\d\d)-", text)[0]
    for part in (text, start_of_span):
        is_span = re.fullmatch(r"\d\d:\d\d-\d\d:\d\d", part)
        if not is_span and (match := _STAMP.fullmatch(part) or _CLOCK_ALONE.fullmatch(part)):
            with suppress(ValueError, KeyError):
                return _stamp(match.groupdict())
    return None


def _stamp(parts: dict[str, Any]) -> Stamp:
    hour, minute = int(parts["h"] or 0), int(parts["m"] or 0)
    second = float((parts["s"] or "0").replace(",", "."))
    if hour > (12 if parts["half"] else 24) or minute > 59 or second > 60 or (hour == 24 and minute + second):
        raise ValueError
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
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
    """The date with the day first, and with the month first. They are the same where the order is clear."""
    first, second, third = parts["a"], parts["b"], parts["c"]
    if compact := parts["compact"]:
        first, second, third = compact[:4], compact[4:6], compact[6:]
    if first.isdigit() and len(first) == 4:  # 2024-01-17
        day_first = month_first = _day(first, second, third)
    elif first.isdigit() and second.isdigit():  # 17/01/2024 or 01/17/2024
        day_first, month_first = _day(third, second, first), _day(third, first, second)
    elif first.isdigit():  # 17 Jan 2024
        day_first = month_first = _day(third, second, first)
    else:  # Jan 17, 2024
        day_first = month_first = _day(third, first, second)
    if not (day_first or month_first):
        raise ValueError
    return day_first, month_first


def _day(year: str, month: str, day: str) -> date | None:
    if not month.isdigit():
        prefixes_by_month = (tuple(names.split()) for names in _MONTHS.split("|"))
        month = str(next((i for i, prefixes in enumerate(prefixes_by_month, 1) if month.startswith(prefixes)), 0))
    full_year = int(year)
    if len(year) != 4:
        full_year += 2000 if full_year < 70 else 1900
    try:
        return date(full_year, int(month), int(day)) if 1700 < full_year < 2250 else None
    except ValueError:
        return None
