"""A column of times: date spellings, time zones, and days of 23 and 25 hours."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from gridheat.arrays import Bools, Floats
from gridheat.notes import warning
from gridheat.reading import refusal
from gridheat.tables.headers import words_of, zone_in
from gridheat.tables.sheet import Sheet
from gridheat.tables.stamps import Stamp, stamp

DEFAULT_START = "2000-01-01"
HOUR = pd.Timedelta(hours=1)
# One zone for each common rule of clock changes.
CLOCK_RULES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York", "Australia/Sydney")
_DAY_FIRST = '{ file = "...", day_first = true } or false.'
_ONE_OFFSET = 'If it keeps one offset, give that, such as time_zone = "UTC+2".'


class _Zoned(NamedTuple):
    """True times, the rows that are kept, and what had to be assumed."""

    times: pd.DatetimeIndex
    kept: Bools
    note: str = ""


def read_times(
    sheet: Sheet, header: str, cells: Sequence[Any], rows: Sequence[int], blank: Bools
) -> tuple[pd.DatetimeIndex, Bools]:
    """The times that ``cells`` spell, and the rows that are kept. Whether steps are equal is left to the caller.

    A ``blank`` row for the hour that the clocks skip is not kept.
    """
    stamps: list[Stamp] = []
    for cell, row in zip(_starts(cells), rows, strict=True):
        written = stamp(cell)
        if written is None:
            stated = "the time is missing" if cell == "" else f'"{cell}" is no time'
            raise refusal(sheet.at(row), f"{stated}. Write it like 2024-01-17 06:00.")
        if stamps and written.dated != stamps[0].dated:
            raise refusal(sheet.at(row), f'only one of "{cell}" and "{cells[0]}" has a date.')
        stamps.append(written)
    stated_zone = _stated_zone(sheet, header, stamps, cells, rows)
    first_cell = " ".join(str(cells[0]).split())
    # Exports of European markets, which have the day first: a header with "MTU", or cells like "17-01-2024 06 - 07".
    european = "mtu" in words_of(header) or bool(re.search(r"\d-\d{4} \d\d ?[-–] ?\d\d$", first_cell))
    clocks = _clock_readings(sheet, stamps, european)
    if not clocks:
        raise refusal(sheet.place, "the dates do not all have the day first, nor all the month, as they must.")
    offsets = np.array([written.offset_h for written in stamps], float)
    options = [_zoned(sheet, clock, offsets, stated_zone, blank) for clock in clocks]
    times, kept, note = _choose_order(sheet, options, cells[0], rows[0])
    if note:
        sheet.notes.append(note)
    if len(clocks) == 2 and any(map(_is_monthly, clocks)) and not _is_monthly(times):
        sheet.notes.warn(
            "input_ambiguous",
            f"The dates of {sheet.place} were read as days from {times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}, but "
            f"may be months, which are no equal steps. Say which: {_DAY_FIRST}",
        )
    if not kept.all():
        sheet.notes.append(
            f"{sheet.at(rows[int(kept.argmin())])} is empty, and stands for the hour that the clocks skip."
        )
    return times, kept


def _stated_zone(
    sheet: Sheet, header: str, stamps: list[Stamp], cells: Sequence[Any], rows: Sequence[int]
) -> tzinfo | None:
    """The zone that the header, a title or the cells name. Without any, all rows or none must have an offset."""
    zoned = np.array([written.offset_h is not None for written in stamps])
    stated = (zone_in(header) or sheet.zone) if stamps[0].dated else None
    if not zoned.all() and not stated:  # as in "00:00 - 01:00 (CET/CEST)", or only where the clocks change
        named = zone_in(str(cells[int(zoned.argmax())]))
        stated = named if isinstance(named, ZoneInfo) or not zoned.any() else None
    if zoned.any() and not zoned.all() and not (stated or named_zone(sheet)):
        other = int((zoned != zoned[0]).argmax())
        raise refusal(sheet.at(rows[other]), f'only one of "{cells[other]}" and "{cells[0]}" has a time zone.')
    return stated


def _choose_order(sheet: Sheet, options: list[_Zoned], cell: Any, row: int) -> _Zoned:
    """Of day first and month first, the one with equal steps. If neither has, the one that spans less time."""
    if len(options) == 1 or options[0].times.equals(options[1].times):
        return options[0]
    even = [option for option in options if _even(option.times)]
    if len(even) == 1:
        return even[0]
    if even:
        first, second = (f"{option.times[0]:%d %B}".lstrip("0") for option in even)
        cause = f'"{cell}" may be {first} or {second}. Write dates like 2024-01-17, or say which: {_DAY_FIRST}'
        raise refusal(sheet.at(row), cause)
    chosen = min(options, key=lambda option: (option.times.max().date() - option.times.min().date()).days)
    order = "day" if chosen is options[0] else "month"
    sheet.notes.warn(
        "input_ambiguous",
        f'Dates such as "{cell}" in {sheet.place} were read with the {order} first. Give day_first if not.',
    )
    return chosen


def _is_monthly(times: pd.DatetimeIndex) -> bool:
    return times.normalize().is_unique and len(set(times.day)) == 1 and len(set(times.month)) > 1


def _starts(cells: Sequence[Any]) -> Sequence[Any]:
    """Cut the end off spans like "2024-01-17 00:00-01:00", which one by one look like a time and a zone."""
    spans = []
    for cell in cells:
        if not (match := re.fullmatch(r"(.*?(\d\d?):(\d\d))-(\d\d?):(\d\d)", str(cell))):
            return cells
        spans.append((match[1], int(match[2]) * 60 + int(match[3]), int(match[4]) * 60 + int(match[5])))
    lengths = {(end - start) % 1440 for _, start, end in spans}
    ends = {end for _, _, end in spans}
    return [text for text, _, _ in spans] if len(ends) > min(len(lengths), 2) else cells


def _clock_readings(sheet: Sheet, stamps: list[Stamp], european: bool) -> list[pd.DatetimeIndex]:
    """The times on the clock, under each order of day and month that is possible."""
    seconds = np.round([written.seconds for written in stamps])
    if not stamps[0].dated:
        midnights = np.concatenate([[0], np.cumsum(np.diff(seconds) < -43200)])
        return [pd.Timestamp(DEFAULT_START) + pd.to_timedelta(seconds + 86400 * midnights, unit="s")]
    orders = {True: [written.day_first for written in stamps], False: [written.month_first for written in stamps]}
    possible = [order for order, days in orders.items() if all(days)]
    if sheet.spelling.day_first is not None:
        possible = [order for order in possible if order == sheet.spelling.day_first]
    elif european or stamps[0].dotted or orders[True] == orders[False]:
        possible = possible[:1]
    return [pd.DatetimeIndex(orders[order]).as_unit("ns") + pd.to_timedelta(seconds, unit="s") for order in possible]


def _zoned(sheet: Sheet, clock: pd.DatetimeIndex, offsets: Floats, stated: tzinfo | None, blank: Bools) -> _Zoned:
    """Turn times on the clock into true times.

    ``stated`` is the zone that the table names. With one, the user's ``time_zone`` only sets how times are shown.
    Without either, each of ``CLOCK_RULES`` is tried if the steps are uneven or a row is blank.
    """
    shown = named_zone(sheet)
    all_rows = np.ones(len(clock), bool)
    if not np.isnan(offsets).any():
        utc = (clock - pd.to_timedelta(offsets, unit="h")).tz_localize(UTC)
        return _Zoned(utc.tz_convert(shown or stated or timezone(timedelta(hours=offsets[0]))), all_rows)
    if zone := stated or shown:
        local, kept = _localised(clock, zone, offsets, blank)
        if stated and (local is None or not _even(local)) and _even(clock):  # "CET" all the year round
            january_and_july = (datetime(clock[0].year, month, 1) for month in (1, 7))
            winter = timezone(min(stated.utcoffset(day) or timedelta() for day in january_and_july))
            note = f"The times of {sheet.place} have no summer time, and were read as {winter}."
            return _Zoned(clock.tz_localize(winter).tz_convert(shown or winter), all_rows, note)
        if local is None:
            cause = f"its times do not follow the clock changes of {zone}. Leave time_zone out if they have none."
            raise refusal(sheet.place, f"{cause} {_ONE_OFFSET}")
        if _even(clock) and not _even(local) and np.ptp(np.sort(clock.asi8)[:2]) <= HOUR.value:
            text = f"{sheet.place} shows no clock change, though {zone} has one. It is read as local time with a gap."
            return _Zoned(local.tz_convert(shown or zone), kept, warning("input_ambiguous", f"{text} {_ONE_OFFSET}"))
        return _Zoned(local.tz_convert(shown or zone), kept)
    if not blank.any() and _even(clock):
        return _Zoned(clock, all_rows)
    for name in CLOCK_RULES:
        local, kept = _localised(clock, ZoneInfo(name), offsets, blank)
        if local is not None and _even(local) and not (kept.all() and _even(clock)):
            note = (
                f"{sheet.place} has a day of 23 or 25 hours, and was read as local time in {name}. "
                'Give { file = "...", time_zone = "..." } for another zone.'
            )
            return _Zoned(local, kept, note)
    return _Zoned(clock, all_rows)


def named_zone(sheet: Sheet) -> tzinfo | None:
    """The zone that the user gave as ``time_zone``, if any."""
    name = sheet.spelling.time_zone
    if name and re.fullmatch(r"(?i)(?:UTC|GMT) ?[-+−][\d:]+", name) and (fixed := zone_in(name)):
        return fixed
    try:
        return ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise refusal(sheet.place, f'time_zone is "{name}", but must be like "Europe/Berlin" or "UTC+1".') from None


def zone_name(zone: tzinfo | None) -> str | None:
    """The name of a zone, such as Europe/Berlin, if it has one."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _localised(
    clock: pd.DatetimeIndex, zone: tzinfo, offsets: Floats, blank: Bools
) -> tuple[pd.DatetimeIndex | None, Bools]:
    """The times in ``zone``, and the rows that are kept. No times if a row with values lies in a skipped hour.

    Of an hour that comes twice, the first is summer time, unless its row has an offset.
    """
    local = on_clock(clock, zone, "NaT")
    if (has_offset := ~np.isnan(offsets)).any():
        exact = (clock - pd.to_timedelta(np.nan_to_num(offsets), unit="h")).tz_localize(UTC).tz_convert(zone)
        local = local.where(~has_offset, exact)
    kept = ~np.asarray(local.isna())
    if kept.any() and blank[~kept].all():
        return local[kept], kept
    return None, kept


