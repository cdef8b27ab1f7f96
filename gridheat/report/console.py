"""A result on one screen: the answer first, then what each kind of unit does over the horizon."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from io import StringIO

import numpy as np
import pandas as pd
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from gridheat.arrays import Floats
from gridheat.components.base import CURTAILED, SHED, CouplingUnit
from gridheat.components.registry import feeds
from gridheat.errors import printable
from gridheat.notes import Level, at_level
from gridheat.report.wording import (
    Summary,
    amount,
    causes,
    gap_per_mwh,
    has_failed,
    how,
    money,
    money_saved,
    penalty_saving_words,
    penalty_words,
    risk_figures,
    status,
)
from gridheat.schema.fields import plural

BARS = "▁▂▃▄▅▆▇█"
MOST_BARS = 24


def overview(summary: Summary, tables: Mapping[str, pd.DataFrame]) -> RenderableType:
    if has_failed(summary):
        colour = "red"
    elif summary["status"] in ("feasible", "relaxed"):
        colour = "yellow"
    else:
        colour = "green"
    title = Text.assemble((printable(summary["name"]), "bold"), ": ", (status(summary), f"bold {colour}"))
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="bold", no_wrap=True)
    for label, text in _facts(summary):
        facts.add_row(label, text)
    warnings, notes = note_lines("warning", summary["notes"]), note_lines("info", summary["notes"])
    if summary.get("assumption"):
        notes.append(Text(printable(summary["assumption"]), "dim"))
    series = _time_series(tables, summary["step_minutes"] / 60)
    below: list[RenderableType] = ["", *notes] if notes else []
    return Group(title, Text(how(summary), "dim"), *warnings, "", facts, "", series, *below)


def note_lines(level: Level, notes: Iterable[str]) -> list[Text]:
    label, style = ("Warning", "yellow") if level == "warning" else ("Note", "")
    return [Text(f"{label}: {printable(note)}", style) for note in at_level(level, notes)]


def as_plain_text(renderable: RenderableType) -> str:
    buffer = StringIO()
    Console(file=buffer, width=100, color_system=None, force_jupyter=False).print(renderable)
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def _facts(summary: Summary) -> Iterator[tuple[str, Text]]:
    if summary["cost"] is not None:
        paid = f"{money(summary['cost'], summary['costs']):,.2f} {summary['currency']}"
        cost = Text.assemble((printable(paid.strip()), "bold"))
        if penalties := penalty_words(summary):
            cost.append(f" and {penalties}")
        bound = summary["lower_bound"]
        if bound is not None and summary["gap"] >= 1e-5:
            cost.append(f". A better plan could save at most {100 * summary['gap']:.2g} %")
            if per_mwh := gap_per_mwh(summary):
                cost.append(printable(f", or {per_mwh}"))
            cost.append(f" (bound {bound:,.2f})")
        yield "Cost", cost
    if risks := risk_figures(summary):
        yield "Risk", Text("\n".join(f"{title}: {value:,.2f}" for title, value in risks.items()))
    if summary.get("saving") is not None:
        saved = printable(f"{round(sum(money_saved(summary).values()), 2) + 0.0:,.2f} {summary['currency']}".strip())
        today = money(summary["baseline_cost"], summary["baseline_costs"])
        sentences = [f" against today's {today:,.2f}: {causes(summary, 2)}", penalty_saving_words(summary)]
        yield "Saves", Text.assemble((saved, "bold"), ". ".join(filter(None, sentences)))
    if available := summary["renewable_mwh"] + summary["curtailed_mwh"]:
        share = f"{100 * summary['curtailed_mwh'] / available:.1f} %"
        curtailed = f"{amount(summary['curtailed_mwh'])} curtailed ({share})"
        yield "Renewables", Text(f"{amount(summary['renewable_mwh'])} MWh used, {curtailed}")
    if summary["heat_fed_mwh"]:
        lost_mwh = summary["heat_loss_mwh"]
        lost = f"{amount(lost_mwh)} lost ({100 * lost_mwh / summary['heat_fed_mwh']:.1f} %)"
        stored = f"{amount(summary['heat_stored_mwh'])} stored in the pipes at most"
        yield "Heat", Text(f"{amount(summary['heat_fed_mwh'])} MWh fed in, {lost}, {stored}")
    if "ac_voltage_error_pu" in summary:
        error_pu = summary["ac_voltage_error_pu"]
        agreed = f"pandapower's AC power flow keeps every limit, and differs by at most {error_pu:.1g} p.u."
        yield "Grid", Text(f"{amount(summary['grid_loss_mwh'])} MWh lost; {agreed}")
    if summary["co2_t"]:
        yield "CO2", Text(f"{amount(summary['co2_t'])} t")
    if summary["load_shed_mwh"] + summary["heat_shed_mwh"] > 1e-6:
        shed = f"{amount(summary['load_shed_mwh'])} MWh of load and {amount(summary['heat_shed_mwh'])} MWh of heat"
        yield "Shed", Text(shed, "bold red")
    if summary["replay_passed"] is not None:
        errors = f"{summary['replay_temperature_error_k']:.2g} K and {summary['replay_heat_error_mw']:.2g} MW"
        if summary["flow"] == "self-regulating":
            beyond = f"{summary['replay_limit_breach_k']:.2g} K beyond a hard limit"
            errors = f"{summary['replay_heat_error_mw']:.2g} MW, and is at most {beyond}"
        verdict = ("passed", "green") if summary["replay_passed"] else ("failed", "bold red")
        yield "Replay", Text.assemble(verdict, f": a forward simulation differs by at most {errors}")


def _time_series(tables: Mapping[str, pd.DataFrame], step_h: float) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    times = next((frame.index for frame in tables.values()), None)
    span = ""
    if times is not None and len(times) > 1:
        layout = "%H:%M" if len(times) * step_h <= 24 else "%d %b"
        span = f"{times[0].strftime(layout)} → {times[-1].strftime(layout)}"
    for heading in ("", "", "MWh", span, "range", ""):
        table.add_column(heading, justify="right" if heading in ("MWh", "range") else "left", no_wrap=True)

    def add(group: str, label: str, values: Floats, unit: str, colour: str) -> None:
        energy = amount(values.sum() * step_h) if unit == "MW" else ""
        extent = f"{_short(values.min())} to {_short(values.max())}"
        table.add_row(Text(group, "bold"), label, energy, Text(_bars(values), colour), extent, unit)

    consumers = {"consumer_heat_mw": "demand", "consumer_shed_mw": "heat shed"}
    for group, rows, colour in (("Power", _rows("bus"), "blue"), ("Heat", _rows("node") | consumers, "red")):
        for number, name in enumerate(name for name in rows if name in tables):
            add("" if number else group, rows[name], np.nansum(tables[name].to_numpy(), axis=1), "MW", colour)
    if "station_supply_c" in tables:
        supply_c, flow_kg_s = tables["station_supply_c"], tables["station_flow_kg_s"].clip(lower=0)
        mixed_c = ((supply_c * flow_kg_s).sum(axis=1) / flow_kg_s.sum(axis=1)).fillna(supply_c.mean(axis=1))
        add("Pipes", "supply", mixed_c.fillna(0).to_numpy(), "°C", "magenta")
        add("", "flow", tables["station_flow_kg_s"].to_numpy().sum(axis=1), "kg/s", "magenta")
        add("", "heat stored", tables["network_stored_mwh"].to_numpy().sum(axis=1), "MWh", "magenta")
    return table


def _rows(place: str) -> dict[str, str]:
    """The title of each table, with what draws last. Units that turn power into heat stand under heat alone."""
    rows = {}
    for kind, table, sign in sorted(feeds(place), key=lambda feed: -feed.sign):
        if not (place == "bus" and sign < 0 and issubclass(kind, CouplingUnit)):
            title = kind.look.title or plural(kind)
            rows[table] = title
            rows |= {kind.table_of(CURTAILED.name): "curtailed", kind.table_of(SHED.name): f"{title} shed"}
    return rows


def _short(value: float) -> str:
    if abs(value) >= 99.5:
        return f"{value:,.0f}"
    return "0" if abs(value) < 5e-7 else f"{value:.3g}"


def _bars(values: Floats) -> str:
    """A sparkline, scaled from the row's lowest value to its highest."""
    means = np.array([part.mean() for part in np.array_split(values, min(len(values), MOST_BARS))])
    spread = np.ptp(means)
    if spread <= 1e-6 * max(np.abs(means).max(), 1e-3):
        return "─" * len(means)
    return "".join(BARS[level] for level in np.rint((means - means.min()) / spread * (len(BARS) - 1)).astype(int))
