"""Tells an open valve that only flushes cold water from one whose supply is too cold.

Water that has stood is cold whatever the stations do, and the valve is open until it is gone. That is allowed if the
stations fed in a supply that will do once it flows: at all times at which the water on its way can have left them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridheat.arrays import Bools, Floats, ratio
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.steady import SteadySide

TRACER_DECAY = 1e-7  # a tracer's rate of decay: what is left of the tracer gives the water's age


@dataclass(frozen=True)
class SteadySupply:
    """What would arrive with some valves open: ``from_ground_c`` + Σ ``weights`` × the stations' supply.

    ``steps_back`` counts the earlier steps in which that water can have been fed in.
    """

    weights: Floats
    from_ground_c: Floats
    steps_back: Floats
    cyclic: bool

    @classmethod
    def of(cls, circuit: Circuit, flows: Flows, open_kg_s: Floats, opened: Bools, cyclic: bool) -> SteadySupply:
        side = circuit.district.supply
        step_s = circuit.district.horizon.step_s
        consumer = np.where(opened, open_kg_s, flows.consumer)
        zones = circuit.district.zones
        steady = circuit.flows(consumer, zones.shares(flows.station) * zones.taken(consumer))
        ageing = replace(side, loss_kg_s=side.inertia_kg * TRACER_DECAY, ground_c=0 * side.ground_c)
        cooled, aged = (SteadySide(pipes, steady.supply, side.station_at, steady.station) for pipes in (side, ageing))
        weights = np.array([cooled.reach(number)[side.consumer_at] for number in range(len(side.station_at))])
        tracer_left = aged.temperatures(np.ones_like(steady.station))[side.consumer_at]
        age_s = -np.log(np.maximum(tracer_left, 1e-9)) / TRACER_DECAY
        steps_back = np.zeros(age_s.shape)
        for zone in range(zones.count):
            in_zone = zones.of_consumer == zone
            fed_kg_s = flows.station[zones.of_station == zone].sum(axis=0)
            fed_meanwhile_kg = age_s[in_zone] * consumer[in_zone].sum(axis=0) * opened[in_zone]
            steps_back[in_zone] = _steps_to_feed(fed_meanwhile_kg, fed_kg_s * step_s, cyclic)
        return cls(weights, cooled.temperatures(0 * steady.station)[side.consumer_at], steps_back, cyclic)

    def coldest_c(self, supply_c: Floats) -> Floats:
        """What arrives at each consumer in each step, if its water was fed in in the coldest of those steps."""
        coldest = np.full(self.steps_back.shape, np.inf)
        for back in range(int(self.steps_back.max(initial=0)) + 1):
            arriving = np.einsum("sct,st->ct", self.weights, np.roll(supply_c, back, axis=1))
            coldest = np.where(back <= self.steps_back, np.minimum(coldest, arriving), coldest)
        return coldest + self.from_ground_c

    def needs_of_feeds(self, needed_c: Floats, cells: Bools) -> tuple[Floats, Floats]:
        """By the step of feeding: the stations' shares of each consumer's water, and the mean supply that it needs."""
        kept = self.weights.sum(axis=0)
        shares_on_arrival = ratio(self.weights, kept)
        needed_feed_c = ratio(needed_c - self.from_ground_c, kept)
        shares = 0 * shares_on_arrival
        most_c = np.full(kept.shape, -np.inf)
        for back in range(int(self.steps_back.max(initial=0, where=cells)) + 1):
            fed_c = np.roll(np.where(cells & (back <= self.steps_back), needed_feed_c, -np.inf), -back, axis=1)
            shares = np.where(fed_c > most_c, np.roll(shares_on_arrival, -back, axis=2), shares)
            most_c = np.maximum(most_c, fed_c)
        return shares, most_c


def _steps_to_feed(wanted_kg: Floats, step_kg: Floats, cyclic: bool) -> Floats:
    """How many steps before each one it took to feed in so much. They reach back one cycle, or to the start."""
    steps = np.arange(len(step_kg))
    until_kg = np.append(0, np.cumsum(np.tile(step_kg, 2)))
    now = len(steps) + steps
    first = np.searchsorted(until_kg, until_kg[now] - wanted_kg, "right") - 1
    return np.clip(now - first, 0, len(steps) - 1 if cyclic else steps)
