"""Heat transport with losses, but with no delay and no storage: each step is its own steady state."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from gridheat.arrays import Floats, Ints, ratio, sum_rows
from gridheat.topology.district import Side


class SteadySide:
    """The mixing equations of one side, in all steps, for water that is fed in at the nodes ``feed_at``."""

    def __init__(self, side: Side, pipe_flow: Floats, feed_at: Ints, feed_flow: Floats) -> None:
        nodes = len(side.nodes)
        steps = feed_flow.shape[1]
        feed_flow = np.maximum(feed_flow, 0)  # a tank that charges feeds nothing
        through = side.through_flow(pipe_flow, feed_at, feed_flow)
        self._feed_at = feed_at
        self._shape = through.shape
        self._feed_share = ratio(feed_flow, through[feed_at])
        pipe, step = np.nonzero(pipe_flow)
        flow = pipe_flow[pipe, step]
        inlet = np.where(flow > 0, side.tail[pipe], side.head[pipe])
        outlet = side.tail[pipe] + side.head[pipe] - inlet
        share = np.abs(flow) / through[outlet, step]
        kept = np.exp(-side.loss_kg_s[pipe] / np.abs(flow))
        passed = csc_array((share * kept, (outlet * steps + step, inlet * steps + step)), (nodes * steps,) * 2)
        self._factor = splu((eye_array(nodes * steps, format="csc") - passed).tocsc())
        self._passing = pipe, step, outlet, share * kept, len(side.pipes)
        ground = np.broadcast_to(side.ground_c, pipe_flow.shape)[pipe, step]
        self._from_ground = np.bincount(outlet * steps + step, share * (1 - kept) * ground, nodes * steps)

    def temperatures(self, feed_c: Floats) -> Floats:
        """The temperature at each node. It is 0 where nothing flows."""
        fed = sum_rows(self._feed_share * feed_c, self._feed_at, self._shape[0]).ravel()
        return self._factor.solve(fed + self._from_ground).reshape(self._shape)

    def weights(self, node: int) -> Floats:
        """How much each feed's temperature counts at ``node``."""
        return self._solve_for(node, 1.0, "T")[self._feed_at] * self._feed_share

    def origins(self, nodes: Ints) -> tuple[Floats, Floats]:
        """How much of the water at each of ``nodes`` has passed each pipe, and has come from each feed, by step."""
        right = np.zeros((*self._shape, len(nodes)))
        right[nodes, :, np.arange(len(nodes))] = 1
        counts = self._factor.solve(right.reshape(self._shape[0] * self._shape[1], -1), "T").reshape(right.shape)
        pipe, step, outlet, share, pipes = self._passing
        passed = np.zeros((len(nodes), pipes, self._shape[1]))
        passed[:, pipe, step] = counts[outlet, step].T * share
        return passed, counts[self._feed_at].transpose(2, 0, 1) * self._feed_share

    def reach(self, feed: int) -> Floats:
        """How much the temperature of ``feed`` counts at each node."""
        return self._solve_for(self._feed_at[feed], self._feed_share[feed], "N")

    def _solve_for(self, node: int, value: float | Floats, trans: str) -> Floats:
        right = np.zeros(self._shape)
        right[node] = value
        return self._factor.solve(right.ravel(), trans).reshape(self._shape)
