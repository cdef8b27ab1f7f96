"""The settings and elements of a power grid."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from math import inf, isinf
from typing import Annotated

from pydantic import Field

from gridheat.graphs.fields import (
    BusId,
    Ceiling,
    Fraction,
    Named,
    NonNegative,
    Number,
    Place,
    Plant,
    Points,
    Positive,
    Profile,
    Record,
    Store,
    Varying,
    VaryingAmount,
)


@dataclass(frozen=True)
class PowerSettings(Record):
    """Values that hold for the whole grid."""

    noun, table = "[power]", "power"
    base_mva: Annotated[Positive, "The base of per-unit reactances."] = 100.0
    reserve_up_mw: Annotated[VaryingAmount, "Upward reserve that the generators hold together."] = 0.0
    reserve_down_mw: Annotated[VaryingAmount, "Downward reserve that the generators hold together."] = 0.0
    reserve_minutes: Annotated[Positive, "Time within which reserve must be reached."] = 60.0
    load_profile: Annotated[Profile, "The profile of every load that names none."] = None
    n_minus_1: Annotated[bool, "Keep line limits after the outage of any one line."] = False
    shedding_cost_per_mwh: Annotated[Positive | None, "If set, load may be shed at this price."] = None
    crs: Annotated[str | None, 'Reference system of the coordinates, such as "EPSG:4326".'] = None


@dataclass(frozen=True)
class Bus(Place):
    """A bus. The ends of lines are buses without being listed."""

    noun, table = "bus", "buses"
    _: KW_ONLY
    vn_kv: Annotated[Positive | None, "Rated voltage, for information."] = None


@dataclass(frozen=True)
class Branch(Named):
    from_bus: Annotated[BusId, "Flow out of this bus counts as positive."]
    to_bus: Annotated[BusId, "The other end."]

    def faults(self) -> Iterator[str]:
        if self.from_bus == self.to_bus:
            yield f'both ends are at bus "{self.from_bus}".'


@dataclass(frozen=True)
class Line(Branch):
    """A line, a transformer or any other branch with a reactance."""

    noun, table = "line", "lines"
    _: KW_ONLY
    x_pu: Annotated[Number, "Series reactance, times the tap ratio for a transformer. Not zero."]
    limit_mw: Annotated[Ceiling, "Largest flow in either direction."] = inf
    shift_degree: Annotated[Number, "Phase shift."] = 0.0
    contingency: Annotated[bool, "Whether n_minus_1 covers this line's outage."] = True
    route: Annotated[Points | None, "Corners of its course on a map, as [x, y]."] = None

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if self.x_pu == 0:
            yield "x_pu is 0. Give its reactance, or list it under couplers to merge the two buses."


@dataclass(frozen=True)
class Coupler(Branch):
    """A closed switch, which makes two buses one."""

    noun, table = "coupler", "couplers"


@dataclass(frozen=True)
class Link(Branch):
    """A DC line, whose flow is chosen. It carries power one way; list two for both ways."""

    noun, table = "link", "links"
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power sent."]
    min_p_mw: Annotated[NonNegative, "The least power sent."] = 0.0
    efficiency: Annotated[Fraction, "Share of the power sent that arrives."] = 1.0
    loss_mw: Annotated[NonNegative, "Constant loss, taken at to_bus."] = 0.0
    cost_per_mwh: Annotated[Varying, "Cost per unit of power sent."] = 0.0

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        yield from self._ordered("min_p_mw", "max_p_mw")


@dataclass(frozen=True)
class AtBus(Named):
    bus: Annotated[BusId, "Where it is connected."]


@dataclass(frozen=True)
class Generator(AtBus, Plant):
    """A unit whose power is chosen. Negative power is consumption."""

    noun, table = "generator", "generators"
    _: KW_ONLY
    max_p_mw: Annotated[float, Field(gt=-inf), "The most power; may be inf."]
    min_p_mw: Annotated[float, Field(lt=inf), "The least power while it is on; may be -inf."] = 0.0
    profile: Annotated[Profile, "Multiplies max_p_mw, and lowers min_p_mw to it where needed."] = None
    cost_points: Annotated[Points | None, "A convex cost curve, as [MW, cost per hour]; it adds on."] = None
    holds_reserve: Annotated[bool, "Whether its headroom counts as reserve."] = True

    def faults(self) -> Iterator[str]:
        yield from Plant.faults(self)
        yield from self._ordered("min_p_mw", "max_p_mw")
        if self.committable and (isinf(self.max_p_mw) or self.min_p_mw < 0):
            yield "a committable unit needs a finite max_p_mw, and a min_p_mw of at least 0."
        if self.cost_points is None:
            return
        pieces = list(pairwise(self.cost_points))
        if not pieces or any(b[0] <= a[0] for a, b in pieces):
            yield "cost_points needs two or more points, in order of rising power."
            return
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pieces]
        if any(later < earlier - 1e-9 * abs(earlier) for earlier, later in pairwise(slopes)):
            yield "cost_points is not convex: each piece must be at least as steep as the one before."


@dataclass(frozen=True)
class Renewable(AtBus):
    """Wind or solar power, which may be curtailed."""

    noun, table = "renewable", "renewables"
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The power available."]
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    curtailment_cost_per_mwh: Annotated[Varying, "Penalty on available power that is not used."] = 0.0


@dataclass(frozen=True)
class Load(AtBus):
    """A fixed demand. A negative one feeds power in."""

    noun, table = "load", "loads"
    _: KW_ONLY
    p_mw: Annotated[Number, "The power drawn."]
    profile: Annotated[Profile, "Multiplies p_mw."] = None
    fixed: Annotated[bool, "If true, load_profile does not apply to it and it is never shed."] = False


@dataclass(frozen=True)
class Market(AtBus):
    """A connection at which power is bought and sold."""

    noun, table = "market", "markets"
    _: KW_ONLY
    price_per_mwh: Annotated[Varying, "Price of power bought or sold; may be negative."]
    max_buy_mw: Annotated[VaryingAmount, "The most power bought."] = 0.0
    max_sell_mw: Annotated[VaryingAmount, "The most power sold."] = 0.0
    buy_fee_per_mwh: Annotated[VaryingAmount, "Tariffs and taxes on top of the price when buying."] = 0.0
    co2_t_per_mwh: Annotated[VaryingAmount, "CO2 per MWh bought: reported, but not charged again."] = 0.0

    def faults(self) -> Iterator[str]:
        if self.max_buy_mw == 0 and self.max_sell_mw == 0:
            yield "it can neither buy nor sell. Give max_buy_mw, max_sell_mw or both."


@dataclass(frozen=True)
class Battery(AtBus, Store):
    """A store of power. It never charges and discharges in the same step."""

    noun, table = "battery", "batteries"
    _: KW_ONLY
    charge_efficiency: Annotated[Fraction, Field(gt=0), "Share of the power drawn that is stored."] = 1.0
    discharge_efficiency: Annotated[Fraction, Field(gt=0), "Share of the energy taken that is fed in."] = 1.0
    cost_per_mwh: Annotated[NonNegative, "Cost of wear, per MWh discharged."] = 0.0


POWER_ELEMENTS = (Bus, Line, Coupler, Link, Generator, Renewable, Load, Market, Battery)
