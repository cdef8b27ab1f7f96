"""Boilers, electric boilers, heat pumps, waste heat, tanks and shedding."""

from math import log

import pytest
from small_studies import column, near, plant

import gridheat as gh


def test_boilers_follow_fuel_and_co2_prices(solve):
    study = plant([0] * 3, [30] * 3, fuel=[18, 36, 18], available=[1, 1, 0.1])
    study.co2_cost_per_t = 45
    fuel = {"efficiency": 0.9, "fuel_cost_per_mwh": "fuel", "co2_t_per_mwh": 0.2}
    study.heat.add_boiler("coal", "n", min_heat_mw=5, max_heat_mw=20, profile="available", **fuel)
    result = solve(study)
    assert column(result, "boiler_heat_mw", "coal") == near([20, 5, 2])
    assert (result.cost, result.co2_t) == near((22 * 30 + 5 * 50 + 63 * 40, 27 / 0.9 * 0.2))


def test_a_boiler_ramps_from_its_initial_heat(solve):
    study = plant([0] * 4, [50, 50, 50, 0])
    study.heat.add_boiler("wood", "n", max_heat_mw=50, ramp_mw_per_h=10, initial_heat_mw=5)
    assert column(solve(study), "boiler_heat_mw", "wood") == near([15, 20, 10, 0])


def test_an_electric_boiler_runs_while_power_is_cheap(solve):
    study = plant([0] * 3, [30] * 3, price=[30, 35, -10], available=[1, 1, 0.5])
    study.power.change("generators", "gas", cost_per_mwh="price")
    study.add_electric_boiler("rod", "b", "n", max_p_mw=10, efficiency=0.9, cost_per_mwh=2, profile="available")
    result = solve(study)
    assert column(result, "electric_boiler_p_mw", "rod") == near([10, 0, 5])
    assert column(result, "electric_boiler_heat_mw", "rod") == near([9, 0, 4.5])
    assert result.cost == near(320 - 40 + 76.5 * 40)


def test_a_heat_pump_follows_its_cop(solve):
    study = plant([1] * 5, [30, 30, 30, 6, 30], cop=[3, 1.2, 0, 4, 2], available=[1, 1, 1, 1, 0.5])
    study.add_heat_pump("pump", "b", "n", max_p_mw=4, cop="cop", cost_per_mwh=10, profile="available")
    result = solve(study)
    assert column(result, "heat_pump_p_mw", "pump") == near([4, 0, 0, 1.5, 2])
    assert column(result, "heat_pump_heat_mw", "pump") == near([12, 0, 0, 6, 4])
    assert result.cost == near(250 + 7.5 * 60 + 104 * 40)
    assert column(result, "station_heat_price", "n") == near([40, 40, 40, 15, 40])


def test_waste_heat_is_taken_if_it_pays_or_if_it_must_be(solve):
    study = plant([0] * 3, [30, 30, 8], price=[5, 60, 5], available=[1, 1, 0.5])
    study.heat.add_waste_heat("works", "n", heat_mw=20, cost_per_mwh="price", profile="available")
    assert column(solve(study), "waste_heat_mw", "works") == near([20, 0, 8])
    study.heat.change("waste_heat", "works", curtailable=False, heat_mw=10)
    result = solve(study)
    assert column(result, "waste_heat_mw", "works") == near([10, 10, 5])
    assert result.cost == near(675 + 43 * 40)


def test_a_tank_frees_a_chp_to_follow_the_power_price(solve):
    study = plant([100] * 3, [10] * 3, price=[90, 0, 5])
    study.power.change("generators", "gas", cost_per_mwh="price")
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (50, 50)], cost_per_mwh=30)
    study.heat.add_tank("tank", "n", capacity_mwh=100, max_charge_mw=15, max_discharge_mw=9)
    result = solve(study)
    assert column(result, "tank_heat_mw", "tank") == near([-15, 9, 6])
    assert result.cost == near(9500 - 25 * 60 + 1 * 30 + 4 * 25)


def test_a_tank_keeps_its_limits_and_its_final_content(solve):
    study = plant([0] * 3, [30] * 3, fuel=[90, 10, 50])
    study.heat.change("boilers", "boiler", fuel_cost_per_mwh="fuel")
    study.heat.add_tank("tank", "n", capacity_mwh=20, max_charge_mw=99, min_mwh=2, initial_mwh=10)
    assert column(solve(study), "tank_energy_mwh", "tank") == near([2, 20, 10])
    study.heat.change("tanks", "tank", final_mwh=4)
    assert column(solve(study), "tank_energy_mwh", "tank") == near([2, 20, 4])


def test_a_tank_loses_heat_while_it_charges_and_discharges(solve):
    """A steady 1 MW for an hour leaves 0.2 / −ln 0.8 MWh, and 80 % of that is there an hour later."""
    study = plant([0, 0], [0, 8], fuel=[10, 90])
    study.heat.change("boilers", "boiler", fuel_cost_per_mwh="fuel")
    study.heat.add_tank("tank", "n", capacity_mwh=50, max_charge_mw=50, loss_per_h=0.2, initial_mwh=0)
    result = solve(study)
    assert column(result, "tank_heat_mw", "tank") == near([-10, 8])
    assert column(result, "tank_energy_mwh", "tank") == near([10 * 0.2 / -log(0.8), 0])


def test_shed_heat_is_priced_and_shown(solve):
    study = plant([0, 0], [10, 30])
    study.heat.graph["shedding_cost_per_mwh"] = 500
    study.heat.change("boilers", "boiler", max_heat_mw=25)
    result = solve(study)
    assert column(result, "consumer_shed_mw", "school") == near([0, 5])
    assert (result.cost, result.heat_shed_mwh, result.heat_served_mwh) == near((35 * 40 + 2500, 5, 35))
    assert column(result, "consumer_heat_price", "school") == near([40, 500])
    assert "5.00 MWh of heat" in repr(result)


@pytest.mark.parametrize("with_unit", [False, True])
def test_a_station_with_a_fixed_heat(solve, with_unit):
    study = plant([0, 0], [100, 100], share=[1, 0.5])
    study.heat.add_pipe("link", "works", "n", length_m=0, diameter_m=0.5)
    study.heat.add_station("works", heat_mw=20, profile="share")
    if with_unit:
        study.heat.add_boiler("dear", "works", max_heat_mw=50, fuel_cost_per_mwh=70)
    result = solve(study)
    assert column(result, "station_heat_mw", "works") == near([20, 10])
    assert result.cost == near(170 * 40 + 30 * 70 * with_unit)


def test_a_pump_is_paid_for_at_its_bus_or_at_its_own_price(solve):
    """1,000 kg/s against 3 bar at 60 % take 0.5 MW."""
    study = plant([0], [10])
    study.heat.graph.update(density_kg_m3=1000, min_differential_bar=3)
    study.heat.add_station("n", pump_efficiency=0.6, pump_bus="b", pump_cost_per_mwh=8)
    result = solve(study)
    assert column(result, "pump_load_mw", "n") == near([0.5])
    assert result.cost == near(400 + 0.5 * 58)


def test_a_station_that_nothing_heats_is_refused(solve):
    study = plant([0], [10])
    study.heat.remove("boilers", "boiler")
    study.heat.add_station("n")
    with pytest.raises(gh.InputError, match='station "n": nothing heats it'):
        solve(study)
