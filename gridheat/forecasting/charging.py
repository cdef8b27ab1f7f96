"""The part of the plants' load that only charged or drained the pipes, as the supply temperature moved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Floats

LEAST_COOLING_K = 10.0


class SupplyPipes(NamedTuple):
    """The heat that warms all the water in the supply pipes by 1 K, and the substations' return temperature."""

    mwh_per_k: float
    return_c: float


def steady_load(load_mw: Floats, supply_c: Floats, step_h: float, pipes: SupplyPipes) -> Floats:
    """What the plants would have fed if their supply had been that of the water that was then arriving.

    Water arrives once from half to one and a half times the pipes' content has followed it.
    """
    filled_mw = pd.Series(load_mw).interpolate(limit_direction="both").to_numpy()
    supply_c = pd.Series(supply_c).interpolate(limit_direction="both").to_numpy()
    if np.isnan(supply_c).any() or not pipes.mwh_per_k:
        return load_mw
    rise_k = np.maximum(supply_c - pipes.return_c, LEAST_COOLING_K)
    sent = np.maximum(filled_mw * step_h / rise_k, 1e-12)  # water, as MWh per kelvin
    total_water = np.cumsum(np.append(0, sent))
    total_heat = np.cumsum(np.append(0, sent * rise_k))

    def heat_up_to(water: Floats) -> Floats:
        return np.interp(water, total_water, total_heat) + np.minimum(water, 0) * rise_k[0]

    delays = pipes.mwh_per_k * np.linspace(0.5, 1.5, 9)
    arrived = np.mean([np.diff(heat_up_to(total_water - delay)) for delay in delays], axis=0)
    return np.where(np.isnan(load_mw), np.nan, arrived / step_h)
