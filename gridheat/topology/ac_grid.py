"""The AC model of a power grid, in per unit: admittances, powers, currents, and their derivatives.

Voltages are complex, with a row for each electrical node and a column for each step.
"""

from __future__ import annotations

from math import inf
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import splu

from gridheat.arrays import Floats, Ints, column, sum_rows
from gridheat.schema.case import Case
from gridheat.schema.power import Bus
from gridheat.topology.grid import Grid

Phasors = Any  # a complex array


class AcGrid:
    """Each line is a π circuit, behind an ideal transformer at its ``from_bus``.

    Attributes:
        references: For each island, the node whose angle is fixed, and whose power follows from all others.
        regulated: The nodes whose magnitude is given, in place of their reactive power. The references come first.
        ends: Gives the current at each line's ``from_bus``, and then at each ``to_bus``.
        rating: For each of those ends, the current at a loading of 100 %.
        limit: The current that a plan may reach there.
    """

    def __init__(self, case: Case, grid: Grid, regulated: Ints) -> None:
        self.grid = grid
        self.base_mva = case.power.base_mva
        lines = grid.lines
        self.regulated = regulated
        self.references = regulated[: grid.islands]
        ratio = np.array([line.ratio for line in lines])
        series = ratio / np.array([complex(line.r_pu, line.x_pu) for line in lines])
        self_admittance = series + np.array([complex(line.g_pu, line.b_pu) for line in lines]) / 2
        tap = ratio * np.exp(1j * np.radians([line.shift_degree for line in lines]))
        count = len(lines)
        start, end = grid.ends
        values = np.concatenate([self_admittance / ratio**2, -series / tap.conj(), -series / tap, self_admittance])
        rows = np.concatenate([np.tile(np.arange(count), 2), count + np.tile(np.arange(count), 2)])
        self.ends = csr_array((values, (rows, np.concatenate([start, end, start, end]))), (2 * count, grid.nodes))
        at_nodes = csr_array((np.ones(2 * count), (grid.ends.ravel(), np.arange(2 * count))), (grid.nodes, 2 * count))
        drawn = sum_rows(np.array([(bus.shunt_mw, bus.shunt_mvar) for bus in case[Bus]]), grid.node, grid.nodes)
        self.admittance = csr_array(at_nodes @ self.ends + diags_array(drawn @ [1, -1j] / self.base_mva))
        rated_pu = column([*(line.rated_from_pu for line in lines), *(line.rated_to_pu for line in lines)])
        per_mva = 1 / self.base_mva / rated_pu
        self.rating = np.tile(column(line.rated_mva for line in lines), (2, 1)) * per_mva
        most_mva = column(line.limit_mw if line.limit_mw < inf else line.rated_mva for line in lines)
        self.limit = np.tile(most_mva, (2, 1)) * per_mva
        self.island = np.zeros(grid.nodes, int)
        self.island[grid.node] = grid.island

    def power(self, voltage: Phasors) -> Phasors:
        """The complex power that is fed in at each node."""
        return voltage * (self.admittance @ voltage).conj()

    def given(self, voltage: Phasors) -> Phasors:
        """The inputs of a power flow that ends at these voltages: the power, and a regulated node's magnitude."""
        specified = self.power(voltage)
        specified.real[self.references] = 0
        specified.imag[self.regulated] = np.abs(voltage[self.regulated])
        return specified

    def flat_start(self, reference_pu: Floats) -> Phasors:
        """One column, with the angles that the phase shifts give, and each island's magnitude."""
        angles = self.grid.angles(np.zeros((len(self.grid.buses), 1)))
        return reference_pu[self.island] * np.exp(1j * (angles - angles[self.references][self.island]))


class Jacobian:
    """The derivatives of the nodes' power by their angles and magnitudes, factorised for some steps at once.

    A reference's angle stands in the place of its active power, and a regulated node's magnitude in that of its
    reactive power. A pair of real vectors, such as those two, is held as one complex one.
    """

    def __init__(self, ac: AcGrid, voltage: Phasors) -> None:
        self._ac = ac
        self._voltage = voltage
        nodes, steps = voltage.shape
        entries = ac.admittance.tocoo()
        diagonal = np.arange(nodes)
        row, col = np.append(entries.row, diagonal), np.append(entries.col, diagonal)
        mutual = voltage[entries.row] * (entries.data[:, None] * voltage[entries.col]).conj()
        power = ac.power(voltage)
        by_angle = 1j * np.vstack([-mutual, power])
        by_magnitude = np.vstack([mutual, power]) / np.abs(voltage)[col]
        is_reference, is_regulated = np.isin(row, ac.references), np.isin(row, ac.regulated)
        is_diagonal = np.arange(len(row))[:, None] >= entries.nnz
        by_angle.real[is_reference] = is_diagonal[is_reference]
        by_magnitude.real[is_reference] = 0
        by_angle.imag[is_regulated] = 0
        by_magnitude.imag[is_regulated] = is_diagonal[is_regulated]
        first = 2 * nodes * np.arange(steps)
        rows, cols = 2 * row[:, None] + first, 2 * col[:, None] + first
        cells = np.ravel([rows, rows + 1, rows, rows + 1]), np.ravel([cols, cols, cols + 1, cols + 1])
        values = np.ravel([by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag])
        matrix = csc_array((values, cells), (2 * nodes * steps,) * 2)
        self._factor = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, panel_size=1, relax=1)

    def step(self, change: Phasors) -> Phasors:
        """The change of angle and magnitude that this change of power makes."""
        return self._solve(change, "N")

    def by_power(self, by_voltage: Phasors) -> Phasors:
        """From a function's derivatives by angle and magnitude to those by power."""
        return self._solve(by_voltage, "T")

    def by_voltage(self, of_power: Phasors, of_current: Phasors) -> Phasors:
        """The derivatives of a weighted sum of the nodes' powers and of the currents at the lines' ends."""
        ac, voltage = self._ac, self._voltage
        by_phasor = (of_power * (ac.admittance @ voltage)).conj() + ac.admittance.T @ (of_power * voltage.conj())
        by_share = (by_phasor + ac.ends.T @ of_current.conj()) * voltage
        return -by_share.imag + 1j * by_share.real / np.abs(voltage)

    def _solve(self, right: Phasors, transposed: str) -> Phasors:
        solution = self._factor.solve(np.ascontiguousarray(right.T, complex).view(float).ravel(), transposed)
        return solution.view(complex).reshape(right.shape[::-1]).T


def moved(voltage: Phasors, step: Phasors) -> Phasors:
    """The voltages after a step of angle (its real part) and of magnitude (its imaginary part)."""
    return (np.abs(voltage) + step.imag) * np.exp(1j * (np.angle(voltage) + step.real))
