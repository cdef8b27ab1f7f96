"""Electric boilers."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.components.backing import change_heat
from gridheat.components.base import HEAT, POWER, RESERVES, CouplingUnit, Metered, Terminal
from gridheat.components.look import BLUE, SKY, Look
from gridheat.components.options import Dispatched, Heater, HoldsReserve, StartMinutes
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.components.reserve import hold_reserve
from gridheat.schema.fields import NonNegative, Profile, Varying, VaryingEfficiency, later
from gridheat.schema.horizon import Horizon


@register
@dataclass(frozen=True)
class ElectricBoiler(CouplingUnit, Dispatched, Heater):
    """A unit that turns power into heat."""

    noun, table = "electric boiler", "electric_boilers"
    terminals = (Terminal("bus", "p_mw", -1), Terminal("node", "heat_mw"))
    look = Look(BLUE, 7, "triangle-down", SKY)
    quantities = RESERVES
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power drawn."]
    efficiency: Annotated[VaryingEfficiency, "Heat per unit of power."] = 1.0
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    cost_per_mwh: Annotated[Varying, "Tariffs and wear, per unit of power drawn."] = 0.0
    holds_reserve: HoldsReserve = later(False)
    start_minutes: StartMinutes = later(None)

    def _as_scheduled(self, metered: Metered, now: Horizon, supply_c: float) -> Metered:
        if HEAT not in metered:
            return metered
        return {POWER: metered[HEAT] / now.series([self.efficiency]).item()} | metered

    @classmethod
    def build(cls, builder: Builder) -> None:
        """heat = efficiency × p."""
        production = Production(builder)
        least, most = builder.series("min_p_mw"), builder.available("max_p_mw")
        p = production.output("p_mw", most, least, "ramp_mw_per_h")
        efficiency = builder.series("efficiency")
        builder.pay(p, builder.series("cost_per_mwh"))
        builder.define("heat_mw", p * efficiency)
        for held in hold_reserve(builder, production, p, least, most, draws=True):
            change_heat(builder, held, held.mw * (-held.sign * efficiency[held.holders]))
