"""The paper's variable flow: the node method (eq. 12–21), with each flow × temperature relaxed by cones (eq. 29–33).

Delays, losses and directions stay those of the nominal flows. The answer is not a schedule.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyomo.core import Constraint

from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.rows import Rows, variables
from gridheat.arrays import Floats, Ints, cells_of, sum_rows
from gridheat.model.heat.buildings import limit_served
from gridheat.model.heat.consumers import limit_supply
from gridheat.model.heat.formulation import Formulation, Operation, Quantities
from gridheat.model.heat.given_flows import through
from gridheat.topology.controls import Ranges
from gridheat.topology.district import Side
from gridheat.topology.flows import Circuit, injection, largest_flows
from gridheat.topology.hydraulics import Hydraulics
from gridheat.transport.node_method import Outlets


@dataclass(frozen=True)
class Bounded:
    """Expressions by element and step, and bounds that they are known to keep."""

    value: Affine
    low: Floats
    high: Floats

    def __getitem__(self, elements: Ints) -> Bounded:
        cells = cells_of(elements, self.low.shape[1])
        return Bounded(self.value[cells], self.low[elements], self.high[elements])


def add_cones(system: Formulation, circuit: Circuit, ranges: Ranges) -> None:
    district = system.district
    steps = system.steps
    nominal = circuit.given_flows("constant")
    consumer = _variable(system, "consumer_flow", ranges.low_kg_s, ranges.high_kg_s)
    # A lone station carries all the flow, whatever its flow_kg_s says.
    fixed = district.station_setting("flow_kg_s") * (1 if len(district.stations) > 1 else np.nan)
    least = ranges.low_kg_s.sum(axis=0) * (len(district.stations) == 1)
    station = _variable(system, "station_flow", np.fmax(fixed, least), np.fmin(fixed, ranges.high_kg_s.sum(axis=0)))
    limits = (district.per_station(f"{edge}_supply_c") * np.ones(steps) for edge in ("min", "max"))
    supply_c = Bounded(system.add_supply_temperatures(), *limits)  # eq. 11
    leaving_c = _variable(system, "leaving_c", ranges.coldest_c, ranges.warmest_c)  # eq. 21

    supply, return_ = district.supply, district.return_
    flow = _add_pipe_flows(system, supply, circuit.supply, nominal.supply, consumer, station)
    node_c = _add_side(system, supply, nominal.supply, flow, supply.station_at, station, supply_c)
    arriving_c = node_c[supply.consumer_at]
    flow = _add_pipe_flows(system, return_, circuit.return_, nominal.return_, consumer, station)
    node_c = _add_side(system, return_, nominal.return_, flow, return_.consumer_at, consumer, leaving_c)
    return_c = node_c[return_.station_at]

    limit_supply(system, arriving_c.value, nominal.consumer)
    coldest = district.supply_limits()[0]
    coldest = np.where(coldest < arriving_c.high, np.maximum(coldest, arriving_c.low), arriving_c.low)
    within_limits_c = Bounded(arriving_c.value, coldest, arriving_c.high)
    drawn = product(system, consumer, within_limits_c) - product(system, consumer, leaving_c)
    limit = system.limit(district.consumers, lambda when, _: f"its limits do not let it draw its heat {when}.")
    limit_served(system, system.served)
    system.add_rows("demand", drawn * district.mw_per_kg_s_k - system.served, 0, 0, limit)  # eq. 20
    heat = (product(system, station, supply_c) - product(system, station, return_c)) * district.mw_per_kg_s_k
    system.deliver(heat, Affine(circuit.pressures(nominal).pump_mw) if system.pumps_are_paid() else None)  # eq. 9

    system.state = Quantities(
        supply_c.value, return_c.value, heat, station.value, arriving_c.value, leaving_c.value, consumer.value
    )

    def operation(solution: Solution) -> Operation:
        values = (consumer.value, station.value, supply_c.value, system.served, arriving_c.value, return_c.value, heat)
        taken, fed, *rest = (value.at(solution).reshape(-1, steps) for value in values)
        return Operation(circuit.flows(np.maximum(taken, 0), np.maximum(fed, 0)), *rest)

    system.operation = operation


def product(system: Formulation, flow: Bounded, celsius: Bounded) -> Affine:
    """flow × celsius (eq. 29), relaxed.

    With both scaled to run from −1 to 1, which is the choice of ε, their product is u² − v² for half their sum u and
    half their difference v (eq. 30). Each square lies above its cone (eq. 31, 33) and below its secant, which is 1.
    The secants stand in for eq. 32: without them the product could take any value.
    """
    middle = [(factor.high + factor.low) / 2 for factor in (flow, celsius)]
    half = [(factor.high - factor.low) / 2 for factor in (flow, celsius)]
    count = len(flow.low)
    block = system.new_block("cones")
    block.root = variables(2 * count, system.steps, -1, 1)
    block.square = variables(2 * count, system.steps, 0, 1)
    block.cone = Constraint(block.root.index_set(), rule=lambda b, i, t: b.root[i, t] ** 2 - b.square[i, t] <= 0)
    block.cone.tolerance = 1e-3
    first, second = np.arange(2 * flow.low.size).reshape(2, -1)
    roots, squares = Affine.of(block.root), Affine.of(block.square)
    block.flow_is = Rows(flow.value - (roots[first] + roots[second]) * half[0] - middle[0], 0, 0)
    block.celsius_is = Rows(celsius.value - (roots[first] - roots[second]) * half[1] - middle[1], 0, 0)
    linear = flow.value * middle[1] + celsius.value * middle[0] - middle[0] * middle[1]
    return linear + (squares[first] - squares[second]) * (half[0] * half[1])


def _add_pipe_flows(
    system: Formulation, side: Side, pipes: Hydraulics, nominal: Floats, consumer: Bounded, station: Bounded
) -> Bounded:
    """Flows along their nominal directions, which balance at each node (eq. 12–14)."""

    def in_tree(consumer_kg_s: Floats) -> Floats:
        fed = injection(side, consumer_kg_s, consumer_kg_s.sum(axis=0)[None])
        return np.abs(pipes.tree_flows(fed)) * (nominal != 0)

    if side.mixes:
        low, high = np.zeros_like(nominal), consumer.high.sum(axis=0) * (nominal != 0)
    else:
        low, high = in_tree(consumer.low), in_tree(consumer.high)
    high = np.minimum(high, largest_flows(system.district, side))
    flow = _variable(system, "pipe_flow", np.minimum(low, high), high)
    shape = len(side.nodes), system.steps
    outward = np.sign(nominal) * (1 if side.name == "supply" else -1)
    carried = (flow.value * outward).summed(side.head, *shape) - (flow.value * outward).summed(side.tail, *shape)
    fed = station.value.summed(side.station_at, *shape) - consumer.value.summed(side.consumer_at, *shape)
    system.add_rows("mass_balance", carried + fed, 0, 0)
    return flow


def _add_side(
    system: Formulation, side: Side, nominal: Floats, flow: Bounded, feed_at: Ints, feed: Bounded, feed_c: Bounded
) -> Bounded:
    """The temperature at each node, where the streams of its in-set mix (eq. 15)."""
    outlets = Outlets.of(side, nominal, system.horizon.step_s)
    shape = len(side.nodes), system.steps
    live = np.flatnonzero(nominal[:, 0])
    fed = np.flatnonzero(feed.high.any(axis=1))
    at = np.concatenate([outlets.outlet[live, 0], feed_at[fed]])
    node_low, out_low = _extreme_c(outlets, live, at, feed_c.low[fed].min(axis=1), shape[0], 1)
    node_high, out_high = _extreme_c(outlets, live, at, feed_c.high[fed].max(axis=1), shape[0], -1)
    node_c = _variable(system, "node_c", node_low, node_high)
    outlet_c = Bounded(through(outlets.response, node_c.value), *(c * np.ones(shape[1]) for c in (out_low, out_high)))
    mass, celsius = _stacked(flow[live], feed[fed]), _stacked(outlet_c[live], feed_c[fed])
    alone = np.bincount(at, minlength=shape[0])[at] == 1
    single, several = np.flatnonzero(alone), np.flatnonzero(~alone)
    system.add_rows("passed_on", node_c[at[single]].value - celsius[single].value, 0, 0)
    if len(several):
        nodes, owner = np.unique(at[several], return_inverse=True)
        streams = mass[several]
        size = len(nodes), system.steps
        low, high = (sum_rows(edge, owner, len(nodes)) for edge in (streams.low, streams.high))
        total = Bounded(streams.value.summed(owner, *size), low, high)
        entering = product(system, streams, celsius[several]).summed(owner, *size)
        system.add_rows("mixed", entering - product(system, total, node_c[nodes]), 0, 0)
    return node_c


def _extreme_c(outlets: Outlets, live: Ints, at: Ints, feed_c: Floats, nodes: int, sign: int) -> tuple[Floats, Floats]:
    """The lowest temperature at each node and outlet or, with a negative ``sign``, the highest."""
    offset = (sign * outlets.response.offset).min(axis=1)
    feed_c = sign * feed_c
    node_c = np.full(nodes, feed_c.max(initial=0))
    for _ in range(nodes + 1):
        outlet_c = outlets.kept[:, 0] * node_c[outlets.inlet[:, 0]] + offset
        before = node_c
        node_c = np.where(np.bincount(at, minlength=nodes) > 0, np.inf, sign * 20.0)
        np.minimum.at(node_c, at, np.concatenate([outlet_c[live], feed_c]))
        if (node_c == before).all():
            break
    return sign * node_c[:, None], sign * outlet_c[:, None]


def _variable(system: Formulation, name: str, low: Floats, high: Floats) -> Bounded:
    low, high = (edge * np.ones(system.steps) for edge in (low, high))
    return Bounded(system.add_variables(name, len(low), low, high), low, high)


def _stacked(first: Bounded, second: Bounded) -> Bounded:
    size = len(first.low) + len(second.low)
    steps = first.low.shape[1]
    value = first.value.summed(np.arange(len(first.low)), size, steps)
    value += second.value.summed(np.arange(len(first.low), size), size, steps)
    return Bounded(value, np.vstack([first.low, second.low]), np.vstack([first.high, second.high]))
