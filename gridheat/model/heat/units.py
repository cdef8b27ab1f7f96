"""A heat operator's units, its coupling variables, and the stations whose heat is fixed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from pyomo.core import Reals, Var

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.rows import variables
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints, ratio
from gridheat.components.registry import feeds
from gridheat.components.storage import Store
from gridheat.errors import Fault, InputError
from gridheat.model.units import add_units
from gridheat.schema.ports import Port
from gridheat.topology.district import District


def heat_units(district: District, ports: Sequence[Port], weight: float | None) -> tuple[System, list[Port]]:
    """The units of one network, and its ports: those given, and one for each row of its units' binary variables.

    ``block.coupling`` holds a row of variables for each port. The power side has the binaries, and here they are
    continuous. So this side stays convex, and its Benders cuts are valid.
    """
    system = System(district.case, weight)
    system.backing = {port.station: port.call for port in ports if port.call}
    add_units(system, "heat")
    _add_return_switches(system, district, ports)
    binaries = [var for var in system.block.component_objects(Var) if hasattr(var, "shape") and _make_continuous(var)]
    count = sum(var.shape[0] for var in binaries)
    ports = [*ports, *(Port(str(district.stations[0].node), f"switch_{n + 1}") for n in range(count))]
    coupling = _add_coupling_variables(system, ports)
    first = (len(ports) - count) * system.steps
    for var in binaries:
        system.add_rows("switch_is", Affine.of(var) - coupling[first + np.arange(len(var))], 0, 0)
        if var.local_name == "on":
            first_port = first // system.steps
            system.commitment += ports[first_port : first_port + var.shape[0]]
        first += len(var)
    add_fixed_heat(system, district, ports)
    return system, ports


def _add_return_switches(system: System, district: District, ports: Sequence[Port]) -> None:
    """A binary variable for each unit's ``max_supply_c`` that the return may pass."""
    levels = {(str(node), celsius) for node, celsius, _ in system.limited_heat}
    levels |= {(port.station, port.max_supply_c) for port in ports if port.max_supply_c is not None}
    warmest_c = min(district.per_consumer("max_return_c").max(initial=0), district.per_station("max_supply_c").max())
    for key in sorted(key for key in levels if key[1] < warmest_c):
        system.takes_heat[key] = system.add_variables("takes_heat", 1, 0, 1, binary=True)


def _make_continuous(var: Var) -> bool:
    """Make a variable continuous if it is binary, and say whether it was."""
    if not (len(var) and all(member.is_binary() for member in var.values())):
        return False
    for member in var.values():
        bounds = member.bounds
        member.domain = Reals
        member.bounds = bounds
    return True


def _add_coupling_variables(system: System, ports: Sequence[Port]) -> Affine:
    system.block.coupling = variables(len(ports), system.steps, 0)
    coupling = Affine.of(system.block.coupling)
    if fed := [port.station for port in ports if port.quantity == "heat"]:
        system.heat_feeds.append((fed, coupling[np.arange(len(fed) * system.steps)]))
    for row, port in enumerate(ports):
        value = coupling.element(row, system.steps)
        if port.max_supply_c is not None:
            system.limited_heat.append((port.station, port.max_supply_c, value))
        elif port.call:
            feeds = system.called_heat["up" if port.call.what == "lack" else "down"]
            offered = system.total(feeds, list(dict.fromkeys([port.station, *system.backing]))).element(0, system.steps)
            system.add_rows("backing", offered - value, 0, np.inf)
    return coupling


