"""Textbook properties, and measured series as profiles. Nothing here is fitted."""

from __future__ import annotations

import numpy as np
import pandas as pd

STEEL_J_M3_K = 7800 * 480.0


def water_at(celsius: float) -> dict[str, float]:
    """The settings of a heat network, by the usual fits for liquid water's density and viscosity."""
    return {
        "density_kg_m3": 1000 * (1 - (celsius + 288.9414) * (celsius - 3.9863) ** 2 / 508929.2 / (celsius + 68.12963)),
        "viscosity_pa_s": 2.414e-5 * 10 ** (247.8 / (celsius + 133.15)),
        "heat_capacity_j_kg_k": 4186.0,
    }


def wall_j_per_m_k(inner_m: float, thickness_m: float, j_m3_k: float = STEEL_J_M3_K) -> float:
    return j_m3_k * np.pi * thickness_m * (inner_m + thickness_m)


def stepped(samples: pd.DataFrame, step_s: float) -> pd.DataFrame:
    """Samples with a column ``time_s``, joined by straight lines and read in the middle of each step."""
    middle = np.arange(step_s / 2, samples.time_s.iloc[-1] + step_s, step_s)
    times = pd.date_range("2000-01-01", periods=len(middle), freq=pd.Timedelta(seconds=step_s))
    columns = {name: np.interp(middle, samples.time_s, values) for name, values in samples.items()}
    return pd.DataFrame(columns | {"time_s": middle}, times)
