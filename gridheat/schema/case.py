"""A study after its checks: typed, complete and never changed. Everything downstream reads this."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from gridheat.arrays import Floats, column
from gridheat.errors import Fault, InputError
from gridheat.schema.fields import Element, describe
from gridheat.schema.heat import Flow, HeatSettings, Node, Station
from gridheat.schema.horizon import Horizon
from gridheat.schema.ports import HEAT, PUMP, Port, further_ports
from gridheat.schema.power import Line, PowerSettings
from gridheat.schema.reserve import ReserveTerms, Service, services_of
from gridheat.schema.study import Coupling, Pump, StudySettings
from gridheat.schema.transfers import Transfer

E = TypeVar("E", bound=Element)

SUPPLY_TABLE = "station_supply_c"
SHARE_TABLE = "station_flow_share"
Fields = Mapping[str, Mapping[str, Mapping[str, Any]]]  # by table and element: values of its fields
MOST_CELLS = 200_000_000  # elements × steps, in one solve or simulation


@dataclass(frozen=True)
class Case:
    """``case[Pipe]`` gives the pipes. Every station is listed, and overrides are filled in."""

    settings: StudySettings
    power: PowerSettings
    heat: HeatSettings
    horizon: Horizon
    elements: Mapping[type[Element], Sequence[Any]]
    origins: Mapping[tuple[str, str], str] = field(default_factory=dict)
    scenario: str = ""  # which of the study's scenarios it is, if any
    decided: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)  # fixed values, by table and element
    remote_tanks: frozenset[str] = frozenset()  # the stations that are a tank alone

    def __getitem__(self, kind: type[E]) -> Sequence[E]:
        return self.elements.get(kind, ())

    def every(self, base: type[E]) -> list[E]:
        """The elements of all kinds that derive from ``base``."""
        return [element for kind, listed in self.elements.items() if issubclass(kind, base) for element in listed]

    def changed(self, fields: Fields) -> Case:
        """A case whose elements have other values, which are not checked again."""
        elements = dict(self.elements)
        for kind, listed in self.elements.items():
            if by_name := fields.get(kind.table):
                elements[kind] = [
                    replace(element, **by_name.get(str(getattr(element, element.key)), {})) for element in listed
                ]
        return replace(self, elements=elements)

    def window(self, first: int, stop: int) -> Case:
        decided = {
            table: {name: values[..., first:stop] for name, values in rows.items()}
            for table, rows in self.decided.items()
        }
        return replace(self, horizon=self.horizon.window(first, stop), decided=decided)

    def flow_mode(self, asked: Flow | None) -> Flow:
        """The mode that a run asks for, or else the study's own."""
        mode = asked or self.heat.flow or "constant"
        if mode in ("constant", "follow-load", "variable") and (transfers := self.every(Transfer)):
            cause = f"zones need self-regulating flow, and not {mode} flow."
            raise InputError(self.fault(transfers[0], f'{cause} Put flow = "self-regulating" under [heat].'))
        return mode

    def has_ac_grid(self) -> bool:
        return self.power.ac and bool(self[Line])

    def limits_pressures(self) -> bool:
        limited: list[HeatSettings | Node] = [self.heat, *self[Node]]
        return any(record.max_pressure_bar is not None or record.boiling_margin_bar is not None for record in limited)

    def pump_buses(self) -> dict[Hashable, Hashable]:
        """For each station whose pump is a load on the grid, its bus."""
        listed = {station.node: station.pump_bus for station in self[Station] if station.pump_bus is not None}
        return listed | {pump.node: pump.bus for pump in self[Pump]}

    def services(self) -> list[Service]:
        """What reserve is held for."""
        return services_of(self.power, self.every(ReserveTerms))

    def ports(self) -> list[Port]:
        """The coupling variables between the power operator and the heat operators."""
        units = [unit for unit in self.every(Coupling) if not isinstance(unit, Pump)]
        heated_nodes = [unit.node for unit in units] + [station.node for station in self[Station] if station.coupled]
        called = [service for service in self.services() if any(map(service.admits, units))]
        ports = [Port(str(node), HEAT) for node in heated_nodes]
        ports += [Port(str(node), PUMP) for node in self.pump_buses()]
        for unit in units:
            ports += further_ports(unit, called)
        for station in self[Station]:
            ports += [Port(str(station.node), quantity) for quantity in (station.ports or "").split()]
        return list(dict.fromkeys(ports))

    def supply_range(self, stations: Sequence[Hashable]) -> tuple[Floats, Floats]:
        """The lowest and the highest supply temperature of each of ``stations``."""
        by_name = {str(station.node): station for station in self[Station]}
        chosen = [by_name[str(name)] for name in stations]
        lowest = column(station.min_supply_c or 0.0 for station in chosen)
        highest = column(station.max_supply_c or 0.0 for station in chosen)
        return lowest, highest

    def fault(self, element: Element, cause: str) -> Fault:
        """A fault of ``element``, with the file and row that it came from."""
        name = str(getattr(element, element.key))
        place = self.origins.get((element.table, name)) or self.origins.get((element.table, ""), "")
        scenario = f'scenario "{self.scenario}", ' if self.scenario else ""
        return Fault(cause, scenario + describe(type(element), name), place)

    def common_fault(self, elements: Sequence[Element], cause: str, advice: str = "") -> Fault:
        """One fault for all ``elements``. It names the first, and counts the others."""
        others = f"The same holds for {len(elements) - 1:,} more." if len(elements) > 1 else ""
        return self.fault(elements[0], " ".join(filter(None, [cause, others, advice])))
