"""Forward simulation of one side, by the quickest method that suits it."""

from __future__ import annotations

import numpy as np

from gridheat.transport.simulator.constant_flow import at_constant_flow
from gridheat.transport.simulator.feeding import FedSide, SideRun
from gridheat.transport.simulator.parcels import carry_parcels
from gridheat.transport.water import Pieces

TOLERANCE = 1e-5  # kelvin times a step, each time that two pieces are joined
SPAN_CELLS, SHORTEST_SPAN, LONGEST_SPAN = 500_000, 24, 1000  # pipes × steps, and steps, simulated at once


def run_side(
    fed: FedSide, content: Pieces | None = None, keep_content: bool = False, tolerance: float = TOLERANCE
) -> SideRun:
    """Run through the horizon from ``content``. Without one it ends as it began, and keeps its content if asked."""
    pipes = len(fed.side.pipes)
    tolerance = max(tolerance, TOLERANCE * pipes / 200)  # large networks average their many small errors
    if content is None:
        return (None if keep_content else at_constant_flow(fed)) or carry_parcels(fed, None, keep_content, tolerance)
    span, runs = int(np.clip(SPAN_CELLS // max(pipes, 1), SHORTEST_SPAN, LONGEST_SPAN)), []
    for start in range(0, fed.steps, span):
        runs.append(carry_parcels(fed.window(slice(start, start + span)), content, True, tolerance))
        content = runs[-1].content
    return SideRun(np.hstack([run.node_c for run in runs]), np.hstack([run.loss_kg_k for run in runs]), content)
