"""The paper's own formulation."""

import numpy as np
import pytest
from small_studies import one_pipe

import gridheat as gh


def test_one_pipe_follows_the_printed_equations():
    result = gh.solve(one_pipe([16, 14, 16, 12], [10, 50, 30, 50], hours=1.25, loss_w_per_m_k=2), heat_model="node")
    sent = result.station_supply_c["n"].to_numpy()
    delayed = 0.25 * np.roll(sent, 2) + 0.75 * np.roll(sent, 1)  # eq. 18, with φ = 1.25
    kept = np.exp(-2 * 3600 / (0.1 * 1000 * 4000) * 1.5)  # eq. 17
    assert np.ptp(sent) > 10
    assert result.consumer_supply_c["school"].to_numpy() == pytest.approx(10 + (delayed - 10) * kept)


def test_with_a_delay_of_whole_steps_it_is_exact():
    study = one_pipe([16, 14, 16, 12], [10, 50, 30, 50], hours=1.999999999)
    result = gh.solve(study, heat_model="node")
    assert result.cost == pytest.approx(gh.solve(study).cost)
    assert result.replay_passed


@pytest.mark.parametrize("flow", ["constant", "follow-load"])
def test_on_p6h6_the_replay_shows_its_error(p6h6, flow):
    central, benders = (gh.solve(p6h6, flow=flow, heat_model="node", method=m) for m in ("central", "benders"))
    assert benders.cost == pytest.approx(central.cost, rel=2e-6)
    assert not central.replay_passed
    missed = (central.replay_station_heat_mw - central.station_heat_mw).abs().to_numpy().max()
    assert central.replay_heat_error_mw == pytest.approx(missed) == pytest.approx(6, abs=1)


@pytest.mark.slow
def test_the_cones_are_a_relaxation_and_say_so(p6h6):
    p6h6.profiles = p6h6.profiles.iloc[2:8]
    given = gh.solve(p6h6, heat_model="node").cost
    central, benders = (gh.solve(p6h6, flow="variable", heat_model="node", method=m) for m in ("central", "benders"))
    assert central.status == benders.status == "relaxed"
    assert central.cost == pytest.approx(benders.cost, rel=1e-3)
    assert central.cost < given
    assert central.replay_heat_error_mw > 10
    assert "not a schedule" in repr(central)
    # With no room for the flows, each product is linear, and the relaxation is exact.
    for name, row in p6h6.heat.elements("consumers").items():
        p6h6.heat.change("consumers", name, min_flow_kg_s=row["flow_kg_s"], max_flow_kg_s=row["flow_kg_s"])
    assert gh.solve(p6h6, flow="variable", heat_model="node").cost == pytest.approx(given, rel=1e-5)
