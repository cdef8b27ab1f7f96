"""Mass flows and pressures in the pipes of one side (eq. 13), by Darcy–Weisbach with Colebrook friction.

A spanning tree carries what the nodes feed in and take out. Each further pipe closes a loop, and Newton's
method finds the flows round the loops at which the pressure drops add up to zero. The density is constant,
so heights move no water.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, kron
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from gridheat.arrays import Floats, Ints
from gridheat.errors import StoppedError
from gridheat.schema.heat import HeatSettings
from gridheat.topology.district import Side
from gridheat.topology.pump_curves import forward, lift_pa

SHORTEST_M = 1e-3  # a loop of zero-length pipes needs some resistance to have a defined flow
STAGNANT = 1e-9  # flows below this share of the step's largest count as zero
LAMINAR_RE = 1000.0  # just below the point where Colebrook's curve meets the laminar one
MOST_ITERATIONS = 200


class Hydraulics:
    """The pipes of one side. The first station of each zone takes up any imbalance, and is at pressure 0.

    ``loops`` has a row for each pipe of ``meshed`` and a column for each loop: the direction in which the loop passes
    the pipe. ``uncontrolled`` holds, by pipe, the boosters whose head follows from their flow alone. Their heads are
    part of the pressure drops.
    """

    def __init__(self, side: Side, water: HeatSettings) -> None:
        self.water = water
        rows = [(p.length_m, p.diameter_m, p.roughness_mm / 1000, p.minor_loss) for p in side.pipes]
        self._length, self._diameter, self._roughness, self._minor = np.array(rows).reshape(-1, 4).T[:, :, None]
        self._nodes = len(side.nodes)
        count = len(side.pipes)
        cells = (np.concatenate([side.tail, side.head]), np.tile(np.arange(count), 2))
        outflow = csc_array((np.repeat([1.0, -1.0], count), cells), (self._nodes, count))
        self._order, self._tree = spanning_tree(side)
        outflow = outflow[self._order]
        self._factor = splu(outflow[:, self._tree].tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
        chords = np.flatnonzero(np.bincount(self._tree, minlength=count) == 0)
        loops = np.zeros((count, len(chords)))
        loops[chords, np.arange(len(chords))] = 1
        loops[self._tree] = -self._solve(outflow[:, chords].toarray())
        self.meshed: Ints = np.flatnonzero(loops.any(axis=1))  # the pipes that lie on a loop
        self.loops = csc_array(loops[self.meshed])
        self._side = side
        self.uncontrolled = {
            pipe: booster for pipe, booster in side.boosters.items() if booster.head_points or pipe in self.meshed
        }

    def flows(self, injection: Floats) -> Floats:
        """The flow in each pipe, in kg/s, for what each node feeds in."""
        flow = self.tree_flows(injection)
        if len(self.meshed):
            distinct, step_of = np.unique(flow[self.meshed], axis=1, return_inverse=True)
            flow[self.meshed] = self._balance_loops(distinct)[:, step_of.ravel()]
        largest = np.abs(injection).max(axis=0)
        flow[(np.abs(flow) <= STAGNANT * largest) | (largest == 0)] = 0
        return flow

    def tree_flows(self, injection: Floats) -> Floats:
        """Flows that meet the injections with nothing round the loops. Off the loops they are the true ones."""
        flow = np.zeros((len(self._length), injection.shape[1]))
        flow[self._tree] = self._solve(injection[self._order])
        return flow

    def flow_changes(self, flow: Floats, injection_changes: list[Floats]) -> list[Floats]:
        """How the flows change, to first order, with each change of the injections."""
        changes = [self.tree_flows(change) for change in injection_changes]
        if len(self.meshed):
            slope = self.pressure_drop(flow[self.meshed], self.meshed)[1]
            correct = _LoopSystem(self.loops, slope)
            for change in changes:
                change[self.meshed] -= correct(slope * change[self.meshed])
        return changes

    def pressures(self, drop_pa: Floats) -> Floats:
        """The pressure at each node, without heights, for the drops along the pipes."""
        pressure = np.zeros((self._nodes, drop_pa.shape[1]))
        pressure[self._order] = self._solve(drop_pa[self._tree], "T")
        return pressure

    def pressure_drop(self, flow: Floats, pipes: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """The drop from tail to head in Pa, and its slope by the flow."""
        drop, slope = self.friction(flow, pipes)
        numbers = np.arange(len(self._length))[pipes]
        for pipe, booster in self.uncontrolled.items():
            for row in np.flatnonzero(numbers == pipe):
                lift, rise = lift_pa(booster, forward(self._side, pipe), flow[row], drop[row], slope[row])
                drop[row] -= lift
                slope[row] -= rise
        return drop, slope

    def paths(self) -> csr_array:
        """``pressures`` as a matrix, with a row for each node and a column for each pipe."""
        side = self._side
        shape = (self._nodes, len(self._length))
        tail, head = side.tail[self._tree], side.head[self._tree]
        paths = csr_array((np.where(tail == self._order, 1.0, -1.0), (self._order, self._tree)), shape)
        to_ancestor = csr_array((np.ones(len(tail)), (self._order, tail + head - self._order)), (self._nodes,) * 2)
        while to_ancestor.nnz:  # each round doubles the length of the paths
            paths, to_ancestor = paths + to_ancestor @ paths, to_ancestor @ to_ancestor
        return paths

    def gradient_pa_m(self, flow: Floats) -> Floats:
        """The pressure drop per metre, by the friction of the wall alone."""
        return np.abs(self.friction(flow, fittings=False)[0]) / np.maximum(self._length, SHORTEST_M)

    def friction(
        self, flow: Floats, pipes: Ints | slice = slice(None), *, fittings: bool = True
    ) -> tuple[Floats, Floats]:
        """As ``pressure_drop``, without any booster."""
        diameter = self._diameter[pipes]
        minor = self._minor[pipes] * fittings
        area = np.pi / 4 * diameter**2
        size = np.abs(flow)
        reynolds_per_flow = diameter / (self.water.viscosity_pa_s * area)
        reynolds = np.maximum(size * reynolds_per_flow, LAMINAR_RE)
        rough = self._roughness[pipes] / (3.71 * diameter)
        root = np.full(flow.shape, 7.0)  # 1/√λ
        for _ in range(4):  # Newton's method on Colebrook's equation
            inner = rough + 2.51 * root / reynolds
            gain = 2 / np.log(10) * 2.51 / (reynolds * inner)
            root -= (root + 2 * np.log10(inner)) / (1 + gain)
        laminar, turbulent = 64 / reynolds_per_flow, size / root**2  # both are λ·|flow|
        friction = np.maximum(laminar, turbulent) * np.maximum(self._length[pipes], SHORTEST_M) / diameter
        exponent = np.where(turbulent > laminar, 2 / (1 + gain * (reynolds > LAMINAR_RE)), 1)
        scale = 1 / (2 * self.water.density_kg_m3 * area**2)
        return scale * (friction + minor * size) * flow, scale * (exponent * friction + 2 * minor * size)

    def _balance_loops(self, flow: Floats) -> Floats:
        """Newton's method on the meshed pipes, from the flows that constant resistances would give."""
        typical = np.maximum(np.abs(flow).max(axis=0), 1e-12)
        slope = self.pressure_drop(np.broadcast_to(typical / 2, flow.shape), self.meshed)[1]
        flow = flow - _LoopSystem(self.loops, slope)(slope * flow)
        for iteration in range(MOST_ITERATIONS):
            drop, slope = self.pressure_drop(flow, self.meshed)
            step = _LoopSystem(self.loops, slope)(drop)
            flow -= step if iteration < 30 else step / 2
            if (np.abs(step) <= 1e-11 * np.maximum(typical, np.abs(flow).max(axis=0))).all():
                return flow
        raise StoppedError("The flows round the loops of the heat network did not settle.")

    def _solve(self, right: Floats, trans: str = "N") -> Floats:
        return self._factor.solve(right, trans) if right.size else right


