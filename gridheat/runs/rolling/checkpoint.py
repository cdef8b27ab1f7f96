"""The folder in which a rolling run saves each window, and from which it resumes.

``run.json`` holds the format, the options and a digest of the study. ``window_00001.npz`` and so on hold plain arrays:
a window's tables, the state after it, and a JSON header. ``window_00000.npz`` holds the state before the first.
A baseline has a checkpoint of its own in the folder ``baseline``.
"""

from __future__ import annotations

import hashlib
import json
import re
import shutil
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from gridheat.errors import Fault, InputError
from gridheat.files import read_json, refuse_overwriting, staged_folder
from gridheat.results.plant_state import State
from gridheat.results.state import state_of, water_in
from gridheat.results.storage import packed_summary, unpacked_summary
from gridheat.runs.rolling.windows import Window
from gridheat.schema.case import Case
from gridheat.schema.fields import fingerprint
from gridheat.topology.networks import districts
from gridheat.transport.water import Pieces, Water

FORMAT = 1
RUN_FILE = "run.json"
BASELINE_FOLDER = "baseline"
# Format 1 hashes these even when they are empty. Other kinds count only in a study that has them.
_ALWAYS_LISTED = """buses lines couplers links generators renewables loads markets batteries nodes pipes consumers
stations boilers waste_heat tanks chps electric_boilers heat_pumps pumps"""
_WINDOW_FILE = re.compile(r"window_(\d{5,})\.npz")
_SCRATCH = re.compile(r"\.gridheat-[0-9a-f]{32}")


def digest_of(case: Case, waters: list[Water]) -> str:
    """A hash that changes with anything that the schedule depends on, but not with where the study's files lie."""
    digest = hashlib.sha256()
    times = case.horizon.times
    lists = [elements for kind, elements in case.elements.items() if elements or kind.table in _ALWAYS_LISTED.split()]
    text_of = partial(fingerprint, ac=case.power.ac)
    parts = [*map(text_of, (case.settings, case.power, case.heat))]
    parts += [f"[{', '.join(map(text_of, elements))}]" for elements in lists]
    digest.update("".join([*parts, repr(str(times[0])), str(len(times))]).encode())
    for name, values in sorted(case.horizon.profiles.items()):
        digest.update(f"{name} {case.horizon.step_h}".encode() + np.ascontiguousarray(values).tobytes())
    for table, rows in case.decided.items():
        digest.update(f"{table} {list(rows)}".encode() + np.array(list(rows.values()), float).tobytes())
    for pieces in (side for water in waters for side in water):
        digest.update(np.array(pieces).tobytes())
    return digest.hexdigest()


