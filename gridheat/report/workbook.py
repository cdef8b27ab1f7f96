"""``plan.xlsx``: the set points by wall-clock time, and then units, markets, costs and notes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from gridheat.converters.bid_file import bid_rows
from gridheat.errors import one_line
from gridheat.files import FORMULA_STARTS
from gridheat.notes import at_level
from gridheat.report import plan, wording
from gridheat.report.plan import Column
from gridheat.report.plan_remarks import least_margin, refilling_from
from gridheat.report.subject import Result, Subject

MOST_CELLS = 200_000  # of one sheet
MOST_COLUMNS = 1000
REFILLS = "refills the stores"


def write_workbook(result: Result, path: Path) -> None:
    """A sheet without content is left out."""
    subject = Subject(result)
    book = Workbook(write_only=True)
    notes = []
    remarks = _remarks(subject)
    for title, columns in _sheets(subject).items():
        if len(columns) > MOST_COLUMNS or len(columns) * subject.time.steps > MOST_CELLS:
            notes.append(f'The sheet "{title}" would be too large, and is left out. The CSV tables hold its values.')
        elif columns:
            _by_time(_Sheet(book, title), subject, columns, remarks)
    if len(result.bids):
        _bids(_Sheet(book, "Bids"), subject)
    _costs(_Sheet(book, "Costs"), subject)
    sheet = _Sheet(book, "Notes")
    sheet.head(["Notes"], [100])
    for note in (*_about(subject), *notes):
        sheet.add_text(note)
    book.save(path)


def _sheets(subject: Subject) -> dict[str, list[Column]]:
    """Without stations, the units' outputs are the set points. With scenarios, only the shared decisions are."""
    stations = plan.station_set_points(subject)
    units = plan.units(subject)
    markets = plan.positions(subject)
    if subject.scenarios:
        set_points = [column for column in (*stations, *units, *markets) if not column.expected]
        rest = [column for column in (*stations, *units) if column.expected]
    else:
        set_points, rest = (stations, units) if stations else (units, [])
    return {"Set points": set_points, "Units": rest, "Markets": markets, "Consumers": plan.consumer_set_points(subject)}


class _Sheet:
    def __init__(self, book: Any, title: str) -> None:
        self._sheet = book.create_sheet(title)

    def head(self, titles: Sequence[str], widths: Iterable[float]) -> None:
        """The first row and column stay in view, and print on every page."""
        sheet = self._sheet
        cells = [self._cell(title) for title in titles]
        for number, (cell, width) in enumerate(zip(cells, widths, strict=False), 1):
            sheet.column_dimensions[get_column_letter(number)].width = width
            cell.font = Font("Calibri", 11, bold=True, color="FFFFFF")
            cell.fill = PatternFill("solid", fgColor="1C2430")
            cell.alignment = Alignment("left" if number == 1 else "right", "center", wrap_text=True)
        sheet.row_dimensions[1].height = 48 if len(titles) > 2 else 32
        sheet.freeze_panes = "B2" if len(titles) > 1 else "A2"
        sheet.print_title_rows = "1:1"
        sheet.page_setup.orientation = "landscape"
        sheet.page_setup.fitToHeight = 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        sheet.append(cells)

    def add(self, values: Sequence[Any] = (), number_formats: Sequence[str] = (), *, bold: bool = False) -> None:
        cells = [self._cell(value) for value in values]
        for cell, number_format in zip(cells, number_formats, strict=False):
            cell.number_format = number_format
            if bold:
                cell.font = Font("Calibri", 11, bold=True)
        self._sheet.append(cells)

    def add_amount(self, title: str, amount: float, *, bold: bool = False) -> None:
        self.add([title, round(amount, 2) + 0.0], ["@", "#,##0.00"], bold=bold)

    def add_text(self, text: str) -> None:
        cell = self._cell(text)
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        self._sheet.append([cell])

    def _cell(self, value: Any) -> Any:
        """NaN is an empty cell, and text is never a formula."""
        if not isinstance(value, str):
            return WriteOnlyCell(self._sheet, None if value != value else value)
        text = one_line(value)
        cell = WriteOnlyCell(self._sheet, text)
        cell.data_type = "s"
        cell.quotePrefix = text.startswith(FORMULA_STARTS)
        return cell


def _remarks(subject: Subject) -> list[str]:
    """A remark for each step, or an empty list if no step needs one."""
    first = refilling_from(subject)
    failed = wording.has_failed(subject.summary)
    if first is None and not failed:
        return []
    remarks = []
    for step in range(subject.time.steps):
        parts = [wording.FAILED] if failed else []
        if first is not None and step >= first:
            parts.append(REFILLS)
        remarks.append("; ".join(parts))
    return remarks


