"""Networks, studies and results as layers of a GeoPackage or a GeoJSON file."""

from __future__ import annotations

import json
import warnings
from collections.abc import Hashable, Iterator, Sequence
from math import isinf
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError

from gridheat.converters.gis.layers import parse_crs
from gridheat.converters.schedule import Schedule, Step, is_schedule
from gridheat.errors import InputError
from gridheat.files import staged_folder
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.tables import Tables
from gridheat.graphs.validation import make_case
from gridheat.reading import refusal
from gridheat.schema.boosters import Booster
from gridheat.schema.case import Case
from gridheat.schema.fields import Element, Place
from gridheat.schema.heat import Node, Pipe
from gridheat.schema.power import Bus
from gridheat.schema.rows import fields_of
from gridheat.tables.joining import when

FORMAT = 1
WORST = {
    **dict.fromkeys(("pipe_velocity_m_s", "pipe_gradient_pa_m", "pipe_loading_percent", "pipe_loss_kw"), ("max",)),
    **dict.fromkeys(("node_supply_bar", "node_return_bar", "bus_vm_pu"), ("min", "max")),
    "consumer_differential_bar": ("min",),
    "line_loading_percent": ("max",),
}
Places = dict[Hashable, tuple[float, float]]
Values = dict[str, dict[str, pd.Series]]  # by result table and by column of the layer: a value for each element


def to_gis(
    source: PowerNetwork | HeatNetwork | Study | Schedule,
    path: str | Path,
    *,
    step: Any = None,
    crs: Any = None,
    overwrite: bool = False,
) -> Path:
    """Write a layer for each kind of element, with its fields and results as attributes, and return the path.

    Args:
        source: A network, a study or a result.
        path: A ``.gpkg`` file, or a ``.geojson`` file in which the attribute ``layer`` tells the layers apart.
        step: The step of a result, by its number from 0 or its time. Without it, each quantity gets three
            columns, which end in ``_min``, ``_mean`` and ``_max``. Pipes and pressures also get the time of their
            worst step, in ``_max_at`` or ``_min_at``.
        crs: The reference system of a network that names none.
        overwrite: Whether a file that exists may be replaced.
    """
    path = Path(path)
    writers = {".gpkg": _write_geopackage, ".geojson": _write_geojson}
    if path.suffix.lower() not in writers:
        raise refusal(path, "must end in .gpkg or .geojson.")
    layers = to_geodataframes(source, step=step, crs=crs)
    if all(layer.geometry.isna().all() for layer in layers.values()):
        raise refusal(path, "there is nothing to draw. Give the buses or nodes x and y.")
    with staged_folder(path.parent, overwrite=overwrite) as scratch:
        writers[path.suffix.lower()](layers, scratch / path.name)
    return path


def to_geodataframes(
    source: PowerNetwork | HeatNetwork | Study | Schedule, *, step: Any = None, crs: Any = None
) -> dict[str, gpd.GeoDataFrame]:
    """The layers that :func:`to_gis` writes, by the name of their table, such as ``"pipes"``."""
    return dict(_layers(*_study_and_values(source, step), None if crs is None else parse_crs(crs)))


def _over_time(name: str, table: pd.DataFrame) -> dict[str, pd.Series]:
    columns = {f"{name}_{statistic}": table.agg(statistic).rename(str) for statistic in ("min", "mean", "max")}
    for statistic in WORST.get(name, ()):
        values = np.nan_to_num(table.to_numpy() * (1 if statistic == "max" else -1), nan=-np.inf)
        times = np.array([when(time) for time in table.index], object)
        columns[f"{name}_{statistic}_at"] = pd.Series(times[values.argmax(axis=0)], table.columns)
    return columns


def _study_and_values(source: Any, step: Any) -> tuple[Study, Values]:
    if is_schedule(source):
        if step is not None:
            chosen = Step(source, step)
            return source.study, {name: {name: pd.Series(chosen.values(name))} for name in source.tables}
        return source.study, {
            name: _over_time(name, table) for name, table in source.tables.items() if len(table.columns)
        }
    if step is not None:
        raise InputError("step chooses a step of a result, but this is no result.")
    if not isinstance(source, PowerNetwork | HeatNetwork | Study):
        raise InputError(f"A network, a study or a result is needed, not a {type(source).__name__}.")
    if isinstance(source, PowerNetwork):
        return Study(source), {}
    if isinstance(source, HeatNetwork):
        return Study(heat=source), {}
    return source, {}


