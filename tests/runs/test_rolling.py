"""Rolling runs: what is carried, how windows end, and resuming."""

import json
import subprocess
import sys
import time
from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_studies import column, near, one_pipe, plant

import gridheat as gh
from gridheat.cli import main
from gridheat.loop.planning import plan as planning
from gridheat.runs.rolling import roll as rolling
from gridheat.runs.rolling.windows import Windows
from gridheat.solvers import clock


@pytest.fixture(params=["central", "benders"])
def method(request):
    return request.param


def two_days():
    study = gh.networks.random_study(6, seed=1, steps=24, step_minutes=120)
    study.heat.graph["max_supply_ramp_k_per_h"] = 4
    study.heat.add_tank("tank", "n0", capacity_mwh=40, max_charge_mw=10, loss_per_h=0.002)
    study.power.add_battery("cell", "b2", capacity_mwh=30, max_charge_mw=8, initial_mwh=10)
    return study


def assert_same(first, second):
    assert first.cost == second.cost
    assert first.tables.keys() == second.tables.keys()
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(table, second.tables[name], check_exact=True)


def test_seeing_everything_gives_the_optimum_of_one_solve(p6h6, method):
    start = gh.PipeState.uniform(95, 55)
    whole = gh.solve(p6h6, start=start)
    rolled = gh.roll(p6h6, window_h=9, look_ahead_h=24, start=start, method=method)
    assert (rolled.status, rolled.windows, rolled.lower_bound) == ("rolled", 3, None)
    assert rolled.cost == pytest.approx(whole.cost, rel=1e-5)
    assert rolled.costs == pytest.approx(whole.costs, rel=1e-2)
    assert rolled.cost_per_h.to_numpy().sum() == pytest.approx(rolled.cost)
    assert rolled.tables.keys() == whole.tables.keys() | {"cost_per_h"}


@pytest.mark.slow
@pytest.mark.parametrize(("flow", "look_ahead_h"), [("constant", 0), ("follow-load", 12), ("variable", 6)])
def test_the_joined_schedule_is_one_that_can_be_run(flow, look_ahead_h):
    study, start = two_days(), gh.PipeState.uniform(95, 55)
    rolled = gh.roll(
        study, window_h=24 if flow == "variable" else 10, look_ahead_h=look_ahead_h, flow=flow, start=start
    )
    replayed = gh.simulate(study, rolled, start=start, wall="inertia")
    for table in ("consumer_supply_c", "consumer_return_c", "station_heat_mw", "network_stored_mwh"):
        assert rolled.tables[table].to_numpy() == pytest.approx(replayed.tables[table].to_numpy(), abs=0.01)
    assert replayed.notes == []
    assert rolled.network_stored_mwh.iloc[-1, 0] > -1e-3 * rolled.heat_stored_mwh
    assert rolled.station_supply_c.diff().abs().max().item() <= 8 + 1e-4
    energy = rolled.battery_energy_mwh["cell"]
    assert np.diff(energy, prepend=10) == pytest.approx(-2 * rolled.battery_p_mw["cell"].to_numpy(), abs=1e-6)
    assert energy.iloc[-1] >= 10 - 1e-6


@pytest.mark.slow
def test_the_steady_model_stores_nothing_and_costs_more(p6h6):
    steady = gh.roll(p6h6, window_h=6, look_ahead_h=6, heat_model="steady")
    assert steady.heat_stored_mwh == near(0)
    assert steady.cost == pytest.approx(gh.solve(p6h6, heat_model="steady").cost, rel=1e-5)
    assert gh.roll(p6h6, window_h=6, look_ahead_h=6).cost < 0.99 * steady.cost


def test_every_ramp_carries_over(method):
    study = plant([100] * 4, [100] * 4)
    study.power.add_generator("coal", "b", max_p_mw=50, ramp_mw_per_h=10, initial_p_mw=0)
    study.heat.add_boiler("wood", "n", max_heat_mw=50, ramp_mw_per_h=7, initial_heat_mw=0)
    ramps = {"ramp_mw_per_h": 3, "initial_p_mw": 0, "heat_ramp_mw_per_h": 5, "initial_heat_mw": 0}
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (0, 50), (50, 50), (50, 0)], **ramps)
    result = gh.roll(study, window_h=1, look_ahead_h=0, method=method)
    for table, name, ramp in (
        ("generator_p_mw", "coal", 10),
        ("boiler_heat_mw", "wood", 7),
        ("chp_p_mw", "chp", 3),
        ("chp_heat_mw", "chp", 5),
    ):
        assert column(result, table, name) == near([ramp * hours for hours in (1, 2, 3, 4)])


