"""Limits on flows and pump heads (eq. 14), and the pumps' power. At given flows these are plain numbers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.lazy import LazyRows
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.pressure_limits import add_pressure_control
from gridheat.schema.heat import Pipe
from gridheat.topology.controls import Controls
from gridheat.topology.flows import Circuit, Flows, largest_flows
from gridheat.topology.hydraulics import Hydraulics
from gridheat.topology.pump_curves import PA_PER_BAR

MARGIN = 1e-4  # a linearised limit aims this share inside, so that the true one holds as steps get small
NEAR_HEAD = 0.5  # of the limit; one step of a search does not double the head


@dataclass(frozen=True)
class FlowControls:
    """Flows that may move: ``moves`` has an entry for each control and step."""

    controls: Controls
    moves: Affine

    def moved(self, value: Floats, change: Floats) -> Affine:
        """``value`` plus ``change[control]`` × each control of the same step."""
        control, element, step = np.nonzero(change)
        steps = value.shape[1]
        cells = (element * steps + step, control * steps + step)
        matrix = csr_array((change[control, element, step], cells), (value.size, len(self.moves.offset)))
        return self.moves.mapped(matrix) + value


def add_hydraulics(
    system: Formulation, circuit: Circuit, flows: Flows, chosen: bool, control: FlowControls | None = None
) -> Affine | None:
    """Add the limits. Gives the pumps' power, if it is paid for. Flows are either given, or ``chosen`` by the plan."""
    district = system.district
    _limit_pipes(system, flows, control)
    most_bar = district.per_station("max_head_bar")[:, 0]
    if circuit.control:
        return _add_pressure_control(system, circuit, flows, chosen, control)
    if not chosen and np.isinf(most_bar).all() and not system.pumps_are_paid():
        return None
    pressures = circuit.pressures(flows)
    supply, return_ = district.supply, district.return_
    if chosen:
        most_bar = _within_pipes_rating(circuit, pressures.head.max(axis=1))
    limited = np.flatnonzero(np.isfinite(most_bar))
    if not len(limited) and not system.pumps_are_paid():
        return None
    spare = np.where(flows.consumer > 0, pressures.consumer - district.per_consumer("min_differential_bar"), np.inf)
    station_change = consumer_change = np.zeros((0, 0, 0))
    if control:
        high = _pressure_changes(circuit.supply, flows.supply, control.controls.supply)
        low = _pressure_changes(circuit.return_, flows.return_, control.controls.return_)
        station_change = high[:, supply.station_at] - low[:, return_.station_at]
        consumer_change = high[:, supply.consumer_at] - low[:, return_.consumer_at]
    for number in limited.tolist():
        # The head that each consumer asks of this station. The worst of them sets it.
        asked = pressures.head[number] - np.where(np.isfinite(spare), spare, 0)
        head = control.moved(asked, station_change[:, [number]] - consumer_change) if control else Affine(asked)
        counts = np.isfinite(spare) & (flows.station[number] > 0)
        _limit_head(system, number, head, np.where(counts, most_bar[number], np.inf), MARGIN if control else 0)
    if not system.pumps_are_paid():
        return None
    if not control:
        return Affine(pressures.pump_mw)
    worst = consumer_change[:, np.argmin(spare, axis=0), np.arange(system.steps)][:, None]
    change = (station_change - worst) * flows.station * (pressures.head > 0) + pressures.head * control.controls.station
    return control.moved(pressures.pump_mw, change * circuit.mw_per_bar_kg_s(district.stations))


def _add_pressure_control(
    system: Formulation, circuit: Circuit, flows: Flows, chosen: bool, control: FlowControls | None
) -> Affine | None:
    most_bar = circuit.district.per_station("max_head_bar")
    moving = None
    if chosen:
        most_bar = _within_pipes_rating(circuit, circuit.pressures(flows).head.max(axis=1))[:, None]
    if control:
        by_controls = np.concatenate([control.controls.supply, control.controls.return_], axis=1)
        pipes = control.moved(np.vstack([flows.supply, flows.return_]), by_controls)
        moving = control.moved(flows.station, control.controls.station), pipes
    return add_pressure_control(system, circuit, flows, moving, most_bar)


