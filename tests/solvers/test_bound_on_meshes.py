"""The bound where only losses matter, so that a row that claimed too much loss would lift it above the cost."""

import numpy as np
import pytest

import gridheat as gh


def lossy(seed):
    """Heat costs 1 everywhere. Pipes lose up to twenty times the usual, and flows and temperatures have little room."""
    rng = np.random.default_rng([seed, 18])
    heat = gh.networks.random_heat_network(int(rng.integers(6, 25)), seed=seed, heat_mw=20, loops=seed % 3)
    profiles = gh.networks.winter_profiles(6, 240, seed=seed).assign(ground=rng.uniform(0, 25, 6))
    heat.graph |= {
        "min_supply_c": 20,
        "min_return_c": -20 if seed % 5 == 4 else 26,
        "max_return_c": 110,
        "return_c": 45,
    }
    heat.graph["ground_c"] = "ground" if seed % 4 == 0 else 8
    for name, pipe in heat.elements("pipes").items():
        heat.change("pipes", name, loss_w_per_m_k=pipe["loss_w_per_m_k"] * rng.uniform(1, 20))
    heat.add_pipe("blind", "n1", "nowhere", length_m=500, diameter_m=0.3, loss_w_per_m_k=3)
    for node in ("n0", "n3")[: 1 + (seed % 3 != 1)]:
        heat.add_boiler(node, node, max_heat_mw=500, efficiency=1, fuel_cost_per_mwh=1)
        heat.add_station(node, min_supply_c=90, max_supply_c=90 + rng.choice([0, 15]))
    return gh.Study(None, heat, profiles), rng


def demand_mwh(result):
    return result.consumer_heat_mw.to_numpy().sum() * 4


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 30))])
def test_with_variable_flow(seed):
    study, rng = lossy(seed)
    study.heat.graph |= {"min_flow_factor": rng.choice([0.6, 0.99]), "max_flow_factor": 1.01}
    result = gh.solve(study, flow="variable")
    assert result.lower_bound < result.cost
    assert result.lower_bound > demand_mwh(result) or seed % 5 == 4  # a return below the ground gains heat


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_with_self_regulating_flow(seed):
    result = gh.solve(lossy(seed)[0], flow="self-regulating")
    assert result.lower_bound < result.cost
    assert result.lower_bound > demand_mwh(result) or seed % 5 == 4  # a return below the ground gains heat


def two_plants(**pipe):
    heat = gh.HeatNetwork(ground_c=10, heat_capacity_j_kg_k=4000, min_supply_c=30, min_return_c=40)
    for plant, price in (("cheap", 10), ("dear", 30)):
        heat.add_pipe(
            plant, plant, "town", length_m=10, diameter_m=0.3, loss_w_per_m_k=0, **(pipe if plant == "cheap" else {})
        )
        heat.add_boiler(plant, plant, max_heat_mw=50, efficiency=1, fuel_cost_per_mwh=price)
        heat.add_station(plant, min_supply_c=90, max_supply_c=90)
    return heat


def test_a_radial_pipe_counts_with_its_loss():
    """50 kg/s keep exp(−1000 ÷ (4000 × 50)) of 80 K, so the supply pipe alone loses 79.8 kW."""
    heat = two_plants()
    heat.add_pipe("spur", "town", "school", length_m=1000, diameter_m=0.2, loss_w_per_m_k=1)
    heat.add_consumer("school", "school", heat_mw=8, flow_kg_s=50, min_flow_kg_s=50, max_flow_kg_s=50)
    result = gh.solve(gh.Study(None, heat, gh.networks.winter_profiles(4, 60)), flow="variable")
    assert 4 * 10 * (8 + 0.0795) < result.lower_bound < result.cost


def test_the_search_starts_with_the_cheap_station_at_the_limit_of_its_pipe():
    """At the coldest return, 30 kg/s bring 6 MW. The other 2 MW are dear."""
    heat = two_plants(max_flow_kg_s=30)
    heat.add_consumer("town", "town", heat_mw=8, flow_kg_s=50)
    result = gh.solve(gh.Study(None, heat, gh.networks.winter_profiles(4, 60)), flow="variable")
    assert result.cost == pytest.approx(4 * (6 * 10 + 2 * 30), rel=2e-3)
    assert result.lower_bound < result.cost
