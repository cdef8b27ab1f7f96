"""Tables over time as their publishers send them. To add one, write a file beside these, and list its reader below.

A reader gets the parsed document and an empty ``Sheet``, and gives None if the document is not its publisher's.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gridheat.reading import decode, parse_json, read_bytes, refusal
from gridheat.tables.downloads import delft_fews, dwd, energinet, entsoe, met_norway, nord_pool, open_meteo
from gridheat.tables.formats import ZIP, markup_of, refuse_binary, unpacked
from gridheat.tables.sheet import Sheet, Spelling, sheet_of
from gridheat.tables.time_table import assumptions, frame_of
from gridheat.xml_reading import parse_xml

Reader = Callable[[Any, Sheet], pd.DataFrame | None]
READERS: dict[str, Sequence[Reader]] = {
    "JSON": (open_meteo.from_json, met_norway.from_json, nord_pool.from_json, energinet.from_json),
    "XML": (entsoe.from_xml, dwd.from_xml, delft_fews.from_xml),
}
TABLE_READERS = (open_meteo.from_sheet, dwd.from_sheet, frame_of)
# A browser shows this above an XML document, and it is copied with it.
BROWSERS_LINE = re.compile(r"\A\s*This XML file does not appear[^<]{0,200}")
_KNOWN = {"JSON": "Open-Meteo, MET Norway, Nord Pool or Energinet", "XML": "ENTSO-E, Delft-FEWS, or the DWD's MOSMIX"}


def read_time_table(
    path: str | Path, *, place: str = "", spelling: Spelling | None = None, notes: list[str] | None = None
) -> pd.DataFrame:
    """Read a CSV or xlsx file, or a download, into floats under a ``DatetimeIndex``. What is no number becomes NaN.

    Args:
        place: The file as messages name it.
        spelling: What the user has said about an ambiguous spelling.
        notes: Gets a sentence for each thing that had to be assumed.
    """
    place = place or str(path)
    spelling = spelling or Spelling()
    data = unpacked(read_bytes(Path(path), place), place)
    refuse_binary(data, place)
    text = "" if data.startswith(ZIP) else decode(data, place, [], spelling.encoding)
    text = BROWSERS_LINE.sub("", text, 1)
    if markup := markup_of(text, place):
        sheet = Sheet(place, [], "", spelling)
        frame = _from_document(markup, text, sheet)
    else:
        sheet = sheet_of(data, place, spelling, "profiles")
        frame = next(frame for read in TABLE_READERS if (frame := read(sheet)) is not None)
    if notes is not None:
        notes += assumptions(sheet.notes)
    return frame


def _from_document(markup: str, text: str, sheet: Sheet) -> pd.DataFrame:
    document = parse_json(text, sheet.place, unique_keys=True) if markup == "JSON" else parse_xml(text, sheet.place)
    for read in READERS[markup]:
        if (frame := read(document, sheet)) is not None:
            return frame
    what = f"XML with the root <{document.tag[:60]}>" if markup == "XML" else "JSON"
    raise refusal(sheet.place, f"is {what}, but not that of {_KNOWN[markup]}. Save the table as CSV or xlsx.")
