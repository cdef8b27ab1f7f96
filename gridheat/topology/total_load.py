"""The consumers' demand where a study gives what the plants feed: that, less the loss of the steady network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridheat.arrays import Floats, ratio
from gridheat.schema.heat import Consumer
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit
from gridheat.topology.steady import SteadySide
from gridheat.topology.substations import Substations, held_return, usual_return_c

PASSES = 10  # always as many, so that a step's demand does not depend on the other steps
SUPPLY_MARGIN_K = 10.0  # above the consumers' min_supply_c, for a station without a supply_c
LEAST_SHARE = 0.01  # of the total, for which water flows even if the loss leaves nothing


def sharing_total_load(networks: Sequence[District], total: float | str) -> list[District]:
    """The networks with the profiles of all consumers scaled by one factor in each step."""
    if not networks:
        return []
    total_mw = networks[0].horizon.series([total])[0]
    shape_mw = sum(district.demand_mw.sum(axis=0) for district in networks)
    steady = [_SteadyNetwork(district) for district in networks]
    loss_mw = np.zeros_like(total_mw)
    for _ in range(PASSES):
        factor = ratio(np.maximum(total_mw - loss_mw, LEAST_SHARE * total_mw), shape_mw)
        loss_mw = np.sum([network.loss_mw(factor) for network in steady], axis=0)
    return [_scaled(district, ratio(np.maximum(total_mw - loss_mw, 0), shape_mw)) for district in networks]


def _scaled(district: District, factor: Floats) -> District:
    horizon = district.horizon
    names = {consumer.profile: f"{consumer.profile or 'all'} within total_load_mw" for consumer in district.consumers}
    profiles = {name: factor * horizon.series([profile or 1.0])[0] for profile, name in names.items()}
    consumers = [replace(consumer, profile=names[consumer.profile]) for consumer in district.consumers]
    case = replace(
        district.case,
        heat=replace(district.case.heat, total_load_mw=None),
        horizon=replace(horizon, profiles=horizon.profiles | profiles),  # type: ignore[operator]
        elements={**district.case.elements, Consumer: consumers},
    )
    return District(case)


class _SteadyNetwork:
    """A network at today's supply temperatures. Each call of ``loss_mw`` brings the valves nearer to their flows."""

    def __init__(self, district: District) -> None:
        self._district = district
        self._circuit = Circuit(district)
        guess_c = district.per_consumer("min_supply_c").max(initial=0) + SUPPLY_MARGIN_K
        guess_c = np.clip(guess_c, district.per_station("min_supply_c"), district.per_station("max_supply_c"))
        self._supply_c = np.where(np.isnan(district.todays_supply_c()), guess_c, district.todays_supply_c())
        self._arriving_c = district.zones.mean_at_consumers(self._supply_c)
        self._mode = "self-regulating" if district.zones.transfers else district.case.heat.flow
        self._station_kg_s = 0 * self._supply_c
        self._return_c = usual_return_c(district)[district.zones.of_station]
        all_regulate = all(consumer.exchanger_kw_per_k or held_return(consumer) for consumer in district.consumers)
        if self._mode is None and all_regulate:
            self._mode = "self-regulating"

    def loss_mw(self, factor: Floats) -> Floats:
        district = self._district
        circuit = self._circuit
        demand_mw = self._district.demand_mw * factor
        valves = Substations.of(district, demand_mw) if self._mode == "self-regulating" else None
        zones = district.zones
        if valves:
            valves = valves.feeding(zones, self._station_kg_s, self._supply_c, self._return_c)
            consumer = valves.flow_at(self._arriving_c)
        elif self._mode == "follow-load":
            consumer = Circuit(_scaled(district, factor)).consumer_flows(self._mode)
        else:
            consumer = circuit.consumer_flows("constant")
        idle = np.where(zones.is_tank & bool(valves), 0.0, np.nan)
        flows = circuit.flows(consumer, circuit.station_flows(zones.taken(consumer), idle, lenient=True))
        supply, return_ = district.supply, district.return_
        node_c = SteadySide(supply, flows.supply, supply.station_at, flows.station).temperatures(self._supply_c)
        arriving_c = node_c[supply.consumer_at]
        leaving_c: Floats = arriving_c - ratio(demand_mw / district.mw_per_kg_s_k, consumer)
        if valves:
            leaving_c = valves.leaving_at(arriving_c, consumer)
            # A valve overshoots where its service pipe cools much, so it is led by the mean of two passes.
            self._arriving_c = np.where(consumer > 0, (self._arriving_c + arriving_c) / 2, self._arriving_c)
        node_c = SteadySide(return_, flows.return_, return_.consumer_at, consumer).temperatures(leaving_c)
        self._station_kg_s, self._return_c = flows.station, node_c[return_.station_at]
        fed = (flows.station * (self._supply_c - self._return_c)).sum(axis=0)
        return (fed - (consumer * (arriving_c - leaving_c)).sum(axis=0)) * district.mw_per_kg_s_k
