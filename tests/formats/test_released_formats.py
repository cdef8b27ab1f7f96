"""What a release stored opens whole in every later one. The folders beside this file never change."""

import runpy
import shutil
from pathlib import Path

import pytest

import gridheat as gh
from gridheat.runs.rolling.windows import Windows

FIRST = Path(__file__).parent / "1"


def test_a_result_of_format_1():
    result = gh.read_result(FIRST)
    assert (result.name, len(result.tables), len(result.convergence)) == ("Bäcker", 26, 7)
    assert result.cost == pytest.approx(741.9176)
    assert result.consumer_heat_mw["school"].tolist() == [16, 14, 16]


def test_a_study_and_a_pipe_state_of_format_1():
    study = gh.read_study(FIRST / "study")
    assert gh.solve(study, start=gh.PipeState.uniform(85, 45)).cost == pytest.approx(741.9176, rel=1e-5)
    onward = gh.solve(study, start=gh.PipeState.read(FIRST / "pipe_state.json"))
    assert onward.consumer_supply_c["school"].iloc[0] == pytest.approx(99.194, abs=1e-3)


def test_a_checkpoint_of_format_1_is_resumed(tmp_path, monkeypatch):
    """It holds every kind of unit. The kinds that are registered since do not change its digest."""
    stored = FIRST.with_name("1_rolling")
    shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    max((tmp_path / "checkpoint").glob("window_*.npz")).unlink()
    runpy.run_path(str(Path(__file__).parents[2] / "examples/solar_field.py"))
    solved, solve = [], Windows.solve
    monkeypatch.setattr(Windows, "solve", lambda *arguments: solved.append(1) or solve(*arguments))
    result = gh.roll(gh.read_study(stored / "study"), window_h=2, look_ahead_h=1, checkpoint=tmp_path / "checkpoint")
    assert (result.cost, len(solved)) == (pytest.approx(3287.63098), 1)


def test_a_result_of_format_1_with_a_baseline_and_self_regulating_flow():
    result = gh.read_result(FIRST.with_name("1_baseline"))
    assert (result.cost, result.saving) == pytest.approx((900.5946, 159.8614))
    assert [(note.code, note[:21]) for note in result.notes] == [("other", "At today's set points")]
    assert result.state().elements["tanks"]["tank"] == {"initial_mwh": pytest.approx(4)}
    assert gh.solve(result.study, start=result.state()).replay_passed


def test_a_result_of_format_1_with_scenarios(tmp_path):
    result = gh.read_result(FIRST.with_name("1_scenarios"))
    assert (result.cost, result.scenarios["cold"].cost) == pytest.approx((989.7527, 1168.9202))
    assert gh.solve(result.study, decisions=result).cost == pytest.approx(result.cost, rel=1e-3)
    result.write(tmp_path, report=False)
    assert gh.read_result(tmp_path).summary == result.summary


def test_a_checkpoint_of_format_1_with_a_start_and_self_regulating_flow_is_resumed(tmp_path):
    stored = FIRST.with_name("1_rolling_regulated")
    shutil.copytree(stored / "checkpoint", tmp_path, dirs_exist_ok=True)
    first = (tmp_path / "window_00001.npz").read_bytes()
    (tmp_path / "window_00002.npz").unlink()
    options = {"window_h": 2, "look_ahead_h": 1, "start": gh.PipeState.uniform(85, 45), "checkpoint": tmp_path}
    assert gh.roll(gh.read_study(stored / "study"), **options).cost == pytest.approx(967.5713, rel=1e-3)
    assert (tmp_path / "window_00001.npz").read_bytes() == first
