"""Whether a profile suits the field that names it."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.options import Heater, Scheduled
from gridheat.errors import suggest
from gridheat.schema.fields import Record
from gridheat.schema.horizon import Horizon
from gridheat.schema.reserve import ReserveTerms
from gridheat.schema.rows import fields_of
from gridheat.tables.marks import HUGE


def profile_fault(horizon: Horizon, kind: type[Record], name: str, column: str, file: str) -> str | None:
    """What is wrong with the profile ``column`` as the field ``name``, if anything."""
    stated = f'{name} is "{column}", but'
    if column not in horizon.profiles:
        neither = "" if name.endswith("profile") else " that is no number, and"
        hint = suggest(column, horizon.profiles) if horizon.profiles else " The study has no profiles."
        return f"{stated}{neither} there is no such profile.{hint}"
    values = horizon.profiles[column]
    stated += f" that column of {file}" if file else " that profile"
    if name.startswith("fixed_") and issubclass(kind, Scheduled | Heater | ReserveTerms):
        text = horizon.texts.get(column) or ("inf" if np.isinf(values).any() else None)
        return text and f'{stated} holds "{text[:40]}", which is no number. Leave a cell empty to make it free.'
    if not np.isfinite(values).all():
        return f"{stated} has no number (it is empty, NaN or text) at {horizon.times[~np.isfinite(values)][0]}."
    if (huge := np.abs(values) > HUGE).any():
        return f"{stated} is {values[huge][0]:g} at {horizon.times[huge][0]}, which only marks a missing value."
    if breach := _range_breach(horizon, kind, name, values):
        return f"{stated} {breach}"
    return None


def _range_breach(horizon: Horizon, kind: type[Record], name: str, values: Floats) -> str | None:
    """The first value that lies outside the range of the field ``name``, in words."""
    rules = [rule for part in fields_of(kind)[name].parts for rule in getattr(part, "metadata", ())]
    low = max((rule.ge for rule in rules if hasattr(rule, "ge")), default=-np.inf)
    if name.endswith("profile") and not kind.signed_profile:
        low = 0
    high = min((rule.le for rule in rules if hasattr(rule, "le")), default=np.inf)
    above = max((rule.gt for rule in rules if hasattr(rule, "gt")), default=-np.inf)
    breaches = {
        f"at least {low:g}": values < low,
        f"at most {high:g}": values > high,
        f"above {above:g}": values <= above,
    }
    for bound, outside in breaches.items():
        if outside.any():
            return f"is {values[outside][0]:g} at {horizon.times[outside][0]}; it must be {bound}."
    return None
