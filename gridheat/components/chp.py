"""Combined heat and power units (eq. 2, 6, 7)."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated, Any

import numpy as np

from gridheat.algebra.affine import Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import column, ratio
from gridheat.components.base import CouplingUnit, Twin
from gridheat.components.look import VERMILION, Look
from gridheat.components.production import Plant, Production
from gridheat.components.regions import convex_pieces
from gridheat.components.registry import register
from gridheat.schema.fields import Ceiling, NonNegative, Number, Points, Varying


@register
@dataclass(frozen=True)
class Chp(CouplingUnit, Plant):
    """A combined heat and power unit."""

    noun, table = "CHP", "chps"
    twin, look = Twin("gen", 2), Look(VERMILION, 1, "square", "#f07f2e")
    _: KW_ONLY
    region_mw: Annotated[Points, "Corners as [power, heat], in order round the region. Two make a line."]
    heat_cost_per_h: Annotated[Number, "Cost of an hour in which the unit is on, booked on heat."] = 0.0
    heat_cost_per_mwh: Annotated[Varying, "Cost per unit of heat."] = 0.0
    heat_cost_per_mw2h: Annotated[NonNegative, "Cost per square of heat."] = 0.0
    power_heat_cost_per_mw2h: Annotated[Number, "Cost per power times heat."] = 0.0
    heat_ramp_mw_per_h: Annotated[Ceiling, "Fastest change of heat, up or down."] = inf
    initial_heat_mw: Annotated[NonNegative | None, "Heat in the step before the first."] = None

    def faults(self) -> Iterator[str]:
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
        """Power and heat lie in the unit's region while it is on, and each has its own quadratic cost."""
        production, series = Production(builder), builder.series
        most = np.array([np.max(unit.region_mw, axis=0) for unit in builder.units])[..., None] * np.ones(builder.steps)
        p, heat = production.output("p_mw", most[:, 0]), production.output("heat_mw", most[:, 1])
        first = np.array([min(unit.region_mw) for unit in builder.units])[..., None] * np.ones(builder.steps)
        production.limit_ramp(p, "ramp_mw_per_h", first[:, 0], further=_minimum_load(builder, production, p, heat))
        production.limit_ramp(heat, "heat_ramp_mw_per_h", first[:, 1])
        _add_regions(builder, production, p, heat)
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
        (p0, heat0), (p1, heat1) = min(unit.region_mw, key=lambda corner: corner[::-1]), min(unit.region_mw)
        if not unit.committable or (gain := p0 - max(p1, unit.ramp_mw_per_h * builder.step_h)) <= 0:
            continue
        slope = (p0 - p1) / (heat1 - heat0)
        widest = max(x + slope * (h - heat0) - p0 for x, h in unit.region_mw)
        on_line, rows = builder.variables(f"minimum_load_{i}", 0, 1, count=2, binary=True), []
        for t in range(builder.steps):
            before = (p[i, t - 1], heat[i, t - 1]) if t else (unit.initial_p_mw or 0, unit.initial_heat_mw or heat0)
            for row, (event, (x, h)) in enumerate(
                zip(production.switch(i, t), ((p[i, t], heat[i, t]), before), strict=True)
            ):
                beyond = x + slope * (h - heat0) - p0
                if row and not t:  # a number, which need not lie in the region
                    rows.append(on_line[row, t] <= event * int(beyond <= 1e-6))
                else:
                    rows += [on_line[row, t] <= event, beyond <= widest * (1 - on_line[row, t])]
                further[i, t, -1 if row else 1] = gain * on_line[row, t]
        builder.constraint(f"on_minimum_load_{i}", rows.__getitem__, range(len(rows)))
    return further


def _add_regions(builder: Builder, production: Production, p: Variables, heat: Variables) -> None:
    """The operating point is a weighted mean of the corners of one convex piece of the region."""
    pieces = [(i, piece) for i, unit in enumerate(builder.units) for piece in convex_pieces(unit.region_mw)]
    corners = [(i, number, corner) for number, (i, piece) in enumerate(pieces) for corner in piece]
    choices = [number for number, (i, _) in enumerate(pieces) if sum(j == i for j, _ in pieces) > 1]
    weight = builder.variables("weight", 0, 1, count=len(corners))
    in_piece = builder.variables("in_piece", 0, 1, count=len(choices), binary=True)

    def mean(i: int, t: int, axis: int | None) -> Any:
        own = [(row, 1.0 if axis is None else corner[axis]) for row, (j, _, corner) in enumerate(corners) if j == i]
        return sum(value * weight[row, t] for row, value in own)

    def one_piece(choice: int, t: int) -> Any:
        own = [row for row, corner in enumerate(corners) if corner[1] == choices[choice]]
        return sum(weight[row, t] for row in own) == in_piece[choice, t]

    builder.constraint("whole", lambda i, t: mean(i, t, None) == production.on(i, t))
    builder.constraint("power_is", lambda i, t: p[i, t] == mean(i, t, 0))
    builder.constraint("heat_is", lambda i, t: heat[i, t] == mean(i, t, 1))
    builder.constraint("one_piece", one_piece, in_piece.var)


def _pay_squares(builder: Builder, p: Variables, heat: Variables) -> None:
    """a·p² + c·p·h + b·h² as a sum of squares: a·(p + k·h)² + (b − a·k²)·h², with k = c / 2a."""
    a, b = builder.series("cost_per_mw2h"), builder.series("heat_cost_per_mw2h")
    k, blend = ratio(builder.series("power_heat_cost_per_mw2h"), 2 * a), p
    if k.any():
        corners = [[0, *(x + k[i, 0] * h for x, h in unit.region_mw)] for i, unit in enumerate(builder.units)]
        blend = builder.variables("blend", column(map(min, corners)), column(map(max, corners)))
        builder.rows("blend_is", p + heat * k - blend, 0, 0)
    builder.pay_squares(blend, a)
    builder.pay_squares(heat, np.maximum(b - a * k**2, 0))
