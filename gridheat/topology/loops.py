"""The hydraulics of one side at one moment, compiled: Newton's method on the flows round the loops.

Each solve starts from the last solution. Friction is read from a table of what ``Hydraulics`` gives.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints, sum_rows
from gridheat.compiled import inner
from gridheat.topology.district import Side
from gridheat.topology.hydraulics import STAGNANT, Hydraulics, spanning_tree

CELLS = 96  # of the table of friction
FASTEST_M_S = 4.0  # beyond this the table goes on as a straight line
FEW_LOOPS = 16  # with more, the factors of an earlier Jacobian are kept for as long as they work
PRECISION = 1e-7


class Mesh(NamedTuple):
    """A side's graph. Fields from ``injection`` on change as a run goes on.

    Attributes:
        first_end, pipe_at: The pipes at each node.
        outward, parent_pipe: All nodes but each zone's first in breadth-first order, and the pipe that leads to each.
        meshed, first_loop, loop, sign: The pipes on loops, and for each the loops that pass it and their direction.
        resistance: Pressure drop over flow, at the flows (cell / CELLS)² × ``fastest_kg_s``.
        standstill_pa: The drop without flow, which only a booster's curve makes. It comes on top.
        sense: For each pipe, the sign of its flow.
        order: The nodes from upstream to downstream.
    """

    tail: Ints
    head: Ints
    station_at: Ints
    consumer_at: Ints
    first_end: Ints
    pipe_at: Ints
    outward: Ints
    parent_pipe: Ints
    meshed: Ints
    first_loop: Ints
    loop: Ints
    sign: Floats
    fastest_kg_s: Floats
    resistance: Floats
    standstill_pa: Floats
    injection: Floats
    flow: Floats
    slope: Floats
    circulation: Floats
    residual: Floats
    factor: Floats
    sense: Ints
    order: Ints
    waiting: Ints


def mesh_of(side: Side, pipes: Hydraulics, merged: tuple[Side, Ints, Floats] | None = None) -> Mesh:
    """``merged`` is a side with fewer pipes; and for each true pipe, the merged one that holds it and its direction."""
    graph, owner, direction = merged or (side, np.arange(len(side.pipes)), np.ones(len(side.pipes)))
    count, nodes = len(graph.pipes), len(graph.nodes)
    fastest = np.full(count, np.inf)
    density = pipes.water.density_kg_m3
    np.minimum.at(fastest, owner, [FASTEST_M_S * density * np.pi / 4 * p.diameter_m**2 for p in side.pipes])
    flows = np.maximum(fastest[owner, None] * np.linspace(0, 1, CELLS + 1) ** 2, 1e-12)
    standstill_pa = pipes.pressure_drop(np.zeros((len(owner), 1)))[0]
    boosted = list(pipes.uncontrolled)
    flows[boosted, 0] = flows[boosted, 1]  # at less flow, the friction is lost in the rounding of the head
    resistance = sum_rows((pipes.pressure_drop(flows)[0] - standstill_pa) / flows, owner, count)
    outward, parent_pipe = (np.asarray(numbers, int) for numbers in spanning_tree(graph))
    joined = Hydraulics(graph, pipes.water) if merged else pipes
    on_loops = joined.loops.tocsr()
    loops = count - len(parent_pipe)
    ends = graph.pipes_at
    return Mesh(
        **{name: np.array(getattr(graph, name), int) for name in ("tail", "head", "station_at", "consumer_at")},
        first_end=np.append(0, np.cumsum(ends.sizes)),
        pipe_at=ends.members(np.arange(nodes))[1] % max(count, 1),
        outward=outward,
        parent_pipe=parent_pipe,
        meshed=joined.meshed.copy(),
        first_loop=on_loops.indptr.astype(int),
        loop=on_loops.indices.astype(int),
        sign=on_loops.data,
        fastest_kg_s=fastest,
        resistance=resistance,
        standstill_pa=np.bincount(owner, standstill_pa[:, 0] * direction, count).astype(float),
        injection=np.zeros(nodes),
        flow=np.zeros(count),
        slope=np.zeros(count),
        circulation=np.zeros(loops),
        residual=np.zeros(loops),
        factor=np.zeros((loops, loops)),
        sense=np.zeros(count, int),
        order=np.arange(nodes),
        waiting=np.zeros(nodes, int),
    )


@inner
def pressure_drop(fastest_kg_s: Floats, resistance: Floats, pipe: int, flow: float) -> tuple[float, float]:
    """The drop in Pa from tail to head, and its slope by the flow."""
    size = abs(flow) / fastest_kg_s[pipe] * CELLS**2
    cell = int(min(math.sqrt(size), CELLS - 1.0))
    rate = (resistance[pipe, cell + 1] - resistance[pipe, cell]) / (2 * cell + 1)
    per_flow = resistance[pipe, cell] + rate * (size - cell * cell)
    return per_flow * flow, per_flow + rate * size


@inner
def find_flows(mesh: Mesh, station: Floats, consumer: Floats, direction: float) -> None:
    """Set ``flow`` and ``order``. ``direction`` is 1 on the supply side, and −1 on the return side."""
    injection = mesh.injection
    flow = mesh.flow
    total = 0.0
    for node in range(len(injection)):
        injection[node] = 0
    for s in range(len(station)):
        injection[mesh.station_at[s]] += direction * station[s]
        total += station[s]
    for i in range(len(consumer)):
        injection[mesh.consumer_at[i]] -= direction * consumer[i]
    for pipe in mesh.meshed:
        flow[pipe] = 0
    for rank in range(len(mesh.outward) - 1, -1, -1):
        node, pipe = mesh.outward[rank], mesh.parent_pipe[rank]
        flow[pipe] = injection[node] if mesh.tail[pipe] == node else -injection[node]
        injection[mesh.tail[pipe] + mesh.head[pipe] - node] += injection[node]
    if total > 0 and len(mesh.circulation):
        _balance_loops(mesh, total)
    orient(mesh, total)


@inner
def orient(mesh: Mesh, total: float) -> None:
    """Set ``sense`` and ``order`` for the present flows, of which the stations feed in this ``total``."""
    flow = mesh.flow
    turned = False
    for pipe in range(len(flow)):
        if abs(flow[pipe]) <= STAGNANT * total:
            flow[pipe] = 0
        sense = (flow[pipe] > 0) - (flow[pipe] < 0)
        turned |= sense != mesh.sense[pipe]
        mesh.sense[pipe] = sense
    if turned:
        _sort_nodes(mesh)


@inner
def _balance_loops(mesh: Mesh, total: float) -> None:
    residual = mesh.residual
    loops = len(mesh.residual)
    _circulate(mesh, mesh.circulation, 1.0)
    before = math.inf
    renew = loops <= FEW_LOOPS or mesh.factor[0, 0] == 0
    for iteration in range(200):
        for loop in range(loops):
            residual[loop] = 0
        for number, pipe in enumerate(mesh.meshed):
            drop, mesh.slope[pipe] = pressure_drop(mesh.fastest_kg_s, mesh.resistance, pipe, mesh.flow[pipe])
            for entry in range(mesh.first_loop[number], mesh.first_loop[number + 1]):
                residual[mesh.loop[entry]] += mesh.sign[entry] * (drop + mesh.standstill_pa[pipe])
        if renew:
            _factorise(mesh)
        _substitute(mesh.factor, residual)
        size = 0.0
        share = -1.0 if iteration < 30 else -0.5
        for loop in range(loops):
            size = max(size, abs(residual[loop]))
            mesh.circulation[loop] += share * residual[loop]
        _circulate(mesh, residual, share)
        if size <= PRECISION * total * (100 if renew else 1):
            return
        renew = loops <= FEW_LOOPS or size > 0.25 * before
        before = size


@inner
def _circulate(mesh: Mesh, round_loops: Floats, share: float) -> None:
    for number, pipe in enumerate(mesh.meshed):
        for entry in range(mesh.first_loop[number], mesh.first_loop[number + 1]):
            mesh.flow[pipe] += share * mesh.sign[entry] * round_loops[mesh.loop[entry]]


@inner
def _factorise(mesh: Mesh) -> None:
    """The Cholesky factor of the loops' Jacobian."""
    factor = mesh.factor
    for row in range(len(factor)):
        for column in range(row + 1):
            factor[row, column] = 0
    for number, pipe in enumerate(mesh.meshed):
        for entry in range(mesh.first_loop[number], mesh.first_loop[number + 1]):
            for other in range(mesh.first_loop[number], entry + 1):
                factor[mesh.loop[entry], mesh.loop[other]] += mesh.sign[entry] * mesh.sign[other] * mesh.slope[pipe]
    for row in range(len(factor)):
        for column in range(row + 1):
            rest = factor[row, column]
            for k in range(column):
                rest -= factor[row, k] * factor[column, k]
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:
                factor[row, row] = math.sqrt(max(rest, 1e-14 * factor[row, row]))


