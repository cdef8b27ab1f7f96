"""The properties of a pandapipes net's fluid."""

from __future__ import annotations

from typing import Any

import numpy as np

KELVIN = 273.15
PROPERTIES = {"density_kg_m3": "density", "heat_capacity_j_kg_k": "heat_capacity", "viscosity_pa_s": "viscosity"}


def fluid_settings(fluid: Any, celsius: float) -> dict[str, float]:
    """Those settings of a heat network that ``fluid`` gives, at one temperature."""
    properties = fluid.get("all_properties", {}) if isinstance(fluid, dict) else {}
    values = {setting: _value(properties.get(name) or {}, celsius + KELVIN) for setting, name in PROPERTIES.items()}
    return {setting: float(f"{value:.6g}") for setting, value in values.items() if value}


def _value(fluid_property: dict[str, Any], kelvin: float) -> float | None:
    """A property at a temperature. A table is not extrapolated: that makes hot water's viscosity far too low."""
    if "x" in fluid_property:
        return float(np.interp(kelvin, fluid_property["x"], fluid_property["y"]))
    if "slope" in fluid_property:
        return fluid_property["offset"] + fluid_property["slope"] * kelvin
    return fluid_property.get("value")
