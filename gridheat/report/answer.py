"""The answer in a few tiles of HTML: the top of the report, and what a notebook shows of a result."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple

from gridheat.notes import at_level
from gridheat.report import wording
from gridheat.report.wording import Summary, capitalised, rounded

ASSETS = Path(__file__).parent / "assets"
_WARNINGS = {
    "relaxed": "This is the optimum of a relaxed model. It is not a schedule that can be run.",
    "feasible": "No optimum was proven. A cheaper schedule may exist.",
}


class Tile(NamedTuple):
    label: str
    value: str
    unit: str
    detail: str
    tone: str = ""
    on_map: str = ""  # the element that a link finds there


def notebook_html(summary: Summary) -> str:
    return styled(heading(summary, "h3") + tiles(summary))


def styled(html: str) -> str:
    return f"<div><style>{(ASSETS / 'answer.css').read_text(encoding='utf-8')}</style>{html}</div>"


def heading(summary: Summary, tag: str = "h1", when: str = "") -> str:
    status = wording.status(summary).partition(":")[0].partition(",")[0]
    tone = "gh-warn" if summary["status"] in _WARNINGS else "gh-good"
    tone = "gh-bad" if wording.has_failed(summary) else tone
    badge = f'<span class="gh-badge {tone}">{escape(status)}</span>'
    how = " · ".join(filter(None, [when, wording.how(summary)]))
    return f'<{tag} class="gh-title">{escape(summary["name"])} {badge}</{tag}><p class="gh-how">{escape(how)}</p>'


def tiles(summary: Summary, plan: Sequence[Tile] = ()) -> str:
    """With tiles of the ``plan``, those of energy and of the checks get a row of their own."""
    rows = [[*_cost(summary), *plan], [*_energy(summary), *_checks(summary)]]
    rows = rows if plan else [rows[0] + rows[1]]
    cells = "".join(f'<div class="gh-tiles">{"".join(map(tile_html, row))}</div>' for row in rows)
    of_status = [_WARNINGS[summary["status"]]] if summary["status"] in _WARNINGS else []
    assumed = f'<p class="gh-how">{escape(summary["assumption"])}</p>' if summary.get("assumption") else ""
    return between_notes(cells, [*of_status, *summary["notes"]]) + assumed


def tile_html(tile: Tile) -> str:
    label, value, unit, detail, tone, on_map = map(escape, tile)
    detail = re.sub(r"(?<=\d) (?=%|K\b|MW)", "&nbsp;", detail)
    detail += f' <a href="#map" data-find="{on_map}">Show on the map</a>' if on_map else ""
    return (
        f'<div class="gh-tile {tone}"><div class="gh-label">{label}</div>'
        f'<div class="gh-value">{value} <small>{unit}</small></div><div class="gh-detail">{detail}</div></div>'
    )


def table_html(titles: Iterable[str], rows: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Each row has a label, and a cell under each title."""
    head = "".join(f'<th scope="col">{escape(title)}</th>' for title in titles)
    body = "".join(
        f'<tr><th scope="row">{escape(label)}</th>{"".join(f"<td>{escape(cell)}</td>" for cell in cells)}</tr>'
        for label, cells in rows
    )
    return f'<div class="gh-table"><table><thead><tr><td></td>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def between_notes(html: str, notes: Sequence[str]) -> str:
    """Warnings stand above ``html``, and the other notes below it."""
    above = [f'<p class="gh-note"><b>Warning:</b> {escape(note)}</p>' for note in at_level("warning", notes)]
    below = [f'<p class="gh-note gh-info">{escape(note)}</p>' for note in at_level("info", notes)]
    return "".join([*above, html, *below])


