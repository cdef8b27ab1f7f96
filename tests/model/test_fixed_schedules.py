"""Availability, least output, ramps and commitment of every producing unit, and schedules that are already sold."""

from math import nan

import pytest
from small_studies import column, near, plant

import gridheat as gh

LINE = [(10, 10), (20, 20)]


def test_a_chp_is_out_until_noon_whatever_its_ramp(solve):
    study = plant([100] * 4, [30] * 4, up=[1, 0, 0, 1])
    study.add_chp("chp", "b", "n", region_mw=LINE, cost_per_mwh=10, profile="up", ramp_mw_per_h=12, initial_p_mw=20)
    result = solve(study)
    assert column(result, "chp_p_mw", "chp") == near([12, 0, 0, 12])
    assert result.cost == near(400 * 50 + 120 * 40 - 24 * 80)


def test_a_derated_chp_keeps_its_least_load(solve):
    study = plant([100] * 3, [30] * 3, up=[0.75, 0.75, 0.25], price=[0, 200, 200])
    study.add_chp("chp", "b", "n", region_mw=LINE, cost_per_mwh="price", profile="up")
    assert column(solve(study), "chp_p_mw", "chp") == near([15, 10, 5])


def test_a_wood_boiler_is_on_or_off(solve):
    study = plant([0] * 5, [20, 2, 20, 20, 2])
    fields = {"min_heat_mw": 5, "max_heat_mw": 15, "committable": True, "initial_on": False}
    study.heat.add_boiler("wood", "n", fuel_cost_per_mwh=10, start_cost=100, min_up_h=2, **fields)
    result = solve(study)
    assert column(result, "boiler_on", "wood") == [0, 0, 1, 1, 0]
    assert result.cost == near(64 * 40 - 30 * 30 + 100)
    study.heat.change("boilers", "wood", min_up_h=1, min_down_h=2, initial_state_h=2, start_cost=0)
    assert solve(study).cost == near(64 * 40 - 30 * 30)


def test_waste_heat_has_a_least_heat_and_a_ramp(solve):
    study = plant([0] * 4, [2, 30, 30, 30])
    study.heat.add_waste_heat("works", "n", heat_mw=20, min_heat_mw=5, ramp_mw_per_h=6, committable=True)
    assert column(solve(study), "waste_heat_mw", "works") == near([0, 6, 12, 18])


@pytest.mark.parametrize(("kind", "fields"), [("electric_boiler", {}), ("heat_pump", {"cop": 1})])
def test_units_that_draw_power_start_and_ramp(solve, kind, fields):
    study = plant([0] * 4, [2, 30, 30, 30])
    study.power.change("generators", "gas", cost_per_mwh=10)
    limits = {"max_p_mw": 20, "min_p_mw": 5, "ramp_mw_per_h": 6, "committable": True, "start_cost": 50}
    getattr(study, f"add_{kind}")("unit", "b", "n", **limits, **fields)
    result = solve(study)
    assert column(result, f"{kind}_p_mw", "unit") == near([0, 6, 12, 18])
    assert result.cost == near(92 * 40 - 36 * 30 + 50)


def test_a_wind_farm_ramps(solve):
    study = plant([50] * 3, wind=[0.2, 1, 1])
    study.power.add_renewable("wind", "b", max_p_mw=50, profile="wind", ramp_mw_per_h=15)
    assert column(solve(study), "renewable_p_mw", "wind") == near([10, 25, 40])


def test_sold_power_is_made_and_free_cells_are_optimised(solve):
    study = plant([100] * 3, [30] * 3, sold=[12, nan, 0])
    study.add_chp("chp", "b", "n", region_mw=LINE, cost_per_mwh=10, committable=True, fixed_p_mw="sold")
    result = solve(study)
    assert column(result, "chp_p_mw", "chp") == near([12, 20, 0])
    assert result.cost == near(300 * 50 + 90 * 40 - 32 * 80)


def test_markets_stores_and_boilers_follow_schedules(solve):
    study = plant([10] * 2, [30] * 2, position=[-5, nan], charge=[-4, nan], fired=[nan, 7])
    study.power.add_market("spot", "b", price_per_mwh=20, max_buy_mw=3, max_sell_mw=9, fixed_p_mw="position")
    study.power.add_battery("cells", "b", capacity_mwh=9, max_charge_mw=9, fixed_p_mw="charge")
    study.heat.add_tank("tank", "n", capacity_mwh=9, max_charge_mw=9, fixed_heat_mw="charge")
    study.heat.add_boiler("oil", "n", max_heat_mw=9, fuel_cost_per_mwh=90, fixed_heat_mw="fired")
    result = solve(study)
    assert column(result, "market_p_mw", "spot") == near([-5, 3])
    assert column(result, "battery_p_mw", "cells") == column(result, "tank_heat_mw", "tank") == near([-4, 4])
    assert result.cost == near(22 * 50 - 2 * 20 + 53 * 40 + 7 * 90)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"fixed_p_mw": 25}, "fixed_p_mw is 25 from 00:00 to 01:00, but it can only have 10 to 20 MW"),
        ({"fixed_p_mw": 15, "profile": "up"}, "from 01:00 to 02:00, .* it is out"),
        ({"fixed_p_mw": 12, "fixed_heat_mw": 18}, "outside its region_mw"),
        ({"fixed_p_mw": "typed"}, 'holds "sold", which is no number'),
    ],
)
def test_a_schedule_that_cannot_be_followed_is_bad_input(fields, cause):
    study = plant([100] * 2, [30] * 2, up=[1, 0], typed=[12, "sold"])
    study.add_chp("chp", "b", "n", region_mw=LINE, **fields)
    with pytest.raises(gh.InputError, match=f'CHP "chp": .*{cause}'):
        gh.solve(study)


def test_a_schedule_that_outruns_a_ramp_is_infeasible():
    study = plant([100] * 2, sold=[0, 20])
    study.power.add_generator("coal", "b", max_p_mw=20, ramp_mw_per_h=5, fixed_p_mw="sold")
    with pytest.raises(gh.InfeasibleError, match=r"15 MW .* its fixed_p_mw"):
        gh.solve(study)


def test_empty_cells_outlive_the_files_and_check_finds_a_bad_one(tmp_path):
    from click.testing import CliRunner

    from gridheat.cli import main

    study = plant([100] * 3, [30] * 3, sold=[12, nan, 14])
    study.add_chp("chp", "b", "n", region_mw=LINE, fixed_p_mw="sold")
    gh.write_study(study, tmp_path / "s")
    assert column(gh.solve(gh.read_study(tmp_path / "s")), "chp_p_mw", "chp") == near([12, 20, 14])
    table = tmp_path / "s/profiles.csv"
    text = table.read_text()
    for typed, cause in (("41", "can only have 10 to 20 MW"), ("14 sold", "which is no number")):
        table.write_text(text.replace("14.0", typed))
        run = CliRunner().invoke(main, ["check", str(tmp_path / "s")])
        assert cause in str(run.exception) + run.output
        assert run.exit_code
