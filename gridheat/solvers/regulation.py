"""From the flows that a linear step proposes to flows that keep every consumer's return within its limits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridheat.arrays import Floats, Ints, ratio, sum_rows
from gridheat.model.heat.formulation import Operation
from gridheat.topology.controls import Ranges, adjustable_stations
from gridheat.topology.flows import Circuit, Flows
from gridheat.transport.tracking.responses import Response

MARGIN_K = 1e-3
MARGIN_K_PER_STEP = 0.1
NARROW_K = 5.0
MOST_ITERATIONS = 30
MEMORY = 6
CORRECTIONS, CORRECTIONS_IN_GROUPS = 1, 4  # where limits are wide


def regulate(
    circuit: Circuit, ranges: Ranges, group: Ints, proposal: Operation, respond: Callable[[Flows], Response]
) -> tuple[Flows, Response]:
    """The flows, and the supply response at them.

    Where temperature limits are narrow, no choice of supply temperature could mend a small miss. Then flows
    and arriving temperatures, which depend on each other, are iterated by Anderson's method.
    """
    district = circuit.district
    cooled, wanted = proposal.served_mw / district.mw_per_kg_s_k, proposal.flows.consumer
    supply_window = district.per_station("max_supply_c") - district.per_station("min_supply_c")
    return_window = ranges.warmest_c - ranges.coldest_c
    narrow = min(supply_window.min(), return_window.min(initial=np.inf)) < NARROW_K
    # A linear step knows the return of a consumer with a control of its own. One in a group needs room, and more tries.
    grouped = len(group) > group.max(initial=0) + 1
    corrections = CORRECTIONS_IN_GROUPS if grouped else CORRECTIONS
    control_step = (
        0.0 if proposal.control_step is None or not grouped else float(np.abs(proposal.control_step).max(initial=0))
    )
    margin = np.where(return_window < 100 * MARGIN_K, np.inf, MARGIN_K if narrow else MARGIN_K_PER_STEP * control_step)

    def suit(arriving_c: Floats) -> Floats:
        return _share_out(wanted, *ranges.flows_at(arriving_c, cooled, margin), group)

    consumer, tried, steps = suit(proposal.consumer_supply_c), list[Floats](), list[Floats]()
    for _ in range(MOST_ITERATIONS if narrow else corrections + 1):
        flows = circuit.flows(consumer, _station_flows(circuit, proposal.flows.station, consumer.sum(axis=0)))
        response = respond(flows)
        arriving_c = response(proposal.supply_c)
        least, most = ranges.flows_at(arriving_c, cooled)
        if ((consumer >= least * (1 - 1e-9)) & (consumer <= most * (1 + 1e-9))).all():
            break
        tried, steps = [*tried[-MEMORY:], consumer], [*steps[-MEMORY:], suit(arriving_c) - consumer]
        consumer = np.clip(_extrapolate(tried, steps, 1 / (wanted + 1e-9)), ranges.low_kg_s, ranges.high_kg_s)
    return flows, response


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


def _station_flows(circuit: Circuit, proposed: Floats, total: Floats) -> Floats:
    """The proposed flows, with the adjustable ones scaled to meet ``total``."""
    adjustable, flow = adjustable_stations(circuit.district), np.maximum(proposed, 0)
    weight = flow[adjustable] + 1e-12
    flow[adjustable] = 0
    flow[adjustable] = weight / weight.sum(axis=0) * np.maximum(total - flow.sum(axis=0), 0)
    return flow * ratio(total, flow.sum(axis=0))
