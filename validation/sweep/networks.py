"""Every closed heat network in the public data, and two random cities, as self-regulating studies of a year."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import pandas as pd

import gridheat as gh
from gridheat.topology.substations import UNLIMITED
from validation import destest, qin_city
from validation.cities import random_city

ZONE = "Europe/Berlin"
COOLING_K = 30.0  # at the peak, where the data give no flows
LIMITS = {"min_supply_c": 70, "max_supply_c": 95, "return_c": 55}
HOUSE_MW = 0.03  # where the data give no loads


@cache
def year_2019(data: Path) -> pd.DataFrame:
    """Flensburg's heat and Denmark's load and wind, as shares of their peaks, with German prices."""
    hourly = pd.read_csv(data / "profiles_2019/hourly.csv")
    hourly.index = pd.DatetimeIndex(pd.to_datetime(hourly.time_utc)).tz_convert(ZONE)
    shares = hourly[["flensburg_heat_mw", "dk_load_mw", "dk_wind_mw"]].set_axis(["heat", "power", "wind"], axis=1)
    prices = hourly[["de_price_eur_mwh", "gas_price_eur_mwh", "co2_price_eur_t"]]
    return pd.concat([shares / shares.max(), prices.set_axis(["price", "gas", "co2"], axis=1)], axis=1)


def with_plant(heat: gh.HeatNetwork, data: Path, **settings: float) -> gh.Study:
    """A boiler at each station, and at the first an electric one that follows the market.

    The boilers can heat all that valves without a limit may flush.
    """
    heat.graph |= {"consumer_profile": "heat", **LIMITS, **settings}
    peak_mw = float(heat.table("consumers").heat_mw.sum())
    power = gh.PowerNetwork()
    power.add_market("spot", "grid", price_per_mwh="price", max_buy_mw=peak_mw)
    study = gh.Study(power, heat, year_2019(data))
    transfers = [*heat.elements("exchangers").values(), *heat.elements("shunts").values()]
    fed = {transfer["to_node"] for transfer in transfers}
    stations = [station for station in heat.elements("stations").values() if station["node"] not in fed]
    for number, station in enumerate(stations):
        heat.add_boiler(
            f"boiler_{number}",
            station["node"],
            max_heat_mw=UNLIMITED * peak_mw,
            efficiency=0.9,
            fuel_cost_per_mwh=30 + 5 * number,
        )
    study.add_electric_boiler("electric", "grid", stations[0]["node"], max_p_mw=0.3 * peak_mw)
    return study


def _pandapipes(file: str, data: Path) -> gh.Study:
    return with_plant(gh.from_pandapipes(data / file), data)


def _two_plants(data: Path) -> gh.Study:
    """The file's second pump has a fixed flow, which is more than the consumers take in summer."""
    heat = gh.from_pandapipes(data / "pandapipes_districtheatingsim/bad_muskau_two_plants_v0.10.0.json")
    for name in heat.elements("stations"):
        heat.change("stations", name, flow_kg_s=None)
    return with_plant(heat, data)


def _schutterwald(data: Path) -> gh.Study:
    """With the loss that pandapipes' own loader gives it, a tenth of the file's."""
    heat = gh.from_pandapipes(data / "pandapipes_upstream/schutterwald_heat_v0.10.0.json")
    for name, pipe in heat.elements("pipes").items():
        heat.change("pipes", name, loss_w_per_m_k=0.1 * pipe.get("loss_w_per_m_k", 0))
    return with_plant(heat, data, return_c=45, min_supply_c=60)


def _gis(folder: str, data: Path) -> gh.Study:
    heat = gh.from_gis(data / folder)
    if not heat.table("consumers").heat_mw.any():
        for name in heat.elements("consumers"):
            heat.change("consumers", name, heat_mw=HOUSE_MW, flow_kg_s=_flow_for(HOUSE_MW))
    return with_plant(heat, data)


def _destest(file: str, data: Path) -> gh.Study:
    heat = destest.earlier(data / "network_destest", file)
    return with_plant(heat, data, return_c=30, min_supply_c=45, max_supply_c=75)


def _branch(file: str, station: str, consumers: list[str], data: Path) -> gh.Study:
    """A measured supply side, whose return mirrors it."""
    heat = gh.HeatNetwork()
    for pipe in pd.read_csv(data / file).rename(columns={"from": "from_node", "to": "to_node"}).itertuples():
        size = {"length_m": pipe.length_m, "diameter_m": pipe.inner_diameter_m}
        loss = getattr(pipe, "u_w_per_m_k", 0.2)
        heat.add_pipe(str(pipe.Index), pipe.from_node, pipe.to_node, **size, loss_w_per_m_k=loss)
    for node in consumers:
        heat.add_consumer(node, node, heat_mw=HOUSE_MW, flow_kg_s=_flow_for(HOUSE_MW))
    heat.add_station(station)
    return with_plant(heat, data)


