"""A network with self-regulating substations, marched forward in time steps of a minute or less, compiled.

Heat is counted over the water's specific heat, in kg·K/s.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from gridheat.arrays import Bools, Floats
from gridheat.compiled import compiled, inner
from gridheat.topology import valves as law
from gridheat.topology.loops import Mesh, find_flows
from gridheat.topology.transfer_valves import Zoning, follow_return, follow_shortfall, passed_heat, share_by_zone
from gridheat.topology.valves import Valves
from gridheat.transport.simulator.drawing import draw
from gridheat.transport.simulator.moments import Rings, mix, shift, stored_kg_k

SETTLED = 1e-4  # the share by which flows may still change
HOTTEST_C = 250.0  # of a fixed heat that is fed into next to no flow

# The columns of a record: three sums over a step's time steps, and then extremes.
FLOW, FLOW_TIMES_SUPPLY, FLOW_TIMES_RETURN, MOST_HEAT = range(4)  # of a station
SERVED, COLDEST, WARMEST = range(2, 5)  # of a consumer, after the same first two
# A flush moves whole pipes in seconds, and a time step would blur their fronts. So it is taken in parts.
FLUSH = 3.0  # a flush begins at so many times the flow with which it ends
FLUSH_PARTS = 40
LEAST_FLUSH = 0.01  # of the whole flow


class Stations(NamedTuple):
    """By step and station, with NaN for what is not set. The last four are by station, for the latest time step.

    Attributes:
        heat: A fixed heat. It decides the supply temperature where that is not set, and the flow where ``follows``.
    """

    set_c: Floats
    share: Floats
    fixed_kg_s: Floats
    heat: Floats
    follows: Bools
    claimed: Floats
    flow: Floats
    supply_c: Floats
    return_c: Floats


class SideRecord(NamedTuple):
    """Sums over each step's time steps: flows by pipe, and by node the flow and that times its temperature."""

    flow: Floats
    through: Floats
    heat: Floats
    stored_kg_k: Floats


class Record(NamedTuple):
    """By step. ``stations`` and ``consumers`` go on by element, and then by the columns named above."""

    supply: SideRecord
    return_: SideRecord
    stations: Floats
    consumers: Floats


class Plant(NamedTuple):
    supply_mesh: Mesh
    return_mesh: Mesh
    supply: Rings
    return_: Rings
    valves: Valves
    zoning: Zoning
    stations: Stations
    served: Floats
    consumer_sums: Floats  # the first columns of a record, within the current time step
    station_sums: Floats
    seconds: float
    substeps: int


@compiled
def march(plant: Plant, first: int, stop: int, record: Record) -> None:
    for step in range(first, stop):
        law.open_step(plant.valves, step, 0.0)
        for _ in range(plant.substeps):
            parts = FLUSH_PARTS if _settle_flows(plant, step, plant.seconds) else 1
            for _ in range(parts):
                if parts > 1:
                    _settle_flows(plant, step, plant.seconds / parts)
                _go_on(plant, step, 1 / parts, record)
            _record_time_step(plant, step, record)
        record.supply.stored_kg_k[step] = stored_kg_k(plant.supply)
        record.return_.stored_kg_k[step] = stored_kg_k(plant.return_)


@inner
def _go_on(plant: Plant, step: int, share: float, record: Record) -> None:
    """Move the water on by this share of a time step, at the settled flows, and add to the sums."""
    valves = plant.valves
    stations = plant.stations
    supply = plant.supply
    return_ = plant.return_
    for i, node in enumerate(plant.supply_mesh.consumer_at):
        if valves.flow[i] > 0:
            sums = plant.consumer_sums[i]
            sums[FLOW] += share * valves.flow[i]
            sums[FLOW_TIMES_SUPPLY] += share * valves.flow[i] * supply.mean_c[node]
            sums[SERVED] += share * plant.served[i]
    for s, node in enumerate(plant.return_mesh.station_at):
        if stations.flow[s] < 0:
            stations.supply_c[s], stations.return_c[s] = _charging_c(plant, s, step)
        elif stations.flow[s] > 0:
            stations.return_c[s] = return_.mean_c[node]
        if plant.zoning.drawing[s] >= 0 and valves.flow[plant.zoning.drawing[s]] <= 0:
            stations.supply_c[s] = stations.return_c[s]
        flow = share * stations.flow[s]
        sums = plant.station_sums[s]
        sums[FLOW] += flow
        sums[FLOW_TIMES_SUPPLY] += flow * stations.supply_c[s]
        sums[FLOW_TIMES_RETURN] += flow * stations.return_c[s]
    _move(supply, plant.supply_mesh, plant.seconds, share, step, record.supply)
    _move(return_, plant.return_mesh, plant.seconds, share, step, record.return_)


@inner
def _record_time_step(plant: Plant, step: int, record: Record) -> None:
    """Add the time step's sums to the record. Extremes are those of a whole time step, whatever its parts."""
    for i in range(len(plant.consumer_sums)):
        sums, total = plant.consumer_sums[i], record.consumers[step, i]
        if sums[FLOW] > 0:
            arriving_c = sums[FLOW_TIMES_SUPPLY] / sums[FLOW]
            total[COLDEST], total[WARMEST] = min(total[COLDEST], arriving_c), max(total[WARMEST], arriving_c)
        for column in range(len(sums)):
            total[column] += sums[column]
            sums[column] = 0
    for s in range(len(plant.station_sums)):
        sums, total = plant.station_sums[s], record.stations[step, s]
        total[MOST_HEAT] = max(total[MOST_HEAT], sums[FLOW_TIMES_SUPPLY] - sums[FLOW_TIMES_RETURN])
        for column in range(len(sums)):
            total[column] += sums[column]
            sums[column] = 0


