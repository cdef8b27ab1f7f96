"""Whatever can be solved in one process gives the same in two."""

import json
import logging
import re
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from remote.harness import logged, small_study, towns

import gridheat as gh
from gridheat.results import checks
from validation.plants import random_plants


def apart(serve, study, **options):
    power, heat = gh.split(study)
    service = serve(heat, start=options.pop("start", None))
    return gh.solve(power, heat_url=service.url, **options), service.wait(0)


@pytest.mark.parametrize("heat_model", ["transport", "node", "steady"])
@pytest.mark.parametrize("flow", ["constant", "follow-load", "variable"])
def test_every_flow_mode_and_heat_model(serve, flow, heat_model):
    options = {"flow": flow, "heat_model": heat_model}
    central = gh.solve(small_study(4), **options)
    power, heat = apart(serve, small_study(4), **options)
    assert power.cost == pytest.approx(central.cost, rel=1e-3 if flow == "variable" else 1e-5)
    assert (heat.status, heat.flow, heat.heat_model, heat.rounds) == (power.status, flow, heat_model, power.rounds)
    assert any("did not pass its replay" in note for note in power.notes) == (not heat.replay_passed)
    assert heat.replay_passed or heat_model != "transport"


@pytest.mark.parametrize("stabilise", [True, False])
def test_the_rounds_are_those_of_one_process(serve, stabilise):
    together = gh.solve(small_study(), method="benders", stabilise=stabilise)
    power, heat = apart(serve, small_study(), stabilise=stabilise)
    pd.testing.assert_frame_equal(power.convergence, together.convergence)
    assert power.tables.keys() | heat.tables.keys() == together.tables.keys()
    for name, table in (power.tables | heat.tables).items():
        pd.testing.assert_frame_equal(table, together.tables[name], check_freq=False)


def test_a_service_replays_its_schedule_once(serve, monkeypatch):
    monkeypatch.setattr(checks, "replay", check := Mock(wraps=checks.replay))
    assert apart(serve, small_study(4))[1].replay_passed
    assert check.call_count == 1


def test_a_schedule_that_fails_its_replay_is_withheld_before_it_is_agreed(serve, monkeypatch, tmp_path):
    monkeypatch.setattr("gridheat.results.checks.UNUSABLE_K", -1.0)
    log = tmp_path / "messages"
    with pytest.raises(gh.StoppedError):
        apart(serve, small_study(4), message_log=log)
    assert "/finish" in log.read_text()
    assert "/agree" not in log.read_text()


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["follow-load", "variable"])
def test_a_pump_on_a_bus(serve, flow):
    study = small_study(4)
    study.heat.add_station("n0", pump_bus="b2")
    power, heat = apart(serve, study, flow=flow)
    assert power.cost == pytest.approx(gh.solve(study, flow=flow).cost, rel=1e-3 if flow == "variable" else 1e-5)
    assert power.pump_load_mw["n0"].min() > 0.01
    assert power.pump_load_mw["n0"].to_numpy() == pytest.approx(heat.station_pump_mw["n0"].to_numpy(), abs=1e-4)


def test_one_service_with_several_networks_of_which_one_is_not_coupled(serve):
    study = towns(3)
    study.remove("chps", "chp_t2_n0")
    study.remove("electric_boilers", "eboiler_t2_n0")
    study.heat.change("boilers", "boiler_t2_n0", max_heat_mw=20)
    power, heat = apart(serve, study)
    assert power.cost == pytest.approx(gh.solve(study).cost, rel=1e-5)
    assert sorted(heat.station_heat_mw) == ["n0", "t1_n0", "t2_n0"]


def test_the_starting_state_is_the_heat_operators(serve):
    state = gh.PipeState.uniform(95, 55)
    power, _ = apart(serve, small_study(), start=state)
    assert power.cost == pytest.approx(gh.solve(small_study(), start=state).cost, rel=1e-5)
    with pytest.raises(gh.InputError, match="only use the heat model"):
        apart(serve, small_study(), start=state, heat_model="steady")


def test_halves_written_by_hand(serve):
    """4 MW of heat for an hour: 3 from the electric boiler at 10, and 1 from the boiler at 50."""
    heat = gh.HeatNetwork()
    heat.add_pipe("main", 7, "school", length_m=100, diameter_m=0.2)
    heat.add_consumer("school", "school", heat_mw=4, flow_kg_s=25)
    heat.add_boiler("gas", 7, max_heat_mw=5, fuel_cost_per_mwh=50)
    heat.add_station(7, coupled=True)
    power = gh.Study(gh.PowerNetwork())
    power.power.add_generator("hydro", "bus", max_p_mw=9, cost_per_mwh=10)
    power.add_electric_boiler("rod", "bus", "7", max_p_mw=3)
    service = serve(gh.Study(heat=heat))
    result = gh.solve(power, heat_url=service.url)
    assert (result.cost, service.wait(0).cost) == pytest.approx((80, 50), rel=1e-6)


