"""The water in the pipes, from the stations' measurements: they are run through the simulator.

The consumers' load has the shape of the study's profiles, and is scaled until the simulated stations give the measured
heat or flow. Each pass starts with the water that the last one left, which stands for the day before.
"""

from __future__ import annotations

from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, ratio
from gridheat.loop.observing.measurements import Measurements
from gridheat.loop.observing.record import SPIKE_K, SPIKE_K_PER_H
from gridheat.notes import Notes
from gridheat.results.state import PipeState, water_in
from gridheat.schema.heat import Station
from gridheat.simulation.broken_limits import NOTED_K
from gridheat.simulation.network import given_mode, run_network
from gridheat.tables.times import HOUR
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit
from gridheat.topology.substations import USUAL_COOLING_K
from gridheat.transport.water import Water, content_mwh

LEAST_PASSES = 3
MOST_PASSES = 12
SPIN_UP_H = 48  # the passes go on until together they have simulated so long
# The misfit is the mean miss, as a share of what was measured.
FITTED = 2e-3  # a misfit at which the passes may end
NOTED_MISFIT = 0.05  # a misfit that is warned of
NOTED_SCALE = 1.7  # a factor between the measured load and the study's that is warned of
NOTED_OLD_WATER = 0.05  # a share of the pipes' heat that is warned of if it rests on a guess
PROBE_K = 5.0  # by how much the first water is warmed to find that share
IDLE_BELOW = 2e-3  # of the network's peak heat, or of its nominal flow


def estimate(district: District, measured: Measurements, mode: str) -> tuple[Water, Floats, Floats]:
    """The water at the end, and the stations' last supply and flow. ``district`` is in the measured steps."""
    stations = _stations(district, measured)
    hours = district.horizon.steps * district.horizon.step_h
    least_passes = max(LEAST_PASSES, ceil(SPIN_UP_H / hours))
    fit = _LoadFit(district, stations, mode)
    mean_c = stations.supply_c.mean()
    end = water_in(PipeState.uniform(mean_c, mean_c - USUAL_COOLING_K), district)
    for number in range(1, MOST_PASSES + 1):
        start = end
        tables, end = fit.run(start)
        misfit = fit.misfit(tables)
        if number == MOST_PASSES or (number >= least_passes and misfit <= FITTED):
            break
        fit.improve(tables)
    _judge(fit, misfit, _guessed_share(fit, start, end), measured.notes)
    return end, stations.last_c, tables["station_flow_kg_s"][:, -1]


class _Stations(NamedTuple):
    """What the stations measured in each step. The heat and the flow count only if every station has them."""

    supply_c: Floats
    last_c: Floats
    heat_mw: Floats | None
    flow_kg_s: Floats | None


