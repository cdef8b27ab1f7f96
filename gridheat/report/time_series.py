"""How temperatures, flows, stores, prices and line loading run over the horizon."""

from __future__ import annotations

import numpy as np

from gridheat.arrays import Floats, row_means
from gridheat.components.base import CONTENT
from gridheat.components.chp import Chp
from gridheat.components.heat_pump import HeatPump
from gridheat.components.look import BLUE, VERMILION
from gridheat.components.registry import UNITS, feeds
from gridheat.graphs.validation import horizon_of
from gridheat.report.chart import GREY, INK, SERIES, Chart, Trace, faded, text
from gridheat.report.subject import Subject
from gridheat.report.wording import capitalised, counted, per_mwh
from gridheat.schema.fields import Element, plural
from gridheat.schema.forecasts import BAND
from gridheat.schema.heat import Consumer, Station
from gridheat.schema.power import Line
from gridheat.topology.voltage_control import bands

MOST_LINES = 5
FARTHEST_LIMIT_K = 25  # a limit further from every value is left out, as it would only flatten the curves


def temperature(subject: Subject, side: str) -> Chart | None:
    start, end = ("stations", "consumers") if side == "supply" else ("consumers", "stations")
    about = f"As it leaves the {start}, and as it reaches the {end} later."
    at_stations, at_consumers = f"station_{side}_c", f"consumer_{side}_c"
    time = subject.time
    if not subject.has(at_stations):
        return None
    colour = BLUE if subject.values(at_stations).shape[1] == 1 else GREY
    traces = []
    if subject.has(at_consumers):
        traces += time.band("Consumers, lowest to highest", subject.values(at_consumers), colour)
    if subject.has(f"replay_{at_consumers}"):
        traces += time.band("Consumers, replayed", subject.values(f"replay_{at_consumers}"), INK)
    traces += _lines(subject, at_stations, Station, VERMILION)
    if subject.has(today := f"baseline_{at_stations}"):
        names = subject.names(today, Station)
        titles = [f"Today's set points, {text(name)}" for name in names] if len(names) > 1 else ["Today's set points"]
        colours = SERIES if 1 < len(names) <= MOST_LINES else [GREY] * MOST_LINES
        lines = zip(titles[:MOST_LINES], subject.values(today).T, colours, strict=False)
        traces += [time.line(title, values, colour, width=1.5, dash="dot") for title, values, colour in lines]
        if len(names) > MOST_LINES:
            about += f" Today's set points are drawn for the first {MOST_LINES} stations."
    traces = with_limits(subject, side, traces)
    return subject.chart(f"{side.title()} temperature", about, "Temperature (°C)", traces)


def with_limits(subject: Subject, side: str, traces: list[Trace]) -> list[Trace]:
    """The traces, and lines for the temperature limits. Where elements differ in theirs, the widest are drawn."""
    elements: list[Element] = [*subject.case[Consumer]]
    if side == "supply":
        elements += subject.case[Station]
    lower = {getattr(element, f"min_{side}_c") for element in elements} - {None}
    upper = {getattr(element, f"max_{side}_c") for element in elements} - {None}
    name = "Limits" if len(lower) <= 1 and len(upper) <= 1 else "Widest limits"
    limits = []
    if lower:
        limits.append(min(lower))
    if upper:
        limits.append(max(upper))
    drawn = np.array([value for trace in traces for value in trace["y"] if value is not None])
    near = [limit for limit in limits if drawn.min() - FARTHEST_LIMIT_K <= limit <= drawn.max() + FARTHEST_LIMIT_K]
    return traces + [_limit(subject, name, limit) | {"showlegend": i == 0} for i, limit in enumerate(near)]


def _limit(subject: Subject, name: str, value: float) -> Trace:
    trace = subject.time.line(name, np.full(subject.time.steps, value), INK, width=1, dash="dash")
    return trace | {"legendgroup": name, "hoverinfo": "skip"}


def load_forecast(subject: Subject) -> Chart | None:
    if not (names := subject.summary.get("forecasts")):
        return None
    time = subject.time
    traces = []
    profiles = horizon_of(subject.result.study).profiles
    for name, colour in zip(names, SERIES, strict=False):
        band = np.column_stack([profiles[edge.format(name)][: time.steps] for edge in BAND])
        traces += time.band(f"{text(name)}, 10 to 90 %", band, colour)
        traces.append(time.line(f"Forecast {text(name)}", profiles[name][: time.steps], colour))
    if subject.has("station_heat_mw"):
        traces.append(time.line("Fed in", subject.total("station_heat_mw"), INK, width=1.5, dash="dot"))
    about = "Four in five loads came within such a band in the last weeks. What is fed in also charges the pipes."
    return subject.chart("Load forecast", about, "Heat (MW)", traces, rangemode="tozero")


