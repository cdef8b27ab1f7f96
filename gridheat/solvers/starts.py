"""The set points from which the search of a self-regulating network may start."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats, ratio
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.topology.substations import SetPoints, Substations, free_to_share, usual_shares, within_share_ramps

FIRST_MARGIN_K = 10.0


class Guesses(NamedTuple):
    """``first`` stands in for today's set points. ``plan_before`` is tried beside them. ``flows`` are held."""

    first: SetPoints | None = None
    plan_before: SetPoints | None = None
    flows: Flows | None = None


def first_set_points(district: District) -> SetPoints:
    """Today's set points. A station without one is held a little above what the consumers need."""
    substations = Substations.of(district)
    lowest, highest = district.per_station("min_supply_c"), district.per_station("max_supply_c")
    needs = np.where(substations.demand > 0, substations.supply_for(substations.high_kg_s), 0)
    needed = np.maximum(needs, district.per_consumer("min_supply_c")).max(initial=lowest.max())
    borne = district.per_consumer("max_supply_c").min(initial=highest.max())
    guess = min(needed + FIRST_MARGIN_K, (needed + borne) / 2)
    supply_c = np.nan_to_num(district.todays_supply_c(), nan=guess)
    return allowed(district, SetPoints(supply_c, usual_shares(district), np.zeros((1, supply_c.shape[1]))))


def constant_supply_c(district: District, level: float) -> Floats:
    lowest, highest = district.per_station("min_supply_c").min(), district.per_station("max_supply_c").max()
    return np.full((len(district.stations), district.horizon.steps), lowest + level * (highest - lowest))


def shares_like(district: District, heat_mw: Floats, by_step: bool, usual: Floats) -> Floats:
    """The flow shared like the stations' heat. Those whose share is held keep their ``usual`` one."""
    free = free_to_share(district)
    heat = np.maximum(heat_mw, 0) * free
    heat = heat * by_step + 1e-3 * heat.mean(axis=1, keepdims=True)
    heat = ratio(heat, heat.sum(axis=0)).round(3)
    shared = ratio(heat, heat.sum(axis=0)) * (usual * free).sum(axis=0)
    return np.where(free & (heat.sum(axis=0) > 0), shared, usual)


def allowed(district: District, wanted: SetPoints) -> SetPoints:
    """As near to ``wanted`` as the stations' limits and ramps let them come."""
    held_c = district.held_supply_c()
    supply_c = within_supply_limits(district, wanted.supply_c) if held_c is None else held_c
    return replace(wanted, supply_c=supply_c, flow_share=within_share_ramps(district, wanted.flow_share))


def within_supply_limits(district: District, wanted_c: Floats) -> Floats:
    lowest, highest = district.per_station("min_supply_c")[:, 0], district.per_station("max_supply_c")[:, 0]
    ramp_k = district.per_station("max_supply_ramp_k_per_h")[:, 0] * district.horizon.step_h
    supply_c, before = wanted_c.copy(), district.per_station("initial_supply_c")[:, 0]
    for step in range(supply_c.shape[1]):
        ramped = np.fmin(np.fmax(supply_c[:, step], before - ramp_k), before + ramp_k)
        before = supply_c[:, step] = np.clip(ramped, lowest, highest)
    return supply_c
