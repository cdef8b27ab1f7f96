"""Temperature limits at the consumers (eq. 11, 20, 21), and what a violation of each means."""

from __future__ import annotations

import numpy as np

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.lazy import LazyRows
from gridheat.arrays import Floats, Ints, ratio
from gridheat.errors import Fault
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.shortfall import price_cold_supply
from gridheat.schema.case import SUPPLY_TABLE

LEEWAY_K = 2e-3  # for the water of a starting state; see _bounds


def limit_supply(system: Formulation, arriving_c: Affine, flow: Floats) -> LazyRows:
    """min_supply_c ≤ the step's mean ≤ max_supply_c. A consumer with no flow has no limits."""
    district = system.district
    lowest_c, highest_c = district.supply_limits()

    def explain(number: int, steps: Ints, violation: Floats) -> Fault:
        consumer = district.consumers[number]
        when = district.horizon.describe(steps)
        too_cold = violation[0] < 0
        if too_cold:
            reached = down(lowest_c[number, 0] + violation.min() - _leeway(system))
            cause = f"its supply falls to {reached} °C {when}, but min_supply_c is {consumer.min_supply_c:g}."
            remedy = f"Lower its min_supply_c to {reached}"
        else:
            reached = up(highest_c[number, 0] + violation.max() + _leeway(system))
            cause = f"its supply rises to {reached} °C {when}, but max_supply_c is {consumer.max_supply_c:g}."
            remedy = f"Raise its max_supply_c to {reached}"
        if _is_old_water(system, arriving_c, number, steps):
            remedy += f", or start from {'warmer' if too_cold else 'cooler'} water: this is in the pipes at the start"
        return district.case.fault(consumer, f"{cause} {remedy}.")

    price_cold_supply(system, arriving_c, flow)
    bounds = _bounds(system, arriving_c, flow, lowest_c, highest_c)
    return LazyRows(system, "supply_limits", arriving_c, *bounds, Limit(explain, 0.5))


def limit_return(system: Formulation, leaving_c: Affine, flow: Floats, coldest: Floats, warmest: Floats) -> LazyRows:
    """coldest ≤ mean supply − demand / (c × flow) ≤ warmest. ``flow`` is the flow that a violation is attributed to."""
    district = system.district

    def explain(number: int, steps: Ints, violation: Floats) -> Fault:
        consumer = district.consumers[number]
        flows = flow[number, steps]
        cooling = ratio(district.demand_mw[number, steps], district.mw_per_kg_s_k * flows)
        needed = ratio(flows * cooling, np.maximum(cooling + violation, 0), np.inf)
        too_cold = violation[0] < 0
        when = district.horizon.describe(steps)
        remedies = []
        worst = int(np.argmax(needed) if too_cold else np.argmin(needed))
        if too_cold:
            cause = f"it needs up to {cooling[worst]:.0f} K of cooling at {flows[worst]:.4g} kg/s {when}, so its"
            cause += f" return falls up to {-violation.min():.3g} K below min_return_c."
            limit_c = coldest[number].min() + violation.min() - _leeway(system)
            if np.isfinite(needed[worst]):
                remedies.append(f"raise its flow to {up(needed[worst])} kg/s")
            if limit_c > 0:
                remedies.append(f"lower its min_return_c to {down(limit_c)}")
        else:
            cause = f"it cools its water by only {cooling[worst]:.0f} K at {flows[worst]:.4g} kg/s {when}, so its"
            cause += f" return lies up to {violation.max():.3g} K above max_return_c."
            limit_c = warmest[number].max() + violation.max() + _leeway(system)
            if needed[worst] > 0:
                remedies.append(f"lower its flow to {down(needed[worst])} kg/s")
            remedies.append(f"raise its max_return_c to {up(limit_c)}")
        if _is_old_water(system, leaving_c, number, steps):
            remedies.append(f"start from {'warmer' if too_cold else 'cooler'} water: this is in the pipes at the start")
        pinned = consumer.min_return_c == consumer.max_return_c and (coldest[number] == warmest[number]).all()
        hint = " A fixed return needs --flow self-regulating, or variable." if pinned else ""
        remedy = ", or ".join(remedies) or "raise its flow and the supply temperature"
        return district.case.fault(consumer, f"{cause} {remedy[0].upper()}{remedy[1:]}.{hint}")

    # A violation of one return weighs little, so that it is named before the limits that all consumers share.
    bounds = _bounds(system, leaving_c, flow, coldest, warmest)
    return LazyRows(system, "return_limits", leaving_c, *bounds, Limit(explain, 0.2))


def _bounds(system: Formulation, celsius: Affine, flow: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The limits, where there is flow.

    Water from a starting state often lies just on a limit, because an earlier schedule put it there. It gets some
    leeway, so that rounding cannot make it infeasible. The leeway falls over the horizon: what one window of a rolling
    run uses up of it, the next has to spare. Where the supply is fixed too, all water is as an earlier plan left it.
    """
    leeway = _leeway(system) * _old_share(system, celsius) * (1 - np.arange(system.steps) / system.steps)
    if SUPPLY_TABLE in system.case.decided:
        leeway = np.full_like(leeway, _leeway(system))
    return np.where(flow > 0, lower - leeway, -np.inf), np.where(flow > 0, upper + leeway, np.inf)


def _old_share(system: Formulation, celsius: Affine) -> Floats:
    """With a starting state: the share of each temperature that no supply temperature of this horizon reaches."""
    share = np.zeros(len(celsius.offset))
    if system.conditions:
        for variables, matrix in celsius.terms:
            if variables is system.block.component("supply_c"):
                share = np.clip(1 - matrix.sum(axis=1), 0, 1)
    return share.reshape(-1, system.steps)


def _leeway(system: Formulation) -> float:
    return LEEWAY_K if system.conditions else 0.0


def _is_old_water(system: Formulation, celsius: Affine, number: int, steps: Ints) -> bool:
    return bool(_old_share(system, celsius)[number, steps].min() > 0.5)
