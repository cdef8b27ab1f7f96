"""What a policy has bid and offered, what it has won at the prices that are known, and how deviations settle."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.base import POWER
from gridheat.components.market import Market
from gridheat.components.reserve_product import OFFER, ReserveProduct, block_numbers
from gridheat.converters.history import has_price_history, scenarios_from
from gridheat.errors import InputError
from gridheat.graphs.scenarios import Scenario, with_profiles
from gridheat.graphs.study import Study
from gridheat.graphs.validation import horizon_of
from gridheat.loop.problem import Problem
from gridheat.notes import Notes
from gridheat.results.bids import Position, bids_of
from gridheat.results.result import Result
from gridheat.runs.backtesting.knowledge import Profiles
from gridheat.schema.case import Case
from gridheat.schema.horizon import Horizon
from gridheat.tables.joining import Source

IMBALANCE = "imbalance"
POSITIONS = Market.table_of(POWER.name)
OFFERS = ReserveProduct.table_of(OFFER.name)
SHORTFALL_OVER_PRICE = 10.0  # the default cost of sold reserve that is not backed, as a multiple of its price
ByStep = dict[str, dict[str, list[Any]]]  # by name, and by the number of a step as a text, which JSON keeps


def _bid_markets(case: Case) -> dict[Hashable, list[Market]]:
    """The day-ahead markets, by bus."""
    markets: dict[Hashable, list[Market]] = {}
    for market in (market for market in case[Market] if market.day_ahead):
        markets.setdefault(market.bus, []).append(market)
    return markets


def imbalance_names(case: Case) -> dict[Hashable, str]:
    buses = list(_bid_markets(case))
    return {bus: IMBALANCE if len(buses) == 1 else f"{IMBALANCE} at {bus}" for bus in buses}


def with_imbalance(study: Study, case: Case, price: str | None) -> Study:
    """With a further market at each bus that is bid on. It takes what differs from the positions."""
    study = study.copy()
    for bus, name in imbalance_names(case).items():
        if any(market.name == name for market in case[Market]):
            raise InputError(f'A backtest settles deviations on a market "{name}" of its own. Rename the study\'s.')
        assert study.power is not None
        markets = _bid_markets(case)[bus]
        limits = case.horizon.series(limit for market in markets for limit in (market.max_buy_mw, market.max_sell_mw))
        most = float(limits.sum(axis=0).max())
        study.power.add_market(
            name, bus, price_per_mwh=price or markets[0].price_per_mwh, max_buy_mw=most, max_sell_mw=most
        )
    return study


@dataclass
class Book:
    """What a policy has bid and offered, by market or product and step.

    Attributes:
        curves: The prices and the MW of each bid's points.
        offers: The MW and the price of reserve, and as a third item "decided" once it is won or lost.
    """

    curves: ByStep = field(default_factory=dict)
    offers: ByStep = field(default_factory=dict)

    def after(self, step: int) -> Book:
        """The book without the steps before this one."""

        def kept(entries: ByStep) -> ByStep:
            return {
                name: {at: entry for at, entry in rows.items() if int(at) >= step} for name, rows in entries.items()
            }

        return Book(kept(self.curves), kept(self.offers))

    def bid(self, case: Case, first: int, stop: int, positions: list[Position]) -> None:
        """Enter bids for the steps before ``stop`` that have none. ``first`` is the number of the case's first step."""
        horizon = case.horizon
        bids = bids_of(case[Market], positions, Notes())
        for (name, time), points in bids.groupby(["market", "time"]):
            if (step := first + int(horizon.times.searchsorted(time))) < stop:
                curve = [points.price_per_mwh.tolist(), points.mw.tolist()]
                self.curves.setdefault(name, {}).setdefault(str(step), curve)

    def offer(self, case: Case, first: int, stop: int, offered: Mapping[str, Floats]) -> None:
        """Enter offers of reserve for the steps before ``stop`` that have none, at the prices of ``case``."""
        for product in case[ReserveProduct]:
            pairs = zip(offered[product.name], case.horizon.series([product.price_per_mw_h])[0], strict=True)
            for step, (mw, price) in zip(range(first, stop), pairs, strict=False):
                self.offers.setdefault(product.name, {}).setdefault(str(step), [round(float(mw), 9), float(price)])

    def decide_offers(self, case: Case, first: int, stop: int) -> None:
        """An offer is lost if the price at the start of its block lies below its own. ``case`` has the true prices."""
        for product in (product for product in case[ReserveProduct] if product.fixed_mw is None):
            offers = self.offers.get(product.name, {})
            prices = case.horizon.series([product.price_per_mw_h])[0]
            blocks = block_numbers(case.horizon, product.block_h)
            for at in range(stop - first):
                if (offer := offers.get(str(first + at))) is None or len(offer) > 2:
                    continue
                is_won = prices[at] >= offer[1] - 1e-9
                for step in (first + np.flatnonzero(blocks == blocks[at])).tolist():
                    if entry := offers.get(str(step)):
                        mw, asked = entry[:2]
                        offers[str(step)] = [mw if is_won else 0.0, asked, "decided"]

    def applied(self, case: Case, first: int, closes_reserve: bool = False) -> Case:
        """The case with positions cleared at its prices, and reserve sold at the prices that were asked.

        ``first`` is the number of its first step. With ``closes_reserve``, steps without an offer sell no reserve.
        """
        horizon = case.horizon
        steps = [str(first + at) for at in range(horizon.steps)]
        profiles = Profiles()
        markets: dict[str, dict[str, Any]] = {}
        products: dict[str, dict[str, Any]] = {}

        def as_profile(name: str, values: Floats) -> str:
            profiles[name] = values
            return name

        for bus, at_bus in _bid_markets(case).items():
            fixed = [self._position(market, horizon, steps) for market in at_bus]
            for market, mw in zip(at_bus, fixed, strict=True):
                markets[market.name] = {"fixed_p_mw": as_profile(f"{market.name}: sold", mw)}
            name = imbalance_names(case)[bus]
            is_sold = ~np.isnan(fixed).all(axis=0)
            position = np.nansum(fixed, axis=0)
            buy = horizon.series(market.max_buy_mw for market in at_bus).sum(axis=0)
            sell = horizon.series(market.max_sell_mw for market in at_bus).sum(axis=0)
            # The imbalance price is not known in time. So a fee keeps plans from deviating, unless that gains more
            # than power costs.
            fee = max(float(np.abs(horizon.series([at_bus[0].price_per_mwh])).mean()), 1.0)
            markets[name] = {
                "price_per_mwh": at_bus[0].price_per_mwh,
                "buy_fee_per_mwh": fee,
                "sell_fee_per_mwh": fee,
                "max_buy_mw": as_profile(f"{name}: buying", np.maximum(buy - position, 0) * is_sold),
                "max_sell_mw": as_profile(f"{name}: selling", np.maximum(sell + position, 0) * is_sold),
            }
        for product in case[ReserveProduct]:
            offers = self.offers.get(product.name, {})
            price = horizon.series([product.price_per_mw_h])[0]
            mw, asked = np.array([offers.get(step, [np.nan, np.nan])[:2] for step in steps]).T
            study_mw = horizon.series([np.nan if product.fixed_mw is None else product.fixed_mw])[0]
            mw = np.where(np.isnan(study_mw), mw, study_mw)
            asked = np.where(np.isnan(asked), price, asked)
            shortfall = product.shortfall_cost_per_mw_h or SHORTFALL_OVER_PRICE * max(float(asked.max()), 1.0)
            products[product.name] = {
                "fixed_mw": as_profile(f"{product.name}: sold", np.nan_to_num(mw) if closes_reserve else mw),
                "price_per_mw_h": as_profile(f"{product.name}: asked", asked),
                "shortfall_cost_per_mw_h": shortfall,
            }
        case = case.changed({Market.table: markets, ReserveProduct.table: products})
        return replace(case, horizon=replace(horizon, profiles={**horizon.profiles, **profiles}))

    def _position(self, market: Market, horizon: Horizon, steps: list[str]) -> Floats:
        """What the market's bids clear to in these steps, or NaN without a bid. Its ``fixed_p_mw`` goes first."""
        prices = market.ticks(horizon.series([market.price_per_mwh])[0]) * market.tick_per_mwh
        curves = self.curves.get(market.name, {})
        cleared = [
            np.interp(price, *curves[at]) if at in curves else np.nan for at, price in zip(steps, prices, strict=True)
        ]
        study_mw = horizon.series([np.nan if market.fixed_p_mw is None else market.fixed_p_mw])[0]
        return np.where(np.isnan(study_mw), np.round(cleared, 6), study_mw)


