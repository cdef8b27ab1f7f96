"""Wind and solar power."""

from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.components.base import CURTAILED, PowerUnit
from gridheat.components.look import GREEN, Look
from gridheat.components.options import Dispatched
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import NonNegative, Profile, Varying


@register
@dataclass(frozen=True)
class Renewable(PowerUnit, Dispatched):
    """Wind or solar power, which may be curtailed."""

    noun, table = "renewable", "renewables"
    quantities = (CURTAILED,)
    cost_key = "curtailment"
    look = Look(GREEN, 5, "triangle-up", "#2fc79b")
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The power available."]
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    curtailment_cost_per_mwh: Annotated[Varying, "Penalty on available power that is not used."] = 0.0

    @classmethod
    def build(cls, builder: Builder) -> None:
        """0 ≤ p ≤ what is available (eq. 25), with a penalty on the rest (eq. 4)."""
        production = Production(builder)
        least, available = builder.series("min_p_mw"), builder.available("max_p_mw")
        curtailed = builder.variables("curtailed_mw", 0, available)
        builder.pay(curtailed, builder.series("curtailment_cost_per_mwh"))
        builder.define("curtailed_mw", curtailed)
        builder.define("p_mw", available - curtailed)
        if any(unit.committable or unit.min_p_mw or unit.ramp_mw_per_h < inf for unit in builder.units):
            p = production.output("p_mw", available, least, "ramp_mw_per_h")
            builder.rows("p_is", p + curtailed, available, available)
