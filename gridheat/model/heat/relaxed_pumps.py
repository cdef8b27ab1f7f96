"""The least and the most that the pumps can draw, for the relaxation."""

from __future__ import annotations

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import variables
from gridheat.arrays import Floats, column
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.relaxed_groups import Consumers
from gridheat.model.heat.relaxed_store import at_least
from gridheat.schema.heat import HIGHEST_HEAD_BAR
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, injection
from gridheat.topology.pump_curves import PA_PER_BAR
from gridheat.topology.substations import UNLIMITED
from gridheat.transport.pipe_bounds import PipeBounds

TANGENTS = 0.1, 0.2, 0.35, 0.6, 1.0  # shares of the flow that the consumers take at the most


def add_pumps(
    system: Formulation,
    circuit: Circuit,
    pipe_bounds: list[PipeBounds],
    consumers: Consumers,
    station_flow: Affine,
    most_kg_s: Floats,
) -> Affine | None:
    """The pumps' power. Together they make up at least for the least friction and the consumers' least pressure."""
    district = system.district
    steps = system.steps
    if circuit.boosters:
        return _with_boosters(system, circuit, consumers, station_flow)
    if not system.pumps_are_paid():
        return None
    power = _within_range(system, circuit, consumers)
    count = len(district.stations)
    least_bar = district.per_consumer("min_differential_bar")
    lost = Affine(np.zeros(steps))
    drop_bar = np.zeros_like(district.demand_mw)
    for side_bounds, pipes in zip(pipe_bounds, (circuit.supply, circuit.return_), strict=True):
        least_drawn = injection(side_bounds.side, consumers.flow[0], np.zeros((count, steps)))
        flow = pipes.tree_flows(least_drawn) * side_bounds.radial[:, None]
        drop_pa = pipes.pressure_drop(flow)[0]
        drop_bar -= pipes.pressures(drop_pa)[side_bounds.side.consumer_at] / PA_PER_BAR
        lost += (drop_pa * flow).sum(axis=0) / PA_PER_BAR
    lifted = _lifted(power, circuit.mw_per_bar_kg_s(district.stations), steps)
    total = station_flow.total(steps)
    if count == 1:  # all the water gets the head that the consumer needs who is worst off
        at_least(system, lifted - total * ((least_bar + drop_bar) * (consumers.flow[0] > 0)).max(axis=0, initial=0))
        return power
    friction = system.add_variables("friction", count, 0)
    for share in TANGENTS:
        at_kg_s = share * float(most_kg_s.max())
        value, slope = np.zeros(count), np.zeros(count)
        for side_bounds, pipes in zip(pipe_bounds, (circuit.supply, circuit.return_), strict=True):
            flow = np.full((len(side_bounds.radial), 1), at_kg_s)
            drop_pa, rise = (part[:, 0] for part in pipes.pressure_drop(flow))
            value += side_bounds.trunks @ (drop_pa * at_kg_s) / PA_PER_BAR
            slope += side_bounds.trunks @ (drop_pa + rise * at_kg_s) / PA_PER_BAR
        at_least(system, friction - (station_flow - at_kg_s) * np.repeat(slope, steps) - np.repeat(value, steps))
    at_least(system, lifted - lost - friction.total(steps) - total * _least_differential_bar(district))
    return power


def _with_boosters(system: Formulation, circuit: Circuit, consumers: Consumers, station_flow: Affine) -> Affine:
    """Any pump may do the work, so only that for the consumers' least pressure is counted."""
    district = system.district
    boosters = circuit.boosters
    steps = system.steps
    per_bar = circuit.mw_per_bar_kg_s(boosters)
    block = system.new_block("boosters")
    heads = (booster.head_points[0][1] if booster.head_points else booster.max_head_bar or 0.0 for booster in boosters)
    most_bar = column(max(head, 0.0) for head in heads)
    block.p = variables(len(boosters), steps, 0, per_bar * most_bar * UNLIMITED * consumers.flow[1].sum(axis=0))
    system.pay(block, block.p, system.horizon.series(booster.pump_cost_per_mwh for booster in boosters))
    power = _within_range(system, circuit, consumers)
    lifted = _lifted(power, circuit.mw_per_bar_kg_s(district.stations), steps)
    lifted += _lifted(Affine.of(block.p), per_bar, steps)
    at_least(system, lifted - station_flow.total(steps) * _least_differential_bar(district))
    return power


def _lifted(power: Affine, mw_per_bar_kg_s: Floats, steps: int) -> Affine:
    """Head × flow of all these pumps together, in each step."""
    return (power / np.repeat(mw_per_bar_kg_s, steps)).total(steps)


def _least_differential_bar(district: District) -> float:
    least_bar = district.per_consumer("min_differential_bar")
    return least_bar.min(initial=np.inf if least_bar.size else 0)


def _within_range(system: Formulation, circuit: Circuit, consumers: Consumers) -> Affine:
    """In a tree with one station, the pump's power rises with every flow. Elsewhere only loose bounds hold."""
    district = system.district
    if not district.mixes and not circuit.control:
        low, high = (circuit.pressures(circuit.flows(f, f.sum(axis=0)[None])).pump_mw for f in consumers.flow)
        return system.add_variables("pump_power", 1, low, high)
    total = consumers.flow[1].sum(axis=0)
    sides = ((circuit.supply, district.supply), (circuit.return_, district.return_))
    drop_pa = sum(pipes.friction(np.tile(total, (len(side.pipes), 1)))[0].sum(axis=0) for pipes, side in sides)
    head_bar = 2 * drop_pa / PA_PER_BAR + district.per_consumer("min_differential_bar").max(initial=0)
    if circuit.control:
        head_bar = head_bar + HIGHEST_HEAD_BAR
    head_bar = np.minimum(head_bar, district.per_station("max_head_bar"))
    most_mw = circuit.mw_per_bar_kg_s(district.stations) * head_bar * total
    return system.add_variables("pump_power", len(district.stations), 0, most_mw)
