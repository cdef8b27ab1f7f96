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
    """The names of a table's rows. The network's cost goes by the name of its first station."""
    if table == OFFSET:
        return Buildings.of(district).names
    stations = [str(station.node) for station in district.stations]
    if table == COST:
        return stations[:1]
    return stations if "station" in table else district.consumer_names[district.zones.customers]


def quantity(network: Formulation, table: str) -> Within:
    """Where no water flows, or in a relaxation, a temperature may be any within its limits."""
    district = network.district
    steps = network.steps
    size = len(names_in(district, table)) * steps
    values: Any = getattr(network.state, table, None)
    if table == COST:
        paid = [Affine.of(amounts) * np.broadcast_to(prices, amounts.shape) for amounts, prices in network.paid]
        values = network.total([([""] * (len(cost.offset) // steps), cost) for cost in paid], [""])
    elif table == "consumer_heat_mw":
        values = network.served
    elif table == "consumer_shed_mw":
        values = network.extra + district.demand_mw - network.served
    elif table == OFFSET:
        values = network.offset
    if isinstance(values, tuple):
        return Within(Affine(np.zeros(size)), values[0].ravel()[:size], values[1].ravel()[:size])
    if values is not None:
        values = values[np.arange(size)]  # without the transfers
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
    district = network.district
    values, low, high = quantity(network, table)
    names = names_in(district, table)

    def explain(element: int, steps: Ints, violation: Floats) -> Fault:
        cause = f"it is up to {up(np.abs(violation).max())} from what the extension needs"
        return Fault(f"{cause} {district.horizon.describe(steps)}.", f'{table} of "{names[element]}"')

    if table.endswith(("_c", "_k")):
        weight = 1.0
    elif table.endswith("_mw"):
        weight = network.kelvin_per_mw()
    else:
        weight = 40 / max(float(district.per_consumer("flow_kg_s").sum()), 1e-6)
    limit = None if table == COST else Limit(explain, weight, cells)
    rows = network.add_rows(f"{table}_is", values[cells] - variables, -high[cells], -low[cells], limit)
    network.links.append((table, cells, rows))
