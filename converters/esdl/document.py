"""An ESDL file as plain data: its assets, their ports, and amounts in SI units. No reference is followed out of it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from xml.etree.ElementTree import Element

from gridheat.errors import InputError
from gridheat.reading import decode, read_bytes, refusal
from gridheat.xml_reading import parse_xml

MULTIPLIERS = {"MICRO": 1e-6, "MILLI": 1e-3, "KILO": 1e3, "MEGA": 1e6, "GIGA": 1e9, "TERA": 1e12, "TERRA": 1e12}
WATT_HOURS = {"WATTHOUR": 1.0, "JOULE": 1 / 3600}


@dataclass(eq=False)
class Port:
    element: Element
    asset: Asset
    carrier: Element | None

    @property
    def is_inlet(self) -> bool:
        return kind_of(self.element) == "InPort"

    @property
    def medium(self) -> str:
        """``"heat"``, ``"power"`` or ``"other"``. Without a carrier, its asset and its name tell."""
        if self.carrier is not None:
            return {"HeatCommodity": "heat", "ElectricityCommodity": "power"}.get(kind_of(self.carrier), "other")
        words = f"{self.asset.kind} {self.element.get('name')}"
        return "power" if words.startswith(("Electricity", "Bus ")) or " elec" in words.lower() else "heat"


@dataclass(eq=False)
class Asset:
    """An asset of the file. ``name`` is its name there if that is unique, and otherwise its id."""

    element: Element
    name: str
    place: str
    ports: list[Port] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return kind_of(self.element)

    def number(self, attribute: str, of: Element | None = None) -> float | None:
        """An attribute of the asset, or of an element within it."""
        if (text := (self.element if of is None else of).get(attribute)) is None:
            return None
        return self.parsed(text, attribute)

    def parsed(self, text: str, what: str) -> float:
        try:
            if isfinite(value := float(text)):
                return value
        except ValueError:
            pass
        raise self.refusal(f'{what} is "{text[:40]}", which is no number.')

    def refusal(self, cause: str) -> InputError:
        return refusal(self.place, cause, f'{self.kind} "{self.name}"')

    def ports_of(self, medium: str) -> list[Port]:
        return [port for port in self.ports if port.medium == medium]

    def points(self) -> list[list[float]]:
        """Longitude and latitude."""
        drawn = [part for geometry in self.element.findall("geometry") for part in geometry.iter()]
        points = [part for part in drawn if "lat" in part.attrib]
        return [[self.number("lon", point) or 0.0, self.number("lat", point) or 0.0] for point in points]


class Document:
    """The first instance of an energy system."""

    def __init__(self, path: Path) -> None:
        self.place = str(path)
        self.notes: list[str] = []
        self.root = parse_xml(decode(read_bytes(path, self.place), self.place, self.notes), self.place)
        if self.root.tag != "EnergySystem":
            raise refusal(self.place, f"is XML with the root <{self.root.tag[:60]}>, and so no ESDL file.")
        if not (instances := self.root.findall("instance")):
            raise refusal(self.place, "has no instance, and so no assets.")
        if len(instances) > 1:
            self.notes.append(f"Only the first of its {len(instances)} instances is read.")
        self._by_id = {element.attrib["id"]: element for element in self.root.iter() if "id" in element.attrib}
        elements = list(instances[0].iter("asset"))
        counts = Counter(element.get("name") for element in elements)
        self.assets: list[Asset] = []
        for number, element in enumerate(elements, 1):
            name = element.get("name") if counts[element.get("name")] == 1 else None
            asset = Asset(element, name or element.get("id") or f"asset_{number}", self.place)
            self.assets.append(asset)
            for port in element.findall("port"):
                asset.ports.append(Port(port, asset, self._by_id.get(port.get("carrier", ""))))

    def resolved(self, element: Element | None) -> Element | None:
        """What a reference within the file stands for, or the element itself."""
        if element is None or "reference" not in element.attrib:
            return element
        return self._by_id.get(element.attrib["reference"])

    def unit_of(self, profile: Element) -> tuple[float, str, float, str]:
        """A profile's multiplier and unit, and the multiplier and unit of its denominator."""
        quantity = self.resolved(profile.find("profileQuantityAndUnit"))
        unit = {} if quantity is None else quantity.attrib
        times, per = (MULTIPLIERS.get(unit.get(name, ""), 1.0) for name in ("multiplier", "perMultiplier"))
        return times, unit.get("unit", ""), per, unit.get("perUnit", "")

    def cost_per_mwh(self, asset: Asset) -> float | None:
        """The sum of its variable costs, where those are single values per unit of energy."""
        costs = []
        for profile in asset.element.findall("costInformation/*"):
            times, _, per, per_unit = self.unit_of(profile)
            if profile.tag.startswith("variable") and per_unit in WATT_HOURS and "value" in profile.attrib:
                costs.append((asset.number("value", profile) or 0.0) * times / (per * WATT_HOURS[per_unit]) * 1e6)
        return sum(costs) if costs else None


def kind_of(element: Element) -> str:
    return element.get("type", "").rpartition(":")[2]
