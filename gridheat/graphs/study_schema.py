"""The settings of a study, and the units that couple its two networks."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated

from gridheat.graphs.fields import (
    BusId,
    Ceiling,
    Efficiency,
    Named,
    NodeId,
    NonNegative,
    Number,
    Plant,
    Points,
    Profile,
    Record,
    Varying,
    VaryingAmount,
)
from gridheat.graphs.regions import convex_pieces


@dataclass(frozen=True)
class StudySettings(Record):
    """Values at the top of a study file."""

    noun, table = "", ""
    name: Annotated[str, "Shown with the results."] = "Study"
    currency: Annotated[str, "Shown with costs."] = ""
    co2_cost_per_t: Annotated[Varying, "Price of the CO2 that fuel emits."] = 0.0


@dataclass(frozen=True)
class Coupling(Named):
    bus: Annotated[BusId, "Where it is connected to the grid."]
    node: Annotated[NodeId, "The station that it heats."]


@dataclass(frozen=True)
class Chp(Coupling, Plant):
    """A combined heat and power unit."""

    noun, table = "CHP", "chps"
    _: KW_ONLY
    region_mw: Annotated[Points, "Corners as [power, heat], in order round the region. Two make a line."]
    heat_cost_per_h: Annotated[Number, "Cost of an hour in which the unit is on, booked on heat."] = 0.0
    heat_cost_per_mwh: Annotated[Varying, "Cost per unit of heat."] = 0.0
    heat_cost_per_mw2h: Annotated[NonNegative, "Cost per square of heat."] = 0.0
    power_heat_cost_per_mw2h: Annotated[Number, "Cost per power times heat."] = 0.0
    heat_ramp_mw_per_h: Annotated[Ceiling, "Fastest change of heat, up or down."] = inf
    initial_heat_mw: Annotated[NonNegative | None, "Heat in the step before the first."] = None

    def faults(self) -> Iterator[str]:
        yield from Plant.faults(self)
        if any(power < 0 or heat < 0 for power, heat in self.region_mw):
            yield "region_mw has a corner with negative power or heat."
        try:
            convex_pieces(self.region_mw)
        except ValueError as error:
            yield f"region_mw {error}"
        if self.power_heat_cost_per_mw2h**2 > 4 * self.cost_per_mw2h * self.heat_cost_per_mw2h * (1 + 1e-9):
            yield (
                "its cost is not convex: the square of power_heat_cost_per_mw2h must be at most "
                "4 × cost_per_mw2h × heat_cost_per_mw2h."
            )


@dataclass(frozen=True)
class ElectricBoiler(Coupling):
    """A unit that turns power into heat."""

    noun, table = "electric boiler", "electric_boilers"
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power drawn."]
    efficiency: Annotated[Efficiency, "Heat per unit of power."] = 1.0
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    cost_per_mwh: Annotated[Varying, "Tariffs and wear, per unit of power drawn."] = 0.0


@dataclass(frozen=True)
class HeatPump(Coupling):
    """A heat pump."""

    noun, table = "heat pump", "heat_pumps"
    _: KW_ONLY
    max_p_mw: Annotated[NonNegative, "The most power drawn."]
    cop: Annotated[VaryingAmount, "Heat per unit of power."]
    profile: Annotated[Profile, "Multiplies max_p_mw."] = None
    cost_per_mwh: Annotated[Varying, "Tariffs and wear, per unit of power drawn."] = 0.0


@dataclass(frozen=True)
class Pump(Coupling):
    """In a power operator's own study: the pump of a station, whose load the heat operator sets."""

    noun, table = "pump", "pumps"


COUPLING_ELEMENTS = (Chp, ElectricBoiler, HeatPump, Pump)
