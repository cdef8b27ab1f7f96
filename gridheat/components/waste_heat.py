"""Waste heat."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated

import numpy as np

from gridheat.algebra.builder import Builder
from gridheat.components.backing import back_reserve
from gridheat.components.base import HeatUnit
from gridheat.components.look import GREEN, Look
from gridheat.components.options import Heater, Switchable
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import Ceiling, NonNegative, Profile, Varying, later


@register
@dataclass(frozen=True)
class WasteHeat(HeatUnit, Heater, Switchable):
    """Heat that is there anyway: from industry, waste or the sun."""

    noun, table = "waste heat", "waste_heat"
    prefix = "waste"
    look = Look(GREEN, 0)
    _: KW_ONLY
    heat_mw: Annotated[NonNegative, "The heat available."]
    profile: Annotated[Profile, "Multiplies heat_mw."] = None
    curtailable: Annotated[bool, "If false, all of it must be taken."] = True
    cost_per_mwh: Annotated[Varying, "Price of the heat taken."] = 0.0
    min_heat_mw: Annotated[NonNegative, "The least heat while it is on."] = later(0.0)
    ramp_mw_per_h: Annotated[Ceiling, "Fastest change of heat, up or down."] = later(inf)
    initial_heat_mw: Annotated[NonNegative | None, "Heat in the step before the first."] = later(None)

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_heat_mw", "heat_mw")

    @classmethod
    def build(cls, builder: Builder) -> None:
        """Up to what is available; all of it if it cannot be curtailed."""
        production = Production(builder)
        most = builder.available("heat_mw")
        least = np.where(builder.series("curtailable"), builder.series("min_heat_mw"), most)
        heat = production.output("heat_mw", most, least, "ramp_mw_per_h")
        builder.pay(heat, builder.series("cost_per_mwh"))
        back_reserve(builder, production, heat, least, most)
