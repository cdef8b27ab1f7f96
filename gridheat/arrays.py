"""Array types, and the few ragged-array operations that numpy lacks.

Throughout gridheat, a two-dimensional array has a row for each element and a column for each step.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def column(values: Iterable[float]) -> Floats:
    """One value an element, shaped to broadcast over the steps."""
    return np.fromiter(values, float)[:, None]


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """For counts [2, 0, 3]: the owners [0, 0, 2, 2, 2] and the ranks [0, 1, 0, 1, 2]."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def ratio(top: Any, bottom: Any, otherwise: float = 0.0) -> Floats:
    """``top / bottom``, and ``otherwise`` where ``bottom`` is zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise)
    return np.divide(top, bottom, out=out, where=bottom != 0)


def largest(values: Floats) -> float:
    """The largest of the known values, and at least 0."""
    return float(np.fmax.reduce(values, axis=None, initial=0))


def row_means(values: Floats) -> Floats:
    """The mean of each row's known values, and NaN where it has none."""
    return ratio(np.nansum(values, axis=1), np.isfinite(values).sum(axis=1), np.nan)


def sum_rows(values: Floats, rows: Ints, count: int) -> Floats:
    """Add row ``i`` of ``values`` to row ``rows[i]`` of a new array with ``count`` rows."""
    width = values.shape[1]
    cells = cells_of(rows, width)
    return np.bincount(cells, values.ravel(), count * width).astype(float).reshape(count, width)


class Groups:
    """The positions of each key in an array of keys, for looking many keys up at once."""

    def __init__(self, keys: Ints, count: int) -> None:
        self._order = np.argsort(keys, kind="stable")
        self.sizes = np.bincount(keys, minlength=count)
        self._starts = np.cumsum(self.sizes) - self.sizes

    def members(self, keys: Ints) -> tuple[Ints, Ints]:
        """Pairs of an index into ``keys`` and a position that holds that key."""
        owner, rank = expand(self.sizes[keys])
        return owner, self._order[self._starts[keys][owner] + rank]


def cells_of(rows: Sequence[int] | Ints, steps: int) -> Ints:
    """Where all steps of these rows lie in a flat array: row × steps + step."""
    return (np.asarray(rows, int)[:, None] * steps + np.arange(steps)).ravel()
