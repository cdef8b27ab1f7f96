"""The forward simulation against cases solved by hand, a brute-force judge, and the optimiser's responses."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.networks.generated import random_study
from gridheat.topology.flows import Circuit, cooling_k
from gridheat.topology.networks import districts
from gridheat.transport.simulator.constant_flow import at_constant_flow
from gridheat.transport.simulator.feeding import FedSide
from gridheat.transport.simulator.parcels import carry_parcels
from gridheat.transport.simulator.replay import replay, run_side, supply_side
from gridheat.transport.tracking.flow_field import FlowField
from gridheat.transport.tracking.fronts import temperatures
from gridheat.transport.tracking.responses import return_response, steady_supply_response, supply_response
from gridheat.transport.water import Water, level_pieces

DIAMETER_M = 2 / np.sqrt(np.pi * 1000)  # a metre holds a kilogram


def line(held_kg, steps, loss=0.0, cuts=1, ground_c=10.0):
    """A pipe from a to b in steps of 100 s."""
    heat = gh.HeatNetwork(density_kg_m3=1000, heat_capacity_j_kg_k=4000, ground_c="ground")
    nodes = ["a", *range(1, cuts), "b"]
    for i in range(cuts):
        heat.add_pipe(f"p{i}", *nodes[i : i + 2], length_m=held_kg / cuts, diameter_m=DIAMETER_M, loss_w_per_m_k=loss)
    heat.add_station("a")
    heat.add_consumer("c", "b", heat_mw=0, flow_kg_s=1)
    if np.ndim(ground_c) == 0:
        heat.graph["ground_c"] = ground_c
    profiles = pd.DataFrame({"ground": ground_c}, pd.date_range("2024", periods=steps, freq="100s"))
    return districts(make_case(gh.Study(heat=heat, profiles=profiles)))[0]


def run_line(district, flow, a_c, b_c=0.0, start_c=None, keep=False):
    """Water is fed at a while the flow is positive, and at b while it is negative."""
    side = district.supply
    flow = np.array(flow, float)
    feed_flow = np.array([np.maximum(flow, 0), np.maximum(-flow, 0)])
    feed_c = np.array([np.broadcast_to(c, flow.shape) for c in (a_c, b_c)], float)
    ends = np.array([side.nodes.index("a"), side.nodes.index("b")])
    content = None if start_c is None else uniform(side, start_c)
    run = run_side(FedSide(side, np.tile(flow, (len(side.pipes), 1)), ends, feed_flow, feed_c, 100.0), content, keep)
    return *run.node_c[ends], run


def uniform(side, celsius):
    return level_pieces(np.arange(len(side.pipes)), np.full(len(side.pipes), float(celsius)))


def stored_kg_k(side, content):
    return content.integrals() @ side.inertia_kg[content.key]


@pytest.mark.parametrize("cuts", [1, 20])
def test_a_front_arrives_after_the_pipes_content_and_stays_sharp(cuts):
    _, at_b, _ = run_line(line(125, 4, cuts=cuts), [1, 1, 1, 1], [90, 70, 70, 70])
    assert at_b == pytest.approx([70, 85, 75, 70], abs=1e-9)


@pytest.mark.parametrize("cuts", [1, 7])
def test_the_delay_follows_the_mass_that_has_passed(cuts):
    _, at_b, _ = run_line(line(150, 4, cuts=cuts), [1, 0, 2, 1], [90, 0, 80, 70], start_c=50)
    assert at_b == pytest.approx([50, np.nan, (50 * 50 + 100 * 90 + 50 * 80) / 200, 80], nan_ok=True)


@pytest.mark.parametrize("cuts", [1, 5])
def test_water_that_turns_back_comes_out_last_in_first_out(cuts):
    at_a, at_b, _ = run_line(line(250, 5, cuts=cuts), [1, 1, -1, -2, -1], [90, 80, 0, 0, 0], 30, start_c=50)
    assert at_b[:2] == pytest.approx([50, 50])
    assert at_a[2:] == pytest.approx([80, (100 * 90 + 50 * 50 + 50 * 30) / 200, 30])


def test_standing_water_cools_and_loses_its_heat_exponentially():
    _, at_b, run = run_line(line(100, 4, loss=4), [0, 0, 0, 1], 90, start_c=90)  # by 0.1 a step
    assert at_b[3] == pytest.approx(10 + 80 * (np.exp(-0.3) - np.exp(-0.4)) / 0.1, abs=1e-5)
    assert run.loss_kg_k[:3] == pytest.approx(-100 * 80 * np.diff(np.exp(-0.1 * np.arange(4))), rel=2e-3)


def test_water_may_stay_for_many_horizons():
    _, at_b, run = run_line(line(100_050, 2, loss=0.04), [1, 1], [90, 50], keep=True)
    assert at_b == pytest.approx(10 + 60 * np.exp(-1.0005), abs=1e-6)
    heat = 100_050 * (10 + 60 * (1 - np.exp(-1.0005)) / 1.0005)
    assert run.content.integrals().sum() * 100_050 == pytest.approx(heat, rel=1e-3)


def test_water_that_sloshes_drifts_through_in_the_end():
    at_a, at_b, _ = run_line(line(1000, 2), [1, -0.99], 90, 30)
    assert at_a[1] == pytest.approx(90)
    assert at_b[0] == pytest.approx(0.99 * 30 + 0.01 * 90)


@pytest.mark.parametrize("drift", [1e-2, 1e-6])
def test_fronts_skip_the_periods_of_a_slow_drift(drift):
    """Period by period, the smaller drift would take millions of steps."""
    side = line(1000, 2).supply
    flow = np.array([[1, drift - 1]])
    ends = np.array([side.nodes.index("a"), side.nodes.index("b")])
    field = FlowField.of(side, flow, (ends, np.maximum(np.vstack([flow, -flow]), 0)), 100.0, cyclic=True)
    at_c, _ = temperatures(field, np.array([[90.0, 90], [30, 30]]), None, ends)
    assert at_c[1, 0] - 30 == pytest.approx(60 * drift, rel=1e-2)


@pytest.mark.parametrize("seed", range(25))
def test_a_cyclic_run_is_what_a_run_from_its_own_end_gives(seed):
    rng = np.random.default_rng(seed)
    flow = rng.choice([-1, 0, 1, 1], 6) * rng.uniform(0.1, 2, 6)
    ground_c = rng.uniform(0, 20, 6) if seed % 2 else 10.0
    district = line(10 ** rng.uniform(1, 3.7), 6, rng.choice([0.0, 1.0]), int(rng.integers(1, 4)), ground_c)
    feed_flow = np.array([np.maximum(flow, 0), np.maximum(-flow, 0)])
    side = district.supply
    ends = np.array([0, side.nodes.index("b")])
    fed = FedSide(side, np.tile(flow, (len(side.pipes), 1)), ends, feed_flow, rng.uniform(40, 100, (2, 6)), 100.0)
    cyclic = run_side(fed, keep_content=True)
    again = run_side(fed, cyclic.content)
    assert again.node_c == pytest.approx(cyclic.node_c, abs=0.02, nan_ok=True)
    assert stored_kg_k(side, again.content) == pytest.approx(stored_kg_k(side, cyclic.content), rel=1e-4)


def awkward(seed, pipes=8, steps=6, loops=2, varying_ground=False, step_minutes=30):
    """A mesh with two stations that take turns, consumers that stop, and flows that reverse."""
    study = random_study(pipes, seed=seed, loops=loops, steps=steps, step_minutes=step_minutes)
    rng = np.random.default_rng(seed)
    study.heat.add_boiler("far", f"n{pipes - 1}", max_heat_mw=1)
    for name, pipe in study.heat.elements("pipes").items():
        study.heat.change("pipes", name, loss_w_per_m_k=20 * pipe["loss_w_per_m_k"])
    if varying_ground:
        study.profiles["ground"] = rng.uniform(-10, 25, steps)
        study.heat.graph["ground_c"] = "ground"
        study.heat.change("pipes", "p2", ground_c=30)
    district = districts(make_case(study))[0]
    taken = district.per_consumer("flow_kg_s") * rng.uniform(0.3, 1.3, district.demand_mw.shape)
    taken *= rng.random(taken.shape) > 0.25
    share = np.clip(rng.uniform(-0.3, 1.3, steps), 0, 1)
    flows = Circuit(district).flows(taken, np.array([share, 1 - share]) * taken.sum(axis=0))
    return district, flows, rng.uniform(70, 110, (2, steps)), district.demand_mw * (taken > 0) / 2


def brute_force(fed, start_c, parts=120):
    """Small time steps, with a list of parcels for each pipe. Gives node means, and the loss in each step."""
    side = fed.side
    dt = fed.step_s / parts
    water = [np.array([[held, start_c]]) for held in side.inertia_kg]  # mass and temperature, from tail to head
    node_c, loss = np.full((len(side.nodes), fed.steps), np.nan), np.zeros(fed.steps)
    ground = np.broadcast_to(side.ground_c, fed.pipe_flow.shape)

    def cool(step):
        for pipe, parcels in enumerate(water):
            drop = (parcels[:, 1] - ground[pipe, step]) * -np.expm1(-side.decay_per_s[pipe] * dt / 2)
            parcels[:, 1] -= drop
            loss[step] += drop @ parcels[:, 0]

    for step in range(fed.steps):
        flow = fed.pipe_flow[:, step]
        graph = nx.MultiDiGraph()
        for pipe in np.flatnonzero(flow):
            graph.add_edge(*[side.tail[pipe], side.head[pipe]][:: int(np.sign(flow[pipe]))], pipe)
        graph.add_nodes_from(fed.feed_at[fed.feed_flow[:, step] > 0])
        order = list(nx.topological_sort(graph))
        node_c[order, step] = 0
        for _ in range(parts):
            cool(step)
            mass = np.bincount(fed.feed_at, fed.feed_flow[:, step] * dt, len(side.nodes))
            heat = np.bincount(fed.feed_at, fed.feed_flow[:, step] * dt * fed.feed_c[:, step], len(side.nodes))
            for node in order:
                node_c[node, step] += heat[node] / mass[node] / parts
                for _, onward, pipe in graph.out_edges(node, keys=True):
                    sense = int(np.sign(flow[pipe]))
                    moved = abs(flow[pipe]) * dt
                    parcels = np.vstack([[moved, heat[node] / mass[node]], water[pipe][::sense]])
                    out = np.clip(np.cumsum(parcels[:, 0]) - side.inertia_kg[pipe], 0, parcels[:, 0])
                    mass[onward] += moved
                    heat[onward] += out @ parcels[:, 1]
                    parcels[:, 0] -= out
                    water[pipe] = parcels[parcels[:, 0] > 0][::sense]
            cool(step)
    return node_c, loss


@pytest.mark.parametrize("seed", range(6))
def test_meshes_that_stop_and_reverse_agree_with_brute_force(seed):
    district, flows, supply_c, _ = awkward(seed, varying_ground=seed % 2)
    assert ((flows.supply > 0).any(axis=1) & (flows.supply < 0).any(axis=1)).any()
    fed = supply_side(district, flows, supply_c)
    run = run_side(fed, uniform(fed.side, 60))
    node_c, loss = brute_force(fed, 60.0)
    assert run.node_c == pytest.approx(node_c, abs=0.03, nan_ok=True)  # the judge's own error is 2.6 K / parts
    assert run.loss_kg_k == pytest.approx(loss, rel=0.02)
    assert run.loss_kg_k.sum() == pytest.approx(loss.sum(), rel=2e-4)


@pytest.mark.parametrize("cyclic", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_the_optimisers_responses_agree_with_the_simulation_and_heat_is_conserved(seed, cyclic):
    district, flows, supply_c, heat_mw = awkward(seed, 25, 12, seed % 4, seed % 2, step_minutes=[5, 60][seed // 4])
    start = None if cyclic else Water(uniform(district.supply, 85), uniform(district.return_, 45))
    run = replay(district, flows, supply_c, heat_mw, start)
    arriving_c = supply_response(district, flows, start)(supply_c)
    return_c = return_response(district, flows, start)(arriving_c - cooling_k(district, flows, heat_mw))
    assert np.nanmax(np.abs(arriving_c - run.consumer_supply_c)) < 2e-3
    assert np.nanmax(np.abs(return_c - run.station_return_c)) < 2e-3
    gain = 0
    if not cyclic:
        for side, before, after in zip((district.supply, district.return_), start, run.end, strict=True):
            gain += stored_kg_k(side, after) - stored_kg_k(side, before)
    gain_mw = gain * district.mw_per_kg_s_k / district.horizon.step_s
    assert run.station_heat_mw.sum() == pytest.approx(heat_mw.sum() + run.loss_mw.sum() + gain_mw, rel=1e-6)


@pytest.mark.parametrize(("loops", "step_minutes"), [(0, 60), (3, 60), (3, 0.5)])
def test_streams_parcels_and_responses_agree_at_constant_flow(loops, step_minutes):
    study = random_study(30, seed=loops, loops=loops, step_minutes=step_minutes)
    study.heat.change("pipes", "p3", ground_c=-5)
    district = districts(make_case(study))[0]
    supply_c = np.random.default_rng(0).uniform(70, 110, (1, 24))
    fed = supply_side(district, Circuit(district).given_flows("constant"), supply_c)
    streams, parcels = at_constant_flow(fed), carry_parcels(fed, None, False, 1e-7)
    assert streams.node_c == pytest.approx(parcels.node_c, abs=1e-5, nan_ok=True)
    response = supply_response(district, Circuit(district).given_flows("constant"))
    assert response(fed.feed_c) == pytest.approx(parcels.node_c[fed.side.consumer_at], abs=1e-5)
    assert streams.loss_kg_k == pytest.approx(parcels.loss_kg_k, rel=0.03)  # each times the loss in its own way
    assert streams.loss_kg_k.sum() == pytest.approx(parcels.loss_kg_k.sum(), rel=1e-6)


def test_a_mesh_with_too_many_ways_falls_back_on_parcels(monkeypatch):
    district = districts(make_case(random_study(30, seed=1, loops=8)))[0]
    flows = Circuit(district).given_flows("constant")
    supply_c = np.random.default_rng(0).uniform(70, 110, (1, 24))
    expected = replay(district, flows, supply_c, district.demand_mw).consumer_supply_c
    monkeypatch.setattr("gridheat.transport.simulator.constant_flow.MOST_STREAMS", 1)
    assert at_constant_flow(supply_side(district, flows, supply_c)) is None
    assert replay(district, flows, supply_c, district.demand_mw).consumer_supply_c == pytest.approx(expected, abs=1e-3)
    assert supply_response(district, flows)(supply_c) == pytest.approx(expected, abs=1e-3)


def test_heat_is_conserved_when_the_ground_changes_between_very_long_steps():
    district, flows, supply_c, heat_mw = awkward(0, varying_ground=True, step_minutes=5000)
    run = replay(district, flows, supply_c, heat_mw)
    assert run.station_heat_mw.sum() - heat_mw.sum() == pytest.approx(run.loss_mw.sum(), rel=1e-6)


def test_a_slow_pipe_keeps_its_fronts_from_one_run_to_the_next():
    district = line(1e5, 1500)
    pulses = np.where(np.arange(1500) % 3, 70, 70.01)
    _, at_b, _ = run_line(district, np.ones(1500), pulses, start_c=70)
    assert at_b[1000:] == pytest.approx(pulses[:500], abs=1e-4)


def test_a_long_run_in_spans_is_one_run(monkeypatch):
    district, flows, supply_c, _ = awkward(3, steps=12, varying_ground=True)
    fed = supply_side(district, flows, supply_c)
    whole = run_side(fed, uniform(fed.side, 60))
    monkeypatch.setattr("gridheat.transport.simulator.replay.LONGEST_SPAN", 5)
    assert run_side(fed, uniform(fed.side, 60)).node_c == pytest.approx(whole.node_c, abs=5e-3, nan_ok=True)


def test_at_steady_inputs_transport_is_the_steady_state():
    district = districts(make_case(random_study(20, seed=1, loops=2)))[0]
    flows, supply_c = Circuit(district).given_flows("constant"), np.full((1, 24), 90.0)
    steady = steady_supply_response(district, flows)(supply_c)
    assert supply_response(district, flows)(supply_c) == pytest.approx(steady, abs=1e-6)
