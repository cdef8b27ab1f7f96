"""The whole state: what it carries, its file, and going on from it day by day."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_studies import column, near, one_pipe, plant, profiles

import gridheat as gh
from gridheat.cli import main
from gridheat.loop.advance import advance
from gridheat.loop.planning.plan import plan
from gridheat.loop.problem import Problem
from gridheat.runs.rolling.windows import Windows


def three_days(**settings):
    """Days of four hours. Each ends dear, so stores end at their least, and the boiler's minimum times span two."""
    price = np.array([20, 31, 62, 93, 24, 65, 36, 97, 68, 29, 33, 99])
    study = one_pipe(9 + np.sin(np.arange(12)), price, hours=0.5, max_supply_ramp_k_per_h=6, return_c=45, **settings)
    heat = study.heat
    heat.add_tank("tank", "n", capacity_mwh=12, max_charge_mw=3, initial_mwh=4, final_mwh=4, loss_per_h=0.01)
    wood = {"min_heat_mw": 2, "max_heat_mw": 5, "ramp_mw_per_h": 1, "start_cost": 9, "min_up_h": 6, "min_down_h": 3}
    heat.add_boiler("wood", "n", fuel_cost_per_mwh=55, committable=True, initial_on=False, **wood)
    building = {"building_mwh_per_k": 2, "building_time_constant_h": 20, "comfort_band_k": 0.5}
    heat.change("consumers", "school", **building, initial_offset_k=0, final_offset_k=0)
    return study


@pytest.mark.parametrize(
    ("options", "within"),
    [({}, 1e-3), ({"flow": "follow-load"}, 0.05), ({"heat_model": "steady"}, 1e-6), ({"method": "benders"}, 0.02)],
)
def test_day_by_day_equals_a_rolling_run_without_look_ahead(options, within, tmp_path):
    study = three_days()
    state = gh.PipeState.uniform(85, 62)
    days = []
    rolled = gh.roll(study, window_h=4, look_ahead_h=0, start=state, **options)
    for day in range(3):
        days.append(gh.solve(study.period(study.profiles.index[4 * day], 4), start=state, **options))
        days[-1].write(tmp_path / str(day), report=False)
        state = tmp_path / f"{day}.json"
        gh.read_result(tmp_path / str(day)).state().write(state)
    assert sum(day.cost for day in days) == pytest.approx(rolled.cost, rel=1e-4)
    for table in ("boiler_heat_mw", "boiler_on", "tank_energy_mwh", "consumer_offset_k"):
        joined = pd.concat([day.tables[table] for day in days])
        assert joined.to_numpy() == pytest.approx(rolled.tables[table].to_numpy(), abs=within)
    assert 0 < rolled.boiler_on["wood"].sum() < 12
    assert days[-1].state().elements["boilers"]["wood"] == near(rolled.state().elements["boilers"]["wood"])


def test_a_result_or_a_pipe_state_as_the_start_gives_only_the_water():
    study = three_days()
    first = gh.solve(study.period(hours=4), start=gh.PipeState.uniform(85, 62))
    second = study.period(study.profiles.index[4], 4)
    assert first.boiler_on["wood"].iloc[-1] == 1
    for start, on in ((first, False), (first.pipe_state(), False), (pickle.loads(pickle.dumps(first.state())), True)):
        assert gh.solve(second, start=start).study.heat.elements("boilers")["wood"]["initial_on"] is on


def test_a_states_file_is_plain_json_even_for_a_unit_that_has_always_run(tmp_path):
    study = plant([10])
    study.power.change("generators", "gas", committable=True)
    state = gh.solve(study).state()
    state.write(tmp_path / "state.json")
    json.loads((tmp_path / "state.json").read_text(), parse_constant=pytest.fail)
    assert gh.State.read(tmp_path / "state.json") == state
    assert state.elements["generators"]["gas"]["initial_state_h"] == np.inf


def battery():
    study = plant([10] * 2)
    study.power.add_battery("cell", "b", capacity_mwh=50, max_charge_mw=20, initial_mwh=0, final_mwh=30)
    return study


def test_a_state_needs_no_heat_network_and_gives_way_to_a_changed_study():
    study = battery()
    state = gh.solve(study).state()
    assert (state.pipes, state.time) == (None, pd.Timestamp("2024-01-17 02:00"))
    assert gh.solve(study, start=state).cost == near(1000)
    assert [note.code for note in gh.solve(study, start=state).notes] == ["state_age"]
    state = gh.State(elements=state.elements)
    study.power.add_battery("new", "b", capacity_mwh=0, max_charge_mw=1)
    study.power.change("batteries", "cell", capacity_mwh=20, final_mwh=0)
    smaller = gh.solve(study, start=state)
    assert (smaller.cost, [note.code for note in smaller.notes]) == (near(0), ["state_changed", "state_missing"])
    assert 'The study lacks "cell"' in gh.solve(plant([10] * 2), start=state).notes[0]


def test_scenarios_hand_on_the_likeliest():
    study = plant([10] * 2)
    study.add_scenario("low", 0.3)
    study.add_scenario("high", 0.7, profiles(load=[15, 25]))
    assert gh.solve(study).state().elements["generators"]["gas"] == {"initial_p_mw": near(25)}


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"format": 2, "elements": {}}, "Upgrade gridheat"),
        ({"format": 1, "elements": [1]}, "is no state"),
        ({"format": 1, "elements": {}, "time": "noon"}, "is no state"),
        ({"format": 1, "elements": {}, "pipes": [1]}, "is no pipe state"),
        ({"format": 1, "elements": {"batteries": {"cell": {"initial_mwh": "full"}}}}, "no number"),
        ({"format": 1, "elements": {"generators": {"gas": {"initial_mw": 1}}}}, "initial_mw"),
        ({"format": 1, "elements": {"generators": {"gas": {"initial_on": False}}}}, "the unit is always on"),
    ],
)
def test_a_wrong_state_is_refused_with_its_file(tmp_path, document, words):
    (tmp_path / "state.json").write_text(json.dumps(document))
    with pytest.raises(gh.InputError, match=f"(?s)state.json.*{words}"):
        gh.solve(battery(), start=tmp_path / "state.json")


