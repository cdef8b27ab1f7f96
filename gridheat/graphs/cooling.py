"""Telling a district-cooling network, which no plan can serve, from a heating one."""

from __future__ import annotations

from gridheat.errors import InputError
from gridheat.schema.case import Case
from gridheat.schema.heat import Consumer, Station

WARMEST_COOLING_C = 25.0


def refuse_cooling(case: Case) -> None:
    """Raise if all stations supply cold water, and all consumers are to return it warmer than that."""
    supply_c = [
        station.supply_c if isinstance(station.supply_c, float) else station.max_supply_c or 0.0
        for station in case[Station]
    ]
    return_c = [
        _first_number(consumer.return_c, consumer.secondary_return_c, consumer.min_return_c)
        for consumer in case[Consumer]
        if consumer.heat_mw
    ]
    if supply_c and return_c and max(supply_c) < min(*return_c, WARMEST_COOLING_C):
        cause = f"its supply of {supply_c[0]:g} °C is colder than every return, and cooling networks are not supported."
        raise InputError(case.fault(case[Station][0], cause))


def _first_number(*values: float | str | None) -> float:
    """The first value that is neither unset nor the name of a profile, or else 0."""
    return next((value for value in values if isinstance(value, float)), 0.0)
