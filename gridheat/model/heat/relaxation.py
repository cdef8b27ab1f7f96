"""A relaxation of variable flow that no schedule can beat: each side of the network is a store of heat.

It is written in energy flows, flow × temperature (eq. 29), in which limits and balances are linear. Every row holds
for every schedule, so its optimum is a lower bound. Energy flows are in kg·K/s, and contents in that times a step.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.arrays import Floats, Ints, ratio, sum_rows
from gridheat.model.heat.buildings import limit_served
from gridheat.model.heat.formulation import Formulation, Operation, Quantities
from gridheat.model.heat.relaxed_store import Feeds, Outflow, Store, at_least
from gridheat.topology.buildings import Buildings
from gridheat.topology.controls import Ranges
from gridheat.topology.district import Side
from gridheat.topology.flows import PA_PER_BAR, Circuit, largest_flows
from gridheat.topology.hydraulics import Hydraulics
from gridheat.topology.substations import TABLE_K
from gridheat.transport.envelope import Envelope, envelope
from gridheat.transport.water import Pieces
from gridheat.transport.ways import Ways

MOST_GROUPS, MOST_GROUPS_IN_A_MESH = 12, 4
SLACK_K = 3e-3  # more than any leeway that a schedule is given
FLOW_SLACK = 0.02  # and likewise of a pipe's flow limit

Range = tuple[Floats, Floats]
RangesAt = Callable[[Floats, Floats], Ranges]


@dataclass(frozen=True)
class _Consumers:
    """For each consumer and step, the range of its flow, of its mean supply and of its return."""

    flow: Range
    supply_c: Range
    return_c: Range

    def widest_flow(self) -> Range:
        return self.flow[0].min(axis=1), self.flow[1].max(axis=1)

    def widest_return_c(self) -> Range:
        flowing = self.flow[1] > 0
        return self.return_c[0].min(1, where=flowing, initial=250), self.return_c[1].max(1, where=flowing, initial=-60)


@dataclass(frozen=True)
class _Groups:
    """Consumers added up: the flow, the arriving and the leaving energy of each group."""

    flow: Affine
    arriving: Affine
    leaving: Affine


class _Side(NamedTuple):
    ways: Ways
    envelope: Envelope
    first: Pieces | None


def add_relaxation(system: Formulation, circuit: Circuit, supply_c: Range, ranges: RangesAt, holds_heat: bool) -> None:
    """Without ``holds_heat`` it bounds the steady model.

    Args:
        supply_c: The limits of the consumers' supply.
        ranges: Those of their flows and returns, if their supply lies within the given limits.
    """
    district = system.district
    station_c = district.per_station("min_supply_c"), district.per_station("max_supply_c")
    consumers, sides = _bounds(system, circuit, supply_c, ranges)
    limit_served(system, system.served)
    groups = _add_consumers(system, consumers)
    back, at = sides[1].envelope, district.return_.station_at
    return_c = back.node_coldest_c[at, None], back.node_warmest_c[at, None]
    most_kg_s = np.minimum(*(side.ways.most_at_stations(consumers.flow[1]) for side in sides))
    fed, returned = _add_stations(system, consumers, groups.flow, station_c, return_c, most_kg_s)
    stores = _add_stores(system, sides, consumers, groups, (fed, returned), holds_heat)
    if system.conditions is None:
        _add_warm_radial_pipes(system, stores, [side.ways for side in sides], consumers, ranges)
    elif system.conditions.gain_mwh is not None and all(side.envelope.live.all() for side in sides):
        # A schedule meets this through a line that is good to a hundredth of a kelvin; the bound allows a tenth.
        least = system.conditions.gain_mwh / district.mw_per_kg_s_k / system.horizon.step_h
        least -= 0.1 * district.inertia_kg / system.horizon.step_s
        gain = (stores[0].gain + stores[1].gain).total(steps=1)
        system.add_rows("heat_kept", gain, least, np.inf)
    heat, block = (fed - returned) * district.mw_per_kg_s_k, system.block
    system.deliver(heat, _add_pumps(system, circuit, consumers))
    system.operation = lambda solution: Operation.of_relaxation(district, system.made.at(solution))
    system.relaxed = fed * district.mw_per_kg_s_k, return_c[1]
    system.state = Quantities(
        Affine.of(block.supply_c), None, heat, Affine.of(block.station_flow), None, None, consumers.flow
    )


def _bounds(system: Formulation, circuit: Circuit, supply_c: Range, ranges: RangesAt) -> tuple[_Consumers, list[_Side]]:
    """The consumers' limits bound the supply side, that narrows them, and they then bound the return side."""
    district, first = system.district, system.conditions.water if system.conditions else (None, None)

    def ways(side: Side, pipes: Hydraulics) -> Ways:
        return Ways.of(side, pipes, consumers.flow, largest_flows(district, side)[:, 0] * (1 + FLOW_SLACK))

    feed_c = district.per_station("min_supply_c")[:, 0], district.per_station("max_supply_c")[:, 0]
    consumers = _narrowed(system, supply_c, ranges, None)
    supply = envelope(ways(district.supply, circuit.supply), circuit.supply, consumers.widest_flow(), feed_c, first[0])
    consumers = _narrowed(system, supply_c, ranges, supply)
    outward, inward = ways(district.supply, circuit.supply), ways(district.return_, circuit.return_)
    return_ = envelope(inward, circuit.return_, consumers.widest_flow(), consumers.widest_return_c(), first[1])
    return consumers, [_Side(outward, supply, first[0]), _Side(inward, return_, first[1])]


