"""The water in the pipes at one moment, by pipe name, and its file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.errors import Fault, InputError
from gridheat.files import read_json, write_json
from gridheat.topology.district import District, Side
from gridheat.transport.water import Pieces, Water

FORMAT = 1
STATE_FILE = "pipe_state.json"
SIDES = ("supply", "return")


class PipeState:
    """Temperatures along every pipe. A run that is given one starts from it, and is not cyclic.

    Get one from ``result.pipe_state()``, :meth:`read` or :meth:`uniform`.
    """

    _time: pd.Timestamp | None = None
    _supply_c: Mapping[str, float] = MappingProxyType({})  # of the stations, in the step before

    def __init__(
        self, pipes: Mapping[str, Mapping[str, Floats]], others_c: Mapping[str, float] | None = None, place: str = ""
    ) -> None:
        # By side and pipe, a row a straight piece: where it starts and ends (0 is from_node, 1 is to_node),
        # and its temperatures there. Pipes that are not listed have their side's temperature in others_c.
        self._pipes = pipes
        self._others_c = dict(others_c or {})
        self._place = place

    def _taken_at(self, time: pd.Timestamp, supply_c: Mapping[str, float]) -> PipeState:
        self._time = time
        self._supply_c = {name: float(celsius) for name, celsius in supply_c.items() if np.isfinite(celsius)}
        return self

    @classmethod
    def uniform(cls, supply_c: float, return_c: float) -> PipeState:
        """All supply pipes at one temperature, and all return pipes at another."""
        if not np.isfinite([supply_c, return_c]).all():
            raise InputError("supply_c and return_c must be finite numbers.")
        return cls({side: {} for side in SIDES}, {"supply": float(supply_c), "return": float(return_c)})

    @classmethod
    def read(cls, path: str | Path) -> PipeState:
        """Read a state's file, or the ``pipe_state.json`` in a folder."""
        path = Path(path) / STATE_FILE if Path(path).is_dir() else Path(path)
        return cls._of(read_json(path, "a pipe state", FORMAT), path)

    @classmethod
    def _of(cls, document: Mapping[str, Any], path: Path) -> PipeState:
        try:
            pipes = {
                side: {name: np.array(rows, float).reshape(-1, 4) for name, rows in document[side].items()}
                for side in SIDES
            }
            others_c = {side: float(celsius) for side, celsius in document.get("others_c", {}).items()}
            state = cls(pipes, others_c, str(path))
            if "time" in document:
                state._taken_at(pd.Timestamp(datetime.fromisoformat(document["time"])), document.get("stations_c", {}))
        except (KeyError, TypeError, ValueError, AttributeError):
            cause = "is no pipe state: under supply and return, each pipe needs rows of four numbers."
            raise InputError(Fault(cause, place=str(path))) from None
        cause = "its pieces must be finite numbers, and cover it once from 0 to 1."
        broken = [name for side in SIDES for name, rows in pipes[side].items() if not _covers(rows)]
        if broken:
            raise InputError(Fault(cause, f'pipe "{name}"', str(path)) for name in dict.fromkeys(broken))
        return state

    def write(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the state as JSON."""
        write_json(Path(path), self._document(), overwrite)

    def _document(self) -> dict[str, Any]:
        sides = {side: {name: rows.tolist() for name, rows in self._pipes[side].items()} for side in SIDES}
        taken = {} if self._time is None else {"time": self._time.isoformat(), "stations_c": self._supply_c}
        return {"format": FORMAT, "others_c": self._others_c, **taken, **sides}

    def __repr__(self) -> str:
        return f"PipeState of {len(self._pipes['supply'])} supply and {len(self._pipes['return'])} return pipes"


def state_of(waters: Iterable[tuple[District, Water]]) -> PipeState:
    pipes: dict[str, dict[str, Floats]] = {side: {} for side in SIDES}
    for district, water in waters:
        for side, pieces in ((district.supply, water.supply), (district.return_, water.return_)):
            order = np.lexsort((pieces.a, pieces.key))
            rows = np.column_stack(pieces[1:])[order]
            parts = np.split(rows, np.searchsorted(pieces.key[order], np.arange(1, len(side.pipes))))
            pipes[side.name].update((pipe.name, part) for pipe, part in zip(side.pipes, parts, strict=False))
    return PipeState(pipes)


def water_in(state: PipeState, district: District) -> Water:
    return Water(_pieces(state, district.supply), _pieces(state, district.return_))


def _pieces(state: PipeState, side: Side) -> Pieces:
    stored = state._pipes[side.name]
    other_c = state._others_c.get(side.name)
    no_rows = np.zeros((0, 4))
    parts: list[Floats] = []
    missing = []
    for pipe, holds_water in zip(side.pipes, side.inertia_kg > 0, strict=True):
        rows = stored.get(pipe.name, no_rows)
        if not len(rows) and other_c is not None:
            rows = np.array([[0, 1, other_c, other_c]])
        if not len(rows) and holds_water:
            cause = f"the starting state lacks its {side.name} side."
            missing.append(Fault(cause, f'pipe "{pipe.name}"', state._place))
        parts.append(rows)
    if missing:
        raise InputError(missing)
    key = np.repeat(np.arange(len(side.pipes)), [len(rows) for rows in parts])
    return Pieces(key, *np.concatenate([no_rows, *parts]).T)


def _covers(rows: Floats) -> bool:
    """Whether the pieces are finite and follow each other from 0 to 1. A pipe may also have none."""
    if not len(rows):
        return True
    gaps = np.append(rows[:, 0], 1) - np.append(0, rows[:, 1])
    return bool(np.isfinite(rows).all() and (rows[:, 1] >= rows[:, 0]).all() and np.abs(gaps).max() < 1e-4)
