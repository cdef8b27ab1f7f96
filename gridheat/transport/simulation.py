"""Forward simulation of one side: real temperatures, carried as parcels from where they are fed in.

A pipe's outflow is its content followed by its inflow. Laid along the mass that has left the pipe, both are
cut at the step edges, which gives each parcel its time of leaving. Time is counted in steps.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats, Groups, Ints, expand, ratio
from gridheat.topology.district import Side
from gridheat.transport.signals import Pieces, between, fade, join, level_pieces, overlay, thin
from gridheat.transport.steady import SteadySide

LONGEST_SPAN = 200  # steps simulated at once, unless a cyclic horizon can be closed in one go
MOST_CYCLES = 60
SETTLED_K = 1e-4


@dataclass(frozen=True)
class SideRun:
    """What one side did.

    Attributes:
        node_c: The mean temperature at each node in each step; NaN where nothing flows.
        loss_kg_k: The heat lost in each step, over the water's specific heat.
        content: The water in the pipes at the end: pieces by pipe, from its tail (0) to its head (1).
    """

    node_c: Floats
    loss_kg_k: Floats
    content: Pieces | None


class _Parcels(NamedTuple):
    """Parcels in pipes. For their two edges: the mass that leaves before, time of entry, and temperature then."""

    pipe: Ints
    mass: Floats
    entry: Floats
    celsius: Floats


class SideSimulation:
    """One side with its flows, and with the temperatures that are fed in at the nodes ``feed_at``."""

    def __init__(
        self, side: Side, pipe_flow: Floats, feed_at: Ints, feed_flow: Floats, feed_c: Floats, step_s: float
    ) -> None:
        self.side, self.step_s, self.steps = side, step_s, feed_flow.shape[1]
        self.pipe_flow, self.feed_at, self.feed_flow = pipe_flow * step_s, feed_at, feed_flow * step_s
        self.feed_c = np.where(feed_flow > 0, feed_c, 0)
        self.decay = side.decay_per_s * step_s
        self.through = side.through_flow(self.pipe_flow, feed_at, self.feed_flow)
        # In kelvin times a step. Large networks average their many small errors, and get more room.
        self.tolerance = 1e-5 * max(1.0, len(side.pipes) / 200)
        self._idle_c = self._follow_ground()

    def run(self, content: Pieces | None = None, keep_content: bool = False) -> SideRun:
        """Run through the horizon from a given content. Without one, it ends as it began."""
        if content is None:
            return self.run_cyclic(keep_content=keep_content)
        runs = []
        for start, stop in self._spans(LONGEST_SPAN):
            runs.append(_Span(self, start, stop, content).run())
            content = runs[-1].content or content
        return SideRun(np.hstack([r.node_c for r in runs]), np.hstack([r.loss_kg_k for r in runs]), content)

    def run_cyclic(self, *, keep_content: bool = False) -> SideRun:
        """Run the horizon that ends as it began. Without reversals or ``keep_content`` one pass is enough."""
        if not keep_content and len(list(self._spans(self.steps))) == 1:
            return _Span(self, 0, self.steps, None).run()
        run = self.run(self.steady_content())
        for _ in range(MOST_CYCLES):
            before, run = run, self.run(run.content or self.steady_content())
            if np.abs(np.nan_to_num(run.node_c - before.node_c)).max() < SETTLED_K:
                break
        return run

    def steady_content(self, steps: slice = slice(None)) -> Pieces:
        """The content if the mean flows and temperatures of ``steps`` had held for ever."""
        side, flow = self.side, self.pipe_flow[:, steps].mean(axis=1) / self.step_s
        fed = self.feed_flow[:, steps].mean(axis=1, keepdims=True)
        feed_c = ratio((self.feed_c * self.feed_flow)[:, steps].mean(axis=1, keepdims=True), fed)
        ground = np.broadcast_to(side.ground_c, self.pipe_flow.shape)[:, steps].mean(axis=1)
        mean_side = replace(side, ground_c=ground[:, None])
        node_c = SteadySide(mean_side, flow[:, None], self.feed_at, fed / self.step_s).temperatures(feed_c)[
            :, 0
        ]
        excess = (node_c[np.where(flow > 0, side.tail, side.head)] - ground) * (flow != 0)
        exponent = np.minimum(ratio(side.loss_kg_s, np.abs(flow)), 50)
        pieces = level_pieces(np.arange(len(flow)), excess)
        pieces, _ = fade(pieces, exponent * (flow < 0), exponent * (flow > 0), self.tolerance)
        return pieces._replace(ya=pieces.ya + ground[pieces.key], yb=pieces.yb + ground[pieces.key])

    def idle_c(self, pipe: Ints, time: Floats) -> Floats:
        """The temperature of water that has stood in ``pipe`` for ever. Other water decays toward this."""
        if self._idle_c is None:
            return self.side.ground_c[pipe, 0]
        step = np.floor(time)
        at = (pipe, step.astype(int) % self.steps)
        ground = self.side.ground_c[at]
        return ground + (self._idle_c[at] - ground) * np.exp(-self.decay[pipe] * (time - step))

    def _follow_ground(self) -> Floats | None:
        ground = self.side.ground_c
        if ground.shape[1] == 1:
            return None
        idle, kept = np.zeros((len(ground), self.steps + 1)), np.exp(-self.decay)
        for step in range(self.steps):
            idle[:, step + 1] = between(ground[:, step], idle[:, step], kept)
        start = ratio(idle[:, -1], -np.expm1(-self.decay * self.steps))  # so that it ends as it began
        return idle + start[:, None] * np.exp(-self.decay[:, None] * np.arange(self.steps + 1))

    def _spans(self, longest: int) -> Iterator[tuple[int, int]]:
        """Runs of steps in which no pipe's flow turns, and no loop is closed by pipes that take turns."""
        sign = np.sign(self.pipe_flow)
        meshed = len(self.side.pipes) >= len(self.side.nodes)
        start, seen = 0, sign[:, 0]
        for step in range(1, self.steps):
            now = sign[:, step]
            clash = (now != seen).any() if meshed else (now * seen < 0).any()
            if clash or step - start == longest:
                yield start, step
                start, seen = step, now
            seen = np.where(now != 0, now, seen)
        yield start, self.steps