def flow(subject: Subject) -> Chart | None:
    traces = _lines(subject, "station_flow_kg_s", Station, BLUE)
    about = "The water that each station sends out."
    return subject.chart("Flow", about, "Mass flow (kg/s)", traces, rangemode="tozero")


def stored_heat(subject: Subject) -> Chart | None:
    if subject.time.steps == 1:
        return None
    traces = []
    stored = subject.values("network_stored_mwh")
    if stored.size and subject.summary["heat_model"] != "steady":
        if 1 < stored.shape[1] <= MOST_LINES:
            names = [f"Pipes from {text(name)}" for name in subject.tables["network_stored_mwh"]]
            traces = [pipe_store(subject, name, stored[:, i], SERIES[i]) for i, name in enumerate(names)]
        else:
            filled = {"fill": "tozeroy", "fillcolor": faded(VERMILION, 0.16)}
            traces = [pipe_store(subject, "Pipes", stored.sum(axis=1), VERMILION) | filled]
    about = "The heat in the water of the pipes, above its lowest level." if traces else "The content of the tanks."
    traces += _stores(subject, "node", INK)
    return subject.chart("Heat stored", about, "Heat (MWh)", traces, rangemode="tozero")


def pipe_store(subject: Subject, name: str, gain_mwh: Floats, colour: str, **style: object) -> Trace:
    lowest = gain_mwh.min(initial=0)
    return subject.time.level(name, gain_mwh - lowest, -lowest, colour, **style)


def room_offset(subject: Subject) -> Chart | None:
    if not subject.has("consumer_offset_k") or subject.time.steps == 1:
        return None
    offset, names = subject.values("consumer_offset_k"), list(subject.tables["consumer_offset_k"])
    lines = dict(zip(map(text, names), offset.T, strict=True))
    if len(lines) > MOST_LINES:
        lines = {"Warmest": offset.max(axis=1), "Mean": offset.mean(axis=1), "Coldest": offset.min(axis=1)}
    traces = [subject.time.level(name, values, np.nan, SERIES[i]) for i, (name, values) in enumerate(lines.items())]
    band = max(consumer.comfort_band_k or 0 for consumer in subject.case[Consumer])
    traces += [_limit(subject, "Comfort band", sign * band) | {"showlegend": sign > 0} for sign in (1, -1)]
    about = "How much warmer than usual the rooms are. Warm rooms store heat."
    return subject.chart("Buildings", about, "Offset (K)", traces)


def cop(subject: Subject) -> Chart | None:
    about = "It rises as the supply temperature falls, and with a warmer source."
    return subject.chart("COP", about, "Heat per unit of power", _lines(subject, "heat_pump_cop", HeatPump, BLUE))


def power_loss(subject: Subject) -> Chart | None:
    traces = _lines(subject, "chp_power_loss_mw", Chp, VERMILION)
    about = "What a supply above the rated one takes."
    return subject.chart("CHP power lost", about, "Power (MW)", traces, rangemode="tozero")


def reserve(subject: Subject) -> Chart | None:
    traces = [
        subject.time.line(f"{capitalised(plural(kind))}, {direction}", sign * subject.total(table), kind.look.colour)
        for kind in UNITS
        for direction, sign in (("up", 1), ("down", -1))
        if subject.has(table := kind.table_of(f"reserve_{direction}_mw")) and subject.total(table).any()
    ]
    about = "Who holds it: upward above the axis, and downward below."
    return subject.chart("Reserve", about, "Reserve (MW)", traces)


def batteries(subject: Subject) -> Chart | None:
    traces = [trace | {"fill": "tozeroy", "fillcolor": faded(BLUE, 0.16)} for trace in _stores(subject, "bus", BLUE)]
    if subject.time.steps == 1:
        return None
    return subject.chart("Batteries", "The energy in all batteries.", "Energy (MWh)", traces)


