"""The heat with which a station makes up for a call of reserve."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridheat.algebra.affine import Affine, Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, cells_of
from gridheat.components.fixed import schedule
from gridheat.components.production import Production
from gridheat.components.reserve import Held


def change_heat(builder: Builder, held: Held, change: Affine) -> None:
    """Say by how much the holders' heat changes when their reserve is called."""
    units = [builder.units[i] for i in held.holders]
    builder.system.called_heat[held.direction].append(([unit.node for unit in units], change))
    for row, unit in enumerate(units):
        if unit.max_supply_c is not None:  # the water must have room for more of its heat
            more = builder.variables(f"more_heat_{held.name}_{row}", 0, count=1)
            builder.rows(f"{more.var.local_name}_is", more - change[cells_of([row], builder.steps)], 0, np.inf)
            builder.system.limited_heat.append((unit.node, unit.max_supply_c, more))


def offer_backing(builder: Builder) -> Iterator[tuple[int, list[int], Variables, Any]]:
    """For heat units at stations that back reserve: 1 for more heat or −1 for less, the units, their MW, and the call.

    A unit offers nothing in a step in which its heat is fixed, nor if it cannot reach the highest supply.
    """
    backing = builder.system.backing
    units = builder.units
    if not backing:
        return
    highest_c = builder.system.case.supply_range([unit.node for unit in units])[1][:, 0]
    hot_enough = [i for i, unit in enumerate(units) if (getattr(unit, "max_supply_c", None) or np.inf) >= highest_c[i]]
    if chosen := [i for i in hot_enough if str(units[i].node) in backing]:
        most = np.where(np.isnan(schedule(builder, "heat_mw")[chosen]), np.inf, 0)
        for direction, sign in (("up", 1), ("down", -1)):
            mw = builder.variables(f"backing_{direction}", 0, most, count=len(chosen))
            builder.system.called_heat[direction].append(([units[i].node for i in chosen], mw))
            yield sign, chosen, mw, backing[str(units[chosen[0]].node)]


def back_reserve(builder: Builder, production: Production, heat: Variables, least: Floats, most: Floats) -> None:
    """A unit that is on can go to its limits, as far as its ramp allows."""
    for sign, chosen, mw, call in offer_backing(builder):
        name = mw.var.local_name
        edge = most if sign > 0 else np.minimum(least, most)
        room = [[edge[i, t] * production.on(i, t) - heat[i, t] for t in range(builder.steps)] for i in chosen]
        builder.constraint(
            f"{name}_room", lambda r, t, mw=mw, room=room, sign=sign: mw[r, t] <= sign * room[r][t], mw.var
        )
        builder.rows(f"{name}_ramp", mw, 0, builder.series("ramp_mw_per_h")[chosen] * call.minutes / 60)
