"""The charts of a result by name, in the report's order."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from gridheat.errors import InputError, suggest
from gridheat.report import dispatch, optimum, scenario_charts, stills, time_series, trading
from gridheat.report.chart import Chart, text
from gridheat.report.subject import Result, Subject

SECTIONS: dict[str, dict[str, Callable[[Subject], Chart | None]]] = {
    "Scenarios": {
        "scenario_costs": scenario_charts.costs,
        "scenario_renewables": scenario_charts.renewables,
        "scenario_load": scenario_charts.load,
        "scenario_trade": scenario_charts.trade,
        "scenario_heat": scenario_charts.heat,
        "scenario_coldest_supply": scenario_charts.coldest_supply,
    },
    "Forecast": {"load_forecast": time_series.load_forecast},
    "Trading": {"bids": trading.bids, "reserve_offers": trading.reserve_offers, "meters": trading.meters},
    "Dispatch": {"power_dispatch": dispatch.power, "heat_dispatch": dispatch.heat},
    "Pipes": {
        "supply_temperature": partial(time_series.temperature, side="supply"),
        "return_temperature": partial(time_series.temperature, side="return"),
        "flow": time_series.flow,
        "stored_heat": time_series.stored_heat,
    },
    "Plants and buildings": {
        "room_offset": time_series.room_offset,
        "cop": time_series.cop,
        "power_loss": time_series.power_loss,
    },
    "Grid and prices": {
        "line_loading": time_series.line_loading,
        "voltage": time_series.voltage,
        "batteries": time_series.batteries,
        "reserve": time_series.reserve,
        "power_price": time_series.power_price,
        "heat_price": time_series.heat_price,
        "costs": optimum.costs,
    },
    "Benders": {"bounds": optimum.bounds, "gap": optimum.gap},
}
CHARTS = {name: build for section in SECTIONS.values() for name, build in section.items()}
MAPS = {"heat_map": stills.heat_map, "power_map": stills.power_map}


def figure(result: Result, name: str, step: int | None) -> Any:
    subject = Subject(result)
    if step is not None and name in CHARTS:
        raise InputError(f'step is for the maps. "{name}" shows the whole horizon.')
    chart = None
    if name in MAPS:
        chart = MAPS[name](subject, step)
    elif name in CHARTS:
        chart = CHARTS[name](subject)
    if chart is None:
        charts = {known: build(subject) for known, build in CHARTS.items()}
        raise no_figure("result", name, charts | {known: build(subject, 0) for known, build in MAPS.items()})
    return as_figure(chart)


def no_figure(owner: str, name: str, charts: Mapping[str, Chart | None]) -> InputError:
    present = [known for known, chart in charts.items() if chart]
    hint = "" if name in charts else suggest(name, present)
    return InputError(f'This {owner} has no figure "{name}".{hint} It has: {", ".join(present)}.')


def as_figure(chart: Chart) -> Any:
    from plotly.graph_objects import Figure

    spec = chart.spec()
    spec["layout"]["margin"]["t"] = 48
    spec["layout"] |= {"title": {"text": text(chart.title, 100), "x": 0.01}, "template": "none"}
    return Figure(spec)
