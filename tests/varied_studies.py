"""Random studies with plants and buildings as they really are, and their cost reckoned from the tables."""

import numpy as np
import pytest

import gridheat as gh

MODES = ["constant", "follow-load", "variable", "self-regulating"]


def random_plants(seed, steps=24):
    rng = np.random.default_rng([seed, 15])
    study = gh.networks.random_study(int(rng.integers(4, 30)), seed=seed, loops=seed % 3 // 2, steps=steps)
    heat, size = study.heat, study.heat.table("consumers").heat_mw.sum()
    heat.graph["return_c"] = 45
    out = (np.arange(steps) - rng.integers(steps)) % steps < steps // 4
    study.profiles["available"] = ~out * 1.0
    study.profiles["river"] = rng.uniform(2, 15, steps)
    study.profiles["sold"] = np.where(np.roll(out, steps // 2), 0.08 * size, np.nan)

    def maybe(**fields):
        return fields if rng.random() < 0.6 else {}

    study.change("chps", "chp_n0", **maybe(power_loss_per_k=0.0012, rated_supply_c=rng.uniform(75, 95)))
    study.change("chps", "chp_n0", **maybe(holds_reserve=True))
    pump = {"max_p_mw": 0.1 * size, "source_c": "river", "carnot_efficiency": rng.uniform(0.4, 0.6), "cost_per_mwh": 2}
    study.add_heat_pump(
        "pump", "b1", "n0", **pump, **maybe(max_supply_c=rng.uniform(75, 95)), **maybe(holds_reserve=True)
    )
    engine = {"region_mw": [(0.05 * size, 0.06 * size), (0.1 * size, 0.11 * size)], "cost_per_mwh": rng.uniform(20, 45)}
    study.add_chp("engine", "b1", "n0", **engine, profile="available", **maybe(fixed_p_mw="sold"))
    wood = {"min_heat_mw": 0.1 * size, "max_heat_mw": 0.2 * size, "fuel_cost_per_mwh": rng.uniform(5, 20)}
    heat.add_boiler("wood", "n0", **wood, **maybe(committable=True, start_cost=size, min_up_h=3))
    study.power.add_battery(
        "cells", "b1", capacity_mwh=0.2 * size, max_charge_mw=0.1 * size, **maybe(holds_reserve=True)
    )
    heat.graph |= maybe(
        building_mwh_per_k_per_mw=0.75, building_time_constant_h=rng.uniform(15, 50), comfort_band_k=0.5
    )
    return study


def assert_true_cost(result):
    """Each cost from the study's rows, with the power that the true curves give at the tables' temperatures."""
    study, supply_c = result.study, result.station_supply_c["n0"]
    pump = study.elements("heat_pumps")["pump"]
    hot_c = supply_c.clip(upper=pump.get("max_supply_c"))
    drawn = (
        result.heat_pump_heat_mw["pump"] * (hot_c - study.profiles.river) / (hot_c + 273.15) / pump["carnot_efficiency"]
    )
    assert result.heat_pump_p_mw["pump"].to_numpy() == pytest.approx(drawn.to_numpy(), abs=1e-6 * pump["max_p_mw"])
    cost = pump["cost_per_mwh"] * drawn
    for name, unit in study.elements("chps").items():
        q = result.chp_heat_mw[name]
        above_rated_k = (supply_c - unit.get("rated_supply_c", 0)).clip(0)
        p = result.chp_p_mw[name] + unit.get("power_loss_per_k", 0) * q * above_rated_k
        terms = {
            "cost_per_h": 1,
            "cost_per_mwh": p,
            "cost_per_mw2h": p**2,
            "heat_cost_per_mwh": q,
            "heat_cost_per_mw2h": q**2,
        }
        cost += sum(unit.get(field, 0) * amount for field, amount in terms.items())
    for name, unit in study.power.elements("generators").items():
        p = result.generator_p_mw[name]
        cost += (unit["cost_per_mwh"] + unit.get("cost_per_mw2h", 0) * p) * p
    for name, unit in study.power.elements("renewables").items():
        cost += unit["curtailment_cost_per_mwh"] * result.renewable_curtailed_mw[name]
    for name, unit in study.heat.elements("boilers").items():
        cost += unit["fuel_cost_per_mwh"] / unit.get("efficiency", 1) * result.boiler_heat_mw[name]
        if unit.get("committable"):
            cost += unit["start_cost"] * (np.diff(result.boiler_on[name], prepend=1) > 0)
    assert result.cost == pytest.approx(cost.sum(), rel=1e-6)
    rise_k = hot_c - result.station_return_c["n0"]
    assert (result.heat_pump_heat_mw["pump"] <= 4.186e-3 * result.station_flow_kg_s["n0"] * rise_k.clip(0) + 1e-3).all()
    assert result.replay_passed
