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
    """The case with today's supply lowered. No station goes below its ``min_supply_c``, unless it does so today."""
    profiles = dict(case.horizon.profiles)
    fields = {}
    for station in case[Station]:
        if not offset_k or station.supply_c is None:
            continue
        today_c = case.horizon.series([station.supply_c or 0.0])[0]
        name = f"{station.node}: lowered"
        profiles[name] = np.maximum(today_c - offset_k, np.minimum(today_c, station.min_supply_c or 0.0))
        fields[str(station.node)] = {"supply_c": name}
    return replace(case.changed({Station.table: fields}), horizon=replace(case.horizon, profiles=profiles))


def best_offset(score: Callable[[int], Score], last: int) -> int:
    """The offset in whole kelvins, found by stepping from the ``last`` one for as long as the score improves.

    Of two offsets with the same score, the smaller is taken.
    """
    best = last
    while score(best + 1) < score(best):
        best += 1
    if best == last:
        while best > 0 and score(best - 1) <= score(best):
            best -= 1
    return best


def score_of(day: Case, shares: Mapping[str, float], flow: str, solver: Any) -> Score:
    """The score of a day that repeats, with the cheapest dispatch at its set points. Commitment is relaxed."""
    horizon = day.horizon
    supply_c = {
        str(station.node): horizon.series([station.supply_c or station.min_supply_c or 0.0])[0]
        for station in day[Station]
    }
    set_points = {SUPPLY_TABLE: supply_c}
    if shares:
        set_points[SHARE_TABLE] = {
            name: np.full(horizon.steps, 0.0 if name in day.remote_tanks else share) for name, share in shares.items()
        }
    circuits = [Circuit(district) for district in districts(day)]
    parts: list[tuple[str, Part]] = []
    for circuit in circuits:
        parts += run_network(circuit, set_points, flow, None, False, Notes())[0].items()
    tables = columns_of(parts)
    cyclic: dict[str, dict[str, Any]] = {}
    for store in day.every(Store):
        cyclic.setdefault(store.table, {})[vars(store)["name"]] = {"initial_mwh": None, "final_mwh": None}
    dispatch = UnitDispatch(day.changed(cyclic), supply_c, {}, solver, is_soft=True, moves_freely=True)
    if (readout := dispatch.solve(tables, integers=False)) is None:
        return [np.inf, 0.0]
    costs = readout.costs | booster_costs(circuits, tables)
    return [_broken(circuits, tables, flow), sum(costs.values()) + sum(penalties_of(circuits, tables).values())]


def _broken(circuits: list[Circuit], tables: Columns, flow: str) -> float:
    """By how much the limits that have no price are broken.

    That is a sum of mean kelvins of supply and return, per cent of the heat that is shed, and mean bars of head.
    """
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
    return sum(max(excess - TOLERATED_K, 0.0) for excess in broken)
