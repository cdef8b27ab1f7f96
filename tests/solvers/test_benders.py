"""The rounds themselves: cuts, bounds, limits and progress."""

import numpy as np
import pytest
from soundness import assert_sound

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.solvers.benders.bidding import Bidder
from gridheat.solvers.benders.master import MOST_SMOOTHING_ROUNDS
from gridheat.solvers.benders.messages import Bid, Bids
from gridheat.solvers.benders.rounds import Rounds
from gridheat.solvers.benders.subproblem import LocalSubproblem
from gridheat.solvers.heat_model import HeatModel, HeatTerms
from gridheat.solvers.stages import Given, Stage
from gridheat.topology.networks import districts
from validation.plants import random_plants


@pytest.mark.parametrize("stabilised", [True, False])
def test_no_cut_removes_a_feasible_boundary(p6h6, stabilised):
    case, rng = make_case(p6h6), np.random.default_rng(0)
    subproblem = LocalSubproblem(HeatModel(districts(case)[0], case.ports(), HeatTerms()))
    cuts = list(subproblem.open(Stage(0, Given()), stabilised))
    for _ in range(20):
        cuts += subproblem.evaluate(rng.uniform(0, 170, (1, 24))).cuts
    assert any(cut.feasibility for cut in cuts)
    for price in (5, 40, 200):  # schedules that are optimal for other prices are feasible points
        p6h6.heat.change("boilers", "boiler", fuel_cost_per_mwh=price)
        result = gh.solve(p6h6)
        fed = (result.chp_heat_mw.to_numpy() + result.electric_boiler_heat_mw.to_numpy()).T
        cost = result.boiler_heat_mw.to_numpy().sum() * 40 / 0.9
        for cut in cuts:
            assert cut.constant + (cut.slopes * fed).sum() <= (0 if cut.feasibility else cost) + 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_any_bids_give_cuts_that_hold_and_a_point_that_suits(p6h6, seed):
    case, rng = make_case(p6h6), np.random.default_rng(seed)
    subproblem = LocalSubproblem(HeatModel(districts(case)[0], case.ports(), HeatTerms()))
    subproblem.open(Stage(0, Given()), True)
    replies = []
    for _ in range(6):
        origin = rng.uniform(60, 140, (1, 24))
        moves = [Bid(rng.uniform(-40, 40, (1, 24)), rng.uniform(-20, 80, (1, 24))) for _ in range(4)]
        replies.append(subproblem.evaluate(origin, Bids(origin, origin - 50, origin + 50, moves)))
    for reply in replies:
        assert subproblem.evaluate(reply.nearest).cost == pytest.approx(reply.nearest_cost, abs=1e-3)
        for cut in (cut for other in replies for cut in other.cuts):
            assert (
                cut.constant + (cut.slopes * reply.nearest).sum() <= reply.nearest_cost * (not cut.feasibility) + 1e-3
            )


def test_a_network_that_pays_a_penalty_still_names_a_point_that_is_on_offer(p6h6):
    p6h6.heat.change("boilers", "boiler", max_heat_mw=1)
    case = make_case(p6h6)
    subproblem = LocalSubproblem(HeatModel(districts(case)[0], case.ports(), HeatTerms()))
    subproblem.open(Stage(0, Given(), penalty=1e4), True)
    origin, more = np.full((1, 24), 80.0), np.full((1, 24), 10.0)  # less than the consumers need
    reply = subproblem.evaluate(origin, Bids(origin, origin, origin + more, [Bid(more, 3 * more)]))
    assert reply.nearest == pytest.approx(origin + more)


