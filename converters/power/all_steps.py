"""pandapower's AC power flow for many steps in one run: the net holds a copy of the grid for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.reactive import Reactive
from gridheat.converters.power.export_grid import NAME_COLUMN, GridExport
from gridheat.converters.power.pandapower_net import quietly
from gridheat.schema.case import Case

MOST_BUSES = 30_000  # in one run
_BUS_COLUMNS = {
    "bus": (),
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "switch": ("bus", "element"),
    **dict.fromkeys(("shunt", "sgen", "gen", "ext_grid"), ("bus",)),
}


class PowerFlows(NamedTuple):
    """With a row for each step. ``slack_mva`` is the most that a regulated bus feeds in beyond the schedule."""

    vm_pu: Floats
    loading_percent: pd.DataFrame
    slack_mva: Floats


def run_power_flows(case: Case, tables: Mapping[str, pd.DataFrame]) -> PowerFlows | None:
    """The AC power flow in each step of a schedule with ac, from its buses' injections and the held voltages.

    None if a power flow does not converge.
    """
    with quietly():
        grid = GridExport(case, None)
        net = grid.finish()
        buses = {str(name): index for name, index in grid.index.items()}
        names = list(tables["bus_vm_pu"])
        references = list(tables["grid_loss_mw"])  # one bus in each island
        pp.create_sgens(net, [buses[name] for name in names], 0.0)
        for name in references:
            pp.create_ext_grid(net, buses[name])
        held = {str(vars(unit)["bus"]) for unit in case.every(Reactive) if unit._held_vm_pu} - set(references)
        for name in sorted(held):
            pp.create_gen(net, buses[name], 0.0, name=name)
        single = {table: net[table] for table in _BUS_COLUMNS}
        steps_per_run = max(MOST_BUSES // len(names), 1)
        bus_tables = {name: table for name, table in tables.items() if name.startswith("bus_")}
        parts = []
        for first in range(0, len(tables["bus_vm_pu"]), steps_per_run):
            part = {name: table.iloc[first : first + steps_per_run] for name, table in bus_tables.items()}
            try:
                parts.append(_run(net, single, part, references))
            except (pp.LoadflowNotConverged, FloatingPointError):
                return None
    vm_pu, loading, slack_mva = zip(*parts, strict=True)
    return PowerFlows(np.vstack(vm_pu), pd.concat(loading), np.concatenate(slack_mva))


def _run(
    net: Any, single: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], references: Sequence[str]
) -> PowerFlows:
    """Fill ``net`` with a copy of the ``single`` grid for each step of ``tables``, and solve all copies at once.

    Where no unit holds the voltage, the schedule's is only the start of Newton's method.
    """
    vm_pu, va_degree = tables["bus_vm_pu"], tables["bus_va_degree"]
    steps = len(vm_pu)
    places = single["bus"].index
    for table, columns in _BUS_COLUMNS.items():
        rows = single[table]
        net[table] = copies = rows.iloc[np.tile(np.arange(len(rows)), steps)].reset_index(drop=True)
        for column in columns:
            copies[column] = (places.get_indexer(rows[column]) + len(places) * np.arange(steps)[:, None]).ravel()
    net.sgen["p_mw"] = tables["bus_injection_mw"].to_numpy().ravel()
    net.sgen["q_mvar"] = tables["bus_injection_mvar"].to_numpy().ravel()
    net.ext_grid["vm_pu"] = vm_pu[references].to_numpy().ravel()
    net.ext_grid["va_degree"] = va_degree[references].to_numpy().ravel()
    net.gen["vm_pu"] = vm_pu[list(single["gen"].name)].to_numpy().ravel()

    def in_bus_order(table: pd.DataFrame) -> Floats:
        return pd.Series(table.to_numpy().ravel(), net.sgen.bus).sort_index().to_numpy()

    start = {"init_vm_pu": in_bus_order(vm_pu), "init_va_degree": in_bus_order(va_degree)}
    pp.runpp(net, calculate_voltage_angles=True, numba=False, **start)
    loading: dict[str, Floats] = {}
    for table in ("line", "trafo"):
        if len(single[table]):
            percent = net[f"res_{table}"].loading_percent.to_numpy().reshape(steps, -1)
            loading.update(zip(single[table][NAME_COLUMN], percent.T, strict=True))
    slacks = net.res_ext_grid.p_mw, net.res_ext_grid.q_mvar, net.res_gen.q_mvar
    by_step = [slack.abs().to_numpy(float).reshape(steps, len(slack) // steps) for slack in slacks]
    slack_mva = np.hstack(by_step).max(axis=1)
    return PowerFlows(net.res_bus.vm_pu[net.sgen.bus].to_numpy().reshape(steps, -1), pd.DataFrame(loading), slack_mva)
