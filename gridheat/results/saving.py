"""A sum of daily savings, with an interval that allows for days being alike in runs."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats

CONFIDENCE = 0.95


def with_interval(daily: Floats) -> tuple[float, float, float]:
    """The sum, and the ends of its interval. Those are NaN for a single day.

    The variance is the equal-weighted cosine estimate of Lazarus, Lewis, Stock and Watson (2018): it looks only at
    the slowest swings of the series. How few those are goes into Student's t.
    """
    from scipy.special import stdtrit

    count, total = len(daily), float(daily.sum())
    if count < 2:
        return total, np.nan, np.nan
    swings = max(int(0.4 * count ** (2 / 3)), 1)
    cosines = np.sqrt(2 / count) * np.cos(np.pi * np.outer(np.arange(1, swings + 1), np.arange(count) + 0.5) / count)
    half = float(stdtrit(swings, (1 + CONFIDENCE) / 2) * np.sqrt(count * np.mean((cosines @ daily) ** 2)))
    return total, total - half, total + half
