"""The limits of pressure and the pumps' power, in a network that has boosters or such limits."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.rows import Rows, variables
from gridheat.arrays import Floats, Ints, cells_of
from gridheat.errors import Fault
from gridheat.model.heat.formulation import Formulation
from gridheat.schema.fields import Element
from gridheat.schema.heat import Node
from gridheat.topology.flows import Circuit, Flows, Pressures
from gridheat.topology.pressure_control import DIFFERENTIAL, HEAD, HIGHEST, PressureControl

ROUNDING_BAR = 1e-6  # a point may lie this far outside a limit
MARGIN_BAR = 2e-3  # a step aims this far inside
KELVIN_PER_BAR = 3.0  # at some 5 bar of head, a supply that is so much hotter saves one


def add_pressure_control(
    system: Formulation, circuit: Circuit, flows: Flows, moving: tuple[Affine, Affine] | None, head_bar: Floats | None
) -> Affine | None:
    """Add the limits, and the boosters' cost. Gives the stations' pump power, if that is paid for.

    Args:
        moving: In a linear step, the flows of the stations, and those of the pipes of both sides.
        head_bar: The limits of the stations' heads. None if the point is known to keep all limits.
    """
    control = circuit.control
    district = system.district
    steps = system.steps
    assert control is not None
    pressures = circuit.pressures(flows)
    drop_bar, slope = circuit.drops(flows)
    pipe_kg_s = np.vstack([flows.supply, flows.return_])
    station, pipes = moving or (Affine(flows.station), Affine(pipe_kg_s))
    values = circuit.unlifted(flows, drop_bar)
    most = control.limits(flows.consumer, flows.station, np.inf + 0 * flows.station if head_bar is None else head_bar)
    rows = control.worst(values - most)
    change = (pipes - pipe_kg_s) * slope
    now = _values_at(circuit, flows, pressures)
    if head_bar is not None:
        rows_change = _moved(control, rows, change) if moving else None
        _add_limits(system, control, rows, most, now, rows_change, pipe_kg_s, values)
    block = system.new_block("boosters")
    per_bar = circuit.mw_per_bar_kg_s(control.boosters)
    per_kg_s = per_bar * pressures.booster_head * np.sign(pipe_kg_s[control.pipes])
    block.p = variables(len(control.boosters), steps)
    if control.boosters:
        block.drawn = Rows(Affine.of(block.p) - pipes[cells_of(control.pipes, steps)] * per_kg_s, 0, 0)
        system.pay(block, block.p, system.horizon.series(booster.pump_cost_per_mwh for booster in control.boosters))
    if not system.pumps_are_paid():
        return None
    lifting = _moved(control, np.flatnonzero(control.kind == HEAD)[:, None] + 0 * rows[0], change)
    lifting += _moved(control, _setting_the_lift(system, control, now - most), change)
    power = station * pressures.head + lifting * (flows.station * (pressures.head > 0))
    return power * np.repeat(circuit.mw_per_bar_kg_s(district.stations), steps)


def _values_at(circuit: Circuit, flows: Flows, pressures: Pressures) -> Floats:
    """The value of every row of the pressure control, with the pumps as they run."""
    control = circuit.control
    district = circuit.district
    assert control is not None
    head = pressures.supply[district.supply.station_at] - pressures.return_[district.return_.station_at]
    at_nodes = np.vstack([*circuit.node_pressures(pressures), circuit.booster_pressures(flows, pressures)[1]])
    by_kind = -pressures.consumer, -head, head, at_nodes, -at_nodes
    return np.vstack([values[control.element[control.kind == kind]] for kind, values in enumerate(by_kind)])


def _moved(control: PressureControl, rows: Ints, change_bar: Affine) -> Affine:
    """How these rows, one for each step, change with the pipes' drops."""
    entries = control.matrix[rows.ravel()].tocoo()
    steps = rows.shape[1]
    cells = entries.row, entries.col * steps + entries.row % steps
    return change_bar.mapped(csr_array((entries.data, cells), (rows.size, len(change_bar.offset))))


