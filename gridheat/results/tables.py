"""From arrays to a result's tables: time down, and a column an element."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, ratio
from gridheat.components.base import CURTAILED, SHED
from gridheat.components.registry import power_tables, tables_of
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Flows
from gridheat.transport.simulator.replay import Replay

TRANSFERRED = "exchanger_heat_mw", "shunt_heat_mw"  # this heat is in station_heat_mw a second time
Part = tuple[Sequence[Hashable], Floats]  # names, and a row of values for each


def frames(times: pd.DatetimeIndex, parts: Iterable[tuple[str, Part]]) -> dict[str, pd.DataFrame]:
    """A table for each quantity that has any element. Column names are texts."""
    grouped: dict[str, list[Part]] = {}
    for table, part in parts:
        if len(part[0]):
            grouped.setdefault(table, []).append(part)
    tables = {}
    for table, group in sorted(grouped.items()):
        values = np.concatenate([rows for _, rows in group]).T + 0.0  # adding zero turns −0 into 0
        columns = [str(name) for names, _ in group for name in names]
        tables[table] = pd.DataFrame(values, times, columns, copy=False)
    return tables


def heat_parts(circuit: Circuit, flows: Flows, supply_c: Floats, served_mw: Floats, run: Replay) -> dict[str, Part]:
    """What a simulation of one network shows. A network goes by the name of its first station."""
    district = circuit.district
    pressures = circuit.pressures(flows)
    stations = [station.node for station in district.stations]
    boosters = [booster.name for booster in circuit.boosters]
    supply_bar, return_bar = circuit.node_pressures(pressures)
    at_boosters = circuit.booster_pressures(flows, pressures)
    at_consumers = {
        "supply_c": run.consumer_supply_c,
        "return_c": run.consumer_return_c,
        "heat_mw": served_mw,
        "flow_kg_s": flows.consumer,
        "differential_bar": pressures.consumer,
    }
    return {
        "station_supply_c": (stations, supply_c),
        "station_return_c": (stations, run.station_return_c),
        "station_heat_mw": (stations, run.station_heat_mw),
        "station_flow_kg_s": (stations, flows.station),
        "station_head_bar": (stations, pressures.head),
        "station_pump_mw": (stations, pressures.pump_mw),
        **consumer_parts(district, at_consumers),
        **secondary_parts(district, flows.station, run.station_return_c, run.station_heat_mw),
        "booster_head_bar": (boosters, pressures.booster_head),
        "booster_inlet_bar": (boosters, np.minimum(*at_boosters)),
        "booster_outlet_bar": (boosters, np.maximum(*at_boosters)),
        "booster_pump_mw": (boosters, pressures.booster_mw),
        "pipe_flow_kg_s": ([pipe.name for pipe in district.supply.pipes], flows.supply),
        "pipe_return_flow_kg_s": ([pipe.name for pipe in district.return_.pipes], flows.return_),
        "node_supply_c": (district.supply.nodes, run.supply.node_c),
        "node_return_c": (district.return_.nodes, run.return_.node_c),
        "node_supply_bar": (district.supply.nodes, supply_bar),
        "node_return_bar": (district.return_.nodes, return_bar),
        **balance_parts(circuit, run.station_heat_mw, served_mw, run.loss_mw),
    }


def consumer_parts(district: District, quantities: Mapping[str, Floats]) -> dict[str, Part]:
    """From a row for each of the network's consumers. Those that are transfers get tables of their own kind."""
    customers = district.zones.customers
    parts: dict[str, Part] = {}
    for quantity, values in quantities.items():
        parts[f"consumer_{quantity}"] = district.consumer_names[customers], values[customers]
        parts |= _transfer_parts(district, quantity, values[district.zones.drawing])
    return parts


def secondary_parts(district: District, flow_kg_s: Floats, return_c: Floats, heat_mw: Floats) -> dict[str, Part]:
    """What the transfers' zones really get, from the tables of all stations."""
    supply_c = return_c + ratio(heat_mw / district.mw_per_kg_s_k, flow_kg_s, np.nan)
    return _transfer_parts(district, "secondary_supply_c", supply_c[district.zones.feeding])


def _transfer_parts(district: District, quantity: str, values: Floats) -> dict[str, Part]:
    transfers = district.zones.transfers
    parts: dict[str, Part] = {}
    for noun in dict.fromkeys(transfer.noun for transfer in transfers):
        rows = [row for row, transfer in enumerate(transfers) if transfer.noun == noun]
        parts[f"{noun}_{quantity}"] = [transfers[row].name for row in rows], values[rows]
    return parts


def balance_parts(circuit: Circuit, station_mw: Floats, served_mw: Floats, loss_mw: Floats) -> dict[str, Part]:
    """A network's loss, and by how much the heat in its pipes has risen by the end of each step."""
    name = [circuit.district.stations[0].node]
    gain_mwh = (station_mw.sum(axis=0) - served_mw.sum(axis=0) - loss_mw) * circuit.district.horizon.step_h
    return {"network_loss_mw": (name, loss_mw[None]), "network_stored_mwh": (name, np.cumsum(gain_mwh)[None])}


def operation_in(tables: Mapping[str, pd.DataFrame], district: District) -> tuple[Flows, Floats, Floats]:
    """Back from a result's tables: a network's flows, its supply temperatures, and the heat that is served."""

    def read(table: str, names: list[str]) -> Floats:
        return tables.get(table, tables["station_supply_c"])[names].to_numpy().T

    def drawn(quantity: str) -> Floats:
        customers = read(f"consumer_{quantity}", district.consumer_names[district.zones.customers])
        transfers = [read(f"{transfer.noun}_{quantity}", [transfer.name]) for transfer in district.zones.transfers]
        return np.vstack([customers, *transfers])

    stations = district.station_names
    flows = Circuit(district).flows(drawn("flow_kg_s"), read("station_flow_kg_s", stations))
    return flows, read("station_supply_c", stations), drawn("heat_mw")


def totals(tables: Mapping[str, pd.DataFrame], step_h: float) -> dict[str, float | None]:
    """The figures of a summary that follow from the tables alone."""

    def total(*names: str) -> float:
        return float(sum(np.nansum(tables[name].to_numpy()) for name in names if name in tables) * step_h)

    stored = tables["network_stored_mwh"].to_numpy() if "network_stored_mwh" in tables else np.zeros((1, 0))
    mean_supply_c = None
    if total("station_flow_kg_s") > 0:
        flow = np.maximum(tables["station_flow_kg_s"].to_numpy(), 0)
        share = flow / np.maximum(flow.sum(axis=1, keepdims=True), 1e-300)
        mean_supply_c = float(np.nansum(tables["station_supply_c"].to_numpy() * share) / share.sum())
    return {
        "load_mwh": total(*power_tables(SHED)),
        "load_shed_mwh": total(*tables_of(SHED, "bus")),
        "renewable_mwh": total(*power_tables(CURTAILED)),
        "curtailed_mwh": total(*tables_of(CURTAILED, "bus")),
        "heat_fed_mwh": total("station_heat_mw") - total(*TRANSFERRED),
        "heat_served_mwh": total("consumer_heat_mw"),
        "heat_shed_mwh": total("consumer_shed_mw"),
        "heat_loss_mwh": total("network_loss_mw"),
        "heat_stored_mwh": float((stored.max(axis=0, initial=0) - stored.min(axis=0, initial=0)).sum()),
        "mean_supply_c": mean_supply_c,
        "co2_t": total(*(name for name in tables if name.endswith("_co2_t_per_h"))),
    }
