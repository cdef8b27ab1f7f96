"""Forward simulation at any flows: temperatures are carried as pieces from node to node, along the passages.

Everything is linear in the excess over one level of the ground, so contributions simply add up where they meet.
Nodes are taken in topological order. Those among which water goes back and forth share a rank in it,
which is repeated until nothing more arrives. Time is counted in steps, and flows in kg a step.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise

import numpy as np

from gridheat.arrays import Floats, Groups, Ints, ratio
from gridheat.errors import StoppedError
from gridheat.transport.simulator.cooling import Ground, loss_by_step
from gridheat.transport.simulator.feeding import FedSide, SideRun
from gridheat.transport.simulator.mixing import along, coarsened, cooled, overlaps, superposed
from gridheat.transport.simulator.passages import Cycle, Passages, find_passages, joined, times
from gridheat.transport.water import Pieces, join, level_pieces, uniform

NEGLIGIBLE = 1e-10  # kelvin times a step
MOST_REPEATS = 100_000


def carry_parcels(fed: FedSide, content: Pieces | None, keep_content: bool, tolerance: float) -> SideRun:
    """Run from ``content``, or cyclically without one. Pieces are joined within ``tolerance``, in kelvin × steps."""
    return _Carrier(fed, content, keep_content, tolerance).run()


class _Carrier:
    """Pieces at a node are keyed node × steps + step. Those that end up in the pipes gather at one more node."""

    def __init__(self, fed: FedSide, content: Pieces | None, keep_content: bool, tolerance: float) -> None:
        side = fed.side
        steps = fed.steps
        self.fed = fed
        self.steps = steps
        self.content = content
        self.tolerance = tolerance
        self.keeps = keep_content or content is not None
        self.decay = side.decay_per_s * fed.step_s
        self.ground = Ground(side.ground_c, self.decay)
        self.through = side.through_flow(fed.pipe_flow, fed.feed_at, fed.feed_flow)
        passages = find_passages(side.inertia_kg, fed.pipe_flow * fed.step_s)
        self.cycle = Cycle(passages, steps) if content is None else None
        if self.cycle:
            parts = [self.cycle.closed()]
            if keep_content:
                parts.append(self.cycle.to_content())
            passages = joined(parts)
        self.passages = passages
        self.pipe = passages.source // (steps + 1)

        # By slot: the key at its inlet and at its outlet, its mass, and its share of the mix at the outlet.
        step = np.arange(steps)
        pipes = np.arange(len(side.pipes))[:, None]
        self.cells = self.through.size
        tail = side.tail[:, None] * steps + step
        head = side.head[:, None] * steps + step
        inlet, outlet = np.where(fed.pipe_flow < 0, head, tail), np.where(fed.pipe_flow < 0, tail, head)
        flow = np.abs(fed.pipe_flow)
        share = flow / np.maximum(self.through.ravel()[outlet], 1e-300)
        self.inlet = np.hstack([inlet, self.cells + pipes]).ravel()[passages.source]
        self.outlet = np.hstack([outlet, self.cells + pipes]).ravel()[passages.target]
        self.mass = np.hstack([flow * fed.step_s, side.inertia_kg[:, None]]).ravel()[passages.source]
        self.share = np.hstack([share, np.ones((len(pipes), 1))]).ravel()[passages.target]
        self.starting_at = Groups(self.inlet, self.cells + len(pipes))

        rank = side.topological_order(fed.pipe_flow)
        self.last_rank = int(rank.max()) + 1
        self.rank = np.concatenate([np.repeat(rank, steps), np.full(len(pipes), self.last_rank)])
        self.waiting: dict[int, list[Pieces]] = defaultdict(list)
        # A slow pipe lets out little in a step, so its content needs finer pieces. A cyclic one would have too many.
        pace = ratio(flow.max(axis=1) * fed.step_s, side.inertia_kg, 1.0)
        self.content_tolerance = tolerance * np.clip(pace, 0.1 if self.cycle else 1e-3, 1)
        self.lost = np.zeros(len(self.pipe))  # by passage, in kelvin times the width of its source slot

    def run(self) -> SideRun:
        self._feed()
        mean = np.zeros(self.cells)
        for rank in range(self.last_rank):
            for repeats in range(MOST_REPEATS + 1):
                if rank not in self.waiting:
                    break
                if repeats == MOST_REPEATS:
                    raise StoppedError("The water that goes back and forth does not settle. Give a starting state.")
                mixed = self._mixed(self.waiting.pop(rank))
                np.add.at(mean, mixed.key, mixed.integrals())
                if repeats:
                    size = (abs(mixed.ya) + abs(mixed.yb)) * (mixed.b - mixed.a)
                    mixed = mixed.take(np.flatnonzero(size > NEGLIGIBLE))
                self._send(mixed)
        node_c = np.where(self.through > 0, mean.reshape(self.through.shape) + self.ground.level_c, np.nan)
        return SideRun(node_c, self._loss(), self._last_content() if self.keeps else None)

    def _mixed(self, parts: list[Pieces], *, in_pipes: bool = False) -> Pieces:
        pieces = superposed(join(parts))
        while True:
            tolerance = self.content_tolerance[pieces.key] if in_pipes else self.tolerance
            before = len(pieces.key)
            pieces = coarsened(pieces, tolerance)
            if len(pieces.key) >= 0.8 * before:
                return pieces

    def _feed(self) -> None:
        fed, ground = self.fed, self.ground
        feed, step = np.nonzero(fed.feed_flow)
        key = fed.feed_at[feed] * self.steps + step
        share = fed.feed_flow[feed, step] / self.through.ravel()[key]
        self._deliver(level_pieces(key, share * (fed.feed_c[feed, step] - ground.level_c)))
        if self.content is not None:
            pipe, a, b, ya, yb = self.content
            idle_c = ground.level_c + ground.at_edges[pipe, 0]
            self._send(superposed(Pieces(self.cells + pipe, a, b, ya - idle_c, yb - idle_c)))
        if ground.differs.any():
            self._feed_from_ground(np.flatnonzero(ground.differs[self.pipe]))

    def _feed_from_ground(self, chosen: Ints) -> None:
        """Feed in what comes out of pipes whose ground differs from ``level_c``, when water at that level goes in."""
        passages, pipe = self.passages.take(chosen), self.pipe[chosen]
        places, weights = np.polynomial.legendre.leggauss(3 if self.decay[pipe].max(initial=0) < 1 else 16)
        entry = along(times(passages.source, passages.enters, self.steps, 0), (places[:, None] + 1) / 2)
        age = along(passages.age, (places[:, None] + 1) / 2)
        entering = -self.ground.idle(pipe, entry) * (self.inlet[chosen] < self.cells)
        left = entering * np.exp(-self.decay[pipe] * age)
        self.lost[chosen] += weights / 2 @ (entering - left) * (passages.enters[1] - passages.enters[0])
        leaving = left + self.ground.idle(pipe, entry + age) * (self.outlet[chosen] < self.cells)
        ends = np.array([1 - 3 * places, 1 + 3 * places]) * weights / 2 @ leaving  # of the nearest straight line
        self._deliver(_forward(self.outlet[chosen], *passages.leaves, *(ends * self.share[chosen])))

    def _send(self, pieces: Pieces) -> None:
        """Take sorted pieces through the passages that start at their keys."""
        keys = pieces.key[np.flatnonzero(np.diff(pieces.key, prepend=-1))]
        chosen = self.starting_at.members(keys)[1]
        out, passage, lost = self._passed(pieces, self.passages.take(chosen), self.inlet[chosen])
        self.lost[chosen] += lost
        passage = chosen[passage]
        self._deliver(out.scaled(self.share[passage], self.outlet[passage]))

    def _passed(self, pieces: Pieces, passages: Passages, inlet: Ints) -> tuple[Pieces, Ints, Floats]:
        """What comes out, with the passage of each piece; and what is lost in each passage."""
        passage, piece, at = overlaps(inlet, passages.enters[0], passages.enters[1], pieces.key, pieces.a, pieces.b)
        _, a, b, ya, yb = pieces.take(piece)
        source, _, enters, leaves, age = passages.take(passage)
        share = (at - enters[0]) / (enters[1] - enters[0])
        excess = along((ya, yb), (at - a) / (b - a))
        exponent = along(age, share) * self.decay[source // (self.steps + 1)]
        out, old = cooled(Pieces(passage, *along(leaves, share), *excess), exponent, self.tolerance)
        heat_in = np.bincount(passage, (excess[0] + excess[1]) * (at[1] - at[0]) / 2, len(inlet))
        stretch = ratio(passages.enters[1] - passages.enters[0], passages.leaves[1] - passages.leaves[0])
        return _forward(*out), passage[old], heat_in - np.bincount(out.key, out.integrals(), len(inlet)) * stretch

    def _deliver(self, pieces: Pieces) -> None:
        rank = self.rank[pieces.key]
        if not len(rank):
            return
        if (rank == rank[0]).all():
            self.waiting[int(rank[0])].append(pieces)
            return
        order = np.argsort(rank, kind="stable")
        pieces, rank = pieces.take(order), rank[order]
        edges = [0, *(np.flatnonzero(np.diff(rank)) + 1).tolist(), len(rank)]
        for start, stop in pairwise(edges):
            self.waiting[int(rank[start])].append(pieces.take(slice(start, stop)))

    def _loss(self) -> Floats:
        passages = self.passages
        cyclic = self.cycle is not None
        entry = times(passages.source, passages.enters.mean(axis=0), self.steps, 0)
        lost = self.lost * self.mass * ((self.outlet < self.cells) | (not cyclic))
        loss = loss_by_step(self.decay, self.steps, self.pipe, entry, passages.age.mean(axis=0), lost, cyclic)
        return loss - self.fed.side.inertia_kg @ np.diff(self.ground.at_edges)

    def _last_content(self) -> Pieces:
        fresh = join(self.waiting.pop(self.last_rank, []))
        excess = self._mixed([fresh._replace(key=fresh.key - self.cells)], in_pipes=True)
        for stays in self.cycle.doubling_stays() if self.cycle else ():
            pipe = stays.source // (self.steps + 1)
            older, passage, _ = self._passed(excess, stays, pipe)
            if not len(passage):
                break
            excess = self._mixed([excess, older._replace(key=pipe[passage])], in_pipes=True)
        idle_c = self.ground.level_c + self.ground.at_edges[:, -1]
        return self._mixed([excess, uniform(self.fed.side, idle_c)], in_pipes=True)


def _forward(key: Ints, a: Floats, b: Floats, ya: Floats, yb: Floats) -> Pieces:
    """Pieces, of which those that run backward are turned round."""
    turned = a > b
    if not turned.any():
        return Pieces(key, a, b, ya, yb)
    return Pieces(key, np.minimum(a, b), np.maximum(a, b), np.where(turned, yb, ya), np.where(turned, ya, yb))
