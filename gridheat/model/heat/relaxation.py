"""A relaxation of variable flow that no schedule can beat: each side of the network is a store of heat.

It is written in energy flows, flow × temperature (eq. 29), in which limits and balances are linear. Every row holds
for every schedule, so its optimum is a lower bound. Energy flows are in kg·K/s, and contents in that times a step.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows, variables
from gridheat.arrays import Floats, Ints, ratio, sum_rows
from gridheat.model.heat.buildings import limit_served
from gridheat.model.heat.formulation import Formulation, State
from gridheat.topology.buildings import Buildings
from gridheat.topology.controls import Ranges
from gridheat.topology.district import Side
from gridheat.topology.flows import PA_PER_BAR, Circuit
from gridheat.transport.envelope import Envelope, envelope
from gridheat.transport.water import Pieces

MOST_GROUPS = 12
SLACK_K = 3e-3  # more than any leeway that a schedule is given
LOSS_TANGENTS = 6

Range = tuple[Floats, Floats]


@dataclass(frozen=True)
class _Consumers:
    """For each consumer and step, the range of its flow, of its mean supply and of its return."""

    flow: Range
    supply_c: Range
    return_c: Range

    def widest_flow(self) -> Range:
        return self.flow[0].min(axis=1), self.flow[1].max(axis=1)


@dataclass(frozen=True)
class _Outflow:
    """All that leaves a side in each step, and the range in which its temperature lies at every moment."""

    mass: Affine
    energy: Affine
    coldest_c: float
    warmest_c: float
    most_kg_s: Floats


def add_relaxation(
    system: Formulation, circuit: Circuit, supply_c: Range, ranges: Callable[[Floats, Floats], Ranges], holds_heat: bool
) -> None:
    """Without ``holds_heat`` it bounds the steady model.

    Args:
        supply_c: The limits of the consumers' supply.
        ranges: Those of their flows and returns, if their supply lies within the given limits.
    """
    district, first = system.district, system.conditions.water if system.conditions else (None, None)
    station_c = district.per_station("min_supply_c"), district.per_station("max_supply_c")
    feed_c = station_c[0][:, 0], station_c[1][:, 0]
    consumers = _narrowed(system, supply_c, ranges, None)
    supply = envelope(district.supply, circuit.supply, consumers.widest_flow(), feed_c, first[0])
    consumers = _narrowed(system, supply_c, ranges, supply)
    flowing = consumers.flow[1] > 0
    feed_c = (
        consumers.return_c[0].min(1, where=flowing, initial=250),
        consumers.return_c[1].max(1, where=flowing, initial=-60),
    )
    return_ = envelope(district.return_, circuit.return_, consumers.widest_flow(), feed_c, first[1])

    limit_served(system, system.served)
    flow, arriving = _add_consumers(system, consumers)
    return_c = (
        return_.node_coldest_c[district.return_.station_at, None],
        return_.node_warmest_c[district.return_.station_at, None],
    )
    fed, returned = _add_stations(system, consumers, flow, station_c, return_c)
    served = _total(system, system.served) * (1 / district.mw_per_kg_s_k)
    at = district.supply.consumer_at[flowing.any(axis=1)]
    most = consumers.flow[1].sum(axis=0)
    delivered = _Outflow(
        flow, arriving, supply.node_coldest_c[at].min(initial=250), supply.node_warmest_c[at].max(initial=-60), most
    )
    got_back = _Outflow(flow, _total(system, returned), return_c[0].min(), return_c[1].max(), most)
    gains = [
        _add_store(system, district.supply, supply, _total(system, fed), delivered, first[0], holds_heat),
        _add_store(system, district.return_, return_, arriving - served, got_back, first[1], holds_heat),
    ]
    if system.conditions and system.conditions.gain_mwh is not None and supply.live.all() and return_.live.all():
        # A schedule meets this through a line that is good to a hundredth of a kelvin; the bound allows a tenth.
        slack = 0.1 * (district.supply.inertia_kg.sum() + district.return_.inertia_kg.sum()) / system.horizon.step_s
        least = system.conditions.gain_mwh / district.mw_per_kg_s_k / system.horizon.step_h - slack
        system.attach("heat_kept", Rows((gains[0] + gains[1]).summed([0] * system.steps, 1, 1), least, np.inf))
    heat, block = (fed - returned) * district.mw_per_kg_s_k, system.block
    system.deliver(heat, _add_pumps(system, circuit, consumers))
    system.relaxed = fed * district.mw_per_kg_s_k, return_c[1]
    system.state = State(
        Affine.of(block.supply_c), None, heat, Affine.of(block.station_flow), None, None, consumers.flow
    )


def _narrowed(
    system: Formulation, limits: Range, ranges_at: Callable[[Floats, Floats], Ranges], supply: Envelope | None
) -> _Consumers:
    """The limits, each narrowed by what the others imply."""
    district = system.district
    least, most = (edge / district.mw_per_kg_s_k for edge in Buildings.of(district).heat_range_mw())
    least *= system.case.heat.shedding_cost_per_mwh is None
    coldest, warmest = limits[0] - SLACK_K, limits[1] + SLACK_K
    if supply is not None:
        at = district.supply.consumer_at[:, None]
        coldest, warmest = (
            np.maximum(coldest, supply.node_coldest_c[at]),
            np.minimum(warmest, supply.node_warmest_c[at]),
        )
    ranges = ranges_at(coldest, warmest)
    window = ranges.coldest_c - SLACK_K, ranges.warmest_c + SLACK_K
    low = np.clip(least / np.maximum(warmest - window[0], 1e-9), ranges.low_kg_s, ranges.high_kg_s)
    high = np.clip(ratio(most, np.maximum(coldest - window[1], 0), np.inf), low, ranges.high_kg_s)
    return_c = (
        np.maximum(window[0], coldest - ratio(most, low, np.inf)),
        np.minimum(window[1], warmest - ratio(least, high)),
    )
    return _Consumers((low, high), (coldest + 0 * low, warmest + 0 * low), return_c)


def _add_consumers(system: Formulation, consumers: _Consumers) -> tuple[Affine, Affine]:
    """The flow through all consumers, and the energy that arrives with it. Many consumers are added up in groups."""
    (low, high), count = consumers.flow, len(consumers.flow[0])
    groups, group = min(count, MOST_GROUPS), np.zeros(count, int)
    group[np.argsort(consumers.return_c[0].mean(axis=1), kind="stable")] = np.arange(count) * groups // max(count, 1)
    flow = _variable(system, "flow", groups, sum_rows(low, group, groups), sum_rows(high, group, groups))
    arriving = _variable(system, "arriving", groups)
    leaving = arriving - system.served.summed(group, groups, system.steps) * (1 / system.district.mw_per_kg_s_k)
    for energy, (coldest, warmest) in ((arriving, consumers.supply_c), (leaving, consumers.return_c)):
        _at_least(system, energy - _least_energy(flow, coldest, consumers.flow, group))
        _at_least(system, energy * -1.0 - _least_energy(flow, -warmest, consumers.flow, group))
    return _total(system, flow), _total(system, arriving)


def _least_energy(flow: Affine, celsius: Floats, limits: Range, group: Ints) -> Affine:
    """At most Σ celsius × flow over each group, however the group's flow is shared out."""
    groups = int(group.max(initial=-1)) + 1
    mean = ratio(sum_rows(celsius * limits[1], group, groups), sum_rows(limits[1], group, groups))
    beyond = celsius - mean[group]
    return flow * mean + sum_rows(np.minimum(beyond * limits[0], beyond * limits[1]), group, groups)


