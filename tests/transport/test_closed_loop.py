"""The two closed-loop simulations, against cases solved by hand, against each other, and against front tracking."""

import numpy as np
import pandas as pd
import pytest
from regulated_studies import random_regulated
from scipy.optimize import brentq

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.model.heat.near_point import Jacobian
from gridheat.results.checks import replay_set_points
from gridheat.results.state import water_in
from gridheat.solvers.regulated_model import FADED
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts
from gridheat.topology.substations import SetPoints
from gridheat.transport.shooting import stepping
from gridheat.transport.shooting.closed_loop import ClosedLoop
from gridheat.transport.simulator.replay import replay

C = 4186.0
EXCHANGER = {"exchanger_kw_per_k": 100, "secondary_supply_c": 70, "secondary_return_c": 45}


def one_pipe(supply_c=90, length_m=0, loss=0, heat_mw=1, steps=1, **consumer):
    heat = gh.HeatNetwork(flow="self-regulating")
    heat.add_pipe("pipe", "plant", "town", length_m=length_m, diameter_m=0.2, loss_w_per_m_k=loss)
    heat.add_consumer("town", "town", heat_mw=heat_mw, flow_kg_s=6, **consumer)
    heat.add_station("plant", supply_c=supply_c)
    return gh.Study(
        heat=heat, profiles=pd.DataFrame(index=pd.date_range("2024", periods=steps, freq="h")).assign(one=1)
    )


def steady(study, **options):
    run = gh.simulate(study, **options)
    return tuple(run.tables[f"consumer_{name}"].iloc[-1, 0] for name in ("flow_kg_s", "return_c", "heat_mw"))


def test_an_exchanger_returns_what_its_lmtd_says():
    flow, return_c, _ = steady(one_pipe(**EXCHANGER))
    assert return_c == pytest.approx(49.06, abs=0.005)
    assert 100 * (20 - (return_c - 45)) / np.log(20 / (return_c - 45)) == pytest.approx(1000, rel=1e-4)
    assert flow == pytest.approx(1e6 / C / (90 - return_c), rel=1e-6)


def test_equal_return_limits_are_a_held_return():
    heat = gh.HeatNetwork(min_return_c=30, max_return_c=30)
    heat.add_pipe("a", "plant", "town", length_m=1000, diameter_m=0.1, loss_w_per_m_k=0.3)
    heat.add_consumer("town", "town", heat_mw=0.2, flow_kg_s=1.1945)
    heat.add_station("plant", supply_c=70)
    flow, return_c, _ = steady(heat, flow="self-regulating")
    assert flow == pytest.approx(brentq(lambda m: C * m * (60 * np.exp(-300 / C / m) - 20) - 2e5, 1, 2), rel=1e-5)
    assert (round(flow, 3), return_c) == (1.299, pytest.approx(30, abs=1e-4))


def test_a_bypass_passes_water_uncooled():
    assert steady(one_pipe(return_c=50, min_flow_kg_s=5, heat_mw=0.5)) == pytest.approx((5, 90 - 1e5 / C, 0.5))
    assert steady(one_pipe(return_c=50, min_flow_factor=0.5, heat_mw=0)) == pytest.approx((3, 90, 0))


def test_beyond_the_open_valve_heat_goes_unserved():
    study = one_pipe(return_c=50, max_flow_kg_s=6, supply_c=80)
    assert steady(study) == pytest.approx((6, 50, 6 * C * 30 / 1e6))
    assert gh.simulate(study).notes == ['0.247 MWh go unserved with the valve open, at consumer "town".']


def test_an_open_exchanger_passes_what_its_effectiveness_says():
    primary, secondary = 6 * C, 1e6 / 25
    ntu, share = 1e5 / primary, primary / secondary
    effectiveness = -np.expm1(-ntu * (1 - share)) / (1 - share * np.exp(-ntu * (1 - share)))
    heat_mw = steady(one_pipe(supply_c=72, max_flow_factor=1, **EXCHANGER))[2]
    assert heat_mw == pytest.approx(effectiveness * primary * (72 - 45) / 1e6)


