"""The closed loop, step by step, compiled: valves set flows, flows move water, and the water sets the valves.

Each time step is implicit. A valve's flow is the one at which the water that it draws lasts just for that time step.
Heat is counted over the water's specific heat, in kg·K/s.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from numpy.typing import NDArray

from gridheat.arrays import Floats, Ints
from gridheat.compiled import compiled, inner
from gridheat.topology.loops import Mesh, find_flows, find_pressures
from gridheat.topology.transfer_valves import (
    Zoning,
    attainable_c,
    follow_return,
    follow_shortfall,
    passed_heat,
    share_by_zone,
)
from gridheat.topology.valves import (
    DEMAND,
    MOST_ITERATIONS,
    Valves,
    guess_flows,
    keep_cooling,
    open_step,
    propose,
    take_proposals,
    valve,
)
from gridheat.transport.shooting.plugs import (
    CELSIUS,
    END,
    Plugs,
    copy_water,
    feed,
    find_signals,
    heat_in,
    mean_of,
    move_water,
)

MOMENT_S = 60.0  # the coldest and the warmest supply of a step are means, by flow, over so long a time
FLOW, HEAT, WATER_C, COLDEST_C, WARMEST_C, RETURN_C = range(6)  # the consumers' rows; the first three the stations' too
HEAD_PA, ATTAINABLE_C, LEAST_ATTAINABLE_C = 3, 4, 5  # of the stations; the last two of transfers alone
CONTENT = 1  # with FLOW, the rows of the pipes' outputs
UNSERVED = 0  # with CONTENT, the totals


class Outputs(NamedTuple):
    """The outputs of one step, as views of ``flat``. Temperatures are those of the arriving water, weighted by flow.

    With whole numbers in ``flat``, the same views give each output's place.
    """

    flat: NDArray[Any]
    stations: NDArray[Any]
    consumers: NDArray[Any]
    supply: NDArray[Any]
    return_: NDArray[Any]
    totals: NDArray[Any]


class Network(NamedTuple):
    """Everything that a run needs, and changes.

    Attributes:
        fixed_kg_s: By step and station; NaN for those that share the flow.
        needed_pa: The pressure that each consumer needs across it.
        drawn: For each consumer in the current time step: its return (in the row ``FLOW``), heat and mean supply.
        buildings: For each: its consumer, and the place of its group's extra heat among the set points.
        extra: For each of them, the heat that it draws per unit of that set point.
        tolerance: The share by which flows may still change when the iteration ends.
    """

    supply_mesh: Mesh
    return_mesh: Mesh
    supply: Plugs
    return_: Plugs
    valves: Valves
    zoning: Zoning
    out: Outputs
    fixed_kg_s: Floats
    needed_pa: Floats
    station_flow: Floats
    drawn: Floats
    buildings: Ints
    extra: Floats
    seconds: float
    substeps: int
    tolerance: float


class Trajectory(NamedTuple):
    """A run's outputs by step, and by time step its consumers' flows and its stations' returns.

    A transfer has its cooling in the place of its flow.
    """

    outputs: Floats
    flows: Floats


class Restarts(NamedTuple):
    """Runs that leave a trajectory in one step each, with one set point nudged.

    Attributes:
        set_points: For each restart, those of its first step.
        watched: The outputs whose ``changes`` are kept, by restart and by step since the first.
        length: The steps that each restart took; on entry, the most that it may.
        left: The heat by which each one still differed then, in kg·K.
        faded: The share of its peak to which a difference must fall: of heat, and of the flowing supply's temperature.
    """

    set_points: Floats
    watched: Ints
    changes: Floats
    length: Ints
    left: Floats
    faded: Floats


@compiled
def run(
    net: Network, set_points: Floats, first: int, stop: int, path: Trajectory, twin: Network, restarts: Restarts
) -> None:
    """Run from step ``first`` to ``stop``, round the horizon if need be, and record the ``path``.

    With restarts, the path is known. They leave it at the last of these steps, in ``twin``.
    """
    guided = len(restarts.length) > 0
    for step in range(first, stop):
        if step == stop - 1:
            for number in range(len(restarts.length)):
                copy_water(net.supply, twin.supply)
                copy_water(net.return_, twin.return_)
                _restart(twin, set_points, step, path, restarts, number)
        _advance(net, set_points[step % len(set_points)], step, path.flows, guided)
        if not guided:
            for row in range(len(net.out.flat)):
                path.outputs[step, row] = net.out.flat[row]


@inner
def _restart(net: Network, set_points: Floats, first: int, path: Trajectory, restarts: Restarts, number: int) -> None:
    """Run restart ``number`` from step ``first`` until its difference from the ``path`` has faded."""
    out = net.out
    steps = len(set_points)
    most_heat = most_k = 0.0
    for since in range(restarts.length[number]):
        step = first + since
        guided = since >= 0  # always; for a literal True, numba would compile _advance a second time
        _advance(net, set_points[step % steps] if since else restarts.set_points[number], step, path.flows, guided)
        flowing_k = 0.0
        for row in range(len(out.flat)):
            out.flat[row] -= path.outputs[step, row]
        for slot, row in enumerate(restarts.watched):
            restarts.changes[number, since % steps, slot] += out.flat[row]
        heat = 0.0
        for s in range(out.stations.shape[1]):
            heat += abs(out.stations[HEAT, s]) * net.seconds * net.substeps
        for pipe in range(out.supply.shape[1]):
            heat += abs(out.supply[CONTENT, pipe])
            if net.supply_mesh.sense[pipe] and net.supply.mass[pipe] > 0:
                flowing_k = max(flowing_k, abs(out.supply[CONTENT, pipe]) / net.supply.mass[pipe])
        for pipe in range(out.return_.shape[1]):
            heat += abs(out.return_[CONTENT, pipe])
        most_heat = max(most_heat, heat)
        most_k = max(most_k, flowing_k)
        restarts.left[number] = out.totals[CONTENT]
        if heat <= restarts.faded[0] * most_heat and flowing_k <= restarts.faded[1] * most_k:
            restarts.length[number] = since + 1
            return


@inner
def _advance(net: Network, set_points: Floats, step: int, flows: Floats, guided: bool) -> None:
    """One step. If ``guided`` it starts each time step from ``flows``, and otherwise it records them there."""
    valves = net.valves
    out = net.out
    stations = len(net.station_flow)
    within = step % len(net.fixed_kg_s)
    for i in range(len(net.extra)):
        valves.nudge[net.buildings[i, 0]] = net.extra[i] * set_points[net.buildings[i, 1]]
    open_step(valves, within, set_points[2 * stations])
    for row in range(len(out.flat)):
        out.flat[row] = 0
    for i in range(len(valves.flow)):
        out.consumers[COLDEST_C, i], out.consumers[WARMEST_C, i] = 1000, -1000
    for s in range(stations):
        out.stations[LEAST_ATTAINABLE_C, s] = 1000
    for tick in range(step * net.substeps, (step + 1) * net.substeps):
        guess_flows(valves)
        if guided:
            _start_from(net, flows[tick])
        _settle(net, set_points, step)
        move_water(net.supply, net.supply_mesh, net.seconds, step)
        move_water(net.return_, net.return_mesh, net.seconds, step)
        keep_cooling(valves)
        if not guided:
            _note_flows(net, flows[tick])
        _add_consumers(net)
        _add_stations_and_pipes(net, within)
    _close(net)


@inner
def _start_from(net: Network, flows: Floats) -> None:
    valves, zoning = net.valves, net.zoning
    for i in range(zoning.customers):
        if valves.flow[i] > 0 and flows[i] > 0:
            valves.flow[i] = flows[i]
    for s, i in enumerate(zoning.drawing):
        if i >= 0:
            valves.cooling[i], zoning.return_c[s] = flows[i], flows[len(valves.flow) + s]


@inner
def _note_flows(net: Network, flows: Floats) -> None:
    for i, flow in enumerate(net.valves.flow):
        flows[i] = flow if i < net.zoning.customers else net.valves.cooling[i]
    for s, return_c in enumerate(net.zoning.return_c):
        flows[len(net.valves.flow) + s] = return_c


@inner
def _settle(net: Network, set_points: Floats, step: int) -> None:
    """Find the flows of a time step, and what passes each node of both sides."""
    valves = net.valves
    zoning = net.zoning
    flow = net.station_flow
    within = step % len(net.fixed_kg_s)
    for iteration in range(MOST_ITERATIONS):
        if iteration:
            take_proposals(valves)
        share, fixed = set_points[len(flow) :], net.fixed_kg_s[within]
        total = share_by_zone(zoning, valves, set_points, share, fixed, flow, within, iteration > 0)
        find_flows(net.supply_mesh, flow, valves.flow, 1.0)
        feed(net.supply, net.supply_mesh.station_at, flow, zoning.fed_c)
        find_signals(net.supply, net.supply_mesh, net.seconds, step)
        change = max(_draw(net, iteration, total), follow_shortfall(zoning, valves, flow, net.drawn[HEAT]))
        is_settled = change <= net.tolerance or iteration == MOST_ITERATIONS - 1
        if is_settled and _send_back(net, set_points, step) <= net.tolerance:
            return


@inner
def _draw(net: Network, iteration: int, total: float) -> float:
    """Set what the consumers get at their flows. Gives the largest share by which any would change its flow."""
    valves = net.valves
    signal = net.supply.signal
    worst = 0.0
    for i, node in enumerate(net.supply_mesh.consumer_at):
        flow = valves.flow[i]
        if flow <= 0:
            net.drawn[HEAT, i] = 0
            continue
        since = lasts = heat = mean = 0.0
        needed = flow
        for piece in range(net.supply.pieces[node]):
            share = signal[node, piece, END] - since
            since = signal[node, piece, END]
            needed, got = valve(valves.now, valves.end_differences, i, signal[node, piece, CELSIUS])
            lasts = lasts + share / needed
            heat = heat + got * share / needed
            mean += share * signal[node, piece, CELSIUS]
        net.drawn[HEAT, i], net.drawn[WATER_C, i] = heat / lasts, mean
        worst = max(worst, propose(valves, i, 1 / lasts, needed, iteration) / max(flow, total / len(valves.flow)))
    return worst


@inner
def _send_back(net: Network, set_points: Floats, step: int) -> float:
    """Find what would pass each node of the return side. Gives the largest share by which a transfer's demand is off.

    A transfer's return follows from that of its zone, so each pass settles one more level.
    """
    valves, zoning, drawn = net.valves, net.zoning, net.drawn
    flow = net.station_flow
    mesh = net.return_mesh
    find_flows(mesh, flow, valves.flow, -1.0)
    for level in range(zoning.depth + 1):
        for s, i in enumerate(zoning.drawing):
            if level and i >= 0:
                drawn[HEAT, i] = passed_heat(zoning, valves, s, flow[s], mean_of(net.return_, mesh.station_at[s]))
            net.return_.fed[mesh.station_at[s]] = net.return_.fed_heat[mesh.station_at[s]] = 0
        for i, taken in enumerate(valves.flow):
            drawn[FLOW, i] = drawn[WATER_C, i] - drawn[HEAT, i] / taken if taken > 0 else 0.0  # the return, for now
        feed(net.return_, mesh.consumer_at, valves.flow, drawn[FLOW])
        for s, node in enumerate(mesh.station_at):
            if flow[s] < 0:
                net.return_.fed[node] -= flow[s]
                net.return_.fed_heat[node] -= flow[s] * _charging_c(net, s, step % len(zoning.tank_c))[1]
        find_signals(net.return_, mesh, net.seconds, step)
    worst = 0.0
    for s, i in enumerate(zoning.drawing):
        if i >= 0 and flow[s] > 0:
            worst = max(worst, follow_return(zoning, set_points[s], s, mean_of(net.return_, mesh.station_at[s])))
    return worst


@inner
def _charging_c(net: Network, s: int, step: int) -> tuple[float, float]:
    """What a tank takes in, and what it gives back. Water that is colder than its own passes as it is."""
    arriving_c = mean_of(net.supply, net.supply_mesh.station_at[s])
    return arriving_c, min(arriving_c, net.zoning.tank_c[step, s])


@inner
def _add_consumers(net: Network) -> None:
    """Add the time step to the consumers' outputs."""
    valves = net.valves
    out = net.out
    drawn = net.drawn
    signal = net.supply.signal
    part = 1 / net.substeps
    for i, node in enumerate(net.supply_mesh.consumer_at):
        flow = valves.flow[i]
        mean = drawn[WATER_C, i]
        since = 0.0
        if i < net.zoning.customers:
            out.totals[UNSERVED] += (valves.now[i, DEMAND] - drawn[HEAT, i]) * part
        if flow <= 0:
            continue
        out.consumers[FLOW, i] += flow * part
        out.consumers[HEAT, i] += drawn[HEAT, i] * part
        out.consumers[WATER_C, i] += flow * mean * part
        for piece in range(net.supply.pieces[node]):
            celsius = signal[node, piece, CELSIUS]
            drawn_s = (signal[node, piece, END] - since) * net.seconds
            since = signal[node, piece, END]
            lasts_s = drawn_s * flow / valve(valves.now, valves.end_differences, i, celsius)[0]
            celsius = mean + (celsius - mean) * drawn_s / (drawn_s + max(MOMENT_S - lasts_s, 1e-9))
            out.consumers[COLDEST_C, i] = min(out.consumers[COLDEST_C, i], celsius)
            out.consumers[WARMEST_C, i] = max(out.consumers[WARMEST_C, i], celsius)


