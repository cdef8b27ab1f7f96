"""Simulating a study's heat networks at given supply temperatures and flows."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import pandas as pd

from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.networks import HeatNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.loop.observing.observe import Start, state_from
from gridheat.loop.problem import Problem
from gridheat.notes import Notes
from gridheat.results.capacity import capacities_mw
from gridheat.results.operation_notes import unheld_set_points
from gridheat.results.pipe_tables import pipe_parts
from gridheat.results.result import Result, summarise
from gridheat.results.state import state_of, water_in
from gridheat.results.tables import Part, frames
from gridheat.schema.case import MOST_CELLS, Case
from gridheat.schema.heat import Consumer, Station
from gridheat.simulation.broken_limits import broken_limits, hottest_supply_c, listed
from gridheat.simulation.given_tables import EXTRA, PLANNED, SHARE, Given, Table, by_element, gather
from gridheat.simulation.network import given_mode, run_network
from gridheat.simulation.time_grid import common_grid, resampled
from gridheat.tables.joining import Source
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts

Values: TypeAlias = float | Mapping[Any, Any] | pd.Series | pd.DataFrame
FLOWS_NOT_RUN = "The substations set their own flows, so those of the schedule were not run."


def simulate(
    study: Study | HeatNetwork,
    schedule: Result | str | os.PathLike[str] | None = None,
    *,
    station_supply_c: Values | None = None,
    station_flow_kg_s: Values | None = None,
    station_flow_share: Values | None = None,
    consumer_flow_kg_s: Values | None = None,
    consumer_heat_mw: Values | None = None,
    flow: Literal["constant", "follow-load", "self-regulating"] | None = None,
    start: Start | None = None,
    step_minutes: float | None = None,
    wall: Literal["exchange", "inertia"] = "exchange",
) -> Result:
    """Run the heat networks forward in time. No limit is enforced: the result's notes name those that are broken.

    Each of the five tables may be a number, numbers by name, a Series over time, or a DataFrame with time as
    its index and a column an element. It replaces the schedule's. What nothing gives comes from the study.

    Args:
        schedule: A result, a result's folder, or a folder with CSV or xlsx files that are named as the tables.
        flow: How consumers whose flow is not given behave. With ``"self-regulating"`` they set their own, whatever
            the schedule's are. That is the default if the schedule or the study has that mode, and else constant.
        start: As for :func:`solve`. Without it the pipes end as they began.
        step_minutes: The length of a step; by default the shortest of the study and the tables.
        wall: ``"exchange"`` lets pipe walls spread fronts out. ``"inertia"`` only delays them, as ``solve`` does.

    Raises:
        InputError: if the study, a table or an argument is wrong.
        InfeasibleError: if the stations' fixed flows do not fit the consumers' flows.
    """
    began = time.perf_counter()
    _check_choice("flow", flow or "constant", ("constant", "follow-load", "self-regulating"))
    _check_choice("wall", wall, ("exchange", "inertia"))
    notes = Notes()
    arguments = {
        "station_supply_c": station_supply_c,
        "station_flow_kg_s": station_flow_kg_s,
        SHARE: station_flow_share,
        "consumer_flow_kg_s": consumer_flow_kg_s,
        "consumer_heat_mw": consumer_heat_mw,
    }
    tables = gather(schedule, arguments, notes)
    study = Study(heat=study) if isinstance(study, HeatNetwork) else study
    study, case = _on_common_grid(study, tables, step_minutes, notes)
    is_scheduled = SHARE in tables and station_flow_share is None
    mode = case.flow_mode(flow or ("self-regulating" if is_scheduled else None))
    if mode == "self-regulating" and consumer_flow_kg_s is None:
        planned = tables.pop("consumer_flow_kg_s", None)
        if planned and SHARE not in tables:
            notes.inform("input_assumed", FLOWS_NOT_RUN)
    tanks = case.remote_tanks if mode == "self-regulating" else frozenset()
    given = _by_element(case, tables, tanks, notes)
    pipes = None
    if start is not None:
        state = state_from(Problem.of(study, mode), start)
        pipes = state.pipes
        case = case.changed(state.elements)
        notes += state.notes
    parts: list[tuple[str, Part]] = []
    ends = []
    capacity_mw = capacities_mw(case)
    hottest_c = hottest_supply_c(case)
    for district in districts(case):
        water = None if pipes is None else water_in(pipes, district)
        circuit = Circuit(district)
        simulated, end = run_network(circuit, given, mode, water, wall == "exchange", notes)
        simulated |= pipe_parts(circuit, simulated, water)
        notes += broken_limits(district, simulated, capacity_mw, hottest_c)
        parts += simulated.items()
        if end:
            ends.append((district, end))
    results = frames(case.horizon.times, parts)
    notes += unheld_set_points(case, results, given.get("station_supply_c", {}))
    reported_flow: str | None = mode
    if mode != "self-regulating":
        reported_flow = None if "consumer_flow_kg_s" in given else given_mode(mode)
    summary = summarise(
        study, case.horizon, results, status="simulated", flow=reported_flow, heat_model="transport", notes=notes
    )
    summary["seconds"] = time.perf_counter() - began
    return Result(study, results, summary, end=state_of(ends) if ends else None)


def _check_choice(name: str, value: object, known: Sequence[str]) -> None:
    if value not in known:
        choices = " or ".join(f'"{choice}"' for choice in known)
        raise InputError(f'{name} is "{value}", but must be {choices}.{suggest(value, known)}')


def _on_common_grid(
    study: Study, tables: Mapping[str, Table], step_minutes: float | None, notes: Notes
) -> tuple[Study, Case]:
    """A copy of the study whose profiles have the steps of the simulation, and its case."""
    case = make_case(study)
    if not case[Station]:
        raise InputError(
            Fault("the study has no heat network with a station, and so nothing to simulate.", place=study._origin(""))
        )
    study_grid = None if study.profiles is None else case.horizon
    study = study.copy()
    if study.scenarios:
        notes.inform("input_assumed", "The study's own profiles were run, and not those of its scenarios.")
    study.scenarios = []
    timed = [(table.place, table.grid) for table in tables.values() if table.grid]
    grid = common_grid(study_grid, timed, step_minutes)
    if grid.steps * sum(map(len, case.elements.values())) > MOST_CELLS:
        raise InputError(f"{grid.steps:,} steps are too many for a network of this size. Take longer steps, or fewer.")
    grids = [("the study's profiles", study_grid), *timed]
    if finer := [place for place, other in grids if other and not round(other.step_h / grid.step_h, 7).is_integer()]:
        notes.inform("input_assumed", f"Averaged over steps of {grid.step_h * 60:g} minutes: {', '.join(finer)}.")
    if grid.times.equals(case.horizon.times) and grid.step_h == case.horizon.step_h:
        return study, case
    profiles = {name: resampled(values[None], study_grid, grid)[0] for name, values in case.horizon.profiles.items()}
    if study_grid is not None:
        study._earlier = [*study._earlier, Source("", pd.DataFrame(dict(study_grid.profiles), study_grid.times))]
    study.profiles = pd.DataFrame(profiles, grid.times)
    study.curves, study.forecasts = [], []  # they are columns now
    return study, replace(case, horizon=replace(grid, profiles=profiles))


def _by_element(case: Case, tables: Mapping[str, Table], tanks: frozenset[str], notes: Notes) -> Given:
    names = {
        "station": [str(station.node) for station in case[Station]],
        "consumer": [consumer.name for consumer in case[Consumer]],
    }
    given = {}
    faults: list[Fault] = []
    for quantity, table in tables.items():
        noun = quantity.split("_")[0]
        try:
            given[quantity] = by_element(quantity, table, names[noun], case.horizon, tanks)
        except InputError as error:
            faults += error.faults
            continue
        lacking = [name for name in names[noun] if name not in given[quantity]]
        if lacking and quantity not in (PLANNED, EXTRA):
            text = f"{table.place} has nothing for {listed(noun, lacking)}, so the study's settings hold there."
            notes.inform("input_assumed", text)
    if faults:
        raise InputError(faults)
    return given