@pytest.mark.parametrize("command", ["solve", "roll"])
def test_the_commands_write_a_state_and_start_from_it(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gh.write_study(battery(), "study")

    def run(arguments):
        return CliRunner().invoke(main, [command, "study", *arguments.split()])

    assert "1,000.00" not in run("--write-state state.json").output
    assert "1,000.00" in run("--start state.json").output
    assert "already holds state.json" in run("--write-state state.json").output
    assert "must end in .json" in run("--write-state state.csv").output


def test_advance_takes_the_water_from_what_happened_and_the_units_from_the_plan():
    study, state = three_days(), gh.State(gh.PipeState.uniform(85, 62))
    problem = Problem.of(study, "constant")
    made = plan(problem, state)
    happened = gh.simulate(study.period(hours=4), station_supply_c=99, start=state)
    after = advance(problem, state, made, happened)
    assert (after.time, after.elements["stations"]["n"]) == (study.profiles.index[4], {"initial_supply_c": 99})
    assert after.elements["tanks"]["tank"]["initial_mwh"] == near(made.result.tank_energy_mwh["tank"].iloc[3])
    assert problem.study.heat.elements("tanks")["tank"]["initial_mwh"] == 4


def hot_today():
    study = one_pipe([8] * 6, [40] * 6, loss_w_per_m_k=0.5, return_c=45)
    study.heat.add_station("n", supply_c=95)
    return study


@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
def test_a_rolling_baseline_is_todays_set_points_from_the_same_state(flow):
    study, start = hot_today(), gh.PipeState.uniform(80, 50)
    result = gh.roll(study, window_h=2, look_ahead_h=2, start=start, baseline=True, flow=flow)
    today = gh.simulate(study, start=start, flow=flow)
    assert result.baseline_cost == pytest.approx(40 * today.heat_fed_mwh, rel=2e-3)
    assert result.saving == pytest.approx(40 * (today.heat_loss_mwh - result.heat_loss_mwh), rel=0.05)
    assert column(result, "baseline_station_supply_c", "n") == [95] * 6


def test_a_rolling_baseline_resumes_and_tells_a_broken_limit_once(tmp_path, monkeypatch):
    study = hot_today()
    study.heat.change("stations", "n", supply_c=68)
    first = gh.roll(study, window_h=2, baseline=True, checkpoint=tmp_path)
    assert [note.code for note in first.notes] == ["baseline_breaks_limit"]
    monkeypatch.setattr(Windows, "solve", None)
    again = gh.roll(study, window_h=2, baseline=True, checkpoint=tmp_path)
    assert (again.saving, again.notes[1:]) == (first.saving, first.notes)
    assert [(note.code, note.level) for note in again.notes] == [("resumed", "info"), ("baseline_breaks_limit", "info")]


def test_a_rolling_run_keeps_a_plans_decisions(tmp_path):
    study = plant([10] * 4, price=[10, 90, 10, 90])
    study.power.add_generator("engine", "b", min_p_mw=10, max_p_mw=10, cost_per_mwh="price", committable=True)
    decided = gh.solve(study)
    study.profiles["price"] = [90, 10, 90, 10]
    rolled = gh.roll(study, window_h=1, decisions=decided, bids=False, checkpoint=tmp_path)
    assert (column(rolled, "generator_on", "engine"), rolled.cost) == ([1, 0, 1, 0], near(2800))
    with pytest.raises(gh.InputError, match="another study"):
        gh.roll(study, window_h=1, checkpoint=tmp_path)


@pytest.mark.parametrize("start", [None, gh.PipeState.uniform(95, 55)])
@pytest.mark.parametrize("job", [gh.solve, partial(gh.roll, window_h=6, look_ahead_h=6)])
def test_a_plan_that_lies_on_its_limits_can_be_rolled_at_its_own_cost(p6h6, job, start):
    if start is None and job is not gh.solve:
        start = gh.solve(p6h6)
    decided = job(p6h6, start=start)
    rolled = gh.roll(p6h6, window_h=4, look_ahead_h=4, start=start, decisions=decided)
    assert (rolled.cost, rolled.notes) == (pytest.approx(decided.cost, rel=1e-4), [])


def test_a_state_may_be_made_by_hand(tmp_path):
    state = gh.State(elements={"batteries": {"cell": {"initial_mwh": np.int64(30)}}}, time="2024-01-17")
    state.write(tmp_path / "state.json")
    assert (
        gh.solve(battery(), start=tmp_path / "state.json").cost == gh.solve(battery(), start=state).cost == near(1000)
    )


@pytest.mark.slow
def test_three_days_of_a_real_utility_with_a_baseline(shared, tmp_path):
    command = f"roll {shared}/studies/west_jutland --from 2026-01-12 --hours 72 --baseline --out {tmp_path}"
    run = CliRunner().invoke(main, command.split())
    assert run.exit_code == 0, run.output
    result = gh.read_result(tmp_path)
    assert result.replay_passed and 0 < result.saving < 0.2 * result.baseline_cost
    assert not (tmp_path / "checkpoint").exists()
