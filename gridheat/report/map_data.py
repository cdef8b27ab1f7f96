"""The data that ``assets/map.js`` draws. Values take two bytes each, and steps are thinned to fit a budget."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Mapping, Sequence
from math import ceil, gcd
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.base import CURTAILED, SHED
from gridheat.components.registry import power_tables, tables_of
from gridheat.report.chart import numbers
from gridheat.report.scenes import Field, Scene
from gridheat.report.subject import Subject
from gridheat.report.views import View, heat_views, power_views, telling_step

MOST_VALUES = 3_000_000  # 8 MB in the page
FEWEST_FRAMES = 24
MISSING = 65535
SIZE = 100_000  # of the square in which points lie


def map_data(cases: Mapping[str, Subject]) -> dict[str, Any] | None:
    """``cases`` are results of one study, by title. None if there is nothing to draw."""
    subjects = list(cases.values())
    panels = {"Heat": heat_views(subjects), "Power": power_views(subjects)}
    panels = {title: views for title, views in panels.items() if views}
    if not panels:
        return None
    scenes = list(dict.fromkeys(view.scene for views in panels.values() for view in views))
    fields: list[Field] = []
    drawn = [_scene(scene, fields) for scene in scenes]
    time = subjects[0].time
    stride = _stride(time.steps, time.minutes, len(subjects) * sum(len(field.columns) for field in fields))
    changes = np.flatnonzero(np.diff(time.shifts_ms, prepend=np.nan)).tolist() if time.changes_clock else []
    return {
        "start": (time.start - pd.Timestamp(0)).total_seconds() * 1000,
        "shifts": [[step, time.shifts_ms[step], time.clock_name(step)] for step in changes],
        "stepMs": time.minutes * 60_000,
        "stride": stride,
        "frames": ceil(time.steps / stride),
        "first": telling_step(subjects[-1]) // stride,
        "dated": time.dated,
        "scenes": drawn,
        "panels": [
            {"title": title, "views": [_view(view, scenes, fields) for view in views]}
            for title, views in panels.items()
        ],
        "fields": [{"label": field.label, "unit": field.unit, "count": len(field.columns)} for field in fields],
        "cases": [_case(title, subject, fields, stride) for title, subject in cases.items()],
    }


def _number(field: Field, fields: list[Field]) -> int:
    """Its place in ``fields``, which it joins unless one there reads the same values."""
    if field not in fields:
        fields.append(field)
    return fields.index(field)


def _stride(steps: int, minutes: float, columns: int) -> int:
    """Every how many steps a frame is kept. That shares no factor with a day's steps, so each time of day comes up."""
    stride = ceil(steps / max(MOST_VALUES // max(columns, 1), FEWEST_FRAMES))
    while steps * minutes > 2 * 1440 and gcd(stride, max(round(1440 / minutes), 1)) > 1:
        stride += 1
    return stride


def _scene(scene: Scene, fields: list[Field]) -> dict[str, Any]:
    everything = np.vstack([scene.points, *scene.routes.values()])
    origin = everything.min(axis=0)
    scale = SIZE / (np.ptp(everything, axis=0).max() or 1)

    def placed(points: Floats) -> list[int]:
        return np.rint((points - origin) * scale).astype(int).ravel().tolist()

    return {
        "noun": scene.noun,
        "keys": scene.keys,
        "nodes": scene.nodes,
        "points": placed(scene.points),
        "extent": placed(everything.max(axis=0)),
        "real": scene.real,
        "metres": scene.metres and scene.metres / scale,
        "edges": scene.edges,
        "ends": scene.ends.ravel().tolist(),
        "routes": {i: placed(route) for i, route in scene.routes.items()},
        "widths": numbers(scene.widths, 2),
        "nodeFields": [_number(field, fields) for field in scene.node_fields],
        "edgeFields": [_number(field, fields) for field in scene.edge_fields],
        "units": [
            group._asdict() | {"fields": [_number(field, fields) for field in group.fields]} for group in scene.units
        ],
    }


def _view(view: View, scenes: Sequence[Scene], fields: list[Field]) -> dict[str, Any]:
    numbered = {"scene": scenes.index(view.scene), "field": fields.index(view.field), "onNodes": view.on_nodes}
    return view._asdict() | numbered


def _case(title: str, subject: Subject, fields: Sequence[Field], stride: int) -> dict[str, Any]:
    tables = {
        "Heat": {"fed in": ["station_heat_mw"], "drawn": ["consumer_heat_mw"]},
        "Power": {
            "load": power_tables(SHED),
            "renewables": power_tables(CURTAILED),
            "curtailed": tables_of(CURTAILED, "bus"),
        },
    }
    totals = {}
    for panel, by_word in tables.items():
        present = {word: names for word, names in by_word.items() if any(map(subject.has, names))}
        totals[panel] = {word: _packed(subject.total(*names)[::stride, None]) for word, names in present.items()}
    values = [_packed(field.read(subject, slice(None, None, stride))) for field in fields]
    return {"title": title, "values": values, "totals": totals}


def _packed(values: Floats) -> dict[str, str]:
    """Each column in 65,534 levels between its own lowest and highest value."""
    values = np.where(np.isfinite(values), values, np.nan)
    low = np.nan_to_num(np.fmin.reduce(values, axis=0))
    high = np.nan_to_num(np.fmax.reduce(values, axis=0))
    level = (high - low) / (MISSING - 1)
    codes = np.nan_to_num(np.rint((values - low) / np.where(level > 0, level, 1)), nan=MISSING)
    parts = {"low": low.astype("<f4"), "level": level.astype("<f4"), "codes": codes.astype("<u2")}
    return {name: b64encode(part.tobytes()).decode() for name, part in parts.items()}
