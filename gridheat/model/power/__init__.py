"""The power operator's model: the grid and its units, with the CHPs, electric boilers and heat pumps."""

from __future__ import annotations

from gridheat.graphs.case import Case
from gridheat.model.power.batteries import add_batteries
from gridheat.model.power.chps import add_chps
from gridheat.model.power.coupling import add_coupling_variables, add_electric_boilers, add_heat_pumps
from gridheat.model.power.generators import add_generators
from gridheat.model.power.network import add_network
from gridheat.model.power.units import add_links, add_loads, add_markets, add_renewables
from gridheat.model.system import System


def power_system(case: Case) -> System:
    """The model. ``block.boundary`` holds a row of variables for each of ``case.ports()``."""
    system = System(case)
    add_generators(system)
    add_renewables(system)
    add_markets(system)
    add_batteries(system)
    add_links(system)
    add_loads(system)
    add_chps(system)
    add_electric_boilers(system)
    add_heat_pumps(system)
    add_coupling_variables(system)
    add_network(system)
    return system
