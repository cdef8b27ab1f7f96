"""Line limits (eq. 23) as lazy constraints: by PTDF in the intact grid, and by LODF after each outage (N-1)."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.lazy import worst_of_each_step
from gridheat.algebra.rows import Rows, variables
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints, column
from gridheat.errors import Fault, InputError
from gridheat.topology.grid import Grid

TOLERANCE_MW = 1e-6
OUTAGES_AT_ONCE = 256
INTACT = -1
MOST_BY_PTDF = 20  # lines whose flows an extension uses; for more, angles make the sparser model
MOST_WRITTEN_OUT = 5_000_000  # rows for outages


class LineLimits:
    """|flow| ≤ limit_mw, added when violated: in the intact grid, and then after each outage."""

    def __init__(self, system: System, grid: Grid, injection: Affine) -> None:
        self._system, self._grid, self._injection, self._steps = system, grid, injection, system.steps
        self._limit = column(line.limit_mw for line in grid.lines)
        self._fixed_flows = grid.flows(injection.offset.reshape(-1, self._steps))
        touched = sum((np.diff(matrix.indptr) for _, matrix in injection.terms), np.zeros(len(injection.offset)))
        self._unit_buses = np.flatnonzero(touched.reshape(-1, self._steps).any(axis=1))
        self._added: list[tuple[Rows, Any, Ints, Ints]] = []  # rows, factors by bus, and each row's factor and step
        self._present: dict[int, list[int]] = {}  # by outage: line × steps + step
        self._outages = self._covered_outages()
        self._first_lodf: Floats | None = None
        if np.isfinite(self._limit).any():
            system.checks.append(self._check)

    def flows(self, solution: Solution) -> Floats:
        return self._grid.flows(self._injection.at(solution).reshape(-1, self._steps))

    def congestion(self, solution: Solution) -> Floats:
        """What binding lines add to the price at each bus."""
        total = np.zeros((len(self._grid.buses), self._steps))
        for rows, factors, which, step in self._added:
            duals = np.zeros((factors.shape[0], self._steps))
            duals[which, step] = solution.duals(rows)
            total += factors.T @ duals
        return total

    def injection_variables(self, cells: Ints) -> Affine:
        """Variables for the net injections in ``cells``. What binds them shows in the prices."""
        own = Affine.of(self._system.attach("injection_mw", variables(len(cells), 1)))
        rows = self._system.attach("injection_is", Rows(self._injection[cells] - own, 0, 0))
        self._added.append((rows, eye_array(len(self._grid.buses)), *np.divmod(cells, self._steps)))
        return own

    def flow_variables(self, cells: Ints) -> Affine:
        """Likewise for flows."""
        if "_flows_by_angles" in vars(self) or len(np.unique(cells // self._steps)) > MOST_BY_PTDF:
            return self._flows_by_angles[cells]
        own = Affine.of(self._system.attach("flow_mw", variables(len(cells), 1)))
        flow, factors, which = self._flows_by_ptdf(cells, np.full(len(cells), INTACT), np.zeros(len(cells)))
        self._added.append(
            (self._system.attach("flow_is", Rows(flow - own, 0, 0)), factors, which, cells % self._steps)
        )
        return own

    @cached_property
    def _flows_by_angles(self) -> Affine:
        """Variables for all flows, by the B-θ form."""
        system, steps, (per_angle, shift, leaving, at_nodes) = self._system, self._steps, self._grid.angle_form()
        flow = Affine.of(system.attach("flow_mw", variables(len(shift), steps)))
        angle = Affine.of(system.attach("angle_rad", variables(per_angle.shape[1], steps)))
        per_angle, leaving, fed = (csr_array(kron(m, eye_array(steps))) for m in (per_angle, leaving, at_nodes))
        system.attach("flow_is", Rows(flow - angle.mapped(per_angle) - np.repeat(shift, steps), 0, 0))
        rows = system.attach("nodal_balance", Rows(self._injection.mapped(fed) - flow.mapped(leaving), 0, 0))
        self._added.append((rows, at_nodes, *np.divmod(np.arange(fed.shape[0]), steps)))
        return flow

    def _write_out(self) -> list[Any]:
        flow, steps, limited = self._flows_by_angles, self._steps, np.isfinite(self._limit[:, 0])
        if (count := int(limited.sum()) * len(self._outages) * steps) > MOST_WRITTEN_OUT:
            cause = f"n_minus_1 makes {count:,} limits, and at most {MOST_WRITTEN_OUT:,} are written out."
            raise InputError(Fault(f"{cause} Solving adds only those that bind.", "[power]"))
        written = []
        for lost, factors in [(INTACT, np.zeros(len(limited))), *self._lodf()]:
            hit = limited & ((np.abs(factors) > 1e-12) | (lost == INTACT)) & (np.arange(len(limited)) != lost)
            line, step = np.nonzero(hit[:, None] * np.ones(steps))
            after = flow[line * steps + step] + flow[lost * steps + step] * factors[line]
            written.append(self._system.attach("line_limits", Rows(after, -self._limit[line], self._limit[line])))
        return written

    def _covered_outages(self) -> Ints:
        grid = self._grid
        if not self._system.case.power.n_minus_1:
            return np.zeros(0, int)
        asked = np.array([line.contingency for line in grid.lines], bool)
        if skipped := [grid.lines[i].name for i in np.flatnonzero(asked & grid.splits_grid).tolist()]:
            self._system.notes.append(f"N-1 leaves out outages that would split the grid: {', '.join(skipped)}.")
        return np.flatnonzero(asked & ~grid.splits_grid)

    def _check(self, solution: Solution | None) -> list[Any]:
        if solution is None:
            return self._write_out()
        flows = self.flows(solution)
        most = 10 * 2 ** min(len(self._added) // 2, 10)
        cells = worst_of_each_step(self._overload(flows, INTACT), most)
        if len(cells):
            return [self._add(cells, np.full(len(cells), INTACT), np.zeros(len(cells)))]
        worst = np.zeros_like(flows)
        outage, share = np.zeros(flows.shape, int), np.zeros_like(flows)
        for lost, factors in self._lodf():
            overload = self._overload(flows + factors[:, None] * flows[lost], lost)
            line, step = np.nonzero(overload > worst)
            worst[line, step], outage[line, step], share[line, step] = overload[line, step], lost, factors[line]
        cells = worst_of_each_step(worst, most)
        return [self._add(cells, outage.ravel()[cells], share.ravel()[cells])] if len(cells) else []

    def _lodf(self) -> Iterator[tuple[int, Floats]]:
        for start in range(0, len(self._outages), OUTAGES_AT_ONCE):
            outages = self._outages[start : start + OUTAGES_AT_ONCE]
            known = self._first_lodf if start == 0 else None
            factors = self._grid.lodf(outages) if known is None else known
            if start == 0:
                self._first_lodf = factors
            yield from zip(outages.tolist(), factors.T, strict=True)

    def _overload(self, flows: Floats, outage: int) -> Floats:
        overload = np.abs(flows) / (self._limit + TOLERANCE_MW) - 1
        overload.flat[self._present.get(outage, [])] = 0
        return overload

    def _add(self, cells: Ints, outage: Ints, share: Floats) -> Rows:
        for cell, lost in zip(cells.tolist(), outage.tolist(), strict=True):
            self._present.setdefault(lost, []).append(cell)
        flow, factors, which = self._flows_by_ptdf(cells, outage, share)
        line, step = np.divmod(cells, self._steps)
        limit = Limit(self._explain, 0.2, (outage + 1) * self._limit.size * self._steps + cells)
        rows = self._system.attach("line_limits", Rows(flow, -self._limit[line], self._limit[line], limit))
        self._added.append((rows, factors, which, step))
        return rows

    def _flows_by_ptdf(self, cells: Ints, outage: Ints, share: Floats) -> tuple[Affine, Floats, Ints]:
        """flow[line] + share × flow[outage], the distinct rows of PTDF that this takes, and each cell's row."""
        steps, buses = self._steps, self._unit_buses
        line, step = np.divmod(cells, steps)
        pairs, first, which = np.unique([line, outage], axis=1, return_index=True, return_inverse=True)
        which = which.ravel()
        factors = self._grid.ptdf(pairs[0])
        if share.any():
            factors += share[first, None] * self._grid.ptdf(pairs[1])
        weights = factors[:, buses][which]
        row, bus = np.nonzero(np.abs(weights) > 1e-12)
        shape = (len(cells), len(self._injection.offset))
        moved = self._injection.mapped(csr_array((weights[row, bus], (row, buses[bus] * steps + step[row])), shape))
        flow = Affine(self._fixed_flows[line, step] + share * self._fixed_flows[outage, step], moved.terms)
        return flow, factors, which

    def _explain(self, element: int, steps: Ints, violation: Floats) -> Fault:
        lines = self._grid.lines
        outage, line = element // len(lines) - 1, lines[element % len(lines)]
        after = "" if outage == INTACT else f' if line "{lines[outage].name}" fails'
        needed = up(line.limit_mw + np.abs(violation).max(), 4)
        return self._system.case.fault(
            line,
            f"it would carry up to {needed} MW {self._system.horizon.describe(steps)}{after}, but limit_mw is "
            f"{line.limit_mw:g}. Raise limit_mw to at least {needed}, or add generation beyond the line.",
        )
