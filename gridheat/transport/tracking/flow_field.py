"""The flows of one side, and how they move water through its pipes. Time is in steps, and flows in kg a step."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints, ratio
from gridheat.topology.district import Side, unchanging
from gridheat.transport.tracking.signals import between


class Plugs(NamedTuple):
    """Water in pipes at the start of ``step``. Each plug has a ``tag``, which its parts keep.

    ``ends`` holds, for its front and then its rear: the distance in kg from the pipe's end that ``sign`` points away
    from, the age, and a value. Water that enters during the step has a negative distance and age.
    """

    tag: Ints
    pipe: Ints
    sign: Floats
    step: Ints
    ends: Floats

    def take(self, chosen: Ints) -> Plugs:
        """``chosen`` rises, and has no index twice."""
        if len(chosen) == len(self.tag):
            return self
        return Plugs._make([field.take(chosen, axis=-1) for field in self])


_NO_PLUGS = Plugs(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0, int), np.zeros((2, 3, 0)))


def _joined(parts: list[Plugs]) -> Plugs:
    if len(parts) < 2:
        return parts[0] if parts else _NO_PLUGS
    return Plugs(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


@dataclass(frozen=True)
class FlowField:
    """One side with its flows in kg a step, and its decay in a step. Water is fed in at the nodes ``feed_at``."""

    side: Side
    pipe_flow: Floats
    feed_at: Ints
    feed_flow: Floats
    decay: Floats
    cyclic: bool

    @classmethod
    def of(cls, side: Side, pipe_flow: Floats, feeds: tuple[Ints, Floats], step_s: float, cyclic: bool) -> FlowField:
        return cls(side, pipe_flow * step_s, feeds[0], feeds[1] * step_s, side.decay_per_s * step_s, cyclic)

    @classmethod
    def from_stations(cls, side: Side, pipe_flow: Floats, station: Floats, step_s: float, cyclic: bool) -> FlowField:
        """On the return side time runs backward, so that there too water goes from the stations to the consumers."""
        if side.name == "return":
            pipe_flow, station = -pipe_flow[:, ::-1], station[:, ::-1]
        return cls.of(side, pipe_flow, (side.station_at, station), step_s, cyclic)

    @property
    def steps(self) -> int:
        return self.feed_flow.shape[1]

    @cached_property
    def period(self) -> int:
        """The steps after which the flows repeat."""
        return 1 if self.cyclic and unchanging(self.pipe_flow, self.feed_flow) else self.steps

    @cached_property
    def through(self) -> Floats:
        return self.side.through_flow(self.pipe_flow, self.feed_at, self.feed_flow)

    def leaving(self, node: Ints, step: Ints) -> tuple[Ints, Ints, Floats]:
        """The pipes that carry water away: an index into ``node``, the pipe, and its direction."""
        owner, end = self.side.pipes_at.members(node)
        count = len(self.side.pipes)
        pipe, sign = end % max(count, 1), np.where(end < count, 1.0, -1.0)
        open_ = np.flatnonzero(sign * self.pipe_flow[pipe, step[owner]] > 0)
        return owner[open_], pipe[open_], sign[open_]

    def outlet(self, pipe: Ints, sign: Floats) -> Ints:
        return np.where(sign > 0, self.side.head[pipe], self.side.tail[pipe])

    def entering(self, tag: Ints, pipe: Ints, step: Ints, times: Floats, values: Floats) -> Plugs:
        """Plugs whose front and rear, in two rows, enter at ``times`` within the step."""
        flow = self.pipe_flow[pipe, step]
        return Plugs(tag, pipe, np.sign(flow), step, np.stack([-np.abs(flow) * times, -times, values], axis=1))

    def cross(self, plugs: Plugs) -> tuple[Plugs, Floats, Plugs]:
        """Move plugs step by step until they come out, at either end.

        Gives the parts that come out, at the start of the step in which they do; the times within it at which their
        fronts and rears leave; and the parts that are still inside at the end of a horizon that is not cyclic.
        """
        out: list[Plugs] = []
        left: list[Plugs] = []
        elapsed = 0
        while len(plugs.tag):
            if self.cyclic and elapsed % self.period == 0 and (elapsed or self.period == 1):
                plugs = self._after_idle_periods(plugs)
            tag, pipe, sign, step, ends = plugs
            content = self.side.inertia_kg[pipe]
            speed = sign * self.pipe_flow[pipe, step]
            turned = speed < 0
            if turned.any():
                ends[:, :, turned] = ends[::-1, :, turned]
                ends[:, 0, turned] = content[turned] - ends[:, 0, turned]
                sign, speed = np.where(turned, -sign, sign), np.abs(speed)
            beyond = (ends[0, 0] + speed - content) * (speed > 0)
            length = ends[0, 0] - ends[1, 0]
            share = np.minimum(np.maximum(beyond, 0) / np.maximum(length, 1e-200), 1)
            cut = between(ends[0], ends[1], share)
            out.append(Plugs(tag, pipe, sign, step, np.array([ends[0], cut])).take(np.flatnonzero(share > 0)))
            stays = share < 1 - 1e-12
            if not stays.any():
                break
            ends[0] = cut
            elapsed = elapsed + 1
            ends[:, 0] += speed
            ends[:, 1] += 1
            plugs = Plugs(tag, pipe, sign, (step + 1) % self.steps, ends)
            if not self.cyclic:
                left.append(plugs.take(np.flatnonzero(stays & (plugs.step == 0))))
                stays &= plugs.step > 0
            plugs = plugs.take(np.flatnonzero(stays))
        gone, inside = _joined(out), _joined(left)
        times = (self.side.inertia_kg[gone.pipe] - gone.ends[:, 0]) / np.abs(self.pipe_flow[gone.pipe, gone.step])
        return gone, np.clip(times, 0, 1), inside

    def _after_idle_periods(self, plugs: Plugs) -> Plugs:
        """Skip the whole periods in which plugs surely stay in their pipes, and drop those that never leave."""
        _, pipe, sign, step, ends = plugs
        drift = sign * self._drift[0][pipe]
        content = self.side.inertia_kg[pipe]
        room = np.where(drift > 0, content - ends[0, 0], ends[1, 0]) - self._drift[1][pipe, step % self.period]
        periods = np.floor(ratio(np.maximum(room, 0), np.abs(drift)))
        ends[:, 0] += periods * drift
        ends[:, 1] += periods * self.period
        moved = plugs._replace(step=((step + periods * self.period) % self.steps).astype(int))
        moves = np.abs(drift) > 1e-12 * content
        return moved if moves.all() else moved.take(np.flatnonzero(moves))

    @cached_property
    def _drift(self) -> tuple[Floats, Floats]:
        """How far water moves in a period, and from the start of each step, how far it swings ahead of that."""
        flow = self.pipe_flow[:, : self.period]
        drift = flow.sum(axis=1)
        ahead = np.sign(drift)[:, None] * (np.cumsum(flow, axis=1) - flow)
        return drift, ahead.max(axis=1, keepdims=True) - ahead
