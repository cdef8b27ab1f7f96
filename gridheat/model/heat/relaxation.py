"""A relaxation of variable flow that no schedule can beat: each side of the network is a store of heat.

It is written in energy flows, flow × temperature (eq. 29), in which limits and balances are linear. Every row holds
for every schedule, so its optimum is a lower bound. Energy flows are in kg·K/s, and contents in that times a step.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.arrays import Floats
from gridheat.model.heat.buildings import limit_served
from gridheat.model.heat.formulation import Formulation, Operation, Quantities
from gridheat.model.heat.relaxed_deficit import add_deficits, pay_for_cold_supply
from gridheat.model.heat.relaxed_groups import SLACK_K, Consumers, Groups, Range, RangesAt, add_groups, narrowed
from gridheat.model.heat.relaxed_pumps import add_pumps
from gridheat.model.heat.relaxed_store import Feeds, Outflow, Store, at_least
from gridheat.topology.buildings import Buildings
from gridheat.topology.district import Side
from gridheat.topology.flows import Circuit, largest_flows
from gridheat.topology.hydraulics import Hydraulics
from gridheat.topology.substations import TABLE_K, Substations
from gridheat.transport.envelope import Envelope, envelope
from gridheat.transport.pipe_bounds import PipeBounds
from gridheat.transport.water import Pieces

FLOW_SLACK = 0.02  # the share by which a pipe's flow limit is widened, as SLACK_K widens temperatures


class _Side(NamedTuple):
    pipe_bounds: PipeBounds
    envelope: Envelope
    first: Pieces | None


class Relaxed(NamedTuple):
    """A zone's stations: the energy that they feed in and get back, their flow, pump power and range of returns.

    ``gain`` is the rise of the heat in its pipes, if all of that is followed.
    """

    fed: Affine
    returned: Affine
    flow: Affine
    pump: Affine | None
    return_c: Range
    consumer_kg_s: Range
    gain: Affine | None


def add_relaxation(
    system: Formulation,
    circuit: Circuit,
    supply_c: Range,
    ranges: RangesAt,
    holds_heat: bool,
    valves: Substations | None = None,
) -> None:
    """Of a network of one zone. Without ``holds_heat`` it bounds the steady model.

    Args:
        supply_c: The limits of the consumers' supply.
        ranges: Gives the ranges of their flows and returns, if their supply lies within the given limits.
        valves: The self-regulating substations, at the most heat that they may draw.
    """
    least_mw, most_mw = Buildings.of(system.district).heat_range_mw()
    heat_mw = least_mw * (system.case.heat.shedding_cost_per_mwh is None), most_mw
    celsius = system.add_supply_temperatures()
    deliver_relaxed(system, relax_zone(system, circuit, celsius, supply_c, ranges, heat_mw, holds_heat, valves))


def relax_zone(
    system: Formulation,
    circuit: Circuit,
    celsius: Affine,
    supply_c: Range,
    ranges: RangesAt,
    heat_mw: Range,
    holds_heat: bool,
    valves: Substations | None,
) -> Relaxed:
    """``celsius`` is the stations' supply, and ``heat_mw`` the range of what each consumer draws."""
    district = system.district
    consumers, sides = _bounds(system, circuit, supply_c, ranges, heat_mw)
    groups = add_groups(system, consumers, (heat_mw[1].max(axis=1) > 0) & ~district.demand_mw.any(axis=1))
    back = sides[1].envelope
    at = district.return_.station_at
    return_c = back.node_coldest_c[at, None], back.node_warmest_c[at, None]
    most_kg_s = np.minimum(*(side.pipe_bounds.most_at_stations(consumers.flow[1]) for side in sides))
    fed, returned, flow = _add_stations(system, consumers, groups.flow, celsius, return_c, most_kg_s)
    stores = _add_stores(system, sides, consumers, groups, (fed, returned), holds_heat)
    pipe_bounds = [side.pipe_bounds for side in sides]
    pay_for_cold_supply(system, consumers, groups)
    total_kg_s = Affine(consumers.flow[1].sum(axis=0))
    if district.consumers and (valves or district.mixes):
        total_kg_s = add_deficits(system, stores, pipe_bounds, consumers, groups, valves) or total_kg_s
    if valves:
        _limit_fed(system, fed, flow, celsius, total_kg_s)
    if system.conditions is None:
        _add_warm_radial_pipes(system, stores, pipe_bounds, consumers, ranges)
    gain = stores[0].gain + stores[1].gain if all(side.envelope.live.all() for side in sides) else None
    pump = add_pumps(system, circuit, pipe_bounds, consumers, flow, total_kg_s.offset)
    return Relaxed(fed, returned, flow, pump, return_c, consumers.flow, gain)


