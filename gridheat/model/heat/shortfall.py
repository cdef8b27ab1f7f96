"""A price on how far temperatures fall short of a level: Σ price × max(0, level − temperature).

There is a term for each consumer and step, and most are zero. So a few variables a step stand for their sums, and
cutting planes join the model until those are exact.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import Block
from scipy.sparse import csr_array

from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.rows import Rows, variables
from gridheat.arrays import Bools, Floats, ratio, sum_rows
from gridheat.model.heat.formulation import Formulation

MOST_GROUPS = 12  # more groups take fewer passes, up to about this number
EXACT_K = 1e-6  # of a group's mean shortfall


class Shortfall:
    """``price`` is per hour and kelvin. The cost is booked under ``name``."""

    def __init__(
        self,
        system: Formulation,
        name: str,
        celsius: Affine,
        level: Floats,
        price: Floats,
        tolerance_k: float = EXACT_K,
    ) -> None:
        count = len(price)
        self._system = system
        self._tolerance_k = tolerance_k
        self._groups = min(count, MOST_GROUPS)
        self._group = np.arange(count) * self._groups // max(count, 1)
        self._lacking = np.broadcast_to(level, price.shape) - celsius
        prices = sum_rows(price, self._group, self._groups)
        self._weight = ratio(price, prices[self._group])
        known = self._means(self._lacking.offset)
        lower, upper = (0, np.inf) if celsius.terms else (known, known)
        block = system.new_block(name)
        block.mean_k = variables(self._groups, system.steps, lower, upper)
        self._mean_k = block.mean_k
        system.pay(block, block.mean_k, prices)
        if celsius.terms:
            system.checks.append(self._check)

    def cut_at_offsets(self) -> None:
        """Begin with the cuts that are exact where all variables are zero."""
        if self._lacking.terms:
            self._cuts(self._lacking.offset, self._means(self._lacking.offset) > 0)

    def _means(self, lacking: Floats) -> Floats:
        return sum_rows(self._weight * np.maximum(lacking.reshape(self._weight.shape), 0), self._group, self._groups)

    def _check(self, solution: Solution | None) -> list[Any]:
        if solution is None:
            return [self._every_term()]
        lacking = self._lacking.at(solution)
        return self._cuts(lacking, self._means(lacking) > solution.of(self._mean_k) + self._tolerance_k)

    def _cuts(self, lacking: Floats, short: Bools) -> list[Any]:
        if not len(cells := np.flatnonzero(short)):
            return []
        counted = (lacking.reshape(self._weight.shape) > 0) & short[self._group]
        sums = self._lacking.mapped(self._summing(self._weight * counted)[cells])
        return [self._system.add_rows("shortfall", Affine.of(self._mean_k)[cells] - sums, 0, np.inf)]

    def _every_term(self) -> Block:
        block = self._system.new_block("shortfalls")
        block.k = variables(len(self._weight), self._system.steps, 0)
        block.each = Rows(Affine.of(block.k) - self._lacking, 0, np.inf)
        block.sums = Rows(Affine.of(self._mean_k) - Affine.of(block.k).mapped(self._summing(self._weight)), 0, np.inf)
        return block

    def _summing(self, weight: Floats) -> csr_array:
        consumer, step = np.nonzero(weight)
        steps = weight.shape[1]
        cells = self._group[consumer] * steps + step, consumer * steps + step
        return csr_array((weight[consumer, step], cells), (self._groups * steps, weight.size))


def price_cold_supply(system: Formulation, arriving_c: Affine, flow: Floats, **options: float) -> Shortfall | None:
    """The price of cold supply, if the study makes ``min_supply_c`` soft: on each step's mean, where water flows."""
    district = system.district
    price = system.case.heat.cold_supply_cost_per_mwh_k
    if price is None or not district.consumers:
        return None
    level = district.per_consumer("min_supply_c")
    return Shortfall(system, "cold_supply", arriving_c, level, price * district.demand_mw * (flow > 0), **options)