@inner
def _substitute(factor: Floats, right: Floats) -> None:
    """Solve with the Cholesky factor, in place."""
    for row in range(len(right)):
        for column in range(row):
            right[row] -= factor[row, column] * right[column]
        right[row] /= factor[row, row]
    for row in range(len(right) - 1, -1, -1):
        right[row] /= factor[row, row]
        for column in range(row):
            right[column] -= factor[row, column] * right[row]


@inner
def _sort_nodes(mesh: Mesh) -> None:
    """Kahn's algorithm. Rounding may leave a trickle going round a loop; the first node that waits then goes on."""
    waiting = mesh.waiting
    order = mesh.order
    ready = 0
    unseen = 0
    for node in range(len(waiting)):
        waiting[node] = 0
    for pipe in range(len(mesh.flow)):
        if mesh.sense[pipe]:
            waiting[mesh.head[pipe] if mesh.sense[pipe] > 0 else mesh.tail[pipe]] += 1
    for node in range(len(waiting)):
        if waiting[node] == 0:
            order[ready] = node
            ready = ready + 1
    for done in range(len(order)):
        if done == ready:
            while waiting[unseen] <= 0:
                unseen += 1
            order[ready] = unseen
            ready = ready + 1
            waiting[unseen] = 0
        for end in range(mesh.first_end[order[done]], mesh.first_end[order[done] + 1]):
            pipe = mesh.pipe_at[end]
            outlet = mesh.head[pipe] if mesh.sense[pipe] > 0 else mesh.tail[pipe]
            if mesh.sense[pipe] and outlet != order[done]:
                waiting[outlet] -= 1
                if waiting[outlet] == 0:
                    order[ready] = outlet
                    ready = ready + 1


@inner
def find_pressures(mesh: Mesh, flow: Floats, pressure_pa: Floats) -> None:
    """Set the pressure at each node: without heights, and 0 at the first station of each zone."""
    for node in mesh.station_at:
        pressure_pa[node] = 0
    for rank, node in enumerate(mesh.outward):
        pipe = mesh.parent_pipe[rank]
        drop = pressure_drop(mesh.fastest_kg_s, mesh.resistance, pipe, flow[pipe])[0] + mesh.standstill_pa[pipe]
        at_parent = pressure_pa[mesh.tail[pipe] + mesh.head[pipe] - node]
        pressure_pa[node] = at_parent + drop if mesh.tail[pipe] == node else at_parent - drop
