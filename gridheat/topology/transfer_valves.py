"""How zones share their flow and pass on their heat within a time step, compiled.

A transfer's valve follows the law of any substation. Its demand is the heat that its station needs for its set point,
and its secondary side is the zone's water. A shunt holds the zone's return, and takes at most the zone's flow.
If the valve is open and the heat still falls short, the zone's supply is so much colder.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, Ints
from gridheat.compiled import inner
from gridheat.topology.district import District
from gridheat.topology.substations import usual_return_c
from gridheat.topology.valves import DEMAND, FLOOR, HIGH, MEAN, OPEN, SECONDARY, Valves, find_open, share_out

SHUT_K = 0.05  # a set point that is no further above the zone's return shuts the valve


class Zoning(NamedTuple):
    """The zones as compiled code reads them. Fields from ``total`` on change as a run goes on.

    Attributes:
        first_station: The first of each zone, and last the number of all stations.
        drawing, is_shunt: By station: the consumer that is its transfer, or −1.
        customers: The number of consumers that are no transfer.
        depth: The most transfers between a plant and any zone.
        tank_c: By step and station, the cold water that a charging tank gives to the return side.
        total: The flow of each zone.
        return_c, lacking_k, fed_c: By station: the return that its transfer goes by, how far it falls short of its set
            point, and what it feeds.
    """

    first_station: Ints
    of_consumer: Ints
    drawing: Ints
    is_shunt: Bools
    customers: int
    depth: int
    tank_c: Floats
    total: Floats
    return_c: Floats
    lacking_k: Floats
    fed_c: Floats


def zoning_of(district: District) -> Zoning:
    zones = district.zones
    count = len(district.stations)
    drawing, is_shunt = np.full(count, -1), np.zeros(count, bool)
    drawing[zones.feeding], is_shunt[zones.feeding] = zones.drawing, zones.is_shunt
    usual_c = np.ascontiguousarray(usual_return_c(district)[zones.of_station].T)
    return Zoning(
        first_station=np.append(zones.first_stations, count),
        of_consumer=zones.of_consumer.copy(),
        drawing=drawing,
        is_shunt=is_shunt,
        customers=zones.customers.stop,
        depth=int(zones.depths.max()),
        tank_c=usual_c,
        total=np.zeros(zones.count),
        return_c=usual_c[0].copy(),
        lacking_k=np.zeros(count),
        fed_c=np.zeros(count),
    )


@inner
def share_by_zone(
    zoning: Zoning, valves: Valves, set_c: Floats, share: Floats, fixed: Floats, flow: Floats, step: int, again: bool
) -> float:
    """Set the stations' ``flow`` and the transfers' valves, from the lowest zones up. Gives the flow of all zones.

    A transfer's flow keeps its ratio to its demand: that of the iteration before if this time step is tried ``again``.
    """
    everywhere = 0.0
    for zone in range(len(zoning.total)):
        zoning.total[zone] = 0
    for i in range(zoning.customers):
        zoning.total[zoning.of_consumer[i]] += valves.flow[i]
    for zone in range(len(zoning.total) - 1, -1, -1):
        first, stop = zoning.first_station[zone], zoning.first_station[zone + 1]
        share_out(zoning.total[zone], share[first:stop], fixed[first:stop], flow[first:stop])
        everywhere += zoning.total[zone]
        for s in range(first, stop):
            zoning.fed_c[s] = set_c[s]
            i = zoning.drawing[s]
            if i >= 0:
                if again and valves.now[i, DEMAND] > 0 and valves.flow[i] > 0:
                    valves.cooling[i] = valves.now[i, DEMAND] / valves.flow[i]
                _set_valve(zoning, valves, s, flow[s], step)
                zoning.total[zoning.of_consumer[i]] += valves.flow[i]
    return everywhere


@inner
def _set_valve(zoning: Zoning, valves: Valves, s: int, flow: float, step: int) -> None:
    """Set the demand and a first flow of the transfer of station ``s``, and what that station feeds."""
    i = zoning.drawing[s]
    now = valves.now
    rise_k = zoning.fed_c[s] - zoning.return_c[s]
    now[i, DEMAND] = flow * rise_k if rise_k > SHUT_K else 0.0
    now[i, FLOOR] = zoning.return_c[s]
    now[i, SECONDARY] = zoning.fed_c[s]
    now[i, MEAN] = valves.by_step[step, i, MEAN]
    now[i, HIGH] = min(valves.by_step[step, i, HIGH], flow if zoning.is_shunt[s] else np.inf)
    find_open(now, i)
    valves.flow[i] = min(now[i, DEMAND] / valves.cooling[i], now[i, HIGH])
    if now[i, DEMAND] > 0:
        zoning.fed_c[s] -= min(zoning.lacking_k[s], rise_k)
    else:
        zoning.fed_c[s] = zoning.return_c[s]


@inner
def follow_shortfall(zoning: Zoning, valves: Valves, flow: Floats, heat: Floats) -> float:
    """Set ``lacking_k`` from the ``heat`` that each valve got. Gives its largest change, as a share of the demand."""
    worst = 0.0
    for s, i in enumerate(zoning.drawing):
        if i >= 0 and valves.flow[i] > 0:
            lacking_k = max(valves.now[i, DEMAND] - heat[i], 0.0) / flow[s]
            worst = max(worst, abs(lacking_k - zoning.lacking_k[s]) * flow[s] / valves.now[i, DEMAND])
            zoning.lacking_k[s] = lacking_k
    return worst


@inner
def passed_heat(zoning: Zoning, valves: Valves, s: int, flow: float, return_c: float) -> float:
    """What the transfer of station ``s`` takes from the upper zone, if its own zone returns this."""
    return flow * (zoning.fed_c[s] - return_c) if valves.flow[zoning.drawing[s]] > 0 else 0.0


@inner
def follow_return(zoning: Zoning, set_c: float, s: int, return_c: float) -> float:
    """Take this as the return of station ``s``. Gives the share by which its transfer's demand changes."""
    change_k = abs(return_c - zoning.return_c[s])
    zoning.return_c[s] = return_c
    return change_k / max(abs(set_c - return_c), SHUT_K)


@inner
def attainable_c(valves: Valves, i: int, arriving_c: float) -> float:
    """The supply that the open valve of transfer ``i`` would give its zone."""
    now = valves.now
    rise_k = now[i, SECONDARY] - now[i, FLOOR]
    return now[i, FLOOR] + rise_k * (arriving_c - now[i, FLOOR]) / (now[i, OPEN] - now[i, FLOOR])
