"""The terminal condition: the heat that must be left in the pipes when the horizon is not cyclic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.arrays import Floats, ratio
from gridheat.model.heat.formulation import Formulation
from gridheat.topology.district import District, Side
from gridheat.topology.flows import Flows, cooling_k
from gridheat.transport.tracking.flow_field import FlowField
from gridheat.transport.tracking.fronts import temperatures, trace
from gridheat.transport.water import Water, content_mwh

LEEWAY_K = 2e-4  # of all the water: the engine's own accuracy


def add_terminal_condition(
    system: Formulation, flows: Flows, supply_c: Affine, leaving_c: Affine, moved_mw: Affine | None = None
) -> Callable[[Solution], Floats] | None:
    """The heat in the pipes at the end ≥ that at the start + ``gain_mwh``.

    At given flows it is linear in the temperatures that are fed in: each counts with the mass that is still in the
    pipes. The line passes through one tracked point. Where flows may move away from ``flows``, ``moved_mw``
    holds the net heat that this puts into the pipes in each step.

    Gives a function that reads what each kelvin of each consumer's return is worth to this condition.
    """
    conditions = system.conditions
    district = system.district
    if conditions is None or conditions.gain_mwh is None:
        return None
    mwh_per_kg_k = district.mw_per_kg_s_k / 3600
    mwh_per_k = mwh_per_kg_k * district.inertia_kg
    if mwh_per_k == 0:
        return None
    middle_c = (district.per_station("min_supply_c") + district.per_station("max_supply_c")) / 2
    middle_c = np.broadcast_to(middle_c, flows.station.shape)
    left_mwh, middle_leaving_c = _heat_left(district, flows, middle_c, conditions.water)
    by_supply, by_leaving = (mwh_per_kg_k * kg.ravel() for kg in _still_inside_kg(district, flows))
    gain = (
        _weighted_sum(supply_c - middle_c, by_supply)
        + _weighted_sum(leaving_c - middle_leaving_c, by_leaving)
        + np.array([left_mwh - content_mwh(district, conditions.water)])
    )
    if moved_mw is not None:
        gain += _weighted_sum(moved_mw, np.full(len(moved_mw.offset), district.horizon.step_h))

    limit = replace(lacking_heat(system, 1.0, 0.5 / mwh_per_k), cells=np.array([system.steps - 1]))
    rows = system.add_rows("heat_kept", gain, conditions.gain_mwh - LEEWAY_K * mwh_per_k, np.inf, limit)
    return lambda solution: solution.duals(rows)[0] * by_leaving


def lacking_heat(system: Formulation, mwh_per_unit: float, weight: float) -> Limit:
    """Explains a violation of the terminal condition."""
    words = (
        "its pipes must end with the heat that they start with, but lack {:.3g} MWh after the step {}. "
        "Start from cooler water, or raise max_supply_c and its units' limits."
    )
    return system.limit(system.district.stations, lambda when, worst: words.format(-worst * mwh_per_unit, when), weight)


def _heat_left(district: District, flows: Flows, supply_c: Floats, water: Water) -> tuple[float, Floats]:
    """The MWh in the pipes at the end, and the consumers' returns, if all demand is served at ``supply_c``."""
    supply, return_ = district.supply, district.return_
    step_s = district.horizon.step_s
    field = FlowField.of(supply, flows.supply, (supply.station_at, flows.station), step_s, cyclic=False)
    arriving_c, in_supply = temperatures(field, supply_c, water.supply, supply.consumer_at)
    leaving_c = np.where(flows.consumer > 0, arriving_c - cooling_k(district, flows, district.demand_mw), 0)
    field = FlowField.of(return_, flows.return_, (return_.consumer_at, flows.consumer), step_s, cyclic=False)
    in_return = temperatures(field, leaving_c, water.return_, return_.station_at)[1]
    return (in_supply + in_return) * district.mw_per_kg_s_k / 3600, leaving_c


def _still_inside_kg(district: District, flows: Flows) -> tuple[Floats, Floats]:
    """Of what each station, and each consumer, feeds in in each step: the mass left at the end, times its decay."""
    step_s = district.horizon.step_s

    def shares(side: Side, pipe_flow: Floats) -> csr_array:
        field = FlowField.from_stations(side, pipe_flow, flows.station, step_s, cyclic=False)
        return trace(replace(field, decay=np.zeros_like(field.decay)))

    def decayed(side: Side, flow: Floats, arrived: Floats) -> Floats:
        inside = np.clip(1 - arrived.reshape(flow.shape), 0, 1)
        inside[inside < 1e-7] = 0
        age_s = (np.arange(flow.shape[1])[::-1] + inside / 2) * step_s
        return flow * step_s * inside * np.exp(-ratio(side.loss_kg_s.sum(), side.inertia_kg.sum()) * age_s)

    delivered = shares(district.supply, flows.supply).T @ flows.consumer.ravel()
    return (
        decayed(district.supply, flows.station, ratio(delivered, flows.station.ravel())),
        decayed(district.return_, flows.consumer, shares(district.return_, flows.return_).sum(axis=1)),
    )


def _weighted_sum(values: Affine, weights: Floats) -> Affine:
    return values.mapped(csr_array(weights[None]))
