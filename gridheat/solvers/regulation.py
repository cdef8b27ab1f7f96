"""From the flows that a linear step proposes to flows that keep every consumer's return within its limits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridheat.arrays import Floats, Ints, ratio, sum_rows
from gridheat.model.heat.formulation import Operation
from gridheat.model.heat.hydraulic import MARGIN
from gridheat.topology.controls import Ranges, adjustable_stations
from gridheat.topology.flows import Circuit, Flows, largest_flows
from gridheat.transport.pipe_bounds import PipeBounds
from gridheat.transport.tracking.responses import Response

MARGIN_K = 1e-3
MARGIN_K_PER_STEP = 0.1
ROUGH_K = 0.1  # by so much, rough temperatures may be off
NARROW_K = 5.0
MOST_ITERATIONS = 30
MEMORY = 6  # earlier iterates that Anderson's method blends
CORRECTIONS = 1  # where limits are wide
CORRECTIONS_IN_GROUPS = 4


def regulate(
    circuit: Circuit,
    ranges: Ranges,
    group: Ints,
    proposal: Operation,
    respond: Callable[[Flows], Response],
    rough: Callable[[Flows], Floats] | None,
) -> tuple[Flows, Response]:
    """The flows, and the supply response at them.

    Where temperature limits are narrow, no choice of supply temperature could mend a small miss. Then flows
    and arriving temperatures, which depend on each other, are iterated by Anderson's method. Elsewhere the
    ``rough`` arriving temperatures will do, if there is a quick way to those.
    """
    district = circuit.district
    cooled = proposal.served_mw / district.mw_per_kg_s_k
    wanted = proposal.flows.consumer
    supply_window = district.per_station("max_supply_c") - district.per_station("min_supply_c")
    return_window = ranges.warmest_c - ranges.coldest_c
    narrow = min(supply_window.min(), return_window.min(initial=np.inf)) < NARROW_K
    # A linear step knows the return of a consumer with a control of its own. One in a group needs room, and more tries.
    grouped = len(group) > group.max(initial=0) + 1
    corrections = CORRECTIONS_IN_GROUPS if grouped else CORRECTIONS
    control_step = 0.0
    if grouped and proposal.control_step is not None:
        control_step = float(np.abs(proposal.control_step).max(initial=0))
    rough = None if narrow else rough
    unsure_k = 0.0 if rough is None else ROUGH_K
    usual_margin_k = MARGIN_K if narrow else MARGIN_K_PER_STEP * control_step
    margin = 2 * unsure_k + np.where(return_window < 100 * MARGIN_K, np.inf, usual_margin_k)

    def suit(arriving_c: Floats) -> Floats:
        return _share_out(wanted, *ranges.flows_at(arriving_c, cooled, margin), group)

    consumer = suit(proposal.consumer_supply_c)
    tried: list[Floats] = []
    steps: list[Floats] = []
    most_kg_s = station_capacity(circuit, ranges) * (1 - MARGIN)
    response: Response | None = None
    for _ in range(MOST_ITERATIONS if narrow else corrections + 1):
        station = _station_flows(circuit, proposal.flows.station, consumer.sum(axis=0), most_kg_s)
        flows = circuit.flows(consumer, station)
        response = None if rough else respond(flows)
        arriving_c = rough(flows) if rough else response(proposal.supply_c)  # type: ignore[misc]
        least, most = ranges.flows_at(arriving_c, cooled, unsure_k)
        if ((consumer >= least * (1 - 1e-9)) & (consumer <= most * (1 + 1e-9))).all():
            break
        tried, steps = [*tried[-MEMORY:], consumer], [*steps[-MEMORY:], suit(arriving_c) - consumer]
        consumer = np.clip(_extrapolate(tried, steps, 1 / (wanted + 1e-9)), ranges.low_kg_s, ranges.high_kg_s)
    return flows, response or respond(flows)


def _extrapolate(tried: list[Floats], steps: list[Floats], scale: Floats) -> Floats:
    """The blend of the past iterates whose step is shortest, moved by that step."""
    moves, changes = np.diff(tried, axis=0), np.diff(steps, axis=0)
    if not len(moves):
        return tried[-1] + steps[-1]
    blend = np.linalg.lstsq((changes * scale).reshape(len(moves), -1).T, (steps[-1] * scale).ravel(), rcond=1e-8)[0]
    return tried[-1] + steps[-1] - np.tensordot(blend, moves + changes, 1)


def _share_out(wanted: Floats, least: Floats, most: Floats, group: Ints) -> Floats:
    """Flows within the limits. What one consumer cannot take of its group's flow goes to the others."""
    groups = int(group.max(initial=0)) + 1
    flow = np.clip(wanted, least, most)
    missing = sum_rows(wanted - flow, group, groups)
    room = np.where(missing[group] > 0, most - flow, least - flow) * (wanted > 0)
    return flow + room * np.clip(ratio(missing, sum_rows(room, group, groups)), 0, 1)[group]


def _station_flows(circuit: Circuit, proposed: Floats, total: Floats, most: Floats) -> Floats:
    """The proposed flows, with the adjustable ones scaled to meet ``total``."""
    adjustable = adjustable_stations(circuit.district)
    flow = np.maximum(proposed, 0)
    weight = flow[adjustable] + 1e-12
    flow[adjustable] = 0
    flow[adjustable] = filled(weight / weight.sum(axis=0), np.maximum(total - flow.sum(axis=0), 0), most[adjustable])
    return flow * ratio(total, flow.sum(axis=0))


def station_capacity(circuit: Circuit, ranges: Ranges) -> Floats:
    """The most that each station's own pipes can carry, by their limits."""
    district = circuit.district
    flow = (ranges.low_kg_s, ranges.high_kg_s)
    sides = (district.supply, circuit.supply), (district.return_, circuit.return_)
    if len(district.stations) == 1:
        return np.full((1, district.horizon.steps), np.inf)
    bounds_by_side = (PipeBounds.of(side, pipes, flow, largest_flows(district, side)[:, 0]) for side, pipes in sides)
    return np.minimum.reduce([pipe_bounds.most_at_stations(ranges.high_kg_s) for pipe_bounds in bounds_by_side])


def filled(share: Floats, total: Floats, most: Floats) -> Floats:
    """``total`` by these shares. What a station cannot take goes to the others that have a share."""
    flow = np.minimum(share * total, most)
    room = np.minimum(most - flow, total) * (share > 0)
    room = np.where(room.sum(axis=0) > 0, room, share)
    return flow + ratio(room, room.sum(axis=0)) * (total - flow.sum(axis=0))
