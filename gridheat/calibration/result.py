"""What ``calibrate`` hands over, and its files."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from rich.console import RenderableType

from gridheat.arrays import row_means
from gridheat.calibration.fitted_study import WHOLE_FIELDS, Parameter
from gridheat.calibration.outcome import Outcome
from gridheat.calibration.suspects import poor_cooling
from gridheat.converters.study_writer import write_files
from gridheat.files import REPORT_FILE, STUDY_FILE, as_text, keeping_inputs, note_input, note_outputs, staged_folder
from gridheat.graphs.study import Study
from gridheat.notes import ordered
from gridheat.report import calibration_summary, console
from gridheat.report.calibration_summary import Compared
from gridheat.schema.heat import Station
from gridheat.version import __version__

FORMAT = 1
FOLDER = "calibration"
SUMMARY_FILE = "summary.json"
COMMENT = f"Fitted to measurements by gridheat calibrate. The folder {FOLDER} tells what changed."


class Calibration:
    """What :func:`calibrate` found.

    Attributes:
        study: An ordinary study with the fitted values.
        changed: Whether any value in it differs from before.
        parameters: Each value ``before`` and ``after``, with its ``standard_error``. That is NaN where the readings
            cannot tell the value. The first rows sum up each network, which goes by the name of its first station.
        errors: By sensor, the RMSE in kelvin ``before`` and ``after``, and the mean of simulated less measured.
            They come from ``readings`` that the fit has not seen. Heat counts as the cooling that it stands for.
        suspects: By sensor, why no network explains it.
        poor_cooling: The substations whose return lies well above the usual one, and the extra flow that each takes.
        notes: What was left out, assumed or not fitted.
    """

    def __init__(
        self,
        study: Study,
        parameters: Sequence[Parameter],
        outcomes: Sequence[Outcome],
        faulty: Mapping[str, str],
        notes: Iterable[str],
    ) -> None:
        self.study = study
        self.notes = ordered(notes)
        listed = sorted(parameters, key=lambda row: not row.name.endswith(tuple(WHOLE_FIELDS.values())))
        self.parameters = pd.DataFrame(listed).set_index("name").rename_axis("parameter")
        self.changed = bool((self.parameters.before != self.parameters.after).any())
        self.errors = pd.concat(map(_errors, outcomes)).rename_axis("sensor")
        self.suspects = dict(faulty) | {name: why for outcome in outcomes for name, why in outcome.suspects.items()}
        tables = [
            poor_cooling(outcome.network, outcome.before, outcome.after, outcome.suspects) for outcome in outcomes
        ]
        self.poor_cooling = pd.concat(tables).sort_values("extra_flow_kg_s", ascending=False).rename_axis("consumer")
        self._compared = [sensor for outcome in outcomes for sensor in _compared(outcome)]
        self._horizon = outcomes[0].network.district.horizon

    def __repr__(self) -> str:
        return console.as_plain_text(self.__rich__())

    def __rich__(self) -> RenderableType:
        return calibration_summary.overview(self)

    def write_report(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write the page alone, to an ``.html`` file or as ``report.html`` in a folder. Returns its path."""
        from gridheat.report.calibration_page import calibration_page
        from gridheat.report.page import write_page

        return write_page(calibration_page(self), path, overwrite)

    def write(self, folder: str | Path, *, overwrite: bool = False, report: bool = True) -> None:
        """Write the fitted study, and beside it the folder ``calibration`` with the tables and the page."""
        self._write(Path(folder), overwrite, report)

    def _write(self, folder: Path, overwrite: bool, report: bool, original: Path | None = None) -> None:
        """With the ``original`` study file, its downloads and archives are copied, so that they serve any day."""
        with staged_folder(folder, overwrite=overwrite, outdated=[f"{FOLDER}/{REPORT_FILE}"]) as scratch:
            write_files(self.study, scratch / STUDY_FILE, COMMENT, original=original)
            details = scratch / FOLDER
            details.mkdir()
            suspects = pd.Series(self.suspects, name="reason", dtype=object).rename_axis("sensor").to_frame()
            tables = {"parameters": self.parameters, "errors": self.errors, "poor_cooling": self.poor_cooling}
            for name, table in (tables | {"suspects": suspects}).items():
                table.rename(index=as_text).to_csv(details / f"{name}.csv", float_format="%.6g", encoding="utf-8-sig")
            notes = [{"code": note.code, "level": note.level, "text": note} for note in self.notes]
            summary = {"format": FORMAT, "gridheat": __version__, "changed": self.changed, "notes": notes}
            (details / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
            if report:
                self.write_report(details)
            with keeping_inputs():
                note_outputs(folder / path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file())
                for path in self.study._files:
                    note_input(path)


def _errors(outcome: Outcome) -> pd.DataFrame:
    before, after = outcome.errors(outcome.unseen)
    columns = {
        "before": np.sqrt(row_means(before**2)),
        "after": np.sqrt(row_means(after**2)),
        "mean_before": row_means(before),
        "mean_after": row_means(after),
        "readings": outcome.unseen.sum(axis=1),
    }
    return pd.DataFrame(columns, [sensor.name for sensor in outcome.network.sensors])


def _compared(outcome: Outcome) -> Iterable[Compared]:
    network, district = outcome.network, outcome.network.district
    for row, sensor in enumerate(network.sensors):
        element = (district.stations if sensor.kind is Station else district.consumers)[sensor.number]
        series = (
            network.measured(sensor),
            outcome.before.simulated[row],
            outcome.after.simulated[row] + outcome.offsets[row],
        )
        measured, before, after = np.where(outcome.usable[row], series, np.nan)
        yield Compared(sensor.name, sensor.quantity, str(element.node), measured, before, after, outcome.unseen[row])
