import json
import re
import subprocess
import sys
from base64 import b64decode

import numpy as np
import pytest
from click.testing import CliRunner

import gridheat as gh
from gridheat.cli import main
from gridheat.report import map_data
from gridheat.report.layout import positions
from gridheat.report.scenes import heat_scene
from gridheat.report.subject import Subject


def data_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text(encoding="utf-8"))[1])


def unpacked(packed):
    low, level = (np.frombuffer(b64decode(packed[part]), "<f4") for part in ("low", "level"))
    codes = np.frombuffer(b64decode(packed["codes"]), "<u2").reshape(-1, len(low))
    return np.where(codes == 65535, np.nan, low + level.astype(float) * codes)


def supply_c_on(drawn):
    return unpacked(drawn["cases"][0]["values"][drawn["panels"][0]["views"][0]["field"]])


def test_solve_writes_the_report_and_says_where(tmp_path):
    report = tmp_path / "report.html"
    output = CliRunner().invoke(main, ["solve", "p6h6", "--out", str(tmp_path)]).output
    assert report.as_uri() in output
    assert report.stat().st_size < 6e6

    output = CliRunner().invoke(main, ["solve", "p6h6", "--out", str(tmp_path), "--overwrite", "--no-report"]).output
    assert "report.html" not in output
    assert not report.exists(), "the report of the run before would mislead"


@pytest.mark.slow
def test_without_a_report_its_page_is_not_imported_and_with_one_nothing_slow_is(tmp_path):
    code = """
import sys
import gridheat as gh
result = gh.solve(gh.networks.example("p6h6"))
result.write("plain", report=False)
assert not {"gridheat.report.page", "gridheat.report.figures", "gridheat.report.map_data"} & set(sys.modules)
result.write("full")
assert not {"plotly", "pandapower", "geopandas"} & set(sys.modules)
"""
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def test_a_report_replaces_no_file_unasked(result_of, tmp_path):
    path = tmp_path / "mine.html"
    path.write_text("mine")
    with pytest.raises(gh.InputError, match=r"already holds mine\.html"):
        result_of("p6h6").write_report(path)
    assert path.read_text() == "mine"
    assert result_of("p6h6").write_report(path, overwrite=True) == path
    assert [file.name for file in tmp_path.iterdir()] == ["mine.html"]


def test_a_result_that_is_read_back_gives_the_same_map(result_of, tmp_path):
    result_of("town").write(tmp_path)
    first, again = (
        data_of(p)["map"] for p in (tmp_path / "report.html", gh.read_result(tmp_path).write_report(tmp_path / "b"))
    )
    assert again["scenes"] == first["scenes"]
    assert supply_c_on(again) == pytest.approx(supply_c_on(first), abs=1e-3)


@pytest.mark.slow
def test_a_report_of_5000_pipes_is_small_and_holds_every_temperature(tmp_path):
    result = gh.solve(gh.networks.random_study(5000, 2000))
    path = result.write_report(tmp_path)
    assert path.stat().st_size < 15e6
    np.testing.assert_allclose(supply_c_on(data_of(path)["map"]), result.node_supply_c, atol=1e-3)


def test_a_thinned_map_says_so_and_passes_every_hour_of_the_day(result_of, tmp_path, monkeypatch):
    monkeypatch.setattr(map_data, "MOST_VALUES", 60_000)
    year = result_of("year")
    path = year.write_report(tmp_path)
    drawn = data_of(path)["map"]
    assert f"one step in {drawn['stride']};" in path.read_text(encoding="utf-8")
    assert len({frame * drawn["stride"] % 24 for frame in range(drawn["frames"])}) == 24
    np.testing.assert_allclose(supply_c_on(drawn), year.node_supply_c.iloc[:: drawn["stride"]], atol=1e-3)


def test_the_answer_says_what_must_not_be_missed(result_of):
    good = result_of("p6h6")
    assert all(words in good._repr_html_() for words in ("135,317", "90.7&nbsp;MWh curtailed", "24.7", "✓ Passed"))
    assert "✗ Failed" in result_of("steady")._repr_html_()
    assert "Load shed" in result_of("everything")._repr_html_()
    assert "Cost" not in result_of("simulated")._repr_html_()
    assert "min_supply_c is broken" in result_of("simulated")._repr_html_()
    assert "not a schedule that can be run" in result_of("relaxed")._repr_html_()


def test_a_comparison_has_its_stacks_on_one_scale_and_its_lines_in_one_chart(comparison, tmp_path):
    comparison.write(tmp_path)
    charts = data_of(tmp_path / "report.html")["charts"]
    first, second = (chart["layout"]["yaxis"]["range"] for chart in charts[2:4])
    assert first == second
    assert first[1] >= comparison.results["Constant flow"].station_heat_mw.to_numpy().max()
    for trace, result in zip(comparison.figure("supply_temperature").data, comparison.results.values(), strict=False):
        assert trace.y[:-1] == pytest.approx(tuple(result.station_supply_c["n1"]))
    assert "8,859 (6.14&nbsp;%) less than no storage" in comparison._repr_html_()

    comparison.write(tmp_path, overwrite=True, report=False)
    assert not (tmp_path / "report.html").exists()


def test_names_stay_text_in_a_notebook(result_of):
    result = result_of("odd names")
    assert "<img" not in result._repr_html_()
    for name in ("heat_dispatch", "heat_price", "heat_map"):
        assert not re.search(r"<img|<b>|\$x\$|%\{y\} ", json.dumps(result.figure(name).to_dict(), default=list))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("count", "loops"), [(2, 0), (40, 0), (40, 8), (600, 30)])
def test_a_tidy_layout_gives_each_node_its_own_place(seed, count, loops):
    rng = np.random.default_rng(seed)
    tree = [(rng.integers(node), node) for node in range(1, count) if node % 17]  # in several pieces
    ends = np.array([*tree, *(rng.choice(count, 2, replace=False) for _ in range(loops))])
    points, real = positions(np.full((count, 2), np.nan), ends)
    assert not real
    assert np.isfinite(points).all()
    assert len(np.unique((points / np.ptp(points)).round(6), axis=0)) == count


def test_a_node_without_coordinates_lies_between_its_neighbours():
    points, real = positions(np.array([[0, 0], [np.nan, np.nan], [10, 4]]), np.array([[0, 1], [1, 2]]))
    assert real
    assert points.tolist() == [[0, 0], [5, 2], [10, 4]]


@pytest.mark.parametrize("crs", ["EPSG:4326", None])
def test_degrees_are_drawn_true_to_scale(crs):
    heat = gh.HeatNetwork(crs=crs)
    for name, (lon, lat) in {"plant": (10, 60), "east": (10.02, 60), "north": (10, 60.01)}.items():
        heat.add_node(name, x=lon, y=lat)
    for name in ("east", "north"):  # at 60° north, both are 1,112 m away
        heat.add_pipe(name, "plant", name, length_m=1112, diameter_m=0.1)
        heat.add_consumer(name, name, heat_mw=0.5, flow_kg_s=4)
    heat.add_boiler("boiler", "plant", max_heat_mw=2)
    scene = heat_scene(Subject(gh.solve(gh.Study(heat=heat))), "supply")
    assert np.ptp(scene.points, axis=0) * scene.metres == pytest.approx([1112, 1112], rel=1e-3)
