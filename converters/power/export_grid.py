"""The buses and branches of a study as a pandapower net.

An imported grid starts from the net that it came from, so that it keeps its indices, types and tap changers.
What the study removed is switched off there, and what it added or changed is written anew.
"""

from __future__ import annotations

import json
import re
from collections.abc import Hashable
from copy import deepcopy
from functools import lru_cache
from math import isclose, isinf, nan, sqrt
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp

from gridheat.components.base import Component
from gridheat.components.link import Link
from gridheat.converters.panda_tables import Source
from gridheat.converters.power.export_lines import add_lines
from gridheat.converters.power.importer import convert_power
from gridheat.converters.power.pandapower_net import empty_net, make_net
from gridheat.graphs.networks import PowerNetwork
from gridheat.graphs.study import Study
from gridheat.graphs.validation import make_case
from gridheat.schema.case import Case
from gridheat.schema.power import Branch, Bus, Coupler, Line
from gridheat.topology.voltage_control import bands

NAME_COLUMN = "gridheat_name"
STAND_IN_KV = 110.0


def row_of(name: str) -> tuple[str, int]:
    """The table and index of an imported element, from a name such as ``ext_grid_0`` or ``trafo3w_2_lv``."""
    table, index = re.sub(r"_[a-z]+$", "", name).rsplit("_", 1)
    return table, int(index)


@lru_cache(maxsize=1)  # a schedule is exported step by step
def _origin(source: Source | None) -> tuple[Any, Case]:
    """The net that was imported, and what it became before the study changed anything."""
    if source is None:
        return empty_net(100.0), make_case(Study(PowerNetwork()))
    return make_net(source), make_case(Study(convert_power(source)))


