"""Wind and solar power."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.components.base import CURTAILED, PowerUnit
from gridheat.components.look import GREEN, Look
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import NonNegative, Profile, Varying


@register
@dataclass(frozen=True)
class Renewable(PowerUnit):
    """Wind or solar power, which may be curtailed."""

    noun, table = "renewable", "renewables"
    quantities, cost_key, look = (CURTAILED,), "curtailment", Look(GREEN, 5, "triangle-up", "#2fc79b")
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The power available."]
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    curtailment_cost_per_mwh: Annotated[Varying, "Penalty on available power that is not used."] = 0.0

    @classmethod
    def build(cls, builder: Builder) -> None:
        """0 ≤ p ≤ what is available (eq. 25), with a penalty on the rest (eq. 4)."""
        available = builder.available("max_p_mw")
        curtailed = Production(builder).output("curtailed_mw", available)
        builder.pay(curtailed, builder.series("curtailment_cost_per_mwh"))
        builder.define("p_mw", available - curtailed)
