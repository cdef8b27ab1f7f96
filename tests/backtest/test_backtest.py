"""What a backtest promises: it never knows the future, its books close, and exact forecasts give a rolling run."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_studies import near, plant

import gridheat as gh
from gridheat.cli import main
from gridheat.runs.backtesting import backtest as driver
from gridheat.runs.rolling.windows import Windows

EXPECTED = {"outdoor": "guess", "price": "yesterday"}
TRADING = {"expected": EXPECTED | {"reserve_price": "yesterday"}, "imbalance_price": "imbalance"}
DECISIONS = "station_supply_c", "chp_on", "chp_p_mw", "boiler_heat_mw", "tank_heat_mw", "market_p_mw"
slow = pytest.mark.slow


def run(study, policies=("plan",), **options):
    return gh.backtest(study, policies=policies, **{"look_ahead_h": 6} | options)


@pytest.mark.parametrize(
    ("days", "bids", "options"),
    [
        (3, False, {"expected": EXPECTED}),
        pytest.param(3, False, {"expected": EXPECTED, "replan_every_h": 6, "policies": ["today", "curve"]}, marks=slow),
        pytest.param(10, True, TRADING | {"begin": "2025-01-14"}, marks=slow),
        pytest.param(10, True, TRADING | {"begin": "2025-01-14", "plan_at": 10}, marks=slow),
    ],
)
def test_no_decision_depends_on_what_happens_later(town, days, bids, options):
    study, changed = town(days, bids), town(days, bids)
    later = study.profiles.index >= study.profiles.index[-8]
    changed.profiles.loc[later, ["outdoor", "price", "reserve_price", "imbalance"]] += [-4, 60, 20, 50]
    study.backtest = changed.backtest = {"scenarios": 3}
    before, after = run(study, **options), run(changed, **options)
    for policy in before.policies:
        first, second = before.results[policy].tables, after.results[policy].tables
        for table in (*DECISIONS, "cost_per_h"):
            assert np.array_equal(first[table].iloc[:-8], second[table].iloc[:-8]), table
        assert not np.allclose(first["station_heat_mw"].iloc[-8], second["station_heat_mw"].iloc[-8])


@pytest.mark.parametrize("flow", ["follow-load", pytest.param("self-regulating", marks=slow)])
def test_with_exact_forecasts_the_plan_is_foresight_and_a_rolling_run(town, flow):
    test = run(town(2), ["plan", "foresight"], flow=flow, expected={"outdoor": "outdoor"})
    assert test.costs.plan.tolist() == near(test.costs.foresight.tolist())
    assert test.results["plan"].cost == pytest.approx(gh.roll(town(2), flow=flow, look_ahead_h=6).cost, rel=2e-3)


@pytest.mark.parametrize("bids", [False, pytest.param(True, marks=slow)])
def test_the_books_close(town, bids):
    study = town(9 if bids else 3, bids)
    study.backtest = {"scenarios": 3}
    start = gh.PipeState.uniform(80, 42)
    options = (TRADING | {"begin": "2025-01-13", "plan_at": 10, "prices_at": 14}) if bids else {"expected": EXPECTED}
    test = run(study, start=start, **options)
    result = test.results["plan"]
    true = result.study.profiles
    engine = result.chp_p_mw.engine
    on = result.chp_on.engine.to_numpy()
    net = result.market_p_mw.sum(axis=1)
    rates = 48 * (result.boiler_heat_mw.gas / 0.95 + (engine + result.chp_heat_mw.engine) / 0.9) + 8 * engine
    rates += true.price * result.market_p_mw.spot + 15 * net.clip(lower=0) - net.clip(upper=0)
    if bids:
        asked, won = study.profiles.reserve_price, result.reserve_product_mw.mfrr
        shortfall_cost = 100 * result.tables.get("reserve_product_shortfall_mw", {"mfrr": 0})["mfrr"]
        rates += true.imbalance * result.market_p_mw.imbalance + shortfall_cost
        income = -result.cost_per_h.reserve_products + shortfall_cost
        paid = (income / won)[won > 0]
        assert len(paid) and all(np.isclose(price, asked[asked.index < time]).any() for time, price in paid.items())
        assert (paid.iloc[::2] <= true.reserve_price[paid.index[::2]] + 1e-6).all()
        rates -= income
    starts = np.flatnonzero(np.diff(on, prepend=1) > 0)
    start_costs = sum(60 if on[max(at - 3, 0) : at].any() or at < 3 else 120 for at in starts)
    assert test.costs.plan.sum() == near(2 * rates.sum() + start_costs, 0.01)
    assert test.figures.starts.plan == len(starts)
    assert result.cost == near(test.costs.plan.sum() + test.penalties.plan.sum())

    assert (engine + net - result.electric_boiler_p_mw.electrode).abs().max() < 1e-5
    made = (
        result.boiler_heat_mw.gas
        + result.chp_heat_mw.engine
        + result.electric_boiler_heat_mw.electrode
        + result.tank_heat_mw.tank
    )
    assert made.tolist() == near(result.station_heat_mw.plant.tolist())
    unbroken = gh.simulate(result.study, station_supply_c=result.station_supply_c, start=start, wall="inertia")
    assert unbroken.station_heat_mw.plant.tolist() == near(made.tolist(), 0.01)
    stored = unbroken.network_stored_mwh.plant.iloc[-1]
    assert 2 * made.sum() == near(result.heat_served_mwh + result.heat_loss_mwh + stored, 0.02)


def two_days(true, guess):
    """Heat from a boiler of 10 MW at 40, in steps of six hours."""
    study = plant([0] * len(true), true, step_minutes=360, guess=guess)
    study.heat.change("boilers", "boiler", max_heat_mw=10)
    return study


def test_a_peak_unit_starts_where_it_must_and_only_then_is_heat_shed():
    study = two_days([8, 12, 20, 8], [8] * 4)
    peak = {"min_heat_mw": 1, "max_heat_mw": 5, "committable": True, "initial_on": False, "start_cost": 100}
    study.heat.add_boiler("peak", "n", fuel_cost_per_mwh=70, **peak)
    test = run(study, expected={"heat": "guess"})
    result = test.results["plan"]
    assert result.boiler_heat_mw.peak.tolist() == near([0, 2, 5, 0])
    assert result.station_shed_mw.n.tolist() == near([0, 0, 5, 0])
    assert (test.figures.heat_shed_mwh.plan, test.figures.starts.plan) == near((30, 1))
    assert test.costs.plan.sum() == near(6 * (36 * 40 + 7 * 70) + 100)
    assert test.net_costs.plan.sum() == near(test.costs.plan.sum() + 30 * 40)


def test_a_ramp_holds_and_what_is_too_much_is_dumped():
    study = two_days([9, 9, 2, 2], [9] * 4)
    study.heat.change("boilers", "boiler", ramp_mw_per_h=0.5)
    study.heat.add_boiler("quick", "n", max_heat_mw=10, fuel_cost_per_mwh=60)
    result = run(study, expected={"heat": "guess"}).results["plan"]
    assert result.boiler_heat_mw.boiler.tolist() == near([9, 9, 6, 3])
    assert result.station_dumped_mw.n.tolist() == near([0, 0, 4, 1])


def test_a_day_without_a_plan_is_run_all_the_same():
    test = run(two_days([8] * 4, [30] * 4), expected={"heat": "guess"})
    assert test.costs.plan.sum() == near(24 * 8 * 40)
    assert test.figures.failed_plans.plan == 1
    assert "no_plan" in [note.code for note in test.notes]


def test_a_day_without_any_schedule_seeks_one_once_and_runs_todays_set_points(monkeypatch):
    """The reserve's auction, the bid and the plan on published prices all fall on the first step."""
    study = two_days([8] * 4, [30] * 4)
    study.heat.add_station("n", supply_c=83)
    study.profiles = study.profiles.assign(paid=9.0, hoped=5.0)
    study.power.add_reserve_product("up", direction="up", price_per_mw_h="paid", max_mw=2, units=["gas"])
    study.backtest = {"expected": {"heat": "guess", "paid": "hoped"}, "prices_at": 0, "reserve_first": True}
    plan = Windows.plan
    attempts = []

    def counted(*arguments, **options):
        attempts.append(arguments)
        return plan(*arguments, **options)

    monkeypatch.setattr(Windows, "plan", counted)
    test = run(study)
    assert (len(attempts), test.figures.failed_plans.plan) == (1, 1)
    assert test.results["plan"].station_supply_c.n.tolist() == near([83] * 4)
    assert test.costs.plan.sum() == near(24 * 8 * 40)


