"""Meshes, several stations, pressure and varying ground, in every flow mode and by both methods."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import gridheat as gh

pytestmark = pytest.mark.slow

FLOWS = ("constant", "follow-load", "variable")
METHODS = ("central", "benders")
every_way = pytest.mark.parametrize(("flow", "method"), [(flow, method) for method in METHODS for flow in FLOWS])
both_methods = pytest.mark.parametrize("method", METHODS)
SAME_COST = {"constant": 1e-5, "follow-load": 1e-5, "variable": 0.005}  # two searches end at different local optima
PIPES = {"wa": 900, "ab": 700, "ac": 500, "cb": 600, "be": 800}  # a ring between the stations w and e


def ring(**east):
    """A CHP in the west and a boiler in the east. The load moves from one end to the other, so flows reverse."""
    profiles = pd.DataFrame(
        {
            "day": [0.6, 0.7, 1, 1, 0.8, 0.6],
            "night": [1, 0.9, 0.6, 0.6, 0.8, 1],
            "price": [10, 20, 70, 60, 80, 15],
            "ground": [2, 0, 6, 12, 9, 4],
        },
        pd.date_range("2024-01-17", periods=6, freq="h"),
    )
    heat = gh.HeatNetwork(ground_c="ground", min_supply_c=70, max_supply_c=110, min_return_c=35, max_return_c=80)
    for name, length in PIPES.items():
        heat.add_pipe(name, *name, length_m=length, diameter_m=0.2, loss_w_per_m_k=0.5, wall_j_per_m_k=1e4)
    heat.change("pipes", "cb", ground_c=-5)
    for node, profile in (("a", "day"), ("b", "night"), ("c", None)):
        heat.add_consumer(node, node, heat_mw=4, flow_kg_s=25, profile=profile)
    heat.add_station("w")
    heat.add_station("e", **east)
    heat.add_boiler("west", "w", max_heat_mw=15, fuel_cost_per_mwh=45)
    if "heat_mw" not in east:
        heat.add_boiler("east", "e", max_heat_mw=15, fuel_cost_per_mwh=35)
    power = gh.PowerNetwork()
    power.add_market("market", "bus", price_per_mwh="price", max_buy_mw=20, max_sell_mw=20)
    study = gh.Study(power, heat, profiles)
    study.add_chp("chp", "bus", "w", region_mw=[(0, 0), (10, 14)], cost_per_mwh=60, cost_per_mw2h=1)
    return study


def solved(study, flow, method):
    result = gh.solve(study, flow=flow, method=method)
    assert result.status in ("optimal", "locally_optimal")
    assert result.replay_passed
    again = gh.simulate(study, result, wall="inertia")
    assert again.notes == []  # no limit is broken
    assert again.station_heat_mw.to_numpy() == pytest.approx(result.station_heat_mw, abs=1e-3)
    if method == "benders":
        assert result.cost == pytest.approx(gh.solve(study, flow=flow).cost, rel=SAME_COST[flow])
    return result


@cache
def unlimited():
    return gh.solve(ring(), flow="variable")


def test_the_first_guess_never_makes_the_schedule_dearer(monkeypatch):
    """Here the guess is the cheapest start, but its local optimum is 2 % above that of the given flows."""
    with_guess = unlimited()
    monkeypatch.setattr("gridheat.solvers.search.flows.WIDE_GAP", np.inf)
    assert with_guess.cost <= gh.solve(ring(), flow="variable").cost * (1 + 1e-3)


@every_way
def test_a_flow_share_holds_unless_flows_are_optimised(flow, method):
    result = solved(ring(flow_share=0.45), flow, method)
    share = result.station_flow_kg_s["e"] / result.consumer_flow_kg_s.sum(axis=1)
    if flow == "variable":
        assert np.ptp(share) > 0.1
        assert result.cost < gh.solve(ring(flow_share=0.45)).cost - 1
    else:
        assert share.to_numpy() == pytest.approx(0.45)
    if flow != "constant":
        assert result.pipe_flow_kg_s["ab"].min() < 0 < result.pipe_flow_kg_s["ab"].max()


@every_way
def test_a_fixed_flow_holds(flow, method):
    result = solved(ring(flow_kg_s=20, profile="night"), flow, method)
    assert result.station_flow_kg_s["e"].to_numpy() == pytest.approx(20 * result.study.profiles["night"])


@every_way
@pytest.mark.parametrize("fixed_flow", [{}, {"flow_kg_s": 18}])
def test_a_fixed_heat_holds(flow, method, fixed_flow):
    result = solved(ring(heat_mw=3, **fixed_flow), flow, method)
    assert result.station_heat_mw["e"].to_numpy() == pytest.approx(3, abs=1e-4)


@every_way
def test_pumps_are_a_cost_or_a_load(flow, method):
    study = ring(pump_cost_per_mwh="price")
    study.heat.change("stations", "w", pump_bus="bus")
    result = solved(study, flow, method)
    pumps = result.station_pump_mw
    assert (pumps.sum() > 1e-3).all()
    assert (result.chp_p_mw["chp"] + result.market_p_mw["market"]).to_numpy() == pytest.approx(pumps["w"], abs=1e-5)
    assert result.costs["pumps"] == pytest.approx(pumps["e"] @ study.profiles["price"], rel=1e-3)


@every_way
def test_separate_networks_cost_what_each_costs_alone(flow, method):
    def add_village(study):
        study.heat.add_pipe("lane", "x", "y", length_m=2000, diameter_m=0.1, loss_w_per_m_k=0.3)
        study.heat.add_consumer("y", "y", heat_mw=1, flow_kg_s=7, profile="day")
        study.add_electric_boiler("electric", "bus", "x", max_p_mw=3)
        return study

    both = ring(flow_kg_s=20)
    settings = {key: value for key, value in both.heat.graph.items() if key.endswith("_c")}
    village = add_village(gh.Study(both.power, gh.HeatNetwork(**settings), both.profiles))
    apart = gh.solve(both, flow=flow).cost + gh.solve(village, flow=flow).cost
    result = solved(add_village(both), flow, method)
    assert result.network_loss_mw.columns.tolist() == ["w", "x"]
    assert result.cost == pytest.approx(apart, rel=SAME_COST[flow])


LIMITS = {
    "max_flow_kg_s": ("pipes", "wa", "pipe_flow_kg_s", 45, 45),
    "max_velocity_m_s": ("pipes", "wa", "pipe_flow_kg_s", 1.5, 1.5 * 975 * np.pi * 0.01),
    "max_head_bar": ("stations", "w", "station_head_bar", 2, 2),
}


@both_methods
@pytest.mark.parametrize("field", LIMITS)
def test_variable_flow_goes_up_to_a_limit_and_no_further(field, method):
    (elements, name, table, limit, most), study = LIMITS[field], ring()
    assert unlimited().tables[table][name].max() > 1.1 * most
    study.heat.change(elements, name, **{field: limit})
    result = solved(study, "variable", method)
    assert 0.98 * most < result.tables[table][name].max() <= most * (1 + 1e-4)


@both_methods
@pytest.mark.parametrize("field", LIMITS)
def test_a_limit_that_given_flows_break_is_named_and_variable_flow_meets_it(field, method):
    (elements, name, table, limit, most), study = LIMITS[field], ring()
    study.heat.change(elements, name, **{field: 0.6 * limit})
    for flow in FLOWS[:2]:
        with pytest.raises(gh.InfeasibleError, match=field):
            gh.solve(study, flow=flow, method=method)
    assert solved(study, "variable", method).tables[table][name].max() <= 0.6 * most * (1 + 1e-4)
