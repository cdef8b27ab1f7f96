"""What a forward simulation of one side is given, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, replace

from gridheat.arrays import Floats, Ints
from gridheat.topology.district import Side
from gridheat.transport.water import Pieces


@dataclass(frozen=True)
class FedSide:
    """One side with its flows in kg/s, and the water that is fed in at the nodes ``feed_at``."""

    side: Side
    pipe_flow: Floats
    feed_at: Ints
    feed_flow: Floats
    feed_c: Floats
    step_s: float

    @property
    def steps(self) -> int:
        return self.feed_flow.shape[1]

    def window(self, steps: slice) -> FedSide:
        side = self.side
        if side.ground_c.shape[1] != 1:
            side = replace(side, ground_c=side.ground_c[:, steps])
        return FedSide(
            side, self.pipe_flow[:, steps], self.feed_at, self.feed_flow[:, steps], self.feed_c[:, steps], self.step_s
        )


@dataclass(frozen=True)
class SideRun:
    """The outcome of one side's simulation.

    Attributes:
        node_c: The mean temperature at each node in each step; NaN where nothing flows.
        loss_kg_k: The heat lost in each step, over the water's specific heat.
        content: The water in the pipes at the end: pieces by pipe, from its tail (0) to its head (1).
    """

    node_c: Floats
    loss_kg_k: Floats
    content: Pieces | None
