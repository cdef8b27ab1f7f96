"""Random studies with plants and buildings as they really are."""

from __future__ import annotations

from typing import Any

import numpy as np

import gridheat as gh

MODES = ["constant", "follow-load", "variable", "self-regulating"]


def random_plants(seed: int, steps: int = 24) -> gh.Study:
    """The grid needs reserve in both directions. Each option of a plant is there in six studies of ten."""
    rng = np.random.default_rng([seed, 15])
    study = gh.networks.random_study(int(rng.integers(4, 30)), seed=seed, loops=seed % 3 // 2, steps=steps)
    assert study.power is not None and study.heat is not None and study.profiles is not None
    heat, size = study.heat, study.heat.table("consumers").heat_mw.sum()
    heat.graph["return_c"] = 45
    out = (np.arange(steps) - rng.integers(steps)) % steps < steps // 4
    study.profiles["available"] = ~out * 1.0
    study.profiles["river"] = rng.uniform(2, 15, steps)
    study.profiles["sold"] = np.where(np.roll(out, steps // 2), 0.08 * size, np.nan)

    def maybe(**fields: Any) -> dict[str, Any]:
        return fields if rng.random() < 0.6 else {}

    study.change("chps", "chp_n0", **maybe(power_loss_per_k=0.0012, rated_supply_c=rng.uniform(75, 95)))
    study.change("chps", "chp_n0", **maybe(holds_reserve=True))
    pump: dict[str, Any] = {
        "max_p_mw": 0.1 * size,
        "source_c": "river",
        "carnot_efficiency": rng.uniform(0.4, 0.6),
        "cost_per_mwh": 2,
    }
    study.add_heat_pump(
        "pump", "b1", "n0", **pump, **maybe(max_supply_c=rng.uniform(75, 95)), **maybe(holds_reserve=True)
    )
    engine: dict[str, Any] = {
        "region_mw": [(0.05 * size, 0.06 * size), (0.1 * size, 0.11 * size)],
        "cost_per_mwh": rng.uniform(20, 45),
    }
    study.add_chp("engine", "b1", "n0", **engine, profile="available", **maybe(fixed_p_mw="sold"))
    wood: dict[str, Any] = {
        "min_heat_mw": 0.1 * size,
        "max_heat_mw": 0.2 * size,
        "fuel_cost_per_mwh": rng.uniform(5, 20),
    }
    heat.add_boiler("wood", "n0", **wood, **maybe(committable=True, start_cost=size, min_up_h=3))
    study.power.add_battery(
        "cells", "b1", capacity_mwh=0.2 * size, max_charge_mw=0.1 * size, **maybe(holds_reserve=True)
    )
    heat.graph |= maybe(
        building_mwh_per_k_per_mw=0.75, building_time_constant_h=rng.uniform(15, 50), comfort_band_k=0.5
    )
    return study
