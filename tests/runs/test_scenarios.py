"""Plans for several scenarios."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from small_studies import column, near, plant, profiles

import gridheat as gh
from gridheat.cli import main
from gridheat.loop.planning import search as first_stage
from gridheat.solvers import clock

METHODS = pytest.mark.parametrize("method", ["central", "benders"])


def newsvendor(**uncertainty):
    """Wind is sold ahead at 50. What it lacks costs 80, and what is left fetches 30: sell the 40 % quantile."""
    power = gh.PowerNetwork()
    power.add_renewable("wind", "b", max_p_mw=100, profile="wind")
    power.add_market("ahead", "b", price_per_mwh=50, max_sell_mw=100, day_ahead=True)
    power.add_market("imbalance", "b", price_per_mwh=30, buy_fee_per_mwh=50, max_buy_mw=100, max_sell_mw=100)
    study = gh.Study(power, profiles=profiles(wind=[0.5]))
    for name, probability, wind in (("calm", 0.2, 0.1), ("usual", 0.3, 0.4), ("storm", 0.5, 0.9)):
        study.add_scenario(name, probability, profiles(wind=[wind]))
    study.uncertainty = uncertainty
    return study


def windy(study, factors=(0.7, 1, 1.2), name="wind"):
    for factor in factors:
        scaled = (study.profiles.filter(like=name) * factor).clip(upper=2 if name == "heat" else 1)
        study.add_scenario(f"x{factor:g}", 1 / len(factors), scaled)
    return study


@METHODS
def test_the_newsvendor_sells_its_quantile(method):
    result = gh.solve(newsvendor(), method=method, value_of_information=True)
    assert [scenario.market_p_mw["ahead"].item() for scenario in result.scenarios.values()] == [-40] * 3
    assert [scenario.cost for scenario in result.scenarios.values()] == near([400, -2000, -3500])
    assert (result.cost, result.status, result.lower_bound) == (near(-2270), "optimal", near(-2270))
    assert result.value_of_perfect_information == near(59 * 50 - 2270)
    assert result.mean_forecast_cost == near(-59 * 50 + 80 * (0.2 * 49 + 0.3 * 19) - 30 * 0.5 * 31)


@METHODS
@pytest.mark.parametrize(("weight", "sold"), [(0.2, 40), (0.3, 10), (1, 10)])
def test_aversion_to_risk_sells_less(method, weight, sold):
    """Between 10 and 40 MW, each one earns 10 on average, and costs 30 in the worst fifth."""
    result = gh.solve(newsvendor(cvar_weight=weight, cvar_level=0.8), method=method)
    assert (column(result, "market_p_mw", "ahead"), result.cvar) == (near([-sold]), near(30 * sold - 800))
    assert (result.lower_bound, result.gap) == (None, near(0, 1e-6))


@METHODS
def test_commitment_is_shared_on_both_sides(method):
    study = plant([50], [30])
    study.power.add_generator("coal", "b", min_p_mw=20, max_p_mw=50, cost_per_mwh=10, cost_per_h=900, committable=True)
    study.heat.add_boiler("wood", "n", min_heat_mw=10, max_heat_mw=30, committable=True)
    study.add_scenario("cold", 0.5)
    study.add_scenario("mild", 0.5, profiles(load=[20], heat=[5]))
    result = gh.solve(study, method=method)
    assert (column(result, "generator_on", "coal"), column(result, "boiler_on", "wood")) == ([1], [0])
    assert result.cost == near(900 + 350 + 17.5 * 40)
    study.uncertainty["shared"] = []
    assert gh.solve(study, method=method).cost == near((1400 + 1000 + 200) / 2)


@pytest.mark.slow
@METHODS
@pytest.mark.parametrize(("shared", "cost"), [(["supply_c"], 136_183.74), ([], 136_120.53)])
def test_the_papers_case_with_three_winds(p6h6, method, shared, cost):
    windy(p6h6).uncertainty["shared"] = shared
    result = gh.solve(p6h6, method=method)
    assert (result.cost, result.replay_passed) == (pytest.approx(cost, rel=3e-6), True)
    assert result.scenarios["x0.7"].station_supply_c.equals(result.scenarios["x1.2"].station_supply_c) == bool(shared)


@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
def test_one_scenario_gives_the_certain_plan(p6h6, flow):
    p6h6.heat.graph["return_c"] = 50
    certain = gh.solve(p6h6, flow=flow).cost
    within = 1e-6 if flow == "constant" else 1e-4
    assert gh.solve(windy(p6h6, [1]), flow=flow).cost == pytest.approx(certain, rel=within)


@pytest.mark.slow
def test_both_methods_agree_on_a_cvar_with_heat_costs(p6h6):
    windy(p6h6, (0.6, 1.2))
    windy(p6h6, (0.97, 1.03), "heat")
    p6h6.uncertainty = {"cvar_weight": 0.6, "cvar_level": 0.7}
    for row in p6h6.scenarios:
        row["probability"] = 0.25
    central, benders = (gh.solve(p6h6, method=method) for method in ("central", "benders"))
    assert 0.4 * benders.cost + 0.6 * benders.cvar == pytest.approx(0.4 * central.cost + 0.6 * central.cvar, rel=1e-5)
    assert max(central.gap, benders.gap) < 1e-5


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_foresight_beats_the_stochastic_plan_which_beats_the_mean_forecasts(seed):
    rng, study = np.random.default_rng(seed), gh.networks.random_study(8, seed=seed, steps=8)
    study.power.add_market("ahead", "b1", price_per_mwh=35, max_buy_mw=20, max_sell_mw=20, day_ahead=True)
    study.power.add_market("imbalance", "b1", price_per_mwh=5, buy_fee_per_mwh=80, max_buy_mw=500, max_sell_mw=500)
    study.add_chp("engine", "b1", "n0", region_mw=[(1, 0), (4, 0)], cost_per_mwh=30, committable=True, start_cost=9)
    for number, probability in enumerate(rng.dirichlet([2] * 4)):
        study.add_scenario(
            f"s{number}", probability, study.profiles[["wind", "power"]] * rng.uniform([0.4, 0.9], [1, 1.1], (8, 2))
        )
    result = gh.solve(study, value_of_information=True)
    gap = 1e-6 * result.cost
    assert result.perfect_information_cost - gap <= result.cost <= result.mean_forecast_cost + gap


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "benders"])
def test_shared_supply_temperatures_hold_on_a_colder_and_a_milder_day(method):
    study = gh.networks.example("ring").period(hours=10 if method == "central" else 4)
    for name, factor in (("mild", 0.9), ("usual", 1), ("cold", 1.1)):
        study.add_scenario(name, 1 / 3, study.profiles[["homes", "offices"]] * factor)
    result = gh.solve(study, method=method)
    for scenario in result.scenarios.values():
        run = gh.simulate(
            scenario.study,
            station_supply_c=result.station_supply_c,
            station_flow_share=scenario.station_flow_share,
            step_minutes=1,
        )
        assert (run.consumer_supply_c.min().min() >= 72 - 0.5, run.heat_shed_mwh) == (True, 0)
    assert result.lower_bound < result.cost < 1.1 * result.lower_bound


def test_a_plan_is_judged_on_a_day_that_it_has_not_seen(tmp_path):
    gh.solve(newsvendor()).write(tmp_path / "plan", report=False)
    day = newsvendor()
    day.scenarios, day.profiles = [], profiles(wind=[0.25]).shift(freq="9D")
    assert gh.solve(day, decisions=tmp_path / "plan").cost == near(-2000 + 15 * 80)
    assert gh.solve(newsvendor(), decisions=gh.solve(day)).cost == near(
        -1250 + 0.2 * 15 * 80 - 30 * (0.3 * 15 + 0.5 * 65)
    )
    day.power.change("markets", "imbalance", max_buy_mw=5)
    with pytest.raises(gh.InfeasibleError, match=r'market "ahead": it cannot keep the plan.s market_p_mw'):
        gh.solve(day, decisions=tmp_path / "plan")


def test_subproblems_and_scenarios_run_on_an_executor(p6h6):
    study = windy(p6h6.period(hours=6))
    with ThreadPoolExecutor(2) as threads:
        assert gh.solve(study, method="benders", executor=threads).cost == pytest.approx(gh.solve(study).cost, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
def test_on_processes_and_on_dask(p6h6, flow):
    distributed = pytest.importorskip("distributed")
    study = windy(p6h6.period(hours=4))
    study.heat.graph |= {"return_c": 50, "flow": flow}
    cost = pytest.approx(gh.solve(study).cost, rel=1e-5 if flow == "constant" else 1e-3)
    assert gh.solve(study, method="benders", workers=2).cost == cost
    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as client:
        assert gh.solve(study, method="benders", executor=client.get_executor()).cost == cost


def test_files_in_and_out(tmp_path, p6h6):
    gh.write_study(windy(p6h6), tmp_path / "study")
    run = CliRunner().invoke(main, ["solve", str(tmp_path / "study"), "--hours", "6", "--out", str(tmp_path / "out")])
    assert "expected values of 3 scenarios" in run.output
    result = gh.read_result(tmp_path / "out")
    assert result.cost == pytest.approx(np.mean([scenario.cost for scenario in result.scenarios.values()]))
    assert gh.read_result(tmp_path / "out/scenarios/x0.7").steps == 6
    assert [len(trace.y) for trace in result.figure("scenario_renewables").data] == [7] * 3
    assert next(openpyxl.load_workbook(tmp_path / "out/plan.xlsx")["Set points"].values) == ("From", "n1: supply (°C)")
    p6h6.scenarios = []
    gh.solve(p6h6).write(tmp_path / "out", overwrite=True, report=False)
    assert not (tmp_path / "out/scenarios").exists()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"probability": -0.2}, "probability is -0.2, but must be a number from 0 to 1"),
        ({"probability": 0.3}, "add up to 1.1"),
        ({"name": "Storm"}, "another scenario of that name"),
        ({"name": "../up"}, "must suit a folder"),
        ({"name": "nul"}, "must suit a folder"),
        ({"profiles": profiles(wind=[1, 1])}, "its times are not the study's"),
        ({"profiles": profiles(wnd=[1])}, 'its column "wnd" is none .* Did you mean "wind"'),
        ({"profiles": profiles(wind=[-1])}, 'scenario "calm", renewable "wind": .* at least 0'),
    ],
)
def test_a_wrong_scenario_is_bad_input(change, cause):
    study = newsvendor()
    study.scenarios[0] |= change
    with pytest.raises(gh.InputError, match=cause):
        gh.solve(study)


def test_a_later_scenario_is_checked_like_the_first():
    study = plant([10], [10])
    for name, heat in (("usual", 10), ("wrong", -1), ("mild", 5)):
        study.add_scenario(name, 1 / 3, profiles(heat=[heat]))
    with pytest.raises(gh.InputError, match=r'^scenario "wrong", consumer "school": .* it must be at least 0\.$'):
        gh.solve(study)


def test_what_is_not_served_is_refused_by_name(p6h6):
    study = windy(p6h6)
    with pytest.raises(gh.InputError, match='do not serve flow "variable"'):
        gh.solve(study, flow="variable")
    for job in (gh.roll, gh.compare, gh.split, gh.build_model, lambda uncertain: gh.solve(uncertain, baseline=True)):
        with pytest.raises(gh.InputError, match="takes no scenarios"):
            job(study)


@METHODS
def test_the_scenario_that_cannot_be_served_is_named(method):
    study = plant([50], [30])
    study.add_scenario("usual", 0.9)
    study.add_scenario("frost", 0.1, profiles(heat=[50]))
    study.heat.change("boilers", "boiler", max_heat_mw=40)
    with pytest.raises(gh.InfeasibleError, match='scenario "frost", station "n": its units lack up to 10 MW'):
        gh.solve(study, method=method)


def test_the_search_for_that_scenario_keeps_the_time_limit(monkeypatch):
    study, search = plant([10]), first_stage._schedules
    study.add_scenario("peak", 1, profiles(load=[2000]))

    def with_the_last_of_the_time(*arguments, **more):
        try:
            return search(*arguments, **more)
        finally:
            monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 60))

    monkeypatch.setattr(first_stage, "_schedules", with_the_last_of_the_time)
    with pytest.raises(gh.InfeasibleError, match="No shared decisions suit every scenario"):
        gh.solve(study, time_limit=60)


def test_ctrl_c_in_the_first_stage_is_noted_and_ends_the_run(monkeypatch):
    search = first_stage._schedules

    def interrupted(*arguments, **more):
        monkeypatch.undo()
        schedules = search(*arguments, **more)
        signal.raise_signal(signal.SIGINT)
        return schedules

    monkeypatch.setattr(first_stage, "_schedules", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = gh.solve(newsvendor(), value_of_information=True)
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.cost, result.notes[-1][:6]) == (near(-2270), "Ctrl-C")
    assert "value_of_perfect_information" not in result.summary


def test_scenarios_from_history_are_whole_days_with_weights(tmp_path):
    """Of 40 days, 30 were 0.1 too low all morning, and 10 were 0.3 too high all day."""
    times = pd.date_range("2023-05-01", periods=40 * 24, freq="h", name="time")
    error = np.where(np.arange(40 * 24) < 30 * 24, 0.1 * (times.hour < 12), -0.3)
    pd.DataFrame({"said": 50.0, "was": 50 + 100 * error}, times).to_csv(tmp_path / "history.csv")
    study, errors = newsvendor(), {"wind": {"forecast": "said", "actual": "was", "scale": 0.01, "min": 0, "max": 1}}
    study.scenarios, study.profiles = [], profiles(step_minutes=360, wind=[0.95, 0.5, 0.5, 0.2])
    drawn = gh.draw_scenarios(study, tmp_path / "history.csv", errors, count=3, seed=1).scenarios
    assert [scenario["profiles"].wind.tolist() for scenario in drawn] == [
        near([1, 0.6, 0.5, 0.2]),
        near([0.65, 0.2, 0.2, 0]),
    ]
    assert [scenario["probability"] for scenario in drawn] == near([0.75, 0.25], 0.04)
    with gh.write_study(study, tmp_path).open("a") as file:
        file.write('[uncertainty]\nhistory = "history.csv"\nseed = 1\n')
        file.write('errors.wind = { forecast = "said", actual = "was", scale = 0.01, min = 0, max = 1 }')
    assert list(gh.solve(gh.read_study(tmp_path)).probabilities.values()) == near(
        [scenario["probability"] for scenario in drawn], 1e-9
    )


@pytest.mark.slow
def test_no_plan_beats_foresight_on_unseen_days(shared):
    from validation import forecasts

    lines = forecasts.compare(shared / "data", forecasts.DAYS[:2]).plots[0].lines
    assert min(regret.min() for _, regret in lines.values()) > 0


def test_scenario_files_are_on_the_studys_clock(tmp_path):
    from gridheat.networks.ready import copy_example

    copy_example("daily", tmp_path)
    (tmp_path / "cold.csv").write_text("time,Outdoor\n" + "\n".join(f"2025-01-24 0{hour}:00,-12" for hour in range(6)))
    listed = 'scenarios = [{ name = "cold", probability = 1, profiles = "cold.csv" }]\n'
    (tmp_path / "study.toml").write_text(listed + (tmp_path / "study.toml").read_text())
    result = gh.solve(gh.read_study(tmp_path, begin="2025-01-24 01:00", hours=3), flow="follow-load")
    assert result.heat_served_mwh == near(3 * 23)


def test_a_history_in_another_unit_is_bad_input():
    study, errors = newsvendor(), {"wind": {"forecast": "said", "actual": "was"}}
    history = pd.DataFrame({"said": 50.0, "was": 60.0}, pd.date_range("2023-05-01", periods=99, freq="h"))
    with pytest.raises(gh.InputError, match="Give a scale"):
        gh.draw_scenarios(study, history, errors)
    with pytest.raises(gh.InputError, match="min lies above max"):
        gh.draw_scenarios(study, history, {"wind": errors["wind"] | {"min": 1, "max": 0}})
