"""One step as it really goes. Its dispatch knows the truth of that step, and of later ones what was expected."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridheat.algebra.system import Readout
from gridheat.arrays import Floats, ratio
from gridheat.components.base import ON, Component
from gridheat.errors import StoppedError
from gridheat.loop.operating.dispatch import DUMPED_TABLE, MOVED_TABLE, SHED_TABLE, UnitDispatch, content_tables
from gridheat.loop.operating.orders import AT_STATIONS, HEAT_TABLE, Columns, Orders, columns_of, cut
from gridheat.notes import Notes
from gridheat.results.state import PipeState, state_of, water_in
from gridheat.results.tables import Part, operation_in
from gridheat.schema.case import SHARE_TABLE, SUPPLY_TABLE, Case
from gridheat.schema.transfers import Transfer
from gridheat.simulation.given_tables import EXTRA, SHED
from gridheat.simulation.network import run_network
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts
from gridheat.transport.simulator.replay import replay

MOST_MOVES = 8  # each leaves about a tenth of the heat to be moved
OVERSHOOT = 1.1  # so that one move mostly takes a station inside its limit
ROUNDING_MW = 1e-6
NODE_PRESSURES = "node_supply_bar", "node_return_bar"  # they would add much to a year, and follow from the flows
COMMITMENTS = "held", "added to", "free", "free, with soft limits"


@dataclass(frozen=True)
class Step:
    """``tables`` have one value for each element. ``costs`` are by kind."""

    tables: Columns
    costs: dict[str, float]
    figures: dict[str, Floats]
    pipes: PipeState | None
    notes: Notes


class _Networks(NamedTuple):
    """After one step of the simulator."""

    tables: Columns
    pipes: PipeState | None


def run_step(case: Case, orders: Orders, pipes: PipeState | None, flow: str, solver: Any, keeps_units: bool) -> Step:
    """The first step of ``case``, whose elements have their state. ``orders`` are for all of its steps.

    With ``keeps_units`` the plan's commitment holds, unless heat would be shed or it cannot be kept.
    """
    circuits = [Circuit(district) for district in districts(case.window(0, 1))]
    given = cut(orders.set_points, 0, 1)
    networks = _simulated(circuits, given, pipes, flow)
    dispatch, readout, notes = _first_that_serves(case, orders, _with_first(orders, networks), solver, keeps_units)
    for _ in range(MOST_MOVES):
        moved_mw = _first_step(readout).get(MOVED_TABLE, {})
        if all(abs(mw[0]) <= ROUNDING_MW for mw in moved_mw.values()):
            break
        given = given | {
            SHARE_TABLE: _moved_shares(circuits, given[SHARE_TABLE], networks.tables[HEAT_TABLE], moved_mw)
        }
        moved = _simulated(circuits, given, pipes, flow)
        if (again := dispatch.solve(_with_first(orders, moved))) is None:
            break
        networks, readout = moved, again
    tables = _booked(_first_step(readout), {str(own.to_node) for own in case.every(Transfer)}) | networks.tables
    tables |= {table: given[table] for table in (SHARE_TABLE, EXTRA) if table in given}
    costs = dict.fromkeys(readout.costs, 0.0)
    for kind, by_step in readout.step_costs:
        costs[kind] += float(by_step[0])
    figures = {"cold_mwh_k": np.array([cold_mwh_k(circuits, tables)])}
    return Step(
        tables, costs | booster_costs(circuits, tables) | penalties_of(circuits, tables), figures, networks.pipes, notes
    )


def water_after(case: Case, orders: Orders, flow: str) -> PipeState | None:
    """After the orders have been run again and again."""
    circuits = [Circuit(district) for district in districts(case)]
    found = _simulated(circuits, orders.set_points, None, flow)
    if found.pipes or not circuits:
        return found.pipes
    tables = {table: pd.DataFrame(own) for table, own in found.tables.items()}
    ends = ((c.district, replay(c.district, *operation_in(tables, c.district), keep_end=True).end) for c in circuits)
    return state_of((district, water) for district, water in ends if water)


def _simulated(circuits: list[Circuit], given: Columns, pipes: PipeState | None, flow: str) -> _Networks:
    parts, ends = list[tuple[str, Part]](), []
    for circuit in circuits:
        water = None if pipes is None else water_in(pipes, circuit.district)
        found, end = run_network(circuit, given, flow, water, False, Notes())
        if SHED in found and "consumer_offset_k" in found:
            found[SHED] = _not_borne_by_rooms(found[SHED], found["consumer_offset_k"][0], given.get(SHED, {}))
        parts += [(table, part) for table, part in found.items() if table not in NODE_PRESSURES]
        ends += [(circuit.district, end)] if end else []
    return _Networks(columns_of(parts), state_of(ends) if ends else None)


def _not_borne_by_rooms(shed: Part, buildings: Sequence[Hashable], ordered: dict[str, Floats]) -> Part:
    """What an open valve fails to bring to a building cools its rooms, and so is not shed too."""
    rows = [ordered.get(str(name), 0 * mw) if name in buildings else mw for name, mw in zip(*shed, strict=True)]
    return shed[0], np.array(rows)


def _with_first(orders: Orders, networks: _Networks) -> Columns:
    """The stations' tables: as simulated in the first step, and as expected after it."""
    return {
        table: {name: np.append(now, orders.expected[table][name][1:]) for name, now in networks.tables[table].items()}
        for table in AT_STATIONS
        if table in networks.tables
    }


