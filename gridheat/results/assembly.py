"""From a solver's schedule to a result. Every network is replayed, and the worst differences go in the summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from math import isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from gridheat.algebra.system import Readout
from gridheat.arrays import Floats, ratio
from gridheat.errors import StoppedError
from gridheat.graphs.study import Study
from gridheat.results.result import CONTROLLED, Result, rounds_table, summarise
from gridheat.results.state import state_of
from gridheat.results.tables import Part, balance_parts, frames, heat_parts
from gridheat.schema.case import Case
from gridheat.solvers.stages import MEANS_ONLY, HeatPlan, Schedule
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, cooling_k
from gridheat.topology.substations import SetPoints, Substations, fixed_flows
from gridheat.transport.simulator.replay import Replay, replay
from gridheat.transport.water import Water

if TYPE_CHECKING:
    from gridheat.transport.simulator.regulated import RegulatedRun

PASS_K = 0.05
PASS_SHARE_OF_PEAK = 1e-3
UNUSABLE_K = 1.0
REGULATED_K, REGULATED_SHARE_OF_PEAK, REGULATED_UNUSABLE = 0.5, 0.02, 5  # the last is a multiple of the first two


@dataclass(frozen=True)
class _Errors:
    temperature_k: float
    heat_mw: float
    violation_k: float
    passed: bool
    remark: str  # if it has not passed
    unusable: str  # by how much, if it is so


def assemble(study: Study, case: Case, schedule: Schedule, starts: Sequence[Water] | None, **how: Any) -> Result:
    """``how`` holds the summary's ``flow``, ``method`` and ``heat_model``."""
    readout, plan, heat_model = Readout(), schedule.plan, how["heat_model"]
    readout.add(plan.power)
    parts: list[tuple[str, Part]] = []
    errors, ends = [], []
    for number, heat in enumerate(plan.heat):
        district, operation = heat.circuit.district, heat.operation
        start = starts[number] if starts else None
        if operation.set_points is None:
            run = replay(district, operation.flows, operation.supply_c, operation.served_mw, start)
            errors.append(_errors(heat, run))
        else:
            regulated = replay_set_points(heat.circuit, operation.set_points, start)
            run = regulated.replay
            errors.append(_regulated_errors(heat, regulated, MEANS_ONLY not in schedule.notes))
        readout.add(heat.readout)
        parts += _scheduled_parts(heat, run, heat_model).items()
        if run.end and (start or operation.set_points):
            ends.append((district, run.end))
    parts += [(table, part) for table, own in readout.tables.items() for part in own]
    tables = frames(case.horizon.times, parts)
    cost = float(sum(readout.costs.values()))
    bound = min(schedule.lower_bound, cost) if isfinite(schedule.lower_bound) else None
    remarks = _remarks(errors, heat_model) + [CONTROLLED] * (how["flow"] not in (None, "self-regulating"))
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
    if operation.flow_share is not None and operation.loss_mw is not None:
        parts["station_flow_share"] = parts["station_flow_kg_s"][0], ratio(flows.station, flows.station.sum(axis=0))
        parts |= balance_parts(circuit, operation.station_heat_mw, operation.served_mw, operation.loss_mw)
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
    worst_k = max(temperature_k, violation_k)
    passed = worst_k <= PASS_K and heat_mw <= PASS_SHARE_OF_PEAK * _peak_mw(heat) + 1e-9
    remark = (
        f"The replay differs from the schedule by more than {PASS_K} K or {100 * PASS_SHARE_OF_PEAK:g} % of peak heat."
    )
    return _Errors(temperature_k, heat_mw, violation_k, passed, remark, f"{worst_k:.2g} K" * (worst_k > UNUSABLE_K))


def replay_set_points(circuit: Circuit, set_points: SetPoints, start: Water | None) -> RegulatedRun:
    """The closed loop from the set points alone."""
    from gridheat.transport.simulator.regulated import StationSettings, run_regulated

    district = circuit.district
    follows = np.zeros(len(district.stations), bool)
    settings = StationSettings(set_points.supply_c, set_points.flow_share, fixed_flows(district), follows)
    return run_regulated(circuit, Substations.of(district).after_shedding(set_points.shed_share), settings, start)


def _regulated_errors(heat: HeatPlan, regulated: RegulatedRun, every_minute: bool) -> _Errors:
    """Temperatures do not decide: a front that comes seconds later can move a small consumer's mean by kelvins."""
    own, run = _errors(heat, regulated.replay), regulated.replay
    coldest_c, warmest_c = (regulated.coldest_c, regulated.warmest_c) if every_minute else (run.consumer_supply_c,) * 2
    lowest, highest = heat.circuit.district.supply_limits()
    violation_k = _largest(np.maximum(lowest - coldest_c, warmest_c - highest))
    missed = max(violation_k / REGULATED_K, own.heat_mw / (REGULATED_SHARE_OF_PEAK * _peak_mw(heat) + 1e-9))
    found = f"{own.heat_mw:.2g} MW of a station's heat, and misses a supply limit by {violation_k:.2g} K"
    remark = f"In the replay of the set points, the schedule differs by {found}."
    return _Errors(
        own.temperature_k, own.heat_mw, violation_k, missed <= 1, remark, found * (missed > REGULATED_UNUSABLE)
    )


def _peak_mw(heat: HeatPlan) -> float:
    return _largest(np.abs(heat.operation.station_heat_mw.sum(axis=0)))


def limit_violation_k(district: District, run: Replay) -> float:
    """The most by which any consumer's supply or return lies outside its hard limits."""
    returns = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
    sides = (district.supply_limits(), run.consumer_supply_c), (returns, run.consumer_return_c)
    return max(_largest(np.maximum(lowest - celsius, celsius - highest)) for (lowest, highest), celsius in sides)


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
    if unusable := next((own.unusable for own in errors if own.unusable), None):
        raise StoppedError(f"The schedule failed its replay by {unusable}, and is withheld. Please report this.")
    return [own.remark for own in errors if not own.passed]
