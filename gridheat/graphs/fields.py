"""The building blocks of the schema: value types, and the fields that several elements share.

An element is a dataclass. A field's name carries its unit, its type carries its range, and the
string in its ``Annotated`` is its meaning. The ``add_*`` methods, the study file, the validation and
the reference page all come from these classes.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from math import inf
from typing import Annotated, ClassVar

from pydantic import AfterValidator, ConfigDict, Field


@dataclass(frozen=True)
class Refers:
    """Marks a field whose value names a ``"bus"``, a ``"node"`` or a ``"profile"``."""

    to: str


def _no_number(text: str) -> str:
    """A number that is out of range must not pass as the name of a profile."""
    try:
        float(text)
    except ValueError:
        return text
    raise ValueError


Number = Annotated[float, Field(allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Ceiling = Annotated[float, Field(ge=0)]  # may be inf
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1.2)]  # condensing boilers pass 1
Celsius = Annotated[float, Field(ge=-60, le=250)]
Points = list[tuple[Number, Number]]

BusId = Annotated[Hashable, Refers("bus")]
NodeId = Annotated[Hashable, Refers("node")]
Profile = Annotated[str | None, Refers("profile")]
ProfileName = Annotated[str, AfterValidator(_no_number)]
# A number, or the name of the profile column that holds its value in each step.
Varying = Annotated[Number | ProfileName, Field(union_mode="left_to_right"), Refers("profile")]
VaryingAmount = Annotated[NonNegative | ProfileName, Field(union_mode="left_to_right"), Refers("profile")]
VaryingCelsius = Annotated[Celsius | ProfileName, Field(union_mode="left_to_right"), Refers("profile")]


class Record:
    """The base of everything in the schema."""

    __pydantic_config__ = ConfigDict(extra="forbid", coerce_numbers_to_str=True)
    noun: ClassVar[str]
    table: ClassVar[str]

    def faults(self) -> Iterator[str]:
        """The rules between fields that this record breaks."""
        return iter(())

    def _ordered(self, lower: str, upper: str) -> Iterator[str]:
        low, high = getattr(self, lower), getattr(self, upper)
        if low is not None and high is not None and low > high:
            yield f"{lower} is {low:g}, above {upper}, which is {high:g}."


@dataclass(frozen=True, kw_only=True)
class Element(Record):
    """Anything that stands in a list of a study."""

    key: ClassVar[str] = "name"
    label: Annotated[str | None, "Free text, such as the name in an imported file."] = None


@dataclass(frozen=True)
class Named(Element):
    name: Annotated[str, "Unique within its list."]


@dataclass(frozen=True)
class Place(Element):
    name: Annotated[Hashable, "A text or a whole number."]
    x: Annotated[Number | None, "Easting or longitude."] = None
    y: Annotated[Number | None, "Northing or latitude."] = None


@dataclass(frozen=True, kw_only=True)
class Fuelled(Element):
    efficiency: Annotated[Efficiency, "Useful output, power and heat together, per unit of fuel."] = 1.0
    fuel_cost_per_mwh: Annotated[Varying, "Price of the fuel."] = 0.0
    co2_t_per_mwh: Annotated[NonNegative, "CO2 emitted per MWh of fuel."] = 0.0


@dataclass(frozen=True, kw_only=True)
class Plant(Fuelled):
    """What generators and CHPs share."""

    cost_per_h: Annotated[Number, "Cost of an hour in which the unit is on."] = 0.0
    cost_per_mwh: Annotated[Varying, "Cost per unit of power."] = 0.0
    cost_per_mw2h: Annotated[NonNegative, "Cost per square of power."] = 0.0
    ramp_mw_per_h: Annotated[Ceiling, "Fastest change of power, up or down."] = inf
    initial_p_mw: Annotated[Number | None, "Power in the step before the first; the ramp starts there."] = None
    committable: Annotated[bool, "Whether the unit may be switched off and on."] = False
    start_cost: Annotated[NonNegative, "Cost of each start."] = 0.0
    min_up_h: Annotated[NonNegative, "Shortest time on after a start."] = 0.0
    min_down_h: Annotated[NonNegative, "Shortest time off after a stop."] = 0.0
    initial_on: Annotated[bool, "Whether the unit is on before the first step."] = True
    initial_state_h: Annotated[Ceiling, "How long it has been on, or off, before the first step."] = inf

    def faults(self) -> Iterator[str]:
        asked = [name for name in ("start_cost", "min_up_h", "min_down_h") if getattr(self, name)]
        if not self.initial_on:
            asked.append("initial_on")
        if asked and not self.committable:
            yield f"{asked[0]} is set, but the unit is always on. Add committable = true."
        if not self.initial_on and self.initial_p_mw:
            yield f"initial_p_mw is {self.initial_p_mw:g}, but initial_on is false."


@dataclass(frozen=True, kw_only=True)
class Store(Element):
    """What batteries and heat tanks share."""

    capacity_mwh: Annotated[NonNegative, "The most energy it holds."]
    max_charge_mw: Annotated[NonNegative, "The fastest it charges."]
    max_discharge_mw: Annotated[NonNegative | None, "The fastest it discharges; as it charges if unset."] = None
    min_mwh: Annotated[NonNegative, "The least energy it holds."] = 0.0
    loss_per_h: Annotated[Fraction, "Share of the content that is lost in an hour."] = 0.0
    initial_mwh: Annotated[NonNegative | None, "Content at the start. If unset, it ends as it began."] = None
    final_mwh: Annotated[NonNegative | None, "Least content at the end; initial_mwh if unset."] = None

    def faults(self) -> Iterator[str]:
        for name in ("min_mwh", "initial_mwh", "final_mwh"):
            yield from self._ordered(name, "capacity_mwh")
        yield from self._ordered("min_mwh", "initial_mwh")
