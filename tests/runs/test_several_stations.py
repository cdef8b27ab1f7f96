"""Two stations that share the flow: the advice, the comparison and the simulation."""

import re

import pandas as pd
import pytest
from small_studies import near, profiles

import gridheat as gh


def two_stations(small_mw=20, table=None, **settings):
    heat = gh.HeatNetwork(**({"min_supply_c": 80, "max_supply_c": 100} | settings))
    for name, most, price in (("big", 20, 20), ("small", small_mw, 60)):
        heat.add_pipe(name, name, "town", length_m=500, diameter_m=0.3)
        heat.add_boiler(name, name, max_heat_mw=most, fuel_cost_per_mwh=price)
    heat.add_consumer("town", "town", heat_mw=10, flow_kg_s=55)
    return gh.Study(heat=heat, profiles=table)


@pytest.mark.parametrize("method", ["central", "benders"])
def test_a_small_station_is_told_to_take_less_flow_and_that_helps(method):
    study = two_stations(1)
    with pytest.raises(gh.InfeasibleError) as caught:
        gh.solve(study, method=method)
    study.heat.add_station("small", flow_share=float(re.search(r"flow_share to ([\d.]+),", str(caught.value))[1]))
    assert gh.solve(study).status == "optimal"


@pytest.mark.parametrize("flow", ["constant", "follow-load"])
def test_variable_flow_is_not_credited_with_the_split(flow):
    comparison = gh.compare(two_stations(), flow=flow, benders=False)
    assert comparison.table.loc["Cost"].tolist() == pytest.approx([200] * 3, rel=5e-3)
    result = comparison.results[f"{flow.capitalize()} flow"]
    assert (result.flow, result.consumer_flow_kg_s["town"].item()) == (flow, near(55))


def test_rounding_gives_an_idle_station_no_flow():
    heat = gh.HeatNetwork(min_supply_c=90, max_supply_c=120, max_return_c=60)
    for a, b, price in (("far", "near", "price"), ("near", "town", 20)):
        heat.add_pipe(a, a, b, length_m=500, diameter_m=0.5, loss_w_per_m_k=1)
        heat.add_boiler(a, a, max_heat_mw=150, fuel_cost_per_mwh=price)
    heat.add_consumer("town", "town", heat_mw=70, flow_kg_s=300, min_flow_kg_s=50, max_flow_kg_s=300)
    heat.add_station("far", flow_share=1)
    result = gh.solve(gh.Study(heat=heat, profiles=profiles(price=[5, 5, 60, 5])), flow="variable")
    assert (result.replay_passed, result.cost) == (True, pytest.approx(2338, rel=2e-3))


def test_a_station_with_a_set_heat_and_temperature_takes_the_flow_that_fits():
    heat = two_stations().heat
    heat.change("pipes", "small", length_m=3000, loss_w_per_m_k=0.3)
    heat.add_station("big", supply_c=80)
    heat.add_station("small", supply_c=95, heat_mw=1)
    result = gh.simulate(heat)
    assert (result.station_heat_mw["small"].item(), result.station_supply_c["small"].item(), result.notes) == (
        near(1),
        95,
        [],
    )
    heat.change("stations", "small", flow_kg_s=20)
    assert any("The fixed heat_mw is broken" in note for note in gh.simulate(heat).notes)


def test_a_simulation_notes_what_the_stations_cannot_do():
    notes = gh.simulate(two_stations(2), station_supply_c=105).notes
    assert 'The capacity of the units is broken by up to 3 MW at station "small".' in notes
    assert any(note.startswith("max_supply_c is broken by up to 5 K at station") for note in notes)


def test_an_infeasible_hour_before_the_clocks_go_back_gets_its_message():
    times = pd.date_range("2019-10-27", periods=4, freq="h", tz="Europe/Berlin")
    study = two_stations(table=pd.DataFrame({"heat": [1, 9, 1, 1]}, times))
    study.heat.graph["consumer_profile"] = "heat"
    with pytest.raises(gh.InfeasibleError, match="from 01:00 to 02:00"):
        gh.solve(study)
