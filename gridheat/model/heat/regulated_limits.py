"""With self-regulating substations: the consumers' limits and costs, on the outputs of the closed loop.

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
from gridheat.arrays import Bools, Floats, Ints, ratio
from gridheat.errors import Fault
from gridheat.model.heat.flushing import SteadySupply
from gridheat.model.heat.formulation import Formulation
from gridheat.model.heat.near_point import NearPoint
from gridheat.model.heat.shortfall import Shortfall, price_cold_supply
from gridheat.schema.fields import describe
from gridheat.schema.transfers import Exchanger
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit
from gridheat.topology.substations import Substations
from gridheat.transport.shooting.stepping import COLDEST_C, LEAST_ATTAINABLE_C, RETURN_C, UNSERVED, WARMEST_C, WATER_C

# "judge" allows the tolerance, and "aim" does not. "hold" aims too, but asks no more of what is within the tolerance.
Mode = Literal["judge", "hold", "aim"]
MEAN_K = 0.02  # the tolerance of a step's mean
MOMENT_K = 0.2  # the tolerance of its coldest minute
OLD_WATER_K = 0.2  # further tolerance for the water of a starting state; it falls to 0 over the horizon
FAR_K = 5.0  # a valve without a limit needs no row if the supply limits keep it this far from being open
NEAR_K = 1.0  # in a small network, a limit that is so near is likely to bind
NEARLY_OPEN_K = 1.0  # a valve whose supply is within this of what it needs may open in the next move


def limited_extremes(district: District, substations: Substations, means_only: bool) -> tuple[bool, bool]:
    """Whether the coldest minute of any consumer's supply has a limit or a price, and whether the warmest has."""
    heat = district.case.heat
    opens = _may_open(district, substations, means_only).any()
    is_hard = heat.cold_supply_cost_per_mwh_k is None
    limits_coldest = opens or (is_hard and not means_only)
    limits_warmest = _cooler(district).any() and not means_only
    return bool(limits_coldest), bool(limits_warmest)


def _cooler(district: District) -> Bools:
    """The consumers whose ``max_supply_c`` lies below what the stations of their zone may feed."""
    return district.per_consumer("max_supply_c") < district.hottest_feed_c()[district.zones.of_consumer]


def _may_open(district: District, substations: Substations, means_only: bool) -> Bools:
    """Where the valves are kept from opening fully at every moment, and not just in a step's mean."""
    coldest = np.minimum(district.per_consumer("min_supply_c"), district.per_station("min_supply_c").min())
    near = (substations.supply_for(substations.high_kg_s) > coldest - FAR_K) & (not means_only)
    return (near | ~np.isnan(district.per_consumer("max_flow_kg_s"))) & (substations.demand > 0)


def _open_valve_c(substations: Substations) -> Floats:
    """The supply that each valve needs when it is fully open, capped so that it stays finite."""
    return np.minimum(substations.supply_for(substations.high_kg_s), 1000)


