"""A schedule as a control room reads it: set points, units and market positions, rounded as a person enters them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.base import CONTENT, CURTAILED, HEAT, ON, POWER, RESERVES
from gridheat.components.load import Load
from gridheat.components.market import Market
from gridheat.components.registry import UNITS
from gridheat.graphs.validation import make_case
from gridheat.report.subject import Subject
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
    """``values`` are rounded to ``decimals``."""

    element: str
    quantity: str
    unit: str
    values: Floats
    decimals: int
    expected: bool = False  # it differs between scenarios

    @property
    def words(self) -> str:
        return f"expected {self.quantity}" if self.expected else self.quantity

    @property
    def title(self) -> str:
        return f"{self.element}: {self.words}" + f" ({self.unit})" * bool(self.unit)


class Margin(NamedTuple):
    """By how much a consumer's supply lies above its ``min_supply_c`` in a step."""

    consumer: str
    step: int
    supply_c: float
    limit_c: float
    scenario: str = ""


def has_plan(summary: Mapping[str, Any]) -> bool:
    return summary["status"] not in ("simulated", "relaxed")


def set_points(subject: Subject) -> list[Column]:
    """Those of the stations."""
    columns = [*_columns(subject, "station_supply_c", Station, "supply", "°C", 1)]
    if "station_flow_share" not in subject.tables:
        columns += _columns(subject, "station_flow_kg_s", Station, "flow", "kg/s")
    elif subject.values("station_flow_share").shape[1] > 1:
        columns += _columns(subject, "station_flow_share", Station, "flow share", "%", 1, 100)
    return columns


def consumer_set_points(subject: Subject) -> list[Column]:
    flows = (
        _columns(subject, "consumer_flow_kg_s", Consumer, "flow", "kg/s")
        if subject.summary["flow"] == "variable"
        else ()
    )
    extra = _columns(subject, "consumer_extra_mw", Consumer, "extra heat", "MW")
    return [*flows, *extra, *_columns(subject, "consumer_offset_k", Consumer, "room offset at the end", "K", 2)]


def units(subject: Subject) -> list[Column]:
    """Each unit's columns stand together."""
    columns = list[Column]()
    for kind in (kind for kind in UNITS if kind not in (Load, Market)):
        own = [
            column
            for quantity, words in _WORDS.items()
            for column in _columns(
                subject, kind.table_of(quantity.name), kind, words, quantity.unit, 0 if quantity == ON else None
            )
            if quantity not in (CURTAILED, *RESERVES) or column.values.any()
        ]
        order = {name: place for place, name in enumerate(dict.fromkeys(column.element for column in own))}
        columns += sorted(own, key=lambda column: order[column.element])
    return columns


def positions(subject: Subject) -> list[Column]:
    if "market_p_mw" not in subject.tables:
        return []
    columns, shares = list[Column](), list(subject.summary.get("probabilities", {"": 1.0}).values())
    horizons = [make_case(own.result.study, connected=False).horizon for own in subject.scenarios.values() or [subject]]
    prices = {
        own.name: np.dot(shares, [h.series([own.price_per_mwh])[0] for h in horizons]) for own in subject.case[Market]
    }
    for key, own in zip(subject.tables["market_p_mw"], _columns(subject, "market_p_mw", Market, "", "MW"), strict=True):
        columns += [
            own._replace(quantity=word, values=np.maximum(way * own.values, 0))
            for word, way in (("buy", 1), ("sell", -1))
        ]
        columns.append(
            Column(own.element, "price", f"{subject.currency or '1'}/MWh", prices[key].round(2), 2, len(shares) > 1)
        )
    return columns


def least_margin(subject: Subject) -> Margin | None:
    if not subject.has("consumer_supply_c"):
        return None
    if margins := [own._replace(scenario=name) for name, s in subject.scenarios.items() if (own := least_margin(s))]:
        return min(margins, key=lambda own: own.supply_c - own.limit_c)
    limits = {consumer.name: consumer.min_supply_c for consumer in subject.case[Consumer]}
    supply_c, limit_c = (
        subject.values("consumer_supply_c"),
        np.array([limits[name] for name in subject.tables["consumer_supply_c"]], float),
    )
    drawing = np.where(subject.values("consumer_heat_mw") > 0, 0, 1e3)  # a bypass alone is the last to matter
    step, number = divmod(int(np.nanargmin((supply_c - limit_c).round(3) + drawing)), len(limit_c))
    return Margin(subject.names("consumer_supply_c", Consumer)[number], step, supply_c[step, number], limit_c[number])


def _columns(
    subject: Subject, table: str, kind: Any, quantity: str, unit: str, decimals: int | None = None, factor: float = 1
) -> Iterator[Column]:
    """Without ``decimals``, a column's largest value gets three digits, unless it is tiny beside the others'."""
    whole = np.fmax.reduce(np.abs(subject.values(table)), axis=None, initial=0)
    whole = max(whole, subject.total("station_heat_mw").max()) if table.endswith("_heat_mw") else whole
    shared = subject.summary.get("shared", {}).get(table, ())
    for key, name, values in zip(
        subject.tables.get(table, ()), subject.names(table, kind), factor * subject.values(table).T, strict=True
    ):
        largest = np.fmax.reduce(np.abs(values), initial=whole / 10)
        own = int(np.clip(2 - np.floor(np.log10(largest)), 0, 4)) if largest > 1e-6 else 0
        expected = bool(subject.scenarios) and key not in shared
        own = own if decimals is None else max(decimals, 2 * (expected and not unit))
        yield Column(name, quantity, unit, values.round(own) + 0.0, own, expected)
