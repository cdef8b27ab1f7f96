"""Bids, reserve products, meters and start costs in one study, with every way of solving it."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from small_studies import column, near, plant, profiles

import gridheat as gh
from gridheat.networks.ready import STUDIES

FOLDER = STUDIES / "trading"
FLOWS = ["constant", "follow-load", *(pytest.param(f, marks=pytest.mark.slow) for f in ("variable", "self-regulating"))]


def utility(begin="2025-01-24 12:00", hours=8):
    return gh.networks.example("trading").period(begin, hours)


def certain(**period):
    study = utility(**period)
    study.power.change("markets", "spot", day_ahead=None, lot_mw=None)
    study.power.change("meters", "works", peak_cost_per_mw=5)
    return study


@pytest.mark.slow
@pytest.mark.parametrize("flow", FLOWS)
def test_benders_agrees_and_a_rolling_run_comes_near(flow):
    central = gh.solve(certain(), flow=flow)
    assert central.reserve_product_mw.mfrr.max() >= 1
    assert gh.solve(certain(), flow=flow, method="benders").cost == pytest.approx(central.cost, rel=2e-3)
    rolled = gh.roll(certain(), flow=flow, window_h=4, look_ahead_h=4)
    assert rolled.cost == pytest.approx(central.cost, rel=1e-2)
    assert rolled.meter_peak_mw.works.iloc[-1] == near(max(rolled.meter_p_mw.works.max(), 0))


@pytest.mark.parametrize("method", ["central", pytest.param("benders", marks=pytest.mark.slow)])
@pytest.mark.parametrize("flow", FLOWS)
def test_a_bid_is_one_that_an_exchange_takes(flow, method):
    result = gh.solve(utility(hours=6), flow=flow, method=method)
    for time, points in result.bids.groupby("time"):
        prices, mw = points.price_per_mwh.to_numpy(), points.mw.to_numpy()
        assert (prices[0], prices[-1]) == (-600, 4000)
        assert (np.diff(prices) > 0).all() and (np.diff(mw) <= 0).all()
        assert np.append(mw * 10, prices * 100) == near(np.rint(np.append(mw * 10, prices * 100)))
        for scenario in result.scenarios.values():
            cleared = np.interp(scenario.study.profiles.price[time], prices, mw)
            assert cleared == near(scenario.market_p_mw.spot[time], 0.1)
    assert result.bids.mw.nunique() > 1


@pytest.mark.slow
def test_after_a_trip_what_was_sold_is_bought_back(tmp_path):
    bid = gh.solve(utility("2025-01-24", 24))
    planned = gh.solve(gh.clear(utility("2025-01-24", 24), bid, FOLDER / "auction.csv")).market_p_mw.spot.iloc[16:]
    evening = utility("2025-01-24 16:00")
    evening.profiles["available"] = 0
    again = gh.solve(gh.clear(evening, bid, FOLDER / "auction.csv"), start=FOLDER / "scada.csv")
    assert planned.min() < 0
    assert column(again, "market_p_mw", "spot") == near(planned.tolist())
    assert (again.market_p_mw.balancing >= -planned - 1e-6).all()
    bid.write(tmp_path)
    assert "Bids" in openpyxl.load_workbook(tmp_path / "plan.xlsx", read_only=True).sheetnames
    assert "mfrr" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert gh.read_result(tmp_path).bids.mw.tolist() == near(bid.bids.mw.tolist())


@pytest.mark.slow
def test_decisions_clear_a_curve_at_the_study_s_prices():
    study = utility(hours=4)
    bid = gh.solve(study, flow="constant")
    for scenario in list(bid.scenarios.values())[:3]:
        again = gh.solve(scenario.study, flow="constant", decisions=bid)
        assert column(again, "market_p_mw", "spot") == near(column(scenario, "market_p_mw", "spot"))


@pytest.mark.parametrize("seed", range(6))
def test_a_call_of_reserve_can_be_delivered(seed):
    """From the state before each step, the units alone give the plan's power and the offer, and the heat too."""
    random, steps = np.random.default_rng(seed), 4
    heat, price = random.uniform(1, 5, steps), random.uniform(0, 90, steps)

    def made(heat, **columns):
        study = plant([0] * len(heat), heat)
        study.profiles = profiles(load=[0] * len(heat), heat=heat, **columns)
        study.power.change("generators", "gas", max_p_mw=0)
        study.heat.change("boilers", "boiler", max_heat_mw=3)
        study.add_chp("engine", "b", "n", region_mw=[(0, 0), (4, 5)], cost_per_mwh=80, holds_reserve=True)
        study.add_electric_boiler("electrode", "b", "n", max_p_mw=3, holds_reserve=True)
        battery = {"capacity_mwh": 2, "max_charge_mw": 3, "initial_mwh": 1, "final_mwh": 0, "holds_reserve": True}
        study.power.add_battery("battery", "b", **battery)
        study.power.add_market("spot", "b", price_per_mwh="price", max_buy_mw=20, max_sell_mw=20)
        return study

    direction, sign = [("up", -1), ("down", 1)][seed % 2]
    study = made(heat, price=price)
    study.power.add_reserve_product("offer", direction=direction, price_per_mw_h=30, duration_h=1)
    result = gh.solve(study)
    assert result.reserve_product_mw.offer.max() > 1
    before = [1, *column(result, "battery_energy_mwh", "battery")]
    for step in range(steps):
        called = made([heat[step]], price=[price[step]])
        position = result.market_p_mw.spot.iloc[step] + sign * result.reserve_product_mw.offer.iloc[step] * (1 - 1e-7)
        called.power.change("markets", "spot", fixed_p_mw=position)
        called.power.change("batteries", "battery", initial_mwh=min(max(before[step], 0), 2))
        assert column(gh.solve(called), "market_p_mw", "spot") == near([position])


