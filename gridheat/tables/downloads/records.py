"""What the publishers' readers share: checking a document's parts, picking a series, and making the table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from gridheat.errors import suggest
from gridheat.reading import refusal
from gridheat.tables.sheet import MOST_CELLS, MOST_ROWS, Sheet, loose, text_of
from gridheat.tables.time_table import frame_from

T = TypeVar("T")
Keys = Mapping[str, Sequence[str]]  # what tells a series from others, each with the ways in which it may be written
_KINDS: dict[Any, str] = {dict: "an object", list: "a list", str: "a text"}
# Other names by which ``where`` may give a key.
_ALIASES = {"area": ("pricearea", "deliveryarea", "biddingzone", "zone", "indomain", "indomainmrid")}


def part(parent: Any, key: str, kind: type[T], sheet: Sheet) -> T:
    """``parent[key]``, which must be there and be of the type ``kind``."""
    if not isinstance(parent, dict) or not isinstance(value := parent.get(key), kind):
        raise refusal(sheet.place, f'"{key[:60]}" is missing, or is not {_KINDS[kind]}. Download the file again.')
    return value


def frame_of_records(records: Sequence[Mapping[str, Any]], sheet: Sheet) -> pd.DataFrame:
    """Each record is a row, which is read by the rules of any table."""
    header = list(dict.fromkeys(name for record in records for name in record))
    if not header:
        raise refusal(sheet.place, "holds no values. Was the period of the download empty?")
    if len(records) > MOST_ROWS or len(records) * len(header) > MOST_CELLS:
        raise refusal(sheet.place, f"has more than {MOST_ROWS:,} rows or {MOST_CELLS:,} cells, the limit.")
    body = [(number, [_cell(record.get(name)) for name in header]) for number, record in enumerate(records, 1)]
    return frame_from(replace(sheet, spelling=replace(sheet.spelling, decimal=".")), header, body)


def _cell(value: Any) -> Any:
    if isinstance(value, int) and abs(value) > 1e300:
        return "inf"
    if isinstance(value, str | int | float):
        return value
    return "" if value is None else "a list or an object"


def picked(series: Sequence[tuple[Keys, T]], sheet: Sheet) -> list[tuple[Keys, T]]:
    """The series that the user's ``where`` asks for."""
    known = list(dict.fromkeys(key for keys, _ in series for key in keys))
    chosen = list(series)
    for name, wanted in (sheet.spelling.where or {}).items():
        key = next((key for key in known if loose(name) in (loose(key), *_ALIASES.get(key, ()))), None)
        if key is None:
            raise refusal(sheet.place, f'where names "{name}", but can pick only by {", ".join(known)}.')
        matching = [(keys, data) for keys, data in chosen if loose(text_of(wanted)) in map(loose, keys.get(key, ()))]
        if not matching:
            present = list(dict.fromkeys(keys[key][0] for keys, _ in chosen if keys.get(key)))
            hint = suggest(str(wanted), present) or f" There are {_listed(present)}."
            raise refusal(sheet.place, f'where asks for {name} = "{wanted}", but no series has that.{hint}')
        chosen = matching
    return chosen


def refuse_several(series: Sequence[Keys], sheet: Sheet) -> None:
    """Raise if any key tells the series apart, and say how to pick one."""
    for key in dict.fromkeys(key for keys in series for key in keys):
        usual_spellings = [(keys.get(key) or [""])[0] for keys in series]
        values = list(dict.fromkeys(usual_spellings))
        if len(values) > 1:
            example = f'{{ file = "...", where = {{ {key} = "{next(filter(None, values))}" }} }}'
            raise refusal(sheet.place, f"it has a series for each {key} ({_listed(values)}). Pick one: {example}.")


def only_one(series: Sequence[tuple[Keys, T]], sheet: Sheet) -> T:
    if not series:
        raise refusal(sheet.place, "holds no values. Was the period of the download empty?")
    chosen = picked(series, sheet)
    refuse_several([keys for keys, _ in chosen], sheet)
    if len(chosen) > 1:
        keys, _ = chosen[0]
        named = ", ".join(f'{key} "{spellings[0][:40]}"' for key, spellings in keys.items())
        raise refusal(sheet.place, f"it has {len(chosen)} series for the {named}. Remove all but one.")
    return chosen[0][1]


def without_where(sheet: Sheet) -> Sheet:
    """The sheet for reading a series that ``where`` has already picked. It shares the notes of ``sheet``."""
    return replace(sheet, spelling=replace(sheet.spelling, where=None))


def _listed(values: Sequence[str]) -> str:
    return ", ".join(f'"{value[:40]}"' for value in values[:8]) + (", …" if len(values) > 8 else "")
