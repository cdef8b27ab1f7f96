"""Flows and pressures against cases solved by hand, and against Kirchhoff's laws."""

import numpy as np
import pytest
from scipy.optimize import brentq

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.networks.generated import random_study
from gridheat.topology.flows import Circuit, injection
from gridheat.topology.networks import districts

DENSITY, VISCOSITY = 975, 4e-4


def drop_bar(flow, length, diameter, roughness_mm=0.1, minor=0.0):
    speed = flow / (DENSITY * np.pi / 4 * diameter**2)
    reynolds = DENSITY * speed * diameter / VISCOSITY
    friction = brentq(
        lambda f: f**-0.5 + 2 * np.log10(roughness_mm / 1000 / (3.71 * diameter) + 2.51 / (reynolds * f**0.5)), 1e-3, 1
    )
    return (friction * length / diameter + minor) * DENSITY * speed**2 / 2e5


def network(*pipes, flow=10.0, **station):
    heat = gh.HeatNetwork()
    for number, (start, end, length, diameter) in enumerate(pipes):
        heat.add_pipe(f"p{number}", start, end, length_m=length, diameter_m=diameter)
    heat.add_station("a", supply_c=80, **station)
    heat.add_consumer("c", "b", heat_mw=flow / 10, flow_kg_s=flow)
    return heat


def test_head_and_pump_power_of_one_pipe():
    heat = network(("a", "b", 500, 0.1), pump_efficiency=0.8)
    heat.change("pipes", "p0", minor_loss=6, roughness_mm=0.3)
    result = gh.simulate(heat)
    head = 0.5 + 2 * drop_bar(10, 500, 0.1, 0.3, 6)
    assert result.station_head_bar.iloc[0, 0] == pytest.approx(head, rel=1e-9)
    assert result.station_pump_mw.iloc[0, 0] == pytest.approx(head * 1e5 * 10 / DENSITY / 0.8 / 1e6, rel=1e-9)
    assert result.consumer_differential_bar.iloc[0, 0] == pytest.approx(0.5)


def test_heights_change_pressures_but_neither_flows_nor_the_head():
    heat = network(("a", "b", 500, 0.1), return_pressure_bar=6)
    heat.add_node("a", height_m=100)
    heat.add_node("b", height_m=130)
    result = gh.simulate(heat)
    drop = drop_bar(10, 500, 0.1)
    weight = DENSITY * 9.81 * 30 / 1e5
    assert result.node_return_bar.iloc[0].to_dict() == pytest.approx({"a": 6, "b": 6 + drop - weight})
    assert result.node_supply_bar.iloc[0].to_dict() == pytest.approx({"a": 6.5 + 2 * drop, "b": 6.5 + drop - weight})
    assert result.station_head_bar.iloc[0, 0] == pytest.approx(0.5 + 2 * drop)


def test_parallel_pipes_share_the_flow_at_equal_drops():
    flows = gh.topology.mass_flows(network(("a", "b", 500, 0.1), ("b", "a", 200, 0.05)))
    wide = brentq(lambda m: drop_bar(m, 500, 0.1) - drop_bar(10 - m, 200, 0.05), 1, 9)
    assert flows.tolist() == pytest.approx([wide, wide - 10], rel=1e-8)


def test_laminar_pipes_share_the_flow_by_poiseuille():
    flows = gh.topology.mass_flows(network(("a", "b", 100, 0.1), ("a", "b", 100, 0.05), flow=0.017))
    assert flows.tolist() == pytest.approx([0.016, 0.001])


def test_an_unloaded_ring_a_dead_end_and_a_balanced_bridge_stand_still():
    bridge = [(*ends, 100, 0.1) for ends in ("ax", "xb", "ay", "yb", "xy")]
    heat = network(*bridge, *((*ends, 50, 0.05) for ends in ("bu", "uv", "vb", "xz")))
    result = gh.simulate(heat)
    flows = result.pipe_flow_kg_s.iloc[0]
    assert flows[:4].tolist() == pytest.approx([5] * 4)
    assert (flows[4:] == 0).all()
    assert result.node_supply_c.iloc[0].isna()[lambda still: still].index.tolist() == ["u", "v", "z"]


def test_a_loop_of_pipes_without_length_has_a_flow():
    assert gh.topology.mass_flows(network(("a", "b", 0, 0.1), ("a", "b", 0, 0.1))).tolist() == pytest.approx([5, 5])


@pytest.mark.parametrize("seed", range(10))
def test_random_meshes_keep_both_of_kirchhoffs_laws(seed):
    rng = np.random.default_rng(seed)
    district = districts(make_case(random_study(60, seed=seed, loops=25)))[0]
    taken = district.per_consumer("flow_kg_s") * 10 ** rng.uniform(-5, 0.3, 24)
    taken *= rng.random(district.demand_mw.shape) > 0.4
    taken[:, 0] = 0
    circuit = Circuit(district)
    side = district.supply
    flows = circuit.flows(taken)
    balance = injection(side, taken, flows.station)
    np.subtract.at(balance, side.tail, flows.supply)
    np.add.at(balance, side.head, flows.supply)
    assert (np.abs(balance) <= 1e-8 * flows.station).all()
    drop = circuit.supply.pressure_drop(flows.supply)[0]
    pressure = circuit.supply.pressures(drop)
    assert (np.abs(pressure[side.tail] - pressure[side.head] - drop) <= 1e-6 * np.abs(drop).max(axis=0)).all()


def test_flow_changes_are_the_derivative():
    district = districts(make_case(random_study(30, seed=4, loops=5, steps=1)))[0]
    circuit = Circuit(district)
    flows = circuit.given_flows("constant")
    change = flows.consumer * np.random.default_rng(0).uniform(-1, 1, flows.consumer.shape)
    (slope,) = circuit.supply.flow_changes(flows.supply, [injection(district.supply, change, change.sum(0)[None])])
    moved = circuit.flows(flows.consumer + 1e-5 * change)
    assert slope == pytest.approx((moved.supply - flows.supply) / 1e-5, abs=0.01)


@pytest.mark.parametrize(
    ("second", "third", "expected"),
    [
        ({}, {}, [4, 4, 4]),
        ({"flow_share": 0.5}, {}, [3, 6, 3]),
        ({"flow_kg_s": 2}, {"flow_share": 0.25}, [7, 2, 3]),
        ({"heat_mw": 0.3}, {"flow_kg_s": 0}, [9, 3, 0]),
    ],
)
def test_stations_split_the_flow_by_their_settings(second, third, expected):
    heat = network(("a", "b", 100, 0.1), ("x", "b", 100, 0.1), ("y", "b", 100, 0.1), flow=12)
    heat.add_station("x", **second)
    heat.add_station("y", **third)
    assert gh.topology.mass_flows(heat).tolist() == pytest.approx(expected)


def test_a_fixed_flow_that_does_not_fit_is_named():
    heat = network(("a", "b", 100, 0.1), ("x", "b", 100, 0.1))
    heat.add_station("x", flow_kg_s=11)
    with pytest.raises(gh.InfeasibleError, match=r'station "x".* 11 kg/s, but the consumers take 10 kg/s'):
        gh.topology.mass_flows(heat)
