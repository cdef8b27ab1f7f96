"""The flows with which a network is run through a record: measured where there is a meter, and estimated elsewhere.

A consumer without a flow meter takes what its valve would, at the temperature that arrived in the pass before, or
without valves the study's flow. All those flows are scaled until the stations carry what they measured.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, ratio
from gridheat.loop.observing.metered_inputs import Meters
from gridheat.schema.heat import Consumer, Station
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.substations import Substations

LEAST_FREE_SHARE = 0.2  # of the flow; with less, the stations' meters say too little of consumers without one


class ConsumerFlows(NamedTuple):
    """The consumers' flows in one pass.

    Attributes:
        load_factor: By how much each consumer's estimated flow, and so its load, was scaled.
        is_scaled: The steps in which any flows were scaled to the stations' meters.
        valves: The substations, with each transfer loaded by its zone.
    """

    kg_s: Floats
    load_factor: Floats
    is_scaled: Bools
    valves: Substations | None


class MeteredFlows:
    """``arriving_c`` at the consumers and ``return_c`` at the stations are always those of the pass before."""

    def __init__(self, district: District, meters: Meters, mode: str, tanks: Bools) -> None:
        self._district = district
        self._meters = meters
        self._regulates = mode == "self-regulating"
        self._tanks = tanks
        self._circuit = Circuit(district)
        self._study_kg_s = self._circuit.consumer_flows("follow-load" if mode == "follow-load" else "constant")
        self._last: Flows | None = None

    def hottest_c(self, supply_c: Floats) -> Floats:
        """For each consumer, the hottest supply among the stations of its zone."""
        zones = self._district.zones
        return np.maximum.reduceat(supply_c, zones.first_stations)[zones.of_consumer]

    def of_consumers(
        self, valves: Substations | None, supply_c: Floats, arriving_c: Floats, return_c: Floats
    ) -> ConsumerFlows:
        zones = self._district.zones
        read = self._meters[Consumer, "flow_kg_s"]
        unread = np.isnan(read)
        hottest_c = self.hottest_c(supply_c)
        total = zones.fed(self._measured_at_stations(supply_c, return_c))
        estimated = self._study_kg_s
        consumer = np.zeros_like(read)
        unloaded = valves
        for _ in range(zones.depths.max() + 1):  # each round settles one more level, from the lowest up
            if unloaded and zones.transfers:
                valves = unloaded.feeding(zones, self._of_stations(consumer, supply_c, return_c), supply_c, return_c)
            if valves:  # a flush of cold water is over in minutes, and does not open the valve for a whole step
                estimated = valves.flow_at(np.maximum(arriving_c, (hottest_c + valves.return_at(hottest_c)) / 2))
            free = zones.taken(np.where(unread, estimated, 0))
            metered = zones.taken(np.nan_to_num(read))
            scaled = ~np.isnan(total) & (free > LEAST_FREE_SHARE * (free + metered))
            zone_factor = np.where(scaled, np.maximum(ratio(total - metered, free), 0), 1.0)
            factor = np.where(unread, zone_factor[zones.first_stations[zones.of_consumer]], 1.0)
            consumer = np.where(unread, estimated * factor, read)
        return ConsumerFlows(consumer, factor, np.asarray(scaled.any(axis=0)), valves)

    def of_network(self, consumer: Floats, supply_c: Floats, return_c: Floats) -> Flows:
        """All flows, from those of the consumers. The last ones are used again if nothing has changed."""
        station = self._of_stations(consumer, supply_c, return_c)
        last = self._last
        if last is not None and np.allclose(last.consumer, consumer, 1e-9) and np.allclose(last.station, station, 1e-9):
            return last
        self._last = self._circuit.flows(consumer, station)
        return self._last

    def _of_stations(self, consumer: Floats, supply_c: Floats, return_c: Floats) -> Floats:
        """The consumers' total, shared among the stations as their meters say, or the study where one has none."""
        zones = self._district.zones
        read = self._measured_at_stations(supply_c, return_c)
        total = zones.taken(consumer)
        lacks_a_meter = np.isnan(zones.fed(read))
        station = np.where(lacks_a_meter, self._circuit.station_flows(total, read, lenient=True), read)
        return zones.shares(station, equal=True) * total

    def _measured_at_stations(self, supply_c: Floats, return_c: Floats) -> Floats:
        """The stations' flows, with NaN where neither the flow nor, with valves, the heat is measured."""
        read_c = self._meters[Station, "return_c"]
        rise_k = np.maximum(supply_c - np.where(np.isnan(read_c), return_c, read_c), 5.0)
        by_heat = self._meters[Station, "heat_mw"] / self._district.mw_per_kg_s_k / rise_k
        read = self._meters[Station, "flow_kg_s"]
        read = np.where(np.isnan(read) & self._regulates, by_heat, read)
        return np.where(np.isnan(read) & self._tanks, 0, read)
