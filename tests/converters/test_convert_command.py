"""From a user's files to a solved study, on the command line."""

import json
import re

import geopandas as gpd
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from click.testing import CliRunner
from shapely import LineString, Point

import gridheat as gh
from gridheat.cli import main
from validation.sweep.networks import year_2019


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


@pytest.mark.slow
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
    fuel = 45 / 0.9 * (0.35 + summary["heat_loss_mwh"])
    assert summary["cost"] - summary["costs"]["pumps"] == pytest.approx(5216.026608 + fuel, rel=1e-6)
    assert "Nothing makes heat" not in run("convert", "town", "--out", "again")
    assert len(gh.read_study("again").heat.elements("boilers")) == 1


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gis_bad_muskau", "pandapipes_districtheatingsim/goerlitz_v0.12.0.dev1.json"])
def test_real_files_go_to_a_solved_study(shared, tmp_path, name):
    run("convert", shared / "data" / name, "--out", tmp_path)
    take_the_example_boiler(tmp_path)
    assert gh.solve(gh.read_study(tmp_path)).summary["replay_passed"]


@pytest.mark.parametrize(
    ("path", "message"),
    [("a.geojson", "with gridheat convert"), ("town/pipes.csv", "is a table"), ("result", "holds a result")],
)
def test_what_is_mistaken_for_a_study_is_named(files, path, message):
    run("convert", *LAYERS, "--out", "town")
    run("simulate", "town", "--supply-c", 80, "--out", "result", "--no-report")
    assert message in run("solve", path, code=2)


def test_a_part_of_a_shapefile_points_to_the_whole(files):
    gpd.read_file("a.geojson").to_file("a.shp")
    assert "Give a.shp" in run("convert", "a.dbf", "--out", "town", code=2)


def test_the_draft_takes_its_folders_name_and_the_spread_and_shows_conversions(files):
    assert "Q / 1,000 as heat_mw" in run("convert", *LAYERS, "--spread-k", 50, "--out", "town")
    study = gh.read_study("town")
    assert repr(study).startswith("Study 'town': 1 step\n")
    assert study.heat.table("consumers").flow_kg_s.tolist() == pytest.approx([50 / 4.186 / 50] * 7, rel=1e-3)


def test_annual_demand_is_divided_by_the_hours_given(files):
    run("convert", *LAYERS[:-1], "annual_mwh=Q", "--full-load-h", 2500, "--out", "town")
    assert gh.read_study("town").heat.table("consumers").heat_mw.tolist() == pytest.approx([0.02] * 7)


def test_missing_consumers_and_missing_loads_are_told_apart(files):
    assert "Convert again with --consumers" in run("convert", "a.geojson", "--out", "bare")
    assert "in consumers.csv" in run("convert", *LAYERS[:-2], "--out", "town")
    assert "draws any heat" in run("check", "town")


def test_an_exported_plant_comes_back_once_with_its_settings(files):
    heat = gh.from_gis("a.geojson", "b.geojson", "c.geojson", columns={"heat_kw": "Q"})
    heat.change("stations", "plant_0", supply_c=88)
    gh.to_gis(heat, "net.gpkg")
    assert gh.from_gis("net.gpkg").elements("stations") == {"plant_0": {"node": "plant_0", "supply_c": 88}}


def two_plants(diameter_m=0.2):
    heat = gh.HeatNetwork()
    for end in ("west", "east"):
        heat.add_pipe(end, end, "town", length_m=500, diameter_m=diameter_m)
        heat.add_boiler(end, end, max_heat_mw=9, fuel_cost_per_mwh=40)
    heat.add_consumer("town", "town", heat_mw=8, flow_kg_s=60)
    return gh.Study(heat=heat)


def test_check_says_that_plants_share_the_flow_equally(tmp_path):
    study = two_plants()
    assert "carry equal flows" in run("check", gh.write_study(study, tmp_path / "equal"))
    study.heat.add_station("east", flow_share=0.2)
    assert "carry equal flows" not in run("check", gh.write_study(study, tmp_path / "set"))


