"""The water in the pipes, from the stations' measurements: they are run through the simulator.

The consumers' load has the shape of the study's profiles, and is scaled until the simulated stations give the measured
heat or flow. Each pass starts with the water that the last one left, which stands for the day before.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd

from gridheat.arrays import Floats, ratio
from gridheat.graphs.study import Study
from gridheat.results.state import PipeState, water_in
from gridheat.runs.measurements import Measurements
from gridheat.runs.simulate_network import run_network
from gridheat.schema.case import Case
from gridheat.schema.curves import with_curves
from gridheat.schema.horizon import Horizon
from gridheat.tables.steps import nanoseconds
from gridheat.tables.times import HOUR
from gridheat.topology.district import District
from gridheat.topology.flows import Circuit
from gridheat.transport.water import Water, content_mwh

LEAST_PASSES, MOST_PASSES, SPIN_UP_H = 3, 12, 48
FITTED, NOTED_MISFIT = 2e-3, 0.05  # the mean miss, as a share of what was measured
NOTED_SCALE = 1.7
NOTED_OLD_WATER, PROBE_K = 0.05, 5.0
SPIKE_K = 15.0, 25.0  # a supply that leaves its neighbours by the first, plus the second for each hour between readings
DAY_NS = 24 * HOUR.value


def earlier_case(study: Study, case: Case, edges: pd.DatetimeIndex) -> Case:
    """The study in the measured steps. Where its files do not reach back, profiles repeat the plan's first day."""
    own, times = case.horizon, edges[:-1]
    step = ((nanoseconds(times) - own.times[0].value) % DAY_NS / (own.step_h * HOUR.value)).astype(int) % own.steps
    curves = {row["name"] for row in study.curves}
    profiles = {name: values[step] for name, values in own.profiles.items() if name not in curves}
    for source in study._earlier:
        for name, values in source.means(edges).items():
            if name in profiles:
                profiles[name] = np.where(np.isnan(values), profiles[name], values)
    return replace(case, horizon=with_curves(Horizon(times, (edges[1] - edges[0]) / HOUR, profiles), study.curves, ""))


def estimate(district: District, measured: Measurements, mode: str) -> tuple[Water, Floats]:
    """The water at the end, and the stations' last supply temperatures. ``district`` is in the measured steps."""
    circuit, names = Circuit(district), [str(station.node) for station in district.stations]
    supply_c, last_c, heat_mw, flow_kg_s = _stations(district, measured)
    table, target = ("station_heat_mw", heat_mw) if flow_kg_s is None else ("station_flow_kg_s", flow_kg_s)
    consumers, usual_kg_s = (
        [own.name for own in district.consumers],
        circuit.consumer_flows("constant" if mode == "variable" else mode) if mode != "self-regulating" else None,
    )
    follows = mode in ("self-regulating", "follow-load")  # the load shows in the stations' heat at once
    if usual_kg_s is not None and flow_kg_s is not None:
        usual_kg_s, follows = usual_kg_s * ratio(flow_kg_s.sum(axis=0), usual_kg_s.sum(axis=0)), False
        table, target = "station_heat_mw", heat_mw
    shape = district.demand_mw
    if follows and target is not None:
        shape = np.where(shape.sum(axis=0) > 0, shape, district.per_consumer("heat_mw") * 1e-3)
    scale, split = np.ones(district.horizon.steps), heat_mw if flow_kg_s is None else flow_kg_s

    def run(start: Water) -> tuple[dict[str, Floats], Water]:
        given = {
            "station_supply_c": dict(zip(names, supply_c, strict=True)),
            "consumer_heat_mw": dict(zip(consumers, shape * scale, strict=True)),
        }
        if split is not None and len(names) > 1:
            given["station_flow_share"] = dict(zip(names, ratio(split, split.sum(axis=0), 1 / len(names)), strict=True))
        if usual_kg_s is not None:
            given["consumer_flow_kg_s"] = dict(zip(consumers, usual_kg_s * (scale if follows else 1), strict=True))
        parts, end = run_network(circuit, given, mode, start, True, [])
        assert end is not None
        return {name: values for name, (_, values) in parts.items()}, end

    hours, misfit = district.horizon.steps * district.horizon.step_h, 0.0
    water = water_in(PipeState.uniform(supply_c.mean(), supply_c.mean() - 30), district)
    for number in range(1, MOST_PASSES + 1):
        start, (found, water) = water, run(water)
        misfit = 0.0 if target is None else _misfit(found[table], target, follows)
        if number == MOST_PASSES or (number >= max(LEAST_PASSES, ceil(SPIN_UP_H / hours)) and misfit <= FITTED):
            break
        if target is None:
            continue
        totals = [own.sum(axis=0) if follows else own.sum(keepdims=True)[0] for own in (target, found[table])]
        scale = np.clip(scale * np.clip(ratio(totals[0], totals[1], 2.0), 0.3, 3), 1e-3, 1e4)
        if flow_kg_s is None:
            split = target / np.fmax(
                supply_c - np.where(np.isnan(back := found["station_return_c"]), np.nanmean(back), back), 5
            )
    measured.notes += _remarks(district, measured, misfit, target is None, _old_share(district, start, water, run))
    if (
        target is not None
        and not 1 / NOTED_SCALE < (factor := float((shape * scale).sum() / max(shape.sum(), 1e-12))) < NOTED_SCALE
    ):
        measured.notes.append(
            f'The load that "{names[0]}" and its network measured is {factor:.2g} times the study\'s. Check the meters.'
        )
    elif (
        target is not None
        and (target.sum(axis=0)[shape.sum(axis=0) > 0.1 * shape.sum(axis=0).max()] <= 0).sum() * district.horizon.step_h
        > 1
    ):
        measured.notes.append(
            f'For over an hour, no station of the network of "{names[0]}" measured any heat. Check the meters.'
        )
    return water, last_c


