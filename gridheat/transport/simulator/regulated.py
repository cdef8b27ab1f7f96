"""Running a network with self-regulating substations forward from the stations' set points alone."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, ratio, row_means
from gridheat.topology.district import District, Side
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.loops import mesh_of
from gridheat.topology.substations import USUAL_COOLING_K, USUAL_RETURN_C, Substations
from gridheat.topology.transfer_valves import zoning_of
from gridheat.topology.valves import valves_of
from gridheat.transport.simulator.feeding import SideRun
from gridheat.transport.simulator.marching import MOST_HEAT, Plant, Record, SideRecord, Stations, march
from gridheat.transport.simulator.moments import content_of, rings_of
from gridheat.transport.simulator.replay import Replay
from gridheat.transport.simulator.wall import Strands, has_walls
from gridheat.transport.water import Pieces, Water, by_zone, content_mwh, join, level_pieces, uniform

LONGEST_TIME_STEP_S = 60.0
LEAD_H = 96  # a cyclic horizon is first run up to for this long
LONGEST_LEAD_H = 720  # and then repeated for at most this long
REPEATS_K = 0.02  # a cycle repeats once the water in the pipes changes by less in a day, on average
QUICKER = 5  # the first runs of a cycle take time steps that are so many times as long
CHUNK_CELLS = 2_000_000  # pipes × time steps between two chances for Ctrl-C


class StationSettings(NamedTuple):
    """By station and step. ``supply_c`` is NaN where a fixed heat decides it, and ``fixed_kg_s`` where flow is shared.

    A station that ``follows`` takes the flow with which it feeds in its fixed heat.
    """

    supply_c: Floats
    flow_share: Floats
    fixed_kg_s: Floats
    follows: Bools


@dataclass(frozen=True)
class RegulatedRun:
    """Step means, and each consumer's coldest and warmest supply in any time step. Those are NaN without flow."""

    replay: Replay
    flows: Flows
    supply_c: Floats
    served_mw: Floats
    coldest_c: Floats
    warmest_c: Floats
    most_heat_mw: Floats  # of each station in any time step
    settled: bool = True  # false if a cycle did not come to repeat


def run_regulated(
    circuit: Circuit,
    substations: Substations,
    settings: StationSettings,
    start: Water | None = None,
    *,
    wall_exchange: bool = False,
    parts: int = 1,
) -> RegulatedRun:
    """Without a ``start`` the horizon is cyclic. Walls are plain inertia unless ``wall_exchange``.

    Each time step is cut into so many ``parts``.
    """
    district = circuit.district
    sides = district.supply, district.return_
    substeps = parts * ceil(district.horizon.step_s / LONGEST_TIME_STEP_S - 1e-9)
    seconds = district.horizon.step_s / substeps
    flows = _typical_flows(circuit, substations, settings)
    pipe_flows = flows.supply, flows.return_
    water = start or _first_guess(district, substations, settings, flows)
    strands = [_strands(district, side, flow, wall_exchange) for side, flow in zip(sides, pipe_flows, strict=True)]
    heat = district.station_setting("heat_mw") / district.mw_per_kg_s_k
    set_c, share, fixed, heat = (np.array(values.T, float, order="C") for values in (*settings[:3], heat))
    latest = np.full((4, len(district.stations)), _typical_return_c(substations))
    typical_kg = [np.abs(flow).mean(axis=1) * seconds for flow in pipe_flows]
    supply, return_ = map(rings_of, strands, water, typical_kg)
    plant = Plant(
        supply_mesh=mesh_of(district.supply, circuit.supply),
        return_mesh=mesh_of(district.return_, circuit.return_),
        supply=supply,
        return_=return_,
        valves=valves_of(substations),
        zoning=zoning_of(district),
        stations=Stations(set_c, share, fixed, heat, settings.follows, *latest),
        served=np.zeros(len(district.consumers)),
        consumer_sums=np.zeros((len(district.consumers), 3)),
        station_sums=np.zeros((len(district.stations), 3)),
        seconds=seconds,
        substeps=substeps,
    )
    if start is None:
        before, record, settled = _until_it_repeats(district, plant)
    else:
        before = content_mwh(district, start) * 3600 / district.mw_per_kg_s_k
        record = _recorded(district, plant, 0)
        settled = True
    end = Water(_whole(strands[0], content_of(plant.supply)), _whole(strands[1], content_of(plant.return_)))
    return replace(_read(district, record, substeps, before, end, settings.supply_c), settled=settled)


def _strands(district: District, side: Side, flow: Floats, wall_exchange: bool) -> Strands:
    """One strand for each pipe, unless walls exchange heat."""
    if wall_exchange and has_walls(side):
        return Strands.of(side, district.case.heat, flow, district.horizon.step_s).by_pipe()
    return Strands(side, np.arange(len(side.pipes)), np.ones(len(side.pipes)))


def _typical_flows(circuit: Circuit, substations: Substations, settings: StationSettings) -> Flows:
    """The flows of a few steps, at the usual cooling."""
    steps = np.unique(np.linspace(0, substations.demand.shape[1] - 1, 6).astype(int))
    consumer = np.clip(substations.demand / USUAL_COOLING_K, substations.low_kg_s, substations.high_kg_s)
    consumer = (consumer[:, steps] + consumer.mean(axis=1, keepdims=True)) / 2
    zones = circuit.district.zones
    for zone in reversed(range(zones.count)):
        fed = zones.lower == zone
        if fed.any():
            consumer[zones.drawing[fed]] = zones.taken(consumer)[zones.feeding[fed]] / fed.sum()
    total = zones.taken(consumer)
    fixed = np.nan_to_num(settings.fixed_kg_s).mean(axis=1, keepdims=True) + 0.1 * settings.follows[:, None] * total
    station = fixed + np.abs(settings.flow_share).mean(axis=1, keepdims=True) * np.maximum(total - zones.fed(fixed), 0)
    return circuit.flows(consumer, zones.shares(station) * total)


