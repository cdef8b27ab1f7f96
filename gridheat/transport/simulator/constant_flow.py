"""The simulator's closed form for a cyclic horizon in which no flow changes. It is many times as fast as parcels.

Then the water at a node is a mix of *streams*: each is what one feed put in, a fixed time ago, by a fixed weight.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import coo_array, eye_array
from scipy.sparse.linalg import spsolve

from gridheat.arrays import Floats, Groups, Ints, ratio
from gridheat.topology.district import unchanging
from gridheat.transport.simulator.feeding import FedSide, SideRun

MOST_STREAMS = 1000  # at a node, on average. A fine mesh has more paths than that, and parcels are quicker there.
BATCH = 200_000  # streams, and ten times as many cells of their temperatures, are held at once


def at_constant_flow(fed: FedSide) -> SideRun | None:
    """The side's run; None if flows or the ground change, or there are too many streams, as a booster can make."""
    side = fed.side
    flow = fed.pipe_flow[:, :1]
    if side.ground_c.shape[1] > 1 or side.boosters or not unchanging(fed.pipe_flow, fed.feed_flow):
        return None
    streams = _Streams(fed)
    if len(side.pipes) >= len(side.nodes) and streams.count() > MOST_STREAMS * len(side.nodes):
        return None
    from_ground = streams.from_ground()
    node_c = np.repeat(from_ground, fed.steps, axis=1)
    twice_c = np.tile(fed.feed_c, 2)
    for batch in streams.batches():
        _add_means(node_c, twice_c, *batch)
    pipes = streams.pipes
    lost = (node_c[streams.inlet] - side.ground_c[pipes]) * (np.abs(flow[pipes, 0]) * (1 - streams.kept))[:, None]
    node_c[streams.through == 0] = np.nan
    return SideRun(node_c, _spread_evenly(lost * fed.step_s, streams.delay), None)


class _Streams:
    """``pipes`` are those that carry water. The other arrays by pipe hold only them."""

    def __init__(self, fed: FedSide) -> None:
        side = fed.side
        flow = fed.pipe_flow[:, 0]
        self._fed = fed
        self.through = side.through_flow(flow[:, None], fed.feed_at, fed.feed_flow[:, :1])[:, 0]
        self.pipes = pipes = np.flatnonzero(flow)
        self.inlet = np.where(flow > 0, side.tail, side.head)[pipes]
        self.outlet = side.tail[pipes] + side.head[pipes] - self.inlet
        size = np.abs(flow[pipes])
        self.delay = side.inertia_kg[pipes] / (size * fed.step_s)
        self.kept = np.exp(-side.loss_kg_s[pipes] / size)
        self._weight = self.kept * size / self.through[self.outlet]
        self._feeds = np.flatnonzero(fed.feed_flow[:, 0])

    def from_ground(self) -> Floats:
        """What the ground adds to the temperature of each node, as one column."""
        nodes = len(self.through)
        share = np.abs(self._fed.pipe_flow[self.pipes, 0]) / self.through[self.outlet]
        warmed = np.bincount(self.outlet, (share - self._weight) * self._fed.side.ground_c[self.pipes, 0], nodes)
        passed_on = coo_array((self._weight, (self.outlet, self.inlet)), (nodes, nodes))
        return spsolve((eye_array(nodes) - passed_on).tocsc(), warmed.astype(float))[:, None]

    def count(self) -> float:
        """The number of streams at all nodes together."""
        streams = np.bincount(self._fed.feed_at[self._feeds], minlength=len(self.through)).astype(float).tolist()
        order = np.argsort(self._fed.side.topological_order(self._fed.pipe_flow[:, :1])[self.inlet], kind="stable")
        for inlet, outlet in zip(self.inlet[order].tolist(), self.outlet[order].tolist(), strict=True):
            streams[outlet] += streams[inlet]
        return sum(streams)

    def batches(self) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """The node, feed, delay in steps and weight of every stream: from the feeds on, a pipe at a time."""
        leaving = Groups(self.inlet, len(self.through))
        feed = self._feeds
        node = self._fed.feed_at[feed]
        delay = np.zeros(len(feed))
        weight = self._fed.feed_flow[feed, 0] / self.through[node]
        held = []
        size = 0
        while len(node):
            held.append((node, feed, delay, weight))
            size += len(node)
            old, pipe = leaving.members(node)
            node = self.outlet[pipe]
            feed = feed[old]
            delay = delay[old] + self.delay[pipe]
            weight = weight[old] * self._weight[pipe]
            if size > BATCH or not len(node):
                nodes, feeds, delays, weights = map(np.concatenate, zip(*held, strict=True))
                yield nodes, feeds, delays, weights
                held = []
                size = 0


def _add_means(node_c: Floats, twice_c: Floats, node: Ints, feed: Ints, delay: Floats, weight: Floats) -> None:
    """Add the streams to ``node_c``. In each step one brings the end of a step of its feed, and the start of the next.

    ``twice_c`` holds the feeds' temperatures for two horizons.
    """
    steps = node_c.shape[1]
    whole = np.floor(delay)
    late = weight * (delay - whole)
    lag = (whole % steps).astype(int)
    lags = int(lag.max()) + 2
    cell = np.concatenate([feed * lags + lag, feed * lags + lag + 1])
    used, column = _numbered(cell, len(twice_c) * lags)
    nodes, row = _numbered(node, len(node_c))
    mix = coo_array((np.concatenate([weight - late, late]), (np.tile(row, 2), column)), (len(nodes), len(used)))
    width = max(10 * BATCH // len(used), 1)
    for start in range(0, steps, width):
        windows = sliding_window_view(twice_c, min(width, steps - start), axis=1)
        node_c[nodes, start : start + width] += mix @ windows[used // lags, (start - used % lags) % steps]


def _numbered(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """As ``np.unique`` with its inverse, without sorting."""
    present = np.zeros(count, bool)
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def _spread_evenly(lost: Floats, stay: Floats) -> Floats:
    """The loss by step, if what each pipe's inflow of a step ``lost`` is spread evenly over its ``stay``."""
    steps = lost.shape[1]
    stay = np.clip(stay, 1e-6, steps)[:, None]
    edge = np.arange(-1, int(stay.max(initial=0)) + 3)
    within = np.clip(edge, 0, stay)
    share = np.diff(ratio(within * (edge - within / 2), stay), 2)  # of each lag: two boxes, convolved
    share[:, :1] += share[:, steps : steps + 1].sum(axis=1, keepdims=True)  # a lag of one horizon is none
    return np.fft.irfft((np.fft.rfft(share, steps) * np.fft.rfft(lost)).sum(axis=0), steps)
