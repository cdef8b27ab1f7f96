"""What a simulation is told to run: tables from a result, a folder or the caller, brought onto one time grid."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.validation import MOST_SUGGESTIONS
from gridheat.results.result import Result, read_result
from gridheat.results.storage import SUMMARY_FILE
from gridheat.schema.fields import first_few
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.tables.times import DEFAULT_START

RANGES = {
    "station_supply_c": (-60.0, 250.0),
    "station_flow_kg_s": (0.0, 1e7),
    "station_flow_share": (0.0, 1.0),
    "consumer_flow_kg_s": (0.0, 1e7),
    "consumer_heat_mw": (0.0, 1e6),
}
SHED, PLANNED, SHARE = "consumer_shed_mw", "consumer_planned_mw", "station_flow_share"
EXTRA = "consumer_extra_mw"
Given = Mapping[str, Mapping[str, Floats]]  # by quantity and element
MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class Table:
    """Values by element, each with a number a step. The name ``None`` stands for every element.

    A table that has no ``grid`` holds one value for all steps.
    """

    place: str
    columns: Mapping[str | None, Floats]
    grid: Horizon | None = None


def gather(schedule: Any, given: Mapping[str, Any], notes: list[str]) -> dict[str, Table]:
    """The tables of ``schedule``, and in their stead those of ``given`` that are not None."""
    found: dict[str, tuple[Any, str]] = {}
    if isinstance(schedule, Result):
        found = _of_result(schedule, "the schedule's {}".format)
    elif isinstance(schedule, str | os.PathLike) and os.path.isfile(Path(schedule, SUMMARY_FILE)):
        found = _of_result(read_result(Path(schedule)), lambda name: str(Path(schedule, f"{name}.csv")))
    elif isinstance(schedule, str | os.PathLike):
        found = _of_folder(Path(schedule), notes)
    elif schedule is not None:
        raise InputError(
            f"schedule must be a Result or a folder, not a {type(schedule).__name__}. "
            f"Give single tables as {', '.join(RANGES)}."
        )
    if given.get("consumer_heat_mw") is not None:
        found = {name: table for name, table in found.items() if name not in (SHED, PLANNED, EXTRA)}
    for own, other in (("station_flow_kg_s", SHARE), (SHARE, "station_flow_kg_s")):
        if given.get(own) is not None:
            found.pop(other, None)
    found |= {name: (value, name) for name, value in given.items() if value is not None}
    return {name: _table(value, place) for name, (value, place) in found.items()}


def _of_result(result: Result, place: Callable[[str], str]) -> dict[str, tuple[Any, str]]:
    """A solved schedule does not set the demand, so that it can be tried against another one."""
    if "station_supply_c" not in result.tables:
        raise InputError("The schedule has no heat network, and so nothing to simulate.")
    tables = {name: (table, place(name)) for name, table in result.tables.items() if name in (*RANGES, SHED, EXTRA)}
    if result.status == "simulated":
        tables.pop(SHED, None)  # its consumer_heat_mw is what was served
    elif "consumer_heat_mw" in tables:
        tables[PLANNED] = tables.pop("consumer_heat_mw")
    return tables


def _of_folder(folder: Path, notes: list[str]) -> dict[str, tuple[Any, str]]:
    from gridheat.tables.time_table import read_time_table

    wanted = f"Give a result's folder, or one with any of {', '.join(f'{name}.csv' for name in RANGES)}."
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".csv", ".xlsx"))
    except OSError:
        raise InputError(Fault(f"is no folder that can be read. {wanted}", place=str(folder))) from None
    found: dict[str, tuple[Any, str]] = {}
    for path in paths:
        name = path.stem.lower()
        if name in found:
            raise InputError(Fault(f"holds the same table as {found[name][1]}. Remove one of them.", place=str(path)))
        if name in (*RANGES, EXTRA):
            found[name] = read_time_table(path, notes=notes), str(path)
    if not found:
        raise InputError(Fault(f"holds no schedule. {wanted}", place=str(folder)))
    if others := [path.name for path in paths if path.stem.lower() not in found]:
        notes.append(f"Not read, as a schedule has no such table: {first_few(others, 5)}.")
    return found


def _table(value: Any, place: str) -> Table:
    if isinstance(value, Real):
        return Table(place, {None: np.array([float(value)])})
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex | pd.PeriodIndex):
        table = _table(value.to_frame("all"), place)
        return replace(table, columns={None: table.columns["all"]})
    if isinstance(value, Mapping | pd.Series):
        if all(isinstance(item, Real) for _, item in value.items()):
            return Table(place, {str(name): np.array([float(item)]) for name, item in value.items()})
        if any(isinstance(item, pd.Series) for _, item in value.items()):
            value = pd.DataFrame(value)
    if not isinstance(value, pd.DataFrame):
        kinds = "a number, numbers by name, a Series over time, or a DataFrame with time as its index"
        raise InputError(f"{place} must be {kinds}, not a {type(value).__name__}.")
    try:
        grid = make_horizon(value)
    except InputError as error:
        raise InputError(Fault(fault.cause, place=place) for fault in error.faults) from None
    return Table(place, dict(grid.profiles.items()), grid if grid.steps > 1 else None)


def common_grid(own: Horizon | None, tables: Sequence[Table], step_minutes: float | None) -> Horizon:
    """The period of the tables, or else of the study, in the shortest step of any unless one is asked for."""
    timed = [(table.place, _aligned(table.grid, own)) for table in tables if table.grid]
    first = timed[0][1] if timed else own or make_horizon(None)
    for place, grid in timed:
        if max(abs(_offset_s(grid, first)), abs(_span_s(grid) - _span_s(first))) > 1e-3:
            raise InputError(Fault(f"runs {_period(grid)}, but {timed[0][0]} runs {_period(first)}.", place=place))
    if own and not -1e-3 < _offset_s(first, own) < _span_s(own) - _span_s(first) + 1e-3:
        cause = f"runs {_period(first)}, but the study's profiles cover only the time {_period(own)}."
        raise InputError(Fault(cause, place=timed[0][0]))
    step_s = min(grid.step_s for grid in (own or first, *(grid for _, grid in timed)))
    if step_minutes is not None:
        seconds = float(step_minutes) * 60 if isinstance(step_minutes, Real) else np.nan
        if not (0.5 < seconds < np.inf and abs(seconds - round(seconds)) < 0.05):
            raise InputError(
                f"step_minutes is {step_minutes}, but must come to whole seconds, and at least one second."
            )
        step_s = round(seconds)
    steps = round(_span_s(first) / step_s)
    if steps > MOST_STEPS or abs(steps * step_s - _span_s(first)) > 1e-3:
        why = f"more than {MOST_STEPS:,} steps" if steps > MOST_STEPS else "no whole number of steps"
        raise InputError(f"The time {_period(first)} is {why} of {step_s / 60:g} minutes. Choose another step.")
    step = pd.Timedelta(seconds=step_s).round("us")
    return Horizon(pd.date_range(first.times[0], periods=steps, freq=step, name="time"), step_s / 3600, {})


def resampled(values: Floats, own: Horizon | None, grid: Horizon) -> Floats:
    """The mean of each row in each step of ``grid``. Values hold for the whole of their own steps."""
    if own is None:
        return np.repeat(values, grid.steps, axis=1)
    edges = np.round((_offset_s(grid, _aligned(own, grid)) + grid.step_s * np.arange(grid.steps + 1)) / own.step_s, 7)
    cuts = np.union1d(edges, np.arange(np.ceil(edges[0]), edges[-1]))
    parts = values[:, np.minimum(cuts[:-1].astype(int), own.steps - 1)]
    if len(cuts) == len(edges):
        return parts
    starts, weights = np.searchsorted(cuts, edges[:-1]), np.diff(cuts) * ~np.isnan(parts)
    known = np.add.reduceat(weights, starts, axis=1)
    return np.add.reduceat(np.nan_to_num(parts) * weights, starts, axis=1) / np.where(known > 0, known, np.nan)


def by_element(quantity: str, table: Table, names: Sequence[Hashable], grid: Horizon) -> dict[str, Floats]:
    """The table's values on ``grid``, under the study's names. Only a supply temperature may be missing."""
    noun, (low, high) = quantity.split("_")[0], RANGES.get(quantity, (-1e6, 1e6))
    known = {str(name): str(name) for name in names}
    spelt = {name.strip().lower(): name for name in known}
    spelt = spelt if len(spelt) == len(known) else {}
    rows: dict[str, Floats] = {}
    faults: list[Fault] = []
    for column, values in table.columns.items():
        name = None if column is None else known.get(column) or spelt.get(column.strip().lower())
        wrong = ~((values >= low) & (values <= high)) & ~(np.isnan(values) & (quantity == "station_supply_c"))
        if column is not None and (name is None or name in rows):
            hint = suggest(column, known) if len(faults) < MOST_SUGGESTIONS else ""
            cause = f'two columns stand for {noun} "{name}".' if name else f'there is no {noun} "{column}".{hint}'
            faults.append(Fault(cause, place=table.place))
        elif wrong.any():
            at = int(np.argmax(wrong))
            when = f" at {table.grid.times[at]}" if table.grid else ""
            stated = "has no number" if np.isnan(values[at]) else f"is {values[at]:g}"
            cause = f"it {stated}{when}, but must be from {low:g} to {high:,.0f}."
            faults.append(Fault(cause, f'{noun} "{name}"' if name else "", table.place))
        else:
            rows |= dict.fromkeys([name] if name else known, values)
    if faults or not (rows or None in table.columns):
        raise InputError(faults or Fault(f"has no column for any {noun}.", place=table.place))
    return dict(zip(rows, resampled(np.array(list(rows.values())), table.grid, grid), strict=True)) if rows else {}


def filled(values: Floats, given: Given, quantity: str, names: Sequence[Hashable]) -> Floats:
    """``values``, with the rows that are given in their stead."""
    values, rows = values.copy(), given.get(quantity, {})
    for number, name in enumerate(names):
        if str(name) in rows:
            values[number] = rows[str(name)]
    return values


def _aligned(grid: Horizon, to: Horizon | None) -> Horizon:
    """Times without a date start when ``to`` does, and those without a zone are read on its clock."""
    if to is None:
        return grid
    start, other = grid.times[0], to.times[0]
    if start == pd.Timestamp(DEFAULT_START) and other.date() != start.date():
        start = other
    elif (start.tz is None) != (other.tz is None):
        start = start.tz_localize(other.tz, ambiguous=True, nonexistent="shift_forward")
    return replace(grid, times=start + (grid.times - grid.times[0]))


def _offset_s(grid: Horizon, since: Horizon) -> float:
    return (_aligned(grid, since).times[0] - since.times[0]).total_seconds()


def _span_s(grid: Horizon) -> float:
    return grid.steps * grid.step_s


def _period(grid: Horizon) -> str:
    return f"from {grid.times[0]} to {grid.times[0] + pd.Timedelta(seconds=round(_span_s(grid)))}"
