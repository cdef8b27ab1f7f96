"""The tables that a simulation runs, from a result, a folder or the caller."""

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
from gridheat.graphs.validation import MOST_SUGGESTIONS, make_case
from gridheat.notes import Notes
from gridheat.results.result import Result, read_result
from gridheat.results.storage import SUMMARY_FILE
from gridheat.schema.fields import first_few
from gridheat.schema.heat import LARGEST_CHARGE
from gridheat.schema.horizon import Horizon, make_horizon
from gridheat.simulation.time_grid import resampled
from gridheat.tables.downloads import read_time_table
from gridheat.topology.networks import districts

RANGES = {
    "station_supply_c": (-60.0, 250.0),
    "station_flow_kg_s": (0.0, 1e7),
    "station_flow_share": (0.0, 1.0),
    "consumer_flow_kg_s": (0.0, 1e7),
    "consumer_heat_mw": (0.0, 1e6),
}
SHED = "consumer_shed_mw"
EXTRA = "consumer_extra_mw"
SHARE = "station_flow_share"
PLANNED = "consumer_planned_mw"  # a solved schedule's consumer_heat_mw, which is only compared with the study's
Given = Mapping[str, Mapping[str, Floats]]  # by quantity and element


@dataclass(frozen=True)
class Table:
    """Values by element, each with a number a step. The name ``None`` stands for every element.

    A table that has no ``grid`` holds one value for all steps.
    """

    place: str
    columns: Mapping[str | None, Floats]
    grid: Horizon | None = None


def gather(schedule: Any, overrides: Mapping[str, Any], notes: Notes) -> dict[str, Table]:
    """The tables of ``schedule``, and in their place those of ``overrides`` that are not None."""
    sources: dict[str, tuple[Any, str]] = {}
    if isinstance(schedule, Result):
        sources = _of_result(schedule, "the schedule's {}".format)
    elif isinstance(schedule, str | os.PathLike) and os.path.isfile(Path(schedule, SUMMARY_FILE)):
        sources = _of_result(read_result(Path(schedule)), lambda name: str(Path(schedule, f"{name}.csv")))
    elif isinstance(schedule, str | os.PathLike):
        sources = _of_folder(Path(schedule), notes)
    elif schedule is not None:
        raise InputError(
            f"schedule must be a Result or a folder, not a {type(schedule).__name__}. "
            f"Give single tables as {', '.join(RANGES)}."
        )
    if overrides.get("consumer_heat_mw") is not None:
        sources = {name: table for name, table in sources.items() if name not in (SHED, PLANNED, EXTRA)}
    for quantity, other in (("station_flow_kg_s", SHARE), (SHARE, "station_flow_kg_s")):
        if overrides.get(quantity) is not None:
            sources.pop(other, None)
    sources |= {name: (value, name) for name, value in overrides.items() if value is not None}
    return {name: _table(value, place) for name, (value, place) in sources.items()}


def _of_result(result: Result, place: Callable[[str], str]) -> dict[str, tuple[Any, str]]:
    """A solved schedule does not set the demand, so that it can be tried against another one."""
    if "station_supply_c" not in result.tables:
        raise InputError("The schedule has no heat network, and so nothing to simulate.")
    tables = {name: (table, place(name)) for name, table in result.tables.items() if name in (*RANGES, SHED, EXTRA)}
    if result.status == "simulated":
        tables.pop(SHED, None)  # its consumer_heat_mw is what was served
    elif "consumer_heat_mw" in tables:
        tables[PLANNED] = tables.pop("consumer_heat_mw")
        if SHED in tables and result.flow == "self-regulating":
            demand_mw = result.consumer_heat_mw.add(result.consumer_shed_mw, fill_value=0)
            cut_mw = _cut_off_mw(result, demand_mw)
            tables |= {SHED: (cut_mw, place(SHED)), PLANNED: (demand_mw - cut_mw, place("consumer_heat_mw"))}
    return tables


def _cut_off_mw(result: Result, demand_mw: pd.DataFrame) -> pd.DataFrame:
    """The demand that a plan cuts off, alike for a network's consumers. The rest that they lack, open valves lose."""
    cut = pd.DataFrame(0.0, demand_mw.index, demand_mw.columns)
    case = make_case(result.study, connected=False, nominal=True)
    if case.heat.shedding_cost_per_mwh is None:
        return cut
    for district in districts(case):
        names = district.consumer_names[district.zones.customers]
        share = (1 - result.consumer_heat_mw[names] / demand_mw[names]).min(axis=1).fillna(0).clip(lower=0)
        cut[names] = demand_mw[names].mul(share, axis=0)
    return cut


def _of_folder(folder: Path, notes: Notes) -> dict[str, tuple[Any, str]]:
    wanted = f"Give a result's folder, or one with any of {', '.join(f'{name}.csv' for name in RANGES)}."
    try:
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in (".csv", ".xlsx"))
    except OSError:
        raise InputError(Fault(f"is no folder that can be read. {wanted}", place=str(folder))) from None
    sources: dict[str, tuple[Any, str]] = {}
    for path in paths:
        name = path.stem.lower()
        if name in sources:
            raise InputError(Fault(f"holds the same table as {sources[name][1]}. Remove one of them.", place=str(path)))
        if name in (*RANGES, EXTRA):
            sources[name] = read_time_table(path, notes=notes), str(path)
    if not sources:
        raise InputError(Fault(f"holds no schedule. {wanted}", place=str(folder)))
    if others := [path.name for path in paths if path.stem.lower() not in sources]:
        notes.warn("input_unused", f"Not read, as a schedule has no such table: {first_few(others, 5)}.")
    return sources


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


def by_element(
    quantity: str, table: Table, names: Sequence[Hashable], grid: Horizon, tanks: frozenset[str] = frozenset()
) -> dict[str, Floats]:
    """The table's values on ``grid``, under the study's names. Only a supply temperature may be missing.

    The flow of stations that are ``tanks`` may turn round.
    """
    noun = quantity.split("_")[0]
    least, high = RANGES.get(quantity, (-1e6, 1e6))
    if tanks and quantity == SHARE:
        high += LARGEST_CHARGE
    known = {str(name): str(name) for name in names}
    spelt = {name.strip().lower(): name for name in known}
    if len(spelt) != len(known):  # some names differ only in case or spaces
        spelt = {}
    rows: dict[str, Floats] = {}
    faults: list[Fault] = []
    for column, values in table.columns.items():
        name = None if column is None else known.get(column) or spelt.get(column.strip().lower())
        low = -high if name in tanks and quantity in (SHARE, "station_flow_kg_s") else least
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
    if not rows:
        return {}
    return dict(zip(rows, resampled(np.array(list(rows.values())), table.grid, grid), strict=True))


def filled(values: Floats, given: Given, quantity: str, names: Sequence[Hashable]) -> Floats:
    """A copy of ``values``, in which the given rows of ``quantity`` replace their elements'."""
    values = values.copy()
    rows = given.get(quantity, {})
    for number, name in enumerate(names):
        if str(name) in rows:
            values[number] = rows[str(name)]
    return values
