"""A run is a series of stages. In each, the heat operators build one convex formulation of their networks.

A stage holds only scalars, so the side that leads the run learns nothing of the networks by it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal

from gridheat.notes import Note, info, warning

HeatModelName = Literal["transport", "node", "steady"]
GivenMode = Literal["constant", "follow-load"]
Integers = Literal["chosen", "relaxed"] | int
WIDE_RANGES = "Following the load takes flows beyond 50–130 % of nominal and is cheaper, so those defaults gave way."
MEANS_ONLY = "No set points were found that keep supply and valve limits in every minute. They hold for step means."


@dataclass(frozen=True)
class Request:
    """What is to be built. ``base`` is the number of the stage whose outcome it builds on, if there is one."""

    is_exact: ClassVar[bool] = True  # the flows or set points are fixed, so its optimum is a schedule
    base: int = -1


@dataclass(frozen=True)
class Given(Request):
    """The network at given flows."""

    flows: GivenMode = "constant"


@dataclass(frozen=True)
class Start(Request):
    """A first guess: by default, today's set points.

    Attributes:
        by_step: Stations share the flow like their heat in a base that is a ``Bound``: by step, or else on average.
        level: A constant supply, from 0 for the lowest that any station may have to 1 for the highest.
    """

    by_step: bool = False
    level: float | None = None


class PlanBefore(Request):
    """The set points that the last plan had for these steps."""


class Trial(Request):
    """The network at the flows or set points that the base proposed."""


@dataclass(frozen=True)
class Again(Request):
    """The base once more, as the schedule. If that is ``provisional``, a failed replay can still be repaired."""

    provisional: bool = False


@dataclass(frozen=True)
class Linear(Request):
    """A step of at most ``radius`` from the base, with new derivatives. Its costs are per kelvin of a set point.

    Attributes:
        unrest_cost: Of a change from one time step to the next.
        rough_cost: Of a move that differs from that of the time step before.
        free_shares: The shares of the flow may move by any amount, as units are to be switched on and off.
    """

    is_exact = False
    radius: float = 0.0
    unrest_cost: float = 0.0
    rough_cost: float = 0.0
    free_shares: bool = False


@dataclass(frozen=True)
class Restore(Request):
    """The shortest move of the set points that keeps the limits, with the derivatives that led to the base."""

    is_exact = False
    radius: float = 0.0
    move_cost: float = 0.0  # per kelvin


class Bound(Request):
    """The relaxation that gives a lower bound."""

    is_exact = False


class Cones(Request):
    """The paper's relaxation."""

    is_exact = False


_TITLES = {
    Given: "given flows",
    Start: "starting point",
    PlanBefore: "the plan before",
    Trial: "trial of the step",
    Again: "final solve",
    Linear: "linear step",
    Restore: "correction",
    Bound: "relaxation for the bound",
    Cones: "conic relaxation",
}


@dataclass(frozen=True)
class VariableFlow:
    """The consumers' flows are optimised. With ``wide_ranges``, their default limits take in the follow-load flows."""

    wide_ranges: bool = False


@dataclass(frozen=True)
class SelfRegulating:
    """The substations set their own flows, and stages move the stations' set points.

    Attributes:
        means_only: Supply limits hold for each step's mean, and not for each minute.
        failed_replays: Stages whose replay failed. Each adds a margin to the limits that it broke, and shortens the
            simulation's time steps if it missed the heat.
        idle_tanks: Tanks away from the plants neither charge nor discharge.
    """

    means_only: bool = False
    failed_replays: tuple[int, ...] = ()
    idle_tanks: bool = False


@dataclass(frozen=True)
class Stage:
    """``mode`` is None at given flows. If ``penalty`` is above 0, limits may be broken at that cost per kelvin.

    The power side's ``integers`` are chosen, relaxed to any value, or held as in the stage with this number.
    """

    number: int
    request: Request
    heat_model: HeatModelName = "transport"
    mode: VariableFlow | SelfRegulating | None = None
    penalty: float = 0.0
    integers: Integers = "chosen"

    @property
    def title(self) -> str:
        """What it solves, for the log."""
        return _TITLES[type(self.request)]

    @property
    def means_only(self) -> bool:
        return isinstance(self.mode, SelfRegulating) and self.mode.means_only

    @property
    def idle_tanks(self) -> bool:
        return isinstance(self.mode, SelfRegulating) and self.mode.idle_tanks

    @property
    def is_provisional(self) -> bool:
        return isinstance(self.request, Again) and self.request.provisional

    @property
    def is_step_on_flows(self) -> bool:
        return isinstance(self.mode, VariableFlow) and isinstance(self.request, Linear)

    @property
    def chooses_supply(self) -> bool:
        return not (isinstance(self.mode, SelfRegulating) and self.request.is_exact)

    @property
    def notes(self) -> list[Note]:
        """What a schedule that ends in this stage must tell."""
        if self.means_only:
            return [warning("step_means_only", MEANS_ONLY)]
        return [info("wide_flow_ranges", WIDE_RANGES)] if self.mode == VariableFlow(wide_ranges=True) else []
