"""gridheat's own files: written whole or not at all, never over a user's file unasked, and read by version."""

from __future__ import annotations

import csv
import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridheat.errors import Fault, InputError
from gridheat.staging import Scratch, scratch_for

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
LARGEST_JSON_MB = 500
STUDY_FILE = "study.toml"
REPORT_FILE = "report.html"
PLAN_FILE = "plan.xlsx"
OUTPUT_IS_INPUT = "is an input of this run, and its output would replace it. Write that somewhere else."
_read = ContextVar[list[Path] | None]("read", default=None)  # the list of ``files_read``
_roles = ContextVar[dict[tuple[int, ...], str] | None]("roles", default=None)  # by file: "input" or "output"


def refuse_overwriting(folder: Path, names: Iterable[str]) -> None:
    """Raise if ``folder`` cannot be a folder, or already holds one of ``names``."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(Fault("is a file, but a folder is needed here.", place=str(existing)))
    taken = sorted(name for name in names if os.path.lexists(folder / name))
    if taken:
        more = f" and {len(taken) - 1} more" if len(taken) > 1 else ""
        cause = f"already holds {taken[0]}{more}. Choose another folder, or pass --overwrite (overwrite=True)."
        raise InputError(Fault(cause, place=str(folder)))


@contextmanager
def staged_folder(folder: str | Path, *, overwrite: bool = False, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` once all of them are written.

    ``outdated`` names files that are removed at the same time. If anything fails, the folder stays as it was.
    """
    folder = Path(folder)
    refuse_overwriting(folder, ())
    try:
        with scratch_for(folder) as scratch, _naming_the_file(scratch):
            yield scratch.new
            names = sorted(path.relative_to(scratch.new).as_posix() for path in _files_in(scratch.new))
            refuse_overwriting(folder, (name for name in names if not overwrite or (folder / name).is_dir()))
            note_outputs(folder / name for name in (*names, *outdated))
            scratch.move_in(names, sorted(set(outdated) - set(names)))
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror or error}.", place=str(folder))) from error


@contextmanager
def _naming_the_file(scratch: Scratch) -> Iterator[None]:
    """Make errors name a file by its final path, and not by its path in the scratch folder.

    An error that names no file, such as that of a full disk, is put down to the file that was written last.
    """

    def final_path(place: str) -> str:
        return place.replace(str(scratch.new), str(scratch.folder)).replace(str(scratch.old), str(scratch.folder))

    try:
        yield
    except InputError as error:
        raise InputError(replace(fault, place=final_path(fault.place)) for fault in error.faults) from error.__cause__
    except OSError as error:
        last_written = max(_files_in(scratch.new), key=lambda path: path.stat().st_mtime_ns, default=scratch.folder)
        place = error.filename if isinstance(error.filename, str | os.PathLike) else last_written
        advice = " If it is open in another program, close it." if isinstance(error, PermissionError) else ""
        cause = f"cannot be written: {error.strerror or error}. Nothing was changed.{advice}"
        raise InputError(Fault(cause, place=final_path(str(place)))) from error


def _files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


@contextmanager
def keeping_inputs() -> Iterator[None]:
    """For one command: a file that it reads cannot also be one that it replaces or removes."""
    token = _roles.set({})
    try:
        yield
    finally:
        _roles.reset(token)


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Yield a list that gets each file that is read meanwhile."""
    paths = list[Path]()
    token = _read.set(paths)
    try:
        yield paths
    finally:
        _read.reset(token)


def note_input(path: Path) -> None:
    if (paths := _read.get()) is not None:
        paths.append(path.absolute())
    _note_role(path, "input")


def note_outputs(paths: Iterable[Path]) -> None:
    for path in paths:
        _note_role(path, "output")


def _note_role(path: Path, role: str) -> None:
    roles = _roles.get()
    if roles is None:
        return
    identity = _identity(path)
    if identity and roles.setdefault(identity, role) != role:
        raise InputError(Fault(OUTPUT_IS_INPUT, place=str(path)))


def _identity(path: Path) -> tuple[int, ...] | None:
    """A key that is the same for every path to a file. Its time tells it from a later file with the same inode."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino, status.st_mtime_ns


def write_json(path: Path, document: dict[str, Any], overwrite: bool) -> None:
    with staged_folder(path.parent, overwrite=overwrite) as scratch:
        (scratch / path.name).write_text(json.dumps(document, default=float))


def read_json(path: Path, what: str, newest_format: int) -> dict[str, Any]:
    """A JSON object with a ``format`` that this version knows."""

    def refusal(cause: str) -> InputError:
        return InputError(Fault(cause, place=str(path)))

    try:
        if not path.is_file() or path.stat().st_size > LARGEST_JSON_MB * 2**20:
            raise refusal(f"is larger than {LARGEST_JSON_MB} MB." if path.is_file() else "there is no such file.")
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise refusal(f"cannot be read: {error.strerror}.") from None
    except RecursionError:
        raise refusal(f"is nested too deeply to be {what}.") from None
    except ValueError as error:
        raise refusal(f"is not {what}, as it is no valid JSON: {error}.") from None
    number = document.get("format") if isinstance(document, dict) else None
    if not isinstance(number, int) or number < 1:
        raise refusal(f"is not {what}: it has no format number.")
    if number > newest_format:
        raise refusal(f"has format {number}, and this gridheat reads format {newest_format}. Upgrade gridheat.")
    return document


def write_csv(path: Path, rows: Sequence[Sequence[str]]) -> None:
    with path.open("w", encoding=csv_encoding(cell for row in rows for cell in row), newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def csv_encoding(cells: Iterable[str]) -> str:
    """Excel takes a file for UTF-8 only if it has a byte-order mark, so text beyond ASCII gets one."""
    return "utf-8" if all(cell.isascii() for cell in cells) else "utf-8-sig"


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if cell.lstrip("'").lstrip(" ").startswith(FORMULA_STARTS) else cell


def from_text(cell: str) -> str:
    """Undo :func:`as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell
