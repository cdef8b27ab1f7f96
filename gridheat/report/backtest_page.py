"""The page of a backtest: the saving by policy, by month and by cause, and then the worst days."""

from __future__ import annotations

from html import escape

import numpy as np
import pandas as pd

from gridheat.components.look import BLUE, GREEN, ORANGE
from gridheat.report import answer
from gridheat.report import backtest_summary as summary
from gridheat.report.backtest_summary import Backtest, whole
from gridheat.report.chart import GREY, Chart, Trace, numbers
from gridheat.report.page import page
from gridheat.report.timeline import Timeline
from gridheat.report.wording import PENALTIES, capitalised

COLOURS = {"today": GREY, "curve": ORANGE, "plan": BLUE, "foresight": GREEN}
WORST_DAYS = 3
METHOD = (
    "Savings are in money. Energy that is left in the pipes and stores, or was shed, is priced alike for all policies. "
    "The intervals allow for days being alike in runs."
)


def backtest_page(test: Backtest) -> bytes:
    top = f'<h1 class="gh-title">{escape(test.name)}: backtest</h1>'
    top += f'<p class="gh-how">{escape(summary.period_words(test))}</p>'
    gain = f'<p class="gh-note gh-info"><b>{escape(words)}</b></p>' if (words := summary.gain_words(test)) else ""
    table = answer.table_html(test.policies, summary.rows(test))
    top += answer.between_notes(f'{_tiles(test)}{gain}{table}<p class="gh-how">{METHOD}</p>', test.notes)
    sections: dict[str, list[Chart | None]] = {}
    if len(test.policies) > 1:
        sections["Saving"] = [
            _bars(test, test.by_month, "By month", ""),
            _bars(test, test.by_cause.rename(capitalised), "By cause", " The bars of a policy add up to its saving."),
            _over_time(test),
        ]
    return page(test.name, top, {}, sections | _worst_days(test))


def _tiles(test: Backtest) -> str:
    base, tiles = test.policies[0], []
    for policy, row in test.savings().iterrows():
        about = capitalised(summary.POLICIES[str(policy)])
        if policy == base:
            tiles.append(answer.Tile(f"{base} costs", whole(test.net_costs[base].sum()), test.currency, about))
            continue
        detail = f"{about}. " + "; ".join(
            filter(None, [summary.share_words(test, row.saving, base), summary.interval_words(row)])
        )
        tiles.append(
            answer.Tile(f"{policy} saves", whole(row.saving), test.currency, detail, "gh-main" * (policy == "plan"))
        )
    return f'<div class="gh-tiles">{"".join(map(answer.tile_html, tiles))}</div>'


def _bars(test: Backtest, savings: pd.DataFrame, title: str, more: str) -> Chart:
    traces: list[Trace] = [
        {"type": "bar", "name": policy, "x": list(savings.index), "y": numbers(savings[policy])}
        | {"marker": {"color": COLOURS[policy]}}
        for policy in test.policies[1:]
    ]
    return Chart(title, f"The saving against {test.policies[0]}.{more}", test.currency, traces, {"type": "category"})


def _over_time(test: Backtest) -> Chart:
    costs = test.net_costs
    time = Timeline({"": costs}, {"steps": len(costs), "step_minutes": 1440})
    saved = costs.rsub(costs[test.policies[0]], axis=0).cumsum()
    traces = [time.level(policy, saved[policy].to_numpy(), 0, COLOURS[policy]) for policy in test.policies[1:]]
    return Chart("So far", f"The saving against {test.policies[0]}, added up.", test.currency, traces, time.axis())


def _worst_days(test: Backtest) -> dict[str, list[Chart | None]]:
    """Those on which the plan did worst against the best policy that knew no more. Alone, its dearest."""
    costs, judged = test.net_costs, "plan" if "plan" in test.policies else test.policies[-1]
    rivals = [policy for policy in test.policies if policy not in (judged, "foresight")]
    rivals = rivals or [policy for policy in test.policies if policy != judged]
    more = costs[judged] - (costs[rivals].min(axis=1) if rivals else 0)
    days = more.nlargest(WORST_DAYS).index
    tables: dict[pd.Timestamp, dict[str, pd.DataFrame]] = {day: {} for day in days}
    for policy in test.policies:
        series = _series(test.results[policy].tables)
        for day in days:
            tables[day][policy] = series[series.index.date == day.date()]
    sections: dict[str, list[Chart | None]] = {}
    for number, day in enumerate(days, 1):
        first = tables[day][judged]
        time = Timeline(
            {"": first}, {"steps": len(first), "step_minutes": test.results[test.policies[-1]].step_minutes}
        )
        about = f"{judged} {whole(costs[judged][day])} {test.currency}".strip()
        about = f"Costs: {about}" + "".join(f"; {policy} {whole(costs[policy][day])}" for policy in rivals) + "."
        charts: list[Chart | None] = []
        for name, unit in first:
            lines = [time.line(own, table[name, unit].to_numpy(), COLOURS[own]) for own, table in tables[day].items()]
            charts.append(Chart(name, "" if charts else about, unit or f"{test.currency}/h", lines, time.axis()))
        sections[f"Worst day {number}: {day:%Y-%m-%d}"] = charts
    return sections


def _series(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """By title and unit."""
    series = {("Money spent", ""): tables["cost_per_h"].drop(columns=list(PENALTIES), errors="ignore").sum(axis=1)}
    if "station_supply_c" in tables:
        flow = tables["station_flow_kg_s"]
        series["Supply, weighted by flow", "°C"] = (tables["station_supply_c"] * flow).sum(axis=1) / flow.sum(
            axis=1
        ).replace(0, np.nan)
        passed_on = (tables[name].sum(axis=1) for name in ("exchanger_heat_mw", "shunt_heat_mw") if name in tables)
        series["Heat fed in", "MW"] = tables["station_heat_mw"].sum(axis=1) - sum(passed_on)
    for table, title, unit in (
        ("market_p_mw", "Power bought less sold", "MW"),
        ("tank_energy_mwh", "In the tanks", "MWh"),
    ):
        if table in tables:
            series[title, unit] = tables[table].sum(axis=1)
    return pd.DataFrame(series)
