"""The estimate corrected by its own recent errors, and how far such a forecast has missed on each earlier day."""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, Ints, ratio
from gridheat.forecasting.regression import smoothed

RECENT_H = (0.5, 3, 12, 84)  # time constants of the mean errors up to the last reading
FADING_H = (3, 24, np.inf)  # time constants with which each of those means fades over the lead
SAME_TIME_DAYS = (2, 10)  # time constants of the mean errors at the same time of day
RIDGE_H = 24.0
PAST_DAYS = 730
LONGEST_LEAD_DAYS = 8  # of a gap, and of a period; later steps are taken to be like those of the last day
LEAST_LOAD = 0.1  # of the mean. Errors grow with the root of the load plus this.
LARGEST_ERROR = 0.998  # the quantile beyond which an error is a fault, and tells no more


class Corrected(NamedTuple):
    """``load`` is the forecast. The others have a row for each earlier day, on which one was made in the same way.

    Attributes:
        scale: The size of errors in each step, apart from a factor.
        firsts: The step with which each earlier forecast began.
        errors: The actual load less the forecast, over its scale. NaN in gaps.
        past: The earlier forecasts.
        actual: The load that was measured in their steps.
        naive: The load at the same time of the last day that was known.
    """

    load: Floats
    scale: Floats
    firsts: Ints
    errors: Floats
    past: Floats
    actual: Floats
    naive: Floats


def corrected(estimate: Floats, load: Floats, steps: int, step_h: float) -> Corrected:
    """The forecast for the last ``steps``. The weights of each day are fitted on the days that had ended by then."""
    day = round(24 / step_h)
    known = np.flatnonzero(~np.isnan(load))
    now = known[-1] + 1
    longest = LONGEST_LEAD_DAYS * day
    scale = np.sqrt(estimate / load[known].mean() + LEAST_LOAD) if load[known].any() else np.ones_like(estimate)
    errors = (load - estimate) / scale
    origins = now - day * np.arange(min((now - 1) // day, PAST_DAYS), -1, -1)
    leads = _folded(len(load) - steps - now, longest, day) + np.arange(min(steps, longest))
    targets = origins[:, None] + leads
    features = _features(errors, origins, leads, step_h)
    weights = _weights(features, errors[targets], ceil((leads[-1] + 1) / day), RIDGE_H / step_h)
    corrections = np.einsum("dlf,df->dl", features, weights)
    past = np.maximum(estimate[targets] + corrections * scale[targets], 0)[:-1]
    actual = load[targets[:-1]]
    lead_of_step = _folded(np.arange(steps), len(leads), day)
    return Corrected(
        load=np.maximum(estimate[-steps:] + corrections[-1, lead_of_step] * scale[-steps:], 0),
        scale=scale[-steps:],
        firsts=targets[:-1, 0],
        errors=((actual - past) / scale[targets[:-1]])[:, lead_of_step[:longest]],
        past=past,
        actual=actual,
        naive=_at(load, origins[:-1, None] - day + leads % day),
    )


def _folded(steps: int | Ints, limit: int, day: int) -> Ints:
    """Steps beyond the limit become those at the same time of the last day before it."""
    return np.where(steps < limit, steps, limit - day + (steps - limit) % day)


def _at(values: Floats, steps: Ints) -> Floats:
    """The values in these steps, and NaN for a step before the first."""
    return np.where(steps >= 0, values[np.maximum(steps, 0)], np.nan)


def _features(errors: Floats, origins: Ints, leads: Ints, step_h: float) -> Floats:
    """By origin, lead and feature. Each uses only errors from before its origin."""
    day = round(24 / step_h)
    sizes = np.abs(errors[~np.isnan(errors)])
    if len(sizes):
        largest = np.quantile(sizes, LARGEST_ERROR)
        errors = np.clip(errors, -largest, largest)
    rows = [
        smoothed(errors, hours, step_h)[origins - 1, None] * np.exp(-leads * step_h / fading_h)
        for hours in RECENT_H
        for fading_h in FADING_H
    ]
    by_day = pd.DataFrame(np.pad(errors, (0, -len(errors) % day), constant_values=np.nan).reshape(-1, day))
    for days in SAME_TIME_DAYS:
        means = by_day.ewm(alpha=1 / days, ignore_na=True).mean().to_numpy().ravel()
        rows.append(_at(means, origins[:, None] - day + leads % day))
    rows.append(_at(errors, origins[:, None] - 7 * day + leads % (7 * day)))
    return np.nan_to_num(np.stack(rows, axis=-1), copy=False)


def _weights(features: Floats, errors: Floats, lag: int, ridge_steps: float) -> Floats:
    """A ridge regression for each origin, on all that lie at least ``lag`` before it."""
    known = ~np.isnan(errors)
    seen = (features * known[..., None]).transpose(0, 2, 1)
    errors = np.nan_to_num(errors)
    gram = np.cumsum(seen @ features, axis=0)
    moments = np.cumsum(seen @ errors[..., None], axis=0)
    variance = ratio(np.cumsum((errors**2).sum(axis=1)), np.cumsum(known.sum(axis=1)))
    ridge = np.where(variance > 0, variance * ridge_steps, 1)[:, None, None] * np.eye(features.shape[2])
    weights = np.linalg.solve(gram + ridge, moments)[..., 0]
    return np.vstack([np.zeros((lag, features.shape[2])), weights])[: len(features)]
