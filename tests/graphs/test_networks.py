"""The two networks as networkx graphs, and the validation of a study."""

import gc
import pickle

import networkx as nx
import pandas as pd
import pytest

import gridheat as gh


def test_networkx_functions_accept_the_networks(p6h6):
    assert nx.shortest_path_length(p6h6.heat, "n1", "n4", weight="length_m") == 7000
    assert nx.is_tree(p6h6.heat)
    assert len(nx.cycle_basis(nx.Graph(p6h6.power))) == 2
    assert nx.minimum_spanning_tree(p6h6.power, weight="x_pu").number_of_edges() == 5
    assert isinstance(p6h6.heat.subgraph(["n1", "n2"]).copy(), gh.HeatNetwork)


def test_edits_through_networkx_reach_the_schedule(p6h6):
    for _, _, pipe in p6h6.heat.edges(data=True):
        pipe["loss_w_per_m_k"] = 0
    assert gh.solve(p6h6).heat_loss_mwh == pytest.approx(0, abs=1e-6)
    p6h6.heat.remove_edge("n2", "n5")
    with pytest.raises(gh.InputError, match='consumer "c5": it is cut off'):
        gh.solve(p6h6)


def test_a_plain_graph_can_be_wrapped():
    graph = nx.path_graph(3)
    nx.set_edge_attributes(graph, 500, "length_m")
    nx.set_edge_attributes(graph, 0.1, "diameter_m")
    heat = gh.HeatNetwork(graph)
    heat.add_consumer("school", 2, heat_mw=1, flow_kg_s=6)
    heat.add_boiler("boiler", 0, max_heat_mw=2, fuel_cost_per_mwh=30)
    assert gh.solve(gh.Study(heat=heat)).cost == pytest.approx(30)


@pytest.mark.parametrize("copy", [gh.Study.copy, lambda study: pickle.loads(pickle.dumps(study))])
def test_copies_share_nothing(p6h6, copy):
    twin = copy(p6h6)
    twin.heat.change("consumers", "c4", heat_mw=1)
    twin.heat.change("pipes", "p12", length_m=1)
    twin.profiles.iloc[0, 0] = 9
    assert gh.solve(p6h6).cost == pytest.approx(135_317.33)


def test_all_faults_come_at_once(p6h6):
    p6h6.power.add_load("works", "b9", p_mw=3, profile="powr")
    p6h6.heat.change("pipes", "p12", length_m=-5)
    p6h6.heat.change("consumers", "c4", min_flow_kg_s=999)
    p6h6.change("chps", "chp", region_mw=[(0, 0), (10, -10)])
    p6h6.profiles.loc[p6h6.profiles.index[3], "wind1"] = float("nan")
    with pytest.raises(gh.InputError) as caught:
        gh.solve(p6h6)
    named = [fault.element for fault in caught.value.faults]
    assert set(named) == {'load "works"', 'pipe "p12"', 'consumer "c4"', 'CHP "chp"', 'renewable "wind1"'}
    assert 'Did you mean "power"' in str(caught.value)
    assert "03:00" in str(caught.value)


@pytest.mark.parametrize("value", [-5, "-5", float("inf"), float("nan")])
def test_a_number_out_of_range_is_not_taken_for_a_profile(p6h6, value):
    p6h6.power.add_market("spot", "b1", price_per_mwh=30, max_buy_mw=value)
    with pytest.raises(gh.InputError, match='market "spot": max_buy_mw is'):
        gh.solve(p6h6)


def test_an_unknown_key_suggests_the_nearest():
    with pytest.raises(gh.InputError, match='Did you mean "limit_mw"'):
        gh.PowerNetwork().add_line("l", "a", "b", x_pu=0.1, limit_mv=5)


def test_uneven_steps_are_refused(p6h6):
    p6h6.profiles = p6h6.profiles.drop(pd.Timestamp(p6h6.profiles.index[5]))
    with pytest.raises(gh.InputError, match="120 minutes, but the usual step is 60"):
        gh.solve(p6h6)


@pytest.mark.parametrize("enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was_found(enabled):
    if enabled:
        gc.enable()
    else:
        gc.disable()
    try:
        with pytest.raises(gh.InputError, match="neither"):
            gh.solve(gh.Study().copy())
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
