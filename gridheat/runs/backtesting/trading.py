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
POSITIONS, OFFERS = Market.table_of(POWER.name), ReserveProduct.table_of(OFFER.name)
SHORTFALL_OVER_PRICE = 10.0  # what sold reserve costs that is not backed, unless its product says
ByStep = dict[str, dict[str, list[Any]]]  # by name, and by the number of a step as a text, which JSON keeps


def _bid_markets(case: Case) -> dict[Hashable, list[Market]]:
    """By bus."""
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
        limits = case.horizon.series(limit for own in markets for limit in (own.max_buy_mw, own.max_sell_mw))
        most = float(limits.sum(axis=0).max())
        study.power.add_market(
            name, bus, price_per_mwh=price or markets[0].price_per_mwh, max_buy_mw=most, max_sell_mw=most
        )
    return study


@dataclass
class Book:
    """``curves`` holds the prices and the MW of each bid's points. ``offers`` holds MW and price of reserve."""

    curves: ByStep = field(default_factory=dict)
    offers: ByStep = field(default_factory=dict)

    def after(self, step: int) -> Book:
        def kept(entries: ByStep) -> ByStep:
            return {name: {at: own for at, own in rows.items() if int(at) >= step} for name, rows in entries.items()}

        return Book(kept(self.curves), kept(self.offers))

    def bid(self, case: Case, first: int, stop: int, positions: list[Position]) -> None:
        """The steps of ``case`` before ``stop`` that are still open. Its own first has the number ``first``."""
        horizon = case.horizon
        bids = bids_of(case[Market], positions, Notes())
        for (name, time), points in bids.groupby(["market", "time"]):
            if (step := first + int(horizon.times.searchsorted(time))) < stop:
                self.curves.setdefault(name, {}).setdefault(
                    str(step), [points.price_per_mwh.tolist(), points.mw.tolist()]
                )

    def offer(self, case: Case, first: int, stop: int, offered: Mapping[str, Floats]) -> None:
        """Reserve, in the same steps, at the prices of ``case``."""
        for product in case[ReserveProduct]:
            pairs = zip(offered[product.name], case.horizon.series([product.price_per_mw_h])[0], strict=True)
            for step, (mw, price) in zip(range(first, stop), pairs, strict=False):
                self.offers.setdefault(product.name, {}).setdefault(str(step), [round(float(mw), 9), float(price)])

    def decide_offers(self, case: Case, first: int, stop: int) -> None:
        """An offer is lost if the price at the start of its block lies below its own. ``case`` has the true prices."""
        for product in (product for product in case[ReserveProduct] if product.fixed_mw is None):
            offers, prices = self.offers.get(product.name, {}), case.horizon.series([product.price_per_mw_h])[0]
            blocks = block_numbers(case.horizon, product.block_h)
            for at in range(stop - first):
                if (offer := offers.get(str(first + at))) is None or len(offer) > 2:
                    continue
                is_won = prices[at] >= offer[1] - 1e-9
                for step in (first + np.flatnonzero(blocks == blocks[at])).tolist():
                    if own := offers.get(str(step)):
                        offers[str(step)] = [own[0] * bool(is_won), own[1], "decided"]

    def applied(self, case: Case, first: int, closes_reserve: bool = False) -> Case:
        """With its positions fixed at the prices of ``case``, and its reserve at the prices that were asked."""
        horizon, steps = case.horizon, [str(first + at) for at in range(case.horizon.steps)]
        profiles, markets, products = Profiles(), dict[str, dict[str, Any]](), dict[str, dict[str, Any]]()

        def named(name: str, values: Floats) -> str:
            profiles[name] = values
            return name

        for bus, own in _bid_markets(case).items():
            fixed = [self._position(market, horizon, steps) for market in own]
            markets |= {m.name: {"fixed_p_mw": named(f"{m.name}: sold", mw)} for m, mw in zip(own, fixed, strict=True)}
            name, is_sold, position = imbalance_names(case)[bus], ~np.isnan(fixed).all(axis=0), np.nansum(fixed, axis=0)
            buy, sell = (
                horizon.series(getattr(m, f"max_{way}_mw") for m in own).sum(axis=0) for way in ("buy", "sell")
            )
            # Its true price is not known in time. So it is avoided, unless a deviation gains more than power costs.
            fee = max(float(np.abs(horizon.series([own[0].price_per_mwh])).mean()), 1.0)
            markets[name] = {
                "price_per_mwh": own[0].price_per_mwh,
                "buy_fee_per_mwh": fee,
                "sell_fee_per_mwh": fee,
                "max_buy_mw": named(f"{name}: buying", np.maximum(buy - position, 0) * is_sold),
                "max_sell_mw": named(f"{name}: selling", np.maximum(sell + position, 0) * is_sold),
            }
        for product in case[ReserveProduct]:
            offers, price = self.offers.get(product.name, {}), horizon.series([product.price_per_mw_h])[0]
            mw, asked = np.array([offers.get(step, [np.nan, np.nan])[:2] for step in steps]).T
            given = horizon.series([np.nan if product.fixed_mw is None else product.fixed_mw])[0]
            mw, asked = np.where(np.isnan(given), mw, given), np.where(np.isnan(asked), price, asked)
            shortfall = product.shortfall_cost_per_mw_h or SHORTFALL_OVER_PRICE * max(float(asked.max()), 1.0)
            products[product.name] = {
                "fixed_mw": named(f"{product.name}: sold", np.nan_to_num(mw) if closes_reserve else mw),
                "price_per_mw_h": named(f"{product.name}: asked", asked),
                "shortfall_cost_per_mw_h": shortfall,
            }
        case = case.changed({Market.table: markets, ReserveProduct.table: products})
        return replace(case, horizon=replace(horizon, profiles={**horizon.profiles, **profiles}))

    def _position(self, market: Market, horizon: Horizon, steps: list[str]) -> Floats:
        prices = market.ticks(horizon.series([market.price_per_mwh])[0]) * market.tick_per_mwh
        curves = self.curves.get(market.name, {})
        cleared = [
            np.interp(price, *curves[at]) if at in curves else np.nan for at, price in zip(steps, prices, strict=True)
        ]
        given = horizon.series([np.nan if market.fixed_p_mw is None else market.fixed_p_mw])[0]
        return np.where(np.isnan(given), np.round(cleared, 6), given)


