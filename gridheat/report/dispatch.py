"""Who supplies the power and the heat, as stacks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats
from gridheat.components.base import CURTAILED, SHED
from gridheat.components.look import ORANGE
from gridheat.components.registry import feeds, power_tables, tables_of
from gridheat.report import chart
from gridheat.report.chart import Chart, Trace, faded, lighter, text
from gridheat.report.subject import Subject
from gridheat.report.wording import capitalised, counted
from gridheat.schema.fields import plural

MOST_UNITS_APART = 8
MOST_OF_A_KIND_APART = 3
MOST_OUTLINED = 200  # steps; white edges separate the layers for those who cannot tell their colours apart


class Layer(NamedTuple):
    """A kind of unit. ``doing`` names what it does above and below zero. A ``pattern`` marks what is not delivered."""

    table: str
    singular: str
    plural: str
    colour: str
    sign: int = 1
    doing: tuple[str, str] = ("", "drawing")
    pattern: str = ""


PUMPS = Layer("pump_load_mw", "Pump", "Pumps", ORANGE, -1)
HEAT_SHED = Layer("consumer_shed_mw", "Heat shed", "Heat shed", chart.INK, pattern="x")
STATIONS = Layer("station_heat_mw", "Station", "Stations", ORANGE, doing=("", "cooling"))


def _layers(place: str) -> list[Layer]:
    """What feeds in, from the axis upward; then what is not delivered; then what draws. Loads are no layer."""
    ranked = sorted(feeds(place), key=lambda feed: feed.sign * feed.kind.look.rank)
    layers = [
        Layer(table, capitalised(kind.noun), capitalised(plural(kind)), kind.look.colour, sign, kind.look.doing)
        for kind, table, sign in ranked
        if SHED not in kind.quantities
    ]
    layers += [Layer(table, "Load shed", "Load shed", chart.INK, pattern="x") for table in tables_of(SHED, place)]
    for kind in (feed.kind for feed in ranked if CURTAILED in feed.kind.quantities):
        layers.append(Layer(kind.table_of(CURTAILED.name), "Curtailed", "Curtailed", kind.look.colour, pattern="/"))
    return sorted(layers, key=lambda layer: -layer.sign)


def power(subject: Subject) -> Chart | None:
    layers = [*_layers("bus"), PUMPS]
    loads = [*power_tables(SHED), *tables_of(SHED, "bus")]
    if not subject.tables.keys() & {*loads, *(layer.table for layer in layers)}:
        return None
    traces = _stack(subject, (part for layer in layers for part in _parts(subject, layer, layers)))
    about = "Who supplies the load."
    if any(trace["stackgroup"] == "below" for trace in traces):
        about += " Below zero is what else draws power."
    traces.append(subject.time.line("Load", subject.total(*loads), chart.INK))
    return subject.chart("Power dispatch", about, "Power (MW)", traces)


def heat(subject: Subject) -> Chart | None:
    layers = _layers("node")
    parts = [part for layer in layers for part in _parts(subject, layer, layers)]
    fed = subject.total(STATIONS.table)
    rest = fed - sum(layer.sign * subject.total(layer.table) for layer in layers if not layer.pattern)
    if not parts:
        parts += _parts(subject, STATIONS, layers)
    elif STATIONS.table in subject.tables and np.abs(rest).max() > 1e-3 * np.abs(fed).max():
        parts.insert(0, ("Other heat fed in", rest, STATIONS))
    traces = _stack(subject, [*parts, *_parts(subject, HEAT_SHED, layers)])
    about = "Who supplies the heat."
    if "consumer_heat_mw" in subject.tables:
        traces.append(subject.time.line("Demand", subject.total("consumer_heat_mw", HEAT_SHED.table), chart.INK))
        if subject.summary["heat_model"] == "node":
            needed = subject.total("replay_station_heat_mw")
            traces.append(subject.time.line("Needed in the replay", needed, chart.INK, dash="dot"))
        elif subject.time.steps > 1 and subject.summary["heat_model"] != "steady":
            about += " The pipes store what exceeds the demand, and give it back."
    return subject.chart("Heat dispatch", about, "Heat (MW)", traces)


def _parts(subject: Subject, layer: Layer, beside: list[Layer]) -> Iterator[tuple[str, Floats, Layer]]:
    """The name, values and look of each part of a layer. A few units of a kind are drawn apart, in its shades."""
    values = np.nan_to_num(subject.values(layer.table)) * layer.sign
    count = values.shape[1]
    total = sum(subject.values(other.table).shape[1] for other in beside if not other.pattern)
    if 1 < count <= MOST_OF_A_KIND_APART and total <= MOST_UNITS_APART and not layer.pattern:
        for i, name in enumerate(subject.tables[layer.table]):
            shade = layer._replace(colour=lighter(layer.colour, 0.28 * i))
            title = name if layer.singular.lower() in name.lower() else f"{layer.singular} {name}"
            yield title, values[:, i], shade
    elif count == total > MOST_OF_A_KIND_APART and not layer.pattern:
        yield from _largest_apart(list(subject.tables[layer.table]), values, layer)
    elif count:
        yield from _summed(layer.singular if count == 1 else layer.plural, values, layer)


def _largest_apart(names: list[str], values: Floats, layer: Layer) -> Iterator[tuple[str, Floats, Layer]]:
    """Where all units are of one kind, one block would tell nothing."""
    order = np.argsort(-np.abs(values).sum(axis=0), kind="stable").tolist()
    for i, colour in zip(order, chart.SERIES, strict=False):
        yield names[i], values[:, i], layer._replace(colour=colour)
    if rest := order[len(chart.SERIES) :]:
        yield from _summed(counted(len(rest), "other"), values[:, rest], layer)


def _summed(name: str, values: Floats, layer: Layer) -> Iterator[tuple[str, Floats, Layer]]:
    """The sums above and below zero, so that units which draw do not cancel those that feed in."""
    yield name, np.maximum(values, 0).sum(axis=1), layer
    yield name, np.minimum(values, 0).sum(axis=1), layer


def _stack(subject: Subject, parts: Iterable[tuple[str, Floats, Layer]]) -> list[Trace]:
    parts = list(parts)
    least = 1e-6 * max((np.abs(values).max() for _, values, _ in parts), default=0)
    outline = 0.6 if subject.time.steps <= MOST_OUTLINED else 0.0
    traces = []
    for name, values, layer in parts:
        for group, side in (("above", np.maximum(values, 0)), ("below", np.minimum(values, 0))):
            if np.abs(side).max() <= least:
                continue
            reverse = group == "below" and layer.sign > 0
            words = ", ".join(filter(None, [text(name), layer.doing[reverse]]))
            trace = subject.time.line(words, side, "white", width=outline)
            trace |= {"stackgroup": group, "fillcolor": faded(layer.colour, 0.55 if reverse else 0.92)}
            if layer.pattern:
                pattern = {"shape": layer.pattern, "fgcolor": layer.colour, "bgcolor": "white", "size": 5}
                trace["fillpattern"] = pattern | {"solidity": 0.35}
            traces.append(trace)
    return traces
