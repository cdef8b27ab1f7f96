"""A horizon with a starting state must leave the heat in the pipes."""

import pytest
from small_studies import column, near, one_pipe

import gridheat as gh


def test_pipes_that_start_hot_are_not_drained(solve):
    result = solve(one_pipe([10] * 4, [40] * 4), start=gh.PipeState.uniform(100, 75))
    assert result.cost == near(40 * 40, 0.01)


def test_heat_is_borrowed_from_the_pipes_while_it_is_dear(solve):
    """Water at 70 °C meets the return of 60 °C, and the next hour makes up for it."""
    result = solve(one_pipe([10] * 2, [90, 10]), start=gh.PipeState.uniform(85, 60))
    assert column(result, "boiler_heat_mw", "boiler") == near([4, 16])
    assert column(result, "station_supply_c", "n") == near([70, 100])


def test_an_end_that_cannot_be_reached_is_explained(solve):
    with pytest.raises(gh.InfeasibleError, match=r'station "n": its pipes must end .* lack 8 MWh'):
        solve(one_pipe([10] * 4, [40] * 4), start=gh.PipeState.uniform(100, 95))


@pytest.mark.parametrize("flow", ["constant", "follow-load"])
@pytest.mark.parametrize("loops", [0, 2])
def test_starting_where_a_cycle_ends_costs_the_same(solve, flow, loops):
    study = gh.networks.random_study(12, seed=2, loops=loops, steps=12, step_minutes=120)
    cyclic = solve(study, flow=flow)
    started = solve(study, flow=flow, start=cyclic.pipe_state())
    assert started.cost == pytest.approx(cyclic.cost, rel=1e-5)
    assert abs(started.network_stored_mwh.iloc[-1, 0]) < 1e-3 * started.heat_stored_mwh
    assert started.replay_passed


@pytest.mark.slow
def test_variable_flow_keeps_the_heat_too(p6h6):
    constant = gh.solve(p6h6)
    result = gh.solve(p6h6, flow="variable", start=constant.pipe_state())
    assert result.network_stored_mwh.iloc[-1, 0] > -1e-3 * result.heat_stored_mwh
    assert result.cost < constant.cost
