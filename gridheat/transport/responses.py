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
from gridheat.transport.tracing import TOLERANCE, Course, trace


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
    course = Course.of(side, flows.supply, flows.station, district.horizon.step_s, start is None)
    matrix = trace(course, tolerance)
    if start is None and (ground_c := _uniform_ground(side)) is not None:
        return Response(matrix, ground_c * (1 - matrix.sum(axis=1)).reshape(flows.consumer.shape))
    typical = np.full(flows.station.shape, district.per_station("max_supply_c").mean())
    node_c = run_side(supply_side(district, flows, typical), start.supply if start else None).node_c
    return _through(matrix, typical, node_c[side.consumer_at])


def return_response(
    district: District, flows: Flows, start: Water | None = None, tolerance: float = TOLERANCE
) -> Response:
    """From the consumers' return temperatures to the mean that each station gets back in each step."""
    side = district.back
    course = Course.of(side, flows.back, flows.station, district.horizon.step_s, start is None)
    by_mass = trace(course, tolerance).T @ diags_array(flows.consumer.ravel())
    matrix = csr_array(diags_array(ratio(1.0, flows.station.ravel())) @ by_mass)
    if start is None and (ground_c := _uniform_ground(side)) is not None:
        return Response(matrix, ground_c * (1 - matrix.sum(axis=1)).reshape(flows.station.shape))
    typical = np.full(flows.consumer.shape, 50.0)
    node_c = run_side(return_side(district, flows, typical), start.back if start else None).node_c
    return _through(matrix, typical, node_c[side.station_at])


def steady_responses(district: District, flows: Flows) -> tuple[Response, Response]:
    """The supply and the return response with losses, but with no delay and no storage."""
    supply = SteadySide(district.supply, flows.supply, district.supply.station_at, flows.station)
    back = SteadySide(district.back, flows.back, district.back.consumer_at, flows.consumer)
    reached = [supply.reach(s)[district.supply.consumer_at] for s in range(len(district.stations))]
    return (
        Response(
            csr_array(hstack([_same_step(weights) for weights in reached])),
            supply.temperatures(np.zeros_like(flows.station))[district.supply.consumer_at],
        ),
        Response(
            csr_array(vstack([_same_step(back.weights(node)).T for node in district.back.station_at])),
            back.temperatures(np.zeros_like(flows.consumer))[district.back.station_at],
        ),
    )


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
