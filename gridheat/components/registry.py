"""The kinds of element that a study may hold. Everything that treats units loops over these."""

from __future__ import annotations

import re
from dataclasses import MISSING
from typing import Any, NamedTuple, TypeVar, get_type_hints

from gridheat.components.base import Component, Contract, CouplingUnit, HeatUnit, PowerUnit, Quantity
from gridheat.errors import Fault, InputError
from gridheat.schema.boosters import Booster
from gridheat.schema.fields import Element, identifier
from gridheat.schema.heat import AtNode, Consumer, HeatSettings, Node, Pipe, Station
from gridheat.schema.power import Branch, Bus, Coupler, Line, PowerSettings
from gridheat.schema.rows import fields_of
from gridheat.schema.study import Coupling, Pump
from gridheat.schema.transfers import Exchanger, Shunt

C = TypeVar("C", bound=type[Component])

UNITS: list[type[Component]] = []
SECTIONS: dict[str, list[type[Element]]] = {
    "power": [Bus, Line, Coupler],
    "heat": [Node, Pipe, Consumer, Station, Exchanger, Shunt, Booster],
    "coupling": [Pump],
}
# Names that the networks, the model and the results use for themselves.
_TAKEN = {*SECTIONS, *fields_of(PowerSettings), *fields_of(HeatSettings)}
_TAKEN |= {"origins", "edge_order", "import_report", "imported_profiles", "source", "name"}
_TAKEN |= {"network", "replay", "extension", "heat_shedding", "heat_operators", "cost", "balance"}


class Feed(NamedTuple):
    """A kind of unit, and the result table that holds what it feeds in, once multiplied by ``sign``."""

    kind: type[Component]
    table: str
    sign: int


def register(kind: C) -> C:
    """Make a kind of unit known. From then on studies can hold it, in files and through ``add_<noun>``.

    Registering a class of the same module and name again replaces it, as when a notebook's cell is run twice.

    Raises:
        InputError: if the class is incomplete, or one of its names is taken.
    """
    if not (isinstance(kind, type) and issubclass(kind, (PowerUnit, HeatUnit, CouplingUnit, Branch, Contract))):
        raise InputError(f"{kind!r} cannot be registered: derive it from PowerUnit, HeatUnit or CouplingUnit.")
    _mend_fields(kind)
    earlier = [k for k in UNITS if (k.__module__, k.__qualname__) == (kind.__module__, kind.__qualname__)]
    others = [other for kinds in SECTIONS.values() for other in kinds if other not in earlier]
    if cause := _fault(kind, others):
        raise InputError(Fault(cause, f"component {kind.__qualname__}"))
    for old in earlier:
        unregister(old)
    UNITS.append(kind)
    if issubclass(kind, Coupling):
        SECTIONS["coupling"].insert(-1, kind)  # pumps stay last
    else:
        SECTIONS["heat" if issubclass(kind, AtNode) else "power"].append(kind)
    return kind


def unregister(kind: type[Component]) -> None:
    UNITS.remove(kind)
    next(kinds for kinds in SECTIONS.values() if kind in kinds).remove(kind)


def _mend_fields(kind: type[Any]) -> None:
    """Annotations are resolved while their module is at hand. A class that was pickled has copies of ``MISSING``."""
    for field in vars(kind).get("__dataclass_fields__", {}).values():
        if isinstance(field.type, str):
            field.type = get_type_hints(kind, include_extras=True)[field.name]
        for name in ("default", "default_factory"):
            if isinstance(getattr(field, name), type(MISSING)):
                setattr(field, name, MISSING)


def _fault(kind: Any, others: list[Any]) -> str | None:
    if "__dataclass_fields__" not in vars(kind):
        return "it is no dataclass. Put @dataclass(frozen=True, kw_only=True) between @register and the class."
    for name, pattern in (("noun", r"[A-Za-z][A-Za-z0-9 ]*"), ("table", r"[a-z][a-z0-9_]*")):
        if not re.fullmatch(pattern, str(vars(kind).get(name, ""))):
            return 'it needs a noun and a table of its own, like: noun, table = "solar field", "solar_fields".'
    if kind.build.__func__ is vars(Component)["build"].__func__:
        return "it has no build method."
    taken = _TAKEN | {
        name for other in others for name in (other.table, identifier(other), getattr(other, "cost_key", ""))
    }
    if clash := {kind.table, identifier(kind)} & taken:
        return f'the name "{min(clash)}" is taken. Choose another noun and table.'
    tables = {other.table_of(quantity.name) for other in others for quantity in getattr(other, "quantities", ())}
    if clash := tables & {kind.table_of(quantity.name) for quantity in kind.quantities}:
        return f'the result table "{min(clash)}" is taken. Choose another noun.'
    if issubclass(kind, Contract):
        return None
    if issubclass(kind, Coupling):
        places = {"bus", "node"}
    elif issubclass(kind, AtNode):
        places = {"node"}
    else:
        places = {"bus"}
    for place, *_ in kind.terminals:
        if place not in fields_of(kind) or fields_of(kind)[place].refers_to not in places:
            return f'its terminal "{place}" is no field that names a {" or a ".join(sorted(places))}.'
    if lacking := places - {fields_of(kind)[terminal.place].refers_to for terminal in kind.terminals}:
        return f"it has no terminal at its {min(lacking)}. If you set terminals, list all of them."
    return None


def feeds(place: str) -> list[Feed]:
    """The kinds that have a terminal at their ``"bus"``, or at their ``"node"``."""
    return [
        Feed(kind, kind.table_of(terminal.quantity), terminal.sign)
        for kind in UNITS
        for terminal in kind.terminals
        if terminal.place == place
    ]


def tables_of(quantity: Quantity, place: str) -> list[str]:
    """The tables of ``quantity``, of the kinds that feed in at ``place``."""
    return [kind.table_of(quantity.name) for kind, _, _ in feeds(place) if quantity in kind.quantities]


def power_tables(having: Quantity) -> list[str]:
    """The power of the kinds that can be ``SHED``, which are loads, or ``CURTAILED``, which are renewables."""
    return [feed.table for feed in feeds("bus") if having in feed.kind.quantities]
