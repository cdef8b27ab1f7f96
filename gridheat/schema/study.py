"""The settings of a study, and what couples its two networks."""

from dataclasses import dataclass
from typing import Annotated

from gridheat.schema.fields import BusId, Named, NodeId, Record, Varying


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
class Pump(Coupling):
    """In a power operator's own study: the pump of a station, whose load the heat operator sets."""

    noun, table = "pump", "pumps"
