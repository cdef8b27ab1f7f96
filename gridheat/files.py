"""gridheat's own files: written whole or not at all, never over a user's file unasked, and read by version."""

from __future__ import annotations

import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridheat.errors import Fault, InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
LARGEST_JSON_MB = 500
STUDY_FILE, REPORT_FILE, PLAN_FILE = "study.toml", "report.html", "plan.xlsx"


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
def staged_folder(folder: str | Path, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` once all of them are written."""
    folder = Path(folder)
    refuse_overwriting(folder, ())
    scratch = (folder if folder.is_dir() else folder.parent) / f".gridheat-{uuid.uuid4().hex}"
    try:
        scratch.mkdir(parents=True)
        yield scratch
        if not folder.exists():
            scratch.rename(folder)
            return
        names = [str(path.relative_to(scratch)) for path in scratch.rglob("*") if path.is_file()]
        refuse_overwriting(folder, (name for name in names if not overwrite or (folder / name).is_dir()))
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(scratch / name, folder / name)
    except OSError as error:
        raise InputError(Fault(f"cannot be written: {error.strerror}.", place=str(folder))) from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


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


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if cell.lstrip("'").lstrip(" ").startswith(FORMULA_STARTS) else cell


def from_text(cell: str) -> str:
    """Undo :func:`as_text`."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell
