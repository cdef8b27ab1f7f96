"""Lines, phase shifters, couplers, links, islands and N-1 security."""

from math import degrees

import numpy as np
import pytest
from small_studies import column, near, plant

import gridheat as gh


def triangle(load=150, **limits):
    """Coal at 20 on bus a, and the load and gas at 50 on bus b. Two thirds of the coal take the direct line."""
    loads = np.ravel(load).tolist()
    study = plant(loads, [1] * len(loads))
    study.heat.change("boilers", "boiler", fuel_cost_per_mwh=0)
    for name in ("ab", "ac", "cb"):
        study.power.add_line(name, *name, x_pu=0.1, limit_mw=limits.get(name, np.inf))
    study.power.add_generator("coal", "a", max_p_mw=500, cost_per_mwh=20)
    return study


def prices(result):
    return result.bus_price.iloc[0].to_dict()


def test_a_congested_line_parts_the_prices(solve):
    result = solve(triangle(ab=60))
    assert result.line_flow_mw.iloc[0].tolist() == near([60, 30, 30])
    assert result.cost == near(90 * 20 + 60 * 50)
    assert prices(result) == near({"a": 20, "b": 50, "c": 35})


def test_ramps_hold_again_after_the_lines_were_screened_without_them(solve, monkeypatch):
    """The line would let 90 MW of coal through in both hours, but the ramp allows only 70 in the first."""
    monkeypatch.setattr("gridheat.solvers.program.MANY_RAMPS", 1)
    study = triangle([150, 150], ab=60)
    study.power.change("generators", "coal", ramp_mw_per_h=30, initial_p_mw=40)
    result = solve(study)
    assert column(result, "generator_p_mw", "coal") == near([70, 90])
    assert result.bus_price.a.tolist() == near([50, 20])


def test_a_limit_holds_against_the_direction_of_its_line(solve):
    study = triangle()
    study.power.change("lines", "ab", from_bus="b", to_bus="a", limit_mw=60)
    result = solve(study)
    assert column(result, "line_flow_mw", "ab") == near([-60])
    assert prices(result) == near({"a": 20, "b": 50, "c": 35})


@pytest.mark.parametrize(("base_mva", "coal"), [(100, 105), (200, 120)])
def test_a_phase_shifter_pushes_power_round_the_loop(solve, base_mva, coal):
    """0.03 rad over 0.3 pu drive 0.1 pu against the direct line."""
    study = triangle(ab=60)
    study.power.graph["base_mva"] = base_mva
    study.power.change("lines", "ab", shift_degree=degrees(0.03))
    assert column(solve(study), "generator_p_mw", "coal") == near([coal])


def test_a_coupler_makes_two_buses_one(solve):
    study = triangle(ab=60)
    study.power.add_coupler("switch", "c", "b")
    result = solve(study)
    assert column(result, "generator_p_mw", "coal") == near([120])
    assert prices(result) == near({"a": 20, "b": 50, "c": 50})


def test_islands_balance_alone_until_a_link_joins_them(solve):
    study = plant([100, 100, 100], toll=[2, 40, 2], rest=[10, 10, 490])
    for bus in "ab":
        study.power.add_bus(bus)
    study.power.add_generator("coal", "a", max_p_mw=500, cost_per_mwh=20)
    study.power.add_load("mine", "a", p_mw=1, profile="rest")
    assert solve(study).cost == near(300 * 50 + 510 * 20)
    study.power.add_link("dc", "a", "b", min_p_mw=5, max_p_mw=30, efficiency=0.9, loss_mw=1, cost_per_mwh="toll")
    result = solve(study)
    assert column(result, "link_p_mw", "dc") == near([30, 5, 10])
    assert column(result, "generator_p_mw", "gas") == near([74, 96.5, 92])
    assert column(result, "bus_price", "a") == near([20, 20, 0.9 * 50 - 2])


def test_n_minus_1_keeps_room_for_each_covered_outage(solve):
    study = triangle(ab=100, ac=70, cb=90)
    assert column(solve(study), "generator_p_mw", "coal") == near([150])
    study.power.graph["n_minus_1"] = True
    result = solve(study)
    assert column(result, "generator_p_mw", "coal") == near([70])
    assert prices(result) == near({"a": 20, "b": 50, "c": 50})
    study.power.change("lines", "ab", contingency=False)
    assert column(solve(study), "generator_p_mw", "coal") == near([100])


def test_an_outage_that_would_split_the_grid_is_reported_and_a_twin_line_is_not(solve):
    study = triangle()
    study.power.graph["n_minus_1"] = True
    for name, end in (("spur", "d"), ("twin1", "e"), ("twin2", "e")):
        study.power.add_line(name, "b", end, x_pu=0.1, limit_mw=30)
    study.power.add_renewable("wind", "e", max_p_mw=50)
    result = solve(study)
    assert result.notes == ["N-1 leaves out outages that would split the grid: spur."]
    assert result.renewable_mwh == near(30)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.parametrize(("case", "loading"), [("case24_ieee_rts", 80), ("case39", 140)])
def test_pandapower_finds_no_overload_after_any_covered_outage(case, loading):
    import pandapower as pp
    import pandapower.networks

    net = getattr(pandapower.networks, case)()
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = float(loading)

    def worst_loading(result):
        exported, worst = gh.to_pandapower(result), 0.0
        exported.gen["vm_pu"] = exported.ext_grid["vm_pu"] = 1.0  # pandapower divides DC flows by the set voltage
        for table in (exported.line, exported.trafo):
            for index, name in table.gridheat_name.items():
                if name not in left_out:
                    table.loc[index, "in_service"] = False
                    pp.rundcpp(exported, numba=False)
                    table.loc[index, "in_service"] = True
                    assert exported.res_bus.va_degree.notna().all()
                    worst = max(worst, *exported.res_line.loading_percent, *exported.res_trafo.loading_percent)
        return worst / loading

    study = gh.Study(gh.from_pandapower(net))
    plain = gh.solve(study)
    study.power.graph["n_minus_1"] = True
    secure = gh.solve(study)
    left_out = "".join(secure.notes).rpartition(": ")[2].rstrip(".").split(", ")
    after = worst_loading(secure)
    print(case, f"{after:.8f} of the limit; left out: {left_out}")
    assert after == pytest.approx(1, abs=1e-6)
    assert secure.cost > plain.cost
    assert gh.solve(study, method="benders").cost == near(secure.cost)
