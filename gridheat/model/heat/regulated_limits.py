"""The limits and the costs of a network with self-regulating substations, on the outputs of its closed loop.

A simulated point may miss a limit by a small *tolerance*. A step aims inside that, so that its error does not count.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Literal

import numpy as np

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Limit
from gridheat.algebra.lazy import ALL_AT_ONCE, LazyRows
from gridheat.algebra.rows import Rows, variables
from gridheat.arrays import Bools, Floats, Ints, cells_of, ratio
from gridheat.errors import Fault
from gridheat.model.heat.flushing import SteadySupply
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.hydraulic import pipe_limit
from gridheat.model.heat.near_point import NearPoint
from gridheat.model.heat.remote_tanks import unearned_rise_k
from gridheat.model.heat.shortfall import Shortfall, price_cold_supply
from gridheat.model.heat.terminal_condition import lacking_heat
from gridheat.schema.fields import describe
from gridheat.schema.heat import HIGHEST_HEAD_BAR
from gridheat.schema.transfers import Exchanger
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Pressures, largest_flows
from gridheat.topology.pump_curves import PA_PER_BAR
from gridheat.topology.substations import USUAL_COOLING_K, Substations, fixed_flows
from gridheat.transport.shooting.stepping import (
    ATTAINABLE_C,
    COLDEST_C,
    CONTENT,
    FLOW,
    HEAD_PA,
    LEAST_ATTAINABLE_C,
    RETURN_C,
    UNSERVED,
    WARMEST_C,
    WATER_C,
)
from gridheat.transport.water import content_mwh

# "judge" allows the tolerance, and "aim" does not. "hold" aims too, but asks no more of what is within the tolerance.
Mode = Literal["judge", "hold", "aim"]
MEAN_K, MOMENT_K = 0.02, 0.2  # tolerances of a step's mean, and of its coldest minute
OLD_WATER_K = 0.2  # more for the water of a starting state, at first
FAR_K = 5.0  # a valve without a limit needs no row if the supply limits keep it this far from being open
NEAR_K = 1.0  # in a small network, a limit that is so near is likely to bind
NEARLY_OPEN_K = 1.0  # a valve whose supply is within this of what it needs may open in the next move


def limited_extremes(district: District, substations: Substations, means_only: bool) -> tuple[bool, bool]:
    """Whether the coldest minute of any consumer's supply has a limit or a price, and whether the warmest has."""
    heat = district.case.heat
    opens = _may_open(district, substations, means_only).any()
    return bool(opens or (heat.cold_supply_cost_per_mwh_k is None and not means_only)), bool(
        _cooler(district).any() and not means_only
    )


def _cooler(district: District) -> Bools:
    """The consumers that bear less than the stations of their zone may feed."""
    return district.per_consumer("max_supply_c") < district.hottest_feed_c()[district.zones.of_consumer]


def _may_open(district: District, substations: Substations, means_only: bool) -> Bools:
    """Where the valves are kept from opening fully at every moment, and not just in a step's mean."""
    coldest = np.minimum(district.per_consumer("min_supply_c"), district.per_station("min_supply_c").min())
    near = (substations.supply_for(substations.high_kg_s) > coldest - FAR_K) & (not means_only)
    return (near | ~np.isnan(district.per_consumer("max_flow_kg_s"))) & (substations.demand > 0)


