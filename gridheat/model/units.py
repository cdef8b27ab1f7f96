"""The block of each kind of unit, wired to its buses, its stations and its result tables."""

from __future__ import annotations

from gridheat.algebra.affine import Affine
from gridheat.algebra.builder import Builder
from gridheat.algebra.system import System
from gridheat.components.base import RESERVES, Component
from gridheat.components.registry import SECTIONS
from gridheat.errors import Fault, InputError, suggest
from gridheat.schema.rows import fields_of


def add_units(system: System, *sections: str) -> None:
    for kind in (kind for section in sections for kind in SECTIONS[section] if issubclass(kind, Component)):
        if not (units := system.case[kind]):
            continue
        builder = Builder(system, system.new_block(kind.cost_key or kind.table), units)
        kind.build(builder)
        if builder.costs_per_h:
            system.charge(builder.block, sum(builder.costs_per_h))
        _check(kind, builder)
        for place, quantity, sign in kind.terminals:
            values, own, _ = builder.defined[quantity]
            feeds = system.power_feeds if fields_of(kind)[place].refers_to == "bus" else system.heat_feeds
            feeds.append(([getattr(unit, place) for unit in own], values if sign == 1 else values * sign))
        for declared in kind.quantities:
            if defined := builder.defined.get(declared.name):
                system.report(kind.table_of(declared.name), defined.units, defined.values, defined.read)
                system.reserves += [(declared.name, defined.values)] * (declared in RESERVES)


def _check(kind: type[Component], builder: Builder) -> None:
    fed, declared = {terminal.quantity for terminal in kind.terminals}, {own.name for own in kind.quantities}
    causes = [f'its build does not define "{name}", which a terminal feeds in.' for name in fed - {*builder.defined}]
    for name, (values, units, _) in builder.defined.items():
        if name not in fed | declared:
            causes.append(f'its build defines "{name}", which is none of its quantities.{suggest(name, declared)}')
        elif not isinstance(values, Affine) or len(values.offset) != len(units) * builder.steps:
            causes.append(
                f'its "{name}" must be made of the builder\'s variables, with a value for each unit and step.'
            )
    if causes:
        raise InputError(Fault(cause, f"component {kind.__qualname__}") for cause in causes)
