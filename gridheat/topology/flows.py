"""The flows of a whole heat network, from its consumers' flows, and the pressures that they need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridheat.arrays import Floats, column, ratio, sum_rows
from gridheat.errors import InfeasibleError
from gridheat.schema.boosters import Booster
from gridheat.schema.heat import Station
from gridheat.topology.district import District, Side, unchanging
from gridheat.topology.hydraulics import Hydraulics
from gridheat.topology.pressure_control import PressureControl, has_pressure_control
from gridheat.topology.pressure_levels import levels_of
from gridheat.topology.pump_curves import PA_PER_BAR


@dataclass(frozen=True)
class Flows:
    """Mass flows in kg/s: through consumers, through stations, and in the pipes of each side.

    A station's is negative while it is a tank that charges.
    """

    consumer: Floats
    station: Floats
    supply: Floats
    return_: Floats


@dataclass(frozen=True)
class Pressures:
    """Pressures in bar. Those at nodes leave heights out, and are zero at the return of each zone's first station."""

    supply: Floats
    return_: Floats
    consumer: Floats
    head: Floats
    pump_mw: Floats
    booster_head: Floats
    booster_mw: Floats


class Circuit:
    """Both sides of a district, with what follows from the consumers' flows."""

    def __init__(self, district: District) -> None:
        self.district = district
        self.supply = Hydraulics(district.supply, district.case.heat)
        twins = district.return_.mirrors(district.supply)
        self.return_ = self.supply if twins else Hydraulics(district.return_, district.case.heat)

    @cached_property
    def control(self) -> PressureControl | None:
        """The control of the pumps' heads, or None if there are no boosters and no limits of pressure."""
        if not has_pressure_control(self.district):
            return None
        return PressureControl(self.district, self.supply, self.return_)

    @property
    def boosters(self) -> list[Booster]:
        return self.control.boosters if self.control else []

    def given_flows(self, mode: str) -> Flows:
        """The flows of the mode ``"constant"`` or ``"follow-load"``."""
        return self.flows(self.consumer_flows(mode))

    def consumer_flows(self, mode: str) -> Floats:
        district = self.district
        if mode == "constant":
            return np.repeat(district.per_consumer("flow_kg_s"), district.horizon.steps, axis=1)
        following = np.fmax(district.per_consumer("flow_kg_s", profiled=True), district.per_consumer("min_flow_kg_s"))
        return np.fmin(following, district.per_consumer("max_flow_kg_s"))

    def flows(self, consumer: Floats, station: Floats | None = None) -> Flows:
        """All flows. Unless the stations' are given, they follow the stations' own settings."""
        zones = self.district.zones
        station = self.station_flows(zones.taken(consumer)) if station is None else station
        size = np.where(zones.is_tank, np.abs(station), station)
        station = np.where(size > 1e-9 * zones.fed(station), station, 0.0)  # rounding is no flow
        steps = consumer.shape[1]
        if steps > 1 and unchanging(consumer, station):
            first = self.flows(consumer[:, :1], station[:, :1])
            return Flows(consumer, station, *(np.repeat(flow, steps, axis=1) for flow in (first.supply, first.return_)))
        supply = self.supply.flows(injection(self.district.supply, consumer, station))
        if self.return_ is self.supply:
            return Flows(consumer, station, supply, 0.0 - supply)  # unlike -supply, this makes no -0.0
        return_ = self.return_.flows(-injection(self.district.return_, consumer, station))
        return Flows(consumer, station, supply, return_)

    def station_flows(self, total: Floats, forced: Floats | None = None, *, lenient: bool = False) -> Floats:
        """Split each zone's total flow. Fixed flows come first, then shares; free stations divide the rest equally.

        A station with a fixed heat and no flow takes the share of the flow that it has of the demand.
        Fixed flows that do not fit into the total are an error, unless ``lenient``. Where ``forced`` is a number,
        it is the station's flow, whatever its settings.
        """
        district = self.district
        zones = self.district.zones
        fixed = district.station_setting("flow_kg_s")
        share = district.per_station("flow_share")
        by_heat = district.station_setting("heat_mw") * ratio(total, zones.taken(district.demand_mw))
        fixed = np.where(np.isnan(fixed) & np.isnan(share) & (zones.fed(np.ones_like(share)) > 1), by_heat, fixed)
        if forced is not None:
            fixed = np.where(np.isnan(forced), fixed, forced)
            share = np.where(np.isnan(forced), share, np.nan)
        free = np.isnan(fixed) & np.isnan(share)
        flow = np.nan_to_num(fixed) + np.nan_to_num(share) * total
        weight = np.where(zones.fed(free.max(axis=1, keepdims=True)) > 0, free, np.nan_to_num(share))
        claimed = zones.fed(flow)
        flow += zones.shares(weight) * (total - claimed)
        charges = zones.is_tank & (np.nan_to_num(fixed) < 0)
        amiss = ((flow < -1e-9 * total) & ~charges) | (np.abs(zones.fed(flow) - total) > 1e-6 * total)
        wrong = amiss.any(axis=0)
        if wrong.any() and not lenient:
            step = int(np.argmax(wrong))
            cell = int(np.argmax(amiss[:, step])), step
            cause = (
                f"the stations' own flows add up to {claimed[cell]:.4g} kg/s, but the consumers take "
                f"{(total + 0 * flow)[cell]:.4g} kg/s {district.horizon.describe(np.flatnonzero(wrong))}. "
                "Change its flow_kg_s or heat_mw, or give it a profile or a flow_share."
            )
            culprit = district.stations[int(np.argmax(np.nan_to_num(fixed[:, step])))]
            raise InfeasibleError(district.case.fault(culprit, cause))
        return np.where(charges, flow, np.maximum(flow, 0))

    def pressures(self, flows: Flows) -> Pressures:
        """The pressures when the pumps lift just enough for the consumer that is worst off, and for any limits."""
        district = self.district
        control = self.control
        steps = flows.station.shape[1]
        if steps > 1 and unchanging(flows.consumer, flows.station) and not control:
            first = self.pressures(Flows(*(flow[:, :1] for flow in vars(flows).values())))
            return Pressures(*(np.repeat(values, steps, axis=1) for values in vars(first).values()))
        booster_head: Floats = np.zeros((0, steps))
        drop_bar = self.drops(flows)[0]
        booster_mw = booster_head
        if control:
            pipe_kg_s = np.vstack([flows.supply, flows.return_])
            lift, boost = control.lifts(self.unlifted(flows, drop_bar), pipe_kg_s, flows.consumer, flows.station)
            drop_bar = drop_bar - boost
            kg_s = pipe_kg_s[control.pipes]
            booster_head = self._booster_heads(flows, drop_bar)
            booster_mw = self.mw_per_bar_kg_s(control.boosters) * booster_head * np.abs(kg_s)
        supply = self.supply.pressures(drop_bar[: len(flows.supply)])
        return_ = self.return_.pressures(drop_bar[len(flows.supply) :])
        across = supply[district.supply.consumer_at] - return_[district.return_.consumer_at]
        head = supply[district.supply.station_at] - return_[district.return_.station_at]
        zones = district.zones
        if not control:
            lacking = np.where(flows.consumer > 0, district.per_consumer("min_differential_bar") - across, 0)
            lift = zones.most(lacking, 0)
            np.maximum.at(lift, zones.of_station, np.where(flows.station < 0, -head, 0))
        head = np.maximum(head + lift[zones.of_station], 0) * (flows.station >= 0)
        pump_mw = self.mw_per_bar_kg_s(district.stations) * head * flows.station
        supply = supply + lift[district.supply.zone_of_nodes]
        across = across + lift[zones.of_consumer]
        return Pressures(supply, return_, across, head, pump_mw, booster_head, booster_mw)

    def drops(self, flows: Flows) -> tuple[Floats, Floats]:
        """The drops in bar and their slopes: supply pipes, then return pipes, with controlled boosters at rest."""
        drop_pa, slope = np.hstack([self.supply.pressure_drop(flows.supply), self.return_.pressure_drop(flows.return_)])
        return drop_pa / PA_PER_BAR, slope / PA_PER_BAR

    def unlifted(self, flows: Flows, drop_bar: Floats) -> Floats:
        """The values of the pressure control's rows with all its controls at 0."""
        assert self.control is not None
        rise_bar = self._booster_heads(flows, drop_bar) * self._booster_directions(flows)
        return self.control.unlifted(drop_bar, rise_bar)

    def _booster_directions(self, flows: Flows) -> Floats:
        pipe_kg_s = np.vstack([flows.supply, flows.return_])
        return np.sign(pipe_kg_s[self.control.pipes if self.control else []])

    def _booster_heads(self, flows: Flows, drop_bar: Floats) -> Floats:
        assert self.control is not None
        sides = (self.district.supply, self.supply, flows.supply), (self.district.return_, self.return_, flows.return_)
        friction_pa = []
        for side, hydraulics, flow in sides:
            boosted = np.array(list(side.boosters), int)
            friction_pa.append(hydraulics.friction(flow[boosted], boosted)[0])
        friction_bar = np.vstack(friction_pa) / PA_PER_BAR
        return np.maximum((friction_bar - drop_bar[self.control.pipes]) * self._booster_directions(flows), 0)

    def booster_pressures(self, flows: Flows, pressures: Pressures) -> tuple[Floats, Floats]:
        """The pressure at each booster's port toward its node, and at its port toward its pipe."""
        if not self.control:
            return pressures.booster_head, pressures.booster_head
        at_nodes = np.vstack(self.node_pressures(pressures))[self.control.tails]
        return at_nodes, at_nodes + pressures.booster_head * self._booster_directions(flows)

    def node_pressures(self, pressures: Pressures) -> tuple[Floats, Floats]:
        """The pressures in bar at the nodes of both sides, with the weight of the water."""
        supply, return_ = (levels.by_return @ pressures.return_ + levels.offset for levels in levels_of(self.district))
        return pressures.supply + supply, pressures.return_ + return_

    def mw_per_bar_kg_s(self, pumps: Sequence[Station | Booster]) -> Floats:
        return PA_PER_BAR / 1e6 / self.district.case.heat.density_kg_m3 / column(pump.pump_efficiency for pump in pumps)


def injection(side: Side, consumer: Floats, station: Floats) -> Floats:
    """What stations feed in at each node, less what consumers take."""
    at = np.concatenate([side.station_at, side.consumer_at])
    return sum_rows(np.concatenate([station, -consumer]), at, len(side.nodes))


def cooling_k(district: District, flows: Flows, heat_mw: Floats) -> Floats:
    """How far each consumer cools its water to draw ``heat_mw`` (eq. 20)."""
    return ratio(heat_mw, district.mw_per_kg_s_k * flows.consumer)


def largest_flows(district: District, side: Side) -> Floats:
    """The most that each pipe may carry (eq. 14), by its flow limit and its velocity limit."""
    per_velocity = district.case.heat.density_kg_m3 * np.pi / 4
    return column(
        min(pipe.max_flow_kg_s, per_velocity * pipe.diameter_m**2 * (pipe.max_velocity_m_s or 0.0))
        for pipe in side.pipes
    )
