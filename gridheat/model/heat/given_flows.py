"""The network at given flows. The stations' supply temperatures are its only variables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from gridheat.algebra.affine import Affine, Solution
from gridheat.arrays import Floats
from gridheat.model.heat.buildings import forbid_extra_heat, limit_served
from gridheat.model.heat.consumers import limit_return, limit_supply
from gridheat.model.heat.formulation import Formulation, Operation, Quantities
from gridheat.model.heat.hydraulic import add_hydraulics
from gridheat.model.heat.share_ramps import limit_share_ramps, shares_of
from gridheat.model.heat.terminal_condition import add_terminal_condition
from gridheat.topology.controls import Ranges
from gridheat.topology.flows import Circuit, Flows, cooling_k
from gridheat.transport.tracking.responses import Response


@dataclass(frozen=True)
class Transport:
    """Flows, and how temperatures answer the supply temperatures at those flows."""

    flows: Flows
    supply: Response
    return_: Response


def through(response: Response, inputs: Affine) -> Affine:
    return inputs.mapped(response.matrix) + response.offset


def add_given_flows(system: Formulation, circuit: Circuit, transport: Transport, ranges: Ranges | None = None) -> None:
    """A station's heat is c × flow × (supply − the step's mean return)."""
    district = system.district
    flows = transport.flows
    supply_c = system.add_supply_temperatures()
    arriving_c = through(transport.supply, supply_c)
    k_per_mw = cooling_k(district, flows, np.ones_like(flows.consumer))
    leaving_c = arriving_c - system.served * k_per_mw
    return_c = through(transport.return_, leaving_c)
    mw_per_k = district.mw_per_kg_s_k * flows.station
    heat = (supply_c - return_c) * mw_per_k

    forbid_extra_heat(system, flows.consumer <= 0)
    least_served = limit_served(system, system.served)
    limit_supply(system, arriving_c, flows.consumer)
    if ranges:
        window = ranges.coldest_c, ranges.warmest_c
    else:
        window = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
    returns = limit_return(system, leaving_c, flows.consumer, *window)
    pump = add_hydraulics(system, circuit, flows, ranges is not None)
    system.deliver(heat, pump, None if ranges else flows.station)
    if ranges:
        limit_share_ramps(system, shares_of(Affine(flows.station), flows.station), flows.station.sum(axis=0) > 0)
    end_worth = add_terminal_condition(system, flows, supply_c, leaving_c)
    system.state = Quantities(
        supply_c, return_c, heat, Affine(flows.station), arriving_c, leaving_c, Affine(flows.consumer)
    )

    def heat_price(solution: Solution) -> Floats:
        """One more MWh cools a consumer's return. The stations make that up later, less what the pipes would lose."""
        linked = partial(system.link_duals, solution=solution)
        per_station_k = (system.heat_duals(solution) - linked("station_heat_mw")) * mw_per_k.ravel()
        per_station_k = np.where(mw_per_k.ravel() > 0, per_station_k + linked("station_return_c"), 0)
        per_k = transport.return_.matrix.T @ per_station_k
        per_k += returns.duals(solution).ravel() + linked("consumer_return_c")
        if end_worth is not None:
            per_k += end_worth(solution)
        per_mw = per_k * k_per_mw.ravel() - linked("consumer_heat_mw")
        if least_served is not None:
            per_mw -= least_served.duals(solution).ravel()
        return np.where(flows.consumer.ravel() > 0, per_mw / system.horizon.step_h, np.nan)

    system.report("consumer_heat_price", district.consumers, None, heat_price)
    values = (supply_c, system.served, arriving_c, return_c, heat)
    system.operation = lambda solution: Operation(flows, *(v.at(solution).reshape(-1, system.steps) for v in values))
