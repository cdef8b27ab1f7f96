"""From a solver's schedule to a result. Every network is replayed, and the worst differences go in the summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple
from math import isfinite
from typing import Any

import numpy as np

from gridheat.algebra.system import Readout
from gridheat.arrays import ratio
from gridheat.graphs.study import Study
from gridheat.results.checks import Checked, check, remarks_on, verdict
from gridheat.results.result import Result, rounds_table, summarise
from gridheat.results.state import state_of
from gridheat.results.tables import Part, balance_parts, frames, heat_parts
from gridheat.schema.case import Case
from gridheat.solvers.stages import MEANS_ONLY, HeatPlan, Schedule
from gridheat.topology.flows import cooling_k
from gridheat.transport.simulator.replay import Replay
from gridheat.transport.water import Water


def replay_all(case: Case, schedule: Schedule, starts: Sequence[Water] | None) -> list[Checked]:
    """One replay for each network."""
    every_minute = MEANS_ONLY not in schedule.notes
    return [check(heat, starts[n] if starts else None, every_minute, case) for n, heat in enumerate(schedule.plan.heat)]


def assemble(
    study: Study,
    case: Case,
    schedule: Schedule,
    starts: Sequence[Water] | None,
    replays: Sequence[Checked] | None = None,
    /,
    **how: Any,
) -> Result:
    """Give ``replays`` if they are at hand. ``how`` holds the summary's ``flow``, ``method`` and ``heat_model``."""
    if replays is None:
        replays = replay_all(case, schedule, starts)
    readout, plan, heat_model = Readout(), schedule.plan, how["heat_model"]
    readout.add(plan.power)
    parts: list[tuple[str, Part]] = []
    errors, ends = [], []
    for heat, (run, found) in zip(plan.heat, replays, strict=True):
        district, operation = heat.circuit.district, heat.operation
        errors.append(found)
        readout.add(heat.readout)
        parts += _scheduled_parts(heat, run, heat_model).items()
        if run.end and (starts or operation.set_points):
            ends.append((district, run.end))
    parts += [(table, part) for table, own in readout.tables.items() for part in own]
    tables = frames(case.horizon.times, parts)
    cost = float(sum(readout.costs.values()))
    bound = min(schedule.lower_bound, cost) if isfinite(schedule.lower_bound) else None
    remarks = remarks_on(errors, heat_model)
    summary = summarise(
        study,
        case.horizon,
        tables,
        status=schedule.status,
        cost=cost,
        lower_bound=bound,
        gap=None if bound is None else (cost - bound) / max(abs(cost), 1e-9),
        rounds=len(plan.rounds),
        flow_steps=schedule.flow_steps,
        costs={kind: value for kind, value in readout.costs.items() if value},
        notes=list(dict.fromkeys([*readout.notes, *schedule.notes, *remarks])),
        **how,
        **verdict(errors),
    )
    rounds = rounds_table([astuple(round_) for round_ in plan.rounds])
    return Result(study, tables, summary, rounds, state_of(ends) if ends else None, case)


def _scheduled_parts(heat: HeatPlan, run: Replay, heat_model: str) -> dict[str, Part]:
    """The replay's tables, with the optimiser's own values where it has them."""
    circuit, operation, flows = heat.circuit, heat.operation, heat.operation.flows
    parts = heat_parts(circuit, flows, operation.supply_c, operation.served_mw, run)
    arriving_c = np.where(flows.consumer > 0, operation.consumer_supply_c, np.nan)
    own = {
        "station_heat_mw": operation.station_heat_mw,
        "station_return_c": np.where(flows.station > 0, operation.station_return_c, np.nan),
        "consumer_supply_c": arriving_c,
        "consumer_return_c": arriving_c - cooling_k(circuit.district, flows, operation.served_mw),
    }
    if operation.flow_share is not None and operation.loss_mw is not None:
        parts["station_flow_share"] = parts["station_flow_kg_s"][0], ratio(flows.station, flows.station.sum(axis=0))
        parts |= balance_parts(circuit, operation.station_heat_mw, operation.served_mw, operation.loss_mw)
    if heat_model != "transport":
        parts |= {f"replay_{table}": parts[table] for table in own}
        surplus_mw = operation.station_heat_mw.sum(axis=0) - operation.served_mw.sum(axis=0)
        loss_mw = surplus_mw if heat_model == "steady" else np.full_like(surplus_mw, surplus_mw.mean())
        parts |= balance_parts(circuit, operation.station_heat_mw, operation.served_mw, loss_mw)
    return parts | {table: (parts[table][0], values) for table, values in own.items()}
