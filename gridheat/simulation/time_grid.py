"""The one time grid of a simulation, and bringing profiles and tables onto it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.errors import Fault, InputError
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.tables.times import DEFAULT_START

MOST_STEPS = 1_000_000


def common_grid(
    study_grid: Horizon | None, tables: Sequence[tuple[str, Horizon]], step_minutes: float | None
) -> Horizon:
    """The period of the tables, or else of the study, in the shortest step of any unless one is asked for.

    ``tables`` holds the place and the grid of each.
    """
    timed = [(place, _aligned(grid, study_grid)) for place, grid in tables]
    first = timed[0][1] if timed else (study_grid or make_horizon(None))
    for place, grid in timed:
        if max(abs(_offset_s(grid, first)), abs(_span_s(grid) - _span_s(first))) > 1e-3:
            raise InputError(Fault(f"runs {_period(grid)}, but {timed[0][0]} runs {_period(first)}.", place=place))
    if study_grid and not -1e-3 < _offset_s(first, study_grid) < _span_s(study_grid) - _span_s(first) + 1e-3:
        cause = f"runs {_period(first)}, but the study's profiles cover only the time {_period(study_grid)}."
        raise InputError(Fault(cause, place=timed[0][0]))
    step_s = min(grid.step_s for grid in (study_grid or first, *(grid for _, grid in timed)))
    if step_minutes is not None:
        seconds = float(step_minutes) * 60 if isinstance(step_minutes, Real) else np.nan
        if not (0.5 < seconds < np.inf and abs(seconds - round(seconds)) < 0.05):
            raise InputError(
                f"step_minutes is {step_minutes}, but must come to whole seconds, and at least one second."
            )
        step_s = round(seconds)
    steps = round(_span_s(first) / step_s)
    if steps > MOST_STEPS or abs(steps * step_s - _span_s(first)) > 1e-3:
        why = f"more than {MOST_STEPS:,} steps" if steps > MOST_STEPS else "no whole number of steps"
        raise InputError(f"The time {_period(first)} is {why} of {step_s / 60:g} minutes. Choose another step.")
    step = pd.Timedelta(seconds=step_s).round("us")
    return Horizon(pd.date_range(first.times[0], periods=steps, freq=step, name="time"), step_s / 3600, {})


def resampled(values: Floats, source: Horizon | None, grid: Horizon) -> Floats:
    """The mean of each row in each step of ``grid``. Values hold for the whole of their steps in ``source``."""
    if source is None:
        return np.repeat(values, grid.steps, axis=1)
    edges_s = _offset_s(grid, _aligned(source, grid)) + grid.step_s * np.arange(grid.steps + 1)
    edges = np.round(edges_s / source.step_s, 7)
    cuts = np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))
    parts = values[:, np.minimum(cuts[:-1].astype(int), source.steps - 1)]
    if len(cuts) == len(edges):
        return parts
    starts = np.searchsorted(cuts, edges[:-1])
    weights = np.diff(cuts) * ~np.isnan(parts)
    known = np.add.reduceat(weights, starts, axis=1)
    return np.add.reduceat(np.nan_to_num(parts) * weights, starts, axis=1) / np.where(known > 0, known, np.nan)


def _aligned(grid: Horizon, to: Horizon | None) -> Horizon:
    """Times without a date start when ``to`` does, and those without a zone are read on its clock."""
    if to is None:
        return grid
    start, other = grid.times[0], to.times[0]
    if start == pd.Timestamp(DEFAULT_START) and other.date() != start.date():
        start = other
    elif (start.tz is None) != (other.tz is None):
        start = start.tz_localize(other.tz, ambiguous=True, nonexistent="shift_forward")
    return replace(grid, times=start + (grid.times - grid.times[0]))


def _offset_s(grid: Horizon, since: Horizon) -> float:
    return (_aligned(grid, since).times[0] - since.times[0]).total_seconds()


def _span_s(grid: Horizon) -> float:
    return grid.steps * grid.step_s


def _period(grid: Horizon) -> str:
    return f"from {grid.times[0]} to {grid.times[0] + pd.Timedelta(seconds=round(_span_s(grid)))}"
