"""MET Norway's Locationforecast: hourly at first, and then every six hours."""

from __future__ import annotations

from typing import Any

import pandas as pd

from gridheat.tables.downloads.records import frame_of_records, part
from gridheat.tables.sheet import Sheet

SPANS = "next_1_hours", "next_6_hours", "next_12_hours"


def from_json(document: Any, sheet: Sheet) -> pd.DataFrame | None:
    """Values at a moment keep their names. Those of a span are named like ``next_1_hours.precipitation_amount``."""
    properties = document.get("properties") if isinstance(document, dict) else None
    if not isinstance(properties, dict) or "timeseries" not in properties:
        return None
    records = []
    for entry in part(properties, "timeseries", list, sheet):
        data = part(entry, "data", dict, sheet)
        instant = part(part(data, "instant", dict, sheet), "details", dict, sheet)
        record = {"time": part(entry, "time", str, sheet), **instant}
        for span in SPANS:
            if span in data and "details" in part(data, span, dict, sheet):
                record |= {f"{span}.{name}": value for name, value in part(data[span], "details", dict, sheet).items()}
        records.append(record)
    return frame_of_records(records, sheet)
