"""All that crosses between the master and a subproblem: values of the coupling variables, cuts and scalars.

A *point*, one value of all coupling variables, has a row for each of the subproblem's ports and a column a step,
in MW.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from gridheat.arrays import Floats, Ints
from gridheat.schema.fields import later
from gridheat.schema.ports import Port
from gridheat.solvers.coordinator import (
    HeatPlan,
    Score,
)
from gridheat.solvers.stages import (
    Stage,
)

NO_OFFER = -1e9  # the slope at which the master has no heat to give
MOST_BIDS = 32  # in one message


@dataclass(frozen=True)
class Cut:
    """``constant + slopes · point`` is at most the heat side's cost (eq. 37) or, for feasibility, at most 0."""

    constant: float
    slopes: Floats
    feasibility: bool = False


@dataclass(frozen=True)
class Bid:
    """In each step, any share of ``move`` may be taken, all ports together, at ``prices`` for each unit."""

    move: Floats
    prices: Floats


@dataclass(frozen=True)
class Bids:
    """A model of the master's cost near its point ``origin``. It has tried nothing beyond ``least`` and ``most``."""

    origin: Floats
    least: Floats
    most: Floats
    bids: Sequence[Bid]

    def of(self, rows: Ints) -> Bids:
        """What concerns the ports of one network."""
        own = [Bid(bid.move[rows], bid.prices[rows]) for bid in self.bids if bid.move[rows].any()]
        return Bids(self.origin[rows], self.least[rows], self.most[rows], own)


@dataclass(frozen=True)
class Reply:
    """The answer to a point.

    Attributes:
        cost: The heat side's cost at the point. None if that is infeasible.
        nearest: A point that suits the heat side: its best at the bids. Without bids, one near a point that is
            infeasible or very dear.
        nearest_cost: The cost there.
    """

    cuts: Sequence[Cut]
    cost: float | None
    nearest: Floats | None = None
    nearest_cost: float | None = None


@dataclass(frozen=True)
class Finished:
    """What an operator in another process tells of its plan. Only a provisional one can be in need of repair."""

    cost: float
    needs_repair: bool = later(False)


class Subproblem(Protocol):
    """A heat operator, in this process or another."""

    @property
    def ports(self) -> Sequence[Port]: ...

    @property
    def takes_bids(self) -> bool: ...

    def open(self, stage: Stage, stabilised: bool) -> Sequence[Cut] | None:
        """Begin a stage, whose first cuts bound the cost from below. None if no point at all is feasible."""

    def evaluate(self, coupling: Floats, bids: Bids | None = None) -> Reply:
        """Cuts at a point, and at the best point for the ``bids``. They hold until the next stage is opened."""

    def settle(self, coupling: Floats) -> Score:
        """Take a feasible point as the stage's outcome."""

    def smooth(self, weight: float) -> None:
        """From now on, add ``weight`` to the cost for each kelvin by which a supply temperature moves."""

    def finish(self, slopes: Floats) -> HeatPlan | Finished:
        """Make the settled outcome the schedule. ``slopes``, the blend of its cuts that binds, gives it prices."""
