"""Units that heat water only so far: together, those up to a temperature give at most c × flow × (that − return).

So they stand in series, the coolest first. Where the return is warmer than that, they give nothing.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows
from gridheat.arrays import Ints
from gridheat.model.heat.formulation import Formulation


def limit_unit_temperatures(system: Formulation, limited_heat: list[tuple[object, float, Affine]]) -> None:
    district = system.district
    for number, station in enumerate(district.stations):
        own = [(celsius, heat) for node, celsius, heat in limited_heat if str(node) == str(station.node)]
        for level in sorted({celsius for celsius, _ in own if celsius < (station.max_supply_c or 0)}):
            heat = sum((heat for celsius, heat in own if celsius <= level), Affine(np.zeros(system.steps)))
            limit = system.limit([station], partial(_too_much, level), 0.9 * system.per_mw())
            system.attach("unit_temperatures", Rows(heat - _room(system, number, level), -np.inf, 0, limit))


def _too_much(level: float, when: str, worst: float) -> str:
    return (
        f"its units with a max_supply_c of up to {level:g} °C give {up(worst)} MW more than the water can take up to "
        f"that {when}. Add a unit that reaches its supply temperature, or lower that or the return."
    )


def _room(system: Formulation, number: int, level: float) -> Affine:
    """The station's heat, less what it takes to heat its flow from ``level`` to its supply temperature."""
    state, cells = system.state, _cells(number, system.steps)
    heat, supply_c = state.station_heat_mw[cells], state.station_supply_c[cells]
    flow = state.station_flow_kg_s[cells] * system.district.mw_per_kg_s_k
    if system.near_c is not None:  # to first order
        was_c, return_c = (own[number] for own in system.near_c)
        return (heat + flow * (level - was_c) - (supply_c - was_c) * flow.offset) * (return_c < level)
    if not flow.terms:
        room = heat + (level - supply_c) * flow.offset
        return room * (room.bounds()[1] > 0)
    station = system.district.stations[number]  # a relaxation, which leaves room for a warmer return
    if system.relaxed is None:
        return heat + flow * ((station.max_supply_c or 0) - (station.min_supply_c or 0))
    fed_mw, warmest_c = system.relaxed
    return heat + flow * max(level, float(warmest_c[number, 0])) - fed_mw[cells]


def _cells(number: int, steps: int) -> Ints:
    return number * steps + np.arange(steps)
