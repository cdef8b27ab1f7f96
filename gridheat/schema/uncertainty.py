"""The settings of a plan that must suit several scenarios."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from gridheat.schema.fields import Fraction, Record

Shared = Literal["commitment", "supply_c"]


@dataclass(frozen=True)
class Uncertainty(Record):
    """What a plan decides before it knows its scenario, and how it weighs dear ones."""

    noun, table = "[uncertainty]", "uncertainty"
    shared: Annotated[
        tuple[Shared, ...], "What is decided before the day, beside bids. Beside a curve, by default nothing."
    ] = (
        "commitment",
        "supply_c",
    )
    cvar_weight: Annotated[Fraction, "The weight of the CVaR in the objective. The expected cost has the rest."] = 0.0
    cvar_level: Annotated[
        float, Field(ge=0, lt=1), "The CVaR is the mean cost of the dearest 1 − this of outcomes."
    ] = 0.9
