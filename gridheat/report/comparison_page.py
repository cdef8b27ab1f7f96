"""The report of a comparison."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from html import escape
from typing import Any, Protocol

from gridheat.notes import Note
from gridheat.report import answer, dispatch, optimum
from gridheat.report.cases import SECTIONS, Cases
from gridheat.report.figures import as_figure, no_figure
from gridheat.report.page import page, period
from gridheat.report.subject import Subject
from gridheat.report.wording import counted, duration, rounded


class Comparison(Protocol):
    """What the report needs of a comparison."""

    name: str
    results: dict[str, Any]
    benders: dict[str, Any]
    failures: dict[str, str]
    notes: list[Note]
    table: Any

    def _cells(self) -> Iterator[tuple[str, list[str]]]: ...

    def _status(self, title: str) -> str: ...


def comparison_page(comparison: Comparison) -> bytes:
    cases = Cases(comparison.results)
    time = cases.first.time
    steps = f"{counted(time.steps, 'step')} of {duration(time.minutes)}"
    how = " · ".join(filter(None, [period(time), steps, f"{comparison.table.shape[1]} cases compared"]))
    top = f'<h1 class="gh-title">{escape(comparison.name)}</h1><p class="gh-how">{escape(how)}</p>'
    bounds = {title: optimum.bounds(Subject(result, cases.first.case)) for title, result in comparison.benders.items()}
    sections: dict[str, list[Any]] = {
        "Power dispatch": cases.side_by_side(dispatch.power),
        "Heat dispatch": cases.side_by_side(dispatch.heat),
        **{title: [build(cases) for build in builders] for title, builders in SECTIONS.items()},
        "Benders": [replace(chart, title=title) for title, chart in bounds.items() if chart],
    }
    return page(comparison.name, top + _answer(comparison), cases.subjects, sections)


def notebook_html(comparison: Comparison) -> str:
    return answer.styled(f'<h3 class="gh-title">{escape(comparison.name)}</h3><p></p>{_answer(comparison)}')


def figure(comparison: Comparison, name: str) -> Any:
    cases = Cases(comparison.results)
    charts = {build.__name__: build(cases) for builders in SECTIONS.values() for build in builders}
    if (chart := charts.get(name)) is None:
        raise no_figure("comparison", name, charts)
    return as_figure(chart)


def _answer(comparison: Comparison) -> str:
    tiles = answer.tile_row(_tile(comparison, title) for title in comparison.table.columns)
    notes = [*(f"{title}: {why}" for title, why in comparison.failures.items()), *comparison.notes]
    return answer.between_notes(tiles, notes) + _table(comparison)


def _tile(comparison: Comparison, title: str) -> answer.Tile:
    if title in comparison.failures:
        return answer.Tile(title, "No schedule", "", comparison._status(title), "gh-bad")
    result = comparison.results[title]
    base, first = next(iter(comparison.results.items()))
    if title == base:
        detail = "the baseline"
    else:
        saved = first.cost - result.cost
        share = f" ({100 * abs(saved / first.cost):.2f} %)" if first.cost else ""
        detail = f"{rounded(abs(saved))}{share} {'less' if saved >= 0 else 'more'} than {base.lower()}"
    is_cheapest = result is min(comparison.results.values(), key=lambda other: other.cost)
    return answer.Tile(title, rounded(result.cost), result.currency, detail, "gh-main" if is_cheapest else "")


def _table(comparison: Comparison) -> str:
    titles = list(comparison.table.columns)
    replays = [_replay(comparison.results[title].summary) if title in comparison.results else "" for title in titles]
    status, *figures = comparison._cells()
    return answer.table_html(titles, (status, ("Replay", replays), *figures))


def _replay(summary: dict[str, Any]) -> str:
    """A model without storage is not meant to match the water, so its miss is told, and not called a failure."""
    if summary["replay_passed"]:
        return "✓ passed"
    miss = f"off by {rounded(summary['replay_heat_error_mw'])} MW"
    return miss if summary["heat_model"] == "steady" else f"✗ failed, {miss}"
