"""A backtest's figures as words, for the console and for its page."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import isnan
from typing import Any, Protocol

import pandas as pd
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gridheat.errors import printable
from gridheat.notes import Note
from gridheat.report import console
from gridheat.report.wording import counted, rounded

POLICIES = {
    "today": "today's supply temperatures",
    "curve": "those, lowered by the offset that was best on the days before",
    "plan": "optimised, on the same forecasts",
    "foresight": "optimised, had all been known",
}
FIGURES = {
    "penalties": "Penalties, apart",
    "cold_mwh_k": "Cold supply, MWh × K",
    "starts": "Starts",
    "heat_lost_mwh": "Heat lost, MWh",
    "heat_shed_mwh": "Heat shed, MWh",
}
RARE_FIGURES = {
    "heat_dumped_mwh": "Heat dumped, MWh",
    "load_shed_mwh": "Load shed, MWh",
    "reserve_short_mw_h": "Reserve not backed, MW × h",
    "failed_plans": "Times without a plan",
}
Row = tuple[str, list[str]]


class Backtest(Protocol):
    """What the report needs of a backtest."""

    name: str
    currency: str
    policies: list[str]
    settings: Mapping[str, Any]
    notes: list[Note]
    results: Mapping[str, Any]

    @property
    def net_costs(self) -> pd.DataFrame: ...

    @property
    def figures(self) -> pd.DataFrame: ...

    @property
    def by_month(self) -> pd.DataFrame: ...

    @property
    def by_cause(self) -> pd.DataFrame: ...

    def savings(self, against: Any = None) -> pd.DataFrame: ...


def whole(value: float) -> str:
    """Without decimals, unless the value is a fraction below 10."""
    return f"{round(value) + 0:,}" if abs(value) >= 10 or value == round(value) else rounded(round(value, 3))


def interval_words(row: Any) -> str:
    return "no interval for one day" if isnan(row.low) else f"{whole(row.low)} to {whole(row.high)}"


def share_words(backtest: Backtest, saving: float, against: str) -> str:
    """The saving as a share of the cost. Empty where sales cancel the costs, since a share then says nothing."""
    cost = backtest.net_costs[against].sum()
    return f"{100 * saving / cost:.1f} %" if cost > abs(saving) else ""


def period_words(backtest: Backtest) -> str:
    days = backtest.net_costs.index
    believed = ", ".join(f"{name} ({rule})" for name, rule in backtest.settings.get("expected", {}).items())
    span = f"{counted(len(days), 'day')} from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}"
    return f"{span}. " + (f"Not known ahead: {believed}." if believed else "All was known ahead.")


def gain_words(backtest: Backtest) -> str:
    """What the plan adds to simply turning the supply down."""
    if not {"curve", "plan"} <= set(backtest.policies):
        return ""
    row = backtest.savings("curve").loc["plan"]
    share = share_words(backtest, row.saving, "curve")
    bracket = f"({share.lstrip('-')})" if share else ""
    figure = " ".join(filter(None, [whole(abs(row.saving)), backtest.currency, bracket]))
    verdict = "" if row.low > 0 or row.high < 0 else " These days do not tell the two apart."
    verb = "saves" if row.saving >= 0 else "loses"
    return f"Against curve, plan {verb} {figure}. The interval of its saving is {interval_words(row)}.{verdict}"


def rows(backtest: Backtest) -> Iterator[Row]:
    savings = backtest.savings()
    base = backtest.policies[0]
    figures = backtest.figures
    if len(backtest.policies) > 1:
        others = list(savings.iloc[1:].itertuples())
        yield f"Saving against {base}", ["", *(whole(row.saving) for row in others)]
        yield "  as a share", ["", *(share_words(backtest, row.saving, base) for row in others)]
        yield "  95 % interval", ["", *map(interval_words, others)]
    net = backtest.net_costs.sum()
    yield "Cost", [whole(value) for value in net]
    yield "  money spent", [whole(value) for value in figures.money]
    yield "  energy taken from stores", [whole(value) for value in net - figures.money]
    for key, label in (FIGURES | RARE_FIGURES).items():
        if key in FIGURES or (figures[key] > 1e-3).any():
            yield label, [whole(value) for value in figures[key]]


def table_of(titles: list[str], cells: list[Row]) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column("")
    for title in titles:
        table.add_column(title, justify="right", overflow="fold")
    for label, row in cells:
        table.add_row(label, *row)
    return table


def overview(backtest: Backtest) -> RenderableType:
    title = f"{backtest.name}: backtest" + (f", in {backtest.currency}" if backtest.currency else "")
    top = (
        Text(printable(title), "bold"),
        Text(printable(period_words(backtest))),
        *console.note_lines("warning", backtest.notes),
    )
    below = Text(printable(gain_words(backtest))), *console.note_lines("info", backtest.notes)
    return Group(*top, "", table_of(backtest.policies, list(rows(backtest))), "", *below)
