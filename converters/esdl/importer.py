"""An ESDL file as a :class:`Study`."""

from __future__ import annotations

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from gridheat.converters.draft_limits import USUAL
from gridheat.converters.esdl.document import Asset, Document, Port
from gridheat.converters.esdl.junctions import DEMANDS, JOINTS, STORES, Junctions
from gridheat.converters.esdl.loads import Loads
from gridheat.converters.esdl.pipes import pipe_fields
from gridheat.converters.import_report import report_of, tell
from gridheat.graphs.networks import HeatNetwork, PowerNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.reading import refusal
from gridheat.schema.heat import HeatSettings

USUAL_C = {"supply": 80.0, "return": 50.0}
LEEWAY_K = 10.0  # below its carrier's supply temperature, for a demand that names no limit
POWER_PRICE = 100.0
KG_K_PER_MWH = 3.6e9 / HeatSettings.heat_capacity_j_kg_k
SOURCES = ("ResidualHeatSource", "GeothermalSource", "SolarCollector")
BOILERS = ("HeatProducer", "GenericProducer", "GasHeater", "BiomassHeater")
ELECTRIC = ("HeatPump", "ElectricBoiler")
GRID = ("ElectricityCable", "ElectricityProducer", "ElectricityDemand")
KNOWN = (*JOINTS, *DEMANDS, *STORES, *SOURCES, *BOILERS, *ELECTRIC, *GRID, "Pipe", "HeatExchange")
COOLING = "cooling networks are not supported."


def from_esdl(path: str | Path, profiles: pd.DataFrame | str | Path | None = None) -> Study:
    """Convert an ESDL file, as MESIDO and the ESDL MapEditor write them, to a study with self-regulating flow.

    ``study.heat.graph["import_report"]`` names each asset that is not imported, and all that is assumed.

    Args:
        profiles: The demands' loads in W, by their names or ids: a table, a CSV or xlsx file, or Delft-FEWS XML.

    Raises:
        InputError: naming the asset that cannot be converted.
    """
    return _Import(Document(Path(path)), profiles).study()


