"""A study as it was in the steps of a record, which mostly lie before its period."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from gridheat.forecasting.cleaning import impossible
from gridheat.graphs.forecasts import archive_of, settings_of
from gridheat.graphs.study import Study
from gridheat.notes import Notes
from gridheat.schema.case import Case
from gridheat.schema.curves import with_curves
from gridheat.schema.horizon import Horizon
from gridheat.tables.joining import Source
from gridheat.tables.steps import nanoseconds
from gridheat.tables.times import HOUR

DAY_NS = 24 * HOUR.value


def earlier_case(study: Study, case: Case, edges: pd.DatetimeIndex) -> Case:
    """The case in the steps between ``edges``. Where the study's files do not reach back, its first day is repeated."""
    period = case.horizon
    known = known_profiles(study, case, edges)
    time_of_day = (nanoseconds(known.times) - period.times[0].value) % DAY_NS
    step = (time_of_day / (period.step_h * HOUR.value)).astype(int) % period.steps
    profiles = {
        name: np.where(np.isnan(values), period.profiles[name][step], values) for name, values in known.profiles.items()
    }
    return replace(case, horizon=replace(known, profiles=profiles))


def known_profiles(study: Study, case: Case, edges: pd.DatetimeIndex) -> Horizon:
    """The profiles and curves between ``edges``, with NaN where no file of the study tells them."""
    curves = {row["name"] for row in study.curves}
    profiles = {name: np.full(len(edges) - 1, np.nan) for name in case.horizon.profiles if name not in curves}
    for source in _sources(study, case.horizon):
        for name, values in source.means(edges, sparse=source.frame.columns).items():
            if name in profiles:
                profiles[name] = np.where(np.isnan(values), profiles[name], values)
    return with_curves(Horizon(edges[:-1], (edges[1] - edges[0]) / HOUR, profiles), study.curves, "")


def _sources(study: Study, period: Horizon) -> list[Source]:
    """The study's tables of profiles. Later ones override earlier ones, so a measured load overrides its forecast."""
    archives = []
    for settings in settings_of(study):
        archive = archive_of(settings, period, Notes())
        columns = {"heat_mw": settings.name, "outdoor_c": settings.outdoor_c}
        frame = archive.frame[list(columns)].apply(lambda read: read.mask(impossible(read.name, read.to_numpy())))
        archives.append(Source("", frame.rename(columns=columns)))
    sources = list(study._earlier)
    if study.profiles is not None:
        lengths = np.full(period.steps, (period.end - period.times[-1]).value)
        sources.append(Source("", pd.DataFrame(dict(period.profiles), period.times), lengths))
    return [*sources, *archives]
