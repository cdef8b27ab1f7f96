"""Buildings as a store of heat."""

from math import exp

import numpy as np
import pytest
from small_studies import column, near, plant

import gridheat as gh
from gridheat.topology import buildings

F = exp(-1 / 10)
PER_K = 2 / (10 * (1 - F))  # the MW that raise the rooms by a kelvin in a step
TYPICAL = {"building_mwh_per_k_per_mw": 0.75, "building_time_constant_h": 24}


def school(price, heat=None, **fields):
    study = plant([0] * len(price), heat or [10] * len(price), price=price)
    study.heat.graph["return_c"] = 40
    study.heat.change("boilers", "boiler", fuel_cost_per_mwh="price")
    building = {"building_mwh_per_k": 2, "building_time_constant_h": 10, "comfort_band_k": 1}
    study.heat.change("consumers", "school", **building | fields)
    return study


@pytest.mark.parametrize("flow", ["constant", "follow-load", "variable", "self-regulating"])
def test_rooms_are_warmed_while_heat_is_cheap(solve, flow):
    result, swing = solve(school([10, 50]), flow=flow), PER_K * (1 + F)
    assert column(result, "consumer_offset_k", "school") == near([1, -1])
    assert column(result, "consumer_heat_mw", "school") == near([10 + swing, 10 - swing])
    assert result.cost == near(600 - 40 * swing, 0.01)
    assert result.summary["lower_bound"] <= result.cost


def test_colder_rooms_are_no_saving(solve):
    assert solve(school([40] * 6)).cost == near(2400)


def test_buildings_give_no_heat_back(solve):
    result = solve(school([10, 50], [10, 1]))
    assert column(result, "consumer_heat_mw", "school") == near([11, 0])
    assert column(result, "consumer_heat_price", "school")[1] == near(10)


def test_rooms_without_flow_only_cool(solve):
    result = solve(school([10, 0, 50], [10, 0, 10]), flow="follow-load")
    assert column(result, "consumer_offset_k", "school") == near([1, F, -1])


def test_a_horizon_ends_as_warm_as_it_began(solve):
    assert solve(school([40], initial_offset_k=0.5)).cost == near(40 * (10 + 0.5 * 2 / 10))
    assert solve(school([40], initial_offset_k=0.5, final_offset_k=0)).cost == near(40 * (10 - PER_K * F * 0.5))


@pytest.mark.parametrize(("band", "cost"), [(0, 135_317.33), (0.5, 131_132.86), (1, 127_728.42)])
def test_the_papers_case(solve, p6h6, band, cost):
    p6h6.heat.graph |= TYPICAL | {"comfort_band_k": band}
    result = solve(p6h6)
    assert (result.cost, result.replay_passed) == (pytest.approx(cost, rel=1e-6), True)


@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
def test_a_simulation_runs_the_extra_heat(p6h6, flow, tmp_path):
    p6h6.heat.graph |= TYPICAL | {"comfort_band_k": 0.5, "return_c": 50}
    result = gh.solve(p6h6, flow=flow)
    result.write(tmp_path / "plan", report=False)
    run = gh.simulate(p6h6, schedule=tmp_path / "plan", step_minutes=15)
    assert run.consumer_offset_k.iloc[3::4].to_numpy() == pytest.approx(result.consumer_offset_k.to_numpy(), abs=1e-3)
    assert run.heat_fed_mwh == pytest.approx(result.heat_fed_mwh, rel=1e-3)
    assert result.figure("room_offset").data


@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
def test_a_rolling_run_carries_the_offset_and_its_mean(flow):
    study = school([10, 50, 60, 20, 70, 15, 30, 80, 20, 40, 10, 90])
    result, whole = gh.roll(study, window_h=3, look_ahead_h=2, flow=flow), gh.solve(study)
    offset, extra = result.consumer_offset_k["school"].to_numpy(), result.consumer_heat_mw["school"].to_numpy() - 10
    assert offset[1:] == pytest.approx(F * offset[:-1] + extra[1:] / PER_K, abs=1e-6)
    assert offset[-1] >= (offset[0] - extra[0] / PER_K) / F - 1e-3
    assert (offset.mean() >= -1e-3, np.abs(offset).max() <= 1 + 1e-6) == (True, True)
    assert whole.cost - 0.1 <= result.cost < 0.9 * 10 * study.profiles.price.sum()


