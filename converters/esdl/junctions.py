"""The nodes of an ESDL file. Ports that are connected are one, and so are all ports of a joint."""

from __future__ import annotations

from collections.abc import Sequence

import networkx as nx

from gridheat.converters.esdl.document import Asset, Port

JOINTS = ("Joint", "Bus", "Valve", "CheckValve", "ControlValve", "Pump")
DEMANDS = ("HeatingDemand", "GenericConsumer")
STORES = ("HeatStorage", "HeatBuffer")


class Junctions:
    """The nodes. ``node`` holds each port's, and ``sides`` whether a heat port is "supply" or "return"."""

    def __init__(self, assets: Sequence[Asset], everything: Sequence[Asset]) -> None:
        """``everything`` holds the assets that are left out too."""
        known = {port.element.get("id"): port for asset in everything for port in asset.ports}
        ports = [port for asset in assets for port in asset.ports]
        joined = nx.utils.UnionFind()
        used = set(ports)
        for port in ports:
            for other in port.element.get("connectedTo", "").split():
                if other not in known:
                    raise port.asset.refusal(f'a port is connected to "{other[:60]}", but there is no such port.')
                if known[other] in used:
                    joined.union(port, known[other])
        for asset in assets:
            if asset.kind in JOINTS:
                joined.union(*asset.ports)
        self.sides = _sides(assets, {port: joined[port] for port in ports})
        self.node: dict[Port, str] = {}
        self.points: dict[str, list[float]] = {}
        names: dict[Port, str] = {}
        taken: set[str] = set()
        for port in sorted(ports, key=_naming_order):
            if joined[port] not in names:
                name = self._name(port)
                while name in taken:
                    name += "_"
                names[joined[port]] = name
                taken.add(name)
            self.node[port] = names[joined[port]]
            if points := port.asset.points():
                self.points.setdefault(self.node[port], points[0 if port.is_inlet else -1])

    def _name(self, port: Port) -> str:
        if port.asset.kind in JOINTS:
            return port.asset.name
        if port.asset.kind in ("Pipe", "ElectricityCable"):
            return f"{port.asset.name}_{'in' if port.is_inlet else 'out'}"
        name = port.asset.name
        side = self.sides.get(port)
        if len(port.asset.ports_of("heat")) == 4 and port.is_inlet == (side == "supply"):
            name += "_primary"
        if side == "return":
            name += "_return"
        return name

    def pair(self, asset: Asset, *, draws: bool | None = None) -> tuple[Port, Port]:
        """The asset's supply and return port: the pair by which it ``draws`` heat or feeds it, or any with None."""
        ends = []
        for side in ("supply", "return"):
            ports = [port for port in asset.ports_of("heat") if self.sides.get(port) == side]
            ports = [port for port in ports if draws is None or (port.is_inlet == (side == "supply")) == draws]
            if len(ports) != 1:
                raise asset.refusal(f"it needs one port on the {side} side of its network, but has {len(ports)}.")
            ends.append(ports[0])
        return ends[0], ends[1]


def _naming_order(port: Port) -> tuple[bool, bool]:
    """A node is named after a joint if it has one, and after a pipe or a cable only if it has nothing else."""
    return port.asset.kind not in JOINTS, port.asset.kind in ("Pipe", "ElectricityCable")


def _sides(assets: Sequence[Asset], junction: dict[Port, Port]) -> dict[Port, str]:
    """The side of each heat port. Ports that pipes connect are on one side.

    Demands and producers tell which side that is, or else the carriers, or else the ports' names.
    """
    piped = nx.utils.UnionFind()
    for asset in assets:
        if asset.kind == "Pipe":
            piped.union(*(junction[port] for port in asset.ports))
    ports = [port for port in junction if port.medium == "heat"]
    side_of: dict[Port, str] = {}
    for guess in (_by_role, _by_carrier, _by_name):
        for port in ports:
            if side := guess(port):
                earlier = side_of.setdefault(piped[junction[port]], side)
                if earlier != side and guess is _by_role:
                    raise port.asset.refusal("pipes join its port to both the supply side and the return side.")
    return {port: side_of[piped[junction[port]]] for port in ports if piped[junction[port]] in side_of}


def _by_role(port: Port) -> str:
    if port.asset.kind in (*JOINTS, *STORES, "Pipe") or len(port.asset.ports_of("heat")) != 2:
        return ""
    return "supply" if port.is_inlet == (port.asset.kind in DEMANDS) else "return"


def _by_carrier(port: Port) -> str:
    if port.carrier is None:
        return ""
    sides = [side for side in ("supply", "return") if f"{side}Temperature" in port.carrier.attrib]
    return sides[0] if len(sides) == 1 else ""


def _by_name(port: Port) -> str:
    name = port.element.get("name", "").lower()
    if "prim" not in name and "sec" not in name:
        return ""
    return "supply" if port.is_inlet == ("prim" in name) else "return"
