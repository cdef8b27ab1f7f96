"""Combined heat and power units (eq. 2, 6, 7)."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated, Any

import numpy as np

from gridheat.algebra.affine import Affine, Variables
from gridheat.algebra.builder import Builder
from gridheat.algebra.curves import TemperatureCurve
from gridheat.arrays import Floats, cells_of, column, ratio
from gridheat.components.backing import change_heat
from gridheat.components.base import HEAT, POWER, RESERVES, CouplingUnit, Metered, Quantity, Twin
from gridheat.components.look import VERMILION, Look
from gridheat.components.operating_regions import Regions
from gridheat.components.options import Heater, HoldsReserve, Plant, Scheduled
from gridheat.components.polygons import convex_pieces, extent_at
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.components.reserve import hold_reserve
from gridheat.schema.fields import Ceiling, Celsius, NonNegative, Number, Points, Profile, Varying, later
from gridheat.schema.horizon import Horizon

POWER_LOSS = Quantity("power_loss_mw", "MW", "power lost")
LARGEST_LOSS_PER_K = 0.02  # a larger value was probably given in per cent


@register
@dataclass(frozen=True)
class Chp(CouplingUnit, Plant, Scheduled, Heater):
    """A combined heat and power unit."""

    noun, table = "CHP", "chps"
    twin = Twin("gen", 2)
    look = Look(VERMILION, 1, "square", "#f07f2e")
    quantities = (*RESERVES, POWER_LOSS)
    _: KW_ONLY
    region_mw: Annotated[Points, "Corners as [power, heat], in order round the region. Two make a line."]
    heat_cost_per_h: Annotated[Number, "Cost of an hour in which the unit is on, booked on heat."] = 0.0
    heat_cost_per_mwh: Annotated[Varying, "Cost per unit of heat."] = 0.0
    heat_cost_per_mw2h: Annotated[NonNegative, "Cost per square of heat."] = 0.0
    power_heat_cost_per_mw2h: Annotated[Number, "Cost per power times heat."] = 0.0
    heat_ramp_mw_per_h: Annotated[Ceiling, "Fastest change of heat, up or down."] = inf
    initial_heat_mw: Annotated[NonNegative | None, "Heat in the step before the first."] = None
    profile: Annotated[Profile, "Multiplies its most power and heat. At 0 it is out."] = later(None)
    holds_reserve: HoldsReserve = later(False)
    power_loss_per_k: Annotated[NonNegative, "MW of power lost per MW of heat and K above rated_supply_c."] = later(0.0)
    rated_supply_c: Annotated[Celsius | None, "The supply temperature up to which region_mw holds."] = later(None)

    @property
    def follows_supply(self) -> bool:
        return self.power_loss_per_k > 0

    def state_after(self, schedule: Mapping[Quantity, Floats], step_h: float) -> dict[str, Any]:
        """The ramp applies to the power before the loss, so the loss is added back."""
        return super().state_after({**schedule, POWER: schedule[POWER] + schedule.get(POWER_LOSS, 0)}, step_h)

    def _as_scheduled(self, metered: Metered, now: Horizon, supply_c: float) -> Metered:
        """A meter reads the power after the loss. The region gives the heat that goes with it, or else the power."""
        excess_k = np.minimum(supply_c, self.max_supply_c or inf) - (self.rated_supply_c or 0.0)
        loss = self.power_loss_per_k * np.fmax(excess_k, 0)
        corners = np.array([(p - loss * heat, heat) for p, heat in self.region_mw])
        outputs = dict(metered)
        if metered and now.series([self.profile or 1.0]).item() == 1:
            known, other = (POWER, HEAT) if POWER in metered else (HEAT, POWER)
            least, most = extent_at(corners if known == POWER else corners[:, ::-1], metered[known])
            if other in metered or np.isclose(least, most):
                outputs[other] = np.clip(metered.get(other, least), least, most)
        if POWER in outputs:
            outputs[POWER] = outputs[POWER] + loss * outputs.get(HEAT, 0.0)
        return outputs

    def faults(self) -> Iterator[str]:
        if self.power_loss_per_k and self.rated_supply_c is None:
            yield "power_loss_per_k needs a rated_supply_c."
        if self.power_loss_per_k > LARGEST_LOSS_PER_K:
            yield f"power_loss_per_k is {self.power_loss_per_k:g}, but a usual value is 0.0012. Is it in per cent?"
        if any(power < 0 or heat < 0 for power, heat in self.region_mw):
            yield "region_mw has a corner with negative power or heat."
        try:
            convex_pieces(self.region_mw)
        except ValueError as error:
            yield f"region_mw {error}"
        if self.power_heat_cost_per_mw2h**2 > 4 * self.cost_per_mw2h * self.heat_cost_per_mw2h * (1 + 1e-9):
            yield (
                "its cost is not convex: the square of power_heat_cost_per_mw2h must be at most "
                "4 × cost_per_mw2h × heat_cost_per_mw2h."
            )

    @classmethod
    def build(cls, builder: Builder) -> None:
        """Power and heat lie in the unit's region while it is on, and each has its own quadratic cost.

        A supply above the rated one takes power_loss_per_k × heat × the excess off that power, at the same cost.
        """
        series = builder.series
        production = Production(builder)
        regions = Regions(builder, production)
        least_p, least_heat = regions.least
        most_p, most_heat = regions.most
        first_p, first_heat = regions.first
        p = builder.variables("p_mw", 0, most_p)
        heat = production.output("heat_mw", most_heat)
        further = _minimum_load(builder, production, p, heat)
        production.limit_ramp(p, "ramp_mw_per_h", first_p, (least_p, most_p), further)
        production.limit_ramp(heat, "heat_ramp_mw_per_h", first_heat, (least_heat, most_heat))
        regions.refuse_fixed_outside()
        regions.contain("", range(len(builder.units)), p, heat)
        builder.define("p_mw", p - _power_loss(builder, heat, most_heat))
        _hold_reserve(builder, production, regions, p, heat)
        fuel = production.fuel_cost_per_mwh(p + heat)
        production.pay_while_on(series("cost_per_h") + series("heat_cost_per_h"))
        builder.pay(p, fuel + series("cost_per_mwh"))
        builder.pay(heat, fuel + series("heat_cost_per_mwh"))
        _pay_squares(builder, p, heat)


def _minimum_load(builder: Builder, production: Production, p: Variables, heat: Variables) -> dict[Any, Any]:
    """How much further a unit may jump if it starts onto its minimum-load line, or stops from it.

    That line runs from the corner with the least heat to the one with the least power. Being on it takes a binary.
    """
    further = {}
    for i, unit in enumerate(builder.units):
        p0, heat0 = min(unit.region_mw, key=lambda corner: corner[::-1])  # the corner with the least heat
        p1, heat1 = min(unit.region_mw)  # the corner with the least power
        gain = p0 - max(p1, unit.ramp_mw_per_h * builder.step_h)
        if not unit.committable or gain <= 0:
            continue
        slope = (p0 - p1) / (heat1 - heat0)
        widest = max(x + slope * (h - heat0) - p0 for x, h in unit.region_mw)
        on_line = builder.variables(f"minimum_load_{i}", 0, 1, count=2, binary=True)  # at a start, and at a stop
        rows = []
        for t in range(builder.steps):
            start, stop = production.switch(i, t)
            now = p[i, t], heat[i, t]
            before = (p[i, t - 1], heat[i, t - 1]) if t else (unit.initial_p_mw or 0, unit.initial_heat_mw or heat0)
            for row, sign, event, (x, h) in ((0, 1, start, now), (1, -1, stop, before)):
                beyond = x + slope * (h - heat0) - p0
                if sign < 0 and t == 0:  # the initial point is a number, which need not lie in the region
                    rows.append(on_line[row, t] <= event * int(beyond <= 1e-6))
                else:
                    rows += [on_line[row, t] <= event, beyond <= widest * (1 - on_line[row, t])]
                further[i, t, sign] = gain * on_line[row, t]
        builder.constraint(f"on_minimum_load_{i}", rows.__getitem__, range(len(rows)))
    return further


def _power_loss(builder: Builder, heat: Variables, most_heat: Floats) -> Affine | float:
    if not (losing := [i for i, unit in enumerate(builder.units) if unit.follows_supply]):
        return 0.0
    units = [builder.units[i] for i in losing]
    cells = cells_of(losing, builder.steps)
    per_k = column(unit.power_loss_per_k for unit in units)
    rated_c = column(unit.rated_supply_c for unit in units)
    top_c = column(inf if unit.max_supply_c is None else unit.max_supply_c for unit in units)

    def per_heat(supply_c: Floats) -> tuple[Floats, Floats]:
        excess = np.minimum(supply_c, top_c) - rated_c
        return per_k * np.maximum(excess, 0), per_k * ((excess > 0) & (supply_c < top_c))

    range_c = builder.system.case.supply_range([unit.node for unit in units])
    # A tangent may fall below zero, so the loss has no lower bound. On the curve it is never negative.
    bound = np.zeros_like(most_heat)
    bound[losing] = inf
    loss = builder.variables(POWER_LOSS.name, -bound, bound)
    stations = [str(unit.node) for unit in units]
    curve = TemperatureCurve(stations, loss[cells], heat[cells], most_heat[losing], per_heat, range_c, [rated_c, top_c])
    builder.system.curves.append(curve)
    builder.define(POWER_LOSS.name, loss[cells], units)
    return loss


def _hold_reserve(builder: Builder, production: Production, regions: Regions, p: Variables, heat: Variables) -> None:
    """The call of its reserve takes a unit to another point of its region, with other heat if need be."""
    for held in hold_reserve(builder, production, p, regions.least[0], regions.most[0]):
        name = held.name
        cells = cells_of(held.holders, builder.steps)
        reach = builder.series("heat_ramp_mw_per_h")[held.holders] * min(held.within) / 60
        called_p = builder.variables(f"p_{name}", 0, count=len(held.holders))
        called_heat = builder.variables(f"heat_{name}", 0, count=len(held.holders))
        runs = held.ready is None  # or else the call starts it from zero
        builder.rows(f"p_{name}_is", p[cells] * runs + held.mw * held.sign - called_p, 0, 0)
        change = called_heat - heat[cells] * runs
        builder.rows(f"heat_{name}_ramp", change, -reach, reach if runs else reach + regions.first[1][held.holders])
        regions.contain(f"_{name}", held.holders, called_p, called_heat, held.ready)
        change_heat(builder, held, change)


def _pay_squares(builder: Builder, p: Variables, heat: Variables) -> None:
    """a·p² + c·p·h + b·h² as a sum of squares: a·(p + k·h)² + (b − a·k²)·h², with k = c / 2a."""
    a, b = builder.series("cost_per_mw2h"), builder.series("heat_cost_per_mw2h")
    k = ratio(builder.series("power_heat_cost_per_mw2h"), 2 * a)
    blend = p
    if k.any():
        corners = [[0, *(x + k[i, 0] * h for x, h in unit.region_mw)] for i, unit in enumerate(builder.units)]
        blend = builder.variables("blend", column(map(min, corners)), column(map(max, corners)))
        builder.rows("blend_is", p + heat * k - blend, 0, 0)
    builder.pay_squares(blend, a)
    builder.pay_squares(heat, np.maximum(b - a * k**2, 0))
