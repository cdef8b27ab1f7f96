"""What a release stored opens whole in every later one. The folders beside this file never change."""

from pathlib import Path

import pytest

import gridheat as gh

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
