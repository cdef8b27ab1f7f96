"""The paper's node method (eq. 15–19): temperatures are passed on pipe by pipe, at the dispatch step.

It smears each front anew in every pipe, and rounds each pipe's loss to a half step. It is here for comparison.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from gridheat.arrays import Floats, Ints, cells_of, ratio
from gridheat.topology.district import District, Side
from gridheat.topology.flows import Flows
from gridheat.transport.tracking.responses import Response


@dataclass(frozen=True)
class Outlets:
    """For each pipe and step, the nodes at which water enters and leaves, and its outlet's response to the nodes."""

    inlet: Ints
    outlet: Ints
    response: Response
    kept: Floats  # the share of its excess over the ground that the water keeps

    @classmethod
    def of(cls, side: Side, flow: Floats, step_s: float) -> Outlets:
        steps = flow.shape[1]
        inlet = np.where(flow >= 0, side.tail[:, None], side.head[:, None])  # eq. 16
        transit = ratio(side.inertia_kg[:, None], np.abs(flow) * step_s)  # eq. 19
        whole = np.ceil(transit)
        kept = np.exp(-side.decay_per_s[:, None] * step_s * np.maximum(whole - 0.5, 0))  # eq. 17
        entered = (np.arange(steps) - whole).astype(int)
        columns = np.array([inlet * steps + entered % steps, inlet * steps + (entered + 1) % steps])
        weights = kept * np.array([1 - whole + transit, whole - transit])  # eq. 18
        cells = (np.tile(np.arange(flow.size), 2), columns.ravel())
        matrix = csr_array((weights.ravel(), cells), (flow.size, len(side.nodes) * steps))
        return cls(inlet, (side.tail + side.head)[:, None] - inlet, Response(matrix, (1 - kept) * side.ground_c), kept)


def node_responses(district: District, flows: Flows) -> tuple[Response, Response]:
    """The supply and the return response at given flows, with the node temperatures eliminated."""
    supply = district.supply
    return_ = district.return_
    step_s = district.horizon.step_s
    return (
        _response(supply, flows.supply, (supply.station_at, flows.station), supply.consumer_at, step_s),
        _response(return_, flows.return_, (return_.consumer_at, flows.consumer), return_.station_at, step_s),
    )


def _response(side: Side, flow: Floats, feeds: tuple[Ints, Floats], seen_at: Ints, step_s: float) -> Response:
    """Streams mix by mass (eq. 15). A node through which nothing flows keeps its last temperature."""
    steps = flow.shape[1]
    outlets = Outlets.of(side, flow, step_s)
    through = side.through_flow(flow, *feeds)

    def into(node: Ints, mass: Floats) -> csr_array:
        cells = (node * steps + np.arange(steps)).ravel()
        shares = ratio(mass.ravel(), through.ravel()[cells])
        return csr_array((shares, (cells, np.arange(len(cells)))), (through.size, len(cells)))

    mixed, fed = into(outlets.outlet, np.abs(flow)), into(feeds[0][:, None], feeds[1])
    idle, step = np.nonzero((through == 0) & through.any(axis=1, keepdims=True))
    cells = idle * steps + step, idle * steps + (step - 1) % steps
    held = csr_array((np.ones(len(idle)), cells), (through.size,) * 2)
    factor = splu((eye_array(through.size) - mixed @ outlets.response.matrix - held).tocsc())
    seen = eye_array(through.size, format="csr")[cells_of(seen_at, steps)]
    if fed.shape[1] <= seen.shape[0]:
        matrix = seen @ factor.solve(fed.toarray())
    else:
        matrix = (fed.T @ factor.solve(seen.T.toarray(), "T")).T
    offset = seen @ factor.solve(mixed @ outlets.response.offset.ravel())
    return Response(csr_array(matrix * (matrix > 1e-13)), offset.reshape(-1, steps))