def _add_stores(
    system: Formulation,
    sides: Sequence[_Side],
    consumers: _Consumers,
    groups: _Groups,
    at_stations: tuple[Affine, Affine],
    holds_heat: bool,
) -> list[Store]:
    """``at_stations`` holds the energy that they feed in, and that they get back."""
    district, most = system.district, consumers.flow[1].sum(axis=0)
    back_c, ground_c = consumers.widest_return_c()[0], district.return_.ground_c.min(initial=250)
    if system.self_regulating:  # such a return is as cold as the ground only if the supply is, and then has no slack
        back_c = np.where(np.abs(back_c - ground_c) <= 2 * SLACK_K + TABLE_K, ground_c, back_c)
    feeds = Feeds(district.per_station("min_supply_c").min(axis=0), most[None]), Feeds(back_c, consumers.flow[1])
    ends = district.supply.consumer_at[consumers.flow[1].any(axis=1)], district.return_.station_at
    inflows, outflows = (at_stations[0], groups.leaving), (groups.arriving, at_stations[1])
    flow = groups.flow.total(system.steps)
    stores = []
    for (ways, bounds, first), fed, at, inflow, outflow in zip(sides, feeds, ends, inflows, outflows, strict=True):
        leaving_c = bounds.node_coldest_c[at].min(initial=250), bounds.node_warmest_c[at].max(initial=-60)
        stores.append(Store(system, ways.side, bounds, fed, first, holds_heat))
        stores[-1].balance(inflow.total(system.steps), Outflow(flow, outflow.total(system.steps), *leaving_c, most))
    return stores


def _add_warm_radial_pipes(
    system: Formulation, stores: Sequence[Store], ways: Sequence[Ways], consumers: _Consumers, ranges: RangesAt
) -> None:
    """Self-regulating substations keep their returns, unless the supply is colder still."""
    district, elsewhere, return_c = system.district, None, consumers.widest_return_c()[0]
    feed_c, ground_c = float(district.per_station("min_supply_c").min()), district.supply.ground_c.min(initial=250)
    if district.supply.mixes:
        elsewhere = stores[0].flush_outward(ways[0], feed_c)
    if not district.return_.mixes:
        return
    if system.self_regulating and elsewhere is not None:
        kept = np.exp(-ways[0].most_exponents(at_consumers=True))[:, None]
        arriving_c = np.minimum(ground_c + (feed_c - ground_c) * kept, feed_c) + 0 * consumers.supply_c[0]
        return_c = ranges(arriving_c, np.maximum(consumers.supply_c[1], arriving_c)).coldest_c.min(axis=1) - SLACK_K
    stores[1].flush_inward(ways[1], return_c, elsewhere if system.self_regulating else None)


def _narrowed(system: Formulation, limits: Range, ranges_at: RangesAt, supply: Envelope | None) -> _Consumers:
    """The limits, each narrowed by what the others imply."""
    district = system.district
    least, most = (edge / district.mw_per_kg_s_k for edge in Buildings.of(district).heat_range_mw())
    least *= system.case.heat.shedding_cost_per_mwh is None
    coldest, warmest = limits[0] - SLACK_K, limits[1] + SLACK_K
    if supply is not None:
        at = district.supply.consumer_at[:, None]
        coldest = np.maximum(coldest, supply.node_coldest_c[at])
        warmest = np.minimum(warmest, supply.node_warmest_c[at])
    ranges = ranges_at(coldest, warmest)
    window = ranges.coldest_c - SLACK_K, ranges.warmest_c + SLACK_K
    low = np.clip(least / np.maximum(warmest - window[0], 1e-9), ranges.low_kg_s, ranges.high_kg_s)
    high = np.clip(ratio(most, np.maximum(coldest - window[1], 0), np.inf), low, ranges.high_kg_s)
    return_c = (
        np.maximum(window[0], coldest - ratio(most, low, np.inf)),
        np.minimum(window[1], warmest - ratio(least, high)),
    )
    return _Consumers((low, high), (coldest + 0 * low, warmest + 0 * low), return_c)


