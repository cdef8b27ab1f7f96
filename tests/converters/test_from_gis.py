"""Heat networks from drawn lines."""

import geopandas as gpd
import networkx as nx
import pandas as pd
import pytest
from pyproj import Geod
from shapely import LineString, MultiLineString, Point, box

import gridheat as gh
from gridheat.converters.gis.catalogue import CATALOGUE
from gridheat.topology import mass_flows


def layer(shapes, **columns):
    """Shapes in metres, moved to the middle of UTM zone 33, where the grid is 0.04 % short."""
    shapes = [LineString(shape) if isinstance(shape, list) else shape for shape in shapes]
    return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes, crs=25833).translate(500_000, 5_700_000))


def village():
    """A main with a T-joint that falls short, a branch that overshoots, and three kinds of consumer."""
    pipes = layer(
        [
            [(0, 0), (300, 0)],
            [(100, 0.3), (100, 50)],
            MultiLineString([[(200, -0.2), (200, 30)], [(200, 30), (200, 60)]]),
        ],
        DN=["DN 80", "32", None],
    )
    consumers = layer([box(95, 48, 105, 58), [(200, 60), (201, 60)], Point(250, -20)], Q=["50", "120,5", "30"])
    return pipes, consumers, layer([Point(0, 0)])


def test_joints_attachments_and_sizes():
    heat = gh.from_gis(*village(), columns={"heat_kw": "Q"})
    assert nx.is_tree(heat)
    pipes = heat.table("pipes")
    lengths = {
        "pipe_0_0": 100,
        "pipe_0_1": 100,
        "pipe_0_2": 50,
        "pipe_0_3": 50,
        "pipe_1": 49.7,
        "pipe_2_0": 30.2,
        "pipe_2_1": 30,
        "service_consumer_2": 20,
    }
    assert (pipes.length_m * 0.9996).to_dict() == pytest.approx(lengths, abs=1e-3)
    assert pipes.loc["pipe_0_0", ["diameter_m", "loss_w_per_m_k"]].tolist() == [0.0825, 0.2418]
    # 0.96 kg/s moves at 0.7 m/s in DN 40 and loses over 150 Pa/m there, so DN 50 is chosen.
    assert pipes.diameter_m["pipe_2_1"] == CATALOGUE[50][0]
    assert heat.table("consumers").heat_mw.tolist() == pytest.approx([0.05, 0.1205, 0.03])
    assert abs(mass_flows(heat)["pipe_0_0"]) == pytest.approx(200.5 / 4.186 / 30)
    assert heat.nodes["plant_0"] == {"x": 500_000, "y": 5_700_000}
    assert heat.graph["import_report"].warnings == []


@pytest.mark.parametrize("crs", [4326, 3857, 2263, 31469, 4807])
def test_lengths_are_true_in_any_reference_system(crs):
    pipes, consumers, plants = village()
    heat = gh.from_gis(pipes.to_crs(crs), consumers, plants.to_crs(4326))
    true = Geod(ellps="GRS80").geometry_length(pipes.to_crs(4258).geometry[1])
    assert nx.is_tree(heat)
    assert heat.elements("pipes")["pipe_1"]["length_m"] == pytest.approx(true, rel=5e-5)


@pytest.mark.parametrize("ending", [".geojson", ".shp", ".gpkg"])
def test_files_by_folder_and_from_a_study(tmp_path, ending):
    pipes, consumers, plants = village()
    layers = pipes, consumers.set_geometry(consumers.centroid), plants
    for name, frame in zip(("Pipes", "buildings", "plant"), layers, strict=True):
        frame.to_file(tmp_path / f"{'all' if ending == '.gpkg' else name}{ending}", layer=name)
    (tmp_path / "study.toml").write_text('[heat]\nfile = { layers = ".", columns = { heat_kw = "Q" } }')
    heat, expected = gh.read_study(tmp_path).heat, gh.from_gis(*layers, columns={"heat_kw": "Q"})
    for table in ("pipes", "consumers", "stations"):
        pd.testing.assert_frame_equal(heat.table(table), expected.table(table))


def test_what_is_not_connected_is_named():
    pipes, consumers, plants = village()
    heat = gh.from_gis(pipes, consumers, plants, columns={"heat_kw": "Q"}, snap_m=0.25, reach_m=10)
    warnings = heat.graph["import_report"].warnings
    assert "consumer_0, pipe_1." in warnings[0]
    assert "near 500250, 5699980: consumer_2." in warnings[1]


