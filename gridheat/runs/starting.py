"""Where a run starts: from a pipe state, a result, or measurements, which give the units' state too."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gridheat.components.base import CONTENT, HEAT, ON, POWER, Component, Quantity
from gridheat.components.storage import Store
from gridheat.errors import InputError
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.results.result import Result, read_pipe_state
from gridheat.results.state import PipeState, state_of
from gridheat.runs.measurements import Measurements
from gridheat.runs.pipe_estimate import earlier_case, estimate
from gridheat.schema.case import Case
from gridheat.schema.fields import Element, describe
from gridheat.schema.heat import Consumer, Station
from gridheat.tables.joining import when
from gridheat.tables.times import DEFAULT_START, HOUR
from gridheat.topology.district import districts

Start: TypeAlias = PipeState | Result | pd.DataFrame | str | os.PathLike[str]
OFF_BELOW = 0.02  # of a unit's size
Changes = dict[type[Element], dict[str, dict[str, Any]]]  # by kind and name: the fields to set


class Started(NamedTuple):
    """The study with its initial state filled in. ``notes`` are in its case too."""

    study: Study
    case: Case
    state: PipeState | None
    notes: list[str]


def started(study: Study, start: Start | None, flow: Any = None) -> Started:
    case, changes, notes = make_case(study), Changes(), list[str]()
    if isinstance(start, str | os.PathLike):
        start = Path(start)
        start = read_pipe_state(start) if start.is_dir() or start.suffix.lower() == ".json" else start
    if isinstance(start, Path | pd.DataFrame):
        start = _measured(
            study, case, Measurements(start, case, study.measurements), case.flow_mode(flow), changes, notes
        )
    elif start is not None:
        start = start.pipe_state() if isinstance(start, Result) else start
        if not isinstance(start, PipeState):
            raise InputError(
                f"start must be a PipeState, a Result, a DataFrame or a path, not a {type(start).__name__}."
            )
        notes += _age("The starting state is that of", start._time, case)
        unset = {str(station.node) for station in case[Station] if station.initial_supply_c is None}
        notes += _hold_supply(case, {name: own for name, own in start._supply_c.items() if name in unset}, changes)
    if changes:
        study = _changed(study, changes)
        case = make_case(study)
    horizon = replace(case.horizon, notes=(*case.horizon.notes, *notes))
    return Started(study, replace(case, horizon=horizon), start, notes)


def _measured(
    study: Study, case: Case, measured: Measurements, mode: str, changes: Changes, notes: list[str]
) -> PipeState | None:
    state, unseen = None, list[Component]()
    if any(measured.column(station, "supply_c") is not None for station in case[Station]):
        networks = districts(earlier_case(study, case, measured.edges))
        found = [estimate(district, measured, mode) for district in networks]
        state = state_of(zip(networks, (water for water, _ in found), strict=True))
        names = (str(station.node) for district in networks for station in district.stations)
        notes += _hold_supply(
            case, dict(zip(names, np.concatenate([own for _, own in found]).tolist(), strict=True)), changes
        )
    elif case[Station]:
        notes.append(
            f'No column like "{case[Station][0].node}.supply_c" is in {measured.place}, so the pipes are cyclic.'
        )
    for unit in case.every(Component):
        if fields := _unit_state(unit, measured):
            _change(changes, unit, fields)
        elif isinstance(unit, Store) or getattr(unit, "committable", False):
            unseen.append(unit)
    for consumer in (own for own in case[Consumer] if own.building_mwh_per_k):
        if (offset := measured.column(consumer, "offset_k")) is not None:
            band = consumer.comfort_band_k or 0.0
            _change(
                changes,
                consumer,
                {"initial_offset_k": float(np.clip(measured.recent(offset, -10, 10).iloc[-1], -band, band))},
            )
    if unseen:
        named = ", ".join(describe(type(unit), vars(unit)["name"]) for unit in unseen[:4]) + " and others" * (
            len(unseen) > 4
        )
        notes.append(f"The state of {named} is not in {measured.place}, so the study's holds.")
    notes[:0] = [*_age(f"The last state in {measured.place} is that of", measured.end, case), *measured.remarks()]
    return state


def _unit_state(unit: Any, measured: Measurements) -> dict[str, Any]:
    """What the unit would hand to the next window of a rolling run, had these readings been its schedule."""
    sizes = [
        abs(own)
        for name, own in vars(unit).items()
        if name.endswith("_mw")
        and isinstance(own, float)
        and np.isfinite(own)
        and not name.startswith(("initial", "fixed"))
    ]
    size = max([*sizes, *np.ravel(getattr(unit, "region_mw", ())), 0.0])
    ranges: dict[Quantity, tuple[float, ...]] = {ON: (0, 1)}
    ranges |= {POWER: (-1.5 * size, 1.5 * size), HEAT: (-1.5 * size, 12 * size)} if size else {}
    if isinstance(unit, Store):
        most_mwh = max(unit.max_charge_mw, unit.discharge_limit_mw) * 4 * measured.interval / HOUR
        ranges[CONTENT] = -0.1 * unit.capacity_mwh, 1.2 * unit.capacity_mwh, most_mwh + 0.1 * unit.capacity_mwh
    given: dict[Quantity, pd.Series] = {
        quantity: measured.recent(column, *ranges.get(quantity, (-np.inf, np.inf)))
        for quantity in unit.quantities
        if (column := measured.column(unit, quantity.name)) is not None
    }
    schedule = {quantity: own.to_numpy()[-1:] for quantity, own in given.items()}
    state = Component.state_after(unit, {q: own for q, own in schedule.items() if q != ON}, 1.0)
    for name in state.keys() & {"initial_p_mw", "initial_heat_mw"}:
        state[name] = state[name] if getattr(unit, "min_p_mw", 0) < 0 else max(state[name], 0.0)
    if "initial_mwh" in state:
        state["initial_mwh"] = content = float(np.clip(state["initial_mwh"], unit.min_mwh, unit.capacity_mwh))
        if unit.final_mwh is None and unit.max_final_mwh is not None:
            state["final_mwh"] = min(content, unit.max_final_mwh)
    if getattr(unit, "committable", False) and (shows := next((q for q in (ON, POWER, HEAT) if q in given), None)):
        on = given[shows].abs() > (0.5 if shows == ON else OFF_BELOW * size)
        since = on.index[max(np.flatnonzero(on != on.iloc[-1]), default=-1) + 1]
        state |= {"initial_on": bool(on.iloc[-1]), "initial_state_h": (measured.end - since) / HOUR}
        if not state["initial_on"]:
            state |= {name: None for name in ("initial_p_mw", "initial_heat_mw") if hasattr(unit, name)}
    return state


def _hold_supply(case: Case, last_c: dict[str, float], changes: Changes) -> Iterator[str]:
    """The ramp holds from the last supply temperature, or from the nearest from which it can reach the limits."""
    for station in (station for station in case[Station] if str(station.node) in last_c):
        reach, celsius = (station.max_supply_ramp_k_per_h or 0) * case.horizon.step_h, last_c[str(station.node)]
        if reach == np.inf and not case.heat.supply_change_cost_per_k:
            continue
        held = float(np.clip(celsius, (station.min_supply_c or 0) - reach, (station.max_supply_c or 0) + reach))
        _change(changes, station, {"initial_supply_c": held})
        if held != celsius:
            yield f'Station "{station.node}" starts at {celsius:.1f} °C, and must outrun its ramp to reach its limits.'


def _age(words: str, time: pd.Timestamp | None, case: Case) -> list[str]:
    """Nothing is said of a study that is run again from its own end, nor of times without a date."""
    begin, step = case.horizon.times[0], case.horizon.step_h * HOUR
    if time is None or begin == pd.Timestamp(DEFAULT_START):
        return []
    if (time.tz is None) != (begin.tz is None):
        time, begin = time.tz_localize(None), begin.tz_localize(None)
    hours = (begin - time) / HOUR
    if abs(hours) < 1e-3 or abs(hours + case.horizon.steps * step / HOUR) < 1e-3:
        return []
    lies = f"{abs(hours):.3g} hours {'before' if hours > 0 else 'after'} the run begins"
    return [f"{words} {when(time)}, {lies}, and is taken all the same. Give another start, or begin then."]


def _change(changes: Changes, element: Element, fields: dict[str, Any]) -> None:
    changes.setdefault(type(element), {})[str(getattr(element, element.key))] = fields


def _changed(study: Study, changes: Changes) -> Study:
    study = study.copy()
    for kind, fields in changes.items():
        owner = next(own for own in (study.power, study.heat, study) if own is not None and kind in own._kinds)
        for name in (name for name in fields if not owner._has(kind, name)):  # a station that only its units imply
            owner._put(kind, {kind.key: name})
        owner._change(kind, fields)
    return study
