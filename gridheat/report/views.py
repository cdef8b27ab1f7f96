"""The ways to colour each network on the map, on scales that hold for all steps and all cases."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridheat.arrays import row_means
from gridheat.report.scenes import Field, Scene, heat_scene, power_scene
from gridheat.report.subject import Subject

# Each gets lighter from end to end, so it reads without colour vision too.
WARM = ("#3a46b4", "#9146c2", "#da5590", "#f57a4b", "#fdb92f", "#fbf7a0")
COOL = ("#3d4f8c", "#2f7d9c", "#25a58c", "#74ce5e", "#fde725")
IDLE_PERCENT = 15  # if no line is loaded more, flows tell more than loading, and come first


class View(NamedTuple):
    """``field`` belongs to the scene's nodes or to its edges. On edges its sign is dropped."""

    title: str
    scene: Scene
    field: Field
    low: float
    high: float
    colours: Sequence[str]

    @property
    def on_nodes(self) -> bool:
        return self.field in self.scene.node_fields


def heat_views(subjects: Sequence[Subject]) -> list[View]:
    supply, return_ = heat_scene(subjects[0], "supply"), heat_scene(subjects[0], "return")
    if supply is None or return_ is None:
        return []
    views = [
        _view(subjects, "Supply", supply, supply.node_fields[0], WARM),
        _view(subjects, "Return", return_, return_.node_fields[0], WARM),
    ]
    others = [*supply.edge_fields, *supply.node_fields[1:]] if supply.edges else []
    return views + [_view(subjects, field.label.capitalize(), supply, field, COOL) for field in others]


def power_views(subjects: Sequence[Subject]) -> list[View]:
    scene = power_scene(subjects[0])
    if scene is None:
        return []
    views = [View("Loading", scene, field, 0, 100, COOL) for field in scene.edge_fields if field.label == "loading"]
    if scene.edges:
        idle = views and np.nanmax(views[0].field.read(subjects[0])) < IDLE_PERCENT
        views.insert(0 if idle else 1, _view(subjects, "Flow", scene, scene.edge_fields[0], COOL))
    views += [_view(subjects, "Voltage", scene, field, WARM) for field in scene.node_fields[1:]]
    if subjects[0].has("bus_price") or not views:
        views.append(_view(subjects, "Price", scene, scene.node_fields[0], WARM))
    return views


def telling_step(subject: Subject) -> int:
    """The step at which supply temperatures differ most across a network or, without one, lines carry most."""
    if subject.has("node_supply_c"):
        table = subject.values("node_supply_c")
        return int(np.nansum((table - row_means(table)[:, None]) ** 2, axis=1).argmax())
    return int(np.abs(subject.values("line_flow_mw")).sum(axis=1).argmax())


def _view(subjects: Sequence[Subject], title: str, scene: Scene, field: Field, colours: Sequence[str]) -> View:
    values = np.concatenate([field.read(subject).ravel() for subject in subjects])
    values = values[np.isfinite(values)]
    if field in scene.edge_fields:
        return View(title, scene, field, 0, float(f"{np.abs(values).max(initial=0):.3g}") or 1, colours)
    # The lowest hundredth is left off the scale, or one stagnant pipe would use up most of the colours.
    low, high = (np.percentile(values, 1), values.max()) if len(values) else (0, 1)
    low = float(np.floor(low + 0.01))
    return View(title, scene, field, low, max(float(np.ceil(high - 0.01)), low + 1), colours)
