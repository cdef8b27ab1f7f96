"""The cost of a study of ``validation.plants``, reckoned from its tables."""

import numpy as np
import pytest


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
