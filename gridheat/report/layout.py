"""Where to draw the nodes of a network: at their coordinates, or else in a tidy layout."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx
import numpy as np

from gridheat.arrays import Bools, Floats, Ints

ASPECT = 1.35  # of the frame that a layout should fill
LARGEST_EXACT_LAYOUT = 500
PIVOTS = 40


def positions(coordinates: Floats, ends: Ints, roots: Sequence[int] = ()) -> tuple[Floats, bool]:
    """A point for each node, and whether the points are real. ``coordinates`` is NaN where a node has none.

    A few nodes without coordinates go beside their neighbours. Trees grow from one of ``roots``.
    """
    graph = nx.Graph()
    graph.add_nodes_from(range(len(coordinates)))
    graph.add_edges_from(ends.tolist())
    known = np.isfinite(coordinates[:, 0]) & np.isfinite(coordinates[:, 1])
    if 2 * known.sum() > len(coordinates) and np.ptp(coordinates[known], axis=0).max() > 0:
        return _completed(graph, coordinates.copy(), known), True
    parts = [sorted(part) for part in nx.connected_components(graph)]
    points = np.zeros((len(coordinates), 2))
    rooted = set(roots)
    drawn = [_tidy(graph, part, [node for node in part if node in rooted]) for part in parts]
    for part, placed in zip(parts, _side_by_side(drawn), strict=True):
        points[part] = placed
    return points, False


def _completed(graph: nx.Graph, points: Floats, known: Bools) -> Floats:
    """Put each node without coordinates beside its neighbours, or in rows below all others if it has none."""
    low = points[known].min(axis=0)
    nudge = 0.02 * np.ptp(points[known], axis=0).max()
    layers = [] if known.all() else list(nx.bfs_layers(graph, np.flatnonzero(known).tolist()))[1:]
    for node in (node for layer in layers for node in layer):
        beside = [other for other in graph[node] if known[other]]
        points[node] = points[beside].mean(axis=0)
        if len(beside) == 1:
            turn = 2.4 * node  # near the golden angle, so that siblings fan out
            points[node] += nudge * np.array([np.cos(turn), np.sin(turn)])
        known[node] = True
    apart = np.flatnonzero(~known)
    points[apart] = low + nudge * np.column_stack([np.arange(len(apart)) % 50, -3 - np.arange(len(apart)) // 50])
    return points


def _tidy(graph: nx.Graph, part: list[int], roots: list[int]) -> Floats:
    loops = sum(len(graph[node]) for node in part) // 2 - len(part) + 1
    if loops == 0 or (roots and len(part) > LARGEST_EXACT_LAYOUT):
        return _tree(graph, part, (roots or part)[0])
    return _by_distance(graph, part)


def _tree(graph: nx.Graph, part: list[int], root: int) -> Floats:
    """Depth runs to the right. Each end has a row of its own, and a fork lies midway between its branches."""
    children = dict(nx.bfs_successors(graph, root))
    depth = {root: 0}
    order = []
    waiting = [root]
    while waiting:
        node = waiting.pop()
        order.append(node)
        depth |= dict.fromkeys(children.get(node, ()), depth[node] + 1)
        waiting += children.get(node, ())
    leaves = [node for node in order if not children.get(node)]
    row = {leaf: float(number) for number, leaf in enumerate(leaves)}
    for node in reversed(order):
        if branches := children.get(node):
            row[node] = (row[branches[0]] + row[branches[-1]]) / 2
    points = np.array([(depth[node], row[node]) for node in part])
    width, height = np.ptp(points, axis=0)
    return points * (1, width / ASPECT / height if height else 1)


def _by_distance(graph: nx.Graph, part: list[int]) -> Floats:
    """Distances on paper follow those in the graph: classical scaling, and then stress majorisation."""
    from scipy.sparse.csgraph import shortest_path

    count = len(part)
    exact = count <= LARGEST_EXACT_LAYOUT
    pivots = np.arange(count) if exact else np.linspace(0, count - 1, PIVOTS).astype(int)
    hops = shortest_path(nx.to_scipy_sparse_array(graph, part), unweighted=True, indices=pivots).T
    squares = hops**2 - (hops**2).mean(axis=0)
    left, scale, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    points = left[:, :2] * np.sqrt(scale[:2])
    points *= hops.max() / np.ptp(points, axis=0).max()
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # separates nodes with the same neighbours
    if exact:
        weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1 / count)
        for _ in range(60):
            z = points[:, 0] + 1j * points[:, 1]
            pull = weight * hops / np.maximum(np.abs(z[:, None] - z), 1e-9)
            points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points


def _side_by_side(parts: list[Floats]) -> list[Floats]:
    """Rows of boxes, whose areas grow with their numbers of nodes."""
    sized = [(part - part.min(axis=0)) * np.sqrt(len(part)) / max(np.ptp(part, axis=0).max(), 1e-9) for part in parts]
    margin = 0.22 * max(part.max() for part in sized) / max(1, np.sqrt(len(parts)) / 3) or 1
    boxes = [part.max(axis=0) + margin for part in sized]
    widest = 1.25 * np.sqrt(ASPECT * sum(box.prod() for box in boxes))
    x = top = tallest = 0.0
    for i in sorted(range(len(parts)), key=lambda i: -len(parts[i])):
        if x and x + boxes[i][0] > widest:
            x = 0.0
            top -= tallest
            tallest = 0.0
        sized[i] += (x, top - boxes[i][1])
        x += boxes[i][0]
        tallest = max(tallest, boxes[i][1])
    return sized
