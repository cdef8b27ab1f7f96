"""A result as its charts read it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.report.chart import Chart, Trace
from gridheat.report.timeline import Timeline
from gridheat.schema.case import Case
from gridheat.schema.fields import Element
from gridheat.schema.power import Line
from gridheat.schema.transfers import Transfer

LEAST_LOADING_PERCENT = 1.0  # below it, limits are mere placeholders, as in many imported grids


class Result(Protocol):
    """What the report needs of a result. It takes one by its shape, so that results can import the report."""

    study: Study
    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]
    convergence: pd.DataFrame
    scenarios: Any
    _case: Case | None

    @property
    def bids(self) -> pd.DataFrame: ...


class Subject:
    """Any table may be absent: a result can be of a grid alone, of one operator, or of a simulation."""

    def __init__(self, result: Result, case: Case | None = None) -> None:
        self.result = result
        self.tables = result.tables
        self.summary = result.summary
        self.case = case or result._case or make_case(result.study, connected=False, nominal=True)
        self.time = Timeline(result.tables, result.summary)
        self.currency = str(self.summary["currency"])

    def values(self, table: str) -> Floats:
        """A row a step and a column an element."""
        return self.tables[table].to_numpy(float) if table in self.tables else np.zeros((self.time.steps, 0))

    def total(self, *tables: str) -> Floats:
        """By step, the sum of all columns. Stations that transfers feed are left out, or they would count twice."""
        return sum((np.nansum(self._without_transfers(table), axis=1) for table in tables), np.zeros(self.time.steps))

    def _without_transfers(self, table: str) -> Floats:
        is_at_stations = table in ("station_heat_mw", "station_flow_kg_s") and table in self.tables
        if is_at_stations and (fed := [str(transfer.to_node) for transfer in self.case.every(Transfer)]):
            return self.tables[table].drop(columns=fed).to_numpy(float)
        return self.values(table)

    def has(self, table: str) -> bool:
        return bool(np.isfinite(self.values(table)).any())

    def chart(self, title: str, about: str, unit: str, traces: list[Trace], **yaxis: Any) -> Chart | None:
        """A chart over the horizon, if there is anything to draw."""
        return Chart(title, about, unit, traces, self.time.axis(), yaxis) if traces else None

    @cached_property
    def scenarios(self) -> dict[str, Subject]:
        return {name: Subject(result, self.case) for name, result in self.result.scenarios.items()}

    def expected(self, values: Callable[[Subject], Floats]) -> Floats:
        """The mean of ``values`` over the scenarios, by their probabilities. Without any, this result's own."""
        if not self.scenarios:
            return values(self)
        weights = [self.summary["probabilities"][name] for name in self.scenarios]
        return np.tensordot(weights, [values(scenario) for scenario in self.scenarios.values()], axes=1)

    def names(self, table: str, kind: type[Element]) -> list[str]:
        """The columns of ``table`` as they are shown."""
        labels = {key_of(element): element.label for element in self.case[kind]}
        return [shown(column, labels.get(column)) for column in self.tables.get(table, ())]

    @cached_property
    def percent_per_mw(self) -> Floats | None:
        """For each column of ``line_flow_mw``; NaN without a limit. None if no line has a limit that matters."""
        limits = {line.name: line.limit_mw for line in self.case[Line] if 0 < line.limit_mw < np.inf}
        factors = np.array([100 / limits.get(name, np.nan) for name in self.tables.get("line_flow_mw", ())])
        return factors if (np.abs(self.values("line_flow_mw")) * factors >= LEAST_LOADING_PERCENT).any() else None


def key_of(element: Element) -> str:
    return str(getattr(element, element.key))


def shown(name: Hashable, label: str | None) -> str:
    return f"{name} ({label})" if label and label != str(name) else str(name)
