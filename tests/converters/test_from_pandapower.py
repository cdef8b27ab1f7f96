"""pandapower nets and MATPOWER cases, with pandapower's own solvers as the judge."""

import inspect
import json
import sys

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from scipy.io import savemat

import gridheat as gh
from gridheat.topology import line_flows

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def injections(power, generator_mw):
    fed = dict.fromkeys(power, 0.0)
    for row in power.elements("loads").values():
        fed[row["bus"]] -= row["p_mw"]
    for name, row in power.elements("generators").items():
        fed[row["bus"]] += generator_mw(name, row)
    for row in power.table("links").itertuples():
        fed[row.from_bus] -= row.max_p_mw
        fed[row.to_bus] += row.max_p_mw * row.efficiency - row.loss_mw
    return fed


def assert_flows_equal_rundcpp(net, power=None):
    power = power or gh.from_pandapower(net)
    if not pp.__version__.startswith("3.3."):  # later releases leave asymmetric loads out of rundcpp
        for row in net.asymmetric_load[net.asymmetric_load.in_service].itertuples():
            pp.create_load(net, row.bus, row.p_a_mw + row.p_b_mw + row.p_c_mw, scaling=row.scaling)
        net.asymmetric_load["in_service"] = False
    pp.rundcpp(net)

    def generator_mw(name, _):
        table, index = name.rsplit("_", 1)
        return net[f"res_{table}"].p_mw[int(index)]

    fed = injections(power, generator_mw)
    assert sum(fed.values()) == pytest.approx(0, abs=1e-6)
    expected = {}
    for table, column in (("line", "p_from_mw"), ("trafo", "p_hv_mw"), ("impedance", "p_from_mw")):
        expected |= {f"{table}_{i}": flow for i, flow in net[f"res_{table}"][column].items()}
    for side, sign in (("hv", 1), ("mv", -1), ("lv", -1)):
        expected |= {f"trafo3w_{i}_{side}": sign * p for i, p in net.res_trafo3w[f"p_{side}_mw"].items()}
    expected = pd.Series(expected).fillna(0)
    np.testing.assert_allclose(line_flows(power, fed).reindex(expected.index).fillna(0), expected, atol=1e-6, rtol=0)


def file_flows(path):
    """The flows of a net whose first generator is its slack and whose others are fixed."""
    power = gh.from_pandapower(path)
    return line_flows(power, injections(power, lambda name, row: 0 if "ext_grid" in name else row["max_p_mw"]))


def bundled_networks():
    """Every function of pandapower.networks that makes a net of up to 3,000 buses, with the variants it offers."""
    large = ("case3120sp", "case6470rte", "case6495rte", "case6515rte", "case9241pegase")
    for name, make in inspect.getmembers(pn, inspect.isfunction):
        free = all(
            p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in inspect.signature(make).parameters.values()
        )
        if make.__module__.startswith("pandapower.networks") and free and name not in large:
            for arguments in [(), *VARIANTS.get(name, [])]:
                yield pytest.param(make, arguments, id="-".join([name, *map(str, arguments)]))


VARIANTS = {
    "create_cigre_network_mv": [("pv_wind",), ("all",)],
    "create_dickert_lv_network": [("middle", "cable", "multiple", "bad"), ("long", "C&OHL", "multiple", "average")],
    "create_synthetic_voltage_control_lv_network": [(c,) for c in ("rural_2", "village_1", "village_2", "suburb_1")],
    "ieee_european_lv_asymmetric": [("off_peak_1",), ("off_peak_1440",)],
    "mv_oberrhein": [("generation",), ("load", 0.98, 1.0, True)],
}


@pytest.mark.slow
@pytest.mark.parametrize(("make", "arguments"), list(bundled_networks()))
def test_bundled_networks(make, arguments):
    assert_flows_equal_rundcpp(make(*arguments))


