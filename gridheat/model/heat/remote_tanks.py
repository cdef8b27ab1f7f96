"""A tank away from the plants gives no hotter water than it took in.

Its station's supply is the temperature of its hot water. That may fall at any time, as return water can be mixed in.
It rises only as far as the water that is charged warms all that the tank holds.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit
from gridheat.arrays import Floats, cells_of, column, ratio
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.near_point import NearPoint
from gridheat.topology.substations import usual_return_c
from gridheat.topology.tanks import stores_at
from gridheat.transport.shooting.stepping import FLOW, HEAT

LEAST_HELD = 0.5  # of its fullest: or else the first trickle into an empty tank would set its temperature at a stroke


def unearned_rise_k(system: Formulation, near: NearPoint) -> tuple[Affine, Limit]:
    """For each tank and step, by how much its supply rises more than its charging explains, to first order."""
    district = system.district
    steps = system.steps
    at = np.flatnonzero(district.zones.is_tank)
    cells = cells_of(at, steps).reshape(-1, steps)
    initial_c = district.per_station("initial_supply_c")[at]
    from_initial = (np.arange(steps) == 0) & ~np.isnan(initial_c)
    supply_c = Affine.of(system.block.supply_c)
    before_c = supply_c[np.roll(cells, 1, axis=1).ravel()] * ~from_initial + np.where(from_initial, initial_c, 0)
    flow, heat = (-near[near.rows.stations[row][at]] for row in (FLOW, HEAT))  # into the tank

    # Names with "was" are values at the simulated point.
    was_c = near.point.set_points.supply_c[at]
    was_before_c = np.where(from_initial, initial_c, np.roll(was_c, 1, axis=1))
    was_kg_s = flow.offset.reshape(-1, steps)
    was_heat = heat.offset.reshape(-1, steps)
    above_k = was_before_c - usual_return_c(district)[district.zones.of_station[at]]
    content = _content(system, at.tolist(), was_heat)
    counted_content = np.maximum(content, LEAST_HELD * content.max(axis=1, keepdims=True))
    held_kg_s = np.maximum(counted_content / np.maximum(above_k, 1), was_kg_s)
    surplus = heat - flow * above_k - (before_c - was_before_c) * was_kg_s

    # An idle tank may start to charge or to discharge. Only the moves that charge it count, which are the last columns.
    charging = []
    for var, matrix in surplus.terms:
        is_charge = np.arange(matrix.shape[1]) >= matrix.shape[1] - cells.size
        charging.append((var, matrix * is_charge))
    surplus = surplus * (was_kg_s > 0) + Affine(0 * surplus.offset, charging) * (was_kg_s == 0)
    words = "it must give up to {} K hotter water than it takes in {}. Lower its min_supply_c, or raise the plants'."
    stations = [district.stations[i] for i in at.tolist()]
    limit = system.limit(stations, lambda when, worst: words.format(up(worst), when), 0.5)
    return supply_c[cells.ravel()] - before_c - surplus * ratio(1.0, held_kg_s), limit


def _content(system: Formulation, stations: list[int], charged: Floats) -> Floats:
    """At the end of each step, in kg·K/s × a step. Without an initial content, it is the least that there can be."""
    stores = [stores_at(system.district, number) for number in stations]
    per_mwh = 1 / (system.district.mw_per_kg_s_k * system.horizon.step_h)

    def initial_mwh(store: Any) -> float:
        return np.nan if store.initial_mwh is None else store.initial_mwh

    first = column(sum(map(initial_mwh, at_station)) for at_station in stores)
    least = column(sum(store.min_mwh for store in at_station) for at_station in stores)
    gained = np.cumsum(charged, axis=1)
    return gained + np.where(np.isnan(first), least * per_mwh - gained.min(axis=1, keepdims=True), first * per_mwh)
