"""The DC model of a power grid: islands, line flows, and PTDF (shift factors)."""

from __future__ import annotations

from functools import cached_property

import networkx as nx
import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from gridheat.arrays import Bools, Floats, Ints, sum_rows
from gridheat.errors import InputError
from gridheat.graphs.connectivity import components
from gridheat.schema.case import Case
from gridheat.schema.power import Bus, Coupler, Line


class Grid:
    """A grid, factorised once. The first bus of each island is its reference.

    Buses that couplers join are one electrical node. PTDF are computed only for the lines
    that are asked for, so a large grid never needs the dense matrix.
    """

    def __init__(self, case: Case) -> None:
        self.buses = [bus.name for bus in case[Bus]]
        self.index = {bus: i for i, bus in enumerate(self.buses)}
        self.lines = case[Line]
        couplers = [(self.index[c.from_bus], self.index[c.to_bus]) for c in case[Coupler]]
        self.node = components(len(self.buses), [c[0] for c in couplers], [c[1] for c in couplers])
        self.nodes = int(self.node.max(initial=-1)) + 1
        from_nodes = [self.node[self.index[line.from_bus]] for line in self.lines]
        to_nodes = [self.node[self.index[line.to_bus]] for line in self.lines]
        self.ends = np.array([from_nodes, to_nodes], int)
        node_island = components(self.nodes, *self.ends)
        self.island: Ints = node_island[self.node]
        self.islands = int(self.island.max(initial=-1)) + 1
        self._free = np.setdiff1d(np.arange(self.nodes), np.unique(node_island, return_index=True)[1])

        count = len(self.lines)
        cells = (np.tile(np.arange(count), 2), self.ends.ravel())
        self._incidence = csr_array((np.repeat([1.0, -1.0], count), cells), (count, self.nodes))[:, self._free]
        susceptance = np.array([case.power.base_mva / line.x_pu for line in self.lines])  # MW per radian
        self._flow_per_angle = diags_array(susceptance) @ self._incidence
        self._shifted = -susceptance * np.radians([line.shift_degree for line in self.lines])
        try:
            self._factor = splu((self._incidence.T @ self._flow_per_angle).tocsc())
        except RuntimeError:
            negative = [line for line in self.lines if line.x_pu < 0] or self.lines
            cause = "its reactance cancels that of other lines, so the flows are not defined."
            raise InputError(case.fault(negative[0], cause)) from None

    def flows(self, injection_mw: Floats) -> Floats:
        """The flow on each line (eq. 23), with the offset from phase shifters, for injections by bus."""
        return self._flow_per_angle @ self._free_angles(injection_mw) + self._shifted[:, None]

    def angles(self, injection_mw: Floats) -> Floats:
        """The voltage angle of each node, in radians."""
        angles = np.zeros((self.nodes, injection_mw.shape[1]))
        angles[self._free] = self._free_angles(injection_mw)
        return angles

    def _free_angles(self, injection_mw: Floats) -> Floats:
        at_nodes = sum_rows(injection_mw, self.node, self.nodes)[self._free]
        return self._solve(at_nodes - (self._incidence.T @ self._shifted)[:, None])

    def ptdf(self, lines: Ints) -> Floats:
        """For each of ``lines``, its flow per MW that is fed in at each bus and taken at the reference."""
        factors = np.zeros((len(lines), self.nodes))
        factors[:, self._free] = self._solve(self._flow_per_angle[lines].toarray().T).T
        return factors[:, self.node]

    def transfers(self, across: Ints) -> Floats:
        """For each line (rows), its flow per MW that goes from one end of each line ``across`` to the other."""
        return self._flow_per_angle @ self._solve(self._incidence[across].toarray().T)

    def angle_form(self) -> tuple[csr_array, Floats, csr_array, csr_array]:
        """``B, shift, A, N`` such that flows = B @ angles + shift, and A @ flows = N @ injections at free nodes."""
        buses = np.arange(len(self.buses))
        at_nodes = csr_array((np.ones(len(buses)), (self.node, buses)), (self.nodes, len(buses)))[self._free]
        return self._flow_per_angle, self._shifted, self._incidence.T, at_nodes

    @cached_property
    def splits_grid(self) -> Bools:
        """For each line, whether its outage would cut an island in two."""
        pairs = [tuple(pair) for pair in self.ends.T.tolist()]
        bridges = {frozenset(pair) for pair in nx.bridges(nx.MultiGraph(pairs))}
        return np.array([frozenset(pair) in bridges for pair in pairs], bool)

    def _solve(self, right: Floats) -> Floats:
        return self._factor.solve(right) if right.size else right
