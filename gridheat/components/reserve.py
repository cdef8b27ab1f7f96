"""The reserve that a unit holds (eq. 26–28), and the heat with which a station makes up for its call."""

from collections.abc import Iterator
from math import isinf
from typing import Any, NamedTuple

import numpy as np

from gridheat.algebra.affine import Affine, Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, cells_of
from gridheat.components.fixed import schedule
from gridheat.components.production import Production


class Held(NamedTuple):
    """The reserve of one direction. ``sign`` is 1 if its call feeds in more."""

    way: str
    sign: int
    holders: list[int]
    mw: Variables


def reserves(builder: Builder, ramp: str = "") -> Iterator[Held]:
    """Variables for each direction that the study asks for: at most what ``ramp`` gives in ``reserve_minutes``."""
    settings = builder.system.case.power
    holders = [i for i, unit in enumerate(builder.units) if unit.holds_reserve]
    for way, sign in (("up", 1), ("down", -1)):
        needed = builder.system.horizon.series([getattr(settings, name := f"reserve_{way}_mw")])
        if needed.any() and holders:
            reach = builder.series(ramp)[holders] * settings.reserve_minutes / 60 if ramp else np.inf
            held = builder.variables(name, 0, np.minimum(reach, needed), count=len(holders))
            builder.define(name, held, [builder.units[i] for i in holders])
            yield Held(way, sign, holders, held)


def hold_reserve(
    builder: Builder, production: Production, p: Variables, least: Floats, most: Floats, *, draws: bool = False
) -> list[Held]:
    """Each unit holds at most the way from ``p`` to its limit while on. One that ``draws`` power goes the other way."""
    found = list(reserves(builder, "ramp_mw_per_h"))
    for held in found:
        sign = -held.sign if draws else held.sign
        _within_limit(builder, production, p, held, sign, most if sign > 0 else np.minimum(least, most))
        if not builder.system.case.power.reserve_shares_ramp:
            _within_ramp(builder, production, p, held, sign, (least, most))
    return found


def _within_limit(builder: Builder, production: Production, p: Variables, held: Held, sign: int, edge: Floats) -> None:
    def headroom(row: int, t: int) -> Any:
        i = held.holders[row]
        return None if isinf(edge[i, t]) else held.mw[row, t] <= sign * (edge[i, t] * production.on(i, t) - p[i, t])

    builder.constraint(f"headroom_{held.way}", headroom, held.mw.var)


def _within_ramp(
    builder: Builder, production: Production, p: Variables, held: Held, sign: int, limits: tuple[Floats, Floats]
) -> None:
    """What the schedule moves within ``reserve_minutes`` is no reserve. A jump that its ramp allows leaves none."""
    (least, most), hours = limits, builder.system.case.power.reserve_minutes / 60
    share = min(hours / builder.step_h, 1)

    def ramp_left(row: int, t: int) -> Any:
        unit = builder.units[i := held.holders[row]]
        initial = unit.initial_p_mw if unit.initial_on else 0.0
        before, reach = p[i, t - 1] if t else initial, unit.ramp_mw_per_h * hours
        if before is None or isinf(reach):
            return None
        if unit.profile and min(most[i, t], most[i, t - 1] if t else abs(before)) < least[i].max():
            return held.mw[row, t] <= 0
        jump = max(abs(np.clip(0, least[i, t], most[i, t])) * share - reach, 0) * sum(production.switch(i, t))
        return held.mw[row, t] + sign * share * (p[i, t] - before) <= reach + jump

    builder.constraint(f"ramp_left_{held.way}", ramp_left, held.mw.var)


def change_heat(builder: Builder, held: Held, change: Affine) -> None:
    """Say by how much the holders' heat changes when their reserve is called."""
    units, steps = [builder.units[i] for i in held.holders], builder.steps
    builder.system.called_heat[held.way].append(([unit.node for unit in units], change))
    for row, unit in enumerate(units):
        if unit.max_supply_c is not None:  # the water must have room for more of its heat
            more = builder.variables(f"more_heat_{held.way}_{row}", 0, count=1)
            builder.rows(f"{more.var.local_name}_is", more - change[cells_of([row], steps)], 0, np.inf)
            builder.system.limited_heat.append((unit.node, unit.max_supply_c, more))


def offer_backing(builder: Builder) -> Iterator[tuple[int, list[int], Variables, Any]]:
    """For heat units at stations that back reserve: 1 for more heat or −1 for less, the units, their MW, and the call.

    A unit offers nothing in a step in which its heat is fixed, nor if it cannot reach the highest supply.
    """
    backing, units = builder.system.backing, builder.units
    if not backing:
        return
    highest_c = builder.system.case.supply_range([unit.node for unit in units])[1][:, 0]
    hot_enough = [i for i, unit in enumerate(units) if unit.max_supply_c is None or unit.max_supply_c >= highest_c[i]]
    if chosen := [i for i in hot_enough if str(units[i].node) in backing]:
        most = np.where(np.isnan(schedule(builder, "heat_mw")[chosen]), np.inf, 0)
        for way, sign in (("up", 1), ("down", -1)):
            mw = builder.variables(f"backing_{way}", 0, most, count=len(chosen))
            builder.system.called_heat[way].append(([units[i].node for i in chosen], mw))
            yield sign, chosen, mw, backing[str(units[chosen[0]].node)]


def back_reserve(builder: Builder, production: Production, heat: Variables, least: Floats, most: Floats) -> None:
    """A unit that is on can go to its limits, as far as its ramp allows."""
    for sign, chosen, mw, call in offer_backing(builder):
        edge, name = most if sign > 0 else np.minimum(least, most), mw.var.local_name
        on = [[edge[i, t] * production.on(i, t) - heat[i, t] for t in range(builder.steps)] for i in chosen]
        builder.constraint(f"{name}_room", lambda r, t, mw=mw, on=on, sign=sign: mw[r, t] <= sign * on[r][t], mw.var)
        builder.rows(f"{name}_ramp", mw, 0, builder.series("ramp_mw_per_h")[chosen] * call.minutes / 60)
