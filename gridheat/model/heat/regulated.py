"""The network with self-regulating substations, at one simulated point or linear near it.

Its variables are the moves of the set points: each station's supply temperature and share of the flow, and the extra
heat of each group of buildings. A tank has its share above zero, and apart from that its share below.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.rows import Rows, priced, variables
from gridheat.arrays import Floats, cells_of, ratio
from gridheat.model.heat.buildings import add_buildings, forbid_extra_heat, hold_buildings, limit_served
from gridheat.model.heat.formulation import Formulation, Operation, Quantities
from gridheat.model.heat.hydraulic import NEAR_HEAD
from gridheat.model.heat.near_point import Jacobian, NearPoint
from gridheat.model.heat.pressure_limits import add_pressure_control
from gridheat.model.heat.regulated_limits import Mode, RegulatedLimits
from gridheat.model.heat.regulated_network import head_bar, limit_network
from gridheat.model.heat.share_ramps import KELVIN_PER_SHARE, limit_share_ramps
from gridheat.schema.heat import LARGEST_CHARGE
from gridheat.topology.buildings import Groups
from gridheat.topology.flows import Circuit
from gridheat.topology.pump_curves import PA_PER_BAR
from gridheat.topology.substations import USUAL_COOLING_K, SetPoints, chosen_shares
from gridheat.topology.tanks import most_charge_mw
from gridheat.transport.shooting.closed_loop import ClosedLoop, Point
from gridheat.transport.shooting.stepping import CONTENT, FLOW, HEAD_PA, HEAT, RETURN_C, WATER_C
from gridheat.transport.water import content_mwh

# How far each kind of set point may move in a trust region of radius 1.
KELVIN_PER_RADIUS = 30.0
SHARE_PER_RADIUS = 1.5
EXTRA_PER_RADIUS = 1.0  # as a share of the usual demand

LEAST_SERVED = 1e-3  # of the demand, so that no valve shuts and hides how cold its water gets
NOTED_SHARE = 1e-4  # of a consumer's heat: more than this unserved is reported, even without a shedding price


@dataclass(frozen=True)
class Step:
    """How the set points may move.

    Attributes:
        reach: For each set point and step, as a share of the whole trust region.
        move_price: What each kelvin of the move costs, so that it is no longer than it must be.
        calm_price: What each kelvin costs by which a set point changes from one step to the next.
        rough_price: The same for the move alone. Smooth moves are predicted better.
    """

    jacobian: Jacobian
    reach: Floats
    move_price: float = 0.0
    calm_price: float = 0.0
    rough_price: float = 0.0


def add_regulated(
    system: Formulation,
    circuit: Circuit,
    loop: ClosedLoop,
    point: Point,
    step: Step | None,
    means_only: bool,
    settled_mw: Floats | None = None,
) -> None:
    """Without a ``step`` the set points are fixed.

    ``settled_mw`` is the stations' heat with which the point was found to keep its limits. They are then left out.
    """
    district = system.district
    mw = district.mw_per_kg_s_k
    if step is None:
        hold_buildings(system, loop.groups, point.set_points.extra_mw, checked=settled_mw is None)
    else:
        add_buildings(system, loop.groups)
        forbid_extra_heat(system, district.demand_mw == 0)
        limit_served(system, system.served, LEAST_SERVED * district.demand_mw)
    station_kg_s = point.outputs[loop.rows.stations[FLOW]]
    supply_c, set_points = _add_set_points(system, point.set_points, loop.groups, step, station_kg_s)
    near = NearPoint(loop, point, step.jacobian if step else None, system.block.component("moves"))
    rows = near.rows
    flows = near.flows
    mode: Mode = "judge"
    if step is not None:
        mode = "aim" if step.move_price else "hold"
    limits = RegulatedLimits(system, circuit, near, mode, means_only)
    system.served = near[rows.consumers[HEAT]] * mw
    limits.add_costs(set_points[np.arange(-system.steps, 0)])
    near_limit = point.outputs[rows.stations[HEAD_PA]] > NEAR_HEAD * PA_PER_BAR * district.per_station("head_limit_bar")
    needs_heads = (system.pumps_are_paid() or near_limit.any()) and not circuit.control
    pressures = circuit.pressures(flows) if needs_heads else None
    if settled_mw is None:
        limits.limit_consumers()
        limit_network(system, near, limits, pressures)
        shares = set_points[len(supply_c.offset) + np.arange(len(supply_c.offset))]
        limit_share_ramps(system, shares, np.ones(system.steps, bool))
    heat = near[rows.stations[HEAT]] * mw
    station_flow = near[rows.stations[FLOW]]
    pump = None
    if circuit.control:
        most_bar = district.per_station("head_limit_bar") if settled_mw is None else None
        moving = (station_flow, near.pipe_flows()) if step else None
        pump = add_pressure_control(system, circuit, flows, moving, most_bar)
    if pressures is not None and system.pumps_are_paid():
        power = head_bar(near, pressures) * np.maximum(flows.station, 0)
        power += (station_flow - flows.station) * pressures.head
        pump = power * np.repeat(circuit.mw_per_bar_kg_s(district.stations), system.steps)
    system.deliver(heat if settled_mw is None else Affine(settled_mw), pump)
    return_c, leaving_c = near[rows.stations[WATER_C]], near[rows.consumers[RETURN_C]]
    system.state = Quantities(
        supply_c, return_c, heat, station_flow, limits.arriving_c, leaving_c, near[rows.consumers[FLOW]]
    )
    served_mw = point.outputs[rows.consumers[HEAT]] * mw
    _report_shed(system, np.maximum(near.substations.demand * mw - served_mw, 0))
    arriving_c, back_c = point.outputs[rows.consumers[WATER_C]], point.outputs[rows.stations[WATER_C]]
    system.near_c = point.set_points.supply_c, back_c

    def operation(solution: Solution) -> Operation:
        moved = _tidied(system, SetPoints.of(set_points.at(solution).reshape(-1, system.steps)))
        made = system.made.at(solution).reshape(-1, system.steps)
        extra_mw = None
        if loop.groups.count:
            extra_mw = system.extra.at(solution).reshape(-1, system.steps) * (district.demand_mw > 0)
        return Operation(
            flows,
            moved.supply_c,
            served_mw,
            arriving_c,
            back_c,
            made,
            flow_share=moved.flow_share,
            shed_share=moved.shed_share,
            extra_mw=extra_mw,
            loss_mw=_loss_mw(system, loop, point),
        )

    system.operation = operation


def _add_set_points(
    system: Formulation, base: SetPoints, groups: Groups, step: Step | None, station_kg_s: Floats
) -> tuple[Affine, Affine]:
    """The supply temperatures, and the stacked set points.

    ``block.moves`` has a row for each station's supply, then for each station's share of the flow, one for the share
    that is shed, one for each group's extra heat, and one for each tank's share below zero.
    """
    supply_c = system.add_supply_temperatures(base.supply_c, 0.0 if step is None else np.inf)
    stacked = base.stacked()
    if step is None:
        return supply_c, Affine(stacked)
    district = system.district
    zones = district.zones
    block = system.block
    count, steps = len(base.supply_c), system.steps
    tanks = np.flatnonzero(zones.is_tank)
    sharing = chosen_shares(district)
    sheds = system.case.heat.shedding_cost_per_mwh is not None
    at = groups.buildings.at
    extra_mw = 0 * district.demand_mw if base.extra_mw is None else base.extra_mw
    extra = groups.total(extra_mw[at]) / groups.usual_mw

    values = np.vstack([stacked, extra, np.minimum(base.flow_share[tanks], 0)])
    shares = slice(count, 2 * count)
    shed = 2 * count
    charges = slice(len(values) - len(tanks), None)
    values[shares] = np.maximum(base.flow_share, 0)

    free = np.vstack([np.ones((count, 1)), sharing, [[sheds]], np.ones((groups.count, 1)), sharing[tanks]])
    per_radius = np.repeat(
        (KELVIN_PER_RADIUS, SHARE_PER_RADIUS, EXTRA_PER_RADIUS, SHARE_PER_RADIUS),
        (count, count + 1, groups.count, len(tanks)),
    )
    reach = free * step.jacobian.known * step.reach * per_radius[:, None]
    # In summer a tank may take many times the flow of the consumers.
    charging_kg_s = zones.fed(most_charge_mw(district)) / district.mw_per_kg_s_k / USUAL_COOLING_K
    usual_kg_s = np.minimum(charging_kg_s, zones.taken(district.per_consumer("flow_kg_s")))
    wider = np.clip(ratio(usual_kg_s, zones.fed(station_kg_s)), 1, LARGEST_CHARGE)
    reach[shares] = reach[shares] * wider
    reach[charges] = reach[charges] * wider[tanks]

    lowest = np.full((len(values), 1), -np.inf)
    highest = np.full((len(values), 1), np.inf)
    lowest[shares], highest[shares] = 0, np.where(charging_kg_s > 0, np.inf, 1)
    lowest[shed], highest[shed] = 0, 1
    lowest[charges], highest[charges] = -LARGEST_CHARGE / zones.fed(zones.is_tank)[tanks], 0
    block.moves = variables(len(values), steps, *np.clip([lowest - values, highest - values], -reach, reach))

    moves = Affine.of(block.moves)
    stacked_moves = moves[np.arange(stacked.size)]
    if len(tanks):
        charge_moves = moves[np.arange(values.size - len(tanks) * steps, values.size)]
        stacked_moves += charge_moves.summed(count + tanks, len(stacked), steps)
    block.supply_moves = Rows(supply_c - moves[np.arange(count * steps)], base.supply_c, base.supply_c)
    if sharing.any():
        share_moves = stacked_moves[np.arange(count * steps, 2 * count * steps)]
        block.shares_add_up = Rows(share_moves.summed(zones.of_station, zones.count, steps), 0, 0)
    if groups.count:
        drawn = system.extra[cells_of(at, steps)].summed(groups.number, groups.count, steps)
        moved = drawn / np.repeat(groups.usual_mw, steps) - moves[stacked.size + np.arange(extra.size)]
        block.extra_moves = Rows(moved, extra, extra)

    share_of_demand = groups.usual_mw[:, 0] / max(float(district.demand_mw.sum(axis=0).mean()), 1e-12)
    kelvin_per_move = np.concatenate(
        [
            np.ones(count),
            np.full(count + 1, KELVIN_PER_SHARE),
            KELVIN_PER_SHARE * share_of_demand,
            np.full(len(tanks), KELVIN_PER_SHARE),
        ]
    )
    _price_moves(system, step, moves, values, kelvin_per_move, free)
    return supply_c, stacked_moves + stacked


def _price_moves(
    system: Formulation, step: Step, moves: Affine, values: Floats, kelvin_per_move: Floats, free: Floats
) -> None:
    """Charge the prices of ``step`` for the ``free`` set points, whose ``values`` are those before the move."""
    steps = system.steps
    in_kelvin = np.repeat(kelvin_per_move, steps)
    cells = np.flatnonzero(np.repeat(free, steps))
    if step.move_price:
        _price_sizes(system, "move", (moves * in_kelvin)[cells], step.move_price)
    later = cells[cells % steps > 0]
    for name, series, price in (("unrest", moves + values, step.calm_price), ("roughness", moves, step.rough_price)):
        if price and len(later):
            series_k = series * in_kelvin
            _price_sizes(system, name, series_k[later] - series_k[later - 1], price)


def _price_sizes(system: Formulation, name: str, values: Affine, price: float) -> None:
    """Charge for how far Σ |values| rises above what it is when nothing moves."""
    block = system.new_block(name)
    block.above, block.below = (variables(1, len(values.offset), 0) for _ in range(2))
    block.size = Rows(Affine.of(block.above) - Affine.of(block.below) - values, 0, 0)
    rate = price / system.horizon.step_h
    at_rest = rate * float(np.abs(values.offset).sum())
    system.charge(block, priced(block.above, rate) + priced(block.below, rate) - at_rest)


def _tidied(system: Formulation, moved: SetPoints) -> SetPoints:
    """Without the solver's rounding, so that a station that is idle has no flow at all."""
    district = system.district
    size = np.where(district.zones.is_tank, np.abs(moved.flow_share), moved.flow_share)
    share = moved.flow_share * (size > 1e-7)
    shed = np.where(moved.shed_share > 1e-7, np.minimum(moved.shed_share, 1), 0)
    supply_c = np.clip(moved.supply_c, district.per_station("min_supply_c"), district.per_station("max_supply_c"))
    return SetPoints(supply_c, district.zones.shares(share), shed)


def _report_shed(system: Formulation, shed_mw: Floats) -> None:
    district = system.district
    shed_mw = np.where(shed_mw > 1e-9 * (district.demand_mw + 1), shed_mw, 0)
    share = shed_mw.sum(axis=1) / np.maximum(district.demand_mw.sum(axis=1), 1e-300)
    if system.case.heat.shedding_cost_per_mwh is not None or share.max(initial=0) > NOTED_SHARE:
        customers = district.zones.customers
        system.report("consumer_shed_mw", district.consumers[customers], Affine(shed_mw[customers]))


def _loss_mw(system: Formulation, loop: ClosedLoop, point: Point) -> Floats:
    """What is fed in, and neither served nor stored."""
    district = system.district
    outputs = point.outputs
    rows = loop.rows
    stored = outputs[rows.totals[CONTENT]] * district.mw_per_kg_s_k / 3600
    first = content_mwh(loop.district, system.conditions.water) if system.conditions else stored[-1]
    surplus = outputs[rows.stations[HEAT]].sum(axis=0) - outputs[rows.consumers[HEAT]].sum(axis=0)
    return surplus * district.mw_per_kg_s_k - np.diff(stored, prepend=first) / system.horizon.step_h