def _cost(s: Summary) -> Iterator[Tile]:
    if s["cost"] is not None:
        hours = s["steps"] * s["step_minutes"] / 60
        span = f"{hours / 24:,.4g} days" if hours > 48 else f"{hours:.4g} hour{'s' * (hours != 1)}"
        label = "Expected cost" if "probabilities" in s else "Cost"
        detail = ", and ".join(filter(None, [f"over {span}", wording.penalty_words(s)]))
        yield Tile(label, rounded(wording.money(s["cost"], s["costs"])), s["currency"], detail, "gh-main")
    if s.get("saving") is not None:
        saved, today = sum(wording.money_saved(s).values()), wording.money(s["baseline_cost"], s["baseline_costs"])
        sentences = [f"against {rounded(today)} today", capitalised(wording.causes(s)), wording.penalty_saving_words(s)]
        value = f"{round(saved, decimals := wording.decimals_of(saved)) + 0.0:,.{decimals}f}"
        tone = "gh-bad" if value.startswith("-") else "gh-good"
        yield Tile("Saves", value, s["currency"], ". ".join(filter(None, sentences)), tone)


def _energy(s: Summary) -> Iterator[Tile]:
    if s["load_shed_mwh"] > 1e-6:
        yield Tile("Load shed", rounded(s["load_shed_mwh"]), "MWh", f"{rounded(s['load_mwh'])} MWh served", "gh-bad")
    if s["heat_shed_mwh"] > 1e-6:
        served = f"{rounded(s['heat_served_mwh'])} MWh served"
        yield Tile("Heat shed", rounded(s["heat_shed_mwh"]), "MWh", served, "gh-bad")
    if available := s["renewable_mwh"] + s["curtailed_mwh"]:
        curtailed = f"{rounded(s['curtailed_mwh'])} MWh curtailed ({100 * s['curtailed_mwh'] / available:.1f} %)"
        yield Tile("Renewables used", rounded(s["renewable_mwh"]), "MWh", curtailed)
    elif s["load_mwh"]:
        yield Tile("Load served", rounded(s["load_mwh"]), "MWh", "")
    if s["heat_fed_mwh"] or s["heat_served_mwh"]:
        share = f"{100 * s['heat_loss_mwh'] / s['heat_fed_mwh']:.1f} % of the heat fed in" if s["heat_fed_mwh"] else ""
        if s["status"] == "relaxed" and s["heat_loss_mwh"] < 0:
            share = "below zero: the relaxed model makes heat from nothing"
        if s["cost"] is None:
            yield Tile("Heat served", rounded(s["heat_served_mwh"]), "MWh", "", "gh-main")
        yield Tile("Heat lost", rounded(s["heat_loss_mwh"]), "MWh", share)
        if s["steps"] > 1 and s["heat_model"] != "steady":
            yield Tile("Stored in the pipes", rounded(s["heat_stored_mwh"]), "MWh", "from emptiest to fullest")
    if s["co2_t"]:
        yield Tile("CO₂", rounded(s["co2_t"]), "t", "")


def _checks(s: Summary) -> Iterator[Tile]:
    if s["gap"] is not None:
        percent = (
            "< 0.001" if s["gap"] < 1e-5 else f"{100 * s['gap']:.2g}" if s["gap"] < 0.1 else f"{100 * s['gap']:,.0f}"
        )
        bound = "the objective" if s["lower_bound"] is None else rounded(s["lower_bound"])
        details = [f"above the lower bound of {bound}", wording.gap_per_mwh(s)]
        yield Tile("Gap", percent, "%", ", or ".join(filter(None, details)))
    for title, value in wording.risk_figures(s).items():
        yield Tile(title, rounded(value), s["currency"], "")
    violation_k = s["replay_limit_breach_k"]
    if s["replay_passed"] is not None and s["replay_temperature_error_k"] is not None:
        errors = f"{_small(s['replay_heat_error_mw'])} MW"
        if s["flow"] != "self-regulating":
            errors = f"{_small(s['replay_temperature_error_k'])} K and {errors}"
        if s["replay_passed"]:
            yield Tile("Replay", "✓ Passed", "", f"a simulation agrees within {errors}", "gh-good")
        else:
            broken = f", and breaks a limit by {_small(violation_k)} K" if violation_k and violation_k > 1e-3 else ""
            yield Tile("Replay", "✗ Failed", "", f"a simulation differs by {errors}{broken}", "gh-bad")


def _small(value: float) -> str:
    return "0.001" if value < 1e-3 else f"{value:.2g}" if value < 10 else f"{value:,.0f}"
