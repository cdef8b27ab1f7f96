"""Writes the lists of keys in study-file.md from the schema. The text above the marker is kept."""

from __future__ import annotations

import json
from math import isinf
from pathlib import Path
from typing import Any

from gridheat.components.registry import SECTIONS
from gridheat.schema.backtest import BacktestSettings
from gridheat.schema.curves import Curve
from gridheat.schema.fields import Record
from gridheat.schema.forecasts import LoadForecast
from gridheat.schema.heat import HeatSettings
from gridheat.schema.power import PowerSettings
from gridheat.schema.rows import FieldInfo, fields_of
from gridheat.schema.study import StudySettings
from gridheat.schema.uncertainty import Uncertainty

PAGE = Path(__file__).with_name("study-file.md")
MARKER = "<!-- The rest comes from the schema: run python docs/make_study_file.py -->\n"
SIGNS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def page() -> str:
    parts = [PAGE.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER, _section("## At the top", StudySettings)]
    parts += [
        _section("### curves", Curve),
        _section("### forecasts", LoadForecast),
        _section("## [uncertainty]", Uncertainty),
        _section("## [backtest]", BacktestSettings),
    ]
    sections = (("power", PowerSettings, SECTIONS["power"]), ("heat", HeatSettings, SECTIONS["heat"]))
    for name, settings, kinds in (*sections, ("coupling", None, SECTIONS["coupling"])):
        parts.append(_section(f"## [{name}]", settings) if settings else f"## [{name}]\n")
        parts += [_section(f"### {kind.table}", kind) for kind in kinds]
    return "\n".join(parts)


def _section(heading: str, kind: type[Record]) -> str:
    fields = [field for field in fields_of(kind).values() if field.name != "label"]
    rows = [f"| `{field.name}` | {_default(field)} | {_allowed(field)} | {field.meaning} |" for field in fields]
    return "\n".join(
        [heading, "", str(kind.__doc__), "", "| Key | Default | Allowed | Meaning |", "|---|---|---|---|", *rows, ""]
    )


def _default(field: FieldInfo) -> str:
    value: Any = field.default
    if field.required or value is None:
        return "required" if field.required else ""
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _allowed(field: FieldInfo) -> str:
    rules = [rule for part in field.parts for rule in getattr(part, "metadata", ())]
    bounds = {key: getattr(rule, key) for rule in rules for key in SIGNS if hasattr(rule, key)}
    words = [f"{SIGNS[key]} {value:g}" for key, value in bounds.items() if not isinf(value)]
    words += [
        json.dumps(choice)
        for part in field.parts
        if "Literal" in str(getattr(part, "__origin__", ""))[:15]
        for choice in getattr(part, "__args__", ())
        if isinstance(choice, str)
    ]
    if field.refers_to == "profile" and not field.name.endswith("profile"):
        words.append("or a profile" if words else "a number or a profile")
    return ", ".join(words)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
