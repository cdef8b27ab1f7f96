"""Power markets."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gridheat.algebra.builder import Builder
from gridheat.arrays import Bools, Floats, Ints
from gridheat.components.base import CO2, PowerUnit, Twin
from gridheat.components.fixed import schedule
from gridheat.components.look import PURPLE, Look
from gridheat.components.lots import in_lots
from gridheat.components.options import Scheduled
from gridheat.components.registry import register
from gridheat.schema.case import Case
from gridheat.schema.fields import Number, Positive, Varying, VaryingAmount, later
from gridheat.schema.horizon import Horizon


@register
@dataclass(frozen=True)
class Market(PowerUnit, Scheduled):
    """A connection at which power is bought and sold."""

    noun, table = "market", "markets"
    quantities = (CO2,)
    twin = Twin("gen", 0)
    look = Look(PURPLE, 3, "diamond", doing=("buying", "selling"), title="bought less sold")
    _: KW_ONLY
    price_per_mwh: Annotated[Varying, "Price of power bought or sold; may be negative."]
    max_buy_mw: Annotated[VaryingAmount, "The most power bought."] = 0.0
    max_sell_mw: Annotated[VaryingAmount, "The most power sold."] = 0.0
    buy_fee_per_mwh: Annotated[VaryingAmount, "Tariffs and taxes on top of the price when buying."] = 0.0
    co2_t_per_mwh: Annotated[VaryingAmount, "CO2 per MWh bought: reported, but not charged again."] = 0.0
    day_ahead: Annotated[
        bool | Literal["curve"], 'True: its position is the same in all scenarios. "curve": it may follow the price.'
    ] = later(False)
    sell_fee_per_mwh: Annotated[VaryingAmount, "What is taken off the price when selling."] = later(0.0)
    lot_mw: Annotated[Positive | None, "Positions and bids are whole multiples of this."] = later(None)
    tick_per_mwh: Annotated[Positive, "A bid's prices are whole multiples of this."] = later(0.01)
    min_price_per_mwh: Annotated[Number, "The exchange's lowest price, at which a bid begins."] = later(-600.0)
    max_price_per_mwh: Annotated[Number, "Its highest, at which a bid ends."] = later(4000.0)
    max_points: Annotated[int, Field(ge=2), "The most points of a bid in one step."] = later(200)

    @property
    def bids_curve(self) -> bool:
        return self.day_ahead == "curve"

    def open_steps(self, horizon: Horizon) -> Bools:
        """The steps in which its position is not fixed."""
        return np.isnan(horizon.series([np.nan if self.fixed_p_mw is None else self.fixed_p_mw])[0])

    def ticks(self, prices: Floats) -> Ints:
        """Each price in whole ticks. The exchange cannot tell prices with the same number apart."""
        return np.rint(prices / self.tick_per_mwh).astype(int)

    def faults(self) -> Iterator[str]:
        if self.max_buy_mw == 0 and self.max_sell_mw == 0:
            yield "it can neither buy nor sell. Give max_buy_mw, max_sell_mw or both."
        if self.min_price_per_mwh + self.tick_per_mwh > self.max_price_per_mwh:
            yield "max_price_per_mwh must lie above min_price_per_mwh."
        limits_mw = self.max_buy_mw, self.max_sell_mw
        if self.lot_mw and all(isinstance(mw, float) and mw < self.lot_mw for mw in limits_mw):
            yield f"lot_mw is {self.lot_mw:g}, which is more than it may buy or sell."

    def faults_in(self, case: Case) -> Iterator[str]:
        if not self.bids_curve:
            return
        price = case.horizon.series([self.price_per_mwh])[0]
        for name, sign in (("min_price_per_mwh", -1), ("max_price_per_mwh", 1)):
            if len(steps := np.flatnonzero(sign * price > sign * getattr(self, name))):
                when = case.horizon.describe(steps[:1])
                yield f"its price is {price[steps[0]]:g} {when}, beyond {name}, which is {getattr(self, name):g}."

    @classmethod
    def build(cls, builder: Builder) -> None:
        """Power is bought at the price plus its fee, and sold at the price less its fee."""
        buy = builder.variables("buy", 0, builder.series("max_buy_mw"))
        sell = builder.variables("sell", 0, builder.series("max_sell_mw"))
        builder.pay(buy, builder.series("price_per_mwh") + builder.series("buy_fee_per_mwh"))
        builder.pay(sell, builder.series("sell_fee_per_mwh") - builder.series("price_per_mwh"))
        net = buy - sell
        builder.define("p_mw", net)
        builder.system.traded.append(([market.bus for market in builder.units], net))
        is_curve = builder.series("bids_curve") > 0  # its bid is rounded afterwards
        is_free = np.isnan(schedule(builder, "p_mw")) & ~is_curve
        in_lots(builder, net, is_free, -builder.series("max_sell_mw"), builder.series("max_buy_mw"))
        if (co2 := builder.series("co2_t_per_mwh").ravel()).any():
            builder.define(CO2.name, buy * co2, read=lambda solution: np.maximum(net.at(solution), 0) * co2)
