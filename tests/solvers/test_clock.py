"""A time limit that ends at each point of a run in turn, on a clock that counts its readings instead of seconds."""

from itertools import count
from types import SimpleNamespace

import pytest
from soundness import assert_sound
from true_cost import assert_true_cost

import gridheat as gh
from gridheat.solvers import clock
from gridheat.solvers.benders.master import Master
from gridheat.solvers.stages import Bound
from validation.plants import random_plants

SECONDS_A_READING = 1000  # so that no solver's own clock ends a solve


def stopped_after(monkeypatch, readings, study, **options):
    """The result if there is one, and how many readings the run took."""
    ticks = count()
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: next(ticks) * SECONDS_A_READING))
    try:
        return gh.solve(study, time_limit=readings * SECONDS_A_READING, **options), next(ticks)
    except gh.StoppedError as error:
        assert "time limit" in str(error)
        return None, next(ticks)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "benders"])
def test_wherever_it_ends_the_schedule_is_sound_and_little_follows(monkeypatch, method):
    study, options = gh.networks.random_study(3, seed=2, steps=4), {"flow": "variable", "method": method}
    whole, needed = stopped_after(monkeypatch, 10**6, study, **options)
    statuses = []
    for share in (0.03, 0.15, 0.3, 0.5, 0.7, 0.9):
        result, taken = stopped_after(monkeypatch, share * needed, study, **options)
        assert taken <= share * needed + 30
        if result:
            assert_sound(result)
            assert result.cost >= whole.lower_bound
            statuses.append(result.status)
    assert statuses.count("feasible") >= 3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["central", "benders"])
@pytest.mark.parametrize(("seed", "flow"), [(0, "constant"), (2, "variable"), (3, "self-regulating")])
def test_likewise_with_integers_and_curves(monkeypatch, method, seed, flow):
    study, options = random_plants(seed, steps=4), {"flow": flow, "method": method}
    needed, found = stopped_after(monkeypatch, 10**7, study, **options)[1], 0
    for share in (0.3, 0.6, 0.95):
        result, taken = stopped_after(monkeypatch, share * needed, study, **options)
        assert taken <= share * needed + 150
        if result:
            assert_true_cost(result)
            found += 1
    assert found


def test_a_bound_that_is_stopped_is_not_settled(monkeypatch):
    study, options = gh.networks.random_study(3, seed=2, steps=4), {"flow": "variable", "method": "benders"}
    settled, settle = [], Master._settle
    monkeypatch.setattr(Master, "_settle", lambda self, stage: settled.append(stage) or settle(self, stage))
    rounds = gh.solve(study, **options).convergence
    (bound,) = (stage.number for stage in settled if stage.request == Bound())
    settled.clear()
    result = gh.solve(study, max_rounds=int((rounds.stage <= bound).sum()) - 1, **options)
    assert_sound(result)
    assert (result.status, result.lower_bound) == ("feasible", None)
    assert bound in set(result.convergence.stage) - {stage.number for stage in settled}


@pytest.mark.slow
def test_compiling_does_not_count():
    from gridheat.compiled import COMPILING, inner

    limit, before = clock.Clock(1000), COMPILING.seconds
    left = limit.left()
    inner(lambda x: x + 1.0).compile("float64(float64)")
    assert COMPILING.seconds > before
    assert limit.left() > left - (COMPILING.seconds - before)
