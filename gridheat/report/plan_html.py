"""What a planner asks first: what to set, what to buy and sell, and which consumer comes closest to its limit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from html import escape
from itertools import groupby

import numpy as np

from gridheat.report import plan
from gridheat.report.answer import Tile
from gridheat.report.plan import Column
from gridheat.report.subject import Subject
from gridheat.report.wording import rounded

MOST_STEPS, MOST_COLUMNS = 200, 40


def plan_tiles(subject: Subject) -> Iterator[Tile]:
    if not plan.has_plan(subject.summary):
        return
    if subject.has("station_supply_c"):
        supply_c = np.where(subject.values("station_flow_kg_s") > 0, subject.values("station_supply_c"), np.nan)
        if np.isfinite(supply_c).any():
            span = "–".join(dict.fromkeys(f"{way(supply_c):.0f}" for way in (np.nanmin, np.nanmax)))
            hottest = subject.time.words(int(np.argmax(np.fmax.reduce(supply_c, axis=1, initial=-99).round(1))))
            yield Tile("Set the supply to", span, "°C", f"hottest {hottest}" * ("–" in span))
    if subject.has("market_p_mw"):
        traded = subject.values("market_p_mw") * subject.time.minutes / 60
        bought, sold = (np.maximum(way * traded, 0).sum() for way in (1, -1))
        first, second = (("Sell", sold), ("buy", bought)) if sold > bought else (("Buy", bought), ("sell", sold))
        yield Tile(first[0], rounded(first[1]), "MWh", f"and {second[0]} {rounded(second[1])} MWh")
    if margin := plan.least_margin(subject):
        above_k = round(margin.supply_c - margin.limit_c, 1) + 0.0
        detail = f"{margin.consumer} gets {margin.supply_c:.1f} °C {subject.time.words(margin.step)}"
        detail += f", in scenario {margin.scenario}" * bool(margin.scenario)
        yield Tile(
            "Closest to its limit",
            f"{abs(above_k):.1f}",
            "K above" if above_k >= 0 else "K below",
            detail,
            "gh-bad" if above_k < -0.5 else "",
        )


def plan_table(subject: Subject) -> str:
    """Nothing for a long horizon. The units are left out where they are many."""
    if not plan.has_plan(subject.summary) or subject.time.steps > MOST_STEPS:
        return ""
    columns = list[Column]()
    for own in (plan.set_points(subject), plan.positions(subject), plan.units(subject)):
        columns += own if len(columns) + len(own) <= MOST_COLUMNS else []
    if not columns:
        return ""
    order = {name: place for place, name in enumerate(dict.fromkeys(column.element for column in columns))}
    columns.sort(key=lambda column: order[column.element])
    groups = [(name, len(list(own))) for name, own in groupby(columns, lambda column: column.element)]
    names = "".join(f'<th colspan="{count}">{escape(name)}</th>' for name, count in groups)
    titles = "".join(f"<th>{escape(own.words)}<small>{escape(own.unit)}</small></th>" for own in columns)
    rows = "".join(_row(subject, step, columns) for step in range(subject.time.steps))
    about = (
        '<p class="about">What to set, buy and sell from each time on. A value is faint where it stays as it was.</p>'
    )
    head = f'<tr><th rowspan="2">From<small>{escape(subject.time.zone)}</small></th>{names}</tr><tr>{titles}</tr>'
    table = f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>"
    return f'{about}<div class="gh-table plan" tabindex="0">{table}</div>'


def _row(subject: Subject, step: int, columns: Sequence[Column]) -> str:
    cells = [f"<th>{escape(subject.time.label(step))}</th>"]
    for own in columns:
        value, same = own.values[step], step and own.values[step] == own.values[step - 1]
        cells.append(f"<td{' class=same' * bool(same)}>{'' if np.isnan(value) else f'{value:,.{own.decimals}f}'}</td>")
    return f"<tr>{''.join(cells)}</tr>"
