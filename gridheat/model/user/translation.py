"""A user's Pyomo constraints and objective as sparse rows over numbered columns. Its objects are not changed."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Var
from pyomo.repn.standard_repn import generate_standard_repn
from scipy.sparse import csr_array

from gridheat.algebra.refusals import is_integer, refusal
from gridheat.arrays import Ints
from gridheat.graphs.connectivity import components

NO_STEP = -1
NOT_CONVEX = "it is quadratic but not convex. Only a convex sum can be minimised, or be bounded from above."


class Column(NamedTuple):
    """``variable`` is the user's or the model's. It is None for a column that the translation has added."""

    variable: Any
    step: int
    lower: float = -inf
    upper: float = inf
    integer: bool = False


@dataclass(frozen=True)
class Row:
    """``origin`` is the constraint, the objective or the bounded variable that the row stands for."""

    origin: Any
    lower: float
    upper: float
    terms: dict[int, float]


class Translation:
    """Each pair ``(y, z)`` of ``squares`` asks for y² ≤ z. ``is_users`` is true of a variable that the user added."""

    def __init__(self, step_of: Callable[[Any], int], is_users: Callable[[Any], bool]) -> None:
        self._step_of = step_of
        self._is_users = is_users
        self.columns: list[Column] = []
        self.rows: list[Row] = []
        self.squares: list[tuple[int, int]] = []
        self.objective: dict[int, float] = {}
        self.constant = 0.0
        self._number: dict[int, int] = {}

    def column(self, variable: Any, origin: Any = None) -> int:
        """The bounds of a user's own variable go to its column. Those of the others become rows."""
        if id(variable) not in self._number:
            if origin is not None and variable.model() is not origin.model():
                raise refusal(origin, f'it uses "{variable.name}", which is not on the model that extend was given.')
            bounds = _bounds(variable) if self._is_users(variable) else (-inf, inf)
            column = Column(variable, self._step_of(variable), *bounds, is_integer(variable))
            self._number[id(variable)] = self._add(column)
        return self._number[id(variable)]

    def add_bounds(self, variable: Any) -> None:
        self.rows.append(Row(variable, *_bounds(variable), {self.column(variable): 1.0}))

    def add_constraint(self, constraint: Any) -> None:
        low, body, high = _evaluated(constraint, lambda: constraint.to_bounded_expression(evaluate_bounds=True))
        if low is not None or high is not None:
            curvature = int(low is None) - int(high is None)
            terms, constant = self._terms(constraint, body, curvature)
            bounds = -inf if low is None else low - constant, inf if high is None else high - constant
            self.rows.append(Row(constraint, *bounds, terms))

    def set_objective(self, objective: Any, costs: Sequence[Any]) -> None:
        """Find what the objective adds to the study's ``costs``.

        A cost that the objective holds exactly once is marked as ``minimised``. Any other is translated with the rest.
        """
        minimised = objective.expr * int(objective.sense)
        written = [cost.expr for cost in costs]
        stand_in = Var(range(len(costs)))
        stand_in.construct()
        try:
            for number, cost in enumerate(costs):
                cost.set_value(stand_in[number])
            repn = _evaluated(objective, lambda: generate_standard_repn(minimised))
            rates = dict(zip(map(id, repn.linear_vars), repn.linear_coefs, strict=True))
            curved = {id(x) for pair in repn.quadratic_vars for x in pair} | set(map(id, repn.nonlinear_vars))
            for cost, member, expression in zip(costs, stand_in.values(), written, strict=True):
                cost.minimised = rates.get(id(member)) == 1 and id(member) not in curved
                cost.set_value(0 if cost.minimised else expression)
            self.objective, self.constant = self._terms(objective, minimised, 1)
        finally:
            for cost, expression in zip(costs, written, strict=True):
                cost.set_value(expression)

    def groups(self) -> Ints:
        """A label for each column, the same for those that rows and squares tie together."""
        pairs = [(next(iter(row.terms)), column) for row in self.rows for column in row.terms] + self.squares
        return components(len(self.columns), [a for a, _ in pairs], [b for _, b in pairs])

    def _add(self, column: Column) -> int:
        self.columns.append(column)
        return len(self.columns) - 1

    def _terms(self, origin: Any, body: Any, curvature: int) -> tuple[dict[int, float], float]:
        """``curvature`` is 1 where the body may be convex, −1 where it may be concave, and else 0."""
        repn = _evaluated(origin, lambda: generate_standard_repn(body))
        if repn.nonlinear_expr is not None:
            raise refusal(
                origin, "it is not linear or quadratic. Approximate it by pieces, or solve build_model's model."
            )
        if not np.isfinite([repn.constant, *repn.linear_coefs, *repn.quadratic_coefs]).all():
            raise refusal(origin, "it holds a number that is NaN or infinite.")
        terms = {
            self.column(x, origin): float(a) for x, a in zip(repn.linear_vars, repn.linear_coefs, strict=True) if a
        }
        products = [
            (self.column(x, origin), self.column(y, origin), a * curvature)
            for (x, y), a in zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True)
            if a
        ]
        if products and not curvature:
            raise refusal(origin, NOT_CONVEX)
        return terms | dict.fromkeys(self._squares(origin, products), float(curvature)), float(repn.constant)

    def _squares(self, origin: Any, products: list[tuple[int, int, float]]) -> Iterator[int]:
        """A convex quadratic form is a sum of squares, one for each eigenvector. Gives the column of each."""
        if not products:
            return
        first, second, weights = map(np.array, zip(*products, strict=True))
        used = np.unique([first, second])
        i, j = np.searchsorted(used, [first, second])
        form = csr_array((weights / 2, (i, j)), (len(used),) * 2)
        label = components(len(used), i, j)
        for coupled in np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1]):
            half = form[coupled][:, coupled].toarray()
            columns = used[coupled].tolist()
            values, vectors = np.linalg.eigh(half + half.T)
            if values[0] < -1e-10 * np.abs(values).max():
                raise refusal(origin, NOT_CONVEX)
            step = max(self.columns[column].step for column in columns)
            for value, vector in zip(values, vectors.T, strict=True):
                if value > 1e-10 * values[-1]:
                    y, z = self._add(Column(None, step)), self._add(Column(None, step, 0.0))
                    terms = dict(zip(columns, vector * value**0.5, strict=True))
                    self.rows.append(Row(None, 0.0, 0.0, terms | {y: -1.0}))
                    self.squares.append((y, z))
                    yield z


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed and variable.value is None:
        raise refusal(variable, "it is fixed, but has no value.")
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -inf if low is None else low, inf if high is None else high


def _evaluated(origin: Any, evaluate: Callable[[], Any]) -> Any:
    try:
        return evaluate()
    except RecursionError:
        raise refusal(origin, "an expression in it contains itself. Write model.cost.expr += ...") from None
    except (ValueError, TypeError, ArithmeticError) as error:
        raise refusal(origin, f"Pyomo cannot evaluate it: {error}") from error