def _first_that_serves(
    case: Case, orders: Orders, expected: Columns, solver: Any, keeps_units: bool
) -> tuple[UnitDispatch, Readout, Notes]:
    """With the commitment as near to the plan's as serves the heat."""
    stores = content_tables(case) & orders.expected.keys()
    ends = {table: {name: float(mwh[-1]) for name, mwh in orders.expected[table].items()} for table in stores}
    switched = {unit.table_of(ON.name) for unit in case.every(Component)} & orders.expected.keys()
    for commitment in COMMITMENTS if keeps_units and switched else COMMITMENTS[2:]:
        decided = {table: _ranges(orders.expected[table], commitment) for table in switched}
        is_soft = commitment == COMMITMENTS[-1]
        own = replace(case, decided=decided if commitment in COMMITMENTS[:2] else {})
        dispatch = UnitDispatch(own, orders.set_points.get(SUPPLY_TABLE, {}), ends, solver, is_soft=is_soft)
        if (readout := dispatch.solve(expected)) is None or (commitment == "held" and _sheds(readout)):
            continue
        notes = Notes()
        if is_soft:
            notes.warn(
                "limit_broken", f"No dispatch kept all limits of the units and the grid {case.horizon.describe([0])}."
            )
        return dispatch, readout, notes
    raise StoppedError(f"The units' own limits contradict each other {case.horizon.describe([0])}.")


def _ranges(on: dict[str, Floats], commitment: str) -> dict[str, Floats]:
    return {name: np.array([own, own if commitment == "held" else np.ones_like(own)]) for name, own in on.items()}


def _sheds(readout: Readout) -> bool:
    """Heat or power, in any step."""
    tables = (parts for table, parts in readout.tables.items() if table.endswith("_shed_mw"))
    return any(values.max(initial=0) > ROUNDING_MW for parts in tables for _, values in parts)


def _first_step(readout: Readout) -> Columns:
    return cut(columns_of([(table, part) for table, parts in readout.tables.items() for part in parts]), 0, 1)


def _moved_shares(
    circuits: list[Circuit], shares: dict[str, Floats], heat_mw: dict[str, Floats], moved_mw: dict[str, Floats]
) -> dict[str, Floats]:
    """The flow follows the heat."""
    found = dict[str, Floats]()
    for names, zones in ((circuit.district.station_names, circuit.district.zones) for circuit in circuits):
        share, heat, moved = (np.array([own[name] for name in names]) for own in (shares, heat_mw, moved_mw))
        gives_all = (moved < 0) & (heat + moved <= ROUNDING_MW)
        moved_share = share + OVERSHOOT * ratio(moved, zones.fed(np.where(zones.is_tank, heat, np.maximum(heat, 0))))
        # A tank only ever does less than it was told.
        lowest, highest = np.minimum(share, 0), np.where(zones.is_tank & (share < 0), 0, np.inf)
        share = np.clip(moved_share, lowest, highest) * ~gives_all
        found |= dict(zip(names, zones.shares(share, equal=True), strict=True))
    return found


def _booked(tables: Columns, transfers: set[str]) -> Columns:
    """Heat that the water took at another station than the dispatch asked is shed there, and dumped here."""
    for name, moved in tables.pop(MOVED_TABLE, {}).items():
        lack = tables[SHED_TABLE][name] - tables[DUMPED_TABLE][name] - moved
        lack = lack * (np.abs(lack) > ROUNDING_MW) * (name not in transfers)
        tables[SHED_TABLE][name], tables[DUMPED_TABLE][name] = np.maximum(lack, 0), np.maximum(-lack, 0)
    return tables


def cold_mwh_k(circuits: list[Circuit], tables: Columns) -> float:
    """The demand, times the kelvins by which its supply is too cold."""
    total = 0.0
    for district in (circuit.district for circuit in circuits if circuit.district.zones.customers.stop):
        own = district.zones.customers
        supply_c = np.array([tables["consumer_supply_c"][name] for name in district.consumer_names[own]])
        cold_k = np.maximum(np.nan_to_num(district.per_consumer("min_supply_c")[own] - supply_c), 0)
        total += float((cold_k * district.demand_mw[own]).sum()) * district.horizon.step_h
    return total


def shed_mwh(tables: Columns, step_h: float) -> float:
    return step_h * float(sum(mw.sum() for table in (SHED, SHED_TABLE) for mw in tables.get(table, {}).values()))


def booster_costs(circuits: list[Circuit], tables: Columns) -> dict[str, float]:
    """Under their key among the costs, if there are any boosters."""
    paid = [
        horizon.series([booster.pump_cost_per_mwh])[0] @ tables["booster_pump_mw"][booster.name] * horizon.step_h
        for horizon, booster in ((circuit.district.horizon, own) for circuit in circuits for own in circuit.boosters)
    ]
    return {"boosters": float(sum(paid))} if paid else {}


def penalties_of(circuits: list[Circuit], tables: Columns) -> dict[str, float]:
    """At the study's prices, where it has any."""
    if not circuits:
        return {}
    case = circuits[0].district.case
    return {
        "cold_supply": (case.heat.cold_supply_cost_per_mwh_k or 0.0) * cold_mwh_k(circuits, tables),
        "heat_shedding": (case.heat.shedding_cost_per_mwh or 0.0) * shed_mwh(tables, case.horizon.step_h),
    }
