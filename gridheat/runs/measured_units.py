"""The state of the units and the buildings at the start of a plan, from their last readings."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gridheat.components.base import CONTENT, HEAT, ON, POWER, Component, Quantity
from gridheat.components.storage import Store
from gridheat.runs.measurement_table import MOST_NAMED
from gridheat.runs.measurements import Measurements
from gridheat.schema.case import Case
from gridheat.schema.fields import Element, describe, first_few
from gridheat.schema.heat import Consumer
from gridheat.tables.times import HOUR

OFF_BELOW = 0.02  # of a unit's size
LARGEST_OFFSET_K = 10.0  # of a reading that is believed
Changes = list[tuple[Element, dict[str, Any]]]  # elements, and the fields to set
_OUTPUTS = ("initial_p_mw", "initial_heat_mw")


def measured_units(case: Case, measured: Measurements, notes: list[str]) -> Changes:
    """The ``initial_…`` fields that the readings give. A note names the units with a state that they do not give."""
    changes, unseen = Changes(), []
    for unit in case.every(Component):
        if fields := _unit_state(unit, measured):
            changes.append((unit, fields))
        elif isinstance(unit, Store) or getattr(unit, "committable", False):
            unseen.append(describe(type(unit), vars(unit)["name"]))
    if unseen:
        notes.append(f"The state of {first_few(unseen, MOST_NAMED)} is not in {measured.place}, so the study's holds.")
    for consumer in case[Consumer]:
        if consumer.building_mwh_per_k and (column := measured.column(consumer, "offset_k")) is not None:
            last, band = (
                measured.recent(column, -LARGEST_OFFSET_K, LARGEST_OFFSET_K).iloc[-1],
                consumer.comfort_band_k or 0.0,
            )
            changes.append((consumer, {"initial_offset_k": float(np.clip(last, -band, band))}))
    return changes


def _unit_state(unit: Any, measured: Measurements) -> dict[str, Any]:
    """What the unit would hand to the next window of a rolling run, had these readings been its schedule."""
    size_mw = _size_mw(unit)
    ranges = _plausible(unit, size_mw, measured.interval / HOUR)
    given: dict[Quantity, pd.Series] = {
        quantity: measured.recent(column, *ranges.get(quantity, (-np.inf, np.inf)))
        for quantity in unit.quantities
        if (column := measured.column(unit, quantity.name)) is not None
    }
    state = Component.state_after(unit, {q: own.to_numpy()[-1:] for q, own in given.items() if q != ON}, 1.0)
    if getattr(unit, "min_p_mw", 0) >= 0:
        state |= {name: max(state[name], 0.0) for name in _OUTPUTS if name in state}
    if "initial_mwh" in state:
        state["initial_mwh"] = content = float(np.clip(state["initial_mwh"], unit.min_mwh, unit.capacity_mwh))
        if unit.final_mwh is None and unit.max_final_mwh is not None:
            state["final_mwh"] = min(content, unit.max_final_mwh)
    if getattr(unit, "committable", False) and (shows := next((q for q in (ON, POWER, HEAT) if q in given), None)):
        on = given[shows].abs() > (0.5 if shows == ON else OFF_BELOW * size_mw)
        since = on.index[max(np.flatnonzero(on != on.iloc[-1]), default=-1) + 1]
        state |= {"initial_on": bool(on.iloc[-1]), "initial_state_h": (measured.end - since) / HOUR}
        if not state["initial_on"]:
            state |= {name: None for name in _OUTPUTS if hasattr(unit, name)}
    return state


def _size_mw(unit: Any) -> float:
    """The largest of its finite limits, or 0."""
    limits = (
        own for name, own in vars(unit).items() if name.endswith("_mw") and not name.startswith(("initial", "fixed"))
    )
    finite = [abs(own) for own in limits if isinstance(own, float) and np.isfinite(own)]
    return max([*finite, *np.ravel(getattr(unit, "region_mw", ())), 0.0])


def _plausible(unit: Any, size_mw: float, interval_h: float) -> dict[Quantity, tuple[float, ...]]:
    """The lowest and the highest reading of each quantity, and for a store's content the largest jump."""
    ranges: dict[Quantity, tuple[float, ...]] = {ON: (0, 1)}
    if size_mw:  # a heat pump's size is its power, and its heat is several times that
        ranges |= {POWER: (-1.5 * size_mw, 1.5 * size_mw), HEAT: (-1.5 * size_mw, 12 * size_mw)}
    if isinstance(unit, Store):
        most_mwh = max(unit.max_charge_mw, unit.discharge_limit_mw) * 4 * interval_h
        ranges[CONTENT] = -0.1 * unit.capacity_mwh, 1.2 * unit.capacity_mwh, most_mwh + 0.1 * unit.capacity_mwh
    return ranges
