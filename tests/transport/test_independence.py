"""The replay can only vouch for a schedule if a fault in one engine does not reach the other."""

from dataclasses import replace

import numpy as np
import pytest

import gridheat as gh
from gridheat.transport.simulator import replay
from gridheat.transport.tracking.flow_field import FlowField


@pytest.fixture(params=["cyclic", "from a state", "varying ground", "rolling"])
def run(request, p6h6):
    if request.param == "varying ground":
        p6h6.profiles["ground"] = np.linspace(4, 6, 24)
        p6h6.heat.graph["ground_c"] = "ground"
    start = gh.PipeState.uniform(95, 55) if request.param in ("from a state", "rolling") else None
    return lambda: (gh.roll if request.param == "rolling" else gh.solve)(p6h6, start=start)


def test_a_fault_in_the_simulator_is_caught(run, monkeypatch):
    assert run().replay_passed
    right = replay.run_side

    def too_warm(fed, *arguments):
        outcome = right(fed, *arguments)
        return replace(outcome, node_c=outcome.node_c + 3 * (fed.side.name == "supply"))

    monkeypatch.setattr(replay, "run_side", too_warm)
    with pytest.raises(gh.StoppedError, match="failed its replay by 3 K"):
        run()


def test_a_fault_in_the_optimisers_heat_loss_is_caught(run, monkeypatch):
    right = FlowField.of

    def too_lossy(*arguments, **options):
        field = right(*arguments, **options)
        return replace(field, decay=field.decay + 0.02)

    monkeypatch.setattr(FlowField, "of", too_lossy)
    with pytest.raises(gh.StoppedError, match="failed its replay"):
        run()
