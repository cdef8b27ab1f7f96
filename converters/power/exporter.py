"""One step of a schedule as a pandapower net."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from math import copysign, nan
from typing import Any, NamedTuple

import networkx as nx
import pandapower as pp

from gridheat.components.base import ON, Twin
from gridheat.components.battery import Battery
from gridheat.components.generator import Generator
from gridheat.components.link import Link
from gridheat.components.load import Load
from gridheat.components.registry import feeds
from gridheat.components.renewable import Renewable
from gridheat.converters.power.export_grid import GridExport, row_of
from gridheat.converters.power.pandapower_net import quietly
from gridheat.converters.power.units import FEEDS
from gridheat.converters.schedule import Schedule, Step
from gridheat.errors import InputError
from gridheat.graphs.validation import make_case

_LEAST_LINK_MW = 1e-12  # pandapower takes a DC line at 0 MW to run backwards


class _Unit(NamedTuple):
    name: str
    bus: Hashable
    table: str
    fed_mw: float
    on: bool = True
    capacity_mwh: float = nan


def to_pandapower(result: Schedule, step: Any = 0) -> Any:
    """The grid in one step of a schedule, as a net that is ready for ``runpp`` or ``rundcpp``.

    An imported grid keeps its indices, resistances, taps and voltage set points, and its loads their power
    factor. What the study added is lossless and has no reactive power. Each island has one slack.
    The column ``gridheat_name`` of each table holds the names in the study.

    Args:
        result: What :func:`solve` gave.
        step: The number of the step, from 0, or the time at which it starts.
    """
    chosen = Step(result, step)
    if chosen.study.power is None:
        raise InputError("The study has no [power], so there is no grid to export.")
    with quietly():
        grid = GridExport(make_case(chosen.study, connected=False), chosen.study.power.graph.get("source"))
        units = _units(grid, chosen)
        _add_units(grid, _set_imported(grid, units))
        _set_links(grid, chosen)
        _set_slacks(grid, units)
    grid.net.name = f"{chosen.study.name}, {chosen.time}"
    return grid.finish()


def _units(grid: GridExport, step: Step) -> dict[tuple[type | None, str], _Unit]:
    units: dict[tuple[type | None, str], _Unit] = {}
    twins = {feed: feed.kind.twin or Twin("sgen" if feed.sign > 0 else "load") for feed in feeds("bus")}
    for (kind, quantity, sign), (table, _) in sorted(twins.items(), key=lambda item: item[1].rank):
        elements: Sequence[Any] = grid.case[kind]
        on = step.values(kind.table_of(ON.name))
        for unit, p_mw in zip(elements, step.needed(quantity, [unit.name for unit in elements]), strict=True):
            state = bool(on.get(unit.name, 1)), getattr(unit, "capacity_mwh", nan)
            units[kind, unit.name] = _Unit(unit.name, unit.bus, table, sign * p_mw + 0.0, *state)
    pumps = grid.case.pump_buses()
    for (node, bus), p_mw in zip(pumps.items(), step.needed("pump_load_mw", list(map(str, pumps))), strict=True):
        units[None, str(node)] = _Unit(f"pump_{node}", bus, "load", -p_mw)
    return units


def _set_imported(grid: GridExport, units: dict[tuple[type | None, str], _Unit]) -> list[_Unit]:
    """Give the imported units their power, and return those that have no row yet."""
    new = dict(units)
    kinds: tuple[type[Any], ...] = (Generator, Renewable, Battery, Load)
    for kind in kinds:
        for old in grid.imported[kind]:
            table, index = row_of(old.name)
            unit, frame = units.get((kind, old.name)), grid.net[table]
            if unit is None or unit.bus != old.bus:
                grid.switch_off(table, index)
                continue
            del new[kind, old.name]
            grid.mark(table, index, old.name)
            frame.at[index, "in_service"] = unit.on
            if table in FEEDS:
                _set_power(frame, table, index, FEEDS[table] * unit.fed_mw + 0.0)
            elif "scaling" in frame:
                frame.at[index, "scaling"] *= -unit.fed_mw / old.p_mw
            elif unit.fed_mw != -old.p_mw:  # a shunt or a ward, to which the study gave another power
                new[kind, old.name] = unit._replace(fed_mw=unit.fed_mw + old.p_mw)
    return list(new.values())


def _set_power(frame: Any, table: str, index: int, p_mw: float) -> None:
    if table == "ext_grid":
        return
    before, scaling = frame.at[index, "p_mw"], frame.at[index, "scaling"]
    if table != "gen":
        frame.at[index, "q_mvar"] *= p_mw / before if table == "load" and before else scaling
    frame.at[index, "p_mw"], frame.at[index, "scaling"] = p_mw, 1.0


def _add_units(grid: GridExport, units: list[_Unit]) -> None:
    """In an imported grid, new generators leave the voltage to those that were there."""
    if grid.imported_buses:
        units = [unit._replace(table="sgen") if unit.table == "gen" else unit for unit in units]
    makers = {"gen": pp.create_gens, "sgen": pp.create_sgens, "load": pp.create_loads, "storage": pp.create_storages}
    for table, make in makers.items():
        if chosen := [unit for unit in units if unit.table == table]:
            made = make(
                grid.net,
                [grid.index[unit.bus] for unit in chosen],
                [FEEDS[table] * unit.fed_mw + 0.0 for unit in chosen],
                name=[unit.name for unit in chosen],
                in_service=[unit.on for unit in chosen],
                **({"max_e_mwh": [unit.capacity_mwh for unit in chosen]} if table == "storage" else {}),
            )
            for index, unit in zip(made, chosen, strict=True):
                grid.mark(table, index, unit.name)


def _set_links(grid: GridExport, step: Step) -> None:
    net, links = grid.net, grid.case[Link]
    imported = {link.name: link for link in grid.imported[Link]}
    for link, p_mw in zip(links, step.needed("link_p_mw", [link.name for link in links]), strict=True):
        sent, losses = max(p_mw, _LEAST_LINK_MW), (100 * (1 - link.efficiency), link.loss_mw)
        old = imported.get(link.name)
        if old and (old.from_bus, old.to_bus) == (link.from_bus, link.to_bus):
            index = row_of(imported.pop(link.name).name)[1]
            sent = copysign(sent, net.dcline.at[index, "p_mw"] + 0.0)
            net.dcline.loc[index, ["p_mw", "loss_percent", "loss_mw"]] = sent, *losses
        else:
            ends = grid.index[link.from_bus], grid.index[link.to_bus]
            index = pp.create_dcline(net, *ends, sent, *losses, *(_voltage(net, bus) for bus in ends), name=link.name)
        grid.mark("dcline", index, link.name)
    for name in imported:
        grid.switch_off(*row_of(name))


def _voltage(net: Any, bus: int) -> float:
    """The set point that already holds at ``bus``, since pandapower allows only one."""
    held = (vm for frame in (net.ext_grid, net.gen) for vm in frame.vm_pu[(frame.bus == bus) & frame.in_service])
    return next(held, 1.0)


def _set_slacks(grid: GridExport, units: dict[tuple[type | None, str], _Unit]) -> None:
    """One slack in each island: a second one would not keep to its schedule."""
    net = grid.net
    for island in nx.connected_components(grid.graph):
        buses = [grid.index[bus] for bus in island if bus in grid.index]
        grids = net.ext_grid.index[net.ext_grid.bus.isin(buses) & net.ext_grid.in_service]
        slacks = net.gen.index[net.gen.bus.isin(buses) & net.gen.in_service & net.gen.slack.eq(True)]
        net.gen.loc[slacks[0 if len(grids) else 1 :], "slack"] = False
        for index in grids[1:]:
            unit, row = units[Generator, f"ext_grid_{index}"], net.ext_grid.loc[index]
            grid.switch_off("ext_grid", index)
            grid.mark("gen", pp.create_gen(net, row.bus, unit.fed_mw, row.vm_pu, name=unit.name), unit.name)
        if not len(grids) and not len(slacks):
            feeders = [unit for unit in units.values() if unit.bus in island]
            bus = grid.index[max(feeders, key=lambda unit: unit.fed_mw).bus] if feeders else min(buses)
            pp.create_ext_grid(net, bus, _voltage(net, bus), name="slack")
