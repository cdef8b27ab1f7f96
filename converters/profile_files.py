"""A study's profile files: reading them, which column serves which profile, and joining them for a period."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from gridheat.converters.study_file import PROFILE_KEYS, StudyFile
from gridheat.errors import Fault, InputError
from gridheat.graphs.profile_uses import price_profiles, profile_uses
from gridheat.graphs.study import Study
from gridheat.notes import at_level
from gridheat.reading import refusal
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.tables.downloads import read_time_table
from gridheat.tables.joining import Source, extended, join, repeated
from gridheat.tables.options import chosen_columns, header_like, renamed
from gridheat.tables.period import Period
from gridheat.tables.time_table import NOTES
from gridheat.tables.times import zone_name

REPEATED_DAYS = 2


def read_sources(file: StudyFile, entries: Any, zone: str | None = None) -> list[Source]:
    """Read one profile file or a list of them. Times are in ``zone``, unless an entry names another.

    All tables with a time zone are then converted to the first zone that was named.
    """
    if not isinstance(entries, list) or not entries:
        entries = [entries]
    sources: list[Source] = []
    faults: list[Fault] = []
    zones: list[tzinfo] = []
    for entry in entries:
        options = entry if isinstance(entry, dict) else {}
        columns, extends, repeats = (options.get(key) for key in PROFILE_KEYS)
        try:
            path, place, spelling = file.table(entry, "profiles")
            spelling = replace(spelling, time_zone=spelling.time_zone or zone)
            notes = list[str]()
            frame = read_time_table(path, place=place, spelling=spelling, notes=notes)
            file.notes += notes
            if warnings := at_level("warning", notes):  # they bear on every result
                frame.attrs[NOTES] = warnings
            source = chosen_columns(Source(place, frame), columns)
            if spelling.time_zone and frame.index.tz:
                zones.append(frame.index.tz)
            for key, value in (("extends", extends), ("repeats", repeats)):
                if value not in (None, True, False):
                    raise refusal(file.place, f"{key} must be true or false.", "profiles")
            source = repeated(source, REPEATED_DAYS) if repeats else source
            if extends and any(name in source.frame for earlier in sources for name in earlier.frame):
                sources = [part for earlier in sources for part in extended(earlier, source)]
            else:
                sources.append(source)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(faults)
    if not zones:
        return sources
    zones.sort(key=lambda zone: zone_name(zone) is None)  # named zones first: a fixed offset has no summer time
    return [
        replace(source, frame=source.frame.tz_convert(zones[0])) if source.frame.index.tz else source
        for source in sources
    ]


def read_archives(file: StudyFile, study: Study) -> None:
    """Put the table in place of each forecast's ``history``. Times without a zone are on the study's clock."""
    for row in study.forecasts:
        if "history" not in row:
            continue
        from gridheat.forecasting.inputs import read_source

        entry = row["history"]
        zone = zone_name(make_horizon(study.profiles).times.tz)
        path, place, spelling = file.table(entry, "history")
        archive = read_source(path, place, replace(spelling, time_zone=spelling.time_zone or zone))
        row["history"] = chosen_columns(archive, entry.get("columns") if isinstance(entry, dict) else None)


def set_profiles(study: Study, sources: Sequence[Source], period: Period) -> None:
    """Join ``sources`` into the study's profiles. Headers match loosely: "Wind 1" serves ``profile = "wind1"``.

    Without a ``period``, a single file is taken as it is. If its step varies, it is resampled to its shortest step.
    """
    needed, sparse, derived = profile_uses(study)
    wanted = needed | sparse
    headers = list(dict.fromkeys(header for source in sources for header in source.frame))
    free = [header for header in headers if header not in wanted]
    names = {header_like(name, free): name for name in sorted(wanted - {*headers, *derived})}
    sources = [renamed(source, {names.get(header, header): header for header in source.frame}) for source in sources]
    origins = study._store["origins"]
    if len(sources) == 1 and not period and sources[0].sorted().changes_step:
        period = Period(step_minutes=sources[0].sorted().lengths.min() / 6e10)  # from nanoseconds
    if len(sources) == 1 and not period:
        study.profiles = sources[0].frame
        origins["profiles", ""] = sources[0].place
        return
    counts = Counter(name for source in sources for name in source.frame)
    for name in sorted(name for name in wanted if counts[name] > 1):
        first, second, *_ = (source.place for source in sources if name in source.frame)
        raise refusal(second, f'it has a column "{name}", and so has {first}. Pick with columns = {{ ... }}.')
    sources = [renamed(source, {name: name for name in source.frame if counts[name] == 1}) for source in sources]
    origins |= {("profiles", name): source.place for source in sources for name in source.frame}
    study.profiles, study._earlier = join(sources, period, needed, sparse, price_profiles(study))


def scenario_profiles(sources: Sequence[Source], horizon: Horizon, cut: bool) -> pd.DataFrame:
    """A scenario's files, joined for the ``horizon``. A single file stays as it is, unless it is to be ``cut``."""
    profiles = list(horizon.profiles)
    sources = [
        renamed(source, {header_like(header, profiles) or header: header for header in source.frame})
        for source in sources
    ]
    if len(sources) == 1 and not cut:
        return sources[0].frame
    whole = [name for name, values in horizon.profiles.items() if not np.isnan(values).any()]
    period = Period(horizon.times[0], horizon.steps * horizon.step_h, horizon.step_h * 60)
    return join(sources, period, whole, horizon.profiles.keys() - set(whole))[0]