def _typical_return_c(substations: Substations) -> float:
    floor_c = substations.floor_c[(substations.floor_c > 0) & (substations.demand > 0)]
    return float(floor_c.mean()) if floor_c.size else USUAL_RETURN_C


def _first_guess(district: District, substations: Substations, settings: StationSettings, flows: Flows) -> Water:
    """Where nothing ever flows, the water is as cold as the ground."""
    set_c = (settings.supply_c[district.zones.of_station == zone] for zone in range(district.zones.count))
    supply_c = np.nan_to_num([row_means(zone_c.reshape(1, -1))[0] for zone_c in set_c], nan=80.0)

    def filled(side: Side, flow: Floats, celsius: Floats | float) -> Pieces:
        cold = ~flow.any(axis=1) & (side.loss_kg_s > 0)
        return uniform(side, np.where(cold, side.ground_c.mean(axis=1), celsius))

    return Water(
        filled(district.supply, flows.supply, by_zone(district.supply, supply_c).ya),
        filled(district.return_, flows.return_, _typical_return_c(substations)),
    )


def _until_it_repeats(district: District, plant: Plant) -> tuple[float, Record, bool]:
    """Gives the heat in the pipes before the last run, that run, and whether it repeats."""
    steps, step_h = district.horizon.steps, district.horizon.step_h
    lead = max(steps - ceil(LEAD_H / step_h), 0)
    quick = ceil(plant.substeps / QUICKER)
    kg = np.concatenate([plant.supply.kg, plant.return_.kg])
    for _ in range(1 if lead else 2):
        record = _recorded(district, plant._replace(substeps=quick, seconds=district.horizon.step_s / quick), lead)
    for _ in range(max(ceil(LONGEST_LEAD_H / step_h / steps), 1 if lead else 6)):
        before = record.supply.stored_kg_k[-1] + record.return_.stored_kg_k[-1]
        began_c = _mean_temperatures(plant)
        record = _recorded(district, plant, 0)
        if np.abs(_mean_temperatures(plant) - began_c) @ kg <= kg.sum() * REPEATS_K * min(steps * step_h / 24, 1):
            return before, record, True
    return before, record, False


def _mean_temperatures(plant: Plant) -> Floats:
    contents = ((content_of(rings), len(rings.kg)) for rings in (plant.supply, plant.return_))
    return np.concatenate([np.bincount(pieces.key, pieces.integrals(), count) for pieces, count in contents])


def _recorded(district: District, plant: Plant, first: int) -> Record:
    steps = district.horizon.steps

    def empty(side: Side) -> SideRecord:
        by_pipe, by_node = (steps, len(side.pipes)), (steps, len(side.nodes))
        return SideRecord(np.zeros(by_pipe), np.zeros(by_node), np.zeros(by_node), np.zeros(steps))

    stations = np.zeros((steps, len(district.stations), 4))
    consumers = np.tile([0, 0, 0, np.inf, -np.inf], (steps, len(district.consumers), 1))
    record = Record(empty(district.supply), empty(district.return_), stations, consumers)
    chunk = ceil(CHUNK_CELLS / (plant.substeps * (len(plant.supply.kg) + 1)))
    for step in range(first, steps, chunk):
        march(plant, step, min(step + chunk, steps), record)
    return record


def _whole(strands: Strands, content: Pieces) -> Pieces:
    """The strands' content by pipe. A pipe that holds no water gets a piece all the same."""
    merged = strands.merge(content)
    empty = np.setdiff1d(strands.pipe, merged.key)
    return join([merged, level_pieces(empty, np.zeros(len(empty)))])


def _read(district: District, record: Record, substeps: int, before: float, end: Water, set_c: Floats) -> RegulatedRun:
    station_flow, fed, returned = record.stations.T[:3] / substeps
    flow, arrived, served = record.consumers.T[:3] / substeps
    coldest_c, warmest_c = np.where(flow > 0, record.consumers.T[3:], np.nan)
    stored = np.diff(record.supply.stored_kg_k + record.return_.stored_kg_k, prepend=before)
    loss = (fed - returned).sum(axis=0) - served.sum(axis=0) - stored / district.horizon.step_s
    supply, return_ = (
        SideRun(ratio(side.heat.T, side.through.T, np.nan), 0 * loss, content)
        for side, content in zip(record[:2], end, strict=True)
    )
    arriving_c = ratio(arrived, flow, np.nan)
    mw = district.mw_per_kg_s_k
    is_transferred = ~district.zones.is_plant[:, None] & (station_flow > 0)
    temperatures = arriving_c, arriving_c - ratio(served, flow), ratio(returned, station_flow, np.nan)
    return RegulatedRun(
        Replay(supply, return_, *temperatures, (fed - returned) * mw, loss * mw),
        Flows(flow, station_flow, record.supply.flow.T / substeps, record.return_.flow.T / substeps),
        np.where(np.isnan(set_c) | is_transferred, ratio(fed, station_flow, np.nan), set_c),
        served * mw,
        coldest_c,
        warmest_c,
        record.stations.T[MOST_HEAT] * mw,
    )
