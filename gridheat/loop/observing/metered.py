"""A heat network that is run through a record, at the measured supply and flows, and compared with its other sensors.

A consumer without a flow meter takes what its valve would, at the temperature that arrived in the pass before. All
those are scaled until the stations carry what they measured. So a few passes settle the flows.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, ratio, row_means
from gridheat.loop.observing.measurements import quoted
from gridheat.loop.observing.record import Record, bridged
from gridheat.loop.observing.table import METER_QUANTITIES
from gridheat.schema.heat import Consumer, Pipe, Station
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit, Flows
from gridheat.topology.substations import USUAL_COOLING_K, USUAL_RETURN_C, Substations
from gridheat.transport.simulator.replay import return_side, run_with_walls, supply_side
from gridheat.transport.simulator.wall import has_walls
from gridheat.transport.water import by_zone, uniform

LOAD = "load"  # the quantity of the heat that the flows carry to the consumers, against the heat that they draw
BRIDGED_H = 1.0
K_PER_LOG_UA = 10.0  # an exchanger with 10 % less UA returns about 1 K more
LEAST_FREE_SHARE = 0.2  # of the flow; with less, the stations' meters say too little of consumers without one
STANDING = 0.05  # of an element's mean flow, below which its sensors read standing water
GUESSED = 0.02  # of a reading that may rest on water of which nothing is known
FIRST_PASSES, SETTLED = 6, 2e-3
SWAPPED_K, OTHER_UNIT = 5.0, 2.5
TOLERANCE = 1e-2  # kelvin times a step, within which the simulator joins pieces; sensors are far coarser


class Sensor(NamedTuple):
    """``number`` counts among the network's elements of its ``kind``."""

    name: str
    kind: type
    number: int
    quantity: str


class Changes(NamedTuple):
    """To the study's values.

    Attributes:
        loss, delay: The logarithm of a factor, for each pipe.
        return_k: By how much each substation cools worse.
        supply_k: By how much each station's sensor reads too high.
    """

    loss: Floats
    delay: Floats
    return_k: Floats
    supply_k: Floats


class Temperatures(NamedTuple):
    """Those on which the next pass bases its flows."""

    arriving_c: Floats
    station_return_c: Floats


class Pass(NamedTuple):
    """``simulated`` has a row a sensor, in its own unit. ``misses`` has that less the reading, as kelvin."""

    flows: Flows
    next: Temperatures
    leaving_c: Floats
    simulated: Floats
    misses: Floats


