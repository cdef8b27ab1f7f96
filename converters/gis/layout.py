"""A graph from lines in a plane: joining ends, splitting at T-joints, and finding where things attach."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
import shapely
from shapely.ops import substring

from gridheat.graphs.connectivity import components

SAME_M = 1e-3  # points that are nearer than this are one
DETOUR = 10  # a gap stays open if the way round through the lines is within so many snapping distances


@dataclass(frozen=True)
class Piece:
    """A part of line number ``line`` between two nodes."""

    line: int
    start: int
    end: int
    shape: Any


class Layout:
    """Nodes are numbers, with their places in ``points``. ``gaps`` holds the widths that were closed."""

    def __init__(self, lines: Any, terminals: list[Any], snap_m: float) -> None:
        self.lines, self.snap_m = lines, snap_m
        self.lengths = shapely.length(lines).tolist()
        self.tree = shapely.STRtree(lines)
        self.points: list[Any] = []
        self.stops: list[dict[float, int]] = [{} for _ in lines]  # the nodes of each line, by distance along it
        self.same = nx.utils.UnionFind()
        self.gaps: list[float] = []
        self.near_misses: list[int] = []  # nodes beside a line that they were not joined to
        self._join_shared_corners()
        self.corners = shapely.STRtree(self.points)
        self._close_gaps(terminals)
        self.joints = sum(len(stops) - 2 for stops in self.stops)

    def _join_shared_corners(self) -> None:
        """Make a node of each end, and of each corner that two lines share."""
        corners, owners = shapely.get_coordinates(self.lines, return_index=True)
        points = shapely.points(corners)
        groups = components(len(points), *shapely.STRtree(points).query(points, "dwithin", SAME_M)).tolist()
        sharing = Counter(group for group, _ in set(zip(groups, owners.tolist(), strict=True)))
        first, last = np.diff(owners, prepend=-1) != 0, np.diff(owners, append=-1) != 0
        nodes: dict[int, int] = {}
        for i, (group, line) in enumerate(zip(groups, owners.tolist(), strict=True)):
            if first[i] or last[i] or sharing[group] > 1:
                if group not in nodes:
                    nodes[group] = self.add_node(points[i])
                along = 0.0 if first[i] else self.lengths[line] if last[i] else self.lines[line].project(points[i])
                self.stops[line].setdefault(along, nodes[group])

    def add_node(self, point: Any) -> int:
        self.points.append(point)
        return len(self.points) - 1

    def _stop(self, line: int, along: float, within: float) -> int:
        """The node of ``line`` that is ``within`` a distance of a place along it, or else a new one there."""
        stops = self.stops[line]
        nearest = min(stops, key=lambda other: abs(other - along))
        if abs(nearest - along) > within:
            nearest, stops[along] = along, self.add_node(self.lines[line].interpolate(along))
        return stops[nearest]

    def _close_gaps(self, terminals: list[Any]) -> None:
        """Join each node to the lines that pass near it: the loose ends first, and the nearest first.

        Only a loose end, with no consumer or plant at it, may close a loop across a gap.
        """
        snap_m = max(self.snap_m, SAME_M)
        own = [set(stops.values()) for stops in self.stops]
        near = self.tree.query(self.points, "dwithin", snap_m).T.tolist()
        offers = []
        for node, line in near:
            if node not in own[line]:
                gap, along = (self.lines[line].distance(self.points[node]), self.lines[line].project(self.points[node]))
                offers.append((gap, node, self._stop(line, along, max(gap, SAME_M))))
        graph, linked = nx.MultiGraph(), nx.utils.UnionFind()
        for stops in self.stops:
            graph.add_weighted_edges_from((stops[a], stops[b], b - a) for a, b in pairwise(sorted(stops)))
            linked.union(*stops.values())
        served = set(self.corners.query(terminals, "dwithin", snap_m)[1].tolist()) if terminals else set()
        loose = {node for node, degree in graph.degree if degree == 1} - served
        used = set().union(*own)
        for gap, node, stop in sorted(offers, key=lambda o: (o[0] > SAME_M, o[1] not in loose, o)):
            if stop in nx.single_source_dijkstra_path_length(graph, node, DETOUR * snap_m):
                continue
            if gap > SAME_M and linked[node] == linked[stop] and node not in loose:
                self.near_misses.append(node)
                continue
            graph.add_edge(node, stop, weight=0)
            linked.union(node, stop)
            self.same.union(node, stop)
            used.add(stop)
            self.gaps += [gap] if gap > SAME_M else []
        self.stops = [{along: node for along, node in stops.items() if node in used} for stops in self.stops]

    def attach(self, shape: Any, reach_m: float) -> tuple[int, Any | None]:
        """The node for a point, an outline or a short line, and the link to it if it stands off the lines.

        A link runs from the node to the shape. What is out of reach gets a node that leads nowhere.
        """
        if shape.geom_type.endswith("LineString") and not shape.boundary.is_empty:
            shape = shape.boundary
        ends = self.corners.query(shape, "dwithin", max(self.snap_m, SAME_M)).tolist()
        if ends:
            centre = shape.centroid
            return min(ends, key=lambda n: (shape.distance(self.points[n]), centre.distance(self.points[n]))), None
        line = int(self.tree.query_nearest(shape).min())
        link = shapely.shortest_line(self.lines[line], shape)
        if link.length > max(reach_m, self.snap_m):
            return self.add_node(shape.centroid), None
        node = self._stop(line, self.lines[line].project(shapely.get_point(link, 0)), max(self.snap_m, SAME_M))
        return node, link if link.length > max(self.snap_m, SAME_M) else None

    def pieces(self) -> Iterator[Piece]:
        for line, stops in enumerate(self.stops):
            for a, b in pairwise(sorted(stops)):
                shape = self.lines[line] if len(stops) == 2 else substring(self.lines[line], a, b)
                yield Piece(line, self.same[stops[a]], self.same[stops[b]], shape)
