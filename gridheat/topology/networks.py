"""Finding the separate heat networks of a case. Zones that transfer stations join are one network."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx

from gridheat.graphs.connectivity import side_components
from gridheat.graphs.garbage import collection_paused
from gridheat.schema.boosters import Booster
from gridheat.schema.case import Case
from gridheat.schema.fields import Element
from gridheat.schema.heat import AtNode, Consumer, Node, Pipe, Station
from gridheat.schema.transfers import Transfer
from gridheat.topology.district import COLDEST_C, HOTTEST_C, District
from gridheat.topology.total_load import sharing_total_load

Elements = dict[type[Element], list]


@collection_paused()
def districts(case: Case) -> list[District]:
    """The heat networks of a case. Pipes that no station reaches belong to none."""
    networks = [District(replace(case, elements=part)) for part in _joined(case, _zones(case))]
    return networks if case.heat.total_load_mw is None else sharing_total_load(networks, case.heat.total_load_mw)


def only_zones(district: District, chosen: Sequence[int], further: Sequence[Consumer] = ()) -> District:
    """A part of a network, with ``further`` consumers. A transfer to another zone is a mere consumer in it."""
    zones = _zones(district.case)
    elements = _merged([zones[number] for number in chosen], list(district.case[Node]))
    stations = {station.node for station in elements[Station]}
    inner = {transfer.name for transfer in district.zones.transfers if transfer.to_node in stations}
    consumers = [*elements.get(Consumer, ()), *further]
    elements[Consumer] = sorted(consumers, key=lambda consumer: consumer.name in inner)  # transfers come last
    return District(replace(district.case, elements=elements))


def _zones(case: Case) -> list[Elements]:
    """The elements of each zone, in the order of their first stations. A transfer belongs to its upper zone."""
    supply = side_components(case, "supply")
    return_ = supply if all(pipe.side == "both" for pipe in case[Pipe]) else side_components(case, "return")
    number: dict[int, int] = {}
    for station in case[Station]:
        number.setdefault(supply[station.node], len(number))
    return_number = {return_[station.return_node]: number[supply[station.node]] for station in case[Station]}
    nodes = list(case[Node])
    parts: list[Elements] = [{Pipe: [], Node: nodes} for _ in number]
    at_nodes: list[Station | AtNode | Transfer] = [*case[Station], *case.every(AtNode), *case.every(Transfer)]
    for element in at_nodes:
        parts[number[supply[element.node]]].setdefault(type(element), []).append(element)
    boosters = {(booster.pipe, booster.side): booster for booster in case[Booster]}
    for pipe in case[Pipe]:
        fed = number.get(supply[pipe.from_node]) if pipe.side != "return" else None
        drained = return_number.get(return_[pipe.from_node]) if pipe.side != "supply" else None
        if fed is not None and drained is not None and fed != drained:
            parts[fed][Pipe].append(replace(pipe, side="supply"))
            parts[drained][Pipe].append(replace(pipe, side="return"))
        elif (owner := drained if fed is None else fed) is not None:
            if fed is None:
                side = "return"
            elif drained is None:
                side = "supply"
            else:
                side = "both"
            parts[owner][Pipe].append(pipe if side == pipe.side else replace(pipe, side=side))  # type: ignore[arg-type]
        if not boosters:
            continue
        for side, owner in (("supply", fed), ("return", drained)):
            if owner is not None and (booster := boosters.get((pipe.name, side))):  # type: ignore[arg-type]
                parts[owner].setdefault(Booster, []).append(booster)
    return parts


def _joined(case: Case, zones: list[Elements]) -> list[Elements]:
    """Each network has its zones from upper to lower ones, and last among its consumers one for each transfer."""
    if not case.every(Transfer):
        return zones
    number: dict[Hashable, int] = {station.node: i for i, zone in enumerate(zones) for station in zone[Station]}
    transfers = [_transfers_in(zone) for zone in zones]
    feeding = nx.DiGraph(
        {upper: [number[transfer.to_node] for transfer in listed] for upper, listed in enumerate(transfers)}
    )
    networks = []
    for members in nx.weakly_connected_components(feeding):
        order = list(nx.lexicographical_topological_sort(feeding.subgraph(members)))
        nominal_kg_s: dict[int, float] = {}
        drawing: list[Consumer] = []
        for zone in reversed(order):
            outgoing = [
                _as_consumer(case, transfer, nominal_kg_s[number[transfer.to_node]]) for transfer in transfers[zone]
            ]
            nominal_kg_s[zone] = sum(consumer.flow_kg_s for consumer in (*zones[zone].get(Consumer, ()), *outgoing))
            drawing[:0] = outgoing
        networks.append(_merged([zones[zone] for zone in order], list(case[Node])))
        networks[-1].setdefault(Consumer, []).extend(drawing)
    return networks


def _transfers_in(zone: Elements) -> list[Transfer]:
    return [transfer for kind, listed in zone.items() if issubclass(kind, Transfer) for transfer in listed]


def _merged(zones: Sequence[Elements], nodes: list[Node]) -> Elements:
    merged: Elements = {}
    for zone in zones:
        for kind, listed in zone.items():
            merged.setdefault(kind, []).extend(() if kind is Node else listed)
    return merged | {Node: nodes}


def _as_consumer(case: Case, transfer: Transfer, nominal_kg_s: float) -> Consumer:
    """The transfer as its upper zone sees it. Its load comes from its lower zone as a run goes on."""
    factor = case.heat.max_flow_factor
    return unlimited_consumer(
        transfer.name,
        transfer.node,
        return_node=transfer.return_node,
        flow_kg_s=nominal_kg_s,
        max_flow_kg_s=transfer.max_flow_kg_s or (factor and factor * nominal_kg_s),
        min_differential_bar=transfer.min_differential_bar,
    )


def unlimited_consumer(name: str, node: Hashable, **fields: Any) -> Consumer:
    """A consumer without a load of its own, and without limits of temperature."""
    limits: dict[str, Any] = {
        "min_supply_c": COLDEST_C,
        "max_supply_c": HOTTEST_C,
        "min_return_c": COLDEST_C,
        "max_return_c": HOTTEST_C,
    }
    return Consumer(name, node, heat_mw=0.0, **limits | fields)
