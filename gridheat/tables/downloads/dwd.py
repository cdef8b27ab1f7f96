"""The Deutscher Wetterdienst: MOSMIX forecasts, and the observations of its climate data centre."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from gridheat.reading import refusal
from gridheat.tables.downloads.records import frame_of_records, only_one, without_where
from gridheat.tables.sheet import Sheet, loose, text_of
from gridheat.tables.stamps import stamp
from gridheat.tables.time_table import frame_from
from gridheat.xml_reading import text_in

IN_KELVIN = "TTT", "Td", "TX", "TN", "TM", "TG", "T5cm"
ZERO_C = 273.15
MISSING = -999


def from_xml(root: Element, sheet: Sheet) -> pd.DataFrame | None:
    if root.tag != "kml" or not (times := [(step.text or "").strip() for step in root.iter("TimeStep")]):
        return None
    stations = [
        ({"station": [text_in(placemark, "name"), text_in(placemark, "description")]}, placemark)
        for placemark in root.iter("Placemark")
    ]
    station = only_one(stations, sheet)
    columns = {"time": times}
    for forecast in station.iter("Forecast"):
        name = forecast.get("elementName", "")
        values = text_in(forecast, "value").split()
        if len(values) != len(times) or name in columns:
            raise refusal(sheet.place, f'"{name[:40]}" stands twice, or has not one value for each of its time steps.')
        columns[name] = ["" if value == "-" else value for value in values]
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    frame = frame_of_records(records, without_where(sheet))
    if kelvins := [name for name in IN_KELVIN if name in frame]:
        frame[kelvins] = (frame[kelvins] - ZERO_C).round(6)
        sheet.notes.append(f"The temperatures of {sheet.place} ({', '.join(kelvins)}) were turned from kelvin into °C.")
    return frame


def from_sheet(sheet: Sheet) -> pd.DataFrame | None:
    """Times such as 2018091500 are in UTC, and −999 is a missing value."""
    top = [[loose(cell) for cell in cells] for _, cells in sheet.rows[:10]]
    if (header_row := next((row for row, names in enumerate(top) if "messdatum" in names), None)) is None:
        return None
    header = [text_of(cell) for cell in sheet.rows[header_row][1]]
    time_column = top[header_row].index("messdatum")
    body = [(number, [*cells]) for number, cells in sheet.rows[header_row + 1 :]]
    if not body:
        raise refusal(sheet.place, "there are no rows below the header.")
    for number, cells in body:
        written = text_of(cells[time_column]) if time_column < len(cells) else ""
        if stamp(written) is None:
            raise refusal(sheet.at(number), f'MESS_DATUM is "{written[:40]}", but must be a time like 2024011706.')
        cells[time_column] = written
    is_download = "stationsid" in top[header_row]
    frame = frame_from(replace(sheet, zone=UTC if is_download else None), header, body, time_column)
    return frame.replace(MISSING, np.nan).drop(columns=[name for name in frame if loose(name) == "eor"])
