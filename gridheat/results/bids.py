"""Day-ahead bids: the scenarios' positions as curves that an exchange takes, and how they clear."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.market import Market
from gridheat.converters.bid_file import COLUMNS
from gridheat.notes import Notes
from gridheat.schema.horizon import Horizon

FINEST_MW = 0.001  # the step of a bid's quantity, where the market has no lot
Point = tuple[float, float]


class Position(NamedTuple):
    """What one scenario trades."""

    horizon: Horizon
    market_p_mw: pd.DataFrame
    probability: float


def bids_of(markets: Sequence[Market], positions: Sequence[Position], notes: Notes) -> pd.DataFrame:
    """A row for each point, in each step that is still open."""
    rows: list[tuple[Any, ...]] = []
    horizon = positions[0].horizon
    weights = np.array([position.probability for position in positions]) + 1e-9
    for market in markets:
        if not market.day_ahead:
            continue
        prices = np.vstack([position.horizon.series([market.price_per_mwh]) for position in positions])
        mw = np.array([position.market_p_mw[market.name] for position in positions])
        most_buy, most_sell = horizon.series([market.max_buy_mw, market.max_sell_mw])
        for step in np.flatnonzero(market.open_steps(horizon)[: mw.shape[1]]).tolist():
            levels = _levels(market, prices[:, step], mw[:, step], weights, (-most_sell[step], most_buy[step]))
            if 2 * len(levels) > market.max_points:
                text = (
                    f'The bid on "{market.name}" has fewer steps than its scenarios ask for, to keep within max_points.'
                )
                notes.warn("bid_simplified", text)
            rows += [(horizon.times[step], market.name, *point) for point in _points(market, levels)]
    return pd.DataFrame(rows, columns=COLUMNS)


class _Level(NamedTuple):
    """A step of a bid curve: a quantity, and the first and the last price, in ticks, at which scenarios want it."""

    mw: float
    first: int
    last: int
    weight: float


def _levels(market: Market, prices: Floats, mw: Floats, weights: Floats, limits: Point) -> list[_Level]:
    """The scenarios' quantities in whole lots within ``limits``, by rising price. The quantity never rises."""
    lot = market.lot_mw or FINEST_MW
    ticks = market.ticks(prices)
    order = np.argsort(prices, kind="stable")
    lots = np.clip(np.rint(mw / lot), np.ceil(limits[0] / lot - 1e-9), np.floor(limits[1] / lot + 1e-9))
    falling_lots = np.minimum.accumulate(lots[order])
    levels: list[_Level] = []
    for count, tick, weight in zip(falling_lots, ticks[order].tolist(), weights[order], strict=True):
        level = _Level(round(count * lot, 9) + 0.0, tick, tick, weight)
        if levels and (levels[-1].mw == level.mw or levels[-1].last == tick):
            levels[-1] = levels[-1]._replace(last=tick, weight=levels[-1].weight + weight)
        else:
            levels.append(level)
    return levels


def _points(market: Market, levels: list[_Level]) -> Iterator[Point]:
    """The exchange joins points by straight lines, so a step takes two that lie a tick apart."""
    while 2 * len(levels) > market.max_points:  # merge the two neighbours for which that matters least
        losses = [(cheaper.mw - dearer.mw) * min(cheaper.weight, dearer.weight) for cheaper, dearer in pairwise(levels)]
        at = int(np.argmin(losses))
        cheaper, dearer = levels[at : at + 2]
        likelier = max(cheaper, dearer, key=lambda level: level.weight)
        levels[at : at + 2] = [_Level(likelier.mw, cheaper.first, dearer.last, cheaper.weight + dearer.weight)]
    tick = market.tick_per_mwh
    points = {int(np.ceil(market.min_price_per_mwh / tick - 1e-6)): levels[0].mw}
    for cheaper, dearer in pairwise(levels):
        middle = (cheaper.last + dearer.first) // 2
        points |= {middle: cheaper.mw, middle + 1: dearer.mw}
    points.setdefault(int(np.floor(market.max_price_per_mwh / tick + 1e-6)), levels[-1].mw)
    return ((round(count * tick, 9), mw) for count, mw in sorted(points.items()))


def cleared_mw(bids: pd.DataFrame, market: Market, prices: pd.Series) -> pd.Series:
    """What the bids buy at ``prices``. NaN at each time that lacks a bid or a price."""
    ticked = pd.Series(market.ticks(prices.dropna().to_numpy()) * market.tick_per_mwh, prices.dropna().index)
    curves = bids[(bids.market == market.name) & bids.time.isin(ticked.index)].groupby("time")
    cleared = {time: round(np.interp(ticked[time], curve.price_per_mwh, curve.mw), 6) for time, curve in curves}
    return pd.Series(cleared, dtype=float).reindex(prices.index)