def test_a_deviation_settles_at_the_imbalance_price():
    """4 MW are bought ahead at 20, and 5, 3, 4 and 4 are needed. The gas unit costs more than a deviation seems to."""
    study = plant([5, 3, 4, 4], step_minutes=360, guess=[4] * 4, imbalance=[100, 10, 500, 500])
    study.power.add_market("spot", "b", price_per_mwh=20, max_buy_mw=10, day_ahead=True)
    test = run(study, expected={"load": "guess"}, imbalance_price="imbalance")
    assert test.results["plan"].market_p_mw.imbalance.tolist() == near([1, -1, 0, 0])
    assert test.costs.plan.sum() == near(6 * (16 * 20 + 100 - 10))


def test_reserve_is_paid_as_offered_where_the_real_price_allows():
    study = plant([0] * 4, step_minutes=360, paid=[9, 4, 5, 30], guess=[5] * 4)
    study.power.add_reserve_product("up", direction="up", price_per_mw_h="paid", max_mw=2, units=["gas"])
    test = run(study, ["plan", "foresight"], expected={"paid": "guess"})
    assert test.results["plan"].reserve_product_mw.up.tolist() == near([2, 0, 2, 2])
    assert test.costs.sum().tolist() == near([-12 * 15, -12 * 48])


@pytest.mark.parametrize(("reserve_first", "paid", "bought_mw"), [(False, 1, 6), (True, 1, 0), (True, 500, 6)])
def test_power_that_backs_reserve_is_not_bought_for_an_offer_known_to_be_lost(town, reserve_first, paid, bought_mw):
    """At 150 EUR/MWh the electric boiler only runs so that it can be turned down."""
    study = town(1, bids=True)
    study.profiles = study.profiles.assign(price=150.0, hoped=500.0, reserve_price=float(paid))
    study.remove("chps", "engine")
    study.power.change("reserve_products", "mfrr", shortfall_cost_per_mw_h=1000)
    study.backtest = {"expected": {"reserve_price": "hoped"}, "prices_at": 0, "reserve_first": reserve_first}
    happened = run(study, flow="follow-load").results["plan"]
    assert happened.market_p_mw.spot.tolist() == near([bought_mw] * 12)
    assert happened.reserve_product_mw.mfrr.tolist() == near([6 if paid == 500 else 0] * 12)


