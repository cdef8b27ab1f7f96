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


def read_sources(file: StudyFile, given: Any, zone: str | None = None) -> list[Source]:
    """One file or a list of them, in ``zone`` unless they name another. All are shown in the first zone named."""
    sources, faults, zones = list[Source](), list[Fault](), list[tzinfo]()
    for entry in given if isinstance(given, list) and given else [given]:
        columns, extends, repeats = (entry.get(key) if isinstance(entry, dict) else None for key in PROFILE_KEYS)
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
            for key in (
                key for key, value in (("extends", extends), ("repeats", repeats)) if value not in (None, True, False)
            ):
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
    zones.sort(key=lambda zone: zone_name(zone) is None)  # a fixed offset is no clock to plan by
    return [
        replace(own, frame=own.frame.tz_convert(zones[0])) if zones and own.frame.index.tz else own for own in sources
    ]


def read_archives(file: StudyFile, study: Study) -> None:
    """Put the table in place of each forecast's ``history``. Times without a zone are on the study's clock."""
    for row in (row for row in study.forecasts if "history" in row):
        from gridheat.forecasting.inputs import read_source

        entry, zone = row["history"], zone_name(make_horizon(study.profiles).times.tz)
        path, place, spelling = file.table(entry, "history")
        archive = read_source(path, place, replace(spelling, time_zone=spelling.time_zone or zone))
        row["history"] = chosen_columns(archive, entry.get("columns") if isinstance(entry, dict) else None)


def set_profiles(study: Study, sources: Sequence[Source], period: Period) -> None:
    """The header "Wind 1" serves ``profile = "wind1"``.

    One file that is asked for no period stays as it is or, if its step changes, is held through the finest.
    """
    needed, sparse, derived = profile_uses(study)
    wanted = needed | sparse
    headers = list(dict.fromkeys(header for own in sources for header in own.frame))
    free = [header for header in headers if header not in wanted]
    names = {header_like(name, free): name for name in sorted(wanted - {*headers, *derived})}
    sources = [renamed(own, {names.get(header, header): header for header in own.frame}) for own in sources]
    origins = study._store["origins"]
    if len(sources) == 1 and not period and sources[0].sorted().changes_step:
        period = Period(step_minutes=sources[0].sorted().lengths.min() / 6e10)
    if len(sources) == 1 and not period:
        study.profiles, origins["profiles", ""] = sources[0].frame, sources[0].place
        return
    counts = Counter(name for own in sources for name in own.frame)
    for name in sorted(name for name in wanted if counts[name] > 1):
        first, second, *_ = (own.place for own in sources if name in own.frame)
        raise refusal(second, f'it has a column "{name}", and so has {first}. Pick with columns = {{ ... }}.')
    sources = [renamed(own, {name: name for name in own.frame if counts[name] == 1}) for own in sources]
    origins |= {("profiles", name): own.place for own in sources for name in own.frame}
    study.profiles, study._earlier = join(sources, period, needed, sparse, price_profiles(study))


def scenario_profiles(sources: Sequence[Source], horizon: Horizon, cut: bool) -> pd.DataFrame:
    """One file stays as it is, unless it is to be ``cut`` to the ``horizon``."""
    sources = [
        renamed(own, {header_like(name, list(horizon.profiles)) or name: name for name in own.frame}) for own in sources
    ]
    if len(sources) == 1 and not cut:
        return sources[0].frame
    whole = [name for name, values in horizon.profiles.items() if not np.isnan(values).any()]
    period = Period(horizon.times[0], horizon.steps * horizon.step_h, horizon.step_h * 60)
    return join(sources, period, whole, horizon.profiles.keys() - set(whole))[0]
