"""The controls of variable flow, and the range within which each consumer's flow may lie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.arrays import Floats, Ints, ratio
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Flows, injection

DEFAULT_FLOW_FACTORS = (0.5, 1.3)
MOST_UNGROUPED = 8  # up to this many consumers, each has its own control
GROUPS = 4
NARROWEST_WINDOW_K = 0.01  # a return that is held at one temperature is met to half of this


@dataclass(frozen=True)
class Ranges:
    """For each consumer: the limits of its flow in each step, and of its return temperature."""

    low_kg_s: Floats
    high_kg_s: Floats
    coldest_c: Floats
    warmest_c: Floats

    @classmethod
    def of(cls, circuit: Circuit, *, widened: bool = False, pinned: str | None = None) -> Ranges:
        """With ``widened``, default limits give way where the follow-load flow lies outside them.

        With ``pinned``, each flow is that of this mode.
        """
        district = circuit.district
        nominal = np.repeat(district.per_consumer("flow_kg_s"), district.horizon.steps, axis=1)
        low, high = (factor * nominal for factor in DEFAULT_FLOW_FACTORS)
        if widened:
            following = district.per_consumer("flow_kg_s", profiled=True)
            low = np.minimum(low, np.where(following < low, DEFAULT_FLOW_FACTORS[0] * following, low))
            high = np.maximum(high, np.where(following > high, DEFAULT_FLOW_FACTORS[1] * following, high))
        stated_low, stated_high = district.per_consumer("min_flow_kg_s"), district.per_consumer("max_flow_kg_s")
        coldest, warmest = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
        room = np.maximum(NARROWEST_WINDOW_K - (warmest - coldest), 0) / 2
        low = np.where(np.isnan(stated_low), low, stated_low)
        high = np.where(np.isnan(stated_high), high, stated_high)
        if pinned:
            low = high = circuit.consumer_flows(pinned)
        return cls(low, high, coldest - room, warmest + room)

    def flows_at(
        self, supply_c: Floats, cooled_kg_k_s: Floats, margin_k: float | Floats = 0.0
    ) -> tuple[Floats, Floats]:
        """The flows between which each return stays ``margin_k`` within its limits, as far as the flow may go.

        ``cooled_kg_k_s`` is the heat drawn over the water's specific heat.
        """
        margin = np.minimum(margin_k, (self.warmest_c - self.coldest_c) / 2)
        least = cooled_kg_k_s / np.maximum(supply_c - self.coldest_c - margin, 1e-9)
        most = np.maximum(cooled_kg_k_s, 1e-12) / np.maximum(supply_c - self.warmest_c + margin, 1e-30)
        return np.clip(least, self.low_kg_s, self.high_kg_s), np.clip(most, self.low_kg_s, self.high_kg_s)


@dataclass(frozen=True)
class Controls:
    """How all flows change with each control (first axis), at given flows.

    The first controls scale the flows of a group of consumers each. The others shift a share of the total flow
    from the first adjustable station to another one.
    """

    group: Ints
    station: Floats
    supply: Floats
    return_: Floats

    @classmethod
    def at(cls, circuit: Circuit, flows: Flows, group: Ints) -> Controls:
        district = circuit.district
        adjustable = adjustable_stations(district)
        follows = np.zeros_like(flows.station)
        follows[adjustable] = flows.station[adjustable] + 1e-12
        follows /= follows.sum(axis=0)
        consumer = [flows.consumer * (group == number)[:, None] for number in range(group.max(initial=0) + 1)]
        station = [follows * change.sum(axis=0) for change in consumer]
        for other in adjustable[1:]:
            consumer.append(np.zeros_like(flows.consumer))
            station.append(np.zeros_like(flows.station))
            station[-1][[adjustable[0], other]] = np.outer([-1, 1], flows.consumer.sum(axis=0))
        pairs = list(zip(consumer, station, strict=True))
        supply = circuit.supply.flow_changes(flows.supply, [injection(district.supply, *pair) for pair in pairs])
        return_ = circuit.return_.flow_changes(flows.return_, [-injection(district.return_, *pair) for pair in pairs])
        return cls(group, np.array(station), np.array(supply), np.array(return_))

    @property
    def count(self) -> int:
        return len(self.station)


def adjustable_stations(district: District) -> Ints:
    """The stations whose flow is not fixed. In each zone, one that is no tank always follows the consumers."""
    zones = district.zones
    free = np.isnan(district.per_station("flow_kg_s"))
    free_in_zone = zones.fed(free & ~zones.is_tank)[:, 0]
    for zone in np.unique(zones.of_station[free_in_zone == 0]):
        free[np.argmax((zones.of_station == zone) & ~zones.is_tank[:, 0])] = True
    return np.flatnonzero(free)


def group_consumers(circuit: Circuit) -> Ints:
    """For each consumer, the number of its control."""
    count = len(circuit.district.consumers)
    return np.arange(count) if count <= MOST_UNGROUPED else by_travel_time(circuit, GROUPS)


def by_travel_time(circuit: Circuit, groups: int) -> Ints:
    """Groups of about equal nominal flow, from the consumers that water reaches soonest to those it reaches last."""
    nominal = circuit.district.per_consumer("flow_kg_s")
    zones = circuit.district.zones
    flows = circuit.flows(nominal, zones.taken(nominal) * zones.shares(~zones.is_tank))
    side = circuit.district.supply
    count = len(nominal)
    transit = ratio(side.inertia_kg, flows.supply.mean(axis=1))[:, None]
    order = np.argsort(-circuit.supply.pressures(transit)[side.consumer_at, 0], kind="stable")
    size = flows.consumer.mean(axis=1)[order] + 1e-12
    group = np.zeros(count, int)
    group[order] = (np.cumsum(size) - size / 2) / size.sum() * groups
    return np.unique(group, return_inverse=True)[1]
