"""The tables of a pandapower or pandapipes net, from a live net or from its JSON file.

The two packages' own loaders import, and may call, whatever a file names. Here a file is only data.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from math import isfinite, isnan, nan
from pathlib import Path
from typing import Any

import pandas as pd

from gridheat.errors import InputError
from gridheat.reading import decode, parse_json, read_bytes, refusal
from gridheat.schema.rows import Row
from gridheat.tables.sheet import text_of

_PICKLE_ENDINGS = (".p", ".pkl", ".pickle")
_PLAIN_TYPES = re.compile(r"bool|(?:u?int|float)(?:8|16|32|64)")


@dataclass(frozen=True, eq=False)
class Source:
    """A net as plain data, without results. It is never changed, so copies of a network share it."""

    package: str
    place: str
    tables: dict[str, pd.DataFrame] = field(repr=False)
    values: dict[str, Any] = field(repr=False)
    notes: tuple[str, ...] = ()

    def __deepcopy__(self, memo: object) -> Source:
        return self

    @property
    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in re.findall(r"\d{1,6}", str(self.values.get("version", "")))[:2])

    def rows(self, table: str) -> dict[int, Row]:
        """The rows of ``table`` by index, each without its empty cells."""
        frame = self.tables.get(table)
        if frame is None:
            return {}
        if not frame.index.is_unique:
            twice = frame.index[frame.index.duplicated()][0]
            raise refusal(self.place, f"the index {twice} stands twice in the table {table}.")
        return {
            int(index): {key: value for key, value in row.items() if not _is_empty(value)}
            for index, row in zip(frame.index, frame.to_dict("records"), strict=True)
        }


def _is_empty(value: Any) -> bool:
    return value is None or value is pd.NA or (isinstance(value, float) and isnan(value))


def label_of(row: Row) -> str | None:
    name = row.get("name")
    return None if name in (None, "") else text_of(name)


def points_of(value: Any) -> list[list[float]] | None:
    """The [x, y] pairs in a list of coordinates or in a GeoJSON geometry, if they are sound."""
    with suppress(ValueError, TypeError, KeyError, IndexError, RecursionError):
        value = json.loads(value) if isinstance(value, str) else value
        value = value["coordinates"] if isinstance(value, Mapping) else value
        pairs = value if hasattr(value[0], "__len__") else [value]
        points = [[float(pair[0]), float(pair[1])] for pair in pairs]
        return points if all(isfinite(x) and isfinite(y) for x, y in points) else None
    return None


def position_of(value: Any) -> dict[str, float]:
    """The fields ``x`` and ``y`` of a point, if it is sound."""
    points = points_of(value)
    return dict(zip("xy", points[0], strict=True)) if points else {}


@contextmanager
def damage_refused(source: Source) -> Iterator[None]:
    """Turn the exceptions that a damaged net causes, by a missing column or a text for a number, into refusals."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        cause = f"is not a whole {source.package} net: a row or table lacks {error}."
        raise refusal(source.place, cause) from error
    except (ValueError, TypeError, AttributeError, IndexError, ArithmeticError, UserWarning) as error:
        raise refusal(source.place, f"holds a value that {source.package} does not allow: {error}") from error


def load_source(net_or_path: Any, package: str) -> Source:
    """The data of a live net or of a JSON file of ``package``."""
    if isinstance(net_or_path, str | os.PathLike):
        source = read_source(Path(net_or_path), package)
    elif isinstance(net_or_path, Mapping) and ("bus" in net_or_path or "junction" in net_or_path):
        source = live_source(net_or_path)
    else:
        raise InputError(f"A {package} net or a file's path is needed, not a {type(net_or_path).__name__}.")
    if source.package != package:
        section = "[power]" if source.package == "pandapower" else "[heat]"
        cause = f"is a {source.package} net, not a {package} net. Use from_{source.package}, or {section}."
        raise refusal(source.place, cause)
    return source


def live_source(net: Mapping[str, Any], place: str = "") -> Source:
    package = "pandapipes" if "junction" in net else "pandapower"
    tables = {}
    values = {}
    for key, value in net.items():
        if isinstance(value, pd.DataFrame) and _is_input(key):
            tables[key] = pd.DataFrame(value.drop(columns="object", errors="ignore"), copy=True)
        elif isinstance(value, dict) and _is_input(key) and key != "std_types":
            tables |= {
                f"{key}.{name}": frame.copy() for name, frame in value.items() if isinstance(frame, pd.DataFrame)
            }
        elif isinstance(value, str | int | float) or hasattr(value, "item"):
            values[key] = value
    values["user_pf_options"] = dict(net.get("user_pf_options") or {})
    pumps = (net.get("std_types") or {}).get("pump", {})
    values["pump_curves"] = {name: list(pump.reg_par) for name, pump in pumps.items() if hasattr(pump, "reg_par")}
    if hasattr(fluid := net.get("fluid"), "all_properties"):
        live_properties = fluid.all_properties  # type: ignore[union-attr]
        properties = {name: _live_property(fluid_property) for name, fluid_property in live_properties.items()}
        values["fluid"] = vars(fluid) | {"all_properties": properties}
    return Source(package, place or f"the {package} net", tables, values)


