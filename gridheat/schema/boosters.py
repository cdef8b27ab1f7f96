"""Booster pumps on the pipes of a heat network."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from gridheat.schema.fields import Fraction, Named, NonNegative, Points, Varying


@dataclass(frozen=True)
class Booster(Named):
    """A pump on a pipe. It adds what is needed up to max_head_bar, or else follows its head_points."""

    noun, table = "booster", "boosters"
    pipe: Annotated[str, "The pipe at whose from_node it stands."]
    _: KW_ONLY
    max_head_bar: Annotated[NonNegative | None, "The most pressure that it adds."] = None
    head_points: Annotated[Points | None, "Instead, its curve at a fixed speed, as [flow_kg_s, head_bar]."] = None
    side: Annotated[Literal["supply", "return"] | None, "Which of two twins; the supply pipe if unset."] = None
    pump_efficiency: Annotated[Fraction, Field(gt=0), "Hydraulic power per unit of electric power."] = 0.75
    pump_cost_per_mwh: Annotated[Varying, "Price of its electricity."] = 0.0

    def faults(self) -> Iterator[str]:
        if (self.max_head_bar is None) == (not self.head_points):
            yield "it needs either max_head_bar or head_points, and not both."
        points = self.head_points or []
        is_out_of_order = any(
            next_flow <= flow or next_head > head for (flow, head), (next_flow, next_head) in pairwise(points)
        )
        if is_out_of_order or any(min(point) < 0 for point in points):
            yield "from one of its head_points to the next the flow must rise and the head must not, with none below 0."
