"""GIS layers as a :class:`HeatNetwork`."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import shapely

from gridheat.converters.gis.attributes import check_mapping, read_attributes
from gridheat.converters.gis.layers import Layer, open_layers, parse_crs
from gridheat.converters.gis.layout import SAME_M, Layout
from gridheat.converters.gis.plane import Plane
from gridheat.converters.gis.roles import sort_features
from gridheat.converters.gis.segments import ON_TOP_M, heights_at, without_overlaps
from gridheat.converters.gis.sizing import complete_consumers, complete_pipes
from gridheat.converters.import_report import ImportReport, some, tell
from gridheat.converters.plausibility import heat_warnings
from gridheat.errors import InputError
from gridheat.graphs.networks import HeatNetwork
from gridheat.reading import refusal
from gridheat.schema.heat import Consumer, Node, Pipe, Station
from gridheat.schema.rows import Row

MOST_PIECES_SHOWN = 10


@dataclass
class _Feature:
    shape: Any
    row: Row
    origin: str
    z: Any = ()  # of its corners


def from_gis(
    layers: Any,
    consumers: Any = None,
    plants: Any = None,
    *,
    columns: Mapping[str, str] | None = None,
    crs: Any = None,
    snap_m: float = 0.5,
    reach_m: float = 100.0,
    spread_k: float = 30.0,
    full_load_h: float = 2000.0,
    gradient_pa_m: float = 100.0,
) -> HeatNetwork:
    """Build a heat network from geometry. ``graph["import_report"]`` says what had to be assumed.

    A layer is a GeoDataFrame, a GeoJSON file, a Shapefile, a GeoPackage or ``"file.gpkg|layer"``.
    Each plant becomes a station, at the nodes ``plant_0``, ``plant_1`` and so on.

    Args:
        layers: The pipes; or a list, a folder or a file that also holds the consumers and plants.
        consumers: Points, outlines or short lines.
        plants: Likewise.
        columns: The column that holds a quantity, such as ``{"heat_kw": "P_MAX", "dn": "SIZE"}``.
        crs: The reference system of layers that name none.
        snap_m: The widest gap between lines that is closed.
        reach_m: The longest service pipe that is added to a consumer or plant.
        spread_k: Supply less return temperature, for consumers that have no flow.
        full_load_h: Hours a year at full load, for consumers that have only an annual demand.
        gradient_pa_m: The pressure gradient for which pipes without a diameter are sized.
    """
    _check_numbers(
        snap_m=snap_m, reach_m=reach_m, spread_k=spread_k, full_load_h=full_load_h, gradient_pa_m=gradient_pa_m
    )
    if not isinstance(columns, Mapping | None):
        raise InputError('columns must give a column for each quantity, such as {"heat_kw": "P_MAX"}.')
    report = ImportReport(Path(layers).name if isinstance(layers, str | Path) else "GIS layers")
    by_role = _gather(layers, {"consumers": consumers, "plants": plants}, report)
    check_mapping(columns or {}, by_role)
    plane = Plane(by_role["pipes"][0], None if crs is None else parse_crs(crs), report)
    features = {role: _features(by_role[role], role, plane, columns or {}, snap_m, report) for role in by_role}
    terminals = [feature.shape for feature in features["plants"] + features["consumers"]]
    builder = _Builder(features["pipes"], terminals, snap_m, report)
    builder.attach(features["plants"], features["consumers"], reach_m)
    complete_consumers([consumer.row for consumer in features["consumers"]], spread_k, full_load_h, report)
    network = builder.build(plane, gradient_pa_m)
    report.read.append(f"They became {network._counts()}, with {builder.length_m:,.0f} m of route.")
    report.warnings += [*_loose_pieces(network), *heat_warnings(network)]
    return network


def _check_numbers(**arguments: Any) -> None:
    for name, value in arguments.items():
        may_be_zero = name in ("snap_m", "reach_m")
        if not isinstance(value, int | float) or not isfinite(value) or value < 0 or (value == 0 and not may_be_zero):
            raise InputError(f"{name} is {value!r}, but must be a number {'at least' if may_be_zero else 'above'} 0.")


def _gather(layers: Any, separate: dict[str, Any], report: ImportReport) -> dict[str, list[Layer]]:
    """The layers of each role. ``separate`` holds the sources of consumers and plants that were given apart."""

    def opened(source: Any, name: str = "") -> list[Layer]:
        kept = []
        for layer in open_layers(source, report.warnings, name):
            shapes = layer.frame.geometry.to_numpy()
            blank = shapely.is_missing(shapes) | shapely.is_empty(shapes)
            tell(report.warnings, f"Features of {layer.place} that have no geometry", layer.frame.index[blank] + 1)
            if not np.isfinite(shapely.get_coordinates(shapes)).all():
                raise refusal(layer.place, "has coordinates that are no numbers.")
            if not blank.all():
                kept.append(Layer(layer.name, layer.place, layer.frame[~blank]))
        return kept

    apart = {role: opened(source, role) for role, source in separate.items() if source is not None}
    by_role = sort_features(opened(layers, "pipes" if len(apart) == 2 else ""), set(apart), report) | apart
    if not by_role["pipes"]:
        raise refusal(report.source, "there are no lines that could be supply pipes.")
    return by_role


def _features(
    layers: list[Layer], role: str, plane: Plane, columns: Mapping[str, str], snap_m: float, report: ImportReport
) -> list[_Feature]:
    features: list[_Feature] = []
    for layer in layers:
        if layer.adds and features:
            known = [feature.shape for feature in features]
            layer = _without_repeats(layer, role, plane, known, max(snap_m, SAME_M), report)
        if layer.frame.empty:
            continue
        rows = read_attributes(layer, role, columns, report)
        corners, owner = shapely.get_coordinates(layer.frame.geometry.to_numpy(), include_z=True, return_index=True)
        heights = np.split(corners[:, 2], np.flatnonzero(np.diff(owner)) + 1)
        for index, shape, row, z in zip(layer.frame.index, plane.project(layer), rows, heights, strict=True):
            features.append(_Feature(shape, row, f"{layer.place}, feature {index + 1}", z))
            if role == "pipes" and not shape.geom_type.endswith("LineString"):
                raise refusal(features[-1].origin, f"it is marked as a pipe, but is a {shape.geom_type}.")
    return features


def _without_repeats(
    layer: Layer, role: str, plane: Plane, known: list[Any], within_m: float, report: ImportReport
) -> Layer:
    """``layer`` less what is ``known``: pipes that lie wholly on known ones, and other features at a known place."""
    shapes = np.array(plane.project(layer), object)
    tree = shapely.STRtree(known)
    repeats = np.zeros(len(shapes), bool)
    for number, shape in enumerate(shapes):
        near = tree.geometries[tree.query(shape, "dwithin", within_m)]
        repeats[number] = len(near) and (role != "pipes" or shapely.union_all(near).buffer(within_m).covers(shape))
    if repeats.any():
        report.skipped.append(f"{repeats.sum():,} {role} of {layer.place}, which the whole network has already.")
    if not repeats.all():
        report.read.append(f"{(~repeats).sum():,} {role} of {layer.place} are added to the whole network.")
    return replace(layer, frame=layer.frame[~repeats])


class _Builder:
    """Makes a network of drawn pipes: ``attach`` the plants and consumers, then ``build``.

    ``owners`` holds, for each line of the ``layout``, the number of the drawn feature that it is part of.
    """

    def __init__(self, pipes: list[_Feature], terminals: list[Any], snap_m: float, report: ImportReport) -> None:
        self.drawn = pipes
        self.report = report
        lines, owners = shapely.get_parts([feature.shape for feature in pipes], return_index=True)
        long = shapely.length(lines) > 0
        tell(report.skipped, "Lines of no length", (f"pipe_{owner}" for owner in owners[~long]))
        if not long.any():
            raise refusal(report.source, "none of the lines has any length.")
        self._lines = lines
        parts, owners = lines[long], owners[long]
        names: dict[str, None] = {}
        for within_m in (ON_TOP_M, max(min(snap_m, 0.5), ON_TOP_M)):
            parts, line, doubled = without_overlaps(parts, within_m)
            names |= dict.fromkeys(f"pipe_{owner}" for owner in owners[doubled])
            owners = owners[line]
        tell(report.warnings, "Left out where they lie on top of another line", names)
        self.layout = Layout(parts, terminals, snap_m)
        self.owners = owners.tolist()
        if gaps := self.layout.gaps:
            report.merged.append(f"Gaps between lines that were closed: {len(gaps):,}, of up to {max(gaps):.2g} m.")
        if self.layout.joints:
            report.merged.append(f"Joints at which a line was split: {self.layout.joints:,}.")
        self.services: list[_Feature] = []
        self.stations: dict[int, _Feature] = {}
        self.consumers: list[_Feature] = []
        self.length_m = 0.0

    def attach(self, plants: list[_Feature], consumers: list[_Feature], reach_m: float) -> None:
        layout = self.layout
        self.consumers = consumers
        for noun, features in (("plant", plants), ("consumer", consumers)):
            for number, feature in enumerate(features):
                name = f"{noun}_{number}"
                node, link = layout.attach(feature.shape, reach_m)
                node = layout.same[node]
                if link is not None:
                    row = {"name": f"service_{name}", "from_node": node, "length_m": link.length}
                    node = row["to_node"] = layout.add_node(shapely.get_point(link, 1))
                    self.services.append(_Feature(link, row, feature.origin))
                feature.row |= {"name": name, "node": node}
                if noun == "plant" and self.stations.setdefault(node, feature) is not feature:
                    self.report.merged.append(f"{name} is at the station {self.stations[node].row['name']}.")
        if self.services:
            longest = max(service.shape.length for service in self.services)
            names = (service.row["name"] for service in self.services)
            tell(self.report.assumed, f"Straight service pipes of up to {longest:.0f} m", names)

    def _pipes(self) -> list[_Feature]:
        pieces = list(self.layout.pieces())
        counts = Counter(self.owners[piece.line] for piece in pieces)
        seen: Counter[int] = Counter()
        between: dict[frozenset[int], list[Any]] = defaultdict(list)
        pipes = []
        rings = []
        twice = []
        differing: dict[str, None] = {}
        for piece in pieces:
            owner = self.owners[piece.line]
            whole = self.drawn[owner]
            name = f"pipe_{owner}" + (f"_{seen[owner]}" if counts[owner] > 1 else "")
            seen[owner] += 1
            others = between[frozenset((piece.start, piece.end))]
            if piece.start == piece.end:
                rings.append(name)
            elif any(piece.shape.hausdorff_distance(other) < 10 * SAME_M for other in others):
                twice.append(name)
            else:
                others.append(piece.shape)
                stated = whole.row.get("length_m", whole.shape.length)
                if abs(stated - whole.shape.length) > 1 + 0.1 * whole.shape.length:
                    differing[f"pipe_{owner}"] = None
                row = whole.row | {"name": name, "from_node": piece.start, "to_node": piece.end}
                row["length_m"] = stated * (piece.shape.length / whole.shape.length)
                pipes.append(_Feature(piece.shape, row, whole.origin))
        tell(self.report.skipped, "Lines that end where they start", rings)
        tell(self.report.warnings, "Left out, since they lie on top of another line", twice)
        tell(self.report.warnings, "The stated length is used, but is over 10 % off the drawn one", differing)
        return pipes + self.services

    def _heights(self, nodes: list[int]) -> dict[int, float]:
        """Node heights from the lines' z. The end of a service pipe takes its consumer's or plant's z, if any."""
        z = np.concatenate([feature.z for feature in self.drawn])
        on_lines = heights_at([self.layout.points[node] for node in nodes], self._lines, z)
        terminals = [
            feature for feature in (*self.consumers, *self.stations.values()) if np.nan_to_num(feature.z).any()
        ]
        if on_lines is None:
            if terminals:
                self.report.skipped.append("The z values of consumers and plants, since the lines have none.")
            return {}
        self.report.assumed.append("The z values are heights in metres.")
        served = {service.row["to_node"] for service in self.services}
        heights = dict(zip(nodes, on_lines.round(5).tolist(), strict=True))
        for terminal in terminals:
            if terminal.row["node"] in served:
                heights[terminal.row["node"]] = float(np.nanmin(terminal.z))
        return heights

    def build(self, plane: Plane, gradient_pa_m: float) -> HeatNetwork:
        pipes = self._pipes()
        rows = [pipe.row for pipe in pipes]
        consumers = [consumer.row for consumer in self.consumers]
        unused = complete_pipes(rows, consumers, list(self.stations), gradient_pa_m, self.report)
        pipes = [pipe for pipe in pipes if pipe.row["name"] not in unused]
        rows = [pipe.row for pipe in pipes]
        self.length_m = sum(row["length_m"] for row in rows)
        used = [row[end] for row in rows for end in ("from_node", "to_node")]
        used += [*self.stations, *(consumer.row["node"] for consumer in self.consumers)]
        names: dict[int, Hashable] = {node: number for number, node in enumerate(dict.fromkeys(used))}
        names |= {node: station.row.pop("name") for node, station in self.stations.items()}
        network = HeatNetwork(import_report=self.report, origins={("", ""): self.report.source})
        if plane.name:
            network.graph["crs"] = plane.name
        places = plane.restore(shapely.get_coordinates([self.layout.points[node] for node in names]))
        heights = self._heights(list(names))
        for (node, name), (x, y) in zip(names.items(), places, strict=True):
            network._put(Node, {"name": name, "x": x, "y": y, "height_m": heights.get(node)})
        apart = dict.fromkeys(f"node {names.get(self.layout.same[node])}" for node in self.layout.near_misses)
        tell(self.report.assumed, "Not joined to a line that passes close by, as that would make a loop", apart)
        for pipe in pipes:
            pipe.row["route"] = plane.restore(shapely.get_coordinates(pipe.shape))
        for kind, features in ((Pipe, pipes), (Consumer, self.consumers), (Station, self.stations.values())):
            for feature in features:
                ends = {key: names[node] for key, node in feature.row.items() if key.endswith("node")}
                network._put(kind, feature.row | ends, feature.origin)
        return network


