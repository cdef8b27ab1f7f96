"""Carrying a study's own time series over to a study that is written from it, as the files that they are."""

from __future__ import annotations

import shutil
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any

from gridheat.reading import read_toml
from gridheat.schema.rows import Row

KEYS = "profiles", "forecasts", "scenarios", "uncertainty"


def copied_time_files(original: Path, folder: Path) -> Row:
    """Those keys of the study file ``original``, which has been read. The files that they name go into ``folder``."""
    names: dict[Path, str] = {}

    def copied(given: Any) -> Any:
        if isinstance(given, list):
            return [copied(entry) for entry in given]
        if isinstance(given, dict):
            return given | {"file": copied(given["file"])}
        source = original.parent / given.replace("\\", "/")
        if source not in names:
            names[source] = _free_name(folder, PurePosixPath(source.name))
            shutil.copyfile(source, folder / names[source])
        return names[source]

    def with_copies(row: Row) -> Row:
        return row | {key: copied(row[key]) for key in ("profiles", "history") if key in row}

    document = read_toml(original, str(original), [])
    kept = with_copies({key: document[key] for key in KEYS if key in document})
    kept |= {key: [with_copies(row) for row in kept[key]] for key in ("forecasts", "scenarios") if key in kept}
    return kept | ({"uncertainty": with_copies(kept["uncertainty"])} if "uncertainty" in kept else {})


def _free_name(folder: Path, name: PurePosixPath) -> str:
    taken = {path.name.casefold() for path in folder.iterdir()}
    tried = (f"{name.stem}_{number}{name.suffix}" if number > 1 else name.name for number in count(1))
    return next(candidate for candidate in tried if candidate.casefold() not in taken)
