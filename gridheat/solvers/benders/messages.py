"""All that crosses between the master and a subproblem: values of the coupling variables, cuts and scalars.

A *point*, one value of all coupling variables, has a row for each of the subproblem's ports and a column a step,
in MW.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, Ints
from gridheat.schema.fields import later
from gridheat.schema.ports import Port
from gridheat.solvers.coordinator import HeatPlan, Score
from gridheat.solvers.stages import Stage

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
        bids = [Bid(bid.move[rows], bid.prices[rows]) for bid in self.bids if bid.move[rows].any()]
        return Bids(self.origin[rows], self.least[rows], self.most[rows], bids)


@dataclass(frozen=True)
class Entries:
    """A sparse matrix with a column for each bid: the row, the bid and the value of each entry."""

    rows: Sequence[int]
    bids: Sequence[int]
    values: Sequence[float]

    @classmethod
    def of(cls, matrix: csr_array) -> Entries:
        entries = matrix.tocoo()
        return cls(entries.row.tolist(), entries.col.tolist(), entries.data.tolist())

    def matrix(self, rows: int, bids: int) -> csr_array:
        places = np.array(self.rows, int), np.array(self.bids, int)
        return csr_array((np.array(self.values, float), places), (rows, bids))


@dataclass(frozen=True)
class LinkedBids:
    """Bids, and limits that tie them together. Within those, any share of each from 0 to 1 may be taken.

    Attributes:
        costs: Of each whole bid.
        moves: What each bid adds to the point ``origin``, with a row for each port and step.
        limits: Each row, times the shares, must lie from ``least`` to ``most``.
        whole: So many of the first limits must lie a whole number above their ``least``.
        gap: The cost to within which the best such choice is to be found.
    """

    MOST_ENTRIES: ClassVar = 120_000  # with costs and bounds counted in; they fit into one request
    LARGEST: ClassVar = 1e7  # amount or bound

    origin: Floats
    costs: Sequence[float]
    moves: Entries
    limits: Entries
    least: Sequence[float]
    most: Sequence[float]
    whole: int
    gap: float

    @property
    def entries(self) -> int:
        return 2 * self.origin.size + len(self.costs) + len(self.moves.rows) + len(self.limits.rows) + len(self.least)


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

    @property
    def takes_linked_bids(self) -> bool: ...

    def open(self, stage: Stage, stabilised: bool) -> Sequence[Cut] | None:
        """Begin a stage, whose first cuts bound the cost from below. None if no point at all is feasible."""

    def evaluate(self, coupling: Floats, bids: Bids | LinkedBids | None = None) -> Reply:
        """Cuts at a point, and at the best point for the ``bids``. They hold until the next stage is opened."""

    def settle(self, coupling: Floats) -> Score:
        """Take a feasible point as the stage's outcome."""

    def smooth(self, weight: float) -> None:
        """From now on, add ``weight`` to the cost for each kelvin by which a supply temperature moves."""

    def finish(self, slopes: Floats) -> HeatPlan | Finished:
        """Make the settled outcome the schedule. ``slopes``, the blend of its cuts that binds, gives it prices."""
