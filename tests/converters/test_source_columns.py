"""What the source tool obeys is obeyed, or named. Random nets are compared with the tools themselves."""

import json
import sqlite3
from math import radians

import geopandas as gpd
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from shapely import LineString, Point
from small_studies import near

import gridheat as gh

SEEDS = st.integers(0, 10**6)
X, Y = 500_000, 5_700_000


def matpower(path, buses, gens, branches, costs):
    """Rows are (demand, kV), (bus, most, status), and (from, to, x, rate, tap, shift, status, two angles)."""
    rows = {
        "bus": [[i + 1, 3 if i == 0 else 1, mw, 0, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9] for i, (mw, kv) in enumerate(buses)],
        "gen": [[bus, 0, 0, 99, -99, 1, 100, on, most, 0] for bus, most, on in gens],
        "branch": [[a, b, 0, x, 0, rate, 0, 0, *rest] for a, b, x, rate, *rest in branches],
        "gencost": [[2, 7, 0, 2, cost, 0] for cost in costs],
    }
    matrices = []
    for name, matrix in rows.items():
        text = "; ".join(" ".join(map(str, row)) for row in matrix)
        matrices.append(f"mpc.{name} = [{text}];")
    path.write_text("\n".join(["mpc.version = '2'; mpc.baseMVA = 100;", *matrices]))
    return gh.from_pandapower(path)


@pytest.mark.parametrize("tap", [0, 1.02])
def test_a_transformer_of_status_0_is_out(tap, tmp_path):
    branches = [(1, 2, 0.1, 50, tap, 0, status, -360, 360) for status in (1, 0)]
    power = matpower(tmp_path / "c.m", [(0, 220), (100, 110)], [(1, 200, 1), (2, 200, 1)], branches, [10, 100])
    assert gh.solve(gh.Study(power)).cost == near(5500)
    assert "gencost STARTUP" in power.graph["import_report"].in_full()


def test_angle_limits_bind_and_are_named_when_in_the_way(tmp_path):
    power = matpower(
        tmp_path / "c.m",
        [(0, 110), (100, 110)],
        [(1, 200, 1), (2, 200, 1)],
        [(1, 2, 0.2, 150, 0, 0, 1, -5, 5)],
        [10, 100],
    )
    assert gh.solve(gh.Study(power)).cost == near(10_000 - 90 * radians(5) / 0.2 * 100)
    power.remove("generators", next(name for name, row in power.elements("generators").items() if row["bus"] == 2))
    with pytest.raises(gh.InfeasibleError, match=r"Set max_angle_degree to 11\.5"):
        gh.solve(gh.Study(power))


@pytest.mark.slow
@settings(max_examples=12)
@given(SEEDS)
def test_a_random_case_equals_matpowers_formulation(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    buses = [(rng.uniform(10, 60), rng.choice([110, 220])) for _ in range(4)]
    gens = [(bus, 300, 1) for bus in (1, 2, 3, 4)] + [(rng.integers(1, 5), 99, rng.integers(2))]
    costs, branches = rng.uniform(10, 90, 5), []
    for k, ends in enumerate([(1, 2), (2, 3), (3, 4), (4, 1), (1, 3), (2, 4)]):
        angles = [(-360, 360), (0, 0), (-rng.uniform(1, 4), rng.uniform(1, 4)), (-360, 1.5)][rng.integers(4)]
        taps = rng.choice([0, 0.95, 1.05]), rng.choice([0, 0.5]), int(k < 3 or rng.random() < 0.6)
        branches.append((*rng.permutation(ends), rng.uniform(0.05, 0.3), rng.choice([0, 25]), *taps, *angles))
    balance, demand, rows, most = np.zeros((4, 9)), np.array([mw for mw, _ in buses]), [], []
    balance[[bus - 1 for bus, *_ in gens], range(4, 9)] = 1
    for a, b, x, rate, tap, shift, _, least, largest in (branch for branch in branches if branch[6]):
        across, per_rad = np.eye(9)[a - 1] - np.eye(9)[b - 1], 100 / x / (tap or 1)
        balance -= np.outer(across[:4], across) * per_rad
        demand -= across[:4] * per_rad * radians(shift)
        reach = (rate or 1e9) / per_rad
        least, largest = (least, largest) if least or largest else (-360, 360)
        rows += [across, -across]
        most += [min(radians(shift) + reach, radians(largest)), min(reach - radians(shift), -radians(least))]
    bounds = [(0, 0)] + [(None, None)] * 3 + [(0, mw * on) for _, mw, on in gens]
    expected = linprog([0] * 4 + list(costs), rows, most, balance, demand, bounds).fun
    power = matpower(tmp_path_factory.mktemp("case") / "c.m", buses, gens, branches, costs)
    assert gh.solve(gh.Study(power)).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
@settings(max_examples=6)
@given(SEEDS)
def test_a_random_net_equals_rundcopp(seed):
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    u, limit = rng.uniform, {"max_loading_percent": 80}
    pp.create_buses(net, 5, [220, 220, 110, 110, 110])
    for k, (a, b) in enumerate([(0, 1), (2, 3), (3, 4), (4, 2)]):
        more = {"parallel": rng.integers(1, 3), "df": u(0.7, 1), "in_service": k < 3 or rng.random() < 0.5}
        pp.create_line_from_parameters(net, a, b, u(5, 50), 0.1, 0.4, 10, u(0.15, 0.4), **limit, **more)
    for a, b in ((0, 2), (1, 4)):
        tap = {
            "tap_side": rng.choice(["hv", "lv"]),
            "tap_neutral": 0,
            "tap_pos": rng.integers(-3, 4),
            "tap_step_percent": 1.5,
        }
        pp.create_transformer_from_parameters(
            net, a, b, 60, 220, 110, 0.3, 12, 0, 0, u(-1, 1), tap_changer_type="Ratio", **tap, **limit
        )
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=-50, max_p_mw=300), "ext_grid", u(10, 30))
    pp.create_poly_cost(net, pp.create_gen(net, 1, 9, controllable=False, min_p_mw=0, max_p_mw=50), "gen", 1)
    for bus in (2, 3, 4):
        pp.create_load(net, bus, u(20, 60), scaling=u(0.5, 1.2), controllable=False)
        pp.create_poly_cost(
            net,
            pp.create_sgen(net, bus, 0, min_p_mw=0, max_p_mw=120, controllable=True),
            "sgen",
            u(30, 90),
            cp2_eur_per_mw2=u(0, 0.2),
        )
    pp.create_sgen(net, 3, u(0, 20), controllable=False)
    pp.create_shunt(net, 4, 0, p_mw=u(0, 2), step=2, max_step=3)
    pp.create_ward(net, 2, u(0, 5), 0, u(0, 5), 0)
    ours = gh.solve(gh.Study(gh.from_pandapower(net))).cost
    pp.rundcopp(net)
    assert ours == pytest.approx(net.res_cost, rel=1e-5)


