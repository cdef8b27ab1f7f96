"""Energinet's Energi Data Service: a list of records, bare or under "records"."""

from __future__ import annotations

from typing import Any

import pandas as pd

from gridheat.tables.downloads.records import frame_of_records
from gridheat.tables.sheet import Sheet


def from_json(document: Any, sheet: Sheet) -> pd.DataFrame | None:
    records = document.get("records") if isinstance(document, dict) else document
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        return None
    return frame_of_records(records, sheet)
