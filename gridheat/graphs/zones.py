"""Completing and checking what joins the zones of a heat network, its boosters, and its tanks away from plants."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from math import inf
from typing import Any

import networkx as nx

from gridheat.components.base import HeatUnit
from gridheat.components.storage import Store
from gridheat.errors import Fault, suggest
from gridheat.graphs.connectivity import side_components
from gridheat.schema.boosters import Booster
from gridheat.schema.case import Case
from gridheat.schema.fields import describe
from gridheat.schema.heat import WIDEST_PIPE_M, Consumer, Node, Pipe, Station
from gridheat.schema.study import Coupling, Pump
from gridheat.schema.transfers import Shunt, Transfer

# Fields that stay with the original station, when a transfer gets a copy of it.
_NOT_COPIED: dict[str, Any] = dict.fromkeys(
    ("flow_share", "flow_kg_s", "heat_mw", "profile", "ports", "pump_bus", "label")
)


def fill_in_transfers(case: Case) -> None:
    """Where anything else heats its ``to_node``, a transfer gets a station of its own beside that one.

    The station has the transfer's name, and a pipe of no length joins the two.
    """
    elements: Any = case.elements
    stations = {station.node: station for station in case[Station]}
    nodes = {str(node.name): node for node in case[Node]}
    heated = {unit.node for unit in _units(case)}
    heated |= {station.node for station in case[Station] if _has_a_source(station)}
    taken = {*nodes, *(pipe.name for pipe in case[Pipe])}
    for transfer in case.every(Transfer):
        values = vars(transfer)
        values["return_node"] = transfer.node if transfer.return_node is None else transfer.return_node
        if transfer.min_differential_bar is None:
            values["min_differential_bar"] = case.heat.min_differential_bar
        if (shared := transfer.to_node) in heated:
            name = transfer.name
            while name in taken:
                name += "_"
            taken.add(name)
            elements[Node].append(replace(nodes[str(shared)], name=name, label=None))
            elements[Pipe].append(Pipe(name, name, shared, **_no_length()))
            elements[Station].append(replace(stations[shared], node=name, coupled=False, **_NOT_COPIED))
            values["to_node"] = name
        heated.add(shared)


def _no_length() -> dict[str, Any]:
    return {"length_m": 0.0, "diameter_m": WIDEST_PIPE_M, "side": "supply", "max_velocity_m_s": inf}


def _units(case: Case) -> list[Any]:
    return [*case.every(HeatUnit), *(unit for unit in case.every(Coupling) if not isinstance(unit, Pump))]


def _has_a_source(station: Station) -> bool:
    return station.coupled or station.heat_mw is not None


def remote_tanks(case: Case) -> frozenset[str]:
    """The stations that have nothing but stores, and no flow of their own, in a zone with another station."""
    store_nodes = {vars(unit)["node"] for unit in _units(case) if isinstance(unit, Store)}
    store_nodes -= {unit.node for unit in _units(case) if not isinstance(unit, Store)}
    tanks = [
        station
        for station in case[Station]
        if station.node in store_nodes and not (_has_a_source(station) or station.flow_share or station.flow_kg_s)
    ]
    if not tanks:
        return frozenset()
    zone = side_components(case, "supply")
    heated = {zone.get(station.node) for station in case[Station] if station not in tanks}
    return frozenset(str(station.node) for station in tanks if zone.get(station.node) in heated)


def limit_tanks_supply(case: Case) -> None:
    """A station that is a tank alone gives no more than that tank's ``max_supply_c``."""
    for station in case[Station]:
        if str(station.node) not in case.remote_tanks:
            continue
        reached_c = [getattr(unit, "max_supply_c", None) or inf for unit in _units(case) if unit.node == station.node]
        vars(station)["max_supply_c"] = min(station.max_supply_c or inf, max(reached_c))


