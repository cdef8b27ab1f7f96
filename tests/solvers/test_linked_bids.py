"""Linked bids: what they promise, what they keep back, and the rounds that they save on real plants."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from true_cost import assert_true_cost

import gridheat as gh
from gridheat.solvers.benders.linked_bidding import LinkedBidder
from gridheat.solvers.benders.linked_rounds import LinkedRounds
from gridheat.solvers.benders.messages import LinkedBids
from gridheat.solvers.benders.subproblem import LocalSubproblem
from validation.plants import MODES, random_plants


def committed(seed=1, steps=6):
    """An engine and a boiler that are switched, and no unit that follows the supply."""
    study = gh.networks.random_study(4, seed=seed, steps=steps)
    size = study.heat.table("consumers").heat_mw.sum()
    wood = {"min_heat_mw": 0.3 * size, "max_heat_mw": 0.5 * size, "fuel_cost_per_mwh": 25, "start_cost": 5 * size}
    study.heat.add_boiler("wood", "n0", committable=True, **wood)
    region = [(0.2 * size, 0.25 * size), (0.3 * size, 0.35 * size)]
    engine = {"region_mw": region, "cost_per_mwh": 45, "start_cost": 3 * size, "min_up_h": 2}
    study.add_chp("engine", "b1", "n0", committable=True, **engine)
    return study


def sent_bids(monkeypatch):
    sent, evaluate = [], LocalSubproblem.evaluate

    def overheard(self, point, bids=None):
        sent.append(bids)
        return evaluate(self, point, bids)

    monkeypatch.setattr(LocalSubproblem, "evaluate", overheard)
    return sent


@pytest.mark.parametrize("make", [committed, pytest.param(lambda: random_plants(3, steps=6), marks=pytest.mark.slow)])
def test_any_combination_within_the_limits_suits_the_power_side_at_no_higher_cost(monkeypatch, make):
    """SciPy picks corners of the bids at random, and the master is then solved at each."""
    random, checked, make_bids = np.random.default_rng(0), [], LinkedBidder.make

    def check_corner(self, cuts, known, held, integer_gap=None):
        bids = make_bids(self, cuts, known, held, integer_gap)
        count, program, coupling = len(bids.costs), self._program, self._power.block.coupling
        limits = LinearConstraint(bids.limits.matrix(len(bids.least), count), bids.least, bids.most)
        shares = milp(random.normal(size=count), constraints=limits, bounds=Bounds(0, 1)).x
        point = bids.origin + (bids.moves.matrix(bids.origin.size, count) @ shares).reshape(bids.origin.shape)
        snapshot = program.snapshot(cuts, self._power.steps, None)
        promised = known[0].objective - cuts.estimate(known[0]) + shares @ bids.costs
        columns = np.searchsorted(snapshot.columns, program.columns_of(coupling))
        bounds = [bound[columns].reshape(point.shape) for bound in (snapshot.mip.lower, snapshot.mip.upper)]
        with cuts.set_aside(program, known[0]), program.fixed(coupling, point, bounds):
            solved = program.solve_once(held)
        assert solved.objective - cuts.estimate(known[0]) <= promised + 1e-6 * abs(promised)
        checked.append(np.abs(point - bids.origin).max())
        return bids

    monkeypatch.setattr(LinkedBidder, "make", check_corner)
    gh.solve(make(), method="benders", gap=1e-3)
    assert len(checked) >= 2 and min(checked) > 0.01


def test_a_line_that_binds_is_not_among_the_limits(monkeypatch, p6h6):
    """Without ramps nothing ties the steps, so each limit only says that the shares of a step add up to at most 1."""
    study, sent = p6h6.period(hours=4), sent_bids(monkeypatch)
    [boiler] = study.elements("electric_boilers").values()
    study.add_heat_pump("pump", boiler["bus"], boiler["node"], max_p_mw=5, cop=3, max_supply_c=85)
    for name in study.power.elements("generators"):
        study.power.change("generators", name, ramp_mw_per_h=None)
    for name in study.elements("chps"):
        study.change("chps", name, ramp_mw_per_h=None)
    flows = gh.solve(study).line_flow_mw.abs().max()
    study.power.change("lines", flows.idxmax(), limit_mw=0.9 * flows.max())
    result = gh.solve(study, method="benders")
    assert result.line_flow_mw[flows.idxmax()].abs().max() == pytest.approx(0.9 * flows.max())
    linked = [bids for bids in sent if isinstance(bids, LinkedBids)]
    assert linked and {value for bids in linked for value in bids.limits.values} == {1.0}


def test_they_are_kept_back_where_simple_bids_do_and_where_all_bids_are(monkeypatch, p6h6):
    sent = sent_bids(monkeypatch)
    gh.solve(p6h6, method="benders")
    assert any(sent) and not any(isinstance(bids, LinkedBids) for bids in sent)
    sent.clear()
    gh.solve(committed(steps=3), method="benders", bids=False, gap=1e-3)
    assert sent and not any(sent)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_without_curves_the_optimum_is_still_proven(seed):
    split, joint = (gh.solve(committed(seed), method=method) for method in ("benders", "central"))
    assert split.status == "optimal"
    assert split.cost == pytest.approx(joint.cost, rel=2e-6)
    assert split.lower_bound <= joint.cost * (1 + 1e-7)


@pytest.mark.slow
def test_bids_that_fit_no_message_give_way_to_the_usual_rounds(monkeypatch):
    monkeypatch.setattr(LinkedBids, "MOST_ENTRIES", 10)
    sent = sent_bids(monkeypatch)
    assert gh.solve(committed(), method="benders").cost == pytest.approx(gh.solve(committed()).cost, rel=2e-6)
    assert not any(isinstance(bids, LinkedBids) for bids in sent)


def test_a_plant_that_lacks_heat_is_infeasible(monkeypatch):
    study, asked, ask = committed(steps=3), [], LinkedRounds._ask
    monkeypatch.setattr(LinkedRounds, "_ask", lambda *arguments: asked.append(1) or ask(*arguments))
    study.remove("chps", "chp_n0")
    for name in study.heat.elements("boilers"):
        study.heat.change("boilers", name, min_heat_mw=0, max_heat_mw=0.1)
    with pytest.raises(gh.InfeasibleError, match="lack"):
        gh.solve(study, method="benders")
    assert asked


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_day_of_random_plants_takes_few_rounds(seed):
    study, flow = random_plants(seed), MODES[seed % 4]
    result = gh.solve(study, flow=flow, method="benders")
    assert_true_cost(result)
    assert result.cost == pytest.approx(gh.solve(study, flow=flow).cost, rel=2e-3)
    assert result.rounds <= 100


@pytest.mark.slow
@pytest.mark.parametrize("day", ["winter", "summer"])
def test_two_sites(shared, day):
    study = gh.read_study(shared / "studies/two_sites")
    study.profiles = pd.read_csv(shared / f"studies/two_sites/{day}.csv")
    result = gh.solve(study, method="benders")
    assert (result.status, result.replay_passed) == ("locally_optimal", True)
    assert result.cost == pytest.approx(gh.solve(study).cost, rel=2e-3)
    assert result.rounds <= 200


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 4))
def test_a_network_that_finds_no_whole_choice_makes_nothing_wrong(monkeypatch, seed):
    monkeypatch.setattr(LocalSubproblem, "_with_whole_integers", lambda self, relaxed, gap: relaxed)
    split, joint = (gh.solve(committed(seed), method=method) for method in ("benders", "central"))
    assert split.cost == pytest.approx(joint.cost, rel=2e-6)


def test_two_rounds_give_a_schedule():
    result = gh.solve(committed(), method="benders", max_rounds=2)
    assert result.status == "feasible" and result.replay_passed
    assert result.cost >= gh.solve(committed()).cost * (1 - 2e-6)
