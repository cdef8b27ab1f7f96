"""From pressures that are relative to a zone's first station to those above the air's, and the limits of those."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, column
from gridheat.schema.heat import Node
from gridheat.topology.district import District, Side
from gridheat.topology.pump_curves import PA_PER_BAR

GRAVITY_M_S2 = 9.81
AIR_BAR = 1.01325


@dataclass(frozen=True)
class Levels:
    """A node's pressure is its relative one + ``by_return`` @ those of the return side + ``offset``."""

    by_return: csr_array
    offset: Floats


def levels_of(district: District) -> tuple[Levels, Levels]:
    """The levels of the supply side and of the return side.

    In each zone the first station with a ``return_pressure_bar`` holds it. Without one, a shunt passes on the return
    pressure of its upper zone. Failing that, the first station holds 0.
    """
    zones = district.zones
    return_ = district.return_
    held = district.per_station("return_pressure_bar")[:, 0]
    weight_bar = _weight_bar(district, return_)[:, 0]
    by_return, offset = np.zeros((zones.count, len(return_.nodes))), np.zeros(zones.count)
    for zone, first in enumerate(zones.first_stations):
        holders = np.flatnonzero((zones.of_station == zone) & ~np.isnan(held))
        shunts = np.flatnonzero(zones.is_shunt & (zones.lower == zone))
        if len(shunts) and not len(holders):
            station = zones.feeding[shunts[0]]
            upper = zones.upper[shunts[0]]
            node = zones.drawing[shunts[0]]
            by_return[zone], offset[zone] = by_return[upper], offset[upper]
            by_return[zone, return_.consumer_at[node]] += 1
        else:
            station = holders[0] if len(holders) else first
            offset[zone] = np.nan_to_num(held[station]) + weight_bar[return_.station_at[station]]
        by_return[zone, return_.station_at[station]] -= 1
    supply_levels, return_levels = (
        Levels(csr_array(by_return)[side.zone_of_nodes], offset[side.zone_of_nodes, None] - _weight_bar(district, side))
        for side in (district.supply, return_)
    )
    return supply_levels, return_levels


def _weight_bar(district: District, side: Side) -> Floats:
    height_m = {node.name: node.height_m for node in district.case[Node]}
    bar_per_m = district.case.heat.density_kg_m3 * GRAVITY_M_S2 / PA_PER_BAR
    return bar_per_m * column(height_m.get(node, 0.0) for node in side.nodes)


def boiling_bar(celsius: Floats) -> Floats:
    """The pressure above the air's at which water boils, by Antoine's equation.

    It is within 1 % of the steam tables from 90 to 200 °C.
    """
    return 10 ** (8.14019 - 1810.94 / (244.485 + celsius)) / 750.062 - AIR_BAR


def pressure_limits(district: District, side: Side) -> tuple[Floats, Floats]:
    """The least and the most pressure at each node. Water may be as hot as any station of its zone may feed it."""
    heat, zones = district.case.heat, district.zones
    nodes = {node.name: node for node in district.case[Node]}

    def at_node(name: Hashable, field: str, unset: float) -> float:
        candidates = getattr(nodes.get(name), field, None), getattr(heat, field), unset
        return next(value for value in candidates if value is not None)

    def per_node(field: str, unset: float) -> Floats:
        return column(at_node(name, field, unset) for name in side.nodes)

    hottest_c = district.hottest_feed_c()
    if side.name == "return":
        hottest_c = np.minimum(hottest_c, zones.most(district.per_consumer("max_return_c"), 0.0))
    least = boiling_bar(hottest_c)[side.zone_of_nodes] + per_node("boiling_margin_bar", -np.inf)
    return least, per_node("max_pressure_bar", np.inf)
