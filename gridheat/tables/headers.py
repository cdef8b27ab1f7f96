"""What the header of a time column says: a time zone, the length of a step, or that it holds the ends of steps."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# Markets write "CET" for local time, in summer too.
_ZONE_ABBREVIATIONS = {
    "Europe/Berlin": "cet cest mez mesz",
    "Europe/Helsinki": "eet eest",
    "Europe/Lisbon": "wet west",
    "Europe/London": "bst",
}
# The words for a unit of time, by its length in seconds.
_UNIT_WORDS = {
    1: "s sec second seconds sekunde sekunden",
    60: "min mins minute minutes minuten",
    900: "quarter quarters quarterhour quarterhours qh viertelstunde viertelstunden kvarter",
    1800: "half halfhour halfhours halbstunde",
    3600: "h he hr hour hours hourly stunde stunden timer heure",
    86400: "day days tag tage",
    604800: "week weeks woche",
}
_TIME = "time timestamp datetime date zeit zeitstempel datum uhrzeit mtu period interval step utc"
_TIME_WORDS = set(" ".join([_TIME, "of year ending index no", *_UNIT_WORDS.values()]).split())
_STARTS = {"start", "from", "von", "begin"}
_ENDS = {"end", "ending", "ende", "bis", "to", "until"}


def words_of(header: str) -> list[str]:
    """Of "HourUTC", the words are "hour" and "utc"."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())


def zone_in(text: str) -> tzinfo | None:
    """The zone that a header or a cell names."""
    words = set(words_of(text))
    if match := re.search(r"(?:utc|gmt) ?([-+−])(\d\d?)(?::?(\d\d))?(?!\d)", text.lower()):
        hours = int(match[2]) + int(match[3] or 0) / 60
        return timezone(timedelta(hours=hours if match[1] == "+" else -hours)) if hours <= 14 else None
    if match := re.search(r"\b(?:Europe|America|Asia|Africa|Australia)/[A-Z][A-Za-z_]+", text):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(match[0])
    for name, abbreviations in _ZONE_ABBREVIATIONS.items():
        if words & set(abbreviations.split()):
            return ZoneInfo(name)
    if words & {"utc", "gmt"} or text.lower().endswith("utc"):
        return UTC
    return None


def step_in(header: str) -> tuple[int, int] | None:
    """A count and a unit in seconds: (15, 60) for "15 min", and (1, 900) for "quarter hour"."""
    words = words_of(header.replace("¼", "quarter ").replace("1/4", "quarter ").replace("1/2", "half "))
    units = [
        (at, seconds)
        for at, word in enumerate(words)
        for seconds, spellings in _UNIT_WORDS.items()
        if word in spellings.split()
    ]
    if not units:
        return None
    after_a_number = [(at, seconds) for at, seconds in units if at > 0 and words[at - 1].isdigit()]
    at, seconds = (after_a_number or units)[0]
    # The count stands before the unit, or after it as the last word.
    neighbours = [*words[max(at - 1, 0) : at], *words[at + 1 : at + 2]]
    numbers = [word for word in neighbours if word.isdigit()]
    if numbers and (numbers[0] == words[at - 1] or len(words) == at + 2) and 0 < int(numbers[0]) < 1000:
        return int(numbers[0]), seconds
    return 1, seconds


def names_time(header: str) -> bool:
    """Whether a column is time by its name alone. "Wind speed (m/s)" is not."""
    words = [word for word in words_of(header) if not word.isdigit()]
    return bool(words) and set(words) <= _TIME_WORDS


def holds_ends(header: str) -> bool:
    words = set(words_of(header))
    return bool(words & _ENDS) and not words & _STARTS
