"""Exchangers and shunts in the simulator: closed forms, energy, and the Modelica Buildings Library."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import gridheat as gh
from validation import stations
from validation.cities import random_city, winter_day

C = 4186e-6


def passed_mw(hot_kg_s, hot_c, cold_kg_s, cold_c, mw_per_k):
    """By the effectiveness of a counterflow exchanger."""
    least, most = sorted((C * hot_kg_s, C * cold_kg_s))
    left = np.exp(-mw_per_k / least * (1 - least / most))
    return (1 - left) / (1 - least / most * left) * least * (hot_c - cold_c)


@pytest.mark.parametrize("heat_model", [None, "transport", "steady"])
@pytest.mark.parametrize("kind", ["exchanger", "shunt"])
def test_a_steady_transfer_has_its_closed_form(two_levels, kind, heat_model):
    study = two_levels(kind)
    for name, celsius in (("plant", 100), ("zone", 80)):
        study.heat.change("stations", name, min_supply_c=celsius, max_supply_c=celsius)
    result = gh.solve(study, heat_model=heat_model) if heat_model else gh.simulate(study)
    if kind == "exchanger":
        flow = brentq(lambda kg_s: passed_mw(kg_s, 100, 8 / C / 35, 45, 0.7) - 8, 1, 50)
    else:
        flow = 8 / C / 55
    assert result.tables[f"{kind}_return_c"].x.item() == pytest.approx(100 - 8 / C / flow, abs=0.01)
    assert result.station_return_c.plant.item() == pytest.approx(100 - 8 / C / flow, abs=0.01)
    assert result.consumer_supply_c.end.item() == pytest.approx(80, abs=0.01)
    assert (result.heat_fed_mwh, result.heat_served_mwh) == pytest.approx((8, 8), rel=1e-4)
    assert list(result.consumer_heat_mw) == ["end"]


def test_too_cold_a_supply_gives_the_zone_what_the_open_valve_passes(two_levels):
    result = gh.simulate(two_levels(upper_c=82, max_flow_kg_s=70))
    supply_c = brentq(lambda celsius: passed_mw(70, 82, 8 / C / (celsius - 45), 45, 0.7) - 8, 50, 80)
    assert result.station_supply_c.zone.item() == pytest.approx(supply_c, abs=0.01)
    assert [note.code for note in result.notes] == ["set_point_missed"]


def test_a_shunt_cannot_heat(two_levels):
    result = gh.simulate(two_levels("shunt", upper_c=72))
    assert result.consumer_supply_c.end.item() == pytest.approx(72, abs=0.01)
    assert result.shunt_flow_kg_s.x.item() == pytest.approx(result.station_flow_kg_s.zone.item(), rel=1e-3)
    throttled = gh.simulate(two_levels("shunt", max_flow_kg_s=30, upper_c=95))
    assert throttled.shunt_heat_mw.x.item() == pytest.approx(30 * C * (95 - 45), rel=1e-3)


def test_energy_closes_across_three_levels():
    """Without losses, the plant gives what is drawn and what the water in the pipes has gained."""
    study = winter_day(random_city(1, zones=3, levels=3, pipes=4), steps=12)
    study.heat.change("pipes", list(study.heat.elements("pipes")), loss_w_per_m_k=0)
    swings = pd.DataFrame({"plant": [112, 100, 120], "zone1": [92, 99, 85], "zone2": [70, 85, 78]}).iloc[[0, 1, 2] * 4]
    result = gh.simulate(
        study, station_supply_c=swings.set_axis(study.profiles.index), start=gh.PipeState.uniform(80, 50)
    )
    pipes, water = study.heat.table("pipes"), result.pipe_state()._pipes
    kg = 975 * np.pi / 4 * pipes.diameter_m**2 * pipes.length_m
    gain_kg_k = sum(
        kg[name] * ((rows[:, 1] - rows[:, 0]) @ rows[:, 2:].mean(axis=1) - first_c)
        for side, first_c in (("supply", 80), ("return", 50))
        for name, rows in water[side].items()
    )
    gained_mwh = gain_kg_k * C / 3600
    assert abs(gained_mwh) > 0.1
    assert 2 * result.station_heat_mw.plant.sum() == pytest.approx(result.heat_served_mwh + gained_mwh, rel=1e-6)
    assert result.shunt_heat_mw.shunt2.to_numpy() == pytest.approx(result.station_heat_mw.zone2.to_numpy(), rel=1e-9)


@pytest.mark.slow
def test_the_stations_of_the_modelica_library(shared):
    assert stations.shunt_errors_k(shared / "data").abs().max() <= 0.2
    # At part load the library's UA is smaller, and so its return is warmer.
    assert stations.exchanger_errors_k(shared / "data").between(-3.5, 0).all()


def test_a_shunt_passes_on_the_return_pressure(two_levels):
    for kind in ("shunt", "exchanger"):
        study = two_levels(kind)
        study.heat.change("stations", "plant", return_pressure_bar=4)
        study.heat.add_node("zone", height_m=10)
        bar = gh.simulate(study).node_return_bar.iloc[0]
        assert bar.zone == pytest.approx(bar.gate - 975 * 9.81 * 10 / 1e5 if kind == "shunt" else 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda heat: heat.add_shunt("back", "end", "plant"), 'in a circle, through .*"x"'),
        (lambda heat: heat.add_shunt("short", "plant", "gate"), "feeds no other zone"),
        (lambda heat: heat.change("stations", "plant", max_supply_c=60, min_supply_c=50), "only a cooler zone"),
        (lambda heat: heat.add_consumer("x", "end", heat_mw=1, flow_kg_s=8), "has that name too"),
        (lambda heat: heat.add_booster("b", "mian", max_head_bar=2), 'no such pipe. Did you mean "main"'),
        (lambda heat: heat.add_booster("b", "main"), "either max_head_bar or head_points"),
        (lambda heat: heat.add_booster("b", "main", head_points=[(0, 1), (9, 2)]), "the head must not"),
        (lambda heat: heat.graph.update(max_pressure_bar=16), "needs a return_pressure_bar"),
        (lambda heat: heat.graph.update(flow=None), "need self-regulating flow, and not constant flow"),
        (lambda heat: heat.graph.update(flow="variable"), "and not variable flow"),
        (lambda heat: heat.remove("pipes", "main"), 'shunt "x": it is cut off'),
    ],
)
def test_bad_input_is_named(two_levels, change, words):
    study = two_levels("shunt")
    change(study.heat)
    for run in (gh.solve, gh.simulate):
        with pytest.raises(gh.InputError, match=words):
            run(study)


@pytest.mark.parametrize("settings", [{"flow": "self-regulating", "return_c": 14}, {"min_return_c": 12}])
def test_a_cooling_network_is_not_supported(settings):
    heat = gh.HeatNetwork(min_supply_c=4, max_supply_c=8, **settings)
    heat.add_pipe("main", "plant", "office", length_m=500, diameter_m=0.2)
    heat.add_consumer("office", "office", heat_mw=1, flow_kg_s=30)
    heat.add_boiler("chiller", "plant", max_heat_mw=5)
    with pytest.raises(gh.InputError, match="cooling networks are not supported"):
        gh.solve(gh.Study(heat=heat))