def _within_pipes_rating(circuit: Circuit, head_bar: Floats) -> Floats:
    """The limits of the stations' heads.

    Without ``max_head_bar``, a default limit applies once the head comes near it. That is raised to what the study's
    own flows need.
    """
    district = circuit.district
    max_bar, most = (district.per_station(name)[:, 0] for name in ("max_head_bar", "head_limit_bar"))
    if not (near := (most < max_bar) & (head_bar > NEAR_HEAD * most)).any():
        return max_bar
    for mode in ("constant", "follow-load"):
        consumer = circuit.consumer_flows(mode)
        flows = circuit.flows(consumer, circuit.station_flows(consumer.sum(axis=0), lenient=True))
        most = np.maximum(most, circuit.pressures(flows).head.max(axis=1))
    return np.where(near, most, max_bar)


def _pressure_changes(pipes: Hydraulics, flow: Floats, changes: Floats) -> Floats:
    """In bar at each node, for each control's ``changes`` of the flows."""
    slope = pipes.pressure_drop(flow)[1]
    return np.array([pipes.pressures(slope * change) for change in changes]) / PA_PER_BAR


def _limit_head(system: Formulation, number: int, head: Affine, most: Floats, margin: float) -> None:
    station = system.district.stations[number]
    most_bar = most.min(initial=np.inf)

    def words(when: str, worst: float) -> str:
        needed = up(most_bar + worst)
        return (
            f'it needs {needed} bar from the pump of station "{station.node}" {when}, but max_head_bar is '
            f"{most_bar:g}. Raise max_head_bar to at least {needed}, or lower the flows."
        )

    limit = system.limit(system.district.consumers, words, weight=10)
    LazyRows(system, "head_limits", head, np.full_like(most, -np.inf), most * (1 - margin), limit)


def _limit_pipes(system: Formulation, flows: Flows, control: FlowControls | None) -> None:
    district = system.district
    for side, name in ((district.supply, "supply"), (district.return_, "return_")):
        most = largest_flows(district, side)
        limited = np.flatnonzero(np.isfinite(most[:, 0]))
        if not len(limited):
            continue
        # Rows are in per cent of the limit, which weighs about as much as a kelvin.
        scale = 100 / np.maximum(most[limited], 1e-6)
        flow = getattr(flows, name)[limited] * scale
        moved = control.moved(flow, getattr(control.controls, name)[:, limited] * scale) if control else Affine(flow)
        margin = MARGIN if control else 0.0
        bound = np.broadcast_to(most[limited] * scale * (1 - margin), flow.shape)
        limit = pipe_limit(system, [side.pipes[i] for i in limited.tolist()], most[limited, 0])
        LazyRows(system, "flow_limits", moved, -bound, bound, limit)


def pipe_limit(system: Formulation, pipes: list[Pipe], most: Floats) -> Limit:
    def explain(number: int, steps: Ints, violation: Floats) -> Fault:
        pipe = pipes[number]
        flow = most[number] + np.abs(violation).max() * max(most[number], 1e-6) / 100
        name, unit, per_kg_s = "max_flow_kg_s", "kg/s", 1.0
        if most[number] != pipe.max_flow_kg_s:
            kg_per_m = system.case.heat.density_kg_m3 * np.pi / 4 * pipe.diameter_m**2
            name, unit, per_kg_s = "max_velocity_m_s", "m/s", 1 / kg_per_m
        needed = up(flow * per_kg_s)
        return system.case.fault(
            pipe,
            f"its flow reaches {needed} {unit} {system.horizon.describe(steps)}, but {name} is "
            f"{getattr(pipe, name):g}. Raise {name} to at least {needed}, or lower the flows beyond it.",
        )

    return Limit(explain)