def two_buses(*prices):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110)
    pp.create_line_from_parameters(net, 0, 2, 10, 0.1, 0.4, 0, 0.1, max_loading_percent=100)
    for bus, price in enumerate(prices):
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus, min_p_mw=-99, max_p_mw=200), "ext_grid", price)
        pp.create_load(net, bus, 50)
    return net


def test_a_slack_that_is_not_controllable_is_held():
    net = two_buses(30)
    pp.create_poly_cost(
        net, pp.create_gen(net, 2, 9, slack=True, controllable=False, min_p_mw=0, max_p_mw=50), "gen", 1
    )
    assert gh.solve(gh.Study(gh.from_pandapower(net))).cost == near(41 * 30 + 9)


@pytest.mark.parametrize(("p_mw", "cost", "words"), [(0, 5500, "the other way"), (-10, 2100, "an income")])
def test_where_a_dc_line_differs_from_pandapower_the_report_warns(p_mw, cost, words):
    net = two_buses(100, 10)
    pp.create_poly_cost(net, pp.create_dcline(net, 0, 1, p_mw, 0, 0, 1, 1, max_p_mw=40), "dcline", 5)
    power = gh.from_pandapower(net)
    report = power.graph["import_report"]
    assert (gh.solve(gh.Study(power)).cost, words in str(report.warnings)) == (near(cost), True)
    assert "dcline.vm_to_pu" in report.in_full()


@pytest.mark.slow
@pytest.mark.parametrize("read_from", ["live", "file", "study file"])
def test_a_nets_own_profiles_are_read_and_its_wind_can_be_curtailed(read_from, tmp_path):
    net, time = two_buses(1), ["01.01.2016 00:00", "01.01.2016 00:15"]
    pp.create_sgen(net, 2, 30, profile="WP1")
    pp.create_load(net, 2, 2, profile="H0")
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": [0.5, 0.6]}),
        "renewables": pd.DataFrame({"time": time, "WP1": [0.2, 0.9]}),
    }
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "study.toml").write_text('[power]\nfile = "net.json"')
    source = net if read_from == "live" else tmp_path / "net.json"
    result = gh.solve(gh.read_study(tmp_path) if read_from == "study file" else gh.Study(gh.from_pandapower(source)))
    assert result.renewable_curtailed_mw["sgen_0"].tolist() == near([0, 27 - 1.2 - 11 * 3**0.5])
    assert gh.to_pandapower(result, 0).sgen.p_mw.tolist() == near([6])


@pytest.fixture
def pipes():
    return pytest.importorskip("pandapipes")


PIPE = {"length_km": 0.5, "inner_diameter_mm": 80, "u_w_per_m2k": 1.5, "text_k": 283.15, "k_mm": 0.1}


