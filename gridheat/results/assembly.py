"""From a solver's schedule to a result. Every network is replayed, and the worst differences go in the summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from math import inf, isfinite
from typing import Any

import numpy as np

from gridheat.algebra.system import Readout
from gridheat.graphs.study import Study
from gridheat.results.ac_check import check_ac
from gridheat.results.checks import Checked, check, remarks_on, worst_replay
from gridheat.results.operation_notes import operation_notes
from gridheat.results.pipe_tables import pipe_parts
from gridheat.results.result import Result, rounds_table, summarise
from gridheat.results.state import PipeState, state_of, water_in
from gridheat.results.tables import Part, balance_parts, consumer_parts, frames, heat_parts, secondary_parts
from gridheat.schema.case import Case
from gridheat.solvers.coordinator import HeatPlan, Schedule
from gridheat.topology.flows import Circuit, cooling_k
from gridheat.topology.networks import districts
from gridheat.transport.simulator.replay import Replay


def replay_all(case: Case, schedule: Schedule, start: PipeState | None) -> list[Checked]:
    """One replay for each network."""
    return [
        check(heat, water_in(start, heat.circuit.district) if start else None, schedule.stage.means_only, case)
        for heat in schedule.dispatch.heat
    ]


def assemble(
    study: Study,
    case: Case,
    schedule: Schedule,
    start: PipeState | None,
    replays: Sequence[Checked] | None,
    flow: str | None,
    method: str,
) -> Result:
    """The result of a schedule. It is replayed here, unless ``replays`` are given."""
    dispatch, heat_model = schedule.dispatch, schedule.stage.heat_model
    replays = replay_all(case, schedule, start) if replays is None else replays
    readout = dispatch.readout()
    errors = [network_errors for _, network_errors in replays]
    ends = []
    parts: list[tuple[str, Part]] = []
    for heat, (run, _) in zip(dispatch.heat, replays, strict=True):
        scheduled = _scheduled_parts(heat, run, heat_model)
        water = water_in(start, heat.circuit.district) if start else None
        parts += (scheduled | pipe_parts(heat.circuit, scheduled, water)).items()
        if run.end and (start or heat.operation.set_points):
            ends.append((heat.circuit.district, run.end))
    parts += [(table, part) for table, listed in readout.tables.items() for part in listed]
    tables = frames(case.horizon.times, parts)
    cost = float(sum(readout.costs.values()))
    bound = schedule.lower_bound if isfinite(schedule.lower_bound) else None
    notes = [*readout.notes, *schedule.stage.notes, *schedule.notes, *remarks_on(errors, heat_model)]
    if schedule.status != "relaxed":
        notes += operation_notes(case, tables, flow)
    summary = summarise(
        study,
        case.horizon,
        tables,
        status=schedule.status,
        cost=cost,
        lower_bound=bound,
        gap=None if bound is None else (cost - bound) / max(abs(cost), 1e-9),
        flow=flow,
        method=method,
        heat_model=heat_model,
        rounds=len(dispatch.rounds),
        flow_steps=schedule.flow_steps,
        costs={kind: value for kind, value in readout.costs.items() if value},
        notes=notes,
        **worst_replay([network_errors.figures() for network_errors in errors]),
        **check_ac(case, tables),
    )
    return Result(study, tables, summary, rounds_table(dispatch.rounds), state_of(ends) if ends else None, case)


def shortened(case: Case, schedule: Schedule, steps: int | None) -> tuple[Case, Schedule]:
    """The first ``steps`` of a case and its schedule, or all for None. The bound is lost, as it holds for the whole."""
    if steps is None:
        return case, schedule

    def cut(value: Any) -> Any:
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{field.name: cut(getattr(value, field.name)) for field in fields(value)})
        return value[..., :steps] if isinstance(value, np.ndarray) else value

    def cut_readout(readout: Readout) -> Readout:
        tables = {}
        for table, parts in readout.tables.items():
            tables[table] = [(names, cut(values)) for names, values in parts]
        step_costs = [(kind, cut(costs)) for kind, costs in readout.step_costs]
        costs = {kind: float(sum(part.sum() for name, part in step_costs if name == kind)) for kind in readout.costs}
        return replace(readout, tables=tables, costs=costs, step_costs=step_costs)

    case = case.window(0, steps)
    dispatch = schedule.dispatch
    pairs = zip(districts(case), dispatch.heat, strict=True)
    heat = [HeatPlan(Circuit(district), cut(plan.operation), cut_readout(plan.readout)) for district, plan in pairs]
    dispatch = replace(dispatch, power=cut_readout(dispatch.power), heat=heat)
    return case, replace(schedule, dispatch=dispatch, lower_bound=-inf)


def _scheduled_parts(heat: HeatPlan, run: Replay, heat_model: str) -> dict[str, Part]:
    """The replay's tables, with the optimiser's own values where it has them."""
    circuit, operation, flows = heat.circuit, heat.operation, heat.operation.flows
    parts = heat_parts(circuit, flows, operation.supply_c, operation.served_mw, run)
    arriving_c = np.where(flows.consumer > 0, operation.consumer_supply_c, np.nan)
    district = circuit.district
    return_c = np.where(flows.station != 0, operation.station_return_c, np.nan)
    leaving_c = arriving_c - cooling_k(district, flows, operation.served_mw)
    stations = parts["station_heat_mw"][0]
    optimised = {
        "station_heat_mw": (stations, operation.station_heat_mw),
        "station_return_c": (stations, return_c),
        **consumer_parts(district, {"supply_c": arriving_c, "return_c": leaving_c}),
        **secondary_parts(district, flows.station, return_c, operation.station_heat_mw),
    }
    if operation.flow_share is not None and operation.loss_mw is not None:
        parts["station_flow_share"] = stations, district.zones.shares(flows.station)
        parts |= balance_parts(circuit, operation.station_heat_mw, operation.served_mw, operation.loss_mw)
    if heat_model != "transport":
        parts |= {f"replay_{table}": parts[table] for table in optimised}
        surplus_mw = operation.station_heat_mw.sum(axis=0) - operation.served_mw.sum(axis=0)
        loss_mw = surplus_mw if heat_model == "steady" else np.full_like(surplus_mw, surplus_mw.mean())
        parts |= balance_parts(circuit, operation.station_heat_mw, operation.served_mw, loss_mw)
    return parts | optimised