def _loose_pieces(network: HeatNetwork) -> list[str]:
    """A warning for each piece that no plant feeds, with a place at which to look for the gap."""
    stations = {row["node"] for row in network.elements("stations").values()}
    consumers = defaultdict(list)
    for name, row in network.elements("consumers").items():
        consumers[row["node"]].append(name)
    pieces = sorted(nx.connected_components(network), key=len, reverse=True)
    loose = [piece for piece in pieces if not piece & stations] if stations else pieces[1:]
    warnings = []
    if not stations:
        warnings.append("No plant was found. Give a layer of plants, or put a unit at a node.")
    if not consumers:
        warnings.append("No consumers were found. Give a layer of them.")
    for piece in loose[:MOST_PIECES_SHOWN]:
        nodes = sorted(piece, key=str)
        names = [name for node in nodes for name in consumers[node]]
        names += [name for _, _, name in network.edges(nodes, keys=True)]
        x, y = (network.nodes[nodes[0]][key] for key in "xy")
        warnings.append(
            f"Not connected to {'a plant' if stations else 'the rest'}, near {x:.9g}, {y:.9g}: "
            f"{some(names)}. Close the gap, or raise snap_m or reach_m."
        )
    if len(loose) > MOST_PIECES_SHOWN:
        warnings.append(f"{len(loose) - MOST_PIECES_SHOWN:,} more pieces are not connected.")
    if len(pieces) - len(loose) > 1:
        warnings.append(f"The plants feed {len(pieces) - len(loose)} networks that are not connected to each other.")
    return warnings
