"""Which parts of a heat network hang together, and whether water can get round each."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridheat.arrays import Ints
from gridheat.errors import Fault
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Node, Pipe, Station
from gridheat.schema.transfers import Transfer


def components(count: int, first: Sequence[int] | Ints, second: Sequence[int] | Ints) -> Ints:
    """A label for each of ``count`` nodes, the same for those that the edges connect."""
    ends = np.asarray(first, int), np.asarray(second, int)
    return connected_components(coo_array((np.ones(len(first)), ends), (count, count)), directed=False)[1]


def side_components(case: Case, side: str) -> dict[Hashable, int]:
    """A label for each node, the same for those that the pipes of ``side`` connect."""
    index = {node.name: i for i, node in enumerate(case[Node])}
    pipes = [pipe for pipe in case[Pipe] if pipe.side in ("both", side)]
    for pipe in pipes:
        index.setdefault(pipe.from_node, len(index))
        index.setdefault(pipe.to_node, len(index))
    labels = components(len(index), [index[pipe.from_node] for pipe in pipes], [index[pipe.to_node] for pipe in pipes])
    return dict(zip(index, labels.tolist(), strict=True))


def heat_faults(case: Case) -> Iterator[Fault]:
    """Consumers that no station reaches, and stations whose flows cannot add up."""
    supply, return_ = side_components(case, "supply"), side_components(case, "return")
    networks: dict[int | None, list[Station]] = {}
    for station in case[Station]:
        networks.setdefault(supply.get(station.node), []).append(station)
    return_labels = {label: return_.get(stations[0].return_node) for label, stations in networks.items()}
    for label, stations in networks.items():
        for station in stations[1:]:
            if return_.get(station.return_node) != return_labels[label]:
                cause = f'it shares the supply side with station "{stations[0].node}", but not the return side.'
                yield case.fault(station, cause)
        yield from _share_faults(case, stations)
    first_of: dict[int | None, Station] = {}
    for label, stations in networks.items():
        other = first_of.setdefault(return_labels[label], stations[0])
        if other is not stations[0]:
            cause = f'it shares the return side with station "{other.node}", but not the supply side.'
            yield case.fault(stations[0], cause)
    drawing: list[Consumer | Transfer] = [*case[Consumer], *case.every(Transfer)]
    for consumer in drawing:
        label = supply.get(consumer.node)
        if label not in networks:
            hint = "" if networks else " A station is a node with a boiler, a CHP or another unit."
            yield case.fault(consumer, f'it is cut off: no pipe leads from any station to "{consumer.node}".{hint}')
        elif return_.get(consumer.return_node) != return_labels[label]:
            cause = f'it is cut off: no return pipe leads from "{consumer.return_node}" back to its station.'
            yield case.fault(consumer, cause)


def _share_faults(case: Case, stations: list[Station]) -> Iterator[Fault]:
    shares = sum(station.flow_share or 0.0 for station in stations)
    has_a_free_one = any(
        station.flow_share is None and station.flow_kg_s is None and station.heat_mw is None for station in stations
    )
    names = ", ".join(f'"{station.node}"' for station in stations)
    only_shares = all(station.flow_share is not None for station in stations)
    if shares > 1 + 1e-6 or (only_shares and shares < 1 - 1e-6):
        yield case.fault(stations[0], f"the flow shares of stations {names} add up to {shares:g}, not to 1.")
    elif not has_a_free_one and not shares and len(stations) > 1:
        cause = f"stations {names} all have a fixed flow or heat. Leave one free to take the rest of the flow."
        yield case.fault(stations[0], cause)
