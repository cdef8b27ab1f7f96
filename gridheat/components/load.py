"""Loads."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

import numpy as np

from gridheat.algebra.builder import Builder
from gridheat.components.base import SHED, PowerUnit, Terminal, Twin
from gridheat.components.look import Look
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import Number, Profile, for_ac
from gridheat.schema.power import PowerSettings


@register
@dataclass(frozen=True)
class Load(PowerUnit):
    """A fixed demand. A negative one feeds power in."""

    noun, table = "load", "loads"
    terminals = (Terminal("bus", "p_mw", -1),)
    quantities = (SHED,)
    signed_profile = True
    cost_key = "shedding"
    twin = Twin("load", 0)
    look = Look(rank=10, marker="", title="load")
    _: KW_ONLY
    p_mw: Annotated[Number, "The power drawn."]
    profile: Annotated[Profile, "Multiplies p_mw."] = None
    fixed: Annotated[bool, "If true, load_profile does not apply to it and it is never shed."] = False
    q_mvar: Annotated[Number, "The reactive power drawn. It follows the profile, and any shedding."] = for_ac(0.0)

    def faults(self) -> Iterator[str]:
        if self.q_mvar and self._mvar_per_mw:
            yield "it has both q_mvar and a power_factor. Give one of them."

    @classmethod
    def build(cls, builder: Builder) -> None:
        """With a shedding price, any part of a positive load may go unserved."""
        served: Any = builder.available("p_mw")
        if (price := builder.system.case.power.shedding_cost_per_mwh) is not None:
            shed = Production(builder).output("shed_mw", np.maximum(served, 0) * (1 - builder.series("fixed")))
            builder.pay(shed, price)
            served = served - shed
        builder.define("p_mw", served)

    def inherited(self, settings: PowerSettings) -> dict[str, Any]:
        return {"profile": settings.load_profile} if self.profile is None and not self.fixed else {}
