"""The network at given flows. The stations' supply temperatures are its only variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.algebra.affine import Affine, Solution
from gridheat.arrays import Floats
from gridheat.model.heat.consumers import limit_return, limit_supply
from gridheat.model.heat.formulation import Formulation, Operation
from gridheat.model.heat.hydraulic import add_hydraulics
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
    district, flows = system.district, transport.flows
    supply_c = system.add_supply_temperatures()
    arriving_c = through(transport.supply, supply_c)
    k_per_mw = cooling_k(district, flows, np.ones_like(flows.consumer))
    leaving_c = arriving_c - system.served * k_per_mw
    return_c = through(transport.return_, leaving_c)
    mw_per_k = district.mw_per_kg_s_k * flows.station
    heat = (supply_c - return_c) * mw_per_k

    limit_supply(system, arriving_c, flows.consumer)
    own = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
    window = (ranges.coldest_c, ranges.warmest_c) if ranges else own
    returns = limit_return(system, leaving_c, flows.consumer, *window)
    system.deliver(heat, add_hydraulics(system, circuit, flows))
    kept = add_terminal_condition(system, flows, supply_c, leaving_c)

    def heat_price(solution: Solution) -> Floats:
        """One more MWh cools a consumer's return. The stations make that up later, less what the pipes would lose."""
        at_stations, direct = system.heat_duals(solution), returns.duals(solution).ravel()
        if kept is not None:
            direct = direct + kept.worth_per_k(solution)
        per_k = transport.return_.matrix.T @ np.where(mw_per_k.ravel() > 0, at_stations * mw_per_k.ravel(), 0) + direct
        return np.where(flows.consumer.ravel() > 0, per_k * k_per_mw.ravel() / system.horizon.step_h, np.nan)

    system.report("consumer_heat_price", district.consumers, None, heat_price)
    values = (supply_c, system.served, arriving_c, return_c, heat)
    system.operation = lambda solution: Operation(flows, *(v.at(solution).reshape(-1, system.steps) for v in values))