def circuit(pipes, pump="pt"):
    """Supply runs from 0 to 1, and return from 2 to 3."""
    net = pipes.create_empty_network(fluid="water")
    pipes.create_junctions(net, 6, 5, 350)
    pipes.create_pipe_from_parameters(net, 0, 1, **PIPE)
    pipes.create_pipe_from_parameters(net, 2, 3, **PIPE)
    if pump:
        pipes.create_circ_pump_const_pressure(net, 3, 0, 8, 3, t_flow_k=363.15, type=pump)
    return net


def both(pipes, net):
    pipes.pipeflow(net, mode="bidirectional", friction_model="colebrook", iter=200)
    heat = gh.from_pandapipes(net)
    return gh.simulate(heat), net.res_junction.assign(c=net.res_junction.t_k - 273.15), heat.graph["import_report"]


def test_an_exchangers_loss_and_the_pumps_pressure_are_obeyed(pipes):
    net = circuit(pipes)
    pipes.create_flow_control(net, 1, 4, 2)
    pipes.create_heat_exchanger(net, 4, 2, 2e5, inner_diameter_mm=30, loss_coefficient=20)
    ours, theirs, _ = both(pipes, net)
    p = theirs.p_bar
    assert (ours.station_head_bar["0"].item(), ours.node_return_bar["2"].item()) == near(
        (p[0] - p[1] + p[4] - p[3], p[2]), 0.02
    )


def test_a_pump_of_type_p_and_a_flow_control_in_a_loop(pipes):
    net = circuit(pipes, "p")
    pipes.create_heat_consumer(net, 1, 2, qext_w=2e5, controlled_mdot_kg_per_s=2)
    pipes.create_flow_control(net, 0, 4, 0.3)
    pipes.create_pipe_from_parameters(net, 4, 1, **PIPE)
    ours, theirs, report = both(pipes, net)
    assert (ours.station_supply_c["0"].item(), "left open: flow_control_0" in str(report.warnings)) == (
        near(theirs.c[0]),
        True,
    )


@pytest.mark.parametrize("drawn", ["sink", "source"])
def test_a_plant_may_be_drawn_with_open_ends(pipes, drawn):
    net = circuit(pipes, None)
    pipes.create_heat_exchanger(net, 1, 2, qext_w=3e5, inner_diameter_mm=100)
    pipes.create_ext_grid(net, 0, 6, 348.15, type="pt" if drawn == "sink" else "t")
    if drawn == "sink":
        pipes.create_sink(net, 3, 1.5, scaling=2)
    else:
        pipes.create_source(net, 0, 3)
        pipes.create_ext_grid(net, 3, 4, type="p")
    ours, theirs, _ = both(pipes, net)
    temperatures = [*ours.node_supply_c.iloc[0][["0", "1"]], *ours.node_return_c.iloc[0][["2", "3"]]]
    assert temperatures == near(theirs.c[:4].tolist(), 0.06)


def test_a_street_that_is_shut_off_leaves_the_rest(pipes):
    net = circuit(pipes)
    for valve, (a, b) in enumerate(((1, 4), (2, 5)), 2):
        pipes.create_pipe_from_parameters(net, a, b, **PIPE)
        pipes.create_valve(net, a, valve, "pi", 80, opened=False)
    for a, b in ((1, 2), (4, 5), (4, 5)):
        pipes.create_heat_consumer(net, a, b, qext_w=1e5, controlled_mdot_kg_per_s=1)
    ours, theirs, report = both(pipes, net)
    assert ours.consumer_supply_c.iloc[0].tolist() == near([theirs.c[1]], 0.03)
    assert "shut off from every plant: heat_consumer_1, heat_consumer_2" in str(report.warnings)


@settings(max_examples=5)
@given(SEEDS)
def test_a_random_mesh_equals_pipeflow(seed):
    pipes, rng = pytest.importorskip("pandapipes"), np.random.default_rng(seed)
    net = pipes.create_empty_network(fluid="water")
    pipes.create_junctions(net, 10, 5, 350)
    for a, b in [*((rng.integers(b), b) for b in range(1, 5)), (0, 4)]:
        fields = {
            "length_km": rng.uniform(0.1, 0.6),
            "inner_diameter_mm": rng.uniform(50, 90),
            "text_k": rng.uniform(275, 290),
        }
        fields |= {
            "loss_coefficient": rng.uniform(0, 9),
            "sections": rng.integers(1, 3),
            "k_mm": rng.uniform(0.02, 0.5),
        }
        pipes.create_pipe_from_parameters(net, a, b, **PIPE | fields)
        pipes.create_pipe_from_parameters(net, b + 5, a + 5, **PIPE | fields)
    pipes.create_circ_pump_const_pressure(net, 5, 0, 9, 4, t_flow_k=rng.uniform(345, 365))
    for at in range(1, 5):
        pipes.create_heat_consumer(
            net, at, at + 5, qext_w=rng.uniform(5e4, 1.5e5), controlled_mdot_kg_per_s=rng.uniform(1, 2)
        )
    ours, theirs, _ = both(pipes, net)
    assert ours.consumer_supply_c.iloc[0].tolist() == near(theirs.c[1:5].tolist(), 0.1)