def _setting_the_lift(system: Formulation, control: PressureControl, beyond: Floats) -> Ints:
    """For each station and step, the row of the consumer that is worst off in its zone."""
    zones = system.district.zones
    rows = np.flatnonzero(control.kind == DIFFERENTIAL)
    in_zones = (np.append(rows[zones.of_consumer == zone], len(rows)) for zone in range(zones.count))
    return np.array([zone_rows[np.argmax(beyond[zone_rows], axis=0)] for zone_rows in in_zones])[zones.of_station]


def _add_limits(
    system: Formulation,
    control: PressureControl,
    rows: Ints,
    most: Floats,
    now: Floats,
    change: Affine | None,
    pipe_kg_s: Floats,
    unlifted: Floats,
) -> None:
    """Only each group's worst row counts. In a step the pumps are free, so that it sees all that they can do."""
    steps = system.steps
    kind = control.kind[rows]
    limit_bar = np.take_along_axis(most, rows, 0)
    values = Affine(np.take_along_axis(now, rows, 0))
    if change is None:
        upper = np.where(kind >= HEAD, limit_bar + ROUNDING_BAR, np.inf)
    else:
        direction = np.sign(pipe_kg_s[control.boosted])
        lifts = np.ones((system.district.zones.count, steps))
        most_lift = np.vstack([np.inf * lifts, control.most_boost * (direction != 0)])
        controls = system.add_variables("lifts", len(lifts) + len(direction), 0, most_lift)
        by_controls = csr_array(np.kron(control.by_controls[rows[:, 0]], np.eye(steps)))
        lifted = (controls * np.vstack([lifts, direction])).mapped(by_controls)
        values = lifted + change + np.take_along_axis(unlifted, rows, 0)
        moves = np.diff(change.terms[0][1].indptr).reshape(rows.shape) > 0 if change.terms else False
        upper = limit_bar - MARGIN_BAR * ((kind >= HEAD) & moves)
        if len(cells := np.flatnonzero((kind < HEAD) & np.isfinite(upper))):
            system.add_rows("differentials", values[cells], -np.inf, upper.ravel()[cells])
    if len(cells := np.flatnonzero((kind >= HEAD) & np.isfinite(upper))):
        limit = Limit(partial(_explain, system, control, most), KELVIN_PER_BAR)
        named = replace(limit, cells=rows.ravel()[cells] * steps + cells % steps)
        system.add_rows("pressure_limits", values[cells], -np.inf, upper.ravel()[cells], named)


def _explain(
    system: Formulation, control: PressureControl, most: Floats, row: int, steps: Ints, violation: Floats
) -> Fault:
    district = system.district
    number = control.element[row]
    limit_bar = most[row, steps[0]]
    when = system.horizon.describe(steps)
    reached = limit_bar + violation.max()
    if control.kind[row] == HEAD:
        cause = f"its pump needs up to {up(reached)} bar {when}, but max_head_bar is {limit_bar:g}."
        return system.case.fault(district.stations[number], f"{cause} Raise that, or the max_head_bar of a booster.")
    places: list[tuple[Element, str]] = []
    for pipes in (district.supply, district.return_):
        places += [(Node(name), pipes.name) for name in pipes.nodes]
    places += [(booster, "pipe's") for booster in control.boosters]
    place, side = places[number]
    if control.kind[row] == HIGHEST:
        cause = f"its {side} side has up to {up(reached)} bar {when}, but max_pressure_bar is {limit_bar:g}."
        return system.case.fault(
            place, f"{cause} Lower the return_pressure_bar, or boost further out or in the return."
        )
    cause = f"its {side} side falls to {down(-reached)} bar {when}, and needs {up(-limit_bar)} bar not to boil."
    return system.case.fault(place, f"{cause} Raise the return_pressure_bar, or lower max_supply_c.")
