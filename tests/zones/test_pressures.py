"""Boosters, limits of pressure, and the tables of pipes."""

import numpy as np
import pandas as pd
import pytest

import gridheat as gh
from gridheat.topology.pressure_levels import AIR_BAR, boiling_bar

MODES = ["constant", "variable", "self-regulating"]


def long_line(steps=4, **plant):
    """Two consumers, of which the far one is at the end of a narrow pipe."""
    heat = gh.HeatNetwork(return_c=45, min_supply_c=70, max_supply_c=95)
    heat.add_pipe("main", "plant", "near", length_m=1000, diameter_m=0.2, loss_w_per_m_k=0.3)
    heat.add_pipe("narrow", "near", "far", length_m=1500, diameter_m=0.09, loss_w_per_m_k=0.2)
    heat.add_consumer("near", "near", heat_mw=4, flow_kg_s=25)
    heat.add_consumer("far", "far", heat_mw=1.5, flow_kg_s=9)
    heat.add_station("plant", supply_c=85, return_pressure_bar=3, **plant)
    heat.add_boiler("boiler", "plant", max_heat_mw=10, fuel_cost_per_mwh=40)
    return gh.Study(heat=heat, profiles=pd.DataFrame(index=pd.date_range("2025-01-06", periods=steps, freq="6h")))


def test_a_booster_does_what_is_cheapest():
    plain = gh.simulate(long_line())
    head, near = plain.station_head_bar.plant.iloc[0], plain.consumer_differential_bar.near.iloc[0]
    for plant, price, boost in (({}, 0, near - 0.5), ({}, 100, 0), ({"max_head_bar": head - 1}, 100, 1)):
        study = long_line(**plant)
        study.heat.add_booster("b", "narrow", max_head_bar=20, pump_cost_per_mwh=price)
        result = gh.solve(study)
        assert result.booster_head_bar.b.to_numpy() == pytest.approx(boost, abs=1e-6)
        assert result.station_head_bar.plant.to_numpy() == pytest.approx(head - boost, abs=1e-6)
        assert result.costs.get("boosters", 0) == pytest.approx(24 * price * boost * 1e5 * 9 / 975 / 0.75 / 1e6)


@pytest.mark.parametrize("flow", [MODES[0], *(pytest.param(mode, marks=pytest.mark.slow) for mode in MODES[1:])])
def test_a_booster_mends_a_bottleneck(flow):
    study = long_line(max_head_bar=1.6, pump_cost_per_mwh=100)
    with pytest.raises(gh.InfeasibleError, match="max_head_bar"):
        gh.solve(study, flow=flow)
    study.heat.add_booster("b", "narrow", max_head_bar=8, side="return", pump_cost_per_mwh=100)
    result = gh.solve(study, flow=flow)
    assert result.station_head_bar.plant.max() <= 1.602 and result.booster_head_bar.b.max() <= 8 + 1e-6
    assert result.consumer_differential_bar.min().min() == pytest.approx(0.5)
    assert result.replay_passed and result.lower_bound is not None


@pytest.mark.slow
@pytest.mark.parametrize("flow", MODES[1:])
def test_a_plan_runs_hotter_to_keep_the_highest_pressure(flow):
    study = long_line()
    free = gh.solve(study, flow=flow)
    study.heat.graph["max_pressure_bar"] = most = free.node_supply_bar.max().max() - 1.5
    result = gh.solve(study, flow=flow)
    assert result.node_supply_bar.max().max() == pytest.approx(most, abs=0.05)
    assert result.cost > free.cost


def test_the_water_does_not_boil_on_a_hill():
    assert boiling_bar(np.array([100, 120, 150, 180])) + AIR_BAR == pytest.approx(
        [1.014, 1.987, 4.762, 10.03], rel=0.01
    )
    study = long_line()
    study.heat.graph |= {"max_supply_c": 130, "max_return_c": 70, "boiling_margin_bar": 0.5}
    study.heat.add_node("far", height_m=70)
    result = gh.solve(study)
    assert result.node_supply_bar.far.to_numpy() == pytest.approx(boiling_bar(130) + 0.5)
    assert result.consumer_differential_bar.far.min() > 0.6
    study.heat.add_node("far", height_m=90)
    with pytest.raises(gh.InfeasibleError, match=r'node "far": its return side falls to .* not to boil'):
        gh.solve(study)
    assert "boiling_margin_bar is broken" in gh.simulate(study).notes[0]


