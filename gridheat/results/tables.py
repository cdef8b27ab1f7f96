"""From arrays to a result's tables: time down, and a column an element."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from gridheat.arrays import Floats
from gridheat.components.base import CURTAILED, SHED
from gridheat.components.registry import power_tables, tables_of
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Flows
from gridheat.transport.simulator.replay import Replay

Part = tuple[Sequence[Hashable], Floats]  # names, and a row of values for each


def frames(times: pd.DatetimeIndex, parts: Iterable[tuple[str, Part]]) -> dict[str, pd.DataFrame]:
    """A table for each quantity that has any element. Column names are texts."""
    grouped: dict[str, list[Part]] = {}
    for table, part in parts:
        if len(part[0]):
            grouped.setdefault(table, []).append(part)
    return {
        table: pd.DataFrame(
            np.concatenate([values for _, values in own]).T + 0.0,  # adding zero turns −0 into 0
            times,
            [str(name) for names, _ in own for name in names],
            copy=False,
        )
        for table, own in sorted(grouped.items())
    }


def heat_parts(circuit: Circuit, flows: Flows, supply_c: Floats, served_mw: Floats, run: Replay) -> dict[str, Part]:
    """What a simulation of one network shows. A network goes by the name of its first station."""
    district, pressures = circuit.district, circuit.pressures(flows)
    stations, consumers = [s.node for s in district.stations], [c.name for c in district.consumers]
    return {
        "station_supply_c": (stations, supply_c),
        "station_return_c": (stations, run.station_return_c),
        "station_heat_mw": (stations, run.station_heat_mw),
        "station_flow_kg_s": (stations, flows.station),
        "station_head_bar": (stations, pressures.head),
        "station_pump_mw": (stations, pressures.pump_mw),
        "consumer_supply_c": (consumers, run.consumer_supply_c),
        "consumer_return_c": (consumers, run.consumer_return_c),
        "consumer_heat_mw": (consumers, served_mw),
        "consumer_flow_kg_s": (consumers, flows.consumer),
        "consumer_differential_bar": (consumers, pressures.consumer),
        "pipe_flow_kg_s": ([pipe.name for pipe in district.supply.pipes], flows.supply),
        "pipe_return_flow_kg_s": ([pipe.name for pipe in district.return_.pipes], flows.return_),
        "node_supply_c": (district.supply.nodes, run.supply.node_c),
        "node_return_c": (district.return_.nodes, run.return_.node_c),
        **balance_parts(circuit, run.station_heat_mw, served_mw, run.loss_mw),
    }


def balance_parts(circuit: Circuit, station_mw: Floats, served_mw: Floats, loss_mw: Floats) -> dict[str, Part]:
    """A network's loss, and by how much the heat in its pipes has risen by the end of each step."""
    name = [circuit.district.stations[0].node]
    gain_mwh = (station_mw.sum(axis=0) - served_mw.sum(axis=0) - loss_mw) * circuit.district.horizon.step_h
    return {"network_loss_mw": (name, loss_mw[None]), "network_stored_mwh": (name, np.cumsum(gain_mwh)[None])}


def operation_in(tables: Mapping[str, pd.DataFrame], district: District) -> tuple[Flows, Floats, Floats]:
    """Back from a result's tables: a network's flows, its supply temperatures, and the heat that is served."""

    def read(table: str, names: list[str]) -> Floats:
        return tables.get(table, tables["station_supply_c"])[names].to_numpy().T

    stations, consumers = [str(s.node) for s in district.stations], [c.name for c in district.consumers]
    flows = Circuit(district).flows(read("consumer_flow_kg_s", consumers), read("station_flow_kg_s", stations))
    return flows, read("station_supply_c", stations), read("consumer_heat_mw", consumers)


def totals(tables: Mapping[str, pd.DataFrame], step_h: float) -> dict[str, float | None]:
    """The figures of a summary that follow from the tables alone."""

    def total(*names: str) -> float:
        return float(sum(np.nansum(tables[name].to_numpy()) for name in names if name in tables) * step_h)

    stored = tables["network_stored_mwh"].to_numpy() if "network_stored_mwh" in tables else np.zeros((1, 0))
    mean_supply_c = None
    if total("station_flow_kg_s") > 0:
        flow = tables["station_flow_kg_s"].to_numpy()
        share = flow / np.maximum(flow.sum(axis=1, keepdims=True), 1e-300)
        mean_supply_c = float(np.nansum(tables["station_supply_c"].to_numpy() * share) / share.sum())
    return {
        "load_mwh": total(*power_tables(SHED)),
        "load_shed_mwh": total(*tables_of(SHED, "bus")),
        "renewable_mwh": total(*power_tables(CURTAILED)),
        "curtailed_mwh": total(*tables_of(CURTAILED, "bus")),
        "heat_fed_mwh": total("station_heat_mw"),
        "heat_served_mwh": total("consumer_heat_mw"),
        "heat_shed_mwh": total("consumer_shed_mw"),
        "heat_loss_mwh": total("network_loss_mw"),
        "heat_stored_mwh": float((stored.max(axis=0, initial=0) - stored.min(axis=0, initial=0)).sum()),
        "mean_supply_c": mean_supply_c,
        "co2_t": total(*(name for name in tables if name.endswith("_co2_t_per_h"))),
    }
