"""What reserve is held for: the grid's own requirement, and products that are sold."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated, Any, Literal, NamedTuple

from gridheat.schema.fields import Ceiling, Named, NonNegative, Positive, Schedule, Varying
from gridheat.schema.power import PowerSettings

DIRECTIONS = {"up": 1, "down": -1}  # the sign of what a call feeds in


@dataclass(frozen=True)
class ReserveTerms(Named):
    """The fields of a reserve product."""

    _: KW_ONLY
    direction: Annotated[Literal["up", "down", "both"], "Up is more power fed in. Both is the same MW each way."]
    price_per_mw_h: Annotated[Varying, "What is paid for each MW that is held for an hour."]
    minutes: Annotated[Positive, "Time within which a call must be met."] = 15.0
    duration_h: Annotated[Positive, "For how long batteries and tanks must keep a call up."] = 1.0
    block_h: Annotated[Positive | None, "An offer holds for blocks this long, from midnight; if unset, a step."] = None
    min_mw: Annotated[NonNegative, "The least offer, other than none."] = 0.0
    max_mw: Annotated[Ceiling, "The largest offer."] = inf
    lot_mw: Annotated[Positive | None, "An offer is a whole multiple of this."] = None
    fixed_mw: Annotated[Schedule, "Offers that have been won. Empty cells are free."] = None
    units: Annotated[list[str] | None, "Those that may serve it; if unset, all that hold reserve."] = None
    shortfall_cost_per_mw_h: Annotated[Positive | None, "If set, won offers may go unbacked at this price."] = None
    initial_mw: Annotated[NonNegative, "The offer in a block that began before the first step."] = 0.0

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_mw", "max_mw")
        if self.units == []:
            yield "units is empty. Leave it out to let all serve that hold reserve."
        if self.block_h and abs(24 / self.block_h - round(24 / self.block_h)) > 1e-6:
            yield f"block_h is {self.block_h:g}, but a day must have a whole number of blocks."


class Service(NamedTuple):
    """One direction of a product or, without one, of the requirement. ``most_mw`` is a number or a profile."""

    product: str
    direction: str
    minutes: float
    duration_h: float
    most_mw: float | str
    units: tuple[str, ...] = ()

    def admits(self, unit: Any) -> bool:
        return hasattr(unit, "holds_reserve") and (unit.name in self.units if self.units else unit.holds_reserve)


def services_of(settings: PowerSettings, products: Sequence[ReserveTerms]) -> list[Service]:
    """The services of the grid's requirement and of the ``products``, the quickest first."""
    required = [
        Service("", direction, settings.reserve_minutes, settings.reserve_duration_h, needed)
        for direction in DIRECTIONS
        if (needed := getattr(settings, f"reserve_{direction}_mw"))
    ]
    sold = [
        Service(product.name, direction, product.minutes, product.duration_h, inf, tuple(product.units or ()))
        for product in products
        for direction in DIRECTIONS
        if product.direction in (direction, "both")
    ]
    return sorted([*required, *sold], key=lambda service: service.minutes)
