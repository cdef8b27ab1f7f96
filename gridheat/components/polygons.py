"""Cutting a polygon, such as a CHP's operating region, into convex pieces."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from gridheat.arrays import Floats

Point = tuple[float, float]


def convex_pieces(corners: Sequence[Point]) -> list[list[Point]]:
    """Cut a region into convex pieces. A convex region is one piece, whatever its corners' order.

    Raises:
        ValueError: if there are no corners, or if the outline is not convex and crosses itself.
    """
    points = list(dict.fromkeys((float(p), float(h)) for p, h in corners))
    if not points:
        raise ValueError("has no corners.")
    tiny = 1e-9 * max(abs(value) for point in points for value in point) ** 2
    if all(_on_hull(point, points, tiny) for point in points):
        return [points]
    edges = list(zip(points, points[1:] + points[:1], strict=True))
    if any(_cross(*first, *second, tiny) for first, second in combinations(edges, 2)):
        raise ValueError("crosses itself. List the corners in order round the region.")
    if sum(_turn(points[0], a, b) for a, b in edges) < 0:
        points.reverse()
    return _join(_triangles(points, tiny), tiny)


def _turn(a: Point, b: Point, c: Point) -> float:
    """Positive where the way from a over b to c turns left."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _on_hull(point: Point, points: list[Point], tiny: float) -> bool:
    others = [other for other in points if other != point]
    if len(others) < 3:
        return True
    return any(all(_turn(point, b, c) >= -tiny for c in others) for b in others)


def _cross(a: Point, b: Point, c: Point, d: Point, tiny: float) -> bool:
    return _turn(a, b, c) * _turn(a, b, d) < -(tiny**2) and _turn(c, d, a) * _turn(c, d, b) < -(tiny**2)


def _triangles(outline: list[Point], tiny: float) -> list[list[Point]]:
    """Clip ears off an anticlockwise outline."""
    remaining = list(outline)
    triangles = []
    while len(remaining) > 2:
        for i, b in enumerate(remaining):
            a, c = remaining[i - 1], remaining[(i + 1) % len(remaining)]
            covered = (min(_turn(a, b, p), _turn(b, c, p), _turn(c, a, p)) >= -tiny for p in {*remaining} - {a, b, c})
            if abs(_turn(a, b, c)) <= tiny:
                break
            if _turn(a, b, c) > 0 and not any(covered):
                triangles.append([a, b, c])
                break
        else:
            raise ValueError("touches itself. List the corners in order round the region.")
        del remaining[i]
    return triangles


def _join(pieces: list[list[Point]], tiny: float) -> list[list[Point]]:
    """Join neighbours for as long as the outcome is convex, since each piece costs a binary variable."""
    for first, second in combinations(pieces, 2):
        for i, (a, b) in enumerate(zip(first[-1:] + first[:-1], first, strict=True)):
            if a in second and second[second.index(a) - 1] == b:
                j = second.index(a)
                joined = (first[i:] + first[:i])[:-1] + (second[j:] + second[:j])[:-1]
                if all(_turn(joined[k - 2], joined[k - 1], p) >= -tiny for k, p in enumerate(joined)):
                    return _join([p for p in pieces if p not in (first, second)] + [joined], tiny)
    return pieces


def extent_at(corners: Floats, x: float) -> tuple[float, float]:
    """The least and the most y of a polygon at ``x``, or at the nearest x that it has."""
    x = np.clip(x, corners[:, 0].min(), corners[:, 0].max())
    ys = []
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if min(x0, x1) <= x <= max(x0, x1):
            ys += [y0, y1] if x0 == x1 else [y0 + (y1 - y0) * (x - x0) / (x1 - x0)]
    return min(ys), max(ys)
