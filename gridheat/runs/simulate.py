"""Simulating a study's heat networks at given supply temperatures and flows."""

from __future__ import annotations

import os
import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, ratio
from gridheat.errors import Fault, InputError, suggest
from gridheat.graphs.networks import HeatNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.results.result import Result, summarise
from gridheat.results.state import PipeState, state_of, water_in
from gridheat.results.tables import Part, frames, heat_parts
from gridheat.runs.broken_limits import NOTED_SHARE, broken_limits, capacities_mw, listed
from gridheat.runs.fixed_heat import settle_fixed_heat
from gridheat.runs.set_points import PLANNED, SHED, Table, by_element, common_grid, gather, resampled
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station
from gridheat.topology.district import District, districts
from gridheat.topology.flows import Circuit, Flows
from gridheat.transport.simulator.replay import Replay, replay
from gridheat.transport.water import Water

Values: TypeAlias = float | Mapping[Any, Any] | pd.Series | pd.DataFrame
Given = Mapping[str, Mapping[str, Floats]]  # by quantity and element
MOST_CELLS = 200_000_000  # elements times steps
NOTED_MW = 1e-6
MOST_FLOW_ROUNDS = 30


def simulate(
    study: Study | HeatNetwork,
    schedule: Result | str | os.PathLike[str] | None = None,
    *,
    station_supply_c: Values | None = None,
    station_flow_kg_s: Values | None = None,
    consumer_flow_kg_s: Values | None = None,
    consumer_heat_mw: Values | None = None,
    flow: Literal["constant", "follow-load"] = "constant",
    start: PipeState | None = None,
    step_minutes: float | None = None,
    wall: Literal["exchange", "inertia"] = "exchange",
) -> Result:
    """Run the heat networks forward in time. No limit is enforced: the result's notes name those that are broken.

    Each of the four tables may be a number, numbers by name, a Series over time, or a DataFrame with time as
    its index and a column an element. It replaces the schedule's. What nothing gives comes from the study.

    Args:
        schedule: A result, a result's folder, or a folder with CSV or xlsx files that are named as the tables.
        flow: How consumers whose flow is not given behave.
        start: The water in the pipes at the start. Without it the pipes end as they began.
        step_minutes: The length of a step; by default the shortest of the study and the tables.
        wall: ``"exchange"`` lets pipe walls spread fronts out. ``"inertia"`` only delays them, as ``solve`` does.

    Raises:
        InputError: if the study, a table or an argument is wrong.
        InfeasibleError: if the stations' fixed flows do not fit the consumers' flows.
    """
    began = time.perf_counter()
    _check_choice("flow", flow, ("constant", "follow-load"))
    _check_choice("wall", wall, ("exchange", "inertia"))
    notes: list[str] = []
    own = {
        "station_supply_c": station_supply_c,
        "station_flow_kg_s": station_flow_kg_s,
        "consumer_flow_kg_s": consumer_flow_kg_s,
        "consumer_heat_mw": consumer_heat_mw,
    }
    tables = gather(schedule, own, notes)
    study, case = _on_common_grid(
        Study(heat=study) if isinstance(study, HeatNetwork) else study, tables, step_minutes, notes
    )
    given = _by_element(case, tables, notes)
    parts: list[tuple[str, Part]] = []
    ends, capacity_mw = [], capacities_mw(case)
    for district in districts(case):
        water = None if start is None else water_in(start, district)
        found, end = _run(Circuit(district), given, flow, water, wall == "exchange", notes)
        notes += broken_limits(district, found, capacity_mw)
        parts += found.items()
        ends += [(district, end)] if end else []
    results = frames(case.horizon.times, parts)
    mode = None if "consumer_flow_kg_s" in given else flow
    summary = summarise(
        study, case.horizon, results, status="simulated", flow=mode, heat_model="transport", notes=notes
    )
    summary["seconds"] = time.perf_counter() - began
    return Result(study, results, summary, end=state_of(ends) if ends else None)


