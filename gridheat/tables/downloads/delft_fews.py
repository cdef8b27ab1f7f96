"""Delft-FEWS time series, in which MESIDO keeps the loads of an ESDL file."""

from __future__ import annotations

from collections import Counter
from xml.etree.ElementTree import Element

import pandas as pd

from gridheat.reading import refusal
from gridheat.tables.downloads.records import frame_of_records
from gridheat.tables.sheet import Sheet
from gridheat.xml_reading import text_in

# Beside the location and the parameter, the parts of a header that tell one series from another.
QUALIFIERS = "moduleInstanceId", "qualifierId", "ensembleId", "ensembleMemberIndex", "ensembleMemberId"
Identity = tuple[str, ...]  # the location, the parameter, and any qualifiers


def from_xml(root: Element, sheet: Sheet) -> pd.DataFrame | None:
    """Series with the same identity are pieces of one column, and must agree where they overlap."""
    if root.tag != "TimeSeries" or not (all_series := root.findall("series")):
        return None
    try:
        minutes = round(60 * float(text_in(root, "timeZone") or 0))
    except (ValueError, OverflowError):
        raise refusal(sheet.place, "its timeZone must be a number of hours.") from None
    offset = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    identities = [_identity(series) for series in all_series]
    names = _column_names(identities, sheet)
    records: dict[str, dict[str, str]] = {}
    for identity, series in zip(identities, all_series, strict=True):
        name = names[identity]
        events = series.findall("event")
        if not events:
            sheet.notes.append(f'A series "{name[:80]}" in {sheet.place} has no events, and is left out.')
        missing = text_in(series, "header", "missVal")
        for event in events:
            time = f"{event.get('date')}T{event.get('time')}{offset}"
            record = records.setdefault(time, {"time": time})
            earlier = record.setdefault(name, "")
            value = event.get("value", "")
            if value in ("", missing):
                continue
            if earlier not in ("", value):
                raise refusal(sheet.place, f'"{name[:80]}" has two values for {time[:40]}. Remove one of them.')
            record[name] = value
    return frame_of_records(list(records.values()), sheet)


def _identity(series: Element) -> Identity:
    qualifiers = [(part.text or "").strip() for tag in QUALIFIERS for part in series.findall(f"header/{tag}")]
    return text_in(series, "header", "locationId"), text_in(series, "header", "parameterId"), *qualifiers


def _column_names(identities: list[Identity], sheet: Sheet) -> dict[Identity, str]:
    """The location, with the parameter where a location has several series, and the qualifiers where those differ."""
    distinct = dict.fromkeys(identities)
    by_location = Counter(identity[0] for identity in identities)
    by_parameter = Counter(identity[:2] for identity in distinct)
    names = {}
    for identity in distinct:
        if by_location[identity[0]] == 1:
            names[identity] = identity[0]
        elif by_parameter[identity[:2]] == 1:
            names[identity] = ".".join(identity[:2])
        else:
            names[identity] = ".".join(identity)
    for name, count in Counter(["time", *names.values()]).items():
        if count > 1:
            raise refusal(sheet.place, f'two columns would be named "{name[:80]}". Change the locationId of one.')
    return names
