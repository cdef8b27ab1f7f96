"""Several schedules of one study, side by side."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from gridheat.errors import printable
from gridheat.files import REPORT_FILE, staged_folder
from gridheat.notes import Note, ordered, prefixed, warning
from gridheat.report import console
from gridheat.report.wording import amount, cost_name
from gridheat.results.result import Result
from gridheat.version import __version__

FORMAT = 1
SUMMARY_FILE = "comparison.json"
TABLE_FILE = "comparison.csv"
FIGURES = {
    "renewable_mwh": "Renewables used, MWh",
    "curtailed_mwh": "Curtailed, MWh",
    "heat_stored_mwh": "Heat stored in pipes, MWh",
    "heat_loss_mwh": "Heat lost, MWh",
    "mean_supply_c": "Mean supply, °C",
}
RARE_FIGURES = {"co2_t": "CO2, t", "load_shed_mwh": "Load shed, MWh", "heat_shed_mwh": "Heat shed, MWh"}


class Comparison:
    """What :func:`compare` found. Every mapping is by the title of a case.

    Attributes:
        results: The cases that have a schedule.
        failures: For the others, why not.
        benders: The same cases, solved by Benders decomposition.
        table: A row a figure and a column a case. Figures that a case lacks are NaN.
    """

    def __init__(self, name: str, cases: Mapping[str, Result | str], benders: Mapping[str, Result | str]) -> None:
        self.name = name
        self.results = {title: case for title, case in cases.items() if isinstance(case, Result)}
        self.failures = {title: case for title, case in cases.items() if isinstance(case, str)}
        self.benders = {title: case for title, case in benders.items() if isinstance(case, Result)}
        notes = [prefixed(f"{title}: ", note) for title, result in self.results.items() for note in _notes(result)]
        failed = [f"{title}, by Benders: {case}" for title, case in benders.items() if isinstance(case, str)]
        self.notes = ordered([*notes, *(warning("no_schedule", text) for text in failed)])
        self.table = pd.DataFrame(dict(self._rows()), list(cases), dtype=float).T

    def __repr__(self) -> str:
        return console.as_plain_text(self.__rich__())

    def __rich__(self) -> RenderableType:
        table = Table(box=None, pad_edge=False)
        table.add_column("")
        for title in self.table.columns:
            table.add_column(title, justify="right", min_width=max(map(len, title.split())))
        for label, cells in self._cells():
            table.add_row(printable(label).replace("[", r"\["), *cells, style="bold" if label == "Cost" else None)
        notes = [*(f"{title}: {why}" for title, why in self.failures.items()), *self.notes]
        assumed = {result.summary.get("assumption") for result in self.results.values()}
        below = [*console.note_lines("info", notes), *(Text(line, "dim") for line in assumed if line)]
        return Group(Text(printable(self.name), "bold"), *console.note_lines("warning", notes), table, "", *below)

    def _repr_html_(self) -> str:
        from gridheat.report.comparison_page import notebook_html

        return notebook_html(self)

    def figure(self, name: str) -> Any:
        """A chart with all cases, such as ``"supply_temperature"`` or ``"flow"``, as a Plotly figure."""
        from gridheat.report.comparison_page import figure

        return figure(self, name)

    def write_report(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write the report alone, to an ``.html`` file or as ``report.html`` in a folder. Returns its path."""
        from gridheat.report.comparison_page import comparison_page
        from gridheat.report.page import write_page

        return write_page(comparison_page(self), path, overwrite)

    def write(self, folder: str | Path, *, overwrite: bool = False, report: bool = True) -> None:
        """Write ``comparison.csv``, ``comparison.json``, the report, and a result's folder for each case."""
        folders = {title: re.sub(r"\W+", "_", title.lower()) for title in self.results}
        document = {"format": FORMAT, "gridheat": __version__, "name": self.name, "folders": folders}
        figures = json.loads(self.table.to_json(double_precision=12))
        outdated = [REPORT_FILE] if Path(folder, SUMMARY_FILE).is_file() else []  # it shows the comparison before
        with staged_folder(folder, overwrite=overwrite, outdated=outdated) as scratch:
            for title, result in self.results.items():
                result.write(scratch / folders[title], report=False)
            self.table.rename_axis("figure").to_csv(scratch / TABLE_FILE, encoding="utf-8-sig")
            document |= {"figures": figures, "failures": self.failures, "notes": self.notes}
            (scratch / SUMMARY_FILE).write_text(json.dumps(document, indent=2) + "\n")
            if report:
                self.write_report(scratch)

    def _cells(self) -> Iterator[tuple[str, list[str]]]:
        yield "Status", [self._status(title).replace("_", " ") for title in self.table.columns]
        for label, values in self.table.iterrows():
            yield label, ["" if pd.isna(value) else _shown(label, value) for value in values]

    def _status(self, title: str) -> str:
        return self.results[title].status if title in self.results else self.failures[title].partition(".")[0].lower()

    def _rows(self) -> Iterator[tuple[str, dict[str, Any]]]:
        results = self.results.items()
        yield "Cost", {title: result.cost for title, result in results}
        for kind in dict.fromkeys(kind for _, result in results for kind in result.costs):
            yield f"Cost of {cost_name(kind)}", {title: result.costs.get(kind, 0.0) for title, result in results}
        if len(results) > 1:
            (base, first), *others = results
            saved = {title: 100 * (first.cost - result.cost) / max(abs(first.cost), 1e-9) for title, result in others}
            yield f"Saved against {base.lower()}, %", saved
        yield "Gap to the bound, %", {title: 100 * result.gap for title, result in results if result.gap is not None}
        for key, label in (FIGURES | RARE_FIGURES).items():
            if key in FIGURES or any(result.summary[key] for _, result in results):
                yield label, {title: result.summary[key] for title, result in results}
        if by_benders := self.benders.items():
            yield "Cost by Benders", {title: result.cost for title, result in by_benders}
            yield "Benders rounds", {title: result.rounds for title, result in by_benders}


def _notes(result: Result) -> list[Note]:
    """That the steady model is not what the water does is the point of comparing, and needs no note."""
    return [] if result.heat_model == "steady" else ordered(result.notes)


def _shown(label: str, value: float) -> str:
    if label == "Benders rounds":
        return f"{value:,.0f}"
    return f"{round(value, 2) + 0.0:,.2f}" if "%" in label else amount(value)
