"""Copying the files of a study's time series, unchanged, to a study that is written from it."""

from __future__ import annotations

import shutil
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from gridheat.reading import read_toml
from gridheat.schema.rows import Row

KEYS = "profiles", "forecasts", "scenarios", "uncertainty"


def copied_time_files(original: Path, folder: Path) -> Row:
    """Copy the time series that the valid study file ``original`` names into ``folder``.

    Returns its entries under ``KEYS``, with the names of the copies.
    """
    names: dict[Path, str] = {}

    def copied(entry: Any) -> Any:
        if isinstance(entry, list):
            return [copied(item) for item in entry]
        if isinstance(entry, dict):
            return entry | {"file": copied(entry["file"])}
        source = original.parent / entry.replace("\\", "/")
        if source not in names:
            names[source] = _free_name(folder, PurePosixPath(source.name))
            shutil.copyfile(source, folder / names[source])
        return names[source]

    def with_copies(row: Row) -> Row:
        return row | {key: copied(row[key]) for key in ("profiles", "history") if key in row}

    document = read_toml(original, str(original), [])
    kept = with_copies({key: document[key] for key in KEYS if key in document})
    for key in ("forecasts", "scenarios"):
        if key in kept:
            kept[key] = [with_copies(row) for row in kept[key]]
    if "uncertainty" in kept:
        kept["uncertainty"] = with_copies(kept["uncertainty"])
    return kept


def _free_name(folder: Path, name: PurePosixPath) -> str:
    taken = {path.name.casefold() for path in folder.iterdir()}
    tried = (f"{name.stem}_{number}{name.suffix}" if number > 1 else name.name for number in count(1))
    return next(candidate for candidate in tried if candidate.casefold() not in taken)
