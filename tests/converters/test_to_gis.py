"""Maps of networks and results, read back by GDAL."""

import json

import geopandas as gpd
import pandas as pd
import pytest

import gridheat as gh


@pytest.fixture
def study():
    heat, power = gh.HeatNetwork(crs="EPSG:25833"), gh.PowerNetwork(crs="EPSG:4326")
    for name, x, y in (("plant", 0, 0), (1, 300, 0), (2, 300, 100)):
        heat.add_node(name, x=500_000 + x, y=5_700_000 + y)
    bend = [(500_000, 5_700_000), (500_150, 5_700_020), (500_300, 5_700_000)]
    heat.add_pipe("main", "plant", 1, length_m=303, diameter_m=0.1, loss_w_per_m_k=0.3, route=bend, max_flow_kg_s=9)
    heat.add_pipe("Straße", 1, 2, length_m=100, diameter_m=0.05, loss_w_per_m_k=0.2)
    heat.add_consumer("school", 2, heat_mw=0.2, flow_kg_s=2, profile="cold")
    power.add_bus("north", x=15.0, y=51.5)
    power.add_bus("south", x=15.0, y=51.4)
    power.add_line("tie", "north", "south", x_pu=0.1)
    power.add_line("lost", "south", "nowhere", x_pu=0.1)
    power.add_generator("a", "north", max_p_mw=9, cost_per_mwh="cold")
    power.add_generator("b", "north", max_p_mw=9, cost_per_mwh=30)
    power.add_load("mill", "south", p_mw=4, profile="cold")
    study = gh.Study(power, heat, pd.DataFrame({"cold": [0.5, 1]}, pd.date_range("2024-01-17", periods=2, freq="h")))
    study.add_chp("chp", "north", "plant", region_mw=[(0, 0), (1, 1)])
    return study


def test_a_result_in_a_geopackage(study, tmp_path):
    result = gh.solve(study)
    path = gh.to_gis(result, tmp_path / "day.gpkg")
    layers = {name: gpd.read_file(path, layer=name) for name in gpd.list_layers(path).name}
    assert set(layers) == {"nodes", "pipes", "consumers", "stations", "buses", "lines", "generators", "loads", "chps"}
    pipes, lines = layers["pipes"].set_index("name"), layers["lines"].set_index("name")
    assert (pipes.crs.to_epsg(), lines.crs.to_epsg()) == (25833, 4326)
    assert pipes.length.tolist() == pytest.approx([2 * (150**2 + 20**2) ** 0.5, 100])
    assert pipes.max_flow_kg_s.isna().tolist() == [False, True]
    assert lines.loc["tie"].filter(like="flow").tolist() == pytest.approx([2, 3, 4])
    assert lines.geometry["lost"] is None
    assert layers["generators"].cost_per_mwh.tolist() == ["cold", "30.0"]
    assert layers["chps"].geometry[0].x == 500_000
    with pytest.raises(gh.InputError, match=r"already holds day\.gpkg"):
        gh.to_gis(result, path)
    gh.to_gis(result, path, step=1, overwrite=True)
    assert gpd.read_file(path, layer="consumers").consumer_supply_c[0] == result.consumer_supply_c.iloc[1, 0]


def test_geojson_is_in_longitude_and_latitude(study, tmp_path):
    path = gh.to_gis(gh.solve(study), tmp_path / "hour.geojson", step="2024-01-17 00:00")
    json.loads(path.read_bytes(), parse_constant=pytest.fail)
    features = gpd.read_file(path).set_index("name")
    assert features.geometry["plant"].coords[0] == pytest.approx((15, 51.4512), abs=1e-4)
    assert features.line_flow_mw["tie"] == pytest.approx(2)


@pytest.mark.parametrize("ending", [".gpkg", ".geojson"])
def test_a_map_is_read_back_as_the_same_network(study, tmp_path, ending):
    heat = gh.from_gis(gh.to_gis(gh.solve(study), tmp_path / f"map{ending}"))
    for table, fields in (
        ("pipes", ["length_m", "diameter_m", "loss_w_per_m_k", "max_flow_kg_s"]),
        ("consumers", ["heat_mw", "flow_kg_s", "profile"]),
    ):
        read_back = heat.table(table).set_index("label")[fields]
        pd.testing.assert_frame_equal(read_back, study.heat.table(table)[fields], check_dtype=False, check_names=False)
    assert len(heat) == 3


def test_what_cannot_be_drawn_is_refused(study, tmp_path):
    del study.power.graph["crs"]
    for source, name, message in (
        (study, "map.shp", "must end in .gpkg or .geojson"),
        (gh.PowerNetwork(), "map.gpkg", "nothing to draw"),
        (study.power, "map.geojson", "needs a reference system"),
        ("study.toml", "map.gpkg", "not a str"),
    ):
        with pytest.raises(gh.InputError, match=message):
            gh.to_gis(source, tmp_path / name)
    assert list(tmp_path.iterdir()) == []
    with pytest.warns(UserWarning, match="buses, lines, .* have no reference system"):
        gh.to_gis(study, tmp_path / "heat.geojson")
    assert len(gpd.read_file(gh.to_gis(study.power, tmp_path / "grid.geojson", crs=4326))) == 8
