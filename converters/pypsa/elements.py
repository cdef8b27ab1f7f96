"""The elements of a PyPSA network. Each records which attributes were read, so that the report can name the rest."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from difflib import get_close_matches
from math import inf, isnan, nan
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.converters.pypsa.source import Source
from gridheat.errors import InputError, suggest
from gridheat.reading import refusal
from gridheat.schema.horizon import DEFAULT_START

# PyPSA's defaults, of all attributes that bear on its dispatch.
_ZERO = """marginal_cost marginal_cost_quadratic marginal_cost_storage spill_cost stand_by_cost start_up_cost
shut_down_cost min_up_time min_down_time down_time_before committable maintainable delay inflow standing_loss p_min_pu
e_min_pu e_initial e_cyclic state_of_charge_initial cyclic_state_of_charge phase_shift
phase_shift_min phase_shift_max"""
_ONE = "p_max_pu e_max_pu s_max_pu efficiency efficiency_store efficiency_dispatch max_hours up_time_before sign active"
_UNSET = """p_set p_init p_dispatch_set p_store_set state_of_charge_set e_set ramp_limit_up ramp_limit_down
ramp_limit_start_up ramp_limit_shut_down"""
DEFAULTS = dict.fromkeys(_ZERO.split(), 0.0) | dict.fromkeys(_ONE.split(), 1.0) | dict.fromkeys(_UNSET.split(), nan)
DEFAULTS |= {"e_sum_min": -inf, "e_sum_max": inf, "v_ang_max": inf}
COMPONENT_DEFAULTS = {("loads", "sign"): -1.0, ("loads", "p_set"): 0.0, ("storage_units", "p_min_pu"): -1.0}
COMPONENT_DEFAULTS |= {("shunt_impedances", "sign"): -1.0}
_TRUTH = {"true": 1.0, "wahr": 1.0, "false": 0.0, "falsch": 0.0}
AMPLE = 100.0  # times the peak of all loads: the size of a unit that has none yet


class Context:
    """What all parts of an import share: the steps, the profiles, and the remarks for the report."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.steps = len(source.snapshots)
        self.remarks: dict[tuple[str, str], list[object]] = defaultdict(list)
        self.profiles: dict[str, Floats] = {}
        self.asked: dict[str, set[str]] = defaultdict(set)  # by component: the attributes that were read
        self.elements = {component: list(self._elements(component)) for component in source.static}
        objective, stores = (self._weights(name) for name in ("objective", "stores"))
        has_stores = bool(self["stores"] or self["storage_units"])
        self.step_h = float((stores if has_stores else objective)[0]) if self.steps > 1 else 1.0
        if has_stores and not np.allclose(stores, self.step_h):
            raise refusal(source.place, "its stores have snapshots of different lengths, or just one that is no hour.")
        self.cost_factor = objective / self.step_h
        self.ample_mw = AMPLE * sum(np.abs(load.series("p_set")).max() for load in self["loads"])

    def __getitem__(self, component: str) -> list[Element]:
        return self.elements.get(component, [])

    def _elements(self, component: str) -> Iterator[Element]:
        for name, row in self.source.static[component].to_dict("index").items():
            if (element := Element(self, component, str(name), row)).number("active"):
                yield element
            else:
                element.tell("skipped", "Not active")

    def _weights(self, name: str) -> Floats:
        snapshots = self.source.snapshots
        column = snapshots.get(name, snapshots.get("weightings", pd.Series(np.ones(self.steps))))
        if not len(weights := pd.to_numeric(column, errors="coerce").to_numpy(float)) or not (weights > 0).all():
            raise refusal(self.source.place, f"it needs snapshots, each with a weight for {name} that lies above 0.")
        return weights

    def times(self) -> pd.DatetimeIndex:
        """Steps as long as the snapshots' weight, from the first of them."""
        labels = self.source.snapshots.get("snapshot", self.source.snapshots.iloc[:, 0]).astype(str)
        stated = pd.to_datetime(labels.where(labels.str.match(r"\d{4}-\d")), errors="coerce", format="ISO8601")
        first = pd.Timestamp(DEFAULT_START) if pd.isna(stated.iloc[0]) else stated.iloc[0]
        times = pd.date_range(first, periods=self.steps, freq=pd.Timedelta(hours=self.step_h).round("s"))
        if not (stated.to_numpy() == times.to_numpy()).all():
            what = f"The snapshots are steps of {self.step_h:g} h, by their weight, from"
            self.remarks["assumed", what].append(first)
        return times

    def name_unknown_columns(self) -> None:
        """Report the columns and series that are not PyPSA's. PyPSA ignores them too, but one may be a typo."""
        static = self.source.static
        for (component, attribute), table in self.source.series.items():
            for name in table:
                if name not in static.get(component, pd.DataFrame()).index:
                    self.remarks["warnings", "Series of no element"].append(f'"{name}" in {component}-{attribute}')
        columns = [(component, str(name)) for component, frame in static.items() for name in frame]
        for component, name in dict.fromkeys([*columns, *self.source.series]):
            if name in self.asked[component] or re.sub(r"\d+$", "", name) in DEFAULTS or component.endswith("_types"):
                continue
            if get_close_matches(name, DEFAULTS, cutoff=0.93):
                self.remarks["warnings", "Columns that are nearly PyPSA's"].append(f"{component}.{name}")
            else:
                self.remarks["skipped", "Columns that play no part here"].append(f"{component}.{name}")

    def name_the_unread(self) -> None:
        """Warn of each attribute that bears on PyPSA's dispatch, and that the import did not read."""
        for component, elements in self.elements.items():
            if component.endswith(("_types", "carriers")):
                continue
            for element in elements:
                if not element.is_left_out:
                    for attribute in element.unread():
                        element.tell("warnings", f"{attribute} is left out, so the cost may differ from PyPSA's")


