"""The replay of a schedule by the simulator, and whether the schedule passes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gridheat.arrays import Floats, largest
from gridheat.errors import StoppedError
from gridheat.model.heat.formulation import Operation
from gridheat.notes import Note, warning
from gridheat.results.ac_check import AC_FIGURES
from gridheat.results.capacity import capacities_mw
from gridheat.schema.case import Case
from gridheat.solvers.coordinator import HeatPlan
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit
from gridheat.topology.substations import SetPoints, Substations, fixed_flows
from gridheat.transport.simulator.replay import Replay, replay
from gridheat.transport.water import Water

if TYPE_CHECKING:
    from gridheat.transport.simulator.regulated import RegulatedRun

FIGURES = ("replay_passed", "replay_temperature_error_k", "replay_heat_error_mw", "replay_limit_breach_k")
CLOSER = 4  # the parts of a minute in a replay that is repeated
NOTED_SURGE = 0.1  # of the peak heat

# At given flows: the errors within which a replay passes, and beyond which the schedule is withheld.
PASS_K = 0.05
PASS_SHARE_OF_PEAK = 1e-3
UNUSABLE_K = 1.0

# The same with self-regulating flow.
REGULATED_K = 0.5
REGULATED_SHARE_OF_PEAK = 0.02
REGULATED_UNUSABLE = 5  # times either of those two


@dataclass(frozen=True)
class ReplayErrors:
    """The largest differences between one network's schedule and its replay."""

    temperature_k: float
    heat_mw: float
    violation_k: float
    passed: bool
    remarks: list[Note]
    unusable: str  # in words, by how much it is too far off to be handed out; or else empty
    needs_repair: bool = False  # set points that failed, which a further search may mend
    settled: bool = True  # false if a cycle did not come to repeat

    def figures(self) -> dict[str, Any]:
        return dict(zip(FIGURES, (self.passed, self.temperature_k, self.heat_mw, self.violation_k), strict=True))


Checked = tuple[Replay, ReplayErrors]


def check(heat: HeatPlan, start: Water | None, means_only: bool, case: Case) -> Checked:
    """``means_only`` says that a self-regulating schedule claims its supply limits for step means alone."""
    operation = heat.operation
    if operation.set_points is None:
        run = replay(heat.circuit.district, operation.flows, operation.supply_c, operation.served_mw, start)
        return run, _errors(heat, run)
    regulated = _replay_closely(heat.circuit, operation, start)
    return regulated.replay, _regulated_errors(heat, regulated, means_only, case)


def _errors(heat: HeatPlan, run: Replay) -> ReplayErrors:
    operation = heat.operation
    temperature_k = max(
        largest(np.abs(run.consumer_supply_c - operation.consumer_supply_c)),
        largest(np.abs(run.station_return_c - operation.station_return_c)),
    )
    heat_mw = largest(np.abs(run.station_heat_mw - operation.station_heat_mw))
    violation_k = limit_violation_k(heat.circuit.district, run)
    worst_k = max(temperature_k, violation_k)
    passed = worst_k <= PASS_K and heat_mw <= PASS_SHARE_OF_PEAK * _peak_mw(heat.circuit, heat.operation) + 1e-9
    allowed = f"{PASS_K} K or {100 * PASS_SHARE_OF_PEAK:g} % of peak heat"
    remarks = []
    if not passed:
        remarks.append(warning("replay_failed", f"The replay differs from the schedule by more than {allowed}."))
    unusable = f"{worst_k:.2g} K" if worst_k > UNUSABLE_K else ""
    return ReplayErrors(temperature_k, heat_mw, violation_k, passed, remarks, unusable)


def _replay_closely(circuit: Circuit, operation: Operation, start: Water | None) -> RegulatedRun:
    """Replay the set points, and again in shorter time steps if the stations' heat is missed.

    A sharp front that arrives at the edge of a step needs those. The extremes are still those of whole minutes.
    """
    assert operation.set_points is not None
    run = replay_set_points(circuit, operation.set_points, start)
    if not run.settled or not _misses_heat(circuit, run, operation):
        return run
    closer = replay_set_points(circuit, operation.set_points, start, CLOSER)
    return replace(closer, coldest_c=run.coldest_c, warmest_c=run.warmest_c, most_heat_mw=run.most_heat_mw)


def _misses_heat(circuit: Circuit, run: RegulatedRun, operation: Operation) -> bool:
    missed_mw = largest(np.abs(run.replay.station_heat_mw - operation.station_heat_mw))
    return missed_mw > REGULATED_SHARE_OF_PEAK * _peak_mw(circuit, operation) + 1e-9


def replay_set_points(circuit: Circuit, set_points: SetPoints, start: Water | None, parts: int = 1) -> RegulatedRun:
    """The closed loop from the set points alone, with each minute in so many ``parts``."""
    from gridheat.transport.simulator.regulated import StationSettings, run_regulated

    district = circuit.district
    follows = np.zeros(len(district.stations), bool)
    settings = StationSettings(set_points.supply_c, set_points.flow_share, fixed_flows(district), follows)
    substations = Substations.of(district).with_extra(district, set_points.extra_mw)
    return run_regulated(circuit, substations.after_shedding(set_points.shed_share), settings, start, parts=parts)


