"""Plans with ac against cases solved by hand, and against pandapower's power flow and AC OPF."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest

import gridheat as gh
from validation.feeders import optimum_of_pandapower, random_feeder, sunny_day, with_ac

slow = pytest.mark.slow


def two_buses(load_mw=40.0, **line):
    power = gh.PowerNetwork(ac=True, min_vm_pu=0.95, max_vm_pu=1.05)
    power.add_line("line", "grid", "town", **{"x_pu": 1e-9, "r_pu": 0.1} | line)
    power.add_market("spot", "grid", price_per_mwh=50, max_buy_mw=500, max_sell_mw=500, vm_pu=1.0)
    power.add_load("town", "town", p_mw=load_mw)
    return gh.Study(power)


def test_a_resistor_by_hand():
    """v (1 − v) = r p, and the market gives (1 − v) / r."""
    result = gh.solve(two_buses())
    root = np.sqrt(1 - 4 * 0.1 * 0.4)
    assert result.bus_vm_pu.town.item() == pytest.approx((1 + root) / 2)
    assert result.cost == pytest.approx(50 * 1000 * (1 - root) / 2)
    assert result.grid_loss_mwh == pytest.approx(result.market_p_mw.spot.item() - 40)
    assert result.bus_price.iloc[0].tolist() == pytest.approx([50, 50 / root], rel=1e-4)
    assert (result.status, result.lower_bound, result.gap) == ("locally_optimal", None, None)


def test_a_dear_unit_holds_the_voltage_and_sets_the_price():
    study = two_buses(60)
    study.power.add_generator("engine", "town", max_p_mw=50, cost_per_mwh=90)
    result = gh.solve(study)
    assert result.generator_p_mw.engine.item() == pytest.approx(60 - 1000 * 0.95 * 0.05, abs=1e-3)
    assert result.bus_price.town.item() == pytest.approx(90)


def test_a_unit_runs_until_the_marginal_loss_no_longer_pays():
    study = two_buses()
    study.power.add_generator("engine", "town", max_p_mw=50, cost_per_mwh=52)
    drawn_mw = 100 * (1 - (50 / 52) ** 2) / 0.4
    best = 50 * 500 * (1 - 50 / 52) + 52 * (40 - drawn_mw)
    assert gh.solve(study).cost == pytest.approx(best, rel=2e-6)


def test_a_negative_price_burns_no_more_than_the_true_loss():
    study = two_buses()
    study.power.change("markets", "spot", price_per_mwh=-50)
    assert gh.solve(study).cost == pytest.approx(-gh.solve(two_buses()).cost)


@pytest.mark.parametrize(
    ("load", "mvar"),
    [
        ({"q_mvar": 30}, 30),
        ({"power_factor": 0.8}, 30),
        ({"power_factor": -0.8}, -30),
        ({"min_q_mvar": 5, "max_q_mvar": 9}, 5),
    ],
)
def test_reactive_power_counts_as_the_units_power_does(load, mvar):
    study = two_buses(r_pu=0.02, x_pu=0.02)
    study.power.change("loads", "town", **load)
    result = gh.solve(study)
    assert result.load_q_mvar.town.item() == pytest.approx(mvar)
    assert result.market_q_mvar.spot.item() == pytest.approx(mvar + result.grid_loss_mwh, abs=1e-3)


def test_a_unit_that_is_off_has_no_reactive_power():
    study = two_buses(r_pu=0.05, x_pu=0.3)
    study.power.change("loads", "town", profile="load", q_mvar=20)
    unit = {"committable": True, "cost_per_h": 500, "min_q_mvar": -30, "max_q_mvar": 30}
    study.power.add_generator("engine", "town", max_p_mw=1, cost_per_mwh=200, **unit)
    study.profiles = pd.DataFrame({"load": [0.3, 1.0]}, pd.date_range("2025-01-01", periods=2, freq="h"))
    result = gh.solve(study)
    assert result.generator_on.engine.tolist() == [0, 1]
    assert (result.generator_q_mvar.engine > 1e-6).tolist() == [False, True]


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (two_buses(60), 'bus "town": its voltage would fall to 0.935. p.u. from 00:00 to 01:00, but min_vm_pu is 0.95'),
        (two_buses(-60), 'bus "town": its voltage would rise to 1.057 p.u. .* max_vm_pu is 1.05'),
        (two_buses(400), 'bus "town": its voltage would leave 0.7 to 1.5 p.u., or collapse'),
        (two_buses(rating_mva=40), 'line "line": its current would reach 104.4 % of what its rating_mva allows'),
    ],
)
def test_an_infeasible_study_names_the_place_the_time_and_the_limit(study, words):
    with pytest.raises(gh.InfeasibleError, match=words):
        gh.solve(study)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"vm_pu": 1.08}, "its vm_pu is 1.08, but the limits of bus"),
        ({"min_q_mvar": 1}, "needs both min_q_mvar and max_q_mvar"),
        ({"power_factor": 0.9, "vm_pu": 1}, "Give one of them"),
        ({"committable": True, "vm_pu": 1}, "fixed_vm = false"),
    ],
)
def test_bad_input_is_named(fields, words):
    study = two_buses()
    study.power.add_generator("engine", "town", max_p_mw=5, **fields)
    with pytest.raises(gh.InputError, match=f'generator "engine": .*{words}'):
        gh.solve(study)


@pytest.mark.parametrize(("case", "cost"), [("undervoltage", 228.68053), ("overvoltage", -121.57210)])
def test_the_optimum_of_case33bw(shared, case, cost):
    assert gh.solve(with_ac(shared / f"data/acopf_case33bw/{case}.json")).cost == pytest.approx(cost, rel=1e-5)


@slow
@pytest.mark.parametrize("seed", range(20))
def test_random_feeders_cost_what_runopp_finds(seed):
    net = random_feeder(seed)
    result = gh.solve(with_ac(net))
    assert result.cost == pytest.approx(optimum_of_pandapower(deepcopy(net)), rel=1e-4, abs=1e-2)
    assert gh.cross_check(result).passed


@slow
@pytest.mark.parametrize("seed", range(4))
def test_a_price_is_the_cost_of_a_little_more_load(seed):
    study = with_ac(random_feeder(seed))
    result = gh.solve(study)
    costs = []
    study.power.add_load("more", 9, p_mw=0)
    for mw in (-0.02, 0.02):
        study.power.change("loads", "more", p_mw=mw)
        costs.append(gh.solve(study).cost)
    assert result.bus_price["9"].item() == pytest.approx((costs[1] - costs[0]) / 0.04, abs=0.3)


@slow
@pytest.mark.parametrize(("case", "cost"), [("case9", 5311.912), ("case30", 578.486), ("case118", 129704.74)])
def test_transmission_grids_come_near_runopp(case, cost):
    assert gh.solve(with_ac(getattr(networks, case)())).cost == pytest.approx(cost, rel=5e-5)


def without_source(result, folder):
    result.write(folder, report=False)
    return gh.read_result(folder)


def with_three_windings():
    net = networks.example_multivoltage()
    net.xward = net.xward.iloc[:0]
    net.gen = net.gen.iloc[:0]
    net.trafo3w["tap_pos"] = 2
    return net


@slow
@pytest.mark.parametrize("make", [networks.mv_oberrhein, networks.case14, networks.case57, with_three_windings])
def test_the_fields_alone_give_the_power_flow_of_the_file(make, tmp_path):
    result = gh.solve(gh.Study(gh.from_pandapower(make())))
    read_back = without_source(result, tmp_path)
    whole, stored = gh.cross_check(result).tables, gh.cross_check(read_back).tables
    for table, tolerance in (("ac_voltage_pu", 1e-4), ("ac_loading_percent", 0.05)):
        names = whole[table].columns.intersection(stored[table].columns)
        assert len(names) > 0.9 * whole[table].shape[1]
        assert stored[table][names].to_numpy() == pytest.approx(whole[table][names].to_numpy(), abs=tolerance, rel=1e-3)


@slow
def test_a_sunny_day_in_oberrhein_is_curtailed_just_to_the_limit():
    result = gh.solve(sunny_day())
    is_curtailed = result.renewable_curtailed_mw.sum(axis=1) > 1e-4
    assert is_curtailed.sum() > 10
    at_limit = (result.bus_vm_pu.max(axis=1) > 1.02 - 1e-5) | (result.line_loading_percent.max(axis=1) > 99.99)
    assert at_limit[is_curtailed].all()
    net = gh.to_pandapower(result, 48)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.max() == pytest.approx(1.02, abs=1e-5)


def test_the_market_holds_the_voltage_if_no_unit_says_so_and_a_wider_limit_of_a_bus_is_named():
    study = two_buses(60)
    study.power.change("markets", "spot", vm_pu=None)
    study.power.change("buses", "town", min_vm_pu=0.9)
    study.power.add_generator("engine", "town", max_p_mw=1, cost_per_mwh=90, min_q_mvar=-3, max_q_mvar=3)
    result = gh.solve(study)
    assert result.bus_vm_pu.grid.item() == pytest.approx(1)
    assert [note.code for note in result.notes] == ["input_unused", "input_assumed"]
