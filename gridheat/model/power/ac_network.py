"""A grid with voltages, currents and losses, as linear rows round the AC power flow of each step.

The rows are written in the *controls*: the active and the reactive power at each node where the plan has a choice, and
the voltage of each regulated node. Limits join them once a power flow has broken them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.lazy import worst_of_each_step
from gridheat.algebra.rows import Rows, variables
from gridheat.algebra.system import System
from gridheat.arrays import Bools, Floats, Ints, cells_of, sum_rows
from gridheat.errors import Fault, StoppedError
from gridheat.model.power.ac_report import collapse_fault, current_fault, reactive_fault, report_tables, voltage_fault
from gridheat.model.power.reactive import add_reactive_power
from gridheat.topology.ac_grid import AcGrid, Jacobian, Phasors
from gridheat.topology.grid import Grid
from gridheat.topology.power_flow import power_flow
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
        follows: Marks the regulated voltages other than the references'. They move together with their island's
            reference, so they are a poor measure of a move.
        relief: By how many percent each step may miss its limits. It is held at 0, except to restore feasibility.
    """

    def __init__(self, system: System, grid: Grid) -> None:
        self._system = system
        self._grid = grid
        self._steps = system.steps
        self._control = control = voltage_control(system.case, grid)
        self._ac = ac = AcGrid(system.case, grid, control.regulated)
        # The first quantity of each kind, and then the number of all quantities.
        self._first = np.cumsum([0, grid.islands, len(ac.regulated), grid.nodes, len(ac.limit)])
        self._reactive = system.total(add_reactive_power(system), grid.buses)
        self.loss = system.add_variables("grid_loss_mw", grid.islands)
        self._add_controls()

        # The bounds of each quantity, and the steps in which it has a row.
        zeros = np.zeros((self._first[VOLTAGE], 1))
        most_current = np.where(np.isfinite(ac.limit), PERCENT, np.inf)
        self._lower = np.vstack([zeros, PERCENT * control.lowest, -most_current])
        self._upper = np.vstack([zeros, PERCENT * control.highest, most_current])
        self._per_current = PERCENT / np.maximum(ac.limit, 1e-9)
        self._is_written = np.zeros((self._first[-1], self._steps), bool)
        self._is_written[: self._first[VOLTAGE]] = True
        self._is_written[self._first[REACTIVE] + control.assumed] = False

        # The linearisation: its voltages, and for each row its cell, its slopes by the controls and its constant.
        self._voltage = np.repeat(ac.flat_start(control.start_pu), self._steps, axis=1)
        self._cells = np.zeros(0, int)
        self._slopes = np.zeros((0, len(self._places)))
        self._constants = np.zeros(0)
        self._is_stale = np.ones(self._steps, bool)
        self._rows: list[tuple[Rows, Ints]] = []

        # The last power flow: its voltages and inputs, and the steps in which it converged.
        self._last_flow = self._voltage.copy(), np.full(self._voltage.shape, np.nan)
        self._is_solved = np.zeros(self._steps, bool)

        self._faults_by_kind = Counter[int]()
        report_tables(system, grid, ac, control, self._voltages, self._reactive, self.loss)
        system.notes += control.notes

    def _add_controls(self) -> None:
        """No node can take much more than its short-circuit power, which bounds the controls."""
        system, grid, ac = self._system, self._grid, self._ac
        steps = self._steps
        p_mw = system.total(system.power_feeds, grid.buses).summed(grid.node, grid.nodes, steps)
        q_mvar = self._reactive.summed(grid.node, grid.nodes, steps)
        p_nodes = np.setdiff1d(_with_variables(p_mw, steps), ac.references)
        q_nodes = np.setdiff1d(_with_variables(q_mvar, steps), ac.regulated)
        power_nodes = np.concatenate([p_nodes, q_nodes])
        self._places = np.concatenate([power_nodes, ac.regulated])  # the node of each control
        self._is_active = np.arange(len(self._places)) < len(p_nodes)
        self._per_unit = np.repeat([1 / ac.base_mva, 1 / PERCENT], [len(power_nodes), len(ac.regulated)])[:, None]
        self._fixed = (p_mw.offset + 1j * q_mvar.offset).reshape(-1, steps) / ac.base_mva
        self._fixed.real[ac.references] = 0

        most_mva = (abs(ac.admittance).sum(axis=1) + np.abs(self._fixed).max(axis=1))[:, None] * ac.base_mva

        def bound(sign: int, voltage_pu: Floats) -> Floats:
            by_row = [sign * most_mva[power_nodes], PERCENT * voltage_pu[ac.regulated], sign * most_mva[ac.regulated]]
            return np.vstack(by_row) + np.zeros(steps)

        self.bounds = [bound(-1, self._control.lowest), bound(1, self._control.highest)]
        self.controls = system.attach("grid_controls", variables(len(self.bounds[0]), steps, *self.bounds))
        self.relief = system.attach("grid_relief", variables(1, steps, 0, 0))
        for first, nodes, power in (
            (0, p_nodes, p_mw),
            (len(p_nodes), q_nodes, q_mvar),
            (len(self._places), ac.regulated, q_mvar),
        ):
            controls = Affine.of(self.controls)[cells_of(first + np.arange(len(nodes)), steps)]
            system.add_rows("grid_control_is", controls - power[cells_of(nodes, steps)], 0, 0)
        self._regulating = Affine.of(self.controls)[cells_of(len(self._places) + np.arange(len(ac.regulated)), steps)]
        self.follows = np.zeros((len(self.bounds[0]), 1), bool)
        self.follows[len(power_nodes) + grid.islands : len(self._places)] = True

    def _flow_inputs(self, controls: Floats) -> Phasors:
        """For each node in per unit: the active power, and as imaginary part the reactive power or the voltage."""
        inputs = self._fixed.copy()
        scaled = controls[: len(self._places)] * self._per_unit
        inputs.real[self._places[self._is_active]] = scaled[self._is_active]
        inputs.imag[self._places[~self._is_active]] = scaled[~self._is_active]
        return inputs

    def _values(self, voltage: Phasors) -> Floats:
        """The value of every quantity at these voltages."""
        ac = self._ac
        power = ac.power(voltage) * ac.base_mva
        loss_mw = sum_rows(power.real, ac.island, self._grid.islands)
        current = np.abs(ac.ends @ voltage) * self._per_current
        return np.vstack([loss_mw, power.imag[ac.regulated], PERCENT * np.abs(voltage), current])

    def move_to(self, controls: Floats, tolerance: float) -> Bools:
        """Run the power flow. Gives the steps in which the rows were right: they then stay as they are.

        Args:
            tolerance: A share of a limit, or of the power that the step's nodes feed in and draw.
        """
        voltage = self._flow(controls)
        values = self._values(voltage)
        quantity, step = np.divmod(self._cells, self._steps)
        foreseen = self._constants + np.einsum("rc,cr->r", self._slopes, controls[: len(self._places), step])
        throughput_mw = np.abs(self._ac.power(voltage)).sum(axis=0) * self._ac.base_mva + 1e-6
        is_limit = quantity >= self._first[VOLTAGE]
        true = values[quantity, step]
        lower, upper = self._lower[quantity, 0], self._upper[quantity, 0]
        foreseen = np.where(is_limit, np.abs(foreseen), foreseen)
        miss = np.abs(true - foreseen) / np.where(is_limit, PERCENT, throughput_mw[step])
        is_slack = is_limit & (np.minimum(true, foreseen) > lower + 1e-6) & (np.maximum(true, foreseen) < upper - 1e-6)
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
        """Add the broken voltage limits that are worse than all their neighbours', and the worst few of currents.

        Gives the steps that gained a row.
        """
        beyond = np.maximum(self._lower - values, values - self._upper) - PERCENT * tolerance
        beyond[: self._first[VOLTAGE]] = 0
        beyond[self._first[VOLTAGE] + self._ac.regulated] = 0
        beyond[self._is_written] = 0
        new = np.zeros_like(self._is_written)
        _, voltages, currents = np.split(beyond, self._first[VOLTAGE:-1])
        start, end = self._grid.ends
        around = voltages.copy()
        np.maximum.at(around, np.append(start, end), voltages[np.append(end, start)])
        new[self._first[VOLTAGE] : self._first[CURRENT]] = (voltages > 0) & (voltages >= around)
        worse_end = np.where(currents >= np.roll(currents, len(start), axis=0), currents, 0)
        new[self._first[CURRENT] :].flat[worst_of_each_step(worse_end, NEW_CURRENTS)] = True
        self._is_written |= new
        return new.max(axis=0)

    def renewed_rows(self) -> tuple[list[Rows], list[Rows]]:
        """The rows that no longer hold, and the rows that take their place."""
        if not self._is_stale.any():
            return [], []
        self._linearise(np.flatnonzero(self._is_stale))
        self._is_stale[:] = False
        steps = self._steps
        count = len(self.bounds[0])
        quantity, step = np.divmod(self._cells, steps)
        row, control = np.nonzero(np.abs(self._slopes) > 1e-10)
        matrix = csr_array((self._slopes[row, control], (row, control * steps + step[row])), (len(step), count * steps))
        values = Affine(self._constants, [(self.controls, matrix)])
        old = [rows for rows, _ in self._rows]
        kind = np.searchsorted(self._first, quantity, "right") - 1
        loss = np.flatnonzero(kind == LOSS)
        reactive = np.flatnonzero(kind == REACTIVE)
        limits = np.flatnonzero(kind >= VOLTAGE)
        self._rows = [(Rows(values[loss] - self.loss, 0, 0), loss)]
        lacking = values[reactive] - self._regulating[self._cells[reactive] - self._first[REACTIVE] * steps]
        percent_mvar = np.abs(self._ac.power(self._voltage)).sum(axis=0).max() * self._ac.base_mva / PERCENT + 1e-3
        for at, bounded, size in ((reactive, lacking, percent_mvar), (limits, values[limits], 1.0)):
            limit = Limit(self._explain, 0.2 / size, self._cells[at])
            relief = Affine.of(self.relief)[step[at]] * size
            self._rows.append((Rows(bounded + relief, self._lower[quantity[at], 0], np.inf, limit), at))
            self._rows.append((Rows(bounded - relief, -np.inf, self._upper[quantity[at], 0], limit), at))
        for rows, _ in self._rows:
            rows.construct()
        return old, [rows for rows, _ in self._rows]

    def _linearise(self, steps: Ints) -> None:
        """One solve with the transposed Jacobian gives a row in each of the steps."""
        ac = self._ac
        voltage = self._voltage[:, steps]
        is_written = self._is_written[:, steps]
        jacobian = Jacobian(ac, voltage)
        quantity, column = np.nonzero(is_written)
        turn = (np.cumsum(is_written, axis=0) - 1)[quantity, column]  # each row's place among those of its step
        slopes = np.zeros((len(column), len(self._places)))
        by_fixed = np.zeros(len(column))
        to_come = self._flow_inputs(np.zeros((len(self._places), self._steps)))[:, steps] - ac.given(voltage)
        for number in range(turn.max() + 1):
            rows = np.flatnonzero(turn == number)
            weights = np.zeros(is_written.shape)
            weights[quantity[rows], column[rows]] = 1
            gradient = self._gradient(jacobian, voltage, weights)
            at_places = gradient[self._places][:, column[rows]]
            slopes[rows] = (np.where(self._is_active[:, None], at_places.real, at_places.imag) * self._per_unit).T
            by_fixed[rows] = (gradient.conj() * to_come).real.sum(axis=0)[column[rows]]
        kept = ~np.isin(self._cells % self._steps, steps)
        cells = np.append(self._cells[kept], quantity * self._steps + steps[column])
        order = np.argsort(cells)
        self._cells = cells[order]
        self._slopes = np.vstack([self._slopes[kept], slopes])[order]
        self._constants = np.append(self._constants[kept], self._values(voltage)[quantity, column] + by_fixed)[order]

    def _gradient(self, jacobian: Jacobian, voltage: Phasors, weights: Floats) -> Phasors:
        """The gradient of a weighted sum of the quantities, by the power at each node in per unit."""
        ac = self._ac
        loss, reactive, magnitude, current = np.split(weights, self._first[1:-1])
        of_power = loss[ac.island] + 0j
        of_power[ac.regulated] += 1j * reactive
        of_current = current * self._per_current + 0j
        at = np.nonzero(of_current)
        of_current[at] *= np.exp(1j * np.angle((ac.ends @ voltage)[at]))
        return jacobian.by_power(jacobian.by_voltage(of_power * ac.base_mva, of_current) + 1j * PERCENT * magnitude)

    def prices(self, solution: Solution) -> Floats:
        """What losses and limits add to the price at each bus."""
        weights = np.zeros(self._is_written.shape)
        for rows, at in self._rows:
            weights.flat[self._cells[at]] += solution.duals(rows)
        gradient = self._gradient(Jacobian(self._ac, self._voltage), self._voltage, weights).real
        gradient[self._ac.references] = 0
        return gradient[self._grid.node] / self._ac.base_mva

    def _flow(self, controls: Floats) -> Phasors:
        """The voltages by the power flow. It is run anew only for steps whose controls changed, or that had failed."""
        voltage, before = self._last_flow
        inputs = self._flow_inputs(controls)
        is_unchanged = (np.abs(inputs - before) < 1e-12).all(axis=0)
        if len(steps := np.flatnonzero(~is_unchanged | ~self._is_solved)):
            voltage[:, steps], self._is_solved[steps] = power_flow(self._ac, self._voltage[:, steps], inputs[:, steps])
        self._last_flow = voltage, inputs
        return voltage

    def _voltages(self, solution: Solution) -> Phasors:
        return self._flow(solution.of(self.controls))

    def line_flows(self, solution: Solution) -> Floats:
        """The power that leaves each ``from_bus``."""
        voltage = self._voltages(solution)
        start = self._grid.ends[0]
        return (voltage[start] * (self._ac.ends[: len(start)] @ voltage).conj()).real * self._ac.base_mva

    @property
    def loss_feed(self) -> tuple[Sequence[object], Affine]:
        """To the balance and to the DC flows of N-1, the loss is a load at the reference."""
        return [self._grid.buses[bus] for bus in self._control.buses], -self.loss

    def _explain(self, quantity: int, steps: Ints, violation: Floats) -> Fault:
        case, grid = self._system.case, self._grid
        if len(collapsed := np.flatnonzero(~self._is_solved)):
            return collapse_fault(case, grid, self._voltage, collapsed)
        kind = int(np.searchsorted(self._first, quantity, "right")) - 1
        self._faults_by_kind[kind] += 1
        if self._faults_by_kind[kind] > MOST_NAMED:
            return Fault(f"Further {'lines' if kind == CURRENT else 'buses'} lie beyond their limits, but by less.")
        number = int(quantity - self._first[kind])
        when = self._system.horizon.describe(steps)
        worst = np.abs(violation).max()
        is_above = violation[0] > 0
        if kind == CURRENT:
            return current_fault(case, grid, number, when, PERCENT + worst)
        if kind == REACTIVE:
            return reactive_fault(case, grid, self._ac.regulated[number], when, worst, is_above)
        limit_pu = (self._upper if is_above else self._lower)[quantity, 0] / PERCENT
        return voltage_fault(case, grid, number, when, limit_pu, worst / PERCENT, is_above)


def _with_variables(values: Affine, steps: int) -> Ints:
    """The elements whose values depend on a variable in any step."""
    return np.flatnonzero(values.has_variables().reshape(-1, steps).any(axis=1))
