"""Substations that set their own flows, and the set points that are left to the operator.

A valve takes flow = demand / (c × (arriving − return)). The return is held, or follows from a counterflow exchanger,
whose heat is UA × LMTD. Below the least flow a bypass passes water uncooled. At the most, the valve is open, and heat
goes unserved. Heat is counted over the water's specific heat here, in kg·K/s.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gridheat.arrays import Bools, Floats, Ints, column, ratio, sum_rows
from gridheat.errors import InputError
from gridheat.schema.case import SHARE_TABLE
from gridheat.schema.heat import EXCHANGER, Consumer
from gridheat.topology.controls import Ranges, adjustable_stations
from gridheat.topology.district import District
from gridheat.topology.zones import Zones

UNLIMITED = 50.0  # a valve without a limit opens to this many times its usual flow, and so flushes cold water
OPEN_EXCHANGER = 2.0  # the same factor for a zone's exchanger: with more, a plan would use it to flush the mains
USUAL_COOLING_K = 30.0
USUAL_RETURN_C = 45.0
ROOT_STEPS = 4096  # the cells of the table of end differences
LARGEST_ROOT = 6.0  # where that table ends
TABLE_K = 0.01  # more than the error of the table of end differences


@dataclass(frozen=True)
class SetPoints:
    """What an operator sets in each step.

    Attributes:
        supply_c: For each station.
        flow_share: For each station without a fixed flow: its share of what the fixed flows leave in its zone.
        shed_share: One row: the share of all demand that is cut off.
        extra_mw: For each consumer, if any has buildings: what it draws beyond its demand.
    """

    supply_c: Floats
    flow_share: Floats
    shed_share: Floats
    extra_mw: Floats | None = None

    def stacked(self) -> Floats:
        """Supply, shares and shedding in one array, without the extra heat."""
        return np.vstack([self.supply_c, self.flow_share, self.shed_share])

    @classmethod
    def of(cls, stacked: Floats) -> SetPoints:
        return cls(*np.split(stacked, [len(stacked) // 2, len(stacked) - 1]))


@dataclass(frozen=True)
class Substations:
    """The valves' data by consumer and step. ``floor_c`` is the held return, or that of the building's circuit."""

    demand: Floats
    floor_c: Floats
    secondary_c: Floats
    low_kg_s: Floats
    high_kg_s: Floats
    conductance_kg_s: Floats  # UA / c, and 0 where the return is held

    @classmethod
    def of(cls, district: District, heat_mw: Floats | None = None, given_kg_s: Floats | None = None) -> Substations:
        """A consumer whose ``given_kg_s`` is a number takes that flow, whatever its return."""
        demand = (district.demand_mw if heat_mw is None else heat_mw) / district.mw_per_kg_s_k
        forced_kg_s = np.full(demand.shape, np.nan) if given_kg_s is None else given_kg_s
        regulates = np.isnan(forced_kg_s)
        _refuse_unknown(district, regulates & (demand > 0))
        circuits = [_floor_and_secondary(consumer) for consumer in district.consumers]
        floor_c = district.horizon.series(floor for floor, _ in circuits)
        secondary_c = district.horizon.series(secondary for _, secondary in circuits)
        conductance = np.nan_to_num(district.per_consumer("exchanger_kw_per_k")) / 1000 / district.mw_per_kg_s_k
        _refuse_cooling_circuits(district, (conductance > 0) & regulates & (demand > 0) & (secondary_c <= floor_c))
        zones = district.zones
        if zones.transfers:
            floor_c[zones.drawing] = usual_return_c(district)[zones.lower]
            kw_per_k = column(getattr(transfer, "kw_per_k", 0.0) for transfer in zones.transfers)
            conductance[zones.drawing] = kw_per_k / 1000 / district.mw_per_kg_s_k
        low, high = np.nan_to_num(district.per_consumer("min_flow_kg_s")), district.per_consumer("max_flow_kg_s")
        usual = np.maximum(district.per_consumer("flow_kg_s"), demand / USUAL_COOLING_K)
        usual[zones.drawing] = np.maximum(usual[zones.drawing], zones.passed_on(demand) / USUAL_COOLING_K)
        usual[zones.drawing[~zones.is_shunt]] *= OPEN_EXCHANGER / UNLIMITED
        high = np.where(np.isnan(high), UNLIMITED * usual, high)
        low, high = (np.where(regulates, limit, forced_kg_s) for limit in (low, high))
        return cls(demand, np.where(regulates, floor_c, -1e4), secondary_c, low, high, conductance * regulates)

    def with_extra(self, district: District, extra_mw: Floats | None) -> Substations:
        if extra_mw is None:
            return self
        return replace(self, demand=np.maximum(self.demand + extra_mw / district.mw_per_kg_s_k, 0))

    def feeding(self, zones: Zones, flow_kg_s: Floats, supply_c: Floats, return_c: Floats) -> Substations:
        """The substations with each transfer's valve set for its station's flow, set point and return."""
        if not zones.transfers:
            return self
        demand, floor_c, secondary_c, low, high, conductance = map(np.array, np.broadcast_arrays(*vars(self).values()))
        flow, floor_c[zones.drawing], secondary_c[zones.drawing] = (
            np.broadcast_to(values, flow_kg_s.shape)[zones.feeding] for values in (flow_kg_s, return_c, supply_c)
        )
        demand[zones.drawing] = flow * np.maximum(secondary_c - floor_c, 0)[zones.drawing]
        high[zones.drawing] = np.minimum(high[zones.drawing], np.where(zones.is_shunt[:, None], flow, np.inf))
        return Substations(demand, floor_c, secondary_c, low, high, conductance)

    def take(self, rows: Ints) -> Substations:
        return Substations(*(values[rows] for values in np.broadcast_arrays(*vars(self).values())))

    def after_shedding(self, shed_share: Floats) -> Substations:
        return replace(self, demand=self.demand * (1 - shed_share))

    @property
    def mean_difference_k(self) -> Floats:
        """The LMTD that passes the demand; 0 where the return is held."""
        return ratio(self.demand, self.conductance_kg_s)

    def supply_for(self, flow_kg_s: Floats) -> Floats:
        """The arriving temperature at which the valve needs just this flow."""
        cooling = ratio(self.demand, flow_kg_s, np.inf)
        return self.floor_c + cooling + self._cold_end_k(cooling)

    def _cold_end_k(self, cooling: Floats) -> Floats:
        """How far the return lies above the floor, if the whole demand passes with this cooling."""
        mean = self.mean_difference_k
        wider = np.minimum(cooling, 1e6) - (self.secondary_c - self.floor_c)  # at the hot end than at the cold one
        x = np.clip(ratio(wider, mean), -700, 700)
        return np.where(x == 0, mean, ratio(wider, np.expm1(x))) * (mean > 0)

    def return_at(self, supply_c: Floats) -> Floats:
        """The return of the water that the valve lets through.

        Once the valve is fully open both flows are fixed, so an exchanger leaves a fixed share of the supply's excess
        over the floor.
        """
        cooling = ratio(self.demand, self.high_kg_s, np.inf)
        cold_end_k = self._cold_end_k(cooling)
        excess_k = np.maximum(supply_c - self.floor_c, 0)
        open_return_c = self.floor_c + excess_k * ratio(cold_end_k, cooling + cold_end_k)
        return np.where(excess_k <= cooling + cold_end_k, open_return_c, self._served_return_at(supply_c))

    def _served_return_at(self, supply_c: Floats) -> Floats:
        """The return at which the whole demand passes, however much flow that takes."""
        return self.floor_c + other_end(supply_c - self.secondary_c, self.mean_difference_k)

    def flow_at(self, supply_c: Floats) -> Floats:
        """What the valve and the bypass take of this supply."""
        wanted = ratio(self.demand, np.maximum(supply_c - self._served_return_at(supply_c), 0), np.inf)
        return np.clip(np.where(self.demand > 0, wanted, 0), self.low_kg_s, self.high_kg_s)

    def leaving_at(self, supply_c: Floats, flow_kg_s: Floats) -> Floats:
        """The return of all that flows. It is that of the valve, unless the bypass is open."""
        bypassed = np.where(flow_kg_s <= self.low_kg_s, supply_c - ratio(self.demand, flow_kg_s), -np.inf)
        return np.minimum(np.maximum(self.return_at(supply_c), bypassed), supply_c)

    def ranges(self, coldest_c: Floats, warmest_c: Floats, least_demand: Floats) -> Ranges:
        """The flows and returns that there can be at any moment, for a supply within these limits.

        They hold while at least ``least_demand`` is served.
        """
        least = replace(self, demand=least_demand)
        low = np.minimum(least._served_return_at(warmest_c), coldest_c)
        bypassed = warmest_c - ratio(least.demand, self.low_kg_s, np.inf)
        high = np.minimum(np.maximum(self._served_return_at(coldest_c), bypassed), warmest_c)
        return Ranges(self.low_kg_s, self.high_kg_s, low - TABLE_K, high + TABLE_K)


@cache
def end_differences() -> Floats:
    """The temperature difference at one end of a counterflow exchanger, by the root of that at the other.

    Both are multiples of their logarithmic mean, and the roots run evenly from 0 to ``LARGEST_ROOT``.
    """
    x = np.linspace(-25, 40, 200_000)  # the logarithm of their ratio
    return np.interp(np.linspace(0, LARGEST_ROOT, ROOT_STEPS + 1), np.sqrt(x / -np.expm1(-x)), x / np.expm1(x))


def other_end(one_end_k: Floats, mean_k: Floats) -> Floats:
    """The temperature difference at an exchanger's other end, for that at one end and the LMTD."""
    root = np.sqrt(np.maximum(ratio(one_end_k, mean_k), 0))
    return mean_k * np.interp(root, np.linspace(0, LARGEST_ROOT, ROOT_STEPS + 1), end_differences())


