"""The power operator's model: the grid and its units, with those that couple it to the heat networks."""

from __future__ import annotations

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows, variables
from gridheat.algebra.system import System
from gridheat.model.power.network import add_network
from gridheat.model.power.reserve import add_reserve
from gridheat.model.units import add_units
from gridheat.schema.case import Case


def power_system(case: Case) -> System:
    """The model. ``block.coupling`` holds a row of variables for each of ``case.ports()``."""
    system = System(case)
    add_units(system, "power", "coupling")
    _add_coupling_variables(system)
    lines = add_network(system)
    add_reserve(system, lines, "up")
    add_reserve(system, lines, "down")
    return system


def _add_coupling_variables(system: System) -> None:
    """The heat that the units feed in at each station, and the power that each station's pump draws."""
    ports, block, steps = system.case.ports(), system.block, system.steps
    block.coupling = variables(len(ports), steps, 0)
    coupling = Affine.of(block.coupling)
    fed = [port.station for port in ports if port.quantity == "heat"]
    if fed:
        block.heat_fed = Rows(coupling[np.arange(len(fed) * steps)] - system.total(system.heat_feeds, fed), 0, 0)
    if pumps := system.case.pump_buses():
        drawn = coupling[np.arange(len(fed) * steps, len(ports) * steps)]
        system.power_feeds.append((list(pumps.values()), drawn * -1.0))
        system.report("pump_load_mw", list(pumps), drawn)
