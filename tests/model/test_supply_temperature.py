"""Units that reach only so far, and efficiency that follows the supply temperature."""

import numpy as np
import pytest
from small_studies import column, near, one_pipe, plant

import gridheat as gh

MODES = ["constant", "follow-load", "variable", "self-regulating"]


def station(heat=(12,), **settings):
    """A kelvin is worth 0.4 MW, and the flow is the same in every mode."""
    study = plant([10] * len(heat), list(heat))
    study.heat.graph |= {"heat_capacity_j_kg_k": 4000, "return_c": 60, "max_supply_c": 110} | settings
    study.heat.change("consumers", "school", heat_mw=12, flow_kg_s=100, profile=None)
    return study


def cop(supply_c, source_c=10, efficiency=0.5):
    return efficiency * (supply_c + 273.15) / (supply_c - source_c)


@pytest.mark.parametrize("flow", MODES)
def test_a_heat_pump_lifts_to_its_limit_and_a_boiler_does_the_rest(solve, flow):
    study = station(min_supply_c=90)
    study.add_heat_pump("pump", "b", "n", max_p_mw=50, cop=4, max_supply_c=80)
    result = solve(study, flow=flow)
    lifted = 10 if flow == "variable" else 8  # half the flow comes back with 30 °C, and not 60
    assert column(result, "heat_pump_heat_mw", "pump") == near([lifted], 0.01)
    assert column(result, "boiler_heat_mw", "boiler") == near([12 - lifted], 0.01)
    assert result.summary["lower_bound"] <= 500 + lifted * 12.5 + (12 - lifted) * 40 + 1e-3


def test_units_stand_in_series_and_one_below_the_return_gives_nothing(solve):
    study = station(min_supply_c=90, max_supply_c=90)
    for name, price, celsius in (("sewage", 0, 55), ("flue", 1, 65), ("works", 2, 75)):
        study.heat.add_waste_heat(name, "n", heat_mw=50, cost_per_mwh=price, max_supply_c=celsius)
    assert solve(study).waste_heat_mw.iloc[0].tolist() == near([0, 2, 4])


def test_a_unit_that_cannot_reach_the_supply_is_named():
    study = station(min_supply_c=90)
    study.heat.change("boilers", "boiler", max_supply_c=85)
    with pytest.raises(gh.InfeasibleError, match="max_supply_c of up to 85 °C give 2 MW more"):
        gh.solve(study)


@pytest.mark.parametrize("flow", MODES)
def test_the_cop_alone_pulls_the_supply_down_to_its_lowest(solve, flow):
    study = station(min_supply_c=70)
    study.add_heat_pump("pump", "b", "n", max_p_mw=50, source_c=10, carnot_efficiency=0.5)
    result = solve(study, flow=flow)
    assert column(result, "station_supply_c", "n") == near([70], 0.01)
    assert column(result, "heat_pump_cop", "pump") == near([cop(70)])
    assert result.cost == near(500 + 12 / cop(70) * 50, 0.03)
    assert result.summary["lower_bound"] <= 500 + 12 / cop(70) * 50 + 1e-3


def test_the_cop_stops_falling_at_the_units_own_limit(solve):
    study = station(min_supply_c=90)
    study.add_heat_pump("pump", "b", "n", max_p_mw=50, source_c=10, carnot_efficiency=0.5, max_supply_c=80)
    assert solve(study).cost == near(500 + 8 / cop(80) * 50 + 4 * 40)


@pytest.mark.parametrize(("lowest", "lost"), [(100, 0.24), (70, 0)])
def test_a_chp_loses_power_above_its_rated_supply(solve, lowest, lost):
    study = station(min_supply_c=lowest)
    study.add_chp(
        "chp", "b", "n", region_mw=[(0, 0), (8, 12)], cost_per_mwh=30, power_loss_per_k=0.002, rated_supply_c=90
    )
    result = solve(study)
    assert column(result, "chp_p_mw", "chp") == near([8 - lost])
    assert column(result, "chp_power_loss_mw", "chp") == near([lost])
    assert result.cost == near(8 * 30 + (2 + lost) * 50)


def test_storing_in_the_pipe_is_weighed_against_the_cop(solve):
    """The best of a fine grid over both steps' supply. Half of a step's water comes back in the other."""
    study = one_pipe([8, 8], [20, 34], hours=0.5)
    study.heat.remove("boilers", "boiler")
    study.power = gh.PowerNetwork()
    study.power.add_generator("gas", "b", max_p_mw=99, cost_per_mwh="price")
    study.add_heat_pump("pump", "b", "n", max_p_mw=50, source_c=10, carnot_efficiency=0.5)
    first, second = np.meshgrid(*[np.linspace(70, 100, 1501)] * 2)
    moved = 0.2 * (first - second)
    best = (20 * (8 + moved) / cop(first) + 34 * (8 - moved) / cop(second)).min()
    result = solve(study)
    assert result.cost == pytest.approx(best, rel=1e-5)
    assert result.summary["lower_bound"] <= best + 1e-6


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"source_c": 75, "carnot_efficiency": 0.5}, "source_c is 75 .* as little as 70 °C"),
        ({"source_c": 10}, "carnot_efficiency is missing"),
        ({"source_c": 10, "cop": 3}, "both cop and source_c"),
        ({}, "cop is missing"),
    ],
)
def test_a_wrong_heat_pump_is_bad_input(fields, cause):
    study = station(min_supply_c=70)
    with pytest.raises(gh.InputError, match=cause):
        study.add_heat_pump("pump", "b", "n", max_p_mw=50, **fields)
        gh.solve(study)


@pytest.mark.parametrize("flow", MODES)
def test_a_unit_that_the_return_may_pass_costs_nothing_by_standing_there(solve, flow):
    study = one_pipe([8] * 4, [10, 90] * 2, hours=0.5, return_c=60)
    without = solve(study, flow=flow)
    study.heat.add_waste_heat("works", "n", heat_mw=1, cost_per_mwh=500, max_supply_c=55)
    assert solve(study, flow=flow).cost == pytest.approx(without.cost, rel=2e-3)


def test_a_simulation_says_if_no_unit_reaches_the_supply():
    study = station()
    study.heat.change("boilers", "boiler", max_supply_c=80)
    assert "The max_supply_c of the units is broken by up to 20 K" in gh.simulate(study, station_supply_c=100).notes[0]
