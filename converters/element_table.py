"""Tables with a row for each element and a column for each field."""

from __future__ import annotations

import json
import re
from typing import Any, Literal, get_origin

from gridheat.errors import Fault, InputError
from gridheat.files import from_text
from gridheat.graphs.networks import as_number
from gridheat.schema.fields import Element
from gridheat.schema.rows import FieldInfo, Row, fields_of, unknown_key
from gridheat.tables.numbers import read_numbers, readings, with_unit
from gridheat.tables.sheet import Rows, Sheet, chosen_rows, is_total, is_unit, loose, text_of

# For the unit that ends a field's name: the other units that a column may have, and how many make one.
OTHER_UNITS: dict[str, dict[str, float]] = {
    "_mw": {"_kw": 1e3, "_w": 1e6, "_gw": 1e-3},
    "_mwh": {"_kwh": 1e3, "_gwh": 1e-3},
    "_m": {"_mm": 1e3, "_cm": 1e2, "_km": 1e-3},
    "_kg_s": {"_kg_h": 3600, "_t_h": 3.6},
}
_REMARKS = re.compile(r"(?:remark|comment|note|description|source)s?|(?:bemerkung|anmerkung|notiz)(?:en)?|kommentare?")
_TRUTHS = dict.fromkeys(["true", "yes", "y", "1", "x", "on", "wahr", "ja", "vrai", "oui", "sand"], True)
_TRUTHS |= dict.fromkeys(["false", "no", "n", "0", "off", "falsch", "nein", "nej", "faux", "non", "falsk"], False)


def value_type(field: FieldInfo) -> str:
    """One of "points", "number", "bool", "choice", "place" and "text"."""
    origins = [get_origin(part) for part in field.parts]
    if tuple in origins or list in origins:
        return "points"
    if float in field.parts or int in field.parts:
        return "number"
    if bool in field.parts:
        return "bool"
    if Literal in origins:
        return "choice"
    return "text" if str in field.parts else "place"


def headers_of(kind: type[Element]) -> dict[str, tuple[str, float]]:
    """For each header that is understood, in its loose spelling: the field, and the divisor."""
    headers: dict[str, tuple[str, float]] = {}
    for name in fields_of(kind):
        headers[loose(name)] = (name, 1)
        for unit, others in OTHER_UNITS.items():
            if name.endswith(unit) and "_per_" not in name:
                stem = name.removesuffix(unit)
                headers |= {loose(stem + other): (name, divisor) for other, divisor in others.items()}
    return headers


def element_rows(sheet: Sheet, kind: type[Element], faults: list[Fault]) -> list[tuple[Row, str]]:
    """Each row of ``sheet`` as fields of ``kind``, with its place. Unknown columns go to ``faults``."""
    header_row, header, body = _split(sheet, kind)
    numbers = [number for number, _ in body]
    columns, divisors = _columns(sheet, kind, header_row, header, body, faults)
    types = {name: value_type(fields_of(kind)[name]) for name in columns}
    numeric = {name: cells for name, cells in columns.items() if types[name] == "number"}
    cell_divisors = {name: _take_units(name, cells) for name, cells in numeric.items()}
    columns |= read_numbers(sheet, numeric, numbers)
    rows: list[Row] = [{} for _ in body]
    for name, cells in columns.items():
        for i, (row, cell, number) in enumerate(zip(rows, cells, numbers, strict=True)):
            if cell == "":
                continue
            row[name] = value = _value(cell, types[name])
            if i in cell_divisors.get(name, ()):
                row[name] = value / cell_divisors[name][i]
            elif divisors[name] != 1 and isinstance(value, str):
                cause = f'{name} is "{value}", but must be a number in a column with another unit.'
                faults.append(Fault(cause, place=sheet.at(number)))
            elif divisors[name] != 1:
                row[name] = value / divisors[name]
    return [(row, sheet.at(number)) for row, number in zip(rows, numbers, strict=True) if row]


def _split(sheet: Sheet, kind: type[Element]) -> tuple[int, list[Any], Rows]:
    """The header's row number and cells, and the rows of elements below. The header is the row naming most fields."""
    known = headers_of(kind)
    matches = [sum(loose(cell) in known for cell in cells) for _, cells in sheet.rows[:100]]
    if max(matches) == 0:
        raise InputError(Fault(f"no row names the columns, such as {kind.key}.", place=sheet.place))
    at = matches.index(max(matches))
    header_row, header = sheet.rows[at]
    body = sheet.rows[at + 1 :]
    body = [(number, cells) for number, cells in body if cells != header or len(header) == 1]
    if body and _holds_units(body[0][1]):
        header = _with_units(sheet, header, *body.pop(0), known)
    fields = [known.get(loose(title), ("", 1))[0] for title in header]
    body = chosen_rows(sheet, header, _without_totals(sheet, kind, fields, body))
    if not body:
        sheet.notes.append(f"{sheet.place} has a header and no rows.")
    return header_row, header, body


