"""Writing a study as a study file with CSV tables."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import isnan
from numbers import Integral, Real
from pathlib import Path
from typing import Any, cast

import numpy as np
import tomli_w

from gridheat.converters.element_table import place_of, value_type
from gridheat.converters.study_reader import FORMAT
from gridheat.converters.time_files import copied_time_files
from gridheat.files import STUDY_FILE, as_text, staged_folder, write_csv
from gridheat.graphs.networks import Network
from gridheat.graphs.scenarios import scenarios_of
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.schema.case import Case
from gridheat.schema.fields import Element
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.schema.rows import Row, fields_of
from gridheat.schema.study import StudySettings
from gridheat.tables.joining import when
from gridheat.tables.numbers import readings, with_unit
from gridheat.tables.times import zone_name

SECTIONS = "power", "heat", "coupling"
LONGEST_CELL = 32_000  # what a spreadsheet holds


def write_study(study: Study, path: str | Path, *, overwrite: bool = False) -> Path:
    """Write ``study`` so that :func:`read_study` gives it back, and return the study file's path.

    Imported networks are written out as tables, and load forecasts as profiles, so the outcome needs no other file.

    Args:
        path: A folder, which gets ``study.toml``, or the name of a ``.toml`` file. Tables go beside it.
        overwrite: Whether files that exist may be replaced.
    """
    path = Path(path)
    if path.suffix.lower() != ".toml":
        path /= STUDY_FILE
    with staged_folder(path.parent, overwrite=overwrite) as scratch:
        write_files(study, scratch / path.name)
    return path


def write_files(
    study: Study, path: Path, comment: str = "", case: Case | None = None, original: Path | None = None
) -> None:
    """Write the study file ``path`` and its tables, with ``comment`` at the top. Without a ``case``, it is checked.

    Pass the file that the study was read from as ``original``, if its time series are unchanged: their files are
    then copied, not written anew.
    """
    horizon = (case or make_case(study, connected=False)).horizon
    prefix = "" if path.name == STUDY_FILE else f"{path.stem}_"

    def beside(table: str) -> Path:
        return path.with_name(f"{prefix}{table}.csv")

    document: Row = {"format": FORMAT}
    for name, field in fields_of(StudySettings).items():
        if name == "name" or getattr(study, name) != field.default:
            document[name] = _plain(getattr(study, name))
    if study.curves:
        document["curves"] = [{key: _plain(value) for key, value in row.items()} for row in study.curves]
    if study.measurements:
        document["measurements"] = study.measurements
    if study.backtest:
        document["backtest"] = {
            key: value if isinstance(value, dict) else _plain(value) for key, value in study.backtest.items()
        }
    for title, tables in (("power", study.power), ("heat", study.heat), ("coupling", study)):
        if tables is None:
            continue
        section: Row = {}
        if isinstance(tables, Network):
            settings = {name: tables.graph.get(name) for name in fields_of(tables._settings)}
            section = {name: _plain(value) for name, value in settings.items() if value is not None}
        for kind in tables._kinds:
            rows = [_plain_row(row) for _, row in tables._rows(kind)]
            if rows:
                section[kind.table] = _write_table(kind, rows, beside(kind.table))
        if section or title != "coupling":
            document[title] = section
    copied = copied_time_files(original, path.parent) if original else {}
    document |= copied if "profiles" in copied else _write_time_series(study, horizon, beside)
    document = dict(sorted(document.items(), key=lambda item: item[0] in SECTIONS))
    lines = "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in comment.splitlines())
    path.write_text(lines + tomli_w.dumps(document), encoding="utf-8", newline="\n")


def _write_time_series(study: Study, horizon: Horizon, beside: Callable[[str], Path]) -> Row:
    keys: Row = {}
    if study.profiles is not None:
        curves = [row["name"] for row in study.curves]
        profiles = {name: values for name, values in horizon.profiles.items() if name not in curves}
        keys["profiles"] = _write_profiles(replace(horizon, profiles=profiles), beside("profiles"))
    scenarios = study.scenarios if scenarios_of(study) else []
    for number, row in enumerate(scenarios, 1):
        listed = {"name": row["name"], "probability": float(row["probability"])}
        if row.get("profiles") is not None:
            listed["profiles"] = _write_profiles(make_horizon(row["profiles"]), beside(f"scenario_{number}"))
        keys.setdefault("scenarios", []).append(listed)
    if study.uncertainty:
        keys["uncertainty"] = {key: _plain(value) for key, value in study.uncertainty.items()}
    return keys


def _plain_row(row: Row) -> Row:
    return {key: _plain(value) for key, value in row.items() if value is not None}


def _plain(value: Any) -> Any:
    """``value`` in Python's own types, which TOML and CSV can hold."""
    if value.__class__ in (str, float, int, bool):
        return value
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return str(value)


def _write_table(kind: type[Element], rows: list[Row], path: Path) -> str | list[Row]:
    """The name of the CSV file, or the rows themselves if a text would not come back from a cell."""
    used = {key for row in rows for key in row}
    types = {name: value_type(field) for name, field in fields_of(kind).items() if name in used}
    cells = [[_cell(row.get(name), field_type) for name, field_type in types.items()] for row in rows]
    if any(None in row for row in cells):
        return rows
    write_csv(path, [list(types), *cast(list[list[str]], cells)])
    return path.name


def _cell(value: Any, field_type: str) -> str | None:
    """The text of the cell, or None if ``value`` would not be read back from one."""
    if value is None:
        return ""
    if not isinstance(value, str):
        text = json.dumps(value) if isinstance(value, bool | list) else repr(value)
    elif _comes_back(value, field_type):
        text = as_text(value)
    else:
        return None
    return text if len(text) < LONGEST_CELL else None


def _comes_back(text: str, field_type: str) -> bool:
    """Whether ``text`` is read back from a cell as it is.

    The reader trims cells, and may take one for a remark, a separator, a row of units or a number.
    """
    if re.search(r"^$|^[\s#(\[–]|\s$|[;|]|^(?i:units?|-)$", text) or not text.isprintable():
        return False
    if field_type == "number":
        return not (readings(text) or with_unit(text))
    return field_type != "place" or str(place_of(text)) == text


def _write_profiles(horizon: Horizon, path: Path) -> str | Mapping[str, str]:
    times = [when(time) for time in horizon.times]
    columns = []
    for values in horizon.profiles.values():
        columns.append(["" if isnan(value) else repr(value) for value in values.tolist()])
    write_csv(path, [["time", *map(as_text, horizon.profiles)], *zip(times, *columns, strict=True)])
    zone = zone_name(horizon.times.tz)
    return {"file": path.name, "time_zone": zone} if zone else path.name
