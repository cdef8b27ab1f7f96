"""The limits and costs of operation that no network file holds, drafted so that a first plan is one that can be run."""

from __future__ import annotations

from math import ceil

from gridheat.graphs.connectivity import heat_faults
from gridheat.graphs.networks import HeatNetwork
from gridheat.schema.case import Case
from gridheat.schema.heat import HIGHEST_HEAD_BAR, Consumer, Station
from gridheat.topology.district import districts
from gridheat.topology.flows import Circuit

USUAL = {
    "max_supply_ramp_k_per_h": 5,
    "min_flow_factor": 0.02,
    "max_flow_factor": 1.5,
    "cold_supply_cost_per_mwh_k": 25,
}
SHARE_RAMP_PER_H = 0.25
PUMP_COST_PER_MWH = 120
CHANGE_COST_PER_K_MW = 0.05  # of the peak load: about 1 % of an hour's heat in summer


def draft_limits(heat: HeatNetwork, case: Case) -> list[str]:
    """Set what the network leaves open. Gives the names of those fields."""
    if not (peak_mw := sum(consumer.heat_mw for consumer in case[Consumer])):
        return []
    settings = USUAL | {"supply_change_cost_per_k": float(f"{CHANGE_COST_PER_K_MW * peak_mw:.1g}")}
    if len(case[Station]) > 1:
        settings["max_share_ramp_per_h"] = SHARE_RAMP_PER_H
    drafted = {name: value for name, value in settings.items() if name not in heat.graph}
    heat.graph |= drafted
    heads = _head_limits(case)
    for name, station in heat.elements("stations").items():
        fields = {"pump_cost_per_mwh": PUMP_COST_PER_MWH} | ({"max_head_bar": heads[name]} if name in heads else {})
        fields = {field: value for field, value in fields.items() if field not in station}
        heat.change("stations", name, **fields)
        drafted |= fields
    return list(drafted)


def _head_limits(case: Case) -> dict[str, float]:
    """The pump's own lift, if that drives the nominal flows. Otherwise twice what they need."""
    limits = {}
    for district in districts(case) if case[Station] and not any(heat_faults(case)) else ():
        circuit = Circuit(district)
        consumer = circuit.consumer_flows("constant")
        flows = circuit.flows(consumer, circuit.station_flows(consumer.sum(axis=0), lenient=True))
        for station, needed in zip(district.stations, circuit.pressures(flows).head.max(axis=1), strict=True):
            spare = max(min(ceil(2 * needed), HIGHEST_HEAD_BAR), ceil(needed), 1)
            limits[str(station.node)] = station.rated_head_bar if (station.rated_head_bar or -1) >= needed else spare
    return limits