def _by_time(sheet: _Sheet, subject: Subject, columns: Sequence[Column], remarks: Sequence[str]) -> None:
    """Where the clocks change, a further column tells two equal times apart."""
    time = subject.time
    titles = [f"From ({time.zone})" if time.zone else "From", *(column.title for column in columns)]
    widths = [21, *(min(max(13, *map(len, column.title.split())) + 2, 40) for column in columns)]
    further = {}  # the width of each further column, by title
    if time.changes_clock:
        further["Clock"] = 9
    if remarks:
        further["Remark"] = max(map(len, remarks)) + 2
    sheet.head([*titles, *further], [*widths, *further.values()])
    time_format = ("yyyy-mm-dd " if time.dated else "") + ("hh:mm:ss" if time.minutes % 1 else "hh:mm")
    number_formats = [time_format, *(f"{0:.{column.decimals}f}" for column in columns)]
    for step, values in enumerate(zip(*(column.values.tolist() for column in columns), strict=True)):
        row = [time.at(step).to_pydatetime(), *values]
        if time.changes_clock:
            row.append(time.clock_name(step))
        if remarks and remarks[step]:
            row.append(remarks[step])
        sheet.add(row, number_formats)


def _bids(sheet: _Sheet, subject: Subject) -> None:
    """A row a period, with buying positive."""
    header, *rows = bid_rows(subject.result.bids)
    titles = [f"From ({subject.time.zone})" if subject.time.zone else "From", "Market"]
    for number in range(1, len(header) // 2):
        titles += [f"Price ({wording.per_mwh(subject.currency)}) {number}", f"MW bought {number}"]
    sheet.head(titles, [21, 14, *[14] * len(header)])
    for time, *cells in rows:
        sheet.add([time.tz_localize(None).to_pydatetime(), *cells], ["yyyy-mm-dd hh:mm"])


def _costs(sheet: _Sheet, subject: Subject) -> None:
    summary = subject.summary
    sheet.head(["Cost of", subject.currency or "Amount"], [50, 16])
    penalties = wording.penalties(summary["costs"])
    paid = {kind: cost for kind, cost in summary["costs"].items() if kind not in penalties}
    total = "Expected total" if subject.scenarios else "Total"
    _parts(sheet, {wording.capitalised(wording.cost_name(kind)): cost for kind, cost in paid.items()})
    if penalties:
        sheet.add_amount("Money", sum(paid.values()), bold=True)
        _parts(sheet, {f"Penalty on {wording.cost_name(kind)}": cost for kind, cost in penalties.items()})
    sheet.add_amount(total, summary["cost"], bold=True)
    if subject.scenarios:
        sheet.add()
    for name, scenario in subject.scenarios.items():
        sheet.add_amount(f"Scenario {name} ({100 * summary['probabilities'][name]:.3g} %)", scenario.summary["cost"])
    for title, value in wording.risk_figures(summary).items():
        sheet.add_amount(title, value)
    if summary.get("baseline_cost") is not None:
        sheet.add()
        sheet.add_amount("Today's operation", summary["baseline_cost"])
        if todays_penalties := sum(wording.penalties(summary.get("baseline_costs", {})).values()):
            sheet.add_amount("Of that, money", summary["baseline_cost"] - todays_penalties)
        saved = wording.money_saved(summary)
        _parts(sheet, {f"Saved on {wording.CAUSES[cause]}": amount for cause, amount in saved.items()})
        if penalties_saved := wording.penalties_saved(summary):
            sheet.add_amount("Money saved", sum(saved.values()), bold=True)
            sheet.add_amount("Saved on penalties", penalties_saved)
        sheet.add_amount("Saving", summary["saving"], bold=not penalties_saved)


def _parts(sheet: _Sheet, amounts: Mapping[str, float]) -> None:
    for title, amount in zip(amounts, wording.adding_up(list(amounts.values()), 2), strict=True):
        sheet.add_amount(title, amount)


def _about(subject: Subject) -> Iterator[str]:
    summary = subject.summary
    yield from (f"Warning: {note}" for note in at_level("warning", summary["notes"]))
    yield f"Plan for {summary['name']}: {wording.status(summary)}, {wording.how(summary)}."
    yield "Each row holds from its time until the next. The CSV tables have all digits."
    if refilling_from(subject) is not None:
        yield f'In rows marked "{REFILLS}", the plan only restores its end levels. Plan anew before then.'
    if summary["replay_passed"] is not None:
        yield f"The schedule {'passed' if summary['replay_passed'] else 'failed'} an independent simulation."
    if margin := least_margin(subject):
        how = "comes closest to" if round(margin.above_k, 1) >= 0 else "falls furthest below"
        where = f'"{margin.consumer}" {how} its limit, {subject.time.words(margin.step)}'
        if margin.scenario:
            where += f" in scenario {margin.scenario}"
        yield f"Consumer {where}: {margin.supply_c:.1f} °C against {margin.limit_c:g} °C."
    yield from at_level("info", summary["notes"])
    if summary.get("assumption"):
        yield summary["assumption"]