@pytest.mark.slow
def test_crossings_near_misses_and_doubles():
    main, shared_corner = [(0, 0), (50, 0), (100, 0)], [(50, -9), (50, 0), (50, 9)]
    assert nx.is_tree(gh.from_gis(layer([main, shared_corner])))
    assert not nx.is_connected(gh.from_gis(layer([main, [(70, -9), (70, 9)]])))
    assert gh.from_gis(layer([main, main[::-1]])).table("pipes").length_m.sum() == pytest.approx(100 / 0.9996)
    assert gh.from_gis(layer([main, [(100, 0), (100.2, 0)], [(100.2, 0), (120, 0)]])).number_of_edges() == 3
    hook = layer([main, [(100, 0), (100, 20), (20, 20), (20, 0.3)]])
    assert not nx.is_forest(gh.from_gis(hook))
    assert nx.is_tree(gh.from_gis(hook, layer([Point(20, 0.3)])))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"columns": {"heat_kw": "QQ"}}, 'no such column. Did you mean "Q"'),
        ({"columns": {"Q": "heat_kw"}}, "no known quantity"),
        ({"snap_m": -1}, "snap_m is -1"),
        ({"layers": layer([Point(0, 0)])}, "no lines"),
        ({"layers": layer([[(0, 0), (9, 0)]], dn=["wide"])}, 'feature 1: dn is "wide"'),
        ({"layers": village()[0].set_crs(4326, allow_override=True)}, "do not fit WGS 84"),
        ({"layers": village()[0].to_crs(4326).set_crs(None, allow_override=True)}, "may be in degrees"),
        ({"plants": village()[2].set_crs(32733, allow_override=True)}, "km from the pipes"),
    ],
)
def test_bad_layers_are_refused_with_the_cause(change, message):
    arguments = dict(zip(("layers", "consumers", "plants"), village(), strict=True))
    with pytest.raises(gh.InputError, match=message):
        gh.from_gis(**arguments | change)


def test_a_file_that_only_points_to_another_is_not_followed(tmp_path):
    village()[0].to_file(tmp_path / "real.geojson")
    (tmp_path / "pipes.gpkg").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="real"><SrcDataSource>{tmp_path}/real.geojson</SrcDataSource>'
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    with pytest.raises(gh.InputError, match="does not begin as"):
        gh.from_gis(tmp_path / "pipes.gpkg")


def test_the_catalogue_is_its_source():
    pandapipes = pytest.importorskip("pandapipes")
    types = pandapipes.create_empty_network(fluid="water").std_types["pipe"]
    for dn, (diameter_m, loss) in CATALOGUE.items():
        listed = types[f"ISOPLUS_DRE{dn}_STD"]
        assert (diameter_m * 1000, loss) == pytest.approx((listed["inner_diameter_mm"], listed["u_w_per_mk"]))


@pytest.mark.parametrize(
    ("name", "consumers", "length_m", "loops", "heat_mw"),
    [("cea", 15, 1002, 0, 0), ("dhnx", 158, 5037, 0, 4.872), ("bad_muskau", 66, 2689, 0, 1.673)],
)
def test_real_sets_become_one_network(shared, name, consumers, length_m, loops, heat_mw):
    heat = gh.from_gis(shared / f"data/gis_{name}")
    assert nx.is_connected(heat)
    assert heat.number_of_edges() - len(heat) + 1 == loops
    assert (len(heat.elements("consumers")), len(heat.elements("stations"))) == (consumers, 1)
    assert heat.table("pipes").length_m.sum() == pytest.approx(length_m, rel=1e-3)
    assert heat.table("consumers").heat_mw.sum() == pytest.approx(heat_mw, abs=1e-3)


def test_bad_muskau_from_routes_to_a_schedule(shared):
    heat = gh.from_gis(
        *(shared / f"data/gis_bad_muskau/{name}.geojson" for name in ("Vorlauf", "HAST", "Erzeugeranlagen"))
    )
    heat.add_boiler("boiler", "plant_0", max_heat_mw=10, fuel_cost_per_mwh=40)
    summary = gh.solve(gh.Study(heat=heat)).summary
    demand_mw = heat.table("consumers").heat_mw.sum()
    assert 0 < summary["heat_loss_mwh"] < 0.05 * demand_mw
    assert summary["cost"] == pytest.approx(40 * (demand_mw + summary["heat_loss_mwh"]), rel=1e-5)
