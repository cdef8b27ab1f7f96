"""The consumers and stations of a pandapipes net, at the net's own set points."""

from __future__ import annotations

from math import pi
from statistics import fmean

from gridheat.converters.conversion import Conversion
from gridheat.converters.heat.boosters import add_boosters
from gridheat.converters.heat.circuit import Circuit, Part, diameter_m
from gridheat.converters.heat.return_control import settle
from gridheat.converters.heat.water import KELVIN, PROPERTIES, fluid_settings
from gridheat.schema.heat import Consumer, HeatSettings, Station

USUAL_SUPPLY_C = 80.0
USUAL_SPREAD_K = 30.0
_MODE_KEYS = ("qext_w", "controlled_mdot_kg_per_s", "deltat_k", "treturn_k")


def add_set_points(conversion: Conversion, circuit: Circuit) -> None:
    takers = [part for part in circuit.exchangers if circuit.sides[part.start] == "supply"]
    feeders = [part for part in circuit.exchangers if circuit.sides[part.start] == "return"]
    for part in circuit.exchangers:
        _check(conversion, part, feeds=circuit.sides[part.start] == "return")
    conversion.stop_at_faults()
    hot = [pump.row["t_flow_k"] - KELVIN for pump in circuit.pumps if "t_flow_k" in pump.row]
    supply_c = max(hot, default=USUAL_SUPPLY_C)
    capacity = _set_fluid(conversion, takers, supply_c)
    add_boosters(conversion, circuit)
    loads = {part: _heat_and_flow(part, supply_c, capacity) for part in takers}
    _assign_remaining_flow(conversion, circuit, loads)
    for part, (heat_w, flow) in loads.items():
        if flow is not None and (flow < 0 or heat_w < 0):
            conversion.refuse(part.name, f"its set points give a negative flow or heat at a supply of {supply_c:g} °C.")
        ends = {"node": part.start, "return_node": part.end}
        needed = {"min_differential_bar": _drop_bar(conversion, part, flow or 0.0)}
        if "treturn_k" in part.row:
            needed["return_c"] = round(part.row["treturn_k"] - KELVIN, 10)
        conversion.put(Consumer, part.row, name=part.name, **ends, heat_mw=heat_w / 1e6, flow_kg_s=flow, **needed)
    _add_stations(conversion, circuit, feeders, capacity)
    conversion.stop_at_faults()
    held = {part.name: part.row for part in takers if "treturn_k" in part.row}
    if held:
        settle(conversion, held, supply_c)


def _drop_bar(conversion: Conversion, part: Part, flow_kg_s: float) -> float | None:
    """What an exchanger's ``loss_coefficient`` takes at its flow."""
    if not (zeta := part.row.get("loss_coefficient")) or not (diameter := diameter_m(part.row)):
        return None
    density = conversion.network.graph.get("density_kg_m3", HeatSettings.density_kg_m3)
    conversion.note("assumed", "min_differential_bar is the drop by loss_coefficient at the flow of", part.name)
    return float(zeta * (flow_kg_s / (pi / 4 * diameter**2)) ** 2 / (2 * density) / 1e5)


def _check(conversion: Conversion, part: Part, feeds: bool) -> None:
    row = part.row
    heat_w = row.get("qext_w", 0)
    modes = [key for key in _MODE_KEYS if key in row]
    if part.table == "heat_consumer" and (len(modes) != 2 or modes == ["deltat_k", "treturn_k"]):
        cause = f"it needs two of {', '.join(_MODE_KEYS)}, and not the last two"
        conversion.refuse(part.name, f"{cause}, but has {', '.join(modes) or 'none'}.")
    elif feeds and not (heat_w < 0 and "treturn_k" not in row):
        conversion.refuse(part.name, "it leads from the return side to the supply side, but feeds in no fixed heat.")
    elif not feeds and heat_w < 0:
        cause = "its qext_w is negative, so it heats the return side, and cooling networks are not supported."
        conversion.refuse(part.name, cause)
    elif row.get("deltat_k") == 0 and heat_w:
        conversion.refuse(part.name, "deltat_k is 0, so no flow can carry its heat.")


def _heat_and_flow(part: Part, supply_c: float, capacity: float) -> tuple[float, float | None]:
    """Heat in W and flow in kg/s, if the water arrives at ``supply_c``."""
    row = part.row
    heat_w = row.get("qext_w")
    flow = row.get("controlled_mdot_kg_per_s", part.flow_kg_s)
    spread = supply_c + KELVIN - row["treturn_k"] if "treturn_k" in row else row.get("deltat_k")
    if spread is None:
        return heat_w or 0.0, flow
    if heat_w is None:
        return row["controlled_mdot_kg_per_s"] * capacity * spread, flow
    if not heat_w:
        return heat_w, 0.0
    return heat_w, heat_w / (capacity * (spread or -1))  # no spread gives a negative flow, which is refused