class Checkpoint:
    """``saved`` counts the files that are there and whole, from number 0 on."""

    def __init__(self, folder: Path, case: Case, start: State, options: Mapping[str, Any], overwrite: bool) -> None:
        self.folder = folder
        self.saved = 0
        self._networks = districts(case.window(0, 1))
        run = {"format": FORMAT, "study": digest_of(case, self._waters(start)), "options": dict(options)}
        try:
            resumable = self._holds(run)
        except InputError:
            if not overwrite:
                raise
        else:
            while resumable and self._is_whole(self.saved):
                self.saved += 1
        _remove_windows(folder, self.saved)
        with staged_folder(folder, overwrite=True) as scratch:
            (scratch / RUN_FILE).write_text(json.dumps(run, indent=2) + "\n")

    def save(self, number: int, window: Window) -> None:
        if number + 1 < self.saved:  # later windows started from the one that this replaces
            _remove_windows(self.folder, number + 1)
        self.saved = number + 1
        waters = self._waters(window.after)
        header = {
            "summary": packed_summary(window.summary),
            "fields": window.after.elements,
            "ceilings": window.ceilings,
            "ahead": {name: values.tolist() for name, values in window.ahead.items()},
            "networks": len(waters),
            "columns": {name: list(table.columns) for name, table in window.tables.items()},
        }
        arrays: dict[str, Any] = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}
        arrays |= {f"table_{name}": table.to_numpy(float) for name, table in window.tables.items()}
        for i, water in enumerate(waters):
            arrays |= {f"supply_{i}": np.array(water.supply), f"return_{i}": np.array(water.return_)}
        with staged_folder(self.folder, overwrite=True) as scratch:
            np.savez(scratch / self._path(number).name, **arrays)

    def load(self, number: int) -> Window:
        """A window, whose tables have no times."""
        try:
            with self._path(number).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                header = json.loads(arrays["header"].tobytes())
                columns = header["columns"].items()
                tables = {name: pd.DataFrame(arrays[f"table_{name}"], columns=names) for name, names in columns}
                waters = [
                    Water(_pieces(arrays[f"supply_{i}"]), _pieces(arrays[f"return_{i}"]))
                    for i in range(header["networks"])
                ]
                pipes = state_of(zip(self._networks, waters, strict=True)) if waters else None
                ahead = {name: np.array(values, float) for name, values in header.get("ahead", {}).items()}
                summary = unpacked_summary(header["summary"])
                return Window(State(pipes, header["fields"]), tables, summary, header["ceilings"], ahead)
        except (OSError, EOFError, BadZipFile, ValueError, LookupError, TypeError):
            cause = "is missing or damaged. Run again to solve that window anew."
            raise InputError(Fault(cause, place=str(self._path(number)))) from None

    def _waters(self, state: State) -> list[Water]:
        return [water_in(state.pipes, district) for district in self._networks] if state.pipes else []

    def _path(self, number: int) -> Path:
        return self.folder / f"window_{number:05}.npz"

    def _is_whole(self, number: int) -> bool:
        try:
            self.load(number)
        except InputError:
            return False
        return True

    def _holds(self, run: Mapping[str, Any]) -> bool:
        """Whether the folder holds this run. Another is refused, unless it ended before it had solved a window."""
        if not (self.folder / RUN_FILE).exists():
            refuse_overwriting(self.folder, (path.name for path in _windows(self.folder, 0)))
            return False
        earlier = read_json(self.folder / RUN_FILE, "a rolling run's checkpoint", FORMAT)
        options = earlier["options"] if isinstance(earlier.get("options"), dict) else {}
        differences = [
            f"{name} {options.get(name)}" for name, value in run["options"].items() if options.get(name) != value
        ]
        if earlier.get("study") != run["study"]:
            differences.insert(0, "another study, starting state or decisions")
        if differences and _windows(self.folder, 1):
            cause = (
                f"holds a run with {' and '.join(differences)}, so this one cannot resume from it. "
                "Choose another folder, or pass --overwrite (overwrite=True) to begin again."
            )
            raise InputError(Fault(cause, place=str(self.folder)))
        return not differences


def remove_checkpoint(folder: Path) -> None:
    """Remove a checkpoint's own files, and the folder if it holds no others."""
    if (folder / BASELINE_FOLDER / RUN_FILE).is_file():
        remove_checkpoint(folder / BASELINE_FOLDER)
    _remove_windows(folder, 0)
    with suppress(OSError):
        (folder / RUN_FILE).unlink()
        folder.rmdir()


def _windows(folder: Path, first: int) -> list[Path]:
    paths = folder.iterdir() if folder.is_dir() else ()
    return [path for path in paths if (match := _WINDOW_FILE.fullmatch(path.name)) and int(match[1]) >= first]


def _remove_windows(folder: Path, first: int) -> None:
    """Also removes what a kill left half written."""
    try:
        for path in _windows(folder, first):
            path.unlink()
        for path in folder.glob(".gridheat-*"):
            if _SCRATCH.fullmatch(path.name):
                shutil.rmtree(path)
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror}.", place=str(folder))) from error


def _pieces(rows: np.ndarray) -> Pieces:
    return Pieces(rows[0].astype(int), *rows[1:])
