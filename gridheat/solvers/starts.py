"""The set points from which the search of a self-regulating network may start."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats
from gridheat.schema.heat import LARGEST_CHARGE
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.topology.substations import SetPoints, Substations, free_to_share, usual_shares, within_share_ramps

FIRST_MARGIN_K = 10.0
COOLING_K = 3.0  # a guess of how far the water cools on the way to a transfer or a tank


class Guesses(NamedTuple):
    """``first`` stands in for today's set points. ``plan_before`` is tried beside them. ``flows`` are held."""

    first: SetPoints | None = None
    plan_before: SetPoints | None = None
    flows: Flows | None = None


def first_set_points(district: District) -> SetPoints:
    """Today's set points. A station without one is held a little above what the consumers need."""
    substations = Substations.of(district)
    zones = district.zones
    needs = np.where(substations.demand > 0, substations.supply_for(substations.high_kg_s), 0)
    needs = np.maximum(needs, district.per_consumer("min_supply_c")).max(axis=1, keepdims=True)
    lowest_c = np.maximum.reduceat(district.per_station("min_supply_c"), zones.first_stations)
    needed = np.maximum(zones.most(needs, -np.inf), lowest_c)
    borne = np.minimum(-zones.most(-district.per_consumer("max_supply_c"), -np.inf), district.hottest_feed_c())
    guess = np.minimum(needed + FIRST_MARGIN_K, (needed + borne) / 2)[zones.of_station]
    today_c = district.todays_supply_c()
    supply_c = _passed_on(district, np.where(np.isnan(today_c), guess, today_c), np.isnan(today_c[:, 0]))
    return allowed(district, SetPoints(supply_c, usual_shares(district), np.zeros((1, supply_c.shape[1]))))


def constant_supply_c(district: District, level: float) -> Floats:
    zones = district.zones
    lowest = np.minimum.reduceat(district.per_station("min_supply_c"), zones.first_stations)
    supply_c = (lowest + level * (district.hottest_feed_c() - lowest))[zones.of_station]
    return _passed_on(district, supply_c + np.zeros(district.horizon.steps), np.ones(len(supply_c), bool))


def _passed_on(district: District, wanted_c: Floats, free: Bools) -> Floats:
    """Move the ``free`` stations' supply, so that transfers can hold their set points and tanks can be charged."""
    zones = district.zones
    if not zones.transfers and not zones.is_tank.any():
        return wanted_c
    lowest, highest = district.per_station("min_supply_c"), district.per_station("max_supply_c")
    supply_c = np.clip(wanted_c, lowest, highest)
    feeds = ~zones.is_tank[:, 0]
    transfers = sorted(zip(zones.feeding, zones.upper, _approach_k(district), strict=True))
    for station, upper, approach_k in reversed(transfers):
        raised = free & (zones.of_station == upper)
        supply_c[raised] = np.clip(supply_c[station].max() + approach_k, supply_c[raised], highest[raised])
    for station, upper, approach_k in transfers:
        if not free[station]:
            continue
        attainable_c = supply_c[feeds & (zones.of_station == upper)].min() - approach_k
        supply_c[station] = np.maximum(np.minimum(supply_c[station], attainable_c), lowest[station])
    for tank in np.flatnonzero(~feeds):
        arriving_c = supply_c[feeds & (zones.of_station == zones.of_station[tank])].min() - COOLING_K
        hottest_c = np.fmin(supply_c[tank].min(), district.per_station("initial_supply_c")[tank, 0])
        supply_c[tank] = min(arriving_c, hottest_c)
    return supply_c


def _approach_k(district: District) -> Floats:
    """For each transfer: by how much the upper stations must be hotter, at the peak load and equal flows."""
    kw_per_k = [getattr(transfer, "kw_per_k", np.inf) for transfer in district.zones.transfers]
    return 1000 * district.zones.passed_on(district.demand_mw).max(axis=1) / kw_per_k + COOLING_K


def shares_like(district: District, heat_mw: Floats, by_step: bool, usual: Floats) -> Floats:
    """The flow shared like the stations' heat. Those whose share is held keep their ``usual`` one."""
    free = free_to_share(district)
    zones = district.zones
    heat = np.where(zones.is_tank, heat_mw * by_step, np.maximum(heat_mw, 0)) * free
    heat = heat * by_step + 1e-3 * heat.mean(axis=1, keepdims=True) * ~zones.is_tank
    has_heat = zones.fed(heat) > zones.fed(np.maximum(-heat, 0)) / LARGEST_CHARGE
    shared = zones.shares(zones.shares(heat).round(3)) * zones.fed(usual * free)
    return np.where(free & has_heat, shared, usual)


def allowed(district: District, wanted: SetPoints) -> SetPoints:
    """As near to ``wanted`` as the stations' limits and ramps let them come."""
    supply_c = district.held_supply_c(within_supply_limits(district, wanted.supply_c))
    return replace(wanted, supply_c=supply_c, flow_share=within_share_ramps(district, wanted.flow_share))


def within_supply_limits(district: District, wanted_c: Floats) -> Floats:
    lowest, highest = district.per_station("min_supply_c")[:, 0], district.per_station("max_supply_c")[:, 0]
    ramp_k = district.per_station("max_supply_ramp_k_per_h")[:, 0] * district.horizon.step_h
    supply_c = wanted_c.copy()
    before = district.per_station("initial_supply_c")[:, 0]
    for step in range(supply_c.shape[1]):
        ramped = np.fmin(np.fmax(supply_c[:, step], before - ramp_k), before + ramp_k)
        before = supply_c[:, step] = np.clip(ramped, lowest, highest)
    return supply_c
