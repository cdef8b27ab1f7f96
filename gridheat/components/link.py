"""DC links."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

from gridheat.algebra.builder import Builder
from gridheat.components.base import POWER, Component, Terminal
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.schema.fields import Fraction, NonNegative, Varying
from gridheat.schema.power import Branch


@register
@dataclass(frozen=True)
class Link(Branch, Component):
    """A DC line, whose flow is chosen. It carries power one way; list two for both ways."""

    noun, table = "link", "links"
    terminals, quantities = (Terminal("from_bus", "p_mw", -1), Terminal("to_bus", "arriving_mw")), (POWER,)
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power sent."]
    min_p_mw: Annotated[NonNegative, "The least power sent."] = 0.0
    efficiency: Annotated[Fraction, "Share of the power sent that arrives."] = 1.0
    loss_mw: Annotated[NonNegative, "Constant loss, taken at to_bus."] = 0.0
    cost_per_mwh: Annotated[Varying, "Cost per unit of power sent."] = 0.0

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_p_mw", "max_p_mw")

    @classmethod
    def build(cls, builder: Builder) -> None:
        """What arrives is efficiency × what is sent − loss_mw."""
        sent = Production(builder).output("p_mw", builder.series("max_p_mw"), builder.series("min_p_mw"))
        builder.pay(sent, builder.series("cost_per_mwh"))
        builder.define("arriving_mw", sent * builder.series("efficiency") - builder.series("loss_mw"))
