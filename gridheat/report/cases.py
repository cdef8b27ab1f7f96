"""The charts of a comparison: stacks side by side on one scale, and lines of all cases in one chart."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np

from gridheat.arrays import Floats, ratio, row_means
from gridheat.components.look import SLATE
from gridheat.report import optimum, time_series
from gridheat.report.chart import SERIES, Chart, Trace, text
from gridheat.report.subject import Result, Subject

BASELINE = {"colour": SLATE, "dash": "dot"}


class Cases:
    """Results of one study, by title. A case has the same colour in every chart."""

    def __init__(self, results: Mapping[str, Result]) -> None:
        self.first = Subject(next(iter(results.values())))
        self.subjects = {title: Subject(result, self.first.case) for title, result in results.items()}
        colours = cycle(SERIES)
        self.styles: dict[str, dict[str, Any]] = {
            title: BASELINE if subject.summary["heat_model"] == "steady" else {"colour": next(colours)}
            for title, subject in self.subjects.items()
        }

    def side_by_side(self, build: Callable[[Subject], Chart | None]) -> list[Chart]:
        """The chart of each case, all on one scale."""
        charts = []
        for title, subject in self.subjects.items():
            if chart := build(subject):
                charts.append(replace(chart, title=title, about=""))
        extremes = [value for chart in charts for value in _extremes(chart.traces)]
        return [replace(chart, yaxis={"range": [1.05 * min(extremes), 1.05 * max(extremes)]}) for chart in charts]

    def lines(self, table: str, values: Callable[[Subject], Floats]) -> list[Trace]:
        return [
            subject.time.line(text(title), values(subject), **self.styles[title])
            for title, subject in self.subjects.items()
            if subject.has(table)
        ]


def _extremes(traces: list[Trace]) -> list[float]:
    """The lowest and the highest point of each stack and each line."""
    piles: dict[Any, Any] = {}
    for number, trace in enumerate(traces):
        pile = trace.get("stackgroup", number)
        piles[pile] = piles.get(pile, 0) + np.nan_to_num(np.array(trace["y"], float))
    return [0.0, *(float(extreme(pile)) for pile in piles.values() for extreme in (np.min, np.max))]


def supply_temperature(cases: Cases) -> Chart | None:
    return _temperature(cases, "supply", "As it leaves")


def return_temperature(cases: Cases) -> Chart | None:
    return _temperature(cases, "return", "As it comes back to")


def _temperature(cases: Cases, side: str, words: str) -> Chart | None:
    table = f"station_{side}_c"

    def mixed(subject: Subject) -> Floats:
        flow = subject.values("station_flow_kg_s")
        return ratio(np.nansum(flow * subject.values(table), axis=1), flow.sum(axis=1), np.nan)

    traces = cases.lines(table, mixed)
    stations = "stations, weighted by flow" if cases.first.values(table).shape[1] > 1 else "station"
    about = f"{words} the {stations}."
    if traces:
        traces = time_series.with_limits(cases.first, side, traces)
    return cases.first.chart(f"{side.title()} temperature", about, "Temperature (°C)", traces)


def flow(cases: Cases) -> Chart | None:
    traces = cases.lines("station_flow_kg_s", lambda subject: subject.total("station_flow_kg_s"))
    return cases.first.chart("Flow", "The water that is sent out.", "Mass flow (kg/s)", traces)


def stored_heat(cases: Cases) -> Chart | None:
    traces = [
        time_series.pipe_store(subject, text(title), subject.total("network_stored_mwh"), **cases.styles[title])
        for title, subject in cases.subjects.items()
        if subject.has("network_stored_mwh") and subject.time.steps > 1
    ]
    about = "The heat in the water of the pipes, above its lowest level."
    return cases.first.chart("Heat stored", about, "Heat (MWh)", traces)


def curtailment(cases: Cases) -> Chart | None:
    traces = cases.lines("renewable_curtailed_mw", lambda subject: subject.total("renewable_curtailed_mw"))
    about = "Renewable power that goes unused."
    return cases.first.chart("Curtailment", about, "Power (MW)", traces, rangemode="nonnegative")


def power_price(cases: Cases) -> Chart | None:
    traces = cases.lines("bus_price", lambda subject: row_means(subject.values("bus_price")))
    return cases.first.chart("Power price", "The mean of all buses.", time_series.price_unit(cases.first), traces)


def costs(cases: Cases) -> Chart | None:
    by_case = {title: subject.summary["costs"] for title, subject in cases.subjects.items()}
    kinds = list(dict.fromkeys(kind for parts in by_case.values() for kind in parts))
    kinds.sort(key=lambda kind: max(parts.get(kind, 0) for parts in by_case.values()), reverse=True)
    bars = [
        optimum.cost_bars(text(title), parts, kinds, cases.styles[title]["colour"]) for title, parts in by_case.items()
    ]
    return optimum.cost_chart(cases.first, bars) if kinds else None


SECTIONS: dict[str, list[Callable[[Cases], Chart | None]]] = {
    "Pipes": [supply_temperature, flow, return_temperature, stored_heat],
    "Grid and prices": [curtailment, power_price, costs],
}
