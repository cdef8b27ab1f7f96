"""The coupling variables between the power operator and a heat operator, and their names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from gridheat.schema.reserve import Service

HEAT = "heat"
PUMP = "pump"
SUPPLY = "supply_c"
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[+-]\d+)?)"
_LIMITED = re.compile(f"heat_to_{_NUMBER}_c")
_CALLED = re.compile(f"(lack|surplus)_{_NUMBER}_min_{_NUMBER}_h")


class Call(NamedTuple):
    """Heat that a station ``"lack"``s, or has as a ``"surplus"``, while reserve is called."""

    what: str
    minutes: float
    hours: float


class Port(NamedTuple):
    """A coupling variable of a station. ``quantity`` is one of:

    - ``heat``, the MW fed in, and ``pump``, those that its pump draws;
    - ``supply_c``, its supply temperature;
    - ``heat_to_80_c``: of the heat, that of units which reach only this temperature;
    - ``lack_60_min_1_h`` and ``surplus_…``: the heat that a call of reserve changes, so soon and for so long;
    - ``switch_1``: a binary variable of its network's own units.
    """

    station: str
    quantity: str

    @property
    def max_supply_c(self) -> float | None:
        return float(match[1]) if (match := _LIMITED.fullmatch(self.quantity)) else None

    @property
    def call(self) -> Call | None:
        return Call(match[1], float(match[2]), float(match[3])) if (match := _CALLED.fullmatch(self.quantity)) else None

    @property
    def is_switch(self) -> bool:
        return self.quantity.startswith("switch_")

    @property
    def is_requirement(self) -> bool:
        """Whether the heat side must only have room for it, so that less never suits it worse."""
        return self.max_supply_c is not None or self.call is not None

    @property
    def is_further(self) -> bool:
        """Whether a heat operator's study must list it under its station's ``ports``."""
        return self.quantity == SUPPLY or self.is_requirement


def limited_port(station: object, celsius: float) -> Port:
    return Port(str(station), f"heat_to_{celsius:.10g}_c")


def further_ports(unit: Any, called: Sequence[Service]) -> Iterator[Port]:
    """What a unit of ``[coupling]`` needs beside the heat that it feeds in.

    ``called`` holds the reserve services that such units may serve. A station makes up for a call of any of them as if
    it had the shortest response time and the longest duration among them.
    """
    if getattr(unit, "follows_supply", False):
        yield Port(str(unit.node), SUPPLY)
    if getattr(unit, "_reaches_c", None) is not None:
        yield limited_port(unit.node, unit._reaches_c)
    if any(service.admits(unit) for service in called):
        minutes = min(service.minutes for service in called)
        hours = max(service.duration_h for service in called)
        for what in ("lack", "surplus"):
            yield Port(str(unit.node), f"{what}_{minutes:.10g}_min_{hours:.10g}_h")
