"""How outputs change with the set points, by restarts: nudge one set point in one step, and run on until that fades.

Differences of whole runs see what a formula would miss: flows that turn, and fronts that are born where streams mix.
"""

from __future__ import annotations

import os
from concurrent.futures import ThreadPoolExecutor
from math import ceil

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Bools, Floats, Ints, ratio
from gridheat.topology.substations import fixed_flows, free_to_share
from gridheat.topology.zones import Zones
from gridheat.transport.shooting import stepping
from gridheat.transport.shooting.closed_loop import NO_RESTARTS, ClosedLoop, Point
from gridheat.transport.shooting.stepping import Network, Restarts

NUDGE_K = 0.2
NUDGE_SHARE = 0.004
LONGEST_H = 24  # of a restart
FADED_WITH_TANKS = 0.01  # where tanks turn flows, a restart runs until its heat has faded this far
# Restarts run more coarsely than the simulation.
LONGEST_TIME_STEP_S = 1800
MOST_PIECES = 2
FLOW_TOLERANCE = 3e-4
MOST_THREADS = 4
THREAD_CELLS = 2000  # a thread pays from so many pipes × steps


def sensitivities(
    loop: ClosedLoop, point: Point, watched: Ints, least: Floats, faded: tuple[float, float], known: Bools | None = None
) -> csr_array:
    """The derivatives of the outputs ``watched`` by the stacked set points, each by element and then by step.

    A share grows at the expense of the largest in its step and zone, whose own column is empty. Changes below ``least``
    are left out. A restart ends once its difference has ``faded`` to these shares of its peak: in heat, and in the
    temperature of any pipe, so that the smallest consumers have felt it too.
    """
    district = loop.district
    zones = loop.district.zones
    steps = loop.district.horizon.steps
    longest = ceil(LONGEST_H / district.horizon.step_h)
    by_step = loop.by_step(point.set_points)
    start = point.start
    if _tanks_turn_flows(loop, point):
        faded = min(faded[0], FADED_WITH_TANKS), faded[1]
    else:
        start = _coarser(loop, start)
    path = loop.trajectory(start, steps + longest if loop.cyclic else steps)
    net = loop.copy(start)
    stepping.run(net, by_step, 0, len(path.outputs), path, net, NO_RESTARTS)
    start = start._replace(tolerance=FLOW_TOLERANCE)
    station_flow = path.outputs[:, loop.rows.stations[stepping.FLOW]]
    heat_slots = [np.flatnonzero(watched == row)[0] for row in loop.rows.stations[stepping.HEAT]]
    sharing = np.isnan(fixed_flows(district)[:, 0]) & (zones.fed(free_to_share(district))[:, 0] > 1)
    varies = (district.per_station("min_supply_c") < district.per_station("max_supply_c"))[:, 0]
    varies &= np.isnan(district.held_supply_c()[:, 0])
    sheds = district.case.heat.shedding_cost_per_mwh is not None
    buildings = loop.groups.buildings
    stores = loop.groups.total(district.demand_mw[buildings.at] * buildings.band_k) > 0
    others = np.vstack([np.full(steps, sheds), stores, np.ones((zones.is_tank.sum(), steps), bool)])
    known = loop.movable_set_points(point.set_points, idle=False) if known is None else known

    def columns(thread_steps: range) -> list[tuple[Ints, Ints, Floats]]:
        """The rows, columns and values of the derivatives by the set points of these steps."""
        net, twin = loop.copy(start), loop.copy(start)
        done = 0
        entries: list[tuple[Ints, Ints, Floats]] = []
        for step in thread_steps:
            moves = np.concatenate([varies & (station_flow[step] > 0), sharing, others[:, step]]) & known[:, step]
            controls, sizes, nudged = _nudges(zones, by_step[step], moves)
            if not len(controls):
                continue
            most = min(longest, len(path.outputs) - step)
            changes = np.zeros((len(controls), min(most, steps), len(watched)))
            length = np.full(len(controls), most)
            restarts = Restarts(nudged, watched, changes, length, np.zeros(len(controls)), np.array(faded))
            stepping.run(net, by_step, done, step + 1, path, twin, restarts)
            done = step + 1
            for change, taken, left in zip(changes, length, restarts.left, strict=True):
                if loop.cyclic or step + taken < steps:  # what is still in the pipes saves the stations as much later
                    flow = np.maximum(station_flow[step + taken - 1], 0) * zones.is_plant * ~zones.is_tank[:, 0]
                    change[(taken - 1) % steps, heat_slots] -= left / district.horizon.step_s * ratio(flow, flow.sum())
            changes = changes[:, : length.max()]
            number, since, slot = np.nonzero(np.abs(changes) > least)
            cells = slot * steps + (step + since) % steps, controls[number] * steps + step
            entries.append((*cells, changes[number, since, slot] / sizes[number]))
        return entries

    threads = min(MOST_THREADS, os.cpu_count() or 1, ceil(len(start.supply.mass) * steps / THREAD_CELLS) or 1)
    with ThreadPoolExecutor(threads) as pool:
        parts = pool.map(columns, (range(i, steps, threads) for i in range(threads)))
        entries = [entry for part in parts for entry in part]
    nothing = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    rows, cells, values = map(np.concatenate, zip(nothing, *entries, strict=True))
    return csr_array((values, (rows, cells)), (len(watched) * steps, by_step.size))


