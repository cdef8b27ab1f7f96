"""Finding the separate heat networks of a case."""

from __future__ import annotations

from dataclasses import replace

from gridheat.graphs.connectivity import side_components
from gridheat.graphs.garbage import collection_paused
from gridheat.schema.case import Case
from gridheat.schema.fields import Element
from gridheat.schema.heat import AtNode, Node, Pipe, Station
from gridheat.topology.district import District
from gridheat.topology.total_load import sharing_total_load


@collection_paused()
def districts(case: Case) -> list[District]:
    """The heat networks of a case. Pipes that no station reaches belong to none."""
    networks = _connected(case)
    return networks if case.heat.total_load_mw is None else sharing_total_load(networks, case.heat.total_load_mw)


def _connected(case: Case) -> list[District]:
    supply = side_components(case, "supply")
    return_ = supply if all(pipe.side == "both" for pipe in case[Pipe]) else side_components(case, "return")
    number: dict[int, int] = {}
    for station in case[Station]:
        number.setdefault(supply[station.node], len(number))
    return_number = {return_[station.return_node]: number[supply[station.node]] for station in case[Station]}
    nodes = list(case[Node])
    parts: list[dict[type[Element], list]] = [{Pipe: [], Node: nodes} for _ in number]
    at_nodes: list[Station | AtNode] = [*case[Station], *case.every(AtNode)]
    for element in at_nodes:
        parts[number[supply[element.node]]].setdefault(type(element), []).append(element)
    for pipe in case[Pipe]:
        fed = number.get(supply[pipe.from_node]) if pipe.side != "return" else None
        drained = return_number.get(return_[pipe.from_node]) if pipe.side != "supply" else None
        if fed is not None and drained is not None and fed != drained:
            parts[fed][Pipe].append(replace(pipe, side="supply"))
            parts[drained][Pipe].append(replace(pipe, side="return"))
        elif (owner := drained if fed is None else fed) is not None:
            side = "return" if fed is None else "supply" if drained is None else "both"
            parts[owner][Pipe].append(pipe if side == pipe.side else replace(pipe, side=side))  # type: ignore[arg-type]
    return [District(replace(case, elements=part)) for part in parts]
