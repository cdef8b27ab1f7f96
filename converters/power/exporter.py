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
from gridheat.components.reactive import Reactive
from gridheat.components.registry import feeds
from gridheat.components.renewable import Renewable
from gridheat.converters.power.export_grid import GridExport, row_of
from gridheat.converters.power.pandapower_net import quietly
from gridheat.converters.power.units import FEEDS
from gridheat.converters.schedule import Schedule, Step
from gridheat.errors import InputError
from gridheat.graphs.validation import make_case
from gridheat.topology.voltage_control import reference_among

_LEAST_LINK_MW = 1e-12  # pandapower takes a DC line at 0 MW to run backwards


class _Unit(NamedTuple):
    name: str
    bus: Hashable
    table: str
    fed_mw: float
    on: bool = True
    capacity_mwh: float = nan
    fed_mvar: float | None = None  # unknown where a plan without ac has not chosen it
    vm_pu: float | None = None


def to_pandapower(result: Schedule, step: Any = 0) -> Any:
    """The grid in one step of a schedule, as a net that is ready for ``runpp`` or ``rundcpp``.

    An imported grid keeps its indices. With ac, reactive powers and voltage set points are the plan's, and otherwise
    the study's. Each island has one slack.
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
        _set_slacks(grid, units, chosen)
    grid.net.name = f"{chosen.study.name}, {chosen.time}"
    return grid.finish()


def _units(grid: GridExport, step: Step) -> dict[tuple[type | None, str], _Unit]:
    units: dict[tuple[type | None, str], _Unit] = {}
    voltages = step.values("bus_vm_pu")
    twins = {feed: feed.kind.twin or Twin("sgen" if feed.sign > 0 else "load") for feed in feeds("bus")}
    for (kind, quantity, sign), (table, _) in sorted(twins.items(), key=lambda item: item[1].rank):
        elements: Sequence[Any] = grid.case[kind]
        on, q_mvar = (step.values(kind.table_of(name)) for name in (ON.name, "q_mvar"))
        for unit, p_mw in zip(elements, step.needed(quantity, [unit.name for unit in elements]), strict=True):
            is_on = bool(on.get(unit.name, 1))
            capacity_mwh = getattr(unit, "capacity_mwh", nan)
            units[kind, unit.name] = _Unit(unit.name, unit.bus, table, sign * p_mw + 0.0, is_on, capacity_mwh)
            if issubclass(kind, Reactive):
                q = q_mvar.get(unit.name, 0.0) if voltages else _fixed_mvar(grid, unit, p_mw, step)
                held_pu = unit._held_vm_pu and voltages.get(str(unit.bus), unit._held_vm_pu)
                units[kind, unit.name] = units[kind, unit.name]._replace(fed_mvar=q and sign * q, vm_pu=held_pu)
    pumps = grid.case.pump_buses()
    for (node, bus), p_mw in zip(pumps.items(), step.needed("pump_load_mw", list(map(str, pumps))), strict=True):
        units[None, str(node)] = _Unit(f"pump_{node}", bus, "load", -p_mw)
    return units


def _fixed_mvar(grid: GridExport, unit: Any, p_mw: float, step: Step) -> float | None:
    """A unit's reactive power in a plan without ac. None if the study gives it a range to choose from."""
    least, most = unit._range_mvar or (0.0, 0.0)
    if least < most:
        return None
    if not isinstance(unit, Load) or not unit.q_mvar:
        return least + unit._mvar_per_mw * p_mw
    if unit.p_mw:
        return least + unit.q_mvar * p_mw / unit.p_mw
    horizon = grid.case.horizon
    return least + horizon.sized([unit.q_mvar], [unit.profile])[0, horizon.times == step.time].item()


def _set_imported(grid: GridExport, units: dict[tuple[type | None, str], _Unit]) -> list[_Unit]:
    """Give the imported units their power, and return those that have no row yet."""
    new = dict(units)
    kinds: tuple[type[Any], ...] = (Generator, Renewable, Battery, Load)
    for kind in kinds:
        for old in grid.imported[kind]:
            table, index = row_of(old.name)
            unit = units.get((kind, old.name))
            frame = grid.net[table]
            if unit is None or unit.bus != old.bus:
                grid.switch_off(table, index)
                continue
            del new[kind, old.name]
            grid.mark(table, index, old.name)
            frame.at[index, "in_service"] = unit.on
            if table in FEEDS:
                _set_power(frame, table, index, unit)
            elif "scaling" in frame:
                frame.at[index, "scaling"] *= -unit.fed_mw / old.p_mw
            elif unit.fed_mw != -old.p_mw:  # a shunt or a ward, to which the study gave another power
                new[kind, old.name] = unit._replace(fed_mw=unit.fed_mw + old.p_mw, fed_mvar=None)
    return list(new.values())


def _set_power(frame: Any, table: str, index: int, unit: _Unit) -> None:
    if table in ("ext_grid", "gen"):
        frame.at[index, "vm_pu"] = unit.vm_pu or frame.at[index, "vm_pu"]
    elif unit.fed_mvar is None:
        frame.at[index, "q_mvar"] *= frame.at[index, "scaling"]
    else:
        frame.at[index, "q_mvar"] = FEEDS[table] * unit.fed_mvar + 0.0
    if table != "ext_grid":
        frame.at[index, "p_mw"] = FEEDS[table] * unit.fed_mw + 0.0
        frame.at[index, "scaling"] = 1.0


