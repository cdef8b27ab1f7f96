"""A pandapower net as a :class:`PowerNetwork`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import networkx as nx

from gridheat.converters.conversion import Conversion
from gridheat.converters.import_report import some
from gridheat.converters.panda_tables import Source, damage_refused, load_source, position_of
from gridheat.converters.power.branches import add_branches
from gridheat.converters.power.matpower import read_matpower
from gridheat.converters.power.pandapower_net import BRANCH_TABLES
from gridheat.converters.power.profiles import PROFILE_TABLES
from gridheat.converters.power.units import UNIT_TABLES, add_units
from gridheat.graphs.networks import PowerNetwork
from gridheat.reading import refusal
from gridheat.schema.power import Bus
from gridheat.schema.rows import Row

MATPOWER_ENDINGS = (".m", ".mat")
_REFUSED = (
    "tcsc",
    "vsc",
    "b2b_vsc",
    "bi_vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "bus_dc",
    "source_dc",
    "load_dc",
)
_UNIT = "bus|(?:m(?:in|ax)_)?(?:p_mw|q_mvar)|vm_pu|scaling|controllable|profile"
_TRANSFORMER = r"\w+_bus|[sv]n_\w+|vkr?_\w+|shift_\w+|tap2?_\w+|id_characteristic_table|parallel|df|max_loading_percent"
# By table: a regular expression for the columns that are read. The import report names the others.
_READ = {
    "bus": "vn_kv|m(?:in|ax)_vm_pu",
    "line": r"\w+_bus|length_km|\w+_per_km|max_i_ka|df|parallel|max_loading_percent",
    "trafo": f"{_TRANSFORMER}|pfe_kw|i0_percent",
    "trafo3w": f"{_TRANSFORMER}|pfe_kw|i0_percent",
    "impedance": r"\w+_bus|\w+_pu|sn_mva",
    "switch": "bus|element|et|closed|z_ohm",
    **dict.fromkeys(("ext_grid", "sgen", "load"), _UNIT),
    "gen": f"{_UNIT}|slack",
    "storage": f"{_UNIT}|soc_percent|m(?:in|ax)_e_mwh",
    "shunt": r"bus|p_mw|q_mvar|vn_kv|step\w*|id_characteristic_table",
    **dict.fromkeys(("ward", "xward"), "bus|p[sz]_mw|q[sz]_mvar"),
    "motor": "bus|pn_mech_mw|loading_percent|efficiency_percent|cos_phi|scaling",
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), "bus|p_[abc]_mw|q_[abc]_mvar|scaling"),
    "dcline": r"\w+_bus|p_mw|loss_\w+|max_p_mw",
    "poly_cost": r"element|et|cp\w+",
}


def from_pandapower(net_or_path: Any) -> PowerNetwork:
    """Convert a pandapower net, its JSON file (2.14 or 3.x), or a MATPOWER case (``.m`` or ``.mat``).

    Buses are named by their index, and other elements by table and index, such as ``line_3``. The net's
    own names become labels. ``graph["import_report"]`` says what was merged, assumed and skipped.

    Raises:
        InputError: naming each element that cannot be converted.
    """
    if isinstance(net_or_path, str | os.PathLike) and Path(net_or_path).suffix.lower() in MATPOWER_ENDINGS:
        return _from_matpower(Path(net_or_path))
    return convert_power(load_source(net_or_path, "pandapower"))


def convert_power(source: Source) -> PowerNetwork:
    if source.version and source.version < (2,):
        cause = "is older than pandapower 2.0 and counts in kW. Open it in pandapower and save it again."
        raise refusal(source.place, cause)
    with damage_refused(source):
        network = PowerNetwork(base_mva=float(source.values.get("sn_mva", 1)))
        conversion = Conversion(source, network, "bus")
        for table in _REFUSED:
            for index, row in source.rows(table).items():
                if row.get("in_service", True):
                    cause = "DC grids, their converters and series compensators are not modelled."
                    conversion.refuse(f"{table}_{index}", f"{cause} Use a dcline or an impedance.")
        _add_buses(conversion)
        add_units(conversion)
        add_branches(conversion)
        conversion.finish({"bus", "bus_geodata", "line_geodata", *BRANCH_TABLES, *UNIT_TABLES, *PROFILE_TABLES}, _READ)
        conversion.report.warnings += _unsupplied(network)
    return network


def _from_matpower(path: Path) -> PowerNetwork:
    source, corrections, skipped = read_matpower(path)
    network = convert_power(source)
    network.graph["import_report"].skipped += skipped
    for kind, changes in corrections.items():
        present = dict(network._rows(kind))
        for name in present.keys() & changes.keys():
            if "angles" in changes[name]:
                start, least, most = changes[name].pop("angles")
                network.graph["import_report"].read[2:] = ["ANGMIN and ANGMAX are limits on the angle across a line."]
                turned = [None if edge is None else -edge for edge in (most, least)]
                edges = (least, most) if present[name]["from_bus"] == start else turned
                changes[name] |= dict(zip(("min_angle_degree", "max_angle_degree"), edges, strict=True))
        network._change(kind, {name: fields for name, fields in changes.items() if name in present})
    return network


def _add_buses(conversion: Conversion) -> None:
    drawn = conversion.source.rows("bus_geodata")
    for index, row in conversion.places.items():
        if index in conversion.live:
            old = drawn.get(index, {})
            position = position_of(row.get("geo") or [old.get("x"), old.get("y")])
            conversion.put(Bus, row, name=index, vn_kv=row.get("vn_kv"), **position, **_band(row))
            if not row.get("vn_kv", 0) > 0:
                conversion.refuse(f"bus {index}", f"vn_kv is {row.get('vn_kv', 'empty')}, but must be above 0.")


def _band(row: Row) -> Row:
    """pandapower writes 0 and 2 p.u. for a bus that has no limits."""
    band = {name: row[name] for name in ("min_vm_pu", "max_vm_pu") if 0 < row.get(name, 0) < 2}
    return dict(zip(band, sorted(band.values()), strict=True))


def _unsupplied(network: PowerNetwork) -> list[str]:
    """A warning for each island that has load and nothing to serve it. pandapower drops those silently."""
    fed = set()
    for table in ("generators", "renewables", "batteries"):
        fed |= {row["bus"] for row in network.elements(table).values()}
    fed |= {row["to_bus"] for row in network.elements("links").values()}
    load: dict[Any, float] = {}
    for row in network.elements("loads").values():
        load[row["bus"]] = load.get(row["bus"], 0) + row["p_mw"]
    warnings = []
    for island in nx.connected_components(network):
        if not island & fed and (total := sum(load.get(bus, 0) for bus in island)):
            warnings.append(
                f"The island of bus {some(sorted(island, key=str))} has {total:g} MW of load and no supply. "
                "Add a generator there or remove the load, or no schedule exists."
            )
    return warnings
