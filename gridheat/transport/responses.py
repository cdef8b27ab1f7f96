"""At given flows every temperature is linear in the stations' supply temperatures. These are the maps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from gridheat.arrays import Floats, ratio
from gridheat.topology.district import District, Side
from gridheat.topology.flows import Flows
from gridheat.transport.replay import Water, return_side, supply_side
from gridheat.transport.simulation import run_side
from gridheat.transport.steady import SteadySide
from gridheat.transport.tracing import TOLERANCE, FlowField, trace


@dataclass(frozen=True)
class Response:
    """``outputs = matrix @ inputs + offset``. Both run over the steps within each element."""

    matrix: csr_array
    offset: Floats

    def __call__(self, inputs: Floats) -> Floats:
        return (self.matrix @ inputs.ravel()).reshape(self.offset.shape) + self.offset


def supply_response(
    district: District, flows: Flows, start: Water | None = None, tolerance: float = TOLERANCE
) -> Response:
    """From the stations' supply temperatures to the mean that each consumer sees in each step."""
    side = district.supply
    field = FlowField.of(side, flows.supply, flows.station, district.horizon.step_s, start is None)
    matrix = trace(field, tolerance)
    if start is None and (ground_c := _uniform_ground(side)) is not None:
        return Response(matrix, ground_c * (1 - matrix.sum(axis=1)).reshape(flows.consumer.shape))
    typical = np.full(flows.station.shape, district.per_station("max_supply_c").mean())
    node_c = run_side(supply_side(district, flows, typical), start.supply if start else None).node_c
    return _through(matrix, typical, node_c[side.consumer_at])


def return_response(
    district: District, flows: Flows, start: Water | None = None, tolerance: float = TOLERANCE
) -> Response:
    """From the consumers' return temperatures to the mean that each station gets back in each step."""
    side = district.return_
    field = FlowField.of(side, flows.return_, flows.station, district.horizon.step_s, start is None)
    by_mass = trace(field, tolerance).T @ diags_array(flows.consumer.ravel())
    matrix = csr_array(diags_array(ratio(1.0, flows.station.ravel())) @ by_mass)
    if start is None and (ground_c := _uniform_ground(side)) is not None:
        return Response(matrix, ground_c * (1 - matrix.sum(axis=1)).reshape(flows.station.shape))
    typical = np.full(flows.consumer.shape, 50.0)
    node_c = run_side(return_side(district, flows, typical), start.return_ if start else None).node_c
    return _through(matrix, typical, node_c[side.station_at])


def steady_supply_response(district: District, flows: Flows) -> Response:
    """With losses, but with no delay and no storage."""
    at = district.supply.consumer_at
    side = SteadySide(district.supply, flows.supply, district.supply.station_at, flows.station)
    matrix = hstack([_same_step(side.reach(station)[at]) for station in range(len(district.stations))])
    return Response(csr_array(matrix), side.temperatures(np.zeros_like(flows.station))[at])


def steady_return_response(district: District, flows: Flows) -> Response:
    at = district.return_.station_at
    side = SteadySide(district.return_, flows.return_, district.return_.consumer_at, flows.consumer)
    matrix = vstack([_same_step(side.weights(node)).T for node in at])
    return Response(csr_array(matrix), side.temperatures(np.zeros_like(flows.consumer))[at])


def _same_step(weights: Floats) -> csr_array:
    """A row for each consumer and step, with its weight in the column of that step."""
    rows, steps = np.arange(weights.size), weights.shape[1]
    return csr_array((weights.ravel(), (rows, rows % steps)), (weights.size, steps))


def _uniform_ground(side: Side) -> float | None:
    """The ground's temperature, if it is the same wherever and whenever heat is lost."""
    values = np.unique(side.ground_c[side.loss_kg_s > 0])
    return None if len(values) > 1 else float(values.sum())


def _through(matrix: csr_array, inputs: Floats, outputs: Floats) -> Response:
    """The response that passes through one simulated point.

    This takes in what does not depend on the inputs: the first content, and a ground that is not uniform.
    """
    return Response(matrix, np.nan_to_num(outputs) - (matrix @ inputs.ravel()).reshape(outputs.shape))
