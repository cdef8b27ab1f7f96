"""What finds the optimum of a stage, and what it gives back."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from gridheat.algebra.system import Readout
from gridheat.errors import Fault, InfeasibleError
from gridheat.model.heat.formulation import Operation
from gridheat.notes import Note
from gridheat.solvers.stages import Stage
from gridheat.topology.flows import Circuit

log = logging.getLogger("gridheat.search")
NODE_MODEL_HINT = "The node model gives each pipe at least half a step of loss, too much for short ones. By that model:"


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
    """A stage's optimum, penalties included. It is ``stopped`` if a limit on time or rounds cut the solve short.

    It is ``fractional`` if its integers were relaxed, and are not whole. Then it is no schedule.
    """

    objective: float
    bound: float
    score: Score
    stopped: bool = False
    fractional: bool = False

    def __str__(self) -> str:
        words = f"objective {self.objective:,.2f}"
        if self.score.breach > 0:
            words += f", limits broken by {self.score.breach:.3g} K"
        if self.fractional:
            words += ", integers relaxed"
        return f"{words}, stopped" if self.stopped else words

    def reaches(self, bound: float, gap: float) -> bool:
        return self.objective - bound <= 10 * gap * max(abs(self.objective), 1.0)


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
class Dispatch:
    """The values of the last stage. Heat operators in other processes tell only their cost, and any need of repair."""

    power: Readout
    heat: list[HeatPlan]
    rounds: list[Round] = field(default_factory=list)
    needs_repair: bool = False

    def readout(self) -> Readout:
        whole = Readout()
        for part in (self.power, *(network.readout for network in self.heat)):
            whole.add(part)
        return whole


@dataclass(frozen=True)
class Schedule:
    """A search's answer. ``status`` is ``optimal``, ``locally_optimal``, ``feasible`` (unproven) or ``relaxed``."""

    status: str
    lower_bound: float
    dispatch: Dispatch
    stage: Stage
    flow_steps: int = 0
    notes: Sequence[Note] = ()


class Coordinator(Protocol):
    """Finds the joint optimum of a stage: in one program, or by Benders decomposition."""

    @property
    def has_integers(self) -> bool: ...

    @property
    def has_curves(self) -> bool:
        """Whether any unit's power follows the supply temperature."""

    def solve(self, stage: Stage, precision: float) -> Outcome | None:
        """None if the stage is infeasible."""

    def finish(self, smooth: bool) -> Dispatch:
        """Read the last stage's optimum. With ``smooth``, prefer steady supply temperatures among equal costs."""

    def explain(self) -> list[Fault]:
        """Why the last stage is infeasible, or which limits it breaks."""


def solve_convex(coordinator: Coordinator, stage: Stage, gap: float) -> Schedule:
    """A run of one stage: given flows, or the paper's relaxation."""
    outcome = coordinator.solve(stage, gap)
    log.info("%s: %s", stage.title, outcome or "infeasible")
    if outcome is None:
        raise infeasible(coordinator, NODE_MODEL_HINT if stage.heat_model == "node" else None)
    if outcome.stopped:
        status = "feasible"
    elif outcome.reaches(outcome.bound, gap):
        status = "optimal"
    else:  # only units whose power follows the supply temperature leave a gap
        status = "locally_optimal"
    dispatch = coordinator.finish(smooth=not outcome.stopped)
    return Schedule(status if stage.request.is_exact else "relaxed", outcome.bound, dispatch, stage)


def infeasible(coordinator: Coordinator, headline: str | None = None) -> InfeasibleError:
    faults = coordinator.explain() or [Fault("The units' own limits contradict each other.")]
    return InfeasibleError(dict.fromkeys([Fault(headline), *faults] if headline else faults))


def smoothing_weight(objective: float, movement: float) -> float:
    """A price on moving the supply temperature, so low that all of the movement is worth 5e-7 of the cost."""
    return 5e-7 * max(abs(objective), 1.0) / max(movement, 1.0)