class MeteredNetwork:
    """``district`` is in the record's steps. ``has_load`` says whether its demand is that of those very steps."""

    def __init__(self, district: District, record: Record, mode: str, has_load: bool) -> None:
        self.district, self.regulates, self._circuit = district, mode == "self-regulating", Circuit(district)
        self.pipes, self.is_steady = district.case[Pipe], district.horizon.steps == 1
        self.has_walls = has_walls(district.supply) or has_walls(district.return_)
        names: dict[type, list[str]] = {Station: district.station_names, Consumer: district.consumer_names}
        self.read: dict[tuple[type, str], Floats] = {
            (kind, q): record.rows(kind, names[kind], q) for kind in (Station, Consumer) for q in METER_QUANTITIES
        }
        short = max(round(BRIDGED_H / district.horizon.step_h), 1)
        self._given = {key: bridged(rows, short) for key, rows in self.read.items()}
        self._refuse_contradictions(record, names)
        self._tanks = district.zones.is_tank & self.regulates
        self._plants = district.zones.is_plant & ~self._tanks[:, 0]
        self.supply_c = self._supply_c(record)
        self._demand_mw = self._demand()
        self._own_kg_s = self._circuit.consumer_flows("follow-load" if mode == "follow-load" else "constant")
        self.sensors = self._sensors(record, has_load)
        has_all_flows = any(not np.isnan(self._given[kind, "flow_kg_s"]).all(axis=1).any() for kind in names)
        self.has_all_flows = has_all_flows and not district.zones.transfers  # whose returns take a pass to follow
        heat_mw = (
            self._given[Station, "heat_mw"][self._plants],
            self._given[Consumer, "heat_mw"][district.zones.customers],
        )
        self.has_measured_load = has_all_flows or (
            self.regulates and any(not np.isnan(own).all(axis=1).any() for own in heat_mw)
        )
        self._headers, self._names = record.headers, names
        self._last_flows: Flows | None = None
        pipes, stations = np.zeros(len(self.pipes)), np.zeros(len(district.stations))
        self.unchanged = Changes(pipes, pipes, np.zeros(len(district.consumers)), stations)

    def header(self, kind: type, index: int, quantity: str) -> str:
        """That of the signal in the table, or an empty text if it has none."""
        return self._headers.get((kind, self._names[kind][index], quantity), "")

    def settled(self) -> tuple[Temperatures, Pass]:
        """The study as it is, with walls as inertia: the temperatures that its flows rest on, and its pass."""
        start = Temperatures(self._hottest_c(self.supply_c), self.supply_c - USUAL_COOLING_K)
        found = self.run(self.unchanged, start)
        for _ in range(self.district.zones.depths.max()):  # each zone's return reaches the one above a pass later
            start, found = found.next, self.run(self.unchanged, found.next)
        for _ in range(FIRST_PASSES):
            flows, following = found.flows.consumer, self._flows(self._valves(self.unchanged), found.next)[0]
            if np.abs(following - flows).sum() <= SETTLED * flows.sum():
                break
            start, found = found.next, self.run(self.unchanged, found.next)
        return start, found

    def exchangers_answer_k(self, found: Pass) -> Floats:
        """For each transfer, how much warmer it returns for a kelvin of ``return_k``."""
        valves = self._flows(self._valves(self.unchanged), found.next)[2]
        if valves is None:
            return np.zeros(0)
        worse = replace(valves, conductance_kg_s=valves.conductance_kg_s * np.exp(-1 / K_PER_LOG_UA))
        rise_k = worse.return_at(found.next.arriving_c) - valves.return_at(found.next.arriving_c)
        return rise_k[self.district.zones.drawing].mean(axis=1)

    def telling(self, found: Pass, temperatures: Temperatures) -> Bools:
        """The readings of water that flows, and whose way from the stations is known. ``found`` ran at these."""
        flow = np.array([self._flow_at(sensor, found.flows) for sensor in self.sensors]).reshape(found.misses.shape)
        flowing = np.isfinite(found.misses) & (flow > STANDING * np.abs(flow).mean(axis=1, keepdims=True))
        if self.is_steady:
            return flowing
        probed = self.run(self.unchanged, temperatures, probe_k=1.0)
        return flowing & (np.abs(probed.misses - found.misses) < GUESSED)

    def run(self, changes: Changes, before: Temperatures, *, exchange: bool = False, probe_k: float = 0.0) -> Pass:
        """``probe_k`` warms the first water, and the supply in long gaps."""
        district, valves = self._changed(changes), self._valves(changes)
        supply_c = self.supply_c - changes.supply_k[:, None]
        consumer, scale, valves = self._flows(valves, before, supply_c)
        flows = self._all_flows(consumer, before, supply_c)
        supply_c = supply_c + probe_k * self._is_guessed
        fed, first_c = (
            supply_side(district, flows, supply_c),
            np.maximum.reduceat(self.supply_c[:, 0], district.zones.first_stations),
        )
        first = None if self.is_steady else by_zone(fed.side, first_c + probe_k)
        arriving_c = run_with_walls(fed, district, first, exchange, TOLERANCE).node_c[fed.side.consumer_at]
        arriving_c = np.where((consumer > 0) & ~np.isnan(arriving_c), arriving_c, before.arriving_c)
        leaving_c: Floats = arriving_c - ratio(self._demand_mw / district.mw_per_kg_s_k, consumer)
        if valves:
            leaving_c = replace(valves, demand=valves.demand * scale).leaving_at(arriving_c, consumer)
        fed = return_side(district, flows, leaving_c)
        mean_c = float(ratio(leaving_c[:, 0] @ consumer[:, 0], consumer[:, 0].sum(), USUAL_RETURN_C))
        first = None if self.is_steady else uniform(fed.side, mean_c + probe_k)
        return_c = run_with_walls(fed, district, first, exchange, TOLERANCE).node_c[fed.side.station_at]
        return_c = np.where((flows.station > 0) & ~np.isnan(return_c), return_c, before.station_return_c)
        simulated, misses = self._compared(flows, supply_c, arriving_c, leaving_c, return_c, valves)
        return Pass(flows, Temperatures(arriving_c, return_c), leaving_c, simulated, misses)

    def _refuse_contradictions(self, record: Record, names: dict[type, list[str]]) -> None:
        """Among the readings of one station, which all else rests on."""
        supply_c, return_c, heat_mw, flow_kg_s = (self.read[Station, quantity] for quantity in METER_QUANTITIES)
        rise_k = row_means(np.where(flow_kg_s == 0, np.nan, supply_c - return_c))
        carried_mw = flow_kg_s * (supply_c - np.where(np.isnan(return_c), supply_c - USUAL_COOLING_K, return_c))
        carried_mw *= self.district.mw_per_kg_s_k
        factors = ratio(
            row_means(np.abs(carried_mw + 0 * heat_mw)), row_means(np.abs(heat_mw + 0 * carried_mw)), np.nan
        )
        for name, rise, factor in zip(names[Station], rise_k, factors, strict=True):
            if rise < -SWAPPED_K:
                raise record.refusal(f'"{name}.return_c" lies above "{name}.supply_c". Are the two swapped?')
            if factor > OTHER_UNIT or factor < 1 / OTHER_UNIT:
                cause = f'"{name}.flow_kg_s" carries {factor:.3g} times "{name}.heat_mw". Are the two swapped?'
                raise record.refusal(f"{cause} For another unit, such as t/h, give factors under [measurements].")

    def _supply_c(self, record: Record) -> Floats:
        district, read = self.district, self._given[Station, "supply_c"]
        unread, todays_c = np.isnan(read).sum(axis=1) == read.shape[1], district.todays_supply_c()
        todays_c = np.where(self._tanks & np.isnan(todays_c), district.per_station("min_supply_c"), todays_c)
        self._is_guessed: Bools = np.isnan(read) & ~unread[:, None]
        for number in np.flatnonzero(unread & np.isnan(todays_c).any(axis=1)):
            name = district.station_names[number]
            raise record.refusal(f'it has no usable "{name}.supply_c", and the study no supply_c for that station.')
        if unread.any():
            names = quoted(np.array(district.station_names)[unread])
            record.notes.warn("input_assumed", f"The supply of {names} was not measured, so the study's was run.")
        return np.where(unread[:, None], todays_c, bridged(read))

    def _demand(self) -> Floats:
        """In a meter's long gaps it is the study's, scaled to what the meter reads at other times."""
        read, own = self._given[Consumer, "heat_mw"], self.district.demand_mw
        scale = ratio(np.nansum(read, axis=1), np.where(np.isnan(read), 0, own).sum(axis=1), 1.0)
        demand_mw = np.where(np.isnan(read), own * scale[:, None], read)
        demand_mw[self.district.zones.drawing] = 0  # a transfer's follows from its zone
        return demand_mw

    def _sensors(self, record: Record, has_load: bool) -> list[Sensor]:
        """A heat meter is compared where it has not set a flow or a load. Without valves, returns need the load."""
        has: dict[tuple[type, str], Bools] = {key: np.isfinite(rows).sum(axis=1) > 0 for key, rows in self.read.items()}
        knows_return = has[Consumer, "heat_mw"] | ~self._demand_mw.any(axis=1) | has_load | self.regulates
        sets_flow = ~has[Station, "flow_kg_s"] & self.regulates
        compared = {
            (Station, "return_c"): has[Station, "return_c"] & knows_return.all(),
            (Station, "heat_mw"): has[Station, "heat_mw"] & ~sets_flow & knows_return.all(),
            (Consumer, "supply_c"): has[Consumer, "supply_c"],
            (Consumer, "return_c"): has[Consumer, "return_c"] & knows_return,
            (Consumer, "heat_mw"): has[Consumer, "heat_mw"] & has[Consumer, "flow_kg_s"] & self.regulates,
        }
        names = {Station: self.district.station_names, Consumer: self.district.consumer_names}
        sensors = [
            Sensor(record.headers[kind, names[kind][index], quantity], kind, index, quantity)
            for (kind, quantity), which in compared.items()
            for index in np.flatnonzero(which).tolist()
        ]
        free, customers = ~has[Consumer, "flow_kg_s"], self.district.zones.customers
        is_known = free.any() and (has_load or has[Consumer, "heat_mw"][customers][free[customers]].all())
        is_metered = has[Station, "heat_mw"] | has[Station, "flow_kg_s"]
        if idle := np.array(self.district.station_names)[self._tanks[:, 0] & ~is_metered].tolist():
            record.notes.warn("input_assumed", f"The tank at {quoted(idle)} has no meter, and is taken as idle.")
        if self.regulates and is_known and is_metered[self._plants].all():
            sensors.append(Sensor(f"{self.district.name}.{LOAD}", Station, 0, LOAD))
        return sensors

    def _changed(self, changes: Changes) -> District:
        if not (changes.loss.any() or changes.delay.any()):
            return self.district
        factors = zip(self.pipes, np.exp(changes.loss).tolist(), np.exp(changes.delay).tolist(), strict=True)
        pipes = [
            replace(p, loss_w_per_m_k=p.loss_w_per_m_k * a, delay_factor=p.delay_factor * b) for p, a, b in factors
        ]
        return District(replace(self.district.case, elements={**self.district.case.elements, Pipe: pipes}))

    def _valves(self, changes: Changes) -> Substations | None:
        if not self.regulates:
            return None
        valves, worse_k = Substations.of(self.district, self._demand_mw), changes.return_k[:, None]
        floor_c = valves.floor_c + worse_k * (valves.conductance_kg_s == 0)
        return replace(
            valves, floor_c=floor_c, conductance_kg_s=valves.conductance_kg_s * np.exp(-worse_k / K_PER_LOG_UA)
        )

    def _station_kg_s(self, before: Temperatures, supply_c: Floats) -> Floats:
        """NaN where neither the flow nor, with valves, the heat is measured."""
        return_c = self._given[Station, "return_c"]
        rise_k = np.maximum(supply_c - np.where(np.isnan(return_c), before.station_return_c, return_c), 5.0)
        by_heat = self._given[Station, "heat_mw"] / self.district.mw_per_kg_s_k / rise_k
        read = self._given[Station, "flow_kg_s"]
        read = np.where(np.isnan(read) & self.regulates, by_heat, read)
        return np.where(np.isnan(read) & self._tanks, 0, read)

    def _hottest_c(self, supply_c: Floats) -> Floats:
        """For each consumer, of the stations of its zone."""
        zones = self.district.zones
        return np.maximum.reduceat(supply_c, zones.first_stations)[zones.of_consumer]

    def _flows(
        self, valves: Substations | None, before: Temperatures, supply_c: Floats | None = None
    ) -> tuple[Floats, Floats, Substations | None]:
        """The consumers' flows, the factor on their load that these stand for, and the transfers' valves too."""
        supply_c, read = self.supply_c if supply_c is None else supply_c, self._given[Consumer, "flow_kg_s"]
        zones, own, warmest_c = self.district.zones, self._own_kg_s, self._hottest_c(supply_c)
        total, consumer = zones.fed(self._station_kg_s(before, supply_c)), np.zeros_like(read)
        unloaded = valves
        for _ in range(zones.depths.max() + 1):  # each round settles one more level, from the lowest up
            if unloaded and zones.transfers:
                valves = unloaded.feeding(
                    zones, self._split(consumer, before, supply_c), supply_c, before.station_return_c
                )
            if valves:  # a flush of cold water is over in minutes, and does not open the valve for a whole step
                own = valves.flow_at(np.maximum(before.arriving_c, (warmest_c + valves.return_at(warmest_c)) / 2))
            free, metered = zones.taken(np.where(np.isnan(read), own, 0)), zones.taken(np.nan_to_num(read))
            scaled = ~np.isnan(total) & (free > LEAST_FREE_SHARE * (free + metered))
            factor = np.where(scaled, np.maximum(ratio(total - metered, free), 0), 1.0)
            factor = np.where(np.isnan(read), factor[zones.first_stations[zones.of_consumer]], 1.0)
            consumer = np.where(np.isnan(read), own * factor, read)
        self._is_scaled = scaled.any(axis=0)
        return consumer, factor, valves

    def _split(self, consumer: Floats, before: Temperatures, supply_c: Floats) -> Floats:
        """The stations' flows."""
        zones, read = self.district.zones, self._station_kg_s(before, supply_c)
        total, lacks_a_meter = zones.taken(consumer), np.isnan(zones.fed(read))
        station = np.where(lacks_a_meter, self._circuit.station_flows(total, read, lenient=True), read)
        return zones.shares(station, equal=True) * total

    def _all_flows(self, consumer: Floats, before: Temperatures, supply_c: Floats) -> Flows:
        station = self._split(consumer, before, supply_c)
        last = self._last_flows
        if last is None or not (
            np.allclose(last.consumer, consumer, 1e-9) and np.allclose(last.station, station, 1e-9)
        ):
            last = self._last_flows = self._circuit.flows(consumer, station)
        return last

    def _flow_at(self, sensor: Sensor, flows: Flows) -> Floats:
        if sensor.quantity == LOAD:
            return flows.station[self.district.zones.is_plant].sum(axis=0)
        return (flows.station if sensor.kind is Station else flows.consumer)[sensor.number]

    def _compared(
        self,
        flows: Flows,
        supply_c: Floats,
        arriving_c: Floats,
        leaving_c: Floats,
        return_c: Floats,
        valves: Substations | None,
    ) -> tuple[Floats, Floats]:
        mw_per_kg_s_k, free = self.district.mw_per_kg_s_k, np.isnan(self._given[Consumer, "flow_kg_s"])
        served_mw = flows.consumer * (arriving_c - leaving_c) * mw_per_kg_s_k
        passed_on_mw = (
            (valves.demand * free)[self.district.zones.drawing].sum(axis=0) * mw_per_kg_s_k if valves else 0.0
        )
        tables: dict[tuple[type, str], Floats] = {
            (Station, "return_c"): return_c,
            (Station, "heat_mw"): flows.station * (supply_c - return_c) * mw_per_kg_s_k,
            (Station, LOAD): np.where(self._is_scaled, (served_mw * free).sum(axis=0) - passed_on_mw, np.nan)[None],
            (Consumer, "supply_c"): arriving_c,
            (Consumer, "return_c"): leaving_c,
            (Consumer, "heat_mw"): np.where(free, np.nan, served_mw),
        }
        simulated, misses = np.empty((2, len(self.sensors), supply_c.shape[1]))
        for row, sensor in enumerate(self.sensors):
            simulated[row] = tables[sensor.kind, sensor.quantity][sensor.number]
            per_k = 1.0 if sensor.quantity.endswith("_c") else self._flow_at(sensor, flows) * mw_per_kg_s_k
            misses[row] = ratio(simulated[row] - self.measured(sensor), per_k, np.nan)
        return simulated, misses

    def measured(self, sensor: Sensor) -> Floats:
        if sensor.quantity == LOAD:
            return (self._demand_mw * np.isnan(self._given[Consumer, "flow_kg_s"])).sum(axis=0)
        return self.read[sensor.kind, sensor.quantity][sensor.number]
