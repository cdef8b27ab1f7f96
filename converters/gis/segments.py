"""Lines as their straight segments: where they lie on top of each other, and how high they are."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from shapely.ops import substring

from gridheat.arrays import Floats, Ints

ON_TOP_M = 0.01
SHORTEST_M = 0.05  # of what is left of a line


def _segments(lines: Any) -> tuple[Floats, Floats, Ints, Ints]:
    """The start and the end of each segment, its line, and the number of its first corner."""
    corners, owner = shapely.get_coordinates(lines, return_index=True)
    first = np.flatnonzero((owner[1:] == owner[:-1]) & (corners[1:] != corners[:-1]).any(axis=1))
    return corners[first], corners[first + 1], owner[first], first


def without_overlaps(lines: Any, within_m: float) -> tuple[Any, Ints, list[int]]:
    """What is left of each line where no earlier one is: the parts, the line of each, and the lines that lost any."""
    start, end, owner, _ = _segments(lines)
    shapes = shapely.linestrings(np.stack([start, end], axis=1))
    length = np.hypot(*(end - start).T)
    later, earlier = shapely.STRtree(shapes).query(shapes, "dwithin", within_m)
    later, earlier = later[later > earlier], earlier[later > earlier]
    direction = (end - start)[later] / length[later, None]
    along = [np.clip(((tip[earlier] - start[later]) * direction).sum(axis=1), 0, length[later]) for tip in (start, end)]
    low, high = np.sort(along, axis=0)
    covered = high - low > np.minimum(SHORTEST_M, length[later] / 2)
    for edge in (low, high):
        covered &= shapely.dwithin(shapely.points(start[later] + direction * edge[:, None]), shapes[earlier], within_m)
    before = np.cumsum(length) - length
    before -= before[np.searchsorted(owner, owner)]
    spans: dict[int, list[tuple[float, float]]] = {}
    for segment, a, b in zip(later[covered].tolist(), low[covered], high[covered], strict=True):
        spans.setdefault(int(owner[segment]), []).append((before[segment] + a, before[segment] + b))
    runs = {line: _runs(line_spans, 40 * within_m) for line, line_spans in spans.items()}
    spans = {line: line_runs for line, line_runs in runs.items() if line_runs}
    parts = []
    for number, line in enumerate(lines):
        kept = _outside(line, spans[number]) if number in spans else [line]
        parts += [(part, number) for part in kept]
    return np.array([part for part, _ in parts], object), np.array([number for _, number in parts]), sorted(spans)


def _outside(line: Any, spans: list[tuple[float, float]]) -> list[Any]:
    """The parts of ``line`` before, between and after ``spans``, which are in order and apart."""
    starts = [0.0, *(b for _, b in spans)]
    ends = [*(a for a, _ in spans), line.length]
    return [substring(line, a, b) for a, b in zip(starts, ends, strict=True) if b - a > SHORTEST_M]


def _runs(spans: list[tuple[float, float]], least_m: float) -> list[tuple[float, float]]:
    """Join the spans that touch, and drop those up to ``least_m`` long: there, lines only meet."""
    runs: list[tuple[float, float]] = []
    for a, b in sorted(spans):
        if runs and a <= runs[-1][1] + least_m / 20:
            runs[-1] = runs[-1][0], max(runs[-1][1], b)
        else:
            runs.append((a, b))
    return [(a, b) for a, b in runs if b - a > least_m]


def heights_at(points: Any, lines: Any, z: Floats) -> Floats | None:
    """The height of the nearest place on the ``lines``, whose corners have ``z``. None if no line has heights."""
    start, end, _, first = _segments(lines)
    known = np.isfinite(z[first] + z[first + 1])
    if not known.any() or not np.nan_to_num(z).any():
        return None
    shapes = shapely.linestrings(np.stack([start, end], axis=1))[known]
    first = first[known]
    nearest = shapely.STRtree(shapes).nearest(points)
    share = shapely.line_locate_point(shapes[nearest], points, normalized=True)
    return z[first[nearest]] * (1 - share) + z[first[nearest] + 1] * share
