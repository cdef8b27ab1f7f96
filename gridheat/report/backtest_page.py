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


def backtest_page(backtest: Backtest) -> bytes:
    top = f'<h1 class="gh-title">{escape(backtest.name)}: backtest</h1>'
    top += f'<p class="gh-how">{escape(summary.period_words(backtest))}</p>'
    gain = ""
    if words := summary.gain_words(backtest):
        gain = f'<p class="gh-note gh-info"><b>{escape(words)}</b></p>'
    table = answer.table_html(backtest.policies, summary.rows(backtest))
    top += answer.between_notes(f'{_tiles(backtest)}{gain}{table}<p class="gh-how">{METHOD}</p>', backtest.notes)
    sections: dict[str, list[Chart | None]] = {}
    if len(backtest.policies) > 1:
        by_cause = backtest.by_cause.rename(capitalised)
        sections["Saving"] = [
            _bars(backtest, backtest.by_month, "By month", ""),
            _bars(backtest, by_cause, "By cause", " The bars of a policy add up to its saving."),
            _over_time(backtest),
        ]
    return page(backtest.name, top, {}, sections | _worst_days(backtest))


def _tiles(backtest: Backtest) -> str:
    base = backtest.policies[0]
    tiles = []
    for policy, row in backtest.savings().iterrows():
        about = capitalised(summary.POLICIES[str(policy)])
        if policy == base:
            tiles.append(answer.Tile(f"{base} costs", whole(backtest.net_costs[base].sum()), backtest.currency, about))
            continue
        figures = summary.share_words(backtest, row.saving, base), summary.interval_words(row)
        detail = f"{about}. " + "; ".join(filter(None, figures))
        tone = "gh-main" if policy == "plan" else ""
        tiles.append(answer.Tile(f"{policy} saves", whole(row.saving), backtest.currency, detail, tone))
    return answer.tile_row(tiles)


def _bars(backtest: Backtest, savings: pd.DataFrame, title: str, more: str) -> Chart:
    traces: list[Trace] = [
        {"type": "bar", "name": policy, "x": list(savings.index), "y": numbers(savings[policy])}
        | {"marker": {"color": COLOURS[policy]}}
        for policy in backtest.policies[1:]
    ]
    about = f"The saving against {backtest.policies[0]}.{more}"
    return Chart(title, about, backtest.currency, traces, {"type": "category"})


def _over_time(backtest: Backtest) -> Chart:
    costs = backtest.net_costs
    time = Timeline({"": costs}, {"steps": len(costs), "step_minutes": 1440})
    saved = costs.rsub(costs[backtest.policies[0]], axis=0).cumsum()
    traces = [time.level(policy, saved[policy].to_numpy(), 0, COLOURS[policy]) for policy in backtest.policies[1:]]
    about = f"The saving against {backtest.policies[0]}, added up."
    return Chart("So far", about, backtest.currency, traces, time.axis())


def _worst_days(backtest: Backtest) -> dict[str, list[Chart | None]]:
    """A section for each day on which the plan did worst against the best policy without foresight.

    With a single policy, these are its dearest days.
    """
    costs = backtest.net_costs
    judged = "plan" if "plan" in backtest.policies else backtest.policies[-1]
    rivals = [policy for policy in backtest.policies if policy not in (judged, "foresight")]
    rivals = rivals or [policy for policy in backtest.policies if policy != judged]
    extra_costs = costs[judged] - (costs[rivals].min(axis=1) if rivals else 0)
    days = extra_costs.nlargest(WORST_DAYS).index
    tables: dict[pd.Timestamp, dict[str, pd.DataFrame]] = {day: {} for day in days}
    for policy in backtest.policies:
        series = _series(backtest.results[policy].tables)
        for day in days:
            tables[day][policy] = series[series.index.date == day.date()]
    sections: dict[str, list[Chart | None]] = {}
    for number, day in enumerate(days, 1):
        first = tables[day][judged]
        step_minutes = backtest.results[backtest.policies[-1]].step_minutes
        time = Timeline({"": first}, {"steps": len(first), "step_minutes": step_minutes})
        about = f"{judged} {whole(costs[judged][day])} {backtest.currency}".strip()
        about = f"Costs: {about}" + "".join(f"; {policy} {whole(costs[policy][day])}" for policy in rivals) + "."
        charts: list[Chart | None] = []
        for name, unit in first:
            lines = [
                time.line(policy, table[name, unit].to_numpy(), COLOURS[policy])
                for policy, table in tables[day].items()
            ]
            charts.append(Chart(name, "" if charts else about, unit or f"{backtest.currency}/h", lines, time.axis()))
        sections[f"Worst day {number}: {day:%Y-%m-%d}"] = charts
    return sections


def _series(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The series that a worst day shows, in columns by title and unit."""
    series = {("Money spent", ""): tables["cost_per_h"].drop(columns=list(PENALTIES), errors="ignore").sum(axis=1)}
    if "station_supply_c" in tables:
        flow = tables["station_flow_kg_s"]
        total_flow = flow.sum(axis=1).replace(0, np.nan)
        series["Supply, weighted by flow", "°C"] = (tables["station_supply_c"] * flow).sum(axis=1) / total_flow
        passed_on = (tables[name].sum(axis=1) for name in ("exchanger_heat_mw", "shunt_heat_mw") if name in tables)
        series["Heat fed in", "MW"] = tables["station_heat_mw"].sum(axis=1) - sum(passed_on)
    for table, title, unit in (
        ("market_p_mw", "Power bought less sold", "MW"),
        ("tank_energy_mwh", "In the tanks", "MWh"),
    ):
        if table in tables:
            series[title, unit] = tables[table].sum(axis=1)
    return pd.DataFrame(series)
