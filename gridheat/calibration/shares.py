"""Which pipes, substations and stations have a part in what each sensor reads.

The simulation says how a reading answers to a change of all of them at once. Each has the share of that which it has
in a steady network. That only steers the fit, whose misses are always simulated.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridheat.arrays import Floats, Ints, ratio
from gridheat.loop.observing.metered import LOAD, Changes, MeteredNetwork, Pass
from gridheat.schema.heat import Consumer
from gridheat.topology.district import Side
from gridheat.topology.flows import Flows
from gridheat.topology.steady import SteadySide

SAMPLES = 6  # steps, since flows in a mesh may turn


def shares_of(network: MeteredNetwork, run: Pass) -> Changes:
    """For each kind of change a table with a row a sensor, which adds up to 1."""
    district, sensors = network.district, network.sensors
    steps = np.unique(np.linspace(0, district.horizon.steps - 1, SAMPLES).astype(int))
    flows = Flows(*(flow[:, steps] for flow in vars(run.flows).values()))
    supply, return_ = district.supply, district.return_
    pipes_out, stations_out = _ways(supply, flows.supply, supply.station_at, flows.station, supply.consumer_at, network)
    pipes_back, consumers_back = _ways(
        return_, flows.return_, return_.consumer_at, flows.consumer, return_.station_at, network
    )
    by_flow = flows.consumer.sum(axis=1)
    consumers, stations = np.zeros((len(sensors), len(by_flow))), np.zeros((len(sensors), len(supply.station_at)))
    for row, sensor in enumerate(sensors):
        if sensor.kind is Consumer:
            consumers[row, sensor.number] = 1
        elif sensor.quantity == LOAD:
            consumers[row] = by_flow
        else:
            consumers[row], stations[row, sensor.number] = consumers_back[sensor.number], 1
    consumers[:] = _normalised(consumers)
    passes_on = ~stations.any(axis=1, keepdims=True) | (not network.regulates)  # valves hold their return
    loss, delay = (
        passes_on * consumers @ out + stations @ back for out, back in zip(pipes_out[:2], pipes_back[:2], strict=True)
    )
    quantities = np.array([[sensor.quantity] for sensor in sensors])
    # A return moves a supply only through its own flow, in the pipes that they have in common.
    returns = np.where(quantities == "supply_c", consumers @ pipes_out[0] @ pipes_out[2].T * by_flow, consumers)
    zones, own_k = district.zones, network.exchangers_answer_k(run)
    for number in np.argsort(zones.lower):  # a transfer returns what its zone does, and an exchanger more
        returns += returns[:, [zones.drawing[number]]] * consumers_back[zones.feeding[number]]
        returns[:, zones.drawing[number]] *= own_k[number]
    supplies = np.where(
        (quantities == "heat_mw") & stations.any(axis=1, keepdims=True), stations, consumers @ stations_out
    )
    return Changes(*map(_normalised, (loss, delay, returns, supplies)))


def _ways(
    side: Side, pipe_flow: Floats, feed_at: Ints, feed_flow: Floats, ends: Ints, network: MeteredNetwork
) -> tuple[list[Floats], Floats]:
    """For the water at each of ``ends``: its cooling, its time and its share per kg/s in each pipe, and its feeds."""
    steady = SteadySide(replace(side, ground_c=side.ground_c[:, :1]), pipe_flow, feed_at, feed_flow)
    through_pipes, from_feeds = steady.origins(ends)
    per_kg_s = (through_pipes * ratio(1, np.abs(pipe_flow))).mean(axis=2)
    numbers = {pipe.name: number for number, pipe in enumerate(network.pipes)}
    tables: list[Floats] = [np.zeros((len(ends), len(network.pipes))) for _ in range(3)]
    for table, amounts in zip(tables, (side.loss_kg_s, side.inertia_kg, 1.0), strict=True):
        table[:, [numbers[pipe.name] for pipe in side.pipes]] = per_kg_s * amounts
    return tables, from_feeds.mean(axis=2)


def _normalised(table: Floats) -> Floats:
    return ratio(table, table.sum(axis=1, keepdims=True))
