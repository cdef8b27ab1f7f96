"""A solved program, read by the model's own components: values, costs, duals and prices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridheat.arrays import Bools, Floats
from gridheat.solvers.highs import RawSolution
from gridheat.solvers.loader import Loaded, Loader


@dataclass(frozen=True)
class Solved:
    """A solution. ``objective`` is its true value, and no solution lies below ``bound``."""

    objective: float
    bound: float
    raw: RawSolution
    loader: Loader
    stopped: bool = False
    exhausted: Any = ()  # the balance rows that could not have any more
    priceless: Any = ()  # nor any less
    by_step: Mapping[int, Solved] = field(default_factory=dict)  # for the steps whose prices need duals of their own

    def of(self, variables: Any) -> Floats:
        return self.raw.values(self.loader[variables].columns).reshape(variables.shape)

    def duals(self, rows: Any) -> Floats:
        return self.raw.duals(self.loader[rows].rows)

    def reduced_costs(self, variables: Any) -> Floats:
        return self.raw.reduced_costs(self.loader[variables].columns).reshape(variables.shape)

    def marginal_costs(self, rows: Any) -> Floats:
        """The duals as prices. Where all units are switched off, that of the cheapest, and NaN if there is none."""
        prices = self.duals(rows)
        stuck = np.flatnonzero(np.isin(self.loader[rows].rows, self.priceless))
        if len(stuck):
            entries = rows.matrix[stuck].tocoo()
            by_variable = [self.loader[variables].columns for variables in rows.variables]
            columns = np.concatenate([np.zeros(0, int), *by_variable])[entries.col]
            highs = self.loader.highs
            values = self.raw.values(columns)
            lower, upper = highs.lower[columns], highs.upper[columns]
            has_room = np.where(entries.data > 0, values < upper - 1e-9, values > lower + 1e-9)
            can_give_more = has_room & (entries.data != 0)
            cheapest = np.full(len(stuck), np.nan)
            # The rows that hold a unit off may have any duals, so its reduced cost can be too low.
            row = entries.row[can_give_more]
            column = columns[can_give_more]
            entry = entries.data[can_give_more]
            extra = np.maximum(self.raw.reduced_costs(column) / entry, highs.cost[column] / entry - prices[stuck][row])
            np.fmin.at(cheapest, row, extra)
            prices[stuck] += np.maximum(cheapest, 0)
        return prices

    def is_exhausted(self, rows: Any) -> Bools:
        return np.isin(self.loader[rows].rows, self.exhausted)

    def value(self, cost: Any) -> float:
        entry = self.loader[cost]
        squares = entry.weights @ self.raw.values(entry.squared) ** 2
        return float(entry.constant + entry.rates @ self.raw.values(entry.priced) + squares)

    def value_by_step(self, cost: Any, steps: int) -> Floats:
        entry = self.loader[cost]
        total = np.zeros(steps)
        for columns, rates, power in ((entry.priced, entry.rates, 1), (entry.squared, entry.weights, 2)):
            total += np.bincount(self.loader.places(columns) % steps, rates * self.raw.values(columns) ** power, steps)
        return total + entry.constant / steps

    def violations(self) -> Iterator[tuple[Loaded, Floats]]:
        """For limits that may be broken: how far each row lies above (+) or below (−) its bounds."""
        for entry in self.loader.loaded.values():
            if entry.slacks is not None:
                below, above = self.raw.values(entry.slacks)
                yield entry, above - below


class WithPrices:
    """The values of one solution, with the duals of another."""

    def __init__(self, values: Solved, prices: Solved) -> None:
        self.of = values.of
        self.value = values.value
        self.value_by_step = values.value_by_step
        self.duals = prices.duals
        self.marginal_costs = prices.marginal_costs
        self.by_step = prices.by_step
