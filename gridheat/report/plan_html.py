"""What a planner asks first: what to set, what to buy and sell, and which consumer comes closest to its limit."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

import numpy as np

from gridheat.report import plan
from gridheat.report.answer import Tile
from gridheat.report.plan import Column
from gridheat.report.subject import Subject
from gridheat.report.wording import FAILED, has_failed, rounded

MOST_STEPS, MOST_COLUMNS = 200, 40
ALARMING_K = 0.5  # below a limit


def plan_tiles(subject: Subject) -> list[Tile]:
    if not plan.has_plan(subject.summary):
        return []
    return [tile for build in (_supply_tile, _trade_tile, _margin_tile) if (tile := build(subject))]


def _supply_tile(subject: Subject) -> Tile | None:
    supply_c = np.where(subject.values("station_flow_kg_s") > 0, subject.values("station_supply_c"), np.nan)
    if not np.isfinite(supply_c).any():
        return None
    lowest, highest = f"{np.nanmin(supply_c):.0f}", f"{np.nanmax(supply_c):.0f}"
    if lowest == highest:
        return Tile("Set the supply to", highest, "°C", "")
    hottest = int(np.nanargmax(np.fmax.reduce(supply_c, axis=1).round(1)))
    return Tile("Set the supply to", f"{lowest}–{highest}", "°C", f"hottest {subject.time.words(hottest)}")


def _trade_tile(subject: Subject) -> Tile | None:
    if not subject.has("market_p_mw"):
        return None
    bought, sold = (mw.sum() * subject.time.minutes / 60 for mw in plan.traded_mw(subject))
    if sold > bought:
        return Tile("Sell", rounded(sold), "MWh", f"and buy {rounded(bought)} MWh")
    return Tile("Buy", rounded(bought), "MWh", f"and sell {rounded(sold)} MWh")


def _margin_tile(subject: Subject) -> Tile | None:
    if (margin := plan.least_margin(subject)) is None:
        return None
    above_k = round(margin.above_k, 1)
    detail = f"{margin.consumer} gets {margin.supply_c:.1f} °C {subject.time.words(margin.step)}"
    if margin.scenario:
        detail += f", in scenario {margin.scenario}"
    unit, tone = "K above" if above_k >= 0 else "K below", "gh-bad" if above_k < -ALARMING_K else ""
    return Tile("Closest to its limit", f"{abs(above_k):.1f}", unit, detail, tone)


def plan_table(subject: Subject) -> str:
    """Nothing for a long horizon. Stations, markets and units are each left out if their columns no longer fit."""
    if not plan.has_plan(subject.summary) or subject.time.steps > MOST_STEPS:
        return ""
    columns = list[Column]()
    for own in (plan.station_set_points(subject), plan.positions(subject), plan.units(subject)):
        if len(columns) + len(own) <= MOST_COLUMNS:
            columns += own
    if not columns:
        return ""
    groups = plan.by_element(columns)
    columns = [column for own in groups.values() for column in own]
    names = "".join(f'<th colspan="{len(own)}">{escape(name)}</th>' for name, own in groups.items())
    titles = "".join(f"<th>{escape(own.words)}<small>{escape(own.unit)}</small></th>" for own in columns)
    head = f'<tr><th rowspan="2">From<small>{escape(subject.time.zone)}</small></th>{names}</tr><tr>{titles}</tr>'
    rows = "".join(_row(subject, step, columns) for step in range(subject.time.steps))
    about = "What to set, buy and sell from each time on. A value is faint where it stays as it was."
    if has_failed(subject.summary):
        about = f"<b>This plan {FAILED}. Check it before you run it.</b> {about}"
    if (first := plan.refilling_from(subject)) is not None:
        about += f" From {escape(subject.time.label(first))} on, the plan refills the stores for its end."
    table = f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>"
    return f'<p class="about">{about}</p><div class="gh-table plan" tabindex="0">{table}</div>'


def _row(subject: Subject, step: int, columns: Sequence[Column]) -> str:
    cells = [f"<th>{escape(subject.time.label(step))}</th>"]
    for column in columns:
        value = column.values[step]
        shown = "" if np.isnan(value) else f"{value:,.{column.decimals}f}"
        unchanged = step > 0 and value == column.values[step - 1]
        cells.append(f"<td class=same>{shown}</td>" if unchanged else f"<td>{shown}</td>")
    return f"<tr>{''.join(cells)}</tr>"
