"""Generators (eq. 5, 24)."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from math import inf, isinf
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gridheat.algebra.affine import Variables
from gridheat.algebra.builder import Builder
from gridheat.components.base import RESERVES, PowerUnit, Twin
from gridheat.components.fixed import availability
from gridheat.components.look import SLATE, Look
from gridheat.components.options import Plant, Scheduled
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.components.reserve import hold_reserve
from gridheat.schema.fields import Points, Profile


@register
@dataclass(frozen=True)
class Generator(PowerUnit, Plant, Scheduled):
    """A unit whose power is chosen. Negative power is consumption."""

    noun, table = "generator", "generators"
    quantities, twin, look = RESERVES, Twin("gen", 1), Look(SLATE, 2, "hexagon", "#8fa0b8")
    _: KW_ONLY
    max_p_mw: Annotated[float, Field(gt=-inf), "The most power; may be inf."]
    min_p_mw: Annotated[float, Field(lt=inf), "The least power while it is on; may be -inf."] = 0.0
    profile: Annotated[Profile, "Multiplies max_p_mw, and lowers min_p_mw to it where needed."] = None
    cost_points: Annotated[Points | None, "A convex cost curve, as [MW, cost per hour]; it adds on."] = None
    holds_reserve: Annotated[bool, "Whether its headroom counts as reserve."] = True

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_p_mw", "max_p_mw")
        if self.committable and (isinf(self.max_p_mw) or isinf(self.min_p_mw)):
            yield "a committable unit needs a finite max_p_mw and min_p_mw."
        if self.cost_points is None:
            return
        pieces = list(pairwise(self.cost_points))
        if not pieces or any(b[0] <= a[0] for a, b in pieces):
            yield "cost_points needs two or more points, in order of rising power."
            return
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pieces]
        if any(later < earlier - 1e-9 * abs(earlier) for earlier, later in pairwise(slopes)):
            yield "cost_points is not convex: each piece must be at least as steep as the one before."

    @classmethod
    def build(cls, builder: Builder) -> None:
        """min_p_mw ≤ p ≤ max_p_mw while on, at cost_per_h + cost_per_mwh·p + cost_per_mw2h·p²."""
        production, most, least = Production(builder), builder.available("max_p_mw"), builder.series("min_p_mw")
        out = availability(builder) == 0
        least = np.where(out & (builder.series("committable") == 0), np.maximum(least, 0), least)  # nor does it draw
        p = production.output("p_mw", most, least, "ramp_mw_per_h")
        production.pay_while_on(builder.series("cost_per_h"))
        builder.pay(p, builder.series("cost_per_mwh") + production.fuel_cost_per_mwh(p))
        builder.pay_squares(p, builder.series("cost_per_mw2h"))
        _pay_curves(builder, production, p)
        hold_reserve(builder, production, p, least, most)


def _pay_curves(builder: Builder, production: Production, p: Variables) -> None:
    """A convex curve is the highest of its straight pieces. The first and the last go on beyond the points."""
    curves = [(i, list(pairwise(unit.cost_points))) for i, unit in enumerate(builder.units) if unit.cost_points]
    curve = builder.variables("curve", count=len(curves))

    def above(row: int, t: int, piece: int) -> Any:
        i, ((p0, cost0), (p1, cost1)) = curves[row][0], curves[row][1][piece]
        slope = (cost1 - cost0) / (p1 - p0)
        return curve[row, t] >= slope * p[i, t] + (cost0 - slope * p0) * production.on(i, t)

    builder.constraint("above", above, [(r, t, piece) for r, t in curve.var for piece in range(len(curves[r][1]))])
    builder.pay(curve, 1.0)
