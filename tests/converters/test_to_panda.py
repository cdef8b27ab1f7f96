"""Steps of a schedule as pandapower and pandapipes nets, whose own solvers must find the schedule again."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import gridheat as gh

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
PROFILES = pd.DataFrame({"load": [0.6, 1.1], "price": [5, 90]}, pd.date_range("2024-01-17", periods=2, freq="h"))


def assert_same_flows(result, step):
    net = gh.to_pandapower(result, step)
    pp.rundcpp(net)
    flows = {}
    for table, column in (("line", "p_from_mw"), ("trafo", "p_hv_mw"), ("impedance", "p_from_mw")):
        if "gridheat_name" in net[table]:
            flows |= dict(zip(net[table].gridheat_name, net[f"res_{table}"][column], strict=True))
    for index, name in net.trafo3w.get("gridheat_name", pd.Series()).dropna().items():
        for side, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
            flows[f"{name}_{side}"] = sign * net.res_trafo3w[f"p_{side}_mw"][index]
    expected = result.line_flow_mw.iloc[step]
    expected = expected[~expected.index.str.startswith("switch")]  # rundcpp reports no flow for these
    assert {name: flows[name] for name in expected.index} == pytest.approx(expected.to_dict(), abs=1e-6)
    return net


@pytest.mark.slow
def test_a_study_made_by_hand(p6h6):
    result = gh.solve(p6h6)
    for step in (3, -1):
        net = assert_same_flows(result, step)
        assert net.res_ext_grid.p_mw.tolist() == pytest.approx([0], abs=1e-6)
    limits = p6h6.power.table("lines").limit_mw
    loading = 100 * result.line_flow_mw.iloc[-1].abs() / limits
    assert net.res_line.loading_percent.tolist() == pytest.approx(loading[net.line.name].tolist())
    pp.runpp(net)
    assert net.res_bus.vm_pu.between(0.9, 1.01).all()


@pytest.mark.slow
def test_an_imported_grid_keeps_what_the_ac_power_flow_needs():
    original = pn.case33bw()
    power = gh.from_pandapower(original)
    power.graph["load_profile"] = "load"
    net = gh.to_pandapower(gh.solve(gh.Study(power, profiles=PROFILES)), "2024-01-17 01:00")
    original.load["scaling"] = 1.1
    pp.runpp(original)
    pp.runpp(net)
    np.testing.assert_allclose(net.res_bus, original.res_bus, atol=1e-9)


@pytest.mark.slow
def test_every_kind_of_element_and_of_change(awkward_net):
    pp.create_ext_grid(awkward_net, 4, min_p_mw=2, max_p_mw=3)
    awkward_net.line["max_loading_percent"] = np.nan
    power = gh.from_pandapower(awkward_net)
    power.graph["load_profile"] = "load"
    assert_same_flows(gh.solve(gh.Study(power, profiles=PROFILES)), 1)

    power.remove("lines", "line_9")
    power.remove("lines", "trafo3w_0_mv")
    power.remove("couplers", "switch_1")
    power.remove("loads", "sgen_0")
    power.change("lines", "trafo_0", x_pu=0.03)
    power.change("lines", "line_0", limit_mw=77)
    power.change("loads", "storage_0", bus=4)
    for name in ("ward_0", "motor_0"):
        power.change("loads", name, profile="load")
    power.add_line("new", 7, 19, x_pu=-0.2, shift_degree=1)  # the net's own bus 19 is out of service
    power.add_line("back", 19, 16, x_pu=0.01)
    power.add_coupler("tie", 19, "yard")
    power.add_renewable("wind", "yard", max_p_mw=4)
    power.add_load("at the star", "trafo3w_1_star", p_mw=1)
    power.add_battery("battery", 7, capacity_mwh=2, max_charge_mw=2)
    power.add_market("market", 10, price_per_mwh="price", max_sell_mw=5)
    power.add_bus("island")
    power.add_link("cable", 1, "island", max_p_mw=9, efficiency=0.9, loss_mw=0.1)
    power.add_load("farm", "island", p_mw=2)
    result = gh.solve(gh.Study(power, profiles=PROFILES))
    net = assert_same_flows(result, 1)
    scheduled = result.generator_p_mw.iloc[1]["ext_grid_0"]
    assert net.res_ext_grid.p_mw[net.ext_grid.in_service].tolist() == pytest.approx([scheduled, 0], abs=1e-6)
    assert net.line.max_loading_percent[0] == pytest.approx(100 * 77 / (3**0.5 * 110 * 0.4 * 0.9 * 2))


@pytest.mark.parametrize("step", [2, -3, 0.5, "2024-01-17 00:30", "noon", None])
def test_a_step_that_is_none_is_refused(step):
    power = gh.PowerNetwork()
    power.add_generator("g", "b", max_p_mw=1)
    result = gh.solve(gh.Study(power, profiles=PROFILES))
    with pytest.raises(gh.InputError, match="must be a whole number from 0 to 1"):
        gh.to_pandapower(result, step)
    with pytest.raises(gh.InputError, match=r"no \[heat\]"):
        gh.to_pandapipes(result)


def meshed_study():
    """A ring on a hill with two plants, a valve, a dead end and a consumer that is off."""
    heat = gh.HeatNetwork(ground_c="load", min_supply_c=75)
    for i, (start, end, length) in enumerate([(0, 1, 400), (1, "a", 300), ("a", 2, 500), (2, 0, 900), (2, 3, 0)]):
        heat.add_pipe(f"p{i}", start, end, length_m=length, diameter_m=0.08, loss_w_per_m_k=0.4, minor_loss=i)
    heat.add_pipe("idle", 1, 4, length_m=50, diameter_m=0.05, route=[(0, 0), (1, 2), (3, 4)])
    heat.add_node("a", height_m=40)
    for node, heat_mw in ((1, 0.2), ("a", 0.3), (4, 0)):
        heat.add_consumer(f"c{node}", node, heat_mw=heat_mw, flow_kg_s=10 * heat_mw, profile="load")
    heat.add_station(3, flow_share=0.3, min_supply_c=90)
    for node in (0, 3):
        heat.add_boiler(f"b{node}", node, max_heat_mw=2, fuel_cost_per_mwh=30)
    return gh.Study(heat=heat, profiles=PROFILES)


def test_pipeflow_finds_the_steady_schedule_again():
    pandapipes = pytest.importorskip("pandapipes")
    result = gh.solve(meshed_study(), heat_model="steady")
    net = gh.to_pandapipes(result, 1)
    pandapipes.pipeflow(net)
    consumers = net.res_heat_consumer.set_index(net.heat_consumer.gridheat_name).loc[["c1", "ca"]]
    for table, column in (("consumer_supply_c", "t_from_k"), ("consumer_return_c", "t_outlet_k")):
        np.testing.assert_allclose(consumers[column] - 273.15, result.tables[table].iloc[1][consumers.index], atol=0.01)
    supply = net.pipe[net.pipe.side == "supply"]
    expected = result.pipe_flow_kg_s.iloc[1][supply.gridheat_name]
    np.testing.assert_allclose(net.res_pipe.mdot_from_kg_per_s[supply.index], expected, rtol=2e-3, atol=1e-6)
    assert (consumers.p_from_bar - consumers.p_to_bar).min() == pytest.approx(0.5, abs=0.01)
    assert net.res_junction.p_bar.min() > 1
    assert net.junction.gridheat_name[[0, 1, 2]].tolist() == ["0", "1", "2"]
    assert len(gh.from_pandapipes(net).elements("stations")) == 2