def _flow_for(heat_mw: float) -> float:
    return heat_mw * 1e6 / (4186 * COOLING_K)


def _qin_city(data: Path) -> gh.Study:
    """Each load and the ground stay as in the data's first step, but for the year's shape."""
    study = qin_city.day(data)
    assert study.heat is not None and study.profiles is not None
    year = year_2019(data)
    shapes = {name: year.heat if name.startswith("node") else year.power for name in study.profiles}
    study.profiles = pd.DataFrame({name: shapes[name] * first for name, first in study.profiles.iloc[0].items()})
    study.profiles["heat"] = year.heat
    study.heat.graph |= {"ground_c": 5, "return_c": 40, "min_flow_factor": 0.0}
    return study


def _study(name: str, data: Path, **settings: float) -> gh.Study:
    """A shared study with the prices of 2019, and that year's shapes scaled to the peaks of its other profiles."""
    study = gh.read_study(data.parent / "studies" / name)
    assert study.heat is not None and study.profiles is not None
    year = year_2019(data)
    profiles = {}
    for column in study.profiles:
        if column == "price":
            profiles[column] = year[column]
        else:
            shape = year[column.rstrip("12")]  # wind1 and wind2 both follow the wind
            profiles[column] = shape * study.profiles[column].max()
    study.profiles = pd.DataFrame(profiles)
    study.heat.graph |= settings
    return study


def _p6h6(data: Path) -> gh.Study:
    """Without its least flows, which are for controlled flow in winter. What is left of its power can be sold."""
    study = _study("p6h6", data, return_c=50)
    assert study.heat is not None
    for name in study.heat.elements("consumers"):
        study.heat.change("consumers", name, min_flow_kg_s=None, max_flow_kg_s=None)
    return study


def _city(levels: int, data: Path) -> gh.Study:
    return with_plant(random_city(levels, zones=3, levels=levels, pipes=8), data, min_supply_c=62, max_supply_c=125)


def two_sites(data: Path) -> gh.Study:
    study = gh.read_study(data.parent / "studies/two_sites")
    study.profiles = year_2019(data)[["heat", "price", "gas", "co2"]]
    return study


def west_jutland(data: Path) -> gh.Study:
    return gh.read_study(data.parent / "studies/west_jutland")


_DESIGNS = {
    "Zittau, small": "zittau_small_v0.8.5",
    "Zittau, STANET": "zittau_stanet_v0.8.5",
    "Zittau 2": "zittau_2_v0.9.0",
    "Görlitz": "goerlitz_v0.12.0.dev1",
    "Bad Muskau": "bad_muskau_v0.10.0",
}
NETWORKS: dict[str, Callable[[Path], gh.Study]] = {
    **{name: partial(_pandapipes, f"pandapipes_districtheatingsim/{file}.json") for name, file in _DESIGNS.items()},
    "Bad Muskau, two plants": _two_plants,
    "Schutterwald": _schutterwald,
    "pandapipes' small net": partial(_pandapipes, "versions/pandapipes-0.10.0-small-heat.json"),
    "Bad Muskau, GIS": partial(_gis, "gis_bad_muskau"),
    "City Energy Analyst": partial(_gis, "gis_cea"),
    "DHNx": partial(_gis, "gis_dhnx"),
    "DESTEST 8": partial(_destest, "pipes_8.csv"),
    "DESTEST 16": partial(_destest, "pipes_16_repository.csv"),
    "DESTEST 32": partial(_destest, "pipes_32.csv"),
    "Pongau": partial(_branch, "network_ait_pongau/pipes.csv", "point1", ["point2", "point3", "point4"]),
    "RSE laboratory": partial(_branch, "network_rse_lab/pipes.csv", "plant", ["c1", "c2", "c3", "c4"]),
    "Qin's city": _qin_city,
    "p6h6": _p6h6,
    "town": partial(_study, "town", return_c=55),
    "verbier": partial(_study, "verbier"),
    "two_sites": two_sites,
    "west_jutland": west_jutland,
    "Random city, two levels": partial(_city, 2),
    "Random city, three levels": partial(_city, 3),
}
