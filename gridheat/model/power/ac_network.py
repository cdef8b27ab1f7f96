"""A grid with voltages, currents and losses, as linear rows round the AC power flow of each step.

The rows are written in the *controls*: the active and the reactive power at each node where the plan has a choice, and
the voltage of each regulated node. Limits join them once a power flow has broken them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.lazy import worst_of_each_step
from gridheat.algebra.rows import Rows, variables
from gridheat.algebra.system import System
from gridheat.arrays import Bools, Floats, Ints, cells_of, ratio, sum_rows
from gridheat.errors import Fault, StoppedError
from gridheat.model.power.reactive import add_reactive_power
from gridheat.schema.power import Bus
from gridheat.topology.ac_grid import AcGrid, Jacobian, Phasors
from gridheat.topology.grid import Grid
from gridheat.topology.power_flow import VOLTAGES_PU, power_flow
from gridheat.topology.voltage_control import voltage_control

PERCENT = 100.0  # voltages and currents stand in their rows as a percentage
MOST_NAMED = 3  # of each kind, in an infeasible study
NEW_CURRENTS = 20  # limits that a step gains at once
LOSS, REACTIVE, VOLTAGE, CURRENT = range(4)  # the kinds of rows: by island, regulated node, node and line's end


class AcNetwork:
    """Rows are known by their *quantity*, which counts through the four kinds, and their step.

    Attributes:
        controls: The variables. Their rows are active powers, reactive powers, and the regulated voltages in percent.
            Then comes the reactive power at the regulated nodes.
        follows: The voltages that follow from those. They make a poor measure of a move, as they move together.
        relief: By how many percent each step may miss its limits. It is held at 0, except to restore feasibility.
    """

    def __init__(self, system: System, grid: Grid) -> None:
        self._system, self._grid, self._steps = system, grid, system.steps
        self._control = control = voltage_control(system.case, grid)
        self._ac = ac = AcGrid(system.case, grid, control.regulated)
        self._first = np.cumsum([0, grid.islands, len(ac.regulated), grid.nodes, len(ac.limit)])
        self._reactive = system.total(add_reactive_power(system), grid.buses)
        self.loss = system.add_variables("grid_loss_mw", grid.islands)
        self._add_controls()
        self._voltage = np.repeat(ac.flat_start(control.start_pu), self._steps, axis=1)
        self._is_solved = np.zeros(self._steps, bool)
        self._is_written = np.zeros((self._first[-1], self._steps), bool)
        self._is_written[: self._first[VOLTAGE]] = True
        self._is_written[self._first[REACTIVE] + control.assumed] = False
        none = np.zeros((self._first[VOLTAGE], 1))
        most = np.where(np.isfinite(ac.limit), PERCENT, np.inf)
        self._lower = np.vstack([none, PERCENT * control.lowest, -most])
        self._upper = np.vstack([none, PERCENT * control.highest, most])
        self._per_current = PERCENT / np.maximum(ac.limit, 1e-9)
        self._cells, self._slopes = np.zeros(0, int), np.zeros((0, len(self._places)))
        self._constants, self._is_stale = np.zeros(0), np.ones(self._steps, bool)
        self._named = Counter[int]()
        self._rows: list[tuple[Rows, Ints]] = []
        self._flowed = self._voltage.copy(), np.full(self._voltage.shape, np.nan)
        self._report()

    def _add_controls(self) -> None:
        """No node can take much more than its short-circuit power, which bounds the controls."""
        system, grid, ac, control, steps = self._system, self._grid, self._ac, self._control, self._steps
        active = system.total(system.power_feeds, grid.buses)
        by_node = [power.summed(grid.node, grid.nodes, steps) for power in (active, self._reactive)]
        chosen = [
            np.setdiff1d(_touched(power, steps), excluded)
            for power, excluded in zip(by_node, (ac.references, ac.regulated), strict=True)
        ]
        self._places = np.concatenate([*chosen, ac.regulated])
        self._is_active = np.arange(len(self._places)) < len(chosen[0])
        self._per_unit = np.repeat([1 / ac.base_mva, 1 / PERCENT], [sum(map(len, chosen)), len(ac.regulated)])[:, None]
        self._fixed = (by_node[0].offset + 1j * by_node[1].offset).reshape(-1, steps) / ac.base_mva
        self._fixed.real[ac.references] = 0
        fed = [*zip(chosen, by_node, strict=True), (ac.regulated, by_node[1])]
        most_mva = (abs(ac.admittance).sum(axis=1) + np.abs(self._fixed).max(axis=1))[:, None] * ac.base_mva
        self.bounds = [
            np.vstack(
                [way * most_mva[np.concatenate(chosen)], PERCENT * pu[ac.regulated], way * most_mva[ac.regulated]]
            )
            + np.zeros(steps)
            for way, pu in ((-1, control.lowest), (1, control.highest))
        ]
        self.controls = system.attach("grid_controls", variables(len(self.bounds[0]), steps, *self.bounds))
        self.relief = system.attach("grid_relief", variables(1, steps, 0, 0))
        for first, (nodes, values) in zip((0, len(chosen[0]), len(self._places)), fed, strict=True):
            controls = Affine.of(self.controls)[cells_of(first + np.arange(len(nodes)), steps)]
            system.add_rows("grid_control_is", controls - values[cells_of(nodes, steps)], 0, 0)
        self._regulating = Affine.of(self.controls)[cells_of(len(self._places) + np.arange(len(ac.regulated)), steps)]
        self.follows = np.zeros((len(self.bounds[0]), 1), bool)
        self.follows[len(self._places) - len(ac.regulated) + grid.islands : len(self._places)] = True

    def _given(self, controls: Floats) -> Phasors:
        given, scaled, is_active = self._fixed.copy(), controls[: len(self._places)] * self._per_unit, self._is_active
        given.real[self._places[is_active]] = scaled[is_active]
        given.imag[self._places[~is_active]] = scaled[~is_active]
        return given

    def _values(self, voltage: Phasors) -> Floats:
        """All quantities."""
        ac = self._ac
        power = ac.power(voltage) * ac.base_mva
        of_islands = sum_rows(power.real, ac.island, self._grid.islands), power.imag[ac.regulated]
        return np.vstack([*of_islands, PERCENT * np.abs(voltage), np.abs(ac.ends @ voltage) * self._per_current])

    def move_to(self, controls: Floats, tolerance: float) -> Bools:
        """Run the power flow. Gives the steps in which the rows were right: they then stay as they are.

        Args:
            tolerance: A share of a limit, or of the power that the step's nodes feed in and draw.
        """
        voltage = self._flow(controls)
        values, (quantity, step) = self._values(voltage), np.divmod(self._cells, self._steps)
        foreseen = self._constants + np.einsum("rc,cr->r", self._slopes, controls[: len(self._places), step])
        throughput_mw = np.abs(self._ac.power(voltage)).sum(axis=0) * self._ac.base_mva + 1e-6
        is_limit = quantity >= self._first[VOLTAGE]
        true, edges = values[quantity, step], (self._lower[quantity, 0], self._upper[quantity, 0])
        foreseen = np.where(is_limit, np.abs(foreseen), foreseen)
        miss = np.abs(true - foreseen) / np.where(is_limit, PERCENT, throughput_mw[step])
        is_slack = (
            is_limit & (np.minimum(true, foreseen) > edges[0] + 1e-6) & (np.maximum(true, foreseen) < edges[1] - 1e-6)
        )
        is_wrong = np.bincount(step, (miss > tolerance) & ~is_slack, self._steps) > 0
        is_stuck = np.abs(voltage - self._voltage).max(axis=0) < 1e-9
        is_wrong = np.where(self._is_solved, is_wrong, ~is_stuck) | self._add_broken_limits(values, tolerance)
        self._is_stale |= is_wrong
        self._voltage[:, is_wrong] = voltage[:, is_wrong]
        return ~is_wrong

    def refuse_collapse(self) -> None:
        if len(steps := np.flatnonzero(~self._is_solved)):
            raise StoppedError(f"The AC power flow has no solution {self._system.horizon.describe(steps)}.")

    def _add_broken_limits(self, values: Floats, tolerance: float) -> Bools:
        """Of voltages, those that are worse than all their neighbours. Of currents, the worst few."""
        beyond = np.maximum(self._lower - values, values - self._upper) - PERCENT * tolerance
        beyond[: self._first[VOLTAGE]], beyond[self._first[VOLTAGE] + self._ac.regulated] = 0, 0
        beyond[self._is_written] = 0
        new = np.zeros_like(self._is_written)
        (voltages, currents), (start, end) = np.split(beyond, self._first[VOLTAGE:-1])[1:], self._grid.ends
        around = voltages.copy()
        np.maximum.at(around, np.append(start, end), voltages[np.append(end, start)])
        new[self._first[VOLTAGE] : self._first[CURRENT]] = (voltages > 0) & (voltages >= around)
        worse_end = np.where(currents >= np.roll(currents, len(start), axis=0), currents, 0)
        new[self._first[CURRENT] :].flat[worst_of_each_step(worse_end, NEW_CURRENTS)] = True
        self._is_written |= new
        return new.max(axis=0)

    def renewed_rows(self) -> tuple[list[Rows], list[Rows]]:
        """Those that no longer hold, and those that take their place."""
        if not self._is_stale.any():
            return [], []
        self._linearise(np.flatnonzero(self._is_stale))
        self._is_stale[:] = False
        steps, count, (quantity, step) = self._steps, len(self.bounds[0]), np.divmod(self._cells, self._steps)
        row, control = np.nonzero(np.abs(self._slopes) > 1e-10)
        matrix = csr_array((self._slopes[row, control], (row, control * steps + step[row])), (len(step), count * steps))
        values, old = Affine(self._constants, [(self.controls, matrix)]), [rows for rows, _ in self._rows]
        kind = np.searchsorted(self._first, quantity, "right") - 1
        loss, reactive, limits = (
            np.flatnonzero(is_kind) for is_kind in (kind == LOSS, kind == REACTIVE, kind >= VOLTAGE)
        )
        self._rows = [(Rows(values[loss] - self.loss, 0, 0), loss)]
        lacking = values[reactive] - self._regulating[self._cells[reactive] - self._first[REACTIVE] * steps]
        percent_mvar = np.abs(self._ac.power(self._voltage)).sum(axis=0).max() * self._ac.base_mva / PERCENT + 1e-3
        for at, bounded, size in ((reactive, lacking, percent_mvar), (limits, values[limits], 1.0)):
            limit, relief = Limit(self._explain, 0.2 / size, self._cells[at]), Affine.of(self.relief)[step[at]] * size
            self._rows.append((Rows(bounded + relief, self._lower[quantity[at], 0], np.inf, limit), at))
            self._rows.append((Rows(bounded - relief, -np.inf, self._upper[quantity[at], 0], limit), at))
        for rows, _ in self._rows:
            rows.construct()
        return old, [rows for rows, _ in self._rows]

    def _linearise(self, steps: Ints) -> None:
        """One solve with the transposed Jacobian gives a row in each of the steps."""
        ac, voltage, is_written = self._ac, self._voltage[:, steps], self._is_written[:, steps]
        jacobian, (quantity, column) = Jacobian(ac, voltage), np.nonzero(is_written)
        turn, slopes = (np.cumsum(is_written, axis=0) - 1)[quantity, column], np.zeros((len(column), len(self._places)))
        by_fixed = np.zeros(len(column))
        to_come = self._given(np.zeros((len(self._places), self._steps)))[:, steps] - ac.given(voltage)
        for rows in (np.flatnonzero(turn == number) for number in range(turn.max() + 1)):
            weights = np.zeros(is_written.shape)
            weights[quantity[rows], column[rows]] = 1
            gradient = self._gradient(jacobian, voltage, weights)
            at_places = gradient[self._places][:, column[rows]]
            slopes[rows] = (np.where(self._is_active[:, None], at_places.real, at_places.imag) * self._per_unit).T
            by_fixed[rows] = (gradient.conj() * to_come).real.sum(axis=0)[column[rows]]
        kept = ~np.isin(self._cells % self._steps, steps)
        cells = np.append(self._cells[kept], quantity * self._steps + steps[column])
        order = np.argsort(cells)
        self._cells, self._slopes = cells[order], np.vstack([self._slopes[kept], slopes])[order]
        self._constants = np.append(self._constants[kept], self._values(voltage)[quantity, column] + by_fixed)[order]

    def _gradient(self, jacobian: Jacobian, voltage: Phasors, weights: Floats) -> Phasors:
        """Of a weighted sum of the quantities, by the power at each node in per unit."""
        ac, (loss, reactive, size, current) = self._ac, np.split(weights, self._first[1:-1])
        of_power = loss[ac.island] + 0j
        of_power[ac.regulated] += 1j * reactive
        of_current = current * self._per_current + 0j
        at = np.nonzero(of_current)
        of_current[at] *= np.exp(1j * np.angle((ac.ends @ voltage)[at]))
        return jacobian.by_power(jacobian.by_voltage(of_power * ac.base_mva, of_current) + 1j * PERCENT * size)

    def prices(self, solution: Solution) -> Floats:
        """What losses and limits add to the price at each bus."""
        weights = np.zeros(self._is_written.shape)
        for rows, at in self._rows:
            weights.flat[self._cells[at]] += solution.duals(rows)
        gradient = self._gradient(Jacobian(self._ac, self._voltage), self._voltage, weights).real
        gradient[self._ac.references] = 0
        return gradient[self._grid.node] / self._ac.base_mva

    def _flow(self, controls: Floats) -> Phasors:
        """The voltages. Steps whose controls are as they were keep theirs."""
        (voltage, before), given = self._flowed, self._given(controls)
        if len(steps := np.flatnonzero(~(np.abs(given - before) < 1e-12).all(axis=0) | ~self._is_solved)):
            voltage[:, steps], self._is_solved[steps] = power_flow(self._ac, self._voltage[:, steps], given[:, steps])
        self._flowed = voltage, given
        return voltage

    def _voltages(self, solution: Solution) -> Phasors:
        return self._flow(solution.of(self.controls))

    def line_flows(self, solution: Solution) -> Floats:
        """The power that leaves each ``from_bus``."""
        voltage, start = self._voltages(solution), self._grid.ends[0]
        return (voltage[start] * (self._ac.ends[: len(start)] @ voltage).conj()).real * self._ac.base_mva

    def _report(self) -> None:
        system, grid, ac, control = self._system, self._grid, self._ac, self._control
        references = [grid.buses[bus] for bus in control.buses]
        rated = np.flatnonzero(np.isfinite(ac.rating[: len(grid.lines)]))

        def loading(solution: Solution) -> Floats:
            at_ends = PERCENT * ratio(np.abs(ac.ends @ self._voltages(solution)), ac.rating)
            return np.maximum(*np.split(at_ends, 2))[rated]

        def reactive(solution: Solution) -> Floats:
            fed, buses = self._reactive.at(solution).reshape(-1, self._steps).copy(), control.buses[control.assumed]
            lacking = ac.power(self._voltages(solution)).imag * ac.base_mva - sum_rows(fed, grid.node, grid.nodes)
            fed[buses] += lacking[grid.node[buses]]
            return fed

        system.report("bus_vm_pu", grid.buses, None, lambda solved: np.abs(self._voltages(solved))[grid.node])
        system.report(
            "bus_va_degree", grid.buses, None, lambda solved: np.angle(self._voltages(solved), True)[grid.node]
        )
        system.report("bus_injection_mvar", grid.buses, None, reactive)
        system.report("line_loading_percent", [grid.lines[i] for i in rated.tolist()], None, loading)
        system.report("grid_loss_mw", references, self.loss)
        system.notes += control.notes

    @property
    def loss_feed(self) -> tuple[Sequence[object], Affine]:
        """To the balance and to the DC flows of N-1, the loss is a load at the reference."""
        return [self._grid.buses[bus] for bus in self._control.buses], -self.loss

    def _explain(self, quantity: int, steps: Ints, violation: Floats) -> Fault:
        case, when, worst = self._system.case, self._system.horizon.describe(steps), np.abs(violation).max()
        kind = int(np.searchsorted(self._first, quantity, "right")) - 1
        number, is_above = int(quantity - self._first[kind]), violation[0] > 0
        if len(collapsed := np.flatnonzero(~self._is_solved)):
            weakest = np.abs(self._voltage[self._grid.node][:, collapsed]).min(axis=1).argmin()
            cause = f"its voltage would leave {VOLTAGES_PU[0]:g} to {VOLTAGES_PU[1]:g} p.u., or collapse,"
            cause += f" {case.horizon.describe(collapsed)}."
            return case.fault(case[Bus][int(weakest)], f"{cause} Check r_pu, x_pu, base_mva and the units of power.")
        self._named[kind] += 1
        if self._named[kind] > MOST_NAMED:
            return Fault(f"Further {'lines' if kind == CURRENT else 'buses'} lie beyond their limits, but by less.")
        if kind == CURRENT:
            line = self._grid.lines[number % len(self._grid.lines)]
            field = "limit_mw" if line.limit_mw < np.inf else "rating_mva"
            cause = f"its current would reach {up(PERCENT + worst, 4)} % of what its {field} allows {when}."
            return case.fault(line, f"{cause} Raise that, or add generation or reactive power beyond the line.")
        bus = case[Bus][int(np.argmax(self._grid.node == (number if kind == VOLTAGE else self._ac.regulated[number])))]
        if kind == REACTIVE:
            cause = f"to keep the voltages, it needs up to {up(worst)} Mvar {'more' if is_above else 'less'} {when}."
            return case.fault(bus, f"{cause} Widen a unit's range of reactive power, or the limits of voltage.")
        edge = (self._upper if is_above else self._lower)[quantity, 0] / PERCENT
        reached = up(edge + worst / PERCENT, 4) if is_above else down(edge - worst / PERCENT, 4)
        field = "max_vm_pu" if is_above else "min_vm_pu"
        cause = f"its voltage would {'rise' if is_above else 'fall'} to {reached} p.u. {when}, but {field} is {edge:g}."
        return case.fault(bus, f"{cause} Change that, or give a unit near it a range of reactive power.")


def _touched(values: Affine, steps: int) -> Ints:
    """The elements in whose values any variable stands."""
    weights = sum((abs(matrix).sum(axis=1) for _, matrix in values.terms), np.zeros(len(values.offset)))
    return np.flatnonzero(weights.reshape(-1, steps).any(axis=1))
