"""The Jacobian by finite differences: one run through many nudged copies of a network.

Where streams mix or turn, new fronts are born that the markers of ``jacobian`` miss. Small networks can afford this,
and so need nothing compiled.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from gridheat.arrays import Floats, Ints
from gridheat.topology.controls import Controls
from gridheat.topology.district import District, Side
from gridheat.topology.flows import Circuit, Flows
from gridheat.transport.tracking.flow_field import FlowField
from gridheat.transport.tracking.fronts import temperatures
from gridheat.transport.water import Pieces, Water

NUDGE = 5e-4
MOST_CELLS = 50_000  # pipes × steps, in all copies together


def differences_pay(district: District, controls: int) -> bool:
    """Whether the network is small enough to copy once for each control and step."""
    pipes = max(len(district.supply.pipes), len(district.return_.pipes))
    return controls * district.horizon.steps**2 * pipes <= MOST_CELLS


def differences(
    circuit: Circuit, flows: Flows, controls: Controls, feeds_c: tuple[Floats, Floats], start: Water | None
) -> tuple[csr_array, csr_array]:
    """As ``supply_jacobian`` and ``return_jacobian``, for what stations and consumers feed in."""
    district = circuit.district
    steps = circuit.district.horizon.steps
    copies = 1 + controls.count * steps  # the first is not nudged
    nudges = NUDGE * np.eye(copies)[:, 1:].reshape(copies, controls.count, steps)
    consumer = flows.consumer * (1 + nudges[:, controls.group])
    station = np.maximum(flows.station + np.einsum("cht,hst->cst", nudges, controls.station), 0)
    station *= (consumer.sum(axis=1) / np.maximum(station.sum(axis=1), 1e-300))[:, None]
    side_by_side = circuit.flows(np.hstack(list(consumer)), np.hstack(list(station)))

    def derivative(side: Side, pipe_flow: Floats, feed_flow: Floats, feed_c: Floats, first: Pieces | None) -> csr_array:
        many = _copied(side, copies)
        ends = (many.station_at, many.consumer_at)
        feed_at, seen_at = ends if side.name == "supply" else ends[::-1]
        if first is not None:
            first = Pieces(_shifted(first.key, len(side.pipes), copies), *np.tile(first[1:], copies))
        flow = np.vstack(np.hsplit(pipe_flow, copies))
        feeds = (feed_at, feed_flow.reshape(-1, steps))
        field = FlowField.of(many, flow, feeds, district.horizon.step_s, first is None)
        seen_c = temperatures(field, np.tile(feed_c, (copies, 1)), first, seen_at)[0].reshape(copies, -1)
        slopes = np.nan_to_num(seen_c[1:] - seen_c[0]).T / NUDGE
        return csr_array(slopes * (np.abs(slopes) > 1e-4))

    return (
        derivative(district.supply, side_by_side.supply, station, feeds_c[0], start.supply if start else None),
        derivative(district.return_, side_by_side.return_, consumer, feeds_c[1], start.return_ if start else None),
    )


def _copied(side: Side, copies: int) -> Side:
    tail, head, station_at, consumer_at = (
        _shifted(nodes, len(side.nodes), copies) for nodes in (side.tail, side.head, side.station_at, side.consumer_at)
    )
    return replace(
        side,
        nodes=list(side.nodes) * copies,
        pipes=list(side.pipes) * copies,
        tail=tail,
        head=head,
        station_at=station_at,
        consumer_at=consumer_at,
        inertia_kg=np.tile(side.inertia_kg, copies),
        loss_kg_s=np.tile(side.loss_kg_s, copies),
        ground_c=np.tile(side.ground_c, (copies, 1)),
    )


def _shifted(numbers: Ints, by: int, copies: int) -> Ints:
    return (numbers + by * np.arange(copies)[:, None]).ravel()
