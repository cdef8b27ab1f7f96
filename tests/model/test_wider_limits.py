"""Widening a limit never raises a convex cost, nor any bound above the narrower study's cost."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridheat as gh

# The table, the element, the field, and the factor that widens it.
LIMITS = [
    (None, None, "max_supply_c", 1.1),
    (None, None, "min_supply_c", 0.9),
    (None, None, "max_supply_ramp_k_per_h", 2),
    ("heat_pumps", "pump", "max_supply_c", 1.1),
    ("heat_pumps", "pump", "max_p_mw", 1.5),
    ("waste_heat", "factory", "max_supply_c", 1.2),
    ("boilers", "wood", "max_heat_mw", 1.5),
    ("boilers", "wood", "ramp_mw_per_h", 2),
    ("tanks", "tank", "capacity_mwh", 2),
    ("tanks", "tank", "max_charge_mw", 2),
    ("tanks", "tank", "max_supply_c", 1.2),
    ("stations", "n0", "max_head_bar", 2),
]


def with_cool_units(seed):
    rng = np.random.default_rng(seed)
    study = gh.networks.random_study(int(rng.integers(2, 6)), seed=seed, steps=6, step_minutes=240)
    heat, size = study.heat, study.heat.table("consumers").heat_mw.sum()
    heat.graph |= {"min_supply_c": 75, "max_supply_c": rng.uniform(88, 100), "max_supply_ramp_k_per_h": 1}
    heat.graph |= {"min_return_c": 10, "return_c": 45}
    heat.add_station("n0", max_head_bar=40)
    study.add_heat_pump("pump", "b1", "n0", max_p_mw=0.3 * size, cop=4, max_supply_c=rng.uniform(70, 100))
    heat.add_waste_heat("factory", "n0", heat_mw=0.4 * size, max_supply_c=rng.uniform(50, 80))
    heat.add_boiler("wood", "n0", max_heat_mw=0.2 * size, fuel_cost_per_mwh=8, ramp_mw_per_h=0.01 * size)
    store = {"capacity_mwh": 2 * size, "max_charge_mw": 0.3 * size, "max_supply_c": rng.uniform(70, 100)}
    heat.add_tank("tank", "n0", **store)
    return study


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(LIMITS), st.sampled_from(["constant", "follow-load", "self-regulating"]))
def test_a_wider_limit(seed, limit, flow):
    study, (table, name, field, factor) = with_cool_units(seed), limit
    narrow = gh.solve(study, flow=flow)
    if table is None:
        study.heat.graph[field] *= factor
    else:
        owner = study if table == "heat_pumps" else study.heat
        owner.change(table, name, **{field: owner.elements(table)[name][field] * factor})
    wide, most = gh.solve(study, flow=flow), narrow.cost + 1e-5 * abs(narrow.cost)
    assert wide.lower_bound <= most
    assert flow == "self-regulating" or wide.cost <= most
