"""What a study says about one of its tables: how it is spelt, and which of its columns are meant."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gridheat.errors import Fault, InputError, suggest
from gridheat.reading import refusal
from gridheat.tables.joining import Source
from gridheat.tables.sheet import Spelling, loose
from gridheat.tables.time_table import TEXTS

SPELLING_KEYS = [field.name for field in dataclasses.fields(Spelling)]


def spelling_of(options: Mapping[str, Any], place: str, element: str) -> Spelling:
    """Other keys than ``SPELLING_KEYS`` are left to the caller."""
    spelling = {option: value for option, value in options.items() if option in SPELLING_KEYS}
    for option, value in spelling.items():
        if option == "decimal" and value not in (".", ","):
            raise refusal(place, 'decimal must be "." or ",".', element)
        if option == "where":
            if not isinstance(value, dict) or not all(isinstance(v, str | int | float) for v in value.values()):
                raise refusal(place, 'where must give a value for each column: { PriceArea = "DK1" }.', element)
        elif option == "day_first":
            if not isinstance(value, bool):
                raise refusal(place, "day_first must be true or false.", element)
        elif not isinstance(value, str):
            raise refusal(place, f"{option} must be a text.", element)
    return Spelling(**spelling)


def chosen_columns(source: Source, columns: object) -> Source:
    """``columns`` gives the header of each profile. Other columns are left out."""
    if columns is None:
        return source
    if not isinstance(columns, dict) or not all(isinstance(header, str) for header in columns.values()):
        raise refusal(source.place, 'columns must give a header for each name: { price = "SpotPriceEUR" }.')
    headers = {name: header_like(header, list(source.frame)) for name, header in columns.items()}
    if unknown := [columns[name] for name, header in headers.items() if header is None]:
        listed = ", ".join(f'"{header}"' for header in list(source.frame)[:12]) or "only the time"
        if source.frame.shape[1] > 12:
            listed += f" and {source.frame.shape[1] - 12:,} more"
        causes = []
        for header in unknown:
            hint = suggest(header, source.frame) or f" It has {listed}."
            causes.append(f'it has no column "{header}".{hint}')
        raise InputError(Fault(cause, place=source.place) for cause in causes)
    return renamed(source, headers)


def header_like(name: str, headers: Sequence[str]) -> str | None:
    """The header that is ``name``, or the only one that is spelt much like it, or that only adds a unit to it."""
    if name in headers:
        return name
    alike = [header for header in headers if loose(name) and loose(name) == loose(header)]
    if not alike:
        alike = [header for header in headers if loose(name) and loose(name) == loose(re.split(r" [(\[]", header)[0])]
    return alike[0] if len(alike) == 1 else None


def renamed(source: Source, headers: Mapping[str, str | None]) -> Source:
    """Only the columns that ``headers`` lists, each under its key there."""
    frame = source.frame[list(headers.values())].set_axis(list(headers), axis=1)
    texts = source.frame.attrs.get(TEXTS, {})
    renamed_texts = {name: texts[header] for name, header in headers.items() if header in texts}
    frame.attrs = {key: value for key, value in (source.frame.attrs | {TEXTS: renamed_texts}).items() if value}
    return dataclasses.replace(source, frame=frame)
