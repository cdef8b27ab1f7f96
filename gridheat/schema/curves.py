"""Curves of a profile, such as the heating curve. Each is one more profile."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from gridheat.errors import Fault, InputError, suggest
from gridheat.reading import refusal
from gridheat.schema.fields import Named, Points, describe
from gridheat.schema.horizon import Horizon
from gridheat.schema.rows import parse_with_unknown_keys


@dataclass(frozen=True)
class Curve(Named):
    """A profile that follows another along straight lines, and is flat beyond their ends."""

    noun, table = "curve", "curves"
    of: Annotated[str, "The profile, or the earlier curve, that it follows."]
    points: Annotated[Points, "Corners as [that profile's value, its own], in any order."]


def with_curves(horizon: Horizon, rows: Any, place: str) -> Horizon:
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise refusal(place, 'curves must be a list like [{ name = "curve", of = "outdoor", points = ... }].')
    profiles = dict(horizon.profiles)
    faults: list[Fault] = []
    for number, row in enumerate(rows, 1):
        curve, causes = parse_with_unknown_keys(Curve, row)
        if curve is not None:
            causes += _faults(curve, profiles)
        if curve is not None and not causes:
            followed = np.where(np.isfinite(profiles[curve.of]), profiles[curve.of], np.nan)
            x, y = np.array(sorted(curve.points), float).T
            profiles[curve.name] = np.interp(followed, x, y)
        faults += [Fault(cause, describe(Curve, row.get("name", number)), place) for cause in causes]
    if faults:
        raise InputError(faults)
    return replace(horizon, profiles=profiles) if rows else horizon


def _faults(curve: Curve, profiles: dict[str, Any]) -> list[str]:
    causes = []
    if curve.name in profiles:
        causes.append("a profile or an earlier curve has that name too.")
    if curve.of not in profiles:
        causes.append(f'of is "{curve.of}", but there is no such profile.{suggest(curve.of, profiles)}')
    if len({x for x, _ in curve.points}) < max(len(curve.points), 2):
        causes.append("points needs two corners or more, each with another first number.")
    return causes
