"""What the map draws: the shape of each network, and which table says what about each of its parts."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.components.base import HEAT, POWER, SHED, Quantity
from gridheat.components.link import Link
from gridheat.components.registry import feeds
from gridheat.report.layout import positions
from gridheat.report.subject import Subject, key_of, shown
from gridheat.report.wording import capitalised, per_mwh
from gridheat.schema.boosters import Booster
from gridheat.schema.case import Case
from gridheat.schema.fields import Element
from gridheat.schema.heat import WIDEST_PIPE_M, Consumer, Node, Pipe, Station
from gridheat.schema.power import Bus, Coupler, Line
from gridheat.schema.transfers import Exchanger, Shunt, Transfer


@dataclass
class Field:
    """Columns of a table, one for each member of a group. With ``factors``, their absolute values times those."""

    label: str
    unit: str
    table: str
    columns: Sequence[str | None]
    factors: Floats | None = field(default=None, compare=False)

    def read(self, subject: Subject, steps: Any = slice(None)) -> Floats:
        """A row a step. NaN where the result has no value."""
        place = {name: i for i, name in enumerate(subject.tables.get(self.table, ()))}
        values = subject.values(self.table)[steps]
        padded = np.column_stack([values, np.full(len(values), np.nan)])
        chosen = padded[:, [place.get(name, -1) for name in self.columns]]
        return chosen if self.factors is None else np.abs(chosen) * self.factors


class Units(NamedTuple):
    """Units of one kind. The first field sets the size of their ``marker``."""

    noun: str
    names: list[str]
    at: list[int]
    fields: list[Field]
    marker: str
    colour: str


@dataclass(eq=False)
class Scene:
    """A network. ``routes`` holds the corners of those edges that are not straight, from their first end."""

    noun: str
    keys: list[str]
    nodes: list[str]  # the keys with their labels
    points: Floats
    real: bool
    edges: list[str]
    ends: Ints
    routes: dict[int, Floats]
    widths: Floats  # from 0 to 1
    node_fields: list[Field]
    edge_fields: list[Field]  # the first is the flow
    units: list[Units] = field(default_factory=list)
    metres: float | None = None  # in one unit of the points


class _Kind(NamedTuple):
    """A kind of element on the map. ``quantities`` are those that its tooltip shows, by table."""

    kind: type[Element]
    quantities: dict[str, Quantity]
    marker: str = ""
    colour: str = ""


_FLOW = Quantity("flow_kg_s", "kg/s", "flow")
_STATION = HEAT, _FLOW, Quantity("supply_c", "°C", "supply"), Quantity("return_c", "°C", "return")
_SUBSTATIONS = [
    _Kind(Station, {f"station_{q.name}": q for q in _STATION}, "station", "#ffffff"),
    _Kind(Consumer, {f"consumer_{q.name}": q for q in (HEAT, _FLOW, SHED)}, "consumer", "#c9d1dc"),
    _Kind(Exchanger, {f"exchanger_{q.name}": q for q in _STATION}, "diamond", "#7fd1f0"),
    _Kind(Shunt, {f"shunt_{q.name}": q for q in _STATION}, "pentagon", "#7fd1f0"),
    _Kind(Booster, {"booster_head_bar": Quantity("head_bar", "bar", "head")}, "triangle-up", "#9be08a"),
]
_OF_PIPES = [
    ("velocity", "m/s", "pipe_velocity_m_s"),
    ("gradient", "Pa/m", "pipe_gradient_pa_m"),
    ("loading", "%", "pipe_loading_percent"),
    ("loss", "kW", "pipe_loss_kw"),
]


def _kinds(place: str) -> Iterator[_Kind]:
    """On the map of the pipes, a station's marker stands for its units."""
    for kind, *_ in sorted(feeds(place), key=lambda feed: feed.kind.look.rank):
        quantities = {
            kind.table_of(quantity.name): quantity
            for quantity in kind.quantities
            if quantity.label and (place == "bus" or quantity != POWER)
        }
        if place == "bus":
            yield _Kind(kind, quantities, kind.look.marker, kind.look.on_map or kind.look.colour)
        else:
            yield _Kind(kind, quantities)


