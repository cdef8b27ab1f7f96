"""A network with self-regulating substations, as the optimiser sees it: from set points to outputs."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from gridheat.arrays import Bools, Floats, ratio, sum_rows
from gridheat.topology.buildings import SELF_REGULATING, Groups
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.loops import mesh_of
from gridheat.topology.pump_curves import PA_PER_BAR
from gridheat.topology.substations import SetPoints, Substations, fixed_flows
from gridheat.topology.transfer_valves import zoning_of
from gridheat.topology.valves import valves_of
from gridheat.transport.shooting import stepping
from gridheat.transport.shooting.plugs import MEAN, RISE, Plugs, plugs_of
from gridheat.transport.shooting.series import Merged
from gridheat.transport.shooting.stepping import Network, Outputs, Restarts, Trajectory
from gridheat.transport.water import Water, by_zone

TIME_STEP_S = (300, 900)  # the shortest and the longest
SECONDS_PER_PIPE = 3  # large networks average the errors of longer time steps
REFINEMENT = 4  # each replay that missed the heat shortens the time steps by this factor
MOST_PARCELS = 32  # in a pipe
MOST_PIECES = 8  # at a node in a time step
FLOW_TOLERANCE = 5e-5
SPIN_UP_TOLERANCE = 1e-2  # of the flows, in the run that leads up to a cyclic horizon
CYCLE_K = 0.01  # a cyclic horizon is repeated until its water changes by less than this in a day
SPIN_UP_H = 96  # the length of the run that leads up to it
MOST_SPIN_UP_H = 720  # the repeats end after so many hours, or after MOST_CYCLES if those take longer
MOST_CYCLES = 8
NO_RESTARTS = Restarts(np.zeros((0, 0)), np.zeros(0, int), np.zeros((0, 0, 0)), np.zeros(0, int), *np.zeros((2, 2)))


@dataclass(frozen=True)
class Point:
    """Simulated set points. ``outputs`` is by output and step, and ``start`` is the network before the first step."""

    set_points: SetPoints
    outputs: Floats
    start: Network


class ClosedLoop:
    """``rows`` gives the place of each output in a step's vector. Without ``water`` the horizon is cyclic."""

    def __init__(self, circuit: Circuit, water: Water | None, *, stores: bool = True, refinements: int = 0) -> None:
        self.district = district = circuit.district if stores else circuit.district.without_storage()
        self.circuit = circuit
        self.substations = Substations.of(district)
        self.cyclic = water is None
        self._water = water
        self.merged = Merged.of(district.supply), Merged.of(district.return_)
        sides = zip((district.supply, district.return_), (circuit.supply, circuit.return_), self.merged, strict=True)
        self._meshes = [
            mesh_of(side, pipes, (merged.side, merged.owner, merged.direction)) for side, pipes, merged in sides
        ]
        self._needed_pa = district.per_consumer("min_differential_bar")[:, 0] * PA_PER_BAR
        self._refinements = refinements
        self._stores = stores
        self.groups = Groups.of(circuit, SELF_REGULATING)
        pipes = [(2, len(merged.side.pipes)) for merged in self.merged]
        self._shapes = [(6, len(district.stations)), (6, len(district.consumers)), *pipes, (2,)]
        self.rows = self._outputs(np.arange(sum(int(np.prod(shape)) for shape in self._shapes)))

    def simulate(self, set_points: SetPoints) -> Point:
        net = self._network(set_points)
        steps = self.district.horizon.steps
        step_h = self.district.horizon.step_h
        by_step = self.by_step(set_points)
        path = self.trajectory(net, steps)
        repeats = self.cyclic and self._stores
        if repeats:
            # Of a long horizon, only the last days matter to the first.
            first = max(steps - ceil(SPIN_UP_H / step_h), 0)
            stepping.run(net._replace(tolerance=SPIN_UP_TOLERANCE), by_step, first, steps, path, net, NO_RESTARTS)
            self._cool_still_pipes(net, path.outputs[first:])
        for _ in range(max(ceil(MOST_SPIN_UP_H / step_h / steps), MOST_CYCLES)):
            start = self.copy(net)
            ended = path.outputs[-1].copy()
            stepping.run(net, by_step, 0, steps, path, net, NO_RESTARTS)
            if not repeats or self._change_k(ended, path.outputs) <= CYCLE_K * min(steps * step_h / 24, 1):
                break
        return Point(set_points, path.outputs.T, start)

    def by_step(self, set_points: SetPoints) -> Floats:
        """A row of set points for each step: the stacked ones, then a zero for each group of buildings and each tank.

        A restart nudges a group's zero, as a share of its usual demand. A tank's zero stands for its share while it
        charges, since charging and discharging have derivatives of their own.
        """
        stacked = set_points.stacked()
        further = self.groups.count + self.district.zones.is_tank.sum()
        return np.ascontiguousarray(np.vstack([stacked, np.zeros((further, stacked.shape[1]))]).T)

    def movable_set_points(self, set_points: SetPoints, idle: bool) -> Bools:
        """For each set point and step, whether the search may move it. A tank does not turn round in one move."""
        tanks = np.flatnonzero(self.district.zones.is_tank)
        share = set_points.flow_share
        known = np.ones(self.by_step(set_points).T.shape, bool)
        known[len(share) + tanks] = (share[tanks] >= 0) & (not idle)
        known[len(known) - len(tanks) :] = (share[tanks] <= 0) & (not idle)
        return known

    def flows(self, outputs: Floats) -> Flows:
        """The mean flows of each step, in the true pipes."""
        supply, return_ = (
            outputs[rows[stepping.FLOW]][merged.owner] * merged.direction[:, None]
            for merged, rows in zip(self.merged, (self.rows.supply, self.rows.return_), strict=True)
        )
        consumer, station = (outputs[rows[stepping.FLOW]] for rows in (self.rows.consumers, self.rows.stations))
        return Flows(consumer, station, supply, return_)

    def trajectory(self, net: Network, steps: int) -> Trajectory:
        elements = len(net.valves.flow) + len(net.station_flow)
        return Trajectory(np.zeros((steps, len(net.out.flat))), np.zeros((steps * net.substeps, elements)))

    def copy(self, net: Network) -> Network:
        shared = (net.valves.by_step, *(mesh.resistance for mesh in self._meshes))
        twin = deepcopy(net, {id(array): array for array in shared})
        return twin._replace(out=self._outputs(twin.out.flat))

    def _outputs(self, flat: Any) -> Outputs:
        parts = np.split(flat, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return Outputs(flat, *(part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)))

    def _network(self, set_points: SetPoints) -> Network:
        district = self.district
        groups = self.groups
        buildings = self.groups.buildings
        extra_mw = groups.shares(buildings.mw_per_k * buildings.band_k) * groups.usual_mw[groups.number]
        longest_s = float(np.clip(SECONDS_PER_PIPE * len(self.merged[0].side.pipes), *TIME_STEP_S))
        longest_s /= REFINEMENT**self._refinements
        substeps = ceil(district.horizon.step_s / longest_s - 1e-9) if self._stores else 1
        water = self._water or self._first_guess(set_points)
        net = Network(
            supply_mesh=self._meshes[0],
            return_mesh=self._meshes[1],
            supply=plugs_of(self.merged[0], water.supply, MOST_PARCELS, MOST_PIECES),
            return_=plugs_of(self.merged[1], water.return_, MOST_PARCELS, MOST_PIECES),
            valves=valves_of(self.substations.with_extra(district, set_points.extra_mw)),
            zoning=zoning_of(district),
            out=self._outputs(np.zeros(len(self.rows.flat))),
            fixed_kg_s=np.ascontiguousarray(fixed_flows(district).T),
            needed_pa=self._needed_pa,
            station_flow=np.zeros(len(district.stations)),
            drawn=np.zeros((3, len(district.consumers))),
            buildings=np.column_stack([buildings.at, 2 * len(district.stations) + 1 + groups.number]),
            extra=extra_mw[:, 0] / district.mw_per_kg_s_k,
            seconds=district.horizon.step_s / substeps,
            substeps=substeps,
            tolerance=FLOW_TOLERANCE,
        )
        return self.copy(net)

    def _first_guess(self, set_points: SetPoints) -> Water:
        district, zones = self.district, self.district.zones
        shares = zones.shares(np.maximum(set_points.flow_share, 0))
        supply_c = sum_rows(set_points.supply_c * shares, zones.of_station, zones.count).mean(axis=1)
        weights = self.substations.demand + 1e-12
        arriving_c = supply_c[zones.of_consumer, None]
        returns = np.minimum(self.substations.return_at(arriving_c + 0 * weights), arriving_c)
        sums = (sum_rows(terms, zones.of_consumer, zones.count).sum(axis=1) for terms in (returns * weights, weights))
        return_c = np.where(np.isin(np.arange(zones.count), zones.of_consumer), ratio(*sums), supply_c)
        return Water(by_zone(district.supply, supply_c), by_zone(district.return_, return_c))

    def _cool_still_pipes(self, net: Network, outputs: Floats) -> None:
        """In a cycle, water that never moves is as cold as the ground."""
        sides: tuple[tuple[Plugs, Floats], ...] = ((net.supply, self.rows.supply), (net.return_, self.rows.return_))
        for plugs, rows in sides:
            still = ~outputs[:, rows[stepping.FLOW]].any(axis=0) & (plugs.decay > 0)
            plugs.parcels[still, :, MEAN] = plugs.ground_c.mean(axis=0)[still, None]
            plugs.parcels[still, :, RISE] = 0

    def _change_k(self, ended: Floats, outputs: Floats) -> float:
        """The largest change of a pipe's mean temperature. One that barely flows counts by the share that it renews."""
        worst = 0.0
        for merged, rows in zip(self.merged, (self.rows.supply, self.rows.return_), strict=True):
            mass = merged.side.inertia_kg + 1e-9
            content = rows[stepping.CONTENT]
            renewed = np.abs(outputs[:, rows[stepping.FLOW]]).mean(axis=0) * 6 * 3600 / mass
            change = np.abs(outputs[-1, content] - ended[content]) / mass * np.minimum(renewed, 1) ** 2
            worst = max(worst, float(change.max(initial=0)))
        return worst
