"""Units that reach only so far charge tanks, and a tank never makes their heat hotter."""

import numpy as np
import pytest
from small_studies import near, profiles

import gridheat as gh
from validation.plants import MODES


def heat_pump_and_tank(highest_c=95, lowest_c=70, reaches_c=80, **tank):
    """Three cheap hours, in which the heat pump can make all the 48 MWh that the day needs."""
    power = gh.PowerNetwork()
    power.add_market("spot", "g", price_per_mwh="price", max_buy_mw=20)
    heat = gh.HeatNetwork(return_c=40, min_supply_c=lowest_c, max_supply_c=highest_c, heat_capacity_j_kg_k=4000)
    heat.add_consumer("c", "a", heat_mw=4, flow_kg_s=25)
    heat.add_tank("tank", "a", capacity_mwh=100, max_charge_mw=20, **tank)
    study = gh.Study(power, heat, profiles(price=[10] * 3 + [200] * 9))
    study.add_heat_pump("pump", "g", "a", max_p_mw=4, cop=4, max_supply_c=reaches_c)
    return study


@pytest.mark.parametrize("method", ["central", "benders"])
@pytest.mark.parametrize("flow", MODES)
def test_a_heat_pump_charges_the_tank_however_hot_the_station_may_get(flow, method):
    for highest_c in (80, 95):
        result = gh.solve(heat_pump_and_tank(highest_c), flow=flow, method=method)
        assert (result.cost, result.lower_bound) == (near(120, 0.01), near(120, 0.01))


def needs_topping_up(**tank):
    """Of the 40 K from return to supply, the heat pump gives 30. So a quarter of the heat must be hotter."""
    study = heat_pump_and_tank(80, 80, 70, **tank)
    study.heat.add_boiler("gas", "a", max_heat_mw=20, fuel_cost_per_mwh="gas")
    study.profiles["gas"] = [60] * 6 + [30] + [60] * 5
    return study


@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
def test_only_the_boilers_heat_in_a_tank_tops_the_heat_pump_up(flow):
    result = gh.solve(needs_topping_up(), flow=flow)
    assert result.cost == near(36 * 2.5 + 12 * 30, 0.01)
    assert result.boiler_heat_mw.gas.iloc[6] == near(12)


def test_the_hot_part_of_a_tank_carries_over():
    full = {"initial_mwh": 48, "final_mwh": 0}
    assert gh.solve(needs_topping_up(**full)).cost == near(0)
    assert gh.solve(needs_topping_up(**full, initial_hot_mwh=0)).cost == near(6 * 60 + 6 * 30)
    study = needs_topping_up(**full, initial_hot_mwh=0)
    assert gh.roll(study, window_h=3, look_ahead_h=9).cost == near(6 * 60 + 6 * 30)


def test_a_unit_that_cannot_heat_the_return_charges_nothing():
    study = needs_topping_up()
    study.change("heat_pumps", "pump", max_supply_c=35)
    result = gh.solve(study)
    assert np.abs(result.heat_pump_heat_mw).max().item() == near(0)