@slow
def test_a_station_at_its_limit_leaves_the_rest_to_the_other():
    study = gh.networks.example("daily").period("2025-01-24", 24, 120)
    study.profiles["guess"] = study.profiles.outdoor + 4
    study.heat.remove("boilers", "backup")
    study.heat.change("stations", "harbour", flow_share=None)
    result = run(study, expected={"outdoor": "guess"}).results["plan"]
    assert result.heat_pump_p_mw.sea.max() > 1.9
    assert result.station_shed_mw.max().max() < 1e-4
    assert result.heat_pump_heat_mw.sea.tolist() == near(result.station_heat_mw.harbour.tolist())


@slow
def test_the_curve_lowers_the_supply_and_a_leakier_truth_is_served_too_cold(town):
    study, truth = town(4), town(4)
    for name in ("main", "mill road"):
        truth.heat.change("pipes", name, loss_w_per_m_k=2.0)
    right = run(study, ["today", "curve", "plan"], expected=EXPECTED)
    wrong = run(study, expected=EXPECTED, truth=truth)
    assert right.days.offset_k.curve.min() > 5
    assert right.figures.cold_mwh_k.curve < 0.05 * right.results["curve"].heat_served_mwh
    assert right.saving.curve > 0 and right.by_cause.sum().tolist() == near(right.saving.tolist())
    assert wrong.figures.cold_mwh_k.plan > 10 * right.figures.cold_mwh_k.plan + 10
    assert wrong.savings(right).saving.plan < 0


@slow
def test_heat_that_an_open_valve_keeps_from_a_building_is_counted_once(town):
    study = town(1)
    study.profiles["guess"] = study.profiles.outdoor + 10
    study.heat.graph |= {"max_flow_factor": 1.0, "building_time_constant_h": 1e7}
    for name in ("centre", "mill"):
        study.heat.change("consumers", name, building_mwh_per_k=20, comfort_band_k=1, initial_offset_k=0)
    test = run(study, expected={"outdoor": "guess"})
    result = test.results["plan"]
    demand_mwh = 2 * 18 * np.interp(study.profiles.outdoor, [-12, 16], [1, 0.15]).sum()
    assert result.consumer_offset_k.iloc[-1].max() < -0.1
    assert result.heat_served_mwh - demand_mwh == near(20 * result.consumer_offset_k.iloc[-1].sum())
    assert test.figures.heat_shed_mwh.plan == near(0)


def test_a_gap_is_named_by_the_profile_that_has_it(town):
    study = town()
    study.profiles.iloc[3, 0] = np.nan
    with pytest.raises(gh.InputError, match='profile "outdoor": it has no number'):
        run(study)


def months():
    study = two_days([8, 9, 7, 6] * 4, [7] * 16)
    study.profiles.index = pd.date_range("2025-01-30", periods=16, freq="6h")
    study.heat.add_tank("tank", "n", capacity_mwh=30, max_charge_mw=2, initial_mwh=15)
    return study


