"""A headline is what a person acts on, parts add up, money stands apart from penalties, and gaps are told."""

import html
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_studies import near, one_pipe, plant, profiles

import gridheat as gh
from gridheat.report.page import result_page
from gridheat.report.wording import adding_up


def top_of(result):
    page = result_page(result).decode().partition("<main>")[2].partition('<section id="map"')[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<footer>")[0])).split())


def test_with_scenarios_the_headline_is_the_bid():
    power = gh.PowerNetwork()
    power.add_renewable("wind", "b", max_p_mw=100, profile="wind")
    power.add_market("spot", "b", price_per_mwh=50, max_sell_mw=100, day_ahead=True)
    power.add_market("imbalance", "b", price_per_mwh=30, buy_fee_per_mwh=90, max_buy_mw=100, max_sell_mw=100)
    study = gh.Study(power, profiles=profiles(wind=[0.8, 0.6]))
    study.add_scenario("calm", 0.3, profiles(wind=[0.2, 0.3]))
    study.add_scenario("as forecast", 0.7)
    assert "Sell 50.0 MWh and buy 0 MWh, ahead. On the day, expect to buy 0 and sell 63.0" in top_of(gh.solve(study))


def too_cold_today():
    """Today's 65 °C are 5 K short for 32 MWh at 25, and nothing is lost. So a plan saves no money."""
    study = one_pipe([8] * 4, [40] * 4, cold_supply_cost_per_mwh_k=25)
    study.heat.add_station("n", supply_c=65)
    return gh.solve(study, baseline=True)


def test_a_saving_of_penalties_is_no_money(tmp_path):
    result = too_cold_today()
    assert (result.saving, result.notes[0].code) == (near(4000), "saving_in_penalties")
    assert "Saves 0.00 against 1,280 today. None. Penalties fall by 4,000" in top_of(result)
    assert "Penalties fall by 4,000" in " ".join(str(result).split())
    result.write(tmp_path, report=False)
    rows = dict(row for row in openpyxl.load_workbook(tmp_path / "plan.xlsx")["Costs"].values if row)
    assert (rows["Money saved"], rows["Saved on other costs"], rows["Saved on penalties"]) == (0, 0, 4000)


def test_the_cost_leaves_its_penalties_aside_and_the_tile_tells_the_cold_hours():
    study = one_pipe([8, 0, 8, 8], [40] * 4, cold_supply_cost_per_mwh_k=25, min_supply_c=60)
    study.heat.change("consumers", "school", min_supply_c=70)
    study.heat.add_station("n", max_supply_c=69.8)
    result = gh.solve(study)
    assert "Cost 960.0 over 4 hours, and 120.0 of penalties (cold supply)" in top_of(result)
    assert "Below its limit 3 of 4 hours school gets 69.8 °C" in top_of(result)
    assert b'class="gh-tile gh-warn"' in result_page(result)


def test_the_causes_add_up_as_they_are_shown():
    result = too_cold_today()
    parts = {"fuel": 900.4, "power": 800.4, "heat_loss": 50.4, "pumping": 40.4, "stored_heat": -38.6, "other": 4000.4}
    result.summary |= {"savings": parts, "saving": sum(parts.values())}
    shown = re.search(r"Saves (\S+) .*? today\. (.*?)\. Penalties", top_of(result).replace(",", ""))
    assert sum(map(int, re.findall(r"[-+]\d+", shown[2]))) == int(shown[1]) == 1753


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=8), st.integers(0, 2))
def test_rounded_parts_add_up(values, decimals):
    shown = adding_up(values, decimals)
    assert sum(shown) == pytest.approx(round(sum(values), decimals), abs=1e-6)
    assert np.abs(np.subtract(shown, values)).max() <= 10**-decimals + 1e-9


def test_todays_set_points_name_their_stations():
    study = one_pipe([8] * 2, [40] * 2)
    study.heat.add_boiler("second", "far", max_heat_mw=10, fuel_cost_per_mwh=50)
    for node in ("n", "far"):
        study.heat.add_station(node, supply_c=80, flow_share=0.5)
    names = {trace.name for trace in gh.solve(study, baseline=True).figure("supply_temperature").data}
    assert {"Today's set points, n", "Today's set points, far"} <= names


@pytest.mark.parametrize("length", [44, 300])
def test_long_names_can_be_told_apart(length):
    study = plant([0], [1200])
    study.heat.change("boilers", "boiler", fuel_cost_per_mwh=90)
    for letter in "AB":
        study.heat.add_boiler("x" * length + letter, "n", max_heat_mw=600, fuel_cost_per_mwh=10)
    study.heat.change("consumers", "school", flow_kg_s=10_000)
    assert len({trace.name for trace in gh.solve(study).figure("heat_dispatch").data if "xx" in trace.name}) == 2


def test_what_the_plan_leaves_out_is_said():
    wide = plant([5, 6], [1, 1])
    for number in range(45):
        wide.power.add_generator(f"g{number}", "b", max_p_mw=1)
    assert "The set points of the units are left out here. The workbook plan.xlsx" in top_of(gh.solve(wide))
    assert "336 steps, too many for this page. The workbook plan.xlsx" in top_of(gh.solve(plant([5] * 336)))
    assert "Scroll the table for all its 48 rows" in top_of(gh.solve(plant([5] * 48)))
    assert "Scroll" not in top_of(gh.solve(plant([5] * 24)))


def test_one_early_bound_does_not_flatten_the_chart(result_of):
    result = result_of("benders")
    rounds = result.convergence.copy()
    rounds.loc[rounds.index[0], "lower_bound"] = -1e9
    chart = gh.Result(result.study, result.tables, result.summary, rounds).figure("bounds")
    assert 0 < chart.layout.yaxis.range[0] < result.cost < chart.layout.yaxis.range[1] < 3 * result.cost


def test_small_things(tmp_path):
    study = plant([5, 5.00005381])
    study.power.add_market("spot", "b", price_per_mwh=30, max_buy_mw=5)
    result = gh.solve(study)
    assert ("price per MWh" in top_of(result), "1/MWh" in top_of(result)) == (True, False)
    assert result.figure("power_dispatch").layout.yaxis.hoverformat == ",.3~f"
    with pytest.raises(gh.InputError, match="open that page and print it"):
        result.write_report(tmp_path / "x.pdf")
    assert not list(tmp_path.iterdir())
