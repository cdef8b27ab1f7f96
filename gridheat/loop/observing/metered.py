"""A heat network that is run through a record, at the measured supply and flows, and compared with its other sensors.

The flows that are not measured follow from the temperatures of the pass before, so a few passes settle them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Bools, Floats, ratio
from gridheat.loop.observing.measurements import quoted
from gridheat.loop.observing.metered_flows import MeteredFlows
from gridheat.loop.observing.metered_inputs import Meters, demand_mw_of, refuse_contradictions, supply_c_of
from gridheat.loop.observing.record import Record, bridged
from gridheat.loop.observing.table import METER_QUANTITIES
from gridheat.schema.heat import Consumer, Pipe, Station
from gridheat.topology.district import District
from gridheat.topology.flows import Flows
from gridheat.topology.substations import USUAL_COOLING_K, USUAL_RETURN_C, Substations
from gridheat.transport.simulator.replay import return_side, run_with_walls, supply_side
from gridheat.transport.simulator.wall import has_walls
from gridheat.transport.water import by_zone, uniform

LOAD = "load"  # the quantity of the heat that the flows carry to the consumers, against the heat that they draw
BRIDGED_H = 1.0  # the longest gap in the readings that is interpolated
K_PER_LOG_UA = 10.0  # an exchanger with 10 % less UA returns about 1 K more
STANDING = 0.05  # of an element's mean flow, below which its sensors read standing water
GUESSED = 0.02  # of a reading that may rest on water of which nothing is known
FIRST_PASSES = 6  # the most that are run to settle the flows
SETTLED = 2e-3  # of the consumers' flows: a change from one pass to the next that counts as none
TOLERANCE = 1e-2  # kelvin times a step, within which the simulator joins pieces; sensors are far coarser


class Sensor(NamedTuple):
    """``number`` counts among the network's elements of its ``kind``."""

    name: str
    kind: type
    number: int
    quantity: str


