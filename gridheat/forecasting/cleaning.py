"""What an archive holds that cannot be: impossible values, spikes, and meters that are dead or frozen."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from gridheat.arrays import Bools, Floats
from gridheat.tables.marks import HUGE

RANGES: dict[str, tuple[float, float]] = {
    "outdoor_c": (-60, 55),
    "wind_m_s": (0, 75),
    "sun_w_m2": (-20, 1500),
    "supply_c": (30, 200),
}
LARGEST_JUMP_K = 10.0  # of the outdoor temperature, from the readings round it
FROZEN_H = {"heat_mw": 6, "outdoor_c": 24, "wind_m_s": 24}  # a value that stands for so long is no reading
PEAK_FACTOR = 3.0  # no load is so many times that which is passed in one step of twenty
NO_LOAD = 0.01  # of the median
LONGEST_PAUSE_H = 72  # heating may be off for a night or a weekend
SPIKE_SHARE, SPIKE_FACTOR = 0.5, 3.0  # of the week's load, and of a large difference from other days


def impossible(name: str, values: Floats) -> Bools:
    """Gaps are not."""
    usable = values[np.abs(values) < HUGE]
    if name in RANGES or not (usable > 0).any():
        low, high = RANGES.get(name, (0, HUGE))
    else:
        high = PEAK_FACTOR * float(np.quantile(usable[usable > 0], 0.95))
        low = -NO_LOAD * high
    wrong = (values < low) | (values > high)
    if name == "outdoor_c":
        wrong |= np.abs(values - _median_around(np.where(wrong, np.nan, values), 1, 2)) > LARGEST_JUMP_K
    return wrong


def frozen(name: str, values: Floats, hours: Floats) -> Bools:
    """Where a signal that is otherwise never at rest keeps one value. A load or a wind may rest at 0."""
    changes = np.diff(values, prepend=np.nan) != 0
    runs = np.cumsum(changes)
    is_long = (np.bincount(runs, hours) >= FROZEN_H.get(name, np.inf)) & (np.bincount(runs) > 3)
    is_restless = (values != 0) | (name == "outdoor_c")
    standing = is_long[runs] & is_restless
    others = changes[~standing & is_restless & ~np.isnan(values)]
    return standing & (len(others) > 0 and others.mean() > 0.8)


def is_counter(load: Floats) -> bool:
    """Whether it only ever rises, but for a rare reset."""
    changes = np.diff(load[~np.isnan(load)])
    return bool((changes > 0).sum() > max(100 * (changes < 0).sum(), 24))


def dead(load: Floats, step_h: float) -> Bools:
    """Where it is next to nothing for days, or at a time at which the days around it have a load."""
    nothing = NO_LOAD * np.median(load[load > 0]) if (load > 0).any() else 0.0
    zero = load <= nothing
    runs = np.cumsum(np.diff(zero, prepend=False))
    lasting = zero & (np.bincount(runs)[runs] * step_h > LONGEST_PAUSE_H)
    if not zero.any() or zero[~lasting].mean() > 0.1:  # the heating is switched off as a habit
        return lasting
    return lasting | (zero & ~(_median_around(np.where(lasting, np.nan, load), round(24 / step_h), 7) <= nothing))


def spikes(load: Floats, step_h: float) -> Bools:
    """Far from the readings round it, and likewise from the same time of the days around it."""
    day = round(24 / step_h)
    from_neighbours, from_days = load - _median_around(load, 1, day // 12), load - _median_around(load, day, 3)
    week = pd.Series(load).rolling(7 * day, center=True, min_periods=1).mean().to_numpy()
    limit = np.fmax(SPIKE_SHARE * week, SPIKE_FACTOR * np.nanquantile(np.abs(from_days), 0.9))
    return (np.minimum(from_neighbours, from_days) > limit) | (np.maximum(from_neighbours, from_days) < -limit)


def _median_around(values: Floats, stride: int, reach: int) -> Floats:
    """Of each value and ``reach`` others on either side, ``stride`` steps apart. Gaps are passed over."""
    padded = np.pad(values, stride * reach, constant_values=np.nan)
    ordered = np.sort(sliding_window_view(padded, 2 * stride * reach + 1)[:, ::stride], axis=1)
    count, rows = (~np.isnan(ordered)).sum(axis=1), np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
