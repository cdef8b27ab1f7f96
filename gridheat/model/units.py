"""The block of each kind of unit, wired to its buses, its stations and its result tables."""

from __future__ import annotations

import numpy as np

from gridheat.algebra.affine import Reserved
from gridheat.algebra.builder import Builder, Defined
from gridheat.algebra.system import Stored, System
from gridheat.arrays import cells_of
from gridheat.components.base import CONTENT, HEAT, ON, POWER, RESERVES, Component, Contract
from gridheat.components.fixed import hold
from gridheat.components.options import Heater, Scheduled
from gridheat.components.registry import SECTIONS
from gridheat.components.storage import Store
from gridheat.errors import Fault, InputError, suggest
from gridheat.schema.case import Case
from gridheat.schema.heat import Station
from gridheat.schema.rows import fields_of


def add_units(system: System, *sections: str) -> None:
    kinds = [kind for section in sections for kind in SECTIONS[section] if issubclass(kind, Component)]
    for kind in sorted(kinds, key=lambda kind: issubclass(kind, Contract)):
        if not (units := system.case[kind]):
            continue
        builder = Builder(system, system.new_block(kind.cost_key or kind.table), units)
        builder.names_constraints = not kind.__module__.startswith("gridheat.")
        kind.build(builder)
        if builder.costs_per_h:
            system.charge(builder.block, sum(builder.costs_per_h))
        _check(kind, builder)
        _add_options(kind, builder)
        for place, quantity, sign in kind.terminals:
            values, feeding, _ = builder.defined[quantity]
            feeds = system.power_feeds if fields_of(kind)[place].refers_to == "bus" else system.heat_feeds
            feeds.append(([getattr(unit, place) for unit in feeding], values if sign == 1 else values * sign))
            if place == "bus":
                system.at_buses.append((feeding, values, sign))
        for declared in kind.quantities:
            if defined := builder.defined.get(declared.name):
                system.report(kind.table_of(declared.name), defined.units, defined.values, defined.read)
                _keep_decided(builder, kind.table_of(declared.name), defined)
                if declared in RESERVES and builder.names_constraints:  # a user's kind serves the requirement
                    direction = declared.name.split("_")[1]
                    buses = [unit.bus for unit in defined.units]
                    system.reserves.append(Reserved("", direction, buses, defined.values))


def check_units(case: Case) -> None:
    """Refuse what only a unit's block shows: a fixed schedule that it cannot follow, or a source that is too warm."""
    known = {str(station.node) for station in case[Station]}
    following = [unit for unit in case.every(Component) if getattr(unit, "follows_supply", False)]
    if any(str(vars(unit)["node"]) not in known for unit in following):
        return  # a heat operator has the limits of their supply
    fields = f"fixed_{POWER.name}", f"fixed_{HEAT.name}"
    any_fixed = any(getattr(unit, field, None) is not None for unit in case.every(Component) for field in fields)
    if following or any_fixed:
        add_units(System(case), "power", "coupling", "heat")


def _keep_decided(builder: Builder, table: str, defined: Defined) -> None:
    """A decision is a row of values, or two rows that hold a range. NaN leaves it free."""
    system = builder.system
    decided = system.case.decided.get(table, {})
    if rows := [row for row, unit in enumerate(defined.units) if unit.name in decided]:
        units = [defined.units[row] for row in rows]
        least, most = np.stack([np.broadcast_to(decided[unit.name], (2, builder.steps)) for unit in units], axis=1)
        limit = system.limit(units, lambda when, _: f"it cannot keep the plan's {table} {when}.", 0.1)
        bounds = np.nan_to_num(least, nan=-np.inf), np.nan_to_num(most, nan=np.inf)
        builder.rows(f"{table}_decided", defined.values[cells_of(rows, builder.steps)], *bounds, limit)


def _add_options(kind: type[Component], builder: Builder) -> None:
    """Fixed schedules and highest supply temperatures mean the same for every kind."""
    if issubclass(kind, Scheduled):
        hold(builder, POWER.name)
    if issubclass(kind, Heater):
        hold(builder, HEAT.name)
        for i, unit in enumerate(builder.units):
            if unit.max_supply_c is not None:
                heat = builder.defined[HEAT.name].values.element(i, builder.steps)
                builder.system.limited_heat.append((unit.node, unit.max_supply_c, heat))
    if issubclass(kind, Heater) and issubclass(kind, Store):
        for i, unit in enumerate(builder.units):
            values = (builder.defined[quantity.name].values.element(i, builder.steps) for quantity in (HEAT, CONTENT))
            builder.system.heat_stores.append(Stored(unit, *values))


def _check(kind: type[Component], builder: Builder) -> None:
    fed = {terminal.quantity for terminal in kind.terminals}
    declared = {quantity.name for quantity in kind.quantities}
    causes = [f'its build does not define "{name}", which a terminal feeds in.' for name in fed - {*builder.defined}]
    if issubclass(kind, Store) and CONTENT.name not in builder.defined:
        causes.append("it is a Store, but its build does not call add_storage.")
    if any(getattr(unit, "committable", False) for unit in builder.units) and ON.name not in builder.defined:
        causes.append("a unit is committable, but its build does not use Production.")
    for name, (values, units, _) in builder.defined.items():
        if name not in fed | declared:
            causes.append(f'its build defines "{name}", which is none of its quantities.{suggest(name, declared)}')
        elif len(values.offset) != len(units) * builder.steps:
            causes.append(f'its "{name}" needs a value for each unit and step.')
    if causes:
        raise InputError(Fault(cause, f"component {kind.__qualname__}") for cause in causes)
