"""The quantities of a heat network that an extension may use, in the variables of any one formulation."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault
from gridheat.model.heat.buildings import OFFSET
from gridheat.model.heat.formulation import Formulation, Quantities
from gridheat.model.heat.relaxation import SLACK_K
from gridheat.topology.buildings import Buildings
from gridheat.topology.district import District

COST = "network_cost_per_h"
TABLES = (*Quantities._fields, "consumer_heat_mw", "consumer_shed_mw", OFFSET, COST)
ANY_C = (-60.0, 250.0)


class Within(NamedTuple):
    """A quantity lies from ``values + low`` to ``values + high``. Those are 0 wherever it is known."""

    values: Affine
    low: Floats
    high: Floats


def names_in(district: District, table: str) -> list[str]:
    """A network goes by the name of its first station."""
    if table == OFFSET:
        return Buildings.of(district).names
    stations = [str(station.node) for station in district.stations]
    customers = district.consumer_names[district.zones.customers]
    return stations[:1] if table == COST else stations if "station" in table else customers


def quantity(network: Formulation, table: str) -> Within:
    """Where no water flows, or in a relaxation, a temperature may be any within its limits."""
    district, steps, size = network.district, network.steps, len(names_in(network.district, table)) * network.steps
    values: Any = getattr(network.state, table, None)
    if table == COST:
        paid = [Affine.of(amounts) * np.broadcast_to(prices, amounts.shape) for amounts, prices in network.paid]
        values = network.total([([""] * (len(own.offset) // steps), own) for own in paid], [""])
    elif table in ("consumer_heat_mw", "consumer_shed_mw"):
        values = network.served if table == "consumer_heat_mw" else network.extra + district.demand_mw - network.served
    elif table == OFFSET:
        values = network.offset
    if isinstance(values, tuple):
        return Within(Affine(np.zeros(size)), values[0].ravel()[:size], values[1].ravel()[:size])
    values = values and values[np.arange(size)]  # without the transfers
    if not table.endswith("_c") or table == "station_supply_c":
        return Within(values, np.zeros(size), np.zeros(size))
    owner, _, side = table.partition("_")
    low, high = (np.full(size, edge) for edge in ANY_C)
    # With self-regulating flow the limits have more leeway, and some give way.
    if owner == "consumer" and not network.self_regulating:
        return_limits = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
        lowest, highest = district.supply_limits() if side == "supply_c" else return_limits
        low, high = np.repeat(lowest - SLACK_K, steps), np.repeat(highest + SLACK_K, steps)
    if values is None:
        return Within(Affine(np.zeros(size)), low, high)
    flow = getattr(network.state, f"{owner}_flow_kg_s")
    still = (flow.offset[:size] <= 0) & (flow.offset.any() or not flow.terms)  # the cones' flows are plain variables
    return Within(values * ~still, low * still, high * still)


def link(network: Formulation, table: str, cells: Ints, variables: Affine) -> None:
    """Tie ``variables`` to cells of a quantity. In the SLP these rows are elastic, like the network's own limits."""
    district, (values, low, high) = network.district, quantity(network, table)
    names, per_kg_s = names_in(district, table), 40 / max(float(district.per_consumer("flow_kg_s").sum()), 1e-6)

    def explain(element: int, steps: Ints, violation: Floats) -> Fault:
        cause = f"it is up to {up(np.abs(violation).max())} from what the extension needs"
        return Fault(f"{cause} {district.horizon.describe(steps)}.", f'{table} of "{names[element]}"')

    weight = 1.0 if table.endswith(("_c", "_k")) else network.per_mw() if table.endswith("_mw") else per_kg_s
    limit = None if table == COST else Limit(explain, weight, cells)
    rows = network.add_rows(f"{table}_is", values[cells] - variables, -high[cells], -low[cells], limit)
    network.links.append((table, cells, rows))
