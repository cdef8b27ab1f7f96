"""Importing the ``file`` of a study's ``[power]`` or ``[heat]``. A converter is loaded only when a file needs it."""

from __future__ import annotations

import os
from contextlib import suppress
from inspect import signature
from pathlib import Path

from gridheat.errors import Fault, InputError
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.reading import refusal
from gridheat.schema.power import Line
from gridheat.schema.rows import Row, unknown_key


def import_power(section: Row, folder: Path, place: str) -> PowerNetwork:
    from gridheat.converters.power.importer import from_pandapower

    network = from_pandapower(_path(section["file"], folder, place, "[power]"))
    base = section.get("base_mva")
    if isinstance(base, int | float) and base > 0:  # the imported reactances are per unit of the file's base
        factor = base / network.graph["base_mva"]
        factors = {"x_pu": factor, "r_pu": factor, "g_pu": 1 / factor, "b_pu": 1 / factor}
        changes = {}
        for name, row in network._rows(Line):
            changes[name] = {key: row[key] * factors[key] for key in factors if key in row}
        network._change(Line, changes)
    return network


def import_heat(section: Row, folder: Path, place: str) -> HeatNetwork:
    """``file`` names a pandapipes net or GIS layers, or is a table of the arguments of ``from_gis``."""
    entry = section["file"]
    if not isinstance(entry, dict):
        path = _path(entry, folder, place, "[heat]")
        if path.suffix.lower() == ".esdl":
            cause = "an ESDL file holds a whole study. Make one of it with gridheat convert."
            raise refusal(place, cause, "[heat] file")
        if not holds_gis(path):
            from gridheat.converters.heat.importer import from_pandapipes

            return from_pandapipes(path)
        entry = {"layers": entry}
    from gridheat.converters.gis.importer import from_gis

    known = list(signature(from_gis).parameters)
    arguments = dict(entry)
    if unknown := [Fault(unknown_key(key, known), "[heat] file", place) for key in entry if key not in known]:
        raise InputError(unknown)
    if "layers" not in entry:
        raise refusal(place, "layers is missing.", "[heat] file")
    for key in {"layers", "consumers", "plants"} & entry.keys():
        names = entry[key] if isinstance(entry[key], list) else [entry[key]]
        paths = [_path(name, folder, place, "[heat]") for name in names]
        arguments[key] = paths[0] if len(paths) == 1 else paths
    arguments.setdefault("crs", section.get("crs"))
    return from_gis(**arguments)


def holds_gis(path: Path) -> bool:
    """Whether ``path`` is a folder or a GIS file, as against a pandapower or pandapipes net."""
    path = Path(str(path).partition("|")[0])
    if path.suffix.lower() != ".json" or not os.path.isfile(path):
        return os.path.isdir(path) or path.suffix.lower() in (".geojson", ".gpkg", ".shp", ".zip")
    with suppress(OSError), path.open("rb") as file:
        start = file.read(4000).replace(b"\0", b"")
        return b'"_class"' not in start and (b'"features"' in start or b'"FeatureCollection"' in start)
    return False


def _path(name: object, folder: Path, place: str, element: str) -> Path:
    if not isinstance(name, str):
        raise refusal(place, "file must be the name of a file.", element)
    return folder / name.replace("\\", "/")
