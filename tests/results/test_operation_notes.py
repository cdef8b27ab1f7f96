"""Plans are physical and calm, or say that they are not."""

import numpy as np
import openpyxl
import pytest
from click.testing import CliRunner
from planted import colder_replay, lossy_pipe
from small_studies import near, one_pipe, profiles

import gridheat as gh
from gridheat.cli import main


def note(result, code):
    return next((note for note in result.notes if note.code == code), None)


def thin_pipe(**station):
    """A cool supply loses less, and the pump is free. So only its head keeps the supply from the return."""
    heat = gh.HeatNetwork(return_c=55, min_supply_c=40, max_supply_c=95, max_flow_factor=50)
    heat.add_pipe("main", "plant", "far", length_m=500, diameter_m=0.1, loss_w_per_m_k=1)
    heat.add_consumer("school", "far", heat_mw=1, flow_kg_s=8)
    heat.add_boiler("boiler", "plant", max_heat_mw=5, fuel_cost_per_mwh=40)
    heat.add_station("plant", **station)
    return gh.Study(heat=heat, profiles=profiles(unused=[0, 0]))


def test_no_head_passes_what_pipes_bear_unless_the_study_allows_it():
    usual, allowed = (gh.solve(thin_pipe(**more), flow="self-regulating") for more in ({}, {"max_head_bar": 60}))
    assert (usual.station_head_bar.max().item(), allowed.station_head_bar.max().item()) == (near(25, 1), near(60, 2))
    assert usual.station_head_bar.max().item() < 25.02
    assert note(usual, "high_head") is None and note(allowed, "high_head") is None


def test_variable_flow_keeps_that_head_too():
    study = thin_pipe()
    study.heat.graph["min_return_c"] = 55
    study.heat.graph["min_supply_c"] = 56
    assert 10 < gh.solve(study, flow="variable").station_head_bar.max().item() < 25.001


def test_a_head_beyond_the_pumps_own_is_a_warning():
    result = gh.solve(thin_pipe(rated_head_bar=1.5, max_head_bar=4), flow="self-regulating")
    assert note(result, "high_head").level == "warning"
    assert "needs up to 4 bar from 00:00 to 02:00, beyond its rated_head_bar of 1.5" in note(result, "high_head")


def test_a_missed_soft_limit_says_who_how_far_and_how_long():
    study = one_pipe([8] * 4, [40] * 4, loss_w_per_m_k=5, max_supply_c=71, cold_supply_cost_per_mwh_k=25)
    result = gh.solve(study)
    arriving_c = 10 + 61 * np.exp(-5 * 3600 / (4000 * 100))
    assert f'"school" for 4 h, by up to {70 - arriving_c:.1f} K ({arriving_c:.1f} °C)' in note(result, "cold_supply")
    assert "K beyond a hard limit" in " ".join(str(gh.solve(lossy_pipe())).split())


def test_a_jump_is_told_unless_the_study_sets_a_ramp():
    study = one_pipe([8] * 6, [10, 10, 10, 90, 90, 90], hours=2, return_c=45, flow="self-regulating")
    result = gh.solve(study)
    jump_k = result.station_supply_c.n.diff().abs().max()
    assert f'supply of station "n" jumps by {jump_k:.0f} K in an hour' in note(result, "set_point_jump")
    study.heat.graph["max_supply_ramp_k_per_h"] = 15
    assert note(gh.solve(study), "set_point_jump") is None


def test_heat_that_is_dumped_is_told_and_saves_no_loss():
    study = one_pipe([8] * 4, [-20] * 4, loss_w_per_m_k=0.5, return_c=45, flow="self-regulating")
    study.heat.add_station("n", supply_c=80)
    result = gh.solve(study, baseline=True)
    assert f"the pipes lose {result.heat_loss_mwh:.3g} MWh" in note(result, "heat_dumped")
    assert (result.savings["heat_loss"], result.savings["fuel"] > 0) == (0, True)
    study.profiles["price"] = 20
    assert note(gh.solve(study), "heat_dumped") is None


def test_the_workbook_marks_the_hours_that_refill_the_stores(tmp_path):
    study = one_pipe([8] * 6, [90, 90, 90, 90, 40, 40])
    study.heat.graph["max_supply_c"] = 70
    study.heat.add_tank("tank", "n", capacity_mwh=20, max_charge_mw=10, initial_mwh=20, final_mwh=20)
    gh.solve(study).write(tmp_path, report=False)
    rows = list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["Units"].values)
    assert [row[-1] for row in rows] == ["Remark", None, None, None, None, *["refills the stores"] * 2]


def test_a_plan_that_fails_its_replay_is_marked_in_every_output(monkeypatch, tmp_path):
    study = lossy_pipe()
    study.heat.graph["max_supply_c"] = gh.solve(study).station_supply_c.max().item() + 0.1
    colder_replay(monkeypatch, 1.5)
    out = tmp_path / "out"
    run = CliRunner().invoke(main, ["solve", str(gh.write_study(study, tmp_path / "study")), "--out", str(out)])
    console = " ".join(run.output.split())
    assert "failed its replay" in console and "plan for the control room" not in console
    assert "This plan failed its replay" in (out / "report.html").read_text()
    book = openpyxl.load_workbook(out / "plan.xlsx")
    assert all("failed its replay" in row[-1] for row in list(book["Set points"].values)[1:])
    assert gh.read_result(out).replay_passed is False


@pytest.mark.parametrize("flow", ["variable", "self-regulating"])
def test_the_gap_is_given_for_each_mwh_of_demand(flow):
    result = gh.solve(lossy_pipe(), flow=flow)
    assert result.gap_per_mwh == pytest.approx((result.cost - result.lower_bound) / 32)
