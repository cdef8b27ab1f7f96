"""Zones and tanks away from the plants, in every job."""

import numpy as np
import pandas as pd
import pytest
from regulated_studies import random_regulated

import gridheat as gh
from validation.cities import random_city, winter_day

slow = pytest.mark.slow


def assert_sound(result):
    assert result.replay_passed
    assert result.lower_bound is not None and "wrong_bound" not in [note.code for note in result.notes]
    made = sum(table.sum(axis=1) for name, table in result.tables.items() if name in UNIT_TABLES)
    assert made.sum() * result.step_minutes / 60 == pytest.approx(result.heat_fed_mwh, rel=1e-4)


UNIT_TABLES = [f"{unit}_heat_mw" for unit in ("boiler", "electric_boiler", "chp", "tank", "heat_pump")]


@pytest.mark.parametrize("kind", ["exchanger", "shunt"])
def test_both_levels_store_heat(two_levels, kind):
    study = two_levels(kind, loss=0.3, hours=24)
    result = gh.solve(study, baseline=True)
    assert_sound(result)
    study.heat.change("stations", "zone", min_supply_c=80, max_supply_c=80)
    assert result.cost < gh.solve(study).cost < result.baseline_cost
    again = gh.simulate(result.study, result, wall="inertia")
    assert again.station_heat_mw.to_numpy() == pytest.approx(result.station_heat_mw.to_numpy(), abs=0.16)


def test_a_unit_at_the_zones_station_works_beside_the_transfer(two_levels, tmp_path):
    study = two_levels(hours=24)
    study.heat.add_boiler("wood", "zone", max_heat_mw=3, fuel_cost_per_mwh=10)
    result = gh.solve(study)
    assert_sound(result)
    assert result.boiler_heat_mw.wood.to_numpy() == pytest.approx(3, abs=0.03)
    assert result.exchanger_heat_mw.x.to_numpy() == pytest.approx(result.station_heat_mw.x.to_numpy())
    result.write(tmp_path / "plan")
    assert gh.solve(study, start=gh.read_result(tmp_path / "plan").state()).replay_passed


def tank_at(node):
    heat = gh.HeatNetwork(flow="self-regulating", return_c=45, min_supply_c=70, max_supply_c=90)
    heat.add_pipe("main", "plant", "end", length_m=1000, diameter_m=0.2, loss_w_per_m_k=0.3)
    heat.add_consumer("end", "end", heat_mw=5, flow_kg_s=40)
    heat.add_boiler("boiler", "plant", max_heat_mw=30, fuel_cost_per_mwh="fuel")
    heat.add_tank("tank", node, capacity_mwh=60, max_charge_mw=5)
    return gh.Study(
        heat=heat,
        profiles=pd.DataFrame({"fuel": [10] * 4 + [100] * 4}, pd.date_range("2024-01-01", periods=8, freq="3h")),
    )


def test_a_remote_tank_shifts_as_much_as_one_at_the_plant():
    remote, near = gh.solve(tank_at("end")), gh.solve(tank_at("plant"))
    assert_sound(remote)
    assert remote.cost == pytest.approx(near.cost, rel=0.01)
    assert np.sign(remote.station_flow_kg_s.end).tolist() == [-1] * 4 + [1] * 4
    assert gh.simulate(remote.study, remote).station_heat_mw.end.to_numpy() == pytest.approx(
        remote.tank_heat_mw.tank.to_numpy(), abs=0.1
    )


def test_a_remote_tank_gives_no_hotter_water_than_it_took_in():
    """Only a tank that heated its water could serve the consumer while the plant is held at 75 °C."""
    study = tank_at("end")
    study.heat.change("consumers", "end", min_supply_c=85)
    study.heat.graph["cold_supply_cost_per_mwh_k"] = 25
    study.heat.add_station("plant", max_supply_c=75)
    result = gh.solve(study)
    assert result.tank_heat_mw.tank.max() > 4
    assert result.consumer_supply_c.end.max() < 75.2


