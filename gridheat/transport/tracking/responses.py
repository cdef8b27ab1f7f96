"""At given flows every temperature is linear in the stations' supply temperatures. These are the maps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack, vstack

from gridheat.arrays import Floats, Ints, ratio
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.topology.steady import SteadySide
from gridheat.transport.tracking.flow_field import FlowField
from gridheat.transport.tracking.fronts import TOLERANCE, temperatures, trace
from gridheat.transport.water import Pieces, Water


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
    side, step_s = district.supply, district.horizon.step_s
    field = FlowField.from_stations(side, flows.supply, flows.station, step_s, start is None)
    typical = np.full(flows.station.shape, district.per_station("max_supply_c").mean())
    return _with_offset(trace(field, tolerance), field, typical, start and start.supply, side.consumer_at)


def return_response(
    district: District, flows: Flows, start: Water | None = None, tolerance: float = TOLERANCE
) -> Response:
    """From the consumers' return temperatures to the mean that each station gets back in each step."""
    side = district.return_
    step_s = district.horizon.step_s
    cyclic = start is None
    backward = FlowField.from_stations(side, flows.return_, flows.station, step_s, cyclic)
    by_mass = trace(backward, tolerance).T @ diags_array(flows.consumer.ravel())
    matrix = csr_array(diags_array(ratio(1.0, flows.station.ravel())) @ by_mass)
    field = FlowField.of(side, flows.return_, (side.consumer_at, flows.consumer), step_s, cyclic)
    return _with_offset(matrix, field, np.full(flows.consumer.shape, 50.0), start and start.return_, side.station_at)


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


def _with_offset(matrix: csr_array, field: FlowField, typical_c: Floats, initial: Pieces | None, at: Ints) -> Response:
    """The offset is what does not depend on the inputs: the ground's share, and that of the initial water."""
    grounds = np.unique(field.side.ground_c[field.side.loss_kg_s > 0])
    if initial is None and len(grounds) <= 1:
        return Response(matrix, grounds.sum() * (1 - matrix.sum(axis=1)).reshape(len(at), field.steps))
    outputs = np.nan_to_num(temperatures(field, typical_c, initial, at)[0])
    return Response(matrix, outputs - (matrix @ typical_c.ravel()).reshape(outputs.shape))
