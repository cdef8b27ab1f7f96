"""What happens to the simulator's pieces: they add up where streams mix, cool, and are joined where they are alike."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, Ints, expand
from gridheat.transport.water import Pieces

TICKS = 2**32  # in a step or a pipe. Edges within one tick are one edge.
MOST_CUTS = 64
GAUSS = (1 + np.array([[-1], [1]]) / np.sqrt(3)) / 2


def along(ends: Floats | tuple[Floats, Floats], share: Floats) -> Floats:
    """The values at ``share`` of the way from the first row to the second."""
    return ends[0] + (ends[1] - ends[0]) * share


def overlaps(key: Ints, a: Floats, b: Floats, in_key: Ints, in_a: Floats, in_b: Floats) -> tuple[Ints, Ints, Floats]:
    """Which intervals overlap which of the sorted, disjoint intervals ``in_…``, and in two rows the overlaps' ends."""
    first = np.searchsorted(2 * in_key + in_b, 2 * key + a, "left")
    last = np.searchsorted(2 * in_key + in_a, 2 * key + b, "right")
    interval, rank = expand(np.maximum(last - first, 0))
    other = first[interval] + rank
    low, high = np.maximum(a[interval], in_a[other]), np.minimum(b[interval], in_b[other])
    real = np.flatnonzero(high > low)
    return interval[real], other[real], np.array([low[real], high[real]])


def superposed(pieces: Pieces) -> Pieces:
    """For each key the sum of its pieces, cut at every edge and sorted."""
    ticks = pieces.key * (2 * TICKS) + np.rint(np.array([pieces.a, pieces.b]) * TICKS).astype(np.int64)
    kept = np.flatnonzero(ticks[1] > ticks[0])
    kept = kept[np.argsort(ticks[0, kept], kind="stable")]
    _, a, b, ya, yb = pieces.take(kept)
    ticks = ticks[:, kept]
    if (ticks[0, 1:] >= ticks[1, :-1]).all():
        return Pieces(pieces.key[kept], a, b, ya, yb)
    edges, at = np.unique(ticks.ravel(), return_inverse=True)
    gradient = np.where(b - a > 1e-5, (yb - ya) / (b - a), 0)

    def running_sum(values: Floats) -> Floats:
        """At each edge, the sum over the pieces that cover what follows it."""
        return np.cumsum(np.bincount(at, np.concatenate([values, -values])))

    layers = running_sum(np.ones(len(a)))
    at_zero = running_sum((ya + yb - gradient * (a + b)) / 2)
    gradient = running_sum(gradient)
    filled = np.flatnonzero(layers > 0)
    ends = edges[np.array([filled, filled + 1])] % (2 * TICKS) / TICKS
    return Pieces(edges[filled] // (2 * TICKS), *ends, *(at_zero[filled] + gradient[filled] * ends))


def coarsened(pieces: Pieces, tolerance: float | Floats) -> Pieces:
    """Put the least-squares line in the place of two neighbours, where it shifts less heat than ``tolerance``."""
    key, a, b, ya, yb = pieces
    left = np.flatnonzero((np.diff(key) == 0) & (a[1:] - b[:-1] < 4 / TICKS))
    both = np.array([left, left + 1])
    width = (b - a)[both]
    middle = (ya + yb)[both] / 2
    rise = (yb - ya)[both]
    share = width / (width[0] + width[1])
    mean = middle[0] * share[0] + middle[1] * share[1]
    whole_rise = 6 * (mean - middle[0]) * share[0] + rise[0] * share[0] ** 2 + rise[1] * share[1] ** 2
    shifted = np.abs(mean - whole_rise * share[1] / 2 - middle[0]) * width[0]
    shifted += (np.abs(rise - whole_rise * share) * width).sum(axis=0) / 8
    may = np.zeros(len(key) + 2, bool)  # by piece, after one in front: whether it may take in the next
    may[left + 1] = shifted <= (tolerance[left] if isinstance(tolerance, np.ndarray) else tolerance)
    may[2:-1:2] &= ~(may[1:-2:2] | may[3::2])  # a piece joins only one neighbour, and the even ones go first
    chosen = may[left + 1]
    left = left[chosen]
    ends = mean[chosen] + np.outer([-0.5, 0.5], whole_rise[chosen])
    b, ya, yb = b.copy(), ya.copy(), yb.copy()
    b[left], ya[left], yb[left] = b[left + 1], ends[0], ends[1]
    return Pieces(key, a, b, ya, yb).take(np.flatnonzero(~may[:-2]))


def cooled(pieces: Pieces, exponent: Floats, tolerance: float) -> tuple[Pieces, Ints | slice]:
    """The pieces times exp(−exponent), which has a row for each end, and the old piece of each. Curved ones are cut."""
    key, a, b, ya, yb = pieces
    change = exponent[1] - exponent[0]
    old = slice(None)
    curvature = np.abs(change * ((ya + yb) / 2 * change - 2 * (yb - ya))) * np.exp(-exponent.min(axis=0))
    cubed = curvature * np.abs(b - a) / (120 * tolerance)  # the cube of the number of cuts that a piece needs
    if (cubed > 1).any():
        cuts = np.ceil(np.cbrt(np.clip(cubed, 1, MOST_CUTS**3))).astype(int)
        old, rank = expand(cuts)  # type: ignore[assignment]
        share = np.array([rank, rank + 1]) / cuts[old]
        a, b = along((a[old], b[old]), share)
        ya, yb = along((ya[old], yb[old]), share)
        exponent = along((exponent[0][old], exponent[1][old]), share)
    early, late = along((ya, yb), GAUSS) * np.exp(-along(exponent, GAUSS))
    half_rise = (late - early) * np.sqrt(3) / 2
    return Pieces(key[old], a, b, (early + late) / 2 - half_rise, (early + late) / 2 + half_rise), old
