"""Fields that many kinds of unit share: fixed schedules, a highest supply temperature, fuel and commitment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Annotated, Any, ClassVar

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.base import CO2, ON, Component, Quantity
from gridheat.components.piecewise import point_faults
from gridheat.schema.fields import (
    HIGHEST_EFFICIENCY,
    Ceiling,
    Celsius,
    NonNegative,
    Number,
    Points,
    Schedule,
    Varying,
    VaryingEfficiency,
    later,
)

OUTPUT_FIELDS = ("initial_p_mw", "initial_heat_mw")
_NEED_COMMITTABLE = (
    "start_cost",
    "start_costs",
    "min_up_h",
    "min_down_h",
    "start_minutes",
    "start_limit_mw",
    "stop_limit_mw",
)
Committable = Annotated[bool, "Whether the unit may be switched off and on."]
StartCost = Annotated[NonNegative, "Cost of each start."]
StartCosts = Annotated[Points | None, "[hours off, cost]: a start costs the last entry whose hours have passed."]
StartMinutes = Annotated[NonNegative | None, "Time from standstill to its least power, for reserve while it is off."]
MinUp = Annotated[NonNegative, "Shortest time on after a start."]
MinDown = Annotated[NonNegative, "Shortest time off after a stop."]
InitialOn = Annotated[bool, "Whether the unit is on before the first step."]
InitialHours = Annotated[Ceiling, "How long it has been on, or off, before the first step."]
HoldsReserve = Annotated[bool, "Whether it holds reserve."]


@dataclass(frozen=True, kw_only=True)
class Scheduled(Component):
    """A unit whose power can be fixed."""

    fixed_p_mw: Annotated[Schedule, "Power that it must follow, as in its table. Empty cells are free."] = later(None)


@dataclass(frozen=True, kw_only=True)
class Heater(Component):
    """A unit that gives heat to a station."""

    fixed_heat_mw: Annotated[Schedule, "Heat that it must follow. Empty cells are free."] = later(None)
    max_supply_c: Annotated[Celsius | None, "It heats water only so far. Other units may top that up."] = later(None)

    @property
    def _reaches_c(self) -> float | None:
        return self.max_supply_c  # on a kind that is no Heater, such a field may mean something else


class Commitment(Component):
    """What units that can be switched have in common. Their classes declare the fields."""

    quantities: ClassVar[tuple[Quantity, ...]] = (ON,)
    committable: bool
    initial_on: bool
    initial_state_h: float

    def faults(self) -> Iterator[str]:
        yield from _start_cost_faults(getattr(self, "start_costs", None) or [], vars(self)["start_cost"])
        fields_set = [name for name in _NEED_COMMITTABLE if getattr(self, name, None)]
        if not self.initial_on:
            fields_set.append("initial_on")
        if fields_set and not self.committable:
            yield f"{fields_set[0]} is set, but the unit is always on. Add committable = true."
        name = "initial_p_mw" if hasattr(self, "initial_p_mw") else "initial_heat_mw"
        if not self.initial_on and (value := getattr(self, name, None)):
            yield f"{name} is {value:g}, but initial_on is false."

    def state_after(self, schedule: Mapping[Quantity, Floats], step_h: float) -> dict[str, Any]:
        state = super().state_after(schedule, step_h)
        if not self.committable:
            return state
        on = schedule[ON]
        last = bool(on[-1])
        other_steps = np.flatnonzero(on != last)
        if len(other_steps):
            hours = (len(on) - 1 - other_steps[-1]) * step_h
        else:
            hours = len(on) * step_h
            if self.initial_on == last:
                hours += self.initial_state_h
        if not last:
            state |= dict.fromkeys(state.keys() & set(OUTPUT_FIELDS))  # a unit that is off has no initial output
        return state | {"initial_on": last, "initial_state_h": float(hours)}


def _start_cost_faults(entries: Points, start_cost: float) -> Iterator[str]:
    hours = [entry[0] for entry in entries]
    costs = [entry[1] for entry in entries]
    # start_cost applies until the first entry's hours have passed.
    in_order = [start_cost, *costs] if hours and hours[0] else costs
    if min([*hours, *costs], default=0) < 0 or any(later <= earlier for earlier, later in pairwise(hours)):
        yield "start_costs must hold [hours off, cost] in order of rising hours, and nothing negative."
    elif any(later < earlier for earlier, later in pairwise(in_order)):
        yield "start_costs fall with the time off, but no later entry may cost less than one before, or start_cost."


@dataclass(frozen=True, kw_only=True)
class Fuelled(Component):
    """The fields of a unit that burns fuel."""

    quantities: ClassVar[tuple[Quantity, ...]] = (CO2,)
    efficiency: Annotated[VaryingEfficiency, "Useful output, power and heat together, per unit of fuel."] = 1.0
    fuel_cost_per_mwh: Annotated[Varying, "Price of the fuel."] = 0.0
    co2_t_per_mwh: Annotated[NonNegative, "CO2 emitted per MWh of fuel."] = 0.0
    fuel_points: Annotated[Points | None, "Instead of efficiency: [MW of power plus heat, MW of fuel]."] = later(None)

    def faults(self) -> Iterator[str]:
        if self.fuel_points is not None:
            yield from point_faults("fuel_points", self.fuel_points, "output")
            if any(output > HIGHEST_EFFICIENCY * fuel for output, fuel in self.fuel_points):
                yield "fuel_points has more output than fuel can give. Each point is [MW of output, MW of fuel]."


@dataclass(frozen=True, kw_only=True)
class Plant(Fuelled, Commitment):
    """The fields of a power plant: its fuel, costs, ramp and commitment."""

    cost_per_h: Annotated[Number, "Cost of an hour in which the unit is on."] = 0.0
    cost_per_mwh: Annotated[Varying, "Cost per unit of power."] = 0.0
    cost_per_mw2h: Annotated[NonNegative, "Cost per square of power."] = 0.0
    ramp_mw_per_h: Annotated[Ceiling, "Fastest change of power, up or down."] = inf
    initial_p_mw: Annotated[Number | None, "Power in the step before the first; the ramp starts there."] = None
    committable: Committable = False
    start_cost: StartCost = 0.0
    min_up_h: MinUp = 0.0
    min_down_h: MinDown = 0.0
    initial_on: InitialOn = True
    initial_state_h: InitialHours = inf
    start_costs: StartCosts = later(None)
    start_minutes: StartMinutes = later(None)


@dataclass(frozen=True, kw_only=True)
class Switchable(Commitment):
    """The fields of commitment, for the kinds that are no :class:`Plant`."""

    committable: Committable = later(False)
    start_cost: StartCost = later(0.0)
    min_up_h: MinUp = later(0.0)
    min_down_h: MinDown = later(0.0)
    initial_on: InitialOn = later(True)
    initial_state_h: InitialHours = later(inf)
    start_costs: StartCosts = later(None)


@dataclass(frozen=True, kw_only=True)
class Dispatched(Scheduled, Switchable):
    """A least power, a ramp and commitment, beside a ``max_p_mw``."""

    min_p_mw: Annotated[NonNegative, "The least power while it is on."] = later(0.0)
    ramp_mw_per_h: Annotated[Ceiling, "Fastest change of power, up or down."] = later(inf)
    initial_p_mw: Annotated[NonNegative | None, "Power in the step before the first."] = later(None)

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_p_mw", "max_p_mw")