class _Import:
    def __init__(self, document: Document, profiles: pd.DataFrame | str | Path | None) -> None:
        self._document = document
        self._origin = Path(document.place).name
        self._remarks: dict[tuple[str, str], list[object]] = defaultdict(list)
        soft = {"cold_supply_cost_per_mwh_k": USUAL["cold_supply_cost_per_mwh_k"]}
        self._heat = HeatNetwork(flow="self-regulating", **soft)
        self._power = PowerNetwork()
        self._study = Study(heat=self._heat, name=document.root.get("name") or "Study", currency="EUR")
        self._assets = [asset for asset in document.assets if self._is_imported(asset)]
        self._junctions = Junctions(self._assets, document.assets)
        self._loads = Loads(document, profiles, self._tell)
        self._celsius = self._temperatures()

    def study(self) -> Study:
        heat = self._heat
        pipes = {asset.element.get("id"): asset for asset in self._assets if asset.kind == "Pipe"}
        by_name = {pipe.name: pipe for pipe in pipes.values()}
        adders = {DEMANDS: self._demand, STORES: self._store, ("HeatExchange",): self._exchanger, GRID: self._on_grid}
        adders |= {(*SOURCES, *BOILERS): self._producer, ELECTRIC: self._electric}
        for asset in self._assets:
            if asset.kind == "Pipe":
                twin = pipes.get(asset.element.get("related", "")) or by_name.get(asset.name.removesuffix("_ret"))
                self._pipe(asset, twin)
            elif asset.kind not in JOINTS:
                add = next(adder for kinds, adder in adders.items() if asset.kind in kinds)
                add(asset)
        if not heat.elements("consumers"):
            raise refusal(self._document.place, "has no HeatingDemand, and so no heat network.")
        for network in (heat, self._power):
            placed = {node: self._junctions.points[node] for node in network if node in self._junctions.points}
            network.add_nodes_from((node, {"x": x, "y": y}) for node, (x, y) in placed.items())
            network.graph["origins"] = {("", ""): self._origin}
            if placed:
                network.graph["crs"] = "EPSG:4326"
        self._study.power = self._power if len(self._power) else None
        self._study.profiles = self._loads.table()
        self._report()
        make_case(self._study, connected=False)
        return self._study

    def _tell(self, part: str, what: str, name: object) -> None:
        self._remarks[part, what].append(name)

    def _is_imported(self, asset: Asset) -> bool:
        """Whether ``asset`` becomes part of the study. The report is told why not."""
        state = asset.element.get("state", "ENABLED")
        media = {port.medium for port in asset.ports}
        needed = "power" if asset.kind in (*GRID, "Bus") else "heat"
        if state == "DISABLED":
            self._tell("skipped", "Disabled", asset.name)
        elif asset.kind == "CoolingDemand":
            raise asset.refusal(COOLING)
        elif asset.kind not in KNOWN or needed not in media:
            what = f"Left out, as gridheat has no such {asset.kind or 'asset'}"
            self._tell("warnings" if media & {"heat", "power"} else "skipped", what, asset.name)
        else:
            if state == "OPTIONAL":
                self._tell("assumed", "Optional, and taken as built", asset.name)
            if asset.kind in JOINTS:
                self._tell("merged", f"A {asset.kind} is a node, and changes no pressure", asset.name)
            return True
        return False

    def _temperatures(self) -> dict[Port, float]:
        celsius = {}
        for port, side in self._junctions.sides.items():
            stated = None if port.carrier is None else port.asset.number(f"{side}Temperature", port.carrier)
            if stated is None and port.asset.kind not in (*JOINTS, "Pipe"):
                what = f"No carrier gives a {side} temperature, so {USUAL_C[side]:g} °C"
                self._tell("assumed", what, port.asset.name)
            celsius[port] = USUAL_C[side] if stated is None else stated
        return celsius

    def _ends(self, asset: Asset, draws: bool | None) -> tuple[dict[str, Any], float, float]:
        """The asset's ``node`` and ``return_node``, and the temperatures of the carriers there."""
        supply, return_ = self._junctions.pair(asset, draws=draws)
        if self._celsius[supply] <= self._celsius[return_]:
            raise asset.refusal(f"its supply is no warmer than its return, and {COOLING}")
        nodes = {"node": self._junctions.node[supply], "return_node": self._junctions.node[return_]}
        self._heat.add_nodes_from(nodes.values())
        return nodes, self._celsius[supply], self._celsius[return_]

    def _pipe(self, pipe: Asset, twin: Asset | None) -> None:
        ports = sorted(pipe.ports, key=lambda port: not port.is_inlet)
        if len(ports) != 2:
            raise pipe.refusal(f"it has {len(ports)} ports, but needs two.")
        if (side := self._junctions.sides.get(ports[0])) is None:
            return self._tell("skipped", "Connected to no producer and no demand", pipe.name)
        fields = pipe_fields(self._document, pipe, twin, self._tell)
        fields["side"] = side
        return self._heat.add_pipe(pipe.name, self._junctions.node[ports[0]], self._junctions.node[ports[1]], **fields)

    def _demand(self, asset: Asset) -> None:
        fields, supply_c, return_c = self._ends(asset, draws=True)
        heat_mw, profile = self._loads.of(asset)
        flow_kg_s = (heat_mw or (asset.number("power") or 0.0) / 1e6) * KG_K_PER_MWH / 3600 / (supply_c - return_c)
        if not (lowest_c := asset.number("minTemperature")):
            self._tell("assumed", f"min_supply_c lies {LEEWAY_K:g} K below the carrier's supply", asset.name)
        fields |= {"return_c": return_c, "min_supply_c": lowest_c or supply_c - LEEWAY_K, "profile": profile}
        self._heat.add_consumer(asset.name, heat_mw=heat_mw, flow_kg_s=round(flow_kg_s, 4), **fields)

    def _station(self, asset: Asset, draws: bool | None = False) -> str:
        """Add the station at which ``asset`` stands, unless there is one, and return its node.

        The supply is at most the carrier's temperature, unless the asset has a maxTemperature.
        """
        fields, supply_c, return_c = self._ends(asset, draws)
        highest_c = asset.number("maxTemperature") or supply_c
        lowest_c = asset.number("minTemperature") or 0.0
        lowest_c = lowest_c if lowest_c > return_c else supply_c - LEEWAY_K
        fields |= {
            "min_supply_c": min(lowest_c, highest_c),
            "max_supply_c": highest_c,
            "supply_c": min(supply_c, highest_c),
        }
        if fields["node"] not in self._heat.elements("stations"):
            self._heat.add_station(**fields)
        return str(fields["node"])

    def _capacity_mw(self, asset: Asset) -> float:
        if not (watts := asset.number("power")):
            raise asset.refusal("its power is missing.")
        return watts / 1e6

    def _cost(self, asset: Asset) -> float:
        if (cost := self._document.cost_per_mwh(asset)) is None:
            self._tell("warnings", "No variable cost is given, so it is 0", asset.name)
        if any(port.element.find("profile") is not None for port in asset.ports):
            self._tell("warnings", "Its profile is left out, so all of its power is there at any time", asset.name)
        return cost or 0.0

    def _producer(self, asset: Asset) -> None:
        node = self._station(asset)
        most_mw = self._capacity_mw(asset)
        cost = self._cost(asset)
        if asset.kind in SOURCES:
            self._heat.add_waste_heat(asset.name, node, heat_mw=most_mw, cost_per_mwh=cost)
        else:
            self._heat.add_boiler(asset.name, node, max_heat_mw=most_mw, fuel_cost_per_mwh=cost, efficiency=1.0)

    def _store(self, asset: Asset) -> None:
        _, supply_c, return_c = self._ends(asset, None)
        by_volume = (asset.number("volume") or 0.0) * HeatSettings.density_kg_m3 * (supply_c - return_c) / KG_K_PER_MWH
        if not (capacity_mwh := by_volume or (asset.number("capacity") or 0.0) / 3.6e9):
            raise asset.refusal("it has neither a volume nor a capacity.")
        watts = asset.number("maxChargeRate"), asset.number("maxDischargeRate")
        if not all(watts):
            self._tell("assumed", "Without a rate, so it can be filled or emptied in an hour", asset.name)
        charge_mw, discharge_mw = (rate / 1e6 if rate else capacity_mwh for rate in watts)
        size: dict[str, Any] = {
            "capacity_mwh": capacity_mwh,
            "max_charge_mw": charge_mw,
            "max_discharge_mw": discharge_mw,
        }
        self._heat.add_tank(asset.name, self._station(asset, None), **size)

    def _exchanger(self, asset: Asset) -> None:
        if not (w_per_k := asset.number("heatTransferCoefficient")):
            raise asset.refusal("its heatTransferCoefficient is missing.")
        if (asset.number("efficiency") or 1) != 1:
            self._tell("warnings", "Its efficiency is left out, so it loses no heat", asset.name)
        fields = self._ends(asset, draws=True)[0]
        self._heat.add_exchanger(asset.name, to_node=self._station(asset), kw_per_k=w_per_k / 1000, **fields)

    def _electric(self, asset: Asset) -> None:
        """A heat pump or an electric boiler. Its ``power`` is the heat that it gives."""
        node = self._station(asset)
        heat_mw = self._capacity_mw(asset)
        if ports := asset.ports_of("power"):
            bus = self._junctions.node[ports[0]]
            self._power.add_node(bus)
        else:
            bus = f"{asset.name}_grid"
            self._power.add_node(bus)
            self._power.add_market(bus, bus, price_per_mwh=POWER_PRICE)
            self._tell("assumed", f"On no grid, so it buys its power at {POWER_PRICE:g} per MWh", asset.name)
        if asset.kind == "ElectricBoiler":
            efficiency = asset.number("efficiency") or 1.0
            return self._study.add_electric_boiler(
                asset.name, bus, node, max_p_mw=heat_mw / efficiency, efficiency=efficiency
            )
        if not (cop := asset.number("COP")):
            raise asset.refusal("its COP is missing.")
        if len(asset.ports_of("heat")) == 4:
            what = "Its source is taken as free, so it draws no heat from its primary network"
            self._tell("warnings", what, asset.name)
        return self._study.add_heat_pump(asset.name, bus, node, max_p_mw=heat_mw / cop, cop=cop)

    def _on_grid(self, asset: Asset) -> None:
        buses = [self._junctions.node[port] for port in asset.ports_of("power")]
        self._power.add_nodes_from(buses)
        if asset.kind == "ElectricityProducer":
            self._power.add_generator(
                asset.name, buses[0], max_p_mw=self._capacity_mw(asset), cost_per_mwh=self._cost(asset)
            )
        elif asset.kind == "ElectricityDemand":
            peak_mw, profile = self._loads.of(asset)
            self._power.add_load(asset.name, buses[0], p_mw=peak_mw, profile=profile)
        elif len(buses) != 2:
            raise asset.refusal(f"it has {len(buses)} ports, but needs two.")
        else:
            self._tell("assumed", "A cable's reactance goes with its length", asset.name)
            limit_mw = (asset.number("capacity") or float("inf")) / 1e6
            x_pu = (asset.number("length") or 1.0) / 1e4
            self._power.add_line(asset.name, buses[0], buses[1], x_pu=x_pu, limit_mw=limit_mw)

    def _report(self) -> None:
        version = self._document.root.get("esdlVersion", "")
        report = report_of(self._heat, f"{self._origin} (ESDL {version}".strip() + ")")
        counts = Counter(asset.kind for asset in self._document.assets)
        became = filter(None, (tables._counts() for tables in (self._heat, self._power, self._study)))
        report.read += [f"Assets: {', '.join(f'{n:,} {kind}' for kind, n in counts.items())}."]
        report.read += [f"They became {', '.join(became)}."]
        report.assumed.append(f"min_supply_c is soft, at {USUAL['cold_supply_cost_per_mwh_k']} per MWh and kelvin.")
        report.warnings += self._document.notes
        for (part, what), names in self._remarks.items():
            tell(getattr(report, part), what, dict.fromkeys(names))
