"""Nord Pool's data portal: the prices of one delivery day, for one or more areas."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from gridheat.tables.downloads.records import frame_of_records, only_one, part, without_where
from gridheat.tables.sheet import Sheet

ENTRIES = "multiAreaEntries", "multiIndexEntries"


def from_json(document: Any, sheet: Sheet) -> pd.DataFrame | None:
    """Times are shown in CET, in which Nord Pool's delivery days begin and end."""
    if not isinstance(document, dict) or not (keys := [key for key in ENTRIES if key in document]):
        return None
    entries = [entry for key in keys for entry in part(document, key, list, sheet)]
    prices = [(part(entry, "deliveryStart", str, sheet), part(entry, "entryPerArea", dict, sheet)) for entry in entries]
    areas = dict.fromkeys(area for _, by_area in prices for area in by_area)
    area = only_one([({"area": [area]}, area) for area in areas], sheet)
    states = part(document, "areaStates", list, sheet) if "areaStates" in document else []
    for state in states:
        if area in part(state, "areas", list, sheet) and (word := part(state, "state", str, sheet)) != "Final":
            sheet.notes.warn("input_ambiguous", f"The prices of {sheet.place} are {word[:40].lower()}, and not final.")
    records = [{"time": start, "price": by_area.get(area)} for start, by_area in prices]
    return frame_of_records(records, replace(without_where(sheet), zone=ZoneInfo("Europe/Berlin")))
