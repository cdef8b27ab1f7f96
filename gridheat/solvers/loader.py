"""Pyomo components into a HiGHS program and out again, while the program stays alive."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Expression, Objective, Reals, Var
from pyomo.repn.standard_repn import generate_standard_repn

from gridheat.algebra.affine import Limit
from gridheat.algebra.refusals import is_integer, refusal, refuse_unknown_kinds
from gridheat.algebra.rows import Rows
from gridheat.arrays import Floats, Ints
from gridheat.solvers.highs import HighsProgram
from gridheat.solvers.outer_approximation import OuterApproximation


def _none() -> Ints:
    return np.zeros(0, int)


@dataclass
class Loaded:
    """What one component has become. A cost is ``constant + rates · priced + weights · squared²``."""

    component: Any
    columns: Ints = field(default_factory=_none)
    rows: Ints = field(default_factory=_none)
    squares: OuterApproximation | None = None
    priced: Ints = field(default_factory=_none)
    rates: Floats = field(default_factory=lambda: np.zeros(0))
    squared: Ints = field(default_factory=_none)
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    constant: float = 0.0
    minimised: bool = False
    slacks: Ints | None = None  # for a limit that may be broken: the columns below and above its bounds

    @property
    def limit(self) -> Limit | None:
        return getattr(self.component, "limit", None)


class Loader:
    """Takes linear rows, rows and costs with convex squares, and integers. It refuses all else by name.

    The objective is the sum of the ``Expression``s that are named ``cost``. A row that is deactivated is left free.
    """

    def __init__(self, highs: HighsProgram) -> None:
        self.highs = highs
        self.loaded: dict[int, Loaded] = {}
        self._column: dict[int, int] = {}

    def __getitem__(self, component: Any) -> Loaded:
        return self.loaded[id(component)]

    def places(self, columns: Ints) -> Ints:
        """Where each column stands within its own variable, as element × steps + step."""
        firsts = np.sort([0, *(entry.columns[0] for entry in self.loaded.values() if len(entry.columns))])
        return columns - firsts[np.searchsorted(firsts, columns, "right") - 1]

    def load(self, root: Any) -> list[Loaded]:
        """Load a component, or all in a block."""
        new = []
        for component in _components(root):
            if component.ctype is Var:
                entry = self._variables(component)
            elif component.ctype is Expression:
                entry = self._cost(component)
            else:
                untouched = isinstance(component, Rows) and not len(component) and _is_active(component)
                entry = self._matrix(component) if untouched else self._constraints(component)
            self.loaded[id(component)] = entry
            new.append(entry)
        return new

    def unload(self, root: Any) -> None:
        rows, columns = [_none()], [_none()]
        for component in _components(root):
            if (entry := self.loaded.pop(id(component), None)) is None:
                continue
            rows.append(entry.rows)
            columns += [entry.columns, _none() if entry.slacks is None else entry.slacks.ravel()]
            if entry.squares:
                rows.append(entry.squares.rows)
                columns += [entry.squares.z, entry.squares.segments]
            if entry.minimised:
                self._add_costs(entry.priced, -entry.rates)
            if entry.component.ctype is Var:
                for variable in entry.component.values():
                    del self._column[id(variable)]
        self.highs.delete(np.concatenate(rows), np.concatenate(columns))

    def _variables(self, component: Var) -> Loaded:
        members = list(component.values())
        bounds = np.array([(v.value, v.value) if v.fixed else v.bounds for v in members], float).reshape(-1, 2)
        lower, upper = np.where(np.isnan(bounds), (-np.inf, np.inf), bounds).T.copy()
        columns = self.highs.add_columns(lower, upper)
        self._column.update(zip(map(id, members), columns.tolist(), strict=True))
        whole = [member.domain is not Reals and is_integer(member) for member in members]
        self.highs.integers = np.concatenate([self.highs.integers, columns[np.array(whole, bool)]])
        return Loaded(component, columns)

    def _matrix(self, component: Rows) -> Loaded:
        columns = np.concatenate([_none(), *(self[v].columns for v in component.variables)])
        matrix = component.matrix
        lower, upper = component.lowest, component.highest
        rows = self.highs.add_rows(lower, upper, matrix.indptr, columns[matrix.indices], matrix.data)
        return Loaded(component, rows=rows)

    def _constraints(self, component: Constraint) -> Loaded:
        values: list[float] = []
        lower, upper = [], []
        starts = []
        columns = []
        squared = []
        weights = []
        places = []  # of the squares among the entries; their columns are made last
        active = _is_active(component)
        for row in component.values():
            low, body, high = row.to_bounded_expression(True) if active and row.active else (None, 0.0, None)
            terms = generate_standard_repn(body)
            lower.append(-np.inf if low is None else low - terms.constant)
            upper.append(np.inf if high is None else high - terms.constant)
            starts.append(len(values))
            columns += self._columns(terms.linear_vars, row)
            values += terms.linear_coefs
            for column, weight in self._squares(terms, row, convex=low is None):
                squared.append(column)
                weights.append(weight)
                places.append(len(values))
                columns.append(0)
                values.append(1.0)
        at = np.array(columns, int)
        squares = None
        if squared:
            squares = OuterApproximation(self.highs, np.array(squared), np.array(weights), is_cost=False)
            squares.tolerance = getattr(component, "tolerance", 0.0)
            at[places] = squares.z
        bounds = np.array(lower, float), np.array(upper, float)
        rows = self.highs.add_rows(*bounds, np.array(starts, int), at, np.array(values, float))
        return Loaded(component, rows=rows, squares=squares)

    def _cost(self, component: Expression) -> Loaded:
        terms = generate_standard_repn(component.expr)
        entry = Loaded(component, constant=terms.constant, minimised=getattr(component, "minimised", True))
        entry.priced = np.array(self._columns(terms.linear_vars, component), int)
        entry.rates = np.array(terms.linear_coefs, float)
        if squared := list(self._squares(terms, component, convex=True)):
            entry.squared, entry.weights = map(np.array, zip(*squared, strict=True))
        if entry.minimised:
            self._add_costs(entry.priced, entry.rates)
            if squared:
                entry.squares = OuterApproximation(self.highs, entry.squared, entry.weights, is_cost=True)
        return entry

    def _columns(self, variables: Sequence[Any], user: Any) -> list[int]:
        try:
            return [self._column[id(variable)] for variable in variables]
        except KeyError:
            foreign = next(variable for variable in variables if id(variable) not in self._column)
            raise refusal(user, f'it uses "{foreign.name}", which is no variable of its operator\'s blocks.') from None

    def _squares(self, terms: Any, user: Any, *, convex: bool) -> Iterator[tuple[int, float]]:
        if terms.nonlinear_expr is not None:
            raise refusal(user, "it is not linear or quadratic.")
        for (first, second), weight in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
            if first is not second or weight < 0 or not convex:
                raise refusal(user, f'its term in "{first.name}" and "{second.name}" is no convex square.')
            yield self._columns([first], user)[0], weight

    def _add_costs(self, columns: Ints, rates: Floats) -> None:
        self.highs.cost[columns] += rates
        self.highs.set_costs(columns, self.highs.cost[columns])


def _components(root: Any) -> list[Any]:
    """Variables first, since rows and costs refer to them. An extension's own components are loaded as its rows."""
    if root.ctype is not Block:
        return [root]
    parts = [part for part in root.component_objects() if not getattr(part, "translated", False)]
    refuse_unknown_kinds(part for part in parts if part.ctype is not Objective)
    if objectives := [part for part in parts if part.ctype is Objective and _is_active(part)]:
        raise refusal(objectives[0], "a block has no objective of its own. Pay its costs through the builder.")
    variables = [part for part in parts if part.ctype is Var]
    constraints = [part for part in parts if part.ctype is Constraint]
    costs = [part for part in parts if part.ctype is Expression and part.local_name == "cost"]
    return variables + constraints + costs


def _is_active(component: Any) -> bool:
    return component is None or (component.active and _is_active(component.parent_block()))
