"""Units that heat water only so far: together, those up to a temperature give at most c × flow × (that − return).

So they stand in series, the coolest first. Where the return is warmer than that, they give nothing. That choice is not
convex, and takes a binary variable. What they give beyond that limit goes into the station's tanks.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.system import System
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.hot_water import draw_on_tanks


def limit_unit_temperatures(system: Formulation, units: System) -> None:
    for number, station in enumerate(system.district.stations):
        if system.self_regulating and system.district.zones.is_tank[number, 0]:
            continue  # the station's own max_supply_c stands for the tank's
        limited = [(celsius, heat) for node, celsius, heat in units.limited_heat if str(node) == str(station.node)]
        stores = [store for store in units.heat_stores if str(store.unit.node) == str(station.node)]
        levels = sorted({celsius for celsius, _ in limited if celsius < (station.max_supply_c or 0)})
        for level in levels:
            heat = sum((heat for celsius, heat in limited if celsius <= level), Affine(np.zeros(system.steps)))
            heat -= sum(dumped for node, dumped in units.dumped_heat if str(node) == str(station.node))
            limit = system.limit([station], partial(_too_much, level), 0.4 * system.kelvin_per_mw())
            rooms, takes_heat = _rooms(system, number, level, units.takes_heat.get((str(station.node), level)))
            if not (tanks := [store for store in stores if (store.unit._reaches_c or np.inf) > level]):
                for room in rooms:
                    system.add_rows("unit_temperatures", heat - room, -np.inf, 0, limit)
                continue
            taken = system.state.station_heat_mw.element(number, system.steps)
            draw_on_tanks(system, tanks, [heat - room for room in (*rooms, taken)], limit, level == levels[0])
            charge_mw = sum(tank.unit.max_charge_mw for tank in tanks)
            _stop_at_warm_returns(system, heat, rooms, takes_heat, charge_mw, limit)


def _stop_at_warm_returns(
    system: Formulation, heat: Affine, rooms: Sequence[Affine], takes_heat: Affine, charge_mw: float, limit: Limit
) -> None:
    """A tank's cold water is the return, so units that cannot heat that cannot charge it."""
    if not takes_heat.terms:
        system.add_rows("unit_temperatures", heat, -np.inf, np.where(takes_heat.offset > 0, np.inf, 0), limit)
        return
    system.add_rows("unit_temperatures", heat - rooms[1] - takes_heat * charge_mw, -np.inf, 0, limit)
    system.add_rows("unit_temperatures", -rooms[0], -np.inf, 0, limit)


def _too_much(level: float, when: str, worst: float) -> str:
    return (
        f"its units with a max_supply_c of up to {level:g} °C give {up(worst)} MW more than the water can take up to "
        f"that {when}. Add a unit that reaches its supply temperature, or lower that or the return."
    )


def _rooms(system: Formulation, number: int, level: float, switch: Affine | None) -> tuple[Sequence[Affine], Affine]:
    """The station's heat, less what it takes to heat its flow from ``level`` to its supply temperature.

    It also gives whether the units can heat the return at all: 1, 0, or the ``switch``.
    """
    state = system.state
    cells = number * system.steps + np.arange(system.steps)
    heat, supply_c = state.station_heat_mw[cells], state.station_supply_c[cells]
    flow = state.station_flow_kg_s[cells] * system.district.mw_per_kg_s_k
    always = Affine(np.ones(system.steps))
    if system.near_c is not None:  # to first order
        was_c, return_c = (celsius[number] for celsius in system.near_c)
        room = heat + flow * (level - was_c) - (supply_c - was_c) * flow.offset
        if system.self_regulating:  # the simulation decides
            return [room * (return_c < level)], always * (return_c < level)
    elif not flow.terms:
        room = heat + (level - supply_c) * flow.offset
    elif system.relaxed is None:  # a relaxation leaves room for a warmer return
        station = system.district.stations[number]
        return [heat + flow * ((station.max_supply_c or 0) - (station.min_supply_c or 0))], always
    else:
        return [heat + flow * max(level, float(system.relaxed[1][number, 0])) - system.relaxed[0][cells]], always
    least, most = room.bounds()
    if switch is None:
        return [room * (most > 0)], always * (most >= 0)
    undecided = (least < 0) & (most > 0)  # the return may lie on either side of the level
    takes_heat = (switch * undecided + ~undecided * 1.0) * (most >= 0)
    room_if_on = (room + (switch - 1.0) * (least * undecided)) * (most > 0)
    return [room_if_on, takes_heat * np.maximum(most, 0)], takes_heat
