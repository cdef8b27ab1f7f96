"""The offset of the policy ``curve``: by how much it would have been best to lower today's supply on the last days."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gridheat.components.storage import Store
from gridheat.loop.operating.dispatch import UnitDispatch
from gridheat.loop.operating.orders import Columns, columns_of
from gridheat.loop.operating.step import booster_costs, cold_mwh_k, penalties_of, shed_mwh
from gridheat.notes import Notes
from gridheat.results.tables import Part
from gridheat.schema.case import SHARE_TABLE, SUPPLY_TABLE, Case
from gridheat.schema.heat import Station
from gridheat.simulation.network import run_network
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts

PAST_DAYS = 3  # the weather of more says less of tomorrow's
TOLERATED_K = 0.02  # in the mean, as in a plan
Score = list[float]  # by how much hard limits are broken, and the cost


def lowered(case: Case, offset_k: float) -> Case:
    """No station goes below its ``min_supply_c``, unless it does so today."""
    profiles, fields = dict(case.horizon.profiles), {}
    for station in (own for own in case[Station] if offset_k and own.supply_c is not None):
        today_c, name = case.horizon.series([station.supply_c or 0.0])[0], f"{station.node}: lowered"
        profiles[name] = np.maximum(today_c - offset_k, np.minimum(today_c, station.min_supply_c or 0.0))
        fields[str(station.node)] = {"supply_c": name}
    return replace(case.changed({Station.table: fields}), horizon=replace(case.horizon, profiles=profiles))


def best_offset(score: Callable[[int], Score], last: int) -> int:
    """In whole kelvins, going on from the ``last`` for as long as that is better."""
    best, way = last, 1 if score(last + 1) < score(last) else -1
    while best + way >= 0 and (score(best + way) < score(best) or (way < 0 and score(best + way) == score(best))):
        best += way
    return best


def score_of(day: Case, shares: Mapping[str, float], flow: str, solver: Any) -> Score:
    """Of a day that repeats, with the cheapest dispatch at these set points. Commitment is relaxed."""
    ones = np.ones(day.horizon.steps)
    supply_c = {str(s.node): day.horizon.series([s.supply_c or s.min_supply_c or 0.0])[0] for s in day[Station]}
    shares = {name: own * (name not in day.remote_tanks) for name, own in shares.items()}
    given = {SUPPLY_TABLE: supply_c} | (
        {SHARE_TABLE: {name: own * ones for name, own in shares.items()}} if shares else {}
    )
    circuits, parts = [Circuit(district) for district in districts(day)], list[tuple[str, Part]]()
    for circuit in circuits:
        parts += run_network(circuit, given, flow, None, False, Notes())[0].items()
    tables, cyclic = columns_of(parts), dict[str, dict[str, Any]]()
    for store in day.every(Store):
        cyclic.setdefault(store.table, {})[vars(store)["name"]] = {"initial_mwh": None, "final_mwh": None}
    dispatch = UnitDispatch(day.changed(cyclic), supply_c, {}, solver, is_soft=True, moves_freely=True)
    if (readout := dispatch.solve(tables, integers=False)) is None:
        return [np.inf, 0.0]
    costs = readout.costs | booster_costs(circuits, tables)
    return [_broken(circuits, tables, flow), sum(costs.values()) + sum(penalties_of(circuits, tables).values())]


def _broken(circuits: list[Circuit], tables: Columns, flow: str) -> float:
    """Mean kelvins of supply and return, per cent of the heat, and bars, beyond the limits that have no price."""
    case = circuits[0].district.case
    demand_mwh = max(sum(circuit.district.demand_mw.sum() for circuit in circuits) * case.horizon.step_h, 1e-9)
    broken = [0.0]
    if case.heat.cold_supply_cost_per_mwh_k is None:
        broken.append(cold_mwh_k(circuits, tables) / demand_mwh)
    if case.heat.shedding_cost_per_mwh is None:
        broken.append(100 * shed_mwh(tables, case.horizon.step_h) / demand_mwh)
    for district in (circuit.district for circuit in circuits):
        head_bar = np.array([tables["station_head_bar"][name] for name in district.station_names])
        broken.append(float(np.maximum(head_bar - district.per_station("head_limit_bar"), 0).mean()))
        if flow != "self-regulating" and district.consumers:
            return_c = np.array([tables["consumer_return_c"][name] for name in district.consumer_names])
            broken.append(float(np.maximum(np.nan_to_num(district.per_consumer("min_return_c") - return_c), 0).mean()))
    return sum(max(own - TOLERATED_K, 0.0) for own in broken)