class Element:
    def __init__(self, context: Context, component: str, name: str, row: dict[Any, Any]) -> None:
        self.context = context
        self.component = component
        self.name = name
        self.is_left_out = False
        self._row = {key: value for key, value in row.items() if value is not None and value == value and value != ""}
        self._read: set[str] = set()

    def __str__(self) -> str:
        return f'{self.component.removesuffix("es" if self.component.endswith("ses") else "s")} "{self.name}"'

    def tell(self, part: str, what: str) -> None:
        self.context.remarks[part, what].append(str(self))

    def differs(self, what: str) -> None:
        self.tell("warnings", f"{what}, so the cost may differ from PyPSA's")

    def leave_out(self, why: str, part: str = "warnings") -> None:
        self.is_left_out = True
        self.tell(part, f"Left out, {why}")

    def refusal(self, cause: str) -> InputError:
        return refusal(self.context.source.place, cause, str(self))

    def text(self, attribute: str, default: str = "") -> str:
        self.context.asked[self.component].add(attribute)
        return str(self._row.get(attribute, default))

    def bus(self, attribute: str = "bus") -> str:
        if (name := self.text(attribute)) not in (known := self.context.source.static["buses"].index):
            raise self.refusal(f'{attribute} is "{name}", but there is no such bus.{suggest(name, known)}')
        return name

    def _default(self, attribute: str) -> float:
        return COMPONENT_DEFAULTS.get((self.component, attribute), DEFAULTS.get(re.sub(r"\d+$", "", attribute), 0.0))

    def number(self, attribute: str, default: float | None = None) -> float:
        """The attribute as one number. A series gives its mean."""
        if self._varying(attribute) is None:
            return self._static(attribute, default)
        return self.constant(self.series(attribute), attribute)

    def _static(self, attribute: str, default: float | None = None) -> float:
        self._read.add(attribute)
        self.context.asked[self.component].add(attribute)
        value = self._row.get(attribute, self._default(attribute) if default is None else default)
        try:
            return float(_TRUTH.get(value.lower(), value) if isinstance(value, str) else value)
        except (TypeError, ValueError):
            raise self.refusal(f'{attribute} is "{str(value)[:40]}", which is no number.') from None

    def _varying(self, attribute: str) -> pd.Series | None:
        table = self.context.source.series.get((self.component, attribute))
        return table[self.name] if table is not None and self.name in table else None

    def series(self, attribute: str) -> Floats:
        static = self._static(attribute)
        if (column := self._varying(attribute)) is None:
            return np.full(self.context.steps, static)
        try:
            values = column.to_numpy(float)
        except ValueError:
            raise self.refusal(f"its series of {attribute} holds a cell that is no number.") from None
        if np.isnan(values).any() and not isnan(self._default(attribute)):
            raise self.refusal(f"its series of {attribute} is empty in row {np.isnan(values).argmax() + 1}.")
        return values

    def constant(self, values: Floats, what: str) -> float:
        if np.ptp(np.nan_to_num(values)) > 1e-12 * np.abs(np.nan_to_num(values)).max():
            self.differs(f"{what} is taken at its mean")
            return float(np.nanmean(values))
        return float(values[0])

    def varying(self, values: Floats, field: str) -> float | str | None:
        """A number, or the name of a new profile. None if all values are empty."""
        if np.isnan(values).all() or np.ptp(values) == 0:
            return None if np.isnan(values[0]) else float(values[0]) + 0.0
        name = f"{self.component}.{self.name}.{field}"
        self.context.profiles[name] = values
        return name

    def sized(self, values: Floats, field: str) -> dict[str, Any]:
        """``values`` as their peak, in ``field``, and a profile that multiplies it if they vary."""
        peak = float(values[np.abs(values).argmax()])
        if np.ptp(values):
            return {field: peak, "profile": self.varying(values / peak, "profile")}
        return {field: peak}

    def size(self, attribute: str) -> float:
        """The nominal size, or the optimal one if the element is extendable and the network has been optimised."""
        if not self.number(f"{attribute}_extendable"):
            return self.number(attribute)
        optimal = self.context.source.static[self.component].get(f"{attribute}_opt")
        if self.context.source.values.get("objective") or (optimal is not None and (optimal != 0).any()):
            self.tell("assumed", "Extendable, and taken at its optimal size")
            return max(self.number(f"{attribute}_opt"), 0.0)
        if nominal := self.number(attribute):
            self.tell("warnings", "Extendable but not optimised, so taken at its given size")
            return nominal
        self.tell("warnings", "Extendable and without a size, so taken as large as may be needed")
        return min(self.number(f"{attribute}_max", inf), self.context.ample_mw)

    def ignore(self, *attributes: str) -> None:
        """Count ``attributes`` as read, where PyPSA does not obey them either."""
        self._read.update(attributes)

    def unread(self) -> Iterator[str]:
        """The attributes that bear on the dispatch, differ from their defaults, and were not read."""
        varying = (name for component, name in self.context.source.series if component == self.component)
        for name in dict.fromkeys([*self._row, *(name for name in varying if self._varying(name) is not None)]):
            if re.sub(r"\d+$", "", name) in DEFAULTS and name not in self._read:
                values, default = self.series(name), self._default(name)
                if not (np.isnan(values) if isnan(default) else values == default).all():
                    yield name
