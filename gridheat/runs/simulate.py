"""Simulating a study's heat networks at given supply temperatures and flows."""

from __future__ import annotations

import os
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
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
from gridheat.runs.fixed_heat import settle_fixed_heat
from gridheat.runs.set_points import PLANNED, SHED, Table, by_element, common_grid, gather, resampled
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station
from gridheat.topology.district import District, districts
from gridheat.topology.flows import Circuit, Flows, largest_flows
from gridheat.transport.simulator.replay import Replay, replay
from gridheat.transport.water import Water

Values: TypeAlias = float | Mapping[Any, Any] | pd.Series | pd.DataFrame
Given = Mapping[str, Mapping[str, Floats]]  # by quantity and element
MOST_CELLS = 200_000_000  # elements times steps
NOTED_K, NOTED_MW, NOTED_SHARE = 0.05, 1e-6, 1e-3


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
    ends = []
    for district in districts(case):
        water = None if start is None else water_in(start, district)
        found, end = _run(Circuit(district), given, flow, water, wall == "exchange", notes)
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
            notes.append(f"{table.place} has nothing for {_listed(noun, lacking)}, so the study's settings hold there.")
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

    supply_c, run = settle_fixed_heat(district, flows, _supply_c(district, flows, given), start, forward)
    parts = heat_parts(circuit, flows, supply_c, heat_mw, run)
    supply_bar, return_bar = circuit.node_pressures(circuit.pressures(flows))
    parts["node_supply_bar"], parts["node_return_bar"] = (
        (district.supply.nodes, supply_bar),
        (district.return_.nodes, return_bar),
    )
    notes += _broken_limits(district, parts)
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
        notes.append(f"The flow of {_listed('station', names)} was scaled to what the consumers take.")
    return circuit.flows(consumer, ratio(station, fed, 1 / len(names)) * total)


def _heat_mw(district: District, flows: Flows, given: Given, notes: list[str]) -> Floats:
    consumers = [consumer.name for consumer in district.consumers]
    heat_mw = _filled(district.demand_mw, given.get("consumer_heat_mw", {}), consumers)
    heat_mw = np.maximum(heat_mw - _filled(np.zeros_like(heat_mw), given.get(SHED, {}), consumers), 0)
    if len(dry := np.flatnonzero(((heat_mw > 0) & (flows.consumer == 0)).any(axis=1))):
        notes.append(
            f"Demand goes unserved in steps without flow at {_listed('consumer', [consumers[i] for i in dry])}."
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


def _broken_limits(district: District, parts: Mapping[str, Part]) -> Iterator[str]:
    for table in ("consumer_supply_c", "consumer_return_c"):
        names, values = parts[table]
        for bound, sign in (("min", -1), ("max", 1)):
            field = table.replace("consumer", bound)
            yield from _violation(
                field, "consumer", names, sign * (values - district.per_consumer(field)), NOTED_K, "K"
            )
    names, head = parts["station_head_bar"]
    needed = np.where(parts["station_flow_kg_s"][1] > 0, head, 0)
    yield from _violation("max_head_bar", "station", names, needed - district.per_station("max_head_bar"), 1e-3, "bar")
    for side, table in ((district.supply, "pipe_flow_kg_s"), (district.return_, "pipe_return_flow_kg_s")):
        names, flow = parts[table]
        beyond = np.abs(flow) - largest_flows(district, side)
        yield from _violation(
            "The flow or velocity limit", f"{side.name} pipe", names, beyond, NOTED_SHARE * np.abs(flow), "kg/s"
        )


def _violation(
    limit: str, noun: str, names: Sequence[Hashable], beyond: Floats, slack: Any, unit: str
) -> Iterator[str]:
    broken = np.flatnonzero((beyond > slack).any(axis=1))
    if len(broken):
        worst = np.nanmax(beyond[broken], axis=1)
        where = _listed(noun, [names[i] for i in broken[np.argsort(-worst)]])
        yield f"{limit} is broken by up to {worst.max():.3g} {unit} at {where}."


def _listed(noun: str, names: Sequence[Hashable]) -> str:
    return f'{noun} "{names[0]}"' + (f" and {len(names) - 1:,} more" if len(names) > 1 else "")
