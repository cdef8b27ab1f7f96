"""Equal units as one: a mixed-integer program folded along its symmetry.

Colour refinement (Grohe, Kersting, Mladenov and Selman 2014) finds the columns that nothing tells apart. Their sum
stands for them, and is whole if they are. That is a relaxation, so its bound holds. For equal units whose ramps do not
bind it is exact (Knueven, Ostrowski and Watson 2018), and its solution can be shared out among them again.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from gridheat.arrays import Bools, Floats, Ints

Hashes = Any  # unsigned, of 64 bits


class Mip(NamedTuple):
    """Minimise offset + cost · x, with lower ≤ x ≤ upper and least ≤ matrix · x ≤ most."""

    matrix: csr_array
    cost: Floats
    lower: Floats
    upper: Floats
    is_integer: Bools
    least: Floats
    most: Floats
    offset: float


class Folded(NamedTuple):
    """``sums`` has a row for each column of ``mip``, with 1 for each of the original's that it adds up."""

    mip: Mip
    sums: csr_array


def folded(mip: Mip) -> Folded:
    columns, rows = _classes(mip)
    sums = _sums_by_class(columns)
    row_sums = _sums_by_class(rows)
    sizes = np.bincount(columns)
    first = np.unique(columns, return_index=True)[1]
    matrix = csr_array(row_sums @ mip.matrix @ sums.T @ diags_array(1 / sizes))
    bounds = (sums @ mip.lower, sums @ mip.upper, mip.is_integer[first], row_sums @ mip.least, row_sums @ mip.most)
    return Folded(Mip(matrix, mip.cost[first], *bounds, mip.offset), sums)


def _sums_by_class(classes: Ints) -> csr_array:
    return csr_array((np.ones(len(classes)), (classes, np.arange(len(classes)))))


def _classes(mip: Mip) -> tuple[Ints, Ints]:
    """The class of each column and of each row. Each round tells apart those whose entries meet different classes."""
    entries = mip.matrix.tocoo()
    count = 0
    values = _hashed(entries.data)
    columns, rows = _hashed(mip.cost, mip.lower, mip.upper, mip.is_integer), _hashed(mip.least, mip.most)
    while (refined_count := len(np.unique(columns)) + len(np.unique(rows))) > count:
        count = refined_count
        rows = _mixed(rows + _added(_mixed(values ^ columns[entries.col]), entries.row, len(rows)))
        columns = _mixed(columns + _added(_mixed(values ^ rows[entries.row]), entries.col, len(columns)))
    return _numbered(columns), _numbered(rows)


def _numbered(hashes: Hashes) -> Ints:
    """Class numbers in order of first appearance, since a solver's path depends on the order of the model."""
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _hashed(*arrays: Any) -> Hashes:
    hashes = np.zeros(len(arrays[0]), np.uint64)
    for values in arrays:
        hashes = _mixed(hashes + _mixed((np.asarray(values, float) + 0.0).view(np.uint64)))
    return hashes


def _added(hashes: Hashes, owners: Ints, count: int) -> Hashes:
    sums = np.zeros(count, np.uint64)
    np.add.at(sums, owners, hashes)
    return sums


def _mixed(hashes: Hashes) -> Hashes:
    """One step of SplitMix64."""
    hashes = hashes + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        hashes = (hashes ^ (hashes >> np.uint64(shift))) * np.uint64(factor)
    return hashes ^ (hashes >> np.uint64(31))