def fill_in_boosters(case: Case) -> Iterator[Fault]:
    """Give each booster its side, and yield the faults of those that do not fit their pipe."""
    if not case[Booster]:
        return
    pipes = {pipe.name: pipe for pipe in case[Pipe]}
    seen: dict[tuple[str, str], str] = {}
    for booster in case[Booster]:
        if (pipe := pipes.get(booster.pipe)) is None:
            cause = f'pipe is "{booster.pipe}", but there is no such pipe.{suggest(booster.pipe, pipes)}'
            yield case.fault(booster, cause)
            continue
        side = vars(booster)["side"] = booster.side or ("return" if pipe.side == "return" else "supply")
        if pipe.side not in ("both", side):
            yield case.fault(booster, f'side is "{side}", but pipe "{pipe.name}" is a {pipe.side} pipe.')
        if (other := seen.setdefault((pipe.name, side), booster.name)) != booster.name:
            yield case.fault(booster, f'booster "{other}" stands on that pipe already. Make them one.')


def transfer_faults(case: Case) -> Iterator[Fault]:
    """Transfers that nothing feeds, that feed in a circle, or that would have to heat their water."""
    if not (transfers := case.every(Transfer)):
        return
    named: dict[str, Any] = {consumer.name: consumer for consumer in case[Consumer]}
    for transfer in transfers:
        if (other := named.setdefault(transfer.name, transfer)) is not transfer:
            yield case.fault(transfer, f"{describe(type(other), other.name)} has that name too.")
    zone = side_components(case, "supply")
    feeding = nx.MultiDiGraph()
    feeding.add_edges_from(
        (zone[transfer.node], zone[transfer.to_node], number) for number, transfer in enumerate(transfers)
    )
    if not nx.is_directed_acyclic_graph(feeding):
        circle = [transfers[number] for *_, number in nx.find_cycle(feeding)]
        names = " and ".join(describe(type(transfer), transfer.name) for transfer in circle)
        cause = f"zones feed each other in a circle, through {names}. Heat passes from upper to lower zones only."
        joined = f'pipes join its node "{circle[0].node}" to its to_node, so it feeds no other zone. Cut them apart.'
        yield case.fault(circle[0], joined if len(circle) == 1 else cause)
        return
    stations = {station.node: station for station in case[Station]}
    for transfer in transfers:
        hottest_c = _hottest_c(case, zone, zone[transfer.node])
        if (needed_c := stations[transfer.to_node].min_supply_c or 0.0) > hottest_c > -inf:
            cause = (
                f'its station "{transfer.to_node}" has a min_supply_c of {needed_c:g}, but the upper zone is at most '
                f"{hottest_c:g} °C hot. {'A shunt' if isinstance(transfer, Shunt) else 'An exchanger'} feeds only a "
                "cooler zone. Are node and to_node swapped?"
            )
            yield case.fault(transfer, cause)


def _hottest_c(case: Case, zone: dict[Hashable, int], label: int) -> float:
    return max((station.max_supply_c or 0.0 for station in case[Station] if zone[station.node] == label), default=-inf)


def pressure_faults(case: Case) -> Iterator[Fault]:
    """A limit of pressure needs a station that holds the level: in its own zone, or in one that a shunt joins it to."""
    if not case.limits_pressures():
        return
    zone = side_components(case, "supply")
    stations = {station.node: station for station in case[Station]}
    held = {zone[node] for node, station in stations.items() if station.return_pressure_bar is not None}
    for _ in case[Shunt]:  # each pass follows a chain of shunts one further
        held |= {zone[shunt.to_node] for shunt in case[Shunt] if zone[shunt.node] in held}
    settings = case.heat.max_pressure_bar, case.heat.boiling_margin_bar
    limits = {node.name: (*settings, node.max_pressure_bar, node.boiling_margin_bar) for node in case[Node]}
    limited = {zone[node] for node, node_limits in limits.items() if any(limit is not None for limit in node_limits)}
    for node, station in stations.items():
        if zone[node] in limited - held:
            held.add(zone[node])
            yield case.fault(station, "its zone has limits of pressure, so one station needs a return_pressure_bar.")