def _add_stations(
    system: Formulation, consumers: _Consumers, total: Affine, supply_c: Range, return_c: Range
) -> tuple[Affine, Affine]:
    """The energy that each station feeds in, and that it gets back."""
    district, count, ones = system.district, len(system.district.stations), np.ones(system.steps)
    low, high = (np.tile(limit.sum(axis=0), (count, 1)) for limit in consumers.flow)
    if count > 1:
        fixed = district.station_setting("flow_kg_s")
        low, high = np.nan_to_num(fixed), np.where(np.isnan(fixed), high, fixed)
    flow = _variable(system, "station_flow", count, low, high)
    system.attach("mass_balance", Rows(_total(system, flow) - total, 0, 0))
    fed, returned, celsius = (
        _variable(system, "fed", count),
        _variable(system, "returned", count),
        system.add_supply_temperatures(),
    )
    for side, edge_c, back_c in zip((1.0, -1.0), supply_c, return_c, strict=True):
        _at_least(system, (returned - flow * (back_c * ones)) * side)
        for way, edge in ((1.0, low), (-1.0, high)):  # (flow − edge) × (celsius − edge_c) has a known sign
            _at_least(system, (fed - flow * (edge_c * ones) - celsius * edge + edge * edge_c) * (side * way))
    return fed, returned


