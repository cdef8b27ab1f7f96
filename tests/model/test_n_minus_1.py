"""An outage is that of one physical unit. pandapower's power flow after each outage is the judge."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_studies import near

import gridheat as gh

KV = [380, 220, 110]


def secure(net):
    power = gh.from_pandapower(net)
    power.graph["n_minus_1"] = True
    return gh.solve(gh.Study(power))


def priced(net, bus):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10)
    pp.create_poly_cost(net, pp.create_gen(net, bus, 0, min_p_mw=0, max_p_mw=300, controllable=True), "gen", 50)
    return net


def add_line(net, a, b, km, mw, parallel=1):
    ka = mw / 110 / 3**0.5
    pp.create_line_from_parameters(net, a, b, km, 0, 0.4, 0, ka, parallel=parallel, max_loading_percent=100)


def add_three_windings(net, mva, **tap):
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 2, *KV, *mva, 12, 9, 14, 0.2, 0.2, 0.2, 0, 0, max_loading_percent=100, **tap
    )


@pytest.mark.parametrize(("long_line", "cost"), [(True, 125 * 10 + 65 * 50), (False, 100 * 10 + 90 * 50)])
def test_one_circuit_of_a_double_line_fails(long_line, cost):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_load(net, 1, 190)
    add_line(net, 0, 1, 10, 100, parallel=2)
    if long_line:
        add_line(net, 0, 1, 40, 300)
    result = secure(priced(net, 1))
    assert (result.cost, result.notes) == (near(cost), [])


@pytest.mark.slow
def test_all_legs_of_a_three_winding_transformer_fail_together():
    net = pp.create_empty_network()
    pp.create_buses(net, 3, KV)
    twins = copy.deepcopy(net)
    add_three_windings(net, (900, 900, 900))
    pp.create_load(net, 2, 200)
    for a, b, vk, most in ((0, 1, 10, 900), (0, 2, 20, 100), (1, 2, 20, 900)):
        pp.create_transformer_from_parameters(net, a, b, 100, KV[a], KV[b], 0, vk, 0, 0, max_loading_percent=most)
    assert secure(priced(net, 2)).cost == near(100 / 0.6 * 10 + (200 - 100 / 0.6) * 50)
    pp.create_loads(priced(twins, 2), [1, 2], [190, 90])
    add_three_windings(twins, (400, 200, 100))
    assert "would split the grid: trafo3w_0" in secure(twins).notes[0]
    add_three_windings(twins, (400, 200, 100))
    assert secure(twins).cost == near(2800)


@pytest.mark.parametrize("at_star_point", [False, True])
def test_an_ideal_phase_shifter_does_the_same_at_the_star_point(at_star_point):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, KV)
    pp.create_loads(priced(net, 2), [1, 2], [100, 40])
    tap = {"tap_side": "hv", "tap_step_degree": 1, "tap_pos": 3, "tap_neutral": 0, "tap_min": -9, "tap_max": 9}
    add_three_windings(net, (300, 200, 100))
    add_three_windings(net, (300, 200, 100), tap_changer_type="Ideal", tap_at_star_point=at_star_point, **tap)
    power = gh.from_pandapower(net)
    assert (power.elements("lines")["trafo3w_1_hv"]["shift_degree"], gh.solve(gh.Study(power)).cost) == near((3, 1400))


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_a_random_mesh_is_just_secure(seed):
    rng, net = np.random.default_rng(seed), pp.create_empty_network()
    pp.create_buses(net, 4, 110)
    pp.create_load(net, 2, 290)
    for a, b in ((0, 1), (1, 2), (2, 3), (3, 0), (0, 2)):
        add_line(net, a, b, rng.uniform(5, 40), rng.uniform(30, 60), parallel=rng.integers(1, 4))
    net.gen.p_mw = secure(priced(net, 2)).generator_p_mw["gen_0"].iloc[0]
    worst = 0
    for line in net.line.index:
        after = copy.deepcopy(net)
        after.line.loc[line, ["parallel", "in_service"]] = (
            max(net.line.parallel[line] - 1, 1),
            net.line.parallel[line] > 1,
        )
        pp.rundcpp(after)
        worst = max(worst, after.res_line.loading_percent.max())
    assert worst == near(100)


def triangle(by_networkx=False):
    power = gh.PowerNetwork()
    power.add_line("ab", "a", "b", x_pu=0.1)
    power.add_line("bc", "b", "c", x_pu=0.1)
    if by_networkx:
        power.add_edge("c", "a", "ca", x_pu=0.1, shift_degree=5)
    else:
        power.add_line("ca", "c", "a", x_pu=0.1, shift_degree=5)
    power.add_generator("g", "a", max_p_mw=200, cost_per_mwh=1)
    power.add_load("d", "b", p_mw=90)
    return power


@pytest.mark.parametrize("by_networkx", [False, True])
@pytest.mark.parametrize(
    "rename",
    [
        lambda g: nx.relabel_nodes(g, {"c": "C"}),
        lambda g: nx.relabel_nodes(g, {"a": "c", "c": "b", "b": "a"}),
        lambda g: nx.relabel_nodes(g, {"a": "A", "c": "C"}, copy=False),
        lambda g: nx.relabel_nodes(nx.relabel_nodes(g, {"a": "x"}), {"x": "y", "b": "a"}).copy(),
        lambda g: nx.convert_node_labels_to_integers(g, ordering="decreasing degree"),
    ],
)
def test_renamed_buses_keep_their_units_and_the_direction_of_their_lines(rename, by_networkx):
    original = triangle(by_networkx)
    renamed = rename(original)
    for power in (renamed, original):
        flows = gh.solve(gh.Study(power)).line_flow_mw.iloc[0]
        assert flows[["ab", "ca"]].tolist() == near([30.911, -59.089])


def test_coupling_units_follow_a_renamed_node_into_a_study_file(p6h6, tmp_path):
    cost = gh.solve(p6h6).cost
    p6h6.power, p6h6.heat = nx.relabel_nodes(p6h6.power, {"b6": "plant"}), nx.relabel_nodes(p6h6.heat, {"n1": 7})
    assert gh.solve(gh.read_study(gh.write_study(p6h6.copy(), tmp_path))).cost == near(cost)