def _tanks_turn_flows(loop: ClosedLoop, point: Point) -> bool:
    """If they do, fronts go to and fro for hours. Longer time steps misplace those, and they do not fade soon."""
    flow = point.outputs[loop.rows.supply[stepping.FLOW]]
    is_used = (point.set_points.flow_share * loop.district.zones.is_tank).any()
    return bool(is_used and ((flow.max(axis=1) > 0) & (flow.min(axis=1) < 0)).any())


def _coarser(loop: ClosedLoop, net: Network) -> Network:
    """The same water, with longer time steps and fewer pieces at the nodes."""
    step_s = loop.district.horizon.step_s
    substeps = min(ceil(step_s / LONGEST_TIME_STEP_S - 1e-9), net.substeps)
    supply, return_ = (
        plugs._replace(signal=plugs.signal[:, :most].copy(), pieces=np.minimum(plugs.pieces, most))
        for plugs, most in ((net.supply, MOST_PIECES), (net.return_, 1))
    )
    return net._replace(supply=supply, return_=return_, substeps=substeps, seconds=step_s / substeps)


def _nudges(zones: Zones, set_points: Floats, moves: Bools) -> tuple[Ints, Floats, Floats]:
    """The set points to nudge among those that ``moves`` allows, their nudges, and the set points with each."""
    stations = len(zones.of_station)
    tanks = np.flatnonzero(zones.is_tank)
    share = np.where(zones.is_tank[:, 0], -np.inf, set_points[stations : 2 * stations])
    largest = stations + np.lexsort((-share, zones.of_station))[zones.first_stations]
    moves[largest] = False
    controls = np.flatnonzero(moves)
    charges = controls >= len(moves) - len(tanks)
    nudges = np.append(np.arange(len(moves) - len(tanks)), stations + tanks)[controls]
    goes_down = (set_points[nudges] > 0.9) | charges
    sizes = np.where(nudges < stations, NUDGE_K, np.where(goes_down, -NUDGE_SHARE, NUDGE_SHARE))
    nudged = np.tile(set_points, (len(controls), 1))
    nudged[np.arange(len(controls)), nudges] += sizes
    shares = np.flatnonzero((nudges >= stations) & (nudges < 2 * stations))
    nudged[shares, largest[zones.of_station[nudges[shares] - stations]]] -= sizes[shares]
    return controls, sizes, nudged
