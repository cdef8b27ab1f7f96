"""Where a run starts: from a pipe state, a result, or measurements, which give the units' state too."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from gridheat.errors import InputError
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.results.result import Result, read_pipe_state
from gridheat.results.state import PipeState, state_of
from gridheat.runs.measured_units import Changes, measured_units
from gridheat.runs.measurement_table import MeasurementTable
from gridheat.runs.measurements import Measurements
from gridheat.runs.pipe_estimate import earlier_case, estimate
from gridheat.schema.case import Case
from gridheat.schema.fields import Element
from gridheat.schema.heat import Flow, Station
from gridheat.schema.rows import Row
from gridheat.tables.joining import when
from gridheat.tables.times import DEFAULT_START, HOUR
from gridheat.topology.district import districts

Start: TypeAlias = PipeState | Result | pd.DataFrame | str | os.PathLike[str]


class Started(NamedTuple):
    """The study with its initial state filled in. ``notes`` are in its case too."""

    study: Study
    case: Case
    state: PipeState | None
    notes: list[str]


def started(study: Study, start: Start | None, flow: Flow | None = None) -> Started:
    case, state, changes, notes = make_case(study), None, Changes(), list[str]()
    given = _resolved(start)
    if isinstance(given, PipeState):
        state, notes = given, _age("The starting state is that of", given._time, case)
        unset = {str(station.node) for station in case[Station] if station.initial_supply_c is None}
        changes = _initial_supply(case, {name: own for name, own in given._supply_c.items() if name in unset}, notes)
    elif given is not None:
        measured = Measurements(MeasurementTable(given, case, study.measurements), case.horizon.times[0])
        state, last_c = _measured_pipes(study, case, measured, case.flow_mode(flow), notes)
        changes = _initial_supply(case, last_c, notes) + measured_units(case, measured, notes)
        notes[:0] = [*_age(f"The last state in {measured.place} is that of", measured.end, case), *measured.remarks()]
    if changes:
        study = _changed(study, changes)
        case = make_case(study)
    horizon = replace(case.horizon, notes=(*case.horizon.notes, *notes))
    return Started(study, replace(case, horizon=horizon), state, notes)


def _resolved(start: Start | None) -> PipeState | pd.DataFrame | Path | None:
    """A path that is left is that of measurements."""
    if isinstance(start, str | os.PathLike):
        path = Path(start)
        return read_pipe_state(path) if path.is_dir() or path.suffix.lower() == ".json" else path
    if isinstance(start, Result):
        return start.pipe_state()
    if start is None or isinstance(start, PipeState | pd.DataFrame):
        return start
    raise InputError(f"start must be a PipeState, a Result, a DataFrame or a path, not a {type(start).__name__}.")


def _measured_pipes(
    study: Study, case: Case, measured: Measurements, mode: str, notes: list[str]
) -> tuple[PipeState | None, dict[str, float]]:
    """The water, and each station's last supply temperature."""
    if all(measured.column(station, "supply_c") is None for station in case[Station]):
        if case[Station]:
            example = f"{case[Station][0].node}.supply_c"
            notes.append(f'No column like "{example}" is in {measured.place}, so the pipes are cyclic.')
        return None, {}
    waters, last_c = [], dict[str, float]()
    for district in districts(earlier_case(study, case, measured.edges)):
        water, own_c = estimate(district, measured, mode)
        waters.append((district, water))
        last_c |= zip(district.station_names, own_c.tolist(), strict=True)
    return state_of(waters), last_c


def _initial_supply(case: Case, last_c: dict[str, float], notes: list[str]) -> Changes:
    """The ramp holds from the last supply temperature, or from the nearest from which it can reach the limits."""
    changes = Changes()
    for station in (station for station in case[Station] if str(station.node) in last_c):
        ramp_k, celsius = (station.max_supply_ramp_k_per_h or 0) * case.horizon.step_h, last_c[str(station.node)]
        if ramp_k == np.inf and not case.heat.supply_change_cost_per_k:
            continue
        held = float(np.clip(celsius, (station.min_supply_c or 0) - ramp_k, (station.max_supply_c or 0) + ramp_k))
        changes.append((station, {"initial_supply_c": held}))
        if held != celsius:
            notes.append(
                f'Station "{station.node}" starts at {celsius:.1f} °C, and must outrun its ramp to reach its limits.'
            )
    return changes


def _age(words: str, time: pd.Timestamp | None, case: Case) -> list[str]:
    """Nothing is said of a study that is run again from its own end, nor of times without a date."""
    begin = case.horizon.times[0]
    if time is None or begin == pd.Timestamp(DEFAULT_START):
        return []
    if (time.tz is None) != (begin.tz is None):
        time, begin = time.tz_localize(None), begin.tz_localize(None)
    hours = (begin - time) / HOUR
    if abs(hours) < 1e-3 or abs(hours + case.horizon.steps * case.horizon.step_h) < 1e-3:
        return []
    lies = f"{abs(hours):.3g} hours {'before' if hours > 0 else 'after'} the run begins"
    return [f"{words} {when(time)}, {lies}, and is taken all the same. Give another start, or begin then."]


def _changed(study: Study, changes: Changes) -> Study:
    study, by_kind = study.copy(), dict[type[Element], dict[str, Row]]()
    for element, fields in changes:
        by_kind.setdefault(type(element), {})[str(getattr(element, element.key))] = fields
    for kind, by_name in by_kind.items():
        owner = next(own for own in (study.power, study.heat, study) if own is not None and kind in own._kinds)
        for name in by_name:
            if not owner._has(kind, name):  # a station that only its units imply
                owner._put(kind, {kind.key: name})
        owner._change(kind, by_name)
    return study
