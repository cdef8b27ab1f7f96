"""Simulating one heat network: from the tables that are given and the study's settings, to a result's tables."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Bools, Floats, ratio
from gridheat.errors import InputError
from gridheat.notes import Notes
from gridheat.results.tables import Part, heat_parts
from gridheat.simulation.broken_limits import NOTED_SHARE, listed
from gridheat.simulation.fixed_heat import NEVER_SETTLES, settle_fixed_heat
from gridheat.simulation.given_tables import EXTRA, PLANNED, SHARE, SHED, Given, filled
from gridheat.topology.buildings import Buildings
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.substations import Substations, completed, fixed_flows, usual_shares
from gridheat.transport.simulator.replay import Replay, replay
from gridheat.transport.water import Water

NOTED_MW = 1e-6
MOST_FLOW_ROUNDS = 30
UNSETTLED = "The pipes do not end as they began: valves far out still hunt after a month. This is the last cycle."
Run = tuple[dict[str, Part], Water | None]


def given_mode(mode: str) -> str:
    """Flows that a study leaves to the optimiser are constant here."""
    return "constant" if mode == "variable" else mode


def run_network(circuit: Circuit, given: Given, mode: str, start: Water | None, exchange: bool, notes: Notes) -> Run:
    """The tables, and the water at the end if that is known."""
    if mode == "self-regulating":
        parts, end = _self_regulating(circuit, given, start, exchange, notes)
    else:
        flows = _flows(circuit, given, given_mode(mode), notes)
        parts, end = _controlled(circuit, given, flows, start, exchange, notes)
    if EXTRA in given:
        buildings = Buildings.of(circuit.district)
        names, served_mw = parts["consumer_heat_mw"]
        usual_mw = filled(circuit.district.demand_mw[: len(names)], given, "consumer_heat_mw", names)
        extra_mw = served_mw - usual_mw + filled(np.zeros_like(usual_mw), given, SHED, names)
        parts["consumer_offset_k"] = buildings.names, buildings.offset_k(extra_mw)
    return parts, end


def _controlled(circuit: Circuit, given: Given, flows: Flows, start: Water | None, exchange: bool, notes: Notes) -> Run:
    district = circuit.district
    heat_mw = _heat_mw(district, flows.consumer > 0, given, notes)

    def forward(supply_c: Floats) -> Replay:
        return replay(district, flows, supply_c, heat_mw, start, wall_exchange=exchange)

    for rounds_left in range(MOST_FLOW_ROUNDS, -1, -1):
        set_c = _supply_c(district, flows.station > 0, given)
        supply_c, run = settle_fixed_heat(district, flows, set_c, start, forward)
        better = _flows_for_fixed_heat(circuit, flows, given, supply_c - run.station_return_c)
        if better is None or not rounds_left:
            break
        flows = better
    return heat_parts(circuit, flows, supply_c, heat_mw, run), run.end


def _self_regulating(circuit: Circuit, given: Given, start: Water | None, exchange: bool, notes: Notes) -> Run:
    from gridheat.transport.simulator.regulated import StationSettings, run_regulated

    district = circuit.district
    consumers = district.consumer_names
    stations = [s.node for s in district.stations]
    set_kg_s = filled(np.full(district.demand_mw.shape, np.nan), given, "consumer_flow_kg_s", consumers)
    heat_mw = _heat_mw(district, set_kg_s != 0, given, notes)
    share, fixed, follows = _split(district, given)
    supply_c = _supply_c(district, (share > 0) | (fixed > 0) | follows[:, None], given)
    unheld = district.zones.fed((share > 0) & ~np.isnan(supply_c)) == 0  # in zones where no set point holds the supply
    if unheld.any() and start is None:
        station = district.stations[int(np.argmax((share * unheld).max(axis=1)))]
        raise InputError(district.case.fault(station, NEVER_SETTLES))
    substations = Substations.of(district, heat_mw, set_kg_s)
    settings = StationSettings(supply_c, share, fixed, follows)
    run = run_regulated(circuit, substations, settings, start, wall_exchange=exchange)
    parts = heat_parts(circuit, run.flows, run.supply_c, run.served_mw, run.replay)
    parts[SHARE] = stations, district.zones.shares(run.flows.station)
    if not run.settled:
        notes.warn("cycle_unsettled", UNSETTLED)
    customers = district.zones.customers
    consumers, heat_mw = consumers[customers], heat_mw[customers]
    unserved = heat_mw - run.served_mw[customers]
    shed_mw = filled(np.zeros_like(heat_mw), given, SHED, consumers) + np.where(unserved > NOTED_MW, unserved, 0)
    if (shed_mw.sum(axis=1) > NOTED_SHARE * heat_mw.sum(axis=1)).any():
        parts[SHED] = consumers, shed_mw
    short = np.flatnonzero(unserved.sum(axis=1) > NOTED_SHARE * heat_mw.sum(axis=1))
    if len(short):
        where = listed("consumer", [consumers[i] for i in short[np.argsort(-unserved[short].sum(axis=1))]])
        notes.warn(
            "heat_unserved",
            f"{unserved.sum() * district.horizon.step_h:.3g} MWh go unserved with the valve open, at {where}.",
        )
    cut = np.flatnonzero((run.flows.station < fixed * (1 - NOTED_SHARE)).any(axis=1))
    if len(cut):
        notes.warn(
            "flow_changed",
            f"The consumers take less than the fixed flow of {listed('station', [stations[i] for i in cut])}.",
        )
    return parts, run.replay.end


def _split(district: District, given: Given) -> tuple[Floats, Floats, Bools]:
    """The stations' shares and fixed flows, and which of them take the flow that their fixed heat needs.

    Flows that are given for all stations only say how they share the flow.
    """
    names = district.station_names
    fixed = fixed_flows(district)
    zones = district.zones
    share, flow = (filled(np.full(fixed.shape, np.nan), given, table, names) for table in (SHARE, "station_flow_kg_s"))
    if np.isnan(share).all() and not np.isnan(flow).any():
        share = district.zones.shares(flow)
    if np.isnan(share).any():
        any_shares = zones.fed((np.isnan(fixed) & np.isnan(flow)).any(axis=1, keepdims=True) & ~zones.is_tank) > 0
        fixed = np.where(np.isnan(flow) | ~any_shares, fixed, flow)
    follows = _follows_its_heat(district, given) & np.isnan(share[:, 0])
    follows &= zones.fed(np.isnan(fixed[:, :1]) & ~follows[:, None] & ~zones.is_tank)[:, 0] > 0
    sharing = np.isnan(fixed) & ~follows[:, None]
    if np.isnan(share).all() and (sharing == np.isnan(fixed_flows(district))).all():
        return usual_shares(district), fixed, follows
    share = np.where(np.isnan(share), district.per_station("flow_share"), share)
    return completed(zones, share, sharing), fixed, follows


def _follows_its_heat(district: District, given: Given) -> Bools:
    """For each station, whether its heat and its supply temperature are both set, and nothing else."""
    set_c = given.get("station_supply_c", {})
    follows = [
        s.heat_mw is not None and (s.supply_c is not None or str(s.node) in set_c) and s.flow_share is None
        for s in district.stations
    ]
    return np.array(follows) & _flow_is_free(district, given)


def _flow_is_free(district: District, given: Given) -> Bools:
    """For each station, whether it has no fixed flow, and no table gives its flow or its share."""
    named = {*given.get("station_flow_kg_s", ()), *given.get(SHARE, ())}
    return np.array([s.flow_kg_s is None and str(s.node) not in named for s in district.stations])


def _flows(circuit: Circuit, given: Given, mode: str, notes: Notes) -> Flows:
    district = circuit.district
    names = district.station_names
    consumer = filled(circuit.consumer_flows(mode), given, "consumer_flow_kg_s", district.consumer_names)
    total = consumer.sum(axis=0)
    share = filled(np.full((len(names), len(total)), np.nan), given, SHARE, names)
    station = filled(share * total, given, "station_flow_kg_s", names)
    if np.isnan(station).any():
        return circuit.flows(consumer, circuit.station_flows(total, station))
    fed = station.sum(axis=0)
    if (np.abs(fed - total) > NOTED_SHARE * total).any():
        notes.warn("flow_changed", f"The flow of {listed('station', names)} was scaled to what the consumers take.")
    return circuit.flows(consumer, ratio(station, fed, 1 / len(names)) * total)


def _flows_for_fixed_heat(circuit: Circuit, flows: Flows, given: Given, rise_k: Floats) -> Flows | None:
    """A station whose heat and supply temperature are both set takes the flow that fits. None if each has that."""
    district = circuit.district
    free = _flow_is_free(district, given)
    follows = _follows_its_heat(district, given)
    rest = free & ~follows
    if not follows.any() or not rest.any():
        return None
    wanted = ratio(district.station_setting("heat_mw"), district.mw_per_kg_s_k * np.fmax(rise_k, 1e-3))[follows]
    station = flows.station.copy()
    room = flows.station[free].sum(axis=0)
    station[follows] = wanted * np.minimum(ratio(room, wanted.sum(axis=0), 1.0), 1)
    weight = flows.station[rest] + 1e-12
    station[rest] = weight / weight.sum(axis=0) * np.maximum(room - station[follows].sum(axis=0), 0)
    if np.abs(station - flows.station).max() <= 1e-6 * room.max():
        return None
    return circuit.flows(flows.consumer, station)


def _heat_mw(district: District, flowing: Bools, given: Given, notes: Notes) -> Floats:
    consumers = district.consumer_names
    heat_mw = filled(district.demand_mw, given, "consumer_heat_mw", consumers)
    heat_mw += filled(np.zeros_like(heat_mw), given, EXTRA, consumers)
    heat_mw = np.maximum(heat_mw - filled(np.zeros_like(heat_mw), given, SHED, consumers), 0)
    dry = np.flatnonzero(((heat_mw > 1e-9) & ~flowing).any(axis=1))
    if len(dry):
        notes.warn(
            "heat_unserved",
            f"Demand goes unserved in steps without flow at {listed('consumer', [consumers[i] for i in dry])}.",
        )
    heat_mw *= flowing
    gap_mw = np.abs(filled(heat_mw, given, PLANNED, consumers) - heat_mw).max(initial=0)
    if gap_mw > NOTED_MW:
        notes.inform(
            "input_assumed",
            f"The study's demand was run. It differs from the schedule's consumer_heat_mw by up to {gap_mw:.3g} MW.",
        )
    return heat_mw


def _supply_c(district: District, flowing: Bools, given: Given) -> Floats:
    """The stations' set points: NaN where a station is idle, or has a fixed heat instead."""
    stations = district.stations
    rows = given.get("station_supply_c", {})
    supply_c = filled(district.todays_supply_c(), given, "station_supply_c", district.station_names)
    faults = []
    for station, lacking in zip(stations, np.isnan(supply_c) & flowing, strict=True):
        if lacking.any() and str(station.node) in rows:
            cause = f"station_supply_c has no number for it {district.horizon.describe(np.flatnonzero(lacking))}."
            faults.append(district.case.fault(station, cause))
        elif lacking.any() and station.heat_mw is None:
            cause = "it has no supply temperature. Give a schedule (--schedule), or set its supply_c (--supply-c)."
            faults.append(district.case.fault(station, cause))
    if faults:
        raise InputError(faults)
    return supply_c
