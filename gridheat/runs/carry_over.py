"""The carry-over state: what one window of a rolling run hands to the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from gridheat.components.registry import UNITS
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station
from gridheat.transport.water import Water

Fields = Mapping[str, Mapping[str, Mapping[str, Any]]]  # by table and element: the fields to set
ROUNDING_K_H = 1e-4  # so that what one window just kept, the next can keep too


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
    supply_c = tables["station_supply_c"].iloc[-1].items() if "station_supply_c" in tables else ()
    fields: dict[str, dict[str, Any]] = {Station.table: {str(s): {"initial_supply_c": float(c)} for s, c in supply_c}}
    if "consumer_offset_k" in tables:
        fields[Consumer.table] = _buildings_after(case, tables["consumer_offset_k"])
    for kind in UNITS:
        own = {q: tables[name] for q in kind.quantities if (name := kind.table_of(q.name)) in tables}
        columns = {q: dict(zip(table, table.to_numpy().T, strict=True)) for q, table in own.items()}
        for unit in case.elements.get(kind, ()):
            schedule = {q: values[unit.name] for q, values in columns.items() if unit.name in values}
            if state := unit.state_after(schedule, case.horizon.step_h):
                fields.setdefault(kind.table, {})[unit.name] = state
    return fields


def _buildings_after(case: Case, offset_k: pd.DataFrame) -> dict[str, Any]:
    last, sums = offset_k.iloc[-1].to_dict(), (offset_k.sum() * case.horizon.step_h + ROUNDING_K_H).to_dict()
    return {
        own.name: {"initial_offset_k": last[own.name], "offset_credit_k_h": own.offset_credit_k_h + sums[own.name]}
        for own in case[Consumer]
        if own.name in last
    }
