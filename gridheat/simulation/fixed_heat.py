"""Stations that feed in a fixed heat: their supply temperature follows from the water that comes back."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse import eye_array
from scipy.sparse.linalg import splu

from gridheat.arrays import Floats, ratio
from gridheat.errors import InputError
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.transport.simulator.replay import Replay
from gridheat.transport.tracking.responses import return_response, supply_response
from gridheat.transport.water import Water

MOST_ROUNDS = 30
SETTLED_K = 1e-4  # the iteration ends at a smaller change
USABLE_K = 1e-2  # its outcome is refused at a larger one
NEVER_SETTLES = "with its fixed heat_mw the network's temperature never settles. Give a station a supply_c."


def settle_fixed_heat(
    district: District, flows: Flows, supply_c: Floats, start: Water | None, run: Callable[[Floats], Replay]
) -> tuple[Floats, Replay]:
    """Fill in the NaNs of ``supply_c``, so that there each station feeds in its ``heat_mw``. Gives the run too.

    This is Newton's method, with the linear responses as the derivative of ``run``.
    """
    unknown = np.isnan(supply_c) & (flows.station > 0)
    if not unknown.any():
        return supply_c, run(supply_c)
    rise_k = ratio(district.station_setting("heat_mw"), district.mw_per_kg_s_k * flows.station)
    cells = np.flatnonzero(unknown)
    return_ = return_response(district, flows, start).matrix[cells]
    round_trip = return_ @ supply_response(district, flows, start).matrix[:, cells]
    factor = splu((eye_array(len(cells)) * (1 + 1e-9) - round_trip).tocsc())
    supply_c = np.where(unknown, 80.0, supply_c)
    change = np.zeros(len(cells))
    for _ in range(MOST_ROUNDS):
        supply_c[unknown] += change
        outcome = run(supply_c)
        change = factor.solve((outcome.station_return_c + rise_k - supply_c)[unknown])
        if not SETTLED_K < np.abs(change).max() < 1e4:
            break
    if not np.abs(change).max() < USABLE_K:
        raise InputError(district.case.fault(district.stations[int(np.argmax(unknown.any(axis=1)))], NEVER_SETTLES))
    return supply_c, outcome