def _add_consumers(system: Formulation, consumers: _Consumers) -> _Groups:
    """Many consumers are added up in groups of like returns. On a mesh, more groups would not tighten the bound."""
    (low, high), count = consumers.flow, len(consumers.flow[0])
    groups, group = min(count, MOST_GROUPS_IN_A_MESH if system.district.mixes else MOST_GROUPS), np.zeros(count, int)
    group[np.argsort(consumers.return_c[0].mean(axis=1), kind="stable")] = np.arange(count) * groups // max(count, 1)
    flow = system.add_variables("flow", groups, sum_rows(low, group, groups), sum_rows(high, group, groups))
    arriving = system.add_variables("arriving", groups)
    leaving = arriving - system.served.summed(group, groups, system.steps) * (1 / system.district.mw_per_kg_s_k)
    for energy, (coldest, warmest) in ((arriving, consumers.supply_c), (leaving, consumers.return_c)):
        at_least(system, energy - _least_energy(flow, coldest, consumers.flow, group))
        at_least(system, energy * -1.0 - _least_energy(flow, -warmest, consumers.flow, group))
    return _Groups(flow, arriving, leaving)


def _least_energy(flow: Affine, celsius: Floats, limits: Range, group: Ints) -> Affine:
    """At most Σ celsius × flow over each group, however the group's flow is shared out."""
    groups = int(group.max(initial=-1)) + 1
    mean = ratio(sum_rows(celsius * limits[1], group, groups), sum_rows(limits[1], group, groups))
    beyond = celsius - mean[group]
    return flow * mean + sum_rows(np.minimum(beyond * limits[0], beyond * limits[1]), group, groups)


def _add_stations(
    system: Formulation, consumers: _Consumers, taken: Affine, supply_c: Range, return_c: Range, most_kg_s: Floats
) -> tuple[Affine, Affine]:
    """The energy that each station feeds in, and that it gets back."""
    district, count, ones = system.district, len(system.district.stations), np.ones(system.steps)
    low, high = (np.tile(limit.sum(axis=0), (count, 1)) for limit in consumers.flow)
    if count > 1:
        fixed = district.station_setting("flow_kg_s")
        low, high = np.nan_to_num(fixed), np.where(np.isnan(fixed), np.minimum(high, most_kg_s), fixed)
    flow = system.add_variables("station_flow", count, low, high)
    system.add_rows("mass_balance", flow.total(system.steps) - taken.total(system.steps), 0, 0)
    fed = system.add_variables("fed", count)
    returned = system.add_variables("returned", count)
    celsius = system.add_supply_temperatures()
    for side, edge_c, back_c in zip((1.0, -1.0), supply_c, return_c, strict=True):
        at_least(system, (returned - flow * (back_c * ones)) * side)
        for way, edge in ((1.0, low), (-1.0, high)):  # (flow − edge) × (celsius − edge_c) has a known sign
            at_least(system, (fed - flow * (edge_c * ones) - celsius * edge + edge * edge_c) * (side * way))
    return fed, returned


def _add_pumps(system: Formulation, circuit: Circuit, consumers: _Consumers) -> Affine | None:
    """In a tree with one station, the pump's power rises with every flow. Elsewhere only a wide range is sure."""
    district = system.district
    if not system.pumps_count():
        return None
    if not district.mixes:
        low, high = (circuit.pressures(circuit.flows(f, f.sum(axis=0)[None])).pump_mw for f in consumers.flow)
        return system.add_variables("pump_power", 1, low, high)
    total = consumers.flow[1].sum(axis=0)
    sides = ((circuit.supply, district.supply), (circuit.return_, district.return_))
    drop_pa = sum(pipes.pressure_drop(np.tile(total, (len(side.pipes), 1)))[0].sum(axis=0) for pipes, side in sides)
    head_bar = 2 * drop_pa / PA_PER_BAR + district.per_consumer("min_differential_bar").max(initial=0)
    head_bar = np.minimum(head_bar, district.per_station("max_head_bar"))
    most_mw = circuit.pump_mw_per_bar_kg_s() * head_bar * total
    return system.add_variables("pump_power", len(district.stations), 0, most_mw)