class RegulatedLimits:
    """With ``means_only``, supply limits hold for each step's mean, and not for each minute."""

    def __init__(self, system: Formulation, circuit: Circuit, near: NearPoint, mode: Mode, means_only: bool) -> None:
        self._circuit = circuit
        self._system = system
        self._near = near
        self._mode = mode
        self.means_only = means_only
        self._district = system.district
        self.flowing = near.flows.consumer > 0
        self._substations = near.substations.after_shedding(near.point.set_points.shed_share)
        self.old_water_k = np.zeros(system.steps)
        if system.conditions:
            self.old_water_k = OLD_WATER_K * (1 - np.arange(system.steps) / system.steps)
        self.arriving_c = near[near.rows.consumers[WATER_C]]
        self._extremes = limited_extremes(system.district, near.loop.substations, means_only)
        self._coldest_c = near.extreme(COLDEST_C) if self._extremes[0] else self.arriving_c

    def add_costs(self, shed_share: Affine) -> None:
        """Cold supply, and heat that goes unserved."""
        system, near = self._system, self._near
        substations = self._substations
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
            shut = self.flowing & (self._coldest_c.offset.reshape(open_c.shape) >= open_c)
            per_k = ratio(substations.demand * mw, open_c - substations.floor_c) * shut
            level = np.where(shut, open_c, 0)
            cost_per_k = price * np.minimum(per_k, substations.demand * mw) / 2
            Shortfall(system, "opening", self._less_rise(self._coldest_c), level, cost_per_k)

    def limit_consumers(self) -> None:
        self._limit_supply()
        if self._system.case.heat.shedding_cost_per_mwh is None:
            self._limit_valves()
        self._limit_returns()

    def add(
        self,
        values: Affine,
        sign: int,
        bound: Floats,
        limit: Limit,
        *,
        tolerance: Floats | float = 0.0,
        aim: Floats | float = 0.0,
    ) -> None:
        """``sign × values ≤ sign × bound``, where that is finite.

        A simulated point may pass the bound by ``tolerance``, and a step by ``aim``. A negative aim lies inside.
        """
        tolerated = sign * bound + tolerance
        aimed = sign * bound + aim
        now = sign * values.offset.reshape(-1, self._system.steps)
        held = np.where(now <= tolerated, np.maximum(now, aimed), aimed)
        most = np.broadcast_to({"judge": tolerated, "hold": held, "aim": aimed}[self._mode], now.shape)
        unlimited = np.full(now.shape, np.inf)
        lower, upper = (-unlimited, most) if sign > 0 else (-most, unlimited)
        rows = LazyRows(self._system, "limits", values, lower, upper, limit, lazy=True)
        if values.terms and len(now) <= ALL_AT_ONCE:
            rows.add_within(NEAR_K)

    def _add_at_consumers(
        self, values: Affine, sign: int, bound: Floats, applies: Bools, words: Callable[..., str], *, momentary: bool
    ) -> None:
        """A limit where it ``applies`` and water flows: of a step's extreme if it is ``momentary``, or of its mean.

        ``words`` takes the consumer, the time, the worst value, and the step of that.
        """
        district = self._district
        tolerance = (MOMENT_K if momentary else MEAN_K) + self.old_water_k
        bound = np.where(applies & self.flowing, bound, sign * np.inf)

        def explain(number: int, steps: Ints, violation: Floats) -> Fault:
            worst = int(np.argmax(np.abs(violation)))
            step = steps[worst]
            reached = bound[number, step] + violation[worst] + sign * tolerance[step]
            cause = words(number, district.horizon.describe(steps), reached, step)
            return district.case.fault(district.consumers[number], cause)

        if np.isfinite(bound).any():
            self.add(values, sign, bound, Limit(explain, 0.5), tolerance=tolerance, aim=self.old_water_k)

    def _limit_supply(self) -> None:
        lowest, highest = self._district.supply_limits()
        soft = self._system.case.heat.cold_supply_cost_per_mwh_k is not None
        has_start = self._system.conditions is not None

        def too_cold(number: int, when: str, reached: float, step: int) -> str:
            cause = f"its supply falls to {down(reached)} °C {when}, but min_supply_c is {lowest[number, 0]:g}."
            if remedy := self._weak_transfer(number, step, lowest[number, 0] - reached):
                return f"{cause} {remedy}"
            bypass = "a larger bypass" if self._district.consumers[number].min_flow_kg_s else "a bypass"
            warmer_start = "start from warmer water, " if has_start else ""
            remedies = f"Lower that, {warmer_start}give it {bypass} (min_flow_kg_s)"
            return f"{cause} {remedies}, or set cold_supply_cost_per_mwh_k in [heat]."

        def too_hot(number: int, when: str, reached: float, _: int) -> str:
            cause = f"its supply rises to {up(reached)} °C {when}, but max_supply_c is {highest[number, 0]:g}."
            return f"{cause} Raise that to {up(reached)}."

        hard = np.array(not soft)
        cooler = _cooler(self._district)
        low_c = lowest + self._system.supply_margins_k[0]
        high_c = highest - self._system.supply_margins_k[1]
        self._add_at_consumers(self.arriving_c, -1, low_c, hard, too_cold, momentary=False)
        self._add_at_consumers(self._coldest_c, -1, low_c, hard & (not self.means_only), too_cold, momentary=True)
        self._add_at_consumers(self.arriving_c, 1, high_c, cooler | has_start, too_hot, momentary=False)
        if self._extremes[1]:
            self._add_at_consumers(self._near.extreme(WARMEST_C), 1, high_c, cooler, too_hot, momentary=True)

    def _weak_transfer(self, consumer: int, step: int, lacking_k: float) -> str:
        """The cause and the remedy, if a transfer into this consumer's zone cannot give what the consumer lacks."""
        zones = self._district.zones
        point = self._near.point
        rows = self._near.rows.stations
        for number in np.flatnonzero(zones.lower == zones.of_consumer[consumer]).tolist():
            station, transfer = zones.feeding[number], zones.transfers[number]
            most_c = point.outputs[rows[LEAST_ATTAINABLE_C][station], step]
            if most_c < point.set_points.supply_c[station, step] + lacking_k:
                size = "kw_per_k or max_flow_kg_s" if isinstance(transfer, Exchanger) else "max_flow_kg_s"
                cause = f"With its valve open, {describe(type(transfer), transfer.name)} gives {down(most_c)} °C."
                return f"{cause} Raise its {size}, or the upper zone's supply."
        return ""

    def _limit_valves(self) -> None:
        """Each valve gets a supply that is warm enough to serve its heat when it is fully open."""
        substations = self._substations
        district = self._district
        open_c = _open_valve_c(substations)

        def words(number: int, when: str, reached: float, step: int) -> str:
            needs = "no supply suffices"
            if open_c[number, step] < 250:
                needs = f"it needs a supply of {up(open_c[number, step])} °C"
            most = district.consumers[number].max_flow_kg_s
            valve = "" if most is None else f" at its max_flow_kg_s of {most:.4g}"
            if substations.conductance_kg_s[number, 0]:
                fields = "exchanger_kw_per_k" if most is None else "exchanger_kw_per_k, max_flow_kg_s"
                remedy = f"Raise its {fields} or max_supply_c"
            else:
                fields = "max_supply_c" if most is None else "max_flow_kg_s or max_supply_c"
                remedy = f"Lower its return_c of {substations.floor_c[number, step]:g}, raise {fields}"
            cause = f"{needs}{valve} {when}, and it gets {down(reached)} °C."
            return f"{cause} {remedy}, or set shedding_cost_per_mwh in [heat]."

        always = _may_open(district, self._near.loop.substations, self.means_only)
        near = open_c > district.per_station("min_supply_c").min() - FAR_K
        in_means = ~always & near & (substations.demand > 0)
        needed_c = open_c + MOMENT_K  # the tolerance lies on the safe side here, so that no heat goes unserved
        coldest_c, mean_c = (values.offset.reshape(open_c.shape) for values in (self._coldest_c, self.arriving_c))
        limited_c = np.where(always, coldest_c, np.where(in_means, mean_c, np.inf))
        flushing = self._allow_flushing(limited_c, needed_c)
        self._add_at_consumers(
            self._less_rise(self._coldest_c), -1, needed_c, always & ~flushing, words, momentary=True
        )
        self._add_at_consumers(
            self._less_rise(self.arriving_c), -1, needed_c, in_means & ~flushing, words, momentary=False
        )

    def _allow_flushing(self, arriving_c: Floats, needed_c: Floats) -> Bools:
        """Where water is cold from standing, the stations' supply must suffice in its place. Gives those cells."""
        system, near, district = self._system, self._near, self._district
        if not (opened := self.flowing & (arriving_c < needed_c + NEARLY_OPEN_K)).any():
            return opened
        steady = SteadySupply.of(self._circuit, near.flows, self._substations.high_kg_s, opened, near.loop.cyclic)
        flushing = opened & (steady.coldest_c(near.point.set_points.supply_c) > arriving_c + MOMENT_K)
        shares, least_c = steady.needs_of_feeds(needed_c, flushing)
        least_c[least_c <= district.per_station("min_supply_c").min()] = -np.inf
        supply_c = Affine.of(system.block.supply_c)
        step = np.arange(least_c.size) % system.steps
        fed = (supply_c[number * system.steps + step] * share for number, share in enumerate(shares))
        fed_c = sum(fed, Affine(np.zeros(least_c.size)))
        words = (
            "even with its valve open, it needs the stations to feed in up to {} K more {}. "
            "Raise max_flow_kg_s or max_supply_c, or set shedding_cost_per_mwh in [heat]."
        )
        limit = system.limit(district.consumers, lambda when, worst: words.format(up(MOMENT_K - worst), when), 0.5)
        if np.isfinite(least_c).any():
            self.add(fed_c, -1, least_c, limit, tolerance=MOMENT_K)
        return flushing

    def _less_rise(self, supply_c: Affine) -> Affine:
        """``supply_c``, less how much warmer an open valve needs it as its buildings draw more than at this point."""
        extra = self._system.extra
        if not extra.terms:
            return supply_c
        more_mw = 1e-3 * self._district.demand_mw
        with_more = self._substations.with_extra(self._district, more_mw)
        k_per_mw = ratio(_open_valve_c(with_more) - _open_valve_c(self._substations), more_mw)
        was_mw = self._near.point.set_points.extra_mw
        return supply_c - (extra - (0.0 if was_mw is None else was_mw)) * k_per_mw

    def _limit_returns(self) -> None:
        """Equal limits are a held return. Water that arrives colder than that passes as it is."""
        district = self._district
        substations = self._substations
        lowest, highest = district.per_consumer("min_return_c"), district.per_consumer("max_return_c")
        return_c = self._near[self._near.rows.consumers[RETURN_C]]
        for sign, name, limit_c in ((-1, "min_return_c", lowest), (1, "max_return_c", highest)):

            def words(number: int, when: str, _: float, step: int, name: str = name) -> str:
                bound = getattr(district.consumers[number], name)
                reached = return_c.offset[number * self._system.steps + step]
                cause = f"its substation returns {reached:.4g} °C {when}, but {name} is {bound:g}."
                return f"{cause} Change one of the two."

            may_be_too_cold = (substations.floor_c < lowest) & (substations.demand > 0)
            applies = (lowest < highest) & (may_be_too_cold | (sign > 0))
            self._add_at_consumers(return_c, sign, limit_c, applies, words, momentary=False)
