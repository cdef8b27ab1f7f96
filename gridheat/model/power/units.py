"""The units of the grid that need only bounds and a price: renewables, markets, DC links and loads."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import column
from gridheat.graphs.power_schema import Link, Load, Market, Renewable
from gridheat.model.algebra import Affine, priced, variables
from gridheat.model.system import System


def add_renewables(system: System) -> None:
    """0 ≤ p ≤ what is available (eq. 25), with a penalty on the rest (eq. 4)."""
    units, horizon = system.case[Renewable], system.horizon
    if not units:
        return
    block = system.new_block("curtailment")
    available = horizon.sized((unit.max_p_mw for unit in units), (unit.profile for unit in units))
    block.curtailed = variables(len(units), system.steps, 0, available)
    system.charge(block, priced(block.curtailed, horizon.series(unit.curtailment_cost_per_mwh for unit in units)))
    power = Affine(available) - Affine.of(block.curtailed)
    system.power_feeds.append(([unit.bus for unit in units], power))
    system.report("renewable_p_mw", units, power)
    system.report("renewable_curtailed_mw", units, Affine.of(block.curtailed))


def add_markets(system: System) -> None:
    """Power is bought at the price plus the fee, and sold at the price."""
    units, horizon = system.case[Market], system.horizon
    if not units:
        return
    block = system.new_block("markets")
    block.buy = variables(len(units), system.steps, 0, horizon.series(unit.max_buy_mw for unit in units))
    block.sell = variables(len(units), system.steps, 0, horizon.series(unit.max_sell_mw for unit in units))
    price = horizon.series(unit.price_per_mwh for unit in units)
    fee = horizon.series(unit.buy_fee_per_mwh for unit in units)
    system.charge(block, priced(block.buy, price + fee) + priced(block.sell, -price))
    power = Affine.of(block.buy) - Affine.of(block.sell)
    system.power_feeds.append(([unit.bus for unit in units], power))
    system.report("market_p_mw", units, power)
    co2 = horizon.series(unit.co2_t_per_mwh for unit in units)
    if co2.any():
        system.report("market_co2_t_per_h", units, lambda solution: np.maximum(power.at(solution), 0) * co2.ravel())


def add_links(system: System) -> None:
    """What arrives is efficiency × what is sent − loss_mw."""
    units, horizon = system.case[Link], system.horizon
    if not units:
        return
    block = system.new_block("links")
    block.p = variables(len(units), system.steps, column(u.min_p_mw for u in units), column(u.max_p_mw for u in units))
    system.charge(block, priced(block.p, horizon.series(unit.cost_per_mwh for unit in units)))
    sent = Affine.of(block.p)
    arriving = sent * horizon.series(u.efficiency for u in units) - horizon.series(u.loss_mw for u in units)
    system.power_feeds += [([u.from_bus for u in units], sent * -1.0), ([u.to_bus for u in units], arriving)]
    system.report("link_p_mw", units, sent)


def add_loads(system: System) -> None:
    """Fixed demands. With a shedding price, any part of a positive one may go unserved."""
    loads, price = system.case[Load], system.case.power.shedding_cost_per_mwh
    if not loads:
        return
    demand = system.horizon.sized((load.p_mw for load in loads), (load.profile for load in loads))
    served = Affine(demand)
    if price is not None:
        block = system.new_block("shedding")
        block.shed = variables(
            len(loads), system.steps, 0, np.maximum(demand, 0) * column(not load.fixed for load in loads)
        )
        system.charge(block, priced(block.shed, price))
        system.report("load_shed_mw", loads, Affine.of(block.shed))
        served -= Affine.of(block.shed)
    system.power_feeds.append(([load.bus for load in loads], served * -1.0))
    system.report("load_p_mw", loads, served)
