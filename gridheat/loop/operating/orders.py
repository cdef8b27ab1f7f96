"""What a plan tells the control room, as arrays by step."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gridheat.arrays import Floats
from gridheat.notes import Notes
from gridheat.results.tables import Part
from gridheat.schema.case import SHARE_TABLE, SUPPLY_TABLE, Case
from gridheat.simulation.given_tables import EXTRA, SHED
from gridheat.simulation.network import run_network
from gridheat.solvers.coordinator import Dispatch, HeatPlan
from gridheat.solvers.starts import within_supply_limits
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts
from gridheat.topology.substations import usual_shares

Columns = dict[str, dict[str, Floats]]  # by table and element
HEAT_TABLE = "station_heat_mw"
FLOW_TABLE = "station_flow_kg_s"
RETURN_TABLE = "station_return_c"
PUMP_TABLE = "station_pump_mw"
AT_STATIONS = SUPPLY_TABLE, RETURN_TABLE, HEAT_TABLE, FLOW_TABLE, PUMP_TABLE


@dataclass(frozen=True)
class Orders:
    """``set_points`` are given to the simulator. ``expected`` holds the plan's tables of stations and units."""

    set_points: Columns
    expected: Columns

    @classmethod
    def of(cls, dispatch: Dispatch, flow: str) -> Orders:
        tables = dispatch.readout().tables.items()
        expected = [(table, part) for table, parts in tables for part in parts]
        expected += [pair for heat in dispatch.heat for pair in _at_stations(heat).items()]
        set_points = [pair for heat in dispatch.heat for pair in _set_points(heat, flow).items()]
        return cls(columns_of(set_points), columns_of(expected))

    @classmethod
    def without_a_plan(cls, case: Case, flow: str) -> Orders:
        """Today's set points, or else the hottest supply. Which units run is left to the dispatch."""
        set_points: list[tuple[str, Part]] = []
        expected: list[tuple[str, Part]] = []
        for district in districts(case):
            names = district.station_names
            today_c = district.todays_supply_c()
            supply_c = np.where(np.isnan(today_c), district.per_station("max_supply_c"), today_c)
            supply_c = within_supply_limits(district, supply_c)
            set_points += [(SUPPLY_TABLE, (names, supply_c)), (SHARE_TABLE, (names, usual_shares(district)))]
            simulated, _ = run_network(Circuit(district), columns_of(set_points), flow, None, False, Notes())
            expected += simulated.items()
        return cls(columns_of(set_points), columns_of(expected))

    def window(self, first: int, stop: int | None = None) -> Orders:
        return replace(self, set_points=cut(self.set_points, first, stop), expected=cut(self.expected, first, stop))


def columns_of(parts: list[tuple[str, Part]]) -> Columns:
    columns = Columns()
    for table, (names, rows) in parts:
        columns.setdefault(table, {}).update(zip(map(str, names), rows, strict=True))
    return {table: by_element for table, by_element in columns.items() if by_element}


def cut(columns: Mapping[str, Mapping[str, Floats]], first: int, stop: int | None) -> Columns:
    """The steps from ``first`` to ``stop`` of every column."""
    window = Columns()
    for table, by_element in columns.items():
        window[table] = {name: values[first:stop] for name, values in by_element.items()}
    return window


def _at_stations(heat: HeatPlan) -> dict[str, Part]:
    operation = heat.operation
    names = heat.circuit.district.station_names
    pump_mw = heat.circuit.pressures(operation.flows).pump_mw
    rows = operation.supply_c, operation.station_return_c, operation.station_heat_mw, operation.flows.station, pump_mw
    return {table: (names, values) for table, values in zip(AT_STATIONS, rows, strict=True)}


def _set_points(heat: HeatPlan, flow: str) -> dict[str, Part]:
    district = heat.circuit.district
    operation = heat.operation
    flows = operation.flows
    stations, consumers = district.station_names, district.consumer_names
    share = district.zones.shares(flows.station, equal=True)
    parts: dict[str, Part] = {
        SUPPLY_TABLE: (stations, operation.supply_c),
        SHARE_TABLE: (stations, share if operation.flow_share is None else operation.flow_share),
    }
    planned = {table: table_parts[0] for table, table_parts in heat.readout.tables.items()}
    if EXTRA in planned:
        parts[EXTRA] = planned[EXTRA]
    if operation.shed_share is not None:
        parts[SHED] = consumers, np.asarray(operation.shed_share * district.demand_mw)
    elif SHED in planned:
        parts[SHED] = planned[SHED]
    if flow == "variable":
        parts["consumer_flow_kg_s"] = consumers, flows.consumer
    return parts
