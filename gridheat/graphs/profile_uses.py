"""Which profiles a study's fields and curves name."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

from gridheat.graphs.networks import Network
from gridheat.schema.fields import Record
from gridheat.schema.horizon import Horizon
from gridheat.schema.rows import Row, fields_of
from gridheat.schema.study import StudySettings
from gridheat.tables.marks import first_mark, mark_note

Study = Any  # the class cannot be imported, as its file imports this one


class ProfileUses(NamedTuple):
    """``needed`` must have a number in every step. ``sparse`` may have gaps, as a fixed schedule may.

    ``derived`` are curves and forecasts, which stand in no file.
    """

    needed: set[str]
    sparse: set[str]
    derived: set[str]


def profile_uses(study: Study) -> ProfileUses:
    """The profiles that ``study`` names, by how it uses them. Faulty rows are left to validation."""
    rows = [row for row in study.curves if isinstance(row, dict)] if isinstance(study.curves, list) else []
    curves = {row["name"]: row["of"] for row in rows if all(isinstance(row.get(key), str) for key in ("name", "of"))}
    needed = set(curves.values())
    sparse: set[str] = set()
    for row in study.forecasts:
        needed.add(str(row.get("outdoor_c", "outdoor_c")))
        sparse.update(str(row.get(key, key)) for key in ("wind_m_s", "sun_w_m2", "holiday"))
    records: list[tuple[type[Record], list[Row]]] = [(StudySettings, [dict(vars(study))])]
    for tables in (study.power, study.heat, study):
        if tables is not None:
            records += [(kind, [row for _, row in tables._rows(kind)]) for kind in tables._kinds]
        if isinstance(tables, Network):
            records.append((tables._settings, [tables.graph]))
    for kind, rows in records:
        for field in fields_of(kind).values():
            if field.refers_to != "profile":
                continue
            names = {row[field.name] for row in rows if isinstance(row.get(field.name), str)}
            if field.name.startswith("fixed_"):
                sparse.update(names)
            else:
                needed.update(names)
    return ProfileUses(needed, sparse - needed, {*curves, *(str(row.get("name")) for row in study.forecasts)})


def price_profiles(study: Study) -> list[str]:
    """The profiles that markets name as their price."""
    rows = study.power.elements("markets").values() if hasattr(study.power, "elements") else ()
    return list(dict.fromkeys(price for row in rows if isinstance(price := row.get("price_per_mwh"), str)))


def with_mark_notes(horizon: Horizon, study: Study) -> Horizon:
    """With a warning for each profile in use that seems to hold a mark for a missing value."""
    marks = {name: at for name, values in horizon.profiles.items() if (at := first_mark(values)) is not None}
    if not marks:
        return horizon
    uses = profile_uses(study)
    notes = [
        mark_note(name, horizon.profiles[name][at], horizon.times[at], "")
        for name, at in marks.items()
        if name in uses.needed | uses.sparse
    ]
    return replace(horizon, notes=(*horizon.notes, *notes))