def heat_scene(subject: Subject, side: str) -> Scene | None:
    """The ``"supply"`` or the ``"return"`` pipes of all heat networks."""
    flows = "pipe_flow_kg_s" if side == "supply" else "pipe_return_flow_kg_s"
    temperatures = f"node_{side}_c"
    if temperatures not in subject.tables:
        return None
    keys = list(subject.tables[temperatures])
    scene = pipe_scene(subject.case, side, keys)
    pipes: list[str | None] = [pipe.name for pipe in pipes_between(subject.case, side, keys)]
    pipes += [None] * (len(scene.edges) - len(pipes))
    scene.node_fields.append(Field(side, "°C", temperatures, keys))
    scene.edge_fields.append(Field("flow", "kg/s", flows, pipes))
    if side == "supply":
        if subject.has("node_supply_bar"):
            scene.node_fields.append(Field("pressure", "bar", "node_supply_bar", keys))
        scene.edge_fields += [
            Field(label, unit, table, pipes) for label, unit, table in _OF_PIPES if subject.has(table)
        ]
    scene.units = _with_values(subject, heat_units(subject.case, keys, side))
    return scene


def heat_units(case: Case, keys: list[str], side: str) -> list[Units]:
    """A booster stands at the start of its pipe."""
    index = {key: i for i, key in enumerate(keys)}
    place = "node" if side == "supply" else "return_node"
    starts = {pipe.name: pipe.from_node for pipe in case[Pipe]} if case[Booster] else {}

    def node_of(unit: Element) -> object:
        if isinstance(unit, Booster):
            return starts[unit.pipe] if unit.side == side else None
        return getattr(unit, place, None)

    return _units(case, [*_SUBSTATIONS, *_kinds("node")], index, node_of)


def pipes_between(case: Case, side: str, keys: Sequence[str]) -> list[Pipe]:
    nodes = set(keys)
    return [
        pipe for pipe in case[Pipe] if pipe.side in ("both", side) and {str(pipe.from_node), str(pipe.to_node)} <= nodes
    ]


def pipe_scene(case: Case, side: str, keys: list[str]) -> Scene:
    """The pipes between the nodes ``keys``, and after them the transfers, as yet without values and units."""
    index = {key: i for i, key in enumerate(keys)}
    places = {key_of(node): node for node in case[Node]}
    pipes = pipes_between(case, side, keys)
    place = "node" if side == "supply" else "return_node"
    fed = {station.node: str(getattr(station, place)) for station in case[Station]}
    transfers = {}  # the two nodes of each that lies within the scene
    for transfer in case.every(Transfer):
        nodes = str(getattr(transfer, place)), fed[transfer.to_node]
        if index.keys() >= set(nodes):
            transfers[transfer] = nodes
    between = [*((str(pipe.from_node), str(pipe.to_node)) for pipe in pipes), *transfers.values()]
    ends = np.array([(index[start], index[end]) for start, end in between], int).reshape(-1, 2)
    fed_by_transfers = {end for _, end in transfers.values()}
    roots = [index[node] for node in fed.values() if node in index and node not in fed_by_transfers]
    lengths = np.array([pipe.length_m for pipe in pipes] + [0] * len(transfers))
    points, real, routes = _shape([places.get(key) for key in keys], pipes, ends, roots, case.heat.crs, lengths)
    bores = [pipe.diameter_m if pipe.diameter_m < WIDEST_PIPE_M else 0.0 for pipe in pipes]
    diameters = np.array(bores + [0] * len(transfers))
    names = [
        f"Pipe {shown(pipe.name, pipe.label)}: {pipe.length_m:,.0f} m, ⌀ {1000 * pipe.diameter_m:.0f} mm"
        for pipe in pipes
    ]
    names += [f"{capitalised(transfer.noun)} {shown(transfer.name, transfer.label)}" for transfer in transfers]
    return Scene(
        noun="Node",
        keys=keys,
        nodes=[shown(key, places[key].label if key in places else None) for key in keys],
        points=points,
        real=real,
        edges=names,
        ends=ends,
        routes=routes,
        widths=diameters / diameters.max(initial=1e-9),
        node_fields=[],
        edge_fields=[],
        metres=_metres(points, ends, routes, lengths) if real else None,
    )


