"""The optimiser's piecewise-linear signals with jumps, many at once.

A front is a jump, so it stays sharp however many pipes it passes. Only pieces that together are as good
as one straight piece are ever joined, and every operation keeps the integral.
"""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, expand
from gridheat.transport.water import Pieces

_BITS = 32  # positions are sorted as whole numbers, so edges closer than 2⁻³² become one
_TICKS = float(2**_BITS)
_MOST_PARTS = 64


def between(start: Floats, end: Floats, share: Floats) -> Floats:
    return start + (end - start) * share


def overlay(pieces: Pieces) -> Pieces:
    """The sum of the pieces of each signal, as pieces that do not overlap, sorted by key and position."""
    key = pieces.key
    keys = None
    if len(key) and key.max() >= 2 ** (61 - _BITS):
        keys, key = np.unique(key, return_inverse=True)
    start = (key << (_BITS + 1)) + np.rint(pieces.a * _TICKS).astype(np.int64)
    end = (key << (_BITS + 1)) + np.rint(pieces.b * _TICKS).astype(np.int64)
    order = np.argsort(start, kind="stable")
    order = order[end[order] > start[order]]
    pieces, start, end = pieces.take(order), start[order], end[order]
    if (start[1:] >= end[:-1]).all():
        return pieces

    # Sweep along: each piece adds its intercept and slope where it starts, and takes them away where it ends.
    width = pieces.b - pieces.a
    slope = (pieces.yb - pieces.ya) / width * (width > 1e-5)  # a sliver's steep slope would only add noise
    intercept = (pieces.ya + pieces.yb - slope * (pieces.a + pieces.b)) / 2
    events = np.concatenate([start, end])
    order = np.argsort(events, kind="stable")
    events = events[order]
    active = np.cumsum(np.where(order < len(start), 1, -1))
    cells = np.flatnonzero((events[1:] > events[:-1]) & (active[:-1] > 0))
    slope = np.cumsum(np.concatenate([slope, -slope])[order])[cells]
    intercept = np.cumsum(np.concatenate([intercept, -intercept])[order])[cells]
    key = events[cells] >> (_BITS + 1)
    a, b = ((events[at] & (2 ** (_BITS + 1) - 1)) / _TICKS for at in (cells, cells + 1))
    return Pieces(key if keys is None else keys[key], a, b, intercept + slope * a, intercept + slope * b)


def thin(pieces: Pieces, tolerance: float) -> Pieces:
    """Join pairs of neighbours in sorted pieces, where that moves the running integral by under ``tolerance``."""
    key, a, b, ya, yb = pieces
    pair = np.flatnonzero((key[1:] == key[:-1]) & (a[1:] - b[:-1] < 4 / _TICKS))
    if not len(pair):
        return pieces
    second = pair + 1
    w1, w2 = b[pair] - a[pair], b[second] - a[second]
    width = w1 + w2
    rise1 = yb[pair] - ya[pair]
    rise2 = yb[second] - ya[second]
    mean1 = ya[pair] + rise1 / 2
    gap = ya[second] + rise2 / 2 - ya[pair] - rise1 / 2
    s1, s2 = w1 / width, w2 / width
    rise = 6 * gap * s1 * s2 + rise1 * s1**2 + rise2 * s2**2  # keeps the first moment too
    error = np.abs(gap - rise / 2) * w1 * s2 + (np.abs(rise1 - rise * s1) * w1 + np.abs(rise2 - rise * s2) * w2) / 8
    good = np.flatnonzero(error <= tolerance)
    if not len(good):
        return pieces
    first = pair[good]
    starts_run = np.concatenate([[True], first[1:] != first[:-1] + 1])
    every_other = (first - np.maximum.accumulate(first * starts_run)) % 2 == 0
    good, first = good[every_other], first[every_other]
    mean = mean1[good] + gap[good] * s2[good]
    b, ya, yb = b.copy(), ya.copy(), yb.copy()
    b[first], ya[first], yb[first] = b[first + 1], mean - rise[good] / 2, mean + rise[good] / 2
    kept = np.ones(len(key), bool)
    kept[first + 1] = False
    return Pieces(key, a, b, ya, yb).take(np.flatnonzero(kept))


def fade(pieces: Pieces, exponent: Floats, tolerance: float) -> Pieces:
    """Multiply by exp(−exponent), which has a row for each end. A piece that bends too much is cut."""
    ea, eb = exponent
    ya, yb, bulge = _faded(pieces, ea, eb)
    error = np.abs(bulge * (pieces.b - pieces.a)) / 10
    if error.max(initial=0) > tolerance:
        parts = np.clip(np.ceil(np.cbrt(error / tolerance)), 1, _MOST_PARTS).astype(int)
        origin, rank = expand(parts)
        low = rank / parts[origin]
        high = (rank + 1) / parts[origin]
        old = pieces.take(origin)
        edges = between(old.a, old.b, low), between(old.a, old.b, high)
        pieces = Pieces(old.key, *edges, between(old.ya, old.yb, low), between(old.ya, old.yb, high))
        ea, eb = ea[origin], eb[origin]
        ya, yb, bulge = _faded(pieces, between(ea, eb, low), between(ea, eb, high))
    return Pieces(pieces.key, pieces.a, pieces.b, ya + bulge, yb + bulge)


def _faded(pieces: Pieces, ea: Floats, eb: Floats) -> tuple[Floats, Floats, Floats]:
    """The faded ends, and how far the faded mean lies above their average, by Simpson's rule."""
    left, right = np.exp(-ea), np.exp(-eb)
    ya, yb = pieces.ya * left, pieces.yb * right
    return ya, yb, ((pieces.ya + pieces.yb) * np.sqrt(left * right) - ya - yb) / 3
