"""Pipes in series become one, where nothing joins between them and they cool alike."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridheat.arrays import Floats, Ints, ratio
from gridheat.topology.district import Side
from gridheat.transport.water import Pieces

ALIKE = 1.6  # the widest ratio of the rates at which water cools along one merged pipe


@dataclass(frozen=True)
class Merged:
    """``side`` has the merged pipes. For each true pipe: its ``owner``, and where its ends lie along that, in kg."""

    side: Side
    owner: Ints
    tail_kg: Floats
    head_kg: Floats
    direction: Floats

    @classmethod
    def of(cls, side: Side) -> Merged:
        count = len(side.pipes)
        owner = np.zeros(count, int)
        tail_kg = np.zeros(count)
        head_kg = np.zeros(count)
        direction = np.ones(count)
        chains = _chains(side)
        mass = side.inertia_kg.tolist()
        ends = []
        for number, (start, end, chain) in enumerate(chains):
            ends.append((start, end))
            passed = 0.0
            for pipe, forward in chain:
                edges = passed, passed + mass[pipe]
                passed = edges[1]
                owner[pipe] = number
                direction[pipe] = 1 if forward else -1
                tail_kg[pipe], head_kg[pipe] = edges if forward else edges[::-1]
        end_nodes = np.array(ends, int).reshape(-1, 2)
        kept = np.unique(np.concatenate([end_nodes.ravel(), side.station_at, side.consumer_at]))
        first = [chain[0][0] for *_, chain in chains]
        merged = replace(
            side,
            nodes=[side.nodes[node] for node in kept.tolist()],
            pipes=[side.pipes[pipe] for pipe in first],
            tail=np.searchsorted(kept, end_nodes[:, 0]),
            head=np.searchsorted(kept, end_nodes[:, 1]),
            station_at=np.searchsorted(kept, side.station_at),
            consumer_at=np.searchsorted(kept, side.consumer_at),
            inertia_kg=np.bincount(owner, side.inertia_kg, len(first)) * 1.0,
            loss_kg_s=np.bincount(owner, side.loss_kg_s, len(first)) * 1.0,
            ground_c=side.ground_c[first],
            boosters={},
        )
        return cls(merged, owner, tail_kg, head_kg, direction)

    def parcels(self, content: Pieces) -> tuple[Ints, Floats]:
        """The merged pipe of each piece, and its mass, mean and rise, in their order from the head to the tail."""
        pipe, a, b, ya, yb = content
        length = (self.head_kg - self.tail_kg)[pipe]
        order = np.lexsort((-(self.tail_kg[pipe] + length * (a + b) / 2), self.owner[pipe]))
        rows = np.column_stack([np.abs(length) * (b - a), (ya + yb) / 2, (ya - yb) * self.direction[pipe]])
        order = order[rows[order, 0] > 0]
        return self.owner[pipe][order], rows[order]


def _chains(side: Side) -> list[tuple[int, int, list[tuple[int, bool]]]]:
    """Each chain's first and last node, and its pipes with whether they point along it."""
    tail = side.tail.tolist()
    head = side.head.tolist()
    count = len(side.pipes)
    plain = side.pipes_at.sizes == 2
    plain[side.station_at] = plain[side.consumer_at] = False
    nodes = np.flatnonzero(plain)
    pairs = side.pipes_at.members(nodes)[1].reshape(-1, 2) % max(count, 1)
    same_ground = (side.ground_c[pairs[:, 0]] == side.ground_c[pairs[:, 1]]).all(axis=1)
    # By node, the sum of its two pipes' numbers: less the one, that gives the other.
    pair_sum = dict(zip(nodes[same_ground].tolist(), pairs[same_ground].sum(axis=1).tolist(), strict=True))
    decay = ratio(side.loss_kg_s, side.inertia_kg, np.nan).tolist()  # NaN for a pipe of no length, which suits any
    free = [True] * count
    chains = []
    for seed in range(count):
        if not free[seed]:
            continue
        free[seed] = False
        slowest = decay[seed]
        fastest = decay[seed]
        ends = [tail[seed], head[seed]]
        arms = ([(seed, True)], [(seed, True)])
        for onward, arm in enumerate(arms):
            while ends[onward] in pair_sum:
                pipe = pair_sum[ends[onward]] - arm[-1][0]
                if not free[pipe]:
                    break
                low, high = np.fmin(slowest, decay[pipe]), np.fmax(fastest, decay[pipe])
                far = tail[pipe] + head[pipe] - ends[onward]
                if high > ALIKE * low or far == ends[1 - onward]:
                    break
                arm.append((pipe, (head[pipe] == far) == onward))
                free[pipe] = False
                ends[onward] = far
                slowest = low
                fastest = high
        chains.append((ends[0], ends[1], arms[0][:0:-1] + arms[1]))
    return chains
