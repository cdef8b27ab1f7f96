"""A study after its checks: typed, complete and never changed. Everything downstream reads this."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from gridheat.errors import Fault
from gridheat.schema.fields import Element, describe
from gridheat.schema.heat import Flow, HeatSettings, Station
from gridheat.schema.horizon import Horizon
from gridheat.schema.power import PowerSettings
from gridheat.schema.study import Coupling, Pump, StudySettings

E = TypeVar("E", bound=Element)


class Port(NamedTuple):
    """A coupling variable, in MW: the ``"heat"`` fed in at a station, or the power of its ``"pump"``."""

    station: str
    quantity: str


@dataclass(frozen=True)
class Case:
    """``case[Pipe]`` gives the pipes. Every station is listed, and overrides are filled in."""

    settings: StudySettings
    power: PowerSettings
    heat: HeatSettings
    horizon: Horizon
    elements: Mapping[type[Element], Sequence[Any]]
    origins: Mapping[tuple[str, str], str] = field(default_factory=dict)
    continues: bool = False  # the units start as an earlier window left them, so nothing takes them by surprise

    def __getitem__(self, kind: type[E]) -> Sequence[E]:
        return self.elements.get(kind, ())

    def every(self, base: type[E]) -> list[E]:
        """The elements of all kinds that derive from ``base``."""
        return [element for kind, own in self.elements.items() if issubclass(kind, base) for element in own]

    def flow_mode(self, asked: Flow | None) -> Flow:
        """The mode that a run asks for, or else the study's own."""
        return asked or self.heat.flow or "constant"

    def pump_buses(self) -> dict[Hashable, Hashable]:
        """For each station whose pump is a load on the grid, its bus."""
        listed = {station.node: station.pump_bus for station in self[Station] if station.pump_bus is not None}
        return listed | {pump.node: pump.bus for pump in self[Pump]}

    def ports(self) -> list[Port]:
        """The coupling variables between the power operator and the heat operators."""
        units = [unit for unit in self.every(Coupling) if not isinstance(unit, Pump)]
        fed = [unit.node for unit in units] + [station.node for station in self[Station] if station.coupled]
        heat = [Port(str(node), "heat") for node in dict.fromkeys(fed)]
        return heat + [Port(str(node), "pump") for node in self.pump_buses()]

    def fault(self, element: Element, cause: str) -> Fault:
        """A fault of ``element``, with the file and row that it came from."""
        name = str(getattr(element, element.key))
        place = self.origins.get((element.table, name)) or self.origins.get((element.table, ""), "")
        return Fault(cause, describe(type(element), name), place)
