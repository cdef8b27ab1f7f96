"""Functions of a unit's output that are made of straight pieces: costs, and fuel at part load."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, cells_of
from gridheat.components.commitment import Reach, Switching

Points = Sequence[tuple[float, float]]


def point_faults(name: str, points: Points, of: str) -> list[str]:
    if len(points) < 2 or any(b[0] <= a[0] for a, b in pairwise(points)):
        return [f"{name} needs two or more points, in order of rising {of}."]
    return []


def is_convex(points: Points) -> bool:
    slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(points)]
    return not any(later < earlier - 1e-9 * abs(earlier) for earlier, later in pairwise(slopes))


def along(points: Points, x: Floats) -> Floats:
    """The curve's value at ``x``. The first and the last piece go on beyond the points."""
    xs, ys = np.array(points, float).T
    piece = np.clip(np.searchsorted(xs, x) - 1, 0, len(xs) - 2)
    return ys[piece] + (x - xs[piece]) * (np.diff(ys) / np.diff(xs))[piece]


def piecewise(
    builder: Builder,
    switching: Switching,
    name: str,
    output: Affine,
    curves: Mapping[int, Points],
    within: tuple[Floats, Floats, Reach],
    ordered: Sequence[int] = (),
) -> Affine:
    """For all units: the curve's value while the unit is on, and 0 for a unit without one.

    The output is a sum of segments. Where the value is a cost and convex, they fill in order by themselves. For the
    units that are to be ``ordered``, that takes binaries.

    Args:
        within: The least and the most output while on, and how far it gets near a start or a stop.
    """
    count, steps = len(builder.units), builder.steps
    least, most, reach = within
    owners: list[int] = []  # the unit of each segment
    pieces: list[Any] = []  # the start, the end and the slope of each segment
    anchors = np.zeros((count, 1))  # a finite output of each unit, from which its segments count
    at_anchors = np.zeros((count, 1))
    for i, points in curves.items():
        xs, ys = np.array(points, float).T
        low, high = least[i].min(), most[i].max()
        edges = [low, *(x for x in xs[1:-1] if low < x < high), high]
        anchors[i] = next(x for x in (*edges, xs[0]) if np.isfinite(x))
        at_anchors[i] = along(points, anchors[i])
        piece = np.clip(np.searchsorted(xs, edges[:-1], "right") - 1, 0, len(xs) - 2)
        slopes = (np.diff(ys) / np.diff(xs))[piece]
        owners += [i] * len(slopes)
        pieces += zip(edges[:-1], edges[1:], slopes, strict=True)
    start, end, slope = np.array(pieces).T[..., None]
    origin = np.clip(anchors[owners], start, end)
    each_step = np.ones(steps)
    segments = builder.variables(name, start - origin, end - origin, count=len(owners))
    total = switching.running * (anchors * each_step) + segments.summed(owners, count, steps)
    builder.rows(f"{name}_sum", (output - total)[cells_of(list(curves), steps)], 0, 0)
    width = (end - start) * each_step
    if len(rows := np.flatnonzero(switching.is_switched[owners])):
        switched = np.array(owners)[rows].tolist()
        switching.cap(f"{name}_most", switched, segments[cells_of(rows, steps)], width[rows], end[rows], reach)
    has_next = np.diff(owners, append=-1) == 0
    if len(rows := np.flatnonzero(np.isin(owners, ordered) & has_next)):
        full = builder.variables(f"{name}_full", 0, 1, count=len(rows), binary=True)
        builder.rows(f"{name}_filled", segments[cells_of(rows, steps)] - full * width[rows], 0, np.inf)
        builder.rows(f"{name}_opened", full * width[rows + 1] - segments[cells_of(rows + 1, steps)], 0, np.inf)
    return switching.running * (at_anchors * each_step) + (segments * (slope * each_step)).summed(owners, count, steps)