def _misfit(found: Floats, target: Floats, by_step: bool) -> float:
    miss = np.abs(found - target).sum() if by_step else abs((found - target).sum())
    return float(miss / max(target.sum(), 1e-12))


def _old_share(district: District, start: Water, end: Water, run: Callable[[Water], tuple[object, Water]]) -> float:
    """How much of a change to the first water is left at the end."""
    warmer = Water(*(side._replace(ya=side.ya + PROBE_K, yb=side.yb + PROBE_K) for side in start))
    added = content_mwh(district, warmer) - content_mwh(district, start)
    return (content_mwh(district, run(warmer)[1]) - content_mwh(district, end)) / added if added > 0 else 0.0


def _remarks(district: District, measured: Measurements, misfit: float, unscaled: bool, old: float) -> list[str]:
    network, hours = f'the network of "{district.stations[0].node}"', (measured.edges[-1] - measured.edges[0]) / HOUR
    return [
        *[f"Without heat_mw or flow_kg_s of every station, {network} ran with the study's load and shares."] * unscaled,
        *[f"The simulation of {network} misses what its stations measured by {100 * misfit:.0f} %."]
        * (misfit > NOTED_MISFIT),
        *[
            f"The measurements of {hours:.3g} hours are too short to flush the pipes of {network}: "
            f"{100 * old:.0f} % of their heat rests on a guess. Give a longer record."
        ]
        * (old > NOTED_OLD_WATER),
    ]


def _stations(district: District, measured: Measurements) -> tuple[Floats, Floats, Floats | None, Floats | None]:
    """Supply temperatures, their last readings, and the heat and the flow if every station has them."""
    courses: dict[str, Floats | None] = {}
    peaks = {"heat_mw": district.demand_mw.sum(axis=0).max(), "flow_kg_s": district.per_consumer("flow_kg_s").sum()}
    peaks["heat_mw"] = max(peaks["heat_mw"], district.per_consumer("heat_mw").sum())
    for quantity, peak in peaks.items():
        given = [own for station in district.stations if (own := measured.column(station, quantity)) is not None]
        jump = peak * (1 + 4 * measured.interval / HOUR)
        whole = len(given) == len(district.stations)
        courses[quantity] = (
            np.maximum([measured.course(own, -0.1 * peak, 6 * peak, jump) for own in given], 0) if whole else None
        )
    supply_c, last_c, jump = [], [], SPIKE_K[0] + SPIKE_K[1] * measured.interval / HOUR
    for station in district.stations:
        if (celsius := measured.column(station, "supply_c")) is None:
            raise measured.refusal(f'it has no column "{station.node}.supply_c". Each station of a network needs one.')
        lowest, highest = station.min_supply_c or 0.0, station.max_supply_c or 0.0
        drawn = next((own for q in peaks if (own := measured.column(station, q)) is not None), None)
        rests = False
        if drawn is not None:  # the sensor of an idle station goes cold, or silent
            idle = drawn.abs().ffill() <= 2e-3 * peaks["heat_mw"]
            rests = bool(idle.any())
            if idle.all() and (drawn > 0).mean() > 0.9:
                measured.notes.append(
                    f'"{drawn.name}" is so small that the station counts as idle. Is it in another unit?'
                )
            celsius = celsius.mask(idle, celsius.mask(idle).ffill().bfill().fillna(celsius.clip(lowest)).fillna(lowest))
        limits = lowest - 35, highest + 25, jump
        supply_c.append(measured.course(celsius, *limits, held=rests))
        last_c.append(measured.recent(celsius, *limits).iloc[-1])
    return np.array(supply_c), np.array(last_c), courses["heat_mw"], courses["flow_kg_s"]
