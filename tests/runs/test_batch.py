"""Batches: the same results on every executor, and no failure spreads."""

import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pandas as pd
import pytest
from click.testing import CliRunner
from small_studies import plant

import gridheat as gh
from gridheat.cli import main

pytestmark = pytest.mark.slow


class Fatal:
    """Ends the process that unpickles it, as running out of memory would."""

    def __reduce__(self):
        return os._exit, (1,)


@pytest.fixture(scope="module")
def studies():
    sweep = {}
    for mw in (0, 10, 20):
        sweep[mw] = gh.networks.example("p6h6")
        sweep[mw].change("electric_boilers", "eboiler", max_p_mw=mw)
    wrong = plant([10])
    wrong.power.change("generators", "gas", max_p_mw="much")
    return {"infeasible": plant([2000]), **sweep, "wrong": wrong}


@pytest.fixture(scope="module")
def one_by_one(studies):
    return {mw: gh.solve(studies[mw], flow="follow-load") for mw in (0, 10, 20)}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "worker_dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **settings) as cluster, distributed.Client(cluster) as client:
        yield client


def assert_complete(batch, one_by_one):
    assert list(batch.results) == list(one_by_one)
    for name, alone in one_by_one.items():
        assert batch.results[name].cost == batch.summary.cost[name] == alone.cost
        for table in alone.tables:
            pd.testing.assert_frame_equal(batch.results[name].tables[table], alone.tables[table], check_exact=True)
    assert isinstance(batch.errors["wrong"], gh.InputError)
    assert batch.errors["infeasible"].faults[0].element == "[power]"
    assert batch.summary.status[["infeasible", 10, "wrong"]].tolist() == ["infeasible", "optimal", "bad input"]


def test_on_dask(studies, one_by_one, client):
    assert_complete(gh.solve_many(studies, executor=client.get_executor(), flow="follow-load"), one_by_one)
    with pytest.raises(gh.InputError, match="get_executor"):
        gh.solve_many(studies, executor=client)


def test_on_threads(studies, one_by_one):
    with ThreadPoolExecutor(2) as executor:
        assert_complete(gh.solve_many(studies, executor=executor, flow="follow-load"), one_by_one)


def test_in_local_processes_each_failure_loses_only_its_own_study(studies, one_by_one, tmp_path):
    failing = {"fatal": Fatal(), "cannot be sent": threading.Lock(), "missing": tmp_path / "none.toml"}
    batch = gh.solve_many(failing | studies, workers=2, flow="follow-load")
    assert_complete(batch, one_by_one)
    assert "process died" in str(batch.errors["fatal"])
    assert batch.summary.status[list(failing)].tolist() == ["failed", "failed", "bad input"]


def test_a_broken_pool_loses_only_the_study_that_broke_it(studies, one_by_one):
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        batch = gh.solve_many({"fatal": Fatal(), **studies}, executor=executor, flow="follow-load")
    assert_complete(batch, one_by_one)
    assert batch.summary.status["fatal"] == "failed"


def test_paths_are_found_by_a_worker_with_another_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = plant([10])
    study.power.add_market("ahead", "b", price_per_mwh=20, max_buy_mw=4, day_ahead=True)
    gh.solve(study).write("plan", report=False)
    study.power.change("markets", "ahead", price_per_mwh=80)
    gh.write_study(study, "dear")
    with ProcessPoolExecutor(1, get_context("spawn"), os.chdir, (tmp_path / "dear",)) as executor:
        batch = gh.solve_many(["dear"], executor=executor, decisions="plan")
    assert batch.summary.cost.tolist() == [pytest.approx(4 * 80 + 6 * 50)]


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "sweep.py"
    script.write_text("import gridheat as gh\nprint(gh.solve_many([gh.networks.example('p6h6')]))\n")
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("Batch: 1 solved, 0 failed")
    assert run.stderr == ""


def test_results_and_errors_pickle(one_by_one, studies):
    result = pickle.loads(pickle.dumps(one_by_one[10]))
    assert repr(result) == repr(one_by_one[10])
    assert repr(result.pipe_state()) == repr(one_by_one[10].pipe_state())
    with pytest.raises(gh.InfeasibleError) as caught:
        gh.solve(studies["infeasible"])
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), error.faults) == (gh.InfeasibleError, caught.value.faults)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"flows": "constant"}, 'Did you mean "flow"'),
        ({"method": "bender"}, 'Did you mean "benders"'),
        ({"workers": 0}, "above 0"),
        ({"workers": 2, "executor": ThreadPoolExecutor()}, "not both"),
        ({"studies": "study.toml"}, "a list or a dict"),
    ],
)
def test_wrong_arguments_are_refused_at_once(arguments, words):
    with pytest.raises(gh.InputError, match=words):
        gh.solve_many(**{"studies": [plant([1])]} | arguments)


def test_the_command_writes_what_it_can(tmp_path, client):
    for name, load in (("=low", 10), ("high", 2000)):
        gh.write_study(plant([load]), tmp_path / name / "study.toml")
    sources = [str(tmp_path / "=low/study.toml"), str(tmp_path / "high"), "p6h6", "p6h6", "nowhere"]
    arguments = ["batch", *sources, "--out", str(tmp_path / "out"), "--dask", client.scheduler.address]
    run = CliRunner().invoke(main, arguments)
    assert run.exit_code == 3, run.output
    assert "the grid lacks up to 1000 MW" in run.output
    table = pd.read_csv(tmp_path / "out/batch.csv", index_col="study")
    statuses = {
        "'=low": "optimal",
        "high": "infeasible",
        "p6h6": "optimal",
        "p6h6-2": "optimal",
        "nowhere": "bad input",
    }
    assert table.status.to_dict() == statuses
    assert gh.read_result(tmp_path / "out/=low").cost == table.cost["'=low"] == 500
    assert CliRunner().invoke(main, arguments).exit_code == 2


def test_an_interrupted_command_reports_what_was_solved(tmp_path, monkeypatch):
    def interrupted(studies, *_):
        yield "first", gh.solve(studies["first"])
        raise KeyboardInterrupt

    monkeypatch.setattr("gridheat.runs.batch.outcomes", interrupted)
    paths = [tmp_path / "first.toml", tmp_path / "second.toml"]
    for path in paths:
        path.write_text(
            'format = 1\n[power]\nloads = [{name = "town", bus = "b", p_mw = 2}]\n'
            'generators = [{name = "gas", bus = "b", max_p_mw = 5, cost_per_mwh = 50}]\n'
        )
    run = CliRunner().invoke(main, ["batch", *map(str, paths), "--no-report", "--out", str(tmp_path / "out")])
    assert run.exit_code == 4, run.output
    table = pd.read_csv(tmp_path / "out/batch.csv", index_col="study")
    assert table.cost["first"] == pytest.approx(100)
    assert table.error["second"] == "Interrupted."