class _LoadFit:
    """The load is ``shape_mw`` times a factor, which is fitted until the stations give the ``target``.

    Where the flows follow the load, it shows at the stations at once, and each step has its own factor. Otherwise the
    pipes delay it, and only its total can be fitted.
    """

    def __init__(self, district: District, stations: _Stations, mode: str) -> None:
        self.district = district
        self._circuit = Circuit(district)
        self._stations = stations
        self._mode = mode
        self._by_step = mode in ("self-regulating", "follow-load")
        self._table, self.target = "station_heat_mw", stations.heat_mw
        self._consumer_kg_s = None if mode == "self-regulating" else self._circuit.consumer_flows(given_mode(mode))
        if stations.flow_kg_s is not None:
            if self._consumer_kg_s is None:
                self._table, self.target = "station_flow_kg_s", stations.flow_kg_s
            else:  # controlled flows are scaled to the measured one, and then no longer follow the load
                factor = ratio(stations.flow_kg_s.sum(axis=0), self._consumer_kg_s.sum(axis=0))
                self._consumer_kg_s = self._consumer_kg_s * factor
                self._by_step = False
        self.shape_mw = district.demand_mw
        if self._by_step and self.target is not None:  # no factor would raise a load of zero
            self.shape_mw = np.where(
                self.shape_mw.sum(axis=0) > 0, self.shape_mw, district.per_consumer("heat_mw") * 1e-3
            )
        self.factor = np.ones(district.horizon.steps)
        self._weights = stations.heat_mw if stations.flow_kg_s is None else stations.flow_kg_s  # of their flow shares

    def run(self, start: Water) -> tuple[dict[str, Floats], Water]:
        """The simulation's tables, and the water that it ends with."""
        stations, consumers = self.district.station_names, self.district.consumer_names
        tables = {
            "station_supply_c": (stations, self._stations.supply_c),
            "consumer_heat_mw": (consumers, self.shape_mw * self.factor),
        }
        if self._weights is not None and len(stations) > 1:
            tables["station_flow_share"] = stations, self.district.zones.shares(self._weights, equal=True)
        if self._consumer_kg_s is not None:
            tables["consumer_flow_kg_s"] = consumers, self._consumer_kg_s * (self.factor if self._by_step else 1)
        columns = {table: dict(zip(names, values, strict=True)) for table, (names, values) in tables.items()}
        parts, end = run_network(self._circuit, columns, self._mode, start, exchange=True, notes=Notes())
        assert end is not None
        return {table: values for table, (_, values) in parts.items()}, end

    def misfit(self, tables: dict[str, Floats]) -> float:
        if self.target is None:
            return 0.0
        miss = tables[self._table] - self.target
        return float((np.abs(miss).sum() if self._by_step else abs(miss.sum())) / max(self.target.sum(), 1e-12))

    def improve(self, tables: dict[str, Floats]) -> None:
        """Scale the load toward the target, from the ``tables`` of the last pass."""
        if self.target is None:
            return
        axis = 0 if self._by_step else None
        wanted = np.atleast_1d(self.target.sum(axis=axis))
        simulated = np.atleast_1d(tables[self._table].sum(axis=axis))
        self.factor = np.clip(self.factor * np.clip(ratio(wanted, simulated, 2.0), 0.3, 3), 1e-3, 1e4)
        if self._stations.flow_kg_s is None:  # then each station's flow is its heat over the simulated rise
            return_c = tables["station_return_c"]
            rise_k = self._stations.supply_c - np.where(np.isnan(return_c), np.nanmean(return_c), return_c)
            self._weights = self.target / np.fmax(rise_k, 5)


def _guessed_share(fit: _LoadFit, start: Water, end: Water) -> float:
    """How much of a change to the first water is left at the end."""
    district = fit.district
    warmer = Water(*(side._replace(ya=side.ya + PROBE_K, yb=side.yb + PROBE_K) for side in start))
    added = content_mwh(district, warmer) - content_mwh(district, start)
    if added > 0:
        _, warmer_end = fit.run(warmer)
        return (content_mwh(district, warmer_end) - content_mwh(district, end)) / added
    return 0.0


def _judge(fit: _LoadFit, misfit: float, guessed: float, notes: Notes) -> None:
    name = fit.district.name
    horizon = fit.district.horizon
    network = f'the network of "{name}"'
    if misfit > NOTED_MISFIT:
        text = f"The simulation of {network} misses what its stations measured by {100 * misfit:.0f} %."
        notes.warn("state_uncertain", text)
    if guessed > NOTED_OLD_WATER:
        text = f"The measurements of {horizon.steps * horizon.step_h:.3g} hours are too short to flush the pipes of"
        text += f" {network}: {100 * guessed:.0f} % of their heat rests on a guess. Give a longer record."
        notes.warn("state_uncertain", text)
    if fit.target is None:
        text = f"Without heat_mw or flow_kg_s of every station, {network} ran with the study's load and shares."
        notes.inform("state_assumed", text)
        return
    load_mw = fit.shape_mw.sum(axis=0)
    factor = float(load_mw @ fit.factor / max(load_mw.sum(), 1e-12))
    silent = (fit.target.sum(axis=0) <= 0) & (load_mw > 0.1 * load_mw.max())
    if not 1 / NOTED_SCALE < factor < NOTED_SCALE:
        text = f'The load that "{name}" and its network measured is {factor:.2g} times the study\'s. Check the meters.'
        notes.warn("sensor_suspect", text)
    elif silent.sum() * horizon.step_h > 1:
        notes.warn("sensor_suspect", f"For over an hour, no station of {network} measured any heat. Check the meters.")