def test_a_small_consumer_far_out_takes_enough_to_keep_its_water_warm():
    study = one_pipe(length_m=300, loss=0.3, heat_mw=1e-4, return_c=50)
    assert "still hunt" in gh.simulate(study).notes[0]  # the water takes days
    study.heat.change("pipes", "pipe", diameter_m=0.015)
    flow = steady(study)[0]
    assert flow == pytest.approx(brentq(lambda m: C * m * (80 * np.exp(-90 / C / m) - 40) - 100, 0.01, 1), rel=0.01)


def test_a_hotter_supply_answers_at_once_and_slows_the_water_when_it_arrives():
    study = one_pipe(100, length_m=1000, return_c=50, steps=3)
    start = gh.PipeState.uniform(80, 50)
    before, after = 1e6 / C / 30, 1e6 / C / 50
    minutes = 975 * np.pi * 0.01 * 1000 / before / 60
    run = gh.simulate(study, start=start, step_minutes=1)
    flow, heat = run.consumer_flow_kg_s["town"].to_numpy(), run.station_heat_mw["plant"].to_numpy()
    assert (flow[: int(minutes)], flow[int(minutes) + 2 :]) == (pytest.approx(before), pytest.approx(after, rel=1e-3))
    assert (heat[0], heat[-1]) == pytest.approx((5 / 3, 1))
    assert run.network_stored_mwh.iloc[-1, 0] == pytest.approx(minutes / 60 * 2 / 3, rel=1e-4)


def jumping(seed):
    """A network, and set points that jump. Stations stand idle for hours, and flows turn."""
    district = districts(make_case(random_regulated(seed)))[0]
    rng = np.random.default_rng(seed)
    shape = (len(district.stations), 12)
    share = rng.random(shape) * (rng.random(shape) < 0.6)
    share[0] += 0.3
    supply_c = rng.uniform(85, 110, shape)
    held = (np.repeat(values, district.horizon.steps // 12, 1) for values in (supply_c, share / share.sum(0)))
    return Circuit(district), SetPoints(*held, np.zeros((1, district.horizon.steps)))


@pytest.mark.parametrize("seed", [2, 3, 5, 13, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(30, 50))])
def test_the_optimiser_and_the_replay_agree(seed):
    circuit, set_points = jumping(seed)
    loop = ClosedLoop(circuit, None)
    run = replay_set_points(circuit, set_points, None)
    outputs = loop.simulate(set_points).outputs
    heat_mw = outputs[loop.rows.stations[stepping.HEAT]] * circuit.district.mw_per_kg_s_k
    flows = loop.flows(outputs)
    assert heat_mw == pytest.approx(run.replay.station_heat_mw, abs=0.01 * heat_mw.sum(axis=0).max())
    assert flows.supply == pytest.approx(run.flows.supply, abs=0.01 * flows.station.max())
    assert np.median(np.abs(outputs[loop.rows.consumers[stepping.WATER_C]] - run.replay.consumer_supply_c)) < 0.05
    assert (run.flows.supply.min(axis=1) * run.flows.supply.max(axis=1) < 0).any() or len(heat_mw) == 1


@pytest.mark.parametrize("seed", [3, 5])
def test_both_are_exact_transport_at_their_own_flows(seed):
    """In steps of one time step the flows are steady, and the simulator of given flows must find the same."""
    study = random_regulated(seed)
    study.profiles = pd.concat([study.profiles] * 8).set_axis(pd.date_range("2024", periods=192, freq="min"))
    district = districts(make_case(study))[0]
    circuit = Circuit(district)
    water = water_in(gh.PipeState.uniform(85, 48), district)
    shape = (len(district.stations), 192)
    set_points = SetPoints(np.full(shape, 105.0), np.full(shape, 1 / shape[0]), np.zeros((1, 192)))
    loop = ClosedLoop(circuit, water)
    run = replay_set_points(circuit, set_points, water)
    outputs = loop.simulate(set_points).outputs
    optimiser = loop.flows(outputs), outputs[loop.rows.consumers[stepping.WATER_C]], 0.05
    for flows, arriving_c, within_k in (optimiser, (run.flows, run.replay.consumer_supply_c, 7)):
        assert flows.supply == pytest.approx(
            circuit.flows(flows.consumer, flows.station).supply, abs=1e-3 * flows.station.max()
        )
        exact_c = replay(district, flows, set_points.supply_c, district.demand_mw, water).consumer_supply_c
        assert np.ptp(exact_c) > 15
        assert np.abs(arriving_c - exact_c).max() < within_k  # the replay spreads these 20 K over a few minutes
        assert np.abs(arriving_c - exact_c).mean() < 0.05


def assert_sensitivities(seed, faded, limits_supply, within):
    """Against central differences, for a move of all supplies and one of all shares.

    ``within`` bounds the error in the stations' heat, their flow, and the consumers' supply. Scatter averages out of
    the slope of predicted on true changes, so that shows a wrong factor which these bounds would let pass.
    """
    circuit, set_points = jumping(seed)
    loop = ClosedLoop(circuit, None)
    jacobian = Jacobian.at(loop, loop.simulate(set_points), (limits_supply, False), False, faded)
    rng = np.random.default_rng(0)
    supply_k = 0.2 * rng.normal(size=set_points.supply_c.shape)
    share = 0.02 * rng.normal(size=supply_k.shape) * set_points.flow_share
    share -= set_points.flow_share * share.sum(axis=0)
    outputs = [*loop.rows.stations[[stepping.HEAT, stepping.FLOW]], loop.rows.consumers[stepping.WATER_C]]
    moves = [(SetPoints(supply_k, 0 * share, 0 * set_points.shed_share), outputs)]
    if len(share) > 1:  # shares move the divides, so the consumers' supply is far from linear in them
        moves.append((SetPoints(0 * supply_k, share, 0 * set_points.shed_share), outputs[:2]))
    for move, checked in moves:
        up, down = (loop.simulate(SetPoints.of(set_points.stacked() + sign * move.stacked())) for sign in (1, -1))
        for rows, bound in zip(checked, within, strict=False):
            true = (up.outputs - down.outputs)[rows].ravel() / 2
            predicted = jacobian.of(rows, circuit.district.horizon.steps) @ move.stacked().ravel()
            assert np.linalg.norm(predicted - true) / np.linalg.norm(true) == pytest.approx(0, abs=bound)
            assert predicted @ true / (true @ true) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("seed", [2, 5, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (3, 13))])
