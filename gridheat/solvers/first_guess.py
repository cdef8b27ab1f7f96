"""Flows from which the search for variable flow can start."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, ratio
from gridheat.model.heat.formulation import Operation
from gridheat.solvers.regulation import filled, station_capacity
from gridheat.topology.controls import Ranges
from gridheat.topology.flows import Circuit
from gridheat.topology.substations import free_to_share

LOST_K = 10.0  # left for losses, where flows are cut to what the hottest supply allows
OF_CAPACITY = 0.97  # the share of its pipes' capacity that a station is given at most


def first_guess(circuit: Circuit, ranges: Ranges, relaxed_mw: Floats | None) -> Operation:
    """A steady supply temperature that suits as many consumers as can be, and flows that follow the load.

    Stations share the flow like ``relaxed_mw``, their heat in the relaxation, which follows the merit order.
    """
    district = circuit.district
    cooled = district.demand_mw / district.mw_per_kg_s_k
    needed = np.maximum(ranges.coldest_c + ratio(cooled, ranges.high_kg_s), district.per_consumer("min_supply_c"))
    borne = np.minimum(ranges.warmest_c + ratio(cooled, ranges.low_kg_s, np.inf), district.per_consumer("max_supply_c"))
    lowest, highest = district.per_station("min_supply_c"), district.per_station("max_supply_c")
    middle = (needed.max(axis=0, initial=0) + borne.min(axis=0, initial=250)) / 2
    supply_c = district.held_supply_c(np.clip(middle, lowest, highest))
    consumer = np.clip(district.per_consumer("flow_kg_s", profiled=True), ranges.low_kg_s, ranges.high_kg_s)
    station = _usual_flows(circuit, consumer)
    free = free_to_share(district)
    if relaxed_mw is not None and free.sum() > 1 and (share := _shares(relaxed_mw * free)).any():
        # Where a station's pipes cannot carry its share, all water is sent hotter and slower.
        most = OF_CAPACITY * station_capacity(circuit, ranges)
        fits = ratio(most, share * (station * free).sum(axis=0), np.inf).min(axis=0)
        least = ranges.flows_at(np.full(cooled.shape, highest.min() - LOST_K), cooled)[0]
        consumer = np.clip(consumer * fits, np.minimum(least, consumer), consumer)
        supply_c = district.held_supply_c(np.where(fits < 1, highest, supply_c))
        station = _usual_flows(circuit, consumer)
        station = np.where(free, filled(share, (station * free).sum(axis=0), most), station)
    arriving_c = np.broadcast_to(supply_c.mean(axis=0), consumer.shape)
    return Operation(circuit.flows(consumer, station), supply_c, district.demand_mw, arriving_c, supply_c, supply_c * 0)


def _usual_flows(circuit: Circuit, consumer: Floats) -> Floats:
    fixed = np.nan_to_num(circuit.district.station_setting("flow_kg_s")).sum(axis=0)
    return circuit.station_flows(np.maximum(consumer.sum(axis=0), fixed), lenient=True)


def _shares(heat_mw: Floats) -> Floats:
    """Each station's share over all steps, as the relaxation's heat swings more than any network's can."""
    total = np.maximum(heat_mw, 0).sum(axis=1, keepdims=True)
    return ratio(total, total.sum())