def with_price_scenarios(problem: Problem, past: Source, count: int) -> Problem:
    """The problem with scenarios of its prices in the open steps, if ``past`` has at least a week of them.

    In the scenarios, prices vary as they did from day to day in ``past``.
    """
    case = problem.case
    study = copy(problem.study)
    study._earlier = [past]
    curves = [market for market in case[Market] if market.bids_curve and market.price_per_mwh in past.frame]
    if not curves or not has_price_history(study):
        return problem
    is_open = curves[0].open_steps(case.horizon)
    scenarios = []
    for row in scenarios_from(study, None, None, count):
        drawn = {
            name: np.where(is_open, prices, case.horizon.profiles[name]) for name, prices in row["profiles"].items()
        }
        alone = with_profiles(study, drawn, {})
        horizon = replace(case.horizon, profiles={**case.horizon.profiles, **horizon_of(alone).profiles})
        scenarios.append(
            Scenario(row["name"], row["probability"], alone, replace(case, horizon=horizon, scenario=row["name"]))
        )
    return replace(problem, study=study, scenarios=scenarios, kept_steps=None)


def positions_in(result: Result, scenarios: list[Scenario]) -> list[Position]:
    return [
        Position(scenario.case.horizon, result.scenarios[scenario.name].tables[POSITIONS], scenario.probability)
        for scenario in scenarios
    ]


def settled(costs: dict[str, float], case: Case, true: Case, traded: Mapping[str, Floats]) -> dict[str, float]:
    """The costs of the first step of ``case``, with the deviations at their ``true`` price."""
    names = imbalance_names(case).values()
    costs = dict(costs)
    for assumed, real in zip(case[Market], true[Market], strict=True):
        if assumed.name in names:
            mwh = float(traded[assumed.name][0]) * case.horizon.step_h
            price, fee = case.horizon.series([assumed.price_per_mwh, assumed.buy_fee_per_mwh])[:, 0]
            costs[Market.table] -= price * mwh + fee * abs(mwh)
            costs[IMBALANCE] = costs.get(IMBALANCE, 0.0) + mwh * true.horizon.series([real.price_per_mwh])[0, 0]
    return costs
