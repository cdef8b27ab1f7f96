"""A heat operator's stages with self-regulating substations: each is built from a simulation of some set points."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from gridheat.algebra.affine import Solution
from gridheat.arrays import Floats, ratio
from gridheat.errors import InputError
from gridheat.model.heat.buildings import add_buildings
from gridheat.model.heat.formulation import Formulation, Operation
from gridheat.model.heat.near_point import Jacobian
from gridheat.model.heat.regulated import Step, add_regulated
from gridheat.model.heat.regulated_limits import MOMENT_K, OLD_WATER_K, limited_extremes
from gridheat.model.heat.relaxation import add_relaxation
from gridheat.solvers.stages import (
    Again,
    Bound,
    Cones,
    Given,
    Linear,
    Restore,
    Stage,
    Start,
)
from gridheat.topology.buildings import CONTROLLED, SELF_REGULATING, Groups
from gridheat.topology.district import COLDEST_C, District
from gridheat.topology.flows import Circuit
from gridheat.topology.substations import SetPoints, Substations, free_to_share, usual_shares
from gridheat.transport.shooting.closed_loop import ClosedLoop, Point

FADED = 0.15
FIRST_MARGIN_K = 10.0
KEPT_POINTS = 4


class RegulatedModel:
    """``outcomes`` holds the set points of earlier stages. All else follows from those, and is only cached."""

    def __init__(self, circuit: Circuit, outcomes: Mapping[int, Operation], first_guess: SetPoints | None) -> None:
        self._first_guess = first_guess
        self._circuit, self._outcomes, self._district = circuit, outcomes, circuit.district
        self._loop: ClosedLoop | None = None
        self._points: dict[bytes, Point] = {}
        self._jacobian: tuple[tuple[int, bool], Jacobian] | None = None

    def build(self, system: Formulation, stage: Stage, extended: bool) -> None:
        system.self_regulating = True
        request = stage.request
        if stage.heat_model == "node" or isinstance(request, Given | Cones):
            raise InputError('Self-regulating flow needs the heat model "transport" or "steady".')
        if isinstance(request, Bound):
            return self._add_bound(system, stage)
        loop = self._loop = self._loop or self._make_loop(system, stage)
        if isinstance(request, Linear | Restore):
            return self._add_step(system, request, stage.means_only, loop, extended)
        set_points = self._first(request) if isinstance(request, Start) else self._outcomes[request.base].set_points
        settled_mw = self._outcomes[request.base].station_heat_mw if isinstance(request, Again) else None
        return add_regulated(system, self._circuit, loop, self._point(set_points), None, stage.means_only, settled_mw)

    def _first(self, request: Start) -> SetPoints:
        first = self._first_guess or first_set_points(self._district)
        if request.base < 0:
            return first
        return replace(first, flow_share=self._shares_of(self._outcomes[request.base], request.by_step, first))

    def _add_step(
        self, system: Formulation, request: Linear | Restore, means_only: bool, loop: ClosedLoop, extended: bool
    ) -> None:
        """A linear stage takes new derivatives. Restoring makes do with those that led to its base."""
        base, restores = self._outcomes[request.base], isinstance(request, Restore)
        point = self._point(base.set_points)
        origin = int(base.linearised_at) if restores and base.linearised_at is not None else request.base
        if self._jacobian is None or self._jacobian[0] != (origin, means_only):
            extremes = limited_extremes(self._district, loop.substations, means_only)
            at = self._point(self._outcomes[origin].set_points)
            self._jacobian = (origin, means_only), Jacobian.at(loop, at, extremes, extended, FADED)
        reach = np.full(loop.by_step(point.set_points).T.shape, request.radius)
        if isinstance(request, Restore):
            step = Step(self._jacobian[1], reach, move_price=request.move_cost)
        else:
            reach *= 1 if base.move_limit is None else base.move_limit
            step = Step(self._jacobian[1], reach, calm_price=request.unrest_cost, rough_price=request.rough_cost)
        add_regulated(system, self._circuit, loop, point, step, means_only)
        read = system.operation

        def proposal(solution: Solution) -> Operation:
            assert read is not None
            found = replace(read(solution), linearised_at=origin)
            if restores:
                return replace(found, control_step=base.control_step, move_limit=base.move_limit)
            return found.reached_from(base, solution.of(system.block.moves))

        system.operation = proposal

    def _add_bound(self, system: Formulation, stage: Stage) -> None:
        """The relaxation needs limits that hold at every moment."""
        lowest, highest = self._district.supply_limits()
        slack = MOMENT_K + OLD_WATER_K * bool(system.conditions)
        limits = (0 * lowest + COLDEST_C, 0 * highest + 250) if stage.means_only else (lowest - slack, highest + slack)
        groups, district = Groups.of(self._circuit, CONTROLLED), self._district
        add_buildings(
            system, groups if groups.count == len(groups.number) else Groups.of(self._circuit, SELF_REGULATING)
        )
        system.allow_shedding()
        least_mw, most_mw = groups.buildings.heat_range_mw()
        least = least_mw / district.mw_per_kg_s_k * (system.case.heat.shedding_cost_per_mwh is None)
        most = Substations.of(district).with_extra(district, most_mw - district.demand_mw)
        ranges = partial(most.ranges, least_demand=least)
        add_relaxation(system, self._circuit, limits, ranges, stage.heat_model != "steady")

    def _shares_of(self, relaxed: Operation, by_step: bool, today: SetPoints) -> Floats:
        """The flow shared like the heat of the relaxation, which follows the merit order."""
        free = free_to_share(self._district)
        heat = np.maximum(relaxed.station_heat_mw, 0) * free
        heat = heat * by_step + 1e-3 * heat.mean(axis=1, keepdims=True)
        heat = ratio(heat, heat.sum(axis=0)).round(3)
        shared = ratio(heat, heat.sum(axis=0)) * (today.flow_share * free).sum(axis=0)
        return np.where(free & (heat.sum(axis=0) > 0), shared, today.flow_share)

    def _make_loop(self, system: Formulation, stage: Stage) -> ClosedLoop:
        heads = system.pumps_count() or bool(np.isfinite(self._district.per_station("max_head_bar")).any())
        water = system.conditions.water if system.conditions else None
        return ClosedLoop(self._circuit, water, heads=heads, stores=stage.heat_model != "steady")

    def _point(self, set_points: SetPoints | None) -> Point:
        if set_points is None or self._loop is None:
            raise InputError("A self-regulating stage must build on another.")
        key = b"".join(own.tobytes() for own in vars(set_points).values() if own is not None)
        found = self._points.pop(key, None) or self._loop.simulate(set_points)
        self._points = {**dict(list(self._points.items())[1 - KEPT_POINTS :]), key: found}
        return found


def first_set_points(district: District) -> SetPoints:
    """Today's set points. A station without one is held a little above what the consumers need."""
    substations = Substations.of(district)
    lowest, highest = district.per_station("min_supply_c"), district.per_station("max_supply_c")
    needs = np.where(substations.demand > 0, substations.supply_for(substations.high_kg_s), 0)
    needed = np.maximum(needs, district.per_consumer("min_supply_c")).max(initial=lowest.max())
    borne = district.per_consumer("max_supply_c").min(initial=highest.max())
    guess = min(needed + FIRST_MARGIN_K, (needed + borne) / 2)
    supply_c = np.nan_to_num(district.todays_supply_c(), nan=guess)
    ramp = (
        district.per_station("max_supply_ramp_k_per_h") * district.horizon.step_h * (np.arange(supply_c.shape[1]) + 1)
    )
    initial = district.per_station("initial_supply_c")
    supply_c = np.fmin(np.fmax(supply_c, initial - ramp), initial + ramp)
    supply_c = np.clip(supply_c, lowest, highest) if (held_c := district.held_supply_c()) is None else held_c
    return SetPoints(supply_c, usual_shares(district), np.zeros((1, supply_c.shape[1])))
