"""The grid: balance in each island (eq. 22), line limits (eq. 23), N-1 security, and prices."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.lazy import worst_of_each_step
from gridheat.algebra.rows import Rows
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints, column
from gridheat.errors import Fault
from gridheat.schema.power import Bus
from gridheat.topology.grid import Grid

TOLERANCE_MW = 1e-6
OUTAGES_AT_ONCE = 256
INTACT = -1


def add_network(system: System) -> None:
    if not system.case[Bus]:
        return
    grid, steps = Grid(system.case), system.steps
    injection = system.total(system.power_feeds, grid.buses)
    net = injection.summed(grid.island, grid.islands, steps)
    balance = system.attach("balance", Rows(net, 0, 0, Limit(lambda *violation: _imbalance(system, grid, *violation))))
    limits = LineLimits(system, grid, injection)

    def prices(solution: Solution) -> Floats:
        """The cost of one more MWh of load. An island with nothing to dispatch has no price."""
        by_island = solution.marginal_costs(balance).reshape(-1, steps)
        return (by_island[grid.island] + limits.congestion(solution)) / system.horizon.step_h

    system.report("bus_price", grid.buses, None, prices)
    system.report("bus_injection_mw", grid.buses, injection)
    if grid.lines:
        system.report("line_flow_mw", grid.lines, None, limits.flows)


def _imbalance(system: System, grid: Grid, island: int, steps: Ints, violation: Floats) -> Fault:
    buses = [bus for bus, own in zip(system.case[Bus], grid.island, strict=True) if own == island]
    part = "the grid" if grid.islands == 1 else f"its island of {len(buses)} bus{'es' * (len(buses) > 1)}"
    when = system.horizon.describe(steps)
    # The shortfall is made up at the island's reference bus. Elsewhere, line limits might stand in the way.
    where = f' at bus "{buses[0].name}"' if len(buses) > 1 and any(ln.limit_mw < np.inf for ln in grid.lines) else ""
    if violation[0] < 0:
        cause = f"{part} lacks up to {up(-violation.min())} MW {when}. Add that much generation{where}"
        cause += "." if system.case.power.shedding_cost_per_mwh else ", or set shedding_cost_per_mwh in [power]."
    else:
        cause = f"{part} has up to {up(violation.max())} MW too much {when}. "
        cause += "Lower its units' least power by that much, make them committable, or add a market that buys it."
    fault = system.case.fault(buses[0], cause)
    return Fault(cause, "[power]", fault.place) if grid.islands == 1 else fault


class LineLimits:
    """|flow| ≤ limit_mw, added when violated: in the intact grid, and then after each outage."""

    def __init__(self, system: System, grid: Grid, injection: Affine) -> None:
        self._system, self._grid, self._injection, self._steps = system, grid, injection, system.steps
        self._limit = column(line.limit_mw for line in grid.lines)
        self._fixed_flows = grid.flows(injection.offset.reshape(-1, self._steps))
        touched = sum((np.diff(matrix.indptr) for _, matrix in injection.terms), np.zeros(len(injection.offset)))
        self._unit_buses = np.flatnonzero(touched.reshape(-1, self._steps).any(axis=1))
        self._added: list[tuple[Rows, Floats, Ints, Ints]] = []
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
            duals = np.zeros((len(factors), self._steps))
            duals[which, step] = solution.duals(rows)
            total += factors.T @ duals
        return total

    def _covered_outages(self) -> Ints:
        grid = self._grid
        if not self._system.case.power.n_minus_1:
            return np.zeros(0, int)
        asked = np.array([line.contingency for line in grid.lines], bool)
        if skipped := [grid.lines[i].name for i in np.flatnonzero(asked & grid.splits_grid).tolist()]:
            self._system.notes.append(f"N-1 leaves out outages that would split the grid: {', '.join(skipped)}.")
        return np.flatnonzero(asked & ~grid.splits_grid)

    def _check(self, solution: Solution) -> list[Any]:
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
        """Rows for flow[line] + share × flow[outage]."""
        steps, buses = self._steps, self._unit_buses
        line, step = np.divmod(cells, steps)
        for cell, lost in zip(cells.tolist(), outage.tolist(), strict=True):
            self._present.setdefault(lost, []).append(cell)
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
        count = len(self._limit)
        limit = Limit(self._explain, 0.2, ((outage + 1) * count + line) * steps + step)
        rows = self._system.attach("line_limits", Rows(flow, -self._limit[line], self._limit[line], limit))
        self._added.append((rows, factors, which, step))
        return rows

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
