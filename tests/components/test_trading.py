"""Meters, reserve products, part load, coolers and bids, on cases solved by hand. Gas costs 50, and heat 40."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_studies import column, near, plant, profiles

import gridheat as gh
from gridheat.cli import main

METHODS = pytest.mark.parametrize("method", ["central", "benders"])


def test_power_that_is_bought_back_does_not_cross_the_meter():
    study = plant([0])
    study.power.change("generators", "gas", cost_per_mwh=500)
    study.power.add_market("day-ahead", "b", price_per_mwh=60, max_sell_mw=20, fixed_p_mw=-4)
    study.power.add_market("intraday", "b", price_per_mwh=70, max_buy_mw=20)
    study.power.add_meter("grid", "b", import_fee_per_mwh=40)
    assert gh.solve(study).cost == near(4 * (70 - 60))


def metered(load, **fields):
    study = plant(load)
    study.power.add_market("spot", "b", price_per_mwh=10, max_buy_mw=20)
    study.power.add_meter("grid", "b", **fields)
    return study


def test_a_peak_is_raised_only_as_far_as_it_pays():
    """A MW saves 35 in each hour that needs it, and costs 60 once. The second is needed twice, the third once."""
    result = gh.solve(metered([1, 2, 5], import_fee_per_mwh=5, peak_cost_per_mw=60))
    assert column(result, "meter_p_mw", "grid") == near([1, 2, 2])
    assert result.cost == near(5 * 15 + 2 * 60 + 3 * 50)


def test_a_peak_is_paid_once_in_a_rolling_run():
    result = gh.roll(metered([2, 2, 2, 2], peak_cost_per_mw=30), window_h=2, look_ahead_h=1)
    assert result.cost == near(8 * 10 + 2 * 30)


def with_engine(**fields):
    """An engine of 4.5 MW that saves 20 on each MWh."""
    study = plant([10] * 4)
    study.power.add_generator("engine", "b", max_p_mw=4.5, cost_per_mwh=30)
    study.power.add_reserve_product("up", direction="up", units=["engine"], **fields)
    return study


@pytest.mark.parametrize(
    ("fields", "offered"),
    [
        ({}, [4.5, 0, 0, 0]),
        ({"lot_mw": 1}, [4, 0, 0, 0]),
        ({"block_h": 2}, [4.5, 4.5, 0, 0]),
        ({"min_mw": 5}, [0, 0, 0, 0]),
        ({"fixed_mw": 2}, [2, 2, 2, 2]),
    ],
)
def test_reserve_is_offered_where_it_earns_more_than_power(fields, offered):
    study, prices = with_engine(price_per_mw_h="paid", **fields), np.array([40, 10, 15, 15])
    study.profiles["paid"] = prices
    result = gh.solve(study)
    assert column(result, "reserve_product_mw", "up") == near(offered)
    assert result.cost == near(4 * (500 - 4.5 * 20) + (20 - prices) @ offered)


@pytest.mark.parametrize(("minutes", "on"), [(5, 0), (20, 1)])
def test_an_engine_that_starts_in_time_holds_reserve_at_a_standstill(minutes, on):
    study = plant([10])
    study.power.change("generators", "gas", holds_reserve=False)
    engine = {"min_p_mw": 1, "max_p_mw": 4, "cost_per_mwh": 80, "committable": True, "initial_on": False}
    study.power.add_generator("engine", "b", start_minutes=minutes, **engine)
    study.power.graph |= {"reserve_up_mw": 2, "reserve_minutes": 15}
    assert gh.solve(study).cost == near(500 + on * 30)


@pytest.mark.parametrize(("hours_off", "paid"), [(1, 5), (2, 5), (3, 20)])
def test_a_start_costs_by_the_time_off(hours_off, paid):
    study = plant([4] + [0] * hours_off + [4])
    engine = {"min_p_mw": 2, "max_p_mw": 4, "cost_per_mwh": 30, "committable": True}
    study.power.add_generator("engine", "b", start_costs=[(0, 5), (3, 20)], **engine)
    assert gh.solve(study).cost == near(8 * 30 + paid)


def test_fuel_follows_its_curve_at_part_load():
    """A further MWh costs 40 up to 3 MW, and 60 above."""
    study = plant([2, 10])
    points = [(1, 3), (3, 7), (4, 10)]
    study.power.add_generator("engine", "b", min_p_mw=1, max_p_mw=4, fuel_points=points, fuel_cost_per_mwh=20)
    result = gh.solve(study)
    assert column(result, "generator_p_mw", "engine") == near([2, 3])
    assert result.cost == near((5 + 7) * 20 + 7 * 50)


@METHODS
def test_efficiency_may_be_a_profile(method):
    study = plant([0, 0], [4, 4], efficiency=[1, 0.8])
    study.heat.change("boilers", "boiler", efficiency="efficiency")
    assert gh.solve(study, method=method).cost == near((4 + 5) * 40)


@METHODS
def test_a_cooler_lets_a_chp_run_beyond_the_demand_for_heat(method):
    study = plant([10], [1])
    study.add_chp("engine", "b", "n", region_mw=[(0, 0), (5, 5)], cost_per_mwh=30)
    study.heat.add_cooler("fans", "n", max_heat_mw=3, cost_per_mwh=2)
    result = gh.solve(study, method=method)
    assert column(result, "cooler_heat_mw", "fans") == near([3])
    assert result.cost == near(4 * 30 + 3 * 2 + 6 * 50)


def bidder(day_ahead="curve", **fields):
    """An engine that pays from a price of 50, and three prices that are as likely."""
    power = gh.PowerNetwork()
    power.add_generator("engine", "b", max_p_mw=4, cost_per_mwh=50)
    power.add_market("spot", "b", price_per_mwh="price", max_sell_mw=10, day_ahead=day_ahead, lot_mw=0.1, **fields)
    study = gh.Study(power, None, profiles(price=[60, 60]))
    for price in (20, 60, 200):
        study.add_scenario(f"at {price}", 1 / 3, profiles(price=[price, price]))
    return study


def test_a_curve_sells_only_at_prices_that_pay():
    result = gh.solve(bidder())
    first = result.bids[result.bids.time == result.bids.time.min()]
    assert first.price_per_mwh.tolist() == near([-600, 40, 40.01, 4000])
    assert first.mw.tolist() == near([0, 0, -4, -4])
    assert result.cost == near(-8 * (10 + 150) / 3)
    assert gh.solve(bidder(day_ahead=True)).cost == near(-8 * (-30 + 10 + 150) / 3)


def test_a_stored_bid_clears_at_the_auction_s_prices(tmp_path):
    study = bidder()
    gh.solve(study).write(tmp_path / "bid")
    assert (tmp_path / "bid" / "bids.csv").exists()
    final = gh.solve(gh.clear(study, tmp_path / "bid", pd.Series([30.0, 45.0], study.profiles.index)))
    assert column(final, "market_p_mw", "spot") == near([0, -4])
    assert final.cost == near(4 * (50 - 45))


def test_one_command_gives_the_final_plan(tmp_path):
    gh.write_study(bidder(), tmp_path / "study")
    profiles(price=[30, 90]).rename_axis("time").to_csv(tmp_path / "auction.csv")
    study, bid, auction, plan = (str(tmp_path / name) for name in ("study", "bid", "auction.csv", "plan"))
    assert CliRunner().invoke(main, ["solve", study, "--out", bid]).exit_code == 0
    assert CliRunner().invoke(main, ["clear", study, "--bid", bid, "--prices", auction, "--out", plan]).exit_code == 0
    assert column(gh.read_result(plan), "market_p_mw", "spot") == near([0, -4])


@pytest.mark.parametrize("seed", range(4))
def test_a_curve_lies_between_foresight_and_one_quantity_and_clears_to_each_position(seed):
    prices = np.random.default_rng(seed).uniform(0, 120, (4, 6)).round(2)

    def with_battery(day_ahead, rows):
        study = plant([3] * 6, price=rows[0])
        study.power.add_battery("battery", "b", capacity_mwh=4, max_charge_mw=2, charge_efficiency=0.9)
        study.power.add_market("spot", "b", price_per_mwh="price", max_buy_mw=5, max_sell_mw=2, day_ahead=day_ahead)
        if day_ahead:
            for i, row in enumerate(rows):
                study.add_scenario(f"s{i}", 1 / len(rows), profiles(price=row))
        return study

    curve = gh.solve(with_battery("curve", prices))
    foresight = np.mean([gh.solve(with_battery(False, [row])).cost for row in prices])
    assert foresight - 1e-3 <= curve.cost < gh.solve(with_battery(True, prices)).cost
    for i, row in enumerate(prices):
        curves = [points for _, points in curve.bids.groupby("time")]
        cleared = [np.interp(price, points.price_per_mwh, points.mw) for price, points in zip(row, curves, strict=True)]
        assert cleared == near(column(curve.scenarios[f"s{i}"], "market_p_mw", "spot"))


def without_a_market():
    study = plant([1])
    study.power.add_meter("grid", "b")
    return study


def with_start_costs_that_fall():
    study = plant([1])
    study.power.change("generators", "gas", committable=True, start_costs=[(0, 20), (3, 5)])
    return study


def with_an_unknown_unit():
    study = plant([1])
    study.power.add_reserve_product("up", direction="up", price_per_mw_h=5, units=["gass"])
    return study


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bidder("curves"), 'true, false or "curve"'),
        (without_a_market, "no market at bus"),
        (with_start_costs_that_fall, "start_costs"),
        (with_an_unknown_unit, 'units names "gass"'),
        (lambda: with_engine(price_per_mw_h=5, block_h=1.5), "block_h is 1.5"),
        (lambda: bidder(max_price_per_mwh=100), "beyond max_price_per_mwh"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(gh.InputError, match=cause):
        gh.solve(make())
