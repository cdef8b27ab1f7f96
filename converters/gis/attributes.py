"""The attributes of features as fields of pipes and consumers, in gridheat's units."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from gridheat.converters.element_table import headers_of, value_type
from gridheat.converters.gis.layers import Layer
from gridheat.converters.import_report import ImportReport, tell
from gridheat.errors import Fault, InputError, suggest
from gridheat.schema.fields import Element
from gridheat.schema.heat import WIDEST_PIPE_M, Consumer, Pipe, Station
from gridheat.schema.rows import Row, fields_of
from gridheat.tables.numbers import read_numbers
from gridheat.tables.sheet import Sheet, Spelling, loose, text_of

Meaning = tuple[str, float]  # a field, and what a column's values are divided by
SHAPEFILE_NAME_LENGTH = 10
_TEXT_FIELDS = ("label", "profile")


def _meanings(kind: type[Element], others: dict[str, Meaning]) -> dict[str, Meaning]:
    fields = fields_of(kind)
    from_schema = {
        header: meaning
        for header, meaning in headers_of(kind).items()
        if meaning[0] in _TEXT_FIELDS or value_type(fields[meaning[0]]) == "number"
    }
    others = others | {"name adresse address building id_full id": ("label", 1)}
    aliases = {loose(name): meaning for names, meaning in others.items() for name in names.split()}
    return from_schema | aliases


# For each role: the headers that are understood, the least ambiguous first. Besides the schema's fields, they are
# quantities that a layer may give instead, and the names that other planning tools use.
MEANINGS = {
    "pipes": _meanings(
        Pipe,
        {
            "inner_diameter_m diameter inner_diameter durchmesser innendurchmesser": ("diameter_m", 1),
            "inner_diameter_mm": ("diameter_m", 1e3),
            "dn pipe_dn nennweite nominal_diameter": ("dn", 1),
            "u_w_per_mk": ("loss_w_per_m_k", 1),
        },
    ),
    "consumers": _meanings(
        Consumer,
        {
            "qext_w": ("heat_mw", 1e6),
            "peak_kw load_kw leistung_kw heizlast_kw p_heat_max": ("heat_mw", 1e3),
            "annual_mwh": ("annual_mwh", 1),
            "annual_kwh wärmebedarf waermebedarf": ("annual_mwh", 1e3),
            "supply_c vlt_max": ("supply_c", 1),
            "return_c rlt_max": ("return_c", 1),
        },
    ),
    "plants": {header: meaning for header, meaning in _meanings(Station, {}).items() if meaning[0] != "heat_mw"},
}
_UNSTATED_UNITS = {"pheatmax": "kW", "wärmebedarf": "kWh a year", "waermebedarf": "kWh a year"}
_MAY_NAME_A_PROFILE = ("ground_c", "return_c", "secondary_supply_c", "secondary_return_c")


def check_mapping(columns: Mapping[str, str], layers: Mapping[str, list[Layer]]) -> None:
    faults = []
    for quantity, column in columns.items():
        roles = [role for role, meanings in MEANINGS.items() if loose(quantity) in meanings]
        present = [name for role in roles for layer in layers[role] for name in layer.frame.columns]
        if not roles:
            known = {"dn", "diameter_mm", "heat_kw", "annual_kwh", *fields_of(Pipe), *fields_of(Consumer)}
            cause = f'"{quantity}" is no known quantity. Write quantity = column, such as heat_kw = "P_MAX".'
            faults.append(Fault(cause + suggest(quantity, known), "columns"))
        elif _key(column, {loose(name): name for name in present}) not in map(loose, present):
            cause = f'{quantity} is "{column}", but the {roles[0]} have no such column.{suggest(column, present)}'
            faults.append(Fault(cause, "columns"))
    if faults:
        raise InputError(faults)


def read_attributes(layer: Layer, role: str, columns: Mapping[str, str], report: ImportReport) -> list[Row]:
    """A row of fields for each feature of ``layer``."""
    frame = layer.frame
    chosen = _choose_columns(layer, MEANINGS[role], columns, report)
    cells = {column: [_cell(value, field) for value in frame[column]] for column, (field, _) in chosen.items()}
    features = [index + 1 for index in frame.index]
    numeric = {column: values for column, values in cells.items() if chosen[column][0] not in _TEXT_FIELDS}
    cells |= read_numbers(Sheet(layer.place, [], "", Spelling()), numeric, features)
    rows: list[Row] = [{} for _ in features]
    faults = []
    used = ""  # which column became which field, for the report
    for column, (field, divisor) in chosen.items():
        numbers = [value for value in cells[column] if not isinstance(value, str)]
        if field == "diameter_m" and divisor == 1 and min(numbers, default=0) > WIDEST_PIPE_M:
            divisor = 1e3
            report.assumed.append(f"{column} of {layer.place} is in millimetres, to judge by its size.")
        scaled = column if divisor == 1 else f"{column} / {divisor:,.10g}"
        used += f", {scaled} as {field}"
        unstated = next((unit for name, unit in _UNSTATED_UNITS.items() if name.startswith(loose(column))), None)
        if unstated and column not in columns.values() and numbers:
            report.assumed.append(f"{column} of {layer.place} is in {unstated}.")
        for row, value, number in zip(rows, cells[column], features, strict=True):
            if isinstance(value, str) and value and field not in _TEXT_FIELDS + _MAY_NAME_A_PROFILE:
                cause = f'{column} is "{value}", but must be a number.'
                faults.append(Fault(cause, place=f"{layer.place}, feature {number}"))
            elif value != "" and value == value:  # neither empty nor NaN
                row[field] = value if isinstance(value, str) else value / divisor
    if faults:
        raise InputError(faults)
    report.read.append(f"{role.capitalize()}: {len(rows):,} of {layer.place}{used}.")
    filled = [column for column in frame.columns if column != frame.geometry.name and frame[column].notna().any()]
    unused = [column for column in filled if column not in chosen]
    tell(report.skipped, f"Columns of the {role} in {layer.place}", unused)
    return rows


def _choose_columns(
    layer: Layer, meanings: dict[str, Meaning], columns: Mapping[str, str], report: ImportReport
) -> dict[str, Meaning]:
    """One column for each field: the one that the user names, or else the first in ``meanings`` that holds anything."""
    present = {loose(column): column for column in layer.frame.columns if layer.frame[column].notna().any()}
    candidates = [
        (_key(column, present), meanings[loose(quantity)])
        for quantity, column in columns.items()
        if loose(quantity) in meanings
    ]
    if any(field == "dn" for _, (field, _) in candidates):
        meanings = {header: meaning for header, meaning in meanings.items() if meaning[0] != "diameter_m"}
    candidates += meanings.items()
    for key, column in present.items():
        completions = {meaning for header, meaning in meanings.items() if header.startswith(key)}
        if not _may_be_cut(column) or any(key == header for header, _ in candidates):
            continue
        if {field for field, _ in completions} == {"diameter_m"}:
            completions = {("diameter_m", 1)}  # its size tells its unit
        if len(completions) == 1:
            candidates.append((key, completions.pop()))
        elif completions:
            cause = f'The column "{column}" of {layer.place} has a name that was cut short, and so no sure unit.'
            advice = f'To have it read, name it: {min(completions)[0]} = "{column}", or with its unit.'
            report.warnings.append(f"{cause} {advice}")
    chosen: dict[str, Meaning] = {}
    for key, meaning in candidates:
        taken = {field for field, _ in chosen.values()}
        if key in present and present[key] not in chosen and meaning[0] not in taken:
            chosen[present[key]] = meaning
    return chosen


def _may_be_cut(column: object) -> bool:
    """A Shapefile keeps ten bytes of a name, or nine where the tenth is half a letter."""
    letters = len(str(column))
    size = len(str(column).encode())
    return SHAPEFILE_NAME_LENGTH in (size, letters) or (size == SHAPEFILE_NAME_LENGTH - 1 and size != letters)


def _key(wanted: str, present: Mapping[str, Any]) -> str:
    """The column that a user means, whose name a Shapefile may have cut."""
    cut = (key for key, column in present.items() if _may_be_cut(column) and key and loose(wanted).startswith(key))
    return loose(wanted) if loose(wanted) in present else next(cut, loose(wanted))


def _cell(value: Any, field: str) -> Any:
    if not isinstance(value, list | dict) and pd.isna(value):
        return ""
    if field in _TEXT_FIELDS:
        return text_of(value).strip()
    if isinstance(value, int | float):
        return float(value)
    text = str(value).strip()
    return re.sub(r"(?i)^dn[ _-]?", "", text) if field == "dn" else text
