"""What each branch of a pandapipes net is for, and which junctions are supply and which return."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import networkx as nx

from gridheat.converters.conversion import Conversion
from gridheat.converters.import_report import some
from gridheat.schema.rows import Row

PUMPS = ("circ_pump_pressure", "circ_pump_mass")
_BOOSTERS = ("pump", "press_control")
_OPENINGS = ("sink", "source", "mass_storage", "ext_grid")
CIRCUIT_TABLES = ("pipe", "valve", "flow_control", "heat_exchanger", "heat_consumer", *PUMPS, *_BOOSTERS, *_OPENINGS)
_ENDS = ("from_junction", "to_junction")
_OLD_PUMP_COLUMNS = {"t_k": "t_flow_k", "mdot_kg_per_s": "mdot_flow_kg_per_s", "p_bar": "p_flow_bar"}


@dataclass(eq=False)
class Part:
    """A branch. Water passes a pump, a consumer or a flow control from ``start`` to ``end``."""

    table: str
    name: str
    row: Row
    start: int
    end: int
    flow_kg_s: float | None = None


class Circuit:
    """Sorts the branches into ``conduits``, which only carry water, ``pumps`` and ``exchangers``.

    ``sides`` says of each junction that water can reach whether it is "supply" or "return".
    """

    def __init__(self, conversion: Conversion) -> None:
        self.conversion = conversion
        self.valve_losses: dict[str, list[Row]] = defaultdict(list)
        self.sides: dict[int, str] = {}
        self._refuse_other_nets()
        self.pumps = [part for table in PUMPS for part in self._pumps(table)]
        self.exchangers = self._parts("heat_consumer") + self._parts("heat_exchanger")
        controls = self._parts("flow_control")
        self.conduits = self._pipes_and_valves()
        self.conduits += [control for control in controls if not control.row.get("control_active", True)]
        for table in _BOOSTERS:
            for part in self._parts(table):
                self.conduits.append(part)
                if table == "press_control":
                    conversion.note("warnings", "The pressure that it holds is left out", part.name)
        self.pumps += self._open_ends()
        conversion.stop_at_faults()
        self._assign_controls([control for control in controls if control.row.get("control_active", True)])
        self._drop_shut_off()
        self._find_sides()

    def _parts(self, table: str, ends: tuple[str, str] = _ENDS) -> list[Part]:
        return [
            Part(table, name, row, row[ends[0]], row[ends[1]]) for name, row in self.conversion.in_service(table, *ends)
        ]

    def _openings(self, table: str) -> Iterator[Part]:
        """Places where water may enter or leave the net. Each starts and ends at its one junction."""
        for name, row in self.conversion.in_service(table, "junction"):
            flow = row.get("mdot_kg_per_s", 0) * row.get("scaling", 1)
            yield Part(table, name, row, row["junction"], row["junction"], flow)

    def _pumps(self, table: str) -> list[Part]:
        old = "from_junction" in self.conversion.source.tables.get(table, ())
        pumps = self._parts(table, _ENDS if old else ("return_junction", "flow_junction"))
        for pump in pumps:
            pump.row = {new: pump.row[key] for key, new in _OLD_PUMP_COLUMNS.items() if key in pump.row} | pump.row
            if pump.row.get("type") == "p":
                pump.row["t_flow_k"] = self.conversion.places[pump.end].get("tfluid_k", pump.row.get("t_flow_k"))
                what = 'Of the type "p", so as in pandapipes its supply is its junction\'s tfluid_k'
                self.conversion.note("warnings", what, pump.name)
            pump.flow_kg_s = pump.row.get("mdot_flow_kg_per_s") if table == "circ_pump_mass" else None
        return pumps

    def _refuse_other_nets(self) -> None:
        conversion = self.conversion
        fluid = conversion.source.values.get("fluid")
        if isinstance(fluid, dict) and (fluid.get("is_gas") or fluid.get("fluid_type") == "gas"):
            conversion.refuse("", f'its fluid is the gas "{fluid.get("name")}", so this is no heat network.')
            conversion.stop_at_faults()
        for name, _ in conversion.in_service("compressor"):
            conversion.refuse(name, "a compressor has no place in a water network.")

    def _open_ends(self) -> list[Part]:
        """Plants that are drawn as water that enters on the supply side, and leaves at one place on the return side."""
        conversion = self.conversion
        ends = [end for table in _OPENINGS for end in self._openings(table)]
        grids = [end for end in ends if end.table == "ext_grid"]
        flowing = [end for end in ends if end.flow_kg_s]
        hot = [end for end in grids if end.row.get("type") != "p"]
        used = flowing + grids if flowing or hot else []
        for end in ends:
            if end not in used:
                conversion.note("skipped", "No water passes", end.name)
        if not used:
            return []
        drains = [end for end in flowing if end.table == "sink"] or [end for end in grids if end not in hot]
        drains = drains or sorted(hot, key=lambda end: end.row.get("t_k", 0))[:1]
        feeds: dict[int, list[Part]] = {}
        for end in (*grids, *flowing):
            if end not in drains:
                feeds.setdefault(end.start, []).append(end)
        outlets = {end.start for end in drains}
        stored = any(end.table == "mass_storage" or end.row["mdot_kg_per_s"] < 0 for end in flowing)
        piece = self.pieces()
        if stored or len(outlets) != 1 or not feeds or piece[min(outlets)] in {piece[at] for at in feeds}:
            conversion.refuse(
                some(end.name for end in (*flowing, *grids)),
                "water or heat enters and leaves the net here, but a heat network is a closed circuit. "
                "Model plants as circulation pumps and demand as heat consumers, with return pipes.",
            )
            return []
        plants = []
        for at, inlets in feeds.items():
            flow_ends = inlets + drains if len(feeds) == 1 else inlets
            with_flow = [end for end in flow_ends if end.flow_kg_s]
            flow = sum(end.flow_kg_s or 0 for end in with_flow if end.table == with_flow[0].table)
            kelvin = next((end.row["t_k"] for end in inlets if end.row.get("type") != "p" and "t_k" in end.row), None)
            row = {"name": inlets[0].row.get("name"), "t_flow_k": kelvin or conversion.places[at]["tfluid_k"]}
            plants.append(Part("circ_pump_mass", inlets[0].name, row, min(outlets), at, flow or None))
            conversion.note("merged", "Ends that are one plant", " and ".join(end.name for end in (*inlets, *drains)))
        return plants

    def pieces(self) -> Any:
        """A union-find of the junctions: those that conduits join have the same representative."""
        joined = nx.utils.UnionFind()
        for part in self.conduits:
            joined.union(part.start, part.end)
        return joined

    def _drop_shut_off(self) -> None:
        """Consumers that are in no circuit with a plant get no water, as behind a closed valve."""
        piece = self.pieces()
        graph = nx.Graph()
        plants = {*self.pumps, *(part for part in self.exchangers if part.row.get("qext_w", 0) < 0)}
        for part in (*self.pumps, *self.exchangers):
            graph.add_edges_from([(part, piece[part.start]), (part, piece[part.end])])
        fed = plants.union(*(block for block in nx.biconnected_components(graph) if block & plants))
        shut = [part for part in self.exchangers if part not in fed and piece[part.start] != piece[part.end]]
        if not self.pumps or len(shut) == len(self.exchangers):
            return
        for part in shut:
            self.exchangers.remove(part)
            self.conversion.note("warnings", "Left out, being shut off from every plant", part.name)

    def _pipes_and_valves(self) -> list[Part]:
        conversion = self.conversion
        pipes = {part.name: part for part in self._parts("pipe")}
        valves = []
        modern = "element" in conversion.source.tables.get("valve", ())
        ends = ("junction",) if modern else _ENDS
        for name, row in conversion.in_service("valve", *ends):
            is_open = row.get("opened", True)
            if modern and row.get("et") == "pi":
                pipe = f"pipe_{int(row['element'])}"
                if is_open:
                    self.valve_losses[pipe].append(row)
                    conversion.note("merged", "Open valves that became part of their pipe", name)
                elif pipes.pop(pipe, None):
                    conversion.note("skipped", "Behind a closed valve", pipe)
            elif not is_open:
                conversion.note("skipped", "Closed", name)
            elif not modern:
                valves.append(Part("valve", name, row, row["from_junction"], row["to_junction"]))
            elif conversion.has_ends(name, row, "element") and row["element"] in conversion.live:
                valves.append(Part("valve", name, row, row["junction"], int(row["element"])))
        return [*pipes.values(), *valves]

    def _assign_controls(self, controls: list[Part]) -> None:
        """Give each flow control's flow to the exchanger or pump in series with it. Without either, it is a bypass."""
        meeting: dict[int, list[Part]] = defaultdict(list)
        for part in (*self.conduits, *self.pumps, *self.exchangers, *controls):
            meeting[part.start].append(part)
            meeting[part.end].append(part)
        passing = set(self.conduits)
        piece = self.pieces()
        for control in controls:
            control.flow_kg_s = control.row["controlled_mdot_kg_per_s"]
            served = []
            for end, downstream in ((control.end, True), (control.start, False)):
                neighbour, entered = _next_in_series(control, end, meeting, passing)
                if neighbour and neighbour.table in ("heat_exchanger", *PUMPS):
                    served.append((neighbour, entered, downstream))
            if not served and piece[control.start] != piece[control.end]:
                self.exchangers.append(control)
                continue
            self.conduits.append(control)
            if not served:
                what = "In a loop, whose flows follow the pressure drops here, so left open"
                self.conversion.note("warnings", what, control.name)
                continue
            part, entered, downstream = min(served, key=lambda entry: entry[0].table != "heat_exchanger")
            if part.table == "heat_exchanger" and (entered == part.start) != downstream:
                part.start, part.end = part.end, part.start
            part.flow_kg_s = control.flow_kg_s
            self.conversion.note("merged", "Flow controls with what they serve", f"{control.name} with {part.name}")

    def _find_sides(self) -> None:
        graph = nx.MultiGraph()
        graph.add_nodes_from(self.conversion.live)
        graph.add_edges_from((part.start, part.end, part.name) for part in self.conduits)
        for pump in self.pumps:
            self._spread(graph, pump, pump.end, pump.start)
        for part in self.exchangers:
            backwards = self.sides.get(part.start) == "return" or self.sides.get(part.end) == "supply"
            if part.table == "heat_exchanger" and part.flow_kg_s is None:
                if backwards != (part.row.get("qext_w", 0) < 0):
                    part.start, part.end = part.end, part.start
                    backwards = not backwards
            elif not self.pumps:
                backwards = part.row.get("qext_w", 0) < 0
            supply, return_ = (part.end, part.start) if backwards else (part.start, part.end)
            self._spread(graph, part, supply, return_)
        if not self.sides:
            self.conversion.refuse("", "has no circulation pump and no consumer, so it is no heat network.")

    def _spread(self, graph: nx.MultiGraph, part: Part, supply: int, return_: int) -> None:
        """Mark all junctions that conduits join to each end of ``part`` with that end's side. Refuse a conflict."""
        for junction, side in ((supply, "supply"), (return_, "return")):
            if junction not in self.sides:
                self.sides |= dict.fromkeys(nx.node_connected_component(graph, junction), side)
            elif self.sides[junction] != side:
                cause = "both its ends are on the same side, or it is in series with another exchanger or pump."
                if nx.has_path(graph, supply, return_):
                    path = nx.shortest_path(graph, supply, return_)
                    names = [next(iter(graph[u][v])) for u, v in nx.utils.pairwise(path)]
                    names.sort(key=lambda name: name.startswith("pipe"))
                    cause = f"its two ends are joined through {some(names)}, with nothing to set that flow."
                self.conversion.refuse(part.name, f"{cause} Consumers and plants must stand between supply and return.")
                self.conversion.stop_at_faults()


def _next_in_series(
    part: Part, junction: int, meeting: dict[int, list[Part]], passing: set[Part]
) -> tuple[Part | None, int]:
    """The first part beyond ``junction`` that is no conduit, unless a fork comes first, and its near end."""
    while len(meeting[junction]) == 2:
        part = next((other for other in meeting[junction] if other is not part), part)
        if part not in passing:
            return part, junction
        junction = part.end if junction == part.start else part.start
    return None, junction


def diameter_m(row: Row) -> float | None:
    """The inner diameter. A net that pandapipes has upgraded keeps its old diameter_m, which pandapipes ignores."""
    return row["inner_diameter_mm"] / 1000 if "inner_diameter_mm" in row else row.get("diameter_m")
