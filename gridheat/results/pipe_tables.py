"""The tables that tell an engineer how each pipe is used. A pair of twins counts by the one that is worse off."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridheat.arrays import Floats, column, ratio
from gridheat.results.tables import Part
from gridheat.schema.heat import Pipe
from gridheat.topology.district import Side, unchanging
from gridheat.topology.flows import Circuit, largest_flows
from gridheat.transport.water import Pieces, Water


def pipe_parts(circuit: Circuit, parts: Mapping[str, Part], start: Water | None) -> dict[str, Part]:
    """From the flows, the nodes' temperatures and the network's loss. Only pipes with a limit have a loading."""
    district = circuit.district
    names = list(dict.fromkeys(pipe.name for pipe in district.case[Pipe]))
    row_of = {name: row for row, name in enumerate(names)}
    velocity, gradient, loading, loss = np.zeros((4, len(names), district.horizon.steps))
    is_limited = np.zeros(len(names), bool)
    sides = (
        (district.supply, circuit.supply, "pipe_flow_kg_s"),
        (district.return_, circuit.return_, "pipe_return_flow_kg_s"),
    )
    for (side, pipes, table), first in zip(sides, start or (None, None), strict=True):
        flow = parts[table][1]
        rows = [row_of[pipe.name] for pipe in side.pipes]
        loss[rows] += _loss_kg_k_s(side, flow, parts[f"node_{side.name}_c"][1], first, district.horizon.step_s)
        if side is district.supply or pipes is not circuit.supply:
            kg_per_m = district.case.heat.density_kg_m3 * np.pi / 4 * column(pipe.diameter_m**2 for pipe in side.pipes)
            has_length = column(pipe.length_m > 0 for pipe in side.pipes)
            most_kg_s = largest_flows(district, side)
            size_kg_s = np.abs(flow[:, :1] if unchanging(flow) else flow)
            velocity[rows] = np.maximum(velocity[rows], size_kg_s / kg_per_m)
            gradient[rows] = np.maximum(gradient[rows], pipes.gradient_pa_m(size_kg_s) * has_length)
            loading[rows] = np.maximum(loading[rows], 100 * ratio(size_kg_s, most_kg_s))
            is_limited[rows] |= np.isfinite(most_kg_s[:, 0])
    loss *= 1000 * ratio(parts["network_loss_mw"][1], loss.sum(axis=0))
    limited = [name for name, has_limit in zip(names, is_limited, strict=True) if has_limit]
    return {
        "pipe_velocity_m_s": (names, velocity),
        "pipe_gradient_pa_m": (names, gradient),
        "pipe_loading_percent": (limited, loading[is_limited]),
        "pipe_loss_kw": (names, loss),
    }


def _loss_kg_k_s(side: Side, flow: Floats, node_c: Floats, first: Pieces | None, step_s: float) -> Floats:
    """An estimate of each pipe's loss, by which the network's loss is shared out.

    A pipe's mean temperature moves toward that of its steady state, as fast as its water is renewed or cools.
    """
    exponent = np.minimum(ratio(side.loss_kg_s[:, None], np.abs(flow), np.inf), 1e9)
    entering_k = np.nan_to_num(np.where(flow > 0, node_c[side.tail], node_c[side.head]) - side.ground_c)
    steady_k = entering_k * ratio(-np.expm1(-exponent), exponent, 1.0)
    turns = ratio(2 * np.abs(flow) + side.loss_kg_s[:, None], side.inertia_kg[:, None], np.inf) * step_s
    left = np.exp(-turns)  # the share of the distance to the steady state that a step leaves
    left_on_average = ratio(-np.expm1(-turns), turns, 1.0)
    gained_k = steady_k * (1 - left)
    kept = np.cumprod(left, axis=1)
    for step in range(1, flow.shape[1]):
        gained_k[:, step] += left[:, step] * gained_k[:, step - 1]
    if first is None:  # a cycle, which ends as it began
        first_k = ratio(gained_k[:, -1:], 1 - kept[:, -1:])
    else:
        first_k = np.bincount(first.key, first.integrals(), len(flow))[:, None] - side.ground_c[:, :1]
    before_k = np.hstack([first_k, (gained_k + kept * first_k)[:, :-1]])
    return side.loss_kg_s[:, None] * (steady_k + (before_k - steady_k) * left_on_average)
