"""Prices from the duals of balance rows."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats
from gridheat.model.algebra import Rows
from gridheat.solvers.highs import RawSolution
from gridheat.solvers.loader import Loader

ZERO = 1e-9


def prices_of(rows: Rows, raw: RawSolution, loader: Loader) -> Floats:
    """The duals, but no zero that only comes of every unit in a row standing at a limit.

    Such a dual may be anything up to the price at which the first unit would give more, and is raised to that.
    It is NaN if none could.
    """
    prices = raw.duals(loader[rows].rows)
    zero = np.flatnonzero(np.abs(prices) < ZERO)
    if not len(zero):
        return prices
    entries = rows.matrix[zero].tocoo()
    columns = np.concatenate([np.zeros(0, int), *(loader[var].columns for var in rows.variables)])[entries.col]
    values, (lower, upper) = raw.values(columns), loader.bounds(columns)
    can_give = np.where(entries.data > 0, values < upper - ZERO, values > lower + ZERO) & (entries.data != 0)
    first = np.full(len(zero), np.inf)
    np.minimum.at(first, entries.row[can_give], raw.reduced_costs(columns[can_give]) / entries.data[can_give])
    prices[zero] = np.where(np.isfinite(first), np.maximum(first, 0), np.nan)
    return prices
