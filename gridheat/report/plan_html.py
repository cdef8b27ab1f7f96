"""What a planner asks first: what to set, what to buy and sell, and which consumer comes closest to its limit."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape
from math import ceil

import numpy as np

from gridheat.files import PLAN_FILE
from gridheat.report import plan
from gridheat.report.answer import Tile
from gridheat.report.plan import Column
from gridheat.report.plan_remarks import least_margin, refilling_from
from gridheat.report.subject import Subject
from gridheat.report.wording import FAILED, has_failed, rounded

MOST_STEPS = 200
MOST_COLUMNS = 40
UNFOLDED_STEPS = 25  # a day of hours is shown whole
PRINTED_COLUMNS = 9  # across A4
IN_WORKBOOK = f"The workbook {PLAN_FILE}, which is written with the result, has it all."
ALARMING_K = 0.5  # below a limit


def plan_tiles(subject: Subject) -> list[Tile]:
    if not plan.has_plan(subject.summary):
        return []
    return [tile for build in (_supply_tile, _trade_tile, _margin_tile) if (tile := build(subject))]


def _supply_tile(subject: Subject) -> Tile | None:
    supply_c = plan.running_supply_c(subject)
    if not np.isfinite(supply_c).any():
        return None
    lowest, highest = f"{np.nanmin(supply_c):.0f}", f"{np.nanmax(supply_c):.0f}"
    if lowest == highest:
        return Tile("Set the supply to", highest, "°C", "")
    hottest = int(np.nanargmax(np.fmax.reduce(supply_c, axis=1).round(1)))
    return Tile("Set the supply to", f"{lowest}–{highest}", "°C", f"hottest {subject.time.words(hottest)}")


def _trade_tile(subject: Subject) -> Tile | None:
    """With scenarios, what is traded ahead is the bid. The other markets only settle what then differs."""
    if not subject.has("market_p_mw"):
        return None
    mwh = np.array(plan.traded_mw(subject)).sum(axis=1) * subject.time.minutes / 60
    ahead = subject.tables["market_p_mw"].columns.isin(subject.summary.get("shared", {}).get("market_p_mw", ()))
    bought, sold = mwh[:, ahead].sum(axis=1) if ahead.any() else mwh.sum(axis=1)
    detail = f"and buy {rounded(bought)} MWh" if sold > bought else f"and sell {rounded(sold)} MWh"
    if ahead.any() and not ahead.all():
        later = [rounded(value) for value in mwh[:, ~ahead].sum(axis=1)]
        detail += f", ahead. On the day, expect to buy {later[0]} and sell {later[1]} MWh more"
    elif subject.scenarios and not ahead.any():
        detail += ", as expected values"
    return Tile("Sell" if sold > bought else "Buy", rounded(max(sold, bought)), "MWh", detail)


def _margin_tile(subject: Subject) -> Tile | None:
    if (margin := least_margin(subject)) is None:
        return None
    above_k = round(margin.above_k, 1)
    time = subject.time
    detail = f"{margin.consumer} gets {margin.supply_c:.1f} °C {time.words(margin.step)}"
    if margin.scenario:
        detail += f", in scenario {margin.scenario}"
    if not margin.steps_below:
        unit = "K above" if above_k >= 0 else "K below"
        return Tile("Closest to its limit", f"{abs(above_k):.1f}", unit, f"{detail}.", on_map=margin.key)
    detail += f", which is {abs(above_k):.1f} K below."
    if margin.others_below:
        detail += f" {margin.others_below:,} more {'consumer falls' if margin.others_below == 1 else 'fall'} short too."
    hours, all_hours = (f"{steps * time.minutes / 60:,g}" for steps in (margin.steps_below, time.steps))
    tone = "gh-bad" if above_k < -ALARMING_K else "gh-warn"
    return Tile("Below its limit", hours, f"of {all_hours} hours", detail, tone, margin.key)


def plan_table(subject: Subject) -> str:
    """Stations, markets and units are each left out if their columns no longer fit, and all on a long horizon."""
    if not plan.has_plan(subject.summary):
        return ""
    if (steps := subject.time.steps) > MOST_STEPS:
        return f'<p class="about">The plan has {steps:,} steps, too many for this page. {IN_WORKBOOK}</p>'
    columns: list[Column] = []
    left_out = []
    parts = {"stations": plan.station_set_points, "markets": plan.positions, "units": plan.units}
    for name, build in parts.items():
        part = build(subject)
        if len(columns) + len(part) <= MOST_COLUMNS:
            columns += part
        else:
            left_out.append(name)
    if plan.consumer_set_points(subject):
        left_out.append("consumers")
    about = "What to set, buy and sell from each time on. A value is faint where it stays as it was."
    if has_failed(subject.summary):
        about = f"<b>This plan {FAILED}. Check it before you run it.</b> {about}"
    if (first := refilling_from(subject)) is not None:
        about += f" From {escape(subject.time.label(first))} on, the plan refills the stores for its end."
    if left_out:
        about += f" <b>The set points of the {' and the '.join(left_out)} are left out here. {IN_WORKBOOK}</b>"
    if not columns:
        return f'<p class="about">{about}</p>' if left_out else ""
    columns = [column for of_element in plan.by_element(columns).values() for column in of_element]
    return f'<p class="about">{about}</p>{_on_screen(subject, columns)}{_on_paper(subject, columns)}'


def _on_screen(subject: Subject, columns: Sequence[Column]) -> str:
    if (steps := subject.time.steps) <= UNFOLDED_STEPS:
        return f'<div class="gh-table plan" tabindex="0">{_table(subject, columns)}</div>'
    more = f"Scroll the table for all its {steps} rows, up to {escape(subject.time.label(steps - 1))}."
    return f'<div class="gh-table plan folded" tabindex="0">{_table(subject, columns)}</div><p class="more">{more}</p>'


def _on_paper(subject: Subject, columns: Sequence[Column]) -> str:
    """Paper does not scroll, so a wide plan is printed as several tables."""
    size = ceil(len(columns) / ceil(len(columns) / PRINTED_COLUMNS))
    tables = (_table(subject, columns[first : first + size]) for first in range(0, len(columns), size))
    return f'<div class="gh-table paper" aria-hidden="true">{"".join(tables)}</div>'


def _table(subject: Subject, columns: Sequence[Column]) -> str:
    groups = plan.by_element(columns)
    names = "".join(f'<th colspan="{len(group)}">{escape(name)}</th>' for name, group in groups.items())
    titles = "".join(f"<th>{escape(column.words)}<small>{escape(column.unit)}</small></th>" for column in columns)
    head = f'<tr><th rowspan="2">From<small>{escape(subject.time.zone)}</small></th>{names}</tr><tr>{titles}</tr>'
    rows = "".join(_row(subject, step, columns) for step in range(subject.time.steps))
    return f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>"


def _row(subject: Subject, step: int, columns: Sequence[Column]) -> str:
    cells = [f"<th>{escape(subject.time.label(step))}</th>"]
    for column in columns:
        value = column.values[step]
        shown = "" if np.isnan(value) else f"{value:,.{column.decimals}f}"
        unchanged = step > 0 and value == column.values[step - 1]
        cells.append(f"<td class=same>{shown}</td>" if unchanged else f"<td>{shown}</td>")
    return f"<tr>{''.join(cells)}</tr>"