def layer(shapes, **columns):
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=25833)


def line(*corners):
    return LineString([(X + x, Y + y, *z) for x, y, *z in corners])


def village(lines, **columns):
    houses = layer([Point(X + 80, Y), Point(X + 200, Y)], heat_kw=[20, 20])
    return gh.from_gis(layer(lines, **columns), houses, layer([Point(X, Y)]))


STREET = line((0, 0), (200, 0))
BLOCK = [(0, 0), (0, 60), (200, 60), (200, 0)]


@pytest.mark.parametrize(
    "lines",
    [
        [STREET, STREET.reverse()],
        [STREET, line((200, 0.2), (90, 0.3), (0, 0.2))],
        [line((0, 0), (130, 0)), line((200, 0), (50, 0))],
        [STREET, line((0, 0), (33, 0), (120, 0)), line((120, 0), (200, 0))],
        [line((0, 0), (200, 0), (100, 0))],
        [STREET, line(*BLOCK)],
        [line(*BLOCK[:2]), line(*BLOCK[1:3]), STREET, line(*BLOCK[2:])],
        [line((200, 0), *BLOCK)],
    ],
)
def test_a_network_does_not_depend_on_how_its_lines_were_drawn(lines):
    plain = gh.simulate(village([STREET]), station_supply_c=90)
    drawn = gh.simulate(village(lines), station_supply_c=90)
    assert drawn.study.heat.table("pipes").length_m.sum() == near(200.08, 0.01)
    assert drawn.consumer_supply_c.to_numpy() == near(plain.consumer_supply_c.to_numpy())


def test_a_loop_with_diameters_is_kept():
    assert village([STREET, line(*BLOCK)], dn=[40, 40]).table("pipes").length_m.sum() == near(520.2, 0.1)


@pytest.mark.parametrize(("last", "height"), [([30, 200], 18), ([], None)])
def test_z_values_become_heights_whatever_else_a_position_has(last, height, tmp_path):
    geometry = {"type": "LineString", "coordinates": [[X, Y, 10, 0], [X + 200, Y, *last]]}
    (tmp_path / "p.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [{"geometry": geometry}]}))
    heat = gh.from_gis(tmp_path / "p.geojson", layer([Point(X + 80, Y)]), crs="EPSG:25833")
    assert heat.nodes[heat.elements("consumers")["consumer_0"]["node"]].get("height_m") == (height and near(height))


@pytest.mark.filterwarnings("ignore:Column names|Normalized")
def test_names_that_a_shapefile_has_cut(tmp_path):
    layer([STREET], inner_diameter_mm=[210.1], max_flow_kg_h=[9.0]).to_file(tmp_path / "p.shp")
    layer([Point(X + 200, Y)], Wärmebedarf=[2e5], Anschlussleistung=[70.0]).to_file(tmp_path / "h.shp")
    heat = gh.from_gis(tmp_path / "p.shp", tmp_path / "h.shp")
    assert (heat.table("pipes").diameter_m.item(), heat.table("consumers").heat_mw.item()) == near((0.2101, 0.1), 1e-9)
    assert '"max_flow_k"' in heat.graph["import_report"].warnings[0]
    mapped = gh.from_gis(tmp_path / "p.shp", tmp_path / "h.shp", columns={"heat_kw": "Anschlussleistung"})
    assert mapped.table("consumers").heat_mw.item() == near(0.07)


@pytest.mark.parametrize("srs_id", [0, -1])
def test_an_undefined_reference_system_gives_way_to_crs(srs_id, tmp_path):
    layer([STREET]).to_file(tmp_path / "p.gpkg")
    with sqlite3.connect(tmp_path / "p.gpkg") as database:
        for table in ("gpkg_contents", "gpkg_geometry_columns"):
            database.execute(f"update {table} set srs_id = {srs_id}")
    database.close()
    assert gh.from_gis(tmp_path / "p.gpkg", crs="EPSG:25833").table("pipes").length_m.item() == near(200.08, 0.01)


def test_points_called_supply_are_plants(tmp_path):
    for name, shape in {"network": STREET, "demand": Point(X + 200, Y), "supply": Point(X, Y)}.items():
        layer([shape]).to_file(tmp_path / f"{name}.geojson")
    assert repr(gh.from_gis(tmp_path)) == "<HeatNetwork: 2 nodes, 1 pipe, 1 consumer, 1 station>"