@slow
def test_a_run_resumes_and_workers_change_nothing(tmp_path, monkeypatch):
    whole = run(months(), expected={"heat": "guess"})
    live = driver.live
    lived = []

    def killed(*arguments):
        if len(lived) == 2:
            lived.append(None)
            raise KeyboardInterrupt
        lived.append(arguments[1].first)
        return live(*arguments)

    monkeypatch.setattr(driver, "live", killed)
    with pytest.raises(KeyboardInterrupt):
        run(months(), expected={"heat": "guess"}, checkpoint=tmp_path)
    with ThreadPoolExecutor(2) as pool:
        resumed = run(months(), expected={"heat": "guess"}, checkpoint=tmp_path, executor=pool)
    assert lived == [0, 4, None, 8, 12]
    assert resumed.days.equals(whole.days)
    with pytest.raises(gh.InputError, match="cannot resume"):
        run(months(), expected={"heat": "heat"}, checkpoint=tmp_path)


@slow
def test_heat_that_is_taken_from_a_tank_is_paid_for_also_when_months_start_anew():
    for by_month in (False, True):
        test = run(months(), ["plan", "foresight"], expected={"heat": "guess"}, by_month=by_month)
        assert test.net_costs.to_numpy().ravel().tolist() == near([6 * 30 * 40] * 8)
        assert test.by_month.index.tolist() == ["2025-01", "2025-02"]


@slow
def test_dask_runs_policies_and_months():
    distributed = pytest.importorskip("distributed")
    options = {"policies": ["plan", "foresight"], "expected": {"heat": "guess"}, "by_month": True}
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        assert run(months(), executor=client.get_executor(), **options).days.equals(run(months(), **options).days)


def test_days_follow_the_clock():
    study = plant([1] * 71)
    study.profiles.index = pd.date_range("2025-03-29", periods=71, freq="h", tz="Europe/Copenhagen")
    assert run(study, plan_at=10).costs.plan.tolist() == near([24 * 50, 23 * 50, 24 * 50])


def test_the_command_writes_what_can_be_read_and_compared(town, tmp_path):
    study = town(3)
    study.backtest = {"expected": EXPECTED, "look_ahead_h": 4}
    gh.write_study(study, tmp_path / "study")
    command = ["backtest", str(tmp_path / "study"), "--policy", "today", "--policy", "plan", "--flow", "follow-load"]
    ran = CliRunner().invoke(main, [*command, "--out", str(tmp_path / "out")], catch_exceptions=False)
    assert ran.exit_code == 0 and "Saving against today" in ran.output
    assert not (tmp_path / "out/checkpoint").exists()
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.index("By month") < page.index("By cause") < page.rindex("Worst day 1")
    test = gh.Backtest.read(tmp_path / "out")
    assert test.settings["expected"] == EXPECTED
    against = [*command[:2], "--policy", "today", *command[-2:], "--against", str(tmp_path / "out")]
    assert "has 2 days from 2025-01-07" in CliRunner().invoke(main, [*against, "--days", "1"]).output
    assert CliRunner().invoke(main, against).output.split()[-5:] == ["today", "0", "0", "to", "0"]
    day = test.day("2025-01-08")
    assert day.cost == near(test.costs.plan.iloc[-1] + test.penalties.plan.iloc[-1])
    assert day.study.heat.elements("tanks")["tank"]["initial_mwh"] == near(
        test.results["plan"].tank_energy_mwh.tank.iloc[11]
    )
    assert day.write_report(tmp_path / "day.html").exists()
    assert CliRunner().invoke(main, [*command, "--out", str(tmp_path / "out")]).exit_code == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"days": 4}, "needs 4 whole days, but the data have 3"),
        ({"begin": "2025-02-01"}, "no such whole day"),
        ({"begin": "2025-01-07 06:00"}, "begins at midnight"),
        ({"begin": "2025-01-06", "expected": EXPECTED}, "too little history"),
        ({"expected": {"outdoor": "forecast"}}, "needs the outdoor temperature"),
        ({"expected": {"prize": "yesterday"}}, 'Did you mean "price"'),
        ({"expected": {"price": "yesteday"}}, 'Did you mean "yesterday"'),
        ({"expected": {"load": "yesterday"}}, "which is a curve"),
        ({"expected": ["price"]}, "expected is"),
        ({"imbalance_price": "none"}, "no such profile"),
        ({"plan_at": 10, "prices_at": 8}, "would know its prices"),
        ({"plan_at": 9}, "no whole steps"),
        ({"policies": ["plans"]}, 'no policy "plans"'),
        ({"truth": gh.networks.example("p6h6")}, "no such profile|differ only in values"),
    ],
)
def test_bad_input_is_refused_before_the_first_day(town, options, cause, monkeypatch):
    monkeypatch.setattr(driver, "_open", None)
    with pytest.raises(gh.InputError, match=cause):
        gh.backtest(town(), **options)
