"""How long each row of a table lasts, where its step may change and rows may be missing."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, Ints
from gridheat.tables.times import HOUR

UNEVEN = 1.15  # days and months differ in length by less than this, and a missing row by more


def nanoseconds(times: pd.Index) -> Ints:
    return np.asarray(pd.DatetimeIndex(times).as_unit("ns").asi8)


def row_lengths(times: pd.DatetimeIndex, *, ends: bool = False) -> Ints:
    """In nanoseconds: until the next time or, if the times are the rows' ``ends``, since the one before.

    A row beside a gap lasts as long as most near it, and a lone row an hour.
    """
    distinct = times.unique().sort_values(ascending=not ends)
    if len(distinct) < 2:
        return np.full(len(times), HOUR.value)
    steps = np.abs(np.diff(nanoseconds(distinct)))
    by_clock = np.abs(np.diff(nanoseconds(distinct.tz_localize(None))))
    steps, by_clock = np.append(steps, steps[-1]), np.append(by_clock, steps[-1])  # for the last row
    before = _running_median(steps)
    after = np.append(_running_median(steps[:-1][::-1])[::-1], np.nan)
    usual = np.nan_to_num(np.fmax(before, after), nan=steps.min())
    clocks_change = (by_clock == usual) & (usual > HOUR.value)
    lengths = np.where((steps <= UNEVEN * usual) | clocks_change, steps, usual).astype(np.int64)
    return lengths[distinct.get_indexer(times)]


def _running_median(steps: Ints) -> Floats:
    """Of each step and up to four before it. NaN for the first two, where it would say too little."""
    return pd.Series(steps).rolling(5, min_periods=3).quantile(0.5, "lower").to_numpy()
