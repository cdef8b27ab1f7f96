"""A made-up town with coordinates: one plant, a tree of pipes along its streets, and a 20 kV ring."""

from __future__ import annotations

from math import cos, dist, exp, sin

import networkx as nx
import numpy as np
import pandas as pd

from gridheat.converters.gis.catalogue import diameter_for, loss_of
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study

Corner = tuple[int, int]  # of the street grid: blocks east and north of the centre

CRS = "EPSG:25833"
CENTRE_M = (400_000, 5_900_000)
BLOCK_M = 380
HEAT_MW = 30.0
KG_S_PER_MW = 6.0  # that flow cools by 40 K
GRADIENT_PA_M = 55
PLANT: Corner = (-8, -2)
BUSES: dict[str, tuple[Corner, float]] = {  # with each one's peak load in MW
    "Plant": (PLANT, 0),
    "West": ((-4, 1), 4),
    "North": ((0, 3), 5),
    "East": ((5, 1), 4),
    "Works": ((3, -3), 7),
    "South": ((-2, -3), 4),
    "Centre": ((0, 0), 8),
    "Substation": ((-7, 3), 0),
    "Wind farm": ((7, 4), 0),
}
CABLES = [  # with each one's limit in MW
    ("Substation", "West", 22),
    ("Plant", "West", 20),
    ("Plant", "South", 20),
    ("West", "North", 14),
    ("West", "Centre", 14),
    ("North", "East", 14),
    ("East", "Works", 14),
    ("Works", "South", 14),
    ("Centre", "South", 14),
    ("Wind farm", "East", 30),
]


def town() -> Study:
    study = Study(_grid(), _heat(), _profiles(), name="Town", currency="EUR")
    study.add_chp(
        "chp",
        "Plant",
        "Plant",
        region_mw=[(3, 4), (24, 36), (27, 36), (6, 4)],
        efficiency=0.88,
        fuel_cost_per_mwh=36,
        co2_t_per_mwh=0.2,
        cost_per_mw2h=0.25,
    )
    study.add_heat_pump("heat pump", "Plant", "Plant", max_p_mw=2.5, cop=2.8)
    study.add_electric_boiler("electric boiler", "Plant", "Plant", max_p_mw=8, efficiency=0.99, cost_per_mwh=5)
    return study


def _point(corner: Corner) -> tuple[float, float]:
    """The coordinates of a corner, moved off the grid so that the streets bend a little."""
    east, north = corner
    x = east + 0.35 * sin(0.7 * north + 0.4) + 0.12 * sin(2.1 * east + 1.3 * north)
    y = north + 0.45 * sin(0.45 * east) + 0.12 * cos(1.7 * east - 2.3 * north)
    return round(CENTRE_M[0] + BLOCK_M * x, 1), round(CENTRE_M[1] + BLOCK_M * y, 1)


def _name(corner: Corner) -> str:
    return "Plant" if corner == PLANT else f"{'ABCDEFGHIJKLM'[corner[0] + 6]}{corner[1] + 5}"


def _streets() -> nx.DiGraph:
    """The tree of streets that have a pipe. It keeps to the main roads where it can."""
    streets = nx.grid_2d_graph(range(-6, 7), range(-4, 5))
    streets.remove_nodes_from([(e, n) for e, n in streets if (e / 6.4) ** 2 + (n / 4.3) ** 2 > 1])
    streets.add_edge(PLANT, (-6, 0))
    for a, b, street in streets.edges(data=True):
        main = a[1] == b[1] == 0 or (a[0] == b[0] and a[0] % 3 == 1)
        street["weight"] = dist(_point(a), _point(b)) * (0.3 if main else 1)
    paths = nx.single_source_dijkstra_path(streets, PLANT)
    return nx.DiGraph((path[-2], corner) for corner, path in sorted(paths.items()) if corner != PLANT)


def _heat() -> HeatNetwork:
    heat = HeatNetwork(ground_c=6, min_supply_c=75, max_supply_c=110, min_return_c=35, max_return_c=75, crs=CRS)
    tree = _streets()
    density = {(e, n): (0.3 + exp(-(e * e + n * n) / 9)) * (1 + 0.4 * sin(5 * e + 3 * n)) for e, n in tree}
    total = sum(density.values())
    total -= density.pop(PLANT)  # the plant draws no heat
    demand_mw = {corner: round(HEAT_MW * share / total, 3) for corner, share in density.items()}
    for corner in tree:
        x, y = _point(corner)
        heat.add_node(_name(corner), x=x, y=y)
    for start, end in nx.bfs_edges(tree, PLANT):
        carried_mw = sum(demand_mw[corner] for corner in {end} | nx.descendants(tree, end))
        diameter_m = diameter_for(carried_mw * KG_S_PER_MW, GRADIENT_PA_M)
        name = _name(end)
        heat.add_pipe(
            f"{_name(start)}-{name}",
            _name(start),
            name,
            length_m=round(dist(_point(start), _point(end))),
            diameter_m=diameter_m,
            loss_w_per_m_k=loss_of(diameter_m),
        )
        flow_kg_s = round(demand_mw[end] * KG_S_PER_MW, 3)
        heat.add_consumer(f"block {name}", name, heat_mw=demand_mw[end], flow_kg_s=flow_kg_s, profile="heat")
    heat.add_boiler("boiler", "Plant", max_heat_mw=20, efficiency=0.92, fuel_cost_per_mwh=44, co2_t_per_mwh=0.2)
    return heat


def _grid() -> PowerNetwork:
    power = PowerNetwork(crs=CRS)
    for name, (corner, load_mw) in BUSES.items():
        x, y = _point(corner)
        power.add_bus(name, x=x, y=y, vn_kv=20)
        if load_mw:
            power.add_load(name, name, p_mw=load_mw, profile="power")
    for start, end, limit_mw in CABLES:
        length_km = dist(_point(BUSES[start][0]), _point(BUSES[end][0])) / 1000
        power.add_line(f"{start}-{end}", start, end, x_pu=round(0.03 * length_km, 4), limit_mw=limit_mw)
    power.add_renewable("wind", "Wind farm", max_p_mw=36, profile="wind")
    power.add_market("grid", "Substation", price_per_mwh="price", max_buy_mw=20, max_sell_mw=12, buy_fee_per_mwh=15)
    return power


def _profiles() -> pd.DataFrame:
    """A winter day in half hours. The wind blows at night, and power is dear in the morning and the evening."""
    hours = np.arange(48) / 2 + 0.25

    def peak(at_h: float, width_h: float) -> np.ndarray:
        return np.exp(-((((hours - at_h + 12) % 24 - 12) / width_h) ** 2))

    columns = {
        "power": 0.5 + 0.42 * peak(10.5, 4) + 0.45 * peak(18, 3),
        "heat": 0.86 + 0.14 * peak(7, 2) - 0.14 * peak(13.5, 3) + 0.08 * peak(19, 2.5),
        "wind": 0.14 + 0.82 * peak(2, 4.5) + 0.42 * peak(13.5, 2),
        "price": np.round(50 - 38 * peak(3, 3) + 75 * peak(8.5, 1.6) - 10 * peak(13.5, 2) + 100 * peak(18, 2), 1),
    }
    return pd.DataFrame(columns, pd.date_range("2024-01-17", periods=48, freq="30min", name="time")).round(3)
