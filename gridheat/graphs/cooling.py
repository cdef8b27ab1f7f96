"""Telling a district-cooling network, which no plan can serve, from a heating one."""

from __future__ import annotations

from gridheat.errors import InputError
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station

WARMEST_COOLING_C = 25.0


def refuse_cooling(case: Case) -> None:
    """Its stations are cold, and its consumers are to return the water warmer than that."""
    supply_c = [own.supply_c if isinstance(own.supply_c, float) else own.max_supply_c or 0.0 for own in case[Station]]
    given = ((own.return_c, own.secondary_return_c, own.min_return_c) for own in case[Consumer] if own.heat_mw)
    return_c = [next((value for value in own if isinstance(value, float)), 0.0) for own in given]
    if supply_c and return_c and max(supply_c) < min(*return_c, WARMEST_COOLING_C):
        cause = f"its supply of {supply_c[0]:g} °C is colder than every return, and cooling networks are not supported."
        raise InputError(case.fault(case[Station][0], cause))