def _check_choice(name: str, value: object, known: Sequence[str]) -> None:
    if value not in known:
        raise InputError(f'{name} is "{value}", but must be "{known[0]}" or "{known[1]}".{suggest(value, known)}')


def _on_common_grid(
    study: Study, tables: Mapping[str, Table], step_minutes: float | None, notes: list[str]
) -> tuple[Study, Case]:
    """A copy of the study whose profiles have the steps of the simulation, and its case."""
    case = make_case(study)
    if not case[Station]:
        raise InputError(
            Fault("the study has no heat network with a station, and so nothing to simulate.", place=study._origin(""))
        )
    own, study = None if study.profiles is None else case.horizon, study.copy()
    grid = common_grid(own, list(tables.values()), step_minutes)
    if grid.steps * sum(map(len, case.elements.values())) > MOST_CELLS:
        raise InputError(f"{grid.steps:,} steps are too many for a network of this size. Take longer steps, or fewer.")
    grids = [("the study's profiles", own), *((table.place, table.grid) for table in tables.values())]
    if finer := [place for place, other in grids if other and not round(other.step_h / grid.step_h, 7).is_integer()]:
        notes.append(f"Averaged over steps of {grid.step_h * 60:g} minutes: {', '.join(finer)}.")
    if grid.times.equals(case.horizon.times) and grid.step_h == case.horizon.step_h:
        return study, case
    profiles = {name: resampled(values[None], own, grid)[0] for name, values in case.horizon.profiles.items()}
    study.profiles = pd.DataFrame(profiles, grid.times)
    return study, replace(case, horizon=replace(grid, profiles=profiles))


def _by_element(case: Case, tables: Mapping[str, Table], notes: list[str]) -> Given:
    names = {"station": [str(s.node) for s in case[Station]], "consumer": [c.name for c in case[Consumer]]}
    given = {}
    faults: list[Fault] = []
    for quantity, table in tables.items():
        noun = quantity.split("_")[0]
        try:
            given[quantity] = by_element(quantity, table, names[noun], case.horizon)
        except InputError as error:
            faults += error.faults
            continue
        if quantity != PLANNED and (lacking := [name for name in names[noun] if name not in given[quantity]]):
            notes.append(f"{table.place} has nothing for {listed(noun, lacking)}, so the study's settings hold there.")
    if faults:
        raise InputError(faults)
    return given


def _run(
    circuit: Circuit, given: Given, mode: str, start: Water | None, exchange: bool, notes: list[str]
) -> tuple[dict[str, Part], Water | None]:
    district = circuit.district
    flows = _flows(circuit, given, mode, notes)
    heat_mw = _heat_mw(district, flows, given, notes)

    def forward(supply_c: Floats) -> Replay:
        return replay(district, flows, supply_c, heat_mw, start, wall_exchange=exchange)

    for left in range(MOST_FLOW_ROUNDS, -1, -1):
        supply_c, run = settle_fixed_heat(district, flows, _supply_c(district, flows, given), start, forward)
        better = _flows_for_fixed_heat(circuit, flows, given, supply_c - run.station_return_c)
        if better is None or not left:
            break
        flows = better
    parts = heat_parts(circuit, flows, supply_c, heat_mw, run)
    supply_bar, return_bar = circuit.node_pressures(circuit.pressures(flows))
    parts["node_supply_bar"], parts["node_return_bar"] = (
        (district.supply.nodes, supply_bar),
        (district.return_.nodes, return_bar),
    )
    return parts, run.end


def _filled(values: Floats, rows: Mapping[str, Floats], names: Sequence[Hashable]) -> Floats:
    values = values.copy()
    for number, name in enumerate(names):
        if str(name) in rows:
            values[number] = rows[str(name)]
    return values


