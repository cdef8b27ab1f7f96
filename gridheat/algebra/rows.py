"""Variables by element and step, and rows that come as sparse matrices.

Units are written in Pyomo's own algebra. PTDF, pipe responses and cuts are matrices already, and
reach the solver without ever becoming expression trees.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Binary, Integers, Reals, Set, Var
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy.sparse import csr_array, hstack

from gridheat.algebra.affine import Affine, Limit


def variables(
    count: int, steps: int, lower: Any = -np.inf, upper: Any = np.inf, *, binary: bool = False, integer: bool = False
) -> Var:
    """Variables indexed by element and step. Bounds are numbers, or arrays that broadcast."""
    low, high = (np.broadcast_to(bound, (count, steps)).tolist() for bound in (lower, upper))
    domain = Integers if integer else Reals
    if binary:
        domain = Binary
    created = Var(_cells(count, steps), domain=domain, bounds=lambda _, i, t: (low[i][t], high[i][t]))
    created.shape = (count, steps)
    return created


@lru_cache(maxsize=256)
def _cells(count: int, steps: int) -> Any:
    """The index set of element and step. It is cached, since making a set takes longer than making a few variables."""
    elements, times = Set(initialize=range(count)), Set(initialize=range(steps))
    cells = elements * times
    for index_set in (elements, times, cells):
        index_set.construct()
    return cells


def priced(amounts: Var, rates: Any) -> Any:
    """The sum of rate × amount."""
    flat = np.broadcast_to(rates, amounts.shape).ravel().tolist()
    pairs = zip(flat, amounts.values(), strict=True)
    return LinearExpression([MonomialTermExpression(pair) for pair in pairs if pair[0]])


class Rows(IndexedConstraint):
    """``lower ≤ expression ≤ upper``. gridheat's solver reads the matrix; Pyomo's own get expressions on demand."""

    def __init__(self, expression: Affine, lower: Any, upper: Any, limit: Limit | None = None) -> None:
        super().__init__(AnyIndex)
        self.variables = [var for var, _ in expression.terms]
        blocks = [matrix for _, matrix in expression.terms] or [csr_array((len(expression.offset), 0))]
        self.matrix = blocks[0] if len(blocks) == 1 else hstack(blocks, format="csr")
        self.lowest = np.ravel(lower) - expression.offset
        self.highest = np.ravel(upper) - expression.offset
        self.limit = limit

    def values(self, *order: Any, **options: Any) -> Any:
        if not len(self):
            for row, bounded in enumerate(self.expressions()):
                self[row] = bounded
        return super().values(*order, **options)

    def expressions(self) -> Iterator[Any]:
        """Each row in Pyomo's own algebra."""
        columns = [member for var in self.variables for member in var.values()]
        matrix = self.matrix
        for row, (low, high) in enumerate(zip(self.lowest.tolist(), self.highest.tolist(), strict=True)):
            entries = slice(*matrix.indptr[row : row + 2])
            pairs = zip(matrix.data[entries].tolist(), matrix.indices[entries], strict=True)
            body = LinearExpression([MonomialTermExpression((value, columns[at])) for value, at in pairs])
            yield (body, low) if low == high else (low, body, high)
