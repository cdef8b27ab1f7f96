"""Tanks away from the plants: stations whose flow turns round while they charge."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridheat.arrays import Floats, column
from gridheat.components.storage import Store
from gridheat.topology.district import District


def stores_at(district: District, station: int) -> list[Any]:
    return [store for store in district.case.every(Store) if vars(store)["node"] == district.stations[station].node]


def most_charge_mw(district: District) -> Floats:
    """One column: the most that each station's stores can charge, and 0 for the stations that are no tank."""
    numbers = range(len(district.stations))
    most = column(sum(store.max_charge_mw for store in stores_at(district, number)) for number in numbers)
    return np.where(district.zones.is_tank, most, 0)
