"""Opening GIS files. Only GeoPackages and Shapefiles reach GDAL, which can follow links in other formats."""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import dataclass
from math import nan
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from gridheat.errors import InputError, suggest
from gridheat.reading import check_file, decode, parse_json, read_bytes, refusal

ENDINGS = (".geojson", ".gpkg", ".shp")
_SIGNATURES = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}


@dataclass
class Layer:
    """Features, with the name that hints at their role and the place that messages give."""

    name: str
    place: str
    frame: gpd.GeoDataFrame
    adds: bool = False  # whether it adds to a whole network that another layer holds


def parse_crs(crs: Any, place: str = "") -> CRS:
    try:
        return CRS.from_user_input(crs)
    except CRSError:
        raise refusal(place, f'crs is "{crs}", but must be a reference system, such as "EPSG:25833".') from None


def open_layers(source: Any, notes: list[str], name: str = "") -> list[Layer]:
    """The layers of a GeoDataFrame, a file, "file.gpkg|layer", a folder, or a list of these."""
    if isinstance(source, list | tuple):
        return [layer for item in source for layer in open_layers(item, notes, name)]
    if isinstance(source, gpd.GeoSeries):
        source = gpd.GeoDataFrame(geometry=source)
    if isinstance(source, gpd.GeoDataFrame) and source.active_geometry_name:
        return [Layer(name, f"the {name or 'given'} layer", source.reset_index(drop=True))]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A GIS file or a GeoDataFrame with geometry is needed, not a {type(source).__name__}.")
    file, _, wanted = os.fspath(source).partition("|")
    path = Path(file)
    if os.path.isdir(path):
        files = sorted(p for p in path.iterdir() if p.suffix.lower() in ENDINGS and not p.name.startswith("."))
        if not files:
            raise refusal(path, f"holds no GIS file ({', '.join(ENDINGS)}).")
        return open_layers(files, notes)
    layers = _read_geojson(path, notes) if path.suffix.lower() in (".geojson", ".json") else _read_with_gdal(path)
    wanted = wanted.removeprefix("layername=")
    names = [layer.name for layer in layers]
    if wanted and wanted not in names:
        raise refusal(path, f'has no layer "{wanted}".{suggest(wanted, names)}')
    return [layer for layer in layers if wanted in ("", layer.name)]


def _read_with_gdal(path: Path) -> list[Layer]:
    place = str(path)
    ending = path.suffix.lower()
    check_file(path, place)
    if ending not in _SIGNATURES:
        hint = " Unpack it first." if ending == ".zip" else ""
        raise refusal(place, f"is no GeoJSON, GeoPackage or Shapefile ({', '.join(ENDINGS)}).{hint}")
    if ending == ".shp":
        for part in (".shx", ".dbf"):
            beside = path.with_suffix(part.upper() if path.suffix.isupper() else part)
            check_file(beside, str(beside))
    try:
        with path.open("rb") as file:
            if not file.read(16).startswith(_SIGNATURES[ending]):
                raise ValueError(f"it does not begin as a {ending} file does")
        with warnings.catch_warnings(action="ignore"):
            listed = gpd.list_layers(path.absolute()).dropna()["name"].tolist()
            frames = {name: gpd.read_file(path.absolute(), layer=name) for name in listed}
    except (OSError, RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
        raise refusal(place, f"cannot be read: {error}") from None
    for name, frame in frames.items():
        if frame.crs is not None and frame.crs.name.lower().startswith("undefined"):  # a GeoPackage's 0 and −1
            frames[name] = frame.set_crs(None, allow_override=True)
    if len(frames) > 1:
        return [Layer(name, f"{path.name}, layer {name}", frame) for name, frame in frames.items()]
    return [Layer(name, path.name, frame) for name, frame in frames.items()]


def _read_geojson(path: Path, notes: list[str]) -> list[Layer]:
    """One layer, or one for each value of the property ``layer``, as :func:`to_gis` and QGIS write it."""
    place = str(path)
    document = parse_json(decode(read_bytes(path, place), place, notes), place)
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise refusal(place, "is JSON, but no GeoJSON FeatureCollection.")
    rows = []
    shapes = []
    for number, feature in enumerate(document["features"], 1):
        try:
            rows.append(dict(feature.get("properties") or {}))
            shapes.append(shapely.geometry.shape(_in_3d(feature["geometry"])) if feature.get("geometry") else None)
        except (
            AttributeError,
            LookupError,
            TypeError,
            ValueError,
            RecursionError,
            shapely.errors.ShapelyError,
        ) as error:
            raise refusal(f"{place}, feature {number}", f"is no valid GeoJSON feature: {error}") from None
    table = pd.DataFrame(rows, index=range(len(rows)), dtype=object).drop(columns="geometry", errors="ignore")
    frame = gpd.GeoDataFrame(table, geometry=shapes)
    code = re.search(r"EPSG\D*(?:[\d.]+[:/])?(\d+)", str(document.get("crs")), re.IGNORECASE)
    if code:
        frame = frame.set_crs(parse_crs(f"EPSG:{code[1]}", place))
    elif (abs(shapely.get_coordinates(shapes)) <= (180, 90)).all():
        frame = frame.set_crs("EPSG:4326")
    if "layer" in frame and frame["layer"].map(type).eq(str).all() and frame["layer"].nunique() > 1:
        parts = frame.groupby("layer", sort=False)
        return [Layer(str(name), path.name, part.drop(columns="layer")) for name, part in parts]
    return [Layer(path.stem, path.name, frame)]


def _in_3d(geometry: Any) -> Any:
    """Every position gets three numbers. A fourth is a measure, and a missing third is NaN."""

    def fixed(part: Any) -> Any:
        if part and isinstance(part[0], int | float):
            return [*part, nan][:3] if len(part) > 1 else part
        return [fixed(inner) for inner in part]

    return geometry | {"coordinates": fixed(geometry["coordinates"])} if geometry.get("coordinates") else geometry