class Changes(NamedTuple):
    """Changes to the study's values, as a calibration tries them.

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
    """The temperatures on which the next pass bases its flows."""

    arriving_c: Floats
    station_return_c: Floats


class Pass(NamedTuple):
    """One run through the record.

    ``simulated`` has a row for each sensor, in the sensor's unit. ``misses`` has that less the reading, as kelvin.
    """

    flows: Flows
    next: Temperatures
    leaving_c: Floats
    simulated: Floats
    misses: Floats


class MeteredNetwork:
    """``district`` is in the record's steps. ``has_load`` says whether its demand is that of those very steps."""

    def __init__(self, district: District, record: Record, mode: str, has_load: bool) -> None:
        self.district = district
        self.regulates = mode == "self-regulating"
        self.pipes = district.case[Pipe]
        self.is_steady = district.horizon.steps == 1
        self.has_walls = has_walls(district.supply) or has_walls(district.return_)
        self._headers = record.headers
        self._names: dict[type, list[str]] = {Station: district.station_names, Consumer: district.consumer_names}
        self._tanks = district.zones.is_tank & self.regulates
        self._plants = district.zones.is_plant & ~self._tanks[:, 0]

        self.read: Meters = {
            (kind, quantity): record.rows(kind, names, quantity)
            for kind, names in self._names.items()
            for quantity in METER_QUANTITIES
        }
        gap_steps = max(round(BRIDGED_H / district.horizon.step_h), 1)
        self._bridged = {key: bridged(rows, gap_steps) for key, rows in self.read.items()}
        refuse_contradictions(district, record, self.read)
        self.supply_c, self._is_guessed = supply_c_of(district, record, self._bridged, self._tanks)
        self._demand_mw = demand_mw_of(district, self._bridged)
        self._flows = MeteredFlows(district, self._bridged, mode, self._tanks)
        self.sensors = self._sensors(record, has_load)

        has_all_flows = any(_all_have_readings(self._bridged[kind, "flow_kg_s"]) for kind in (Station, Consumer))
        self.has_all_flows = has_all_flows and not district.zones.transfers  # whose returns take a pass to follow
        plants_mw = self._bridged[Station, "heat_mw"][self._plants]
        customers_mw = self._bridged[Consumer, "heat_mw"][district.zones.customers]
        has_all_heat = _all_have_readings(plants_mw) or _all_have_readings(customers_mw)
        self.has_measured_load = has_all_flows or (self.regulates and has_all_heat)
        per_pipe = np.zeros(len(self.pipes))
        self.unchanged = Changes(
            per_pipe, per_pipe, np.zeros(len(district.consumers)), np.zeros(len(district.stations))
        )

    def header(self, kind: type, index: int, quantity: str) -> str:
        """The signal's header in the table, or an empty text if the table lacks it."""
        return self._headers.get((kind, self._names[kind][index], quantity), "")

    def settled(self) -> tuple[Temperatures, Pass]:
        """Run the unchanged study until its flows settle, with walls as inertia.

        Returns the temperatures from which the last pass began, and that pass.
        """
        start = Temperatures(self._flows.hottest_c(self.supply_c), self.supply_c - USUAL_COOLING_K)
        run = self.run(self.unchanged, start)
        for _ in range(self.district.zones.depths.max()):  # each zone's return reaches the one above a pass later
            start, run = run.next, self.run(self.unchanged, run.next)
        for _ in range(FIRST_PASSES):
            flows = run.flows.consumer
            following = self._flows.of_consumers(self._valves(self.unchanged), self.supply_c, *run.next).kg_s
            if np.abs(following - flows).sum() <= SETTLED * flows.sum():
                break
            start, run = run.next, self.run(self.unchanged, run.next)
        return start, run

    def transfer_return_rise_k(self, run: Pass) -> Floats:
        """For each transfer, how much warmer it returns for a kelvin of ``return_k``."""
        valves = self._flows.of_consumers(self._valves(self.unchanged), self.supply_c, *run.next).valves
        if valves is None:
            return np.zeros(0)
        worse = replace(valves, conductance_kg_s=valves.conductance_kg_s * np.exp(-1 / K_PER_LOG_UA))
        rise_k = worse.return_at(run.next.arriving_c) - valves.return_at(run.next.arriving_c)
        return rise_k[self.district.zones.drawing].mean(axis=1)

    def usable_readings(self, run: Pass, temperatures: Temperatures) -> Bools:
        """Which readings say something of the model: those of flowing water whose way from the stations is known.

        ``run`` is the pass that began from ``temperatures``.
        """
        flow = np.array([self._flow_at(sensor, run.flows) for sensor in self.sensors]).reshape(run.misses.shape)
        flowing = np.isfinite(run.misses) & (flow > STANDING * np.abs(flow).mean(axis=1, keepdims=True))
        if self.is_steady:
            return flowing
        probed = self.run(self.unchanged, temperatures, probe_k=1.0)
        return flowing & (np.abs(probed.misses - run.misses) < GUESSED)

    def run(self, changes: Changes, before: Temperatures, *, exchange: bool = False, probe_k: float = 0.0) -> Pass:
        """One pass, with flows from the temperatures ``before``.

        ``probe_k`` warms what is only guessed: the first water, and the supply in long gaps.
        """
        district = self._changed(changes)
        supply_c = self.supply_c - changes.supply_k[:, None]
        consumer, scale, is_scaled, valves = self._flows.of_consumers(self._valves(changes), supply_c, *before)
        flows = self._flows.of_network(consumer, supply_c, before.station_return_c)
        supply_c = supply_c + probe_k * self._is_guessed

        fed = supply_side(district, flows, supply_c)
        first_c = np.maximum.reduceat(self.supply_c[:, 0], district.zones.first_stations)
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

        simulated, misses = self._compared(flows, supply_c, arriving_c, leaving_c, return_c, valves, is_scaled)
        return Pass(flows, Temperatures(arriving_c, return_c), leaving_c, simulated, misses)

    def _sensors(self, record: Record, has_load: bool) -> list[Sensor]:
        """The sensors that are compared with the model.

        A heat meter that has set a flow or a load is not among them. Without valves, a return temperature can be
        simulated only if the load is known.
        """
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
        sensors = [
            Sensor(record.headers[kind, self._names[kind][index], quantity], kind, index, quantity)
            for (kind, quantity), which in compared.items()
            for index in np.flatnonzero(which).tolist()
        ]
        free = ~has[Consumer, "flow_kg_s"]  # without a flow meter
        customers = self.district.zones.customers
        knows_free_load = free.any() and (has_load or has[Consumer, "heat_mw"][customers][free[customers]].all())
        is_metered = has[Station, "heat_mw"] | has[Station, "flow_kg_s"]
        if idle := np.array(self.district.station_names)[self._tanks[:, 0] & ~is_metered].tolist():
            record.notes.warn("input_assumed", f"The tank at {quoted(idle)} has no meter, and is taken as idle.")
        if self.regulates and knows_free_load and is_metered[self._plants].all():
            sensors.append(Sensor(f"{self.district.name}.{LOAD}", Station, 0, LOAD))
        return sensors

    def _changed(self, changes: Changes) -> District:
        if not (changes.loss.any() or changes.delay.any()):
            return self.district
        factors = zip(self.pipes, np.exp(changes.loss).tolist(), np.exp(changes.delay).tolist(), strict=True)
        pipes = [
            replace(pipe, loss_w_per_m_k=pipe.loss_w_per_m_k * loss, delay_factor=pipe.delay_factor * delay)
            for pipe, loss, delay in factors
        ]
        return District(replace(self.district.case, elements={**self.district.case.elements, Pipe: pipes}))

    def _valves(self, changes: Changes) -> Substations | None:
        if not self.regulates:
            return None
        valves = Substations.of(self.district, self._demand_mw)
        worse_k = changes.return_k[:, None]
        floor_c = valves.floor_c + worse_k * (valves.conductance_kg_s == 0)
        return replace(
            valves, floor_c=floor_c, conductance_kg_s=valves.conductance_kg_s * np.exp(-worse_k / K_PER_LOG_UA)
        )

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
        is_scaled: Bools,
    ) -> tuple[Floats, Floats]:
        """``simulated`` and ``misses`` of a :class:`Pass`."""
        mw_per_kg_s_k = self.district.mw_per_kg_s_k
        free = np.isnan(self._bridged[Consumer, "flow_kg_s"])
        served_mw = flows.consumer * (arriving_c - leaving_c) * mw_per_kg_s_k
        passed_on_mw: Floats | float = 0.0
        if valves:
            passed_on_mw = (valves.demand * free)[self.district.zones.drawing].sum(axis=0) * mw_per_kg_s_k
        tables: dict[tuple[type, str], Floats] = {
            (Station, "return_c"): return_c,
            (Station, "heat_mw"): flows.station * (supply_c - return_c) * mw_per_kg_s_k,
            (Station, LOAD): np.where(is_scaled, (served_mw * free).sum(axis=0) - passed_on_mw, np.nan)[None],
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
            return (self._demand_mw * np.isnan(self._bridged[Consumer, "flow_kg_s"])).sum(axis=0)
        return self.read[sensor.kind, sensor.quantity][sensor.number]


def _all_have_readings(rows: Floats) -> bool:
    """Whether every row has a number in some step."""
    return not np.isnan(rows).all(axis=1).any()
