"""A new kind of unit: a solar thermal field, added to the bundled study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np

import gridheat as gh
from gridheat.components import (
    CURTAILED,
    Builder,
    Fraction,
    HeatUnit,
    Look,
    NonNegative,
    Production,
    Varying,
    VaryingAmount,
    register,
)


@register
@dataclass(frozen=True, kw_only=True)
class SolarField(HeatUnit):
    """Flat-plate collectors at a station."""

    noun, table = "solar field", "solar_fields"
    quantities = (CURTAILED,)
    look = Look("#e69f00", rank=0.5)
    area_m2: Annotated[NonNegative, "Aperture area."]
    irradiance_w_m2: Annotated[VaryingAmount, "On the plane of the collectors."]
    optical_efficiency: Annotated[Fraction, "Share of the irradiance that is absorbed."] = 0.8
    loss_w_m2: Annotated[VaryingAmount, "Heat lost to the air while the field runs."] = 100.0
    cost_per_mwh: Annotated[Varying, "Cost of pumping, per unit of heat."] = 0.0

    @classmethod
    def build(cls, builder: Builder) -> None:
        """0 ≤ heat ≤ area × (optical efficiency × irradiance − loss)."""
        absorbed_w_m2 = builder.series("optical_efficiency") * builder.series("irradiance_w_m2")
        available = builder.series("area_m2") * np.maximum(absorbed_w_m2 - builder.series("loss_w_m2"), 0) / 1e6
        heat = Production(builder).output("heat_mw", available)
        builder.pay(heat, builder.series("cost_per_mwh"))
        builder.define("curtailed_mw", available - heat)


if __name__ == "__main__":
    study = gh.networks.example("p6h6")
    assert study.heat is not None and study.profiles is not None
    study.profiles["sun"] = np.maximum(700 - 35 * (np.arange(24) - 12) ** 2, 0)
    study.heat.add_solar_field("meadow", "n1", area_m2=40_000, irradiance_w_m2="sun", cost_per_mwh=1)

    result = gh.solve(study)
    print(result)
    print(result.write_report("out/solar_field", overwrite=True))
