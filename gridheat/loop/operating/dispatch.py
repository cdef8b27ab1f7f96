"""The units' dispatch at given set points: they make the heat that each station's water takes.

It always has a solution. What the units cannot do is made up for, in this order: the stores end lower than planned,
heat is moved to another station of the network, a surplus is dumped, and a lack is shed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows, priced, variables
from gridheat.algebra.system import Readout, System
from gridheat.arrays import Floats, cells_of
from gridheat.components.base import CONTENT
from gridheat.components.storage import Store
from gridheat.loop.operating.orders import AT_STATIONS, Columns
from gridheat.model.heat.formulation import Formulation, Quantities
from gridheat.model.heat.temperature_limits import limit_unit_temperatures
from gridheat.model.heat.units import heat_units
from gridheat.model.power import power_system
from gridheat.schema.case import SUPPLY_TABLE, Case
from gridheat.schema.heat import Station
from gridheat.schema.ports import Port
from gridheat.solvers.central import agreement
from gridheat.solvers.clock import Clock
from gridheat.solvers.program import Program
from gridheat.solvers.solution import Solved
from gridheat.topology.district import COLDEST_C, District
from gridheat.topology.networks import districts

# Prices of a MWh, as multiples of the dearest variable in the program, so that all ordinary means are used first.
BELOW_END_LEVEL = 2.0
MOVED = 4.0
DUMPED = 8.0
SHED = 1e3
LIMIT_BROKEN = 1e4
MAKING_UP = "making_up"  # the key of those costs, which nobody pays

GAP = 1e-4
SHED_TABLE = "station_shed_mw"
DUMPED_TABLE = "station_dumped_mw"
MOVED_TABLE = "station_moved_mw"


class _Network(NamedTuple):
    district: District
    units: System
    ports: list[Port]


class UnitDispatch:
    """The units stay in one program, while the heat that is asked of them may change.

    Args:
        supply_c: By station.
        end_levels: By table and store, the content with which it should end.
        is_soft: Whether any other limit may be broken too.
        moves_freely: Whether heat is moved between stations to save money, and not only where it must.
    """

    def __init__(
        self,
        case: Case,
        supply_c: Mapping[str, Floats],
        end_levels: Mapping[str, Mapping[str, float]],
        solver: Any,
        *,
        is_soft: bool = False,
        moves_freely: bool = False,
    ) -> None:
        case = _at_set_points(case, supply_c)
        ports = case.ports()
        self._moves_freely = moves_freely
        self._networks = []
        for district in districts(case):
            network_ports = [port for port in ports if port.station in district.station_names]
            self._networks.append(_Network(district, *heat_units(district, network_ports, None)))
        power = power_system(case, [port for network in self._networks for port in network.ports])
        self._systems = [power, *(network.units for network in self._networks)]
        self._program = program = Program(Clock(), GAP, solver)
        for system in self._systems:
            program.add_system(system)
        self._dearest = max(*(program.dearest(system) / case.horizon.step_h for system in self._systems), 1.0)
        self._penalty = LIMIT_BROKEN * self._dearest if is_soft else 0.0
        if is_soft:
            program.soften(self._penalty)
        ties = System(case)
        for curve in power.curves:  # exact, as the supply is given
            at_c = np.array([supply_c[station] for station in curve.stations])
            ties.add_rows("on_curve", curve.tangent(power.supply_c(curve.stations), 0 * at_c, at_c), 0, 0)
        self._add_end_levels(ties, end_levels)
        for system in (ties, *(agreement(power, network.units, network.ports) for network in self._networks)):
            program.add_system(system)
        self._stations: list[Formulation] = []

    def solve(self, expected: Columns, *, integers: bool = True) -> Readout | None:
        """The dispatch for the stations' tables in ``expected``. None if fixed decisions or the units' limits clash."""
        for system in self._stations:
            self._program.remove_system(system)
        self._stations = [self._stations_of(network, expected) for network in self._networks]
        for system in self._stations:
            self._program.add_system(system, self._penalty)
        solved = self._program.solve(GAP / 100, integers=integers)
        return None if solved is None else self._read(solved)

    def _read(self, solved: Solved) -> Readout:
        readout = Readout()
        for system in (*self._systems, *self._stations):
            system.reported = [report for report in system.reported if not report.table.endswith("_price")]
            readout.add(system.read(solved))
        readout.costs.pop(MAKING_UP, None)
        paid = [(kind, costs) for kind, costs in readout.step_costs if kind != MAKING_UP]
        return replace(readout, step_costs=paid)

    def _add_end_levels(self, ties: System, end_levels: Mapping[str, Mapping[str, float]]) -> None:
        """Charge for what each store lacks of its end level."""
        reported = (report for system in self._systems for report in system.reported if report.table in end_levels)
        for table, names, _, express in reported:
            assert express is not None
            ends = express(np.arange(1, len(names) + 1) * ties.steps - 1)
            block = ties.new_block("end_level")
            block.below = variables(len(names), 1, 0)
            wanted_mwh = np.array([end_levels[table][str(name)] for name in names])
            block.reached = Rows(ends + Affine.of(block.below), wanted_mwh, inf)
            ties.charge(block, priced(block.below, BELOW_END_LEVEL * self._dearest / ties.horizon.step_h))

    def _stations_of(self, network: _Network, expected: Columns) -> Formulation:
        """The rows in which a network's units deliver the heat that is ``expected`` of its stations."""
        district = network.district
        names = district.station_names
        supply_c, return_c, heat_mw, flow_kg_s, pump_mw = (
            np.array([expected[table][name] for name in names]) for table in AT_STATIONS
        )
        return_c = np.where(np.isnan(return_c), np.nanmean(np.append(return_c, COLDEST_C)), return_c)
        system = Formulation(district, network.units, network.ports, None)
        system.self_regulating = True
        system.near_c = supply_c, return_c
        moved, made_up = self._make_up(system, np.maximum(heat_mw, 0))
        heat = moved + heat_mw
        flow = moved / (district.mw_per_kg_s_k * np.maximum(supply_c - return_c, 1)).ravel() + flow_kg_s
        at_c = system.add_supply_temperatures()
        system.deliver(heat - made_up, Affine(np.maximum(pump_mw, 0)) if system.pumps_are_paid() else None)
        system.state = Quantities(at_c, Affine(return_c), heat, flow, None, None, Affine(np.zeros(0)))
        limit_unit_temperatures(system, network.units)
        return system

    def _make_up(self, system: Formulation, heat_mw: Floats) -> tuple[Affine, Affine]:
        """The heat that each station takes over from the others, and what it sheds less what it dumps."""
        count, steps = len(heat_mw), system.steps
        stations = system.district.stations
        zones = system.district.zones
        can_move = np.array([[station.flow_kg_s is None] for station in stations]) & (count > 1)
        block = system.new_block(MAKING_UP)
        block.taken_over = variables(count, steps, 0, can_move * heat_mw.sum(axis=0))
        block.given_up = variables(count, steps, 0, can_move * heat_mw)
        block.shed = variables(count, steps, 0, heat_mw)
        block.dumped = variables(count, steps, 0)
        moved = Affine.of(block.taken_over) - Affine.of(block.given_up)
        passed_on = moved[cells_of(zones.feeding, steps)].summed(zones.upper, zones.count, steps)
        block.moves_add_up = Rows(moved.summed(zones.of_station, zones.count, steps) - passed_on, 0, 0)
        moving_price = 0.0 if self._moves_freely else MOVED
        prices = ((block.taken_over, moving_price), (block.dumped, DUMPED), (block.shed, SHED))
        system.charge(block, sum(priced(variable, price * self._dearest) for variable, price in prices))
        system.report(MOVED_TABLE, stations, moved)
        system.report(SHED_TABLE, stations, Affine.of(block.shed))
        system.report(DUMPED_TABLE, stations, Affine.of(block.dumped))
        return moved, Affine.of(block.shed) - Affine.of(block.dumped)


def _at_set_points(case: Case, supply_c: Mapping[str, Floats]) -> Case:
    """The stations' limits give way to their supply, and the stores may end at any level."""
    fields: dict[str, dict[str, dict[str, Any]]] = {Station.table: {}}
    for name, celsius in supply_c.items():
        limits = {"min_supply_c": celsius.min(), "max_supply_c": celsius.max(), "max_supply_ramp_k_per_h": inf}
        fields[Station.table][name] = limits
    for store in case.every(Store):
        ends = {"final_mwh": 0.0, "max_final_mwh": None} if store.initial_mwh is not None else {}
        fields.setdefault(store.table, {})[vars(store)["name"]] = ends
    return replace(case.changed(fields), decided={**case.decided, SUPPLY_TABLE: supply_c})


def content_tables(case: Case) -> set[str]:
    return {store.table_of(CONTENT.name) for store in case.every(Store)}
