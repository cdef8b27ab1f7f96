"""Boilers (eq. 3, 8, 10)."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.components.backing import back_reserve
from gridheat.components.base import HeatUnit
from gridheat.components.look import SLATE, Look
from gridheat.components.options import Fuelled, Heater, Switchable
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import Ceiling, NonNegative, Profile


@register
@dataclass(frozen=True)
class Boiler(HeatUnit, Fuelled, Heater, Switchable):
    """A unit that burns fuel for heat alone."""

    noun, table = "boiler", "boilers"
    look = Look(SLATE, 8)
    _: KW_ONLY
    max_heat_mw: Annotated[NonNegative, "The most heat."]
    min_heat_mw: Annotated[NonNegative, "The least heat while it is on."] = 0.0
    profile: Annotated[Profile, "Multiplies max_heat_mw, and lowers min_heat_mw to it where needed."] = None
    ramp_mw_per_h: Annotated[Ceiling, "Fastest change of heat, up or down."] = inf
    initial_heat_mw: Annotated[NonNegative | None, "Heat in the step before the first."] = None

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_heat_mw", "max_heat_mw")

    @classmethod
    def build(cls, builder: Builder) -> None:
        """min_heat_mw ≤ heat ≤ max_heat_mw, at fuel price × heat / efficiency."""
        production = Production(builder)
        least, most = builder.series("min_heat_mw"), builder.available("max_heat_mw")
        heat = production.output("heat_mw", most, least, "ramp_mw_per_h")
        builder.pay(heat, production.fuel_cost_per_mwh(heat))
        back_reserve(builder, production, heat, least, most)
