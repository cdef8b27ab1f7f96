"""What the units of each station can give."""

from __future__ import annotations

from gridheat.arrays import Floats
from gridheat.components.registry import feeds
from gridheat.components.storage import Store
from gridheat.schema.case import Case
from gridheat.schema.heat import Station


def capacities_mw(case: Case) -> dict[str, Floats]:
    """The most heat that the units of each station can give in each step, where its units are all known."""
    if not any(case[kind] for kind, _, sign in feeds("node") if sign > 0 and not issubclass(kind, Store)):
        return {}
    from gridheat.algebra.system import System
    from gridheat.model.units import add_units

    system = System(case)
    add_units(system, "heat", "coupling")
    known = {str(station.node) for station in case[Station] if not station.coupled and station.heat_mw is None}
    nodes = list(dict.fromkeys(str(node) for fed_nodes, _ in system.heat_feeds for node in fed_nodes))
    most_mw = system.total(system.heat_feeds, nodes).bounds()[1].reshape(len(nodes), -1)
    return {node: row for node, row in zip(nodes, most_mw, strict=True) if node in known}
