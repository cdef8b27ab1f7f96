"""Rows that tighten the relaxation by the water's *deficit*: the heat that it lacks to be as warm as it was fed in.

Only a loss makes a deficit, and mixing never adds to it. So there is little of it, and it passes each pipe that flows
one way only once. docs/variable-flow.md says why each row holds. Units are those of the relaxation.
"""

from __future__ import annotations

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import variables
from gridheat.arrays import Floats, Ints, ratio, sum_rows
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.relaxed_groups import Consumers, Groups, least_energy
from gridheat.model.heat.relaxed_store import Feeds, Store, at_least
from gridheat.topology.substations import Substations
from gridheat.transport.pipe_bounds import PipeBounds


def add_deficits(
    system: Formulation,
    stores: list[Store],
    pipe_bounds: list[PipeBounds],
    consumers: Consumers,
    groups: Groups,
    valves: Substations | None,
) -> Affine | None:
    """Add the rows of both sides. With self-regulating ``valves``, gives an upper bound on the total flow."""
    feed_c = float(system.district.per_station("min_supply_c").min())
    least_kg_s = consumers.flow[0].sum(axis=0).min()
    zero = Affine(np.zeros(system.steps))
    arrives = system.add_variables("deficit_arriving", groups.count, 0)
    at_least(system, arrives - groups.flow * feed_c + groups.arriving)
    stores[0].follow_deficit(pipe_bounds[0], feed_c, least_kg_s, zero, arrives.total(system.steps))
    if valves is None:
        returns = Feeds(consumers.widest_return_c()[0], consumers.flow[1])
        passed_on = zero
    else:
        returns = Feeds(np.minimum(valves.floor_c, feed_c).min(axis=1), consumers.flow[1])
        # Only water that arrives colder than a valve's return leaves colder.
        floor_c = np.minimum(valves.floor_c, feed_c)
        coldest_c = float(consumers.supply_c[0].min(initial=feed_c))
        below = arrives * float(ratio(max(floor_c.max(initial=0) - coldest_c, 0), feed_c - coldest_c))
        at_least(system, groups.leaving + below - least_energy(groups.flow, floor_c, consumers.flow, groups.number))
        passed_on = below.total(system.steps)
    return_c = returns.usual_coldest_c()
    stores[1].follow_deficit(pipe_bounds[1], return_c, least_kg_s, passed_on + returns.most_deficit(return_c), zero)
    return None if valves is None else _flow_beyond(system, valves, consumers, groups, arrives, feed_c)


def _flow_beyond(
    system: Formulation, valves: Substations, consumers: Consumers, groups: Groups, arrives: Affine, feed_c: float
) -> Affine:
    """At the lowest supply a held return sets the flow. Only colder water opens the valve further."""
    cooling_k = np.where(valves.conductance_kg_s == 0, np.maximum(feed_c - valves.floor_c, 0), 0)
    usual_kg_s = np.clip(ratio(valves.demand, cooling_k, np.inf), *consumers.flow)
    per_deficit = _group_maximum(np.where(usual_kg_s < consumers.flow[1], ratio(1.0, cooling_k), 0), groups.number)
    beyond = arrives * per_deficit
    most = beyond + sum_rows(usual_kg_s, groups.number, groups.count)
    at_least(system, most - groups.flow)
    return most.total(system.steps)


def pay_for_cold_supply(system: Formulation, consumers: Consumers, groups: Groups) -> None:
    """A kelvin of shortfall takes at most the open valve's flow of energy. A consumer without demand pays nothing."""
    district = system.district
    price = system.case.heat.cold_supply_cost_per_mwh_k
    if price is None or not district.consumers:
        return
    level_c = district.per_consumer("min_supply_c") + 0 * district.demand_mw
    most_kg_s = consumers.flow[1]
    pays = (district.demand_mw > 0) & (most_kg_s > 0)
    rates = -_group_maximum(np.where(pays, -ratio(price * district.demand_mw, most_kg_s), -np.inf), groups.number)
    free = sum_rows(np.maximum(level_c - consumers.supply_c[0], 0) * most_kg_s * ~pays, groups.number, groups.count)
    block = system.new_block("cold_supply")
    block.lacking = variables(groups.count, system.steps, 0)
    needed = least_energy(groups.flow, level_c, consumers.flow, groups.number)
    at_least(system, Affine.of(block.lacking) + groups.arriving + free - needed)
    system.pay(block, block.lacking, np.where(np.isfinite(rates), rates, 0))


def _group_maximum(values: Floats, group: Ints) -> Floats:
    most = np.full((int(group.max(initial=-1)) + 1, values.shape[1]), -np.inf)
    np.maximum.at(most, group, values)
    return most
