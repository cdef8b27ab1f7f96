"""A plan is never dearer than today's set points or a constant supply, and says so if it is one of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import lossy_pipe

import gridheat as gh
from gridheat.solvers.central import Central
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.highs import SolverFailure
from gridheat.solvers.search.set_point_descent import SetPointDescent
from gridheat.solvers.stages import Linear
from validation.plants import MODES
from validation.sweep.constant_supply import best_constant


def hot_today():
    study = lossy_pipe()
    study.heat.add_station("n", supply_c=99)
    return study


@pytest.mark.parametrize(("error", "code"), [(SolverFailure("planted"), "not_improved"), (OutOfTime(), "no_step")])
def test_a_search_that_fails_or_is_stopped_gives_the_best_constant_supply(monkeypatch, error, code):
    best, true = gh.solve(hot_today()), Central.solve

    def fails_at_a_step(coordinator, stage, precision):
        if isinstance(stage.request, Linear):
            raise error
        return true(coordinator, stage, precision)

    monkeypatch.setattr(Central, "solve", fails_at_a_step)
    result = gh.solve(hot_today(), baseline=False)
    assert (result.status, result.replay_passed, result.notes[0].code) == ("feasible", True, code)
    assert "the plan is a constant supply" in result.notes[0]
    assert best.cost <= result.cost < 1.003 * best.cost


def test_a_search_that_never_moved_is_not_locally_optimal(monkeypatch):
    monkeypatch.setattr(SetPointDescent, "_trial", lambda search, proposal, current, predicted: current)
    result = gh.solve(hot_today())
    assert (result.status, result.notes[0].code) == ("feasible", "not_improved")


def small_utility(seed):
    rng = np.random.default_rng(seed)
    study = gh.networks.random_study(int(rng.integers(2, 7)), seed=seed, loops=seed % 2, steps=6, step_minutes=240)
    heat, size = study.heat, study.heat.table("consumers").heat_mw.sum()
    heat.graph |= {"return_c": 45, "min_return_c": 10, "min_supply_c": 70, "cold_supply_cost_per_mwh_k": 25}
    study.profiles["heat"] *= rng.choice([0.15, 1])
    heat.add_station("n0", supply_c=rng.uniform(78, 100), pump_cost_per_mwh=100)
    study.add_heat_pump("pump", "b1", "n0", max_p_mw=0.2 * size, cop=4, max_supply_c=rng.uniform(70, 90))
    heat.add_tank("tank", "n0", capacity_mwh=2 * size, max_charge_mw=0.3 * size)
    wood = {"min_heat_mw": 0.1 * size, "max_heat_mw": 0.2 * size, "fuel_cost_per_mwh": rng.uniform(5, 20)}
    heat.add_boiler("wood", "n0", **wood, committable=True, start_cost=size)
    return study


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(MODES), st.booleans())
def test_the_saving_is_never_negative_where_the_baseline_keeps_the_limits(seed, flow, has_start):
    start = gh.PipeState.uniform(76, 45) if has_start else None
    result = gh.solve(small_utility(seed), flow=flow, baseline=True, start=start)
    if not any(note.code == "baseline_breaks_limit" for note in result.notes):
        assert result.saving >= -1e-6 * abs(result.baseline_cost)
    assert result.lower_bound <= result.cost


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_no_constant_supply_is_cheaper(seed):
    study = small_utility(seed)
    study.heat.graph["flow"] = "self-regulating"
    constant = best_constant(study, gh.State(), means_only=False)
    assert gh.solve(study).cost <= constant + 3e-3 * abs(constant) < np.inf
