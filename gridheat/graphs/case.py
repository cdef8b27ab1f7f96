"""A study after its checks: typed, complete and never changed. Everything downstream reads this."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from gridheat.errors import Fault
from gridheat.graphs.fields import Element
from gridheat.graphs.heat_schema import HeatSettings
from gridheat.graphs.horizon import Horizon
from gridheat.graphs.power_schema import PowerSettings
from gridheat.graphs.study_schema import Chp, ElectricBoiler, HeatPump, StudySettings
from gridheat.graphs.tables import describe

E = TypeVar("E", bound=Element)


@dataclass(frozen=True)
class Case:
    """``case[Pipe]`` gives the pipes. Every station is listed, and overrides are filled in."""

    settings: StudySettings
    power: PowerSettings
    heat: HeatSettings
    horizon: Horizon
    elements: Mapping[type[Element], Sequence[Any]]
    origins: Mapping[tuple[str, str], str] = field(default_factory=dict)

    def __getitem__(self, kind: type[E]) -> Sequence[E]:
        return self.elements.get(kind, ())

    def heat_sources(self) -> list[Chp | ElectricBoiler | HeatPump]:
        """The power operator's units that make heat."""
        return [*self[Chp], *self[ElectricBoiler], *self[HeatPump]]

    def fed_nodes(self) -> list[Hashable]:
        """The stations at which the power operator feeds heat in."""
        return list(dict.fromkeys(unit.node for unit in self.heat_sources()))

    def fault(self, element: Element, cause: str) -> Fault:
        """A fault of ``element``, with the file and row that it came from."""
        name = str(getattr(element, element.key))
        place = self.origins.get((element.table, name)) or self.origins.get((element.table, ""), "")
        return Fault(cause, describe(type(element), name), place)