@inner
def _add_stations_and_pipes(net: Network, step: int) -> None:
    out = net.out
    stations = net.out.stations
    part = 1 / net.substeps
    for s, i in enumerate(net.zoning.drawing):
        flow = net.station_flow[s]
        supply_c, return_c = net.zoning.fed_c[s], mean_of(net.return_, net.return_mesh.station_at[s])
        if flow < 0:
            supply_c, return_c = _charging_c(net, s, step)
        stations[FLOW, s] += flow * part
        stations[HEAT, s] += (flow * (supply_c - return_c) if i < 0 else net.drawn[HEAT, i]) * part
        stations[WATER_C, s] += flow * return_c * part
        if i >= 0 and net.valves.flow[i] > 0:
            supply_c = attainable_c(net.valves, i, net.drawn[WATER_C, i])
            stations[LEAST_ATTAINABLE_C, s] = min(stations[LEAST_ATTAINABLE_C, s], supply_c)
        stations[ATTAINABLE_C, s] += supply_c * part
    for pipe in range(out.supply.shape[1]):
        out.supply[FLOW, pipe] += net.supply_mesh.flow[pipe] * part
    for pipe in range(out.return_.shape[1]):
        out.return_[FLOW, pipe] += net.return_mesh.flow[pipe] * part


@inner
def _close(net: Network) -> None:
    """From sums to means. Where nothing flowed, a temperature is 0."""
    out = net.out
    for i in range(out.consumers.shape[1]):
        if out.consumers[FLOW, i] > 0:
            out.consumers[WATER_C, i] /= out.consumers[FLOW, i]
            out.consumers[RETURN_C, i] = out.consumers[WATER_C, i] - out.consumers[HEAT, i] / out.consumers[FLOW, i]
        else:
            out.consumers[COLDEST_C, i] = out.consumers[WARMEST_C, i] = 0
    for s in range(out.stations.shape[1]):
        if out.stations[FLOW, s] != 0:
            out.stations[WATER_C, s] /= out.stations[FLOW, s]
    for plugs, pipe_outputs in ((net.supply, out.supply), (net.return_, out.return_)):
        for pipe in range(pipe_outputs.shape[1]):
            pipe_outputs[CONTENT, pipe] = heat_in(plugs, pipe)
            out.totals[CONTENT] += pipe_outputs[CONTENT, pipe]
    _find_heads(net)


