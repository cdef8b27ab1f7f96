"""A run is a series of stages. In each, the heat operators build one convex formulation of their networks.

A stage holds only scalars, so the side that leads the run learns nothing of the networks by it.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, Protocol

from gridheat.algebra.system import Readout
from gridheat.errors import Fault, InfeasibleError
from gridheat.model.heat.formulation import Operation
from gridheat.schema.fields import later
from gridheat.topology.flows import Circuit

Kind = Literal["constant", "follow-load", "start", "linear", "restore", "trial", "again", "bound", "cones"]
HeatModelName = Literal["transport", "node", "steady"]
NODE_MODEL_HINT = "The node model gives each pipe at least half a step of loss, too much for short ones. By that model:"
WIDENED = "Following the load takes flows beyond 50–130 % of nominal and is cheaper, so those defaults gave way."
NO_STEP = "The search was stopped before it had improved on the {} from which it starts."
MEANS_ONLY = "No set points were found that keep supply and valve limits in every minute. They hold for step means."


@dataclass(frozen=True)
class Stage:
    """What the heat operators are to build.

    Attributes:
        number: Names the stage within its run.
        kind: ``constant`` and ``follow-load`` are the given flows. ``start`` is a first guess of variable flows.
            ``linear`` is linearised at the outcome of the stage ``base``; ``trial`` has the flows that the linear
            stage ``base`` proposed, and ``again`` those of ``base`` itself. ``bound`` is the relaxation that gives a
            lower bound, and ``cones`` the paper's. ``restore`` is linear too, and proposes the shortest move from
            ``base`` that keeps the limits.
        radius: How far a linear stage may move the flows, as a share of them.
        penalty: If above zero, the heat side's limits may be broken at this cost per kelvin.
        variable: Whether the stage belongs to a run with variable flow.
        widened: Whether default flow limits give way to the follow-load flows. With self-regulating substations:
            whether supply limits hold only for each step's mean.
        self_regulating: Whether the substations set their own flows. Stages then move set points, not flows.
        move_cost: There, the cost of a kelvin: of the move in ``restore``, and between two steps in ``linear``.
        rough_cost: There, the cost of each kelvin by which a move differs from that of the step before.
        by_step: There, a ``start`` may take its shares from the ``bound`` that is its base: by step, or their mean.
    """

    number: int
    kind: Kind
    heat_model: HeatModelName = "transport"
    base: int = -1
    radius: float = 0.0
    penalty: float = 0.0
    variable: bool = False
    widened: bool = False
    self_regulating: bool = later(False)
    move_cost: float = later(0.0)
    rough_cost: float = later(0.0)
    by_step: bool = later(False)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a schedule that ends in this stage must tell."""
        return (MEANS_ONLY if self.self_regulating else WIDENED,) * self.widened


@dataclass(frozen=True)
class Score:
    """What a heat operator tells of its part of a stage's optimum.

    Attributes:
        breach: The weighted sum of the violations of its limits, in kelvin. The protocol gives it this name.
        movement: The sum of all changes of supply temperature, in kelvin.
        within_ranges: Whether the flows lie within the limits that variable flow has.
    """

    breach: float = 0.0
    movement: float = 0.0
    within_ranges: bool = True

    def __add__(self, other: Score) -> Score:
        both_within = self.within_ranges and other.within_ranges
        return Score(self.breach + other.breach, self.movement + other.movement, both_within)


@dataclass(frozen=True)
class Outcome:
    """A stage's optimum, penalties included. It is ``stopped`` if a limit on time or rounds cut the solve short."""

    objective: float
    bound: float
    score: Score
    stopped: bool = False


@dataclass(frozen=True)
class HeatPlan:
    """One network's part of a schedule."""

    circuit: Circuit
    operation: Operation
    readout: Readout


@dataclass(frozen=True)
class Round:
    """The bounds after a round of Benders decomposition."""

    stage: int
    lower_bound: float
    upper_bound: float
    optimality_cuts: int
    feasibility_cuts: int


@dataclass
class Plan:
    """The values of the last stage. Heat operators in other processes keep theirs, and tell only their cost."""

    power: Readout
    heat: list[HeatPlan]
    rounds: list[Round] = field(default_factory=list)


@dataclass(frozen=True)
class Schedule:
    """A run's answer. ``status`` is ``optimal``, ``locally_optimal``, ``feasible`` (stopped early) or ``relaxed``."""

    status: str
    lower_bound: float
    plan: Plan
    flow_steps: int = 0
    notes: tuple[str, ...] = ()


class Coordinator(Protocol):
    """Finds the joint optimum of a stage: in one program, or by Benders decomposition."""

    def solve(self, stage: Stage, precision: float) -> Outcome | None:
        """None if the stage is infeasible."""

    def finish(self, smooth: bool) -> Plan:
        """Read the last stage's optimum. With ``smooth``, prefer steady supply temperatures among equal costs."""

    def explain(self) -> list[Fault]:
        """Why the last stage is infeasible, or which limits it breaks."""


def solve_convex(coordinator: Coordinator, kind: Kind, heat_model: HeatModelName, gap: float) -> Schedule:
    """A run of one stage: given flows, or the paper's relaxation."""
    outcome = coordinator.solve(Stage(0, kind, heat_model, variable=kind == "cones"), gap)
    if outcome is None:
        raise infeasible(coordinator, NODE_MODEL_HINT if heat_model == "node" else None)
    # Only units whose power follows the supply temperature leave a gap.
    proven = outcome.objective - outcome.bound <= 10 * gap * max(abs(outcome.objective), 1.0)
    status = (
        "relaxed" if kind == "cones" else "feasible" if outcome.stopped else "optimal" if proven else "locally_optimal"
    )
    return Schedule(status, outcome.bound, coordinator.finish(smooth=not outcome.stopped))


def infeasible(coordinator: Coordinator, headline: str | None = None) -> InfeasibleError:
    faults = coordinator.explain() or [Fault("The units' own limits contradict each other.")]
    return InfeasibleError(dict.fromkeys([Fault(headline), *faults] if headline else faults))


def smoothing_weight(objective: float, movement: float) -> float:
    """A price on moving the supply temperature, so low that all of the movement is worth 5e-7 of the cost."""
    return 5e-7 * max(abs(objective), 1.0) / max(movement, 1.0)
