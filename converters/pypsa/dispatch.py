"""What PyPSA's generators, links and stores have in common, as the fields of gridheat's units."""

from __future__ import annotations

from math import inf, isnan, log
from typing import Any

import numpy as np

from gridheat.arrays import Floats
from gridheat.converters.pypsa.elements import Element

Fields = dict[str, Any]
SWITCHING = "start_up_cost", "shut_down_cost", "stand_by_cost", "min_up_time", "min_down_time"
BEFORE = "up_time_before", "down_time_before", "ramp_limit_start_up", "ramp_limit_shut_down"


def cost_of(unit: Element, attribute: str = "marginal_cost") -> Floats:
    return unit.series(attribute) * unit.context.cost_factor


def output_fields(unit: Element, size: float, per_unit: Floats | float, quantity: str) -> Fields:
    """The limits, the ramp and the commitment of an output that is ``per_unit`` times the power that PyPSA counts.

    Args:
        quantity: ``"p_mw"`` or ``"heat_mw"``.
    """
    most, least = (size * per_unit * unit.series(name) for name in ("p_max_pu", "p_min_pu"))
    fixed = per_unit * _set_points(unit)
    fields = commitment(unit)
    if most.min() < 0 < np.ptp(most):
        most = 0 * most + unit.constant(most, "p_max_pu")
    if np.ptp(least) and np.allclose(least, most) and not fields:
        fixed, least = most, 0 * least
    elif np.ptp(least):
        unit.differs("The least output is taken at its lowest")
    fields |= unit.sized(most, f"max_{quantity}") | {f"min_{quantity}": float(least.min()) + 0.0}
    fields[f"fixed_{quantity}"] = unit.varying(fixed, f"fixed_{quantity}")
    return fields | ramp(unit, size, per_unit, f"initial_{quantity}", fields.get("initial_on", True))


def _set_points(unit: Element) -> Floats:
    """The unit's p_set, or NaN in a network from before PyPSA 1.0, which took it for the power flow alone."""
    values = unit.series("p_set")
    return values + np.nan if str(unit.context.source.values.get("pypsa_version")).startswith("0.") else values


def ramp(unit: Element, size: float, per_unit: Floats | float, initial: str, is_on: bool = True) -> Fields:
    up, down, before = (unit.number(name) for name in ("ramp_limit_up", "ramp_limit_down", "p_init"))
    up, down = (inf if isnan(share) else share for share in (up, down))
    if min(up, down) == inf:
        return {}
    if up != down:
        unit.differs("The faster of its two ramps holds both ways")
    factor = unit.constant(per_unit + np.zeros(1), "For the ramp, the efficiency")
    fields: Fields = {"ramp_mw_per_h": max(up, down) * size * factor / unit.context.step_h}
    if is_on and not isnan(before):
        fields[initial] = before * factor
    return fields


def commitment(unit: Element) -> Fields:
    if not unit.number("committable"):
        unit.ignore(*SWITCHING, *BEFORE)
        return {}
    step_h = unit.context.step_h
    up, down = unit.number("up_time_before"), unit.number("down_time_before")
    times = {"min_up_h": unit.number("min_up_time") * step_h, "min_down_h": unit.number("min_down_time") * step_h}
    before = {"initial_on": up > 0 and not down, "initial_state_h": (down or up or inf) * step_h}
    fields = {"committable": True, "start_cost": unit.number("start_up_cost"), **times, **before}
    if unit.component == "links" and not isnan(unit.number("ramp_limit_up")):
        unit.differs("It starts and stops within its ramp, or at its least output")
    return fields


def plant_fields(unit: Element, per_unit: float, fuel_cost: Floats | float = 0.0) -> Fields:
    """The costs of a generator or a CHP."""
    fields = {"cost_per_mwh": unit.varying((cost_of(unit) + fuel_cost) / per_unit, "cost_per_mwh")}
    quadratic = unit.constant(cost_of(unit, "marginal_cost_quadratic"), "The quadratic cost")
    fields["cost_per_mw2h"] = quadratic / per_unit**2
    if unit.number("committable"):
        fields["cost_per_h"] = unit.constant(cost_of(unit, "stand_by_cost"), "stand_by_cost")
    return fields


def switching_limits(unit: Element, most_mw: float) -> Fields:
    if not unit.number("committable") or unit.series("p_min_pu").min() < 0:
        return {}
    shares = {"start_limit_mw": "ramp_limit_start_up", "stop_limit_mw": "ramp_limit_shut_down"}
    limits = {field: np.nan_to_num(unit.number(name), nan=1.0) for field, name in shares.items()}
    if max(limits.values()) - unit.number("ramp_limit_up") > unit.series("p_min_pu").min():
        unit.differs("It may start at, and stop from, a lower power than PyPSA's ramps allow")
    return {field: most_mw * share or None for field, share in limits.items()}


def kept_share(loss_per_h: float, step_h: float) -> tuple[float, float]:
    """The content of gridheat's store over that of PyPSA's, and the share of a content that a step leaves.

    PyPSA's store loses nothing of what it gains within a step, nor in the first step of what it starts with.
    gridheat's loses all the time, and gives the same dispatch with a content that is a little smaller.
    """
    rate = -log(max(1 - loss_per_h, 1e-12)) * step_h
    content_share = float(-np.expm1(-rate) / rate) if rate else 1.0
    return content_share, float(np.exp(-rate))


def store_fields(store: Element, capacity_mwh: float, initial: str, cyclic: str) -> Fields:
    loss = store.number("standing_loss")
    share, left = kept_share(loss, store.context.step_h)
    if share < 1:
        store.tell("assumed", "Its content is scaled down by what is lost within a step, for PyPSA's dispatch")
    fields = {"capacity_mwh": share * capacity_mwh, "loss_per_h": loss}
    if store.component == "stores":
        fields["min_mwh"] = share * capacity_mwh * max(store.number("e_min_pu"), 0) / (store.number("e_max_pu") or 1)
        if store.number("e_min_pu") < 0:
            store.differs("Its content cannot fall below 0")
    if store.number(cyclic):
        store.ignore(initial)
        return fields
    first_mwh = share * store.number(initial) / max(left, 1e-300)
    least_mwh, most_mwh = fields.get("min_mwh", 0), fields["capacity_mwh"]
    if not least_mwh <= first_mwh <= most_mwh:
        store.differs("It starts within its limits")
    return fields | {"initial_mwh": float(np.clip(first_mwh, least_mwh, most_mwh)), "final_mwh": 0.0}