@pytest.mark.parametrize("kind", ["generator", "chp"])
def test_commitment_carries_over_several_windows(method, kind):
    study = plant([80] * 12, [50] * 12, price=[0, 99, 99, 99, 99, 99, 0, 0, 0, 0, 0, 0])
    unit = {"cost_per_mwh": "price", "committable": True, "initial_on": False, "start_cost": 7}
    unit |= {"min_up_h": 5, "min_down_h": 3}
    if kind == "chp":
        study.add_chp("unit", "b", "n", region_mw=[(40, 0), (80, 0)], **unit)
    else:
        study.power.add_generator("unit", "b", min_p_mw=40, max_p_mw=80, **unit)
    result = gh.roll(study, window_h=1, look_ahead_h=0, method=method)
    spells = [(on, len(list(steps))) for on, steps in groupby(column(result, f"{kind}_on", "unit"))]
    assert spells == [(1, 5), (0, 3), (1, 4)]
    assert result.cost == near(2 * 7 + 160 * 99 + (160 + 240) * 50 + 600 * 40)


@pytest.mark.parametrize("look_ahead_h", [0, 2])
def test_no_window_drains_pipes_tank_or_battery_for_free(method, look_ahead_h):
    study = one_pipe([10] * 8, [40] * 8)
    study.heat.add_tank("tank", "n", capacity_mwh=50, max_charge_mw=20, initial_mwh=30)
    study.power = plant([0]).power
    study.power.change("loads", "town", p_mw=10, profile=None)
    study.power.add_battery("cell", "b", capacity_mwh=50, max_charge_mw=20, initial_mwh=30)
    start = gh.PipeState.uniform(90, 65)
    result = gh.roll(study, window_h=2, look_ahead_h=look_ahead_h, start=start, method=method)
    assert result.cost == near(80 * 40 + 80 * 50, 0.1)


def test_pipes_that_were_charged_once_need_not_stay_hot():
    """Heat earns money in the fourth hour. After it, hot pipes only lose more."""
    study = one_pipe([10] * 20, [40, 40, 40, -100] + [40] * 16, loss_w_per_m_k=5, min_supply_c=60, min_return_c=10)
    study.heat.change("consumers", "school", min_supply_c=40)
    result = gh.roll(study, window_h=4, look_ahead_h=0, start=gh.PipeState.uniform(60, 33))
    stored = column(result, "network_stored_mwh", "n")
    assert stored[3] > 10
    assert stored[7::4] == near([0] * 4, 0.1)


@pytest.mark.slow
def test_an_end_that_cannot_be_reached_gives_way_alone(method):
    """The tank leaks more than it can be charged. The battery must still be filled."""
    study = plant([10] * 4, [10] * 4)
    study.heat.add_tank(
        "tank", "n", capacity_mwh=99, max_charge_mw=1, max_discharge_mw=9, initial_mwh=50, loss_per_h=0.1
    )
    study.power.add_battery("cell", "b", capacity_mwh=50, max_charge_mw=20, initial_mwh=30)
    result = gh.roll(study, window_h=2, look_ahead_h=0, method=method)
    assert column(result, "tank_heat_mw", "tank") == near([-1] * 4, 0.4)
    assert min(column(result, "battery_energy_mwh", "cell")[1::2]) == near(30)
    short = 50 - result.tank_energy_mwh.iloc[-1, 0]
    assert 'the end level of tank "tank" gave way' in result.notes[0]
    assert result.notes[1].startswith(f'The run ends {short:.3g} MWh short of the end level of tank "tank"')


def test_all_solves_of_a_window_share_its_time_limit(monkeypatch):
    """Each solve takes 25 s here. The first finds the start. The tank's end is out of reach, so it is bisected."""
    study = plant([10] * 4, [10] * 4)
    find = planning.search
    limits = []
    study.heat.add_tank("tank", "n", capacity_mwh=99, max_charge_mw=1, initial_mwh=50, loss_per_h=0.1)

    def slowly(problem, *rest):
        limits.append(problem.options.time_limit)
        if problem.options.time_limit < 1:
            raise clock.OutOfTime
        return find(problem, *rest)

    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: 25.0 * len(limits)))
    monkeypatch.setattr(planning, "search", slowly)
    result = gh.roll(study, window_h=2, look_ahead_h=0, time_limit=100, heat_model="steady")
    assert (limits[1:7], result.status) == (near([100, 37.5, 25, 12.5, 0, 100]), "feasible")


