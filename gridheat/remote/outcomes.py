"""A stage's outcome as bytes, for the heat operator's journal: its arrays, by the names of their fields."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from io import BytesIO
from typing import Any, get_type_hints

import numpy as np

from gridheat.model.heat.formulation import Operation


def pack(operation: Operation) -> bytes:
    buffer = BytesIO()
    np.savez(buffer, **dict(_arrays(operation, "")))
    return buffer.getvalue()


def unpack(packed: bytes) -> Operation:
    with np.load(BytesIO(packed), allow_pickle=False) as arrays:
        return _build(Operation, arrays, "")


def _arrays(record: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for field in fields(record):
        value = getattr(record, field.name)
        if is_dataclass(value):
            yield from _arrays(value, f"{prefix}{field.name}.")
        elif value is not None:
            yield prefix + field.name, value


def _build(kind: Any, arrays: Mapping[str, Any], prefix: str) -> Any:
    values = {}
    hints = get_type_hints(kind)
    for name in (field.name for field in fields(kind)):
        if is_dataclass(hint := hints[name]):
            values[name] = _build(hint, arrays, f"{prefix}{name}.")
        else:
            values[name] = arrays[prefix + name][()] if prefix + name in arrays else None
    return kind(**values)
