"""How a horizon is cut into windows."""

from __future__ import annotations

from dataclasses import dataclass
from math import ceil, isfinite
from numbers import Real
from typing import Any

from gridheat.errors import InputError
from gridheat.schema.horizon import Horizon


@dataclass(frozen=True)
class Layout:
    """Windows, counted from 1, that keep ``kept`` steps each and see ``ahead`` more."""

    horizon: Horizon
    kept: int
    ahead: int

    @classmethod
    def of(cls, horizon: Horizon, window_h: Any, look_ahead_h: Any) -> Layout:
        for name, hours in (("window_h", window_h), ("look_ahead_h", look_ahead_h)):
            if not isinstance(hours, Real) or not isfinite(hours) or hours < 0:
                raise InputError(f"{name} is {hours}, but must be a number of hours, and not negative.")
        kept = round(window_h / horizon.step_h)
        if kept < 1 or abs(kept - window_h / horizon.step_h) > 1e-6:
            minutes = horizon.step_h * 60
            raise InputError(f"window_h is {window_h:g}, but must be one or more whole steps of {minutes:g} minutes.")
        return cls(horizon, kept, ceil(look_ahead_h / horizon.step_h - 1e-6))

    @property
    def count(self) -> int:
        return ceil(self.horizon.steps / self.kept)

    def steps(self, number: int) -> tuple[int, int, int]:
        """The first step of a window, the end of what it keeps, and the end of what it sees."""
        end = number * self.kept
        return end - self.kept, min(end, self.horizon.steps), min(end + self.ahead, self.horizon.steps)

    def when(self, step: int) -> str:
        return f"{self.horizon.times[step]:%Y-%m-%d %H:%M}"