def _flows(circuit: Circuit, given: Given, mode: str, notes: list[str]) -> Flows:
    district = circuit.district
    names = [station.node for station in district.stations]
    consumer = _filled(
        circuit.consumer_flows(mode), given.get("consumer_flow_kg_s", {}), [c.name for c in district.consumers]
    )
    total = consumer.sum(axis=0)
    station = _filled(np.full((len(names), len(total)), np.nan), given.get("station_flow_kg_s", {}), names)
    if np.isnan(station).any():
        return circuit.flows(consumer, circuit.station_flows(total, station))
    fed = station.sum(axis=0)
    if (np.abs(fed - total) > NOTED_SHARE * total).any():
        notes.append(f"The flow of {listed('station', names)} was scaled to what the consumers take.")
    return circuit.flows(consumer, ratio(station, fed, 1 / len(names)) * total)


def _flows_for_fixed_heat(circuit: Circuit, flows: Flows, given: Given, rise_k: Floats) -> Flows | None:
    """A station whose heat and supply temperature are both set takes the flow that fits. None if each has that."""
    district, stations = circuit.district, circuit.district.stations
    set_c, set_flow = (given.get(table, {}) for table in ("station_supply_c", "station_flow_kg_s"))
    free = np.array([s.flow_kg_s is None and str(s.node) not in set_flow for s in stations])
    follows = np.array([s.heat_mw is not None and (s.supply_c is not None or str(s.node) in set_c) for s in stations])
    follows &= free & np.array([s.flow_share is None for s in stations])
    if not follows.any() or not (rest := free & ~follows).any():
        return None
    wanted = ratio(district.station_setting("heat_mw"), district.mw_per_kg_s_k * np.fmax(rise_k, 1e-3))[follows]
    station, room = flows.station.copy(), flows.station[free].sum(axis=0)
    station[follows] = wanted * np.minimum(ratio(room, wanted.sum(axis=0), 1.0), 1)
    weight = flows.station[rest] + 1e-12
    station[rest] = weight / weight.sum(axis=0) * np.maximum(room - station[follows].sum(axis=0), 0)
    return (
        None if np.abs(station - flows.station).max() <= 1e-6 * room.max() else circuit.flows(flows.consumer, station)
    )


def _heat_mw(district: District, flows: Flows, given: Given, notes: list[str]) -> Floats:
    consumers = [consumer.name for consumer in district.consumers]
    heat_mw = _filled(district.demand_mw, given.get("consumer_heat_mw", {}), consumers)
    heat_mw = np.maximum(heat_mw - _filled(np.zeros_like(heat_mw), given.get(SHED, {}), consumers), 0)
    if len(dry := np.flatnonzero(((heat_mw > 0) & (flows.consumer == 0)).any(axis=1))):
        notes.append(
            f"Demand goes unserved in steps without flow at {listed('consumer', [consumers[i] for i in dry])}."
        )
    heat_mw *= flows.consumer > 0
    if (other := np.abs(_filled(heat_mw, given.get(PLANNED, {}), consumers) - heat_mw).max(initial=0)) > NOTED_MW:
        notes.append(
            f"The study's demand was run. It differs from the schedule's consumer_heat_mw by up to {other:.3g} MW."
        )
    return heat_mw


def _supply_c(district: District, flows: Flows, given: Given) -> Floats:
    """NaN where a station is idle, or has a fixed heat instead."""
    stations, rows = district.stations, given.get("station_supply_c", {})
    supply_c = district.horizon.series(np.nan if s.supply_c is None else s.supply_c for s in stations)
    supply_c = _filled(supply_c, rows, [station.node for station in stations])
    faults = []
    for station, lacking in zip(stations, np.isnan(supply_c) & (flows.station > 0), strict=True):
        if lacking.any() and str(station.node) in rows:
            cause = f"station_supply_c has no number for it {district.horizon.describe(np.flatnonzero(lacking))}."
            faults.append(district.case.fault(station, cause))
        elif lacking.any() and station.heat_mw is None:
            cause = "it has no supply temperature. Give a schedule (--schedule), or set its supply_c (--supply-c)."
            faults.append(district.case.fault(station, cause))
    if faults:
        raise InputError(faults)
    return supply_c
