"""Generators (eq. 5, 24)."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf, isinf
from typing import Annotated

import numpy as np
from pydantic import Field

from gridheat.algebra.builder import Builder
from gridheat.components.base import RESERVES, PowerUnit, Twin
from gridheat.components.fixed import availability
from gridheat.components.look import SLATE, Look
from gridheat.components.options import Plant, Scheduled
from gridheat.components.piecewise import is_convex, point_faults
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.components.reserve import hold_reserve
from gridheat.schema.fields import Points, Positive, Profile, later


@register
@dataclass(frozen=True)
class Generator(PowerUnit, Plant, Scheduled):
    """A unit whose power is chosen. Negative power is consumption."""

    noun, table = "generator", "generators"
    quantities = RESERVES
    twin = Twin("gen", 1)
    look = Look(SLATE, 2, "hexagon", "#8fa0b8")
    _: KW_ONLY
    max_p_mw: Annotated[float, Field(gt=-inf), "The most power; may be inf."]
    min_p_mw: Annotated[float, Field(lt=inf), "The least power while it is on; may be -inf."] = 0.0
    profile: Annotated[Profile, "Multiplies max_p_mw, and lowers min_p_mw to it where needed."] = None
    cost_points: Annotated[Points | None, "A convex cost curve, as [MW, cost per hour]; it adds on."] = None
    holds_reserve: Annotated[bool, "Whether its headroom counts as reserve."] = True
    start_limit_mw: Annotated[Positive | None, "The most power and reserve in the step of a start."] = later(None)
    stop_limit_mw: Annotated[Positive | None, "Likewise in the step before a stop."] = later(None)

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_p_mw", "max_p_mw")
        if self.committable and (isinf(self.max_p_mw) or isinf(self.min_p_mw)):
            yield "a committable unit needs a finite max_p_mw and min_p_mw."
        for name in ("start_limit_mw", "stop_limit_mw"):
            yield from self._ordered("min_p_mw", name)
            if getattr(self, name) and self.min_p_mw < 0:
                yield f"{name} is for units that only produce, but min_p_mw is negative."
        if self.cost_points is not None:
            causes = point_faults("cost_points", self.cost_points, "power")
            yield from causes
            if not causes and not is_convex(self.cost_points):
                yield "cost_points is not convex: each piece must be at least as steep as the one before."

    @classmethod
    def build(cls, builder: Builder) -> None:
        """min_p_mw ≤ p ≤ max_p_mw while on, at cost_per_h + cost_per_mwh·p + cost_per_mw2h·p²."""
        production = Production(builder)
        least, most = builder.series("min_p_mw"), builder.available("max_p_mw")
        # In an outage, a unit that is always on draws no power either.
        out = (availability(builder) == 0) & (builder.series("committable") == 0)
        least = np.where(out, np.maximum(least, 0), least)
        p = production.output("p_mw", most, least, "ramp_mw_per_h")
        production.pay_while_on(builder.series("cost_per_h"))
        builder.pay(p, builder.series("cost_per_mwh") + production.fuel_cost_per_mwh(p))
        builder.pay_squares(p, builder.series("cost_per_mw2h"))
        if curves := {i: unit.cost_points for i, unit in enumerate(builder.units) if unit.cost_points}:
            builder.pay(production.along_curves("curve", p, curves), 1.0)
        hold_reserve(builder, production, p, least, most)
