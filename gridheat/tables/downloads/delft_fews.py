"""Delft-FEWS time series, in which MESIDO keeps the loads of an ESDL file."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import pandas as pd

from gridheat.reading import refusal
from gridheat.tables.downloads.records import frame_of_records
from gridheat.tables.sheet import Sheet
from gridheat.xml_reading import text_in


def from_xml(root: Element, sheet: Sheet) -> pd.DataFrame | None:
    """A column is named by its location, and by its parameter too where a location has several."""
    if root.tag != "TimeSeries" or not (all_series := root.findall("series")):
        return None
    try:
        minutes = round(60 * float(text_in(root, "timeZone") or 0))
    except (ValueError, OverflowError):
        raise refusal(sheet.place, "its timeZone must be a number of hours.") from None
    offset = f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"
    locations = [text_in(series, "header", "locationId") for series in all_series]
    records: dict[str, dict[str, str]] = {}
    for location, series in zip(locations, all_series, strict=True):
        name = location if locations.count(location) == 1 else f"{location}.{text_in(series, 'header', 'parameterId')}"
        for event in series.findall("event"):
            time = f"{event.get('date')}T{event.get('time')}{offset}"
            value = event.get("value", "")
            is_missing = value == text_in(series, "header", "missVal")
            records.setdefault(time, {"time": time})[name] = "" if is_missing else value
    return frame_of_records(list(records.values()), sheet)
