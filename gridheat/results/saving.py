"""A sum of daily savings, with a confidence interval that allows for correlation between days."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats

CONFIDENCE = 0.95


def sum_with_interval(daily: Floats) -> tuple[float, float, float]:
    """The sum, and the ends of its interval. Those are NaN for a single day.

    The variance is the equal-weighted cosine estimate of Lazarus, Lewis, Stock and Watson (2018): it looks only at
    the series' lowest frequencies. Their number is the degrees of freedom of Student's t.
    """
    from scipy.special import stdtrit

    count = len(daily)
    total = float(daily.sum())
    if count < 2:
        return total, np.nan, np.nan
    frequencies = max(int(0.4 * count ** (2 / 3)), 1)
    angles = np.pi * np.outer(np.arange(1, frequencies + 1), np.arange(count) + 0.5) / count
    cosines = np.sqrt(2 / count) * np.cos(angles)
    standard_error = np.sqrt(count * np.mean((cosines @ daily) ** 2))
    half_width = float(stdtrit(frequencies, (1 + CONFIDENCE) / 2) * standard_error)
    return total, total - half_width, total + half_width
