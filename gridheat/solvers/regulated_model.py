"""A heat operator's stages with self-regulating substations: each is built from a simulation of some set points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gridheat.algebra.affine import Solution
from gridheat.errors import InputError
from gridheat.model.heat.buildings import add_buildings
from gridheat.model.heat.formulation import Formulation, Operation
from gridheat.model.heat.near_point import Jacobian
from gridheat.model.heat.regulated import Step, add_regulated
from gridheat.model.heat.regulated_limits import MOMENT_K, OLD_WATER_K, limited_extremes
from gridheat.model.heat.relaxation import add_relaxation
from gridheat.model.heat.relaxed_zones import add_zoned_relaxation
from gridheat.solvers.stages import Again, Bound, Cones, Given, Linear, PlanBefore, Request, Restore, Stage, Start
from gridheat.solvers.starts import Guesses, allowed, constant_supply_c, first_set_points, shares_like
from gridheat.topology.buildings import CONTROLLED, SELF_REGULATING, Groups
from gridheat.topology.district import COLDEST_C
from gridheat.topology.flows import Circuit
from gridheat.topology.substations import SetPoints, Substations
from gridheat.transport.shooting.closed_loop import ClosedLoop, Point

FADED = 0.15
KEPT_POINTS = 4  # simulations, of which the least recently used goes first


class RegulatedModel:
    """``outcomes`` holds the set points of earlier stages. All else follows from those, and is only cached."""

    def __init__(self, circuit: Circuit, outcomes: Mapping[int, Operation], guesses: Guesses) -> None:
        self._guesses = guesses
        self._circuit = circuit
        self._outcomes = outcomes
        self._district = circuit.district
        self._loop: ClosedLoop | None = None
        self._refinements = 0
        self._points: dict[bytes, Point] = {}
        self._jacobian: tuple[tuple[int, bool, bool], Jacobian] | None = None

    def build(self, system: Formulation, stage: Stage, extended: bool, refinements: int) -> None:
        system.self_regulating = True
        request = stage.request
        if stage.heat_model == "node" or isinstance(request, Given | Cones):
            raise InputError('Self-regulating flow needs the heat model "transport" or "steady".')
        if isinstance(request, Bound):
            return self._add_bound(system, stage)
        if self._loop is None or refinements != self._refinements:
            water = system.conditions.water if system.conditions else None
            stores = stage.heat_model != "steady"
            self._loop = ClosedLoop(self._circuit, water, stores=stores, refinements=refinements)
            self._refinements = refinements
            self._points = {}
            self._jacobian = None
        if isinstance(request, Linear | Restore):
            return self._add_step(system, request, stage, self._loop, extended)
        point = self._point(self._set_points(request, stage.idle_tanks))
        settled_mw = self._outcomes[request.base].station_heat_mw if isinstance(request, Again) else None
        return add_regulated(system, self._circuit, self._loop, point, None, stage.means_only, settled_mw)

    def _set_points(self, request: Request, idle_tanks: bool) -> SetPoints | None:
        if not isinstance(request, Start | PlanBefore):
            return self._outcomes[request.base].set_points
        first = self._guesses.first or first_set_points(self._district)
        if isinstance(request, PlanBefore):
            first = self._guesses.plan_before or first
        if idle_tanks and (zones := self._district.zones).is_tank.any():
            first = replace(first, flow_share=zones.shares(first.flow_share * ~zones.is_tank, equal=True))
        if isinstance(request, PlanBefore):
            return allowed(self._district, first)
        if request.base >= 0:
            heat_mw = self._outcomes[request.base].station_heat_mw * ~(self._district.zones.is_tank & idle_tanks)
            first = replace(first, flow_share=shares_like(self._district, heat_mw, request.by_step, first.flow_share))
        if request.level is not None:
            first = replace(first, supply_c=constant_supply_c(self._district, request.level))
        return first if request == Start() else allowed(self._district, first)

    def _add_step(
        self, system: Formulation, request: Linear | Restore, stage: Stage, loop: ClosedLoop, extended: bool
    ) -> None:
        """A linear stage takes new derivatives. Restoring makes do with those that led to its base."""
        base = self._outcomes[request.base]
        restores = isinstance(request, Restore)
        point = self._point(base.set_points)
        means_only = stage.means_only
        origin = int(base.linearised_at) if restores and base.linearised_at is not None else request.base
        key = origin, means_only, stage.idle_tanks
        if self._jacobian is None or self._jacobian[0] != key:
            extremes = limited_extremes(self._district, loop.substations, means_only)
            at = self._point(self._outcomes[origin].set_points)
            self._jacobian = key, Jacobian.at(loop, at, extremes, extended, FADED, stage.idle_tanks)
        reach = np.full(loop.by_step(point.set_points).T.shape, request.radius)
        if isinstance(request, Restore):
            step = Step(self._jacobian[1], reach, move_price=request.move_cost)
        else:
            reach *= 1 if base.move_limit is None else base.move_limit
            if request.free_shares:
                reach[len(base.supply_c) : 2 * len(base.supply_c)] = 1
                base = replace(base, control_step=None, move_limit=None)
            step = Step(self._jacobian[1], reach, calm_price=request.unrest_cost, rough_price=request.rough_cost)
        add_regulated(system, self._circuit, loop, point, step, means_only)
        read = system.operation

        def proposal(solution: Solution) -> Operation:
            assert read is not None
            operation = replace(read(solution), linearised_at=origin)
            if restores:
                return replace(operation, control_step=base.control_step, move_limit=base.move_limit)
            return operation.reached_from(base, solution.of(system.block.moves))

        system.operation = proposal

    def _add_bound(self, system: Formulation, stage: Stage) -> None:
        """The relaxation needs limits that hold at every moment."""
        lowest, highest = self._district.supply_limits()
        slack = MOMENT_K + OLD_WATER_K if system.conditions else MOMENT_K
        limits = (0 * lowest + COLDEST_C, 0 * highest + 250) if stage.means_only else (lowest - slack, highest + slack)
        groups = Groups.of(self._circuit, CONTROLLED)
        district = self._district
        is_ungrouped = groups.count == len(groups.number)
        add_buildings(system, groups if is_ungrouped else Groups.of(self._circuit, SELF_REGULATING))
        system.allow_shedding()
        least_mw, most_mw = groups.buildings.heat_range_mw()
        least = least_mw / district.mw_per_kg_s_k * (system.case.heat.shedding_cost_per_mwh is None)
        most = Substations.of(district).with_extra(district, most_mw - district.demand_mw)
        holds_heat = stage.heat_model != "steady"
        if district.zones.transfers or district.zones.is_tank.any():
            return add_zoned_relaxation(system, limits, most, least, holds_heat, np.inf if stage.means_only else slack)
        return add_relaxation(system, self._circuit, limits, partial(most.ranges, least_demand=least), holds_heat, most)

    def _point(self, set_points: SetPoints | None) -> Point:
        if set_points is None or self._loop is None:
            raise InputError("A self-regulating stage must build on another.")
        key = b"".join(values.tobytes() for values in vars(set_points).values() if values is not None)
        point = self._points.pop(key, None) or self._loop.simulate(set_points)
        recent = list(self._points.items())[1 - KEPT_POINTS :]
        self._points = dict([*recent, (key, point)])
        return point
