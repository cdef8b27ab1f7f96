"""The ``file`` of a study's ``[power]`` or ``[heat]``: choosing its converter, and loading that only then."""

from __future__ import annotations

from pathlib import Path

from gridheat.converters.reading import refusal
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.power_schema import Line
from gridheat.graphs.schema import Row


def import_power(section: Row, folder: Path, place: str) -> PowerNetwork:
    from gridheat.converters.power.importer import from_pandapower

    network = from_pandapower(_path(section["file"], folder, place, "[power]"))
    base = section.get("base_mva")
    if isinstance(base, int | float) and base > 0:  # the imported reactances are per unit of the file's base
        factor = base / network.graph["base_mva"]
        network._change(Line, {name: {"x_pu": row["x_pu"] * factor} for name, row in network._rows(Line)})
    return network


def import_heat(section: Row, folder: Path, place: str) -> HeatNetwork:
    from gridheat.converters.heat.importer import from_pandapipes

    return from_pandapipes(_path(section["file"], folder, place, "[heat]"))


def _path(name: object, folder: Path, place: str, element: str) -> Path:
    if not isinstance(name, str):
        raise refusal(place, "file must be the name of a file.", element)
    return folder / name.replace("\\", "/")