@pytest.mark.slow
def test_smoothing_that_gains_nothing_ends_early_and_without_bids(monkeypatch):
    study, events = gh.networks.example("ieee30"), []
    for owner, name in ((Bidder, "make"), (Rounds, "go_on"), (Rounds, "_round")):
        call = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, name=name, call=call: events.append(name) or call(*given))
    split, joint = (gh.solve(study, method=way).station_supply_c.diff().abs().sum() for way in ("benders", "central"))
    smoothing = events[events.index("go_on") :]
    assert "make" not in smoothing
    assert smoothing.count("_round") < MOST_SMOOTHING_ROUNDS
    assert split.sum() == pytest.approx(joint.sum(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["p6h6", "ring"])
def test_bids_save_rounds(name):
    """On the ring, the engines and the heat pump offset each other at the kink between buying and selling."""
    study = gh.networks.example(name)
    bidding, silent = (gh.solve(study, flow="constant", method="benders", bids=bids) for bids in (True, False))
    assert bidding.cost == pytest.approx(silent.cost, rel=2e-6)
    assert bidding.rounds <= min(12, 0.6 * silent.rounds)


@pytest.mark.parametrize("rounds", range(1, 9))
def test_a_stop_never_gives_a_point_whose_integers_are_relaxed(rounds):
    study = gh.networks.random_study(4, seed=1, steps=6)
    size = study.heat.table("consumers").heat_mw.sum()
    wood = {"min_heat_mw": 0.6 * size, "max_heat_mw": 3 * size, "fuel_cost_per_mwh": 1, "start_cost": size}
    study.heat.add_boiler("wood", "n0", committable=True, **wood)
    try:
        result = gh.solve(study, method="benders", max_rounds=rounds)
    except gh.StoppedError:
        assert rounds < 8
        return
    heat = result.boiler_heat_mw["wood"]
    assert ((heat < 1e-6) | (heat > 0.6 * size - 1e-6)).all()
    assert result.cost >= gh.solve(study).cost * (1 - 2e-6)


def test_the_plain_method_gets_there_too_with_one_cut_a_round(p6h6):
    plain, stabilised = (gh.solve(p6h6, method="benders", stabilise=flag) for flag in (False, True))
    assert plain.cost == pytest.approx(135_317.33, rel=2e-6)
    rounds = plain.convergence
    assert (rounds.optimality_cuts + rounds.feasibility_cuts == 1).all()
    assert (rounds.lower_bound <= rounds.upper_bound * (1 + 1e-7)).all()
    assert stabilised.rounds < plain.rounds / 2


def test_the_heat_side_may_earn_money(p6h6):
    p6h6.heat.change("boilers", "boiler", fuel_cost_per_mwh=-400)
    central = gh.solve(p6h6)
    assert central.cost < 0
    assert gh.solve(p6h6, method="benders").cost == pytest.approx(central.cost, rel=2e-6)


def test_a_limit_on_rounds_gives_a_true_schedule_or_none(p6h6):
    result = gh.solve(p6h6, method="benders", max_rounds=5)
    assert (result.status, result.rounds) == ("feasible", 5)
    assert result.lower_bound < 135_317.33 < result.cost
    assert_sound(result)
    with pytest.raises(gh.StoppedError, match="limit on rounds"):
        gh.solve(p6h6, method="benders", max_rounds=2, stabilise=False)


@pytest.mark.parametrize("method", ["central", "benders"])
@pytest.mark.parametrize("flow", ["constant", "variable"])
def test_no_time_gives_no_schedule(p6h6, method, flow):
    with pytest.raises(gh.StoppedError, match="time limit"):
        gh.solve(p6h6, method=method, flow=flow, time_limit=1e-9)


@pytest.mark.slow
def test_a_limit_on_rounds_in_the_search_gives_the_best_flows_so_far(p6h6):
    result = gh.solve(p6h6, method="benders", flow="variable", max_rounds=30)
    assert result.status == "feasible"
    assert result.rounds <= 31  # one more settles the best flows
    assert result.lower_bound < result.cost < 135_300
    assert_sound(result)


def test_a_stop_before_the_first_step_says_so(p6h6):
    result = gh.solve(p6h6, method="benders", flow="variable", max_rounds=10)
    assert [note.code for note in result.notes] == ["no_step"]


def test_progress_shows_each_round(p6h6, capsys):
    result = gh.solve(p6h6, method="benders", progress=True)
    assert f"round {result.rounds}: lower bound" in capsys.readouterr().err
    gh.solve(p6h6, method="benders")
    assert capsys.readouterr() == ("", "")


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "port"), [(3, "lack_"), (5, "heat_to_")])
def test_a_rounding_error_in_a_cut_does_not_drive_up_a_requirement(monkeypatch, seed, port):
    study, evaluate, asked = random_plants(seed, steps=4), LocalSubproblem.evaluate, []

    def rounded(self, point, bids=None):
        reply, rows = evaluate(self, point, bids), [listed.quantity.startswith(port) for listed in self.ports]
        asked.append(point[rows].max())
        for cut in reply.cuts:
            cut.slopes[rows] -= 1e-6
        return reply

    monkeypatch.setattr(LocalSubproblem, "evaluate", rounded)
    assert gh.solve(study, method="benders").cost == pytest.approx(gh.solve(study).cost, rel=1e-3)
    assert max(asked) < 1000