def add_fixed_heat(system: System, district: District, ports: Sequence[Port]) -> None:
    """A station with ``heat_mw`` gives just that: from its units if any makes heat, and else for nothing."""
    with_unit = {str(node) for nodes, _ in system.heat_feeds for node in nodes}
    sources = [kind for kind, _, sign in feeds("node") if sign > 0 and not issubclass(kind, Store)]
    with_source = {str(vars(unit)["node"]) for kind in sources for unit in system.case[kind]}
    with_source |= {port.station for port in ports if port.quantity == "heat"}
    with_unit |= {str(transfer.to_node) for transfer in district.zones.transfers}
    cause = "nothing heats it. Put a boiler, a CHP or another unit at this node, or give it a heat_mw."
    unheated = [station for station in district.stations if str(station.node) not in with_unit]
    if bare := [station for station in unheated if station.heat_mw is None]:
        raise InputError(district.case.fault(station, cause) for station in bare)
    made = system.total(system.heat_feeds, [station.node for station in district.stations])
    for i, (station, fixed) in enumerate(zip(district.stations, district.station_setting("heat_mw"), strict=True)):
        if station.heat_mw is None:
            continue
        if str(station.node) not in with_source:
            system.heat_feeds.append(([station.node], Affine(fixed)))
            if str(station.node) not in with_unit:
                continue
            system.notes.inform(
                "tank_unused", f'Station "{station.node}" feeds in its fixed heat_mw, so a tank there shifts nothing.'
            )
            fixed = 0 * fixed
        limit = system.limit([station], _missed)
        system.add_rows("fixed_heat", made.element(i, system.steps), fixed, fixed, limit)


def _missed(when: str, worst: float) -> str:
    if worst < 0:
        return f"its units fall up to {up(-worst)} MW short of its heat_mw {when}. Lower heat_mw, or add capacity."
    return f"its units make up to {up(worst)} MW more than its heat_mw {when}. Raise heat_mw, or lower their minimum."


def station_balance_limit(
    district: District, weight: float, made: Affine, shared: Floats | None, self_regulating: bool
) -> Limit:
    """Explains a station whose units cannot make just the heat that its water takes up.

    ``shared`` holds the stations' flows, if there are several and their split is given.
    """
    solved: list[Solution] = []

    def other_split(number: int, steps: Ints, lacks: bool) -> str:
        """A share of the flow that suits the heat that its units can make."""
        assert shared is not None
        station = district.stations[number]
        total = shared.sum(axis=0)[steps]
        heat = made.at(solved[-1]).reshape(shared.shape)[:, steps]
        suits = np.clip(ratio(heat[number], district.demand_mw.sum(axis=0)[steps]), 0, 1) * (0.9 if lacks else 1.1)
        now = ratio(shared[number, steps], total)
        if (suits.min() >= now.max()) if lacks else (suits.max() <= now.min() or suits.max() > 1):
            return ""
        values = suits if station.flow_kg_s is None else suits * total
        needed = down(values.min(), 2) if lacks else up(values.max(), 2)
        if station.flow_kg_s is None:
            remedy = f"Set its flow_share to {needed}, or let --flow variable choose"
        else:
            remedy = f"Set its flow to {needed} kg/s"
        return f" It carries {100 * now.max():.0f} % of the water, whatever it can heat. {remedy}."

    def explain(number: int, steps: Ints, violation: Floats) -> Fault:
        station = district.stations[number]
        when = district.horizon.describe(steps)
        lacks = violation[0] < 0
        amount = up(np.abs(violation).max())
        if station.heat_mw is not None:
            cause = (
                f"its heat is up to {amount} MW too {'low' if lacks else 'high'} for its flow and its supply limits "
                f"{when}. {'Raise heat_mw, or lower' if lacks else 'Lower heat_mw, or raise'} its flow."
            )
        elif lacks:
            cause = f"its units lack up to {amount} MW of heat {when}. Add that much capacity"
            cause += "." if district.case.heat.shedding_cost_per_mwh else ", or set shedding_cost_per_mwh in [heat]."
            beyond_demand = -violation.min() > district.demand_mw.sum(axis=0).max()
            if self_regulating and beyond_demand and np.isnan(district.per_consumer("max_flow_kg_s")).any():
                cause += " That is more than the whole demand. If valves flush cold water then, set max_flow_factor."
        else:
            cause = (
                f"its units make up to {amount} MW more heat than the network can take {when}. Lower their least heat "
                "by that much, make them committable or curtailable, or add a tank."
            )
        if shared is not None and station.heat_mw is None and (split := other_split(number, steps, lacks)):
            first, _, remedy = cause.partition(". ")
            cause = f"{first}.{split} Or {remedy[0].lower()}{remedy[1:]}"
        return district.case.fault(station, cause)

    return Limit(explain, weight, observe=solved.append)
