"""The relaxation of a network with several zones, or with tanks away from its plants.

Each zone is relaxed as a network of its own. A transfer is a consumer of the upper zone that draws just the heat of
its station. A tank is a station that discharges, and beside it a consumer that charges.
"""

from __future__ import annotations

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.arrays import Floats, Ints, cells_of
from gridheat.model.heat.formulation import EndConditions, Formulation
from gridheat.model.heat.relaxation import Relaxed, deliver_relaxed, relax_zone
from gridheat.model.heat.relaxed_groups import SLACK_K, Range
from gridheat.schema.heat import LARGEST_CHARGE, Consumer, Station
from gridheat.topology.district import COLDEST_C, HOTTEST_C, District
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import only_zones, unlimited_consumer
from gridheat.topology.substations import Substations, usual_return_c
from gridheat.topology.tanks import most_charge_mw
from gridheat.transport.water import water_of_part

ANY_RETURN = 1e-9  # the conductance of an exchanger that may return anything above its floor


def add_zoned_relaxation(
    system: Formulation, supply_c: Range, valves: Substations, least: Floats, holds_heat: bool, shortfall_k: float
) -> None:
    """As ``add_relaxation``. ``valves`` draw the most that they can, and no less than ``least``.

    A transfer may feed up to ``shortfall_k`` below its station's ``min_supply_c``.
    """
    whole = _with_room_for_transfers(system.district, shortfall_k)
    steps = system.steps
    zones = whole.zones
    mw = whole.mw_per_kg_s_k
    count = len(whole.consumers)
    tanks = np.flatnonzero(zones.is_tank)
    plants = np.repeat(zones.is_plant, steps)
    # Each tank adds a row to those of the consumers, for its charging.
    valves = _with_charging(whole, valves, tanks)
    least = np.vstack([least, np.zeros((len(tanks), steps))])
    lowest_c = np.vstack([supply_c[0], np.full((len(tanks), 1), COLDEST_C)])
    highest_c = np.vstack([supply_c[1], np.full((len(tanks), 1), HOTTEST_C)])
    zone_of = np.append(zones.of_consumer, zones.of_station[tanks])
    is_optional = np.arange(len(zone_of)) >= zones.customers.stop
    optional = system.add_variables("passed_on", int(is_optional.sum()), 0)
    served = system.served.summed(np.arange(count), len(zone_of), steps)
    served += optional.summed(np.flatnonzero(is_optional), len(zone_of), steps)
    limits = whole.per_station("min_supply_c"), whole.per_station("max_supply_c")
    plants_c = system.add_supply_temperatures()
    others_c = system.add_variables("fed_c", len(limits[0]), *limits)
    celsius = plants_c * plants + others_c * ~plants
    parts: list[tuple[Ints, Ints, Relaxed]] = []
    for zone in reversed(range(zones.count)):  # a lower zone bounds what its transfers draw from the upper one
        stations = np.flatnonzero(zones.of_station == zone)
        rows = np.flatnonzero(zone_of == zone)
        view = _view(system, whole, zone, served[cells_of(rows, steps)])
        zone_valves = valves.take(rows)
        ranges = partial(zone_valves.ranges, least_demand=least[rows] * ~is_optional[rows, None])
        heat_mw = least[rows] * mw, zone_valves.demand * mw
        feed_c = celsius[cells_of(stations, steps)]
        range_c = lowest_c[rows], highest_c[rows]
        relaxed = relax_zone(view, Circuit(view.district), feed_c, range_c, ranges, heat_mw, holds_heat, zone_valves)
        parts.append((stations, rows, relaxed))
        for number in np.flatnonzero(zones.lower == zone):
            at = zones.feeding[number] - stations[0]  # the transfer among this zone's stations
            row = zones.drawing[number]  # and among all consumers
            valves.floor_c[row] = relaxed.return_c[0][at] - SLACK_K
            rise_k = np.maximum(limits[1][zones.feeding[number]] - valves.floor_c[row], 0)
            valves.demand[row] = relaxed.consumer_kg_s[1].sum(axis=0) * rise_k
            lowest_c[row] = limits[0][zones.feeding[number]]  # it gives no hotter water than it gets
            if len(stations) == 1:
                least_rise_k = np.maximum(lowest_c[row] - relaxed.return_c[1][at], 0)
                least[row] = relaxed.consumer_kg_s[0].sum(axis=0) * least_rise_k
            passed = served.element(row, steps) - (relaxed.fed - relaxed.returned).element(at, steps) * mw
            system.add_rows("transfer_balance", passed, 0, 0)
    relaxed = _joined(parts[::-1], count, steps)
    charged = served[cells_of(count + np.arange(len(tanks)), steps)].summed(tanks, len(whole.stations), steps)
    system.add_rows("most_charge", charged, 0, most_charge_mw(whole) + np.zeros(steps))
    charging = system.add_variables("charging", len(tanks), 0, valves.high_kg_s[count:])
    flow = relaxed.flow - charging.summed(tanks, len(whole.stations), steps)
    deliver_relaxed(system, relaxed._replace(returned=relaxed.returned + charged / mw, flow=flow))


