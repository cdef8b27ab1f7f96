"""The settings, buses and branches of a power grid."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from math import inf
from typing import Annotated

from pydantic import Field

from gridheat.schema.fields import (
    BusId,
    Ceiling,
    Named,
    Number,
    Place,
    Points,
    Positive,
    Profile,
    Record,
    VaryingAmount,
    for_ac,
    later,
)

PerUnitVoltage = Annotated[float, Field(ge=0, le=2)]


@dataclass(frozen=True)
class PowerSettings(Record):
    """Values that hold for the whole grid."""

    noun, table = "[power]", "power"
    signed_profile = True
    base_mva: Annotated[Positive, "The base of per-unit reactances."] = 100.0
    reserve_up_mw: Annotated[VaryingAmount, "Upward reserve that the units hold together."] = 0.0
    reserve_down_mw: Annotated[VaryingAmount, "Downward reserve that the units hold together."] = 0.0
    reserve_minutes: Annotated[Positive, "Time within which reserve must be reached."] = 60.0
    reserve_duration_h: Annotated[Positive, "For how long batteries and tanks must keep a call up."] = later(1.0)
    reserve_shares_ramp: Annotated[bool, "If false, ramping that the schedule uses is not reserve too."] = later(True)
    load_profile: Annotated[Profile, "The profile of every load that names none."] = None
    n_minus_1: Annotated[bool, "Keep line limits after the outage of any one line."] = False
    shedding_cost_per_mwh: Annotated[Positive | None, "If set, load may be shed at this price."] = None
    crs: Annotated[str | None, 'Reference system of the coordinates, such as "EPSG:4326".'] = None
    ac: Annotated[bool, "Keep voltages and currents within their limits, and make up for the losses."] = later(False)
    min_vm_pu: Annotated[PerUnitVoltage, "The lowest voltage, unless a bus has its own."] = for_ac(0.9)
    max_vm_pu: Annotated[PerUnitVoltage, "The highest."] = for_ac(1.1)

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_vm_pu", "max_vm_pu")


@dataclass(frozen=True)
class Bus(Place):
    """A bus. The ends of lines are buses without being listed."""

    noun, table = "bus", "buses"
    _: KW_ONLY
    vn_kv: Annotated[Positive | None, "Rated voltage, for information."] = None
    min_vm_pu: Annotated[PerUnitVoltage | None, "Overrides the grid's."] = for_ac(None)
    max_vm_pu: Annotated[PerUnitVoltage | None, "Overrides the grid's."] = for_ac(None)
    shunt_mvar: Annotated[Number, "What a reactor draws at 1 p.u., with ac. Negative for a capacitor."] = for_ac(0.0)
    shunt_mw: Annotated[Number, "Likewise its active power, which counts as a loss."] = for_ac(0.0)

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_vm_pu", "max_vm_pu")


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
    limit_mw: Annotated[
        Ceiling, "Largest flow in either direction. With ac it limits the current, as MVA at rated voltage."
    ] = inf
    shift_degree: Annotated[Number, "Phase shift."] = 0.0
    contingency: Annotated[bool, "Whether n_minus_1 covers this line's outage."] = True
    route: Annotated[Points | None, "Corners of its course on a map, as [x, y]."] = None
    circuits: Annotated[int, Field(ge=1), "Equal circuits, of which one fails. The rest is for all together."] = later(
        1
    )
    outage_group: Annotated[str | None, "Lines of one group fail together."] = later(None)
    min_angle_degree: Annotated[Number | None, "Least angle of from_bus over to_bus, in the intact grid."] = later(None)
    max_angle_degree: Annotated[Number | None, "Largest such angle."] = later(None)
    r_pu: Annotated[Number, "Series resistance, likewise times the tap ratio."] = for_ac(0.0)
    b_pu: Annotated[Number, "Charging susceptance, half of it at each end."] = for_ac(0.0)
    g_pu: Annotated[Number, "Conductance to earth, such as a transformer's iron loss."] = for_ac(0.0)
    ratio: Annotated[Positive, "Tap ratio: at no load, the voltage of from_bus over that of to_bus, in p.u."] = for_ac(
        1.0
    )
    rating_mva: Annotated[Positive | None, "What it carries at 100 % loading and rated voltage; limit_mw if unset."] = (
        for_ac(None)
    )
    rated_from_pu: Annotated[Positive, "That rated voltage at from_bus, over the bus's own."] = for_ac(1.0)
    rated_to_pu: Annotated[Positive, "Likewise at to_bus."] = for_ac(1.0)

    @property
    def rated_mva(self) -> float:
        return self.limit_mw if self.rating_mva is None else self.rating_mva

    def faults(self) -> Iterator[str]:
        yield from self._ordered("min_angle_degree", "max_angle_degree")
        if self.x_pu == 0:
            yield "x_pu is 0. Give its reactance, or list it under couplers to merge the two buses."


@dataclass(frozen=True)
class Coupler(Branch):
    """A closed switch, which makes two buses one."""

    noun, table = "coupler", "couplers"