def test_pipes_that_start_too_hot_to_stay_so_do_not_make_a_window_infeasible():
    result = gh.roll(one_pipe([10] * 8, [40] * 8), window_h=4, look_ahead_h=0, start=gh.PipeState.uniform(100, 95))
    assert result.network_stored_mwh.iloc[-1, 0] == near(-8, 0.4)
    assert 'the pipes of station "n"' in result.notes[-1]


def test_an_end_that_was_out_of_reach_is_not_tried_in_every_window():
    """As demand rises the return gets colder, so the pipes can hold less and less."""
    study = one_pipe(np.repeat([10, 14, 14.5, 15, 15.5, 16], 4), [40, 40, 40, -9] * 6)
    result = gh.roll(study, window_h=4, look_ahead_h=0, start=gh.PipeState.uniform(100, 75))
    assert result.notes[0].startswith("In the window from 2024-01-17 04:00 and 1 more,")


def test_a_store_is_led_to_its_final_content_in_equal_parts():
    study = plant([10] * 8)
    study.power.add_battery("cell", "b", capacity_mwh=50, max_charge_mw=6, initial_mwh=0, final_mwh=40)
    result = gh.roll(study, window_h=2, look_ahead_h=0)
    assert column(result, "battery_energy_mwh", "cell")[1::2] == near([10, 20, 30, 40])
    assert result.notes == []


def test_a_window_looks_further_if_the_next_would_have_no_schedule(method):
    study = plant([50, 50, 100, 100])
    study.power.change("generators", "gas", max_p_mw=50)
    study.power.add_generator("slow", "b", max_p_mw=50, cost_per_mwh=90, ramp_mw_per_h=20)
    result = gh.roll(study, window_h=2, look_ahead_h=0, method=method)
    assert column(result, "generator_p_mw", "slow") == near([10, 30, 50, 50])
    assert "from 2024-01-17 00:00 had to look further ahead" in result.notes[0]


def test_a_window_that_has_no_schedule_is_named_with_its_cause(method):
    study = plant([50] * 7 + [1200], [10] * 8)
    with pytest.raises(gh.InfeasibleError) as caught:
        gh.roll(study, window_h=2, look_ahead_h=0, method=method)
    headline, cause = str(caught.value).splitlines()
    assert headline == "In the 2 hours from 2024-01-17 06:00:"
    assert cause.startswith("[power]: the grid lacks up to 200 MW from 07:00 to 08:00.")


def test_a_table_that_only_some_windows_have_is_zero_in_the_others():
    study = plant([10] * 4, reserve=[0, 0, 5, 5])
    study.power.graph["reserve_up_mw"] = "reserve"
    assert column(gh.roll(study, window_h=1, look_ahead_h=0), "generator_reserve_up_mw", "gas") == near([0, 0, 5, 5])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window_h": 1.5}, "whole steps of 60 minutes"),
        ({"window_h": 0}, "one or more whole steps"),
        ({"window_h": "day"}, "number of hours"),
        ({"look_ahead_h": -1}, "not negative"),
        ({"heat_model": "node"}, '"transport" or "steady"'),
        ({"start": 85}, "must be a PipeState"),
    ],
)
def test_wrong_arguments(p6h6, options, words):
    with pytest.raises(gh.InputError, match=words):
        gh.roll(p6h6, **options)


@pytest.fixture
def solved(monkeypatch):
    """The first step of each window that gets solved."""
    firsts, solve = [], Windows.solve

    def counted(self, opening, before, first, *rest):
        firsts.append(first)
        return solve(self, opening, before, first, *rest)

    monkeypatch.setattr(Windows, "solve", counted)
    return firsts


@pytest.mark.parametrize(
    "damage", [lambda data: data[:500], lambda data: b"", lambda data: data.replace(b"gas", b"oil")]
)
def test_resuming_solves_only_from_the_first_damaged_window(tmp_path, solved, damage):
    study = one_pipe([10] * 4, [10, 50, 20, 40])
    study.heat.add_boiler("gas", "n", max_heat_mw=1)
    whole = gh.roll(study, window_h=1, look_ahead_h=1, checkpoint=tmp_path)
    path = tmp_path / "window_00003.npz"
    path.write_bytes(damage(path.read_bytes()))
    assert_same(gh.roll(study, window_h=1, look_ahead_h=1, checkpoint=tmp_path), whole)
    assert solved == [0, 1, 2, 3, 2, 3]


