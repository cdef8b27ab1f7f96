"""The outputs of the closed loop near one simulated point, as affine expressions in the moves of the set points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from gridheat.algebra.affine import Affine, Var
from gridheat.arrays import Bools, Ints
from gridheat.topology.flows import largest_flows
from gridheat.transport.shooting.closed_loop import ClosedLoop, Point
from gridheat.transport.shooting.sensitivities import sensitivities
from gridheat.transport.shooting.stepping import ATTAINABLE_C, COLDEST_C, FLOW, HEAT, RETURN_C, WARMEST_C, WATER_C

# A limit that is further off than this gets no derivatives.
NEAR_K = 12.0  # from a return limit
NEAR_SHARE = 0.5  # of a pipe's flow limit
# An extreme of the supply moves by about a kelvin with each kelvin fed in. Outside this range its derivatives only show
# a front that slips into the next step, or two stretches of water that are equally cold.
PLAUSIBLE = 0.5, 1.5


@dataclass(frozen=True)
class Jacobian:
    """``slot`` gives each output's place among those of ``matrix``, and −1 if it has none.

    ``known`` says for each set point and step whether ``matrix`` has its derivatives. Only a tank's can be missing.
    """

    slot: Ints
    matrix: csr_array
    known: Bools

    @classmethod
    def at(
        cls,
        loop: ClosedLoop,
        point: Point,
        extremes: tuple[bool, bool],
        everything: bool,
        faded: float,
        idle_tanks: bool = False,
    ) -> Jacobian:
        """For the outputs that a limit or a cost can depend on, or with ``everything`` for an extension too.

        ``extremes`` says whether the coldest and the warmest supply have limits.
        """
        district = loop.district
        rows = loop.rows
        outputs = point.outputs
        flow = np.maximum(outputs[rows.consumers[FLOW]].mean(axis=1), 1e-9)
        total = max(float(flow.sum()), 1e-9)
        least = np.full(len(outputs), np.inf)  # the smallest derivative that matters; inf if an output needs none
        least[rows.stations[:ATTAINABLE_C]] = np.array([[2e-6 * total], [5e-5 * total], [1e-3], [1.0]])
        least[rows.stations[ATTAINABLE_C][district.zones.feeding]] = 1e-3
        least[rows.totals] = 1e-5 * total
        least[rows.consumers[WATER_C]] = 5e-4
        least[rows.consumers[[COLDEST_C, WARMEST_C]][list(extremes)]] = 5e-4
        return_c = outputs[rows.consumers[RETURN_C]]
        flowing = outputs[rows.consumers[FLOW]] > 0
        coldest_c, warmest_c = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
        room = np.minimum(return_c - coldest_c, warmest_c - return_c)
        varies = (loop.substations.conductance_kg_s > 0) | (loop.substations.low_kg_s > 0)
        near_return_limit = ((room < NEAR_K) & flowing & varies).any(axis=1)
        least[rows.consumers[RETURN_C][near_return_limit | everything]] = 5e-4
        if everything:
            least[rows.consumers[FLOW]] = 1e-5 * flow
            least[rows.consumers[HEAT]] = 1e-4 * flow
        sides = (district.supply, district.return_), loop.merged, (rows.supply, rows.return_)
        for side, merged, side_rows in zip(*sides, strict=True):
            most = largest_flows(district, side)[:, 0]
            pipes = side_rows[FLOW][merged.owner]
            near = np.abs(outputs[pipes]).max(axis=1, initial=0) > NEAR_SHARE * most
            least[pipes[near]] = 1e-5 * most[near]
            if loop.circuit.control:  # pressures follow from all flows
                least[side_rows[FLOW]] = 1e-4 * np.abs(outputs[side_rows[FLOW]]).mean(axis=1) + 1e-9 * total
        watched = np.flatnonzero(np.isfinite(least))
        slot = np.full(len(outputs), -1)
        slot[watched] = np.arange(len(watched))
        known = loop.movable_set_points(point.set_points, idle_tanks)
        matrix = sensitivities(loop, point, watched, least[watched], (faded, 0.05 if any(extremes) else 1.0), known)
        return cls(slot, matrix, known)

    def of(self, rows: Ints, steps: int) -> csr_array:
        slots = np.repeat(self.slot[rows], steps)
        cells = np.maximum(slots, 0) * steps + np.tile(np.arange(steps), len(rows))
        chosen = self.matrix[cells]
        return chosen if (slots >= 0).all() else csr_array(diags_array((slots >= 0) * 1.0) @ chosen)


class NearPoint:
    """``near[rows]`` gives those outputs of the loop. Without a Jacobian, they are plain numbers."""

    def __init__(self, loop: ClosedLoop, point: Point, jacobian: Jacobian | None, moves: Var) -> None:
        self.loop = loop
        self.rows = loop.rows
        self.point = point
        self._jacobian = jacobian
        self._moves = moves
        self._steps = point.outputs.shape[1]
        self.flows = loop.flows(point.outputs)
        self.substations = loop.substations.with_extra(loop.district, point.set_points.extra_mw)

    def __getitem__(self, rows: Ints) -> Affine:
        terms = [(self._moves, self._jacobian.of(rows, self._steps))] if self._jacobian else []
        return Affine(self.point.outputs[rows], terms)

    def pipe_flows(self) -> Affine:
        """The flows in the pipes of the supply side, and then of the return side."""
        sides = zip((self.rows.supply, self.rows.return_), self.loop.merged, strict=True)
        rows = np.concatenate([rows[FLOW][merged.owner] for rows, merged in sides])
        return self[rows] * np.repeat(np.concatenate([merged.direction for merged in self.loop.merged]), self._steps)

    def extreme(self, row: int) -> Affine:
        """The coldest or the warmest supply. Where its own derivatives are not plausible, it moves like the mean."""
        extreme_c = self[self.rows.consumers[row]]
        mean = self[self.rows.consumers[WATER_C]]
        if not extreme_c.terms:
            return extreme_c
        by_supply = extreme_c.terms[0][1][:, : self.point.set_points.supply_c.size]
        jumps = (by_supply.sum(axis=1) < PLAUSIBLE[0]) | (abs(by_supply).sum(axis=1) > PLAUSIBLE[1])
        return Affine(extreme_c.offset, (extreme_c * ~jumps + mean * jumps).terms)