class RegulatedLimits:
    """With ``means_only``, supply limits hold for each step's mean, and not for each minute."""

    def __init__(self, system: Formulation, circuit: Circuit, near: NearPoint, mode: Mode, means_only: bool) -> None:
        self._circuit = circuit
        self._system, self._near, self._mode, self._means_only = system, near, mode, means_only
        self._district, self._flowing = system.district, near.flows.consumer > 0
        self._substations = near.substations.after_shedding(near.point.set_points.shed_share)
        self._old_k = OLD_WATER_K * (1 - np.arange(system.steps) / system.steps) * bool(system.conditions)
        self.arriving_c = near[near.rows.consumers[WATER_C]]
        self._extremes = limited_extremes(system.district, near.loop.substations, means_only)
        self._coldest_c = near.extreme(COLDEST_C) if self._extremes[0] else self.arriving_c

    def add_costs(self, shed_share: Affine) -> None:
        """Cold supply, and heat that goes unserved."""
        system, near, substations = self._system, self._near, self._substations
        if cold := price_cold_supply(system, self.arriving_c, near.flows.consumer, tolerance_k=2e-3):
            cold.cut_at_offsets()
        if (price := system.case.heat.shedding_cost_per_mwh) is None:
            return
        mw = self._district.mw_per_kg_s_k
        demand_mw = near.substations.demand.sum(axis=0) * mw
        block = system.new_block("heat_shedding")
        block.shed = variables(1, system.steps)
        unserved = Affine.of(block.shed) - shed_share * demand_mw
        block.cut_off = Rows(unserved, 0, np.inf)
        block.at_valves = Rows(unserved - near[near.rows.totals[[UNSERVED]]] * mw, 0, np.inf)
        system.pay(block, block.shed, price)
        if self._coldest_c.terms:  # what valves that are not open yet would lose, in about half of the step
            open_c = substations.supply_for(substations.high_kg_s)
            shut = self._flowing & (self._coldest_c.offset.reshape(open_c.shape) >= open_c)
            per_k = ratio(substations.demand * mw, open_c - substations.floor_c) * shut
            level = np.where(shut, open_c, 0)
            Shortfall(
                system,
                "opening",
                self._less_rise(self._coldest_c),
                level,
                price * np.minimum(per_k, substations.demand * mw) / 2,
            )

    def add_limits(self, pressures: Pressures | None) -> None:
        self._limit_supply()
        if self._system.case.heat.shedding_cost_per_mwh is None:
            self._limit_valves()
        self._limit_returns()
        self._limit_flows()
        if pressures is not None:
            self._limit_heads(pressures)
        self._keep_heat()
        if self._district.zones.transfers:
            self._limit_transfers()
        if self._district.zones.is_tank.any():
            rise_k, told = unearned_rise_k(self._system, self._near)
            self._add(rise_k, 1, np.zeros(1), (MEAN_K, 0.0), told)

    def _add(self, values: Affine, way: int, limit: Floats, slack: tuple[Floats | float, ...], told: Limit) -> None:
        """``way × values ≤ way × limit``, where that is finite. ``slack`` holds the tolerance, and the aim."""
        tolerated, aimed = (way * limit + own for own in slack)
        now = way * values.offset.reshape(-1, self._system.steps)
        held = np.where(now <= tolerated, np.maximum(now, aimed), aimed)
        most = np.broadcast_to({"judge": tolerated, "hold": held, "aim": aimed}[self._mode], now.shape)
        bounds = (np.full(now.shape, -np.inf), most) if way > 0 else (-most, np.full(now.shape, np.inf))
        rows = LazyRows(self._system, "limits", values, bounds[0], bounds[1], told, lazy=True)
        if values.terms and len(now) <= ALL_AT_ONCE:
            rows.add_within(NEAR_K)

    def _consumers(
        self, values: Affine, way: int, limit: Floats, counts: Bools, momentary: bool, words: Callable[..., str]
    ) -> None:
        """``words`` takes the consumer, the time, the worst value, and the step of that."""
        district, tolerance = self._district, MOMENT_K if momentary else MEAN_K
        limit = np.where(counts & self._flowing, limit, way * np.inf)

        def explain(number: int, steps: Ints, violation: Floats) -> Fault:
            worst, consumer = int(np.argmax(np.abs(violation))), district.consumers[number]
            reached = limit[number, steps[worst]] + violation[worst] + way * (tolerance + self._old_k[steps[worst]])
            return district.case.fault(consumer, words(number, district.horizon.describe(steps), reached, steps[worst]))

        if np.isfinite(limit).any():
            self._add(values, way, limit, (tolerance + self._old_k, self._old_k), Limit(explain, 0.5))

    def _limit_supply(self) -> None:
        lowest, highest = self._district.supply_limits()
        soft, start = self._system.case.heat.cold_supply_cost_per_mwh_k is not None, self._system.conditions is not None

        def too_cold(number: int, when: str, reached: float, step: int) -> str:
            cause = f"its supply falls to {down(reached)} °C {when}, but min_supply_c is {lowest[number, 0]:g}."
            if remedy := self._weak_transfer(number, step, lowest[number, 0] - reached):
                return f"{cause} {remedy}"
            bypass = "a larger bypass" if self._district.consumers[number].min_flow_kg_s else "a bypass"
            ways = f"Lower that, {'start from warmer water, ' * start}give it {bypass} (min_flow_kg_s)"
            return f"{cause} {ways}, or set cold_supply_cost_per_mwh_k in [heat]."

        def too_hot(number: int, when: str, reached: float, _: int) -> str:
            cause = f"its supply rises to {up(reached)} °C {when}, but max_supply_c is {highest[number, 0]:g}."
            return f"{cause} Raise that to {up(reached)}."

        hard, cooler = np.array(not soft), _cooler(self._district)
        low_c, high_c = lowest + self._system.supply_margins_k[0], highest - self._system.supply_margins_k[1]
        self._consumers(self.arriving_c, -1, low_c, hard, False, too_cold)
        self._consumers(self._coldest_c, -1, low_c, hard & (not self._means_only), True, too_cold)
        self._consumers(self.arriving_c, 1, high_c, cooler | start, False, too_hot)
        if self._extremes[1]:
            self._consumers(self._near.extreme(WARMEST_C), 1, high_c, cooler, True, too_hot)

    def _weak_transfer(self, consumer: int, step: int, lacking_k: float) -> str:
        """Words on a transfer into this consumer's zone that cannot give what the consumer lacks."""
        zones, point, rows = self._district.zones, self._near.point, self._near.rows.stations
        for number in np.flatnonzero(zones.lower == zones.of_consumer[consumer]).tolist():
            station, transfer = zones.feeding[number], zones.transfers[number]
            most_c = point.outputs[rows[LEAST_ATTAINABLE_C][station], step]
            if most_c < point.set_points.supply_c[station, step] + lacking_k:
                size = "kw_per_k or max_flow_kg_s" if isinstance(transfer, Exchanger) else "max_flow_kg_s"
                cause = f"With its valve open, {describe(type(transfer), transfer.name)} gives {down(most_c)} °C."
                return f"{cause} Raise its {size}, or the upper zone's supply."
        return ""

    def _limit_valves(self) -> None:
        substations, district = self._substations, self._district
        open_c = np.minimum(substations.supply_for(substations.high_kg_s), 1000)

        def words(number: int, when: str, reached: float, step: int) -> str:
            needs = (
                f"it needs a supply of {up(open_c[number, step])} °C"
                if open_c[number, step] < 250
                else "no supply suffices"
            )
            most, floor_c = district.consumers[number].max_flow_kg_s, substations.floor_c[number, step]
            valve = "" if most is None else f" at its max_flow_kg_s of {most:.4g}"
            if substations.conductance_kg_s[number, 0]:
                remedy = f"Raise its exchanger_kw_per_k{', max_flow_kg_s' * bool(valve)} or max_supply_c"
            else:
                remedy = f"Lower its return_c of {floor_c:g}, raise {'max_flow_kg_s or ' * bool(valve)}max_supply_c"
            cause = f"{needs}{valve} {when}, and it gets {down(reached)} °C."
            return f"{cause} {remedy}, or set shedding_cost_per_mwh in [heat]."

        always = _may_open(district, self._near.loop.substations, self._means_only)
        near = open_c > district.per_station("min_supply_c").min() - FAR_K
        in_means = ~always & near & (substations.demand > 0)
        needed_c = open_c + MOMENT_K  # the tolerance lies on the safe side here, so that no heat goes unserved
        coldest_c, mean_c = (values.offset.reshape(open_c.shape) for values in (self._coldest_c, self.arriving_c))
        flushing = self._allow_flushing(np.where(always, coldest_c, np.where(in_means, mean_c, np.inf)), needed_c)
        self._consumers(self._less_rise(self._coldest_c), -1, needed_c, always & ~flushing, True, words)
        self._consumers(self._less_rise(self.arriving_c), -1, needed_c, in_means & ~flushing, False, words)

    def _allow_flushing(self, arriving_c: Floats, needed_c: Floats) -> Bools:
        """Where water is cold from standing, the stations' supply must suffice in its place. Gives those cells."""
        system, near, district = self._system, self._near, self._district
        if not (opened := self._flowing & (arriving_c < needed_c + NEARLY_OPEN_K)).any():
            return opened
        steady = SteadySupply.of(self._circuit, near.flows, self._substations.high_kg_s, opened, near.loop.cyclic)
        flushing = opened & (steady.coldest_c(near.point.set_points.supply_c) > arriving_c + MOMENT_K)
        shares, least_c = steady.needs_of_feeds(needed_c, flushing)
        least_c[least_c <= district.per_station("min_supply_c").min()] = -np.inf
        supply_c, step = Affine.of(system.block.supply_c), np.arange(least_c.size) % system.steps
        fed = (supply_c[number * system.steps + step] * share for number, share in enumerate(shares))
        fed_c = sum(fed, Affine(np.zeros(least_c.size)))
        words = (
            "even with its valve open, it needs the stations to feed in up to {} K more {}. "
            "Raise max_flow_kg_s or max_supply_c, or set shedding_cost_per_mwh in [heat]."
        )
        told = system.limit(district.consumers, lambda when, worst: words.format(up(MOMENT_K - worst), when), 0.5)
        if np.isfinite(least_c).any():
            self._add(fed_c, -1, least_c, (MOMENT_K, 0.0), told)
        return flushing

    def _less_rise(self, supply_c: Affine) -> Affine:
        """Less the rise of the supply that an open valve needs, as its buildings draw more than at this point."""
        district, now, extra = self._district, self._substations, self._system.extra
        if not extra.terms:
            return supply_c
        more_mw, was_mw = 1e-3 * district.demand_mw, self._near.point.set_points.extra_mw
        needed_c = [np.minimum(own.supply_for(own.high_kg_s), 1000) for own in (now, now.with_extra(district, more_mw))]
        return supply_c - (extra - (0.0 if was_mw is None else was_mw)) * ratio(needed_c[1] - needed_c[0], more_mw)

    def _limit_transfers(self) -> None:
        """A zone gets its station's ``min_supply_c``, even from an open valve.

        A step goes no further than to where the valve is just open, since beyond that its set point does nothing.
        """
        system, near, district, zones = self._system, self._near, self._district, self._district.zones
        least_c, flowing = (
            near.point.outputs[near.rows.stations[LEAST_ATTAINABLE_C][zones.feeding]],
            self._flowing[zones.drawing],
        )
        attainable_c = Affine(least_c, near[near.rows.stations[ATTAINABLE_C][zones.feeding]].terms)
        if attainable_c.terms and len(
            cells := np.flatnonzero(flowing & np.isnan(district.held_supply_c()[zones.feeding]))
        ):
            spare_k = attainable_c - Affine.of(system.block.supply_c)[cells_of(zones.feeding, system.steps)]
            was_k = np.minimum(least_c - near.point.set_points.supply_c[zones.feeding], 0)
            system.add_rows("attainable", spare_k[cells], was_k.ravel()[cells], np.inf)
        if not self._means_only:
            words = "even with its valve open, its zone's supply is up to {} K below min_supply_c {}."
            told = system.limit(zones.transfers, lambda when, worst: words.format(up(MOMENT_K - worst), when), 0.5)
            lowest_c = np.where(flowing, district.per_station("min_supply_c")[zones.feeding], -np.inf)
            self._add(attainable_c, -1, lowest_c, (MOMENT_K + self._old_k, self._old_k), told)

    def _limit_returns(self) -> None:
        """Equal limits are a held return. Water that arrives colder than that passes as it is."""
        district, substations = self._district, self._substations
        lowest, highest = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
        return_c = self._near[self._near.rows.consumers[RETURN_C]]
        for way, name, limit in ((-1, "min_return_c", lowest), (1, "max_return_c", highest)):

            def words(number: int, when: str, _: float, step: int, name: str = name) -> str:
                own, reached = (
                    getattr(district.consumers[number], name),
                    return_c.offset[number * self._system.steps + step],
                )
                return f"its substation returns {reached:.4g} °C {when}, but {name} is {own:g}. Change one of the two."

            counts = (lowest < highest) & ((substations.floor_c < lowest) & (substations.demand > 0) | (way > 0))
            self._consumers(return_c, way, limit, counts, False, words)

    def _limit_flows(self) -> None:
        system, near, district = self._system, self._near, self._district
        sides = (district.supply, district.return_), near.loop.merged, (near.rows.supply, near.rows.return_)
        for side, merged, rows in zip(*sides, strict=True):
            most = largest_flows(district, side)
            if len(limited := np.flatnonzero(np.isfinite(most[:, 0]))):
                flow = near[rows[FLOW][merged.owner[limited]]]
                percent = flow * np.repeat(100 / np.maximum(most[limited], 1e-6), system.steps)
                told = pipe_limit(system, [side.pipes[i] for i in limited.tolist()], most[limited, 0])
                for way in (1, -1):
                    self._add(percent, way, way * 100.0 * (most[limited] > 0), (0.0, -0.05), told)
        fixed = fixed_flows(district)
        if not np.isnan(fixed).all():
            zones, per_kg_s = district.zones, 40 * system.per_mw() * district.mw_per_kg_s_k
            total = near[near.rows.stations[FLOW]].summed(zones.of_station, zones.count, system.steps)
            claimed, largest = zones.fed(np.nan_to_num(fixed))[zones.first_stations], np.nan_to_num(fixed).max(axis=1)
            named = [district.stations[int(np.argmax(largest * (zones.of_station == z)))] for z in range(zones.count)]
            words = "the consumers take up to {} kg/s less than the stations' fixed flows {}. Lower its flow_kg_s."
            told = system.limit(named, lambda when, worst: words.format(up(-worst), when), per_kg_s)
            self._add(total, -1, np.where(claimed > 0, claimed, -np.inf), (0.0, -0.02 / per_kg_s), told)

    def _limit_heads(self, pressures: Pressures) -> None:
        district = self._district
        unset = any(station.head_limit_bar < station.max_head_bar for station in district.stations)
        default = f", which is {HIGHEST_HEAD_BAR:g} unless it is set," if unset else ""
        limit_bar = district.per_station("head_limit_bar")
        k_per_bar = USUAL_COOLING_K / 2 / max(limit_bar.min(), 1)  # the head goes with 1 / cooling²
        spare_bar = np.where(self._flowing, pressures.consumer - district.per_consumer("min_differential_bar"), np.inf)

        def explain(number: int, steps: Ints, violation: Floats) -> Fault:
            is_near = district.zones.of_consumer == district.zones.of_station[number]
            worst = district.consumers[
                int(np.argmin(np.where(is_near, spare_bar[:, steps[violation.argmax()]], np.inf)))
            ]
            cause = f"its pump needs up to {up(violation.max())} bar more than its max_head_bar{default}"
            cause += f' {district.horizon.describe(steps)}, to reach "{worst.name}". Raise that, or max_supply_c, '
            return district.case.fault(
                district.stations[number], f"{cause}or add a booster. simulate shows the bottleneck."
            )

        told = Limit(explain, k_per_bar)
        most = np.where(self._near.flows.station > 0, limit_bar, np.inf)
        self._add(head_bar(self._near, pressures), 1, most, (0.0, -2e-3), told)

    def _keep_heat(self) -> None:
        """The terminal condition, in kelvin of all the water."""
        system, district, conditions = self._system, self._district, self._system.conditions
        kg = district.inertia_kg
        if conditions is None or conditions.gain_mwh is None or kg == 0:
            return
        mwh_per_k = kg * district.mw_per_kg_s_k / 3600
        least = np.full((1, system.steps), -np.inf)
        least[0, -1] = (content_mwh(district, conditions.water) + conditions.gain_mwh) / mwh_per_k
        told = lacking_heat(system, mwh_per_k, 5.0)
        self._add(self._near[self._near.rows.totals[[CONTENT]]] / kg, -1, least, (MEAN_K, 0.0), told)


def head_bar(near: NearPoint, pressures: Pressures) -> Affine:
    return Affine(pressures.head, (near[near.rows.stations[HEAD_PA]] / PA_PER_BAR).terms)