def test_another_run_is_not_resumed(tmp_path):
    def roll(study, **options):
        return gh.roll(study, checkpoint=tmp_path, **{"window_h": 1} | options)

    study, others = one_pipe([10, 10], [1, 2]), [one_pipe([10, 10], [1, 3]), one_pipe([10, 10], [1, 2], hours=2)]
    roll(study)
    for other, options, words in (
        (others[0], {}, "another study"),
        (others[1], {}, "another study"),
        (study, {"start": gh.PipeState.uniform(80, 50)}, "starting state"),
        (study, {"window_h": 2}, "window_h 1"),
        (study, {"flow": "follow-load"}, "flow constant"),
    ):
        with pytest.raises(gh.InputError, match=f"holds a run with .*{words}"):
            roll(other, **options)
    assert_same(roll(others[0], overwrite=True), gh.roll(others[0], window_h=1))
    (tmp_path / "run.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(gh.InputError, match="Upgrade gridheat"):
        roll(study)


@pytest.mark.slow
def test_the_command_resumes_after_a_kill(tmp_path, solved):
    gh.write_study(two_days(), tmp_path / "study.toml")
    out = tmp_path / "out"
    arguments = ["roll", str(tmp_path), "--window-h", "4", "--look-ahead-h", "6", "--out", str(out), "--progress"]
    with subprocess.Popen([sys.executable, "-m", "gridheat", *arguments], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (out / "checkpoint/window_00002.npz").exists():
            time.sleep(0.005)
        process.kill()
    assert not (out / "summary.json").exists()

    run = CliRunner().invoke(main, arguments)
    assert run.exit_code == 0, run.output
    assert solved[0] >= 4
    assert "window 12 of 12" in run.output
    assert not (out / "checkpoint").exists()
    resumed, whole = gh.read_result(out), gh.roll(gh.read_study(tmp_path), window_h=4, look_ahead_h=6)
    assert resumed.cost == whole.cost
    assert resumed.station_supply_c.to_numpy() == pytest.approx(whole.station_supply_c.to_numpy(), abs=1e-8)
    assert CliRunner().invoke(main, arguments).exit_code == 2


@pytest.mark.parametrize("start", [None, gh.PipeState.uniform(80, 50)])
def test_a_run_that_solved_no_window_does_not_block_the_mended_study(tmp_path, start):
    wrong, mended = one_pipe([10, 10], [1, 2]), one_pipe([10, 10], [1, 2])
    wrong.heat.change("boilers", "boiler", max_heat_mw=0)
    wrong.heat.change("consumers", "school", heat_mw=5)
    with pytest.raises(gh.InfeasibleError):
        gh.roll(wrong, window_h=1, checkpoint=tmp_path, start=start)
    assert_same(gh.roll(mended, window_h=1, checkpoint=tmp_path), gh.roll(mended, window_h=1))


def test_an_interrupted_command_says_how_to_go_on(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Windows, "solve", interrupted)
    gh.write_study(one_pipe([10, 10], [1, 2]), tmp_path / "study.toml")
    for more, words in (([], "with --out"), (["--out", str(tmp_path / "out")], "same command again")):
        run = CliRunner().invoke(main, ["roll", str(tmp_path), *more])
        assert run.exit_code == 4
        assert words in run.output


def test_a_store_that_starts_open_ends_as_it_began():
    study = plant([50] * 8, price=[100, 100, 10, 10] * 2)
    study.power.change("generators", "gas", cost_per_mwh="price")
    study.power.add_battery("cell", "b", capacity_mwh=100, max_charge_mw=50, final_mwh=10)
    assert gh.roll(study, window_h=4, look_ahead_h=4).cost == near(4000)


def test_a_first_window_that_is_no_cycle_is_lengthened():
    study = plant([12] * 4 + [5] * 8)
    study.power.change("generators", "gas", max_p_mw=10, cost_per_mwh=10)
    study.power.add_battery("cell", "b", capacity_mwh=20, max_charge_mw=5)
    assert gh.roll(study, window_h=2, look_ahead_h=2).cost == near(880)


def test_a_peak_is_prepared_for_from_many_windows_before_or_the_setting_is_named(monkeypatch):
    study = plant([9] * 11 + [19])
    study.power.change("generators", "gas", max_p_mw=10)
    study.power.add_battery("cell", "b", capacity_mwh=20, max_charge_mw=10, initial_mwh=0)
    assert gh.roll(study, window_h=1, look_ahead_h=0).cost == near(50 * 118)
    monkeypatch.setattr(rolling, "LONGEST_STEPS", 2)
    with pytest.raises(gh.InfeasibleError, match="a longer look_ahead_h"):
        gh.roll(study, window_h=1, look_ahead_h=0)
