"""The derivatives of temperatures by flows, against finite differences of the exact responses."""

import numpy as np
import pytest

import gridheat as gh
from gridheat.graphs.validation import make_case
from gridheat.topology.controls import Controls, group_consumers
from gridheat.topology.flows import Circuit
from gridheat.topology.networks import districts
from gridheat.transport.shooting import open_loop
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


class Restarted:
    """The restarts' Jacobian of one side of a random network, and the exact temperatures after a move of controls."""

    def __init__(self, side, loops, stations, period, seed):
        study = gh.networks.random_study(20, seed=seed, steps=24, loops=loops)
        if stations == 2:
            study.heat.add_boiler("second", "n3", max_heat_mw=50)
        rng = np.random.default_rng(seed)
        district = districts(make_case(study))[0]
        self.circuit = circuit = Circuit(district)
        self.period = period
        self.flows = flows = circuit.flows(district.per_consumer("flow_kg_s") * rng.uniform(0.7, 1.2, 24))
        self.controls = controls = Controls.at(circuit, flows, group_consumers(circuit))
        supply_c = rng.uniform(80, 110, flows.station.shape)
        self.direction = rng.uniform(-1, 1, (controls.count, 24 // period))
        consumer = flows.consumer * (controls.group[:, None] == np.arange(controls.count)[:, None, None])
        if side == "supply":
            self.response, self.feed_c = supply_response, supply_c
            loop = open_loop.OpenLoop(district, district.supply, circuit.supply, None)
            at = flows.supply, flows.station, flows.consumer
            by_control = controls.supply, controls.station, consumer
        else:
            self.response, self.feed_c = return_response, rng.uniform(40, 60, flows.consumer.shape)
            loop = open_loop.OpenLoop(district, district.return_, circuit.return_, None)
            at = flows.return_, flows.consumer, flows.station
            by_control = controls.return_, consumer, controls.station
        self.rough_c = loop.temperatures(at[0], at[1], self.feed_c).ravel()
        self.jacobian = loop.jacobian(at, by_control, self.feed_c, np.arange(0, 24, period))

    def exact_c(self, move):
        move = np.repeat(np.reshape(move, self.direction.shape), self.period, axis=1)
        station = self.flows.station + np.einsum("hst,ht->st", self.controls.station, move)
        moved = self.circuit.flows(self.flows.consumer * (1 + move[self.controls.group]), station)
        return self.response(self.circuit.district, moved)(self.feed_c).ravel()


def assert_near(predicted, expected, within):
    """Scatter averages out of the slope of the one on the other, so that shows even a small wrong factor."""
    assert np.linalg.norm(predicted - expected) / np.linalg.norm(expected) == pytest.approx(0, abs=within)
    assert np.vdot(predicted, expected) / np.vdot(expected, expected) == pytest.approx(1, abs=0.04)


def keep_more_fronts(monkeypatch):
    monkeypatch.setattr(open_loop, "MOST_PARCELS", 96)
    monkeypatch.setattr(open_loop, "MOST_PIECES", 32)


NETWORKS = pytest.mark.parametrize(("loops", "stations", "period"), [(2, 1, 1), (0, 2, 1), (3, 2, 2)])


@pytest.mark.slow
@NETWORKS
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("side", "is_fine", "within"), [("supply", False, 0.1), ("return", False, 0.2), ("return", True, 0.07)]
)
def test_restarts_give_the_exact_change_for_their_nudge(
    side, is_fine, within, loops, stations, period, seed, monkeypatch
):
    """The same nudge leaves curvature out. What is left comes from joining fronts, of which the return has many."""
    if is_fine:
        keep_more_fronts(monkeypatch)
    network = Restarted(side, loops, stations, period, seed)
    controls, periods = network.direction.shape
    columns = [control * periods + at for control in range(controls) for at in (periods // 3, periods - 1)]
    unmoved_c = network.exact_c(0 * network.direction)
    assert np.median(np.abs(network.rough_c - unmoved_c)) < 0.05
    nudges = open_loop.NUDGE * np.eye(controls * periods)[columns]
    expected = np.array([network.exact_c(nudge) - unmoved_c for nudge in nudges]).T / open_loop.NUDGE
    assert_near(network.jacobian[:, columns].toarray(), expected, within)


@pytest.mark.slow
@NETWORKS
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("side", "is_fine"), [("supply", False), ("return", True)])
def test_restarts_against_finite_differences(side, is_fine, loops, stations, period, seed, monkeypatch):
    """For a move of all controls. The error now includes the curvature within a restart's one-sided nudge."""
    if is_fine:
        keep_more_fronts(monkeypatch)
    network = Restarted(side, loops, stations, period, seed)
    expected = (network.exact_c(0.01 * network.direction) - network.exact_c(-0.01 * network.direction)) / 0.02
    assert_near(network.jacobian @ network.direction.ravel(), expected, 0.18)