class _Span:
    """Steps with fixed directions, node level by node level. Without a content, they are cyclic."""

    def __init__(self, simulation: SideSimulation, start: int, stop: int, content: Pieces | None) -> None:
        self.simulation, self.side, self.content = simulation, simulation.side, content
        self.start, self.steps, self.window = start, stop - start, slice(start, stop)
        flow = simulation.pipe_flow[:, self.window]
        self.direction = np.sign(flow.sum(axis=1))
        self.inlet = np.where(self.direction < 0, self.side.head, self.side.tail)
        self.outlet = self.side.tail + self.side.head - self.inlet
        self.flow, self.through = np.abs(flow), simulation.through[:, self.window]
        # The mass that has left each pipe at each step edge. What leaves after the horizon falls into one
        # last bin, or in the cyclic case into the next horizon.
        later = self.flow if content is None else self.side.inertia_kg[:, None] + 1
        self.passed = np.cumsum(np.hstack([np.zeros((len(flow), 1)), self.flow, later]), axis=1)
        self.loss = np.zeros((2, 2 * self.steps + 3))
        self.remaining: list[Pieces] = []

    def run(self) -> SideRun:
        side, steps, simulation = self.side, self.steps, self.simulation
        level = side.levels(self.direction)
        pipes_from = Groups(level[self.inlet], int(level.max()) + 1)
        waiting: dict[int, list[Pieces]] = defaultdict(list)

        def deliver(pieces: Pieces) -> None:
            goes_to = level[pieces.key // steps]
            order = np.argsort(goes_to, kind="stable")
            found, starts = np.unique(goes_to[order], return_index=True)
            for to, part in zip(found.tolist(), np.split(order, starts[1:]), strict=False):
                waiting[to].append(pieces.take(part))

        feed, step = np.nonzero(simulation.feed_flow[:, self.window])
        node = simulation.feed_at[feed]
        share = simulation.feed_flow[feed, step + self.start] / self.through[node, step]
        deliver(level_pieces(node * steps + step, share * simulation.feed_c[feed, step + self.start]))
        if self.content is not None:
            deliver(self._leave(self._first_content(self.content), np.arange(len(side.pipes))))
        keys, integrals = [np.zeros(0, int)], [np.zeros(0)]
        for current in range(len(pipes_from.sizes)):
            mixed = thin(overlay(join(waiting.pop(current, []))), simulation.tolerance)
            keys.append(mixed.key)
            integrals.append(mixed.integrals())
            pipes = pipes_from.members(np.array([current]))[1]
            deliver(self._leave(self._enter(mixed, pipes), pipes))
        node_c = np.bincount(np.concatenate(keys), np.concatenate(integrals), self.through.size)
        loss = self.loss[0] + np.cumsum(self.loss[1])
        loss = np.bincount(np.arange(len(loss)) % steps, loss) if self.content is None else self._fold(loss)
        content = None if self.content is None else thin(overlay(join(self.remaining)), simulation.tolerance)
        return SideRun(np.where(self.through > 0, node_c.reshape(self.through.shape), np.nan), loss, content)

    def _fold(self, loss: Floats) -> Floats:
        return np.bincount(np.minimum(np.arange(len(loss)), self.steps - 1), loss)

    def _first_content(self, content: Pieces) -> _Parcels:
        forward = self.direction[content.key] >= 0
        mass = np.where(forward, [1 - content.b, 1 - content.a], [content.a, content.b])
        celsius = np.where(forward, [content.yb, content.ya], [content.ya, content.yb])
        return _Parcels(content.key, mass * self.side.inertia_kg[content.key], np.zeros_like(mass), celsius)

    def _enter(self, mixed: Pieces, pipes: Ints) -> _Parcels:
        first, last = (np.searchsorted(mixed.key, (self.inlet[pipes] + end) * self.steps) for end in (0, 1))
        owner, rank = expand(last - first)
        pipe, source = pipes[owner], first[owner] + rank
        flowing = np.flatnonzero(self.flow[pipe, mixed.key[source] % self.steps] > 0)
        pipe, pieces = pipe[flowing], mixed.take(source[flowing])
        step, within = pieces.key % self.steps, np.array([pieces.a, pieces.b])
        ahead, periods = self.side.inertia_kg[pipe], 0
        if self.content is None:
            periods, ahead = np.divmod(ahead, self.passed[pipe, self.steps])
        mass = ahead + self.passed[pipe, step] + self.flow[pipe, step] * within
        return _Parcels(pipe, mass, step + within - periods * self.steps, np.array([pieces.ya, pieces.yb]))

    def _leave(self, parcels: _Parcels, pipes: Ints) -> Pieces:
        """The outflow, keyed by node and step and weighted for mixing. Notes the loss, and what stays behind."""
        simulation, steps = self.simulation, self.steps
        (pipe, mass, entry, celsius), step = self._cut_at_step_edges(parcels, pipes)
        low, high = self.passed[pipe, step], self.passed[pipe, step + 1]
        within = (mass - low) / (high - low)
        stays = step >= (2 * steps if self.content is None else steps)
        leaving = np.where(stays, steps, step + within)
        excess = celsius - simulation.idle_c(pipe, entry + self.start)
        exponent = simulation.decay[pipe] * (leaving - entry)
        out, old = fade(Pieces(step, *within, *excess), *exponent, simulation.tolerance)
        heat_in = (mass[1] - mass[0]) * celsius.mean(axis=0)
        pipe, stays, size = pipe[old], stays[old], (high - low)[old]
        ya, yb = (
            y + simulation.idle_c(pipe, np.where(stays, steps, out.key + at) + self.start)
            for y, at in ((out.ya, out.a), (out.yb, out.b))
        )
        out = out._replace(ya=ya, yb=yb)
        heat_out = out.integrals() * size
        heat_out = heat_out if isinstance(old, slice) else np.bincount(old, heat_out, len(heat_in))
        self._book_loss(heat_in - heat_out, entry.mean(axis=0), leaving.mean(axis=0))
        if stays.any():
            self._keep(out.take(stays), pipe[stays], size[stays])
            out, pipe, size = out.take(~stays), pipe[~stays], size[~stays]
        node, step = self.outlet[pipe], out.key % steps
        return out.scaled(size / self.through[node, step], node * steps + step)

    def _cut_at_step_edges(self, parcels: _Parcels, pipes: Ints) -> tuple[_Parcels, Ints]:
        pipe, mass, entry, celsius = parcels
        bins = self.passed.shape[1]
        total = np.maximum(self.passed[pipes, -1:], 1e-300)
        edges = (2 * np.arange(len(pipes))[:, None] + self.passed[pipes] / total).ravel()  # one sorted list
        row = np.searchsorted(pipes, pipe)
        places = 2 * row + mass / total[row, 0]
        first = np.searchsorted(edges, places[0], "right") - 1 - row * bins
        last = np.minimum(np.searchsorted(edges, places[1], "left") - 1 - row * bins, bins - 2)
        owner, rank = expand(np.maximum(last - first + 1, 0))
        step, pipe = first[owner] + rank, pipe[owner]
        cut = np.clip(mass[:, owner], self.passed[pipe, step], self.passed[pipe, step + 1])
        real = np.flatnonzero(cut[1] > cut[0])
        owner, cut = owner[real], cut[:, real]
        share = (cut - mass[0, owner]) / (mass[1] - mass[0])[owner]
        entry, celsius = (between(both[0, owner], both[1, owner], share) for both in (entry, celsius))
        return _Parcels(pipe[real], cut, entry, celsius), step[real]

    def _keep(self, pieces: Pieces, pipe: Ints, size: Floats) -> None:
        position = np.minimum(np.array([pieces.a, pieces.b]) * ratio(size, self.side.inertia_kg[pipe]), 1)
        forward = self.direction[pipe] >= 0
        edges = np.where(forward, 1 - position[::-1], position)
        values = np.where(forward, [pieces.yb, pieces.ya], [pieces.ya, pieces.yb])
        self.remaining.append(Pieces(pipe, *edges, *values))

    def _book_loss(self, loss: Floats, entry: Floats, leaving: Floats) -> None:
        """Spread each parcel's loss evenly over its stay: ``loss[0]`` has part steps, ``loss[1]`` changes of rate."""
        entry = np.maximum(entry, 0)
        stay = np.maximum(leaving - entry, 1e-3)
        time, rate = np.concatenate([entry, entry + stay]), np.concatenate([loss / stay, -loss / stay])
        step = time.astype(int)
        self.loss[0] += np.bincount(step, rate * (step + 1 - time), self.loss.shape[1])
        self.loss[1] += np.bincount(step + 1, rate, self.loss.shape[1])
