"""The targets of the validation page."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gridheat as gh
from gridheat.networks.generated import random_study
from validation import calibration, destest, dispatch, liege, load_forecast, nis, pipeflow, pongau, verbier
from validation.findings import Figure, Findings, Plot
from validation.page import page


@pytest.mark.slow
@pytest.mark.parametrize(("case", "targets"), [(liege, 2), (pongau, 4), (verbier, 2), (nis, 3), (destest, 7)])
def test_measurements_and_benchmarks_are_met(shared, case, targets):
    findings = case.compare(shared / "data")
    assert sum(bool(figure.target) for figure in findings.figures.values()) == targets
    assert not findings.missed()
    if case is liege:
        assert findings.figures["Run 151202, RMSE"].value < 0.7


@pytest.mark.slow
def test_calibration_improves_on_unseen_measurements(shared):
    findings = calibration.compare(shared / "data")
    assert sum(bool(figure.target) for figure in findings.figures.values()) == 5
    assert not findings.missed()


@pytest.mark.slow
def test_the_load_forecast_on_billund_and_one_substation(shared):
    days = load_forecast.day_by_day(load_forecast.billund(shared / "data"), "2026-01-01")
    assert load_forecast.errors_percent(days)[0] <= 8.2
    assert 0.75 <= days.actual.between(days.low, days.high).mean() <= 0.85
    days = load_forecast.day_by_day(load_forecast.substation(shared / "data", "L8"), "2023-11-08", every=3)
    error, naive = load_forecast.errors_percent(days)
    assert error < naive


def test_bad_muskau_matches_pipeflow(shared):
    pytest.importorskip("pandapipes")
    pairs = pipeflow.bad_muskau(shared / "data")
    assert len(pairs["flow"]) == 264
    assert all(figure.met for figure in pipeflow.errors("", [pairs]).values())


@pytest.mark.parametrize("seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 40))])
def test_random_meshes_match_pipeflow(seed):
    pytest.importorskip("pandapipes")
    pairs = pipeflow.exported(pipeflow.random_mesh(seed))
    assert (len(pairs["flow"]), len(pairs["temperature"])) == (92, 82)
    assert all(figure.met for figure in pipeflow.errors("", [pairs]).values())


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_held_returns_match_pipeflow(seed):
    pytest.importorskip("pandapipes")
    pairs = pipeflow.held_returns(seed)
    assert (len(pairs["flow"]), len(pairs["temperature"])) == (92, 82)
    assert all(figure.met for figure in pipeflow.errors("", [pairs]).values())


def test_pressures_in_a_hilly_mesh_match_pipeflow():
    pandapipes = pytest.importorskip("pandapipes")
    study = random_study(20, seed=5, loops=3, steps=1)
    for number, node in enumerate(study.heat):
        study.heat.add_node(node, height_m=7 * (number % 6))
    result = gh.simulate(study, station_supply_c=90)
    net = gh.to_pandapipes(result)
    pandapipes.pipeflow(net, use_numba=False)
    ours = [result.tables[f"node_{j.side}_bar"][j.gridheat_name].iloc[0] for j in net.junction.itertuples()]
    assert np.ptp(ours) > 3
    assert np.ptp(net.res_junction.p_bar - ours) < 0.01  # pandapipes lets the air's pressure fall with height


@pytest.mark.parametrize("name", dispatch.DAYS)
@pytest.mark.parametrize(
    ("flow", "method"), [*dispatch.QUICK_RUNS, *(pytest.param(*r, marks=pytest.mark.slow) for r in dispatch.LONG_RUNS)]
)
def test_a_day_solves_and_replays(shared, name, flow, method):
    study = dispatch.DAYS[name](shared / "data")
    result = gh.solve(study, flow=flow, method=method)
    assert result.steps == 96
    assert result.status in ("optimal", "locally_optimal")
    assert max(result.replay_temperature_error_k, result.replay_limit_breach_k) <= 0.1
    if method == "benders":
        assert result.cost == pytest.approx(gh.solve(study, flow=flow).cost, rel=1e-5)


def test_the_page_marks_a_miss_and_lists_what_is_left_out():
    figures = {
        "near": Figure(0.5, "K", high=1),
        "far": Figure(2, "K", high=1),
        "lost": Figure(float("nan"), "K", high=1),
    }
    html = page([Findings("a <b>", "", "", figures, [Plot("plot", "s", "K", {"measured": ([0, 1], [2, 3])})])])
    assert "1 of 3 targets are met" in html
    assert html.count('<tr class="missed">') == 2
    assert "a &lt;b&gt;" in html
    assert html.rpartition("What the model leaves out")[2].count("<li>") > 5


@pytest.mark.slow
def test_one_command_makes_the_page(shared, tmp_path):
    command = [sys.executable, "-m", "validation", "--sweep", "3", "--data", shared / "data", "--out", tmp_path]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2], capture_output=True)
    assert (tmp_path / "validation.html").read_text(encoding="utf-8").count('class="plotly-graph-div"') == 23
