"""Heat pumps."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.components.base import CouplingUnit, Terminal
from gridheat.components.look import SKY, Look
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import NonNegative, Profile, Varying, VaryingAmount


@register
@dataclass(frozen=True)
class HeatPump(CouplingUnit):
    """A heat pump."""

    noun, table = "heat pump", "heat_pumps"
    terminals = (Terminal("bus", "p_mw", -1), Terminal("node", "heat_mw"))
    look = Look(SKY, 6, "pentagon")
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power drawn."]
    cop: Annotated[VaryingAmount, "Heat per unit of power."]
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    cost_per_mwh: Annotated[Varying, "Tariffs and wear, per unit of power drawn."] = 0.0

    @classmethod
    def build(cls, builder: Builder) -> None:
        """heat = cop × p, where the COP may change from step to step. At a COP of 0 it is off."""
        cop = builder.series("cop")
        p = Production(builder).output("p_mw", builder.available("max_p_mw") * (cop > 0))
        builder.pay(p, builder.series("cost_per_mwh"))
        builder.define("heat_mw", p * cop)
