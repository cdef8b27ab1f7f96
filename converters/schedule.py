"""What the exports need of a result. It is a protocol, because converters may not import ``gridheat.results``."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any, Protocol

import pandas as pd

from gridheat.errors import InputError
from gridheat.graphs.study import Study


class Schedule(Protocol):
    """A study, and for each quantity a table with time as its index and a column for each element."""

    @property
    def study(self) -> Study: ...

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]: ...


def is_schedule(candidate: object) -> bool:
    return isinstance(getattr(candidate, "study", None), Study) and bool(getattr(candidate, "tables", None))


class Step:
    """One step of a schedule, chosen by its number from 0 or by the time at which it starts."""

    def __init__(self, result: Schedule, step: Any) -> None:
        if not is_schedule(result):
            raise InputError(f"A result of solve or simulate is needed, not a {type(result).__name__}.")
        self.study = result.study
        self._tables = result.tables
        times = next(iter(self._tables.values())).index
        self._position = _position(pd.DatetimeIndex(times), step)
        self.time: pd.Timestamp = times[self._position]

    def values(self, table: str) -> dict[str, float]:
        """The values of ``table`` by element; none if the result has no such table."""
        frame = self._tables.get(table)
        if frame is None:
            return {}
        return {str(name): float(value) for name, value in frame.iloc[self._position].items()}

    def needed(self, table: str, names: list[str]) -> list[float]:
        values = self.values(table)
        if missing := [name for name in names if name not in values]:
            raise InputError(f'The result has no {table} for "{missing[0]}". Solve the study, and export that result.')
        return [values[name] for name in names]


def _position(times: pd.DatetimeIndex, step: Any) -> int:
    if isinstance(step, Integral) and not isinstance(step, bool):
        if -len(times) <= int(step) < len(times):
            return int(step) % len(times)
    elif not isinstance(step, bool | float):
        try:
            time = pd.Timestamp(step)
            if not time.tz:
                time = time.tz_localize(times.tz)
            (position,) = (times == time).nonzero()[0]
            return int(position)
        except Exception:  # the libraries for time zones have no one class for an hour that is skipped or repeated
            pass
    raise InputError(
        f"step is {step!r}, but must be a whole number from 0 to {len(times) - 1}, "
        f"or the start of one step between {times[0]} and {times[-1]}."
    )