def deliver_relaxed(system: Formulation, relaxed: Relaxed) -> None:
    district = system.district
    limit_served(system, system.served)
    if system.conditions and system.conditions.gain_mwh is not None and relaxed.gain is not None:
        # A schedule meets this through a line that is good to a hundredth of a kelvin; the bound allows a tenth.
        least = system.conditions.gain_mwh / district.mw_per_kg_s_k / system.horizon.step_h
        least -= 0.1 * district.inertia_kg / system.horizon.step_s
        system.add_rows("heat_kept", relaxed.gain.total(steps=1), least, np.inf)
    heat = (relaxed.fed - relaxed.returned) * district.mw_per_kg_s_k
    supply_c = Affine.of(system.block.supply_c)
    system.deliver(heat, relaxed.pump)
    system.operation = lambda solution: Operation.of_relaxation(district, system.made.at(solution))
    system.relaxed = relaxed.fed * district.mw_per_kg_s_k, relaxed.return_c[1]
    system.state = Quantities(supply_c, None, heat, relaxed.flow, None, None, relaxed.consumer_kg_s)


def _bounds(
    system: Formulation, circuit: Circuit, supply_c: Range, ranges: RangesAt, heat_mw: Range
) -> tuple[Consumers, list[_Side]]:
    """The consumers' limits bound the supply side, that narrows them, and they then bound the return side."""
    district = system.district
    first = system.conditions.water if system.conditions else (None, None)

    def pipe_bounds(side: Side, pipes: Hydraulics) -> PipeBounds:
        return PipeBounds.of(side, pipes, consumers.flow, largest_flows(district, side)[:, 0] * (1 + FLOW_SLACK))

    feed_c = district.per_station("min_supply_c")[:, 0], district.per_station("max_supply_c")[:, 0]
    consumers = narrowed(system, supply_c, ranges, heat_mw, None)
    supply = envelope(
        pipe_bounds(district.supply, circuit.supply), circuit.supply, consumers.widest_flow(), feed_c, first[0]
    )
    consumers = narrowed(system, supply_c, ranges, heat_mw, supply)
    outward, inward = pipe_bounds(district.supply, circuit.supply), pipe_bounds(district.return_, circuit.return_)
    return_ = envelope(inward, circuit.return_, consumers.widest_flow(), consumers.widest_return_c(), first[1])
    return consumers, [_Side(outward, supply, first[0]), _Side(inward, return_, first[1])]


def _add_stores(
    system: Formulation,
    sides: Sequence[_Side],
    consumers: Consumers,
    groups: Groups,
    at_stations: tuple[Affine, Affine],
    holds_heat: bool,
) -> list[Store]:
    """``at_stations`` holds the energy that they feed in, and that they get back."""
    district = system.district
    most = consumers.flow[1].sum(axis=0)
    back_c = consumers.widest_return_c()[0]
    ground_c = district.return_.ground_c.min(initial=250)
    if system.self_regulating:  # such a return is as cold as the ground only if the supply is, and then has no slack
        back_c = np.where(np.abs(back_c - ground_c) <= 2 * SLACK_K + TABLE_K, ground_c, back_c)
    feeds = Feeds(district.per_station("min_supply_c").min(axis=0), most[None]), Feeds(back_c, consumers.flow[1])
    ends = district.supply.consumer_at[consumers.flow[1].any(axis=1)], district.return_.station_at
    inflows, outflows = (at_stations[0], groups.leaving), (groups.arriving, at_stations[1])
    flow = groups.flow.total(system.steps)
    stores = []
    for (pipe_bounds, bounds, first), fed, at, inflow, outflow in zip(
        sides, feeds, ends, inflows, outflows, strict=True
    ):
        leaving_c = bounds.node_coldest_c[at].min(initial=250), bounds.node_warmest_c[at].max(initial=-60)
        stores.append(Store(system, pipe_bounds.side, bounds, fed, first, holds_heat))
        stores[-1].balance(inflow.total(system.steps), Outflow(flow, outflow.total(system.steps), *leaving_c, most))
    return stores


