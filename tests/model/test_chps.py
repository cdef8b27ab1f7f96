"""CHP regions and costs."""

import json

import numpy as np
import pytest
from small_studies import column, near, plant

NOTCHED = [(20, 0), (60, 30), (20, 60), (100, 60), (100, 0)]


def point(result, name="chp"):
    return result.chp_p_mw[name].iloc[0], result.chp_heat_mw[name].iloc[0]


def test_a_back_pressure_unit_is_held_by_whichever_demand_is_lower(solve):
    study = plant([100, 10], [40, 40])
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (50, 100)], cost_per_mwh=30, cost_per_h=3, heat_cost_per_h=4)
    result = solve(study)
    assert column(result, "chp_heat_mw", "chp") == near([40, 20])
    assert result.cost == near(30 * 30 + 14 + 80 * 50 + 20 * 40)
    assert column(result, "bus_price", "b") == near([50, 30 - 2 * 40])
    assert column(result, "station_heat_price", "n") == near([(30 - 50) / 2, 40])


def test_fuel_and_co2_count_power_and_heat_together(solve):
    study = plant([100, 100], [100, 100], heat_cost=[2, 90])
    study.co2_cost_per_t = 20
    fuel = {"efficiency": 0.8, "fuel_cost_per_mwh": 12, "co2_t_per_mwh": 0.2}
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (30, 50)], heat_cost_per_mwh="heat_cost", **fuel)
    result = solve(study)
    assert result.costs["chps"] == near(100 * 16 + 50 * 2)
    assert column(result, "chp_co2_t_per_h", "chp") == near([20, 0])


def test_heat_and_power_have_ramps_of_their_own(solve):
    study = plant([100] * 3, [100] * 3)
    ramps = {"ramp_mw_per_h": 30, "initial_p_mw": 0, "heat_ramp_mw_per_h": 10, "initial_heat_mw": 25}
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (0, 50), (80, 50), (80, 0)], **ramps)
    result = solve(study)
    assert column(result, "chp_p_mw", "chp") == near([30, 60, 80])
    assert column(result, "chp_heat_mw", "chp") == near([35, 45, 50])


@pytest.mark.parametrize(("cross", "p", "heat"), [(0, 50, 40), (0.5, 40, 20), (-0.5, 280 / 3, 260 / 3)])
def test_the_power_times_heat_term(solve, cross, p, heat):
    """The marginal costs, p + cross·h and h + cross·p, equal the prices 50 and 40."""
    study = plant([200], [200])
    squares = {"cost_per_mw2h": 0.5, "heat_cost_per_mw2h": 0.5, "power_heat_cost_per_mw2h": cross}
    study.add_chp("chp", "b", "n", region_mw=[(0, 0), (0, 100), (100, 100), (100, 0)], **squares)
    result = solve(study)
    assert point(result) == near((p, heat), 0.2)
    assert result.cost == near(18000 - (50 * p + 40 * heat) / 2)


@pytest.mark.parametrize("corners", [NOTCHED, NOTCHED[::-1], NOTCHED[2:] + NOTCHED[:2]])
def test_a_region_that_is_not_convex_binds(solve, corners):
    """Power costs 10 more than from gas, and heat saves 40. The hull would give 30 MW of heat at 20 MW of power."""
    study = plant([100], [30])
    study.add_chp("chp", "b", "n", region_mw=corners, cost_per_mwh=60)
    result = solve(study)
    assert point(result) == near((60, 30))
    assert result.cost == near(60 * 60 + 40 * 50)
    study.change("chps", "chp", region_mw=[corner for corner in corners if corner != (60, 30)])
    hull = solve(study)
    assert point(hull) == near((20, 30))
    assert hull.cost == near(20 * 60 + 80 * 50)


def test_a_region_that_is_not_convex_can_be_switched_off(solve):
    study = plant([100, 10, 100], [45, 45, 15])
    study.add_chp("chp", "b", "n", region_mw=NOTCHED, cost_per_mwh=60, committable=True)
    result = solve(study)
    assert column(result, "chp_p_mw", "chp") == near([40, 0, 40])
    assert column(result, "chp_heat_mw", "chp") == near([45, 0, 15])


def benchmark(units, case):
    study = plant([case["power_demand"]], [case["heat_demand"]])
    study.power.remove("generators", "gas")
    study.heat.remove("boilers", "boiler")
    for unit in units["power_only"]:
        cost, limits = unit["cost"], {"min_p_mw": unit["p_min"], "max_p_mw": unit["p_max"]}
        p = np.linspace(unit["p_min"], unit["p_max"], 201)
        curve = np.column_stack([p, np.polyval([cost["ppp"], cost["pp"], cost["p"], cost["const"]], p)])
        study.power.add_generator(unit["name"], "b", cost_points=curve.tolist(), **limits)
    names = {"const": "cost_per_h", "p": "cost_per_mwh", "pp": "cost_per_mw2h", "h": "heat_cost_per_mwh"}
    names |= {"hh": "heat_cost_per_mw2h", "ph": "power_heat_cost_per_mw2h"}
    for unit in units["chp"] + units["heat_only"]:
        corners = unit.get("vertices_p_h") or [(0, unit["h_min"]), (0, unit["h_max"])]
        study.add_chp(unit["name"], "b", "n", region_mw=corners, **{names[k]: v for k, v in unit["cost"].items()})
    return study


@pytest.mark.parametrize(("name", "number"), [("four_unit", 0), ("five_unit", 0), ("five_unit", 1), ("five_unit", 2)])
def test_the_classic_benchmarks(solve, shared, name, number):
    units = json.loads((shared / "data/chped_benchmarks/chped.json").read_text())[name]
    case = units["cases"][number]
    result = solve(benchmark(units, case))
    print(name, number, f"{result.cost:.4f}")
    assert result.cost == pytest.approx(case["recomputed_optimum"], abs=0.01)
