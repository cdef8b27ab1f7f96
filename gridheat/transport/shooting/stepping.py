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
from gridheat.topology.valves import (
    DEMAND,
    MOST_ITERATIONS,
    Valves,
    guess_flows,
    keep_cooling,
    open_step,
    propose,
    share_out,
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
HEAD_PA = 3
CONTENT = 1  # with FLOW, the rows of the pipes' outputs
UNSERVED = 0  # with CONTENT, the totals


class Outputs(NamedTuple):
    """What one step gives, as views of ``flat``. Temperatures are those of the arriving water, weighted by flow.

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
        drawn: For each consumer in the open time step: its heat, and its mean, coldest and warmest supply.
        buildings: For each: its consumer, and the place of its group's extra heat among the set points.
        extra: For each of them, the heat that it draws per unit of that set point.
        tolerance: The share by which flows may still change when the iteration ends.
    """

    supply_mesh: Mesh
    return_mesh: Mesh
    supply: Plugs
    return_: Plugs
    valves: Valves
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
    """A run's outputs by step, and its consumers' flows by time step."""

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
        for number in range(len(restarts.length) if step == stop - 1 else 0):
            copy_water(net.supply, twin.supply)
            copy_water(net.return_, twin.return_)
            _restart(twin, set_points, step, path, restarts, number)
        _advance(net, set_points[step % len(set_points)], step, path.flows, guided)
        for row in range(0 if guided else len(net.out.flat)):
            path.outputs[step, row] = net.out.flat[row]


@inner
def _restart(net: Network, set_points: Floats, first: int, path: Trajectory, restarts: Restarts, number: int) -> None:
    out, steps, most_heat, most_k = net.out, len(set_points), 0.0, 0.0
    for since in range(restarts.length[number]):
        step = first + since
        _advance(net, set_points[step % steps] if since else restarts.set_points[number], step, path.flows, since >= 0)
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
        most_heat, most_k, restarts.left[number] = max(most_heat, heat), max(most_k, flowing_k), out.totals[CONTENT]
        if heat <= restarts.faded[0] * most_heat and flowing_k <= restarts.faded[1] * most_k:
            restarts.length[number] = since + 1
            return


@inner
def _advance(net: Network, set_points: Floats, step: int, flows: Floats, guided: bool) -> None:
    """One step. If ``guided`` it starts each time step from ``flows``, and otherwise it records them there."""
    valves, out, stations = net.valves, net.out, len(net.station_flow)
    within = step % len(net.fixed_kg_s)
    for i in range(len(net.extra)):
        valves.nudge[net.buildings[i, 0]] = net.extra[i] * set_points[net.buildings[i, 1]]
    open_step(valves, within, set_points[2 * stations])
    for row in range(len(out.flat)):
        out.flat[row] = 0
    for i in range(len(valves.flow)):
        out.consumers[COLDEST_C, i], out.consumers[WARMEST_C, i] = 1000, -1000
    for tick in range(step * net.substeps, (step + 1) * net.substeps):
        guess_flows(valves)
        for i in range(len(valves.flow) if guided else 0):
            if valves.flow[i] > 0 and flows[tick, i] > 0:
                valves.flow[i] = flows[tick, i]
        for iteration in range(MOST_ITERATIONS):
            if iteration:
                take_proposals(valves)
            total = 0.0
            for flow in valves.flow:
                total += flow
            share_out(total, set_points[stations:], net.fixed_kg_s[within], net.station_flow)
            find_flows(net.supply_mesh, net.station_flow, valves.flow, 1.0)
            feed(net.supply, net.supply_mesh.station_at, net.station_flow, set_points)
            find_signals(net.supply, net.supply_mesh, net.seconds, step)
            if _draw(net, iteration, total) <= net.tolerance:
                break
        move_water(net.supply, net.supply_mesh, net.seconds, step)
        keep_cooling(valves)
        for i in range(0 if guided else len(valves.flow)):
            flows[tick, i] = valves.flow[i]
        _send_back(net, set_points, step)
    _close(net, set_points)


@inner
def _draw(net: Network, iteration: int, total: float) -> float:
    """What the consumers get at their flows. Gives the largest share by which any would change its flow."""
    valves, signal, worst = net.valves, net.supply.signal, 0.0
    for i, node in enumerate(net.supply_mesh.consumer_at):
        flow = valves.flow[i]
        if flow <= 0:
            net.drawn[HEAT, i] = 0
            continue
        since = lasts = heat = mean = 0.0
        needed = flow
        for piece in range(net.supply.pieces[node]):
            share, since = signal[node, piece, END] - since, signal[node, piece, END]
            needed, got = valve(valves.now, valves.end_differences, i, signal[node, piece, CELSIUS])
            lasts, heat = lasts + share / needed, heat + got * share / needed
            mean += share * signal[node, piece, CELSIUS]
        net.drawn[HEAT, i], net.drawn[WATER_C, i] = heat / lasts, mean
        worst = max(worst, propose(valves, i, 1 / lasts, needed, iteration) / max(flow, total / len(valves.flow)))
    return worst


@inner
def _send_back(net: Network, set_points: Floats, step: int) -> None:
    """Move the return side, and add the time step to the outputs."""
    valves, out, drawn, signal, part = net.valves, net.out, net.drawn, net.supply.signal, 1 / net.substeps
    for i, node in enumerate(net.supply_mesh.consumer_at):
        flow, mean, since = valves.flow[i], drawn[WATER_C, i], 0.0
        out.totals[UNSERVED] += (valves.now[i, DEMAND] - drawn[HEAT, i]) * part
        if flow <= 0:
            continue
        drawn[FLOW, i] = mean - drawn[HEAT, i] / flow  # the return, for the moment
        out.consumers[FLOW, i] += flow * part
        out.consumers[HEAT, i] += drawn[HEAT, i] * part
        out.consumers[WATER_C, i] += flow * mean * part
        for piece in range(net.supply.pieces[node]):
            celsius = signal[node, piece, CELSIUS]
            drawn_s, since = (signal[node, piece, END] - since) * net.seconds, signal[node, piece, END]
            lasts_s = drawn_s * flow / valve(valves.now, valves.end_differences, i, celsius)[0]
            celsius = mean + (celsius - mean) * drawn_s / (drawn_s + max(MOMENT_S - lasts_s, 1e-9))
            out.consumers[COLDEST_C, i] = min(out.consumers[COLDEST_C, i], celsius)
            out.consumers[WARMEST_C, i] = max(out.consumers[WARMEST_C, i], celsius)
    find_flows(net.return_mesh, net.station_flow, valves.flow, -1.0)
    feed(net.return_, net.return_mesh.consumer_at, valves.flow, drawn[FLOW])
    find_signals(net.return_, net.return_mesh, net.seconds, step)
    move_water(net.return_, net.return_mesh, net.seconds, step)
    for s, node in enumerate(net.return_mesh.station_at):
        out.stations[FLOW, s] += net.station_flow[s] * part
        out.stations[HEAT, s] += net.station_flow[s] * (set_points[s] - mean_of(net.return_, node)) * part
    for pipe in range(out.supply.shape[1]):
        out.supply[FLOW, pipe] += net.supply_mesh.flow[pipe] * part
    for pipe in range(out.return_.shape[1]):
        out.return_[FLOW, pipe] += net.return_mesh.flow[pipe] * part


@inner
def _close(net: Network, set_points: Floats) -> None:
    """From sums to means. Where nothing flowed, a temperature is 0."""
    out = net.out
    for i in range(out.consumers.shape[1]):
        if out.consumers[FLOW, i] > 0:
            out.consumers[WATER_C, i] /= out.consumers[FLOW, i]
            out.consumers[RETURN_C, i] = out.consumers[WATER_C, i] - out.consumers[HEAT, i] / out.consumers[FLOW, i]
        else:
            out.consumers[COLDEST_C, i] = out.consumers[WARMEST_C, i] = 0
    for s in range(out.stations.shape[1]):
        if out.stations[FLOW, s] > 0:
            out.stations[WATER_C, s] = set_points[s] - out.stations[HEAT, s] / out.stations[FLOW, s]
    for plugs, own in ((net.supply, out.supply), (net.return_, out.return_)):
        for pipe in range(own.shape[1]):
            own[CONTENT, pipe] = heat_in(plugs, pipe)
            out.totals[CONTENT] += own[CONTENT, pipe]
    high, low, lift = net.supply_mesh.injection, net.return_mesh.injection, 0.0
    find_pressures(net.supply_mesh, out.supply[FLOW], high)
    find_pressures(net.return_mesh, out.return_[FLOW], low)
    for i, node in enumerate(net.supply_mesh.consumer_at):
        if out.consumers[FLOW, i] > 0:
            lift = max(lift, net.needed_pa[i] - high[node] + low[net.return_mesh.consumer_at[i]])
    for s, node in enumerate(net.supply_mesh.station_at):
        out.stations[HEAD_PA, s] = max(lift + high[node] - low[net.return_mesh.station_at[s]], 0.0)
