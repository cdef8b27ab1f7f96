"""Units that heat water only so far: together, those up to a temperature give at most c × flow × (that − return).

So they stand in series, the coolest first. Where the return is warmer than that, they give nothing. That choice is not
convex, and takes a binary variable.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine
from gridheat.algebra.system import System
from gridheat.model.heat.formulation import Formulation


def limit_unit_temperatures(system: Formulation, units: System) -> None:
    for number, station in enumerate(system.district.stations):
        own = [(celsius, heat) for node, celsius, heat in units.limited_heat if str(node) == str(station.node)]
        for level in sorted({celsius for celsius, _ in own if celsius < (station.max_supply_c or 0)}):
            heat = sum((heat for celsius, heat in own if celsius <= level), Affine(np.zeros(system.steps)))
            limit = system.limit([station], partial(_too_much, level), 0.4 * system.per_mw())
            for room in _rooms(system, number, level, units.takes_heat.get((str(station.node), level))):
                system.add_rows("unit_temperatures", heat - room, -np.inf, 0, limit)


def _too_much(level: float, when: str, worst: float) -> str:
    return (
        f"its units with a max_supply_c of up to {level:g} °C give {up(worst)} MW more than the water can take up to "
        f"that {when}. Add a unit that reaches its supply temperature, or lower that or the return."
    )


def _rooms(system: Formulation, number: int, level: float, takes_heat: Affine | None) -> Sequence[Affine]:
    """The station's heat, less what it takes to heat its flow from ``level`` to its supply temperature."""
    state, cells = system.state, number * system.steps + np.arange(system.steps)
    heat, supply_c = state.station_heat_mw[cells], state.station_supply_c[cells]
    flow = state.station_flow_kg_s[cells] * system.district.mw_per_kg_s_k
    if system.near_c is not None:  # to first order
        was_c, return_c = (own[number] for own in system.near_c)
        room = heat + flow * (level - was_c) - (supply_c - was_c) * flow.offset
        if system.self_regulating:  # the simulation decides
            return [room * (return_c < level)]
    elif not flow.terms:
        room = heat + (level - supply_c) * flow.offset
    elif system.relaxed is None:  # a relaxation leaves room for a warmer return
        station = system.district.stations[number]
        return [heat + flow * ((station.max_supply_c or 0) - (station.min_supply_c or 0))]
    else:
        return [heat + flow * max(level, float(system.relaxed[1][number, 0])) - system.relaxed[0][cells]]
    least, most = room.bounds()
    if takes_heat is None:
        return [room * (most > 0)]
    open_ = (least < 0) & (most > 0)
    return [
        (room + (takes_heat - 1.0) * (least * open_)) * (most > 0),
        (takes_heat * open_ + ~open_ * 1.0) * np.maximum(most, 0),
    ]
