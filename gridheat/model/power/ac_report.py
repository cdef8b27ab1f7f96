"""What the user is told of an AC grid: its result tables, and the faults that explain a broken limit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Solution
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints, ratio, sum_rows
from gridheat.errors import Fault
from gridheat.schema.case import Case
from gridheat.schema.power import Bus
from gridheat.topology.ac_grid import AcGrid, Phasors
from gridheat.topology.grid import Grid
from gridheat.topology.power_flow import VOLTAGES_PU
from gridheat.topology.voltage_control import VoltageControl


def report_tables(
    system: System,
    grid: Grid,
    ac: AcGrid,
    control: VoltageControl,
    voltages: Callable[[Solution], Phasors],
    units_mvar: Affine,
    loss_mw: Affine,
) -> None:
    """``voltages`` runs the power flow of a solution. ``units_mvar`` is what the units feed in at each bus."""
    references = [grid.buses[bus] for bus in control.buses]
    rated = np.flatnonzero(np.isfinite(ac.rating[: len(grid.lines)]))

    def loading_percent(solution: Solution) -> Floats:
        at_ends = 100.0 * ratio(np.abs(ac.ends @ voltages(solution)), ac.rating)
        return np.maximum(*np.split(at_ends, 2))[rated]

    def injection_mvar(solution: Solution) -> Floats:
        """A bus whose voltage control is only assumed feeds in whatever the power flow needs there."""
        fed = units_mvar.at(solution).reshape(-1, system.steps).copy()
        lacking = ac.power(voltages(solution)).imag * ac.base_mva - sum_rows(fed, grid.node, grid.nodes)
        buses = control.buses[control.assumed]
        fed[buses] += lacking[grid.node[buses]]
        return fed

    system.report("bus_vm_pu", grid.buses, None, lambda solution: np.abs(voltages(solution))[grid.node])
    system.report("bus_va_degree", grid.buses, None, lambda solution: np.angle(voltages(solution), True)[grid.node])
    system.report("bus_injection_mvar", grid.buses, None, injection_mvar)
    system.report("line_loading_percent", [grid.lines[i] for i in rated.tolist()], None, loading_percent)
    system.report("grid_loss_mw", references, loss_mw)


def collapse_fault(case: Case, grid: Grid, voltage: Phasors, steps: Ints) -> Fault:
    """The power flow has no solution in these ``steps``. The bus with the lowest voltage is named."""
    weakest = np.abs(voltage[grid.node][:, steps]).min(axis=1).argmin()
    cause = f"its voltage would leave {VOLTAGES_PU[0]:g} to {VOLTAGES_PU[1]:g} p.u., or collapse,"
    cause += f" {case.horizon.describe(steps)}."
    return case.fault(case[Bus][int(weakest)], f"{cause} Check r_pu, x_pu, base_mva and the units of power.")


def current_fault(case: Case, grid: Grid, line_end: int, when: str, loading_percent: float) -> Fault:
    line = grid.lines[line_end % len(grid.lines)]
    field = "limit_mw" if line.limit_mw < np.inf else "rating_mva"
    cause = f"its current would reach {up(loading_percent, 4)} % of what its {field} allows {when}."
    return case.fault(line, f"{cause} Raise that, or add generation or reactive power beyond the line.")


def reactive_fault(case: Case, grid: Grid, node: int, when: str, mvar: float, needs_more: bool) -> Fault:
    cause = f"to keep the voltages, it needs up to {up(mvar)} Mvar {'more' if needs_more else 'less'} {when}."
    remedy = "Widen a unit's range of reactive power, or the limits of voltage."
    return case.fault(_first_bus(case, grid, node), f"{cause} {remedy}")


def voltage_fault(
    case: Case, grid: Grid, node: int, when: str, limit_pu: float, beyond_pu: float, is_above: bool
) -> Fault:
    if is_above:
        cause = f"its voltage would rise to {up(limit_pu + beyond_pu, 4)} p.u. {when}, but max_vm_pu is {limit_pu:g}."
    else:
        cause = f"its voltage would fall to {down(limit_pu - beyond_pu, 4)} p.u. {when}, but min_vm_pu is {limit_pu:g}."
    remedy = "Change that, or give a unit near it a range of reactive power."
    return case.fault(_first_bus(case, grid, node), f"{cause} {remedy}")


def _first_bus(case: Case, grid: Grid, node: int) -> Bus:
    return case[Bus][int(np.argmax(grid.node == node))]
