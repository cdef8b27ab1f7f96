"""What every kind of unit declares: its terminals, its quantities, its block, its state, its twin and its look."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, NamedTuple

from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats
from gridheat.components.look import Look
from gridheat.components.reactive import Reactive
from gridheat.schema.case import Case
from gridheat.schema.fields import BusId, Element, Named, identifier
from gridheat.schema.heat import AtNode
from gridheat.schema.horizon import Horizon
from gridheat.schema.study import Coupling


class Quantity(NamedTuple):
    """A value of each unit in each step. Its table is named like ``boiler_heat_mw``.

    Attributes:
        name: The end of the table's name.
        unit: As shown to the reader.
        label: What hovering over the map calls it. Without one it is not shown there.
        initial: The field that takes its last value when a rolling run moves on. By default ``initial_<name>``.
    """

    name: str
    unit: str
    label: str = ""
    initial: str = ""


# These have a role in the summary, the report and the exports, whichever kind has them.
POWER = Quantity("p_mw", "MW", "power")
HEAT = Quantity("heat_mw", "MW", "heat")
CURTAILED = Quantity("curtailed_mw", "MW", "curtailed")
SHED = Quantity("shed_mw", "MW", "shed")
CONTENT = Quantity("energy_mwh", "MWh", "content", "initial_mwh")
ON = Quantity("on", "", initial="initial_on")
CO2 = Quantity("co2_t_per_h", "t/h")
RESERVES = Quantity("reserve_up_mw", "MW"), Quantity("reserve_down_mw", "MW")

Metered = dict[Quantity, float]
ROUNDING = 1e-6  # a solver may leave an output this far below zero


class Terminal(NamedTuple):
    """``sign × quantity`` is fed in at the bus or the station that the field ``place`` names."""

    place: str
    quantity: str
    sign: int = 1


class Twin(NamedTuple):
    """A unit in pandapower: a ``"gen"``, ``"sgen"``, ``"load"`` or ``"storage"``. Lower ranks are added first."""

    table: str
    rank: int = 9


class Component(Element):
    """A kind of unit. Its fields are those of a frozen dataclass, and the rest are class attributes.

    Attributes:
        noun: One unit, as messages name it.
        table: Its list in a study file, and the key of its cost.
        terminals: Where it feeds power or heat in.
        quantities: Its result tables, beside those that it inherits.
        twin: What it becomes in pandapower. By default a static generator, or a load if it draws power.
        look: How the report draws it.
    """

    terminals: ClassVar[tuple[Terminal, ...]] = ()
    quantities: ClassVar[tuple[Quantity, ...]] = ()
    twin: ClassVar[Twin | None] = None
    look: ClassVar[Look] = Look()
    prefix: ClassVar[str] = ""  # of its tables, if that is not its noun
    cost_key: ClassVar[str] = ""  # if that is not its table

    def __init_subclass__(cls) -> None:
        inherited = (quantity for base in cls.__bases__ for quantity in getattr(base, "quantities", ()))
        cls.quantities = tuple(dict.fromkeys([*inherited, *cls.quantities]))

    @classmethod
    def build(cls, builder: Builder) -> None:
        """Write the variables, constraints and costs of all units of this kind, and define their quantities."""
        raise NotImplementedError

    def state_after(self, schedule: Mapping[Quantity, Floats], step_h: float) -> dict[str, Any]:
        """The fields with which this unit starts the next run or window, after this ``schedule``."""
        state = {}
        for quantity, values in schedule.items():
            field = quantity.initial or f"initial_{quantity.name}"
            last = float(values[-1])
            if hasattr(self, field):
                state[field] = 0.0 if abs(last) < ROUNDING else last
        return state

    def _as_scheduled(self, metered: Metered, now: Horizon, supply_c: float) -> Metered:
        """Turn what was ``metered`` in the step ``now`` into the outputs from which the unit's ramps start.

        ``supply_c`` is NaN if the supply temperature is not known.
        """
        return metered

    def inherited(self, settings: Any) -> dict[str, Any]:
        """The fields that this unit takes from its network's ``settings``."""
        return {}

    def faults_in(self, case: Case) -> Iterator[str]:
        """What is wrong between this unit and the rest of its study."""
        return iter(())

    @classmethod
    def table_of(cls, quantity: str) -> str:
        return f"{cls.prefix or identifier(cls)}_{quantity}"


class Contract(Component):
    """Terms of ``[power]`` that feed nothing in. They are built after all units, whose quantities they price."""


@dataclass(frozen=True)
class PowerUnit(Named, Component, Reactive):
    """A unit of ``[power]``, which feeds ``p_mw`` in at its ``bus``."""

    terminals: ClassVar[tuple[Terminal, ...]] = (Terminal("bus", "p_mw"),)
    quantities: ClassVar[tuple[Quantity, ...]] = (POWER,)
    bus: Annotated[BusId, "Where it is connected."]


@dataclass(frozen=True)
class HeatUnit(AtNode, Component):
    """A unit of ``[heat]``, which feeds ``heat_mw`` in at its ``node``. That node is a station."""

    terminals: ClassVar[tuple[Terminal, ...]] = (Terminal("node", "heat_mw"),)
    quantities: ClassVar[tuple[Quantity, ...]] = (HEAT,)


@dataclass(frozen=True)
class CouplingUnit(Coupling, Component, Reactive):
    """A unit of ``[coupling]``, which feeds ``p_mw`` in at its ``bus`` and ``heat_mw`` at its ``node``.

    It belongs to the power operator. Together, those at a station never draw heat.
    """

    terminals: ClassVar[tuple[Terminal, ...]] = (*PowerUnit.terminals, *HeatUnit.terminals)
    quantities: ClassVar[tuple[Quantity, ...]] = (POWER, HEAT)
