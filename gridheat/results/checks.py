"""The replay of a schedule by the simulator, and whether the schedule passes it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gridheat.arrays import Floats
from gridheat.errors import StoppedError
from gridheat.notes import Note, warning
from gridheat.results.capacity import capacities_mw
from gridheat.schema.case import Case
from gridheat.solvers.stages import HeatPlan
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit
from gridheat.topology.substations import SetPoints, Substations, fixed_flows
from gridheat.transport.simulator.replay import Replay, replay
from gridheat.transport.water import Water

if TYPE_CHECKING:
    from gridheat.transport.simulator.regulated import RegulatedRun

PASS_K = 0.05
PASS_SHARE_OF_PEAK = 1e-3
UNUSABLE_K = 1.0
NOTED_SURGE = 0.1  # of the peak heat
REGULATED_K, REGULATED_SHARE_OF_PEAK, REGULATED_UNUSABLE = 0.5, 0.02, 5  # the last is a multiple of the first two


@dataclass(frozen=True)
class ReplayErrors:
    """The largest differences between one network's schedule and its replay."""

    temperature_k: float
    heat_mw: float
    violation_k: float
    passed: bool
    remarks: list[Note]
    unusable: str  # in words, by how much it is too far off to be handed out; or else empty


Checked = tuple[Replay, ReplayErrors]


def check(heat: HeatPlan, start: Water | None, every_minute: bool, case: Case) -> Checked:
    """``every_minute`` says whether a self-regulating schedule claims its supply limits for more than step means."""
    operation = heat.operation
    if operation.set_points is None:
        run = replay(heat.circuit.district, operation.flows, operation.supply_c, operation.served_mw, start)
        return run, _errors(heat, run)
    regulated = replay_set_points(heat.circuit, operation.set_points, start)
    return regulated.replay, _regulated_errors(heat, regulated, every_minute, case)


def _errors(heat: HeatPlan, run: Replay) -> ReplayErrors:
    operation = heat.operation
    temperature_k = max(
        _largest(np.abs(run.consumer_supply_c - operation.consumer_supply_c)),
        _largest(np.abs(run.station_return_c - operation.station_return_c)),
    )
    heat_mw = _largest(np.abs(run.station_heat_mw - operation.station_heat_mw))
    violation_k = limit_violation_k(heat.circuit.district, run)
    worst_k = max(temperature_k, violation_k)
    passed = worst_k <= PASS_K and heat_mw <= PASS_SHARE_OF_PEAK * _peak_mw(heat) + 1e-9
    allowed = f"{PASS_K} K or {100 * PASS_SHARE_OF_PEAK:g} % of peak heat"
    remarks = (
        [] if passed else [warning("replay_failed", f"The replay differs from the schedule by more than {allowed}.")]
    )
    unusable = f"{worst_k:.2g} K" if worst_k > UNUSABLE_K else ""
    return ReplayErrors(temperature_k, heat_mw, violation_k, passed, remarks, unusable)


def replay_set_points(circuit: Circuit, set_points: SetPoints, start: Water | None) -> RegulatedRun:
    """The closed loop from the set points alone."""
    from gridheat.transport.simulator.regulated import StationSettings, run_regulated

    district = circuit.district
    follows = np.zeros(len(district.stations), bool)
    settings = StationSettings(set_points.supply_c, set_points.flow_share, fixed_flows(district), follows)
    substations = Substations.of(district).with_extra(district, set_points.extra_mw)
    return run_regulated(circuit, substations.after_shedding(set_points.shed_share), settings, start)


