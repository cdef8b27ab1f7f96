"""Heat tanks."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.arrays import cells_of
from gridheat.components.backing import offer_backing
from gridheat.components.base import HeatUnit, Quantity
from gridheat.components.look import YELLOW, Look
from gridheat.components.options import Heater
from gridheat.components.registry import register
from gridheat.components.storage import Store, add_storage, limit_by_content
from gridheat.schema.fields import NonNegative, later

HOT = Quantity("hot_mwh", "MWh")


@register
@dataclass(frozen=True)
class Tank(HeatUnit, Store, Heater):
    """A heat store at a station."""

    noun, table = "tank", "tanks"
    look = Look(YELLOW, 9, doing=("discharging", "charging"))
    quantities = (HOT,)
    _: KW_ONLY
    initial_hot_mwh: Annotated[
        NonNegative | None, "Of initial_mwh, what can top up units that have a max_supply_c; all if unset."
    ] = later(None)

    @classmethod
    def build(cls, builder: Builder) -> None:
        """What a tank gives to its station, it takes from its content. Negative heat charges it."""
        least, most = -builder.series("max_charge_mw"), builder.series("discharge_limit_mw")
        heat = builder.variables("heat_mw", least, most)
        add_storage(builder, lambda i, t: -heat[i, t])
        builder.define("heat_mw", heat)
        for sign, chosen, mw, call in offer_backing(builder):
            name = mw.var.local_name
            builder.rows(f"{name}_room", heat[cells_of(chosen, builder.steps)] + mw * sign, least[chosen], most[chosen])
            limit_by_content(builder, name, chosen, mw * (-sign * call.hours))