@pytest.mark.parametrize("flow", ["constant", "variable"])
def test_only_the_heat_operator_learns_which_of_its_limits_is_in_the_way(serve, caplog, flow):
    study = small_study()
    study.heat.change("consumers", "c1", min_supply_c=114.999, max_supply_c=115)
    with caplog.at_level(logging.INFO, "gridheat.serve"), pytest.raises(gh.InfeasibleError) as raised:
        apart(serve, study, flow=flow)
    assert "own output" in str(raised.value) and "c1" not in str(raised.value)
    assert "contradict" not in str(raised.value)
    assert 'consumer "c1"' in caplog.text


def test_too_little_heat_from_the_power_side_is_blamed_on_the_station(serve):
    study = small_study()
    study.change("chps", "chp_n0", region_mw=[(10, 0), (10, 1), (30, 1), (30, 0)])
    with pytest.raises(gh.InfeasibleError, match='station "n0"'):
        apart(serve, study)


@pytest.mark.slow
def test_the_heat_operators_self_regulating_flow_is_the_default(serve):
    study = small_study(4)
    study.heat.graph |= {"flow": "self-regulating", "return_c": 50}
    power, heat = apart(serve, study)
    assert (power.flow, heat.flow, heat.replay_passed) == ("self-regulating", "self-regulating", True)
    assert power.cost == pytest.approx(gh.solve(study).cost, rel=1e-3)
    assert "station_flow_share" in heat.tables


@pytest.mark.slow
def test_temperatures_reserve_and_switches_cross_as_ports(serve, tmp_path):
    study = random_plants(0, steps=4)
    study.heat.change("boilers", "wood", committable=True)
    study.change("heat_pumps", "pump", max_supply_c=80, holds_reserve=True)
    for side, part in zip(("power", "heat"), gh.split(study), strict=True):
        gh.write_study(part, tmp_path / side)
    service = serve(gh.read_study(tmp_path / "heat"))
    power, heat = gh.solve(gh.read_study(tmp_path / "power"), heat_url=service.url), service.wait(0)
    assert power.cost == pytest.approx(gh.solve(study).cost, rel=1e-4)
    hot_c = heat.station_supply_c["n0"].clip(upper=80)
    cop = study.elements("heat_pumps")["pump"]["carnot_efficiency"] * (hot_c + 273.15) / (hot_c - study.profiles.river)
    assert power.heat_pump_cop["pump"].tolist() == pytest.approx(cop.tolist(), rel=1e-5)
    assert ("boiler_on" in heat.tables, "boiler_on" in power.tables) == (True, False)


def test_a_heat_operator_that_does_not_list_a_port_is_named(serve):
    power, heat = gh.split(random_plants(0, steps=4))
    heat.heat.change("stations", "n0", ports=None)
    with pytest.raises(gh.InputError, match='its units need the port "supply_c"'):
        gh.solve(power, heat_url=serve(heat).url)


def test_a_service_of_the_first_release_gets_no_bids(serve, relay, halves, optimum):
    power, heat = halves
    proxy = relay(serve(heat).url)
    unknown = 404, b'{"error":"unknown_path","message":"There is nothing here."}'
    proxy.meddle = lambda request: unknown if request.action == "features" else proxy.forward(request)
    assert gh.solve(power, heat_url=proxy.url).cost == pytest.approx(optimum, rel=2e-6)
    assert {key for request in proxy.asked("evaluate") for key in request.json} == {
        "number",
        "ports",
        "stage",
        "boundary",
    }


@pytest.mark.parametrize("bids", [True, False])
def test_bids_cross_only_if_the_power_operator_allows(serve, relay, halves, optimum, bids):
    proxy = relay(serve(halves[1]).url)
    assert gh.solve(halves[0], heat_url=proxy.url, bids=bids).cost == pytest.approx(optimum, rel=2e-6)
    assert any("bids" in request.json for request in proxy.asked("evaluate")) == bids


@pytest.mark.slow
@pytest.mark.parametrize("is_taken", [True, False])
def test_linked_bids_go_only_to_a_service_that_takes_them(serve, monkeypatch, tmp_path, is_taken):
    if not is_taken:
        monkeypatch.setattr("gridheat.remote.sessions.LINKED_BIDS", "something else")
    study, log = random_plants(0, steps=4), tmp_path / "messages"
    power = apart(serve, study, message_log=log)[0]
    assert power.cost == pytest.approx(gh.solve(study).cost, rel=1e-4)
    assert ('"linked_bids"' in log.read_text()) == is_taken
    described = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
    bodies = json.dumps([line["body"] for line in logged(log)])
    assert [key for key in set(re.findall(r'"(\w+)":', bodies)) if f"`{key}`" not in described] == []
