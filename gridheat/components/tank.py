"""Heat tanks."""

from dataclasses import dataclass

from gridheat.algebra.builder import Builder
from gridheat.components.base import HeatUnit
from gridheat.components.look import YELLOW, Look
from gridheat.components.registry import register
from gridheat.components.storage import Store, add_storage


@register
@dataclass(frozen=True)
class Tank(HeatUnit, Store):
    """A heat store at a station."""

    noun, table = "tank", "tanks"
    look = Look(YELLOW, 9, doing=("discharging", "charging"))

    @classmethod
    def build(cls, builder: Builder) -> None:
        """What a tank gives to its station, it takes from its content. Negative heat charges it."""
        heat = builder.variables("heat_mw", -builder.series("max_charge_mw"), builder.series("discharge_limit_mw"))
        add_storage(builder, lambda i, t: -heat[i, t])
        builder.define("heat_mw", heat)
