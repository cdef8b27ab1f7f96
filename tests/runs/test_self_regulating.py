"""Schedules for substations that set their own flows. Each is judged by running its set points alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from regulated_studies import p6h6, random_awkward, random_regulated
from soundness import total

import gridheat as gh
from gridheat.solvers.search.set_points import SetPointSearch
from gridheat.solvers.stages import MEANS_ONLY

C = 4186e-6
slow = pytest.mark.slow


def assert_it_runs(result, start=None):
    """At one-minute steps, the set points give the planned heat and keep the hard limits."""
    set_points = {name: result.tables[name] for name in ("station_supply_c", "station_flow_share")}
    schedule = result if "consumer_shed_mw" in result.tables else None
    run = gh.simulate(result.study, schedule, **set_points, step_minutes=1, wall="inertia", start=start)
    heat, limits = result.station_heat_mw, result.study.heat.graph
    means = run.station_heat_mw.to_numpy().reshape(len(heat), -1, heat.shape[1]).mean(axis=1)
    assert means == pytest.approx(heat.to_numpy(), abs=0.02 * heat.sum(axis=1).max())
    if "cold_supply_cost_per_mwh_k" not in limits and "step_means_only" not in [note.code for note in result.notes]:
        assert run.consumer_supply_c.min().min() >= limits.get("min_supply_c", 60) - 0.5
    assert result.replay_passed
    assert result.status in ("optimal", "locally_optimal", "rolled")
    assert result.cost == pytest.approx(sum(result.costs.values()))
    assert result.status == "rolled" or result.lower_bound < result.cost
    return run


def village(prices=(20, 20, 80, 80), **heat_settings):
    """A lossless pipe that holds 30.6 t, and an electric boiler."""
    profiles = pd.DataFrame({"price": prices}, pd.date_range("2024", periods=len(prices), freq="h"))
    power = gh.PowerNetwork()
    power.add_market("market", "bus", price_per_mwh="price", max_buy_mw=10)
    heat = gh.HeatNetwork(
        **{"flow": "self-regulating", "return_c": 50, "min_supply_c": 80, "max_supply_c": 100} | heat_settings
    )
    heat.add_pipe("pipe", "plant", "town", length_m=1000, diameter_m=0.2)
    heat.add_consumer("town", "town", heat_mw=1, flow_kg_s=6)
    study = gh.Study(power, heat, profiles)
    study.add_electric_boiler("boiler", "bus", "plant", max_p_mw=5, efficiency=1)
    return study


@cache
def ring():
    return gh.solve(gh.networks.example("ring"))


@pytest.mark.parametrize("method", ["central", "benders"])
def test_the_pipe_is_filled_when_power_is_cheap(method):
    stored_mwh = 975 * np.pi * 0.01 * 1000 * 20 * C / 3600
    result = gh.solve(village((20, 20, 20, 80, 80, 80)), method=method)
    assert result.cost == pytest.approx(300 - 60 * stored_mwh, rel=1e-3)
    assert result.lower_bound <= 300 - 60 * stored_mwh
    assert result.consumer_return_c.to_numpy() == pytest.approx(50, abs=0.01)
    assert_it_runs(result)


@slow
def test_p6h6():
    result = gh.solve(p6h6())
    assert 139_300 < result.lower_bound <= result.cost <= 139_500
    assert result.heat_fed_mwh == pytest.approx(result.heat_served_mwh + result.heat_loss_mwh, rel=1e-6)
    units = total(result, "chp_heat_mw", "boiler_heat_mw", "electric_boiler_heat_mw")
    assert units == pytest.approx(total(result, "station_heat_mw"), abs=1e-6)
    assert result.assumption is None
    assert all(note.startswith("For moments") for note in result.notes)
    assert_it_runs(result)


def test_a_plan_for_controlled_flows_says_so_and_misses_on_real_substations():
    study = p6h6()
    plan = gh.solve(study, flow="constant")
    assert plan.cost == pytest.approx(135_317.33, abs=0.01)
    assert "assumes controlled flows" in plan.assumption
    assert plan.assumption in str(plan)
    run = gh.simulate(study, plan)
    assert (run.station_heat_mw - plan.station_heat_mw).abs().max().max() == pytest.approx(27, abs=0.5)
    assert "set their own flows" in run.notes[0]


@slow
def test_compare_starts_with_todays_operation():
    study = p6h6()
    study.heat.add_station("n1", supply_c=81)
    results = gh.compare(study, benders=False).results
    assert list(results) == ["Today's set points", "No pipe storage", "Self-regulating flow"]
    assert results["Today's set points"].cost == pytest.approx(144_207, abs=2)
    assert (results["Today's set points"].station_supply_c == 81).all().all()
    assert results["Self-regulating flow"].cost < results["No pipe storage"].cost < results["Today's set points"].cost


@slow
def test_todays_set_points_that_break_a_limit_are_run_and_told():
    study = p6h6()
    study.heat.add_station("n1", supply_c=80)
    today = gh.compare(study, benders=False).results["Today's set points"]
    assert "min_supply_c is broken by up to 0.2" in today.notes[0]
    assert set(today.station_supply_c["n1"]) == {80}


@slow
def test_on_the_ring_flows_turn_and_a_station_stands_idle():
    result = ring()
    assert (result.station_flow_kg_s["river"] == 0).sum() >= 4
    assert result.pipe_flow_kg_s["north-east"].min() < 0 < result.pipe_flow_kg_s["north-east"].max()
    assert result.station_supply_c.diff().abs().max().max() <= 10 + 1e-6
    assert result.consumer_flow_kg_s["hospital"].max() <= 22
    assert result.costs["pumps"] == pytest.approx(120 * result.station_pump_mw.sum().sum(), rel=1e-6)
    assert_it_runs(result)


@slow
def test_a_result_comes_back_from_its_folder_and_the_next_day_starts_from_it(tmp_path):
    ring().write(tmp_path / "day")
    assert gh.simulate(ring().study, tmp_path / "day").flow == "self-regulating"
    start = gh.read_result(tmp_path / "day").pipe_state()
    result = gh.solve(ring().study, start=start)
    assert result.network_stored_mwh.iloc[-1, 0] > -0.05
    assert_it_runs(result, start)


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=() if seed == 4 else slow) for seed in range(30)])
def test_random_trees_and_meshes(seed):
    result = gh.solve(random_regulated(seed))
    assert MEANS_ONLY not in result.notes
    assert_it_runs(result)


@slow
@pytest.mark.parametrize("seed", [0, 2, 3, 4, 5, 6, 8, 9, 11, 13, 15, 17, 19, 20, 22, 23])
def test_summer_idle_hours_commitment_fixed_stations_and_open_valves(seed):
    assert_it_runs(gh.solve(random_awkward(seed)))


@slow
@pytest.mark.parametrize("seed", [3, 13])
def test_benders_finds_as_good_a_schedule(seed):
    result = gh.solve(random_regulated(seed), method="benders")
    assert result.cost == pytest.approx(gh.solve(random_regulated(seed)).cost, rel=1e-3)
    assert_it_runs(result)


@slow
def test_a_rolling_run_holds_from_window_to_window():
    study, start = p6h6(), gh.PipeState.uniform(95, 50)
    result = gh.roll(study, window_h=8, look_ahead_h=16, start=start)
    assert result.cost == pytest.approx(gh.solve(study, start=start).cost, rel=1e-3)
    assert_it_runs(result, start)


def test_an_open_valve_keeps_the_supply_up():
    study = village()
    study.heat.change("consumers", "town", max_flow_kg_s=6)
    result = gh.solve(study)
    assert result.station_supply_c.min().min() == pytest.approx(50 + 1 / (6 * C), abs=0.25)
    assert result.heat_shed_mwh == 0


def test_beyond_the_open_valve_heat_is_shed_at_its_price_or_infeasible():
    study = village(max_supply_c=85, max_flow_factor=1)
    with pytest.raises(gh.InfeasibleError, match=r'"town".*needs a supply of 89.9 °C at its max_flow_kg_s of 6'):
        gh.solve(study)
    study.heat.graph["shedding_cost_per_mwh"] = 500
    result, lacking = gh.solve(study), 1 - 6 * C * 35
    assert result.consumer_shed_mw.to_numpy() == pytest.approx(lacking, abs=1e-4)
    assert result.cost == pytest.approx(200 * (1 - lacking) + 4 * 500 * lacking, rel=1e-4)


def test_units_that_lack_capacity_shed_or_are_named():
    study = village((20, 20))
    study.change("electric_boilers", "boiler", max_p_mw=0.7)
    with pytest.raises(gh.InfeasibleError, match=r"its units lack up to"):
        gh.solve(study)
    study.heat.graph["shedding_cost_per_mwh"] = 500
    assert gh.solve(study).cost == pytest.approx(2 * (0.7 * 20 + 0.3 * 500), rel=1e-3)


@pytest.mark.parametrize(
    ("elements", "name", "limit", "table", "most"),
    [
        ("pipes", "pipe", {"max_flow_kg_s": 6.5}, "pipe_flow_kg_s", 6.5),
        ("consumers", "town", {"max_supply_c": 90}, "station_supply_c", 90),
        ("consumers", "town", {"min_flow_kg_s": 6, "max_return_c": 54}, "consumer_return_c", 54),
    ],
)
def test_a_limit_is_reached_and_kept(elements, name, limit, table, most):
    study = village()
    study.heat.change(elements, name, **limit)
    assert gh.solve(study).tables[table].max().max() == pytest.approx(most, abs=0.03)


def test_a_pumps_head_is_limited_and_its_power_is_a_load():
    study = village()
    study.heat.add_station("plant", pump_bus="bus")
    limit = 0.5 + 0.8 * (gh.solve(study).station_head_bar.max().max() - 0.5)
    study.heat.change("stations", "plant", max_head_bar=limit)
    result = gh.solve(study)
    assert limit - 3e-3 < result.station_head_bar.max().max() <= limit + 5e-4
    assert result.pump_load_mw.to_numpy() == pytest.approx(result.station_pump_mw.to_numpy(), rel=1e-6)


@slow
def test_a_committable_plant_takes_its_least_share_or_none():
    study = village((20, 20, 80, 80, 20, 20))
    study.heat.add_pipe("lane", "engine", "town", length_m=100, diameter_m=0.1)
    study.power.add_load("load", "bus", p_mw=1)
    study.add_chp("chp", "bus", "engine", region_mw=[(0.5, 0.6), (0.7, 0.8)], cost_per_mwh=90, committable=True)
    result = gh.solve(study)
    assert result.chp_on["chp"].tolist() == [0, 0, 1, 1, 0, 0]
    assert (result.station_flow_kg_s["engine"] > 1e-3).tolist() == (result.chp_on["chp"] == 1).tolist()
    assert_it_runs(result)


def test_an_extension_steers_the_set_points():
    def cap(model):
        model.cap = pyo.Constraint(model.steps, rule=lambda m, t: m.consumer_flow_kg_s["town", t] <= 6.5)

    assert gh.solve(village(), extend=cap).consumer_flow_kg_s.max().max() == pytest.approx(6.5, abs=0.01)


def test_water_that_stands_overnight_is_held_to_the_means_and_told():
    study = village((20,) * 12, min_supply_c=75)
    study.profiles["open"] = [1] * 6 + [0] * 6
    study.heat.add_pipe("lane", "town", "school", length_m=100, diameter_m=0.04, loss_w_per_m_k=0.3)
    study.heat.add_consumer("school", "school", heat_mw=0.2, flow_kg_s=1, profile="open")
    result = gh.solve(study)
    assert result.notes[0] == MEANS_ONLY
    assert 'at consumer "school" from 00:00 to 01:00' in result.notes[1]
    assert result.consumer_supply_c.min().min() >= 74.95
    study.heat.change("consumers", "school", min_flow_kg_s=0.1)
    assert gh.solve(study).notes == []


def test_a_search_that_runs_out_of_steps_is_only_called_feasible(monkeypatch):
    monkeypatch.setattr(SetPointSearch, "settings", replace(SetPointSearch.settings, most_steps=1))
    result = gh.solve(p6h6())
    assert (result.status, result.replay_passed) == ("feasible", True)
    assert 139_500 < result.cost < 144_000


@pytest.mark.parametrize("flow", ["constant", "follow-load", "variable", "self-regulating"])
@pytest.mark.parametrize("method", ["central", "benders"])
def test_cold_supply_has_its_price_in_every_mode(flow, method):
    study = village((20, 20))
    study.heat.add_station("plant", min_supply_c=70, max_supply_c=77)
    with pytest.raises(gh.InfeasibleError):
        gh.solve(study, flow=flow)
    study.heat.graph["cold_supply_cost_per_mwh_k"] = 25
    result = gh.solve(study, flow=flow, method=method)
    assert result.costs == pytest.approx({"markets": 40, "cold_supply": 2 * 25 * 3}, rel=1e-4)
    assert result.replay_passed


def test_the_cuts_of_cold_supply_give_the_optimum_of_the_whole_model():
    study = gh.networks.random_study(40, 25, seed=1, steps=12)
    study.heat.graph |= {"min_supply_c": 98, "cold_supply_cost_per_mwh_k": 0.1}
    study.heat.add_station("n0", min_supply_c=70)
    result, model = gh.solve(study), gh.build_model(study)
    lacking = (98 - result.consumer_supply_c).clip(lower=0)
    assert 0.05 < (lacking > 0).mean().mean() < 0.95
    assert result.costs["cold_supply"] == pytest.approx(0.1 * (lacking * result.consumer_heat_mw).sum().sum(), rel=1e-4)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(result.cost, rel=1e-5)


@pytest.mark.parametrize(
    ("network", "consumer", "words"),
    [
        ({"return_c": None}, {}, "needs its return_c, or its exchanger_kw_per_k"),
        ({}, {"exchanger_kw_per_k": 50}, "its exchanger needs secondary_supply_c and secondary_return_c"),
        ({}, {"exchanger_kw_per_k": 50, "return_c": 40}, "both return_c and exchanger_kw_per_k"),
        ({"secondary_supply_c": 40, "secondary_return_c": 45}, {"exchanger_kw_per_k": 50}, "must lie above"),
        ({}, {"return_c": "retrun"}, "no such profile"),
    ],
)
def test_a_substation_that_is_not_described_is_refused(network, consumer, words):
    study = village(**network)
    study.heat.change("consumers", "town", **consumer)
    with pytest.raises(gh.InputError, match=f'consumer "town".*{words}'):
        gh.solve(study)


def test_it_is_no_single_model_and_needs_true_transport():
    with pytest.raises(gh.InputError, match="not one model"):
        gh.build_model(village())
    with pytest.raises(gh.InputError, match='not "node"'):
        gh.solve(village(), heat_model="node")


@pytest.mark.parametrize("station", [{}, {"flow_share": 0.2}, {"flow_kg_s": 1.5}, {"supply_c": 85}])
def test_simulate_feeds_in_a_fixed_heat(station):
    study = village()
    study.heat.add_pipe("lane", "works", "town", length_m=100, diameter_m=0.1)
    study.heat.add_station("works", heat_mw=0.25, **station)
    study.heat.add_station("plant", supply_c=90)
    run = gh.simulate(study)
    assert run.station_heat_mw.iloc[-1].to_dict() == pytest.approx({"works": 0.25, "plant": 0.75}, abs=1e-3)
    for name, value in station.items():
        assert run.tables[f"station_{name}"]["works"].to_numpy() == pytest.approx(value)


@slow
def test_verbier(shared):
    study = gh.read_study(shared / "studies/verbier")
    assert gh.compare(study, benders=False).results["Today's set points"].cost == pytest.approx(10_869, abs=2)
    result = gh.solve(study)
    assert result.cost <= 10_110
    assert_it_runs(result)
