"""The cells of a CSV file or of a worksheet, before anything is known of their meaning."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import islice
from pathlib import Path
from typing import Any

from gridheat.errors import InputError, suggest
from gridheat.notes import Notes
from gridheat.reading import MOST_BYTES, decode, read_bytes, refusal
from gridheat.tables.formats import ZIP, markup_of, refuse_binary, unknown_format, unpacked

MOST_CELLS = 50_000_000
MOST_ROWS = 1_100_000  # two years of minutes
SEPARATORS = "\t;|,"  # the comma loses a tie, since it also stands in numbers
_ONE_UNIT = r"[kmg]?(?:wh?|va?|j)(?:_?(?:el|th))?|[kcm]?m[23²³]?|kg|t|h|s|min|k|°|°? ?c|deg\w*|bar|eur|usd|ct|[€$£]"
_UNIT = re.compile(rf"|[\[(].*[\])]|[-–%1]|p\.?u\.?|utc|units?|{_ONE_UNIT}|(?:{_ONE_UNIT}|1) ?/.+", re.IGNORECASE)
_TOTAL = re.compile(
    r"(?:(?:grand|sub|daily|gesamt|tages)[ -]?)?(?:totals?|sum|summe|(?:ins)?gesamt|ergebnis|average|avg|mean|"
    r"min|max|"
    r"minimum|maximum|mittel(?:wert)?|durchschnitt|i alt|totalt|summa|somme|moyenne|base|(?:off[ -]?)?peak ?\d?|σ)"
    r"\.?:?(?: ?[(\[].*| [kmg]wh?)?",
    re.IGNORECASE,
)
_INVISIBLE = "\ufeff\u200b"
Rows = list[tuple[int, list[Any]]]  # each with its number


@dataclass(frozen=True)
class Spelling:
    """What a user may say about a table whose spelling is ambiguous."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    time_zone: str | None = None
    where: Mapping[str, Any] | None = None


@dataclass
class Sheet:
    """The rows that hold anything, with their numbers. An empty cell is ``""``, and no row ends in one."""

    place: str
    rows: Rows
    separator: str
    spelling: Spelling
    notes: Notes = field(default_factory=Notes)
    zone: tzinfo | None = None  # the zone that a title or the publisher states

    def at(self, row: int) -> str:
        return f"{self.place}, row {row}"


def loose(name: object) -> str:
    """A header without its letter case, spaces and punctuation: "Length (m)" is ``length_m``."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def is_unit(cell: Any) -> bool:
    """Whether ``cell`` may stand in a row of units: it is empty, in brackets, or a unit."""
    return bool(_UNIT.fullmatch(str(cell)))


def is_total(cell: Any) -> bool:
    """Whether ``cell`` is the caption of a total, a mean or the like."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def chosen_rows(sheet: Sheet, header: Sequence[Any], body: Rows) -> Rows:
    """The rows that ``where`` picks."""
    for name, wanted in (sheet.spelling.where or {}).items():
        column = next((i for i, title in enumerate(header) if loose(title) == loose(name)), None)
        if column is None:
            raise refusal(sheet.place, f'where names the column "{name}", but there is none.{suggest(name, header)}')
        values = [text_of(cells[column]) if column < len(cells) else "" for _, cells in body]
        body = [row for row, value in zip(body, values, strict=True) if value.casefold() == text_of(wanted).casefold()]
        if not body:
            known = ", ".join(f'"{value}"' for value in list(dict.fromkeys(values))[:8])
            raise refusal(sheet.place, f'where asks for {name} = "{wanted}", but no row has that. There are {known}.')
    return body


