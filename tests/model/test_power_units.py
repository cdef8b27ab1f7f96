"""Generators, renewables, markets, batteries and loads, against answers found by hand."""

import pytest
from small_studies import column, near, plant, profiles

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.model.power import power_system
from gridheat.solvers.clock import Clock
from gridheat.solvers.program import Program


def test_merit_order_with_limits_and_a_fixed_cost(solve):
    study = plant([30, 100, 100], available=[1, 1, 0.1])
    study.power.add_generator("coal", "b", max_p_mw=60, cost_per_mwh=20, cost_per_h=7, profile="available")
    study.power.add_generator("oil", "b", min_p_mw=10, max_p_mw=50, cost_per_mwh=90)
    result = solve(study)
    assert column(result, "generator_p_mw", "coal") == near([20, 60, 6])
    assert column(result, "generator_p_mw", "oil") == near([10, 10, 10])
    assert result.cost == near(3 * 7 + 86 * 20 + 30 * 90 + 114 * 50)
    assert column(result, "bus_price", "b") == near([20, 50, 50])


def test_a_profile_lowers_the_minimum_with_the_maximum(solve):
    study = plant([50, 50], available=[1, 0.1])
    study.power.add_generator("oil", "b", min_p_mw=10, max_p_mw=50, cost_per_mwh=90, profile="available")
    assert column(solve(study), "generator_p_mw", "oil") == near([10, 5])


def test_quadratic_costs_meet_at_one_marginal_cost(solve):
    study = plant([90])
    study.power.add_generator("a", "b", max_p_mw=100, cost_per_mwh=10, cost_per_mw2h=0.1)
    study.power.add_generator("c", "b", max_p_mw=100, cost_per_mwh=10, cost_per_mw2h=0.2)
    result = solve(study)
    assert result.generator_p_mw.iloc[0].tolist() == near([0, 60, 30], 0.05)
    assert result.cost == near(900 + 360 + 180)
    assert result.bus_price.iloc[0, 0] == near(22, 0.02)


def test_a_cost_curve_goes_on_beyond_its_points(solve):
    study = plant([5, 30, 100])
    study.power.add_generator("coal", "b", max_p_mw=60, cost_points=[[10, 200], [20, 300], [40, 1100]], cost_per_mwh=1)
    result = solve(study)
    assert column(result, "bus_price", "b") == near([11, 41, 50])
    assert result.cost == near(155 + 730 + 1960 + 40 * 50)


def test_a_generator_with_negative_power_consumes(solve):
    study = plant([10])
    study.power.add_generator("smelter", "b", min_p_mw=-20, max_p_mw=0, cost_per_mwh=70)
    assert solve(study).cost == near(30 * 50 - 20 * 70)


def test_fuel_and_co2_prices_change_the_merit_order(solve):
    study = plant([10, 10, 10], fuel=[10, 10, 25], co2=[0, 50, 0])
    study.co2_cost_per_t = "co2"
    study.power.add_generator("coal", "b", max_p_mw=60, efficiency=0.4, fuel_cost_per_mwh="fuel", co2_t_per_mwh=0.3)
    result = solve(study)
    assert column(result, "generator_p_mw", "coal") == near([10, 0, 0])
    assert column(result, "generator_co2_t_per_h", "coal") == near([7.5, 0, 0])
    assert (result.cost, result.co2_t) == near((250 + 1000, 7.5))


@pytest.mark.parametrize("step_minutes", [60, 15])
def test_ramps_start_from_the_initial_power_and_do_not_wrap(solve, step_minutes):
    study = plant([100, 100, 100, 5], step_minutes=step_minutes)
    ramp = 20 * 60 / step_minutes
    study.power.add_generator("coal", "b", max_p_mw=100, cost_per_mwh=20, ramp_mw_per_h=ramp, initial_p_mw=10)
    assert column(solve(study), "generator_p_mw", "coal") == near([30, 45, 25, 5])
    study.power.change("generators", "coal", initial_p_mw=None)
    result = solve(study)
    assert column(result, "generator_p_mw", "coal") == near([65, 45, 25, 5])
    assert result.cost == near((140 * 20 + 165 * 50) * step_minutes / 60)


def test_upward_reserve_is_limited_by_headroom_and_by_ramps(solve):
    study = plant([100, 100], reserve=[30, 0])
    study.power.graph.update(reserve_up_mw="reserve", reserve_minutes=15)
    study.power.change("generators", "gas", ramp_mw_per_h=80)
    study.power.add_generator("coal", "b", max_p_mw=80, cost_per_mwh=20)
    result = solve(study)
    assert column(result, "generator_p_mw", "coal") == near([70, 80])
    assert result.generator_reserve_up_mw.iloc[0].tolist() == near([20, 10])
    study.power.change("generators", "gas", holds_reserve=False)
    assert column(solve(study), "generator_p_mw", "coal") == near([50, 80])


def test_downward_reserve_keeps_a_unit_above_its_minimum(solve):
    study = plant([100])
    study.power.graph.update(reserve_down_mw=15)
    study.power.change("generators", "gas", min_p_mw=10)
    study.power.add_renewable("wind", "b", max_p_mw=200)
    assert solve(study).cost == near(25 * 50)