def _stations(district: District, measured: Measurements) -> _Stations:
    peaks = {
        "heat_mw": max(district.demand_mw.sum(axis=0).max(), district.per_consumer("heat_mw").sum()),
        "flow_kg_s": district.per_consumer("flow_kg_s").sum(),
    }
    heat_mw, flow_kg_s = (_of_every_station(district, measured, quantity, peak) for quantity, peak in peaks.items())
    supply_c, last_c = zip(*(_supply_c(station, measured, peaks) for station in district.stations), strict=True)
    # No plan could keep the limits with hotter water, nor end with as much heat.
    hottest_c = max(district.case.heat.max_supply_c, district.per_station("max_supply_c").max())
    if (excess_k := np.max(supply_c) - hottest_c) > NOTED_K:
        text = f'The supply of "{district.name}" and its network reads up to {excess_k:.2g} K above max_supply_c.'
        measured.notes.warn("state_changed", f"{text} The water is taken as {hottest_c:g} °C at most.")
    return _Stations(np.minimum(supply_c, hottest_c), np.array(last_c), heat_mw, flow_kg_s)


def _of_every_station(district: District, measured: Measurements, quantity: str, peak: float) -> Floats | None:
    """The stations' means of a quantity in each step, or None if one lacks it. Only a tank's may be negative."""
    columns = [column for station in district.stations if (column := measured.column(station, quantity)) is not None]
    if len(columns) < len(district.stations):
        return None
    jump = peak * (1 + 4 * measured.interval / HOUR)
    is_tank = district.zones.is_tank
    lowest = np.where(is_tank[:, 0], -6, -0.1) * peak
    means = [measured.means(column, least, 6 * peak, jump) for column, least in zip(columns, lowest, strict=True)]
    return np.maximum(means, np.where(is_tank, -np.inf, 0))


def _supply_c(station: Station, measured: Measurements, peaks: dict[str, float]) -> tuple[Floats, float]:
    """A station's supply in each step, and its last reading.

    While a station is idle its sensor goes cold or silent, so the reading from before is held.
    """
    if (celsius := measured.column(station, "supply_c")) is None:
        raise measured.refusal(f'it has no column "{station.node}.supply_c". Each station of a network needs one.')
    lowest, highest = station.min_supply_c or 0.0, station.max_supply_c or 0.0
    idle = _idle(station, measured, peaks)
    if idle is not None:
        held = celsius.mask(idle).ffill().bfill().fillna(celsius.clip(lowest)).fillna(lowest)
        celsius = celsius.mask(idle, held)
    limits = lowest - 35, highest + 25, SPIKE_K + SPIKE_K_PER_H * measured.interval / HOUR
    return measured.means(celsius, *limits, held=idle is not None), measured.history(celsius, limits).iloc[-1]


def _idle(station: Station, measured: Measurements, peaks: dict[str, float]) -> pd.Series | None:
    """At which readings a station's heat, or else its flow, is next to nothing. None if no reading shows that."""
    for quantity, peak in peaks.items():
        if (output := measured.column(station, quantity)) is not None:
            idle = output.abs().ffill() <= IDLE_BELOW * peak
            if idle.all() and (output > 0).mean() > 0.9:
                cause = "is so small that the station counts as idle. Is it in another unit?"
                measured.notes.warn("sensor_suspect", f'"{output.name}" {cause}')
            return idle if idle.any() else None
    return None
