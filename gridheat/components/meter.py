"""Meters, at which the grid's tariffs are paid."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Annotated

import numpy as np

from gridheat.algebra.affine import Solution
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, cells_of
from gridheat.components.base import POWER, Contract, Quantity
from gridheat.components.market import Market
from gridheat.components.registry import register
from gridheat.schema.case import Case
from gridheat.schema.fields import BusId, Named, NonNegative, VaryingAmount

PEAK = Quantity("peak_mw", "MW")


@register
@dataclass(frozen=True)
class Meter(Named, Contract):
    """Its fees are on the net of all markets at its bus, which is what crosses it."""

    noun, table = "meter", "meters"
    quantities = (POWER, PEAK)
    bus: Annotated[BusId, "Where its markets are."]
    _: KW_ONLY
    import_fee_per_mwh: Annotated[VaryingAmount, "Tariffs and taxes on power that is drawn."] = 0.0
    export_fee_per_mwh: Annotated[VaryingAmount, "Those on power that is fed in."] = 0.0
    peak_cost_per_mw: Annotated[NonNegative, "Cost of each MW by which the largest import passes initial_peak_mw."] = (
        0.0
    )
    initial_peak_mw: Annotated[NonNegative, "The largest import so far, which is paid for already."] = 0.0

    def faults_in(self, case: Case) -> Iterator[str]:
        if all(market.bus != self.bus for market in case[Market]):
            yield f'there is no market at bus "{self.bus}", so nothing crosses it. Add one, or move the meter.'
        if (first := next(meter for meter in case[Meter] if meter.bus == self.bus)) is not self:
            yield f'meter "{first.name}" is at bus "{self.bus}" too. Add up their fees in one.'

    @classmethod
    def build(cls, builder: Builder) -> None:
        """The peak is one variable. Its cost is booked in the steps in which the import passes its old peak."""
        system = builder.system
        series = builder.series
        steps = builder.steps
        meter_buses = [meter.bus for meter in builder.units]
        buses = list(dict.fromkeys([*meter_buses, *(market.bus for market in system.case[Market])]))
        net = system.total(system.traded, buses)[cells_of(range(len(builder.units)), steps)]
        drawn = builder.variables("drawn", 0)
        fed = builder.variables("fed", 0)
        builder.rows("net_is", drawn - fed - net, 0, 0)
        last = np.arange(steps) == steps - 1  # only this step's variable is used
        rise = builder.variables("peak_rise", 0, np.where(last, np.inf, 0))
        at_end = np.repeat(np.flatnonzero(np.tile(last, len(builder.units))), steps)
        builder.rows("below_peak", net - rise[at_end], -np.inf, series("initial_peak_mw"))
        builder.pay(drawn, series("import_fee_per_mwh"))
        builder.pay(fed, series("export_fee_per_mwh"))
        builder.pay(rise, series("peak_cost_per_mw") / builder.step_h)

        def peak_mw(solution: Solution) -> Floats:
            return np.maximum.accumulate(np.maximum(net.at(solution).reshape(-1, steps), series("initial_peak_mw")), 1)

        def by_step(solution: Solution) -> Floats:
            net_mw = net.at(solution).reshape(-1, steps)
            rises = np.diff(peak_mw(solution), prepend=series("initial_peak_mw")[:, :1])
            fees = np.where(net_mw > 0, series("import_fee_per_mwh"), -series("export_fee_per_mwh")) * net_mw
            return (fees * builder.step_h + rises * series("peak_cost_per_mw")).sum(axis=0)

        system.step_costs[cls.table] = by_step
        builder.define(POWER.name, net)
        builder.define(PEAK.name, rise[at_end] + series("initial_peak_mw"), read=peak_mw)
