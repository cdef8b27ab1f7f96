"""The public questions about a network."""

import networkx as nx
import numpy as np
import pandapower.networks
import pytest

import gridheat as gh


def triangle():
    power = gh.PowerNetwork()
    for start, end in ("ab", "bc", "ac"):
        power.add_line(start + end, start, end, x_pu=0.1)
    power.add_line("xy", "x", "y", x_pu=0.2)
    return power


def test_islands_and_shift_factors_of_a_triangle():
    assert gh.topology.islands(triangle()) == [{"a", "b", "c"}, {"x", "y"}]
    factors = gh.topology.shift_factors(triangle(), slack="c")
    assert factors["a"].to_dict() == pytest.approx({"ab": 1 / 3, "bc": 1 / 3, "ac": 2 / 3, "xy": 0})
    assert factors["y"].to_dict() == pytest.approx({"ab": 0, "bc": 0, "ac": 0, "xy": -1})


def test_line_flows_equal_those_of_pandapower():
    net = pandapower.networks.case9()
    pandapower.rundcpp(net)
    flows = gh.topology.line_flows(gh.from_pandapower(net), -net.res_bus.p_mw)
    assert flows[[f"line_{i}" for i in net.line.index]].to_numpy() == pytest.approx(net.res_line.p_from_mw.to_numpy())


def test_flows_directions_and_sets_of_a_tree(p6h6):
    p6h6.heat.remove("pipes", "p25")
    p6h6.heat.add_pipe("p52", "n5", "n2", length_m=1, diameter_m=0.4)
    expected = {"p12": 685, "p23": 485, "p34": 230, "p36": 255, "p52": -200}
    assert gh.topology.mass_flows(p6h6).to_dict() == pytest.approx(expected)
    assert np.allclose(gh.topology.mass_flows(p6h6, "return"), -gh.topology.mass_flows(p6h6))
    assert nx.descendants(gh.topology.flow_directions(p6h6), "n3") == {"n4", "n6"}
    assert [sorted(pipes) for pipes in gh.topology.node_sets(p6h6)["n2"]] == [["p12"], ["p23", "p52"]]
    assert [sorted(pipes) for pipes in gh.topology.node_sets(p6h6, "return")["n2"]] == [["p23", "p52"], ["p12"]]
    assert sorted(gh.topology.pipe_sets(p6h6)["return"]) == sorted(expected)
