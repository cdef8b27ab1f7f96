"""A schedule as a control room reads it: set points, units and market positions, rounded as a person enters them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridheat.arrays import Floats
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

SHOWN_K = 0.05  # a smaller shortfall rounds to none
SMALL_DIP = 0.15  # of a store's range
LONGEST_REFILL = 1 / 3  # of the horizon; a store that fills for longer does so by choice
LEAST_REFILL = 0.01  # of a step's mean demand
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


class Margin(NamedTuple):
    """A consumer's supply in one step, and its ``min_supply_c``."""

    consumer: str
    step: int
    supply_c: float
    limit_c: float
    key: str
    steps_below: int  # in which this consumer draws heat below its limit
    others_below: int  # further consumers that do
    scenario: str = ""

    @property
    def above_k(self) -> float:
        return self.supply_c - self.limit_c


def has_plan(summary: Mapping[str, Any]) -> bool:
    return summary["status"] not in ("simulated", "relaxed")


def station_set_points(subject: Subject) -> list[Column]:
    """Where substations set their own flow, stations get a share of it, and a single station needs none.

    An idle station has no supply. A pump's head is shown where the study gives it a limit or a rating.
    """
    supply_c = np.where(subject.values("station_flow_kg_s") > 0, subject.values("station_supply_c"), np.nan)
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
            own = _columns(subject, kind.table_of(quantity.name), kind, words, quantity.unit, decimals=decimals)
            of_kind += [column for column in own if quantity not in (CURTAILED, *RESERVES) or column.values.any()]
        columns += [column for own in by_element(of_kind).values() for column in own]
    return columns


def positions(subject: Subject) -> list[Column]:
    """What to buy and to sell on each market and its price, what reserve to offer, and what crosses each meter."""
    offers = _columns(subject, "reserve_product_mw", ReserveProduct, "offered or sold", "MW")
    offers += _columns(subject, "reserve_product_shortfall_mw", ReserveProduct, "not backed", "MW")
    if "market_p_mw" not in subject.tables:
        return offers
    bought, sold = traded_mw(subject)
    turnovers = _columns(subject, "market_p_mw", Market, "", "MW", values=bought + sold)
    prices, price_unit = subject.expected(_prices), per_mwh(subject.currency)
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
    bought = subject.expected(lambda own: np.maximum(own.values("market_p_mw"), 0))
    sold = subject.expected(lambda own: np.maximum(-own.values("market_p_mw"), 0))
    return bought, sold


def least_margin(subject: Subject) -> Margin | None:
    """Of all consumers, steps and scenarios."""
    if not subject.has("consumer_supply_c"):
        return None
    if margins := [own._replace(scenario=name) for name, s in subject.scenarios.items() if (own := least_margin(s))]:
        return min(margins, key=lambda margin: margin.above_k)
    limits = {consumer.name: consumer.min_supply_c for consumer in subject.case[Consumer]}
    limit_c = np.array([limits[name] for name in subject.tables["consumer_supply_c"]], float)
    supply_c = subject.values("consumer_supply_c")
    idle_k = np.where(subject.values("consumer_heat_mw") > 0, 0, 1e3)  # a bypass alone is the last to matter
    step, number = divmod(int(np.nanargmin((supply_c - limit_c).round(3) + idle_k)), len(limit_c))
    steps_below = (supply_c + idle_k < limit_c - SHOWN_K).sum(axis=0)
    name, key = (
        subject.names("consumer_supply_c", Consumer)[number],
        subject.tables["consumer_supply_c"].columns[number],
    )
    others = np.count_nonzero(np.delete(steps_below, number))
    return Margin(name, step, supply_c[step, number], limit_c[number], key, int(steps_below[number]), int(others))


def refilling_from(subject: Subject) -> int | None:
    """The first of the last steps, in which the pipes or a kind of store only fill up again to their end levels."""
    least_mwh = LEAST_REFILL * subject.total("consumer_heat_mw", "load_p_mw").mean() * subject.time.minutes / 60 + 1e-9
    tables = "network_stored_mwh", *(kind.table_of(CONTENT.name) for kind in UNITS if CONTENT in kind.quantities)
    steps = subject.time.steps
    first = min(_last_rise(subject.total(table), least_mwh) for table in tables)
    return first if (first := max(first, steps - int(LONGEST_REFILL * steps))) < steps else None


def _last_rise(content_mwh: Floats, least_mwh: float) -> int:
    """The step in which the rise begins that lasts until the end, small dips aside. Without one, the count of steps."""
    backward, dip_mwh = content_mwh[::-1], max(SMALL_DIP * np.ptp(content_mwh), least_mwh)
    falls = np.append(backward > np.minimum.accumulate(backward) + dip_mwh, True)
    rising = backward[: falls.argmax()]
    if rising[0] - rising.min() <= dip_mwh:
        return len(content_mwh)
    return len(content_mwh) - int(np.argmax(rising <= rising.min() + least_mwh))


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
    scale = _largest(values)
    if table.endswith("_heat_mw"):
        scale = max(scale, subject.total("station_heat_mw").max())
    shared = subject.summary.get("shared", {}).get(table, ())
    keys, names, columns = subject.tables.get(table, ()), subject.names(table, kind), []
    for key, name, own in zip(keys, names, values.T, strict=True):
        expected = bool(subject.scenarios) and key not in shared
        if decimals is None:
            places = _decimals_for(max(_largest(own), scale / 10))
        else:
            places = 2 if expected and not unit else decimals  # the expected value of "on" is a probability
        columns.append(Column(name, quantity, unit, own.round(places) + 0.0, places, expected))
    return columns


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=0))


def _decimals_for(largest: float) -> int:
    return int(np.clip(2 - np.floor(np.log10(largest)), 0, 4)) if largest > 1e-6 else 0
