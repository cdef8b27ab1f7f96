"""A heat network as arrays: its supply side, its return side, and where consumers and stations join them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gridheat.arrays import Floats, Groups, Ints, sum_rows
from gridheat.graphs.connectivity import components
from gridheat.notes import Note, warning
from gridheat.schema.boosters import Booster
from gridheat.schema.case import SUPPLY_TABLE, Case
from gridheat.schema.fields import Element
from gridheat.schema.heat import Consumer, Pipe, Station
from gridheat.topology.zones import Zones

COLDEST_C, HOTTEST_C = -60.0, 250.0  # limits of temperature that stand for none


@dataclass(frozen=True)
class Side:
    """The supply pipes or the return pipes of one network. Flow from tail to head counts as positive."""

    name: str
    nodes: Sequence[Hashable]
    pipes: Sequence[Pipe]
    tail: Ints
    head: Ints
    station_at: Ints
    consumer_at: Ints
    inertia_kg: Floats  # the water in each pipe, plus as much water as holds the heat of its wall
    loss_kg_s: Floats  # the heat loss of each pipe per kelvin, over the water's specific heat
    ground_c: Floats  # one column if it never changes, else one a step
    first_stations: Ints  # of each zone
    boosters: Mapping[int, Booster]  # by the number of their pipe

    @property
    def mixes(self) -> bool:
        """Whether loops or further stations let streams meet, and flows turn."""
        return len(self.station_at) > 1 or len(self.pipes) >= len(self.nodes)

    def mirrors(self, other: Side) -> bool:
        """Whether both sides have the same pipes, with the stations and the consumers at the same places."""
        places = ("tail", "head", "station_at", "consumer_at")
        same_places = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in places)
        has_boosters = self.boosters or other.boosters
        return same_places and not has_boosters and all(pipe.side == "both" for pipe in (*self.pipes, *other.pipes))

    @cached_property
    def pipes_at(self) -> Groups:
        """Ends by node. End ``i`` is the tail of pipe ``i``, and end ``i + len(pipes)`` its head."""
        return Groups(np.concatenate([self.tail, self.head]), len(self.nodes))

    @cached_property
    def zone_of_nodes(self) -> Ints:
        if len(self.first_stations) == 1:
            return np.zeros(len(self.nodes), int)
        label = components(len(self.nodes), self.tail, self.head)
        return np.argsort(label[self.station_at[self.first_stations]])[label]

    @cached_property
    def decay_per_s(self) -> Floats:
        """The rate at which water in each pipe loses its excess over the ground."""
        return np.divide(self.loss_kg_s, self.inertia_kg, np.zeros(len(self.pipes)), where=self.inertia_kg > 0)

    def through_flow(self, pipe_flow: Floats, feed_at: Ints, feed_flow: Floats) -> Floats:
        """All that flows into each node, from pipes and from the given feeds."""
        steps = feed_flow.shape[1]
        if steps > 1 and unchanging(feed_flow, pipe_flow):
            return np.repeat(self.through_flow(pipe_flow[:, :1], feed_at, feed_flow[:, :1]), steps, axis=1)
        arriving = np.concatenate([np.maximum(pipe_flow, 0), np.maximum(-pipe_flow, 0), feed_flow])
        return sum_rows(arriving, np.concatenate([self.head, self.tail, feed_at]), len(self.nodes))

    def topological_order(self, pipe_flow: Floats) -> Ints:
        """For each node, the most pipes that lie on any path to it, along the flows of all steps.

        Nodes that can reach each other count as one.
        """
        forward, backward = pipe_flow.max(axis=1) > 0, pipe_flow.min(axis=1) < 0
        start = np.concatenate([self.tail[forward], self.head[backward]])
        end = np.concatenate([self.head[forward], self.tail[backward]])
        graph = csr_array((np.ones(len(start)), (start, end)), (len(self.nodes),) * 2)
        count, group = connected_components(graph, connection="strong")
        onward = group[start] != group[end]
        return _longest_paths(group[start[onward]], group[end[onward]], count)[group]


def unchanging(*flows: Floats) -> bool:
    """Whether every step is like the first."""
    return all((flow == flow[:, :1]).all() for flow in flows)


def _longest_paths(start: Ints, end: Ints, count: int) -> Ints:
    """For each node of a graph without cycles, the most edges on any path to it."""
    followers = end[np.argsort(start)].tolist()
    first = [0, *np.cumsum(np.bincount(start, minlength=count)).tolist()]
    waiting = np.bincount(end, minlength=count).tolist()
    level = [0] * count
    ready = [node for node in range(count) if not waiting[node]]
    for node in ready:  # in the order of their levels, so the last to reach a node is the furthest
        for follower in followers[first[node] : first[node + 1]]:
            waiting[follower] -= 1
            if not waiting[follower]:
                level[follower] = level[node] + 1
                ready.append(follower)
    return np.array(level, int)


class District:
    """One heat network with all its zones. ``case`` holds just its elements. Its ``name`` is its first station's."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self.horizon = case.horizon
        self.stations = case[Station]
        self.consumers = case[Consumer]
        self.station_names = [str(station.node) for station in self.stations]
        self.consumer_names = [consumer.name for consumer in self.consumers]
        self.name = self.station_names[0]
        self.mw_per_kg_s_k = case.heat.heat_capacity_j_kg_k / 1e6
        self.zones = Zones.of(case)
        self.supply = _make_side(case, "supply", "node", self.zones)
        self.return_ = _make_side(case, "return", "return_node", self.zones)
        self.demand_mw = self.per_consumer("heat_mw", profiled=True)

    @property
    def mixes(self) -> bool:
        return self.supply.mixes or self.return_.mixes

    @property
    def inertia_kg(self) -> float:
        """The thermal inertia of all pipes on both sides, as a mass of water."""
        return float(self.supply.inertia_kg.sum() + self.return_.inertia_kg.sum())

    def without_storage(self) -> District:
        """The same network with pipes that lose as much heat, but hold next to no water."""
        twin = copy(self)
        twin.supply, twin.return_ = (replace(s, inertia_kg=s.inertia_kg * 1e-9) for s in (self.supply, self.return_))
        return twin

    def per_consumer(self, field: str, *, profiled: bool = False) -> Floats:
        """A field of the consumers: one column, or with their profiles applied a column a step."""
        values = [getattr(consumer, field) for consumer in self.consumers]
        if profiled:
            return self.horizon.sized(values, (consumer.profile for consumer in self.consumers))
        return np.array(values, float).reshape(-1, 1)

    def supply_limits(self) -> tuple[Floats, Floats]:
        """The consumers' hard limits. There is no lower one where cold supply has a price."""
        lowest = self.per_consumer("min_supply_c")
        if self.case.heat.cold_supply_cost_per_mwh_k is not None:
            lowest = np.full_like(lowest, COLDEST_C)
        return lowest, self.per_consumer("max_supply_c")

    def per_station(self, field: str) -> Floats:
        """A field of the stations, as one column. Where it is not set it is NaN."""
        return np.array([getattr(station, field) for station in self.stations], float).reshape(-1, 1)

    def hottest_feed_c(self) -> Floats:
        """One column: the highest ``max_supply_c`` of each zone's stations."""
        return np.maximum.reduceat(self.per_station("max_supply_c"), self.zones.first_stations)

    def todays_supply_c(self) -> Floats:
        """Each station's ``supply_c`` in each step, and NaN for a station without one."""
        return self.horizon.series(
            np.nan if station.supply_c is None else station.supply_c for station in self.stations
        )

    def held_supply_c(self, otherwise: Floats | float = np.nan) -> Floats:
        """The supply temperatures that are not to be chosen, and ``otherwise`` for those that are."""
        decided = self.case.decided.get(SUPPLY_TABLE, {})
        free = np.full(self.horizon.steps, np.nan)
        held_c = np.array([decided.get(name, free) for name in self.station_names])
        return np.where(np.isnan(held_c), otherwise, held_c)

    def equal_flows_note(self) -> Note | None:
        """A warning if several stations share the flow equally only because nothing else is set."""
        unset = [f'"{s.node}"' for s in self.stations if (s.flow_share, s.flow_kg_s, s.heat_mw) == (None, None, None)]
        if len(unset) < 2:
            return None
        text = f"At given flows, {', '.join(unset)} carry equal flows, whatever their heat costs."
        return warning("equal_flows", f"{text} Set flow_share to choose.")

    def station_setting(self, field: str) -> Floats:
        """``flow_kg_s`` or ``heat_mw`` of the stations in each step. Where it is not set it is NaN."""
        return self.per_station(field) * self.horizon.series(s.profile or 1.0 for s in self.stations)