def test_given_flows_say_that_a_remote_tank_cannot_charge():
    study = tank_at("end")
    study.heat.change("tanks", "tank", initial_mwh=60, final_mwh=0)
    assert "tank_unused" in [note.code for note in gh.solve(study, flow="constant").notes]


@slow
@pytest.mark.parametrize("seed", range(6))
def test_a_tank_anywhere_does_not_raise_the_cost(seed):
    study = winter_day(random_city(seed, 2, 2, 6)) if seed % 2 else random_regulated(seed)
    size, rng = study.heat.table("consumers").heat_mw.sum(), np.random.default_rng(seed)
    node = str(rng.choice(list(study.heat)))
    if seed % 3:
        study.heat.add_pipe("to the tank", node, "tank", length_m=100, diameter_m=0.15, loss_w_per_m_k=0.3)
        node = "tank"
    without = gh.solve(study)
    study.heat.add_tank("remote", node, capacity_mwh=size, max_charge_mw=size / 6)
    result = gh.solve(study)
    assert_sound(result)
    assert result.cost <= without.cost * 1.001


@pytest.fixture(scope="module")
def city():
    return gh.solve(gh.networks.example("city").period(step_minutes=120))


@slow
def test_the_bundled_city_keeps_its_pressures_and_uses_all_its_parts(city):
    assert_sound(city)
    assert city.station_head_bar.plant.max() <= 6 + 1e-3 and city.booster_head_bar.bridge.max() > 1
    assert city.tank_heat_mw.market.max() > 3
    assert max(city.node_supply_bar.max().max(), city.node_return_bar.max().max()) <= 16


@slow
def test_benders_and_two_operators_find_the_central_cost(city, monkeypatch):
    monkeypatch.setenv("GRIDHEAT_TOKEN", "a-token-that-is-long-enough-for-a-test")
    monkeypatch.setattr("gridheat.runs.serve.DRAIN_S", 0)
    power, heat = gh.split(city.study)
    with gh.serve(heat, report=False) as service:
        assert gh.solve(power, heat_url=service.url).cost == pytest.approx(city.cost, rel=0.01)
        assert service.wait(0).tank_heat_mw.market.max() > 3


def days_of_the_city(count):
    study = gh.networks.example("city").period(step_minutes=120)
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-17", periods=12 * count, freq="2h")
    profiles = pd.concat([study.profiles] * count).set_axis(times)
    study.profiles = profiles * rng.uniform(0.93, 1.03, profiles.shape)
    study._earlier = []
    study.heat.graph["cold_supply_cost_per_mwh_k"] = 25
    return study


@slow
def test_a_roll_is_one_unbroken_run():
    study = days_of_the_city(2)
    start = gh.solve(study.period(hours=24)).state()
    result = gh.roll(study, start=start)
    assert result.replay_passed and result.tank_heat_mw.market.max() > 3
    again = gh.simulate(study, result, start=start, wall="inertia")
    assert again.station_heat_mw.to_numpy() == pytest.approx(result.station_heat_mw.to_numpy(), abs=0.6)


@slow
def test_a_backtest_runs_every_policy(tmp_path):
    test = gh.backtest(days_of_the_city(2), expected={"homes": "yesterday"})
    assert not test.figures.failed_plans.any()
    assert test.saving["plan"] > 0
    for result in test.results.values():
        made = sum(result.tables[table].sum(axis=1) for table in UNIT_TABLES if table in result.tables)
        made += result.station_shed_mw.sum(axis=1) - result.station_dumped_mw.sum(axis=1)
        assert made.to_numpy() == pytest.approx(
            result.station_heat_mw[["plant", "market"]].sum(axis=1).to_numpy(), abs=1e-3
        )
        assert result.costs["boosters"] > 0
    test.write(tmp_path / "test")


