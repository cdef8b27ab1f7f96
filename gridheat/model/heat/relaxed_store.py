"""One side of a network as a store of heat, for the relaxation: its balance, and the least that it can lose.

Energy flows are in kg·K/s, and contents in that times a step. docs/variable-flow.md says why each row holds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.arrays import Floats
from gridheat.model.heat.formulation import Formulation
from gridheat.topology.district import Side
from gridheat.transport.envelope import Envelope
from gridheat.transport.pipe_bounds import PipeBounds
from gridheat.transport.water import Pieces

LOSS_TANGENTS = 6
QUICK = 0.3  # radial pipes up to this exponent of decay count as quickly flushed
RARE = 0.01  # feeds with at most this share of the flow may be colder than the temperature that counts as lowest


@dataclass(frozen=True)
class Outflow:
    """All that leaves a side in each step, and the range in which its temperature lies at every moment."""

    mass: Affine
    energy: Affine
    coldest_c: float
    warmest_c: float
    most_kg_s: Floats


@dataclass(frozen=True)
class Feeds:
    """For each feed of a side: the coldest that it is, and its largest flow in each step."""

    coldest_c: Floats
    most_kg_s: Floats

    def usual_coldest_c(self) -> float:
        order = np.argsort(self.coldest_c)
        flow = np.cumsum(self.most_kg_s.sum(axis=1)[order])
        return float(self.coldest_c[order][np.searchsorted(flow, RARE * flow[-1])]) if len(flow) else 0.0

    def most_deficit(self, celsius: float) -> Floats:
        """The most energy by which the inflow of each step can fall short of this temperature."""
        return np.maximum(celsius - self.coldest_c, 0) @ self.most_kg_s


class Store:
    """``gain`` is the rise of the content in each step. Unless it ``holds`` heat, it stands for the steady model."""

    def __init__(
        self, system: Formulation, side: Side, bounds: Envelope, feeds: Feeds, first: Pieces | None, holds: bool
    ) -> None:
        self._system = system
        self._side = side
        self._bounds = bounds
        self._feeds = feeds
        self._ones = np.ones(system.steps)
        self._mass = side.inertia_kg * bounds.live * holds / system.horizon.step_s
        self._conductance = side.loss_kg_s * bounds.live
        self._ground_c = float(side.ground_c.min(initial=250))
        warmest_c = np.maximum(bounds.warmest_c, bounds.coldest_c)
        self._loss_range = self._loss_at(bounds.coldest_c), self._loss_at(warmest_c)
        self._room = float(self._mass @ np.maximum(bounds.warmest_c - bounds.coldest_c, 0))
        self.loss = system.add_variables("loss", 1, *self._loss_range)
        self._content = system.add_variables("content", 1, 0, self._room)  # above the coldest, at the end of each step
        self._mean = system.add_variables("mean_content", 1, 0)
        self._first = first
        self._cyclic = first is None
        start = None
        if first is not None:
            start = float(self._mass[first.key] @ first.integrals() - self._mass @ bounds.coldest_c)
        self._before = _step_before(self._content, start)
        self.gain = self._content - self._before

    def balance(self, inflow: Affine, out: Outflow) -> None:
        self._system.add_rows("balance", inflow - out.energy - self.loss - self.gain, 0, 0)
        if not self._mass.any():
            return
        self._limit_mean(out)
        if not (self._side.mixes and self._cyclic):  # or else the radial pipes get a higher floor
            self._limit_loss(self._bounds.coldest_c, self.loss)
        if self._side.mixes:
            self._limit_cooling()

    def flush_outward(self, pipe_bounds: PipeBounds, feed_c: float) -> Affine:
        """Over a cycle, radial supply pipes are little colder than ``feed_c``, although water in loops may stand.

        If the other pipes lost nothing, the least flows would give each radial one a floor. What they do lose saves
        the radial ones only a share of it. Gives the most that they can lose, in each step.
        """
        exponents = pipe_bounds.most_exponents()
        ground_c = self._ground_c
        floor_c = ground_c + max(feed_c - ground_c, 0) * np.exp(-exponents)
        self._over_horizon(self.loss - self._loss_at(floor_c))
        floor_c = np.where(exponents <= QUICK, floor_c, ground_c)
        saved = self._system.add_variables("saved", 1, 0)
        elsewhere = self.loss + saved - self._loss_at(floor_c)
        self._over_horizon(elsewhere * -np.expm1(-QUICK) - saved)
        self._limit_loss(floor_c, self.loss + saved)
        return elsewhere

    def flush_inward(self, pipe_bounds: PipeBounds, feed_c: Floats, inflowing: Affine | None) -> None:
        """Likewise, radial return pipes are little colder than the ``feed_c`` of the consumers beyond them.

        Any deficit below that is made by losing heat, or is ``inflowing``. It passes the radial pipes only once, and
        in a limited time. The pipes that are flushed most slowly are left out, as far as that pays.
        """
        exponents = pipe_bounds.most_exponents()
        ground_c = self._ground_c
        above_k = (
            np.clip(pipe_bounds.lowest_beyond(feed_c), ground_c, np.maximum(self._bounds.warmest_c, ground_c))
            - ground_c
        )
        order = np.argsort(exponents)
        least_loss = np.cumsum((self._conductance * above_k)[order]) / (1 + exponents[order])
        largest = float(exponents[order][np.argmax(least_loss)]) if least_loss.any() else 0.0
        below_ground = self._feeds.most_deficit(ground_c)
        saved = self._system.add_variables("saved", 1, 0)
        deficit = self.loss + (2 * below_ground - self._loss_at(ground_c))
        self._over_horizon((deficit if inflowing is None else deficit + inflowing) * largest + below_ground - saved)
        self._limit_loss(ground_c + above_k * (exponents <= largest), self.loss + saved)

    def follow_deficit(
        self, pipe_bounds: PipeBounds, feed_c: float, least_kg_s: float, inflow: Affine, outflow: Affine
    ) -> None:
        """The deficit below ``feed_c`` in the pipes. It limits their content, and how little they can lose.

        Args:
            least_kg_s: The least flow through all stations together.
            inflow, outflow: The most deficit that comes in, and a part of what leaves.
        """
        system = self._system
        bounds = self._bounds
        mass = self._mass
        coldest_c = min(float(bounds.coldest_c.min(initial=feed_c)), self._ground_c, feed_c)
        held = system.add_variables("held_deficit", 1, 0)
        at_first = None
        if (first := self._first) is not None:
            lacking_k = (np.maximum(feed_c - first.ya, 0) + np.maximum(feed_c - first.yb, 0)) / 2
            at_first = float(mass[first.key] @ (lacking_k * (first.b - first.a)))
        made = self.loss - self._loss_at(coldest_c) + inflow
        at_least(system, _step_before(held, at_first) + made - outflow - held)
        content = self._content + float(mass @ bounds.coldest_c)
        warmest_c = bounds.warmest_c.max(initial=feed_c)
        at_least(system, content + held - float(mass.sum() * feed_c))
        unusable = held * (max(warmest_c - coldest_c, 1.0) / max(feed_c - coldest_c, 1.0))
        at_least(system, float(mass.sum() * warmest_c) - content - unusable)
        if self._side.mixes:
            conductance, exponent = pipe_bounds.one_way(least_kg_s)
            least = self._loss_at(coldest_c) + conductance * (feed_c - coldest_c)
            self._over_horizon(self.loss - least + (made + (at_first or 0.0) / system.steps) * exponent)

    def _limit_mean(self, out: Outflow) -> None:
        """The inflow is steady within a step. So the mean content falls short of the mean of its two ends only as far
        as the outflow is warm early and cold late: by at most mass × spread × f × (1 − f) / 2, for a warm share f.
        """
        system = self._system
        bounds = self._bounds
        spread = max(out.warmest_c - out.coldest_c, 0)
        sag = system.add_variables("sag", 1)
        if system.self_regulating:  # flows change within a step, so only the range of the net inflow is known
            widest = max(bounds.node_warmest_c.max() - bounds.node_coldest_c.min(), 0)
            at_least(system, out.most_kg_s * widest / 4 - sag)
        else:
            for f in np.linspace(0, 1, 5):
                most = (out.mass * (spread * f**2) + (out.energy - out.mass * out.coldest_c) * (1 - 2 * f)) * 0.5
                at_least(system, most - sag)
        uneven_loss = (self._loss_range[1] - self._loss_range[0]) / 8
        at_least(system, self._mean - (self._content + self._before) * 0.5 + sag + uneven_loss)

    def _limit_loss(self, floor_c: Floats, loss: Affine) -> None:
        """The loss is least when the content above ``floor_c`` lies in the pipes that lose heat most slowly."""
        mass, conductance = self._mass, self._conductance
        least = self._loss_at(floor_c)
        room = np.maximum(self._bounds.warmest_c - floor_c, 0)
        above = self._mean - self._ones * (mass @ (floor_c - self._bounds.coldest_c))
        order = np.flatnonzero(mass * room > 0)
        order = order[np.argsort(conductance[order] / mass[order])]
        held, lost = np.cumsum((mass * room)[order]), np.cumsum((conductance * room)[order])
        at_least(self._system, loss - least)
        if not len(held):
            return
        shares = np.linspace(0.05, 0.99, LOSS_TANGENTS)
        for i in np.unique(np.searchsorted(held, shares * held[-1])):
            line = (above - self._ones * held[i]) * (conductance[order[i]] / mass[order[i]])
            at_least(self._system, loss - line - (least + lost[i]))

    def _limit_cooling(self) -> None:
        """In a mesh water may stand. But it gets colder than the feeds only by losing heat, and that takes time."""
        system = self._system
        bounds = self._bounds
        ones = self._ones
        coldest_c, warmest_c = float(bounds.coldest_c.min()), float(bounds.warmest_c.max())
        usual_c = float(np.clip(min(self._feeds.usual_coldest_c(), bounds.first_coldest_c), coldest_c, warmest_c))
        deficit = system.add_variables("deficit", 1, 0)
        at_least(system, self._content + deficit - ones * (self._mass.sum() * (usual_c - coldest_c)))
        # Water that lacks heat has none to spare.
        unusable = deficit * (max(warmest_c - coldest_c, 1.0) / max(usual_c - coldest_c, 1.0))
        at_least(system, Affine(ones * self._room) - self._content - unusable)
        made = self._conductance.sum() * max(usual_c - self._ground_c, 0) + self._feeds.most_deficit(usual_c)
        at_least(system, _step_before(deficit, None if self._cyclic else 0.0) - deficit + made)

    def _loss_at(self, celsius: Floats | float) -> Floats:
        return self._ones * (self._conductance @ (np.reshape(celsius, (-1, 1)) - self._side.ground_c))

    def _over_horizon(self, surplus: Affine) -> None:
        at_least(self._system, surplus.total(steps=1))


def at_least(system: Formulation, surplus: Affine) -> None:
    """``surplus`` ≥ 0."""
    system.add_rows("holds", surplus, 0, np.inf)


def _step_before(values: Affine, start: float | None) -> Affine:
    """For each step, the value of the one before. Without a ``start``, the last comes before the first."""
    steps = np.arange(len(values.offset))
    before = values[np.roll(steps, 1)]
    return before if start is None else before * (steps > 0) + start * (steps == 0)
