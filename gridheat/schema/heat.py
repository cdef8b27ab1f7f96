"""The settings, pipes, consumers and stations of a district-heating network."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated, Literal

from pydantic import Field

from gridheat.schema.fields import (
    BusId,
    Ceiling,
    Celsius,
    Element,
    Fraction,
    Named,
    NodeId,
    NonNegative,
    Number,
    Place,
    Points,
    Positive,
    Profile,
    Record,
    Varying,
    VaryingAmount,
    VaryingCelsius,
    later,
)
from gridheat.schema.ports import Port

WIDEST_PIPE_M = 5.0
HIGHEST_HEAD_BAR = 25.0  # the rating of the strongest common pipes, PN 25
AtLeastOne = Annotated[float, Field(ge=1, allow_inf_nan=False)]
LARGEST_CHARGE = 50.0  # the flow into a tank, as a multiple of what the consumers of its zone take
SignedShare = Annotated[float, Field(ge=-LARGEST_CHARGE)]  # negative for a tank that charges
Band = Annotated[float, Field(ge=0, le=20)]
Flow = Literal["constant", "follow-load", "variable", "self-regulating"]
EXCHANGER = ("exchanger_kw_per_k", "secondary_supply_c", "secondary_return_c")
_TWO_KINDS = "it has both return_c and exchanger_kw_per_k. A substation holds its return, or has an exchanger."


class NotSet(float):
    """An infinite default, which can be told from an ``inf`` that a study gives."""


NOT_SET = NotSet("inf")


@dataclass(frozen=True)
class HeatSettings(Record):
    """Values that hold for the whole network. Elements may override the limits."""

    noun, table = "[heat]", "heat"
    ground_c: Annotated[VaryingCelsius, "Temperature around the pipes."] = 10.0
    density_kg_m3: Annotated[float, Field(ge=500, le=2000), "Density of the water."] = 975.0
    heat_capacity_j_kg_k: Annotated[float, Field(ge=1000, le=10000), "Its specific heat."] = 4186.0
    viscosity_pa_s: Annotated[Positive, "Its dynamic viscosity."] = 4e-4
    min_supply_c: Annotated[Celsius, "Lowest supply temperature, at stations and consumers."] = 60.0
    max_supply_c: Annotated[Celsius, "Highest supply temperature, at stations and consumers."] = 120.0
    min_return_c: Annotated[Celsius, "Lowest return temperature at consumers."] = 20.0
    max_return_c: Annotated[Celsius, "Highest return temperature at consumers."] = 120.0
    max_supply_ramp_k_per_h: Annotated[Ceiling, "Fastest change of a station's supply temperature."] = inf
    min_flow_factor: Annotated[Fraction | None, "min_flow_kg_s of every consumer, as a share of flow_kg_s."] = None
    max_flow_factor: Annotated[AtLeastOne | None, "max_flow_kg_s of every consumer, likewise."] = None
    max_velocity_m_s: Annotated[Ceiling, "Fastest flow in any pipe."] = inf
    min_differential_bar: Annotated[NonNegative, "Pressure that each consumer needs across it."] = 0.5
    consumer_profile: Annotated[Profile, "The profile of every consumer that names none."] = None
    shedding_cost_per_mwh: Annotated[Positive | None, "If set, heat may be shed at this price."] = None
    crs: Annotated[str | None, 'Reference system of the coordinates, such as "EPSG:25833".'] = None
    flow: Annotated[Flow | None, "The flow mode of runs that name none; if unset, constant."] = later(None)
    return_c: Annotated[VaryingCelsius | None, "The return that self-regulating substations hold."] = later(None)
    exchanger_kw_per_k: Annotated[Positive | None, "Instead, the UA of their counterflow exchangers."] = later(None)
    secondary_supply_c: Annotated[VaryingCelsius | None, "What an exchanger heats its building's water to."] = later(
        None
    )
    secondary_return_c: Annotated[VaryingCelsius | None, "What that water comes back with."] = later(None)
    cold_supply_cost_per_mwh_k: Annotated[
        Positive | None, "If set, consumers' min_supply_c is soft: the price per MWh of demand and kelvin below it."
    ] = later(None)
    supply_change_cost_per_k: Annotated[NonNegative, "Cost of each kelvin by which a station's supply changes."] = (
        later(0.0)
    )
    building_mwh_per_k_per_mw: Annotated[
        NonNegative | None, "building_mwh_per_k of every consumer, per MW of its heat_mw."
    ] = later(None)
    building_time_constant_h: Annotated[Positive | None, "The time in which rooms lose 63 % of an offset."] = later(
        None
    )
    comfort_band_k: Annotated[Band | None, "How much warmer or colder than usual rooms may be."] = later(None)
    max_share_ramp_per_h: Annotated[Ceiling | None, "Fastest change of a station's share of the flow."] = later(None)
    total_load_mw: Annotated[
        VaryingAmount | None, "What all plants feed in a steady network, loss included. Consumers share the rest."
    ] = later(None)
    max_pressure_bar: Annotated[Positive | None, "Highest pressure at any node, above the air's."] = later(None)
    boiling_margin_bar: Annotated[
        NonNegative | None, "If set, every node stays so far above the pressure at which its water may boil."
    ] = later(None)

    def faults(self) -> Iterator[str]:
        if None not in (self.return_c, self.exchanger_kw_per_k):
            yield _TWO_KINDS
        yield from self._ordered("min_supply_c", "max_supply_c")
        yield from self._ordered("min_return_c", "max_return_c")


@dataclass(frozen=True)
class Node(Place):
    """A junction. The ends of pipes are nodes without being listed."""

    noun, table = "node", "nodes"
    _: KW_ONLY
    height_m: Annotated[Number, "Elevation."] = 0.0
    max_pressure_bar: Annotated[Positive | None, "Overrides the network's."] = later(None)
    boiling_margin_bar: Annotated[NonNegative | None, "Overrides the network's."] = later(None)


@dataclass(frozen=True)
class Pipe(Named):
    """A supply pipe and its return twin, or one of the two."""

    noun, table = "pipe", "pipes"
    from_node: Annotated[NodeId, "One end. Which one only sets the sign of reported flows."]
    to_node: Annotated[NodeId, "The other end."]
    _: KW_ONLY
    length_m: Annotated[NonNegative, "Length of the route; may be 0."]
    diameter_m: Annotated[Positive, "Inner diameter."]
    loss_w_per_m_k: Annotated[NonNegative, "Heat loss of one pipe, per kelvin above the ground."] = 0.0
    side: Annotated[Literal["both", "supply", "return"], "For networks whose sides do not mirror."] = "both"
    ground_c: Annotated[VaryingCelsius | None, "Overrides the network's."] = None
    wall_j_per_m_k: Annotated[NonNegative, "Heat capacity of the wall."] = 0.0
    roughness_mm: Annotated[NonNegative, "Roughness of the wall."] = 0.1
    minor_loss: Annotated[NonNegative, "Sum of the pressure-loss coefficients of its fittings."] = 0.0
    max_flow_kg_s: Annotated[Ceiling, "Largest flow in either direction."] = inf
    max_velocity_m_s: Annotated[Ceiling | None, "Overrides the network's."] = None
    route: Annotated[Points | None, "Corners of its course on a map, as [x, y]."] = None
    delay_factor: Annotated[Positive, "Multiplies the heat that water and wall hold, and so the delay."] = later(1.0)

    def faults(self) -> Iterator[str]:
        if self.from_node == self.to_node:
            yield f'both ends are at node "{self.from_node}".'
        if self.diameter_m > WIDEST_PIPE_M:
            yield f"diameter_m is {self.diameter_m:g}. Is that in millimetres? Give it in metres."


@dataclass(frozen=True)
class AtNode(Named):
    node: Annotated[NodeId, "Where it is connected."]


@dataclass(frozen=True)
class Consumer(AtNode):
    """A substation that takes water from the supply side, cools it, and returns it."""

    noun, table = "consumer", "consumers"
    _: KW_ONLY
    heat_mw: Annotated[NonNegative, "The heat drawn."]
    flow_kg_s: Annotated[NonNegative, "Nominal flow."]
    profile: Annotated[Profile, "Multiplies heat_mw, and with follow-load flows flow_kg_s too."] = None
    min_flow_kg_s: Annotated[NonNegative | None, "Lowest flow, or bypass; if unset, variable flow takes 50 %."] = None
    max_flow_kg_s: Annotated[NonNegative | None, "Flow of the open valve; if unset, variable flow takes 130 %."] = None
    return_node: Annotated[NodeId | None, "Where it joins the return side, if not at node."] = None
    min_supply_c: Annotated[Celsius | None, "Overrides the network's."] = None
    max_supply_c: Annotated[Celsius | None, "Overrides the network's."] = None
    min_return_c: Annotated[Celsius | None, "Overrides the network's."] = None
    max_return_c: Annotated[Celsius | None, "Overrides the network's."] = None
    min_differential_bar: Annotated[NonNegative | None, "Overrides the network's."] = None
    min_flow_factor: Annotated[Fraction | None, "Overrides the network's."] = later(None)
    max_flow_factor: Annotated[AtLeastOne | None, "Overrides the network's."] = later(None)
    return_c: Annotated[VaryingCelsius | None, "Overrides the network's substation."] = later(None)
    exchanger_kw_per_k: Annotated[Positive | None, "Overrides the network's substation."] = later(None)
    secondary_supply_c: Annotated[VaryingCelsius | None, "Overrides the network's."] = later(None)
    secondary_return_c: Annotated[VaryingCelsius | None, "Overrides the network's."] = later(None)
    building_mwh_per_k: Annotated[NonNegative | None, "Heat capacity of its buildings, which then store heat."] = later(
        None
    )
    building_time_constant_h: Annotated[Positive | None, "Overrides the network's."] = later(None)
    comfort_band_k: Annotated[Band | None, "Overrides the network's."] = later(None)
    initial_offset_k: Annotated[Number | None, "Its rooms' offset at the start. If unset, it is cyclic."] = later(None)
    final_offset_k: Annotated[Number | None, "The least offset at the end; initial_offset_k if unset."] = later(None)
    offset_credit_k_h: Annotated[Number, "Offset times hours before the start, which counts in the mean."] = later(0.0)
    reheat_mw: Annotated[NonNegative | None, "Extra heat for rooms that start below their band."] = later(None)

    def faults(self) -> Iterator[str]:
        if None not in (self.return_c, self.exchanger_kw_per_k):
            yield _TWO_KINDS
        yield from self._ordered("min_flow_kg_s", "flow_kg_s")
        yield from self._ordered("flow_kg_s", "max_flow_kg_s")
        if self.heat_mw > 0 and self.flow_kg_s == 0:
            yield f"it draws {self.heat_mw:g} MW, but flow_kg_s is 0."


@dataclass(frozen=True)
class Station(Element):
    """A node at which water is heated. One that a unit, an exchanger or a shunt feeds need not be listed."""

    noun, table = "station", "stations"
    key = "node"
    node: Annotated[NodeId, "Where it feeds the supply side. This is its name."]
    _: KW_ONLY
    return_node: Annotated[NodeId | None, "Where it draws from the return side, if not at node."] = None
    min_supply_c: Annotated[Celsius | None, "Overrides the network's."] = None
    max_supply_c: Annotated[Celsius | None, "Overrides the network's."] = None
    max_supply_ramp_k_per_h: Annotated[Ceiling | None, "Overrides the network's."] = None
    supply_c: Annotated[VaryingCelsius | None, "Today's set point: for simulate, a baseline, and a search."] = None
    initial_supply_c: Annotated[Celsius | None, "Supply temperature before the first step."] = None
    flow_share: Annotated[Fraction | None, "Its share of the network's flow."] = None
    flow_kg_s: Annotated[NonNegative | None, "A fixed flow, instead of a share."] = None
    heat_mw: Annotated[NonNegative | None, "A fixed heat output. It needs no unit."] = None
    profile: Annotated[Profile, "Multiplies flow_kg_s and heat_mw."] = None
    max_head_bar: Annotated[Ceiling, "The most pressure that its pump adds. If unset, a plan stays within 25."] = (
        NOT_SET
    )
    return_pressure_bar: Annotated[NonNegative | None, "The pressure held at its return."] = None
    pump_efficiency: Annotated[Fraction, Field(gt=0), "Hydraulic power per unit of electric power."] = 0.75
    pump_cost_per_mwh: Annotated[Varying, "Price of the pump's electricity."] = 0.0
    pump_bus: Annotated[BusId | None, "The bus at which the pump is a load."] = None
    coupled: Annotated[bool, "In a heat operator's own study: the power operator feeds heat in here."] = False
    ports: Annotated[str | None, "There, what else the operators exchange for it, as split writes it."] = later(None)
    max_share_ramp_per_h: Annotated[Ceiling | None, "Overrides the network's."] = later(None)
    initial_flow_share: Annotated[SignedShare | None, "Its share of the flow before the first step."] = later(None)
    rated_head_bar: Annotated[Positive | None, "What its pump lifts today. A plan that needs more warns."] = later(None)

    @property
    def head_limit_bar(self) -> float:
        """The most head that a plan may ask of the pump, where it chooses the flows."""
        return HIGHEST_HEAD_BAR if isinstance(self.max_head_bar, NotSet) else self.max_head_bar

    def faults(self) -> Iterator[str]:
        if self.ports and not self.coupled:
            yield "ports is set, but only a coupled station of a heat operator's own study has any."
        for name in (self.ports or "").split():
            if not Port("", name).is_further:
                yield f'ports holds "{name}", which is no port. Write them with gridheat split.'
        if self.flow_share is not None and self.flow_kg_s is not None:
            yield "it has both flow_share and flow_kg_s. Give one of them."
