"""``plan.xlsx``: the set points by wall-clock time, and then units, markets, costs and notes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from gridheat.errors import one_line
from gridheat.report import plan, wording
from gridheat.report.plan import Column
from gridheat.report.subject import Result, Subject
from gridheat.report.wording import capitalised, cost_name

MOST_CELLS, MOST_COLUMNS = 200_000, 1000  # of one sheet
MONEY = "#,##0.00"


def write_workbook(result: Result, path: Path) -> None:
    """A sheet without content is left out. Without stations, the units' outputs are the set points."""
    from openpyxl import Workbook

    subject, book, notes = Subject(result), Workbook(write_only=True), list[str]()
    stations, units = plan.set_points(subject), plan.units(subject)
    sheets = {"Set points": stations or units, "Units": units if stations else [], "Markets": plan.positions(subject)}
    if subject.scenarios:  # only what is decided is a set point
        shared = [own for own in (*stations, *units, *sheets["Markets"]) if not own.expected]
        sheets |= {"Set points": shared, "Units": [own for own in (*stations, *units) if own.expected]}
    for title, columns in (sheets | {"Consumers": plan.consumer_set_points(subject)}).items():
        if len(columns) > MOST_COLUMNS or len(columns) * subject.time.steps > MOST_CELLS:
            notes.append(f'The sheet "{title}" would be too large, and is left out. The CSV tables hold its values.')
        elif columns:
            _by_time(_Sheet(book, title), subject, columns)
    _costs(_Sheet(book, "Costs"), subject)
    sheet = _Sheet(book, "Notes")
    sheet.head(["Notes"], [100])
    for note in (*_about(subject), *notes):
        sheet.add([note], wrap=True)
    book.save(path)


class _Sheet:
    def __init__(self, book: Any, title: str) -> None:
        self._sheet = book.create_sheet(title)

    def head(self, titles: Sequence[str], widths: Iterable[float]) -> None:
        """The first row and column stay in view, and print on every page."""
        from openpyxl.styles import Alignment, Font, PatternFill
        from openpyxl.utils import get_column_letter

        sheet, cells = self._sheet, [self._cell(title) for title in titles]
        for number, (cell, width) in enumerate(zip(cells, widths, strict=False), 1):
            sheet.column_dimensions[get_column_letter(number)].width = width
            cell.font, cell.fill = (
                Font("Calibri", 11, bold=True, color="FFFFFF"),
                PatternFill("solid", fgColor="1C2430"),
            )
            cell.alignment = Alignment("left" if number == 1 else "right", "center", wrap_text=True)
        sheet.row_dimensions[1].height = 48 if len(titles) > 2 else 32
        sheet.freeze_panes, sheet.print_title_rows = "B2" if len(titles) > 1 else "A2", "1:1"
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.append(cells)

    def add(
        self, values: Sequence[Any], layouts: Sequence[str] = (), *, wrap: bool = False, bold: bool = False
    ) -> None:
        from openpyxl.styles import Alignment, Font

        cells = [self._cell(value) for value in values]
        for cell, layout in zip(cells, layouts, strict=False):
            cell.number_format = layout
        if wrap:
            cells[0].alignment = Alignment(wrap_text=True, vertical="top")
        for cell in cells if bold else ():
            cell.font = Font("Calibri", 11, bold=True)
        self._sheet.append(cells)

    def _cell(self, value: Any) -> Any:
        """Text is never a formula."""
        from openpyxl.cell import WriteOnlyCell

        cell = WriteOnlyCell(
            self._sheet, one_line(value) if isinstance(value, str) else None if value != value else value
        )
        if isinstance(value, str):
            cell.data_type, cell.quotePrefix = "s", value.startswith(("=", "+", "-", "@"))
        return cell


def _by_time(sheet: _Sheet, subject: Subject, columns: Sequence[Column]) -> None:
    """Where the clocks change, a last column tells two equal times apart."""
    time, zones = subject.time, ["Clock"] * subject.time.changes_clock
    widths = [21, *(min(max(13, *map(len, column.title.split())) + 2, 40) for column in columns), 9]
    sheet.head([f"From ({time.zone})" if time.zone else "From", *(column.title for column in columns), *zones], widths)
    clock = ("yyyy-mm-dd " * time.dated) + "hh:mm" + ":ss" * (time.minutes % 1 > 0)
    layouts = [clock, *(f"{0:.{column.decimals}f}" for column in columns)]
    for step, values in enumerate(zip(*(column.values.tolist() for column in columns), strict=True)):
        sheet.add([time.at(step).to_pydatetime(), *values, *(time.clock_name(step) for _ in zones)], layouts)


def _costs(sheet: _Sheet, subject: Subject) -> None:
    summary = subject.summary
    sheet.head(["Cost of", subject.currency or "Amount"], [44, 16])
    for kind, cost in summary["costs"].items():
        sheet.add([capitalised(cost_name(kind)), round(cost, 2)], ["@", MONEY])
    sheet.add(["Expected total" if subject.scenarios else "Total", round(summary["cost"], 2)], ["@", MONEY], bold=True)
    if subject.scenarios:
        sheet.add([])
    for name, own in subject.scenarios.items():
        sheet.add(
            [f"Scenario {name} ({100 * summary['probabilities'][name]:.3g} %)", round(own.summary["cost"], 2)],
            ["@", MONEY],
        )
    for title, value in wording.risk_figures(summary).items():
        sheet.add([title, round(value, 2)], ["@", MONEY])
    if summary.get("baseline_cost") is not None:
        sheet.add([])
        sheet.add(["Today's operation", round(summary["baseline_cost"], 2)], ["@", MONEY])
        for cause, saved in summary["savings"].items():
            sheet.add([f"Saved on {wording.CAUSES[cause]}", round(saved, 2) + 0.0], ["@", MONEY])
        sheet.add(["Saving", round(summary["saving"], 2)], ["@", MONEY], bold=True)


def _about(subject: Subject) -> Iterator[str]:
    summary = subject.summary
    yield f"Plan for {summary['name']}: {wording.status(summary)}, {wording.how(summary)}."
    yield "Each row holds from its time until the next. The CSV tables have all digits."
    if summary["replay_passed"] is not None:
        yield f"The schedule {'passed' if summary['replay_passed'] else 'failed'} an independent simulation."
    if margin := plan.least_margin(subject):
        where = f'"{margin.consumer}" comes closest to its limit, {subject.time.words(margin.step)}'
        where += f" in scenario {margin.scenario}" * bool(margin.scenario)
        yield f"Consumer {where}: {margin.supply_c:.1f} °C against {margin.limit_c:g} °C."
    yield from summary["notes"]
    yield from filter(None, [summary.get("assumption")])