@pytest.mark.parametrize(("limits_supply", "within"), [(True, (0.07, 0.11, 0.18)), (False, (0.15, 0.2, 0.2))])
def test_the_searchs_sensitivities_predict_a_move_of_all_set_points(seed, limits_supply, within):
    """With a limit of supply, the error is that of longer time steps. Without one, restarts also end sooner."""
    assert_sensitivities(seed, FADED, limits_supply, within)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 3, 5, 13])
def test_sensitivities_converge_with_short_time_steps_and_long_restarts(seed, monkeypatch):
    monkeypatch.setattr("gridheat.transport.shooting.sensitivities._coarser", lambda loop, net: net)
    assert_sensitivities(seed, 0.001, True, (0.03, 0.02, 0.02))


def test_a_run_goes_on_from_the_water_that_it_leaves():
    study = random_regulated(5)
    start = gh.PipeState.uniform(90, 50)
    options = {"wall": "inertia", "step_minutes": 20}
    supply = pd.Series(np.tile([85.0, 105.0, 95.0], 8), study.profiles.index)
    whole = gh.simulate(study, station_supply_c=supply, start=start, **options)
    first = gh.simulate(study, station_supply_c=supply[:11], start=start, **options)
    rest = gh.simulate(study, station_supply_c=supply[11:], start=first.pipe_state(), **options)
    assert rest.consumer_supply_c.to_numpy() == pytest.approx(whole.consumer_supply_c[33:], abs=0.02)


def test_a_wall_that_exchanges_heat_spreads_the_front_and_stores_the_same():
    study = one_pipe(100, length_m=1000, return_c=50, steps=4)
    start = gh.PipeState.uniform(80, 50)
    study.heat.change("pipes", "pipe", wall_j_per_m_k=3e4)
    sharp, spread = (gh.simulate(study, start=start, step_minutes=1, wall=wall) for wall in ("inertia", "exchange"))
    minutes = [run.consumer_supply_c["town"].between(81, 99).sum() for run in (sharp, spread)]
    assert minutes[0] <= 2 < 6 <= minutes[1]
    assert spread.network_stored_mwh.iloc[-1, 0] == pytest.approx(sharp.network_stored_mwh.iloc[-1, 0], rel=1e-3)
