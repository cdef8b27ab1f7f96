"""The state from which a problem starts: observed in measurements, or left by an earlier run."""

from __future__ import annotations

import os
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from gridheat.components.base import Component
from gridheat.components.storage import Store
from gridheat.errors import Fault, InputError
from gridheat.files import keeping_inputs, read_json
from gridheat.graphs.validation import make_case
from gridheat.loop.observing.drift import drift_notes, has_sensors
from gridheat.loop.observing.earlier import earlier_case
from gridheat.loop.observing.measurements import Measurements, quoted
from gridheat.loop.observing.pipes import estimate
from gridheat.loop.observing.table import MOST_NAMED, MeasurementTable
from gridheat.loop.observing.units import measured_units
from gridheat.loop.problem import Problem
from gridheat.notes import Notes
from gridheat.results.plant_state import FORMAT, State, ramped_shares
from gridheat.results.result import Result, read_result
from gridheat.results.state import PipeState, state_of
from gridheat.results.storage import SUMMARY_FILE
from gridheat.schema.case import Case
from gridheat.schema.fields import Element, describe, first_few
from gridheat.schema.heat import Consumer, Station
from gridheat.tables.joining import when
from gridheat.tables.times import DEFAULT_START, HOUR
from gridheat.topology.networks import districts

Start: TypeAlias = State | PipeState | Result | pd.DataFrame | str | os.PathLike[str]
LARGEST_OFFSET_K = 10.0  # of a reading that is believed


def state_from(problem: Problem, start: Start | None) -> State:
    """What a job's argument ``start`` stands for."""
    with keeping_inputs():  # apart from the run's own: it may carry a state on in the same place
        loaded = _read(Path(start)) if isinstance(start, str | os.PathLike) else start
    if isinstance(loaded, Result):
        loaded = loaded.pipe_state()
    if loaded is None:
        return State()
    if isinstance(loaded, pd.DataFrame | Path):
        return observe(problem, loaded)
    place = str(start) if isinstance(start, str | os.PathLike) else "the start"
    if isinstance(loaded, PipeState):  # the study's own initial_supply_c holds
        unset = {str(station.node) for station in problem.case[Station] if station.initial_supply_c is None}
        stations = {name: {"initial_supply_c": celsius} for name, celsius in loaded._supply_c.items() if name in unset}
        # A study that is run again from its own end takes that for a cycle.
        time = None if loaded._time == problem.case.horizon.end else loaded._time
        return _adapted_to(problem, State(loaded, {Station.table: stations}, time), place)
    if not isinstance(loaded, State):
        kinds = "a PipeState, a State, a Result, a DataFrame or a path"
        raise InputError(f"start must be {kinds}, not a {type(loaded).__name__}.")
    loaded = replace(loaded, pipes=loaded.pipes if problem.case[Station] else None)
    return _adapted_to(problem, _with_gaps_noted(problem.case, loaded, place), place)


def observe(problem: Problem, measurements: pd.DataFrame | Path) -> State:
    """The state at the start of ``problem``, from the readings before it."""
    study, case = problem.study, problem.case
    table = MeasurementTable(measurements, case, study.measurements)
    measured = Measurements(table, case.horizon.times[0])
    earlier = earlier_case(study, case, measured.edges)
    waters = []
    supply_c: dict[str, float] = {}
    shares: dict[str, float] = {}
    if any(measured.column(station, "supply_c") is not None for station in case[Station]):
        for district in districts(earlier):
            water, last_c, last_kg_s = estimate(district, measured, problem.options.flow)
            waters.append((district, water))
            supply_c |= zip(district.station_names, last_c.tolist(), strict=True)
            shares |= ramped_shares(district, last_kg_s)
    if has_sensors(table):
        measured.notes += drift_notes(problem, table, measured.edges)
    stations = {name: {"initial_supply_c": celsius} for name, celsius in supply_c.items()}
    for name, share in shares.items():
        stations[name]["initial_flow_share"] = share
    elements = {
        Station.table: stations,
        Consumer.table: _measured_rooms(case, measured),
        **measured_units(earlier, measured, supply_c),
    }
    state = State(state_of(waters) if waters else None, elements, measured.end, measured.remarks())
    return _adapted_to(problem, _with_gaps_noted(case, state, measured.place), measured.place)


def _read(path: Path) -> State | PipeState | Result | Path:
    """The state or the result at ``path``. The path of a file of measurements is returned as it is."""
    if path.is_dir():
        return read_result(path) if (path / SUMMARY_FILE).is_file() else PipeState.read(path)
    if path.suffix.lower() != ".json":
        return path
    document = read_json(path, "a state", FORMAT)
    return State._of(document, path) if "elements" in document else PipeState._of(document, path)


