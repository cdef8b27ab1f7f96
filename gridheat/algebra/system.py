"""What the builders of one operator's model write into."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Expression

from gridheat.algebra.affine import Affine, Limit, Reserved, Solution
from gridheat.algebra.rows import Rows, variables
from gridheat.arrays import Floats, Ints, cells_of
from gridheat.errors import Fault
from gridheat.notes import Notes
from gridheat.schema.case import Case
from gridheat.schema.fields import Element
from gridheat.schema.ports import SUPPLY, Port

# Adds the lazy limits that a solution violates, or all of them if it is given None. Returns what it has added.
Check = Callable[[Solution | None], list[Any]]
Table = tuple[Sequence[Hashable], Floats]
EXTENSION = "extension"  # the key of what a user's objective adds to the study's own costs


class Reported(NamedTuple):
    """Part of a result table. ``express`` gives its cells, as element × steps + step, in the model's variables."""

    table: str
    names: Sequence[Hashable]
    read: Callable[[Solution], Floats]
    express: Callable[[Ints], Affine] | None


class Stored(NamedTuple):
    """A store at a station, with the heat that it gives and its content at the end of each step."""

    unit: Any
    heat_mw: Affine
    content_mwh: Affine


@dataclass
class Readout:
    """Values read from a solution: tables by quantity, costs by kind of unit, and remarks for the user."""

    tables: dict[str, list[Table]] = field(default_factory=dict)
    costs: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    step_costs: list[tuple[str, Floats]] = field(default_factory=list)

    def add(self, other: Readout) -> None:
        for name, parts in other.tables.items():
            self.tables.setdefault(name, []).extend(parts)
        for name, cost in other.costs.items():
            self.costs[name] = self.costs.get(name, 0.0) + cost
        self.notes += other.notes
        self.step_costs += other.step_costs


