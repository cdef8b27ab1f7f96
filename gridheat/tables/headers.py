"""What the header of a time column says: a time zone, the length of a step, or that it holds the ends of steps."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# Markets write "CET" for local time, in summer too.
_LOCAL = {"Europe/Berlin": "cet cest mez mesz", "Europe/Helsinki": "eet eest", "Europe/Lisbon": "wet west"}
_LOCAL |= {"Europe/London": "bst"}
_SECONDS = {
    1: "s sec second seconds sekunde sekunden",
    60: "min mins minute minutes minuten",
    900: "quarter quarters quarterhour quarterhours qh viertelstunde viertelstunden kvarter",
    1800: "half halfhour halfhours halbstunde",
    3600: "h he hr hour hours hourly stunde stunden timer heure",
    86400: "day days tag tage",
    604800: "week weeks woche",
}
_TIME = "time timestamp datetime date zeit zeitstempel datum uhrzeit mtu period interval step utc"
_STARTS = {"start", "from", "von", "begin"}
_ENDS = {"end", "ending", "ende", "bis", "to", "until"}


def words_of(header: str) -> list[str]:
    """Of "HourUTC", the words are "hour" and "utc"."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())


def zone_in(text: str) -> tzinfo | None:
    """The zone that a header or a cell names."""
    words = set(words_of(text))
    if found := re.search(r"(?:utc|gmt) ?([-+−])(\d\d?)(?::?(\d\d))?(?!\d)", text.lower()):
        hours = int(found[2]) + int(found[3] or 0) / 60
        return timezone(timedelta(hours=hours if found[1] == "+" else -hours)) if hours <= 14 else None
    if found := re.search(r"\b(?:Europe|America|Asia|Africa|Australia)/[A-Z][A-Za-z_]+", text):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(found[0])
    local = next((name for name, own in _LOCAL.items() if words & set(own.split())), None)
    return ZoneInfo(local) if local else UTC if words & {"utc", "gmt"} or "utc" in text.lower()[-3:] else None


def step_in(header: str) -> tuple[int, int] | None:
    """A count and a unit in seconds: (15, 60) for "15 min", and (1, 900) for "quarter hour"."""
    words = words_of(header.replace("¼", "quarter ").replace("1/4", "quarter ").replace("1/2", "half "))
    named = [(at, seconds) for at, word in enumerate(words) for seconds, own in _SECONDS.items() if word in own.split()]
    if not named:
        return None
    at, seconds = next((own for own in named if own[0] and words[own[0] - 1].isdigit()), named[0])
    beside = [word for word in (*words[max(at - 1, 0) : at], *words[at + 1 : at + 2]) if word.isdigit()]
    counted = beside and (beside[0] == words[at - 1] or len(words) == at + 2) and 0 < int(beside[0]) < 1000
    return int(beside[0]) if counted else 1, seconds


def names_time(header: str) -> bool:
    """Whether a column is time by its name alone. "Wind speed (m/s)" is not."""
    known = {word for own in (_TIME, "of year ending index no", *_SECONDS.values()) for word in own.split()}
    words = [word for word in words_of(header) if not word.isdigit()]
    return bool(words) and set(words) <= known


def holds_ends(header: str) -> bool:
    words = set(words_of(header))
    return bool(words & _ENDS) and not words & _STARTS
