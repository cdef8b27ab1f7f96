"""Coolers."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.arrays import cells_of
from gridheat.components.backing import offer_backing
from gridheat.components.base import HeatUnit, Terminal
from gridheat.components.look import PURPLE, Look
from gridheat.components.registry import register
from gridheat.schema.fields import NonNegative, Profile, Varying


@register
@dataclass(frozen=True)
class Cooler(HeatUnit):
    """It dumps heat of its station, so that a CHP can run when nobody needs that."""

    noun, table = "cooler", "coolers"
    terminals = (Terminal("node", "heat_mw", -1),)
    look = Look(PURPLE, 10)
    _: KW_ONLY
    max_heat_mw: Annotated[NonNegative, "The most heat that it dumps."]
    profile: Annotated[Profile, "Multiplies max_heat_mw."] = None
    cost_per_mwh: Annotated[Varying, "Cost of its fans and pumps, per unit of heat."] = 0.0

    @classmethod
    def build(cls, builder: Builder) -> None:
        """0 ≤ heat ≤ max_heat_mw. Dumping less makes up for heat that a call of reserve takes away."""
        most = builder.available("max_heat_mw")
        heat = builder.variables("heat_mw", 0, most)
        builder.pay(heat, builder.series("cost_per_mwh"))
        builder.define("heat_mw", heat)
        for i, unit in enumerate(builder.units):
            builder.system.dumped_heat.append((unit.node, heat.element(i, builder.steps)))
        for sign, chosen, mw, _ in offer_backing(builder):
            when_called = heat[cells_of(chosen, builder.steps)] - mw * sign
            builder.rows(f"{mw.var.local_name}_room", when_called, 0, most[chosen])
