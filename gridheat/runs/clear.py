"""From a bid and the auction's prices to the study of the final plan."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.base import ROUNDING
from gridheat.components.market import Market
from gridheat.components.reserve_product import OFFER, ReserveProduct
from gridheat.converters.bid_file import BIDS_FILE
from gridheat.errors import InputError
from gridheat.forecasting.inputs import on_zone, place_of, read_source
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.notes import Notes
from gridheat.reading import refusal
from gridheat.results.bids import cleared_mw
from gridheat.results.result import Result, read_result
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.tables.joining import Source, when
from gridheat.tables.options import header_like
from gridheat.tables.sheet import Spelling
from gridheat.tables.time_table import NOTES, TEXTS
from gridheat.tables.times import HOUR, zone_name


def clear(
    study: Study,
    bid: Result | str | os.PathLike[str],
    prices: pd.DataFrame | pd.Series | str | os.PathLike[str] | None = None,
) -> Study:
    """A copy of the study in which the bid has cleared, and its reserve is sold. Solve that for the final plan.

    It has no scenarios. What the study fixes itself goes first, and days that the auction does not cover stay free.

    Args:
        bid: The result that was bid, or its folder. The study may have another period and other steps.
        prices: A table or a file with time and the cleared prices. Of several columns, that named like the market or
            its profile counts. By default they are the study's own.

    Raises:
        InputError: if the bid has nothing for the study's markets and period, or the prices do not cover it.
    """
    place = place_of(bid, "the bid")
    bid = read_bid(Path(bid)) if isinstance(bid, str | os.PathLike) else bid
    if not isinstance(bid, Result):
        raise InputError(f"bid must be a Result or its folder, not a {type(bid).__name__}.")
    case = make_case(study)
    cleared = study.copy()
    notes = Notes()
    horizon = case.horizon
    periods = make_horizon(bid.study.profiles)  # the bid's steps
    if (horizon.times.tz is None) != (periods.times.tz is None):
        raise refusal(place, "of its times and the study's, only one has a time zone.")
    auction = None if prices is None else _read_prices(prices, horizon, notes)
    columns: dict[str, Floats] = {}
    markets = {market.name: market for market in case[Market]}
    if bid.bids.empty and any(market.day_ahead and market.open_steps(horizon).any() for market in markets.values()):
        raise refusal(
            place, "it holds no bid. If it is a final plan, give the folder of the bid from which it was made."
        )
    for name in dict.fromkeys(bid.bids.market):
        if (market := markets.get(name)) is None:
            raise refusal(place, f'it is for the market "{name}", which the study lacks.')
        assert cleared.power is not None
        if auction is None:
            study_prices = horizon.series([market.price_per_mwh])[0]
            source = Source("the study", pd.DataFrame({name: study_prices}, horizon.times))
        else:
            source = _price_of(market, auction)
        position = cleared_mw(bid.bids, market, pd.Series(_in_steps(source, periods), periods.times))
        if np.isnan(mw := _in_steps(_source(position, periods), horizon)).all():
            spans = f"The bid runs {_span(periods)}, and the study {_span(horizon)}."
            raise refusal(source.place, f"no price falls into both the bid and the period. {spans}")
        _check_coverage(source, market, position, bid.bids, horizon, notes)
        profile = market.price_per_mwh if isinstance(market.price_per_mwh, str) and auction else f"{name} price"
        columns[profile] = _filled(_in_steps(source, horizon), market.price_per_mwh, horizon)
        columns[f"{name} cleared"] = _filled(horizon.series([_or_nan(market.fixed_p_mw)])[0], mw, horizon)
        fields = {"price_per_mwh": profile, "fixed_p_mw": f"{name} cleared", "day_ahead": None, "lot_mw": None}
        cleared.power.change(Market.table, name, **fields)
        notes.inform("bid_cleared", f'The bid on "{name}" was cleared at the prices of {source.place}.')
    offers = bid.tables.get(ReserveProduct.table_of(OFFER.name), {})
    for product in (product for product in case[ReserveProduct] if product.name in offers):
        assert cleared.power is not None
        offered = _in_steps(_source(offers[product.name], periods), horizon)
        won = horizon.series([_or_nan(product.fixed_mw)])[0]
        columns[f"{product.name} sold"] = _filled(won, offered, horizon)
        cleared.power.change(ReserveProduct.table, product.name, fixed_mw=f"{product.name} sold")
        if len(overbooked := np.flatnonzero(won > offered + ROUNDING)):
            notes.warn(
                "input_ambiguous",
                f'fixed_mw of "{product.name}" is more than was offered {horizon.describe(overbooked)}.',
            )
        if (np.isnan(won) & (offered > 0)).any():
            notes.inform(
                "bid_cleared", f'Where it has no fixed_mw, all that was offered of "{product.name}" counts as won.'
            )
    if not columns:
        raise refusal(place, "it holds no bid. That takes a market with day_ahead, or a reserve product.")
    base = make_horizon(study.profiles)
    cleared.profiles = pd.DataFrame({**base.profiles, **columns}, base.times)
    cleared.profiles.attrs = {TEXTS: dict(base.texts), NOTES: [*base.notes, *notes]}
    cleared.curves = [row for row in cleared.curves if row["name"] not in columns]
    cleared.scenarios = []
    return cleared


def read_bid(path: Path) -> Result:
    """From its folder, or from beside its ``bids.csv``."""
    return read_result(path.parent if path.name == BIDS_FILE else path)


def _check_coverage(
    prices: Source, market: Market, position: pd.Series, bids: pd.DataFrame, horizon: Horizon, notes: Notes
) -> None:
    """Refuse prices that cover only part of a day, since an auction clears whole days.

    ``position`` has the bid's periods, and NaN where there is no price.
    """
    times = position.index
    period = times[1] - times[0] if len(times) > 1 else HOUR
    is_bid = times.isin(bids.time[bids.market == market.name])
    in_horizon = (times + period > horizon.times[0]) & (times < horizon.end)
    lacking = times[is_bid & in_horizon & position.isna()]
    days_with_prices = times[position.notna()].normalize()
    if len(gaps := lacking[lacking.normalize().isin(days_with_prices)]):
        more = f", nor for {len(gaps) - 1:,} more periods" if len(gaps) > 1 else ""
        raise refusal(prices.place, f'it has no price for the bid on "{market.name}" at {when(gaps[0])}{more}.')
    if len(lacking):
        notes.inform("bid_cleared", f"{prices.place} has no prices from {when(lacking[0])}, so those days stay free.")
    if len(starts := prices.frame.index) > 1 and (starts[1:] - starts[:-1]).median() < period:
        notes.inform(
            "input_assumed", f"The bid's periods are longer than those of {prices.place}, and clear at their means."
        )


def _read_prices(prices: pd.DataFrame | pd.Series | str | os.PathLike[str], horizon: Horizon, notes: Notes) -> Source:
    table = prices.to_frame("price") if isinstance(prices, pd.Series) else prices
    source = read_source(table, place_of(table, "the prices"), Spelling(time_zone=zone_name(horizon.times.tz)))
    return on_zone(source, horizon.times.tz, notes)


def _price_of(market: Market, prices: Source) -> Source:
    headers = list(prices.frame.dropna(axis=1, how="all"))
    named = (header_like(str(name), headers) for name in (market.name, market.price_per_mwh))
    header = headers[0] if len(headers) == 1 else next(filter(None, named), None)
    if header is None:
        cause = f'it needs just one column of prices, or one with the header "{market.name}".'
        raise refusal(prices.place, f"{cause} Or leave it out, and renew the study's own download.")
    values = prices.frame[header]
    if len(beyond := values[(values < market.min_price_per_mwh) | (values > market.max_price_per_mwh)]):
        cause = f'the price of {beyond.iloc[0]:g} at {when(beyond.index[0])} lies beyond the limits of "{market.name}".'
        raise refusal(prices.place, cause)
    return Source(prices.place, prices.frame[[header]], prices.lengths)


def _source(values: pd.Series, horizon: Horizon) -> Source:
    return Source("", values.to_frame(), np.full(len(values), (horizon.end - horizon.times[-1]).value))


def _in_steps(source: Source, horizon: Horizon) -> Floats:
    """The source's mean in each step, and NaN in steps that it does not cover whole."""
    return source.means(horizon.times.insert(horizon.steps, horizon.end), ()).to_numpy()[:, 0]


def _filled(first: Floats, otherwise: Floats | float | str, horizon: Horizon) -> Floats:
    """``first``, with its NaN replaced from an array, a number or the profile of that name."""
    if not isinstance(otherwise, np.ndarray):
        otherwise = horizon.series([otherwise])[0]
    return np.where(np.isnan(first), otherwise, first)


def _or_nan(field: float | str | None) -> float | str:
    return np.nan if field is None else field


def _span(horizon: Horizon) -> str:
    return f"from {when(horizon.times[0])} to {when(horizon.end)}"