class System:
    """A Pyomo block, with what its units feed in, the limits it adds when violated, and how to read it."""

    def __init__(self, case: Case, weight: float | None = None) -> None:
        """``weight`` multiplies its costs, where it is one scenario of several in a model."""
        self.weight = weight
        self.case = case
        self.horizon = case.horizon
        self.steps = case.horizon.steps
        self.block = Block(concrete=True)
        self.power_feeds: list[tuple[Sequence[Hashable], Affine]] = []
        self.at_buses: list[tuple[Sequence[Any], Affine, int]] = []  # units at a bus, their power, and its sign
        self.ac_network: Any = None
        self.heat_feeds: list[tuple[Sequence[Hashable], Affine]] = []
        self.traded: list[tuple[Sequence[Hashable], Affine]] = []  # what markets feed in
        self.reserves: list[Reserved] = []
        self.dumped_heat: list[tuple[Hashable, Affine]] = []  # by coolers
        self.limited_heat: list[tuple[Hashable, float, Affine]] = []  # a station, a max_supply_c, and heat held to it
        self.heat_stores: list[Stored] = []
        self.takes_heat: dict[tuple[str, float], Affine] = {}  # by station and max_supply_c: 1 if the return is cooler
        self.has_equal_units = False  # whether two committable units differ only in name
        self.commitment: list[Port] = []  # the switches that turn heat units on and off
        self.called_heat: dict[str, list[tuple[Sequence[Hashable], Affine]]] = {
            "up": [],
            "down": [],
        }  # when reserve is called
        self.backing: dict[str, Any] = {}  # by station: the call of reserve that its heat units must make up for
        self.curves: list[Any] = []  # the units' TemperatureCurves
        self.balances: list[Any] = []  # the rows whose duals are prices
        self.checks: list[Check] = []
        self.line_check: Check | None = None  # the check that adds line limits
        self.notes = Notes()
        self.costs: dict[str, Expression] = {}
        self.step_costs: dict[str, Callable[[Solution], Floats]] = {}  # for costs booked apart from their variables
        self.on_read: list[Callable[[Solution], None]] = []
        self.reported: list[Reported] = []
        self._numbers: Iterator[int] = count()

    @cached_property
    def ports(self) -> list[Port]:
        return self.case.ports()

    def minimised_costs(self) -> list[Expression]:
        return [cost for cost in self.costs.values() if getattr(cost, "minimised", True)]

    def new_block(self, name: str) -> Block:
        return self.attach(name, Block(concrete=True))

    def attach(self, name: str, component: Any) -> Any:
        """Add a component under ``name``, with a number if that is taken."""
        taken = self.block.component(name) is not None
        self.block.add_component(f"{name}_{next(self._numbers)}" if taken else name, component)
        return component

    def add_variables(self, name: str, count: int, *bounds: Any, binary: bool = False) -> Affine:
        """A variable for each of ``count`` elements and each step, with any lower and upper ``bounds``."""
        return Affine.of(self.attach(name, variables(count, self.steps, *bounds, binary=binary)))

    def add_rows(self, name: str, values: Affine, lower: Any, upper: Any, limit: Limit | None = None) -> Rows:
        return self.attach(name, Rows(values, lower, upper, limit))

    def charge(self, block: Block, per_hour: Any, key: str = "") -> None:
        """Book a block's cost (eq. 1). Costs are rates, so a day costs the same at any step length."""
        block.cost = Expression(expr=self.horizon.step_h * (self.weight or 1.0) * per_hour)
        self.costs[key or block.local_name] = block.cost

    def report(
        self, table: str, elements: Sequence[Any], values: Any, read: Callable[[Solution], Floats] | None = None
    ) -> None:
        """Put values into a result table, under the names of ``elements`` or under plain names.

        ``values`` is an ``Affine``, a function that gives one for some cells, or None. The last two need ``read``.
        """
        names = [getattr(e, e.key) if isinstance(e, Element) else e for e in elements]
        express = values.__getitem__ if isinstance(values, Affine) else values
        self.reported.append(Reported(table, names, read or values.at, express))

    def read(self, solution: Solution) -> Readout:
        """A cost that an extension has taken out of the objective is booked against that extension."""
        for listener in self.on_read:
            listener(solution)
        readout = Readout(notes=list(self.notes))
        for key, cost in self.costs.items():
            bookings = [(key, 1)]
            if not getattr(cost, "minimised", True):
                bookings.append((EXTENSION, -1))
            for name, sign in bookings:
                readout.costs[name] = readout.costs.get(name, 0.0) + sign * solution.value(cost)
                if reader := self.step_costs.get(key):
                    by_step = (self.weight or 1.0) * reader(solution)
                else:
                    by_step = solution.value_by_step(cost, self.steps)
                readout.step_costs.append((name, sign * by_step))
        for table, names, read, _ in self.reported:
            values = read(solution).reshape(len(names), self.steps)
            if table.endswith("_price"):  # some steps take their prices from a solve of their own
                for step, step_solution in getattr(solution, "by_step", {}).items():
                    values[:, step] = read(step_solution).reshape(values.shape)[:, step]
            readout.tables.setdefault(table, []).append((names, values))
        return readout

    def total(self, feeds: Sequence[tuple[Sequence[Hashable], Affine]], places: Sequence[Hashable]) -> Affine:
        """What ``feeds`` add up to at each of ``places``."""
        index = {str(place): i for i, place in enumerate(places)}
        parts = []
        for fed_at, amounts in feeds:
            parts.append(amounts.summed([index[str(place)] for place in fed_at], len(places), self.steps))
        return sum(parts, Affine(np.zeros(len(places) * self.steps)))

    def supply_c(self, stations: Sequence[str]) -> Affine:
        """On the power side: the coupling variables that hold the supply temperatures of ``stations``."""
        rows = np.array([self.ports.index(Port(station, SUPPLY)) for station in stations])
        return Affine.of(self.block.coupling)[cells_of(rows, self.steps)]

    def limit(self, elements: Sequence[Element], words: Callable[[str, float], str], weight: float = 1.0) -> Limit:
        """A limit of ``elements``, whose violation ``words`` describes from the time and the worst amount."""

        def explain(element: int, steps: Ints, violation: Floats) -> Fault:
            worst = float(violation[np.argmax(np.abs(violation))])
            return self.case.fault(elements[element], words(self.horizon.describe(steps), worst))

        return Limit(explain, weight)
