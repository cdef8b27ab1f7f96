"""How the scenarios of a plan differ: each chart has their range as a band, and the expected value as a line."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.base import CURTAILED, SHED
from gridheat.components.look import BLUE, GREEN, PURPLE, VERMILION
from gridheat.components.registry import power_tables, tables_of
from gridheat.report.chart import GREY, INK, Chart, axis_title, numbers, text
from gridheat.report.optimum import cost_unit
from gridheat.report.subject import Subject


def costs(subject: Subject) -> Chart | None:
    if not subject.scenarios:
        return None
    cost_of = {name: scenario.summary["cost"] for name, scenario in subject.scenarios.items()}
    order = sorted(cost_of, key=cost_of.__getitem__)
    probabilities = subject.summary["probabilities"]
    names = [f"{text(name)} ({100 * probabilities[name]:.3g}{text('%')})" for name in order]
    dots = {"type": "scatter", "mode": "markers", "name": "Scenario", "marker": {"color": GREY, "size": 9}}
    mean = {"type": "scatter", "mode": "lines", "name": "Expected", "line": {"color": INK, "width": 1, "dash": "dash"}}
    traces = [
        dots | {"x": names, "y": numbers([cost_of[name] for name in order])},
        mean | {"x": names, "y": numbers([subject.summary["cost"]] * len(names))},
    ]
    xaxis = {"type": "category", "title": axis_title("Scenario and probability")}
    about = "With the shared decisions, from the cheapest to the dearest."
    return Chart("Cost by scenario", about, cost_unit(subject), traces, xaxis)


def heat(subject: Subject) -> Chart | None:
    return _band(subject, "Heat fed in", "By all stations.", "Heat (MW)", VERMILION, _total("station_heat_mw"))


def coldest_supply(subject: Subject) -> Chart | None:
    def coldest(scenario: Subject) -> Floats:
        return np.fmin.reduce(scenario.values("consumer_supply_c"), axis=1, initial=np.nan)

    return _band(subject, "Coldest supply", "At any consumer.", "Temperature (°C)", VERMILION, coldest)


def renewables(subject: Subject) -> Chart | None:
    tables = [*power_tables(CURTAILED), *tables_of(CURTAILED, "bus")]
    return _band(subject, "Renewables available", "Used or curtailed.", "Power (MW)", GREEN, _total(*tables))


def load(subject: Subject) -> Chart | None:
    return _band(subject, "Load", "As it is served.", "Power (MW)", BLUE, _total(*power_tables(SHED)))


def trade(subject: Subject) -> Chart | None:
    about = "Bought less sold, on all markets. A day-ahead position differs between scenarios only along a bid curve."
    return _band(subject, "Trade", about, "Power (MW)", PURPLE, _total("market_p_mw"))


def _total(*tables: str) -> Callable[[Subject], Floats]:
    return lambda scenario: scenario.total(*tables)


def _band(
    subject: Subject, title: str, about: str, unit: str, colour: str, read: Callable[[Subject], Floats]
) -> Chart | None:
    """None where the scenarios agree."""
    values = np.array([read(scenario) for scenario in subject.scenarios.values()])
    if not (values.size and (np.fmax.reduce(values) - np.fmin.reduce(values) > 1e-4).any()):
        return None
    mean = subject.expected(read)
    time = subject.time
    traces = [*time.band("Scenarios, lowest to highest", values.T, colour), time.line("Expected", mean, colour)]
    return subject.chart(title, about, unit, traces)
