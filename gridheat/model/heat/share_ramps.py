"""Limits on how fast the stations' shares of the flow change, where a plan chooses them."""

from __future__ import annotations

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine
from gridheat.arrays import Bools, Floats, ratio
from gridheat.model.heat.formulation import Formulation
from gridheat.topology.substations import share_ramps

KELVIN_PER_SHARE = 40.0  # moving all of the flow shifts as much heat as this does
LINEAR_ERROR = 1e-4  # a linearised share aims so far inside its ramp, and a true one may be so far outside


def limit_share_ramps(system: Formulation, shares: Affine, flowing: Bools, aims: bool = False) -> None:
    """A step in which nothing is ``flowing`` has no shares. A linear step ``aims`` a little inside the ramps."""
    district = system.district
    cells = np.arange(len(shares.offset))
    most, initial = share_ramps(district, shares.offset.reshape(-1, system.steps))
    if np.isinf(most).all():
        return
    first = (cells % system.steps == 0).reshape(-1, system.steps)
    counts = flowing & np.where(first, ~np.isnan(initial), np.roll(flowing, 1))
    change = shares - shares[cells - 1] * ~first - np.nan_to_num(initial) * first
    leeway = 0.0
    if aims:
        leeway = -LINEAR_ERROR
    elif not shares.terms:
        leeway = LINEAR_ERROR
    most = np.where(counts, np.maximum(most + leeway, 0), np.inf)

    def words(when: str, worst: float) -> str:
        more = up(abs(worst) / system.horizon.step_h)
        return f"its share of the flow must change faster {when}. Raise max_share_ramp_per_h by {more}."

    system.add_rows("share_ramps", change, -most, most, system.limit(district.stations, words, KELVIN_PER_SHARE))


def shares_of(station_flow: Affine, at: Floats) -> Affine:
    """Each station's share of the total flow, to first order around the flows ``at``."""
    total = at.sum(axis=0)
    share = ratio(at, total)
    moved_total = station_flow.total(len(total))[np.arange(at.size) % len(total)]
    return (station_flow - moved_total * share) * ratio(np.ones_like(at), total) + share