def _columns(
    sheet: Sheet, kind: type[Element], header_row: int, header: list[Any], body: Rows, faults: list[Fault]
) -> tuple[dict[str, list[Any]], dict[str, float]]:
    """By field: its cells, and the divisor for the unit in its header."""
    known = headers_of(kind)
    columns: dict[str, list[Any]] = {}
    divisors: dict[str, float] = {}
    for i in range(max([len(header), *(len(cells) for _, cells in body)])):
        title = text_of(header[i]) if i < len(header) else ""
        cells = [cells[i] if i < len(cells) else "" for _, cells in body]
        name, divisor = known.get(loose(title), (None, 1))
        if not title:
            _refuse_unnamed(sheet, i, cells, [number for number, _ in body])
        elif title.startswith("#"):
            continue
        elif name is None and _REMARKS.fullmatch(loose(title)):
            sheet.notes.append(f'The column "{title}" of {sheet.place} is taken for remarks, and is left out.')
        elif name is None:
            cause = f"{unknown_key(title, fields_of(kind))} Put # before the header of a column of remarks."
            faults.append(Fault(cause, place=sheet.at(header_row)))
        elif name in columns:
            faults.append(Fault(f"two columns give {name}.", place=sheet.at(header_row)))
        else:
            columns[name], divisors[name] = cells, divisor
    return columns, divisors


def _without_totals(sheet: Sheet, kind: type[Element], fields: list[str], body: Rows) -> Rows:
    """Leave out rows of totals. Such a row has a caption like "Sum", and lacks the bus or node of an element."""
    places = [i for i, name in enumerate(fields) if name and fields_of(kind)[name].required and name != kind.key]
    places = [i for i in places if fields_of(kind)[fields[i]].refers_to in ("bus", "node")]
    kept = []
    for number, cells in body:
        caption = next((cell for cell in cells if cell != ""), "")
        if (
            places
            and is_total(caption)
            and all(i >= len(cells) or cells[i] in ("", caption) for i in places)
            and cells.count(caption) == 1
        ):
            sheet.notes.append(f'{sheet.at(number)} ("{caption}") is a total, and is left out.')
        else:
            kept.append((number, cells))
    return kept


def _take_units(field: str, cells: list[Any]) -> dict[int, float]:
    """Strip the unit from each cell, such as "450 mm", whose unit suits ``field``. Returns the divisors by position."""
    suffixes = ("_kg_s", f"_{field.rpartition('_')[2]}")
    field_unit = next((suffix for suffix in suffixes if field.endswith(suffix)), "")
    units = {} if "_per_" in field else {field_unit: 1.0} | OTHER_UNITS.get(field_unit, {})
    by_name = {loose(unit): divisor for unit, divisor in units.items()}
    divisors = {}
    for i, cell in enumerate(cells):
        if quantity := with_unit(cell):
            number, unit = quantity
            price = re.fullmatch(r"(?:[€$£]|eur|usd)(?:/(\w+))?", unit.lower().replace(" ", ""))
            if price and re.search("cost|price|fee", field) and (not price[1] or field.endswith(f"_per_{price[1]}")):
                cells[i] = number
                divisors[i] = 1.0
            elif loose(unit) in by_name and not unit.startswith("mW"):
                cells[i] = number
                divisors[i] = by_name[loose(unit)]
    return divisors


def _holds_units(cells: list[Any]) -> bool:
    """Whether this is a row of units: after a dash, a bracket, "unit" or nothing, mostly units and no number."""
    bare = re.fullmatch(r"|[-–]|[\[(].*[\])]|units?", str(cells[0]), re.IGNORECASE)
    numeric = any(not isinstance(cell, str) or readings(cell) for cell in cells)
    return bool(bare) and len(cells) > 1 and not numeric and 2 * sum(map(is_unit, cells)) > len(cells)


def _with_units(
    sheet: Sheet, header: list[Any], row: int, units: list[Any], known: dict[str, tuple[str, float]]
) -> list[Any]:
    """Let "diameter" above "mm" mean diameter_mm, and refuse "diameter_m" above "mm"."""
    titles = list(header)
    for i, (title, unit) in enumerate(zip(header, units, strict=False)):
        meaning = known.get(loose(title))
        if meaning is None:
            titles[i] = f"{title} {unit}" if loose(f"{title} {unit}") in known else title
            continue
        field, divisor = meaning
        for field_unit, others in OTHER_UNITS.items():
            divisors = {loose(name): factor for name, factor in (others | {field_unit: 1}).items()}
            if field.endswith(field_unit) and divisors.get(loose(unit)) not in (None, divisor):
                raise InputError(Fault(f'the unit "{unit}" contradicts the header "{title}".', place=sheet.at(row)))
    return titles


def _refuse_unnamed(sheet: Sheet, column: int, cells: list[Any], numbers: list[int]) -> None:
    if column == 0 and all(text_of(cell).isdigit() for cell in cells):  # the index that pandas writes
        return
    for cell, number in zip(cells, numbers, strict=True):
        if cell != "":
            cause = f'"{cell}" stands in column {column + 1}, which has no name. Is there a stray separator?'
            raise InputError(Fault(cause, place=sheet.at(number)))


def place_of(text: str) -> Any:
    """The bus or node that a cell names. pandas writes node 17 as 17.0 in a column that has an empty cell."""
    whole = as_number(re.sub(r"[.,]0+$", "", text))
    return whole if isinstance(whole, int) else text


def _value(cell: Any, field_type: str) -> Any:
    if field_type == "number" and isinstance(cell, int | float):
        return cell
    text = from_text(text_of(cell))
    if field_type == "bool":
        return _TRUTHS.get(text.lower(), text)
    if field_type == "place":
        return place_of(text)
    if field_type == "points" and not re.search(r"(?:[\[(]\s*){3}", text):
        try:
            return json.loads(text.replace("(", "[").replace(")", "]"))
        except (ValueError, RecursionError):
            return text
    return text.lower() if field_type == "choice" else text