def _add_store(
    system: Formulation, side: Side, bounds: Envelope, inflow: Affine, out: _Outflow, first: Pieces | None, holds: bool
) -> Affine:
    """Balance one side, and give the rise of its content in each step."""
    mass, conductance = side.inertia_kg * bounds.live * holds / system.horizon.step_s, side.loss_kg_s * bounds.live
    least_loss, most_loss = (
        conductance @ (edge[:, None] - side.ground_c) for edge in (bounds.coldest_c, bounds.warmest_c)
    )
    room = np.maximum(bounds.warmest_c - bounds.coldest_c, 0)
    loss = _variable(system, "loss", 1, least_loss, np.maximum(most_loss, least_loss))
    content = _variable(system, "content", 1, 0, mass @ room)  # above the coldest, at the end of each step
    start = None if first is None else float(mass[first.key] @ first.integrals() - mass @ bounds.coldest_c)
    before = _step_before(content, start)
    system.attach("balance", Rows(inflow - out.energy - loss - content + before, 0, 0))
    if not mass.any():
        return content - before

    # The inflow is steady within a step. So the mean content falls short of the mean of its two ends only as far as
    # the outflow is warm early and cold late: by at most mass × spread × f × (1 − f) / 2, for a warm share f.
    mean, spread = _variable(system, "mean_content", 1, 0), max(out.warmest_c - out.coldest_c, 0)
    sag = _variable(system, "sag", 1)
    if system.self_regulating:  # flows change within a step, so only the range of the net inflow is known
        widest = max(bounds.node_warmest_c.max() - bounds.node_coldest_c.min(), 0)
        _at_least(system, out.most_kg_s * widest / 4 - sag)
    for f in () if system.self_regulating else np.linspace(0, 1, 5):
        _at_least(
            system, (out.mass * (spread * f**2) + (out.energy - out.mass * out.coldest_c) * (1 - 2 * f)) * 0.5 - sag
        )
    _at_least(system, mean - (content + before) * 0.5 + sag + (most_loss - least_loss) / 8 * np.ones(system.steps))
    # The loss is least when the content lies in the pipes that lose heat most slowly.
    order = np.flatnonzero(mass * room > 0)
    order = order[np.argsort(conductance[order] / mass[order])]
    held, lost = np.cumsum((mass * room)[order]), np.cumsum((conductance * room)[order])
    shares = np.linspace(0.05, 0.99, LOSS_TANGENTS)
    for i in np.unique(np.searchsorted(held, shares * held[-1])) if len(held) else ():
        line = (mean - np.full(system.steps, held[i])) * (conductance[order[i]] / mass[order[i]])
        _at_least(system, loss - line - (least_loss + lost[i]) * np.ones(system.steps))
    if bounds.may_stand_c is not None:
        # Water gets colder than any that is fed in only by losing heat, and that takes time.
        below = np.maximum(bounds.may_stand_c - bounds.coldest_c, 0)
        lacking = _variable(system, "lacking", 1, 0)
        _at_least(system, content + lacking - np.full(system.steps, mass @ below))
        _at_least(system, Affine(np.full(system.steps, mass @ room)) - content - lacking)
        _at_least(
            system,
            _step_before(lacking, None if first is None else 0.0)
            - lacking
            + np.full(system.steps, conductance @ below),
        )
    return content - before


def _add_pumps(system: Formulation, circuit: Circuit, consumers: _Consumers) -> Affine | None:
    """In a tree with one station, the pump's power rises with every flow. Elsewhere only a wide range is sure."""
    district = system.district
    if not system.pumps_count():
        return None
    if not district.supply.mixes and not district.return_.mixes:
        low, high = (circuit.pressures(circuit.flows(f, f.sum(axis=0)[None])).pump_mw for f in consumers.flow)
        return _variable(system, "pump_power", 1, low, high)
    total = consumers.flow[1].sum(axis=0)
    sides = ((circuit.supply, district.supply), (circuit.return_, district.return_))
    drop_pa = sum(pipes.pressure_drop(np.tile(total, (len(side.pipes), 1)))[0].sum(axis=0) for pipes, side in sides)
    head_bar = 2 * drop_pa / PA_PER_BAR + district.per_consumer("min_differential_bar").max(initial=0)
    head_bar = np.minimum(head_bar, district.per_station("max_head_bar"))
    return _variable(system, "pump_power", len(district.stations), 0, circuit.pump_mw_per_bar_kg_s() * head_bar * total)


def _step_before(values: Affine, start: float | None) -> Affine:
    """For each step, the value of the one before. Without a ``start``, the last comes before the first."""
    steps = np.arange(len(values.offset))
    return (
        values[np.roll(steps, 1)] if start is None else values[np.roll(steps, 1)] * (steps > 0) + start * (steps == 0)
    )


def _variable(system: Formulation, name: str, count: int, *bounds: Any) -> Affine:
    return Affine.of(system.attach(name, variables(count, system.steps, *bounds)))


def _total(system: Formulation, values: Affine) -> Affine:
    return values.summed([0] * (len(values.offset) // system.steps), 1, system.steps)


def _at_least(system: Formulation, surplus: Affine) -> None:
    system.attach("holds", Rows(surplus, 0, np.inf))