def _layers(study: Study, values: Values, crs: CRS | None) -> Iterator[tuple[str, gpd.GeoDataFrame]]:
    """Units that couple the networks are drawn at their heat node, or at their bus if nodes have no place."""
    case = make_case(study, connected=False, nominal=True)
    places = {"bus": _places(case[Bus]), "node": _places(case[Node])}
    pipes = {pipe.name: pipe for pipe in case[Pipe]} if case[Booster] else {}
    systems = {"bus": case.power.crs, "node": case.heat.crs}
    coupling_at = "node" if places["node"] else "bus"
    for tables, noun in ((study.heat, "node"), (study.power, "bus"), (study, coupling_at)):
        if tables is None:
            continue
        for kind in tables._kinds:
            if not case[kind]:
                continue
            drawn = [pipes[element.pipe] if isinstance(element, Booster) else element for element in case[kind]]
            shapes = [_shape(element, noun, places[noun]) for element in drawn]
            if kind is Booster:  # drawn at the start of its pipe
                shapes = shapely.get_point(shapes, 0)
            layer_crs = parse_crs(systems[noun]) if systems[noun] else crs
            yield kind.table, gpd.GeoDataFrame(_attributes(case, tables, kind, values), geometry=shapes, crs=layer_crs)


def _places(places: Sequence[Place]) -> Places:
    return {place.name: (place.x, place.y) for place in places if place.x is not None and place.y is not None}


def _shape(element: Element, noun: str, places: Places) -> Any:
    """The line or point of an element, or None if it has no coordinates. ``noun`` is "bus" or "node"."""
    if hasattr(element, f"from_{noun}"):
        ends = [places.get(getattr(element, f"{end}_{noun}")) for end in ("from", "to")]
        route = getattr(element, "route", None) or []
        if len(route) > 1:
            return shapely.LineString(route)
        return None if None in ends else shapely.LineString(ends)
    place = places.get(element.name if isinstance(element, Place) else getattr(element, noun))
    return None if place is None else shapely.Point(place)


def _attributes(case: Case, tables: Tables, kind: type[Element], values: Values) -> pd.DataFrame:
    """The fields that any element of ``kind`` states, and the results."""
    stated = {kind.key, *(key for _, row in tables._rows(kind) for key in row)} - {"route", "x", "y"}
    elements = case[kind]
    fields = fields_of(kind)
    columns = {}
    for name in fields:
        if name not in stated:
            continue
        is_name = name == kind.key or fields[name].refers_to in ("bus", "node")
        columns[name] = _column([getattr(element, name) for element in elements], is_name)
    prefix = kind.noun.lower().replace(" ", "_") + "_"
    for table, parts in values.items():
        if table.startswith(prefix):
            columns |= {name: part.reindex(columns[kind.key]).to_numpy() for name, part in parts.items()}
    return pd.DataFrame(columns)


def _column(cells: list[Any], is_name: bool) -> Any:
    """A GIS has one type for a column, and no infinity: a limit that is not set is empty."""
    cells = [None if isinstance(cell, float) and isinf(cell) else cell for cell in cells]
    if is_name or any(isinstance(cell, str | list) for cell in cells):
        return [_cell_text(cell) for cell in cells]
    return cells if isinstance(cells[0], bool) else pd.Series(cells, dtype=float).to_numpy()


def _cell_text(cell: Any) -> str | None:
    if cell is None:
        return None
    return json.dumps(cell) if isinstance(cell, list) else str(cell)


def _write_geopackage(layers: dict[str, gpd.GeoDataFrame], path: Path) -> None:
    metadata = {"gridheat_format": str(FORMAT)}
    with warnings.catch_warnings(action="ignore"):  # a layer without a reference system is allowed
        for name, layer in layers.items():
            try:
                layer.to_file(path, layer=name, driver="GPKG", engine="pyogrio", dataset_metadata=metadata)
            except RuntimeError as error:
                raise refusal(path.name, f"cannot be written: {error}") from None


def _write_geojson(layers: dict[str, gpd.GeoDataFrame], path: Path) -> None:
    """GeoJSON is in longitude and latitude, so it has no place for a layer without a reference system."""
    lost = [name for name, layer in layers.items() if layer.crs is None and layer.geometry.notna().any()]
    if all(name in lost or layer.geometry.isna().all() for name, layer in layers.items()):
        raise refusal(path.name, 'GeoJSON needs a reference system. Give crs="EPSG:25833", say, or write a .gpkg.')
    if lost:
        warnings.warn(f"{', '.join(lost)} have no reference system, and so no geometry in GeoJSON.", stacklevel=3)
    features = []
    for name, layer in layers.items():
        try:
            placed = layer.assign(geometry=None) if layer.crs is None else layer.to_crs("EPSG:4326")
        except ProjError:
            raise refusal(path.name, f"{layer.crs.name} has no place on the earth. Write a .gpkg.") from None
        rows = layer.drop(columns="geometry").to_dict("records")
        for row, shape in zip(rows, placed["geometry"], strict=True):
            if shape is not None and not (abs(shapely.get_coordinates(shape)) <= (360, 90)).all():
                raise refusal(path.name, f"the coordinates of the {name} do not fit {layer.crs.name}.")
            properties = {"layer": name} | {key: None if pd.isna(value) else value for key, value in row.items()}
            geometry = None if shape is None else shapely.geometry.mapping(shape)
            features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    document = {"type": "FeatureCollection", "gridheat_format": FORMAT, "features": features}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