def usual_return_c(district: District) -> Floats:
    """For each zone and step: the mean of the returns that its consumers hold, and those of the zones that it feeds."""
    zones = district.zones
    floors = [_floor_and_secondary(consumer)[0] for consumer in district.consumers]
    weight = district.per_consumer("heat_mw") * column(bool(floor) for floor in floors)
    sums = sum_rows(np.hstack([weight, weight * district.horizon.series(floors)]), zones.of_consumer, zones.count)
    for lower, upper in sorted(zip(zones.lower.tolist(), zones.upper.tolist(), strict=True), reverse=True):
        sums[upper] += sums[lower]
    return ratio(sums[:, 1:], sums[:, :1], USUAL_RETURN_C)


def fixed_flows(district: District) -> Floats:
    """The stations' fixed flows, and NaN for those that share the rest."""
    fixed = district.station_setting("flow_kg_s")
    fixed[adjustable_stations(district)] = np.nan
    return fixed


def free_to_share(district: District) -> Bools:
    """One column: the stations whose share of the flow may be chosen."""
    held = district.case.decided.get(SHARE_TABLE, {})
    return np.isnan(fixed_flows(district)[:, :1]) & np.array([[name not in held] for name in district.station_names])


def chosen_shares(district: District) -> Bools:
    """One column: the stations that are free to share, and have another in their zone to trade flow with."""
    free = free_to_share(district)
    return free & (district.zones.fed(free) > 1)