def replay_misses(circuit: Circuit, operation: Operation, start: Water | None, means_only: bool) -> tuple[Floats, bool]:
    """The margins for each consumer's lowest and highest supply, and whether the stations' heat was missed.

    A margin holds from the step of a breach on, and exceeds the breach by ``REGULATED_K``.
    """
    run = _replay_closely(circuit, operation, start)
    beyond_k = _beyond_limits_k(circuit.district, run, means_only)
    margins_k = np.maximum.accumulate(np.where(beyond_k > REGULATED_K, beyond_k + REGULATED_K, 0), axis=2)
    return margins_k, _misses_heat(circuit, run, operation)


def _beyond_limits_k(district: District, regulated: RegulatedRun, means_only: bool) -> Floats:
    """How far the supply lies below its limit, and how far above."""
    lowest, highest = district.supply_limits()
    mean_c = regulated.replay.consumer_supply_c
    coldest_c, warmest_c = (mean_c, mean_c) if means_only else (regulated.coldest_c, regulated.warmest_c)
    return np.array([lowest - coldest_c, warmest_c - highest])


def _regulated_errors(heat: HeatPlan, regulated: RegulatedRun, means_only: bool, case: Case) -> ReplayErrors:
    """A closed loop is judged by the stations' heat and the supply limits.

    Differences in temperature do not count: a front that comes seconds later can move a small consumer's mean by
    kelvins.
    """
    means = _errors(heat, regulated.replay)
    district = heat.circuit.district
    brief_breach_k = _beyond_limits_k(district, regulated, means_only=False).max(axis=0)
    violation_k = largest(_beyond_limits_k(district, regulated, means_only))
    times_tolerated = max(
        violation_k / REGULATED_K,
        means.heat_mw / (REGULATED_SHARE_OF_PEAK * _peak_mw(heat.circuit, heat.operation) + 1e-9),
    )
    misses = f"{means.heat_mw:.2g} MW of a station's heat and {violation_k:.2g} K beyond a supply limit"
    remarks = []
    if times_tolerated > 1:
        text = f"The replay of the set points differs from the schedule, by up to {misses}."
        remarks.append(warning("replay_failed", text))
    if means_only and largest(brief_breach_k) > REGULATED_K:
        number, step = divmod(int(np.nanargmax(brief_breach_k)), brief_breach_k.shape[1])
        where = f'consumer "{district.consumers[number].name}" {district.horizon.describe([step])}'
        text = f"For moments the supply misses a limit by up to {largest(brief_breach_k):.1f} K, at {where}."
        remarks.append(warning("limit_broken", text))
    remarks += _surges(heat, regulated.most_heat_mw, case)
    unusable = misses if times_tolerated > REGULATED_UNUSABLE else ""
    return ReplayErrors(
        means.temperature_k,
        means.heat_mw,
        violation_k,
        passed=times_tolerated <= 1,
        remarks=remarks,
        unusable=unusable,
        needs_repair=times_tolerated > 1,
        settled=regulated.settled,
    )


def _surges(heat: HeatPlan, most_mw: Floats, case: Case) -> list[Note]:
    """The units make each step's mean. Within a step, a front or a change of flow can ask more than they have."""
    district = heat.circuit.district
    planned_mw = heat.operation.station_heat_mw.max(axis=1, keepdims=True)
    is_surge = most_mw - planned_mw > NOTED_SURGE * _peak_mw(heat.circuit, heat.operation) + 1e-9
    is_surge = is_surge & district.zones.is_plant[:, None]
    if not is_surge.any():
        return []
    known_mw = capacities_mw(case)
    capacity_mw = [known_mw.get(str(station.node), 0 * most_mw[0]) for station in district.stations]
    above_mw = is_surge * (most_mw - capacity_mw)
    number, step = divmod(int(np.nanargmax(above_mw)), most_mw.shape[1])
    note = (
        f'For moments {district.horizon.describe([step])}, station "{district.stations[number].node}" must give '
        f"{most_mw[number, step]:.3g} MW, though no step's mean is above {planned_mw[number, 0]:.3g} MW. "
        "Check that it can."
    )
    return [warning("heat_surge", note)] if above_mw[number, step] > 0 else []


def _peak_mw(circuit: Circuit, operation: Operation) -> float:
    return largest(np.abs(operation.station_heat_mw[circuit.district.zones.is_plant].sum(axis=0)))


def limit_violation_k(district: District, run: Replay) -> float:
    """The most by which any consumer's supply or return lies outside its hard limits."""
    returns = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
    sides = (district.supply_limits(), run.consumer_supply_c), (returns, run.consumer_return_c)
    return max(largest(np.maximum(lowest - celsius, celsius - highest)) for (lowest, highest), celsius in sides)


def worst_replay(summaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The replay's figures of several networks, scenarios or windows together."""
    worst = {}
    for key in (*FIGURES, *AC_FIGURES):
        if values := [summary[key] for summary in summaries if summary.get(key) is not None]:
            worst[key] = all(values) if key == "replay_passed" else max(values)
    return worst


def remarks_on(errors: Sequence[ReplayErrors], heat_model: str) -> list[Note]:
    """The replays' notes. Raises if a schedule is unusable, unless its model was not meant to match the water."""
    if heat_model != "transport":
        if all(network.passed for network in errors):
            return []
        text = f"The {heat_model} model simplifies the pipes. The tables named replay_… show what the water would do."
        return [warning("simplified_pipes", text)]
    if unusable := next((network.unusable for network in errors if network.unusable), None):
        is_settled = all(network.settled for network in errors)
        advice = "Please report this." if is_settled else "It has no cycle, so give it a start."
        raise StoppedError(f"The schedule failed its replay by {unusable}, and is withheld. {advice}")
    return [remark for network in errors for remark in network.remarks]
