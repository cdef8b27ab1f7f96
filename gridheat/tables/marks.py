"""Numbers that stand for a missing value, such as −999."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.notes import Note, warning

_NINES = 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999
MARKS = np.array([*_NINES, *(-mark for mark in _NINES), -99, -32768, -32767, 32767, 65535, 2**31 - 1, -(2**31)])
HUGE = 1e19  # the fill values of netCDF and of float registers lie beyond this
APART = 3  # a mark is so many times the largest other value of its sign, or else it may be true


def first_mark(values: Floats) -> int | None:
    """The position of the first value that seems to be a mark, if there is one."""
    marked = np.isin(values, MARKS) | (np.isfinite(values) & (np.abs(values) > HUGE))
    if not marked.any():
        return None
    others = values[~marked & np.isfinite(values)]
    is_low = values < APART * others.min(initial=0)
    if len(others):
        is_high = values > APART * max(others.max(), 0)
        marked &= is_low | is_high
    else:
        marked &= is_low
    return int(marked.argmax()) if marked.any() else None


def mark_note(name: str, value: float, time: pd.Timestamp, place: str) -> Note:
    where = f'"{name}" of {place}' if place else f'The profile "{name}"'
    return warning(
        "input_ambiguous",
        f"{where} is {value:g} at {time:%Y-%m-%d %H:%M}, a common mark for a missing value. It is taken as a number. "
        "If it is none, put in the true value.",
    )
