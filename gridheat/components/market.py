"""Power markets."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

from gridheat.algebra.builder import Builder
from gridheat.components.base import CO2, PowerUnit, Twin
from gridheat.components.look import PURPLE, Look
from gridheat.components.options import Scheduled
from gridheat.components.registry import register
from gridheat.schema.fields import Varying, VaryingAmount, later


@register
@dataclass(frozen=True)
class Market(PowerUnit, Scheduled):
    """A connection at which power is bought and sold."""

    noun, table = "market", "markets"
    quantities, twin = (CO2,), Twin("gen", 0)
    look = Look(PURPLE, 3, "diamond", doing=("buying", "selling"), title="bought less sold")
    _: KW_ONLY
    price_per_mwh: Annotated[Varying, "Price of power bought or sold; may be negative."]
    max_buy_mw: Annotated[VaryingAmount, "The most power bought."] = 0.0
    max_sell_mw: Annotated[VaryingAmount, "The most power sold."] = 0.0
    buy_fee_per_mwh: Annotated[VaryingAmount, "Tariffs and taxes on top of the price when buying."] = 0.0
    co2_t_per_mwh: Annotated[VaryingAmount, "CO2 per MWh bought: reported, but not charged again."] = 0.0
    day_ahead: Annotated[bool, "Whether its position is the same in all scenarios."] = later(False)

    def faults(self) -> Iterator[str]:
        if self.max_buy_mw == 0 and self.max_sell_mw == 0:
            yield "it can neither buy nor sell. Give max_buy_mw, max_sell_mw or both."

    @classmethod
    def build(cls, builder: Builder) -> None:
        """Power is bought at the price plus the fee, and sold at the price."""
        buy, sell = (builder.variables(way, 0, builder.series(f"max_{way}_mw")) for way in ("buy", "sell"))
        builder.pay(buy, builder.series("price_per_mwh") + builder.series("buy_fee_per_mwh"))
        builder.pay(sell, -builder.series("price_per_mwh"))
        builder.define("p_mw", net := buy - sell)
        if (co2 := builder.series("co2_t_per_mwh").ravel()).any():
            builder.define(CO2.name, buy * co2, read=lambda solution: np.maximum(net.at(solution), 0) * co2)
