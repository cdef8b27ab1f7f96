"""A tank away from the plants gives no hotter water than it took in.

Its station's supply is the temperature of its hot water. That may fall at any time, as return water can be mixed in.
It rises only as far as the water that is charged warms all that the tank holds.
"""

from __future__ import annotations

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
    """For each tank and step, by how much its supply rises more than that. It is linear near the point."""
    district, steps = system.district, system.steps
    at = np.flatnonzero(district.zones.is_tank)
    cells, initial_c = cells_of(at, steps).reshape(-1, steps), district.per_station("initial_supply_c")[at]
    given = (np.arange(steps) == 0) & ~np.isnan(initial_c)
    supply_c, was_c = Affine.of(system.block.supply_c), near.point.set_points.supply_c[at]
    before_c = supply_c[np.roll(cells, 1, axis=1).ravel()] * ~given + np.where(given, initial_c, 0)
    was_before_c = np.where(given, initial_c, np.roll(was_c, 1, axis=1))
    flow, heat = (-near[near.rows.stations[row][at]] for row in (FLOW, HEAT))  # into the tank
    was_kg_s, was_heat = (own.offset.reshape(-1, steps) for own in (flow, heat))
    above_k = was_before_c - usual_return_c(district)[district.zones.of_station[at]]
    content = _content(system, at.tolist(), was_heat)
    held_kg_s = np.maximum(
        np.maximum(content, LEAST_HELD * content.max(axis=1, keepdims=True)) / np.maximum(above_k, 1), was_kg_s
    )
    surplus = heat - flow * above_k - (before_c - was_before_c) * was_kg_s
    # From idle it may start either way, and only the moves that charge it count.
    charging = [(var, own * (np.arange(own.shape[1]) >= own.shape[1] - cells.size)) for var, own in surplus.terms]
    surplus = surplus * (was_kg_s > 0) + Affine(0 * surplus.offset, charging) * (was_kg_s == 0)
    words = "it must give up to {} K hotter water than it takes in {}. Lower its min_supply_c, or raise the plants'."
    limit = system.limit(
        [district.stations[i] for i in at.tolist()], lambda when, worst: words.format(up(worst), when), 0.5
    )
    return supply_c[cells.ravel()] - before_c - surplus * ratio(1.0, held_kg_s), limit


def _content(system: Formulation, stations: list[int], charged: Floats) -> Floats:
    """At the end of each step, in kg·K/s × a step. Without an initial content, it is the least that there can be."""
    stores = [stores_at(system.district, number) for number in stations]
    per_mwh = 1 / (system.district.mw_per_kg_s_k * system.horizon.step_h)
    first = column(sum(np.nan if own.initial_mwh is None else own.initial_mwh for own in listed) for listed in stores)
    least, gained = column(sum(own.min_mwh for own in listed) for listed in stores), np.cumsum(charged, axis=1)
    return gained + np.where(np.isnan(first), least * per_mwh - gained.min(axis=1, keepdims=True), first * per_mwh)