def _measured_rooms(case: Case, measured: Measurements) -> dict[str, Any]:
    """The ``initial_offset_k`` of each building that has a reading.

    Rooms that are cold need be no warmer, on average and at the end, than their usual heat would leave them.
    """
    rooms = dict[str, Any]()
    horizon = case.horizon
    outside = []
    for consumer in case[Consumer]:
        if not consumer.building_mwh_per_k or (column := measured.column(consumer, "offset_k")) is None:
            continue
        offset_k = float(measured.history(column, (-LARGEST_OFFSET_K, LARGEST_OFFSET_K)).iloc[-1])
        fields: dict[str, Any] = rooms.setdefault(consumer.name, {"initial_offset_k": offset_k})
        band_k = consumer.comfort_band_k or 0.0
        hours = horizon.step_h * np.arange(1, horizon.steps + 1)
        if offset_k < 0:
            fading_k = offset_k * np.exp(-hours / (consumer.building_time_constant_h or np.inf))
            fields["offset_credit_k_h"] = -float(fading_k.sum()) * horizon.step_h
            if consumer.final_offset_k is None:
                fields["final_offset_k"] = max(float(fading_k[-1]), -band_k) if offset_k >= -band_k else None
        if abs(offset_k) > band_k + 1e-6:
            outside.append(f'"{consumer.name}" at {offset_k:+.2f} K')
    if outside:
        text = f"Rooms start outside their comfort_band_k: {first_few(outside, MOST_NAMED)}."
        measured.notes.warn("rooms_outside_band", text)
    return rooms


def _with_gaps_noted(case: Case, state: State, place: str) -> State:
    """With a warning on each part of the plant that has a state, and is not in this one."""
    notes = Notes(state.notes)
    if case[Station] and state.pipes is None:
        column = f'"{case[Station][0].node}.supply_c"'
        notes.warn(
            "state_missing", f"Neither the water nor a column like {column} is in {place}, so the pipes are cyclic."
        )
    units = [unit for unit in case.every(Component) if isinstance(unit, Store) or getattr(unit, "committable", False)]
    names = [(type(unit), vars(unit)["name"]) for unit in units]
    if unseen := [describe(kind, name) for kind, name in names if name not in state.elements.get(kind.table, {})]:
        text = f"The state of {first_few(unseen, 2 * MOST_NAMED)} is not in {place}."
        notes.warn("state_missing", f"{text} The study's initial values are used.")
    return replace(state, notes=notes)


def _adapted_to(problem: Problem, state: State, place: str) -> State:
    """The state as the problem's elements can take it, with a note on each change."""
    case = problem.case
    notes = Notes()
    unknown = []
    known: dict[tuple[str, str], Element] = {}
    for kind, listed in case.elements.items():
        known |= {(kind.table, str(getattr(element, element.key))): element for element in listed}
    _note_age(place, state.time, case, notes)
    elements: dict[str, dict[str, Any]] = {}
    for table, rows in state.elements.items():
        for name, fields in rows.items():
            if (element := known.get((table, name))) is None:
                unknown.append(name)
            elif wrong := [key for key, value in fields.items() if not isinstance(value, Real | None)]:
                raise InputError(Fault(f"{wrong[0]} is no number.", describe(type(element), name), place))
            elif fitted := _within_limits(element, dict(fields), case, notes):
                elements.setdefault(table, {})[name] = fitted
    try:
        if elements:
            make_case(problem.study_with(elements))
    except InputError as error:
        raise InputError([Fault("does not suit the study:", place=place), *error.faults]) from None
    if unknown:
        notes.inform("input_assumed", f"The study lacks {quoted(unknown)}, so that part of {place} was not used.")
    return replace(state, elements=elements, notes=[*notes, *state.notes])


def _within_limits(element: Element, fields: dict[str, Any], case: Case, notes: Notes) -> dict[str, Any]:
    name = describe(type(element), str(getattr(element, element.key)))
    if isinstance(element, Station) and (celsius := fields.pop("initial_supply_c", None)) is not None:
        ramp_k = (element.max_supply_ramp_k_per_h or 0) * case.horizon.step_h
        lowest = (element.min_supply_c or 0) - ramp_k
        highest = (element.max_supply_c or 0) + ramp_k
        if ramp_k < np.inf or case.heat.supply_change_cost_per_k:
            fields["initial_supply_c"] = min(max(celsius, lowest), highest)
        if not lowest <= celsius <= highest:
            text = f"The {name} starts at {celsius:.1f} °C, and must outrun its ramp to reach its limits."
            notes.warn("ramp_exceeded", text)
    if isinstance(element, Store) and (given_mwh := fields.get("initial_mwh")) is not None:
        fields["initial_mwh"] = content = min(max(given_mwh, element.min_mwh), element.capacity_mwh)
        if content != given_mwh:
            notes.warn(
                "state_changed", f"The content of {name}, {given_mwh:.4g} MWh, is taken as its limit of {content:g}."
            )
        if element.final_mwh is None and element.max_final_mwh is not None:
            fields["final_mwh"] = min(content, element.max_final_mwh)
    return fields


def _note_age(place: str, time: pd.Timestamp | None, case: Case, notes: Notes) -> None:
    """Warn if the state is of another time than the run's start. A study without dates gets no warning."""
    begin = case.horizon.times[0]
    if time is None or begin == pd.Timestamp(DEFAULT_START):
        return
    if (time.tz is None) != (begin.tz is None):
        time, begin = time.tz_localize(None), begin.tz_localize(None)
    hours = (begin - time) / HOUR
    if abs(hours) > 1e-3:
        relation = "before" if hours > 0 else "after"
        text = f"The state in {place} is that of {when(time)}, {abs(hours):.3g} hours {relation}"
        notes.warn("state_age", f"{text} the run begins, and is taken all the same. Give another start, or begin then.")
