"""Affine expressions as sparse matrices, and what reads and explains them. Nothing here imports Pyomo."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Bools, Floats, Ints, cells_of
from gridheat.errors import Fault

Var = Any  # Pyomo's, indexed by element and step
SMALL = 5000  # rows_of slices a matrix by hand if it has at most this many entries


class Solution(Protocol):
    """What the model needs to know of a solved program."""

    def of(self, variables: Var) -> Floats:
        """The values, a row an element."""

    def duals(self, rows: Any) -> Floats:
        """How the objective rises with the bounds of each row."""

    def marginal_costs(self, rows: Any) -> Floats:
        """The duals of balance rows, as prices: the cost of a little more, and NaN where there is none."""

    def value(self, cost: Any) -> float:
        """The value of a block's ``cost``."""

    def value_by_step(self, cost: Any, steps: int) -> Floats:
        """The same cost, split by step."""


@dataclass(frozen=True)
class Limit:
    """Marks rows that an infeasible study may be breaking, and puts a violation into words.

    Attributes:
        explain: Takes an element's number, the steps, and by how much each lies above its upper bound
            (positive) or below its lower bound (negative).
        weight: How much a unit of violation counts, against a kelvin at a consumer.
        cells: For each row, element × steps + step. Pyomo's own rows are indexed by the two instead.
        observe: Is given the solution that has the violation, before ``explain`` is called.
    """

    explain: Callable[[int, Ints, Floats], Fault]
    weight: float | Floats = 1.0
    cells: Ints | None = None
    observe: Callable[[Solution], object] | None = None


class Affine:
    """Many affine expressions at once: a matrix for each set of variables, and an offset."""

    __array_ufunc__ = None  # so that array × expression is an expression

    def __init__(self, offset: Floats, terms: Iterable[tuple[Var, csr_array]] = ()) -> None:
        self.offset = np.asarray(offset, float).ravel()
        merged: dict[int, tuple[Var, csr_array]] = {}
        for var, matrix in terms:
            matrix = matrix if isinstance(matrix, csr_array) else csr_array(matrix)
            if id(var) in merged:
                matrix = merged[id(var)][1] + matrix
            merged[id(var)] = (var, matrix)
        self.terms = list(merged.values())

    @classmethod
    def of(cls, var: Var) -> Affine:
        """The variables themselves."""
        return cls(np.zeros(len(var)), [(var, _identity(len(var)))])

    def __add__(self, other: Affine | Floats | float) -> Affine:
        if isinstance(other, Affine):
            return Affine(self.offset + other.offset, [*self.terms, *other.terms])
        return Affine(self.offset + np.ravel(other), self.terms)

    def __sub__(self, other: Affine | Floats | float) -> Affine:
        return self + other * -1.0

    def __mul__(self, factor: float | Floats | Bools) -> Affine:
        if isinstance(factor, Affine):
            raise TypeError("Variables cannot be multiplied by variables. For a quadratic cost, use pay_squares.")
        flat = np.broadcast_to(np.ravel(factor), self.offset.shape)
        return Affine(self.offset * flat, [(var, _scaled(matrix, flat)) for var, matrix in self.terms])

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: float | Floats) -> Affine:
        return self * (1 / divisor)

    def __neg__(self) -> Affine:
        return self * -1.0

    def __rsub__(self, other: Floats | float) -> Affine:
        return -self + other

    def __getitem__(self, rows: Ints) -> Affine:
        return Affine(self.offset[rows], [(var, rows_of(matrix, rows)) for var, matrix in self.terms])

    def mapped(self, matrix: csr_array) -> Affine:
        """``matrix @ self``."""
        return Affine(matrix @ self.offset, [(var, matrix @ coefficients) for var, coefficients in self.terms])

    def summed(self, into: Sequence[int] | Ints, count: int, steps: int) -> Affine:
        """Add each element's expressions, step by step, to those of the element that ``into`` names."""
        rows = cells_of(into, steps)
        return self.mapped(csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count * steps, len(rows))))

    def element(self, number: int, steps: int) -> Affine:
        """One element's expressions, in all steps."""
        return self[cells_of([number], steps)]

    def total(self, steps: int) -> Affine:
        """The sum over all elements, in each step."""
        return self.summed([0] * (len(self.offset) // steps), 1, steps)

    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the most that each expression can be, by its variables' own bounds."""
        least, most = self.offset.copy(), self.offset.copy()
        for var, matrix in self.terms:
            bounds = np.array([x.bounds for x in var.values()], float).reshape(-1, 2)
            lower, upper = np.where(np.isnan(bounds), (-np.inf, np.inf), bounds).T
            entries = matrix.tocoo()
            used = entries.data != 0
            row, column, value = entries.row[used], entries.col[used], entries.data[used]
            least += np.bincount(row, value * np.where(value > 0, lower[column], upper[column]), len(least))
            most += np.bincount(row, value * np.where(value > 0, upper[column], lower[column]), len(most))
        return least, most

    def entry_counts(self) -> Floats:
        """How many matrix entries each expression has, stored zeros included."""
        return sum((np.diff(matrix.indptr) for _, matrix in self.terms), np.zeros(len(self.offset)))

    def has_variables(self) -> Bools:
        """Whether each expression has a coefficient that is not zero."""
        return sum((abs(matrix).sum(axis=1) for _, matrix in self.terms), np.zeros(len(self.offset))) != 0

    def at(self, solution: Solution) -> Floats:
        return sum((matrix @ solution.of(var).ravel() for var, matrix in self.terms), self.offset)


@lru_cache(maxsize=64)
def _identity(count: int) -> csr_array:
    return csr_array((np.ones(count), np.arange(count), np.arange(count + 1)), (count, count))


def rows_of(matrix: csr_array, rows: Any) -> csr_array:
    """``matrix[rows]``, which takes scipy three times as long for a small one."""
    if matrix.nnz > SMALL or not isinstance(rows, np.ndarray) or rows.dtype == bool:
        return matrix[rows]
    first = matrix.indptr[:-1][rows]
    counts = matrix.indptr[1:][rows] - first
    starts = np.append(0, np.cumsum(counts))
    entries = np.repeat(first - starts[:-1], counts) + np.arange(starts[-1])
    return csr_array((matrix.data[entries], matrix.indices[entries], starts), (len(rows), matrix.shape[1]))


def _scaled(matrix: csr_array, factors: Floats) -> csr_array:
    """Each row times its factor. A shallow copy spares scipy's checks, which take ten times as long."""
    scaled = copy(matrix)
    scaled.data = matrix.data * np.repeat(factors, matrix.indptr[1:] - matrix.indptr[:-1])
    return scaled


class Variables(Affine):
    """Variables as a whole, for arithmetic with arrays. ``variables[i, t]`` is Pyomo's own for one element and step."""

    def __init__(self, var: Var) -> None:
        super().__init__(np.zeros(len(var)), Affine.of(var).terms)
        self.var = var

    def __getitem__(self, key: Any) -> Any:
        return self.var[key] if isinstance(key, tuple) else super().__getitem__(key)


class Reserved(NamedTuple):
    """The reserve that some units hold in one direction. An empty ``product`` stands for the grid's requirement."""

    product: str
    direction: str
    buses: list[Hashable]
    mw: Affine
