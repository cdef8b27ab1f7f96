"""A heat pump in CIGRE's medium-voltage grid, with the other features."""

from copy import deepcopy

import numpy as np
import pandapower.networks as networks
import pandas as pd
import pytest

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.runs.rolling.checkpoint import digest_of

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def cigre():
    return networks.create_cigre_network_mv()


def heated(net, bus=11, scale=0.6, limited=True, hours=1):
    net = deepcopy(net)
    net.load["scaling"] = scale
    if limited:
        net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    power, heat = gh.from_pandapower(net), gh.HeatNetwork(return_c=45, min_supply_c=70, max_supply_c=95)
    power.change("generators", "ext_grid_0", cost_per_mwh="price")
    heat.add_pipe("main", "plant", "town", length_m=3000, diameter_m=0.35, loss_w_per_m_k=0.3)
    heat.add_consumer("town", "town", heat_mw=15, flow_kg_s=100)
    heat.add_boiler("boiler", "plant", max_heat_mw=30, fuel_cost_per_mwh=60)
    swing = np.sin(np.arange(hours) * np.pi / 3)
    times = pd.date_range("2025-01-06", periods=hours, freq="h")
    study = gh.Study(power, heat, pd.DataFrame({"price": 100 + 90 * swing, "load": 1 + 0.2 * swing}, times))
    power.graph["load_profile"] = "load"
    study.add_heat_pump("pump", bus, "plant", max_p_mw=5, cop=3)
    return study


@pytest.fixture
def study(cigre):
    study = heated(cigre, hours=6)
    study.power.graph["ac"] = True
    return study


@slow
def test_the_cross_check_goes_by_the_ratings(cigre):
    unlimited = gh.cross_check(gh.solve(heated(cigre, 1, 1.0, limited=False)))
    assert not unlimited.passed and unlimited.faults[0].startswith('At "trafo_0"')
    study = heated(cigre)
    assert gh.cross_check(gh.solve(study)).summary["highest_loading_percent"] > 105
    lines = study.power.table("lines")
    study.power.change("lines", lines.index, limit_mw=0.9 * lines.limit_mw)
    study.power.graph["min_vm_pu"] = 0.85
    derated = gh.cross_check(gh.solve(study))
    assert derated.passed and derated.summary["highest_loading_percent"] > 92


@slow
def test_ac_mends_the_overload_and_its_folder_is_checked_alone(study, tmp_path):
    result = gh.solve(study)
    result.write(tmp_path)
    check = gh.cross_check(gh.read_result(tmp_path), steps=[0, 1])
    assert check.passed and not check.notes
    assert check.summary["highest_loading_percent"] == pytest.approx(100, abs=0.01)
    assert gh.solve(gh.read_study(tmp_path / "study")).cost == pytest.approx(result.cost, rel=1e-5)
    assert result.figure("voltage").data and '"Voltage"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "MWh lost" in repr(result)
    assert gh.to_geodataframes(result)["lines"].line_loading_percent_max.max() == pytest.approx(100, abs=0.01)


def test_a_grid_that_lost_its_resistances_does_not_pass(cigre):
    power = gh.from_pandapower(cigre)
    del power.graph["source"]
    power.change("lines", power.table("lines").index, r_pu=None, rating_mva=None)
    assert "were not checked" in gh.cross_check(gh.solve(gh.Study(power))).faults[-1]


def test_a_schedule_that_pandapower_rejects_is_withheld(study, monkeypatch):
    monkeypatch.setattr("gridheat.topology.ac_grid.diags_array", lambda shunts: np.diag(0 * shunts))
    study.power.change("buses", 11, shunt_mvar=1)
    with pytest.raises(gh.StoppedError, match="withheld"):
        gh.solve(study)


@slow
@pytest.mark.parametrize("flow", ["constant", "follow-load", "variable", "self-regulating"])
def test_every_flow_mode_centrally_and_by_benders(study, flow):
    study.change("heat_pumps", "pump", min_q_mvar=-1, max_q_mvar=1)
    central, benders = (gh.solve(study, flow=flow, method=method) for method in ("central", "benders"))
    assert benders.cost == pytest.approx(central.cost, rel=3e-4)
    for result in (central, benders):
        assert result.replay_passed and result.line_loading_percent.max().max() == pytest.approx(100, abs=0.01)
        assert result.heat_pump_q_mvar.pump.max() < 0


@slow
def test_scenarios_and_a_rolling_run(study):
    rolled = gh.roll(study, window_h=3, look_ahead_h=2)
    for name, factor in (("high", 1.2), ("low", 0.8)):
        study.add_scenario(name, 0.5, study.profiles[["load"]] * factor)
    for result in (rolled, *gh.solve(study).scenarios.values()):
        assert result.ac_overload_percent < 0.01
        assert result.line_loading_percent.max().max() == pytest.approx(100, abs=0.01)


@slow
def test_commitment_a_battery_a_cop_that_follows_the_supply_and_reserve(study):
    study.change("heat_pumps", "pump", cop=None, source_c=8, carnot_efficiency=0.55, power_factor=0.95)
    study.power.add_generator("engine", 8, max_p_mw=2, min_p_mw=1, cost_per_mwh=170, committable=True, start_cost=20)
    battery = {"capacity_mwh": 2, "max_charge_mw": 1, "charge_efficiency": 0.9, "min_q_mvar": -0.5, "max_q_mvar": 0.5}
    study.power.add_battery("battery", 10, **battery)
    study.power.graph["reserve_up_mw"] = 1
    result = gh.solve(study)
    assert set(result.generator_on.engine) == {0, 1}
    assert gh.cross_check(result).passed


def test_n_minus_1_stays_dc_and_islands_have_their_own_losses():
    power = gh.PowerNetwork(ac=True, n_minus_1=True)
    for name in "ab":
        power.add_line(name, "grid", "town", x_pu=0.1, r_pu=0.02, limit_mw=30)
    power.add_line("c", "coast", "isle", x_pu=0.1, r_pu=0.05)
    power.add_link("cable", "grid", "coast", max_p_mw=20)
    power.add_generator("plant", "grid", max_p_mw=100, cost_per_mwh=20)
    power.add_generator("engine", "town", max_p_mw=50, cost_per_mwh=90)
    power.add_load("town", "town", p_mw=45)
    power.add_load("isle", "isle", p_mw=10)
    result = gh.solve(gh.Study(power))
    assert result.generator_p_mw.engine.item() == pytest.approx(15)
    assert result.link_p_mw.cable.item() == pytest.approx(10.05, abs=0.005)
    assert gh.cross_check(result).passed


def test_a_checkpoint_from_before_ac_still_fits_its_imported_grid(study):
    def digests():
        whole = digest_of(make_case(study), [])
        study.power.change("lines", "line_0", r_pu=None, rating_mva=None)
        study.power.change("loads", "load_0", q_mvar=None)
        return whole, digest_of(make_case(study), [])

    lines = study.power.elements("lines")["line_0"].copy()
    assert len(set(digests())) == 2
    study.power.graph["ac"] = False
    study.power.change("lines", "line_0", r_pu=lines["r_pu"])
    assert len(set(digests())) == 1