def _live_property(fluid_property: Any) -> Row:
    getter = getattr(fluid_property, "prop_getter", None)
    if hasattr(getter, "x"):
        return {"x": list(getter.x), "y": list(getter.y)}  # type: ignore[union-attr]
    return {key: value for key, value in vars(fluid_property).items() if isinstance(value, int | float)}


def _is_input(key: str) -> bool:
    return not key.startswith(("res_", "_"))


def read_source(path: Path, package: str = "pandapower") -> Source:
    """The data of a JSON file of either package. ``package`` is the one to name in advice."""
    place = str(path)
    notes: list[str] = []
    data = read_bytes(path, place)
    if data.startswith(b"\x80") or (path.suffix.lower() in _PICKLE_ENDINGS and not data.lstrip().startswith(b"{")):
        package = "pandapipes" if b"junction" in data else package
        line = f"{package}.to_json({package}.from_pickle({place!r}), {str(path.with_suffix('.json'))!r})"
        cause = "is a pickle, which can run code when it is opened. If you trust it, make it JSON:"
        raise refusal(place, f"{cause} import {package}; {line}")
    top = parse_json(decode(data, place, notes), place)
    content = top.get("_object", top) if isinstance(top, dict) else None
    if isinstance(content, str):
        content = parse_json(content, place)
    if not isinstance(content, dict) or not ("bus" in content or "junction" in content):
        raise refusal(place, "is JSON, but no net that pandapower's or pandapipes' to_json wrote.")
    tables = {}
    values = {}
    for key, value in content.items():
        if _is_frame(value):
            if _is_input(key):
                tables[key] = _frame(key, value, place)
        elif _is_input(key) and key != "std_types":
            entries = value if isinstance(value, dict) else {}
            nested = {f"{key}.{name}": entry for name, entry in entries.items() if _is_frame(entry)}
            tables |= {name: _frame(name, stored, place) for name, stored in nested.items()}
            values[key] = None if nested else _unwrap(value, place)
    if "junction" in content:
        values["pump_curves"] = _pump_curves(content.get("std_types") or content.get("std_type"), place)
    return Source("pandapipes" if "junction" in content else "pandapower", place, tables, values, tuple(notes))


def _pump_curves(types: Any, place: str) -> Row:
    """The coefficients of each standard pump type's curve, by the type's name."""
    pumps = _unwrap(types.get("pump"), place) if isinstance(types, dict) else None
    if not isinstance(pumps, dict):
        return {}
    return {name: pump["reg_par"] for name, pump in pumps.items() if isinstance(pump, dict) and "reg_par" in pump}


def _is_frame(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def _unwrap(value: Any, place: str, depth: int = 0) -> Any:
    """The data inside ``{"_module": ..., "_class": ..., "_object": ...}``, whatever class it names."""
    if depth > 100:
        raise refusal(place, "has objects nested more than 100 levels deep, which is the limit.")
    if isinstance(value, list):
        return [_unwrap(item, place, depth + 1) if isinstance(item, list | dict) else item for item in value]
    if not isinstance(value, dict):
        return value
    if "_object" not in value:
        return {key: _unwrap(item, place, depth + 1) for key, item in value.items()}
    inner = value["_object"]
    kind = str(value.get("_class"))
    if isinstance(inner, str):
        if kind.startswith("bool"):
            return inner.lower() == "true"
        if kind.startswith(("float", "int", "uint")):
            with suppress(ValueError):
                return float(inner)
            return nan
        if inner.startswith(("{", "[")):
            inner = parse_json(inner, place)
    return _unwrap(inner, place, depth + 1)


def _frame(name: str, stored: Row, place: str) -> pd.DataFrame:
    inner: Any = stored.get("_object")
    if isinstance(inner, str) and not inner.lstrip().startswith("{"):
        raise refusal(place, f"the table {name} is not in the file itself. Save the net again with to_json.")
    inner = parse_json(inner, f"{place}, table {name}") if isinstance(inner, str) else inner
    try:
        if "features" in inner:  # coordinates, kept as a GeoDataFrame
            rows = {int(feature["id"]): feature["properties"] for feature in inner["features"]}
            return pd.DataFrame.from_dict(rows, orient="index")
        if "columns" not in inner or "data" not in inner:
            return pd.DataFrame(inner)
        data = inner["data"]
        if name == "controller":  # controllers are never run, so only their number is kept
            data = [[None] * len(inner["columns"])] * len(data)
        frame = pd.DataFrame(_unwrap(data, place), inner.get("index"), inner["columns"], dtype=object)
        types = stored.get("dtype")
        for column in frame.columns:
            frame[column] = _typed(frame[column], str(types.get(column)) if isinstance(types, dict) else "")
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise refusal(place, f"the table {name} is damaged: {error}") from None
    return frame


def _typed(column: pd.Series, stored: str) -> pd.Series:
    """The column with the dtype that the file has ``stored`` for it, if that is a number or a boolean."""
    stored = stored.lower().removesuffix("ean")  # pandas' nullable "boolean" counts as "bool"
    if not _PLAIN_TYPES.fullmatch(stored):
        return column if stored == "object" else column.infer_objects()
    if stored == "bool":
        return column.astype(bool) if column.map(type).eq(bool).all() else column
    try:
        numbers = column.astype(float)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"its column {column.name} must hold numbers ({error}).") from None
    return numbers.astype("int64") if "int" in stored and (numbers % 1 == 0).all() else numbers
