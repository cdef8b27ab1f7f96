"""One side of a network at given flows, compiled: rough temperatures, and their derivatives by restarts.

It steers variable flow on large meshes, where it sees flows that turn and fronts that are born where streams mix.
Schedules rest on ``tracking`` alone.
"""

from __future__ import annotations

from copy import deepcopy
from itertools import pairwise
from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, Ints, ratio
from gridheat.compiled import compiled, inner
from gridheat.topology.district import District, Side
from gridheat.topology.hydraulics import Hydraulics
from gridheat.topology.loops import Mesh, mesh_of, orient
from gridheat.transport.shooting.plugs import (
    Plugs,
    copy_water,
    feed,
    find_signals,
    heat_in,
    mean_of,
    move_water,
    plugs_of,
)
from gridheat.transport.shooting.series import Merged
from gridheat.transport.water import Pieces, uniform

MOST_PARCELS = 12  # in a pipe
MOST_PIECES = 4  # at a node in a step
SPIN_UP_H = 48  # before a cyclic horizon
LONGEST_H = 12  # of a restart
NUDGE = 0.02
FADED = 0.1  # a restart ends when the heat by which it differs has fallen to this share of its peak
LEAST_K = 1e-2  # smaller derivatives are left out

SideFlows = tuple[Floats, Floats, Floats]  # in the pipes, at the feeds, and where the water is seen


class Steps(NamedTuple):
    """A row for each step: the flows in the merged pipes, and the flows and temperatures of the feeds."""

    pipe_flow: Floats
    feed_flow: Floats
    feed_c: Floats


class Watch(NamedTuple):
    """The nodes at which water is fed in and seen. By step: the temperatures seen, and the heat in each pipe."""

    feed_at: Ints
    seen_at: Ints
    seen_c: Floats
    heat: Floats


class Restarts(NamedTuple):
    """For each control: how the temperatures seen differ by step, for how many steps, and the heat still ``left``."""

    change: Floats
    length: Ints
    left: Floats


class OpenLoop:
    """One side, run at given flows. Without the ``first`` content of the pipes, the horizon is cyclic."""

    def __init__(self, district: District, side: Side, pipes: Hydraulics, first: Pieces | None) -> None:
        self._horizon = district.horizon
        self._side = side
        self._first = first
        self._merged = merged = Merged.of(side)
        self._mesh = mesh_of(side, pipes, (merged.side, merged.owner, merged.direction))
        self._member = np.unique(merged.owner, return_index=True)[1]
        ends = self._mesh.station_at, self._mesh.consumer_at
        self._feed_at, self._seen_at = ends if side.name == "supply" else ends[::-1]

    def temperatures(self, pipe_flow: Floats, feed_flow: Floats, feed_c: Floats) -> Floats:
        """The step means at the consumers of the supply side, or at the stations of the return side."""
        steps = self._steps(pipe_flow, feed_flow, feed_c)
        return self._follow(self._start(steps), steps, self._horizon.steps).seen_c.T

    def jacobian(self, flows: SideFlows, changes: SideFlows, feed_c: Floats, firsts: Ints) -> csr_array:
        """The derivatives of those temperatures (by element and step) by the controls (by control and period).

        Each control ``changes`` the flows throughout a period. ``firsts`` has the first step of each.
        """
        count = self._horizon.steps
        cyclic = self._first is None
        controls = len(changes[0])
        steps = self._steps(flows[0], flows[1], feed_c)
        longest = ceil(LONGEST_H / self._horizon.step_h)
        plugs = self._start(steps)
        seen_flow = flows[2].T
        watched_steps = count + longest if cyclic else count
        watch = self._follow(deepcopy(plugs), steps, watched_steps)
        twin = deepcopy(plugs)
        rows, columns, values = [], [], []
        for period, (first, stop) in enumerate(pairwise([*firsts.tolist(), count])):
            nudges, nudged = self._nudged(flows, changes, feed_c, slice(first, stop))
            most = min(max(longest, stop - first), len(watch.seen_c) - first)
            change = np.zeros((controls, most, len(self._seen_at)))
            restarts = Restarts(change, np.zeros(controls, int), np.zeros(controls))
            _restart(self._mesh, plugs, twin, steps, nudged, watch, self._horizon.step_s, first, restarts)
            # What is still in the pipes then comes out at once, so that no heat is won or lost.
            end = first + restarts.length
            rest_k = ratio(restarts.left, seen_flow[(end - 1) % count].sum(axis=1) * self._horizon.step_s)
            change[np.arange(controls), restarts.length - 1] += (rest_k * (cyclic | (end < count)))[:, None]
            change *= ratio(1.0, nudges)[:, None, None] * (seen_flow[(first + np.arange(most)) % count] > 0)
            control, since, seen = np.nonzero(np.abs(change) > LEAST_K)
            rows.append(seen * count + (first + since) % count)
            columns.append(control * len(firsts) + period)
            values.append(change[control, since, seen])
        cells = np.concatenate(rows), np.concatenate(columns)
        return csr_array((np.concatenate(values), cells), (seen_flow.size, controls * len(firsts)))

    def _nudged(self, flows: SideFlows, changes: SideFlows, feed_c: Floats, period: slice) -> tuple[Floats, Steps]:
        """Each control's nudge, and its steps one after another. It goes up, unless a flow would then fall below 0."""
        flow, change = (np.concatenate(side_flows[1:], axis=-2)[..., period] for side_flows in (flows, changes))
        up, down = ((flow + sign * NUDGE * change >= 0).all(axis=(1, 2)) for sign in (1, -1))
        nudges = NUDGE * np.where(up, 1.0, -1.0 * down)

        def nudged(flow: Floats, change: Floats) -> Floats:
            return np.hstack(list(flow[:, period] + nudges[:, None, None] * change[..., period]))

        pipe, fed = nudged(flows[0], changes[0]), nudged(flows[1], changes[1])
        return nudges, self._steps(pipe, fed, np.tile(feed_c[:, period], len(nudges)))

    def _steps(self, pipe_flow: Floats, feed_flow: Floats, feed_c: Floats) -> Steps:
        merged_flow = pipe_flow[self._member] * self._merged.direction[self._member, None]
        return Steps(*(np.array(values.T, order="C") for values in (merged_flow, feed_flow, feed_c)))

    def _start(self, steps: Steps) -> Plugs:
        """The water before the first step."""
        sizes = MOST_PARCELS, MOST_PIECES
        if self._first is not None:
            return plugs_of(self._merged, self._first, *sizes)
        mean_c = float(np.average(steps.feed_c, weights=steps.feed_flow + 1e-12))
        plugs = plugs_of(self._merged, uniform(self._side, mean_c), *sizes)
        spin_up = ceil(SPIN_UP_H / self._horizon.step_h)
        self._follow(plugs, steps, spin_up, -spin_up % len(steps.feed_c))
        return plugs

    def _follow(self, plugs: Plugs, steps: Steps, count: int, first: int = 0) -> Watch:
        seen_c = np.zeros((count, len(self._seen_at)))
        watch = Watch(self._feed_at, self._seen_at, seen_c, np.zeros((count, len(plugs.mass))))
        _run(self._mesh, plugs, steps, watch, self._horizon.step_s, first)
        return watch


