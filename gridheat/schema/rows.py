"""Reading the schema: which fields an element has, and turning rows into checked elements."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from math import isnan
from typing import Any, Literal, TypeVar, cast, get_args, get_origin, get_type_hints

from pydantic import TypeAdapter, ValidationError

from gridheat.errors import suggest
from gridheat.schema.fields import Record, Refers

R = TypeVar("R", bound=Record)
Row = dict[str, Any]

_RANGE_WORDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_OTHER_UNITS = {"kw": ("mw", "divide"), "kwh": ("mwh", "divide"), "mm": ("m", "divide"), "km": ("m", "multiply")}
_TYPE_WORDS = {
    "float": "a number",
    "bool": "true or false",
    "string": "a text",
    "finite": "a finite number",
    "int": "a whole number",
}
_adapter = cache(TypeAdapter)


@dataclasses.dataclass(frozen=True)
class FieldInfo:
    """One field of the schema. ``parts`` holds every type and marker in its annotation."""

    name: str
    meaning: str
    required: bool
    default: Any
    positional: bool
    refers_to: str | None
    parts: tuple[Any, ...]


def fields_of(kind: type[Record]) -> dict[str, FieldInfo]:
    """The fields of ``kind``: the positional ones, then the other required ones, then the rest."""
    return _fields_of(kind)  # type: ignore[arg-type]  # mypy takes a dataclass's class for unhashable


@cache
def _fields_of(kind: type[Record]) -> dict[str, FieldInfo]:
    infos = []
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        parts = tuple(_parts(_type_of(kind, field)))
        required = field.default is dataclasses.MISSING
        refers = next((part.to for part in parts if isinstance(part, Refers)), None)
        default = None if required else field.default
        meaning = parts[-1] if isinstance(parts[-1], str) else ""
        infos.append(FieldInfo(field.name, meaning, required, default, not field.kw_only, refers, parts))
    declared_here = vars(kind).get("__annotations__", {})
    infos.sort(
        key=lambda info: (not info.positional, not (info.required or info.positional), _rank(info, declared_here))
    )
    return {info.name: info for info in infos}


def _type_of(kind: type[Record], field: dataclasses.Field[Any]) -> Any:
    """A module that postpones its annotations gives them as texts."""
    return get_type_hints(kind, include_extras=True)[field.name] if isinstance(field.type, str) else field.type


def _rank(field: FieldInfo, declared_here: Mapping[str, Any]) -> int:
    """A class's own fields come before those that it inherits, and the label comes last."""
    if field.positional or field.name in declared_here:
        return 0
    return 2 if field.name == "label" else 1


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def parse(kind: type[R], row: Mapping[str, Any]) -> tuple[R | None, list[str]]:
    """Check one row. Gives the element, if its fields are sound, and the cause of each fault."""
    known = fields_of(kind)
    causes = [
        f"{key} is {str(value).lower()}, but must not be true or false."
        for key, value in row.items()
        if value.__class__ is bool and key in known and bool not in known[key].parts
    ]
    try:
        element = _adapter(cast(Any, kind)).validate_python(row)
    except ValidationError as error:
        first_of_each_field = {details["loc"][0]: details for details in reversed(error.errors())}
        return None, causes + [_explain(kind, row, details) for details in reversed(first_of_each_field.values())]
    for rules in _rules(cast(Any, kind)):
        broken = rules(element) or ()
        causes += [broken] if isinstance(broken, str) else broken
    return element, list(dict.fromkeys(causes))


def parse_with_unknown_keys(kind: type[R], row: Mapping[str, Any]) -> tuple[R | None, list[str]]:
    """Like :func:`parse`, but an unknown key is only one more fault, and the element is still made from the others."""
    known = fields_of(kind)
    element, causes = parse(kind, {key: value for key, value in row.items() if key in known})
    return element, causes + [unknown_key(key, known) for key in row if key not in known]


@cache
def _rules(kind: type[Record]) -> list[Any]:
    """The ``faults`` of a class and of all its bases."""
    return [vars(base)["faults"] for base in reversed(kind.__mro__) if "faults" in vars(base) and base is not Record]


def unknown_key(key: str, known: Mapping[str, Any] | list[str]) -> str:
    hint = _advice(str(key), known) or suggest(key, known) or f" Known: {', '.join(known)}."
    return f'"{key}" is not a known key.{hint}'


def key_of_an_element(key: str, kinds: Iterable[type[Record]]) -> str:
    """The cause of a fault where a network's settings have a key that belongs on its elements. Else empty."""
    tables = [kind.table for kind in kinds if key in fields_of(kind)]
    return f'"{key}" is not a known key here. Give it to each of the {" or ".join(tables[:3])}.' if tables else ""


def _advice(key: str, known: Mapping[str, Any] | list[str]) -> str:
    """The hint for a key in another unit, such as kW for MW. Its number must change too, and not only its name."""
    stem, _, unit = key.rpartition("_")
    known_unit, verb = _OTHER_UNITS.get(unit, ("", ""))
    if known_unit and "_per_" not in key and f"{stem}_{known_unit}" in known:
        return f' Did you mean "{stem}_{known_unit}"? Then {verb} the number by 1000.'
    return ""


def _explain(kind: type[Record], row: Mapping[str, Any], details: Any) -> str:
    """One of pydantic's errors in plain words."""
    name = details["loc"][0]
    code = details["type"]
    value = details["input"]
    known = fields_of(kind)
    if name not in known:
        return unknown_key(name, known)
    if name not in row or row[name] is None:
        return f"{name} is missing."
    shown = f'"{row[name]}"' if isinstance(row[name], str) else str(row[name])
    stated = f"{name} is {shown if len(shown) < 80 else shown[:77] + '...'}"
    if any(getattr(part, "__origin__", None) is tuple for part in known[name].parts):
        return f"{stated}, but must be a list of pairs of numbers, such as [[0, 0], [10, 5]]."
    if isinstance(value, float) and isnan(value):
        return f"{name} is NaN, but must be a number."
    for key, words in _RANGE_WORDS.items():
        if key in details.get("ctx", {}):
            return f"{stated}, but must be {words} {details['ctx'][key]:g}."
    if code.startswith("bool"):
        texts = [get_args(part)[0] for part in known[name].parts if get_origin(part) is Literal]
        if texts:
            return f'{stated}, but must be true, false or "{texts[0]}".'
    if code == "literal_error":
        return f"{stated}, but must be {details['ctx']['expected']}."
    return f"{stated}, but must be {_TYPE_WORDS.get(code.split('_')[0], 'a text or a whole number')}."
