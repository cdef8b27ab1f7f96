"""The properties of a pandapipes net's fluid."""

from __future__ import annotations

from typing import Any

import numpy as np

KELVIN = 273.15
PROPERTIES = {"density_kg_m3": "density", "heat_capacity_j_kg_k": "heat_capacity", "viscosity_pa_s": "viscosity"}


def fluid_settings(fluid: Any, celsius: float) -> dict[str, float]:
    """Those settings of a heat network that ``fluid`` gives, at one temperature."""
    known = fluid.get("all_properties", {}) if isinstance(fluid, dict) else {}
    values = {setting: _value(known.get(name) or {}, celsius + KELVIN) for setting, name in PROPERTIES.items()}
    return {setting: float(f"{value:.6g}") for setting, value in values.items() if value}


def _value(known: dict[str, Any], kelvin: float) -> float | None:
    """A table is held at its ends, since extending it makes the viscosity of hot water far too low."""
    if "x" in known:
        return float(np.interp(kelvin, known["x"], known["y"]))
    if "slope" in known:
        return known["offset"] + known["slope"] * kelvin
    return known.get("value")
