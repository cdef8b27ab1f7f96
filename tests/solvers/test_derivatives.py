"""The derivatives of temperatures by flows, against finite differences of the exact responses."""

import numpy as np
import pytest

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.topology.controls import Controls, group_consumers
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts
from gridheat.transport.shooting.open_loop import OpenLoop
from gridheat.transport.tracking.differences import differences
from gridheat.transport.tracking.jacobian import return_jacobian, supply_jacobian
from gridheat.transport.tracking.responses import return_response, supply_response

STEPS = 8
NUDGE = 1e-5


@pytest.mark.parametrize(
    ("pipes", "loops", "stations", "within"), [(5, 0, 1, 0.002), (40, 0, 1, 0.01), (12, 2, 1, 0.1), (8, 0, 2, 0.1)]
)
@pytest.mark.parametrize("seed", [0, 1])
def test_against_finite_differences(pipes, loops, stations, within, seed):
    study = gh.networks.random_study(pipes, seed=seed, steps=STEPS, loops=loops)
    rng = np.random.default_rng(seed)
    if stations == 2:
        study.heat.add_boiler("second", "n3", max_heat_mw=50)
        study.heat.add_station("n3", flow_share=0.1)
    district = districts(make_case(study))[0]
    circuit = Circuit(district)
    flows = circuit.flows(district.per_consumer("flow_kg_s") * rng.uniform(0.7, 1.2, STEPS))
    supply_c, leaving_c = rng.uniform(80, 110, flows.station.shape), rng.uniform(40, 60, flows.consumer.shape)
    controls = Controls.at(circuit, flows, group_consumers(circuit))
    arriving_c = supply_response(district, flows)(supply_c)
    return_ = return_response(district, flows)
    derivatives = (
        supply_jacobian(district, flows, controls, supply_c, arriving_c, True),
        return_jacobian(district, flows, controls, return_, leaving_c, True),
    )
    direction = rng.uniform(-1, 1, (controls.count, STEPS))

    def temperatures(size):
        station = flows.station + size * np.einsum("hst,ht->st", controls.station, direction)
        moved = circuit.flows(flows.consumer * (1 + size * direction[controls.group]), station)
        supply, back = supply_response(district, moved, None, 1e-11), return_response(district, moved, None, 1e-11)
        return supply(supply_c), back(leaving_c)

    nudged = differences(circuit, flows, controls, (supply_c, leaving_c), None)
    for derivative, copied, up, down in zip(
        derivatives, nudged, temperatures(NUDGE), temperatures(-NUDGE), strict=True
    ):
        expected = (up - down).ravel() / (2 * NUDGE)
        assert np.linalg.norm(derivative @ direction.ravel() - expected) <= within * np.linalg.norm(expected)
        assert np.linalg.norm(copied @ direction.ravel() - expected) <= 0.02 * np.linalg.norm(expected)


@pytest.mark.slow
@pytest.mark.parametrize(("loops", "stations", "period"), [(2, 1, 1), (0, 2, 1), (3, 2, 2)])
@pytest.mark.parametrize("seed", [0, 1])
def test_restarts_against_finite_differences(loops, stations, period, seed):
    study = gh.networks.random_study(20, seed=seed, steps=24, loops=loops)
    if stations == 2:
        study.heat.add_boiler("second", "n3", max_heat_mw=50)
    rng, district = np.random.default_rng(seed), districts(make_case(study))[0]
    circuit, firsts = Circuit(district), np.arange(0, 24, period)
    flows = circuit.flows(district.per_consumer("flow_kg_s") * rng.uniform(0.7, 1.2, 24))
    supply_c, controls = (
        rng.uniform(80, 110, flows.station.shape),
        Controls.at(circuit, flows, group_consumers(circuit)),
    )
    consumer = flows.consumer * (controls.group[:, None] == np.arange(controls.count)[:, None, None])
    loop = OpenLoop(district, district.supply, circuit.supply, None)
    rough = loop.temperatures(flows.supply, flows.station, supply_c)
    assert np.median(np.abs(rough - supply_response(district, flows)(supply_c))) < 0.05
    at, by_control = (flows.supply, flows.station, flows.consumer), (controls.supply, controls.station, consumer)
    derivative, direction = (
        loop.jacobian(at, by_control, supply_c, firsts),
        rng.uniform(-1, 1, (controls.count, len(firsts))),
    )

    def temperatures(size):
        move = size * np.repeat(direction, period, axis=1)
        station = flows.station + np.einsum("hst,ht->st", controls.station, move)
        return supply_response(district, circuit.flows(flows.consumer * (1 + move[controls.group]), station))(supply_c)

    expected = (temperatures(0.01) - temperatures(-0.01)).ravel() / 0.02
    assert np.linalg.norm(derivative @ direction.ravel() - expected) <= 0.3 * np.linalg.norm(expected)
