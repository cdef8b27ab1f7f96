"""A study's profile files: reading them, which column serves which profile, and joining them for a period."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridheat.converters.study_file import PROFILE_KEYS, StudyFile
from gridheat.errors import Fault, InputError
from gridheat.graphs.networks import Network
from gridheat.graphs.study import Study
from gridheat.reading import refusal
from gridheat.schema.fields import Record
from gridheat.schema.horizon import Horizon
from gridheat.schema.rows import Row, fields_of
from gridheat.schema.study import StudySettings
from gridheat.tables.joining import Source, extended, join
from gridheat.tables.options import chosen_columns, header_like, renamed
from gridheat.tables.period import Period
from gridheat.tables.time_table import read_time_table


def read_sources(file: StudyFile, given: Any, zone: str | None = None) -> list[Source]:
    """One file or a list of them, in ``zone`` unless they name another. All are shown in the first zone named."""
    sources, faults, zones = list[Source](), list[Fault](), list[str]()
    for entry in given if isinstance(given, list) and given else [given]:
        columns, extends = (entry.get(key) if isinstance(entry, dict) else None for key in PROFILE_KEYS)
        try:
            path, place, spelling = file.table(entry, "profiles")
            spelling = replace(spelling, time_zone=spelling.time_zone or zone)
            frame = read_time_table(path, place=place, spelling=spelling, notes=file.notes)
            source = chosen_columns(Source(place, frame), columns)
            if spelling.time_zone:
                zones.append(spelling.time_zone)
            if extends not in (None, True, False):
                raise refusal(file.place, "extends must be true or false.", "profiles")
            if extends and any(name in source.frame for earlier in sources for name in earlier.frame):
                sources = [part for earlier in sources for part in extended(earlier, source)]
            else:
                sources.append(source)
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(faults)
    return [
        replace(own, frame=own.frame.tz_convert(zones[0])) if zones and own.frame.index.tz else own for own in sources
    ]


def set_profiles(study: Study, sources: Sequence[Source], period: Period) -> None:
    """One file that is asked for no period stays as it is. The header "Wind 1" serves ``profile = "wind1"``."""
    uses, curves = list(_uses(study)), _curves(study)
    wanted = {name for name, _ in uses} | set(curves.values())
    headers = list(dict.fromkeys(header for own in sources for header in own.frame))
    free = [header for header in headers if header not in wanted]
    names = {header_like(name, free): name for name in sorted(wanted - {*headers, *curves})}
    sources = [renamed(own, {names.get(header, header): header for header in own.frame}) for own in sources]
    origins = study._store["origins"]
    if len(sources) == 1 and not period:
        study.profiles, origins["profiles", ""] = sources[0].frame, sources[0].place
        return
    counts = Counter(name for own in sources for name in own.frame)
    for name in sorted(name for name in wanted if counts[name] > 1):
        first, second, *_ = (own.place for own in sources if name in own.frame)
        raise refusal(second, f'it has a column "{name}", and so has {first}. Pick with columns = {{ ... }}.')
    sources = [renamed(own, {name: name for name in own.frame if counts[name] == 1}) for own in sources]
    origins |= {("profiles", name): own.place for own in sources for name in own.frame}
    needed = {name for name, may_have_gaps in uses if not may_have_gaps} | set(curves.values())
    study.profiles, study._earlier = join(sources, period, needed)


def scenario_profiles(sources: Sequence[Source], horizon: Horizon, cut: bool) -> pd.DataFrame:
    """One file stays as it is, unless it is to be ``cut`` to the ``horizon``."""
    sources = [
        renamed(own, {header_like(name, list(horizon.profiles)) or name: name for name in own.frame}) for own in sources
    ]
    if len(sources) == 1 and not cut:
        return sources[0].frame
    whole = [name for name, values in horizon.profiles.items() if not np.isnan(values).any()]
    return join(sources, Period(horizon.times[0], horizon.steps * horizon.step_h, horizon.step_h * 60), whole)[0]


def _curves(study: Study) -> dict[str, str]:
    """The profile that each curve follows. Faulty curves are left to validation."""
    rows = [row for row in study.curves if isinstance(row, dict)] if isinstance(study.curves, list) else []
    return {row["name"]: row["of"] for row in rows if all(isinstance(row.get(key), str) for key in ("name", "of"))}


def _uses(study: Study) -> Iterator[tuple[str, bool]]:
    """Each profile that a field names, and whether it may have gaps, as a fixed schedule may."""
    records: list[tuple[type[Record], list[Row]]] = [(StudySettings, [vars(study)])]
    for tables in (study.power, study.heat, study):
        if tables is not None:
            records += [(kind, [row for _, row in tables._rows(kind)]) for kind in tables._kinds]
        if isinstance(tables, Network):
            records.append((tables._settings, [tables.graph]))
    for kind, rows in records:
        for field in (field for field in fields_of(kind).values() if field.refers_to == "profile"):
            names = {row[field.name] for row in rows if isinstance(row.get(field.name), str)}
            yield from ((name, field.name.startswith("fixed_")) for name in names)
