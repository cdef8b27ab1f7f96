"""Batteries."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import Constraint

from gridheat.arrays import column
from gridheat.graphs.power_schema import Battery
from gridheat.model.algebra import Affine, Solution, priced, variables
from gridheat.model.operation import add_storage, largest_discharge
from gridheat.model.system import System


def add_batteries(system: System) -> None:
    """The store gains charge_efficiency × charge, and gives up discharge / discharge_efficiency."""
    units = system.case[Battery]
    if not units:
        return
    block = system.new_block("batteries")
    most_in, most_out = column(unit.max_charge_mw for unit in units), largest_discharge(units)
    block.charge = variables(len(units), system.steps, 0, most_in)
    block.discharge = variables(len(units), system.steps, 0, most_out)
    add_storage(
        system,
        block,
        units,
        lambda i, t: (
            units[i].charge_efficiency * block.charge[i, t] - block.discharge[i, t] / units[i].discharge_efficiency
        ),
    )
    system.charge(block, priced(block.discharge, column(unit.cost_per_mwh for unit in units)))
    power = Affine.of(block.discharge) - Affine.of(block.charge)
    system.power_feeds.append(([unit.bus for unit in units], power))
    system.report("battery_p_mw", units, power)

    unguarded = column(unit.charge_efficiency * unit.discharge_efficiency < 1 for unit in units)[:, 0] > 0

    def forbid_both_at_once(solution: Solution) -> list[Any]:
        """When power is worth less than nothing, a lossy battery would burn it. That takes binaries to stop."""
        both = np.minimum(solution.of(block.charge), solution.of(block.discharge)).max(axis=1) > 1e-7
        caught = np.flatnonzero(both & unguarded).tolist()
        if not caught:
            return []
        unguarded[caught] = False
        guard = system.new_block("one_way")
        guard.charging = variables(len(caught), system.steps, 0, 1, binary=True)
        cells = guard.charging.index_set()
        guard.inward = Constraint(
            cells, rule=lambda g, r, t: block.charge[caught[r], t] <= most_in[caught[r], 0] * g.charging[r, t]
        )
        guard.outward = Constraint(
            cells,
            rule=lambda g, r, t: block.discharge[caught[r], t] <= most_out[caught[r], 0] * (1 - g.charging[r, t]),
        )
        return [guard]

    system.checks.append(forbid_both_at_once)
