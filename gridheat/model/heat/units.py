"""What makes and stores heat at the stations (eq. 3, 8, 10), and the heat operator's side of the boundary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridheat.arrays import Floats, Ints, column
from gridheat.errors import Fault, InputError
from gridheat.graphs.case import Port
from gridheat.graphs.heat_schema import Boiler, Tank, WasteHeat
from gridheat.model.advice import up
from gridheat.model.algebra import Affine, Limit, Rows, priced, variables
from gridheat.model.operation import add_storage, largest_discharge, ramps
from gridheat.model.system import System
from gridheat.topology.district import District


def heat_units(district: District, ports: Sequence[Port]) -> System:
    """The units of one network. ``block.boundary`` holds a row of variables for each of ``ports``."""
    system = System(district.case)
    add_boilers(system)
    add_waste_heat(system)
    add_tanks(system)
    add_coupling_variables(system, ports)
    add_fixed_heat(system, district)
    return system


def add_boilers(system: System) -> None:
    """min_heat_mw ≤ heat ≤ max_heat_mw, at fuel price × heat / efficiency."""
    units = system.case[Boiler]
    if not units:
        return
    block = system.new_block("boilers")
    highest = system.horizon.sized((unit.max_heat_mw for unit in units), (unit.profile for unit in units))
    lowest = np.minimum(column(unit.min_heat_mw for unit in units), highest)
    block.heat = variables(len(units), system.steps, lowest, highest)
    block.ramps = ramps(system, units, block.heat, ("ramp_mw_per_h", "initial_heat_mw"))
    heat = Affine.of(block.heat)
    system.charge(block, priced(block.heat, system.fuel_cost_per_mwh(units, heat)))
    system.heat_feeds.append(([unit.node for unit in units], heat))
    system.report("boiler_heat_mw", units, heat)


def add_waste_heat(system: System) -> None:
    """Up to what is available; all of it if it cannot be curtailed."""
    units = system.case[WasteHeat]
    if not units:
        return
    block = system.new_block("waste_heat")
    available = system.horizon.sized((unit.heat_mw for unit in units), (unit.profile for unit in units))
    forced = available * column(not unit.curtailable for unit in units)
    block.heat = variables(len(units), system.steps, forced, available)
    system.charge(block, priced(block.heat, system.horizon.series(unit.cost_per_mwh for unit in units)))
    system.heat_feeds.append(([unit.node for unit in units], Affine.of(block.heat)))
    system.report("waste_heat_mw", units, Affine.of(block.heat))


def add_tanks(system: System) -> None:
    """What a tank gives to its station, it takes from its content. Negative heat charges it."""
    units = system.case[Tank]
    if not units:
        return
    block = system.new_block("tanks")
    block.heat = variables(len(units), system.steps, -column(u.max_charge_mw for u in units), largest_discharge(units))
    add_storage(system, block, units, lambda i, t: -block.heat[i, t])
    system.heat_feeds.append(([unit.node for unit in units], Affine.of(block.heat)))
    system.report("tank_heat_mw", units, Affine.of(block.heat))


def add_coupling_variables(system: System, ports: Sequence[Port]) -> None:
    system.block.coupling = variables(len(ports), system.steps, 0)
    if fed := [port.station for port in ports if port.quantity == "heat"]:
        system.heat_feeds.append((fed, Affine.of(system.block.coupling)[np.arange(len(fed) * system.steps)]))


def add_fixed_heat(system: System, district: District) -> None:
    """A station with ``heat_mw`` gives just that: from its units if it has any, and else for nothing."""
    with_unit = {str(node) for nodes, _ in system.heat_feeds for node in nodes}
    cause = "nothing heats it. Put a boiler, a CHP or another unit at this node, or give it a heat_mw."
    if bare := [s for s in district.stations if str(s.node) not in with_unit and s.heat_mw is None]:
        raise InputError(district.case.fault(station, cause) for station in bare)
    made = system.total(system.heat_feeds, [station.node for station in district.stations])
    for i, (station, fixed) in enumerate(zip(district.stations, district.station_setting("heat_mw"), strict=True)):
        if station.heat_mw is None:
            continue
        if str(station.node) not in with_unit:
            system.heat_feeds.append(([station.node], Affine(fixed)))
            continue
        limit = system.limit([station], _missed)
        system.attach("fixed_heat", Rows(made[i * system.steps + np.arange(system.steps)], fixed, fixed, limit))


def _missed(when: str, worst: float) -> str:
    if worst < 0:
        return f"its units fall up to {up(-worst)} MW short of its heat_mw {when}. Lower heat_mw, or add capacity."
    return f"its units make up to {up(worst)} MW more than its heat_mw {when}. Raise heat_mw, or lower their minimum."


def station_balance_limit(district: District, weight: float) -> Limit:
    """Explains a station whose units cannot make just the heat that its water takes up."""

    def explain(number: int, steps: Ints, violation: Floats) -> Fault:
        station, when, lacks = district.stations[number], district.horizon.describe(steps), violation[0] < 0
        amount = up(np.abs(violation).max())
        if station.heat_mw is not None:
            cause = (
                f"its heat is up to {amount} MW too {'low' if lacks else 'high'} for its flow and its supply limits "
                f"{when}. {'Raise heat_mw, or lower' if lacks else 'Lower heat_mw, or raise'} its flow."
            )
        elif lacks:
            cause = f"its units lack up to {amount} MW of heat {when}. Add that much capacity"
            cause += "." if district.case.heat.shedding_cost_per_mwh else ", or set shedding_cost_per_mwh in [heat]."
        else:
            cause = (
                f"its units make up to {amount} MW more heat than the network can take {when}. Lower their least heat "
                "by that much, make them committable or curtailable, or add a tank."
            )
        return district.case.fault(station, cause)

    return Limit(explain, weight)
