"""With self-regulating substations: the limits of pipes, pumps, transfers and tanks, and the terminal condition."""

from __future__ import annotations

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit
from gridheat.arrays import Floats, Ints, cells_of
from gridheat.errors import Fault
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.hydraulic import pipe_limit
from gridheat.model.heat.near_point import NearPoint
from gridheat.model.heat.regulated_limits import MEAN_K, MOMENT_K, RegulatedLimits
from gridheat.model.heat.remote_tanks import unearned_rise_k
from gridheat.model.heat.terminal_condition import lacking_heat
from gridheat.schema.heat import HIGHEST_HEAD_BAR
from gridheat.topology.flows import Pressures, largest_flows
from gridheat.topology.pump_curves import PA_PER_BAR
from gridheat.topology.substations import USUAL_COOLING_K, fixed_flows
from gridheat.transport.shooting.stepping import ATTAINABLE_C, CONTENT, FLOW, HEAD_PA, LEAST_ATTAINABLE_C
from gridheat.transport.water import content_mwh


def limit_network(system: Formulation, near: NearPoint, limits: RegulatedLimits, pressures: Pressures | None) -> None:
    """Without ``pressures``, the pumps' heads are not limited here."""
    zones = system.district.zones
    _limit_pipe_flows(system, near, limits)
    _limit_fixed_flows(system, near, limits)
    if pressures is not None:
        _limit_heads(system, near, limits, pressures)
    _keep_heat(system, near, limits)
    if zones.transfers:
        _limit_transfers(system, near, limits)
    if zones.is_tank.any():
        rise_k, limit = unearned_rise_k(system, near)
        limits.add(rise_k, 1, np.zeros(1), limit, tolerance=MEAN_K)


def head_bar(near: NearPoint, pressures: Pressures) -> Affine:
    """The stations' heads: their values from ``pressures``, and their derivatives from the closed loop."""
    return Affine(pressures.head, (near[near.rows.stations[HEAD_PA]] / PA_PER_BAR).terms)


def _limit_pipe_flows(system: Formulation, near: NearPoint, limits: RegulatedLimits) -> None:
    district = system.district
    sides = (district.supply, district.return_)
    for side, merged, rows in zip(sides, near.loop.merged, (near.rows.supply, near.rows.return_), strict=True):
        most = largest_flows(district, side)
        if len(limited := np.flatnonzero(np.isfinite(most[:, 0]))):
            flow = near[rows[FLOW][merged.owner[limited]]]
            percent = flow * np.repeat(100 / np.maximum(most[limited], 1e-6), system.steps)
            limit = pipe_limit(system, [side.pipes[i] for i in limited.tolist()], most[limited, 0])
            for sign in (1, -1):
                limits.add(percent, sign, sign * 100.0 * (most[limited] > 0), limit, aim=-0.05)


def _limit_fixed_flows(system: Formulation, near: NearPoint, limits: RegulatedLimits) -> None:
    """Each zone takes at least its stations' fixed flows. A violation names the station with the largest."""
    district = system.district
    zones = district.zones
    fixed = fixed_flows(district)
    if np.isnan(fixed).all():
        return
    per_kg_s = 40 * system.kelvin_per_mw() * district.mw_per_kg_s_k
    total = near[near.rows.stations[FLOW]].summed(zones.of_station, zones.count, system.steps)
    least = zones.fed(np.nan_to_num(fixed))[zones.first_stations]
    largest = np.nan_to_num(fixed).max(axis=1)
    named = [district.stations[int(np.argmax(largest * (zones.of_station == zone)))] for zone in range(zones.count)]
    words = "the consumers take up to {} kg/s less than the stations' fixed flows {}. Lower its flow_kg_s."
    limit = system.limit(named, lambda when, worst: words.format(up(-worst), when), per_kg_s)
    limits.add(total, -1, np.where(least > 0, least, -np.inf), limit, aim=-0.02 / per_kg_s)


def _limit_heads(system: Formulation, near: NearPoint, limits: RegulatedLimits, pressures: Pressures) -> None:
    district = system.district
    unset = any(station.head_limit_bar < station.max_head_bar for station in district.stations)
    default = f", which is {HIGHEST_HEAD_BAR:g} at stations that do not set it," if unset else ""
    limit_bar = district.per_station("head_limit_bar")
    k_per_bar = USUAL_COOLING_K / 2 / max(limit_bar.min(), 1)  # the head goes with 1 / cooling²
    spare_bar = np.where(limits.flowing, pressures.consumer - district.per_consumer("min_differential_bar"), np.inf)

    def explain(number: int, steps: Ints, violation: Floats) -> Fault:
        in_zone = district.zones.of_consumer == district.zones.of_station[number]
        spare_in_zone = np.where(in_zone, spare_bar[:, steps[violation.argmax()]], np.inf)
        worst = district.consumers[int(np.argmin(spare_in_zone))]
        cause = (
            f"its pump needs up to {up(violation.max())} bar more than its max_head_bar{default}"
            f' {district.horizon.describe(steps)}, to reach "{worst.name}". Raise that, or max_supply_c, '
            "or add a booster. simulate shows the bottleneck."
        )
        return district.case.fault(district.stations[number], cause)

    most = np.where(near.flows.station > 0, limit_bar, np.inf)
    limits.add(head_bar(near, pressures), 1, most, Limit(explain, k_per_bar), aim=-2e-3)


def _keep_heat(system: Formulation, near: NearPoint, limits: RegulatedLimits) -> None:
    """The terminal condition, in kelvin of all the water."""
    district = system.district
    conditions = system.conditions
    kg = district.inertia_kg
    if conditions is None or conditions.gain_mwh is None or kg == 0:
        return
    mwh_per_k = kg * district.mw_per_kg_s_k / 3600
    least = np.full((1, system.steps), -np.inf)
    least[0, -1] = (content_mwh(district, conditions.water) + conditions.gain_mwh) / mwh_per_k
    limit = lacking_heat(system, mwh_per_k, 5.0)
    limits.add(near[near.rows.totals[[CONTENT]]] / kg, -1, least, limit, tolerance=MEAN_K)


def _limit_transfers(system: Formulation, near: NearPoint, limits: RegulatedLimits) -> None:
    """With its valve open, a transfer must be able to give its zone the station's ``min_supply_c``.

    A step goes no further than to where the valve is just open, since beyond that its set point does nothing.
    """
    district = system.district
    zones = district.zones
    flowing = limits.flowing[zones.drawing]
    least_c = near.point.outputs[near.rows.stations[LEAST_ATTAINABLE_C][zones.feeding]]
    attainable_c = Affine(least_c, near[near.rows.stations[ATTAINABLE_C][zones.feeding]].terms)
    if attainable_c.terms:
        is_free = np.isnan(district.held_supply_c()[zones.feeding])
        if len(cells := np.flatnonzero(flowing & is_free)):
            spare_k = attainable_c - Affine.of(system.block.supply_c)[cells_of(zones.feeding, system.steps)]
            was_k = np.minimum(least_c - near.point.set_points.supply_c[zones.feeding], 0)
            system.add_rows("attainable", spare_k[cells], was_k.ravel()[cells], np.inf)
    if not limits.means_only:
        words = "even with its valve open, its zone's supply is up to {} K below min_supply_c {}."
        limit = system.limit(zones.transfers, lambda when, worst: words.format(up(MOMENT_K - worst), when), 0.5)
        lowest_c = np.where(flowing, district.per_station("min_supply_c")[zones.feeding], -np.inf)
        limits.add(attainable_c, -1, lowest_c, limit, tolerance=MOMENT_K + limits.old_water_k, aim=limits.old_water_k)
