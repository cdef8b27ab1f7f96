"""The state of the units at the start of a plan, from their readings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridheat.components.base import CONTENT, HEAT, ON, POWER, Component, Metered, Quantity
from gridheat.components.options import OUTPUT_FIELDS, Commitment
from gridheat.components.storage import Store
from gridheat.loop.observing.measurements import LONGEST_STEP, Measurements, quoted
from gridheat.schema.case import Case, Fields
from gridheat.schema.fields import describe
from gridheat.schema.horizon import Horizon
from gridheat.tables.times import HOUR

NOISE = 0.02  # of a unit's size: what a meter may show while the unit stands
STANDBY = 0.1  # of a unit's least output: up to this, too, it counts as off


def measured_units(earlier: Case, measured: Measurements, supply_c: Mapping[str, float]) -> Fields:
    """The ``initial_…`` fields that the readings give. ``earlier`` is the study in the measured steps."""
    fields: dict[str, dict[str, Any]] = {}
    unused = []
    for unit in earlier.every(Component):
        columns = {}
        for quantity in unit.quantities:
            if (column := measured.column(unit, quantity.name)) is None:
                continue
            if _gives_state(unit, quantity):
                columns[quantity] = column
            else:
                unused.append(str(column.name))
        if columns:
            meters = _Meters(unit, columns, measured, earlier.horizon)
            station_supply_c = supply_c.get(str(vars(unit).get("node")), np.nan)
            fields.setdefault(unit.table, {})[vars(unit)["name"]] = meters.state(station_supply_c)
    if unused:
        measured.notes.inform("input_assumed", f"No state follows from {quoted(unused)} in {measured.place}.")
    return fields


def _gives_state(unit: Component, quantity: Quantity) -> bool:
    has_field = hasattr(unit, quantity.initial or f"initial_{quantity.name}")
    return has_field or (quantity in (POWER, HEAT) and isinstance(unit, Commitment))


class _Meters:
    """The readings of one unit, as far back as its minimum times reach."""

    def __init__(self, unit: Any, columns: Mapping[Quantity, pd.Series], measured: Measurements, past: Horizon) -> None:
        self._unit = unit
        self._measured = measured
        self._name = describe(type(unit), unit.name)
        self._now = past.window(past.steps - 1, past.steps)
        profile_peak = np.nanmax(past.series([getattr(unit, "profile", None) or 1.0]), initial=1)
        self._size_mw = _size_mw(unit) * float(profile_peak)
        self._noise_mw = NOISE * self._size_mw
        self._takes_power = getattr(unit, "min_p_mw", 0) < 0
        reach_h = max(getattr(unit, "min_up_h", 0.0), getattr(unit, "min_down_h", 0.0))
        self._readings = {
            quantity: measured.history(column, self._plausible(quantity), reach_h)
            for quantity, column in columns.items()
        }
        draws = any(terminal.quantity == POWER.name and terminal.sign < 0 for terminal in unit.terminals)
        power = self._readings.get(POWER)
        if draws and power is not None and -power.min() > max(power.max(), self._noise_mw):
            self._readings[POWER] = -power
            measured.notes.inform("state_assumed", f'"{power.name}" is negative, and is taken as the power drawn.')

    def state(self, supply_c: float) -> dict[str, Any]:
        """What the unit would hand to the next run, had these readings been its schedule."""
        unit = self._unit
        last = {quantity: float(series.iloc[-1]) for quantity, series in self._readings.items() if quantity != ON}
        unknown = {name: None for name in OUTPUT_FIELDS if hasattr(unit, name)}
        commitment = self._commitment() if getattr(unit, "committable", False) else {}
        if commitment and not commitment["initial_on"]:
            self._note_changes(last, dict.fromkeys((POWER, HEAT), 0.0), "the unit is off")
            return unknown | commitment
        taken = unit._as_scheduled(self._without_standby_power(last), self._now, supply_c)
        to_compare = {quantity: mw for quantity, mw in taken.items() if quantity != POWER or mw == 0}
        self._note_changes(last, to_compare, "that fits the unit")
        if ON in self._readings and self._readings[ON].iloc[-1] < 0.5:
            text = f"The {self._name} is measured off, but is not committable. It starts from no output."
            self._measured.notes.warn("state_changed", text)
            taken = dict.fromkeys((POWER, HEAT), 0.0)
        schedule = {quantity: np.array([value]) for quantity, value in taken.items()}
        state = unknown | Component.state_after(unit, schedule, 1.0)
        if stale := [name for name in unknown if state[name] is None and getattr(unit, name) is not None]:
            text = f"The output of {self._name} is not measured, so its ramp starts freely, and not at {stale[0]}."
            self._measured.notes.inform("state_assumed", text)
        return state | commitment

    def _without_standby_power(self, last: Metered) -> Metered:
        """Outputs are cut off at 0: a net meter shows the unit's consumption as negative while it stands."""
        outputs = () if self._takes_power else (POWER, HEAT)
        return {quantity: max(value, 0.0) if quantity in outputs else value for quantity, value in last.items()}

    def _note_changes(self, last: Metered, taken: Metered, why: str) -> None:
        for quantity in (POWER, HEAT):
            if quantity in last and abs(taken.get(quantity, last[quantity]) - last[quantity]) > self._noise_mw:
                text = f'"{self._readings[quantity].name}" reads {last[quantity]:.3g} MW, which is taken as'
                self._measured.notes.warn("state_changed", f"{text} {taken[quantity]:.3g}, as {why}.")

    def _commitment(self) -> dict[str, Any]:
        on = self._readings[ON] > 0.5 if ON in self._readings else self._is_running()
        is_on = bool(on.iloc[-1])
        in_other_state = np.flatnonzero(on != on.iloc[-1])
        hours = (self._measured.begin - on.index[max(in_other_state, default=-1) + 1]) / HOUR
        field = "min_up_h" if is_on else "min_down_h"
        if not len(in_other_state) and hours < getattr(self._unit, field):
            text = f"The {self._name} is {'on' if is_on else 'off'} in all its readings, of {hours:.3g} hours."
            self._measured.notes.warn("state_uncertain", f"{text} Its {field} counts from then. Give a longer record.")
        return {"initial_on": is_on, "initial_state_h": hours}

    def _is_running(self) -> pd.Series:
        """Whether the unit is on at each reading. Power counts before heat, since heat lingers after a stop.

        One stray reading is neither a start nor a stop.
        """
        unit = self._unit
        quantity = POWER if POWER in self._readings else HEAT
        output = self._readings[quantity]
        axis = 1 if quantity == HEAT else 0
        corners = [corner[axis] for corner in getattr(unit, "region_mw", ())]
        least_mw = min(corners, default=getattr(unit, f"min_{quantity.name}", 0.0))
        magnitude = output.abs() if self._takes_power else output
        on = magnitude > max(self._noise_mw, STANDBY * least_mw)
        duration = on.index.to_series().diff().shift(-1)
        stray = (on != on.shift(1)) & (on.shift(1) == on.shift(-1)) & (duration <= LONGEST_STEP)
        stray &= duration / HOUR < np.where(on, unit.min_up_h, unit.min_down_h)
        if stray.any():
            text = f'Stray readings of "{output.name}" were not taken for a start or a stop: {stray.sum()}.'
            self._measured.notes.inform("readings_left_out", text)
        return on ^ stray

    def _plausible(self, quantity: Quantity) -> tuple[float, ...]:
        """The lowest and the highest reading, and for a store's content the largest jump."""
        unit = self._unit
        size_mw = self._size_mw
        if quantity == CONTENT and isinstance(unit, Store):
            most_mwh = max(unit.max_charge_mw, unit.discharge_limit_mw) * 4 * self._measured.interval / HOUR
            return -0.1 * unit.capacity_mwh, 1.2 * unit.capacity_mwh, most_mwh + 0.1 * unit.capacity_mwh
        if quantity in (POWER, HEAT) and size_mw:  # a heat pump's size is its power, and its heat is several times that
            return -1.5 * size_mw, (1.5 if quantity == POWER else 12) * size_mw
        return (0, 1) if quantity == ON else (-np.inf, np.inf)


def _size_mw(unit: Any) -> float:
    """The largest of its finite limits, or 0."""
    limits = [
        mw for name, mw in vars(unit).items() if name.endswith("_mw") and not name.startswith(("initial", "fixed"))
    ]
    finite = [abs(mw) for mw in limits if isinstance(mw, float) and np.isfinite(mw)]
    return max([*finite, *np.ravel(getattr(unit, "region_mw", ())), 0.0])
