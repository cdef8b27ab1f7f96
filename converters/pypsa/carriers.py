"""What each bus of a PyPSA network stands for. Only its carrier's name, and what is attached to it, tell that."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridheat.arrays import Floats
from gridheat.converters.pypsa.elements import Element, Work

POWER = re.compile(r"ac|dc|.*elec.*|.*voltage|power", re.IGNORECASE)


class Station(NamedTuple):
    """Each MW at a heat bus takes ``factor`` MW at the station ``node``."""

    node: str
    factor: Floats


class Buses:
    """All that are no ``heat``, ``fuels`` or ``tanks`` are buses of the grid, whatever their carrier.

    Attributes:
        fuels: The generator of each bus that has nothing else but links that draw from it.
        tanks: The store of each bus that has nothing else but a link from a heat bus, and one back; and those two.
    """

    def __init__(self, work: Work, links: list[Element], units: list[Element]) -> None:
        at, drawing, feeding = (defaultdict[str, list[Element]](list) for _ in range(3))
        for unit in units:
            at[unit.bus()].append(unit)
        for link in links:
            drawing[link.bus("bus0")].append(link)
            for bus, _ in outputs(link):
                feeding[bus].append(link)
        wired = {own.bus(end) for own in (*work["lines"], *work["transformers"]) for end in ("bus0", "bus1")}
        carriers = {bus.name: bus.text("carrier", "AC") for bus in work["buses"] if bus.name not in wired}
        others = [bus for bus, carrier in carriers.items() if not POWER.fullmatch(carrier)]
        heat = [bus for bus in others if re.search("heat|wärme", carriers[bus], re.IGNORECASE)]
        self.fuels, self.tanks = dict[str, Element](), dict[str, tuple[Element, Element, Element]]()
        for bus in others:
            kinds = [unit.component for unit in at[bus]]
            if kinds == ["stores"] and len(feeding[bus]) == len(drawing[bus]) == 1:
                source, (sink, *_) = feeding[bus][0].bus("bus0"), outputs(drawing[bus][0])
                if source in heat and source == sink[0]:
                    self.tanks[bus] = at[bus][0], feeding[bus][0], drawing[bus][0]
            elif kinds == ["generators"] and not feeding[bus] and bus not in heat:
                self.fuels[bus] = at[bus][0]
        self.heat = {bus: Station(bus, np.ones(work.steps)) for bus in heat if bus not in self.tanks}
        self.merged = list[Element]()
        for bus in list(self.heat):
            if len(feeding[bus]) == 1 and not drawing[bus] and len(outputs(link := feeding[bus][0])) == 1:
                efficiency = link.series("efficiency")
                if link.bus("bus0") in self.heat and efficiency.min() > 0:
                    self.heat[bus] = Station(link.bus("bus0"), 1 / efficiency)
                    self.merged.append(link)

    def is_on_grid(self, bus: str) -> bool:
        return bus not in self.heat and bus not in self.fuels and bus not in self.tanks


def outputs(link: Element) -> list[tuple[str, str]]:
    """Each bus that it feeds, and the name of that efficiency."""
    ports = [name[3:] for name in link.work.source.static["links"] if re.fullmatch(r"bus[1-9]\d*", str(name))]
    link.ignore(*(f"{name}{port}" for port in ports for name in ("efficiency", "delay") if not link.text(f"bus{port}")))
    used = (port for port in sorted({"1", *ports}, key=int) if port == "1" or link.text(f"bus{port}"))
    return [(link.bus(f"bus{port}"), "efficiency" + port * (port != "1")) for port in used]