def with_price_scenarios(problem: Problem, past: Source, count: int) -> Problem:
    """The prices in ``past`` vary as they did from day to day, in the steps that are open. It takes a week of them."""
    case, study = problem.case, copy(problem.study)
    study._earlier = [past]
    curves = [market for market in case[Market] if market.bids_curve and market.price_per_mwh in past.frame]
    if not curves or not has_price_history(study):
        return problem
    is_open, scenarios = curves[0].open_steps(case.horizon), []
    for row in scenarios_from(study, None, None, count):
        drawn = {name: np.where(is_open, own, case.horizon.profiles[name]) for name, own in row["profiles"].items()}
        alone = with_profiles(study, drawn, {})
        horizon = replace(case.horizon, profiles={**case.horizon.profiles, **horizon_of(alone).profiles})
        scenarios.append(
            Scenario(row["name"], row["probability"], alone, replace(case, horizon=horizon, scenario=row["name"]))
        )
    return replace(problem, study=study, scenarios=scenarios, kept_steps=None)


def positions_in(result: Result, scenarios: list[Scenario]) -> list[Position]:
    return [
        Position(own.case.horizon, result.scenarios[own.name].tables[POSITIONS], own.probability) for own in scenarios
    ]


def settled(costs: dict[str, float], case: Case, true: Case, traded: Mapping[str, Floats]) -> dict[str, float]:
    """The costs of the first step of ``case``, with the deviations at their ``true`` price."""
    names, costs = imbalance_names(case).values(), dict(costs)
    for assumed, real in zip(case[Market], true[Market], strict=True):
        if assumed.name in names:
            mwh = float(traded[assumed.name][0]) * case.horizon.step_h
            price, fee = case.horizon.series([assumed.price_per_mwh, assumed.buy_fee_per_mwh])[:, 0]
            costs[Market.table] -= price * mwh + fee * abs(mwh)
            costs[IMBALANCE] = costs.get(IMBALANCE, 0.0) + mwh * true.horizon.series([real.price_per_mwh])[0, 0]
    return costs