def test_solve_warns_of_a_speed_that_no_pipe_carries(tmp_path):
    assert "m/s" not in run("solve", gh.write_study(two_plants(), tmp_path / "wide"))
    # 30 kg/s / (975 kg/m³ × π × (0.01 m)²)
    assert "up to 97.9 m/s" in run("solve", gh.write_study(two_plants(0.02), tmp_path / "narrow"))


def test_a_key_is_not_pointed_to_one_that_means_something_else():
    with pytest.raises(gh.InputError, match="divide the number by 1000"):
        two_plants().heat.change("consumers", "town", heat_kw=50)


def test_kilowatts_read_as_megawatts_are_suspected(files):
    gpd.read_file("b.geojson").assign(Q=500).to_file("b.geojson")
    assert "the unit of the loads" in run("convert", *LAYERS[:-1], "heat_mw=Q", "--out", "town")


@pytest.mark.parametrize(
    ("factors", "heat_mw", "warned"), [([60, 80], 8, True), ([0.6, 0.8], 8, False), ([6, 8], 1, False)]
)
def test_a_profile_in_percent_is_suspected(tmp_path, factors, heat_mw, warned):
    study = two_plants()
    study.profiles = pd.DataFrame({"heat": factors}, pd.date_range("2024-01-17", periods=2, freq="h"))
    assert "same in every step" in run("check", gh.write_study(study, tmp_path / "unused"))
    study.heat.change("consumers", "town", profile="heat", heat_mw=heat_mw)
    output = run("check", gh.write_study(study, tmp_path / "used"))
    assert ("A profile is a factor" in output) == warned
    assert "same in every step" not in output


@pytest.mark.parametrize(
    ("line", "advice"), [('profiles = "day.csv"', "at the top"), ("min_supply_c = 70", "directly under [heat]")]
)
def test_a_setting_typed_at_the_end_of_the_file_is_sent_to_its_place(files, line, advice):
    run("convert", *LAYERS, "--out", "town")
    take_the_example_boiler(files / "town")
    with (files / "town/study.toml").open("a") as file:
        file.write(line)
    assert advice in run("check", "town", code=2)


@pytest.mark.slow
def test_a_july_day_from_a_network_file_has_calm_set_points(shared, tmp_path):
    file = shared / "data/pandapipes_districtheatingsim/bad_muskau_two_plants_v0.10.0.json"
    assert "Station 332 has a fixed flow_kg_s" in run("convert", str(file), "--out", str(tmp_path / "mine"))
    study = gh.read_study(tmp_path / "mine")
    study.heat.graph |= {"flow": "self-regulating", "return_c": 45, "min_supply_c": 65, "max_supply_c": 95}
    study.heat.graph["consumer_profile"] = "heat"
    study.profiles = year_2019(shared / "data")
    for name, price in zip(study.heat.elements("stations"), (45, 10), strict=True):
        study.heat.change("stations", name, flow_kg_s=None)
        study.heat.add_boiler(f"boiler {name}", name, max_heat_mw=10, fuel_cost_per_mwh=price)
    result = gh.solve(study.period("2019-07-10", 24))
    assert result.replay_passed
    assert {note.code for note in result.notes} <= {"cold_supply", "heat_unserved", "not_improved"}
    assert result.station_supply_c.diff().abs().max().max() <= 5 + 1e-6
    assert result.station_flow_share.diff().abs().max().max() <= 0.251


def test_the_limits_of_operation_are_drafted(files):
    output = " ".join(run("convert", *LAYERS, "--out", "town").split())
    heat = gh.read_study("town").heat
    for field in ("max_supply_ramp_k_per_h", "min_flow_factor", "max_flow_factor", "max_velocity_m_s"):
        assert field in output and heat.graph[field] > 0
    station = heat.elements("stations")["plant_0"]
    assert (station["pump_cost_per_mwh"], 1 <= station["max_head_bar"] <= 25) == (120, True)
    assert "give station plant_0 its supply_c" in output
