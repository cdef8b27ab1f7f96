"""Results and pipe states on disk."""

import json

import pandas as pd
import pytest
from small_studies import one_pipe

import gridheat as gh


def small(name="school"):
    study = one_pipe([16, 14, 16], [10, 50, 30], loss_w_per_m_k=1)
    study.heat.add_consumer(name + " 2", "far", heat_mw=0, flow_kg_s=0)
    return study


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("name", ["=cmd|' /C calc'!A0", 'Bäcker, "Süd"', "a;b", "two\nlines", " nan"])
def test_a_result_comes_back_whole(tmp_path, name, zone):
    study = small(name)
    study.profiles.index = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz=zone)
    result = gh.solve(study, method="benders", start=gh.PipeState.uniform(85, 45))
    result.write(tmp_path, report=False)
    back = gh.read_result(tmp_path)
    assert back.summary == result.summary
    assert list(back.tables) == list(result.tables)
    for table in result.tables:
        pd.testing.assert_frame_equal(back.tables[table], result.tables[table], check_freq=False, rtol=1e-11)
    pd.testing.assert_frame_equal(back.convergence, result.convergence)
    onward = [gh.solve(earlier.study, start=earlier.pipe_state()).cost for earlier in (back, result)]
    assert onward[0] == pytest.approx(onward[1])
    assert ",=" not in (tmp_path / "consumer_heat_mw.csv").read_text(encoding="utf-8-sig")


def test_a_table_that_a_spreadsheet_saved_again_is_read(tmp_path):
    result = gh.solve(small())
    result.write(tmp_path, report=False)
    result.station_heat_mw.to_csv(tmp_path / "station_heat_mw.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    pd.testing.assert_frame_equal(gh.read_result(tmp_path).station_heat_mw, result.station_heat_mw, check_freq=False)


def test_overwriting_needs_leave_and_removes_only_the_old_results_files(tmp_path):
    gh.solve(small(), heat_model="steady").write(tmp_path, report=False)
    (tmp_path / "mine.csv").write_text("keep")
    before = (tmp_path / "summary.json").read_text()
    with pytest.raises(gh.InputError, match="--overwrite"):
        gh.solve(small()).write(tmp_path, report=False)
    assert (tmp_path / "summary.json").read_text() == before
    gh.solve(small()).write(tmp_path, overwrite=True, report=False)
    assert not list(tmp_path.glob("replay_*"))
    assert (tmp_path / "mine.csv").read_text() == "keep"


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda folder: (folder / "summary.json").write_text('{"format": 99}'), "Upgrade gridheat"),
        (lambda folder: (folder / "summary.json").write_text('{"format": 1'), "no valid JSON"),
        (lambda folder: (folder / "summary.json").write_text("[" * 100_000), "nested too deeply"),
        (lambda folder: (folder / "boiler_heat_mw.csv").unlink(), r"boiler_heat_mw\.csv: belongs to the result"),
    ],
)
def test_a_spoilt_folder_is_refused_with_the_cause(tmp_path, spoil, words):
    gh.solve(small()).write(tmp_path, report=False)
    spoil(tmp_path)
    with pytest.raises(gh.InputError, match=words):
        gh.read_result(tmp_path)


def test_the_state_of_a_cyclic_schedule_starts_the_same_schedule(p6h6, tmp_path):
    result = gh.solve(p6h6)
    result.pipe_state().write(tmp_path / "state.json")
    again = gh.simulate(p6h6, schedule=result, start=gh.PipeState.read(tmp_path / "state.json"))
    pd.testing.assert_frame_equal(again.station_heat_mw, result.station_heat_mw, atol=1e-3)


def test_a_state_that_does_not_fit_is_refused(p6h6, tmp_path):
    state = gh.solve(small()).pipe_state()
    with pytest.raises(gh.InputError, match='pipe "p12": the starting state lacks'):
        gh.solve(p6h6, start=state)
    (tmp_path / "s.json").write_text(json.dumps({"format": 1, "supply": {"main": [[0, 0.5, 80, 80]]}, "return": {}}))
    with pytest.raises(gh.InputError, match='pipe "main": its pieces'):
        gh.PipeState.read(tmp_path / "s.json")


def test_an_unknown_table_suggests_the_nearest():
    with pytest.raises(AttributeError, match='Did you mean "boiler_heat_mw"'):
        _ = gh.solve(small()).boiler_mw
