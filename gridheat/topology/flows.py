"""The flows of a whole heat network, from its consumers' flows, and the pressures that they need."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gridheat.arrays import Floats, column, ratio, sum_rows
from gridheat.errors import InfeasibleError
from gridheat.schema.heat import Node
from gridheat.topology.district import District, Side, unchanging
from gridheat.topology.hydraulics import Hydraulics

PA_PER_BAR = 1e5
GRAVITY_M_S2 = 9.81


@dataclass(frozen=True)
class Flows:
    """Mass flows in kg/s: through consumers, through stations, and in the pipes of each side."""

    consumer: Floats
    station: Floats
    supply: Floats
    return_: Floats


@dataclass(frozen=True)
class Pressures:
    """Pressures in bar. Those at nodes leave heights out, and are zero at the first station's return."""

    supply: Floats
    return_: Floats
    consumer: Floats
    head: Floats
    pump_mw: Floats


class Circuit:
    """Both sides of a district, with what follows from the consumers' flows."""

    def __init__(self, district: District) -> None:
        self.district = district
        self.supply = Hydraulics(district.supply, district.case.heat)
        twins = district.return_.mirrors(district.supply)
        self.return_ = self.supply if twins else Hydraulics(district.return_, district.case.heat)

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
        station = self.station_flows(consumer.sum(axis=0)) if station is None else station
        station = np.where(station > 1e-9 * station.sum(axis=0), station, 0.0)  # rounding is no flow
        if (steps := consumer.shape[1]) > 1 and unchanging(consumer, station):
            first = self.flows(consumer[:, :1], station[:, :1])
            return Flows(consumer, station, *(np.repeat(flow, steps, axis=1) for flow in (first.supply, first.return_)))
        supply = self.supply.flows(injection(self.district.supply, consumer, station))
        if self.return_ is self.supply:
            return Flows(consumer, station, supply, 0.0 - supply)  # which makes no -0.0
        return_ = self.return_.flows(-injection(self.district.return_, consumer, station))
        return Flows(consumer, station, supply, return_)

    def station_flows(self, total: Floats, given: Floats | None = None, *, lenient: bool = False) -> Floats:
        """Split the total flow. Fixed flows come first, then shares; free stations take equal parts of the rest.

        A station with a fixed heat and no flow takes the share of the flow that it has of the demand.
        Fixed flows that do not fit into the total are an error, unless ``lenient``. Where ``given`` is a number,
        it is the station's flow, whatever its settings.
        """
        district = self.district
        fixed, share = district.station_setting("flow_kg_s"), district.per_station("flow_share")
        by_heat = district.station_setting("heat_mw") * ratio(total, district.demand_mw.sum(axis=0))
        if len(district.stations) > 1:
            fixed = np.where(np.isnan(fixed) & np.isnan(share), by_heat, fixed)
        if given is not None:
            fixed, share = np.where(np.isnan(given), fixed, given), np.where(np.isnan(given), share, np.nan)
        free = np.isnan(fixed) & np.isnan(share)
        flow = np.nan_to_num(fixed) + np.nan_to_num(share) * total
        weight = free if free.any() else np.nan_to_num(share) * np.ones_like(total)
        rest = total - flow.sum(axis=0)
        flow += ratio(weight, weight.sum(axis=0)) * rest
        wrong = (flow.min(axis=0) < -1e-9 * total) | (np.abs(flow.sum(axis=0) - total) > 1e-6 * total)
        if wrong.any() and not lenient:
            step = int(np.argmax(wrong))
            cause = (
                f"the stations' own flows add up to {total[step] - rest[step]:.4g} kg/s, but the consumers take "
                f"{total[step]:.4g} kg/s {district.horizon.describe(np.flatnonzero(wrong))}. "
                "Change its flow_kg_s or heat_mw, or give it a profile or a flow_share."
            )
            culprit = district.stations[int(np.argmax(np.nan_to_num(fixed[:, step])))]
            raise InfeasibleError(district.case.fault(culprit, cause))
        return np.maximum(flow, 0)

    def pressures(self, flows: Flows) -> Pressures:
        """The pressures when the pumps lift just enough for the consumer that is worst off."""
        district, steps = self.district, flows.station.shape[1]
        if steps > 1 and unchanging(flows.consumer, flows.station):
            first = self.pressures(Flows(*(flow[:, :1] for flow in vars(flows).values())))
            return Pressures(*(np.repeat(values, steps, axis=1) for values in vars(first).values()))
        supply = self.supply.pressures(self.supply.pressure_drop(flows.supply)[0]) / PA_PER_BAR
        return_ = self.return_.pressures(self.return_.pressure_drop(flows.return_)[0]) / PA_PER_BAR
        across = supply[district.supply.consumer_at] - return_[district.return_.consumer_at]
        lacking = np.where(flows.consumer > 0, district.per_consumer("min_differential_bar") - across, 0)
        lift = lacking.max(axis=0, initial=0)
        head = np.maximum(lift + supply[district.supply.station_at] - return_[district.return_.station_at], 0)
        pump_mw = self.pump_mw_per_bar_kg_s() * head * flows.station
        return Pressures(supply + lift, return_, across + lift, head, pump_mw)

    def node_pressures(self, pressures: Pressures) -> tuple[Floats, Floats]:
        """The pressures in bar at the nodes of both sides, with the weight of the water.

        The first station with a ``return_pressure_bar`` holds it. If there is none, the first station holds 0.
        """
        district = self.district
        height_m = {node.name: node.height_m for node in district.case[Node]}
        bar_per_m = district.case.heat.density_kg_m3 * GRAVITY_M_S2 / PA_PER_BAR
        supply, return_ = (
            level - bar_per_m * column(height_m.get(node, 0.0) for node in side.nodes)
            for side, level in ((district.supply, pressures.supply), (district.return_, pressures.return_))
        )
        held = district.per_station("return_pressure_bar")[:, 0]
        holder = int(np.argmax(~np.isnan(held)))
        shift = np.nan_to_num(held[holder]) - return_[district.return_.station_at[holder]]
        return supply + shift, return_ + shift

    def pump_mw_per_bar_kg_s(self) -> Floats:
        district = self.district
        return PA_PER_BAR / 1e6 / district.case.heat.density_kg_m3 / district.per_station("pump_efficiency")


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
