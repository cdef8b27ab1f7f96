"""In a clone, ``converters/`` and ``networks/`` lie beside ``gridheat/``. An installed copy has them inside."""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(ROOT)]) if name in ("gridheat.converters", "gridheat.networks") else None


def find_top_level_packages() -> None:
    """In a clone, make ``gridheat.converters`` and ``gridheat.networks`` importable from beside the package.

    Python prefers the working directory to an installed copy, so the clone must be able to import itself.
    """
    if not (ROOT / "gridheat" / "converters").is_dir():
        sys.meta_path.insert(0, _Finder)
