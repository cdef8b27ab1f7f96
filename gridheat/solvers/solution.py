"""A solved program, read by the model's own components: values, costs, duals and prices."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridheat.algebra.rows import Rows
from gridheat.arrays import Floats
from gridheat.solvers.highs import RawSolution
from gridheat.solvers.loader import Loaded, Loader

ZERO = 1e-9


@dataclass(frozen=True)
class Solved:
    """A solution. ``objective`` is its true value, and no solution lies below ``bound``."""

    objective: float
    bound: float
    raw: RawSolution
    loader: Loader
    stopped: bool = False

    def of(self, variables: Any) -> Floats:
        return self.raw.values(self.loader[variables].columns).reshape(variables.shape)

    def duals(self, rows: Any) -> Floats:
        return self.raw.duals(self.loader[rows].rows)

    def marginal_costs(self, rows: Any) -> Floats:
        return prices_of(rows, self.raw, self.loader)

    def value(self, cost: Any) -> float:
        entry = self.loader[cost]
        squares = entry.weights @ self.raw.values(entry.squared) ** 2
        return float(entry.constant + entry.rates @ self.raw.values(entry.priced) + squares)

    def value_by_step(self, cost: Any, steps: int) -> Floats:
        entry, total = self.loader[cost], np.zeros(steps)
        for columns, rates, power in ((entry.priced, entry.rates, 1), (entry.squared, entry.weights, 2)):
            total += np.bincount(self.loader.places(columns) % steps, rates * self.raw.values(columns) ** power, steps)
        return total + entry.constant / steps

    def violations(self) -> Iterator[tuple[Loaded, Floats]]:
        """For limits that may be broken: how far each row lies above (+) or below (−) its bounds."""
        for entry in self.loader.loaded.values():
            if entry.slacks is not None:
                below, above = self.raw.values(entry.slacks)
                yield entry, above - below


@dataclass(frozen=True)
class WithPrices:
    """The values of one solution, with the duals of another."""

    values: Solved
    prices: Solved

    def of(self, variables: Any) -> Floats:
        return self.values.of(variables)

    def value(self, cost: Any) -> float:
        return self.values.value(cost)

    def value_by_step(self, cost: Any, steps: int) -> Floats:
        return self.values.value_by_step(cost, steps)

    def duals(self, rows: Any) -> Floats:
        return self.prices.duals(rows)

    def marginal_costs(self, rows: Any) -> Floats:
        return self.prices.marginal_costs(rows)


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
