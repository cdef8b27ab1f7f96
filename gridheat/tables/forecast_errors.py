"""Whole days of past forecast errors, drawn at random and reduced to a few with weights."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, Ints
from gridheat.tables.joining import Source


def past_errors(errors: Source, edges: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, Floats]:
    """The days that have no gap, and their errors by day, step and column. Each starts at the period's time of day."""
    errors = errors.sorted()
    times = errors.frame.index
    if times.tz is not None and edges.tz is not None:
        times = times.tz_convert(edges.tz)
    clock = edges[0].tz_localize(None)
    days = pd.date_range(times[0].date(), times[-1].date()) + (clock - clock.normalize())
    whole_days, daily_errors = [], []
    for day in days.tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward"):
        steps = day + (edges - edges[0])
        window = errors.take(errors.rows_in(day, steps[-1]))
        is_covered = len(window.frame) and (window.pieces(steps)[1] >= 0).all()
        if is_covered and window.frame.notna().all(axis=None):
            whole_days.append(day)
            daily_errors.append(window.means(steps, ()).to_numpy())
    return pd.DatetimeIndex(whole_days), np.array(daily_errors)


def forward_selection(
    outcomes: Floats, probabilities: Floats, count: int, first: Sequence[int] = ()
) -> tuple[Ints, Floats]:
    """Heitsch and Römisch: add the outcome that most shortens the expected distance to the nearest one chosen.

    Each chosen one gets the probability of those that lie nearest to it. The ``first`` are chosen anyway.
    """
    from scipy.spatial.distance import cdist

    distance = cdist(outcomes, outcomes)
    chosen = list(first)
    nearest = distance[:, chosen].min(axis=1, initial=np.inf)
    while len(chosen) < count and probabilities @ np.minimum(nearest, 1e300) > 0:
        chosen.append(int(np.argmin(probabilities @ np.minimum(nearest[:, None], distance))))
        nearest = np.minimum(nearest, distance[:, chosen[-1]])
    return np.array(chosen), np.bincount(distance[:, chosen].argmin(axis=1), probabilities).astype(float)
