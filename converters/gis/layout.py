"""A graph from lines in a plane: joining ends, splitting at T-joints, and finding where things attach."""

from __future__ import annotations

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
        self.lines = lines
        self.snap_m = snap_m
        self.lengths = shapely.length(lines).tolist()
        self.tree = shapely.STRtree(lines)
        self.points: list[Any] = []
        self.stops: list[dict[float, int]] = [{} for _ in lines]  # the nodes of each line, by distance along it
        self.same = nx.utils.UnionFind()  # nodes that were joined across a gap
        self.gaps: list[float] = []
        self.near_misses: list[int] = []  # nodes beside a line that they were not joined to
        self._join_shared_corners()
        self.corners = shapely.STRtree(self.points)
        self._close_gaps(terminals)
        self.joints = sum(len(stops) - 2 for stops in self.stops)

    def _join_shared_corners(self) -> None:
        """Make a node of each end, and of each corner that two lines share, or that one comes back to."""
        corners, owners = shapely.get_coordinates(self.lines, return_index=True)
        points = shapely.points(corners)
        groups = components(len(points), *shapely.STRtree(points).query(points, "dwithin", SAME_M))
        first = np.diff(owners, prepend=-1) != 0
        last = np.diff(owners, append=-1) != 0
        is_new = first | (np.diff(groups, prepend=-1) != 0)  # and not the same corner drawn twice
        visits = np.bincount(groups[is_new])
        walked = np.cumsum(np.hypot(*np.diff(corners, axis=0, prepend=corners[:1]).T) * ~first)
        walked -= walked[first][owners]
        nodes: dict[int, int] = {}
        at_end = groups == groups[last][owners]
        for i in np.flatnonzero(last | (is_new & (first | (visits[groups] > 1)))).tolist():
            group, line = int(groups[i]), int(owners[i])
            if not first[i] and not last[i] and at_end[i] and self.lengths[line] - walked[i] <= SAME_M:
                continue
            if group not in nodes:
                nodes[group] = self.add_node(points[i])
            self.stops[line].setdefault(self.lengths[line] if last[i] else float(walked[i]), nodes[group])

    def add_node(self, point: Any) -> int:
        self.points.append(point)
        return len(self.points) - 1

    def _stop(self, line: int, along: float, within: float) -> int:
        """The node of ``line`` that is ``within`` a distance of a place along it, or else a new one there."""
        stops = self.stops[line]
        nearest = min(stops, key=lambda other: abs(other - along))
        if abs(nearest - along) > within:
            stops[along] = self.add_node(self.lines[line].interpolate(along))
            nearest = along
        return stops[nearest]

    def _close_gaps(self, terminals: list[Any]) -> None:
        """Join each node to the lines that pass near it: the loose ends first, and the nearest first.

        Only a loose end, with no consumer or plant at it, may close a loop across a gap.
        """
        snap_m = max(self.snap_m, SAME_M)
        nodes_on = [set(stops.values()) for stops in self.stops]
        near = self.tree.query(self.points, "dwithin", snap_m).T.tolist()
        candidates = []  # each the width of a gap, a node, and the node across the gap
        for node, line in near:
            if node not in nodes_on[line]:
                gap = self.lines[line].distance(self.points[node])
                along = self.lines[line].project(self.points[node])
                candidates.append((gap, node, self._stop(line, along, max(gap, SAME_M))))
        candidates += self._gaps_within_lines(snap_m)
        graph = nx.MultiGraph()
        linked = nx.utils.UnionFind()
        for stops in self.stops:
            graph.add_weighted_edges_from((stops[a], stops[b], b - a) for a, b in pairwise(sorted(stops)))
            linked.union(*stops.values())
        served = set(self.corners.query(terminals, "dwithin", snap_m)[1].tolist()) if terminals else set()
        loose = {node for node, degree in graph.degree if degree == 1} - served
        used = set().union(*nodes_on)

        def priority(candidate: tuple[float, int, int]) -> tuple[bool, bool, tuple[float, int, int]]:
            gap, node, _ = candidate
            return gap > SAME_M, node not in loose, candidate

        for gap, node, stop in sorted(candidates, key=priority):
            if stop in nx.single_source_dijkstra_path_length(graph, node, DETOUR * snap_m):
                continue
            if gap > SAME_M and linked[node] == linked[stop] and node not in loose:
                self.near_misses.append(node)
                continue
            graph.add_edge(node, stop, weight=0)
            linked.union(node, stop)
            self.same.union(node, stop)
            used.add(stop)
            if gap > SAME_M:
                self.gaps.append(gap)
        self.stops = [{along: node for along, node in stops.items() if node in used} for stops in self.stops]

    def _gaps_within_lines(self, snap_m: float) -> Iterator[tuple[float, int, int]]:
        """Where a line with bends ends on itself, or near that. The stretch next to the end does not count."""
        stretch = DETOUR * snap_m
        for line in np.flatnonzero(shapely.get_num_coordinates(self.lines) > 3).tolist():
            length = self.lengths[line]
            if length <= stretch:
                continue
            for end, since, until in ((0.0, stretch, length), (length, 0.0, length - stretch)):
                rest = substring(self.lines[line], since, until)
                node = self.stops[line][end]
                point = self.points[node]
                if (gap := rest.distance(point)) <= snap_m:
                    yield gap, node, self._stop(line, since + rest.project(point), max(gap, SAME_M))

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