def _stores(subject: Subject, place: str, colour: str) -> list[Trace]:
    """A line for each kind of store. Tables hold only the ends of steps."""
    kinds = [kind for kind, *_ in feeds(place) if subject.has(kind.table_of(CONTENT.name))]
    traces = []
    for number, kind in enumerate(kinds):
        content_mwh = subject.total(kind.table_of(CONTENT.name))
        line_colour = colour if number == 0 else kind.look.colour
        traces.append(subject.time.level(capitalised(plural(kind)), content_mwh, np.nan, line_colour))
    return traces


def power_price(subject: Subject) -> Chart | None:
    if not subject.has("bus_price"):
        return None
    prices = subject.values("bus_price")
    time = subject.time
    about = "What one more MWh of load would cost."
    if (np.fmax.reduce(prices, axis=1) - np.fmin.reduce(prices, axis=1) > 1e-4).any():
        about += " Buses differ where the grid keeps cheap power from them."
        traces = [*time.band("Buses, lowest to highest", prices, BLUE), time.line("Mean", row_means(prices), BLUE)]
    else:
        traces = [time.line("All buses", row_means(prices), BLUE)]
    return subject.chart("Power price", about, price_unit(subject), traces)


def heat_price(subject: Subject) -> Chart | None:
    traces = _lines(subject, "station_heat_price", Station, VERMILION)
    about = "What one more MWh of heat would cost at each station."
    return subject.chart("Heat price", about, price_unit(subject), traces)


def price_unit(subject: Subject) -> str:
    return f"Price ({per_mwh(subject.currency)})"


def line_loading(subject: Subject) -> Chart | None:
    if not subject.has("line_flow_mw"):
        return None
    factors = subject.percent_per_mw
    time = subject.time
    names = subject.names("line_flow_mw", Line)
    values: Floats = np.abs(subject.values("line_flow_mw")) * (1 if factors is None else factors)
    if is_ac := subject.has("line_loading_percent"):
        values, names = subject.values("line_loading_percent"), subject.names("line_loading_percent", Line)
    peak = np.fmax.reduce(values, axis=0)
    order = [i for i in np.lexsort((-values.mean(axis=0), -peak.round(3))).tolist() if np.isfinite(peak[i])]
    top, rest = order[: MOST_LINES - 1], order[MOST_LINES - 1 :]
    traces = time.band(counted(len(rest), "other"), values[:, rest], GREY) if rest else []
    traces += [time.peaks(text(names[i]), values[:, i], colour) for i, colour in zip(top, SERIES, strict=False)]
    axes = time.axis("peaks"), {"rangemode": "tozero"}
    if is_ac:
        traces.append(_limit(subject, "Rating", 100))
        return Chart("Line loading", "The currents that come nearest to their ratings.", "Loading (%)", traces, *axes)
    if factors is None:
        return Chart("Line flows", "The lines that carry most. None is near a limit.", "Flow (MW)", traces, *axes)
    traces.append(_limit(subject, "Limit", 100))
    return Chart("Line loading", "The lines that come nearest to their limits.", "Loading (% of limit)", traces, *axes)


def voltage(subject: Subject) -> Chart | None:
    if not subject.has("bus_vm_pu"):
        return None
    values = subject.values("bus_vm_pu")
    lowest, highest = bands(subject.case)
    traces = subject.time.band("All buses", values, BLUE)
    traces.append(_limit(subject, "Lowest allowed", lowest[np.argmin((values - lowest).min(axis=0))]))
    traces.append(_limit(subject, "Highest allowed", highest[np.argmin((highest - values).min(axis=0))]))
    about = "The range of all buses, and the limits of those that come nearest to theirs."
    return Chart("Voltage", about, "Voltage (p.u.)", traces, subject.time.axis())


def _lines(subject: Subject, table: str, kind: type[Element], colour: str) -> list[Trace]:
    """A line for each column, or a band for many. Nothing if the table has no values."""
    if not subject.has(table):
        return []
    values = subject.values(table)
    time = subject.time
    if values.shape[1] > MOST_LINES:
        band = time.band(f"{values.shape[1]} {plural(kind)}", values, SERIES[0])
        return [*band, time.line("Their mean", row_means(values), SERIES[0])]
    colours = SERIES if values.shape[1] > 1 else [colour]
    noun = capitalised(kind.noun)
    names = subject.tables[table]
    return [time.line(f"{noun} {text(name)}", values[:, i], colours[i]) for i, name in enumerate(names)]
