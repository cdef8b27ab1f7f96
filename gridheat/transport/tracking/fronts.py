"""Pieces of water from node to node: the shares that each feed has at each node, or the temperatures themselves."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, Ints, ratio
from gridheat.transport.tracking.flow_field import FlowField, Plugs
from gridheat.transport.tracking.signals import fade, overlay, thin
from gridheat.transport.water import Pieces, join, level_pieces

TOLERANCE = 1e-7  # of a share, times a step: 1e-5 K at 100 K above the ground
TOLERANCE_K = 1e-5
NEGLIGIBLE = 1e-11
MOST_PATHS = 100  # from the stations to a node, on average


def trace(field: FlowField, tolerance: float = TOLERANCE) -> csr_array:
    """The share of each consumer's water (rows) that is each station's (columns), times the heat it has left.

    Rows and columns run over the steps within each element, in true time.
    """
    side, steps = field.side, field.steps
    repeats = field.period == 1  # then one step stands for all, and can be traced exactly
    origins = len(field.feed_at) * steps
    station, step = np.nonzero(field.feed_flow[:, : field.period] > 0)
    arrived = _delayed(field, station) if repeats and field.cyclic else None
    if arrived is None:
        fronts = _Fronts(field, origins, TOLERANCE / 1000 if repeats else tolerance)
        fronts.feed(station, step, station * steps + step, 1.0)
        arrived = fronts.run(side.consumer_at)
    key, weight = arrived
    shape = (len(side.nodes), origins * steps)
    by_consumer = csr_array((weight, np.divmod(key, origins * steps)), shape)[side.consumer_at].tocoo()
    consumer, weight = by_consumer.row.astype(np.int64)[:, None], by_consumer.data[:, None]
    origin, arrival = np.divmod(by_consumer.col.astype(np.int64)[:, None], steps)
    shift = np.arange(steps if repeats else 1)
    arrival, departure = (arrival + shift) % steps, (origin + shift) % steps
    if side.name == "return":
        arrival, departure = steps - 1 - arrival, steps - 1 - departure
    cells = ((consumer * steps + arrival).ravel(), (origin // steps * steps + departure).ravel())
    weights = np.broadcast_to(weight, arrival.shape).ravel()
    return csr_array((weights, cells), (len(side.consumer_at) * steps, origins))


def _delayed(field: FlowField, station: Ints) -> tuple[Ints, Floats] | None:
    """At constant flow each path is a plain delay, which is several times as fast. None if there are too many paths."""
    side = field.side
    steps = field.steps
    node = field.feed_at[station]
    time = np.zeros(len(node))
    weight = field.feed_flow[station, 0] / field.through[node, 0]
    passed = [(node, station, time, weight)]
    count = 0
    while len(node):
        count += len(node)
        if count > MOST_PATHS * len(side.nodes):
            return None
        owner, pipe, sign = field.leaving(node, 0 * node)
        flow = np.abs(field.pipe_flow[pipe, 0])
        node = field.outlet(pipe, sign)
        stay = side.inertia_kg[pipe] / flow
        station = station[owner]
        time = (time[owner] + stay) % steps
        weight = weight[owner] * np.exp(-field.decay[pipe] * stay) * flow / field.through[node, 0]
        passed.append((node, station, time, weight))
    node, station, time, weight = map(np.concatenate, zip(*passed, strict=True))
    keys = (node * len(field.feed_at) + station) * steps**2 + (time.astype(int) + np.array([[0], [1]])) % steps
    weights = weight * np.array([1 - time % 1, time % 1])
    return keys[weights > NEGLIGIBLE], weights[weights > NEGLIGIBLE]


def temperatures(field: FlowField, feed_c: Floats, initial: Pieces | None, at: Ints) -> tuple[Floats, float]:
    """The step means at the nodes ``at``, NaN where nothing flows; and from ``initial``, the kg·K left in the pipes."""
    side, steps = field.side, field.steps
    losing = side.ground_c[field.decay > 0]
    level_c = float(np.median(losing)) if losing.size else 0.0
    fronts = _Fronts(field, 1, TOLERANCE_K * max(1, len(side.pipes) / 200))
    feed, step = np.nonzero(field.feed_flow > 0)
    fronts.feed(feed, step, 0, feed_c[feed, step] - level_c)
    if initial is not None:
        pipe, a, b, ya, yb = initial
        ends = np.array([[b * side.inertia_kg[pipe], 0 * b, yb], [a * side.inertia_kg[pipe], 0 * a, ya]])
        ends[:, 2] -= level_c
        fronts.send(Plugs(0 * pipe, pipe, np.ones(len(pipe)), 0 * pipe, ends))
    standing_k = fronts.feed_ground(np.broadcast_to(side.ground_c - level_c, field.pipe_flow.shape))
    means = np.bincount(*fronts.run(at), len(side.nodes) * steps).reshape(-1, steps)[at] + level_c
    return np.where(field.through[at] > 0, means, np.nan), fronts.left + float(side.inertia_kg @ (level_c + standing_k))


class _Fronts:
    """Pieces wait at nodes, keyed by node, origin and step, and go on in topological order. They simply add up."""

    def __init__(self, field: FlowField, origins: int, tolerance: float) -> None:
        self._field = field
        self._origins = origins
        self._tolerance = tolerance
        self._rank = field.side.topological_order(field.pipe_flow)
        self._waiting: dict[int, list[Pieces]] = defaultdict(list)
        self.left = 0.0  # mass times value, of what is still in the pipes at the end

    def feed(self, feed: Ints, step: Ints, origin: Ints | int, value: Floats | float) -> None:
        field = self._field
        pieces = level_pieces(step, np.broadcast_to(value, step.shape))
        self._arrive(pieces, field.feed_at[feed], origin, field.feed_flow[feed, step])

    def feed_ground(self, ground_k: Floats) -> Floats:
        """Add the effect of a ground that is off the common level. Gives the last temperature of water that only stood.

        Any water's excess over such standing water just decays. So that is taken off at inlets, and added at outlets.
        """
        field = self._field
        kept = np.exp(-self._field.decay)
        ground_k = ground_k * (field.decay > 0)[:, None]
        if not ground_k.any():
            return np.zeros(len(kept))
        standing = np.zeros((len(kept), field.steps + 1))
        for t in range(field.steps):
            standing[:, t + 1] = ground_k[:, t] + (standing[:, t] - ground_k[:, t]) * kept
        if field.cyclic:
            first = ratio(standing[:, -1], -np.expm1(-field.decay * field.steps))
            standing += first[:, None] * kept[:, None] ** np.arange(field.steps + 1)
        pipe, step = np.nonzero(field.pipe_flow * ground_k.any(axis=1, keepdims=True))
        cell = pipe * field.steps + step
        ground = ground_k[pipe, step]
        excess = level_pieces(cell, standing[pipe, step] - ground)
        nearing = fade(excess, np.outer([0, 1], field.decay[pipe]), self._tolerance)
        key, a, b, ya, yb = overlay(join([level_pieces(cell, ground), nearing]))
        pipe, step = np.divmod(key, field.steps)
        flow = field.pipe_flow[pipe, step]
        self._arrive(Pieces(step, a, b, ya, yb), field.outlet(pipe, flow), 0, np.abs(flow))
        self.send(field.entering(0 * pipe, pipe, step, np.array([a, b]), -np.array([ya, yb])))
        return standing[:, -1]

    def send(self, plugs: Plugs) -> None:
        """Take plugs, whose tags are their origins, to the nodes where they come out."""
        field = self._field
        (origin, pipe, sign, step, ends), times, inside = field.cross(plugs)
        exponent = field.decay[pipe] * (ends[:, 1] + times)
        out = fade(Pieces(np.arange(len(step)), *times, *ends[:, 2]), exponent, self._tolerance)
        pipe, step = pipe[out.key], step[out.key]
        node = field.outlet(pipe, sign[out.key])
        flow = np.abs(field.pipe_flow[pipe, step])
        self._arrive(out._replace(key=step), node, origin[out.key], flow)
        if len(inside.tag):
            ends = inside.ends
            plug = level_pieces(np.arange(len(inside.tag)), inside.ends[0, 2])
            held = fade(plug._replace(yb=ends[1, 2]), field.decay[inside.pipe] * ends[:, 1], self._tolerance)
            self.left += float((ends[0, 0] - ends[1, 0])[held.key] @ held.integrals())

    def run(self, at: Ints) -> tuple[Ints, Floats]:
        """Pass everything on. Gives the keys and the integrals of the pieces at the nodes ``at``."""
        field = self._field
        wanted = np.bincount(at, minlength=len(self._rank)) > 0
        keys: list[Ints] = [np.zeros(0, int)]
        integrals: list[Floats] = [np.zeros(0)]
        while self._waiting:
            pieces = thin(overlay(join(self._waiting.pop(min(self._waiting)))), self._tolerance)
            node, rest = np.divmod(pieces.key, self._origins * field.steps)
            keys.append(pieces.key[wanted[node]])
            integrals.append(pieces.integrals()[wanted[node]])
            _, a, b, ya, yb = pieces
            alive = np.flatnonzero((np.abs(ya) + np.abs(yb)) * (b - a) > 2 * NEGLIGIBLE)
            owner, pipe, _ = field.leaving(node[alive], rest[alive] % field.steps)
            if len(owner):
                sent = alive[owner]
                origin, step = np.divmod(rest[sent], field.steps)
                times, values = np.array([a[sent], b[sent]]), np.array([ya[sent], yb[sent]])
                self.send(field.entering(origin, pipe, step, times, values))
        return np.concatenate(keys), np.concatenate(integrals)

    def _arrive(self, pieces: Pieces, node: Ints, origin: Ints | int, flow: Floats) -> None:
        """Pieces, keyed by their step, mix into the stream at ``node``."""
        key = (node * self._origins + origin) * self._field.steps + pieces.key
        pieces = pieces.scaled(flow / self._field.through[node, pieces.key], key)
        rank = self._rank[node]
        ranks = np.flatnonzero(np.bincount(rank)).tolist()
        for level in ranks:
            self._waiting[level].append(pieces if len(ranks) == 1 else pieces.take(rank == level))
