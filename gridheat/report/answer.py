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
    on_map: str = ""  # the name of an element, to which the tile links on the map


def notebook_html(summary: Summary) -> str:
    return styled(heading(summary, "h3") + tiles(summary))


def styled(html: str) -> str:
    return f"<div><style>{(ASSETS / 'answer.css').read_text(encoding='utf-8')}</style>{html}</div>"


def heading(summary: Summary, tag: str = "h1", when: str = "") -> str:
    status = wording.status(summary).partition(":")[0].partition(",")[0]
    if wording.has_failed(summary):
        tone = "gh-bad"
    elif summary["status"] in _WARNINGS:
        tone = "gh-warn"
    else:
        tone = "gh-good"
    badge = f'<span class="gh-badge {tone}">{escape(status)}</span>'
    how = " · ".join(filter(None, [when, wording.how(summary)]))
    return f'<{tag} class="gh-title">{escape(summary["name"])} {badge}</{tag}><p class="gh-how">{escape(how)}</p>'


def tiles(summary: Summary, plan: Sequence[Tile] = ()) -> str:
    """With tiles of the ``plan``, those of energy and of the checks get a row of their own."""
    decisions = [*_cost(summary), *plan]
    figures = [*_energy(summary), *_checks(summary)]
    cells = tile_row(decisions) + tile_row(figures) if plan else tile_row(decisions + figures)
    of_status = [_WARNINGS[summary["status"]]] if summary["status"] in _WARNINGS else []
    assumed = f'<p class="gh-how">{escape(summary["assumption"])}</p>' if summary.get("assumption") else ""
    return between_notes(cells, [*of_status, *summary["notes"]]) + assumed


def tile_row(row: Iterable[Tile]) -> str:
    return f'<div class="gh-tiles">{"".join(map(_tile_html, row))}</div>'


def _tile_html(tile: Tile) -> str:
    label, value, unit, detail, tone, on_map = map(escape, tile)
    detail = re.sub(r"(?<=\d) (?=%|K\b|MW)", "&nbsp;", detail)
    if on_map:
        detail += f' <a href="#map" data-find="{on_map}">Show on the map</a>'
    return (
        f'<div class="gh-tile {tone}"><div class="gh-label">{label}</div>'
        f'<div class="gh-value">{value} <small>{unit}</small></div><div class="gh-detail">{detail}</div></div>'
    )


def table_html(titles: Iterable[str], rows: Iterable[tuple[str, Sequence[str]]]) -> str:
    """Each row has a label, and a cell under each title."""
    head = "".join(f'<th scope="col">{escape(title)}</th>' for title in titles)
    body = "".join(_row_html(label, cells) for label, cells in rows)
    return f'<div class="gh-table"><table><thead><tr><td></td>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _row_html(label: str, cells: Sequence[str]) -> str:
    data = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
    return f'<tr><th scope="row">{escape(label)}</th>{data}</tr>'


def between_notes(html: str, notes: Sequence[str]) -> str:
    """Warnings stand above ``html``, and the other notes below it."""
    above = [f'<p class="gh-note"><b>Warning:</b> {escape(note)}</p>' for note in at_level("warning", notes)]
    below = [f'<p class="gh-note gh-info">{escape(note)}</p>' for note in at_level("info", notes)]
    return "".join([*above, html, *below])


def _cost(summary: Summary) -> Iterator[Tile]:
    if summary["cost"] is not None:
        hours = summary["steps"] * summary["step_minutes"] / 60
        label = "Expected cost" if "probabilities" in summary else "Cost"
        detail = ", and ".join(filter(None, [f"over {_span(hours)}", wording.penalty_words(summary)]))
        paid = wording.money(summary["cost"], summary["costs"])
        yield Tile(label, rounded(paid), summary["currency"], detail, "gh-main")
    if summary.get("saving") is not None:
        saved = sum(wording.money_saved(summary).values())
        today = wording.money(summary["baseline_cost"], summary["baseline_costs"])
        sentences = [
            f"against {rounded(today)} today",
            capitalised(wording.causes(summary)),
            wording.penalty_saving_words(summary),
        ]
        decimals = wording.decimals_of(saved)
        value = f"{round(saved, decimals) + 0.0:,.{decimals}f}"
        tone = "gh-bad" if value.startswith("-") else "gh-good"
        yield Tile("Saves", value, summary["currency"], ". ".join(filter(None, sentences)), tone)