@pytest.mark.slow
def test_every_kind_of_element_live_and_from_a_file(awkward_net, tmp_path):
    net = awkward_net
    pp.to_json(net, str(tmp_path / "net.json"))
    before = pp.to_json(net)
    power = gh.from_pandapower(net)
    assert pp.to_json(net) == before
    assert_flows_equal_rundcpp(net, power)
    assert_flows_equal_rundcpp(net, gh.from_pandapower(tmp_path / "net.json"))
    assert power.nodes[16] == {"vn_kv": 20, "x": 5, "y": 10, "label": "bus 5"}
    assert power.elements("loads")["load_0"]["label"] == "mill"
    assert power.elements("lines")["line_0"]["limit_mw"] == pytest.approx(3**0.5 * 110 * 0.4 * 0.9 * 2 * 0.8)
    for name in power.elements("lines"):
        power.change("lines", name, limit_mw=None)
    assert {"10", "16"} <= set(gh.solve(gh.Study(power)).bus_price)
    report = power.graph["import_report"]
    assert report.merged == ["Buses that act as one, each keeping its name: 10 and 16."]
    assert "out of service: load_1" in str(report.warnings)
    assert "tap_changer_type is empty: trafo_3" in str(report.warnings)


def test_load_on_an_island_without_supply_is_kept_and_warned_of(case9):
    net = case9
    pp.create_load(net, pp.create_bus(net, 345), 12)
    power = gh.from_pandapower(net)
    assert "load_3" in power.elements("loads")
    assert "island of bus 9 has 12 MW of load and no supply" in power.graph["import_report"].warnings[0]


@pytest.mark.parametrize(
    "name",
    ["2.14.10-example_multivoltage", "3.5.6-example_multivoltage", "3.5.6-example_multivoltage-with-controllers"],
)
def test_files_of_other_releases(shared, name):
    flows = file_flows(shared / f"data/versions/pandapower-{name}.json")
    assert flows.filter(like="line").abs().sum() == pytest.approx(189.824501, abs=1e-6)


def test_an_old_ideal_phase_shifter_stays_one(shared):
    flows = file_flows(shared / "data/versions/pandapower-2.14.10-ideal-phase-shifter.json")
    assert flows.tolist() == pytest.approx([20.00463, -0.00463], abs=1e-5)


def cost(net):
    return gh.solve(gh.Study(gh.from_pandapower(net))).summary["cost"]


@pytest.mark.parametrize("cases", ["case5|case24_ieee_rts", pytest.param(".*", marks=pytest.mark.slow)])
def test_costs_equal_the_reference_optima(shared, cases):
    table = pd.read_csv(shared / "data/versions/dcopf-reference.csv")
    chosen = table[table.converged & table.case.str.fullmatch(cases)]
    assert len(chosen) >= 3
    for case, rows in chosen.groupby("case"):
        net = getattr(pn, case)()
        for row in rows.itertuples():
            if "=" in row.variant:
                net.line["max_loading_percent"] = float(row.variant.split("=")[1])
            assert cost(net) == pytest.approx(row.cost_eur_per_h, rel=1e-5), (case, row.variant)


def one_bus(load_mw):
    net = pp.create_empty_network()
    pp.create_load(net, pp.create_bus(net, 20), load_mw)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=100), "ext_grid", 20)
    return net


@pytest.mark.slow
def test_costs_solved_by_hand():
    net = one_bus(30)
    pp.create_poly_cost(net, pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=50, in_service=False), "gen", 1)
    assert cost(net) == pytest.approx(600)  # an idle unit's price is nobody else's
    pp.create_pwl_cost(net, pp.create_gen(net, 0, 0, min_p_mw=0, max_p_mw=50), "gen", [[0, 10, 5], [10, 50, 25]])
    assert cost(net) == pytest.approx(50 + 400)
    flexible = pp.create_load(net, 0, 0, controllable=True, min_p_mw=0, max_p_mw=40)
    pp.create_poly_cost(net, flexible, "load", -30, cp2_eur_per_mw2=1)
    assert cost(net) == pytest.approx(450 + 5 * 20 - 5 * 30 + 25, rel=1e-5)
    pp.create_storage(net, 0, 0, 1, soc_percent=0, controllable=True, min_p_mw=-20, max_p_mw=20)
    assert cost(net) == pytest.approx(425, rel=1e-5)  # an empty store gives nothing


def test_what_cannot_be_converted_is_named(case9):
    net = case9
    pp.create_tcsc(net, 3, 4, 1, -10, 5, 140)
    pp.create_pwl_cost(net, pp.create_gen(net, 4, 0), "gen", [[0, 10, 30], [10, 20, 10]])
    net.line.loc[2, "x_ohm_per_km"] = np.nan
    net.load.loc[1, "bus"] = 77
    with pytest.raises(gh.InputError) as caught:
        gh.from_pandapower(net)
    assert {fault.element for fault in caught.value.faults} == {"tcsc_0", "gen_2", "line_2", "load_1"}


