"""The network near an operating point, linear in supply temperatures and flows. It proposes the SLP's step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyomo.core import Var
from scipy.sparse import csr_array

from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.lazy import LazyRows
from gridheat.algebra.rows import Rows, variables
from gridheat.arrays import Floats, Ints, cells_of, ratio, sum_rows
from gridheat.model.heat.buildings import forbid_extra_heat, limit_served
from gridheat.model.heat.consumers import limit_return, limit_supply
from gridheat.model.heat.formulation import Formulation, Operation, Quantities
from gridheat.model.heat.given_flows import Transport, through
from gridheat.model.heat.hydraulic import FlowControls, add_hydraulics
from gridheat.model.heat.share_ramps import limit_share_ramps, shares_of
from gridheat.model.heat.terminal_condition import add_terminal_condition
from gridheat.schema.case import SHARE_TABLE
from gridheat.topology.controls import Controls, Ranges
from gridheat.topology.flows import Circuit, Flows, cooling_k

KELVIN_PER_RADIUS = 80.0  # supply temperatures may move this far while flows move by 100 %
NEGLIGIBLE = 1e-5  # of the mean demand
LEAST_STATION_SHARE = 1e-3  # a station with no flow at all would show no derivative


@dataclass(frozen=True)
class Linearisation:
    """An operating point, and the Jacobians of the temperatures by the controls there.

    A control has one value in each period, and ``firsts`` holds the step with which each period begins.
    """

    transport: Transport
    point: Operation
    controls: Controls
    firsts: Ints
    supply: csr_array
    return_: csr_array


def add_linearised(
    system: Formulation, circuit: Circuit, linearisation: Linearisation, ranges: Ranges, radius: float
) -> None:
    """Each control moves by at most ``radius``. The operation that is read back has the proposed flows."""
    district = system.district
    steps = system.steps
    block = system.block
    point = linearisation.point
    controls = linearisation.controls
    flows = point.flows
    supply_c = system.add_supply_temperatures(point.supply_c, KELVIN_PER_RADIUS * radius)
    groups = int(controls.group.max(initial=0)) + 1
    total = sum_rows(flows.consumer, controls.group, groups)
    low = sum_rows(ranges.low_kg_s, controls.group, groups)
    high = sum_rows(ranges.high_kg_s, controls.group, groups)
    move_limit = np.ones((controls.count, steps)) if point.move_limit is None else point.move_limit
    lower, upper = -radius * move_limit, radius * move_limit
    lower[:groups] = np.clip(ratio(low, total, 1.0) - 1, lower[:groups], 0)
    upper[:groups] = np.clip(ratio(high, total, 1.0) - 1, 0, upper[:groups])
    firsts = linearisation.firsts
    bounds = np.maximum.reduceat(lower, firsts, axis=1), np.minimum.reduceat(upper, firsts, axis=1)
    block.controls = variables(controls.count, len(firsts), *bounds)
    by_period = Affine.of(block.controls)
    period = np.searchsorted(firsts, np.arange(steps), "right") - 1
    moves = by_period[(np.arange(controls.count)[:, None] * len(firsts) + period).ravel()]
    control = FlowControls(controls, moves)
    growth = moves[cells_of(controls.group, steps)]
    station_flow = control.moved(flows.station, controls.station)
    floor = np.minimum(flows.station, LEAST_STATION_SHARE * total.sum(axis=0))
    if len(district.stations) > 1:
        block.stations_flow = Rows(station_flow, floor, np.inf)
        if SHARE_TABLE in district.case.decided:
            _hold_shares(system, station_flow)

    arriving_c = through(linearisation.transport.supply, supply_c) + by_period.mapped(linearisation.supply)
    cooling = system.served * cooling_k(district, flows, np.ones_like(flows.consumer))
    leaving_c = arriving_c - cooling + growth * cooling_k(district, flows, point.served_mw)
    return_c = through(linearisation.transport.return_, leaving_c) + by_period.mapped(linearisation.return_)
    by_flow = (station_flow - flows.station) * (point.supply_c - point.station_return_c)
    heat = ((supply_c - return_c) * flows.station + by_flow) * district.mw_per_kg_s_k

    forbid_extra_heat(system, flows.consumer <= 0)
    limit_served(system, system.served)
    limit_supply(system, arriving_c, flows.consumer)
    if groups == len(district.consumers):
        limit_return(system, leaving_c, flows.consumer, ranges.coldest_c, ranges.warmest_c)
    else:
        _limit_groups(system, linearisation, ranges, arriving_c, moves[np.arange(groups * steps)] * total + total)
    least_mw = NEGLIGIBLE * float(district.demand_mw.sum(axis=0).mean())
    pruned = _pruned(heat, block.supply_c, point.supply_c, least_mw)
    system.deliver(pruned, add_hydraulics(system, circuit, flows, True, control))
    limit_share_ramps(system, shares_of(station_flow, flows.station), flows.station.sum(axis=0) > 0, aims=True)
    consumer_flow = (growth + 1.0) * flows.consumer
    system.near_c = point.supply_c, point.station_return_c
    system.state = Quantities(supply_c, return_c, heat, station_flow, arriving_c, leaving_c, consumer_flow)
    if system.conditions is not None:
        # The net heat into the pipes, less what the same feed temperatures would put in at the old flows.
        fed = (supply_c - through(linearisation.transport.return_, leaving_c)) * flows.station
        drawn = (through(linearisation.transport.supply, supply_c) - leaving_c) * flows.consumer
        at_stations = (heat - fed * district.mw_per_kg_s_k).total(steps)
        at_consumers = (system.served - drawn * district.mw_per_kg_s_k).total(steps)
        add_terminal_condition(system, flows, supply_c, leaving_c, at_stations - at_consumers)

    def proposal(solution: Solution) -> Operation:
        consumer = flows.consumer * (1 + growth.at(solution).reshape(-1, steps))
        moved = Flows(consumer, station_flow.at(solution).reshape(-1, steps), flows.supply, flows.return_)
        values = (supply_c, system.served, arriving_c, return_c, heat)
        operation = Operation(moved, *(value.at(solution).reshape(-1, steps) for value in values))
        return operation.reached_from(point, moves.at(solution).reshape(-1, steps))

    system.operation = proposal


def _pruned(heat: Affine, supply: Var, supply_c: Floats, least_mw: float) -> Affine:
    """Without the terms that no move can make as large as ``least_mw``. The value at the operating point stays."""
    terms = []
    offset = heat.offset
    for var, matrix in heat.terms:
        kept = matrix.copy()
        if var is supply or var.local_name == "controls":
            kept.data[np.abs(kept.data) * (KELVIN_PER_RADIUS if var is supply else 1) < least_mw] = 0
            kept.eliminate_zeros()
        if var is supply:
            offset = offset + (matrix - kept) @ supply_c.ravel()
        terms.append((var, kept))
    return Affine(offset, terms)


def _hold_shares(system: Formulation, station_flow: Affine) -> None:
    share = np.repeat(system.district.per_station("flow_share"), system.steps)
    total = station_flow.total(system.steps)[np.arange(len(share)) % system.steps]
    surplus = station_flow - total * np.nan_to_num(share)
    system.add_rows("shares_held", surplus[np.flatnonzero(~np.isnan(share))], 0, 0)


def _limit_groups(
    system: Formulation, linearisation: Linearisation, ranges: Ranges, arriving_c: Affine, group_flow: Affine
) -> None:
    """Return limits where consumers share a control.

    A consumer whose return would leave its limits takes another flow than the rest of its group. So each
    needs only some flow within its range to suit its supply, and the group's flow must lie between the
    least and the most that its members can take.
    """
    district = system.district
    point = linearisation.point
    group = linearisation.controls.group
    cooled = system.served * (1 / district.mw_per_kg_s_k)
    unlimited = np.full((len(group), 1), np.inf)
    flowing = point.flows.consumer > 0
    coolest_c, warmest_c = (arriving_c - cooled * ratio(1.0, flow) for flow in (ranges.low_kg_s, ranges.high_kg_s))
    limit_return(system, warmest_c, ranges.high_kg_s * flowing, ranges.coldest_c, unlimited)
    limit_return(system, coolest_c, ranges.low_kg_s * flowing, -unlimited, ranges.warmest_c)

    groups = int(group.max()) + 1
    total = group_flow.offset
    first = [district.consumers[i] for i in np.unique(group, return_index=True)[1]]
    words = "it and the consumers near it cannot keep their return limits {}. Widen their flow or return limits."
    limit = system.limit(first, lambda when, _: words.format(when), 0.2)
    for side, edge_c, edge_flow in ((1, ranges.coldest_c, ranges.low_kg_s), (-1, ranges.warmest_c, ranges.high_kg_s)):
        # The flow at which the return is on this limit, to first order, where there is such a flow.
        cooling = point.consumer_supply_c - edge_c
        per_cooled = np.where((cooling > 1) & flowing, 1 / np.maximum(cooling, 1), 0)
        at_limit = point.served_mw / district.mw_per_kg_s_k * per_cooled
        moved = cooled * per_cooled - (arriving_c - point.consumer_supply_c) * (at_limit * per_cooled)
        for binding in (side * at_limit > side * edge_flow, side * at_limit > (side - 0.3) * edge_flow):
            binding &= per_cooled > 0
            bound = (moved * binding + np.where(binding, 0, edge_flow)).summed(group, groups, system.steps)
            in_kelvin = (group_flow - bound) * ratio(40.0 * side, total)
            least = np.zeros((groups, system.steps))
            LazyRows(system, "group_flows", in_kelvin, least, np.array(np.inf), limit, lazy=True)