@inner
def _move(rings: Rings, mesh: Mesh, seconds: float, share: float, step: int, record: SideRecord) -> None:
    shift(rings, mesh, share * seconds, step)
    for pipe, flow in enumerate(mesh.flow):
        record.flow[step, pipe] += share * flow
    for node, flow in enumerate(rings.through):
        record.through[step, node] += share * flow
        record.heat[step, node] += share * flow * rings.mean_c[node]


@inner
def _settle_flows(plant: Plant, step: int, seconds: float) -> bool:
    """Find the flows, and what passes each node. Gives whether a valve flushes cold water within these seconds."""
    flushes = False
    valves = plant.valves
    supply = plant.supply
    mesh = plant.supply_mesh
    law.guess_flows(valves)
    for iteration in range(law.MOST_ITERATIONS):
        if iteration:
            law.take_proposals(valves)
        total = _feed(plant, step, iteration > 0)
        worst = 0.0
        find_flows(mesh, plant.stations.flow, valves.flow, 1.0)
        mix(supply, mesh, seconds, step)
        flushes = False
        for i in range(len(valves.flow)):
            if valves.flow[i] > 0:
                wanted, last, most, plant.served[i] = draw(supply, mesh, valves, i, seconds, step)
                flushes = flushes or (most > FLUSH * last and wanted - last > LEAST_FLUSH * total)
                change = law.propose(valves, i, wanted, last, iteration)
                worst = max(worst, change / max(valves.flow[i], total / len(valves.flow)))
        worst = max(worst, follow_shortfall(plant.zoning, valves, plant.stations.flow, plant.served))
        is_settled = worst <= SETTLED or iteration == law.MOST_ITERATIONS - 1
        if is_settled and _send_back(plant, step, seconds) <= SETTLED:
            break
    law.keep_cooling(valves)
    return flushes


@inner
def _feed(plant: Plant, step: int, again: bool) -> float:
    """Set what the stations feed in. Gives the flow of all zones.

    A station with a fixed heat goes by the return of the time step before.
    """
    stations = plant.stations
    feeding = plant.supply.feeding
    for s, node in enumerate(plant.supply_mesh.station_at):
        feeding[node, 0] = feeding[node, 1] = 0
        stations.claimed[s] = stations.fixed_kg_s[step, s]
        if stations.follows[s]:
            stations.claimed[s] = stations.heat[step, s] / max(stations.set_c[step, s] - stations.return_c[s], 1e-3)
    set_c, share = stations.set_c[step], stations.share[step]
    total = share_by_zone(plant.zoning, plant.valves, set_c, share, stations.claimed, stations.flow, step, again)
    for s, node in enumerate(plant.supply_mesh.station_at):
        if stations.flow[s] > 0:
            stations.supply_c[s] = plant.zoning.fed_c[s]
            if math.isnan(stations.supply_c[s]):
                stations.supply_c[s] = min(stations.return_c[s] + stations.heat[step, s] / stations.flow[s], HOTTEST_C)
            feeding[node, 0] += stations.flow[s]
            feeding[node, 1] += stations.flow[s] * stations.supply_c[s]
    return total


@inner
def _send_back(plant: Plant, step: int, seconds: float) -> float:
    """Find what would pass each node of the return side. Gives the largest share by which a transfer's demand is off.

    Each pass settles one more level of zones.
    """
    valves, zoning = plant.valves, plant.zoning
    flow = plant.stations.flow
    mesh = plant.return_mesh
    mean_c = plant.return_.mean_c
    find_flows(mesh, flow, valves.flow, -1.0)
    for level in range(zoning.depth + 1):
        for s, i in enumerate(zoning.drawing):
            if level and i >= 0:
                plant.served[i] = passed_heat(zoning, valves, s, flow[s], mean_c[mesh.station_at[s]])
        _feed_returns(plant, step)
        mix(plant.return_, mesh, seconds, step)
    worst = 0.0
    for s, i in enumerate(zoning.drawing):
        if i >= 0 and flow[s] > 0:
            worst = max(worst, follow_return(zoning, plant.stations.set_c[step, s], s, mean_c[mesh.station_at[s]]))
    return worst


@inner
def _feed_returns(plant: Plant, step: int) -> None:
    feeding = plant.return_.feeding
    mesh = plant.return_mesh
    taken = plant.valves.flow
    flow = plant.stations.flow
    for node in mesh.consumer_at:
        feeding[node, 0] = feeding[node, 1] = 0
    for node in mesh.station_at:
        feeding[node, 0] = feeding[node, 1] = 0
    for i, node in enumerate(mesh.consumer_at):
        if taken[i] > 0:
            feeding[node, 0] += taken[i]
            feeding[node, 1] += taken[i] * plant.supply.mean_c[plant.supply_mesh.consumer_at[i]] - plant.served[i]
    for s, node in enumerate(mesh.station_at):
        if flow[s] < 0:
            feeding[node, 0] -= flow[s]
            feeding[node, 1] -= flow[s] * _charging_c(plant, s, step)[1]


@inner
def _charging_c(plant: Plant, s: int, step: int) -> tuple[float, float]:
    """What a tank takes in, and what it gives back. Water that is colder than its own passes as it is."""
    arriving_c = plant.supply.mean_c[plant.supply_mesh.station_at[s]]
    return arriving_c, min(arriving_c, plant.zoning.tank_c[step, s])