class GridExport:
    """``net`` has the grid of ``case``, ``index`` its buses, and ``imported`` the study as it was imported."""

    def __init__(self, case: Case, source: Source | None) -> None:
        net, self.imported = _origin(source)
        self.net = deepcopy(net)
        self.case = case
        self.imported_buses = {bus.name for bus in self.imported[Bus] if isinstance(bus.name, int)}
        self.index: dict[Hashable, int] = {}
        self.graph = nx.Graph([(branch.from_bus, branch.to_bus) for branch in (*case[Line], *case[Coupler])])
        self.graph.add_nodes_from(bus.name for bus in case[Bus])
        self._names: dict[str, dict[int, str]] = {}
        kept = self._kept_branches()
        self._add_buses({f"trafo3w_{row_of(name)[1]}_star" for name in kept if name.startswith("trafo3w")})
        new_lines = [line for line in case[Line] if line.name not in kept]
        for table, index, name in add_lines(self.net, new_lines, self.index, case.power.base_mva):
            self.mark(table, index, name)
        self._set_ac_fields()
        for coupler in case[Coupler]:
            if coupler.name not in kept:
                ends = self.index[coupler.from_bus], self.index[coupler.to_bus]
                self.mark("switch", pp.create_switch(self.net, *ends, "b", name=coupler.name), coupler.name)

    def mark(self, table: str, index: Any, name: Hashable) -> None:
        """Record an element's name in the study, which ``finish`` writes into ``NAME_COLUMN``."""
        self._names.setdefault(table, {})[int(index)] = str(name)

    def switch_off(self, table: str, index: int) -> None:
        self.net[table].at[index, "closed" if table == "switch" else "in_service"] = False

    def finish(self) -> Any:
        for table, names in self._names.items():
            self.net[table][NAME_COLUMN] = [names.get(index) for index in self.net[table].index]
        return self.net

    def _kept_branches(self) -> set[str]:
        """The imported branches that still stand as they are. The others are switched off."""
        current: dict[str, Branch] = {branch.name: branch for branch in (*self.case[Line], *self.case[Coupler])}
        imported: dict[str, Branch] = {
            branch.name: branch for branch in (*self.imported[Line], *self.imported[Coupler])
        }
        same = {name for name, branch in imported.items() if self._is_same(branch, current.get(name))}
        touched = {getattr(unit, "bus", None) for unit in self.case.every(Component)}
        touched |= set(self.case.pump_buses().values())
        for branch in (*self.case[Link], *(branch for name, branch in current.items() if name not in same)):
            touched |= {branch.from_bus, branch.to_bus}
        lost = {row_of(name) for name in imported if name not in same}
        lost |= {row_of(bus.name) for bus in self.imported[Bus] if isinstance(bus.name, str) and bus.name in touched}
        for table, index in lost:
            self.switch_off(table, index)
        kept = {name for name in same if row_of(name) not in lost}
        for name in kept:
            table, index = row_of(name)
            self.mark(table, index, f"{table}_{index}")
            if table in ("line", "trafo") and isinstance(line := current[name], Line):
                self._set_limit(table, index, line.limit_mw, getattr(imported[name], "limit_mw", nan))
        return kept

    def _is_same(self, old: Branch, new: Branch | None) -> bool:
        if new is None or (type(old), old.from_bus, old.to_bus) != (type(new), new.from_bus, new.to_bus):
            return False
        if not isinstance(old, Line) or not isinstance(new, Line):
            return old.name.startswith("switch")  # pandapower cannot solve a line without reactance
        before = _parameters(old, self.imported.power.base_mva)
        after = _parameters(new, self.case.power.base_mva)
        return all(isclose(*pair, rel_tol=1e-12) for pair in zip(before, after, strict=True))

    def _set_limit(self, table: str, index: int, limit_mw: float, imported_mw: float) -> None:
        if limit_mw != imported_mw:
            row = self.net[table].loc[index]
            rating = row.sn_mva if table == "trafo" else sqrt(3) * self.net.bus.vn_kv[row.from_bus] * row.max_i_ka
            percent = nan if isinf(limit_mw) else 100 * limit_mw / (rating * row.df * row.parallel)
            self.net[table].loc[index, "max_loading_percent"] = percent

    def _add_buses(self, star_points: set[str]) -> None:
        """A bus that is named by a free number gets it as its index. ``star_points`` stay inside their trafo3w."""
        net = self.net
        imported = self.imported_buses
        buses = [bus for bus in self.case[Bus] if bus.name not in star_points]
        for index in imported - {bus.name for bus in buses}:
            self.switch_off("bus", index)
        taken = set(net.bus.index) - imported
        names = [bus.name for bus in buses]
        self.index = {name: name for name in names if isinstance(name, int) and name >= 0 and name not in taken}
        start = max([*net.bus.index, *self.index.values()], default=-1) + 1
        unnumbered = [name for name in names if name not in self.index]
        self.index |= {name: index for index, name in enumerate(unnumbered, start)}
        if new := [name for name in names if name not in imported]:
            kv = self._voltages()
            indices = [self.index[name] for name in new]
            pp.create_buses(net, len(new), [kv[name] for name in new], indices, name=[str(name) for name in new])
        points = {self.index[bus.name]: [bus.x, bus.y] for bus in buses if bus.x is not None and bus.y is not None}
        drawn = {index: json.dumps({"coordinates": point, "type": "Point"}) for index, point in points.items()}
        net.bus["geo"] = [drawn.get(index, old) for index, old in net.bus.geo.items()]
        for bus in buses:
            self.mark("bus", self.index[bus.name], bus.name)

    def _voltages(self) -> dict[Hashable, float]:
        """A bus without vn_kv takes that of the nearest bus that has one."""
        known = {bus.name: bus.vn_kv for bus in self.case[Bus] if bus.vn_kv}
        paths = nx.multi_source_dijkstra_path(self.graph, set(known)) if known else {}
        return {bus: known[paths[bus][0]] if bus in paths else STAND_IN_KV for bus in self.graph}

    def _set_ac_fields(self) -> None:
        """Give each bus its voltage band, and a shunt for what the study has added to its imported one."""
        buses = self.case[Bus]
        before = {bus.name: bus for bus in self.imported[Bus]}
        kept = [number for number, bus in enumerate(buses) if bus.name in self.index]
        at = np.array([self.index[buses[number].name] for number in kept], int)
        for name, edge in zip(("min_vm_pu", "max_vm_pu"), bands(self.case), strict=True):
            self.net.bus.loc[at, name] = edge[kept]
        drawn = np.array([_shunt_mva(buses[n]) - _shunt_mva(before.get(buses[n].name)) for n in kept], complex)
        if (more := np.abs(drawn) > 1e-12).any():
            pp.create_shunts(self.net, at[more], drawn.imag[more], drawn.real[more])


def _shunt_mva(bus: Bus | None) -> complex:
    return complex(bus.shunt_mw, bus.shunt_mvar) if bus else 0


def _parameters(line: Line, base_mva: float) -> list[float]:
    """The line's electrical data on a base of 1 MVA, so that lines on different bases can be compared."""
    per_unit = line.r_pu / base_mva, line.x_pu / base_mva, line.g_pu * base_mva, line.b_pu * base_mva
    return [*per_unit, line.ratio, line.shift_degree, line.rating_mva or 0.0, line.rated_from_pu, line.rated_to_pu]