def on_clock(clock: pd.DatetimeIndex, zone: tzinfo, nonexistent: str) -> pd.DatetimeIndex:
    """Give times on the clock their ``zone``. ``nonexistent`` is as for ``tz_localize``.

    In an hour that comes twice, winter time begins where the rows turn back, or else with a time's second row.
    """
    if clock[0] > clock[-1] + timedelta(hours=1):
        return on_clock(clock[::-1], zone, nonexistent)[::-1]
    summer = ~clock.duplicated()
    twice = np.flatnonzero(_in_zone(clock, zone, "NaT", "shift_forward").isna())
    for year in set(clock[twice].year):
        rows = twice[clock[twice].year == year]
        if len(back := np.flatnonzero(clock[rows][1:] < clock[rows][:-1])) == 1:
            summer[rows] = np.arange(len(rows)) <= back[0]
    local = _in_zone(clock, zone, summer, nonexistent)
    if len(twice) == 1 and _even(winter := _in_zone(clock, zone, False, nonexistent)):
        return local if _even(local) else winter
    return local


def _in_zone(clock: pd.DatetimeIndex, zone: tzinfo, ambiguous: Any, nonexistent: str) -> pd.DatetimeIndex:
    """A faster ``tz_localize``. That looks up every time, and this only those of days with a clock change."""
    day_of, days = pd.factorize(clock.normalize(), use_na_sentinel=False)
    offset_at_start, offset_at_end = (
        (midnights - midnights.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None)).to_numpy()
        for midnights in (days, days + 24 * HOUR)
    )
    utc = clock.to_numpy() - offset_at_start[day_of]
    changes = (offset_at_start != offset_at_end)[day_of]
    ambiguous = ambiguous[changes] if isinstance(ambiguous, np.ndarray) else ambiguous
    utc[changes] = clock[changes].tz_localize(zone, ambiguous=ambiguous, nonexistent=nonexistent).tz_convert(None)
    return pd.DatetimeIndex(utc, name=clock.name).as_unit(clock.unit).tz_localize(UTC).tz_convert(zone)


def _even(times: pd.DatetimeIndex) -> bool:
    """Whether the times, once sorted, rise in equal steps."""
    steps = set(np.diff(np.sort(times.asi8)))
    return len(steps) <= 1 and 0 not in steps