def _add_warm_radial_pipes(
    system: Formulation,
    stores: Sequence[Store],
    pipe_bounds: Sequence[PipeBounds],
    consumers: Consumers,
    ranges: RangesAt,
) -> None:
    """In a mesh, over a cycle: a floor under the temperatures of the radial pipes.

    Self-regulating substations keep their returns, unless the supply is colder still.
    """
    district = system.district
    return_c = consumers.widest_return_c()[0]
    feed_c = float(district.per_station("min_supply_c").min())
    ground_c = district.supply.ground_c.min(initial=250)
    elsewhere = None
    if district.supply.mixes:
        elsewhere = stores[0].flush_outward(pipe_bounds[0], feed_c)
    if not district.return_.mixes:
        return
    if system.self_regulating and elsewhere is not None:
        kept = np.exp(-pipe_bounds[0].most_exponents(at_consumers=True))[:, None]
        arriving_c = np.minimum(ground_c + (feed_c - ground_c) * kept, feed_c) + 0 * consumers.supply_c[0]
        return_c = ranges(arriving_c, np.maximum(consumers.supply_c[1], arriving_c)).coldest_c.min(axis=1) - SLACK_K
    stores[1].flush_inward(pipe_bounds[1], return_c, elsewhere if system.self_regulating else None)


def _add_stations(
    system: Formulation, consumers: Consumers, taken: Affine, celsius: Affine, return_c: Range, most_kg_s: Floats
) -> tuple[Affine, Affine, Affine]:
    """The energy that each station feeds in and gets back, and its flow."""
    district = system.district
    count = len(district.stations)
    ones = np.ones(system.steps)
    low, high = (np.tile(limit.sum(axis=0), (count, 1)) for limit in consumers.flow)
    if count > 1:
        fixed = district.station_setting("flow_kg_s")
        low, high = np.nan_to_num(fixed), np.where(np.isnan(fixed), np.minimum(high, most_kg_s), fixed)
    flow = system.add_variables("station_flow", count, low, high)
    system.add_rows("mass_balance", flow.total(system.steps) - taken.total(system.steps), 0, 0)
    fed = system.add_variables("fed", count)
    returned = system.add_variables("returned", count)
    supply_c = district.per_station("min_supply_c"), district.per_station("max_supply_c")
    for supply_sign, edge_c, back_c in zip((1.0, -1.0), supply_c, return_c, strict=True):
        at_least(system, (returned - flow * (back_c * ones)) * supply_sign)
        for flow_sign, edge in ((1.0, low), (-1.0, high)):  # (flow − edge) × (celsius − edge_c) has a known sign
            at_least(
                system, (fed - flow * (edge_c * ones) - celsius * edge + edge * edge_c) * (supply_sign * flow_sign)
            )
    return fed, returned, flow


def _limit_fed(system: Formulation, fed: Affine, flow: Affine, celsius: Affine, most_kg_s: Affine) -> None:
    """A station feeds in heat above its lowest supply only as far as it raises that, for all of the flow at most."""
    step = np.arange(len(fed.offset)) % system.steps
    lowest = np.repeat(system.district.per_station("min_supply_c"), system.steps)
    highest = np.repeat(system.district.per_station("max_supply_c"), system.steps)
    usual = most_kg_s.offset[step]
    above = (celsius - lowest) * usual + (most_kg_s[step] - usual) * (highest - lowest)
    at_least(system, above + flow * lowest - fed)
