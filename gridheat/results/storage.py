"""A result's folder: ``summary.json``, a CSV file a table, and the study under ``study/``."""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridheat.errors import Fault, InputError
from gridheat.files import (
    PLAN_FILE,
    REPORT_FILE,
    STUDY_FILE,
    as_text,
    csv_encoding,
    from_text,
    keeping_inputs,
    note_input,
    note_outputs,
    read_json,
    refuse_overwriting,
    staged_folder,
)
from gridheat.graphs.scenarios import FOLDER_NAME
from gridheat.graphs.study import Study
from gridheat.notes import Note, ordered
from gridheat.results.state import STATE_FILE, PipeState
from gridheat.schema.case import Case
from gridheat.staging import undo_cut_off_moves
from gridheat.tables.joining import when
from gridheat.tables.times import zone_name

FORMAT = 1
SUMMARY_FILE = "summary.json"
ROUNDS_FILE = "convergence.csv"
STUDY_FOLDER = "study"
SCENARIO_FOLDER = "scenarios"
_RESULT_FILE = re.compile(rf"({SCENARIO_FOLDER}/{FOLDER_NAME.pattern}/)?(study/)?\w+\.(csv|json|toml|html|xlsx)")


class Stored(NamedTuple):
    study: Study
    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]
    convergence: pd.DataFrame | None
    end: PipeState | None


def refuse_taken(folder: str | Path, overwrite: bool) -> None:
    """Raise before a long run if its result could not be written."""
    folder = Path(folder)
    study = f"{STUDY_FOLDER}/{STUDY_FILE}"
    before = _files_of_result(folder)
    refuse_overwriting(folder, () if overwrite else (SUMMARY_FILE, REPORT_FILE, PLAN_FILE, study))
    note_outputs(folder / name for name in (study, *before))


def _files_of_result(folder: Path) -> list[str]:
    undo_cut_off_moves(folder)
    try:
        return _listed_files(read_json(folder / SUMMARY_FILE, "a result's summary", FORMAT))
    except InputError:
        return []


@contextmanager
def result_folder(folder: str | Path, overwrite: bool, study: Study) -> Iterator[Path]:
    """Yield a scratch folder for a result's files. Files that only the result before it had are removed."""
    folder = Path(folder)
    before = _files_of_result(folder)
    with staged_folder(folder, overwrite=overwrite, outdated=before) as scratch:
        yield scratch
        summary = json.loads((scratch / SUMMARY_FILE).read_bytes())
        summary["files"] = sorted(file.relative_to(scratch).as_posix() for file in scratch.rglob("*") if file.is_file())
        (scratch / SUMMARY_FILE).write_text(json.dumps(summary, indent=2) + "\n")
        with keeping_inputs():  # the copy of a study that a result holds is no user's file
            note_outputs(folder / name for name in summary["files"] if name not in before)
            for path in study._files:
                note_input(path)


def write_files(folder: Path, stored: Stored, case: Case | None = None) -> None:
    from gridheat.converters.study_writer import write_files as write_study_files

    for name, table in stored.tables.items():
        write_table(table, folder / f"{name}.csv")
    if stored.convergence is not None and len(stored.convergence):
        stored.convergence.to_csv(folder / ROUNDS_FILE)
    if stored.end is not None:
        stored.end.write(folder / STATE_FILE)
    (folder / STUDY_FOLDER).mkdir()
    write_study_files(stored.study, folder / STUDY_FOLDER / STUDY_FILE, case=case)
    zone = next((getattr(table.index, "tz", None) for table in stored.tables.values()), None)
    extras = {"time_zone": zone_name(zone), "tables": list(stored.tables)}
    (folder / SUMMARY_FILE).write_text(json.dumps(packed_summary(stored.summary) | extras, allow_nan=False))


def packed_summary(summary: Mapping[str, Any]) -> dict[str, Any]:
    """For JSON: ``notes`` stays a list of texts, and ``note_codes`` gives the code and the level of each."""
    notes = ordered(summary.get("notes", ()))
    return {**summary, "notes": notes, "note_codes": [{"code": note.code, "level": note.level} for note in notes]}


def unpacked_summary(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Notes that were stored without codes get the code ``other``."""
    summary = dict(stored)
    texts = summary.get("notes", [])
    codes = summary.pop("note_codes", [])
    with suppress(LookupError, TypeError, ValueError):
        texts = [Note(text, entry["code"], entry["level"]) for text, entry in zip(texts, codes, strict=True)]
    return summary | {"notes": ordered(texts)}


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Twelve digits, and an empty cell for NaN."""
    header = ["time", *map(as_text, table.columns)]
    layout = "%s" + ",%.12g" * table.shape[1] + "\n"
    with path.open("w", encoding=csv_encoding(header), newline="") as file:
        risky = re.search(r"[;\t\r]", "".join(header))  # some spreadsheets split unquoted cells at these
        csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL).writerow(header)
        for time, row in zip(table.index, table.to_numpy(), strict=True):
            file.write((layout % (when(time), *row.tolist())).replace("nan", ""))


def read_files(folder: Path) -> Stored:
    from gridheat.converters.study_reader import read_study

    path = folder if folder.name == SUMMARY_FILE else folder / SUMMARY_FILE
    undo_cut_off_moves(path.parent)
    stamp = _stamp(path)
    summary = unpacked_summary(read_json(path, "a result's summary", FORMAT))
    folder = path.parent
    files = _listed_files(summary)
    names = summary.pop("tables", None)
    zone = summary.pop("time_zone", None)
    summary.pop("files", None)
    if not isinstance(names, list) or any(f"{name}.csv" not in files for name in names) or "status" not in summary:
        raise InputError(Fault("is not a result's summary: it does not list its tables.", place=str(path)))
    needed = (name for name in files if not name.endswith((REPORT_FILE, PLAN_FILE)))
    if missing := [name for name in needed if not (folder / name).is_file()]:
        raise InputError(Fault("belongs to the result, but is missing.", place=str(folder / name)) for name in missing)
    tables = {name: _read_table(folder / f"{name}.csv", zone) for name in names}
    rounds = None
    if ROUNDS_FILE in files:
        rounds = pd.read_csv(folder / ROUNDS_FILE, index_col=0, float_precision="round_trip")
    end = PipeState.read(folder / STATE_FILE) if STATE_FILE in files else None
    stored = Stored(read_study(folder / STUDY_FOLDER), tables, summary, rounds, end)
    if _stamp(path) != stamp:
        raise InputError(Fault("was written anew while it was read. Read it again.", place=str(folder)))
    return stored


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return path.stat().st_ino, path.stat().st_mtime_ns
    return None


def _listed_files(summary: dict[str, Any]) -> list[str]:
    """The files that a summary lists, less any whose name a result would never write."""
    files = summary.get("files")
    return [name for name in files if _RESULT_FILE.fullmatch(str(name))] if isinstance(files, list) else []


def _read_table(path: Path, zone: str | None) -> pd.DataFrame:
    """Names come back exactly from a table as it was written. One that a spreadsheet saved again is read too."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = csv.reader(file)
        if header[0] != "time" or any(len(row) != len(header) for row in rows):
            raise ValueError
        values = np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])
        times = pd.to_datetime([row[0] for row in rows], format="ISO8601", utc=zone is not None)
        table = pd.DataFrame(values, pd.DatetimeIndex(times, name="time"), [from_text(name) for name in header[1:]])
    except (ValueError, IndexError, csv.Error):
        from gridheat.tables.downloads import read_time_table

        table = read_time_table(path)
    return table.tz_convert(zone) if zone and getattr(table.index, "tz", None) else table