@compiled
def _run(mesh: Mesh, plugs: Plugs, steps: Steps, watch: Watch, seconds: float, first: int) -> None:
    for since in range(len(watch.seen_c)):
        _advance(mesh, plugs, steps, (first + since) % len(steps.feed_c), watch.feed_at, seconds, first + since)
        for i, node in enumerate(watch.seen_at):
            watch.seen_c[since, i] = mean_of(plugs, node)
        for pipe in range(len(plugs.mass)):
            watch.heat[since, pipe] = heat_in(plugs, pipe)


@compiled
def _restart(
    mesh: Mesh,
    plugs: Plugs,
    twin: Plugs,
    steps: Steps,
    nudged: Steps,
    watch: Watch,
    seconds: float,
    first: int,
    restarts: Restarts,
) -> None:
    """Branch off the watched run at step ``first``, once for each control. Then move ``plugs`` on by the period."""
    span = len(nudged.feed_c) // len(restarts.length)
    for number in range(len(restarts.length)):
        copy_water(plugs, twin)
        peak = 0.0
        for since in range(restarts.change.shape[1]):
            step = first + since
            row = number * span + since if since < span else step % len(steps.feed_c)
            _advance(mesh, twin, nudged if since < span else steps, row, watch.feed_at, seconds, step)
            for i, node in enumerate(watch.seen_at):
                restarts.change[number, since, i] = mean_of(twin, node) - watch.seen_c[step, i]
            size = 0.0
            restarts.length[number] = since + 1
            restarts.left[number] = 0.0
            for pipe in range(len(twin.mass)):
                difference = heat_in(twin, pipe) - watch.heat[step, pipe]
                size += abs(difference)
                restarts.left[number] += difference
            peak = max(peak, size)
            if size <= FADED * peak and since >= span:
                break
    for step in range(first, first + span):
        _advance(mesh, plugs, steps, step, watch.feed_at, seconds, step)


@inner
def _advance(mesh: Mesh, plugs: Plugs, steps: Steps, row: int, feed_at: Ints, seconds: float, step: int) -> None:
    total = 0.0
    for flow in steps.feed_flow[row]:
        total += flow
    for pipe in range(len(mesh.flow)):
        mesh.flow[pipe] = steps.pipe_flow[row, pipe]
    orient(mesh, total)
    feed(plugs, feed_at, steps.feed_flow[row], steps.feed_c[row])
    find_signals(plugs, mesh, seconds, step)
    move_water(plugs, mesh, seconds, step)
