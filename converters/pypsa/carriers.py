"""What each bus of a PyPSA network stands for. Only its carrier's name, and what is attached to it, tell that."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats
from gridheat.converters.pypsa.elements import Context, Element

POWER = re.compile(r"ac|dc|.*elec.*|.*voltage|power", re.IGNORECASE)


class Station(NamedTuple):
    """Each MW at a heat bus takes ``factor`` MW at the station ``node``."""

    node: str
    factor: Floats


class Buses:
    """The buses by what they stand for. Any that is not in ``heat``, ``fuels`` or ``tanks`` is a bus of the grid.

    Attributes:
        fuels: The generator of each bus that has nothing else but links that draw from it.
        tanks: For each bus with only a store, a link from a heat bus and a link back: that store and those links.
    """

    def __init__(self, context: Context, links: list[Element], units: list[Element]) -> None:
        at: dict[str, list[Element]] = defaultdict(list)
        drawing: dict[str, list[Element]] = defaultdict(list)
        feeding: dict[str, list[Element]] = defaultdict(list)
        for unit in units:
            at[unit.bus()].append(unit)
        for link in links:
            drawing[link.bus("bus0")].append(link)
            for bus, _ in outputs(link):
                feeding[bus].append(link)
        wired = {
            branch.bus(end) for branch in (*context["lines"], *context["transformers"]) for end in ("bus0", "bus1")
        }
        carriers = {bus.name: bus.text("carrier", "AC") for bus in context["buses"] if bus.name not in wired}
        others = [bus for bus, carrier in carriers.items() if not POWER.fullmatch(carrier)]
        heat = [bus for bus in others if re.search("heat|wärme", carriers[bus], re.IGNORECASE)]
        self.fuels: dict[str, Element] = {}
        self.tanks: dict[str, tuple[Element, Element, Element]] = {}
        for bus in others:
            kinds = [unit.component for unit in at[bus]]
            if kinds == ["stores"] and len(feeding[bus]) == len(drawing[bus]) == 1:
                source = feeding[bus][0].bus("bus0")
                sink, _ = outputs(drawing[bus][0])[0]
                if source in heat and source == sink:
                    self.tanks[bus] = at[bus][0], feeding[bus][0], drawing[bus][0]
            elif kinds == ["generators"] and not feeding[bus] and bus not in heat:
                self.fuels[bus] = at[bus][0]
        self.heat = {bus: Station(bus, np.ones(context.steps)) for bus in heat if bus not in self.tanks}
        self.merged: list[Element] = []  # links whose two heat buses become one station
        for bus in list(self.heat):
            if len(feeding[bus]) == 1 and not drawing[bus] and len(outputs(link := feeding[bus][0])) == 1:
                efficiency = link.series("efficiency")
                if link.bus("bus0") in self.heat and efficiency.min() > 0:
                    self.heat[bus] = Station(link.bus("bus0"), 1 / efficiency)
                    self.merged.append(link)

    def is_on_grid(self, bus: str) -> bool:
        return bus not in self.heat and bus not in self.fuels and bus not in self.tanks


def outputs(link: Element) -> list[tuple[str, str]]:
    """Each bus that ``link`` feeds, with the name of the attribute that holds that output's efficiency."""
    ports = [name[3:] for name in link.context.source.static["links"] if re.fullmatch(r"bus[1-9]\d*", str(name))]
    for port in ports:
        if not link.text(f"bus{port}"):
            link.ignore(f"efficiency{port}", f"delay{port}")
    fed = [(link.bus("bus1"), "efficiency")]
    for port in sorted(set(ports) - {"1"}, key=int):
        if link.text(f"bus{port}"):
            fed.append((link.bus(f"bus{port}"), f"efficiency{port}"))
    return fed
