"""Temperature limits at the consumers (eq. 11, 20, 21), and what a breach of each means."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, Ints, ratio
from gridheat.errors import Fault
from gridheat.model.algebra import Affine, Limit
from gridheat.model.heat.formulation import Formulation
from gridheat.model.lazy import LazyRows

LEEWAY_K = 2e-3


def limit_supply(system: Formulation, arriving_c: Affine, flow: Floats) -> LazyRows:
    """min_supply_c ≤ the step's mean ≤ max_supply_c. A consumer with no flow has no limits."""
    district = system.district

    def words(when: str, worst: float) -> str:
        if worst < 0:
            return (
                f"its supply falls up to {-worst:.3g} K short of min_supply_c {when}. Lower that limit, or raise "
                "its flow or the station's max_supply_c."
            )
        return f"its supply lies up to {worst:.3g} K above max_supply_c {when}. Lower the station's min_supply_c."

    own = district.per_consumer("min_supply_c"), district.per_consumer("max_supply_c")
    bounds = _bounds(system, arriving_c, flow, *own)
    return LazyRows(system, "supply_limits", arriving_c, *bounds, system.limit(district.consumers, words, 0.5))


def limit_return(system: Formulation, leaving_c: Affine, flow: Floats, coldest: Floats, warmest: Floats) -> LazyRows:
    """coldest ≤ mean supply − demand / (c × flow) ≤ warmest. ``flow`` is the flow that a breach is blamed on."""
    district = system.district

    def explain(number: int, steps: Ints, breach: Floats) -> Fault:
        consumer, flows = district.consumers[number], flow[number, steps]
        cooling = ratio(district.demand_mw[number, steps], district.mw_per_kg_s_k * flows)
        needed = ratio(flows * cooling, np.maximum(cooling + breach, 0), np.inf)
        too_cold, when = breach[0] < 0, district.horizon.describe(steps)
        worst = int(np.argmax(needed) if too_cold else np.argmin(needed))
        if too_cold:
            cause = f"it needs {cooling[worst]:.0f} K of cooling at {flows[worst]:.4g} kg/s {when}, so its return falls"
            cause += f" up to {-breach.min():.3g} K below min_return_c."
            remedy = f"Raise its flow to {_rounded(needed[worst], np.ceil)} kg/s, or raise max_supply_c."
        else:
            cause = f"it cools its water by only {cooling[worst]:.0f} K at {flows[worst]:.4g} kg/s {when}, so its"
            cause += f" return lies up to {breach.max():.3g} K above max_return_c."
            remedy = f"Lower its flow to {_rounded(needed[worst], np.floor)} kg/s then, or raise max_return_c."
        return district.case.fault(consumer, f"{cause} {remedy if np.isfinite(needed[worst]) else ''}".strip())

    # A breach of one return weighs little, so that it is blamed before the limits that all consumers share.
    bounds = _bounds(system, leaving_c, flow, coldest, warmest)
    return LazyRows(system, "return_limits", leaving_c, *bounds, Limit(explain, 0.2))


def _bounds(system: Formulation, celsius: Affine, flow: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The limits, where there is flow.

    Water from a starting state often lies just on a limit, because an earlier schedule put it there. It gets some
    leeway, so that rounding cannot make it infeasible. The leeway falls over the horizon: what one window of a rolling
    run uses up of it, the next has to spare.
    """
    leeway = LEEWAY_K * _old_share(system, celsius) * (1 - np.arange(system.steps) / system.steps)
    return np.where(flow > 0, lower - leeway, -np.inf), np.where(flow > 0, upper + leeway, np.inf)


def _old_share(system: Formulation, celsius: Affine) -> Floats:
    """With a starting state: the share of each temperature that no supply temperature of this horizon reaches."""
    share = np.zeros(len(celsius.offset))
    for variables, matrix in celsius.terms if system.edges else ():
        if variables is system.block.component("supply_c"):
            share = np.clip(1 - matrix.sum(axis=1), 0, 1)
    return share.reshape(-1, system.steps)


def _rounded(value: float, way: np.ufunc) -> str:
    """Three digits, rounded to the safe side."""
    unit = 10 ** (np.floor(np.log10(value)) - 2) if 0 < value < np.inf else 1.0
    return f"{way(value / unit - 1e-9 * (way is np.ceil)) * unit:g}"
