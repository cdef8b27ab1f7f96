"""A pandapipes net as a :class:`HeatNetwork`."""

from __future__ import annotations

from collections import Counter
from math import pi
from typing import Any

from gridheat.converters.conversion import Conversion
from gridheat.converters.heat.circuit import CIRCUIT_TABLES, Circuit, Part, diameter_m
from gridheat.converters.heat.set_points import add_set_points
from gridheat.converters.heat.water import KELVIN
from gridheat.converters.panda_tables import Source, damage_refused, load_source, points_of, position_of
from gridheat.converters.plausibility import heat_warnings
from gridheat.graphs.networks import HeatNetwork
from gridheat.schema.heat import HeatSettings, Node, Pipe
from gridheat.schema.rows import Row

AMBIENT_K = 293.15  # pandapipes' default
COLDEST_GROUND_K = KELVIN - 60
FITTING_DIAMETER_M = 0.1
_BRANCH = r"\w*junction|(?:inner_)?diameter_mm?|loss_coefficient"
# By table: a regular expression for the columns that are read. The import report names the others.
_READ = {
    "junction": "height_m",
    "pipe": rf"{_BRANCH}|length_km|outer_diameter_mm|k_mm|\w+_w_per_m2k|text_k|sections|qext_w",
    "valve": f"{_BRANCH}|element|et|opened",
    "flow_control": f"{_BRANCH}|controlled_mdot_kg_per_s|control_active",
    "heat_exchanger": f"{_BRANCH}|qext_w",
    "heat_consumer": f"{_BRANCH}|qext_w|controlled_mdot_kg_per_s|deltat_k|treturn_k",
    "circ_pump_pressure": r"\w*junction|t_(?:flow_)?k|p_(?:flow_)?bar|plift_bar",
    "circ_pump_mass": r"\w*junction|t_(?:flow_)?k|mdot_\w+",
    "pump": _BRANCH,
    "press_control": _BRANCH,
    "ext_grid": "junction|t_k",
    **dict.fromkeys(("sink", "source"), "junction|mdot_kg_per_s|scaling"),
}


def from_pandapipes(net_or_path: Any) -> HeatNetwork:
    """Convert a pandapipes net, or its JSON file (0.8 to 0.16). pandapipes need not be installed.

    Junctions are named by their index, and other elements by table and index, such as ``pipe_3``. The
    net's own names become labels. Each circulation pump becomes a station, named by its flow junction.
    ``graph["import_report"]`` says what was merged, assumed and skipped.

    Raises:
        InputError: naming each element that cannot be converted.
    """
    return convert_heat(load_source(net_or_path, "pandapipes"))


def convert_heat(source: Source) -> HeatNetwork:
    with damage_refused(source):
        network = HeatNetwork()
        conversion = Conversion(source, network, "junction")
        circuit = Circuit(conversion)
        conversion.stop_at_faults()
        _add_nodes(conversion, circuit)
        _add_pipes(conversion, circuit)
        add_set_points(conversion, circuit)
        conversion.finish({"junction", "junction_geodata", "pipe_geodata", *CIRCUIT_TABLES}, _READ)
        conversion.report.warnings += heat_warnings(network)
    return network


def _add_nodes(conversion: Conversion, circuit: Circuit) -> None:
    drawn = conversion.source.rows("junction_geodata")
    for index, row in conversion.places.items():
        if index in circuit.sides:
            at = drawn.get(index, {})
            position = position_of([at.get("x"), at.get("y")])
            conversion.put(Node, row, name=index, height_m=row.get("height_m", 0.0), **position)
        elif index in conversion.live:
            conversion.note("skipped", "Connected to no pump and no consumer", f"junction {index}")


def _add_pipes(conversion: Conversion, circuit: Circuit) -> None:
    routes = conversion.source.rows("pipe_geodata")
    parts = [part for part in circuit.conduits if part.start in circuit.sides]
    grounds = {part.name: _ground_c(conversion, part) for part in parts if part.table == "pipe"}
    usual = Counter(grounds.values()).most_common(1)
    if usual:
        conversion.network.graph["ground_c"] = usual[0][0]
    widest: dict[int, float] = {}
    for part in parts:
        for end in (part.start, part.end):
            widest[end] = max(widest.get(end, 0), diameter_m(part.row) or 0)
    for part in circuit.conduits:
        if part.start not in circuit.sides or part.start == part.end:
            conversion.note("skipped", "Connected to no pump and no consumer", part.name)
            continue
        if part.table == "pipe":
            fields = _pipe_fields(conversion, part, circuit.valve_losses.get(part.name, []))
            fields["route"] = points_of(routes.get(part.row["index"], {}).get("coords"))
            if grounds[part.name] != usual[0][0]:
                fields["ground_c"] = grounds[part.name]
                conversion.note(
                    "read", "With a ground temperature of their own, which ground_c does not change", part.name
                )
        else:
            stated = diameter_m(part.row) if part.table == "valve" else None
            diameter = stated or max(widest[part.start], widest[part.end]) or FITTING_DIAMETER_M
            fields = {"length_m": 0.0, "diameter_m": diameter, "minor_loss": part.row.get("loss_coefficient", 0)}
            conversion.note("assumed", "Taken as pipes of no length", part.name)
        ends = {"from_node": part.start, "to_node": part.end, "side": circuit.sides[part.start]}
        conversion.put(Pipe, part.row, name=part.name, **ends, **fields)


def _pipe_fields(conversion: Conversion, part: Part, valves: list[Row]) -> Row:
    row = part.row
    inner = diameter_m(row)
    if not inner or "length_km" not in row:
        conversion.refuse(part.name, f"its {'length' if inner else 'diameter'} is missing.")
        return {"length_m": 0.0, "diameter_m": FITTING_DIAMETER_M}
    outer = row["outer_diameter_mm"] / 1000 if "outer_diameter_mm" in row else inner
    u = row.get("u_w_per_m2k", row.get("alpha_w_per_m2k"))
    if u is None:
        conversion.note("warnings", "No heat is lost, as u_w_per_m2k is empty in", part.name)
    if row.get("qext_w"):
        conversion.note("warnings", "A pipe's qext_w is left out, as in pandapipes since 0.13", part.name)
    minor_loss = row.get("loss_coefficient", 0) * row.get("sections", 1)  # pandapipes counts it per section
    minor_loss += sum(
        valve.get("loss_coefficient", 0) * (inner / (diameter_m(valve) or inner)) ** 4 for valve in valves
    )
    return {
        "length_m": row["length_km"] * 1000,
        "diameter_m": inner,
        "loss_w_per_m_k": (u or 0) * pi * outer,
        "roughness_mm": row.get("k_mm", 0.1),
        "minor_loss": minor_loss,
    }


def _ground_c(conversion: Conversion, part: Part) -> float:
    options = conversion.source.values.get("user_pf_options") or {}
    kelvin = part.row.get("text_k")
    if kelvin is None:
        kelvin = options.get("ambient_temperature", AMBIENT_K)
        conversion.note("assumed", f"The ambient temperature, {kelvin:g} K, where text_k is empty", part.name)
    if kelvin < COLDEST_GROUND_K:
        what = f"The ground is at {kelvin:g} K, which cannot be meant. {HeatSettings.ground_c:g} °C is taken for"
        conversion.note("warnings", what, part.name)
        return HeatSettings.ground_c  # type: ignore[return-value]
    return round(kelvin - KELVIN, 10)
