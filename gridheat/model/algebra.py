"""Variables by element and step, and rows that come as sparse matrices.

Units are written in Pyomo's own algebra. PTDF, pipe responses and cuts are matrices already, and
reach the solver without ever becoming expression trees.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Binary, Reals, Var, quicksum
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy.sparse import csr_array, hstack

from gridheat.arrays import Bools, Floats, Ints
from gridheat.errors import Fault


class Solution(Protocol):
    """What the model needs to know of a solved program."""

    def of(self, variables: Var) -> Floats:
        """The values, a row an element."""

    def duals(self, rows: Any) -> Floats:
        """How the objective rises with the bounds of each row."""

    def marginal_costs(self, rows: Any) -> Floats:
        """The duals of balance rows, as prices: never zero by chance, and NaN where no more can be had."""

    def value(self, cost: Any) -> float:
        """The value of a block's ``cost``."""

    def value_by_step(self, cost: Any, steps: int) -> Floats:
        """What each step adds to that."""


@dataclass(frozen=True)
class Limit:
    """Marks rows that an infeasible study may be breaking, and puts a violation into words.

    Attributes:
        explain: Takes an element's number, the steps, and by how much each lies above its upper bound
            (positive) or below its lower bound (negative).
        weight: How much a unit of violation counts, against a kelvin at a consumer.
        cells: For each row, element × steps + step. Pyomo's own rows are indexed by the two instead.
    """

    explain: Callable[[int, Ints, Floats], Fault]
    weight: float | Floats = 1.0
    cells: Ints | None = None


def variables(count: int, steps: int, lower: Any = -np.inf, upper: Any = np.inf, *, binary: bool = False) -> Var:
    """Variables indexed by element and step. Bounds are numbers, or arrays that broadcast."""
    low, high = (np.broadcast_to(bound, (count, steps)).tolist() for bound in (lower, upper))
    domain = Binary if binary else Reals
    created = Var(range(count), range(steps), domain=domain, bounds=lambda _, i, t: (low[i][t], high[i][t]))
    created.shape = (count, steps)
    return created


def priced(amounts: Var, rates: Any) -> Any:
    """The sum of rate × amount."""
    flat = np.broadcast_to(rates, amounts.shape).ravel().tolist()
    pairs = zip(flat, amounts.values(), strict=True)
    return LinearExpression([MonomialTermExpression(pair) for pair in pairs if pair[0]])


def priced_squares(amounts: Var, rates: Any) -> Any:
    """The sum of rate × amount²."""
    flat = np.broadcast_to(rates, amounts.shape).ravel().tolist()
    return quicksum(rate * amount**2 for rate, amount in zip(flat, amounts.values(), strict=True) if rate)


class Affine:
    """Many affine expressions at once: a matrix for each set of variables, and an offset."""

    def __init__(self, offset: Floats, terms: Iterable[tuple[Var, csr_array]] = ()) -> None:
        self.offset = np.asarray(offset, float).ravel()
        merged: dict[int, tuple[Var, csr_array]] = {}
        for var, matrix in terms:
            merged[id(var)] = (var, merged[id(var)][1] + matrix if id(var) in merged else csr_array(matrix))
        self.terms = list(merged.values())

    @classmethod
    def of(cls, var: Var) -> Affine:
        """The variables themselves."""
        count = len(var)
        identity = csr_array((np.ones(count), np.arange(count), np.arange(count + 1)), (count, count))
        return cls(np.zeros(count), [(var, identity)])

    def __add__(self, other: Affine | Floats) -> Affine:
        if isinstance(other, Affine):
            return Affine(self.offset + other.offset, [*self.terms, *other.terms])
        return Affine(self.offset + np.ravel(other), self.terms)

    def __sub__(self, other: Affine | Floats) -> Affine:
        return self + other * -1.0

    def __mul__(self, factor: float | Floats | Bools) -> Affine:
        flat = np.broadcast_to(np.ravel(factor), self.offset.shape)
        terms = [
            (var, csr_array((m.data * np.repeat(flat, np.diff(m.indptr)), m.indices, m.indptr), m.shape))
            for var, m in self.terms
        ]
        return Affine(self.offset * flat, terms)

    def __getitem__(self, rows: Ints) -> Affine:
        return Affine(self.offset[rows], [(var, matrix[rows]) for var, matrix in self.terms])

    def mapped(self, matrix: csr_array) -> Affine:
        """``matrix @ self``."""
        return Affine(matrix @ self.offset, [(var, matrix @ own) for var, own in self.terms])

    def summed(self, into: Sequence[int] | Ints, count: int, steps: int) -> Affine:
        """Add each element's expressions, step by step, to those of the element that ``into`` names."""
        rows = (np.asarray(into, int)[:, None] * steps + np.arange(steps)).ravel()
        return self.mapped(csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count * steps, len(rows))))

    def at(self, solution: Solution) -> Floats:
        return sum((matrix @ solution.of(var).ravel() for var, matrix in self.terms), self.offset)


class Rows(IndexedConstraint):
    """``lower ≤ expression ≤ upper``. gridheat's solver reads the matrix; Pyomo's own get expressions on demand."""

    def __init__(self, expression: Affine, lower: Any, upper: Any, limit: Limit | None = None) -> None:
        super().__init__(AnyIndex)
        self.variables = [var for var, _ in expression.terms]
        blocks = [matrix for _, matrix in expression.terms] or [csr_array((len(expression.offset), 0))]
        self.matrix = blocks[0] if len(blocks) == 1 else hstack(blocks, format="csr")
        self.lowest, self.highest = np.ravel(lower) - expression.offset, np.ravel(upper) - expression.offset
        self.limit = limit

    def values(self, *order: Any, **options: Any) -> Any:
        columns, matrix = [member for var in self.variables for member in var.values()], self.matrix
        for row in range(len(self), len(self.lowest)):
            entries = slice(*matrix.indptr[row : row + 2])
            pairs = zip(matrix.data[entries].tolist(), matrix.indices[entries], strict=True)
            body = LinearExpression([MonomialTermExpression((value, columns[at])) for value, at in pairs])
            self[row] = (float(self.lowest[row]), body, float(self.highest[row]))
        return super().values(*order, **options)