def share_ramps(district: District, share: Floats) -> tuple[Floats, Floats]:
    """One column each: how far a station's ``share`` may move in a step, and where it starts, or NaN.

    The free shares start with the sum that they have in the first step, as fixed flows take a varying part.
    """
    free = free_to_share(district)
    most = np.nan_to_num(district.per_station("max_share_ramp_per_h"), nan=np.inf, posinf=np.inf)
    initial = np.where(free, district.per_station("initial_flow_share"), np.nan)
    initial_sum = district.zones.fed(np.where(free, initial, 0))
    initial *= np.where(np.isnan(initial_sum), 1, ratio(district.zones.fed(share[:, :1] * free), initial_sum, np.nan))
    return np.where(chosen_shares(district), most * district.horizon.step_h, np.inf), initial


def within_share_ramps(district: District, share: Floats) -> Floats:
    """The shares within their ramps: each step goes as far toward its own as the tightest ramp allows."""
    most, initial = (values[:, 0] for values in share_ramps(district, share))
    if np.isinf(most).all():
        return share
    free = free_to_share(district)[:, 0]
    limited = share.copy()
    before = np.where(free, initial, share[:, 0])
    if (unknown := np.isnan(before)).any():
        rest = np.maximum(1 - district.zones.fed(np.nan_to_num(before)[:, None]), 0)
        before[unknown] = (rest * completed(district.zones, share[:, :1], unknown[:, None]))[unknown, 0]
    for step in range(share.shape[1]):
        change = share[:, step] - before
        before = limited[:, step] = before + change * ratio(most, np.abs(change), np.inf).min(initial=1)
    return limited


