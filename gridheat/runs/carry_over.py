"""The carry-over state: what one window of a rolling run hands to the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridheat.graphs.case import Case
from gridheat.graphs.fields import Element, Plant
from gridheat.graphs.heat_schema import Boiler, Station, Tank
from gridheat.graphs.power_schema import Battery, Generator
from gridheat.graphs.study_schema import Chp
from gridheat.transport.water import Water

Fields = Mapping[str, Mapping[str, Mapping[str, Any]]]  # by table and element: the fields to set

# The field that says how an element starts, and the result table whose last row gives it.
_FROM_TABLES: tuple[tuple[type[Element], str, str], ...] = (
    (Generator, "initial_p_mw", "generator_p_mw"),
    (Chp, "initial_p_mw", "chp_p_mw"),
    (Chp, "initial_heat_mw", "chp_heat_mw"),
    (Boiler, "initial_heat_mw", "boiler_heat_mw"),
    (Station, "initial_supply_c", "station_supply_c"),
    (Battery, "initial_mwh", "battery_energy_mwh"),
    (Tank, "initial_mwh", "tank_energy_mwh"),
)


@dataclass(frozen=True)
class CarryOver:
    """The water in each heat network, and the ``initial_…`` fields of the elements.

    ``ceilings`` holds the most heat that windows ask of a network's pipes, once one has found more to be out of reach.
    """

    waters: list[Water] = field(default_factory=list)
    fields: Fields = field(default_factory=dict)
    ceilings: Mapping[str, float] = field(default_factory=dict)


def with_fields(case: Case, fields: Fields) -> Case:
    """A case whose elements have other values. They come from a schedule, and are not checked again."""
    elements = dict(case.elements)
    for kind, own in case.elements.items():
        if changes := fields.get(kind.table):
            elements[kind] = [replace(e, **changes.get(str(getattr(e, e.key)), {})) for e in own]
    return replace(case, elements=elements)


def fields_after(case: Case, tables: Mapping[str, pd.DataFrame]) -> Fields:
    """How the elements stand at the end of a schedule of ``case``."""
    fields: dict[str, dict[str, dict[str, Any]]] = {}
    for kind, name, table in _FROM_TABLES:
        for element, value in tables[table].iloc[-1].items() if table in tables else ():
            fields.setdefault(kind.table, {}).setdefault(str(element), {})[name] = float(value)
    for kind, table in ((Generator, "generator_on"), (Chp, "chp_on")):
        for unit in case.elements.get(kind, ()):
            if unit.committable:
                fields[kind.table][unit.name] |= _commitment(unit, tables[table][unit.name], case.horizon.step_h)
    return fields


def _commitment(unit: Plant, on: pd.Series, step_h: float) -> dict[str, Any]:
    last = bool(on.iloc[-1])
    other = np.flatnonzero(on.to_numpy() != last)
    hours = (len(on) - 1 - other[-1] if len(other) else len(on)) * step_h
    if not len(other) and unit.initial_on == last:
        hours += unit.initial_state_h
    return {"initial_on": last, "initial_state_h": float(hours)}