@inner
def _find_heads(net: Network) -> None:
    """Set the stations' heads, as if there were no controlled boosters and no limits of pressure."""
    out, zoning = net.out, net.zoning
    # Compiled code allocates nothing, so arrays that are free between time steps hold the pressures and the lifts.
    high, low = net.supply_mesh.injection, net.return_mesh.injection
    lift = zoning.total
    head = out.stations[HEAD_PA]
    find_pressures(net.supply_mesh, out.supply[FLOW], high)
    find_pressures(net.return_mesh, out.return_[FLOW], low)
    for zone in range(len(lift)):
        lift[zone] = 0
    for i, zone in enumerate(zoning.of_consumer):
        if out.consumers[FLOW, i] > 0:
            across = high[net.supply_mesh.consumer_at[i]] - low[net.return_mesh.consumer_at[i]]
            lift[zone] = max(lift[zone], net.needed_pa[i] - across)
    for zone in range(len(lift)):
        for s in range(zoning.first_station[zone], zoning.first_station[zone + 1]):
            head[s] = high[net.supply_mesh.station_at[s]] - low[net.return_mesh.station_at[s]]
            lift[zone] = max(lift[zone], -head[s] * (out.stations[FLOW, s] < 0))
        for s in range(zoning.first_station[zone], zoning.first_station[zone + 1]):
            head[s] = max(lift[zone] + head[s], 0.0)