@pytest.mark.slow
def test_nothing_that_a_file_names_is_imported(case9, tmp_path, monkeypatch):
    (tmp_path / "named_by_file.py").write_text("class Thing: pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    named = {"_module": "named_by_file", "_class": "Thing", "_object": "{}"}
    document = json.loads(pp.to_json(case9))
    buses = json.loads(document["_object"]["bus"]["_object"])
    buses["data"][0][buses["columns"].index("zone")] = named
    document["_object"]["bus"] |= {"_object": json.dumps(buses), "_module": "named_by_file"}
    document["_object"]["extra"] = named
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert len(gh.from_pandapower(tmp_path / "net.json")) == 9
    assert "named_by_file" not in sys.modules


def test_a_pickle_is_refused_with_a_line_that_converts_it(case9, tmp_path):
    pp.to_pickle(case9, str(tmp_path / "net.p"))
    with pytest.raises(gh.InputError, match="is a pickle") as caught:
        gh.from_pandapower(tmp_path / "net.p")
    exec(str(caught.value).split("JSON: ")[1])
    assert len(gh.from_pandapower(tmp_path / "net.json")) == 9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"_object": {"bus": ', "not valid JSON"),
        ("[1, 2]", "no net"),
        ("[" * 100_000, "nested more than 64"),
        ('{"junction": 1}', "is a pandapipes net"),
        ('{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "not in the file itself"),
        ('{"bus": {"_class": "DataFrame", "_object": {"columns": ["vn_kv"], "data": [["high"]]}}}', "does not allow"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(gh.InputError, match=message):
        gh.from_pandapower(tmp_path / "net.json")


# Branch 2 steps up through a tap and a phase shift, and branch 3 joins two voltages without a rating.
MATPOWER = {
    "bus": [
        [n, kind, load, 0, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9]
        for n, kind, load, kv in ((10, 3, 0, 20), (20, 2, 0, 20), (35, 1, 90, 110))
    ],
    "gen": [[bus, 0, 0, 50, -50, 1, 100, 1, most, 0] for bus, most in ((10, 200), (20, 40))],
    "branch": [
        [10, 20, 0.01, 0.1, 0.02, 0, 0, 0, 0, 0, 1],
        [20, 35, 0.01, 0.2, 0.3, 150, 0, 0, 0.9, 4, 1],
        [10, 35, 0.01, 0.25, 0, 0, 0, 0, 0, 0, 1],
    ],
    "gencost": [[2, 0, 0, 3, 0.01, 20, 5, 0], [1, 0, 0, 2, 0, 100, 40, 500]],
}


def case_text():
    matrices = {name: ";\n".join("\t".join(map(str, row)) for row in rows) for name, rows in MATPOWER.items()}
    return (
        "function mpc = tiny\n%% it's a test\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        + "".join(f"mpc.{name} = [ % rows\n{rows};\n];\n" for name, rows in matrices.items())
        + "mpc.bus_name = {\n'A';\n'B 100%';\n'C';\n};\n"
    )


@pytest.mark.parametrize("ending", [".m", ".mat"])
def test_matpower_case_solved_by_hand(tmp_path, ending):
    (tmp_path / "tiny.m").write_text(case_text())
    savemat(tmp_path / "tiny.mat", {"mpc": MATPOWER | {"baseMVA": 100, "version": "2"}}, do_compression=True)
    power = gh.from_pandapower(tmp_path / f"tiny{ending}")
    flows = line_flows(power, {10: 50, 20: 40, 35: -90})
    first = (0.25 * 50 - 0.2 * 0.9 * 40 - 100 * np.radians(4)) / (0.1 + 0.2 * 0.9 + 0.25)
    assert flows.to_dict() == pytest.approx({"line_0": first, "trafo_0": -first - 40, "impedance_0": 50 - first})
    assert power.table("lines").limit_mw.tolist() == pytest.approx([np.inf, 150, np.inf])
    assert power.elements("lines")["trafo_0"]["label"] == "branch 2"
    assert gh.solve(gh.Study(power)).summary["cost"] == pytest.approx(500 + 25 + 1000 + 5, rel=1e-5)


def test_a_matpower_file_that_computes_its_data_is_refused(tmp_path):
    (tmp_path / "ohms.m").write_text(case_text() + "mpc.branch(:, 4) = mpc.branch(:, 4) / 16;\n")
    with pytest.raises(gh.InputError, match=r"line 28: .* is code"):
        gh.from_pandapower(tmp_path / "ohms.m")
