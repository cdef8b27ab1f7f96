"""Finding the faulty readings of an archive: impossible values, spikes, and meters that are dead or frozen."""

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
PEAK_FACTOR = 3.0  # no true load is so many times the 95 % quantile
NO_LOAD = 0.01  # a load below this share of the median counts as none
LONGEST_PAUSE_H = 72  # heating may be off for a night or a weekend
# A spike stands out by more than both of these:
SPIKE_SHARE = 0.5  # times the week's mean load
SPIKE_FACTOR = 3.0  # times the 90 % quantile of the differences from other days


def impossible(name: str, values: Floats) -> Bools:
    """Where the signal ``name`` is out of its range, or the outdoor temperature jumps. A gap does not count."""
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
    must_move = (values != 0) | (name == "outdoor_c")
    standing = is_long[runs] & must_move
    others = changes[~standing & must_move & ~np.isnan(values)]
    return standing & (len(others) > 0 and others.mean() > 0.8)


def is_counter(load: Floats) -> bool:
    """Whether the load only ever rises, but for a rare reset, as a meter's counter does."""
    changes = np.diff(load[~np.isnan(load)])
    return bool((changes > 0).sum() > max(100 * (changes < 0).sum(), 24))


def dead(load: Floats, step_h: float) -> Bools:
    """Where the load is next to nothing for days, or at a time at which the days around it have a load."""
    nothing = NO_LOAD * np.median(load[load > 0]) if (load > 0).any() else 0.0
    zero = load <= nothing
    runs = np.cumsum(np.diff(zero, prepend=False))
    lasting = zero & (np.bincount(runs)[runs] * step_h > LONGEST_PAUSE_H)
    if not zero.any() or zero[~lasting].mean() > 0.1:  # the heating is switched off as a habit
        return lasting
    on_other_days = _median_around(np.where(lasting, np.nan, load), round(24 / step_h), 7)
    return lasting | (zero & ~(on_other_days <= nothing))


def spikes(load: Floats, step_h: float) -> Bools:
    """Where the load is far from the readings round it, and also from the same time of the days around it."""
    day = round(24 / step_h)
    from_neighbours = load - _median_around(load, 1, day // 12)
    from_days = load - _median_around(load, day, 3)
    week = pd.Series(load).rolling(7 * day, center=True, min_periods=1).mean().to_numpy()
    limit = np.fmax(SPIKE_SHARE * week, SPIKE_FACTOR * np.nanquantile(np.abs(from_days), 0.9))
    return (np.minimum(from_neighbours, from_days) > limit) | (np.maximum(from_neighbours, from_days) < -limit)


def _median_around(values: Floats, stride: int, reach: int) -> Floats:
    """Of each value and ``reach`` others on either side, ``stride`` steps apart. Gaps are passed over."""
    padded = np.pad(values, stride * reach, constant_values=np.nan)
    ordered = np.sort(sliding_window_view(padded, 2 * stride * reach + 1)[:, ::stride], axis=1)
    count = (~np.isnan(ordered)).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2
