"""One step as it really goes. Its dispatch knows the true values of that step, and the expected ones of later steps."""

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

MOST_MOVES = 8  # of heat between stations in one step; each leaves about a tenth of the heat to be moved
OVERSHOOT = 1.1  # so that one move mostly takes a station inside its limit
ROUNDING_MW = 1e-6
NODE_PRESSURES = "node_supply_bar", "node_return_bar"  # they would add much to a year, and follow from the flows
# How the plan's commitment is treated, from the strictest to the loosest. With "added to", more units may start.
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
    """The heat networks' tables and water after a run of the simulator."""

    tables: Columns
    pipes: PipeState | None


def run_step(case: Case, orders: Orders, pipes: PipeState | None, flow: str, solver: Any, keeps_units: bool) -> Step:
    """The first step of ``case``, whose elements have their state. ``orders`` are for all of its steps.

    With ``keeps_units`` the plan's commitment holds, unless heat would be shed or it cannot be kept.
    """
    circuits = [Circuit(district) for district in districts(case.window(0, 1))]
    set_points = cut(orders.set_points, 0, 1)
    networks = _simulated(circuits, set_points, pipes, flow)
    dispatch, readout, notes = _dispatch_near_plan(case, orders, _station_tables(orders, networks), solver, keeps_units)
    for _ in range(MOST_MOVES):
        moved_mw = _first_step(readout).get(MOVED_TABLE, {})
        if all(abs(mw[0]) <= ROUNDING_MW for mw in moved_mw.values()):
            break
        shares = _moved_shares(circuits, set_points[SHARE_TABLE], networks.tables[HEAT_TABLE], moved_mw)
        moved_set_points = set_points | {SHARE_TABLE: shares}
        moved_networks = _simulated(circuits, moved_set_points, pipes, flow)
        if (moved_readout := dispatch.solve(_station_tables(orders, moved_networks))) is None:
            break
        set_points, networks, readout = moved_set_points, moved_networks, moved_readout
    transfer_nodes = {str(transfer.to_node) for transfer in case.every(Transfer)}
    tables = _with_moves_booked(_first_step(readout), transfer_nodes) | networks.tables
    tables |= {table: set_points[table] for table in (SHARE_TABLE, EXTRA) if table in set_points}
    costs = dict.fromkeys(readout.costs, 0.0)
    for kind, by_step in readout.step_costs:
        costs[kind] += float(by_step[0])
    figures = {"cold_mwh_k": np.array([cold_mwh_k(circuits, tables)])}
    costs |= booster_costs(circuits, tables) | penalties_of(circuits, tables)
    return Step(tables, costs, figures, networks.pipes, notes)


def water_after(case: Case, orders: Orders, flow: str) -> PipeState | None:
    """The water in the pipes at the end of a cycle of these orders."""
    circuits = [Circuit(district) for district in districts(case)]
    networks = _simulated(circuits, orders.set_points, None, flow)
    if networks.pipes or not circuits:
        return networks.pipes
    tables = {table: pd.DataFrame(columns) for table, columns in networks.tables.items()}
    ends = []
    for circuit in circuits:
        district = circuit.district
        if water := replay(district, *operation_in(tables, district), keep_end=True).end:
            ends.append((district, water))
    return state_of(ends)


def _simulated(circuits: list[Circuit], set_points: Columns, pipes: PipeState | None, flow: str) -> _Networks:
    parts: list[tuple[str, Part]] = []
    ends = []
    for circuit in circuits:
        water = None if pipes is None else water_in(pipes, circuit.district)
        tables, end = run_network(circuit, set_points, flow, water, False, Notes())
        if SHED in tables and "consumer_offset_k" in tables:
            buildings, _ = tables["consumer_offset_k"]
            tables[SHED] = _not_borne_by_rooms(tables[SHED], buildings, set_points.get(SHED, {}))
        parts += [(table, part) for table, part in tables.items() if table not in NODE_PRESSURES]
        if end:
            ends.append((circuit.district, end))
    return _Networks(columns_of(parts), state_of(ends) if ends else None)


def _not_borne_by_rooms(shed: Part, buildings: Sequence[Hashable], ordered: dict[str, Floats]) -> Part:
    """What an open valve fails to bring to a building cools its rooms, and so is not shed too."""
    rows = [ordered.get(str(name), 0 * mw) if name in buildings else mw for name, mw in zip(*shed, strict=True)]
    return shed[0], np.array(rows)


def _station_tables(orders: Orders, networks: _Networks) -> Columns:
    """The stations' tables: as simulated in the first step, and as expected after it."""
    tables = Columns()
    for table in AT_STATIONS:
        if table in networks.tables:
            simulated = networks.tables[table].items()
            tables[table] = {name: np.append(now, orders.expected[table][name][1:]) for name, now in simulated}
    return tables