def ring(**booster):
    study = long_line()
    study.heat.add_pipe("back", "plant", "far", length_m=2500, diameter_m=0.1, loss_w_per_m_k=0.2)
    study.heat.add_node("far", height_m=15)
    study.heat.add_booster("b", "back", **booster)
    return study


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
@pytest.mark.parametrize(
    "booster",
    [{"max_head_bar": 1}, {"head_points": [(0, 2.5), (5, 2.2), (15, 1)]}, {"head_points": [(0, 9)], "side": "return"}],
)
@pytest.mark.parametrize("meshed", [True, False])
def test_boosters_give_the_pressures_of_pandapipes(flow, booster, meshed):
    pandapipes = pytest.importorskip("pandapipes")
    study = ring(**booster)
    study.heat.change("stations", "plant", return_pressure_bar=12)
    if not meshed:
        study.heat.remove("pipes", "narrow")
    result = gh.solve(study, flow=flow)
    net = gh.to_pandapipes(result, 0)
    pandapipes.pipeflow(net, mode="hydraulics", use_numba=False)
    assert len(net.pump) == 1 and result.booster_head_bar.b.iloc[0] > 0.5 and result.replay_passed
    for side in ("supply", "return"):
        junctions = net.junction[net.junction.side == side]
        ours = result.tables[f"node_{side}_bar"].iloc[0][junctions.gridheat_name].to_numpy()
        assert ours == pytest.approx(net.res_junction.p_bar[junctions.index].to_numpy(), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("from_file", [False, True])
def test_a_pump_of_pandapipes_is_a_booster(tmp_path, from_file):
    pp = pytest.importorskip("pandapipes")
    net = pp.create_empty_network(fluid="water")
    j = pp.create_junctions(net, 6, pn_bar=5, tfluid_k=350)
    pp.create_circ_pump_const_pressure(net, j[5], j[0], p_flow_bar=6, plift_bar=2, t_flow_k=350)
    for start, end in ((0, 1), (2, 3), (4, 5)):
        pp.create_pipe_from_parameters(net, j[start], j[end], 1.0, inner_diameter_mm=100)
    pp.create_pump(net, j[1], j[2], "P1")
    pp.create_heat_consumer(net, j[3], j[4], qext_w=1e5, controlled_mdot_kg_per_s=8)
    pp.to_json(net, str(tmp_path / "net.json"))
    result = gh.simulate(gh.from_pandapipes(tmp_path / "net.json" if from_file else net))
    pp.pipeflow(net, friction_model="colebrook", use_numba=False)
    theirs = net.res_junction.p_bar[[0, 1, 2, 3]].diff().dropna()
    assert result.node_supply_bar.iloc[0][list("0123")].diff().dropna().to_numpy() == pytest.approx(
        theirs.to_numpy(), abs=0.02
    )


@pytest.mark.slow
def test_zones_and_a_charging_tank_pass_the_cross_check():
    pytest.importorskip("pandapipes")
    study = gh.networks.example("city").period(hours=1)
    result = gh.simulate(study, station_flow_share={"market": -0.2, "old town": 1.2})
    assert gh.cross_check(result).passed


def test_the_tables_of_pipes_by_hand():
    study = long_line()
    study.heat.change("pipes", "narrow", max_velocity_m_s=2, minor_loss=30)
    result = gh.solve(study)
    speed = 9 / (975 * np.pi / 4 * 0.09**2)
    assert result.pipe_velocity_m_s.narrow.to_numpy() == pytest.approx(speed)
    assert result.pipe_loading_percent.to_numpy() == pytest.approx(50 * speed)
    assert "main" not in result.pipe_loading_percent
    drop_pa = 1e5 * (result.node_supply_bar.near - result.node_supply_bar.far).iloc[0] - 30 * 975 * speed**2 / 2
    assert result.pipe_gradient_pa_m.narrow.to_numpy() == pytest.approx(drop_pa / 1500)
    assert result.pipe_loss_kw.sum(axis=1).to_numpy() == pytest.approx(1000 * result.network_loss_mw.plant.to_numpy())
    ends = [result.tables[f"node_{side}_c"][["plant", "near"]].mean(axis=None) - 10 for side in ("supply", "return")]
    assert result.pipe_loss_kw.main.mean() == pytest.approx(0.3 * sum(ends), rel=2e-3)


def test_layers_a_map_and_a_report_name_the_bottleneck(tmp_path):
    study = long_line()
    study.profiles["load"] = [0.7, 0.8, 1.0, 0.6]
    study.heat.graph["consumer_profile"] = "load"
    study.heat.add_nodes_from([(node, {"x": 1000 * i, "y": 0}) for i, node in enumerate(("plant", "near", "far"))])
    study.heat.add_booster("b", "narrow", max_head_bar=1)
    assert {"Booster", "Consumer", "Station"} <= {trace.name for trace in gh.map_of(study).data}
    result = gh.solve(study, flow="follow-load")
    layers = gh.to_geodataframes(result)
    worst = layers["pipes"].nlargest(1, "pipe_gradient_pa_m_max").iloc[0]
    assert (worst["name"], worst.pipe_gradient_pa_m_max_at) == ("narrow", "2025-01-06 12:00")
    assert layers["boosters"].geometry.x.item() == 1000
    assert gh.to_gis(result, tmp_path / "plan.gpkg").exists()
    report = result.write_report(tmp_path).read_text(encoding="utf-8")
    page = report.partition('id="bottlenecks"')[2].partition("</section>")[0]
    assert page.index("Pipe narrow") < page.index("Pipe main") and "far</a> sets a pump's head in 4 of 4" in page


def test_one_change_for_many_elements():
    heat = long_line().heat
    pipes = heat.table("pipes")
    heat.change("pipes", pipes.diameter_m < 0.1, diameter_m=0.12)
    heat.change("pipes", pipes.index, loss_w_per_m_k=2 * pipes.loss_w_per_m_k)
    assert heat.table("pipes")[["diameter_m", "loss_w_per_m_k"]].to_numpy().tolist() == [[0.2, 0.6], [0.12, 0.4]]
    for names, value, words in ((["main", "nrrow"], 1, "no pipe"), (["main", "narrow"], {"main": 1}, "no value")):
        with pytest.raises(gh.InputError, match=words):
            heat.change("pipes", names, length_m=value)
    assert heat.table("pipes").length_m.main == 1000


def test_limits_of_pressure_hold_at_a_boosters_outlet_and_inlet():
    """The pump stands at the node "near", so its outlet has that node's pressure and its own head."""
    study = long_line(max_head_bar=3)
    study.heat.add_booster("b", "narrow", max_head_bar=9)
    result = gh.solve(study)
    outlet = result.node_supply_bar.near + result.booster_head_bar.b
    assert result.booster_outlet_bar.b.to_numpy() == pytest.approx(outlet.to_numpy())
    assert outlet.min() > result.node_supply_bar.max().max() + 3
    study.heat.graph["max_pressure_bar"] = outlet.max() - 0.5
    with pytest.raises(gh.InfeasibleError, match=r'booster "b": its pipe.s side has up to'):
        gh.solve(study)
    assert any("max_pressure_bar" in note and "booster" in note for note in gh.simulate(study).notes)
    study.heat.change("boosters", "b", side="return")
    assert gh.solve(study).booster_inlet_bar.b.max() < 0
    study.heat.graph["boiling_margin_bar"] = 0.2
    with pytest.raises(gh.InfeasibleError, match="not to boil"):
        gh.solve(study)


@pytest.mark.slow
def test_a_weak_pump_names_the_consumer_that_it_does_not_reach():
    with pytest.raises(gh.InfeasibleError, match=r'to reach "far".* add a booster'):
        gh.solve(long_line(max_head_bar=1.6), flow="self-regulating")
