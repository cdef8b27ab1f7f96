"""Bounds on each pipe's flow and heat loss, whatever the consumers' flows within their limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridheat.arrays import Bools, Floats, ratio
from gridheat.topology.district import Side
from gridheat.topology.flows import injection
from gridheat.topology.hydraulics import Hydraulics, spanning_tree


@dataclass(frozen=True)
class PipeBounds:
    """A pipe is *radial* if it lies on no loop and no station lies beyond it. It carries what its consumers take.

    Attributes:
        least_kg_s, most_kg_s: The range of each pipe's flow, in either direction and at any time.
    """

    side: Side
    radial: Bools
    least_kg_s: Floats
    most_kg_s: Floats

    @classmethod
    def of(cls, side: Side, pipes: Hydraulics, flow: tuple[Floats, Floats], limit_kg_s: Floats) -> PipeBounds:
        """The bounds for the range of each consumer's ``flow`` in each step, and the limit of each pipe."""
        count, consumers = len(side.station_at), len(side.consumer_at)
        between = pipes.tree_flows(injection(side, np.zeros((consumers, 1)), np.ones((count, 1))))[:, 0]
        radial = np.abs(between) < 0.5
        radial[pipes.meshed] = False
        least, most = (np.abs(pipes.tree_flows(injection(side, f, np.zeros((count, f.shape[1]))))) for f in flow)
        total = float(flow[1].sum(axis=0).max(initial=0))
        least, most = (f * (f > 1e-12 * total) for f in (least.min(axis=1), most.max(axis=1)))
        return cls(side, radial, least * radial, np.minimum(np.where(radial, most, total), limit_kg_s))

    def most_exponents(self, at_consumers: bool = False) -> Floats:
        """For each radial pipe: Σ conductance ÷ least flow over the radial pipes from the stations up to its far end.

        In them, water keeps at least exp(−that) of its excess over the ground. It is infinite for other pipes.
        """
        side = self.side
        nodes, leading = spanning_tree(self.side)
        exponent = np.where(side.loss_kg_s > 0, ratio(side.loss_kg_s, self.least_kg_s, np.inf), 0).tolist()
        at_node = [0.0] * len(side.nodes)
        at_pipe = np.full(len(side.pipes), np.inf)
        ends = (side.tail + side.head).tolist()
        for node, pipe in zip(nodes.tolist(), leading.tolist(), strict=True):
            at_node[node] = at_node[ends[pipe] - node] + (exponent[pipe] if self.radial[pipe] else 0.0)
            at_pipe[pipe] = at_node[node]
        return np.array(at_node)[side.consumer_at] if at_consumers else np.where(self.radial, at_pipe, np.inf)

    @cached_property
    def trunks(self) -> Bools:
        """A row for each of several stations: the pipes that carry just its flow, up to the first junction."""
        side = self.side
        count = len(self.side.pipes)
        trunks = np.zeros((len(side.station_at), count), bool)
        used = {*side.station_at.tolist(), *side.consumer_at.tolist()}
        if len(trunks) <= 1:
            return trunks
        for number, node in enumerate(side.station_at.tolist()):
            is_free = node not in side.consumer_at and (side.station_at == node).sum() == 1
            while is_free:
                at_node = side.pipes_at.members(np.array([node]))[1] % max(count, 1)
                onward = at_node[trunks[:, at_node].sum(axis=0) == 0]
                if len(onward) != 1:
                    break
                trunks[number, onward] = True
                node = int((side.tail + side.head)[onward[0]]) - node
                is_free = node not in used and side.pipes_at.sizes[node] == 2
        return trunks

    def one_way(self, least_kg_s: float) -> tuple[float, float]:
        """The conductance of pipes whose flow never turns, and the most Σ conductance ÷ least flow on a path in them.

        They are the trunk with the least loss, and the radial pipes but those so slow that they would weaken the bound.
        """
        trunk = float((self.trunks @ self.side.loss_kg_s).min()) if least_kg_s > 0 else 0.0
        order = np.argsort(exponents := self.most_exponents())
        conductance = trunk + np.append(0, np.cumsum(self.side.loss_kg_s[order]))
        exponent = float(ratio(trunk, least_kg_s)) + np.append(0, exponents[order])
        best = int(np.argmax(conductance / (1 + exponent)))
        return float(conductance[best]), float(exponent[best])

    def lowest_beyond(self, values: Floats) -> Floats:
        """For each radial pipe, the lowest of its consumers' ``values``."""
        side = self.side
        nodes, leading = spanning_tree(self.side)
        at_node, at_pipe = np.full(len(side.nodes), np.inf), np.full(len(side.pipes), np.inf)
        np.minimum.at(at_node, side.consumer_at, values)
        for node, pipe in zip(nodes[::-1].tolist(), leading[::-1].tolist(), strict=True):
            before = side.tail[pipe] + side.head[pipe] - node
            at_pipe[pipe] = at_node[node]
            at_node[before] = min(at_node[before], at_node[node])
        return at_pipe

    def most_at_stations(self, consumer_kg_s: Floats) -> Floats:
        """The most that each station's pipes and the consumers at its node can take, in each step."""
        side = self.side
        nodes = len(self.side.nodes)
        by_pipes = np.bincount(np.concatenate([side.tail, side.head]), np.tile(self.most_kg_s, 2), nodes)
        at_node = -injection(side, consumer_kg_s, np.zeros((len(side.station_at), consumer_kg_s.shape[1])))
        return (by_pipes[:, None] + at_node)[side.station_at]
