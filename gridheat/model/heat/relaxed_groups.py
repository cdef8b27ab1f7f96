"""The consumers in the relaxation: the ranges of their flows and temperatures, and their sums by group."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.arrays import Bools, Floats, Ints, ratio, sum_rows
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.relaxed_store import at_least
from gridheat.topology.controls import Ranges
from gridheat.transport.envelope import Envelope

MOST_GROUPS = 12
MOST_GROUPS_IN_A_MESH = 4  # more would not tighten the bound there
SLACK_K = 3e-3  # more than any leeway that a schedule is given

Range = tuple[Floats, Floats]
RangesAt = Callable[[Floats, Floats], Ranges]


@dataclass(frozen=True)
class Consumers:
    """For each consumer and step, the range of its flow, of its mean supply and of its return."""

    flow: Range
    supply_c: Range
    return_c: Range

    def widest_flow(self) -> Range:
        return self.flow[0].min(axis=1), self.flow[1].max(axis=1)

    def widest_return_c(self) -> Range:
        flowing = self.flow[1] > 0
        return self.return_c[0].min(1, where=flowing, initial=250), self.return_c[1].max(1, where=flowing, initial=-60)


@dataclass(frozen=True)
class Groups:
    """Consumers added up: the flow, the arriving and the leaving energy of each group."""

    flow: Affine
    arriving: Affine
    leaving: Affine
    number: Ints  # of each consumer's group

    @property
    def count(self) -> int:
        return int(self.number.max(initial=-1)) + 1


def narrowed(
    system: Formulation, limits: Range, ranges_at: RangesAt, heat_mw: Range, supply: Envelope | None
) -> Consumers:
    """The limits, each narrowed by what the others imply."""
    district = system.district
    least, most = (edge / district.mw_per_kg_s_k for edge in heat_mw)
    coldest, warmest = limits[0] - SLACK_K, limits[1] + SLACK_K
    if supply is not None:
        at = district.supply.consumer_at[:, None]
        coldest = np.maximum(coldest, supply.node_coldest_c[at])
        warmest = np.minimum(warmest, supply.node_warmest_c[at])
    ranges = ranges_at(coldest, warmest)
    window = ranges.coldest_c - SLACK_K, ranges.warmest_c + SLACK_K
    low = np.clip(least / np.maximum(warmest - window[0], 1e-9), ranges.low_kg_s, ranges.high_kg_s)
    high = np.clip(ratio(most, np.maximum(coldest - window[1], 0), np.inf), low, ranges.high_kg_s)
    return_c = (
        np.maximum(window[0], coldest - ratio(most, low, np.inf)),
        np.minimum(window[1], warmest - ratio(least, high)),
    )
    return Consumers((low, high), (coldest + 0 * low, warmest + 0 * low), return_c)


def add_groups(system: Formulation, consumers: Consumers, apart: Bools) -> Groups:
    """Many consumers are added up in groups of like returns.

    Those that are ``apart`` have no given load, and so ranges that would swamp the others'. They are one more group.
    """
    low, high = consumers.flow
    others = np.flatnonzero(~apart)
    groups = min(len(others), MOST_GROUPS_IN_A_MESH if system.district.mixes else MOST_GROUPS)
    group = np.full(len(apart), groups)
    by_return = np.argsort(consumers.return_c[0][others].mean(axis=1), kind="stable")
    group[others[by_return]] = np.arange(len(others)) * groups // max(len(others), 1)
    if apart.any():
        groups += 1
    flow = system.add_variables("flow", groups, sum_rows(low, group, groups), sum_rows(high, group, groups))
    arriving = system.add_variables("arriving", groups)
    leaving = arriving - system.served.summed(group, groups, system.steps) * (1 / system.district.mw_per_kg_s_k)
    for energy, (coldest, warmest) in ((arriving, consumers.supply_c), (leaving, consumers.return_c)):
        at_least(system, energy - least_energy(flow, coldest, consumers.flow, group))
        at_least(system, energy * -1.0 - least_energy(flow, -warmest, consumers.flow, group))
    return Groups(flow, arriving, leaving, group)


def least_energy(flow: Affine, celsius: Floats, limits: Range, group: Ints) -> Affine:
    """A lower bound on Σ celsius × flow over each group, however the group's flow is shared out."""
    groups = int(group.max(initial=-1)) + 1
    mean = ratio(sum_rows(celsius * limits[1], group, groups), sum_rows(limits[1], group, groups))
    beyond = celsius - mean[group]
    return flow * mean + sum_rows(np.minimum(beyond * limits[0], beyond * limits[1]), group, groups)
