"""The reference solvers, pandapower and pandapipes. For one step each gives values by table and element, or None."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridheat.arrays import ratio
from gridheat.converters.heat.water import KELVIN
from gridheat.graphs.validation import make_case
from gridheat.results.result import Result
from gridheat.results.tables import Part, frames, operation_in
from gridheat.topology.flows import cooling_k
from gridheat.topology.networks import districts
from gridheat.topology.steady import SteadySide

SMALL_FLOW = 0.01  # of the step's largest flow. Differences in smaller flows are measured against this.


def ac_power_flow(result: Result, time: pd.Timestamp) -> dict[str, dict[str, float]] | None:
    """The slack takes up the losses. A branch is judged by its rating, or by its limit if that is higher."""
    import pandapower

    from gridheat.converters.power.exporter import to_pandapower
    from gridheat.converters.power.pandapower_net import quietly

    net = to_pandapower(result, time)
    with quietly():
        try:
            pandapower.runpp(net, calculate_voltage_angles=True, init="dc", max_iteration=30, numba=False)
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            return None
    voltage = net.res_bus.vm_pu
    low, high = _column(net.bus, "min_vm_pu", 0), _column(net.bus, "max_vm_pu", np.inf)
    loss_mw = sum(float(net[f"res_{table}"].pl_mw.sum()) for table in ("line", "trafo", "trafo3w", "impedance"))
    tables = {
        "ac_voltage_pu": _named(net.bus, voltage),
        "ac_voltage_breach_pu": _named(net.bus, voltage - voltage.clip(low, high)),
        "ac_loading_percent": {},
        "ac_overload_percent": {},
        "ac_loss_mw": {"grid": loss_mw},
    }
    for table in ("line", "trafo", "trafo3w"):
        loading = net[f"res_{table}"].loading_percent
        limit = np.maximum(_column(net[table], "max_loading_percent", 100), 100)
        tables["ac_loading_percent"] |= _named(net[table], loading)
        tables["ac_overload_percent"] |= _named(net[table], (loading - limit).clip(lower=0))
    return tables


def steady_state(result: Result) -> dict[str, pd.DataFrame]:
    """gridheat's temperatures at the nodes if each step's set points held for ever."""
    case = make_case(result.study)
    parts: list[tuple[str, Part]] = []
    for district in (district for district in districts(case) if district.consumers):
        flows, fed_c, heat_mw = operation_in(result.tables, district)
        station_mw = result.station_heat_mw[district.station_names].to_numpy().T
        supply, return_ = district.supply, district.return_
        fed, taken = flows.station, flows.consumer
        supply_c = SteadySide(supply, flows.supply, supply.station_at, fed).temperatures(np.nan_to_num(fed_c))
        leaving_c = supply_c[supply.consumer_at] - cooling_k(district, flows, heat_mw)
        charged_c = supply_c[supply.station_at] - ratio(station_mw / district.mw_per_kg_s_k, fed)
        feeds = np.append(return_.consumer_at, return_.station_at), np.vstack([taken, -fed])
        return_c = SteadySide(return_, flows.return_, *feeds).temperatures(np.vstack([leaving_c, charged_c]))
        parts += [("supply", (supply.nodes, supply_c)), ("return", (return_.nodes, return_c))]
    return frames(case.horizon.times, parts)


def pipe_flow(
    result: Result, time: pd.Timestamp, steady: Mapping[str, pd.DataFrame]
) -> dict[str, dict[str, float]] | None:
    """gridheat's values less those of pandapipes. Nodes without flow are left out."""
    import pandapipes

    from gridheat.converters.heat.exporter import to_pandapipes
    from gridheat.converters.power.pandapower_net import quietly

    largest = float(result.station_flow_kg_s.loc[time].max())
    if largest == 0:
        return {}
    net = to_pandapipes(result, time)
    try:
        with quietly("pandapipes"), quietly("pandapower"):
            pandapipes.pipeflow(net, use_numba=False)
    except (pandapipes.PipeflowNotConverged, RuntimeError):
        return None
    differences: dict[str, dict[str, float]] = defaultdict(dict)
    for side, table in (("supply", "pipe_flow_kg_s"), ("return", "pipe_return_flow_kg_s")):
        theirs = pd.Series(_named(net.junction[net.junction.side == side], net.res_junction.t_k - KELVIN))
        ours = steady[side].loc[time].where(result.tables[f"node_{side}_c"].loc[time].notna())
        differences[f"pandapipes_{side}_temperature_k"] = (ours - theirs).to_dict()
        if table in result.tables:
            theirs = pd.Series(_named(net.pipe[net.pipe.side == side], net.res_pipe.mdot_from_kg_per_s.fillna(0)))
            error = (result.tables[table].loc[time] - theirs) / np.maximum(theirs.abs(), SMALL_FLOW * largest)
            differences[f"pandapipes_{side}_flow_percent"] = (100 * error).to_dict()
    return differences


def _column(table: pd.DataFrame, name: str, otherwise: float) -> pd.Series:
    return table[name].astype(float).fillna(otherwise) if name in table else pd.Series(otherwise, table.index)


def _named(table: pd.DataFrame, values: pd.Series) -> dict[str, float]:
    names = table["gridheat_name"].dropna() if "gridheat_name" in table else pd.Series()
    return dict(zip(names, values[names.index].tolist(), strict=True))
