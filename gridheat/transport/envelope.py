"""How cold and how warm the water in each pipe can be, whatever the flows within their limits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.arrays import Bools, Floats, Ints, ratio
from gridheat.topology.district import Side
from gridheat.topology.flows import injection
from gridheat.topology.hydraulics import Hydraulics
from gridheat.transport.pipe_bounds import PipeBounds
from gridheat.transport.water import Pieces


@dataclass(frozen=True)
class Envelope:
    """Bounds that hold at every moment.

    Attributes:
        live: For each pipe, whether water can flow in it.
        coldest_c, warmest_c: For each pipe, of the mean along it.
        node_coldest_c, node_warmest_c: For each node, of the water that passes it.
        first_coldest_c: The coldest water in the pipes at the start; infinite if the start is not given.
    """

    live: Bools
    coldest_c: Floats
    warmest_c: Floats
    node_coldest_c: Floats
    node_warmest_c: Floats
    first_coldest_c: float


def envelope(
    pipe_bounds: PipeBounds,
    pipes: Hydraulics,
    flow: tuple[Floats, Floats],
    feed_c: tuple[Floats, Floats],
    first: Pieces | None,
) -> Envelope:
    """The bounds for each consumer's least and most ``flow``, each feed's coldest and warmest water, and the start.

    Loops and further stations leave the flows in the pipes open, so that only the ground bounds the water there.
    """
    side = pipe_bounds.side
    count, nodes = len(side.pipes), len(side.nodes)
    idle = (pipe_bounds.most_kg_s == 0) & (first is None)  # the terminal condition counts the heat in all pipes
    ground = side.ground_c.min(axis=1), side.ground_c.max(axis=1)
    tree = not side.mixes
    nothing = np.zeros((len(side.station_at), 1))  # the first station takes up the balance
    least, most = (np.abs(pipes.tree_flows(injection(side, f[:, None], nothing))[:, 0]) for f in flow)
    least, most = (f * (f > 1e-12 * flow[1].sum()) for f in (least, most))
    live = most > 0 if tree else ~idle
    first_c = np.inf
    if first is not None:
        start_c = np.concatenate([first.ya[live[first.key]], first.yb[live[first.key]]])
        first_c = float(start_c.min(initial=np.inf))
        feed_c = np.minimum(feed_c[0], first_c), np.maximum(feed_c[1], start_c.max(initial=-np.inf))
    if not tree:
        floor = min(feed_c[0].min(initial=250), ground[0].min(initial=250))
        ceiling = max(feed_c[1].max(initial=floor), ground[1].max(initial=floor))
        in_pipes, at_nodes = (np.outer([floor, ceiling], np.ones(size)) for size in (count, nodes))
        return Envelope(live, in_pipes[0], in_pipes[1], at_nodes[0], at_nodes[1], first_c)
    outward = np.sign(pipes.tree_flows(-np.ones((nodes, 1)))[:, 0])
    direction = outward if side.name == "supply" else -outward
    if side.name == "return":
        feed_at, feed_flow = side.consumer_at, flow
    else:
        feed_at, feed_flow = side.station_at, (np.ones(1), np.ones(1))
    # The first content has had less time to near the ground than any water that is fed in.
    fastest = most if first is None else np.full(count, np.inf)
    cold, node_cold = _coldest(side, direction, (least, most), fastest, ground[0], (feed_at, feed_flow, feed_c[0]))
    warm, node_warm = _coldest(side, direction, (least, most), fastest, -ground[1], (feed_at, feed_flow, -feed_c[1]))
    return Envelope(live, cold, -warm, node_cold, -node_warm, first_c)


def _coldest(
    side: Side,
    direction: Floats,
    flow: tuple[Floats, Floats],
    fastest: Floats,
    ground_c: Floats,
    feeds: tuple[Ints, tuple[Floats, Floats], Floats],
) -> tuple[Floats, Floats]:
    """The lowest mean along each pipe, and the lowest temperature at each node, level by level along the flow."""
    feed_at, feed_flow, feed_c = feeds
    inlet, outlet = np.where(direction > 0, (side.tail, side.head), (side.head, side.tail))
    level = side.topological_order(direction[:, None])
    # The streams that enter nodes: the pipes, and then the feeds.
    into = np.concatenate([outlet, feed_at])
    stream_c = np.concatenate([ground_c, feed_c])
    least, most = (np.concatenate(pair) for pair in zip(flow, feed_flow, strict=True))
    exponents = [np.minimum(ratio(side.loss_kg_s, f, np.inf), 1e9) * (side.loss_kg_s > 0) for f in (flow[0], fastest)]
    mean_c = ground_c.copy()
    node_c = np.zeros(len(side.nodes))
    for streams, pipes in zip(_by_level(level[into], level), _by_level(level[inlet], level), strict=True):
        streams = streams[most[streams] > 0]
        at, owner = np.unique(into[streams], return_inverse=True)
        node_c[at] = _coldest_mix(owner, stream_c[streams], least[streams], most[streams])
        excess = node_c[inlet[pipes]] - ground_c[pipes]
        exponent = np.where(excess > 0, exponents[0][pipes], exponents[1][pipes])
        stream_c[pipes] = ground_c[pipes] + excess * np.exp(-exponent)
        mean_c[pipes] = ground_c[pipes] + excess * ratio(-np.expm1(-exponent), exponent, 1.0)
    return mean_c, node_c


def _by_level(item_level: Ints, level: Ints) -> list[Ints]:
    """The numbers of the items on each level, from 0 to the highest ``level``."""
    order = np.argsort(item_level, kind="stable")
    return np.split(order, np.searchsorted(item_level[order], np.arange(1, level.max() + 1)))


def _coldest_mix(owner: Ints, celsius: Floats, least: Floats, most: Floats) -> Floats:
    """For each owner, the lowest mix of its streams: the cold ones at their most flow, the warm ones at their least."""
    mix = np.bincount(owner, most * celsius) / np.bincount(owner, most)
    while len(owner) > len(mix):
        flow = np.where(celsius <= mix[owner] + 1e-9, most, least)
        before, mix = mix, np.bincount(owner, flow * celsius) / np.bincount(owner, flow)
        if (before - mix).max() < 1e-9:
            break
    return mix