def _regulated_errors(heat: HeatPlan, regulated: RegulatedRun, every_minute: bool, case: Case) -> ReplayErrors:
    """Temperatures do not decide: a front that comes seconds later can move a small consumer's mean by kelvins."""
    own, run = _errors(heat, regulated.replay), regulated.replay
    district = heat.circuit.district
    lowest, highest = district.supply_limits()
    briefly = np.maximum(lowest - regulated.coldest_c, regulated.warmest_c - highest)
    on_average = np.maximum(lowest - run.consumer_supply_c, run.consumer_supply_c - highest)
    violation_k = _largest(briefly if every_minute else on_average)
    missed = max(violation_k / REGULATED_K, own.heat_mw / (REGULATED_SHARE_OF_PEAK * _peak_mw(heat) + 1e-9))
    found = f"{own.heat_mw:.2g} MW of a station's heat and {violation_k:.2g} K beyond a supply limit"
    remarks = []
    if missed > 1:
        text = f"The replay of the set points differs from the schedule, by up to {found}."
        remarks.append(warning("replay_failed", text))
    if not every_minute and _largest(briefly) > REGULATED_K:
        number, step = divmod(int(np.nanargmax(briefly)), briefly.shape[1])
        where = f'consumer "{district.consumers[number].name}" {district.horizon.describe([step])}'
        text = f"For moments the supply misses a limit by up to {_largest(briefly):.1f} K, at {where}."
        remarks.append(warning("limit_broken", text))
    remarks += _surges(heat, regulated.most_heat_mw, case)
    unusable = found if missed > REGULATED_UNUSABLE else ""
    return ReplayErrors(own.temperature_k, own.heat_mw, violation_k, missed <= 1, remarks, unusable)


def _surges(heat: HeatPlan, most_mw: Floats, case: Case) -> list[Note]:
    """The units make each step's mean. Within a step, a front or a change of flow can ask more than they have."""
    district, planned_mw = heat.circuit.district, heat.operation.station_heat_mw.max(axis=1, keepdims=True)
    if not (surges := most_mw - planned_mw > NOTED_SURGE * _peak_mw(heat) + 1e-9).any():
        return []
    known = capacities_mw(case)
    above_mw = surges * (most_mw - [known.get(str(own.node), 0 * most_mw[0]) for own in district.stations])
    number, step = divmod(int(np.nanargmax(above_mw)), most_mw.shape[1])
    note = (
        f'For moments {district.horizon.describe([step])}, station "{district.stations[number].node}" must give '
        f"{most_mw[number, step]:.3g} MW, though no step's mean is above {planned_mw[number, 0]:.3g} MW. "
        "Check that it can."
    )
    return [warning("heat_surge", note)] if above_mw[number, step] > 0 else []


def _peak_mw(heat: HeatPlan) -> float:
    return _largest(np.abs(heat.operation.station_heat_mw.sum(axis=0)))


def limit_violation_k(district: District, run: Replay) -> float:
    """The most by which any consumer's supply or return lies outside its hard limits."""
    returns = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
    sides = (district.supply_limits(), run.consumer_supply_c), (returns, run.consumer_return_c)
    return max(_largest(np.maximum(lowest - celsius, celsius - highest)) for (lowest, highest), celsius in sides)


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(values, axis=None, initial=0))


def verdict(errors: Sequence[ReplayErrors]) -> dict[str, Any]:
    if not errors:
        return {}
    return {
        "replay_passed": all(own.passed for own in errors),
        "replay_temperature_error_k": max(own.temperature_k for own in errors),
        "replay_heat_error_mw": max(own.heat_mw for own in errors),
        "replay_limit_breach_k": max(own.violation_k for own in errors),
    }


def remarks_on(errors: Sequence[ReplayErrors], heat_model: str) -> list[Note]:
    """Raises if a schedule is unusable, unless its model was not meant to match the water."""
    if heat_model != "transport":
        if all(own.passed for own in errors):
            return []
        text = f"The {heat_model} model simplifies the pipes. The tables named replay_… show what the water would do."
        return [warning("simplified_pipes", text)]
    if unusable := next((own.unusable for own in errors if own.unusable), None):
        raise StoppedError(f"The schedule failed its replay by {unusable}, and is withheld. Please report this.")
    return [remark for own in errors for remark in own.remarks]
