"""Repair and the check of the bound between two operators, and the stages as released peers have them."""

import json
import logging

import pytest
from planted import colder_replay, doubled_bound, lossy_pipe

import gridheat as gh
from gridheat.remote import operators
from gridheat.remote.wire import decode, encode
from gridheat.remote.wire_stage import WireStage
from gridheat.solvers import stages
from gridheat.solvers.stages import SelfRegulating, Stage, VariableFlow

RELEASED_FIELDS = {"number", "kind", "heat_model", "base", "radius", "penalty", "variable", "widened"}
RELEASED_FIELDS |= {"self_regulating", "move_cost", "rough_cost", "by_step"}


def apart(serve, **options):
    study = lossy_pipe()
    study.power = gh.PowerNetwork()
    study.power.add_market("spot", "b", price_per_mwh=30, max_buy_mw=50)
    study.add_electric_boiler("rod", "b", "n", max_p_mw=5)
    power, heat = gh.split(study)
    service = serve(heat)
    return gh.solve(power, heat_url=service.url, **options), service.wait(0)


@pytest.mark.slow
@pytest.mark.parametrize("kelvin", [1.5, 6])
def test_a_failed_replay_is_repaired(serve, monkeypatch, kelvin):
    plain = apart(serve)[1]
    colder_replay(monkeypatch, kelvin)
    power, heat = apart(serve)
    assert (heat.replay_passed, power.notes) == (True, [])
    assert heat.consumer_supply_c.min().item() > plain.consumer_supply_c.min().item() + kelvin - 0.5


def test_a_service_without_the_feature_gets_only_released_fields(serve, monkeypatch, tmp_path):
    monkeypatch.setattr(operators, "_features", lambda _: ["bids"])
    colder_replay(monkeypatch, 1.5)
    power, heat = apart(serve, message_log=tmp_path / "log")
    bodies = [json.loads(line).get("body") for line in (tmp_path / "log").read_text().splitlines()]
    sent = {name for body in bodies if body and isinstance(body.get("stage"), dict) for name in body["stage"]}
    assert "self_regulating" in sent and sent <= RELEASED_FIELDS
    assert (heat.replay_passed, [note.code for note in power.notes]) == (False, ["replay_failed"])


@pytest.mark.slow
def test_a_wrong_bound_is_reported_to_both(serve, monkeypatch, caplog):
    caplog.set_level(logging.WARNING)
    doubled_bound(monkeypatch)
    power, heat = apart(serve)
    assert (power.status, heat.status, power.lower_bound) == ("feasible", "feasible", None)
    assert power.notes[0].code == "wrong_bound"


@pytest.mark.parametrize(
    ("stage", "fields"),
    [
        (Stage(0, stages.Given(flows="follow-load")), {"kind": "follow-load", "variable": False}),
        (Stage(1, stages.Cones(), "node", VariableFlow()), {"kind": "cones", "variable": True}),
        (Stage(2, stages.Bound(), mode=VariableFlow(True)), {"kind": "bound", "widened": True}),
        (Stage(3, stages.Start(2, True), mode=SelfRegulating(True)), {"base": 2, "by_step": True, "widened": True}),
        (Stage(4, stages.Linear(3, 0.2, 1, 2), mode=SelfRegulating()), {"move_cost": 1, "rough_cost": 2}),
        (Stage(5, stages.Restore(4, 0.1, 3), mode=SelfRegulating()), {"kind": "restore", "move_cost": 3}),
        (Stage(6, stages.Trial(5), mode=SelfRegulating(False, (3,)), penalty=7), {"failed_replays": [3], "penalty": 7}),
        (Stage(7, stages.Again(6, True), mode=SelfRegulating()), {"kind": "again", "provisional": True}),
    ],
)
def test_a_stage_crosses_the_wire_in_its_documented_fields(stage, fields):
    body = encode(WireStage.of(stage))
    assert fields.items() <= json.loads(body).items()
    assert decode(WireStage, body).typed() == stage
