"""Line limits (eq. 23) as lazy constraints: by PTDF in the intact grid, and by LODF after each outage (N-1)."""

from __future__ import annotations

from functools import cached_property
from math import degrees
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.lazy import worst_of_each_step
from gridheat.algebra.rows import Rows, variables
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints, column
from gridheat.errors import Fault, InputError
from gridheat.topology.grid import Grid
from gridheat.topology.outages import Outages

TOLERANCE_MW = 1e-6
INTACT = -1
MOST_BY_PTDF = 20  # lines whose flows an extension uses; for more, angles make the sparser model
MOST_WRITTEN_OUT = 5_000_000  # rows for outages


class LineLimits:
    """|flow| ≤ limit_mw, added when violated: in the intact grid, and then after each outage."""

    def __init__(self, system: System, grid: Grid, injection: Affine) -> None:
        self._system = system
        self.grid = grid
        self._injection = injection
        self._steps = system.steps
        self._limit = column(line.limit_mw for line in grid.lines)
        self._fixed_flows = grid.flows(injection.offset.reshape(-1, self._steps))
        entries = injection.entry_counts()
        self._unit_buses = np.flatnonzero(entries.reshape(-1, self._steps).any(axis=1))
        self._added: list[tuple[Rows, Any, Ints, Ints]] = []  # rows, factors by bus, and each row's factor and step
        self._present: dict[int, list[int]] = {}  # by outage: line × steps + step
        idle = ~(entries + np.abs(injection.offset)).reshape(-1, self._steps).any(axis=1)
        self._outages = Outages(grid, idle, system.case.power.n_minus_1)
        if skipped := self._outages.skipped:
            system.notes.inform(
                "outages_left_out", f"N-1 leaves out outages that would split the grid: {', '.join(skipped)}."
            )
        self.lowest, self.highest = _intact_limits(grid, system.case.power.base_mva, self._limit)
        self._lowest, self._highest = self.lowest, self.highest
        if system.ac_network:  # its rows limit the intact grid's currents, so only angles are left here
            self._lowest, self._highest = _intact_limits(grid, system.case.power.base_mva, self._limit + np.inf)
        if np.isfinite([self.lowest, self.highest]).any():
            system.checks.append(self._check)
            system.line_check = self._check

    def flows(self, solution: Solution) -> Floats:
        return self.grid.flows(self._injection.at(solution).reshape(-1, self._steps))

    def congestion(self, solution: Solution) -> Floats:
        """What binding lines add to the price at each bus."""
        total = np.zeros((len(self.grid.buses), self._steps))
        for rows, factors, which, step in self._added:
            duals = np.zeros((factors.shape[0], self._steps))
            duals[which, step] = solution.duals(rows)
            total += factors.T @ duals
        return total

    def limit(self, cells: Ints) -> Limit:
        """Explains rows that bound the flows in ``cells`` of the intact grid."""
        return Limit(self._explain, 0.2, cells)

    def injection_variables(self, cells: Ints) -> Affine:
        """Variables for the net injections in ``cells``. What binds them shows in the prices."""
        injection = Affine.of(self._system.attach("injection_mw", variables(len(cells), 1)))
        rows = self._system.add_rows("injection_is", self._injection[cells] - injection, 0, 0)
        self._added.append((rows, eye_array(len(self.grid.buses)), *np.divmod(cells, self._steps)))
        return injection

    def flow_variables(self, cells: Ints) -> Affine:
        """Variables for the line flows in ``cells``. What binds them shows in the prices."""
        if "_flows_by_angles" in vars(self) or len(np.unique(cells // self._steps)) > MOST_BY_PTDF:
            return self._flows_by_angles[cells]
        flow_mw = Affine.of(self._system.attach("flow_mw", variables(len(cells), 1)))
        flow, factors, which = self._flows_by_ptdf(cells, np.full(len(cells), INTACT), np.zeros((len(cells), 0)))
        self._added.append(
            (self._system.add_rows("flow_is", flow - flow_mw, 0, 0), factors, which, cells % self._steps)
        )
        return flow_mw

    @cached_property
    def _flows_by_angles(self) -> Affine:
        """Variables for all flows, by the B-θ form."""
        system = self._system
        steps = self._steps
        per_angle, shift, leaving, at_nodes = self.grid.angle_form()
        flow = system.add_variables("flow_mw", len(shift))
        angle = system.add_variables("angle_rad", per_angle.shape[1])
        per_angle, leaving, fed = (csr_array(kron(m, eye_array(steps))) for m in (per_angle, leaving, at_nodes))
        system.add_rows("flow_is", flow - angle.mapped(per_angle) - np.repeat(shift, steps), 0, 0)
        rows = system.add_rows("nodal_balance", self._injection.mapped(fed) - flow.mapped(leaving), 0, 0)
        self._added.append((rows, at_nodes, *np.divmod(np.arange(fed.shape[0]), steps)))
        return flow

    def _write_out(self) -> list[Any]:
        """Every limit at once, for a model that is written out whole."""
        flow = self._flows_by_angles
        steps = self._steps
        limited = np.isfinite(self._limit[:, 0])
        if (count := int(limited.sum()) * len(self._outages.names) * steps) > MOST_WRITTEN_OUT:
            cause = f"n_minus_1 makes {count:,} limits, and at most {MOST_WRITTEN_OUT:,} are written out."
            raise InputError(Fault(f"{cause} Solving adds only those that bind.", "[power]"))
        bounds = np.repeat(self.lowest, steps), np.repeat(self.highest, steps)
        written = [self._system.add_rows("line_limits", flow, *bounds)]
        for outage, factors in self._outages.lodf():
            is_affected = limited & (np.abs(factors) > 1e-12).any(axis=1)
            line, step = np.nonzero(is_affected[:, None] * np.ones(steps))
            after = flow[line * steps + step]
            for lost, share in zip(self._outages.members[outage], factors.T, strict=True):
                after += flow[lost * steps + step] * share[line]
            written.append(self._system.add_rows("line_limits", after, -self._limit[line], self._limit[line]))
        return written

    def _check(self, solution: Solution | None) -> list[Any]:
        if solution is None:
            return self._write_out()
        flows = self.flows(solution)
        members = self._outages.members
        most = 20 * 2 ** min(len(self._added) // 2, 10)  # rows a step; this doubles with every second pass
        cells = worst_of_each_step(self._overload(flows, INTACT), most)
        if len(cells):
            return [self._add(cells, np.full(len(cells), INTACT), np.zeros((len(cells), 0)))]
        # For each line and step: its worst overload, the outage that causes that, and the LODF of that outage.
        worst = np.zeros_like(flows)
        outage = np.zeros(flows.shape, int)
        share = np.zeros((*flows.shape, members.shape[1]))
        for lost, factors in self._outages.lodf():
            overload = self._overload(flows + factors @ flows[members[lost]], lost)
            line, step = np.nonzero(overload > worst)
            worst[line, step] = overload[line, step]
            outage[line, step] = lost
            share[line, step] = factors[line]
        cells = worst_of_each_step(worst, most)
        return [self._add(cells, outage.ravel()[cells], share.reshape(flows.size, -1)[cells])] if len(cells) else []

    def _overload(self, flows: Floats, outage: int) -> Floats:
        if outage == INTACT:
            scale = np.minimum(np.maximum(np.abs(self._lowest), np.abs(self._highest)), 1e6) + TOLERANCE_MW
            overload = (np.maximum(flows - self._highest, self._lowest - flows) - TOLERANCE_MW) / scale
        else:
            overload = np.abs(flows) / (self._limit + TOLERANCE_MW) - 1
        overload.flat[self._present.get(outage, [])] = 0
        return overload

    def _add(self, cells: Ints, outage: Ints, share: Floats) -> Rows:
        for cell, lost in zip(cells.tolist(), outage.tolist(), strict=True):
            self._present.setdefault(lost, []).append(cell)
        flow, factors, which = self._flows_by_ptdf(cells, outage, share)
        line, step = np.divmod(cells, self._steps)
        limit = self.limit((outage + 1) * self._limit.size * self._steps + cells)
        lower, upper = (-self._limit, self._limit) if share.size else (self._lowest, self._highest)
        rows = self._system.add_rows("line_limits", flow, lower[line], upper[line], limit)
        self._added.append((rows, factors, which, step))
        return rows

    def _flows_by_ptdf(self, cells: Ints, outage: Ints, share: Floats) -> tuple[Affine, Floats, Ints]:
        """flow[line] + share · flow[the outage's lines], for each of ``cells``.

        It also gives the distinct rows of PTDF that this takes, and which of them belongs to each cell.
        """
        steps = self._steps
        buses = self._unit_buses
        line, step = np.divmod(cells, steps)
        pairs, first, which = np.unique([line, outage], axis=1, return_index=True, return_inverse=True)
        which = which.ravel()
        factors = self.grid.ptdf(pairs[0])
        fixed = self._fixed_flows[line, step]
        for lost, lodf in zip(self._outages.members.T, share.T, strict=False):
            factors += lodf[first, None] * self.grid.ptdf(lost[pairs[1]])
            fixed += lodf * self._fixed_flows[lost[outage], step]
        weights = factors[:, buses][which]
        row, bus = np.nonzero(np.abs(weights) > 1e-12)
        shape = (len(cells), len(self._injection.offset))
        moved = self._injection.mapped(csr_array((weights[row, bus], (row, buses[bus] * steps + step[row])), shape))
        return Affine(fixed, moved.terms), factors, which

    def _explain(self, element: int, steps: Ints, violation: Floats) -> Fault:
        outage, number = element // len(self._limit) - 1, element % len(self._limit)
        line = self.grid.lines[number]
        when = self._system.horizon.describe(steps)
        worst = np.abs(violation).max()
        edge = (self.highest if violation[0] > 0 else self.lowest)[number, 0]
        if outage == INTACT and abs(edge) != line.limit_mw:
            angle = degrees((edge + worst * np.sign(violation[0])) * line.x_pu / self._system.case.power.base_mva)
            angle += line.shift_degree
            field, needed = ("max", up(angle)) if violation[0] * line.x_pu > 0 else ("min", down(angle))
            cause = f"the angle across it would reach {needed}° {when}. Set {field}_angle_degree to {needed}."
            return self._system.case.fault(line, cause)
        after = "" if outage == INTACT else f" if {self._outages.names[outage]} fails"
        needed = up(line.limit_mw + worst, 4)
        carried = "be loaded as by" if line.circuits > 1 and after else "carry up to"
        return self._system.case.fault(
            line,
            f"it would {carried} {needed} MW {when}{after}, but limit_mw is {line.limit_mw:g}. "
            f"Raise limit_mw to at least {needed}, or add generation beyond the line.",
        )


def _intact_limits(grid: Grid, base_mva: float, limit: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest flow of each line, by ``limit`` and by its limits on the angle."""
    angles = np.array([(line.min_angle_degree, line.max_angle_degree) for line in grid.lines], float).reshape(-1, 2)
    across = np.where(np.isnan(angles), (-np.inf, np.inf), angles) - column(line.shift_degree for line in grid.lines)
    flows = np.sort(np.radians(across) * base_mva / column(line.x_pu for line in grid.lines), axis=1)
    return np.maximum(flows[:, :1], -limit), np.minimum(flows[:, 1:], limit)
