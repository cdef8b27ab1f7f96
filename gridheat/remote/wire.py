"""Dataclasses as JSON. The models that check what arrives are derived from the dataclasses themselves."""

from __future__ import annotations

import dataclasses
import json
import operator
from collections.abc import Sequence
from functools import cache, reduce
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, ValidationError, create_model
from pydantic_core.core_schema import ValidationInfo

from gridheat.arrays import Floats

T = TypeVar("T")
Shape = tuple[int, int]
LARGEST_NUMBER = 1e18  # beyond this, solvers read infinity
_STRICT = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, str_max_length=2000)
_FAIL_FAST = Field(fail_fast=True)  # a list of a million faults gets one
_Number = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]


class Malformed(ValueError):
    """A message is not what the protocol asks for. The text names only parts of that message."""


def encode(message: Any) -> bytes:
    """JSON in which every number reads back exactly."""
    return json.dumps(message, default=_plain, allow_nan=False, separators=(",", ":")).encode()


def decode(kind: type[T], body: bytes, shape: Shape = (0, 0)) -> T:
    """The dataclass in ``body``, all of whose arrays must have ``shape``."""
    try:
        return _adapter(kind).validate_json(body, context=shape)  # type: ignore[arg-type]
    except ValidationError as error:
        problems = error.errors(include_url=False, include_input=False, include_context=False)[:5]
        causes = (
            f"{'.'.join(map(str, problem['loc']))[:80] or 'the body'}: {problem['msg'][:200]}" for problem in problems
        )
        raise Malformed("; ".join(causes).replace("Value error, ", "") + ".") from None


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    # A field that came later is sent only when it is used, so that released peers read all else.
    contents = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return {field.name: content for field, content in contents if field.repr or content != field.default}


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(_checked(kind))


def _checked(hint: Any) -> Any:
    """The type that pydantic is to check in place of ``hint``."""
    if hint == Floats:
        return Annotated[list[Annotated[list[_Number], _FAIL_FAST]], _FAIL_FAST, AfterValidator(_array)]
    if hint is float:
        return _Number
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return _model(hint)
    if get_origin(hint) in (Union, UnionType):
        return reduce(operator.or_, map(_checked, get_args(hint)))
    if get_origin(hint) is Sequence:
        return Annotated[list[_checked(get_args(hint)[0])], _FAIL_FAST]  # type: ignore[misc]
    return hint


def _model(kind: Any) -> Any:
    hints = get_type_hints(kind, include_extras=True)
    fields: dict[str, Any] = {}
    for field in dataclasses.fields(kind):
        required = field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        fields[field.name] = (_checked(hints[field.name]), ... if required else None)
    model = create_model(kind.__name__, __config__=_STRICT, **fields)
    return Annotated[model, AfterValidator(lambda m: kind(**{name: getattr(m, name) for name in m.model_fields_set}))]


def _array(rows: list[list[float]], info: ValidationInfo) -> Floats:
    ports, steps = info.context  # type: ignore[misc]
    if len(rows) != ports or any(len(row) != steps for row in rows):
        raise ValueError(f"must have a row for each port ({ports}), with a number for each step ({steps})")
    return np.array(rows, float).reshape(ports, steps)