class _LoopSystem:
    """For pressure drops, the flows round the loops that cause the same drops round each loop, in all steps."""

    def __init__(self, loops: csc_array, slope: Floats) -> None:
        self._loops = kron(eye_array(slope.shape[1]), loops, format="csc")
        self._factor = splu((self._loops.T @ diags_array(slope.T.ravel()) @ self._loops).tocsc())

    def __call__(self, drop: Floats) -> Floats:
        return (self._loops @ self._factor.solve(self._loops.T @ drop.T.ravel())).reshape(drop.shape[::-1]).T


def spanning_tree(side: Side) -> tuple[Ints, Ints]:
    """Every node but each zone's first station, in breadth-first order, and the pipe that leads to each."""
    count = len(side.nodes)
    roots = side.station_at[side.first_stations]
    ends = np.append(side.tail, np.full(len(roots), count)), np.append(side.head, roots)
    graph = csc_array((np.ones(len(ends[0])), ends), (count + 1, count + 1))
    order, parent = breadth_first_order(graph, count, directed=False)
    order = order[1 + len(roots) :]
    pipe_to = np.zeros(count, int)
    for near, far in ((side.tail, side.head), (side.head, side.tail)):
        leading = np.flatnonzero(parent[far] == near)
        pipe_to[far[leading]] = leading
    return order, pipe_to[order]