@slow
def test_scenarios_buildings_and_a_total_load(two_levels):
    study = two_levels(loss=0.3, hours=24)
    study.profiles["total"] = 8 * study.profiles.load
    study.heat.graph["total_load_mw"] = "total"
    assert gh.simulate(study).heat_fed_mwh == pytest.approx(2 * study.profiles.total.sum(), rel=2e-3)
    study.heat.graph |= {"building_mwh_per_k_per_mw": 0.5, "building_time_constant_h": 24, "comfort_band_k": 1}
    for name, factor in (("cold", 1.05), ("mild", 0.95)):
        study.add_scenario(name, 0.5, study.profiles[["total"]] * factor)
    assert gh.solve(study).replay_passed


@slow
def test_an_extension_sees_the_consumers_and_a_zones_supply(two_levels):
    import pyomo.environ as pyo

    def cooler(model):
        assert {name for name, _ in model.consumer_supply_c} == {"end"}
        model.cool = pyo.Constraint(model.steps, rule=lambda m, t: m.consumer_supply_c["end", t] <= 72)

    result = gh.solve(two_levels(loss=0.3, hours=24), extend=cooler)
    assert result.consumer_supply_c.end.max() <= 72.05 and result.lower_bound is not None


def readings_of(study, stations):
    result = gh.simulate(study)
    signals = [("station", name) for name in stations] + [("consumer", name) for name in result.consumer_supply_c]
    signals += [("exchanger", name) for name in result.exchanger_supply_c]
    quantities = ("supply_c", "return_c", "flow_kg_s", "heat_mw")
    return result, pd.DataFrame(
        {f"{name}.{q}": result.tables[f"{kind}_{q}"][name] for kind, name in signals for q in quantities}
    )


@slow
def test_calibration_finds_the_loss_and_a_fouled_exchanger():
    study = winter_day(random_city(0, zones=2, pipes=6), steps=96)
    truth = study.copy()
    pipes = study.heat.table("pipes")
    design = study.heat.table("exchangers").kw_per_k.item()
    truth.heat.change("pipes", pipes.index, loss_w_per_m_k=1.4 * pipes.loss_w_per_m_k)
    truth.heat.change("exchangers", "exchanger1", kw_per_k=0.6 * design)
    fit = gh.calibrate(study, readings_of(truth, ["plant", "zone1", "zone2"])[1])
    assert fit.parameters.after["plant.network_loss_factor"] == pytest.approx(1.4, rel=0.1)
    assert fit.study.heat.table("exchangers").kw_per_k.item() == pytest.approx(0.6 * design, rel=0.15)


@slow
def test_a_plan_starts_from_the_measurements_of_all_zones():
    study = days_of_the_city(2).period(step_minutes=60)
    past, shares = study.period(hours=24), [-0.2] * 6 + [0.2] * 6 + [0.0] * 12
    past.heat.change("stations", "market", supply_c=75)
    share = pd.DataFrame({"market": shares, "old town": 1 - np.array(shares)}, past.profiles.index)
    result = gh.simulate(past, station_flow_share=share)
    readings = pd.DataFrame(
        {
            f"{name}.{q}": result.tables[f"station_{q}"][name]
            for name in result.station_supply_c
            for q in ("supply_c", "heat_mw")
        }
    )
    planned = gh.simulate(study.period("2024-01-18"), start=readings)
    known = gh.simulate(study.period("2024-01-18"), start=result.pipe_state())
    assert planned.station_heat_mw.to_numpy() == pytest.approx(known.station_heat_mw.to_numpy(), abs=0.2)


@slow
def test_an_exchanger_that_is_too_small_is_named(two_levels):
    study = two_levels(hours=4)
    name = next(iter(study.heat.elements("exchangers")))
    study.heat.change("exchangers", name, kw_per_k=60)
    with pytest.raises(gh.InfeasibleError, match=f'exchanger "{name}"'):
        gh.solve(study)
