"""A study's profile files: which of their columns serve which profile, and joining them for a period."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.networks import Network
from gridheat.graphs.study import Study
from gridheat.schema.fields import Record
from gridheat.schema.rows import Row, fields_of
from gridheat.schema.study import StudySettings
from gridheat.tables.joining import Source, join
from gridheat.tables.period import Period
from gridheat.tables.sheet import loose
from gridheat.tables.time_table import TEXTS


def chosen_columns(source: Source, columns: object) -> Source:
    """``columns`` gives the header of each profile. Other columns are left out."""
    if columns is None:
        return source
    if not isinstance(columns, dict) or not all(isinstance(header, str) for header in columns.values()):
        raise InputError(
            Fault('columns must give a header for each profile: { price = "SpotPriceEUR" }.', place=source.place)
        )
    headers = {name: _header(header, list(source.frame)) for name, header in columns.items()}
    if unknown := [columns[name] for name, header in headers.items() if header is None]:
        listed = ", ".join(f'"{header}"' for header in list(source.frame)[:12])
        causes = (f'it has no column "{own}".{suggest(own, source.frame) or f" It has {listed}."}' for own in unknown)
        raise InputError(Fault(cause, place=source.place) for cause in causes)
    return _renamed(source, headers)


def set_profiles(study: Study, sources: Sequence[Source], period: Period) -> None:
    """One file that is asked for no period stays as it is. The header "Wind 1" serves ``profile = "wind1"``."""
    uses, curves = list(_uses(study)), {row["name"]: row["of"] for row in _whole_curves(study)}
    wanted = {name for name, _ in uses} | set(curves.values())
    headers = list(dict.fromkeys(header for own in sources for header in own.frame))
    free = [header for header in headers if header not in wanted]
    names = {_header(name, free): name for name in sorted(wanted - {*headers, *curves})}
    sources = [_renamed(own, {names.get(header, header): header for header in own.frame}) for own in sources]
    origins = study._store["origins"]
    if len(sources) == 1 and not period:
        study.profiles, origins["profiles", ""] = sources[0].frame, sources[0].place
        return
    counts = Counter(name for own in sources for name in own.frame)
    for name in sorted(name for name in wanted if counts[name] > 1):
        first, second, *_ = (own.place for own in sources if name in own.frame)
        raise InputError(
            Fault(f'it has a column "{name}", and so has {first}. Pick with columns = {{ ... }}.', place=second)
        )
    sources = [_renamed(own, {name: name for name in own.frame if counts[name] == 1}) for own in sources]
    origins |= {("profiles", name): own.place for own in sources for name in own.frame}
    needed = {name for name, may_have_gaps in uses if not may_have_gaps} | set(curves.values())
    study.profiles, study._earlier = join(sources, period, needed)


def _header(name: str, headers: Sequence[str]) -> str | None:
    """The header that is ``name``, or the only one that is spelt much like it."""
    alike = [header for header in headers if loose(name) and loose(name) == loose(header)]
    return name if name in headers else alike[0] if len(alike) == 1 else None


def _renamed(source: Source, headers: Mapping[str, str | None]) -> Source:
    frame, texts = (
        source.frame[list(headers.values())].set_axis(list(headers), axis=1),
        source.frame.attrs.get(TEXTS, {}),
    )
    own = {name: texts[header] for name, header in headers.items() if header in texts}
    frame.attrs = {TEXTS: own} if own else {}
    return Source(source.place, frame)


def _whole_curves(study: Study) -> list[Row]:
    rows = study.curves if isinstance(study.curves, list) else []
    return [row for row in rows if isinstance(row, dict) and all(isinstance(row.get(k), str) for k in ("name", "of"))]


def _uses(study: Study) -> Iterator[tuple[str, bool]]:
    """Each profile that a field names, and whether that is a fixed schedule."""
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