def _dispatch_near_plan(
    case: Case, orders: Orders, expected: Columns, solver: Any, keeps_units: bool
) -> tuple[UnitDispatch, Readout, Notes]:
    """The dispatch under the strictest of ``COMMITMENTS`` that has one. "held" counts only if it sheds nothing."""
    stores = content_tables(case) & orders.expected.keys()
    ends = {table: {name: float(mwh[-1]) for name, mwh in orders.expected[table].items()} for table in stores}
    switched = {unit.table_of(ON.name) for unit in case.every(Component)} & orders.expected.keys()
    for commitment in COMMITMENTS if keeps_units and switched else COMMITMENTS[2:]:
        decided = {}
        if commitment in ("held", "added to"):
            decided = {table: _commitment_bounds(orders.expected[table], commitment) for table in switched}
        is_soft = commitment == COMMITMENTS[-1]
        supply_c = orders.set_points.get(SUPPLY_TABLE, {})
        dispatch = UnitDispatch(replace(case, decided=decided), supply_c, ends, solver, is_soft=is_soft)
        if (readout := dispatch.solve(expected)) is None or (commitment == "held" and _sheds(readout)):
            continue
        notes = Notes()
        if is_soft:
            notes.warn(
                "limit_broken", f"No dispatch kept all limits of the units and the grid {case.horizon.describe([0])}."
            )
        return dispatch, readout, notes
    raise StoppedError(f"The units' own limits contradict each other {case.horizon.describe([0])}.")


def _commitment_bounds(on: dict[str, Floats], commitment: str) -> dict[str, Floats]:
    """For each unit, the lower and the upper bound of being on in each step."""
    if commitment == "held":
        return {name: np.array([planned, planned]) for name, planned in on.items()}
    return {name: np.array([planned, np.ones_like(planned)]) for name, planned in on.items()}


def _sheds(readout: Readout) -> bool:
    """Whether heat or power is shed in any step."""
    tables = (parts for table, parts in readout.tables.items() if table.endswith("_shed_mw"))
    return any(values.max(initial=0) > ROUNDING_MW for parts in tables for _, values in parts)


def _first_step(readout: Readout) -> Columns:
    return cut(columns_of([(table, part) for table, parts in readout.tables.items() for part in parts]), 0, 1)


def _moved_shares(
    circuits: list[Circuit], shares: dict[str, Floats], heat_mw: dict[str, Floats], moved_mw: dict[str, Floats]
) -> dict[str, Floats]:
    """The stations' shares of the flow, changed so that each takes over the heat that the dispatch moved to it."""
    new_shares = dict[str, Floats]()
    for circuit in circuits:
        names, zones = circuit.district.station_names, circuit.district.zones
        share, heat, moved = (np.array([table[name] for name in names]) for table in (shares, heat_mw, moved_mw))
        gives_all = (moved < 0) & (heat + moved <= ROUNDING_MW)
        zone_mw = zones.fed(np.where(zones.is_tank, heat, np.maximum(heat, 0)))
        moved_share = share + OVERSHOOT * ratio(moved, zone_mw)
        # No tank is made to charge more. Any may give more than planned, as the dispatch keeps its power and content.
        # One that charges stops at idle in this move, since its flow turns there. The next move may discharge it.
        lowest, highest = np.minimum(share, 0), np.where(zones.is_tank & (share < 0), 0, np.inf)
        share = np.clip(moved_share, lowest, highest) * ~gives_all
        new_shares |= dict(zip(names, zones.shares(share, equal=True), strict=True))
    return new_shares


def _with_moves_booked(tables: Columns, transfers: set[str]) -> Columns:
    """Heat that still had to be moved counts as shed at the station that lacked it, and as dumped at the other."""
    for name, moved in tables.pop(MOVED_TABLE, {}).items():
        lack = tables[SHED_TABLE][name] - tables[DUMPED_TABLE][name] - moved
        lack = lack * ((np.abs(lack) > ROUNDING_MW) & (name not in transfers))
        tables[SHED_TABLE][name], tables[DUMPED_TABLE][name] = np.maximum(lack, 0), np.maximum(-lack, 0)
    return tables


def cold_mwh_k(circuits: list[Circuit], tables: Columns) -> float:
    """The demand, times the kelvins by which its supply is too cold."""
    total = 0.0
    for district in (circuit.district for circuit in circuits if circuit.district.zones.customers.stop):
        customers = district.zones.customers
        supply_c = np.array([tables["consumer_supply_c"][name] for name in district.consumer_names[customers]])
        cold_k = np.maximum(np.nan_to_num(district.per_consumer("min_supply_c")[customers] - supply_c), 0)
        total += float((cold_k * district.demand_mw[customers]).sum()) * district.horizon.step_h
    return total


def shed_mwh(tables: Columns, step_h: float) -> float:
    return step_h * float(sum(mw.sum() for table in (SHED, SHED_TABLE) for mw in tables.get(table, {}).values()))


def booster_costs(circuits: list[Circuit], tables: Columns) -> dict[str, float]:
    """The cost of the boosters' pumping under its key, or nothing if there are no boosters."""
    paid = []
    for circuit in circuits:
        horizon = circuit.district.horizon
        for booster in circuit.boosters:
            price = horizon.series([booster.pump_cost_per_mwh])[0]
            paid.append(price @ tables["booster_pump_mw"][booster.name] * horizon.step_h)
    return {"boosters": float(sum(paid))} if paid else {}


def penalties_of(circuits: list[Circuit], tables: Columns) -> dict[str, float]:
    """The costs of cold supply and of shed heat. Each is 0 if the study has no price for it."""
    if not circuits:
        return {}
    case = circuits[0].district.case
    return {
        "cold_supply": (case.heat.cold_supply_cost_per_mwh_k or 0.0) * cold_mwh_k(circuits, tables),
        "heat_shedding": (case.heat.shedding_cost_per_mwh or 0.0) * shed_mwh(tables, case.horizon.step_h),
    }
