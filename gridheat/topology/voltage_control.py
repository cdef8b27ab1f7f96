"""Each node's band of voltage, and the reference of each island."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import inf, isinf
from typing import Any, NamedTuple

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.components.generator import Generator
from gridheat.components.market import Market
from gridheat.components.reactive import Reactive
from gridheat.errors import InputError
from gridheat.notes import Note, info, warning
from gridheat.schema.case import Case
from gridheat.schema.fields import first_few
from gridheat.schema.power import Bus, PowerSettings
from gridheat.topology.grid import Grid

USUAL_PU = 1.0


class VoltageControl(NamedTuple):
    """How the voltages of a grid are bounded and held. Voltages are columns.

    Attributes:
        lowest, highest: By node. They are equal where a unit holds the voltage.
        buses: The number of each island's reference bus.
        regulated: Their nodes, and then the others at which a unit has a ``vm_pu``.
        start_pu: The voltage at which each island starts.
        assumed: The islands whose reference has no range of reactive power. It gives any that is needed.
    """

    lowest: Floats
    highest: Floats
    buses: Ints
    regulated: Ints
    start_pu: Floats
    assumed: Ints
    notes: list[Note]


def bands(case: Case) -> tuple[Floats, Floats]:
    """The lowest and the highest voltage of each bus."""
    lowest = [case.power.min_vm_pu if bus.min_vm_pu is None else bus.min_vm_pu for bus in case[Bus]]
    highest = [case.power.max_vm_pu if bus.max_vm_pu is None else bus.max_vm_pu for bus in case[Bus]]
    return np.array(lowest), np.array(highest)


def reference_among(units: Iterable[Any]) -> Any:
    """The unit of an island that is best placed to balance it, or None."""
    return max(units, key=_rank, default=None)


def _rank(unit: Any) -> tuple[float, ...]:
    least, most = unit._range_mvar or (0, 0)
    if isinstance(unit, Market):
        size_mw = inf
    elif isinstance(unit, Generator):
        size_mw = unit.max_p_mw
    else:
        size_mw = 0.0
    is_free = isinstance(unit, Market) or (isinstance(unit, Generator) and unit.min_p_mw < unit.max_p_mw)
    holds = unit._held_vm_pu is not None
    return holds, is_free, holds and unit.fixed_vm, size_mw, most - least


def voltage_control(case: Case, grid: Grid) -> VoltageControl:
    lowest, highest = np.zeros(grid.nodes), np.full(grid.nodes, inf)
    bus_lowest, bus_highest = bands(case)
    np.maximum.at(lowest, grid.node, bus_lowest)
    np.minimum.at(highest, grid.node, bus_highest)
    if (lowest > highest).any():
        node = np.flatnonzero(lowest > highest)[0]
        cause = f"its voltage must be at least {lowest[node]:g} p.u., and at most {highest[node]:g}."
        raise InputError(case.fault(case[Bus][int(np.argmax(grid.node == node))], cause))
    by_island: list[list[Any]] = [[] for _ in range(grid.islands)]
    for unit in case.every(Reactive):
        bus = grid.index[vars(unit)["bus"]]
        _hold(case, unit, grid.node[bus], lowest, highest)
        by_island[grid.island[bus]].append(unit)
    units = [reference_among(island_units) for island_units in by_island]
    firsts = np.unique(grid.island, return_index=True)[1]
    buses = np.array([grid.index[unit.bus] if unit else first for unit, first in zip(units, firsts, strict=True)])
    nodes = grid.node[buses]
    start_pu = np.clip([(unit and unit._held_vm_pu) or USUAL_PU for unit in units], lowest[nodes], highest[nodes])
    unset = np.flatnonzero([unit is None or unit._held_vm_pu is None for unit in units])
    lowest[nodes[unset]] = highest[nodes[unset]] = start_pu[unset]
    assumed = np.flatnonzero([unit is None or unit._range_mvar is None for unit in units])
    notes = [
        *_looser_bands(case),
        *(_unset_voltage(units[i], grid.buses[buses[i]]) for i in unset.tolist() if _has_lines(grid, i)),
    ]
    holding = [grid.index[unit.bus] for island_units in by_island for unit in island_units if unit._held_vm_pu]
    regulated = np.append(nodes, np.setdiff1d(grid.node[holding], nodes))
    return VoltageControl(lowest[:, None], highest[:, None], buses, regulated, start_pu[:, None], assumed, notes)


def _has_lines(grid: Grid, island: int) -> bool:
    return len(np.unique(grid.node[grid.island == island])) > 1


def _unset_voltage(unit: Any, bus: object) -> Note:
    text = f'No unit of its island has a vm_pu, so bus "{bus}" holds its voltage near {USUAL_PU:g} p.u.'
    if unit is not None and unit._mvar_per_mw:
        text += f' That takes other reactive power than the power_factor of "{unit.name}" gives:'
        text += " see bus_injection_mvar."
        return warning("input_ambiguous", text)
    return info("input_assumed", text)


def _looser_bands(case: Case) -> Iterator[Note]:
    """Warn where buses have wider limits than the grid asks for. An imported grid often has a limit at each bus."""
    for name, sign, edges in zip(("min_vm_pu", "max_vm_pu"), (-1, 1), bands(case), strict=True):
        asked = getattr(case.power, name)
        looser = [
            f'"{bus.name}"'
            for bus, edge in zip(case[Bus], edges, strict=True)
            if sign * edge > sign * asked and 0 < edge < 2
        ]
        if looser and asked != getattr(PowerSettings, name):
            text = (
                f"The grid's {name} of {asked:g} does not hold at bus {first_few(looser, 3)}, which have wider limits"
            )
            yield warning("input_unused", f"{text} of their own. Change those too.")


def _hold(case: Case, unit: Any, node: int, lowest: Floats, highest: Floats) -> None:
    """Narrow the node's band to the voltage that the unit holds, if it holds one."""
    is_held = unit._held_vm_pu is not None and unit.fixed_vm
    if getattr(unit, "committable", False) and (is_held or any(map(isinf, unit._range_mvar or ()))):
        cause = "it is committable, so with ac it needs a finite min_q_mvar and max_q_mvar, and fixed_vm = false."
        raise InputError(case.fault(unit, cause))
    if is_held and not lowest[node] <= unit.vm_pu <= highest[node]:
        band = f"{lowest[node]:g}"
        if highest[node] > lowest[node]:
            band += f" to {highest[node]:g}"
        cause = f'its vm_pu is {unit.vm_pu:g}, but the limits of bus "{unit.bus}" or another unit ask for {band} p.u.'
        raise InputError(case.fault(unit, cause))
    if is_held:
        lowest[node] = highest[node] = unit.vm_pu