def usual_shares(district: District) -> Floats:
    """The shares that the study sets. A fixed heat stands for its share of the demand, and the others are equal."""
    zones = district.zones
    fixed = fixed_flows(district)
    share = district.per_station("flow_share")
    total = zones.taken(district.per_consumer("flow_kg_s", profiled=True))
    rest = np.clip(1 - ratio(zones.fed(np.nan_to_num(fixed)), total), 1e-6, 1)
    by_heat = ratio(district.station_setting("heat_mw"), np.maximum(zones.taken(district.demand_mw), 1e-9))
    share = np.where(np.isnan(fixed), np.where(np.isnan(share), by_heat, share) / rest, 0.0)
    return completed(zones, share, np.isnan(fixed))


def completed(zones: Zones, share: Floats, sharing: Bools) -> Floats:
    """Shares that add up to 1 in each zone. Those that are NaN divide the rest equally, but tanks stay idle."""
    plants = sharing & ~zones.is_tank
    free = np.isnan(share) & plants
    share = np.nan_to_num(share)
    share = np.where(plants, np.maximum(share, 0), share * sharing)
    share = share + zones.shares(free) * np.maximum(1 - zones.fed(share), 0)
    return zones.shares(np.where(zones.fed(share) > 0, share, plants))


def held_return(consumer: Consumer) -> float | str | None:
    if consumer.return_c is None and consumer.exchanger_kw_per_k is None:
        return consumer.min_return_c if consumer.min_return_c == consumer.max_return_c else None
    return consumer.return_c


def _floor_and_secondary(consumer: Consumer) -> tuple[float | str, float | str]:
    if consumer.exchanger_kw_per_k is None:
        return held_return(consumer) or 0.0, 0.0
    return consumer.secondary_return_c or 0.0, consumer.secondary_supply_c or 0.0


def _refuse_unknown(district: District, draws: Bools) -> None:
    causes: dict[str, list[Consumer]] = {}
    for consumer in (district.consumers[i] for i in np.flatnonzero(draws.any(axis=1)).tolist()):
        if consumer.exchanger_kw_per_k is None and held_return(consumer) is None:
            cause = "self-regulating flow needs its return_c, or its exchanger_kw_per_k."
            causes.setdefault(cause, []).append(consumer)
        elif consumer.exchanger_kw_per_k and (lacking := [f for f in EXCHANGER if getattr(consumer, f) is None]):
            causes.setdefault(f"its exchanger needs {' and '.join(lacking)}.", []).append(consumer)
    if all(consumer.exchanger_kw_per_k is None for consumer in district.consumers):
        cause = "secondary_supply_c and secondary_return_c belong to an exchanger, but it has no exchanger_kw_per_k."
        half_described = [c for c in district.consumers if (c.secondary_supply_c, c.secondary_return_c) != (None, None)]
        if half_described:
            causes[cause] = half_described
    if causes:
        advice = "A value under [heat] serves all consumers."
        raise InputError(district.case.common_fault(consumers, cause, advice) for cause, consumers in causes.items())


def _refuse_cooling_circuits(district: District, wrong: Bools) -> None:
    if len(faulty := np.flatnonzero(wrong.any(axis=1))):
        when = district.horizon.describe(np.flatnonzero(wrong[faulty[0]]))
        cause = f"secondary_supply_c must lie above secondary_return_c, but does not {when}."
        raise InputError(district.case.common_fault([district.consumers[i] for i in faulty.tolist()], cause))