def _make_side(case: Case, name: str, node_field: str, zones: Zones) -> Side:
    pipes = [pipe for pipe in case[Pipe] if pipe.side in ("both", name)]
    index: dict[Hashable, int] = {}

    def numbers(elements: Sequence[Element], field: str) -> Ints:
        return np.array([index.setdefault(getattr(e, field), len(index)) for e in elements], int)

    station_at = numbers(case[Station], node_field)
    tail, head = numbers(pipes, "from_node"), numbers(pipes, "to_node")
    consumer_at = numbers(case[Consumer], node_field)
    sizes = [(pipe.length_m, pipe.diameter_m, pipe.wall_j_per_m_k, pipe.loss_w_per_m_k) for pipe in pipes]
    length, diameter, wall, loss = np.array(sizes).reshape(-1, 4).T
    specific_heat = case.heat.heat_capacity_j_kg_k
    inertia = length * (case.heat.density_kg_m3 * np.pi / 4 * diameter**2 + wall / specific_heat)
    inertia *= [pipe.delay_factor for pipe in pipes]
    grounds = [case.heat.ground_c if pipe.ground_c is None else pipe.ground_c for pipe in pipes]
    varies = any(isinstance(ground, str) for ground in grounds)
    ground = case.horizon.series(grounds) if varies else np.array(grounds, float).reshape(-1, 1)
    on_pipe = {booster.pipe: booster for booster in case[Booster] if booster.side == name}
    boosters = {number: on_pipe[pipe.name] for number, pipe in enumerate(pipes) if pipe.name in on_pipe}
    places = (tail, head, station_at, consumer_at)
    loss_kg_s = loss * length / specific_heat
    return Side(name, list(index), pipes, *places, inertia, loss_kg_s, ground, zones.first_stations, boosters)
