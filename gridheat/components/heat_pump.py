"""Heat pumps."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated

import numpy as np
from pydantic import Field

from gridheat.algebra.affine import Affine, Solution, Variables
from gridheat.algebra.builder import Builder
from gridheat.algebra.curves import TemperatureCurve
from gridheat.arrays import Floats, cells_of, column
from gridheat.components.backing import change_heat
from gridheat.components.base import HEAT, POWER, RESERVES, CouplingUnit, Metered, Quantity, Terminal
from gridheat.components.fixed import refuse
from gridheat.components.look import SKY, Look
from gridheat.components.options import Dispatched, Heater, HoldsReserve, StartMinutes
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.components.reserve import hold_reserve
from gridheat.schema.fields import Fraction, NonNegative, Profile, Varying, VaryingAmount, VaryingCelsius, later
from gridheat.schema.horizon import Horizon

KELVIN = 273.15
LEAST_LIFT_K = 1.0


@register
@dataclass(frozen=True)
class HeatPump(CouplingUnit, Dispatched, Heater):
    """A heat pump. It has a fixed COP, or one that follows its source and the supply."""

    noun, table = "heat pump", "heat_pumps"
    terminals = (Terminal("bus", "p_mw", -1), Terminal("node", "heat_mw"))
    quantities = (*RESERVES, Quantity("cop", "", "COP"))
    look = Look(SKY, 6, "pentagon")
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power drawn."]
    cop: Annotated[VaryingAmount | None, "Heat per unit of power."] = None
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    cost_per_mwh: Annotated[Varying, "Tariffs and wear, per unit of power drawn."] = 0.0
    source_c: Annotated[VaryingCelsius | None, "Temperature of the source, for a COP that follows the supply."] = later(
        None
    )
    carnot_efficiency: Annotated[Annotated[Fraction, Field(gt=0)] | None, "That COP over Carnot's."] = later(None)
    holds_reserve: HoldsReserve = later(False)
    start_minutes: StartMinutes = later(None)

    def faults(self) -> Iterator[str]:
        curve = {"source_c": self.source_c, "carnot_efficiency": self.carnot_efficiency}
        curve_fields = [name for name, value in curve.items() if value is not None]
        if self.cop is not None and curve_fields:
            yield f"it has both cop and {curve_fields[0]}. Give cop, or else source_c and carnot_efficiency."
        elif self.cop is None and not curve_fields:
            yield "cop is missing. Or give source_c and carnot_efficiency."
        elif self.cop is None and len(curve_fields) == 1:
            yield f"{min(curve.keys() - curve_fields)} is missing."

    @property
    def follows_supply(self) -> bool:
        return self.source_c is not None

    def _as_scheduled(self, metered: Metered, now: Horizon, supply_c: float) -> Metered:
        if self.source_c is None:
            cop = now.series([self.cop or 0.0]).item()
        else:
            hot_c = np.minimum(supply_c, self.max_supply_c or inf)
            lift_k = np.maximum(hot_c - now.series([self.source_c]).item(), LEAST_LIFT_K)
            cop = self.carnot_efficiency * (hot_c + KELVIN) / lift_k
        if HEAT in metered and cop > 0:
            return {POWER: metered[HEAT] / cop} | metered
        return metered

    @classmethod
    def build(cls, builder: Builder) -> None:
        """heat = COP × p. At a COP of 0 it is off.

        A COP that follows the supply is carnot_efficiency × (T + 273.15) / (T − source_c), where T is the lower of
        the station's supply and the unit's max_supply_c.
        """
        production = Production(builder)
        least = builder.series("min_p_mw")
        cop = builder.system.horizon.series(1.0 if unit.cop is None else unit.cop for unit in builder.units)
        most = builder.available("max_p_mw") * (cop > 0)
        p = production.output("p_mw", most, least, "ramp_mw_per_h")
        builder.pay(p, builder.series("cost_per_mwh"))
        following = [i for i, unit in enumerate(builder.units) if unit.follows_supply]
        builder.define("heat_mw", _follow_supply(builder, following, p, most, cop) if following else p * cop)
        for held in hold_reserve(builder, production, p, least, most, draws=True):
            change_heat(builder, held, held.mw * (-held.sign * cop[held.holders]))


def _follow_supply(builder: Builder, following: list[int], p: Variables, most: Floats, cop: Floats) -> Affine:
    """The heat of all units. For those ``following`` the supply, ``cop`` is overwritten with their highest COP."""
    system = builder.system
    units = [builder.units[i] for i in following]
    cells = cells_of(following, builder.steps)
    source_c = system.horizon.series(unit.source_c for unit in units)
    carnot_efficiency = column(unit.carnot_efficiency for unit in units)
    top_c = column(inf if unit.max_supply_c is None else unit.max_supply_c for unit in units)
    range_c = system.case.supply_range([unit.node for unit in units])
    lowest_c = np.minimum(range_c[0], top_c)
    words = "source_c is {:g} {{}}, but it may heat to as little as {:g} °C. A source must be 1 K colder or more."
    too_warm = source_c > lowest_c - LEAST_LIFT_K
    refuse(Builder(system, builder.block, units), too_warm, lambda i, t: words.format(source_c[i, t], lowest_c[i, 0]))

    def per_heat(supply_c: Floats) -> tuple[Floats, Floats]:
        hot_k = np.minimum(supply_c, top_c) + KELVIN
        inverse_cop = (1 - (source_c + KELVIN) / hot_k) / carnot_efficiency
        slope = (source_c + KELVIN) / hot_k**2 / carnot_efficiency * (supply_c < top_c)
        return inverse_cop, slope

    cop[following] = 1 / per_heat(range_c[0] * np.ones(builder.steps))[0]
    heat = builder.variables("heat_mw", 0, most * cop)
    with_fixed_cop = np.setdiff1d(np.arange(cop.size), cells)
    builder.rows("heat_is", (heat - p * cop)[with_fixed_cop], 0, 0)
    stations = [str(unit.node) for unit in units]
    system.curves.append(
        TemperatureCurve(stations, p[cells], heat[cells], (most * cop)[following], per_heat, range_c, [top_c])
    )

    def read_cop(solution: Solution) -> Floats:
        return 1 / per_heat(system.supply_c(stations).at(solution).reshape(source_c.shape))[0]

    system.report(HeatPump.table_of("cop"), units, None, read_cop)
    return heat
