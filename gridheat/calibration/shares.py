"""Which pipes, substations and stations have a part in what each sensor reads.

The simulation gives a reading's response to a change of all of them at once. That response is shared out among them as
it would be in a steady network. The shares only steer the fit, whose misses are always simulated.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints, ratio
from gridheat.loop.observing.metered import LOAD, Changes, MeteredNetwork, Pass
from gridheat.schema.heat import Consumer
from gridheat.topology.district import Side
from gridheat.topology.flows import Flows
from gridheat.topology.steady import SteadySide

SAMPLES = 6  # steps, since flows in a mesh may turn


class _Paths(NamedTuple):
    """The paths of the water that reaches some nodes. Each table has a row for each of those nodes.

    Attributes:
        cooling: By pipe, how much it cools that water.
        time: By pipe, how long that water spends in it.
        per_kg_s: By pipe, the share of that water that passes it, over the pipe's flow.
        feeds: By feed, the share of that water that comes from it.
    """

    cooling: Floats
    time: Floats
    per_kg_s: Floats
    feeds: Floats


def shares_of(network: MeteredNetwork, run: Pass) -> Changes:
    """For each kind of change, a table by sensor and element whose rows add up to 1."""
    district, sensors = network.district, network.sensors
    steps = np.unique(np.linspace(0, district.horizon.steps - 1, SAMPLES).astype(int))
    flows = Flows(*(flow[:, steps] for flow in vars(run.flows).values()))
    supply, return_ = district.supply, district.return_
    out = _paths(supply, flows.supply, supply.station_at, flows.station, supply.consumer_at, network)
    back = _paths(return_, flows.return_, return_.consumer_at, flows.consumer, return_.station_at, network)

    # Whose water each sensor reads.
    consumer_flows = flows.consumer.sum(axis=1)
    consumers = np.zeros((len(sensors), len(consumer_flows)))
    stations = np.zeros((len(sensors), len(supply.station_at)))
    for row, sensor in enumerate(sensors):
        if sensor.kind is Consumer:
            consumers[row, sensor.number] = 1
        elif sensor.quantity == LOAD:
            consumers[row] = consumer_flows
        else:
            consumers[row] = back.feeds[sensor.number]
            stations[row, sensor.number] = 1
    consumers[:] = _normalised(consumers)
    at_station = stations.any(axis=1, keepdims=True)

    sees_supply_pipes = ~at_station | (not network.regulates)  # valves hold their return, whatever arrives
    loss = sees_supply_pipes * consumers @ out.cooling + stations @ back.cooling
    delay = sees_supply_pipes * consumers @ out.time + stations @ back.time

    # A consumer's return moves another's supply only through its flow, in the pipes that they have in common.
    quantities = np.array([[sensor.quantity] for sensor in sensors])
    through_flow = consumers @ out.cooling @ out.per_kg_s.T * consumer_flows
    returns = np.where(quantities == "supply_c", through_flow, consumers)
    zones = district.zones
    exchanger_rise_k = network.transfer_return_rise_k(run)
    for number in np.argsort(zones.lower):  # a transfer returns what its zone does, and an exchanger more
        returns += returns[:, [zones.drawing[number]]] * back.feeds[zones.feeding[number]]
        returns[:, zones.drawing[number]] *= exchanger_rise_k[number]

    supplies = np.where((quantities == "heat_mw") & at_station, stations, consumers @ out.feeds)
    return Changes(*map(_normalised, (loss, delay, returns, supplies)))


def _paths(
    side: Side, pipe_flow: Floats, feed_at: Ints, feed_flow: Floats, ends: Ints, network: MeteredNetwork
) -> _Paths:
    """From the feeds to the nodes ``ends``, as means over the sampled steps."""
    steady = SteadySide(replace(side, ground_c=side.ground_c[:, :1]), pipe_flow, feed_at, feed_flow)
    through_pipes, from_feeds = steady.origins(ends)
    per_kg_s = (through_pipes * ratio(1, np.abs(pipe_flow))).mean(axis=2)
    numbers = {pipe.name: number for number, pipe in enumerate(network.pipes)}
    columns = [numbers[pipe.name] for pipe in side.pipes]

    def by_pipe(amounts: Floats | float) -> Floats:
        table = np.zeros((len(ends), len(network.pipes)))
        table[:, columns] = per_kg_s * amounts
        return table

    return _Paths(by_pipe(side.loss_kg_s), by_pipe(side.inertia_kg), by_pipe(1.0), from_feeds.mean(axis=2))


def _normalised(table: Floats) -> Floats:
    return ratio(table, table.sum(axis=1, keepdims=True))