def _span(hours: float) -> str:
    if hours > 48:
        return f"{hours / 24:,.4g} days"
    return "1 hour" if hours == 1 else f"{hours:.4g} hours"


def _energy(summary: Summary) -> Iterator[Tile]:
    if summary["load_shed_mwh"] > 1e-6:
        served = f"{rounded(summary['load_mwh'])} MWh served"
        yield Tile("Load shed", rounded(summary["load_shed_mwh"]), "MWh", served, "gh-bad")
    if summary["heat_shed_mwh"] > 1e-6:
        served = f"{rounded(summary['heat_served_mwh'])} MWh served"
        yield Tile("Heat shed", rounded(summary["heat_shed_mwh"]), "MWh", served, "gh-bad")
    if available := summary["renewable_mwh"] + summary["curtailed_mwh"]:
        curtailed_mwh = summary["curtailed_mwh"]
        curtailed = f"{rounded(curtailed_mwh)} MWh curtailed ({100 * curtailed_mwh / available:.1f} %)"
        yield Tile("Renewables used", rounded(summary["renewable_mwh"]), "MWh", curtailed)
    elif summary["load_mwh"]:
        yield Tile("Load served", rounded(summary["load_mwh"]), "MWh", "")
    if summary["heat_fed_mwh"] or summary["heat_served_mwh"]:
        share = ""
        if summary["heat_fed_mwh"]:
            share = f"{100 * summary['heat_loss_mwh'] / summary['heat_fed_mwh']:.1f} % of the heat fed in"
        if summary["status"] == "relaxed" and summary["heat_loss_mwh"] < 0:
            share = "below zero: the relaxed model makes heat from nothing"
        if summary["cost"] is None:
            yield Tile("Heat served", rounded(summary["heat_served_mwh"]), "MWh", "", "gh-main")
        yield Tile("Heat lost", rounded(summary["heat_loss_mwh"]), "MWh", share)
        if summary["steps"] > 1 and summary["heat_model"] != "steady":
            yield Tile("Stored in the pipes", rounded(summary["heat_stored_mwh"]), "MWh", "from emptiest to fullest")
    if summary["co2_t"]:
        yield Tile("CO₂", rounded(summary["co2_t"]), "t", "")


def _checks(summary: Summary) -> Iterator[Tile]:
    if summary["gap"] is not None:
        bound = "the objective" if summary["lower_bound"] is None else rounded(summary["lower_bound"])
        details = [f"above the lower bound of {bound}", wording.gap_per_mwh(summary)]
        yield Tile("Gap", _gap_percent(summary["gap"]), "%", ", or ".join(filter(None, details)))
    for title, value in wording.risk_figures(summary).items():
        yield Tile(title, rounded(value), summary["currency"], "")
    violation_k = summary["replay_limit_breach_k"]
    if summary["replay_passed"] is not None and summary["replay_temperature_error_k"] is not None:
        errors = f"{_small(summary['replay_heat_error_mw'])} MW"
        if summary["flow"] != "self-regulating":
            errors = f"{_small(summary['replay_temperature_error_k'])} K and {errors}"
        if summary["replay_passed"]:
            yield Tile("Replay", "✓ Passed", "", f"a simulation agrees within {errors}", "gh-good")
        else:
            broken = f", and breaks a limit by {_small(violation_k)} K" if violation_k and violation_k > 1e-3 else ""
            yield Tile("Replay", "✗ Failed", "", f"a simulation differs by {errors}{broken}", "gh-bad")


def _gap_percent(gap: float) -> str:
    if gap < 1e-5:
        return "< 0.001"
    return f"{100 * gap:.2g}" if gap < 0.1 else f"{100 * gap:,.0f}"


def _small(value: float) -> str:
    """An error of the replay, shown as at least 0.001."""
    if value < 1e-3:
        return "0.001"
    return f"{value:.2g}" if value < 10 else f"{value:,.0f}"