def power_scene(subject: Subject) -> Scene | None:
    if "bus_injection_mw" not in subject.tables:
        return None
    case = subject.case
    keys = [key_of(bus) for bus in case[Bus]]
    index = {key: i for i, key in enumerate(keys)}
    branches = [*case[Line], *case[Coupler], *case[Link]]
    ends = np.array([(index[str(branch.from_bus)], index[str(branch.to_bus)]) for branch in branches], int)
    ends = ends.reshape(-1, 2)
    points, real, routes = _shape(case[Bus], branches, ends, (), case.power.crs)
    lines = [branch.name if isinstance(branch, Line) else None for branch in branches]
    fields = [Field("flow", "MW", "line_flow_mw", lines)]
    if subject.has("line_loading_percent"):
        fields.append(Field("loading", "%", "line_loading_percent", lines))
    elif subject.percent_per_mw is not None:
        by_line = dict(zip(subject.tables["line_flow_mw"], subject.percent_per_mw, strict=True))
        factors = np.array([by_line.get(name, np.nan) for name in lines])
        fields.append(Field("loading", "%", "line_flow_mw", lines, factors))
    if case[Link]:
        links = [branch.name if isinstance(branch, Link) else None for branch in branches]
        fields.append(Field("sent", "MW", "link_p_mw", links))
    at_buses = [Field("price", per_mwh(subject.currency), "bus_price", keys)]
    if subject.has("bus_vm_pu"):
        at_buses.append(Field("voltage", "%", "bus_vm_pu", keys, np.full(len(keys), 100.0)))
    peak = np.nan_to_num(np.abs(fields[0].read(subject))).max(axis=0)
    return Scene(
        noun="Bus",
        keys=keys,
        nodes=[shown(bus.name, bus.label) for bus in case[Bus]],
        points=points,
        real=real,
        edges=[f"{branch.noun.capitalize()} {shown(branch.name, branch.label)}" for branch in branches],
        ends=ends,
        routes=routes,
        widths=0.7 * np.sqrt(peak / peak.max(initial=1e-9)),
        node_fields=at_buses,
        edge_fields=fields,
        units=_with_values(subject, _units(case, _kinds("bus"), index, lambda unit: getattr(unit, "bus", None))),
    )


def _units(
    case: Case, kinds: Iterable[_Kind], index: dict[str, int], place: Callable[[Element], object]
) -> list[Units]:
    groups = []
    for kind, quantities, marker, colour in kinds:
        if here := [unit for unit in case[kind] if str(place(unit)) in index]:
            keys = [key_of(unit) for unit in here]
            names = [shown(key_of(unit), unit.label) for unit in here]
            at = [index[str(place(unit))] for unit in here]
            fields = [Field(quantity.label, quantity.unit, table, keys) for table, quantity in quantities.items()]
            groups.append(Units(capitalised(kind.noun), names, at, fields, marker, colour))
    return groups


def _with_values(subject: Subject, groups: list[Units]) -> list[Units]:
    """The groups with only the fields whose tables the result has. A group without any is left out."""
    kept = []
    for group in groups:
        if fields := [candidate for candidate in group.fields if candidate.table in subject.tables]:
            kept.append(group._replace(fields=fields))
    return kept


def _shape(
    places: Sequence[Any],
    edges: Sequence[Any],
    ends: Ints,
    roots: Sequence[int],
    crs: str | None,
    lengths_m: Floats | None = None,
) -> tuple[Floats, bool, dict[int, Floats]]:
    """The nodes' points in a plane, whether those are real, and the routes of the edges that have one."""
    coordinates = np.array([(None, None) if place is None else (place.x, place.y) for place in places], float).reshape(
        -1, 2
    )
    routes = {i: np.array(edge.route) for i, edge in enumerate(edges) if len(getattr(edge, "route", None) or ()) > 1}
    for i, route in routes.items():
        for node, corner in zip(ends[i], route[[0, -1]], strict=True):
            if np.isnan(coordinates[node]).any():
                coordinates[node] = corner
    points, real = positions(coordinates, ends, roots)
    if not real:
        return points, False, {}
    for i, route in routes.items():
        straight, turned = (np.hypot(*(route[tips] - points[ends[i]]).T).sum() for tips in ([0, -1], [-1, 0]))
        routes[i] = np.vstack([points[ends[i, 0]], route if straight <= turned else route[::-1], points[ends[i, 1]]])
    has_long_units = lengths_m is not None and (_metres(points, ends, routes, lengths_m, spread=2) or 0) > 2e4
    is_in_degrees = (np.abs(points) <= (360, 90)).all() and (crs or has_long_units)
    if is_in_degrees:
        squeeze = np.array([np.cos(np.radians(points[:, 1].mean())), 1])
        return points * squeeze, True, {i: route * squeeze for i, route in routes.items()}
    return points, True, routes


def _metres(
    points: Floats, ends: Ints, routes: dict[int, Floats], lengths: Floats, spread: float = 1.05
) -> float | None:
    """The scale of the drawing, if the lengths of most pipes agree on one."""
    drawn = np.hypot(*(points[ends[:, 0]] - points[ends[:, 1]]).T)
    for i, route in routes.items():
        drawn[i] = np.hypot(*np.diff(route, axis=0).T).sum()
    usable = (drawn > 0) & (lengths > 0)
    if not usable.any():
        return None
    low, middle, high = np.percentile(lengths[usable] / drawn[usable], [25, 50, 75])
    return float(middle) if high <= spread * low else None