def text_of(cell: Any) -> str:
    """A cell as text. A spreadsheet's 17.0 is "17"."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def read_sheet(path: Path, place: str, spelling: Spelling, usual_sheet: str) -> Sheet:
    """Read a CSV or xlsx file, whichever its content shows it to be."""
    return sheet_of(unpacked(read_bytes(path, place), place), place, spelling, usual_sheet)


def sheet_of(data: bytes, place: str, spelling: Spelling, usual_sheet: str) -> Sheet:
    sheet = Sheet(place, [], "", spelling)
    refuse_binary(data, place)
    if data.startswith(ZIP):
        rows = _workbook_rows(data, sheet, usual_sheet)
    else:
        text = decode(data, place, sheet.notes, spelling.encoding)
        if markup := markup_of(text, place):
            raise unknown_format(place, markup)
        rows = _csv_rows(text, sheet)
    for number, row in rows:
        cells = ["" if cell is None else cell for cell in row]
        cells = [cell.strip().strip(_INVISIBLE) if cell.__class__ is str else cell for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        is_comment = len(cells) == 1 and str(cells[0]).startswith("#")
        if cells and not is_comment:
            sheet.rows.append((number, cells))
    if not sheet.rows:
        raise refusal(place, "has no rows.")
    return sheet


def _csv_rows(text: str, sheet: Sheet) -> list[tuple[int, Any]]:
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=[\r\n])', text, re.IGNORECASE):
        sheet.separator, text = declared[1], text[declared.end() :]
    else:
        sheet.separator = max(SEPARATORS, key=lambda separator: _regular_rows(text[:200_000], separator))
        if not _regular_rows(text[:200_000], sheet.separator):
            sheet.separator = ","
    if text.count(sheet.separator) + text.count("\n") > MOST_CELLS:
        raise refusal(sheet.place, f"has more than {MOST_CELLS:,} cells, which is the limit.")
    if max(text.count("\n"), text.count("\r")) > MOST_ROWS:
        raise refusal(
            sheet.place, f"has more than {MOST_ROWS:,} rows, which is the limit. Take longer steps, or fewer."
        )
    rows: list[tuple[int, Any]] = []
    reader = _reader(text + "\n\0", sheet.separator)  # the added last row shows whether a quote is left open
    line = 0
    try:
        for row in reader:
            rows.append((line + 1, row))
            line = reader.line_num
    except (csv.Error, ValueError) as error:
        raise refusal(sheet.at(line + 1), f"cannot be read as CSV: {error}. Is a quote left open?") from None
    if rows[-1][1] != ["\0"]:  # the mark that was added has been swallowed by a quoted cell
        raise refusal(sheet.at(rows[-1][0]), 'a quote (") is opened and never closed.')
    return rows[:-1]


def _reader(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=separator != " ")


def _regular_rows(text: str, separator: str) -> int:
    """How many of the first rows ``separator`` cuts into the same number of cells."""
    try:
        widths = Counter(len(row) for row in islice(_reader(text, separator), 200) if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)


def _workbook_rows(data: bytes, sheet: Sheet, usual_sheet: str) -> list[tuple[int, Any]]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise refusal(sheet.place, f"unpacks to more than {MOST_BYTES / 1e6:.0f} MB, the limit.")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            title = _choose_sheet(book, sheet, usual_sheet)
            if len(book.worksheets) > 1:
                sheet.place += f', sheet "{title}"'
            rows = _values(book[title], sheet)
            zero_stands_in = _was_never_calculated(archive) and any(0 in row for row in rows)
            if zero_stands_in or any(None in row for row in rows):
                formulas = _values(openpyxl.load_workbook(io.BytesIO(data), read_only=True)[title], sheet)
                _refuse_unsaved_formulas(book[title], formulas, sheet, zero_stands_in)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and of its XML parser through
        raise refusal(sheet.place, f"is not an xlsx workbook, or is damaged: {error}") from None
    return list(enumerate(rows, 1))


def _values(worksheet: Any, sheet: Sheet) -> list[Any]:
    worksheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
    rows = []
    cell_count = 0
    for row in worksheet.iter_rows(values_only=True):
        rows.append(row)
        cell_count += len(row) + 1
        if cell_count > MOST_CELLS or len(rows) > 2**20:
            raise refusal(sheet.place, f"has more than {MOST_CELLS:,} cells or {2**20:,} rows, the limit.")
    return rows


def _choose_sheet(book: Any, sheet: Sheet, usual_sheet: str) -> str:
    titles = {loose(worksheet.title): worksheet.title for worksheet in book.worksheets}
    wanted = sheet.spelling.sheet
    if loose(wanted or usual_sheet) in titles:
        return titles[loose(wanted or usual_sheet)]
    if wanted:
        raise refusal(sheet.place, f'has no sheet "{wanted}".{suggest(wanted, titles.values())}')
    used = [worksheet.title for worksheet in book.worksheets if _has_cells(worksheet)]
    if len(used) > 1 and len(wide := [title for title in used if _has_columns(book[title])]) == 1:
        others = ", ".join(title for title in used if title not in wide)
        sheet.notes.append(f'Of {sheet.place}, the sheet "{wide[0]}" was read, as there is no table in {others}.')
        return wide[0]
    if len(used) > 1:
        cause = f'has the sheets {", ".join(used)}. Name one "{usual_sheet}", or give sheet = "{used[0]}".'
        raise refusal(sheet.place, cause)
    return used[0] if used else book.worksheets[0].title


def _has_cells(worksheet: Any) -> bool:
    return any(cell is not None for row in islice(worksheet.values, 100) for cell in row)


def _has_columns(worksheet: Any) -> bool:
    return any(sum(cell is not None for cell in row) > 1 for row in islice(worksheet.values, 100))


def _was_never_calculated(archive: zipfile.ZipFile) -> bool:
    """Whether the workbook asks to be calculated on opening. Libraries set that flag, and spreadsheets clear it."""
    is_there = "xl/workbook.xml" in archive.namelist()
    return is_there and bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', archive.read("xl/workbook.xml")))


def _refuse_unsaved_formulas(worksheet: Any, formulas: list[Any], sheet: Sheet, zero_stands_in: bool) -> None:
    """Refuse a formula without a saved value, which would pass for an empty cell or, if ``zero_stands_in``, for 0.

    If any formula has a saved value other than 0, the library that wrote them had the values, and its zeros are true.
    """
    empty, zeros = [], []
    for number, (cells, sources) in enumerate(zip(worksheet.iter_rows(), formulas, strict=False), 1):
        for cell, source in zip(cells, sources, strict=False):
            if cell.value is None and source is not None and cell.data_type == "n":
                empty.append((number, source))
            elif cell.value == 0 and source != 0:
                zeros.append((number, source))
            elif cell.value != source:
                zero_stands_in = False
    if empty or (zeros and zero_stands_in):
        number, source = (empty or zeros)[0]
        cause = (
            f"the formula {getattr(source, 'text', source)} has no saved value. Open the workbook and save it again."
        )
        raise refusal(sheet.at(number), cause)
