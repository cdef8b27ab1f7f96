"""Usual operating limits and costs for a draft. No network file holds them, and a plan needs them to be realistic."""

from __future__ import annotations

from collections.abc import Iterator
from math import ceil, pi

import numpy as np

from gridheat.converters.import_report import tell
from gridheat.graphs.connectivity import heat_faults
from gridheat.graphs.networks import HeatNetwork
from gridheat.schema.case import Case
from gridheat.schema.heat import HIGHEST_HEAD_BAR, Consumer, Station
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.networks import districts

OPEN_VALVE = 1.5  # the flow through a fully open valve, as a multiple of the nominal flow
FASTEST_M_S = 3
USUAL = {
    "max_supply_ramp_k_per_h": 5,
    "min_flow_factor": 0.02,
    "max_flow_factor": OPEN_VALVE,
    "max_velocity_m_s": FASTEST_M_S,
    "cold_supply_cost_per_mwh_k": 25,
}
SHARE_RAMP_PER_H = 0.25
PUMP_COST_PER_MWH = 120
CHANGE_COST_PER_K_MW = 0.05  # of the peak load: about 1 % of an hour's heat in summer


def draft_limits(heat: HeatNetwork, case: Case) -> list[str]:
    """Give usual values to the limits and costs that ``heat`` lacks, and return the names of those fields."""
    if not (peak_mw := sum(consumer.heat_mw for consumer in case[Consumer])):
        return []
    settings = USUAL | {"supply_change_cost_per_k": float(f"{CHANGE_COST_PER_K_MW * peak_mw:.1g}")}
    if len(case[Station]) > 1:
        settings["max_share_ramp_per_h"] = SHARE_RAMP_PER_H
    drafted = {name: value for name, value in settings.items() if name not in heat.graph}
    heat.graph |= drafted
    heads: dict[str, float] = {}
    narrow: list[str] = []
    for circuit, flows in _nominal_flows(case):
        heads |= _head_limits(circuit, flows)
        if "max_velocity_m_s" not in drafted:
            continue
        for name, m_s in _fast_pipes(circuit, flows).items():
            if "max_velocity_m_s" not in heat.elements("pipes")[name]:
                heat.change("pipes", name, max_velocity_m_s=m_s)
                if m_s > OPEN_VALVE * FASTEST_M_S:
                    narrow.append(name)
    if report := heat.graph.get("import_report"):
        what = f"The nominal flow moves at over {FASTEST_M_S} m/s, which the drafted max_velocity_m_s allows."
        tell(report.warnings, f"{what} Check the diameter of", narrow)
    for name, station in heat.elements("stations").items():
        fields: dict[str, float] = {"pump_cost_per_mwh": PUMP_COST_PER_MWH}
        if name in heads:
            fields["max_head_bar"] = heads[name]
        fields = {field: value for field, value in fields.items() if field not in station}
        heat.change("stations", name, **fields)
        drafted |= fields
    return list(drafted)


def _nominal_flows(case: Case) -> Iterator[tuple[Circuit, Flows]]:
    if not case[Station] or any(heat_faults(case)):
        return
    for district in districts(case):
        circuit = Circuit(district)
        consumer = circuit.consumer_flows("constant")
        yield circuit, circuit.flows(consumer, circuit.station_flows(district.zones.taken(consumer), lenient=True))


def _head_limits(circuit: Circuit, flows: Flows) -> dict[str, float]:
    """By station: the pump's rated head, if that drives the nominal flows. Otherwise twice the head they need."""
    limits = {}
    for station, needed in zip(circuit.district.stations, circuit.pressures(flows).head.max(axis=1), strict=True):
        rated = station.rated_head_bar or 0.0
        doubled = min(ceil(2 * needed), HIGHEST_HEAD_BAR)
        limits[str(station.node)] = rated if rated and rated >= needed else max(doubled, ceil(needed), 1)
    return limits


def _fast_pipes(circuit: Circuit, flows: Flows) -> dict[str, int]:
    """The water's speed with all valves open, rounded up, in each pipe where it exceeds ``FASTEST_M_S``."""
    district = circuit.district
    speeds: dict[str, int] = {}
    for side, flow_kg_s in ((district.supply, flows.supply), (district.return_, flows.return_)):
        for pipe, kg_s in zip(side.pipes, np.abs(flow_kg_s).max(axis=1), strict=True):
            m_s = ceil(OPEN_VALVE * kg_s / (district.case.heat.density_kg_m3 * pi / 4 * pipe.diameter_m**2))
            if m_s > speeds.get(pipe.name, FASTEST_M_S):
                speeds[pipe.name] = m_s
    return speeds
