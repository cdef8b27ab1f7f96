"""The power operator's model: the grid and its units, with those that couple it to the heat networks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.rows import Rows, variables
from gridheat.algebra.system import System
from gridheat.model.power.network import add_network
from gridheat.model.power.reserve import add_reserve
from gridheat.model.units import add_units
from gridheat.schema.case import Case
from gridheat.schema.ports import Port, limited_port


class PowerSide(System):
    """What a coordinator holds of the power operator. The model of all scenarios overrides the methods."""

    gives_prices = True

    def port_for(self, port: Port, units: System) -> Port:
        """This side's name for a port of the heat network that has these ``units``."""
        return port

    def links(self, heat_costs: Sequence[Any], supply_is_free: bool) -> list[System]:
        """The further rows that this side needs in one stage. ``heat_costs`` has the cost of each network."""
        return []

    def unseen_risk(self, solution: Solution, heat_costs: Sequence[float]) -> float:
        """By how much the objective is too low, if the networks cost this and not what the model takes them to."""
        return 0.0


def power_system(case: Case, offered: Sequence[Port] = (), weight: float | None = None) -> PowerSide:
    """The model. ``block.coupling`` holds a row of variables for each of its ``ports``.

    Those include the switches among the ports that the heat networks have ``offered``.
    """
    system = PowerSide(case, weight)
    system.ports += [port for port in offered if port.is_switch]
    add_units(system, "power", "coupling")
    _add_coupling_variables(system)
    lines = add_network(system)
    add_reserve(system, lines, "up")
    add_reserve(system, lines, "down")
    return system


def _add_coupling_variables(system: System) -> None:
    """The heat that the units feed in at each station, and the power that each station's pump draws."""
    ports = system.ports
    block = system.block
    steps = system.steps
    block.coupling = variables(len(ports), steps, 0)
    coupling = Affine.of(block.coupling)
    fed = [port.station for port in ports if port.quantity == "heat"]
    if fed:
        block.heat_fed = Rows(coupling[np.arange(len(fed) * steps)] - system.total(system.heat_feeds, fed), 0, 0)
    if pumps := system.case.pump_buses():
        drawn = coupling[np.arange(len(fed) * steps, (len(fed) + len(pumps)) * steps)]
        system.power_feeds.append((list(pumps.values()), drawn * -1.0))
        system.report("pump_load_mw", list(pumps), drawn)
    for row, port in enumerate(ports):
        _define_further(system, port, coupling.element(row, steps))


def _define_further(system: System, port: Port, value: Affine) -> None:
    """Tie the coupling variables of a switch, of heat with a ``max_supply_c``, or of a call of reserve."""
    if port.is_switch:
        system.add_rows("switch_is", value - system.add_variables("switch", 1, 0, 1, binary=True), 0, 0)
    elif port.max_supply_c is not None:
        heats = [heat for node, celsius, heat in system.limited_heat if limited_port(node, celsius) == port]
        system.add_rows("limited_heat_is", sum(heats, -value), 0, 0)
    elif port.call:
        for feeds in system.called_heat.values():
            fed_nodes = [str(node) for nodes, _ in feeds for node in nodes]
            stations = list(dict.fromkeys([port.station, *fed_nodes]))
            change = system.total(feeds, stations).element(0, system.steps)
            system.add_rows("called_heat", value + change * (1 if port.call.what == "lack" else -1), 0, np.inf)
