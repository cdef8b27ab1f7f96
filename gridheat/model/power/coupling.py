"""Units that turn power into heat, and the power operator's side of the boundary."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridheat.graphs.study_schema import ElectricBoiler, HeatPump
from gridheat.model.algebra import Affine, Rows, priced, variables
from gridheat.model.system import System


def add_electric_boilers(system: System) -> None:
    """heat = efficiency × p."""
    units = system.case[ElectricBoiler]
    _add_heaters(system, "electric_boiler", units, [unit.efficiency for unit in units])


def add_heat_pumps(system: System) -> None:
    """heat = cop × p, where the COP may change from step to step."""
    units = system.case[HeatPump]
    _add_heaters(system, "heat_pump", units, [unit.cop for unit in units])


def _add_heaters(
    system: System, name: str, units: Sequence[ElectricBoiler | HeatPump], heat_per_p: Sequence[float | str]
) -> None:
    if not units:
        return
    block, horizon = system.new_block(f"{name}s"), system.horizon
    gain = horizon.series(heat_per_p)
    most = horizon.sized((unit.max_p_mw for unit in units), (unit.profile for unit in units))
    block.p = variables(len(units), system.steps, 0, most * (gain > 0))
    system.charge(block, priced(block.p, horizon.series(unit.cost_per_mwh for unit in units)))
    power = Affine.of(block.p)
    system.power_feeds.append(([unit.bus for unit in units], power * -1.0))
    system.heat_feeds.append(([unit.node for unit in units], power * gain))
    system.report(f"{name}_p_mw", units, power)
    system.report(f"{name}_heat_mw", units, power * gain)


def add_coupling_variables(system: System) -> None:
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
