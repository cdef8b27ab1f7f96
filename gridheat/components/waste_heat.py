"""Waste heat."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.components.base import HeatUnit
from gridheat.components.look import GREEN, Look
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import NonNegative, Profile, Varying


@register
@dataclass(frozen=True)
class WasteHeat(HeatUnit):
    """Heat that is there anyway: from industry, waste or the sun."""

    noun, table = "waste heat", "waste_heat"
    prefix, look = "waste", Look(GREEN, 0)
    _: KW_ONLY
    heat_mw: Annotated[NonNegative, "The heat available."]
    profile: Annotated[Profile, "Multiplies heat_mw."] = None
    curtailable: Annotated[bool, "If false, all of it must be taken."] = True
    cost_per_mwh: Annotated[Varying, "Price of the heat taken."] = 0.0

    @classmethod
    def build(cls, builder: Builder) -> None:
        """Up to what is available; all of it if it cannot be curtailed."""
        available = builder.available("heat_mw")
        heat = Production(builder).output("heat_mw", available, available * (1 - builder.series("curtailable")))
        builder.pay(heat, builder.series("cost_per_mwh"))
