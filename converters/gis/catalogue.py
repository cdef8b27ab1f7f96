"""Pre-insulated steel pipes by nominal diameter, and choosing one for a flow.

The figures are those of isoplus' single rigid pipe with standard insulation, as the standard types
ISOPLUS_DRE*_STD of pandapipes 0.16 list them (Fraunhofer IEE and University of Kassel, 3-clause BSD).
"""

from __future__ import annotations

from math import log10, pi

import numpy as np

from gridheat.schema.heat import HeatSettings

# DN: inner diameter in m, and the loss of one pipe in W/(m K)
CATALOGUE = {
    20: (0.0217, 0.1295),
    25: (0.0273, 0.1564),
    32: (0.036, 0.1589),
    40: (0.0419, 0.181),
    50: (0.0539, 0.2013),
    65: (0.0697, 0.2325),
    80: (0.0825, 0.2418),
    100: (0.1071, 0.2543),
    125: (0.1325, 0.288),
    150: (0.1603, 0.3369),
    200: (0.2101, 0.3686),
    250: (0.263, 0.3637),
    300: (0.3127, 0.4126),
    350: (0.3444, 0.4009),
    400: (0.3938, 0.4222),
    450: (0.4444, 0.4242),
    500: (0.4854, 0.4149),
    600: (0.5958, 0.5002),
    700: (0.695, 0.5665),
    800: (0.7954, 0.6372),
    900: (0.894, 0.7027),
    1000: (0.994, 0.7742),
}
FASTEST_M_S = 3.0
ROUGHNESS_M = 1e-4
_DIAMETERS, _LOSSES = np.array(list(CATALOGUE.values())).T


def diameter_of(dn: float) -> float:
    """The inner diameter in m. A DN that is not listed is taken as so many millimetres."""
    return CATALOGUE[int(dn)][0] if dn in CATALOGUE else dn / 1000


def loss_of(diameter_m: float) -> float:
    return round(float(np.interp(diameter_m, _DIAMETERS, _LOSSES)), 4)


def diameter_for(flow_kg_s: float, gradient_pa_m: float) -> float:
    """The narrowest pipe that carries the flow within a pressure gradient, or else the widest."""
    density, viscosity = HeatSettings.density_kg_m3, HeatSettings.viscosity_pa_s
    for diameter, _ in CATALOGUE.values():
        speed = flow_kg_s / (density * pi * diameter**2 / 4)
        reynolds = max(density * speed * diameter / viscosity, 2300)
        friction = 0.25 / log10(ROUGHNESS_M / (3.7 * diameter) + 5.74 / reynolds**0.9) ** 2  # Swamee and Jain
        if speed <= FASTEST_M_S and friction / diameter * density * speed**2 / 2 <= gradient_pa_m:
            break
    return diameter