def test_a_rolling_run_says_if_the_rooms_cannot_end_as_they_began():
    study = school([40] * 4, [10, 10, 0, 0], initial_offset_k=1)
    result = gh.roll(study, window_h=2, look_ahead_h=0, flow="follow-load")
    assert result.consumer_offset_k["school"].iloc[-1] == near(F**2)
    assert any("short of the end level of the buildings" in note for note in result.notes)


def test_groups_serve_nearly_as_well(monkeypatch):
    study = gh.networks.random_study(80, seed=3)
    plain = gh.solve(study).cost
    study.heat.graph |= TYPICAL | {"comfort_band_k": 0.5}
    for number, name in enumerate(study.heat.elements("consumers")):
        study.heat.change("consumers", name, building_time_constant_h=15 + number % 8 * 5)
    ungrouped = gh.solve(study)
    monkeypatch.setattr("gridheat.solvers.heat_model.CONTROLLED", buildings.SELF_REGULATING)
    grouped = gh.solve(study)
    assert any("move in groups" in note for note in grouped.notes)
    assert ungrouped.cost - 1e-3 <= grouped.cost <= ungrouped.cost + 0.1 * (plain - ungrouped.cost)
    assert grouped.consumer_offset_k.abs().max().max() <= 0.5 + 1e-9


def test_an_extension_limits_the_offset():
    import pyomo.environ as pyo

    def never_cold(model):
        model.never_cold = pyo.Constraint(model.steps, rule=lambda m, t: m.consumer_offset_k["school", t] >= 0)

    assert column(gh.solve(school([10, 50]), extend=never_cold), "consumer_offset_k", "school") == near([1, 0])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"building_mwh_per_k": None}, "comfort_band_k is set, but it has no capacity"),
        ({"building_time_constant_h": None}, "its buildings need building_time_constant_h"),
        ({"final_offset_k": -2}, "final_offset_k is -2, which lies outside its comfort_band_k"),
    ],
)
def test_half_a_building_is_bad_input(fields, cause):
    with pytest.raises(gh.InputError, match=f'consumer "school": {cause}'):
        gh.solve(school([40], **fields))


def test_a_band_for_the_network_needs_some_capacity(p6h6):
    p6h6.heat.graph["comfort_band_k"] = 1
    with pytest.raises(gh.InputError, match="no consumer has a building_mwh_per_k"):
        gh.solve(p6h6)


def test_each_building_of_a_group_keeps_its_own_limits():
    study = school([10, 50, 60, 20])
    for n in range(12):
        building = {"building_time_constant_h": 5 + n, "initial_offset_k": 0.1 * n - 0.5, "comfort_band_k": 1}
        study.heat.add_consumer(f"c{n}", "n", heat_mw=9, flow_kg_s=60, building_mwh_per_k=1, **building)
    offset = gh.solve(study, flow="self-regulating").consumer_offset_k.drop(columns="school")
    assert (offset.iloc[-1] >= 0.1 * np.arange(12) - 0.5 - 1e-3).all()
    assert (offset.mean().min() >= -1e-3, offset.abs().max().max() <= 1 + 1e-6) == (True, True)


@pytest.mark.parametrize("flow", ["follow-load", "self-regulating"])
def test_a_rolling_run_may_end_idle(flow):
    study = school([10, 50, 10, 60, 20, 90, 10, 50], [0, 0, 9, 9, 9, 9, 0, 0])
    result = gh.roll(study, window_h=2, look_ahead_h=2, flow=flow)
    assert result.consumer_offset_k["school"].mean() >= -1e-3
    assert not any("unserved" in note for note in result.notes)
