"""A schedule as a control room reads it: set points, units and market positions, rounded as a person enters them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridheat.arrays import Floats, largest
from gridheat.components.base import CONTENT, CURTAILED, HEAT, ON, POWER, RESERVES, Contract
from gridheat.components.load import Load
from gridheat.components.market import Market
from gridheat.components.meter import Meter
from gridheat.components.registry import UNITS
from gridheat.components.reserve_product import ReserveProduct
from gridheat.graphs.validation import make_case
from gridheat.report.subject import Subject
from gridheat.report.wording import per_mwh
from gridheat.schema.boosters import Booster
from gridheat.schema.fields import Element
from gridheat.schema.heat import Consumer, Station

_WORDS = {
    ON: "on",
    POWER: "power",
    HEAT: "heat",
    CONTENT: "content at the end",
    CURTAILED: "curtailed",
    RESERVES[0]: "reserve up",
    RESERVES[1]: "reserve down",
}


class Column(NamedTuple):
    """One quantity of one element in each step. ``values`` are rounded to ``decimals``."""

    element: str
    quantity: str
    unit: str
    values: Floats
    decimals: int
    expected: bool = False  # it may differ between scenarios, so it is no decision

    @property
    def words(self) -> str:
        return f"expected {self.quantity}" if self.expected else self.quantity

    @property
    def title(self) -> str:
        return f"{self.element}: {self.words}" + (f" ({self.unit})" if self.unit else "")


def has_plan(summary: Mapping[str, Any]) -> bool:
    return summary["status"] not in ("simulated", "relaxed")


def running_supply_c(subject: Subject) -> Floats:
    """The supply by step and station, and NaN where a station is idle."""
    return np.where(subject.values("station_flow_kg_s") > 0, subject.values("station_supply_c"), np.nan)


def station_set_points(subject: Subject) -> list[Column]:
    """Where substations set their own flow, stations get a share of it, and a single station needs none.

    An idle station has no supply. A pump's head is shown where the study gives it a limit or a rating.
    """
    supply_c = running_supply_c(subject)
    columns = _columns(subject, "station_supply_c", Station, "supply", "°C", decimals=1, values=supply_c)
    if "station_flow_share" not in subject.tables:
        columns += _columns(subject, "station_flow_kg_s", Station, "flow", "kg/s")
    elif subject.values("station_flow_share").shape[1] > 1:
        percent = 100 * subject.values("station_flow_share")
        columns += _columns(subject, "station_flow_share", Station, "flow share", "%", decimals=1, values=percent)
    if any(station.max_head_bar < np.inf or station.rated_head_bar for station in subject.case[Station]):
        columns += _columns(subject, "station_head_bar", Station, "pump head", "bar", decimals=1)
    return columns + _columns(subject, "booster_head_bar", Booster, "head", "bar", decimals=1)


def consumer_set_points(subject: Subject) -> list[Column]:
    columns = []
    if subject.summary["flow"] == "variable":
        columns += _columns(subject, "consumer_flow_kg_s", Consumer, "flow", "kg/s")
    columns += _columns(subject, "consumer_extra_mw", Consumer, "extra heat", "MW")
    return columns + _columns(subject, "consumer_offset_k", Consumer, "room offset at the end", "K", decimals=2)


def units(subject: Subject) -> list[Column]:
    """Curtailment and reserve are left out where a unit has none."""
    columns = []
    for kind in UNITS:
        if kind in (Load, Market) or issubclass(kind, Contract):
            continue
        of_kind = []
        for quantity, words in _WORDS.items():
            decimals = 0 if quantity == ON else None
            of_quantity = _columns(subject, kind.table_of(quantity.name), kind, words, quantity.unit, decimals=decimals)
            of_kind += [
                column for column in of_quantity if quantity not in (CURTAILED, *RESERVES) or column.values.any()
            ]
        columns += [column for of_unit in by_element(of_kind).values() for column in of_unit]
    return columns


def positions(subject: Subject) -> list[Column]:
    """What to buy and to sell on each market and its price, what reserve to offer, and what crosses each meter."""
    offers = _columns(subject, "reserve_product_mw", ReserveProduct, "offered or sold", "MW")
    offers += _columns(subject, "reserve_product_shortfall_mw", ReserveProduct, "not backed", "MW")
    if "market_p_mw" not in subject.tables:
        return offers
    bought, sold = traded_mw(subject)
    turnovers = _columns(subject, "market_p_mw", Market, "", "MW", values=bought + sold)
    prices = subject.expected(_prices)
    price_unit = per_mwh(subject.currency)
    columns = []
    for turnover, buy, sell, price in zip(turnovers, bought.T, sold.T, prices, strict=True):
        columns += [
            turnover._replace(quantity="buy", values=buy.round(turnover.decimals) + 0.0),
            turnover._replace(quantity="sell", values=sell.round(turnover.decimals) + 0.0),
            Column(turnover.element, "price", price_unit, price.round(2), 2, expected=bool(subject.scenarios)),
        ]
    peaks = _columns(subject, "meter_peak_mw", Meter, "peak so far", "MW")
    return [*columns, *offers, *_columns(subject, "meter_p_mw", Meter, "import less export", "MW"), *peaks]


def traded_mw(subject: Subject) -> tuple[Floats, Floats]:
    """What is bought, and what is sold, by step and market. One scenario's sales do not offset another's purchases."""
    bought = subject.expected(lambda scenario: np.maximum(scenario.values("market_p_mw"), 0))
    sold = subject.expected(lambda scenario: np.maximum(-scenario.values("market_p_mw"), 0))
    return bought, sold


def by_element(columns: Iterable[Column]) -> dict[str, list[Column]]:
    grouped: dict[str, list[Column]] = {}
    for column in columns:
        grouped.setdefault(column.element, []).append(column)
    return grouped


def _prices(subject: Subject) -> Floats:
    """By market and step. A subject's own case may lack the profiles, or hold those of another scenario."""
    prices = {market.name: market.price_per_mwh for market in subject.case[Market]}
    horizon = make_case(subject.result.study, connected=False).horizon
    return horizon.series(prices[name] for name in subject.tables["market_p_mw"])


def _columns(
    subject: Subject,
    table: str,
    kind: type[Element],
    quantity: str,
    unit: str,
    *,
    decimals: int | None = None,
    values: Floats | None = None,
) -> list[Column]:
    """A column for each of the table's, with its own values unless others are given.

    Without ``decimals``, a column's largest value gets three digits, unless it is tiny beside the others'.
    """
    values = subject.values(table) if values is None else values
    scale = largest(np.abs(values))
    if table.endswith("_heat_mw"):
        scale = max(scale, subject.total("station_heat_mw").max())
    shared = subject.summary.get("shared", {}).get(table, ())
    keys = subject.tables.get(table, ())
    names = subject.names(table, kind)
    columns = []
    for key, name, series in zip(keys, names, values.T, strict=True):
        expected = bool(subject.scenarios) and key not in shared
        if decimals is None:
            places = _decimals_for(max(largest(np.abs(series)), scale / 10))
        else:
            places = 2 if expected and not unit else decimals  # the expected value of "on" is a probability
        columns.append(Column(name, quantity, unit, series.round(places) + 0.0, places, expected))
    return columns


def _decimals_for(size: float) -> int:
    return int(np.clip(2 - np.floor(np.log10(size)), 0, 4)) if size > 1e-6 else 0
