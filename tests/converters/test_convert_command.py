"""From a user's files to a solved study, on the command line."""

import json
import re

import geopandas as gpd
import pandapower as pp
import pandapower.networks as pn
import pytest
from click.testing import CliRunner
from shapely import LineString, Point

import gridheat as gh
from gridheat.cli import main


def run(*arguments, code=0):
    outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome.output


def take_the_example_boiler(folder):
    head, start, rest = (folder / "study.toml").read_text().partition("# [[heat.boilers]]")
    (folder / "study.toml").write_text(head + re.sub(r"(?m)^# ", "", start + rest))


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = 500_000, 5_700_000
    for name, shapes, columns in (
        ("a", [LineString([(x, y), (x + 200, y)])], {}),
        ("b", [Point(x + 20 * i, y + 10) for i in range(1, 8)], {"Q": [50] * 7}),
        ("c", [Point(x, y)], {}),
    ):
        gpd.GeoDataFrame(columns, geometry=shapes, crs=25833).to_file(f"{name}.geojson")
    return tmp_path


LAYERS = ["a.geojson", "--consumers", "b.geojson", "--plants", "c.geojson", "--column", "heat_kw=Q"]


def test_a_grid_and_layers_become_one_study_that_solves_once_it_is_filled_in(files, case9):
    pp.to_json(case9, "grid.json")
    output = run("convert", "grid.json", *LAYERS, "--out", "town")
    for task in ("Nothing makes heat at station plant_0", "Nothing couples", "one hour long", "min_supply_c = 60"):
        assert task in output
        assert task in " ".join((files / "town/study.toml").read_text().replace("#", "").split())
    assert "cost_per_mwh in generators.csv" not in output
    assert "service_consumer_6" in (files / "town/import_report.txt").read_text()
    assert "nothing heats it" in run("solve", "town", code=2)
    take_the_example_boiler(files / "town")
    run("solve", "town", "--out", "result")
    summary = json.loads((files / "result/summary.json").read_text())
    assert summary["cost"] == pytest.approx(5216.026608 + 45 / 0.9 * (0.35 + summary["heat_loss_mwh"]), rel=1e-6)
    assert "Nothing makes heat" not in run("convert", "town", "--out", "again")
    assert len(gh.read_study("again").heat.elements("boilers")) == 1


def test_what_is_not_connected_or_priced_is_left_to_do(files):
    pp.to_json(pn.example_simple(), "grid.json")
    output = run("convert", "grid.json", *LAYERS, "--reach-m", "5", "--out", "town")
    for task in ('Connect or remove consumer "consumer_0"', "cost_per_mwh in generators.csv for ext_grid_0", "No line"):
        assert task in output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.geojsn"], 'no such file. Did you mean "a.geojson"'),
        (["a.geojson", "--column", "Q"], "must be like heat_kw=P_MAX"),
        (["net.json", "--snap-m", "0"], "are for GIS layers"),
        (["pipes.csv"], "is no network file"),
    ],
)
def test_a_refusal_writes_nothing(files, arguments, message):
    assert message in run("convert", *arguments, "--out", "town", code=2)
    assert not (files / "town").exists()


def test_nothing_is_overwritten_unasked(files):
    run("convert", *LAYERS, "--out", "town")
    assert "--overwrite" in run("convert", *LAYERS, "--out", "town", code=2)
    run("convert", *LAYERS, "--out", "town", "--overwrite")


@pytest.mark.parametrize("name", ["gis_bad_muskau", "pandapipes_districtheatingsim/goerlitz_v0.12.0.dev1.json"])
def test_real_files_go_to_a_solved_study(shared, tmp_path, name):
    run("convert", shared / "data" / name, "--out", tmp_path)
    take_the_example_boiler(tmp_path)
    assert gh.solve(gh.read_study(tmp_path)).summary["replay_passed"]
