"""When the water that enters a pipe leaves it again, for all pipes at once and for flows that stop and turn.

Number each kilogram of a pipe's water by the net mass that had passed the tail when it stood there. With V(t)
that net mass and W the content, the pipe holds the numbers from V − W to V. Cut the numbers wherever either
bound stands at a step edge. Each stretch then enters and leaves by turns, and the turns pair up.

Water passes through *slots*: each step of a pipe is one, with time running from 0 to 1, and its content is one
more, with the place running from the tail (0) to the head (1). A slot's key is pipe × (steps + 1) + step.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, Ints, expand, ratio
from gridheat.transport.simulator.mixing import along, overlaps

SLIVER = 1e-14  # of all that a pipe holds and carries: less is rounding


class Passages(NamedTuple):
    """Stretches of water. Each array of two rows is for their two edges, and ``enters`` rises from row to row."""

    source: Ints
    target: Ints
    enters: Floats  # where in the source slot
    leaves: Floats  # where in the target slot
    age: Floats  # the steps in between

    def take(self, chosen: Ints | Bools) -> Passages:
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Passages._make(field.take(chosen, axis=-1) for field in self)

    def then(self, onward: Passages) -> Passages:
        """These passages followed by ``onward``, which must be sorted by where they enter."""
        low, high = np.sort(self.leaves, axis=0)
        first, second, middle = overlaps(self.target, low, high, onward.source, *onward.enters)
        before, after = self.take(first), onward.take(second)
        middle = np.where(before.leaves[0] < before.leaves[1], middle, middle[::-1])
        early, late = (ratio(middle - ends[0], ends[1] - ends[0]) for ends in (before.leaves, after.enters))
        age = along(before.age, early) + along(after.age, late)
        return Passages(before.source, after.target, along(before.enters, early), along(after.leaves, late), age)


def joined(parts: Sequence[Passages]) -> Passages:
    return Passages(*(np.concatenate(fields, axis=-1) for fields in zip(*parts, strict=True)))


def find_passages(content_kg: Floats, flow_kg: Floats) -> Passages:
    """The passages of one horizon, from the first content or a step to a step or the last content."""
    count, steps = flow_kg.shape
    passed = np.cumsum(np.hstack([np.zeros((count, 1)), flow_kg]), axis=1)
    bounds = np.hstack([passed, passed - content_kg[:, None]])
    rank, low, high = _stretches(bounds)
    # For each slot, the two bounds between which water enters through it, and those between which it leaves.
    row = np.arange(count)[:, None] * bounds.shape[1]
    step = np.arange(steps)
    head = steps + 1
    inlet, outlet = (row + step + head * against for against in (flow_kg < 0, flow_kg >= 0))
    entry = np.array([np.hstack([inlet, row]), np.hstack([inlet + 1, row + head])]).reshape(2, -1)
    exit_ = np.array([np.hstack([outlet, row + steps]), np.hstack([outlet + 1, row + head + steps])]).reshape(2, -1)
    source, stretch = _crossings(rank[entry])
    leaving, left = _crossings(rank[exit_])
    target = np.empty_like(source)
    entry_order = np.argsort(stretch * head + (source + 1) % head, kind="stable")  # the first content comes first
    target[entry_order] = leaving[np.argsort(left, kind="stable")]

    first = np.flatnonzero(np.diff(source, prepend=-1) | np.diff(target, prepend=-1))
    last = np.append(first[1:], len(source))[: len(first)] - 1
    source, target = source[first], target[first]
    numbers = np.array([low[stretch[first]], high[stretch[last]]])
    ins, outs = bounds.ravel()[entry].take(source, axis=1), bounds.ravel()[exit_].take(target, axis=1)
    numbers = np.where(ins[0] < ins[1], numbers, numbers[::-1])
    enters, leaves = (np.clip((numbers - ends[0]) / (ends[1] - ends[0]), 0, 1) for ends in (ins, outs))
    age = times(target, leaves, steps, steps) - times(source, enters, steps, 0)
    return Passages(source, target, enters, leaves, np.maximum(age, 0))


def times(slot: Ints, within: Floats, steps: int, of_content: int) -> Floats:
    """The time in steps at places within slots."""
    step = slot % (steps + 1)
    return np.where(step == steps, of_content, step + within)


def _stretches(bounds: Floats) -> tuple[Ints, Floats, Floats]:
    """For each bound, the number of stretches below it; and for each stretch, its own two bounds."""
    order = np.argsort(bounds, axis=1, kind="stable") + np.arange(len(bounds))[:, None] * bounds.shape[1]
    ordered = bounds.ravel()[order]
    opens = np.diff(ordered, axis=1, append=ordered[:, -1:]) > SLIVER * (ordered[:, -1:] - ordered[:, :1])
    rank = np.empty(bounds.size, int)
    rank[order.ravel()] = np.cumsum(opens) - opens.ravel()
    at = np.flatnonzero(opens)
    return rank, ordered.ravel()[at], ordered.ravel()[at + 1]


def _crossings(ranks: Ints) -> tuple[Ints, Ints]:
    """Pairs of a slot and a stretch that crosses it."""
    slot, within = expand(np.abs(ranks[1] - ranks[0]))
    return slot, ranks.min(axis=0)[slot] + within


class Cycle:
    """A horizon that repeats. Water in the middle of a pipe may stay for many, and drifts a little in each."""

    def __init__(self, passages: Passages, steps: int) -> None:
        self._passages, self._steps = passages, steps
        self._from_content, self._to_content = (slot % (steps + 1) == steps for slot in passages[:2])
        staying = passages.take(self._from_content & self._to_content)
        self._staying = staying.take(np.abs(staying.leaves[0] - staying.enters[0]) > SLIVER)
        self._drift = self._staying.leaves[0] - self._staying.enters[0]

    def closed(self) -> Passages:
        """Every passage from a step to a step, through however many horizons."""
        passages = self._passages
        old = self._from_content
        kept = self._to_content
        exits = passages.take(old & ~kept)
        exits = _sorted(joined([exits, self._all_stays().then(_sorted(exits))]))
        return joined([passages.take(~old & ~kept), self.to_content().then(exits)])

    def to_content(self) -> Passages:
        """From the steps of one horizon into the content at its end."""
        return self._passages.take(~self._from_content & self._to_content)

    def doubling_stays(self) -> Iterator[Passages]:
        """From the content to the content 1, 2, 4, … horizons later."""
        low, high = self._staying.enters
        for horizons in 2.0 ** np.arange(32):
            shift = (horizons - 1) * self._drift
            yield self._shifted(
                np.maximum(low, low - shift), np.minimum(high, high - shift), np.full(len(low), horizons)
            )

    def _all_stays(self) -> Passages:
        """From where new water first stays for a whole horizon, to where it no longer does."""
        low, high = self._staying.enters
        width = np.abs(self._drift)
        horizons, rest = np.divmod(high - low, width)
        gate = np.where(self._drift > 0, low, high)
        direction = np.sign(self._drift)
        edges = gate, gate + direction * rest, gate + direction * np.minimum(width, high - low)
        zones = (edges[0], edges[1], horizons + 1), (edges[1], edges[2], horizons)
        return joined([self._shifted(np.minimum(a, b), np.maximum(a, b), count) for a, b, count in zones])

    def _shifted(self, low: Floats, high: Floats, horizons: Floats) -> Passages:
        enters = np.array([low, high])
        slot = self._staying.source
        age = np.array([horizons, horizons], float) * self._steps
        return Passages(slot, slot, enters, enters + horizons * self._drift, age).take(high > low)


def _sorted(passages: Passages) -> Passages:
    return passages.take(np.lexsort((passages.enters[0], passages.source)))
