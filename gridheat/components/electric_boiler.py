"""Electric boilers."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.components.base import CouplingUnit, Terminal
from gridheat.components.look import BLUE, SKY, Look
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import Efficiency, NonNegative, Profile, Varying


@register
@dataclass(frozen=True)
class ElectricBoiler(CouplingUnit):
    """A unit that turns power into heat."""

    noun, table = "electric boiler", "electric_boilers"
    terminals = (Terminal("bus", "p_mw", -1), Terminal("node", "heat_mw"))
    look = Look(BLUE, 7, "triangle-down", SKY)
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power drawn."]
    efficiency: Annotated[Efficiency, "Heat per unit of power."] = 1.0
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    cost_per_mwh: Annotated[Varying, "Tariffs and wear, per unit of power drawn."] = 0.0

    @classmethod
    def build(cls, builder: Builder) -> None:
        """heat = efficiency × p."""
        p = Production(builder).output("p_mw", builder.available("max_p_mw"))
        builder.pay(p, builder.series("cost_per_mwh"))
        builder.define("heat_mw", p * builder.series("efficiency"))
