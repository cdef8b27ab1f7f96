"""The search over flows, and the bound that says how good it is."""

from dataclasses import replace

import numpy as np
import pytest
from soundness import assert_sound

import gridheat as gh
from gridheat.solvers.search.flows import FlowSearch


def assert_within_flow_limits(result):
    consumers = result.study.heat.table("consumers")
    graph, flow = result.study.heat.graph, result.consumer_flow_kg_s
    low = consumers.min_flow_kg_s.astype(float).fillna(graph.get("min_flow_factor", 0.5) * consumers.flow_kg_s)
    high = consumers.max_flow_kg_s.astype(float).fillna(graph.get("max_flow_factor", 1.3) * consumers.flow_kg_s)
    assert (flow.min() >= low * (1 - 1e-8)).all()
    assert (flow.max() <= high * (1 + 1e-8)).all()


@pytest.mark.slow
def test_p6h6_by_both_methods(p6h6):
    central, benders = (gh.solve(p6h6, flow="variable", method=method) for method in ("central", "benders"))
    assert central.status == benders.status == "locally_optimal"
    assert central.cost <= 134_810
    assert 0 < central.gap <= 1e-3
    assert benders.cost == pytest.approx(central.cost, rel=1e-4)
    assert benders.lower_bound == pytest.approx(central.lower_bound, rel=2e-6)
    for result in (central, benders):
        assert_sound(result)
        assert_within_flow_limits(result)


def test_a_search_that_runs_out_of_steps_is_only_called_feasible(p6h6, monkeypatch):
    monkeypatch.setattr(FlowSearch, "settings", replace(FlowSearch.settings, most_steps=1))
    result = gh.solve(p6h6, flow="variable")
    assert (result.status, result.flow_steps) == ("feasible", 1)
    assert_sound(result)


def gap_of_random_tree(seed):
    study = gh.networks.random_study(3 + seed, seed=seed)
    result = gh.solve(study, flow="variable")
    assert_sound(result)
    assert_within_flow_limits(result)
    assert result.cost <= min(gh.solve(study, flow=flow).cost for flow in ("constant", "follow-load")) * (1 + 1e-7)
    assert result.gap > 0  # a bound above the cost would have been cut back to a gap of 0
    return result.gap


@pytest.mark.slow
def test_random_trees():
    assert np.median([gap_of_random_tree(seed) for seed in (0, 4, 9, 17)]) <= 5e-3


@pytest.mark.slow
def test_thirty_random_trees():
    gaps = [gap_of_random_tree(seed) for seed in range(30)]
    print(f"median gap {100 * np.median(gaps):.3f} %, largest {100 * max(gaps):.3f} %")
    assert np.median(gaps) <= 5e-3


def wild(seed):
    """A short study in which the bound has to cope with loops, stations, ramps, pumps, prices below 0 and more."""
    rng = np.random.default_rng(seed)
    study = gh.networks.random_study(int(rng.integers(2, 16)), seed=seed, steps=6, loops=2 * (seed % 4 == 1))
    heat, size = study.heat, study.heat.table("consumers").heat_mw.sum()
    study.profiles["ground"] = rng.uniform(0, 15, 6)
    study.profiles["price"] = rng.uniform(-60, 90, 6)
    heat.add_boiler("market", "n0", max_heat_mw=size, fuel_cost_per_mwh="price")
    heat.graph.update(ground_c="ground" if seed % 3 == 0 else 8, max_supply_ramp_k_per_h=rng.choice([4, np.inf]))
    if seed % 4 == 2:
        heat.add_boiler("second", "n2", max_heat_mw=size, fuel_cost_per_mwh=15)
    if seed % 5 == 0:
        heat.add_station("n0", pump_cost_per_mwh="price")
    if seed % 7 == 3:
        heat.graph["shedding_cost_per_mwh"] = 25
    return study


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 60))])
def test_the_bound_lies_below_every_schedule(seed):
    study = wild(seed)
    start = gh.solve(study).pipe_state() if seed % 3 == 1 else None
    result = gh.solve(study, flow="variable", start=start)
    assert result.replay_passed
    assert result.gap > 0
    assert result.cost <= gh.solve(study, start=start).cost + 1e-6 * abs(result.cost)


def test_it_finds_flows_where_constant_flow_is_infeasible(p6h6):
    p6h6.heat.change("consumers", "c5", flow_kg_s=120)
    p6h6.heat.graph["max_supply_c"] = 100
    for flow in ("constant", "follow-load"):
        with pytest.raises(gh.InfeasibleError):
            gh.solve(p6h6, flow=flow)
    assert_sound(gh.solve(p6h6, flow="variable"))


@pytest.mark.parametrize("method", ["central", "benders"])
def test_it_says_so_where_no_flow_is_feasible(p6h6, method):
    p6h6.heat.change("consumers", "c5", flow_kg_s=60, min_flow_kg_s=50, max_flow_kg_s=70)
    with pytest.raises(gh.InfeasibleError, match=r'(?s)No choice of flows.*consumer "c5"'):
        gh.solve(p6h6, flow="variable", method=method)


def test_a_fixed_supply_temperature(p6h6):
    p6h6.heat.add_station("n1", min_supply_c=95, max_supply_c=95)
    result = gh.solve(p6h6, flow="variable")
    assert result.station_supply_c.to_numpy() == pytest.approx(95)
    assert result.cost < 0.99 * gh.solve(p6h6).cost
    assert_sound(result)


@pytest.mark.parametrize("method", ["central", "benders"])
def test_a_fixed_return_temperature(p6h6, method):
    p6h6.profiles = p6h6.profiles.iloc[::3]
    p6h6.heat.graph.update(min_return_c=55, max_return_c=55)
    result = gh.solve(p6h6, flow="variable", method=method)
    assert result.consumer_return_c.to_numpy() == pytest.approx(55, abs=0.006)
    assert_sound(result)


@pytest.mark.slow
def test_a_fixed_return_at_hundreds_of_consumers():
    study = gh.networks.random_study(300, 300, seed=3, steps=8)
    study.heat.graph.update(min_return_c=55, max_return_c=55)
    result = gh.solve(study, flow="variable")
    assert_sound(result)
    assert_within_flow_limits(result)


def test_equal_flow_limits_give_the_constant_schedule(p6h6):
    for name, row in p6h6.heat.elements("consumers").items():
        p6h6.heat.change("consumers", name, min_flow_kg_s=row["flow_kg_s"], max_flow_kg_s=row["flow_kg_s"])
    assert gh.solve(p6h6, flow="variable").cost == pytest.approx(135_317.33, rel=1e-6)


def test_default_limits_give_way_where_following_the_load_is_the_only_way():
    study = gh.networks.random_study(4, seed=1, steps=8)
    study.profiles["heat"] *= 0.3
    study.remove("chps", "chp_n0")
    study.heat.change("boilers", "boiler_n0", max_heat_mw=100)
    study.heat.graph["max_return_c"] = 45
    result = gh.solve(study, flow="variable")
    assert result.cost <= gh.solve(study, flow="follow-load").cost
    assert "defaults gave way" in result.notes[0]
    assert result.gap > 0


@pytest.mark.slow
def test_town(town):
    town.heat.graph.update(min_flow_factor=0.5, max_flow_factor=1.3)
    result = gh.solve(town, flow="variable")
    assert result.cost < 0.995 * gh.solve(town).cost
    assert_sound(result)
    town.heat.graph.update(min_return_c=55, max_return_c=55)
    result = gh.solve(town, flow="variable")
    assert_sound(result)
    assert_within_flow_limits(result)
