"""From GIS layers to a map: streets, buildings and a plant become a heat network, and the result a GeoPackage."""

from pathlib import Path

import geopandas as gpd
from shapely import LineString, Point

import gridheat as gh

out = Path("out/gis_layers")


def write_sample_layers() -> None:
    """Sample layers in place of your own: a high street, five side streets, and houses that know only their demand."""
    out.mkdir(parents=True, exist_ok=True)
    east, north = 400_000, 5_900_000
    streets = [LineString([(east, north), (east + 1500, north)])]
    streets += [LineString([(east + x, north), (east + x + 60, north + 600)]) for x in range(500, 1501, 250)]
    houses = []
    for street in streets[1:]:
        houses += [Point(point.x + 25, point.y) for point in street.interpolate(range(100, 601, 100))]
    layers = {
        "pipes": gpd.GeoDataFrame(geometry=streets, crs="EPSG:25833"),
        "consumers": gpd.GeoDataFrame({"heat_kw": [120] * len(houses)}, geometry=houses, crs="EPSG:25833"),
        "plants": gpd.GeoDataFrame(geometry=[Point(east, north)], crs="EPSG:25833"),
    }
    for name, layer in layers.items():
        layer.to_file(out / f"{name}.geojson")


write_sample_layers()
heat = gh.from_gis(out / "pipes.geojson", out / "consumers.geojson", out / "plants.geojson")
print(heat.graph["import_report"])

profiles = gh.networks.winter_profiles(steps=96, step_minutes=15)
profiles["price"] = 150 - 140 * profiles["wind"]
heat.graph.update(consumer_profile="heat", min_supply_c=70, max_supply_c=100, min_return_c=35)
heat.add_boiler("electric boiler", "plant_0", max_heat_mw=5, efficiency=0.99, fuel_cost_per_mwh="price")

result = gh.solve(gh.Study(heat=heat, profiles=profiles, name="From GIS layers", currency="EUR"))
print(gh.to_gis(result, out / "result.gpkg", overwrite=True))
print(result.write_report(out, overwrite=True))
