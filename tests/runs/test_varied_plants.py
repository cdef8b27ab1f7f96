"""All options of plants and buildings at once, in every kind of run."""

import pandas as pd
import pytest
from true_cost import assert_true_cost

import gridheat as gh
from validation.plants import MODES, random_plants

pytestmark = pytest.mark.slow

SEEDS = range(20)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_cost_is_that_of_the_true_curves_and_above_the_bound(seed):
    result = gh.solve(random_plants(seed, steps=12 if seed < 4 else 24), flow=MODES[seed % 4])
    assert_true_cost(result)
    assert 0 < result.gap < 0.1  # a bound above the cost would show as 0


@pytest.mark.parametrize("seed", range(4))
def test_benders_agrees(seed):
    study, flow = random_plants(seed, steps=6), MODES[seed]
    result, central = gh.solve(study, flow=flow, method="benders"), gh.solve(study, flow=flow)
    assert_true_cost(result)
    assert result.cost == pytest.approx(central.cost, rel=2e-3)
    assert max(result.lower_bound, central.lower_bound) < min(result.cost, central.cost)


@pytest.mark.parametrize("seed", [0, 3])
def test_a_rolling_run_keeps_the_curves(seed):
    assert_true_cost(gh.roll(random_plants(seed), window_h=8, look_ahead_h=4, flow=MODES[seed]))


def test_the_report_shows_them(tmp_path):
    study = random_plants(1, steps=6)
    study.heat.graph |= {"building_mwh_per_k_per_mw": 0.75, "building_time_constant_h": 24, "comfort_band_k": 1}
    study.change("chps", "chp_n0", power_loss_per_k=0.0012, rated_supply_c=70)
    result = gh.solve(study)
    result.write(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert [title for title in ("Buildings", "COP", "CHP power lost", "Reserve") if title not in page] == []
    pd.testing.assert_frame_equal(
        gh.read_result(tmp_path / "out").heat_pump_cop, result.heat_pump_cop, check_freq=False
    )


@pytest.mark.parametrize("day", ["winter", "summer"])
def test_two_sites(shared, day):
    study = gh.read_study(shared / "studies/two_sites")
    study.profiles = pd.read_csv(shared / f"studies/two_sites/{day}.csv")
    result = gh.solve(study)
    assert (result.status, result.replay_passed) == ("locally_optimal", True)
    assert result.lower_bound < result.cost
