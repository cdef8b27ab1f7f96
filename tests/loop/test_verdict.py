"""Every job repairs a schedule that fails its replay, and none takes a wrong bound for proof."""

import pytest
from planted import colder_replay, doubled_bound, lossy_pipe
from small_studies import codes, profiles

import gridheat as gh
from gridheat.solvers.search import settings


def two_loads():
    study = lossy_pipe()
    study.add_scenario("mild", 0.5)
    study.add_scenario("cold", 0.5, profiles(heat=[10] * 4))
    return study


def with_a_note():
    study = lossy_pipe()
    study.heat.add_boiler("wood", "n", max_heat_mw=2, profile="out", ramp_mw_per_h=0.1, initial_heat_mw=2)
    study.profiles["out"] = 0
    return study


JOBS = {
    "solve": lambda: gh.solve(lossy_pipe()),
    "solve with another note": lambda: gh.solve(with_a_note()),
    "benders": lambda: gh.solve(lossy_pipe(), method="benders"),
    "roll": lambda: gh.roll(lossy_pipe(), window_h=2, look_ahead_h=1),
    "scenarios": lambda: gh.solve(two_loads()),
    "scenarios by benders": lambda: gh.solve(two_loads(), method="benders"),
    "compare": lambda: gh.compare(lossy_pipe(), benders=False).results["Self-regulating flow"],
}


@pytest.mark.parametrize("job", ["solve", *(pytest.param(job, marks=pytest.mark.slow) for job in list(JOBS)[1:])])
def test_a_failed_replay_is_repaired(job, monkeypatch):
    plain = JOBS[job]()
    colder_replay(monkeypatch, 1.5)
    repaired = JOBS[job]()
    assert (repaired.replay_passed, codes(repaired)) == (True, codes(plain))
    assert 1 < repaired.consumer_supply_c.min().item() - plain.consumer_supply_c.min().item() < 3
    assert plain.cost < repaired.cost < 1.01 * plain.cost
    monkeypatch.setattr(settings, "MOST_REPAIRS", 0)
    unrepaired = JOBS[job]()
    assert (unrepaired.replay_passed, "not_improved" in codes(unrepaired)) == (True, True)
    assert unrepaired.cost > repaired.cost


def test_a_schedule_that_would_be_withheld_is_repaired_first(monkeypatch):
    colder_replay(monkeypatch, 6)
    assert gh.solve(lossy_pipe()).replay_passed


def test_where_no_repair_is_possible_the_first_schedule_gets_the_verdict(monkeypatch):
    study = lossy_pipe()
    plain = gh.solve(study)
    study.heat.graph["max_supply_c"] = plain.station_supply_c.max().item() + 0.1
    colder_replay(monkeypatch, 1.5)
    result = gh.solve(study)
    assert (result.replay_passed, result.cost) == (False, pytest.approx(plain.cost, rel=1e-4))
    colder_replay(monkeypatch, 5)
    with pytest.raises(gh.StoppedError, match="is withheld"):
        gh.solve(study)


def assert_reported(result):
    assert (result.status, result.lower_bound, result.gap) == ("feasible", None, None)
    note = result.notes[0]
    assert (note.code, note.level, "a fault of gridheat" in note) == ("wrong_bound", "warning", True)


@pytest.mark.parametrize("method", ["central", "benders"])
@pytest.mark.parametrize("flow", ["constant", "follow-load", "variable", "self-regulating"])
def test_a_bound_above_the_cost_is_reported(flow, method, monkeypatch):
    honest = gh.solve(lossy_pipe(), flow=flow, method=method)
    assert honest.lower_bound == pytest.approx(honest.cost, rel=0.05)
    doubled_bound(monkeypatch)
    assert_reported(gh.solve(lossy_pipe(), flow=flow, method=method))


@pytest.mark.slow
@pytest.mark.parametrize("flow", ["constant", "self-regulating"])
def test_a_wrong_bound_is_reported_in_windows_and_scenarios(flow, monkeypatch):
    doubled_bound(monkeypatch)
    assert_reported(gh.roll(lossy_pipe(), window_h=2, look_ahead_h=1, flow=flow))
    assert_reported(gh.solve(two_loads(), flow=flow))


def test_a_wrong_bound_is_reported_with_a_cop_that_follows_the_supply_and_in_the_relaxation(p6h6, monkeypatch):
    doubled_bound(monkeypatch)
    relaxed = gh.solve(p6h6.period(hours=3), flow="variable", heat_model="node")
    assert (relaxed.status, relaxed.lower_bound, "wrong_bound" in codes(relaxed)) == ("relaxed", None, True)
    p6h6.add_heat_pump("pump", "b1", "n1", max_p_mw=5, source_c=5, carnot_efficiency=0.5)
    assert_reported(gh.solve(p6h6))


def test_a_cut_that_lies_above_the_cost_is_reported(monkeypatch):
    from dataclasses import replace

    from gridheat.solvers.benders.subproblem import LocalSubproblem

    true = LocalSubproblem.open
    monkeypatch.setattr(
        LocalSubproblem,
        "open",
        lambda *arguments: [replace(cut, constant=2 * cut.constant) for cut in true(*arguments)],
    )
    assert_reported(gh.solve(lossy_pipe(), flow="constant", method="benders"))