def _with_room_for_transfers(district: District, shortfall_k: float) -> District:
    """With a shut valve, a transfer feeds its zone's return, which another station may have made hotter."""
    zones = district.zones
    fields: dict[str, dict[str, Any]] = {}
    for number, zone in zip(zones.feeding, zones.lower, strict=True):
        lowest_c = max((district.stations[number].min_supply_c or 0.0) - shortfall_k, COLDEST_C)
        highest_c = float(district.hottest_feed_c()[zone, 0])
        fields[district.station_names[number]] = {"min_supply_c": lowest_c, "max_supply_c": highest_c}
    return District(district.case.changed({Station.table: fields}))


def _with_charging(district: District, valves: Substations, tanks: Ints) -> Substations:
    """A copy of ``valves`` that may be changed, with a further row for the charging of each tank."""
    zones = district.zones
    valves = valves.take(np.arange(len(district.consumers)))
    valves.conductance_kg_s[zones.drawing] = ANY_RETURN
    floor_c = usual_return_c(district)[zones.of_station]
    zeros = 0 * floor_c
    most = most_charge_mw(district) / district.mw_per_kg_s_k + zeros
    charging = most, floor_c, zeros, zeros, LARGEST_CHARGE * zones.taken(valves.high_kg_s), zeros
    by_field = zip(vars(valves).values(), charging, strict=True)
    return Substations(*(np.vstack([old, new[tanks]]) for old, new in by_field))


def _view(system: Formulation, whole: District, zone: int, served: Affine) -> Formulation:
    """A formulation that writes into the same block as ``system``, but knows only this zone."""
    stations = [whole.stations[i] for i in np.flatnonzero(whole.zones.of_station == zone).tolist()]
    charging = [_charging_consumer(station) for station in stations if str(station.node) in whole.case.remote_tanks]
    view = copy(system)
    view.district = only_zones(whole, [zone], charging)
    view.served = served
    if conditions := system.conditions:
        view.conditions = EndConditions(water_of_part(whole, view.district, conditions.water), conditions.gain_mwh)
    return view


def _charging_consumer(tank: Station) -> Consumer:
    fields = {"return_node": tank.return_node, "flow_kg_s": 0.0, "min_differential_bar": 0.0}
    return unlimited_consumer(f"charging at {tank.node}", tank.node, **fields)


def _joined(parts: list[tuple[Ints, Ints, Relaxed]], consumers: int, steps: int) -> Relaxed:
    """One relaxation of all zones. Each of ``parts`` has a zone's stations, its consumers and its relaxation."""
    count = sum(len(stations) for stations, *_ in parts)
    zones = [relaxed for *_, relaxed in parts]

    def by_station(field: str) -> Affine:
        known = ((getattr(zone, field), stations) for stations, _, zone in parts)
        spread = (values.summed(stations, count, steps) for values, stations in known if values is not None)
        return sum(spread, Affine(np.zeros(count * steps)))

    order = np.argsort(np.concatenate([rows for _, rows, _ in parts]))[:consumers]
    low, high = (np.vstack([zone.consumer_kg_s[edge] for zone in zones])[order] for edge in (0, 1))
    coldest_c, warmest_c = (np.vstack([zone.return_c[edge] for zone in zones]) for edge in (0, 1))
    gains = [zone.gain for zone in zones if zone.gain is not None]
    gain = sum(gains[1:], gains[0]) if len(gains) == len(zones) else None
    pump = by_station("pump") if any(zone.pump is not None for zone in zones) else None
    fed, returned, flow = map(by_station, ("fed", "returned", "flow"))
    return Relaxed(fed, returned, flow, pump, (coldest_c, warmest_c), (low, high), gain)
