"""The limits that a simulation breaks, as notes."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.registry import feeds
from gridheat.notes import Note, warning
from gridheat.results.tables import Part
from gridheat.schema.case import Case
from gridheat.schema.fields import first_few
from gridheat.schema.heat import Station
from gridheat.topology.district import District, Side
from gridheat.topology.flows import largest_flows
from gridheat.topology.pressure_levels import pressure_limits

NOTED_K = 0.05  # a temperature may break its limit by so much without a note
NOTED_SHARE = 1e-3  # the same for flows and heat, as a share
CONSUMER_TABLES = ("consumer_supply_c", "consumer_return_c")


def consumer_limits(district: District, parts: Mapping[str, Part]) -> Iterator[Note]:
    for table in CONSUMER_TABLES:
        names, values = parts[table]
        for bound, sign in (("min", -1), ("max", 1)):
            field = table.replace("consumer", bound)
            beyond_k = sign * (values - district.per_consumer(field)[district.zones.customers])
            yield from _violation(field, "consumer", names, beyond_k, NOTED_K, "K")


def broken_limits(
    district: District, parts: Mapping[str, Part], capacity_mw: Mapping[str, Floats], hottest_c: Mapping[str, float]
) -> Iterator[Note]:
    yield from consumer_limits(district, parts)
    names, supply_c = parts["station_supply_c"]
    supply_c = np.where(parts["station_flow_kg_s"][1] > 0, supply_c, np.nan)
    for field, sign in (("min_supply_c", -1), ("max_supply_c", 1)):
        yield from _violation(field, "station", names, sign * (supply_c - district.per_station(field)), NOTED_K, "K")
    hottest = np.array([[hottest_c.get(str(name), np.inf)] for name in names])
    yield from _violation("The max_supply_c of the units", "station", names, supply_c - hottest, NOTED_K, "K")
    fixed = district.station_setting("heat_mw")
    heat = parts["station_heat_mw"][1]
    yield from _violation("The fixed heat_mw", "station", names, np.abs(heat - fixed), 0.01 * fixed + 1e-6, "MW")
    most = np.array([capacity_mw.get(str(name), np.full(heat.shape[1], np.inf)) for name in names])
    yield from _violation("The capacity of the units", "station", names, heat - most, 0.01 * np.abs(heat), "MW")
    names, head = parts["station_head_bar"]
    needed = np.where(parts["station_flow_kg_s"][1] > 0, head, 0)
    yield from _violation("max_head_bar", "station", names, needed - district.per_station("max_head_bar"), 1e-3, "bar")
    if district.case.limits_pressures():
        for side in (district.supply, district.return_):
            yield from _pressure_violations(district, side, parts)
    for side, table in ((district.supply, "pipe_flow_kg_s"), (district.return_, "pipe_return_flow_kg_s")):
        names, flow = parts[table]
        beyond = np.abs(flow) - largest_flows(district, side)
        yield from _violation(
            "The flow or velocity limit", f"{side.name} pipe", names, beyond, NOTED_SHARE * np.abs(flow), "kg/s"
        )


def _pressure_violations(district: District, side: Side, parts: Mapping[str, Part]) -> Iterator[Note]:
    names, bar = parts[f"node_{side.name}_bar"]
    least, most = pressure_limits(district, side)
    yield from _violation("max_pressure_bar", f"{side.name} node", names, bar - most, 1e-3, "bar")
    yield from _violation("boiling_margin_bar", f"{side.name} node", names, least - bar, 1e-3, "bar")
    at = side.tail[list(side.boosters)]
    boosters = [booster.name for booster in side.boosters.values()]
    rows = [parts["booster_head_bar"][0].index(name) for name in boosters]
    inlet, outlet = (parts[f"booster_{port}_bar"][1][rows] for port in ("inlet", "outlet"))
    yield from _violation("max_pressure_bar", "booster", boosters, outlet - most[at], 1e-3, "bar")
    yield from _violation("boiling_margin_bar", "booster", boosters, least[at] - inlet, 1e-3, "bar")


def _violation(
    limit: str, noun: str, names: Sequence[Hashable], beyond: Floats, slack: Any, unit: str
) -> Iterator[Note]:
    broken = np.flatnonzero((beyond > slack).any(axis=1))
    if len(broken):
        worst = np.nanmax(beyond[broken], axis=1)
        where = listed(noun, [names[i] for i in broken[np.argsort(-worst)]])
        yield warning("limit_broken", f"{limit} is broken by up to {worst.max():.3g} {unit} at {where}.")


def listed(noun: str, names: Sequence[Hashable]) -> str:
    return first_few([f'{noun} "{name}"' for name in names])


def hottest_supply_c(case: Case) -> dict[str, float]:
    """The hottest supply that any unit of each station can make."""
    hottest_c = {str(station.node): np.inf for station in case[Station] if station.coupled}
    for kind, _, _ in feeds("node"):
        for unit in map(vars, case[kind]):
            node = str(unit["node"])
            unit_c = np.inf if unit.get("max_supply_c") is None else unit["max_supply_c"]
            hottest_c[node] = max(hottest_c.get(node, -np.inf), unit_c)
    return hottest_c