def _set_fluid(conversion: Conversion, takers: list[Part], supply_c: float) -> float:
    """Take the fluid's properties midway between supply and return, and give its heat capacity."""
    loads = [_heat_and_flow(part, supply_c, HeatSettings.heat_capacity_j_kg_k) for part in takers]
    known = [(heat_w, flow) for heat_w, flow in loads if flow and flow > 0]
    spreads = [heat_w / flow / HeatSettings.heat_capacity_j_kg_k for heat_w, flow in known]
    mean_spread = fmean(spreads, [flow for _, flow in known]) if known else USUAL_SPREAD_K
    mean_c = supply_c - mean_spread / 2
    settings = fluid_settings(conversion.source.values.get("fluid"), mean_c)
    conversion.network.graph |= settings
    if settings:
        values = ", ".join(f"{name} = {value:g}" for name, value in settings.items())
        conversion.report.assumed.append(f"The fluid is everywhere as at {mean_c:.1f} °C: {values}.")
    for name in PROPERTIES:
        if name not in settings:
            conversion.note("assumed", "The net's fluid gives no value, so that of water is taken for", name)
    return settings.get("heat_capacity_j_kg_k", HeatSettings.heat_capacity_j_kg_k)


def _assign_remaining_flow(
    conversion: Conversion, circuit: Circuit, loads: dict[Part, tuple[float, float | None]]
) -> None:
    """One exchanger without a flow control takes what the pumps deliver and the others leave."""
    free = [part for part, (_, flow) in loads.items() if flow is None]
    flows = [pump.flow_kg_s for pump in circuit.pumps]
    if len(free) == 1 and flows and None not in flows:
        rest = sum(flow or 0 for flow in flows) - sum(flow or 0 for _, flow in loads.values())
        loads[free[0]] = loads[free[0]][0], rest
        conversion.note("assumed", "Takes the flow that the pumps deliver and other consumers leave", free[0].name)
        return
    for part in free:
        conversion.refuse(part.name, "nothing sets its flow. Put a flow_control in series, or make it a heat_consumer.")


def _add_stations(conversion: Conversion, circuit: Circuit, feeders: list[Part], capacity: float) -> None:
    leaders = _leading_pumps(circuit)
    taken: dict[int, str] = {}
    for part in (*circuit.pumps, *feeders):
        if taken.setdefault(part.end, part.name) != part.name:
            conversion.refuse(
                part.name, f"it feeds junction {part.end}, as {taken[part.end]} does. Put a pipe between them."
            )
            continue
        fields: dict[str, float | None] = {}
        if part in feeders:
            heat_w, flow = _heat_and_flow(part, 0, capacity)
            fields = {"heat_mw": -heat_w / 1e6, "flow_kg_s": flow and abs(flow)}
        else:
            if "t_flow_k" in part.row:
                fields["supply_c"] = round(part.row["t_flow_k"] - KELVIN, 10)
            if part.row.get("plift_bar", 0) > 0:
                fields["rated_head_bar"] = part.row["plift_bar"]
            if "plift_bar" in part.row and "p_flow_bar" in part.row:
                fields["return_pressure_bar"] = max(part.row["p_flow_bar"] - part.row["plift_bar"], 0.0)
                what = "It holds p_flow_bar less plift_bar at its return, but lifts only what the consumers need"
                conversion.note("assumed", what, part.name)
            if part not in leaders:
                fields["flow_kg_s"] = part.flow_kg_s
            elif part.flow_kg_s is not None:
                conversion.note("assumed", "Delivers what the consumers draw, whatever its own set flow", part.name)
        conversion.put(Station, {"name": part.name} | part.row, node=part.end, return_node=part.start, **fields)
        conversion.note("read", "Stations, named by the junction that they feed", f"{part.end} ({part.name})")
    if not taken:
        conversion.report.warnings.append("There is no circulation pump. Add a station, with its return_node.")


def _leading_pumps(circuit: Circuit) -> list[Part]:
    """In each network, the pumps whose flow is free, or else the largest: it takes up the balance."""
    networks: dict[int, list[Part]] = {}
    piece = circuit.pieces()
    for pump in circuit.pumps:
        networks.setdefault(piece[pump.end], []).append(pump)
    leaders = []
    for pumps in networks.values():
        free = [pump for pump in pumps if pump.flow_kg_s is None]
        leaders += free or [max(pumps, key=lambda pump: pump.flow_kg_s or 0)]
        if len(free) > 1:
            what = "Pressures do not share the flow here. Give a flow_share or flow_kg_s to the stations of"
            for pump in free:
                circuit.conversion.note("warnings", what, pump.name)
    return leaders
