"""The two networks, as networkx graphs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from copy import deepcopy
from numbers import Real
from typing import Any, ClassVar, Self

import networkx as nx

from gridheat.components.battery import Battery
from gridheat.components.boiler import Boiler
from gridheat.components.cooler import Cooler
from gridheat.components.generator import Generator
from gridheat.components.link import Link
from gridheat.components.load import Load
from gridheat.components.market import Market
from gridheat.components.meter import Meter
from gridheat.components.registry import SECTIONS
from gridheat.components.renewable import Renewable
from gridheat.components.reserve_product import ReserveProduct
from gridheat.components.tank import Tank
from gridheat.components.waste_heat import WasteHeat
from gridheat.graphs.garbage import collection_paused
from gridheat.graphs.renaming import RenamingGraph
from gridheat.graphs.tables import Tables, adder, renamed
from gridheat.schema.boosters import Booster
from gridheat.schema.fields import Element, Record
from gridheat.schema.heat import Consumer, HeatSettings, Pipe, Station
from gridheat.schema.power import Bus, Coupler, Line, PowerSettings
from gridheat.schema.rows import Row, fields_of
from gridheat.schema.transfers import Exchanger, Shunt


class Network(Tables, RenamingGraph):
    """A multigraph whose nodes and edges carry their fields as attributes.

    Settings and units live in ``graph``. Edges that were added with networkx's own methods count
    too, and attributes that are no field of the schema are left to the user. Edges and units follow a node
    that networkx renames.
    """

    _settings: ClassVar[type[Record]]
    _edge_kinds: ClassVar[tuple[type[Element], ...]]
    _ends: ClassVar[tuple[str, str]]

    def copy(self, as_view: bool = False) -> Self:
        """A copy that can be changed without changing this network."""
        self._follow_renaming()
        twin = super().copy(as_view)
        twin._renamed = self._renamed
        if not as_view:
            twin.graph = deepcopy(self.graph)
        return twin

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._counts() or 'empty'}>"

    __str__ = __repr__

    @property
    def _store(self) -> dict[str, Any]:
        self._follow_renaming()
        return self.graph

    def _rename(self, new: Mapping[str, Hashable]) -> None:
        """Copies of a graph may share its lists, so they are replaced, and not changed."""
        for *_, data in self.edges(data=True):
            data.update({end: new.get(str(data[end]), data[end]) for end in self._ends if end in data})
        for kind in self._kinds:
            if kind.table not in self.graph:
                continue
            rows = [renamed(kind, row, self._kinds[0].noun, new) for row in self.graph[kind.table].values()]
            self.graph[kind.table] = {str(row[kind.key]): row for row in rows}
        if order := self.graph.get("edge_order"):
            self.graph["edge_order"] = {
                name: (position, new.get(str(u), u), new.get(str(v), v)) for name, (position, u, v) in order.items()
            }

    def _former_names(self) -> dict[str, Hashable]:
        """The nodes that were renamed, by the names that no node has now."""
        self._follow_renaming()
        former = self._renamed
        return {old: node for old, node in former.items() if old not in self and as_number(old) not in self}

    def _place(self, value: object) -> Hashable:
        """The node that ``value`` names. 17, 17.0 and "17" name the same one."""
        if value.__class__ not in (str, int):
            if value is None or isinstance(value, bool) or not isinstance(value, Hashable) or value != value:
                raise ValueError(f"{value} cannot name a {self._kinds[0].noun}. Give a text or a whole number.")
            if isinstance(value, Real) and float(value).is_integer():
                value = int(float(value))
        if value in self._node:
            return value
        other_spelling = str(value) if isinstance(value, int) else as_number(value)
        return other_spelling if other_spelling in self._node else value

    @collection_paused()
    def _rows(self, kind: type[Element]) -> list[tuple[str, Row]]:
        self._follow_renaming()
        known = fields_of(kind)
        if kind is self._kinds[0]:
            return [
                (str(node), {"name": node} | {key: data[key] for key in data if key in known and key != "name"})
                for node, data in self._node.items()
            ]
        if kind not in self._edge_kinds:
            return super()._rows(kind)
        start, end = self._ends
        rows = []
        for u, v, key, data in self.edges(keys=True, data=True):
            if data.get("table", self._edge_kinds[0].table) == kind.table:
                if data.get(start) == v:
                    u, v = v, u
                name = _edge_name(u, v, key, data)
                row = {field: value for field, value in data.items() if field in known}
                row["name"], row[start], row[end] = name, u, v
                rows.append((name, row))
        order = self.graph.get("edge_order", {})
        return sorted(rows, key=lambda item: order[item[0]][0] if item[0] in order else len(order))

    def _has(self, kind: type[Element], name: str) -> bool:
        self._follow_renaming()
        if kind in self._edge_kinds:
            _, u, v = self.graph.get("edge_order", {}).get(name, (0, None, None))
            return bool(self.has_edge(u, v, name))
        return kind is not self._kinds[0] and super()._has(kind, name)

    def _insert(self, kind: type[Element], name: str, row: Row) -> None:
        if kind is self._kinds[0]:
            attributes = {key: value for key, value in row.items() if key != "name"}
            self.add_nodes_from([(self._place(row["name"]), attributes)])
        elif kind in self._edge_kinds:
            for end in self._ends:
                if end not in row:
                    raise ValueError(f"{end} is missing.")
            u, v = (self._place(row[end]) for end in self._ends)
            nx.MultiGraph.add_edge(self, u, v, name)
            data = self._adj[u][v][name]
            data.update(row, name=name, **{self._ends[0]: u, self._ends[1]: v})
            if kind is not self._edge_kinds[0]:
                data["table"] = kind.table
            order = self.graph.setdefault("edge_order", {})
            position = order[name][0] if name in order else len(order)
            order[name] = (position, u, v)
        else:
            super()._insert(kind, name, row)

    def _replace(self, kind: type[Element], name: str, old: Row, new: Row) -> None:
        if kind is self._kinds[0]:
            for key in old.keys() - new.keys():
                del self._node[old["name"]][key]
        elif kind in self._edge_kinds:
            new = {key: value for key, value in self._pop_edge(name, old).items() if key not in old} | new
        self._insert(kind, name, new)

    def _drop(self, kind: type[Element], name: str, row: Row) -> None:
        if kind is self._kinds[0]:
            self.remove_node(row["name"])
        elif kind in self._edge_kinds:
            self._pop_edge(name, row)
        else:
            super()._drop(kind, name, row)

    def _pop_edge(self, name: str, row: Row) -> Row:
        u, v = (row[end] for end in self._ends)
        key, data = next((key, data) for key, data in self._adj[u][v].items() if _edge_name(u, v, key, data) == name)
        self.remove_edge(u, v, key)
        return data


class PowerNetwork(Network):
    """A power grid: buses are nodes, lines and couplers are edges.

    Keyword arguments are the settings of ``[power]`` in a study file, and live in ``graph``.

    >>> power = PowerNetwork(base_mva=100)
    >>> power.add_line("l12", "b1", "b2", x_pu=0.17, limit_mw=120)
    >>> power.add_load("town", "b2", p_mw=50)
    >>> power
    <PowerNetwork: 2 buses, 1 line, 1 load>
    """

    _kinds = SECTIONS["power"]
    _settings = PowerSettings
    _edge_kinds = (Line, Coupler)
    _ends = ("from_bus", "to_bus")

    def add_edge(self, u_for_edge: Any, v_for_edge: Any, key: Any = None, **attr: Any) -> Any:
        return super().add_edge(u_for_edge, v_for_edge, key, **_directed(u_for_edge, v_for_edge, attr))

    def add_edges_from(self, ebunch_to_add: Any, **attr: Any) -> Any:
        edges = []
        for edge in map(tuple, ebunch_to_add):
            if isinstance(edge[-1], dict):
                edge = (*edge[:-1], _directed(edge[0], edge[1], edge[-1]))
            edges.append(edge)
        return super().add_edges_from(edges, **attr)

    add_bus = adder(Bus)
    add_line = adder(Line)
    add_coupler = adder(Coupler)
    add_link = adder(Link)
    add_generator = adder(Generator)
    add_renewable = adder(Renewable)
    add_load = adder(Load)
    add_market = adder(Market)
    add_battery = adder(Battery)
    add_meter = adder(Meter)
    add_reserve_product = adder(ReserveProduct)


class HeatNetwork(Network):
    """One or more district-heating networks: junctions are nodes, pipes are edges.

    Keyword arguments are the settings of ``[heat]`` in a study file, and live in ``graph``.
    Give a node its fields with networkx's own ``add_node("n1", x=..., y=..., height_m=...)``.

    >>> heat = HeatNetwork(min_supply_c=80, max_supply_c=110)
    >>> heat.add_pipe("main", "plant", "school", length_m=900, diameter_m=0.15, loss_w_per_m_k=0.3)
    >>> heat.add_consumer("school", "school", heat_mw=1.2, flow_kg_s=8)
    >>> heat
    <HeatNetwork: 2 nodes, 1 pipe, 1 consumer>
    """

    _kinds = SECTIONS["heat"]
    _settings = HeatSettings
    _edge_kinds = (Pipe,)
    _ends = ("from_node", "to_node")

    add_pipe = adder(Pipe)
    add_consumer = adder(Consumer)
    add_station = adder(Station)
    add_exchanger = adder(Exchanger)
    add_shunt = adder(Shunt)
    add_booster = adder(Booster)
    add_boiler = adder(Boiler)
    add_waste_heat = adder(WasteHeat)
    add_tank = adder(Tank)
    add_cooler = adder(Cooler)


def as_number(name: Any) -> Any:
    """The whole number that a text spells, exactly; anything else as it is."""
    is_digits = isinstance(name, str) and name.isascii() and name.isdigit() and len(name) < 19
    return int(name) if is_digits and str(int(name)) == name else name


def _edge_name(u: Hashable, v: Hashable, key: Hashable, data: Row) -> str:
    if isinstance(key, str):
        return key
    if "name" in data:
        return str(data["name"])
    return f"{u}-{v}-{key}" if key else f"{u}-{v}"


def _directed(u: Hashable, v: Hashable, data: Row) -> Row:
    """A phase shift has a direction, which an undirected graph would forget."""
    return {"from_bus": u, "to_bus": v} | data if data.get("shift_degree") and "from_bus" not in data else data
