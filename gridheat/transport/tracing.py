"""Front tracking: where the water of each station and step is, when, and how much of its heat is left.

On the supply side the water is followed forward from the stations to the consumers. On the return side
the same code follows it backward in time, from the stations to the consumers that it came from.
Time is counted in steps, and flows in kg a step.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, Ints, ratio
from gridheat.topology.district import Side, unchanging
from gridheat.transport.signals import Pieces, between, fade, join, level_pieces, overlay, thin

TOLERANCE = 1e-7  # of a weight, times a step: 1e-5 K at 100 K above the ground
NEGLIGIBLE = 1e-11
MOST_WAYS = 100  # from the stations to a node, on average


@dataclass(frozen=True)
class FlowField:
    """One side, seen so that water runs from the stations to the consumers."""

    side: Side
    pipe_flow: Floats
    station_flow: Floats
    decay: Floats
    cyclic: bool

    @classmethod
    def of(cls, side: Side, pipe_flow: Floats, station_flow: Floats, step_s: float, cyclic: bool) -> FlowField:
        if side.name == "return":
            pipe_flow, station_flow = -pipe_flow[:, ::-1], station_flow[:, ::-1]
        return cls(side, pipe_flow * step_s, station_flow * step_s, side.decay_per_s * step_s, cyclic)

    @property
    def steps(self) -> int:
        return self.station_flow.shape[1]

    @cached_property
    def through(self) -> Floats:
        return self.side.through_flow(self.pipe_flow, self.side.station_at, self.station_flow)

    def leaving(self, node: Ints, step: Ints) -> tuple[Ints, Ints, Floats]:
        """The pipes that carry water away: an index into ``node``, the pipe, and its direction."""
        owner, end = self.side.pipes_at.members(node)
        count = len(self.side.pipes)
        pipe, sign = end % max(count, 1), np.where(end < count, 1.0, -1.0)
        open_ = np.flatnonzero(sign * self.pipe_flow[pipe, step[owner]] > 0)
        return owner[open_], pipe[open_], sign[open_]

    def idle_periods(self, pipe: Ints, sign: Floats, front: Floats, rear: Floats) -> tuple[Floats, Floats]:
        """Whole horizons in which water surely stays in its pipe, and how far it moves in one.

        ``front`` and ``rear`` are its distances, in kg, from the end that ``sign`` points away from.
        """
        drift, swing = sign * self._drift[0][pipe], self._drift[1][pipe]
        room = np.where(drift > 0, self.side.inertia_kg[pipe] - front, rear) - swing
        return np.floor(ratio(np.maximum(room, 0), np.abs(drift))), drift

    @cached_property
    def _drift(self) -> tuple[Floats, Floats]:
        return self.pipe_flow.sum(axis=1), np.abs(self.pipe_flow).sum(axis=1)


def trace(field: FlowField, tolerance: float = TOLERANCE) -> csr_array:
    """The share of each consumer's water (rows) that is each station's (columns), times the heat it has left.

    Rows and columns run over the steps within each element, in true time.
    """
    side, steps = field.side, field.steps
    repeats = field.cyclic and unchanging(field.pipe_flow, field.station_flow)  # then one step tells all
    origins = len(side.station_at) * steps
    station, step = np.nonzero(field.station_flow[:, : 1 if repeats else steps] > 0)
    node = side.station_at[station]
    released = level_pieces(
        (node * origins + station * steps + step) * steps + step,
        field.station_flow[station, step] / field.through[node, step],
    )
    shifted = _shift(field, released, origins) if repeats else None
    key, weight = shifted or _spread(field, released, origins, tolerance)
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


def _shift(field: FlowField, released: Pieces, origins: int) -> tuple[Ints, Floats] | None:
    """As ``_spread``, for flows that never change: a step's water stays one step long. None if it has too many ways."""
    side, steps = field.side, field.steps
    node, origin = np.divmod(released.key // steps, origins)
    time, weight = np.zeros(len(node)), released.ya
    passed, count = [(node, origin, time, weight)], 0
    while len(node):
        if (count := count + len(node)) > MOST_WAYS * len(side.nodes):
            return None
        owner, pipe, sign = field.leaving(node, np.zeros(len(node), int))
        flow, node = np.abs(field.pipe_flow[pipe, 0]), np.where(sign > 0, side.head[pipe], side.tail[pipe])
        stay = side.inertia_kg[pipe] / flow
        origin, time = origin[owner], (time[owner] + stay) % steps
        weight = weight[owner] * np.exp(-field.decay[pipe] * stay) * flow / field.through[node, 0]
        passed.append((node, origin, time, weight))
    node, origin, time, weight = map(np.concatenate, zip(*passed, strict=True))
    step, late = time.astype(int), time % 1
    keys = (node * origins + origin) * steps + np.array([step, step + 1]) % steps
    weights = weight * np.array([1 - late, late])
    return keys[weights > NEGLIGIBLE], weights[weights > NEGLIGIBLE]


def _spread(field: FlowField, released: Pieces, origins: int, tolerance: float) -> tuple[Ints, Floats]:
    """Pass pieces, keyed by node, origin and step, from node to node. Gives their integrals at consumers."""
    side, steps = field.side, field.steps
    level = side.topological_order(field.pipe_flow)
    has_consumer = np.bincount(side.consumer_at, minlength=len(side.nodes)) > 0
    waiting: dict[int, list[Pieces]] = defaultdict(list)
    keys: list[Ints] = [np.zeros(0, int)]
    weights: list[Floats] = [np.zeros(0)]
    arrived = released
    while True:
        goes_to = level[arrived.key // (origins * steps)]
        for found in np.unique(goes_to).tolist():
            waiting[found].append(arrived.take(goes_to == found))
        if not waiting:
            return np.concatenate(keys), np.concatenate(weights)
        pieces = thin(overlay(join(waiting.pop(min(waiting)))), tolerance)
        integrals = pieces.integrals()
        node, rest = np.divmod(pieces.key, origins * steps)
        keys.append(pieces.key[has_consumer[node]])
        weights.append(integrals[has_consumer[node]])
        alive = np.flatnonzero(integrals > NEGLIGIBLE)
        owner, pipe, sign = field.leaving(node[alive], rest[alive] % steps)
        entering = pieces._replace(key=rest).take(alive[owner])
        arrived = _cross(field, entering, pipe, sign, origins, tolerance)


def _cross(field: FlowField, pieces: Pieces, pipe: Ints, sign: Floats, origins: int, tolerance: float) -> Pieces:
    """Move pieces through their pipes step by step, and give the parts that come out, keyed by their new node."""
    if not len(pipe):
        return pieces
    side, steps = field.side, field.steps
    origin, step = np.divmod(pieces.key, steps)
    speed = sign * field.pipe_flow[pipe, step]
    # For the front and the rear of each piece: distance from the inlet and age at the step's start, and weight.
    ends = np.array([[-speed * pieces.a, -pieces.a, pieces.ya], [-speed * pieces.b, -pieces.b, pieces.yb]])
    exits, elapsed = [], 0
    while len(pipe):
        content, speed = side.inertia_kg[pipe], sign * field.pipe_flow[pipe, step]
        if (turned := speed < 0).any():
            ends[:, :, turned] = ends[::-1, :, turned]
            ends[:, 0, turned] = content[turned] - ends[:, 0, turned]
            sign, speed = np.where(turned, -sign, sign), np.abs(speed)
        front, rear = ends
        share = np.clip(ratio(front[0] + speed - content, front[0] - rear[0], 1.0), 0, 1) * (speed > 0)
        cut = between(front, rear, share)
        out = np.flatnonzero(share > 0)
        exits.append((origin[out], step[out], pipe[out], sign[out], speed[out], front[:, out], cut[:, out]))
        ends[0], step, elapsed = cut, step + 1, elapsed + 1
        ends[:, 0] += speed
        ends[:, 1] += 1
        stays = (share < 1 - 1e-12) & (ends[0, 0] > ends[1, 0]) & (field.cyclic | (step < steps))
        step %= steps
        if elapsed % steps == 0:
            periods, drift = field.idle_periods(pipe, sign, ends[0, 0], ends[1, 0])
            ends[:, 0] += periods * drift
            ends[:, 1] += periods * steps
            stays &= np.abs(drift) > 1e-12 * content
        origin, step, pipe, sign, ends = (
            origin[stays],
            step[stays],
            pipe[stays],
            sign[stays],
            ends[:, :, stays],
        )

    origin, step, pipe, sign, speed, front, rear = (np.concatenate(x, axis=-1) for x in zip(*exits, strict=True))
    a, b = (np.clip((side.inertia_kg[pipe] - end[0]) / speed, 0, 1) for end in (front, rear))
    node = np.where(sign > 0, side.head[pipe], side.tail[pipe])
    mixed = speed / field.through[node, step]
    left = Pieces((node * origins + origin) * steps + step, a, b, front[2] * mixed, rear[2] * mixed)
    return fade(left, field.decay[pipe] * (front[1] + a), field.decay[pipe] * (rear[1] + b), tolerance)[0]
