"""From a solver's schedule to a result. Every network is replayed, and the worst differences go in the summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from math import isfinite
from typing import Any

import numpy as np

from gridheat.algebra.system import Readout
from gridheat.arrays import Floats
from gridheat.errors import StoppedError
from gridheat.graphs.study import Study
from gridheat.results.result import Result, rounds_table, summarise
from gridheat.results.state import state_of
from gridheat.results.tables import Part, balance_parts, frames, heat_parts
from gridheat.schema.case import Case
from gridheat.solvers.stages import HeatPlan, Schedule
from gridheat.topology.district import District
from gridheat.topology.flows import cooling_k
from gridheat.transport.simulator.replay import Replay, replay
from gridheat.transport.water import Water

PASS_K = 0.05
PASS_SHARE_OF_PEAK = 1e-3
UNUSABLE_K = 1.0


@dataclass(frozen=True)
class _Errors:
    temperature_k: float
    heat_mw: float
    violation_k: float
    passed: bool


def assemble(study: Study, case: Case, schedule: Schedule, starts: Sequence[Water] | None, **how: Any) -> Result:
    """``how`` holds the summary's ``flow``, ``method`` and ``heat_model``."""
    readout, plan, heat_model = Readout(), schedule.plan, how["heat_model"]
    readout.add(plan.power)
    parts: list[tuple[str, Part]] = []
    errors, ends = [], []
    for number, heat in enumerate(plan.heat):
        district, operation = heat.circuit.district, heat.operation
        start = starts[number] if starts else None
        run = replay(district, operation.flows, operation.supply_c, operation.served_mw, start)
        readout.add(heat.readout)
        parts += _scheduled_parts(heat, run, heat_model).items()
        errors.append(_errors(heat, run))
        if start and run.end:
            ends.append((district, run.end))
    parts += [(table, part) for table, own in readout.tables.items() for part in own]
    tables = frames(case.horizon.times, parts)
    cost = float(sum(readout.costs.values()))
    bound = min(schedule.lower_bound, cost) if isfinite(schedule.lower_bound) else None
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
        notes=list(dict.fromkeys([*readout.notes, *schedule.notes, *_remarks(errors, heat_model)])),
        **how,
        **_verdict(errors),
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
    if heat_model != "transport":
        parts |= {f"replay_{table}": parts[table] for table in own}
        surplus_mw = operation.station_heat_mw.sum(axis=0) - operation.served_mw.sum(axis=0)
        loss_mw = surplus_mw if heat_model == "steady" else np.full_like(surplus_mw, surplus_mw.mean())
        parts |= balance_parts(circuit, operation.station_heat_mw, operation.served_mw, loss_mw)
    return parts | {table: (parts[table][0], values) for table, values in own.items()}


def _errors(heat: HeatPlan, run: Replay) -> _Errors:
    operation = heat.operation
    temperature_k = max(
        _largest(np.abs(run.consumer_supply_c - operation.consumer_supply_c)),
        _largest(np.abs(run.station_return_c - operation.station_return_c)),
    )
    heat_mw = _largest(np.abs(run.station_heat_mw - operation.station_heat_mw))
    violation_k = limit_violation_k(heat.circuit.district, run)
    peak_mw = _largest(np.abs(operation.station_heat_mw.sum(axis=0)))
    passed = max(temperature_k, violation_k) <= PASS_K and heat_mw <= PASS_SHARE_OF_PEAK * peak_mw + 1e-9
    return _Errors(temperature_k, heat_mw, violation_k, passed)


def limit_violation_k(district: District, run: Replay) -> float:
    """The most by which any consumer's supply or return lies outside its limits."""
    return max(
        _largest(np.maximum(district.per_consumer(f"min_{side}_c") - c, c - district.per_consumer(f"max_{side}_c")))
        for side, c in (("supply", run.consumer_supply_c), ("return", run.consumer_return_c))
    )


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(values, axis=None, initial=0))


def _verdict(errors: Sequence[_Errors]) -> dict[str, Any]:
    if not errors:
        return {}
    return {
        "replay_passed": all(own.passed for own in errors),
        "replay_temperature_error_k": max(own.temperature_k for own in errors),
        "replay_heat_error_mw": max(own.heat_mw for own in errors),
        "replay_limit_breach_k": max(own.violation_k for own in errors),
    }


def _remarks(errors: Sequence[_Errors], heat_model: str) -> list[str]:
    if all(own.passed for own in errors):
        return []
    if heat_model != "transport":
        return [f"The {heat_model} model simplifies the pipes. The tables named replay_… show what the water would do."]
    worst_k = max(max(own.temperature_k, own.violation_k) for own in errors)
    if worst_k > UNUSABLE_K:
        raise StoppedError(f"The schedule failed its replay by {worst_k:.2g} K, and is withheld. Please report this.")
    return [
        f"The replay differs from the schedule by more than {PASS_K} K or {100 * PASS_SHARE_OF_PEAK:g} % of peak heat."
    ]
