"""All kinds of unit together, at prices that go negative: both methods must agree."""

import numpy as np
import pytest

import gridheat as gh


def mixed_study(seed):
    rng = np.random.default_rng(seed)
    study = gh.networks.random_study(4, seed=seed, steps=6, step_minutes=120)
    study.profiles = study.profiles.assign(price=rng.uniform(-60, 70, 6), cop=rng.uniform(2, 4, 6))
    study.power.add_market("spot", "b1", price_per_mwh="price", max_buy_mw=rng.choice([10, 200]), max_sell_mw=20)
    size = {"capacity_mwh": rng.uniform(3, 20), "initial_mwh": rng.choice([None, 2]), "max_charge_mw": 10}
    study.power.add_battery("cell", "b3", charge_efficiency=0.85, discharge_efficiency=0.85, **size)
    study.heat.add_tank("tank", "n0", capacity_mwh=60, max_charge_mw=20, loss_per_h=0.01)
    study.add_heat_pump("pump", "b2", "n0", max_p_mw=rng.uniform(2, 25), cop="cop")
    if seed % 3 == 0:
        study.change("chps", "chp_n0", committable=True, start_cost=300, min_up_h=4)
    return study


@pytest.mark.parametrize("seed", [1, 3, 10, 13])  # with 13, costs and earnings nearly cancel
def test_both_methods_give_the_same_cost_and_prices(seed):
    study = mixed_study(seed)
    central = gh.solve(study, flow="follow-load")
    benders = gh.solve(study, flow="follow-load", method="benders", max_rounds=100)
    assert benders.status == "optimal"
    assert benders.cost == pytest.approx(central.cost, rel=1e-5)
    for table in ("bus_price", "station_heat_price", "consumer_heat_price"):
        assert benders.tables[table].to_numpy() == pytest.approx(central.tables[table].to_numpy(), abs=0.05)
    for result in (central, benders):
        fed = result.battery_p_mw["cell"].to_numpy()[1:]
        assert np.diff(result.battery_energy_mwh["cell"]) == pytest.approx(-2 * fed * 0.85 ** -np.sign(fed), abs=1e-6)
