"""A line joins itself, and further layers add to a whole network."""

import geopandas as gpd
import networkx as nx
import pytest
from shapely import LineString, Point

import gridheat as gh

X, Y = 500_000, 5_700_000
LOOP = [(X + 120, Y), (X + 120, Y + 90), (X, Y + 90)]


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=25833)


@pytest.mark.parametrize(
    "corners",
    [
        [(X - 80, Y), (X, Y), *LOOP, (X, Y)],
        [(X, Y), *LOOP[::-1], (X, Y), (X - 80, Y)],
        [(X - 80, Y), *LOOP, (X, Y)],
        [(X - 80, Y), *LOOP, (X, Y + 0.3)],
        [(X - 80, Y), (X, Y), (X, Y), *LOOP, (X, Y), (X, Y - 40)],
    ],
    ids=["on its corner", "backward", "on its side", "nearly", "through its corner"],
)
def test_a_line_that_comes_back_to_itself_is_joined_there(corners):
    heat = gh.from_gis(layer([LineString(corners)]), layer([Point(X, Y + 20)], heat_kw=[50]), layer([Point(X - 80, Y)]))
    graph = nx.MultiGraph()
    graph.add_weighted_edges_from(
        (p["from_node"], p["to_node"], p["length_m"]) for p in heat.elements("pipes").values()
    )
    house = heat.elements("consumers")["consumer_0"]["node"]
    assert nx.shortest_path_length(graph, "plant_0", house, "weight") == pytest.approx(100, abs=0.4)


def test_further_layers_add_what_a_whole_network_lacks():
    main, house = LineString([(X, Y), (X + 200, Y)]), Point(X + 200, Y)
    whole = layer([main, house, Point(X, Y)], type=["pipe", "consumer", "plant"], heat_kw=[None, 50, None])
    streets = layer([main, LineString([(X + 200, Y), (X + 200, Y + 300)])])
    houses = layer([house, Point(X + 210, Y + 300)], type=["consumer"] * 2, heat_kw=[50, 40]).to_crs(4326)
    for layers in ([whole, streets, houses], [houses, streets, whole]):
        heat = gh.from_gis(layers)
        assert heat.table("consumers").heat_mw.tolist() == pytest.approx([0.05, 0.04])
        assert heat.table("pipes").length_m.sum() == pytest.approx(510, abs=1)
        assert "1 consumers of the given layer are added" in heat.graph["import_report"].in_full()


def test_a_folder_that_holds_its_network_twice(shared):
    folder = shared / "data/gis_bad_muskau"
    alone, twice = gh.from_gis(folder / "dimensioniertes Wärmenetz.geojson"), gh.from_gis(folder)
    assert (twice.elements("pipes"), twice.elements("consumers")) == (
        alone.elements("pipes"),
        alone.elements("consumers"),
    )
