"""What a component writes its block with. Pyomo is imported only once a block is built."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gridheat.algebra.affine import Affine, Limit, Solution, Variables
from gridheat.arrays import Floats
from gridheat.errors import Fault, InputError

if TYPE_CHECKING:
    from gridheat.algebra.system import System


class Defined(NamedTuple):
    """A quantity as it was given to :meth:`Builder.define`."""

    values: Affine
    units: Sequence[Any]
    read: Callable[[Solution], Floats] | None


class Builder:
    """Builds the Pyomo block of all units of one kind. Arrays have a row for each unit and a column for each step.

    Attributes:
        units: The units, with their fields as attributes.
        steps: The number of steps.
        step_h: Their length in hours.
        block: The Pyomo block.
    """

    def __init__(self, system: System, block: Any, units: Sequence[Any]) -> None:
        self.system = system
        self.block = block
        self.units = units
        self.steps = system.steps
        self.step_h = system.horizon.step_h
        self.defined: dict[str, Defined] = {}
        self.costs_per_h: list[Any] = []
        self.names_constraints = False  # whether an infeasible study names even those without a limit

    def series(self, field: str) -> Floats:
        """A field of each unit in each step: its number, or the profile that it names."""
        return self.system.horizon.series(getattr(unit, field) for unit in self.units)

    def available(self, field: str) -> Floats:
        """A field of each unit, times the unit's ``profile`` if it has one."""
        sizes = [getattr(unit, field, None) for unit in self.units]
        profiles = [getattr(unit, "profile", None) for unit in self.units]
        return self.system.horizon.sized(sizes, profiles)  # type: ignore[arg-type]

    def variables(
        self,
        name: str,
        lower: Any = -np.inf,
        upper: Any = np.inf,
        *,
        count: int | None = None,
        binary: bool = False,
        integer: bool = False,
    ) -> Variables:
        """A variable for each unit, or for each of ``count`` things, and each step. Bounds are numbers or arrays.

        The outcome can be added to others, and multiplied by arrays. ``[i, t]`` gives one of Pyomo's variables.
        """
        from gridheat.algebra.rows import variables

        rows = len(self.units) if count is None else count
        created = variables(rows, self.steps, lower, upper, binary=binary, integer=integer)
        self.block.add_component(name, created)
        return Variables(created)

    def constraint(
        self, name: str, rule: Callable[..., Any], cells: Iterable[Any] | None = None, limit: Limit | None = None
    ) -> None:
        """``rule(i, t)`` in Pyomo's algebra, for each unit and step or for each of ``cells``. None skips a cell.

        With a :meth:`limit`, an infeasible study can name the constraint.
        """
        from pyomo.core import Constraint

        def row(_: Any, *cell: int) -> Any:
            written = rule(*cell)
            return Constraint.Skip if written is None else written

        index = (range(len(self.units)), range(self.steps)) if cells is None else (list(cells),)
        rows = Constraint(*index, rule=row)
        self.block.add_component(name, rows)
        if limit is None and cells is None and self.names_constraints:
            limit = self.limit(
                lambda when, worst: f'its constraint "{name}" is missed by {abs(worst):.3g} {when}.', 0.1
            )
        rows.limit = limit

    def rows(self, name: str, values: Affine, lower: Any, upper: Any, limit: Limit | None = None) -> None:
        """``lower ≤ values ≤ upper`` for whole arrays at once, which is faster than a :meth:`constraint`."""
        from gridheat.algebra.rows import Rows

        self.block.add_component(name, Rows(values, lower, upper, limit))

    def limit(self, words: Callable[[str, float], str], weight: float = 1.0) -> Limit:
        """Explains a violation: ``words(when, worst)``. Of two limits in the way, the lighter one is named.

        ``worst`` is in the constraint's own unit: positive above its upper bound, and negative below its lower one.
        """
        return self.system.limit(self.units, words, weight)

    def pay(self, values: Affine | Floats, rates: Any) -> None:
        """Each hour costs ``rates × values``."""
        from gridheat.algebra.rows import priced

        values = values if isinstance(values, Affine) else Affine(values)
        flat = np.broadcast_to(rates, (len(values.offset) // self.steps, self.steps)).ravel()
        if not np.isfinite([flat, values.offset]).all():
            raise InputError(Fault("a cost is NaN or infinite.", self.block.local_name))
        self.costs_per_h += [priced(var, (matrix.T @ flat).reshape(var.shape)) for var, matrix in values.terms]
        fixed = (values.offset * flat).reshape(-1, self.steps).sum(axis=0)
        if fixed.any():
            # A constant cost is put on a variable that is fixed at 1, so that it is booked in its own step.
            self.pay(self.variables(f"always_{len(self.costs_per_h)}", 1, 1, count=1), fixed)

    def pay_squares(self, values: Affine, rates: Any) -> None:
        """Each hour costs ``rates × values²``, with rates of at least 0."""
        if not isinstance(values, Variables):
            stand_in = self.variables(f"squared_{len(self.costs_per_h)}", count=len(values.offset) // self.steps)
            self.rows(f"{stand_in.var.local_name}_is", values - stand_in, 0, 0)
            values = stand_in
        flat = np.broadcast_to(rates, values.var.shape).ravel().tolist()
        self.costs_per_h.append(sum(rate * x**2 for rate, x in zip(flat, values.var.values(), strict=True) if rate))

    def define(
        self,
        quantity: str,
        values: Affine | Floats,
        units: Sequence[Any] | None = None,
        read: Callable[[Solution], Floats] | None = None,
    ) -> None:
        """Say what a quantity such as ``"heat_mw"`` is. It fills its table, and feeds the terminals that name it.

        Args:
            units: Those that have the quantity, if not all do.
            read: Gives the table's values from a solution, if they are not just ``values``.
        """
        values = values if isinstance(values, Affine) else Affine(values)
        self.defined[quantity] = Defined(values, self.units if units is None else units, read)