def _table_by_voltage_control(unit: _Unit) -> str:
    """A ``gen`` holds the voltage, and an ``sgen`` does not."""
    if unit.vm_pu:
        return "gen"
    return "sgen" if unit.table == "gen" else unit.table


def _add_units(grid: GridExport, units: list[_Unit]) -> None:
    """Only units with a ``vm_pu`` hold the voltage. If the study says nothing of that, all generators do."""
    if grid.imported_buses or grid.case.power.ac or any(unit.vm_pu for unit in units):
        units = [unit._replace(table=_table_by_voltage_control(unit)) for unit in units]
    makers = {"gen": pp.create_gens, "sgen": pp.create_sgens, "load": pp.create_loads, "storage": pp.create_storages}
    for table, make in makers.items():
        if chosen := [unit for unit in units if unit.table == table]:
            if table == "gen":
                columns = {"vm_pu": [unit.vm_pu or 1.0 for unit in chosen]}
            else:
                columns = {"q_mvar": [FEEDS[table] * (unit.fed_mvar or 0.0) + 0.0 for unit in chosen]}
            if table == "storage":
                columns["max_e_mwh"] = [unit.capacity_mwh for unit in chosen]
            made = make(
                grid.net,
                [grid.index[unit.bus] for unit in chosen],
                [FEEDS[table] * unit.fed_mw + 0.0 for unit in chosen],
                name=[unit.name for unit in chosen],
                in_service=[unit.on for unit in chosen],
                **columns,
            )
            for index, unit in zip(made, chosen, strict=True):
                grid.mark(table, index, unit.name)


def _set_links(grid: GridExport, step: Step) -> None:
    net = grid.net
    links = grid.case[Link]
    imported = {link.name: link for link in grid.imported[Link]}
    for link, p_mw in zip(links, step.needed("link_p_mw", [link.name for link in links]), strict=True):
        sent = max(p_mw, _LEAST_LINK_MW)
        losses = 100 * (1 - link.efficiency), link.loss_mw
        old = imported.get(link.name)
        if old and (old.from_bus, old.to_bus) == (link.from_bus, link.to_bus):
            index = row_of(imported.pop(link.name).name)[1]
            sent = copysign(sent, net.dcline.at[index, "p_mw"] + 0.0)
            net.dcline.loc[index, ["p_mw", "loss_percent", "loss_mw"]] = sent, *losses
        else:
            ends = grid.index[link.from_bus], grid.index[link.to_bus]
            index = pp.create_dcline(net, *ends, sent, *losses, *(_voltage(net, bus) for bus in ends), name=link.name)
        if voltages := step.values("bus_vm_pu"):  # at the plan's voltages, the line gives no reactive power
            ends_pu = [voltages[str(link.from_bus)], voltages[str(link.to_bus)]]
            if net.dcline.at[index, "from_bus"] != grid.index[link.from_bus]:
                ends_pu.reverse()
            net.dcline.loc[index, ["vm_from_pu", "vm_to_pu"]] = ends_pu
        grid.mark("dcline", index, link.name)
    for name in imported:
        grid.switch_off(*row_of(name))


def _voltage(net: Any, bus: int) -> float:
    """The set point that already holds at ``bus``, since pandapower allows only one."""
    held = (vm for frame in (net.ext_grid, net.gen) for vm in frame.vm_pu[(frame.bus == bus) & frame.in_service])
    return next(held, 1.0)


def _set_slacks(grid: GridExport, units: dict[tuple[type | None, str], _Unit], step: Step) -> None:
    """One slack in each island: a second one would not keep to its schedule."""
    net = grid.net
    for island in nx.connected_components(grid.graph):
        buses = [grid.index[bus] for bus in island if bus in grid.index]
        grids = net.ext_grid.index[net.ext_grid.bus.isin(buses) & net.ext_grid.in_service]
        slacks = net.gen.index[net.gen.bus.isin(buses) & net.gen.in_service & net.gen.slack.eq(True)]
        surplus = slacks if len(grids) else slacks[1:]
        net.gen.loc[surplus, "slack"] = False
        for index in grids[1:]:
            unit = units[Generator, f"ext_grid_{index}"]
            row = net.ext_grid.loc[index]
            grid.switch_off("ext_grid", index)
            grid.mark("gen", pp.create_gen(net, row.bus, unit.fed_mw, row.vm_pu, name=unit.name), unit.name)
        if not len(grids) and not len(slacks):
            name = _slack_bus(grid, island, [unit for unit in units.values() if unit.bus in island])
            bus = grid.index[name]
            pp.create_ext_grid(net, bus, step.values("bus_vm_pu").get(str(name)) or _voltage(net, bus), name="slack")


def _slack_bus(grid: GridExport, island: set[Hashable], units: list[_Unit]) -> Hashable:
    """The reference bus of a plan with ac. In a study that says nothing of voltages, the bus of the largest feed."""
    if grid.case.power.ac or any(unit.vm_pu for unit in units):
        reference = reference_among(unit for unit in grid.case.every(Reactive) if vars(unit)["bus"] in island)
        if reference is not None:
            return reference.bus
    first = min((bus for bus in island if bus in grid.index), key=grid.index.__getitem__)
    return max(units, key=lambda unit: unit.fed_mw).bus if units else first
