"""Who supplies the power and the heat, as stacks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats
from gridheat.report import chart
from gridheat.report.chart import Chart, Trace, faded, lighter, text
from gridheat.report.subject import Subject

MOST_UNITS_APART, MOST_OF_A_KIND_APART = 8, 3
MOST_OUTLINED = 200  # steps; white edges part the layers for those who cannot tell their colours apart


class Layer(NamedTuple):
    """A kind of unit. ``doing`` names what it does above and below zero. A ``pattern`` marks what is not delivered."""

    table: str
    one: str
    many: str
    colour: str
    sign: int = 1
    doing: tuple[str, str] = ("", "drawing")
    pattern: str = ""


POWER = (
    Layer("chp_p_mw", "CHP", "CHPs", chart.VERMILION),
    Layer("generator_p_mw", "Generator", "Generators", chart.SLATE),
    Layer("market_p_mw", "Market", "Markets", chart.PURPLE, doing=("buying", "selling")),
    Layer("battery_p_mw", "Battery", "Batteries", chart.YELLOW, doing=("discharging", "charging")),
    Layer("renewable_p_mw", "Renewable", "Renewables", chart.GREEN),
    Layer("load_shed_mw", "Load shed", "Load shed", chart.INK, pattern="x"),
    Layer("renewable_curtailed_mw", "Curtailed", "Curtailed", chart.GREEN, pattern="/"),
    Layer("electric_boiler_p_mw", "Electric boiler", "Electric boilers", chart.BLUE, -1),
    Layer("heat_pump_p_mw", "Heat pump", "Heat pumps", chart.SKY, -1),
    Layer("pump_load_mw", "Pump", "Pumps", chart.ORANGE, -1),
)
HEAT = (
    Layer("waste_heat_mw", "Waste heat", "Waste heat", chart.GREEN),
    Layer("chp_heat_mw", "CHP", "CHPs", chart.VERMILION),
    Layer("heat_pump_heat_mw", "Heat pump", "Heat pumps", chart.SKY),
    Layer("electric_boiler_heat_mw", "Electric boiler", "Electric boilers", chart.BLUE),
    Layer("boiler_heat_mw", "Boiler", "Boilers", chart.SLATE),
    Layer("tank_heat_mw", "Tank", "Tanks", chart.YELLOW, doing=("discharging", "charging")),
)
HEAT_SHED = Layer("consumer_shed_mw", "Heat shed", "Heat shed", chart.INK, pattern="x")
STATIONS = Layer("station_heat_mw", "Station", "Stations", chart.ORANGE, doing=("", "cooling"))


def power(subject: Subject) -> Chart | None:
    if not any(layer.table in subject.tables for layer in POWER) and "load_p_mw" not in subject.tables:
        return None
    traces = _stack(subject, (part for layer in POWER for part in _parts(subject, layer)))
    about = "Who supplies the load."
    if any(trace["stackgroup"] == "below" for trace in traces):
        about += " Below zero is what else draws power."
    traces.append(subject.time.line("Load", subject.total("load_p_mw", "load_shed_mw"), chart.INK))
    return Chart("Power dispatch", about, "Power (MW)", traces, subject.time.axis())


def heat(subject: Subject) -> Chart | None:
    parts = [part for layer in HEAT for part in _parts(subject, layer)]
    fed = subject.total(STATIONS.table)
    rest = fed - subject.total(*(layer.table for layer in HEAT))
    if not parts:
        parts += _parts(subject, STATIONS)
    elif STATIONS.table in subject.tables and np.abs(rest).max() > 1e-3 * np.abs(fed).max():
        parts.insert(0, ("Other heat fed in", rest, STATIONS))
    traces, about = _stack(subject, [*parts, *_parts(subject, HEAT_SHED)]), "Who supplies the heat."
    if "consumer_heat_mw" in subject.tables:
        traces.append(subject.time.line("Demand", subject.total("consumer_heat_mw", HEAT_SHED.table), chart.INK))
        if subject.summary["heat_model"] == "node":
            needed = subject.total("replay_station_heat_mw")
            traces.append(subject.time.line("Needed in the replay", needed, chart.INK, dash="dot"))
        elif subject.time.steps > 1 and subject.summary["heat_model"] != "steady":
            about += " The pipes store what exceeds the demand, and give it back."
    return Chart("Heat dispatch", about, "Heat (MW)", traces, subject.time.axis()) if traces else None


def _parts(subject: Subject, layer: Layer) -> Iterator[tuple[str, Floats, Layer]]:
    """A few units of a kind are drawn apart, in shades of its colour."""
    values = np.nan_to_num(subject.values(layer.table)) * layer.sign
    count = values.shape[1]
    total = sum(
        subject.values(other.table).shape[1] for other in (POWER if layer in POWER else HEAT) if not other.pattern
    )
    if 1 < count <= MOST_OF_A_KIND_APART and total <= MOST_UNITS_APART and not layer.pattern:
        for i, name in enumerate(subject.tables[layer.table]):
            shade = layer._replace(colour=lighter(layer.colour, 0.28 * i))
            yield (name if layer.one.lower() in name.lower() else f"{layer.one} {name}"), values[:, i], shade
    elif count == total > MOST_OF_A_KIND_APART and not layer.pattern:
        yield from _largest_apart(list(subject.tables[layer.table]), values, layer)
    elif count:
        name = layer.one if count == 1 else layer.many
        yield from ((name, side(values, 0).sum(axis=1), layer) for side in (np.maximum, np.minimum))


def _largest_apart(names: list[str], values: Floats, layer: Layer) -> Iterator[tuple[str, Floats, Layer]]:
    """Where all units are of one kind, one block would tell nothing."""
    order = np.argsort(-np.abs(values).sum(axis=0), kind="stable").tolist()
    for i, colour in zip(order, chart.SERIES, strict=False):
        yield names[i], values[:, i], layer._replace(colour=colour)
    if rest := order[len(chart.SERIES) :]:
        name = f"{len(rest):,} other{'s' * (len(rest) > 1)}"
        yield from ((name, side(values[:, rest], 0).sum(axis=1), layer) for side in (np.maximum, np.minimum))


def _stack(subject: Subject, parts: Iterable[tuple[str, Floats, Layer]]) -> list[Trace]:
    parts = list(parts)
    least = 1e-6 * max((np.abs(values).max() for _, values, _ in parts), default=0)
    traces = []
    for name, values, layer in parts:
        for group, side in (("above", np.maximum(values, 0)), ("below", np.minimum(values, 0))):
            if np.abs(side).max() <= least:
                continue
            reverse = group == "below" and layer.sign > 0
            words = ", ".join(filter(None, [text(name), layer.doing[reverse]]))
            trace = subject.time.line(words, side, "white", width=0.6 * (subject.time.steps <= MOST_OUTLINED))
            trace |= {"stackgroup": group, "fillcolor": faded(layer.colour, 0.55 if reverse else 0.92)}
            if layer.pattern:
                pattern = {"shape": layer.pattern, "fgcolor": layer.colour, "bgcolor": "white", "size": 5}
                trace["fillpattern"] = pattern | {"solidity": 0.35}
            traces.append(trace)
    return traces