def test_curtailment_has_a_price(solve):
    study = plant([30, 30], wind=[0.2, 1], penalty=[5, 8])
    study.power.add_renewable("wind", "b", max_p_mw=50, profile="wind", curtailment_cost_per_mwh="penalty")
    result = solve(study)
    assert (result.cost, result.curtailed_mwh, result.renewable_mwh) == near((20 * 50 + 20 * 8, 20, 40))
    assert column(result, "bus_price", "b") == near([50, -8])


def test_a_market_is_used_both_ways_within_its_limits(solve):
    study = plant([20] * 4, price=[-30, 44, 48, 80], most=[50, 15, 15, 15])
    study.co2_cost_per_t = 100
    study.power.add_market(
        "spot", "b", price_per_mwh="price", max_buy_mw="most", max_sell_mw=25, buy_fee_per_mwh=4, co2_t_per_mwh=0.2
    )
    result = solve(study)
    assert column(result, "market_p_mw", "spot") == near([20, 15, 0, -25])
    assert result.cost == near(-26 * 20 + 48 * 15 - 80 * 25 + 70 * 50)
    assert column(result, "bus_price", "b") == near([-26, 50, 50, 50])
    assert result.co2_t == near(7)


def trader(price, step_minutes=60, **battery):
    """A virtual power plant: one connection, and no lines."""
    power = gh.PowerNetwork()
    power.add_market("spot", "b", price_per_mwh="price", max_buy_mw=100, max_sell_mw=100)
    power.add_battery("battery", "b", **{"capacity_mwh": 20, "max_charge_mw": 10} | battery)
    return gh.Study(power, profiles=profiles(step_minutes, price=price))


def test_a_battery_pays_for_losses_and_wear(solve):
    result = solve(trader([10, 100], charge_efficiency=0.9, discharge_efficiency=0.8, cost_per_mwh=5))
    assert column(result, "battery_p_mw", "battery") == near([-10, 7.2])
    assert result.cost == near(100 - 7.2 * 95)
    assert solve(trader([70, 100], charge_efficiency=0.9, discharge_efficiency=0.8, cost_per_mwh=5)).cost == near(0)


def test_a_battery_keeps_its_limits_and_its_final_content(solve):
    study = trader([100, 90, 10, 20], initial_mwh=12, min_mwh=3, max_discharge_mw=6)
    assert column(solve(study), "battery_energy_mwh", "battery") == near([6, 3, 13, 12])
    study.power.change("batteries", "battery", final_mwh=20)
    assert column(solve(study), "battery_energy_mwh", "battery") == near([6, 3, 13, 20])
    study.power.change("batteries", "battery", final_mwh=0, capacity_mwh=12)
    assert column(solve(study), "battery_energy_mwh", "battery") == near([6, 3, 9, 3])


def test_a_battery_with_no_initial_content_ends_as_it_began(solve):
    result = solve(trader([100, 10], capacity_mwh=8))
    assert column(result, "battery_energy_mwh", "battery") == near([0, 8])
    assert result.cost == near(-8 * 90)


@pytest.mark.parametrize("step_minutes", [60, 20])
def test_a_store_loses_the_same_share_in_an_hour_at_any_step(solve, step_minutes):
    study = trader([0] * (120 // step_minutes), step_minutes, initial_mwh=10, final_mwh=0, loss_per_h=0.1)
    study.power.change("batteries", "battery", max_charge_mw=0)
    assert column(solve(study), "battery_energy_mwh", "battery")[-1] == near(8.1)


def test_a_lossy_battery_does_not_burn_power_at_negative_prices(solve):
    """Charging and discharging at once would earn 50 × 7.5 an hour."""
    result = solve(trader([-50, -50], capacity_mwh=2, initial_mwh=0, charge_efficiency=0.5, discharge_efficiency=0.5))
    assert result.cost == near(-200)
    assert column(result, "bus_price", "b") == near([-50, -50])


def test_a_solution_from_before_the_guard_against_burning_can_still_be_priced():
    system = power_system(make_case(trader([-50, -50], capacity_mwh=2, initial_mwh=0, charge_efficiency=0.5)))
    program = Program(Clock())
    program.add_system(system)
    with program.objective((system.block.batteries.charge, 1.0)):
        idle = program.solve()
    assert not program.has_integers
    program.solve()
    assert program.solve_like(idle).objective == near(-200)


def test_loads_follow_the_common_profile_unless_they_are_fixed(solve):
    study = plant([0, 0], common=[1, 2])
    study.power.graph["load_profile"] = "common"
    study.power.add_load("homes", "b", p_mw=10)
    study.power.add_load("works", "b", p_mw=7, fixed=True)
    study.power.add_load("solar", "b", p_mw=-2)
    assert column(solve(study), "generator_p_mw", "gas") == near([15, 23])


def test_shedding_is_priced_and_shown_and_spares_fixed_loads(solve):
    study = plant([10, 30])
    study.power.graph["shedding_cost_per_mwh"] = 900
    study.power.change("generators", "gas", max_p_mw=25)
    study.power.add_load("hospital", "b", p_mw=5, fixed=True)
    result = solve(study)
    assert result.load_shed_mw.to_numpy().tolist() == [near([0, 0]), near([10, 0])]
    assert (result.cost, result.load_shed_mwh, result.load_mwh) == near((40 * 50 + 9000, 10, 40))
    assert column(result, "bus_price", "b") == near([50, 900])
    assert "10.00 MWh of load" in repr(result)