@pytest.fixture(scope="module")
def morning():
    return gh.solve(utility(), flow="constant")


@pytest.mark.parametrize("rows", [slice(0, 16), [*range(14), *range(15, 24)]])
def test_an_auction_that_lacks_a_period_is_refused(morning, rows):
    prices = pd.read_csv(FOLDER / "auction.csv", index_col=0, parse_dates=True).iloc[rows]
    with pytest.raises(gh.InputError, match="has no price for the bid"):
        gh.clear(utility(), morning, prices)


def test_a_final_plan_is_no_bid(morning):
    final = gh.solve(gh.clear(utility(), morning, FOLDER / "auction.csv"), flow="constant")
    with pytest.raises(gh.InputError, match="holds no bid"):
        gh.clear(utility(), final, FOLDER / "auction.csv")


def test_more_reserve_than_was_offered_is_told(morning):
    study = utility()
    study.power.change("reserve_products", "mfrr", fixed_mw=20)
    final = gh.solve(gh.clear(study, morning, FOLDER / "auction.csv"), flow="constant")
    assert any("more than was offered" in note for note in final.notes)


@pytest.mark.slow
def test_prices_that_are_drawn_keep_to_the_market_s_limits():
    study = utility(hours=3)
    study.power.change("markets", "spot", min_price_per_mwh=50, max_price_per_mwh=100)
    prices = [scenario.study.profiles.price for scenario in gh.solve(study, flow="constant").scenarios.values()]
    assert (np.min(prices), np.max(prices) <= 100) == (50, True)


def test_the_scenarios_of_a_bid_reach_as_far_as_the_past_did():
    study = utility("2025-01-24", 24)
    few, all_days = (gh.draw_scenarios(study, count=count).scenarios for count in (4, 100))
    means = [sorted(row["profiles"].price.mean() for row in rows) for rows in (few, all_days)]
    assert len(means[0]) == 4 < len(means[1])
    assert (means[0][0], means[0][-1]) == (means[1][0], means[1][-1])


def test_a_large_bid_whose_mean_has_no_schedule_fails_at_once(monkeypatch):
    """One program of all its scenarios took gigabytes and a quarter of an hour to fail likewise."""
    monkeypatch.setattr("gridheat.loop.planning.decomposition.MOST_STEPS", 1)
    monkeypatch.setattr("gridheat.loop.planning.plan.first_stage", lambda _: pytest.fail("all scenarios were tried"))
    study = utility(hours=4)
    for name, consumer in study.heat.elements("consumers").items():
        study.heat.change("consumers", name, heat_mw=20 * consumer["heat_mw"])
    with pytest.raises(gh.InfeasibleError, match="mean of the scenarios has no schedule"):
        gh.solve(study, flow="constant")
