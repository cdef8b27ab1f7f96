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
    """Of a schedule with ac, from the power at its buses and the voltages that are held. None if there is none."""
    with quietly():
        grid = GridExport(case, None)
        net, buses = grid.finish(), {str(name): index for name, index in grid.index.items()}
        names, references = list(tables["bus_vm_pu"]), list(tables["grid_loss_mw"])
        pp.create_sgens(net, [buses[name] for name in names], 0.0)
        for name in references:
            pp.create_ext_grid(net, buses[name])
        held = {str(vars(unit)["bus"]) for unit in case.every(Reactive) if unit._held_vm_pu} - set(references)
        for name in sorted(held):
            pp.create_gen(net, buses[name], 0.0, name=name)
        single, size, parts = {table: net[table] for table in _BUS_COLUMNS}, max(MOST_BUSES // len(names), 1), []
        for first in range(0, len(tables["bus_vm_pu"]), size):
            part = {name: table.iloc[first : first + size] for name, table in tables.items() if name.startswith("bus_")}
            try:
                parts.append(_run(net, single, part, references))
            except (pp.LoadflowNotConverged, FloatingPointError):
                return None
    vm_pu, loading, slack_mva = zip(*parts, strict=True)
    return PowerFlows(np.vstack(vm_pu), pd.concat(loading), np.concatenate(slack_mva))


def _run(
    net: Any, single: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], references: Sequence[str]
) -> PowerFlows:
    """The schedule's own voltages are only where Newton's method starts."""
    vm_pu, va_degree, steps = tables["bus_vm_pu"], tables["bus_va_degree"], len(tables["bus_vm_pu"])
    places = single["bus"].index
    for table, columns in _BUS_COLUMNS.items():
        rows = single[table]
        net[table] = copies = rows.iloc[np.tile(np.arange(len(rows)), steps)].reset_index(drop=True)
        for column in columns:
            copies[column] = (places.get_indexer(rows[column]) + len(places) * np.arange(steps)[:, None]).ravel()
    net.sgen["p_mw"], net.sgen["q_mvar"] = (
        tables[f"bus_injection_{unit}"].to_numpy().ravel() for unit in ("mw", "mvar")
    )
    net.ext_grid["vm_pu"], net.ext_grid["va_degree"] = (
        own[references].to_numpy().ravel() for own in (vm_pu, va_degree)
    )
    net.gen["vm_pu"] = vm_pu[list(single["gen"].name)].to_numpy().ravel()
    start = (pd.Series(own.to_numpy().ravel(), net.sgen.bus).sort_index().to_numpy() for own in (vm_pu, va_degree))
    pp.runpp(net, calculate_voltage_angles=True, init_vm_pu=next(start), init_va_degree=next(start), numba=False)
    loading = {
        name: values
        for table in ("line", "trafo")
        if len(single[table])
        for name, values in zip(
            single[table][NAME_COLUMN], net[f"res_{table}"].loading_percent.to_numpy().reshape(steps, -1).T, strict=True
        )
    }
    slacks = net.res_ext_grid.p_mw, net.res_ext_grid.q_mvar, net.res_gen.q_mvar
    slack_mva = np.hstack([own.abs().to_numpy(float).reshape(steps, len(own) // steps) for own in slacks]).max(axis=1)
    return PowerFlows(net.res_bus.vm_pu[net.sgen.bus].to_numpy().reshape(steps, -1), pd.DataFrame(loading), slack_mva)
