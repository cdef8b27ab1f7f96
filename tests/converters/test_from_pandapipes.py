"""pandapipes nets, with pipeflow as the judge."""

import subprocess
import sys

import pytest

import gridheat as gh

pipes = pytest.importorskip("pandapipes")
pytestmark = pytest.mark.filterwarnings("ignore")


def assert_matches_pipeflow(net, heat=None, return_k=None):
    heat = heat or gh.from_pandapipes(net)
    result = gh.simulate(gh.Study(heat=heat))
    pipes.pipeflow(net, mode="bidirectional", friction_model="colebrook", iter=200)
    for name, row in heat.elements("consumers").items():
        table, index = name.rsplit("_", 1)
        expected = net[f"res_{table}"].loc[int(index)]
        supply_k = net.res_junction.t_k[row["node"]]
        assert result.consumer_supply_c[name].iloc[0] + 273.15 == pytest.approx(supply_k, abs=0.05), name
        assert row["flow_kg_s"] == pytest.approx(abs(expected.mdot_from_kg_per_s), rel=2e-3), name
        if return_k:
            found_k = result.consumer_return_c[name].iloc[0] + 273.15
            assert found_k == pytest.approx(expected.t_outlet_k, abs=return_k), name


def street(houses=1):
    """A plant at junctions 0 and 1, and a junction pair for each house. The return side is no mirror."""
    net = pipes.create_empty_network(fluid="water")
    pipes.create_junctions(net, 2 * houses + 2, 5, 353, geodata=[(i // 2, i % 2) for i in range(2 * houses + 2)])
    for i in range(2, 2 * houses + 2):
        start, end = (i - 2, i) if i % 2 == 0 else (1, i)
        pipes.create_pipe_from_parameters(
            net, start, end, 0.1 * i, inner_diameter_mm=70, outer_diameter_mm=76, u_w_per_m2k=1.5, text_k=278 + i
        )
    return net


def pressure_pump(net):
    pipes.create_circ_pump_const_pressure(net, 1, 0, 8, 4, t_flow_k=358.15)
    return net


@pytest.mark.slow
def test_the_five_consumer_modes_live_and_from_a_file(tmp_path):
    net = pressure_pump(street(5))
    heat, flow, spread, back = {"qext_w": 5e4}, {"controlled_mdot_kg_per_s": 0.5}, {"deltat_k": 25}, {"treturn_k": 323}
    for i, mode in enumerate([heat | flow, heat | spread, flow | spread, flow | back, heat | back], 1):
        pipes.create_heat_consumer(net, 2 * i, 2 * i + 1, **mode)
    pipes.to_json(net, str(tmp_path / "net.json"))
    assert_matches_pipeflow(net, return_k=0.1)
    assert_matches_pipeflow(net, gh.from_pandapipes(tmp_path / "net.json"), return_k=0.1)
    code = (
        "import sys, gridheat; sys.modules['pandapipes'] = sys.modules['pandapower'] = None; "
        f"print(len(gridheat.from_pandapipes({str(tmp_path / 'net.json')!r})))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "12"


@pytest.mark.slow
def test_flow_controls_exchangers_valves_and_a_second_plant():
    net = pressure_pump(street(4))
    spare = pipes.create_junctions(net, 4, 5, 353)
    pipes.create_flow_control(net, 2, spare[0], 0.6)
    pipes.create_heat_exchanger(net, spare[0], 3, 6e4, 50)
    pipes.create_heat_exchanger(net, 4, spare[1], 4e4, 50)
    pipes.create_flow_control(net, spare[1], 5, 0.4)
    pipes.create_valve(net, 6, spare[2], "ju", 70)
    pipes.create_heat_consumer(net, spare[2], 7, qext_w=9e4, controlled_mdot_kg_per_s=1)
    pipes.create_valve(net, 6, 7, "ju", 70, opened=False)
    pipes.create_valve(net, 0, 0, "pi", 70)
    pipes.create_circ_pump_const_mass_flow(net, 9, spare[3], 8, 0.3, t_flow_k=363.15)
    pipes.create_flow_control(net, spare[3], 8, 0.3)
    heat = gh.from_pandapipes(net)
    assert heat.table("stations").flow_kg_s.fillna(0).to_dict() == {0: 0, spare[3]: 0.3}
    assert heat.nodes[3] == {"x": 1, "y": 1}
    assert_matches_pipeflow(net, heat, return_k=0.1)


def test_a_mass_pump_sets_the_flow_of_a_lone_exchanger():
    net = street()
    pipes.create_circ_pump_const_mass_flow(net, 1, 0, 8, 1.5, t_flow_k=358.15)
    pipes.create_heat_exchanger(net, 3, 2, 1e5, 50)
    assert_matches_pipeflow(net)


def test_an_exchanger_that_feeds_in_is_a_station():
    net = pressure_pump(street(2))
    pipes.create_heat_consumer(net, 2, 3, qext_w=2e5, treturn_k=323)
    spare = pipes.create_junction(net, 5, 353)
    pipes.create_flow_control(net, 5, spare, 0.2)
    pipes.create_heat_exchanger(net, spare, 4, -3e4, 50)
    heat = gh.from_pandapipes(net)
    assert heat.elements("stations")["4"].items() >= {"heat_mw": 0.03, "flow_kg_s": 0.2, "return_node": spare}.items()
    assert gh.simulate(gh.Study(heat=heat)).consumer_return_c.iloc[0, 0] == pytest.approx(49.85, abs=1e-3)


def test_a_mesh_on_a_hill_with_the_files_own_fluid(tmp_path):
    net = pressure_pump(street(3))
    for i in (1, 2, 3):
        pipes.create_heat_consumer(net, 2 * i, 2 * i + 1, qext_w=4e4 * i, controlled_mdot_kg_per_s=0.4 * i)
    for ends in ((0, 6), (5, 7)):
        pipes.create_pipe_from_parameters(net, *ends, 0.5, inner_diameter_mm=50, k_mm=0.5, u_w_per_m2k=2, text_k=280)
    net.junction.loc[[6, 7], "height_m"] = 25.0
    for name, value in (("density", 1040), ("heat_capacity", 3700), ("viscosity", 1e-3)):
        net.fluid.all_properties[name] = pipes.FluidPropertyConstant(value)
    pipes.to_json(net, str(tmp_path / "glycol.json"))
    heat = gh.from_pandapipes(tmp_path / "glycol.json")
    fluid = [heat.graph[key] for key in ("density_kg_m3", "heat_capacity_j_kg_k", "viscosity_pa_s")]
    assert fluid == [1040, 3700, 1e-3]
    assert heat.nodes[6]["height_m"] == 25
    assert_matches_pipeflow(net, heat, return_k=0.01)
    flows = gh.simulate(gh.Study(heat=heat)).pipe_flow_kg_s
    assert flows.pipe_6.iloc[0] == pytest.approx(net.res_pipe.mdot_from_kg_per_s[6], rel=1e-3)


def test_one_consumer_is_changed_from_the_study_file(tmp_path):
    net = pressure_pump(street(2))
    for i, name in ((1, "school"), (2, "baths")):
        pipes.create_heat_consumer(net, 2 * i, 2 * i + 1, qext_w=1e5, deltat_k=30, name=name)
    pipes.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "p.csv").write_text("time,open\n00:00,0.25\n")
    (tmp_path / "study.toml").write_text(
        'profiles = "p.csv"\n[heat]\nfile = "net.json"\n'
        'boilers = [{ name = "b", node = 0, max_heat_mw = 1, fuel_cost_per_mwh = 9 }]\n'
        'change.consumers = [{ name = "baths", profile = "open", min_supply_c = 77 }]'
    )
    result = gh.solve(gh.read_study(tmp_path))
    assert result.consumer_heat_mw.iloc[0].tolist() == pytest.approx([0.1, 0.025])
    assert result.consumer_supply_c.heat_consumer_1.iloc[0] == pytest.approx(77, abs=1e-3)


def test_a_closed_valve_in_a_pipe_cuts_it():
    net = pressure_pump(street(2))
    pipes.create_heat_consumer(net, 2, 3, qext_w=1e4, deltat_k=20)
    pipes.create_valve(net, 2, 2, "pi", 70, opened=False)
    assert list(gh.from_pandapipes(net).elements("pipes")) == ["pipe_0", "pipe_1", "pipe_3"]


def test_the_implausible_is_warned_of():
    net = pressure_pump(street())
    pipes.create_heat_consumer(net, 2, 3, qext_w=2.78e5, controlled_mdot_kg_per_s=0.5)
    net.pipe[["text_k", "inner_diameter_mm"]] = 0.0, 800.0
    heat = gh.from_pandapipes(net)
    for part in ("ground is at 0 K", "800 mm feed 278 kW", "Too little flow"):
        assert part in str(heat.graph["import_report"].warnings)
    assert heat.graph["ground_c"] == 10


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda net: pipes.create_valve(net, 2, 3, "ju", 70), "joined through valve_0"),
        (lambda net: pipes.create_heat_exchanger(net, 2, 3, 1e4, 50), "heat_exchanger_0: nothing sets its flow"),
        (lambda net: pipes.create_sink(net, 2, 1), "sink_0: water or heat enters and leaves"),
        (lambda net: pipes.create_heat_consumer(net, 3, 2, qext_w=1, deltat_k=9), "from the return side"),
        (lambda net: pipes.create_heat_consumer(net, 2, 3, qext_w=1, treturn_k=370), "negative flow"),
        (lambda net: pipes.create_fluid_from_lib(net, "hgas", overwrite=True), "is the gas"),
    ],
)
def test_what_cannot_be_converted_is_named(add, message):
    net = pressure_pump(street())
    add(net)
    with pytest.raises(gh.InputError, match=message):
        gh.from_pandapipes(net)


@pytest.mark.parametrize(
    "name",
    [
        "zittau_small_v0.8.5",
        "zittau_stanet_v0.8.5",
        "zittau_2_v0.9.0",
        "bad_muskau_v0.10.0",
        "bad_muskau_two_plants_v0.10.0",
        "goerlitz_v0.12.0.dev1",
    ],
)
def test_a_planners_files(shared, name):
    path = shared / f"data/pandapipes_districtheatingsim/{name}.json"
    assert_matches_pipeflow(pipes.from_json(str(path)), gh.from_pandapipes(path))


def test_schutterwald():
    from pandapipes.networks import schutterwald_heat

    assert_matches_pipeflow(schutterwald_heat())


def test_upstream_files_import_or_name_the_cause(shared):
    paths = sorted((shared / "data/pandapipes_upstream").glob("*.json"))
    assert len(gh.from_pandapipes(paths.pop()).elements("consumers")) == 44
    assert len(paths) == 6
    for path in paths:
        with pytest.raises(gh.InputError, match=r"sink_.*closed circuit"):
            gh.from_pandapipes(path)
