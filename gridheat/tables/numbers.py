"""Numbers with a decimal point or comma, with or without separators of thousands."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from operator import is_not
from typing import Any, TypeVar

from gridheat.errors import Fault, InputError
from gridheat.tables.sheet import Sheet, is_unit

K = TypeVar("K")

_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": " ", "'": " "})
_TIDY |= str.maketrans({"．": ".", "，": ",", "－": "-", "＋": "+"})
_NEGATIVE = re.compile(r"\(([\d., ]+)\)|([\d., ]+)-")  # as accounting programs write it
_WITH_UNIT = re.compile(
    r"(?P<before>[€$£] ?)?(?P<number>[-−+]?[\d.,][\d.,'’\s]{0,30})(?P<after>[^\W\d].{0,12}|[°€$£].{0,12})?"
)
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?", re.I
    )
    for mark, other in (".,", ",.")
}
_PLAIN = re.compile(r"-?\d+\.(?!\d{3}(?!\d))\d+(?:e[+-]?\d+)?")  # a point that cannot separate thousands
_WORDS = {"inf": "inf", "+inf": "inf", "infinity": "inf", "∞": "inf", "-inf": "-inf", "-∞": "-inf", "nan": "nan"}


def readings(cell: str) -> dict[str, float]:
    """The value of ``cell`` under each decimal mark with which it is a number."""
    text = cell.translate(_TIDY).strip()
    if text.lower() in _WORDS:
        return dict.fromkeys(".,", float(_WORDS[text.lower()]))
    if negative := _NEGATIVE.fullmatch(text):
        text = f"-{(negative[1] or negative[2]).strip()}"
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    return {
        mark: float(text.replace(other, "").replace(" ", "").replace(mark, ".")) / divisor
        for mark, other in (".,", ",.")
        if _SPELLINGS[mark].fullmatch(text)
    }


def is_number(cell: Any) -> bool:
    return bool(readings(cell)) if isinstance(cell, str) else isinstance(cell, int | float)


def with_unit(cell: Any) -> tuple[str, str] | None:
    """The number and the unit of a cell such as "80 m" or "€ 4,50"."""
    if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
        return None
    match = None if readings(cell) else _WITH_UNIT.fullmatch(cell)
    if not match:
        return None
    number = match["number"].strip()
    if not readings(number):
        return None
    unit = match["after"] or match["before"]
    return (number, unit.strip()) if unit and is_unit(unit.strip()) else None


def without_units(sheet: Sheet, name: object, cells: Sequence[Any], rows: Sequence[int]) -> Sequence[Any]:
    """A column of a time table, without the one unit that its cells name."""
    parts = {cell: number_and_unit for cell in _texts(cells) if (number_and_unit := with_unit(cell))}
    if not parts:
        return cells
    units = {unit.replace(" ", ""): cell for cell, (_, unit) in sorted(parts.items())}
    if len(units) > 1:
        first, second = sorted(units.values(), key=cells.index)[:2]
        cause = f'column "{name}" has "{first}" and "{second}". Give all of it in one unit.'
        raise InputError(Fault(cause, place=sheet.at(rows[cells.index(second)])))
    sheet.notes.warn(
        "input_ambiguous",
        f'In {sheet.place}, column "{name}" is in {next(iter(units))}. Its numbers are taken as they are.',
    )
    return [parts[cell][0] if cell.__class__ is str and cell in parts else cell for cell in cells]


def read_numbers(sheet: Sheet, columns: Mapping[K, Sequence[Any]], rows: Sequence[int]) -> dict[K, list[Any]]:
    """Turn the cells that spell a number into floats, and leave the others as they are.

    "1.234" is read by the decimal mark that the rest of its column shows, or else the rest of the
    table, or else the separator. If none of them tells, it is refused.
    """
    parsed = {key: list(map(_read_if_plain, cells)) for key, cells in columns.items()}
    texts = _texts(cell for cells in parsed.values() for cell in cells)
    known = {cell: readings(cell) for cell in texts}
    column_marks = {}  # the decimal marks that the unambiguous cells of each column show
    for key, cells in parsed.items():
        column_marks[key] = {next(iter(known[cell])) for cell in _texts(cells) if len(known[cell]) == 1}
        if any(map(is_not, cells, columns[key])):  # a plain cell was read, and those have a point
            column_marks[key].add(".")
    table_marks = set().union(*column_marks.values())
    numbers, faults = {}, []
    for key, cells in parsed.items():
        marks = {sheet.spelling.decimal} if sheet.spelling.decimal else column_marks[key] or table_marks
        values = {cell: _choose(cell, known[cell], marks, sheet.separator) for cell in _texts(cells)}
        numbers[key] = [values[cell] if cell.__class__ is str else cell for cell in cells]
        if None in values.values():
            i = numbers[key].index(None)
            low, high = sorted(known[cells[i]].values(), key=abs)
            cause = (
                f'"{cells[i]}" in column "{key}" may be {low:g} or {high:g}. Say which mark is the decimal '
                'one: { file = "...", decimal = "," } or decimal = ".".'
            )
            faults.append(Fault(cause, place=sheet.at(rows[i])))
    if faults:
        raise InputError(faults)
    return numbers


def _read_if_plain(cell: Any) -> Any:
    """The fast path: most cells of a large table are plain numbers with a decimal point."""
    return float(cell) if cell.__class__ is str and _PLAIN.fullmatch(cell) else cell


def _texts(cells: Iterable[Any]) -> set[str]:
    return {cell for cell in cells if cell.__class__ is str}


def _choose(cell: str, values: dict[str, float], marks: set[str], separator: str) -> float | str | None:
    """The reading among ``values`` that ``marks`` point to. ``cell`` if it is no number, and None if in doubt."""
    if not values:
        return cell
    if len(values) == 1 or not ("." in cell or "," in cell):
        return next(iter(values.values()))
    if len(marks) == 1:
        return values[next(iter(marks))]
    usual = "," if separator == ";" else "."
    return values[usual] if not marks and usual in cell else None
