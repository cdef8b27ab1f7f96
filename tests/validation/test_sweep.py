"""Other people's networks through the year: a seeded slice of the sweep, and the days on which gridheat was wrong."""

from math import inf

import pandas as pd
import pytest
from small_studies import codes

import gridheat as gh
from validation.sweep import networks
from validation.sweep.compare import MOST_EXCESS
from validation.sweep.days import Day, all_days, judged, study_of

pytestmark = pytest.mark.slow
DESIGNS = "pandapipes_districtheatingsim"
SCHUTTERWALD = "pandapipes_upstream/schutterwald_heat_v0.10.0"
ONCE_WRONG = [Day("Qin's city", 2, 60, True, False, False), Day("Zittau, small", 8, 15, False, True, False)]


@pytest.mark.parametrize("day", [*all_days(seed=1)[: len(networks.NETWORKS)], *ONCE_WRONG], ids=str)
def test_a_day_has_a_good_plan(shared, day):
    outcome = judged(day, shared / "data")
    assert outcome.fault == ""
    if outcome.best_constant == inf:
        pytest.skip("the day has no fault, but no constant supply keeps its limits, so no cost can be compared")
    assert outcome.excess <= MOST_EXCESS


def test_a_flush_beyond_the_plant_names_the_valves(shared):
    """Schutterwald's pipes are so wide that valves without a limit flush them with 22 times the peak demand."""
    study = study_of(Day("Schutterwald", 6, 15, False, True, False), shared / "data")
    study.heat.change("boilers", "boiler_0", max_heat_mw=1.1)
    with pytest.raises(gh.InfeasibleError, match="set max_flow_factor"):
        gh.solve(study)
    study.heat.graph["max_flow_factor"] = 1.5
    assert gh.solve(study).replay_passed


def imported(shared, file, summer, loss=1, **settings):
    """In summer the load is 12 % of the peak, and every third house is idle at night and at noon."""
    heat = gh.from_pandapipes(shared / f"data/{file}.json")
    heat.graph |= {"flow": "self-regulating", "max_supply_c": 95, "cold_supply_cost_per_mwh_k": 25}
    heat.graph |= {"return_c": 55, "min_supply_c": 70} | settings
    for number, name in enumerate(heat.elements("consumers")):
        heat.change("consumers", name, profile="heat" if number % 3 or not summer else "idle")
    for name, pipe in heat.elements("pipes").items():
        heat.change("pipes", name, loss_w_per_m_k=loss * pipe.get("loss_w_per_m_k", 0))
    heat.add_boiler("b", next(iter(heat.elements("stations"))), max_heat_mw=6, efficiency=0.9, fuel_cost_per_mwh=30)
    hourly = pd.read_csv(shared / "data/profiles_2019/hourly.csv", index_col=0, parse_dates=True)
    load = hourly.flensburg_heat_mw.loc["2019-07-17" if summer else "2019-01-24"]
    load = 0.12 * load / load.mean() if summer else load / load.max()
    idle = load.where(~load.index.hour.isin([0, 1, 2, 3, 4, 10, 11, 12, 13]), 0)
    return gh.Study(heat=heat, profiles=pd.DataFrame({"heat": load, "idle": idle}))


@pytest.mark.parametrize("file", ["zittau_2_v0.9.0", "zittau_stanet_v0.8.5", "bad_muskau_v0.10.0"])
def test_a_summer_day_passes_in_quarter_hours(shared, file):
    assert gh.solve(imported(shared, f"{DESIGNS}/{file}", True).period(step_minutes=15)).replay_passed


def test_a_finite_valve_gives_a_plan_and_a_note(shared):
    result = gh.solve(imported(shared, f"{DESIGNS}/goerlitz_v0.12.0.dev1", True, max_flow_factor=1.5))
    assert (result.replay_passed, "heat_unserved" in codes(result)) == (True, True)
    bypassed = imported(shared, f"{DESIGNS}/zittau_small_v0.8.5", True, max_flow_factor=2, min_flow_factor=0.02)
    assert gh.solve(bypassed).replay_passed


def test_schutterwald_in_winter_and_in_summer(shared):
    winter = imported(shared, SCHUTTERWALD, False, 0.1, return_c=45, min_supply_c=60)
    summer = imported(shared, SCHUTTERWALD, True, 0.1, return_c=45, min_supply_c=60)
    winter.heat.change("stations", 204, supply_c=70)
    assert gh.solve(winter).cost < 698.5
    assert gh.solve(summer).replay_passed


@pytest.mark.parametrize(("lowest_c", "most_bar"), [(70, 4.7), (40, 25.02)])
def test_heads_beyond_the_imported_pump(shared, lowest_c, most_bar):
    result = gh.solve(imported(shared, f"{DESIGNS}/goerlitz_v0.12.0.dev1", False, min_supply_c=lowest_c))
    assert result.station_head_bar.max().item() < most_bar
    assert any("beyond its rated_head_bar of 1.5" in note for note in result.notes)


def test_verbier_says_who_is_cold(shared):
    result = gh.solve(gh.read_study(shared / "studies/verbier"))
    note = result.notes[codes(result).index("cold_supply")]
    assert '"S122" for ' in note and f"({result.consumer_supply_c['S122'].min():.1f} °C)" in note


def test_two_sites_says_that_it_dumps_heat_in_summer(shared):
    study = gh.read_study(shared / "studies/two_sites")
    study.profiles = pd.read_csv(shared / "studies/two_sites/summer.csv")
    result = gh.solve(study, baseline=True)
    assert ("heat_dumped" in codes(result), result.savings["heat_loss"] <= 0) == (True, True)
