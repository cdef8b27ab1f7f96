"""A study's forecast, and the plants' load that its consumers share."""

import numpy as np
import pandas as pd
import pytest

import gridheat as gh
from gridheat.forecasting.charging import SupplyPipes, steady_load
from gridheat.graphs.validation import horizon_of
from gridheat.networks.generated import random_heat_network
from gridheat.networks.ready import STUDIES


@pytest.fixture
def utility():
    return gh.read_study(STUDIES / "history", begin="2025-01-24", hours=6)


@pytest.mark.parametrize("flow", ["constant", "follow-load", "self-regulating"])
@pytest.mark.parametrize("total_mw", [8, 2.5])
def test_a_steady_network_is_fed_its_total_load(flow, total_mw):
    heat = random_heat_network(15, seed=2, heat_mw=10, loops=2)
    heat.graph |= {"flow": flow, "return_c": 45, "total_load_mw": total_mw}
    heat.add_station("n0", supply_c=85)
    times = pd.date_range("2025-01-01", periods=3, freq="h")
    result = gh.simulate(gh.Study(heat=heat, profiles=pd.DataFrame({"heat": 1.0}, times)))
    assert result.station_heat_mw.to_numpy() == pytest.approx(total_mw, rel=2e-3)
    assert result.heat_loss_mwh > 0.02 * 3 * total_mw
    shares = result.consumer_heat_mw.iloc[0] / heat.table("consumers").heat_mw
    assert shares.to_numpy() == pytest.approx(shares.mean(), rel=1e-3)


def test_the_charging_of_the_pipes_is_taken_out_of_the_archive():
    heat = gh.HeatNetwork(flow="self-regulating", return_c=45)
    heat.add_pipe("main", "plant", "town", length_m=6000, diameter_m=0.3)
    heat.add_consumer("town", "town", heat_mw=10, flow_kg_s=60)
    heat.add_station("plant", supply_c="supply")
    supply = 85 + 8 * np.sin(2 * np.pi * np.arange(96) / 12)
    profiles = pd.DataFrame({"supply": supply}, pd.date_range("2025-01-01", periods=96, freq="h"))
    fed = gh.simulate(gh.Study(heat=heat, profiles=profiles)).station_heat_mw.plant.to_numpy()
    mwh_per_k = 6000 * np.pi / 4 * 0.3**2 * 975 * 4186 / 3.6e9
    steady = steady_load(fed, supply, 1.0, SupplyPipes(mwh_per_k, 45))
    assert np.abs(fed - 10).max() > 1.5
    assert np.abs(steady - 10)[12:].max() < 0.2


def test_a_forecast_is_a_profile_that_is_drawn_and_stored(utility, tmp_path):
    result, profiles = gh.solve(utility), horizon_of(utility).profiles
    assert (profiles["load_low"] < profiles["load"]).all()
    assert 0.9 < result.consumer_heat_mw.sum(axis=1).to_numpy() @ (1 / profiles["load"]) / 6 < 0.99
    assert "forecast_accuracy" in {note.code for note in result.notes}
    result.write(tmp_path / "out", report=False)
    stored = gh.read_result(tmp_path / "out")
    assert stored.study.profiles["load"].to_numpy() == pytest.approx(profiles["load"])
    assert stored.figure("load_forecast").to_dict() == result.figure("load_forecast").to_dict()


def test_it_follows_the_weather_and_the_period(utility):
    before = horizon_of(utility).profiles["load"]
    assert horizon_of(utility.period(hours=3)).profiles["load"] == pytest.approx(before[:3], rel=0.01)
    utility.profiles["outdoor_c"] += 5
    assert (horizon_of(utility).profiles["load"] < before).all()


def test_its_errors_are_scenarios(utility):
    drawn = gh.draw_scenarios(utility, count=3)
    result = gh.solve(drawn, flow="follow-load")
    served = [scenario.consumer_heat_mw.to_numpy().sum() for scenario in result.scenarios.values()]
    assert len(served) == 3
    assert 0.01 < np.ptp(served) / np.mean(served) < 0.2


def test_a_load_that_the_pipes_lose_is_warned_of(utility):
    utility.forecasts = []
    utility.heat.graph["total_load_mw"] = 0.05
    utility.heat.graph |= {"flow": "constant", "max_return_c": 120}
    assert "no_demand_left" in {note.code for note in gh.solve(utility).notes}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"name": "price"}, 'the name "price" too'),
        ({"outdoor_c": "outdor_c"}, "no such profile"),
        ({"lod": "x"}, "lod"),
    ],
)
def test_a_wrong_forecast_is_named(utility, keys, words):
    utility.forecasts[0] |= keys
    with pytest.raises(gh.InputError, match=words):
        gh.solve(utility)
