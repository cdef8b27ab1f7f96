"""One Pyomo model of both operators' blocks, with a variable for each result table, and the objective."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, Objective, RangeSet, Var

from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.rows import Rows
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints
from gridheat.model.heat.formulation import Formulation
from gridheat.model.user.network_quantities import COST, TABLES, link, names_in, quantity
from gridheat.topology.district import District

POWER_SIDE = -1  # the power operator's side; a heat network's is its number


class Source(NamedTuple):
    """Rows of a table that belong to one side. Without ``express`` they are a network's, and change by stage."""

    side: int
    table: str
    names: list[str]
    express: Callable[[Ints], Affine] | None = None
    read: Callable[[Solution], Floats] | None = None


class JointModel:
    """``model.<table>[name, t]`` is a variable of its own, which the caller ties to the blocks.

    ``model.cost`` adds up the blocks' costs and ``network_cost_per_h``, which holds pumping and heat shed.
    """

    def __init__(self, power: System | None, heat: Sequence[tuple[System, District]]) -> None:
        self.systems = {number: units for number, (units, _) in enumerate(heat)}
        if power:
            self.systems[POWER_SIDE] = power
        horizon = next(iter(self.systems.values())).horizon
        self.model = model = ConcreteModel("gridheat")
        model.steps = RangeSet(0, horizon.steps - 1)
        model.times = horizon.times
        model.step_h = horizon.step_h
        model.profiles = {name: values.tolist() for name, values in horizon.profiles.items()}
        self.sources: list[Source] = []
        for side, system in sorted(self.systems.items()):
            model.add_component("power" if side == POWER_SIDE else f"heat_{side}", system.block)
            for table, names, read, express in system.reported:
                if express:
                    self.sources.append(Source(side, table, list(map(str, names)), express, read))
        for side, (_, district) in enumerate(heat):
            self.sources += [Source(side, table, names_in(district, table)) for table in TABLES]
        self.rows: dict[str, dict[str, tuple[Source, int]]] = {}
        for source in self.sources:
            for row, name in enumerate(source.names):
                self.rows.setdefault(source.table, {})[name] = source, row
        for table, rows in self.rows.items():
            model.add_component(table, Var(list(rows), model.steps))
        self.costs = [cost for system in self.systems.values() for cost in system.costs.values()]
        networks = sum(model.component(COST).values()) if heat else 0
        model.cost = Expression(expr=sum(self.costs) + horizon.step_h * networks)
        model.objective = Objective(expr=model.cost)

    def members(self, source: Source) -> Iterator[Any]:
        """The variables of a source, cell by cell."""
        table = self.model.component(source.table)
        return (table[name, t] for name in source.names for t in self.model.steps)

    def write_out(self, networks: Sequence[Formulation]) -> ConcreteModel:
        """The whole model at given flows: every lazy limit, every table, and nothing but Pyomo's own components."""
        model = self.model
        for number, network in enumerate(networks):
            model.add_component(f"network_{number}", network.block)
        for system in (*self.systems.values(), *networks):
            for check in system.checks:
                check(None)
        for source in self.sources:
            if not source.names:
                continue
            table = model.component(source.table)
            cells = np.arange(len(source.names) * len(model.steps))
            first = list(self.rows[source.table]).index(source.names[0]) * len(model.steps)
            stand_ins = Affine.of(table)[first + cells]
            if source.express:
                self.systems[source.side].add_rows(f"{source.table}_is", source.express(cells) - stand_ins, 0, 0)
            else:
                link(networks[source.side], source.table, cells, stand_ins)
        for rows in [rows for rows in model.component_objects(Constraint) if isinstance(rows, Rows)]:
            # Rows without a bound, or without a variable and satisfied, say nothing.
            constant = (np.diff(rows.matrix.indptr) == 0) & (rows.lowest <= 1e-7) & (rows.highest >= -1e-7)
            needed = ~constant & (np.isfinite(rows.lowest) | np.isfinite(rows.highest))
            written = {row: bounded for row, bounded in enumerate(rows.expressions()) if needed[row]}
            block = rows.parent_block()
            name = rows.local_name
            block.del_component(rows)
            block.add_component(name, Constraint(list(written), rule=written))
        return model

    def show_units(self, side: int, solution: Solution) -> None:
        """Give the variables of the tables of a side's units their values."""
        for source in self.sources:
            if source.side == side and source.read is not None:
                set_values(self.members(source), source.read(solution))

    def show_network(self, side: int, network: Formulation, solution: Solution) -> None:
        """Give the variables of a network's tables their values. One that is only known to lie in a range gets none."""
        for source in self.sources:
            if source.side == side and source.read is None:
                known, low, high = quantity(network, source.table)
                set_values(self.members(source), np.where(low == high, known.at(solution), np.nan))


def set_values(members: Any, values: Floats) -> None:
    for member, value in zip(members, np.ravel(values).tolist(), strict=True):
        member.set_value(None if value != value else value, skip_validation=True)
