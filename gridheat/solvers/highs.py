"""A linear or mixed-integer program that lives in HiGHS between solves.

Rows and columns are known by numbers that stay the same when others are deleted.
"""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from highspy import Highs, HighsModelStatus, HighsStatus, kHighsIInf
from scipy.sparse import csc_array, csr_array

from gridheat.arrays import Bools, Floats, Ints
from gridheat.errors import InputError, StoppedError
from gridheat.solvers.symmetry import Mip

log = logging.getLogger("gridheat.solver")
Status = Literal["optimal", "infeasible", "unbounded", "stopped", "feasible"]

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-8,
    "dual_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-7,
    "small_matrix_value": 1e-12,
    "mip_abs_gap": 1e-9,
}
_STATUS: dict[Any, Status] = {
    HighsModelStatus.kOptimal: "optimal",
    HighsModelStatus.kInfeasible: "infeasible",
    HighsModelStatus.kUnbounded: "unbounded",
    HighsModelStatus.kTimeLimit: "stopped",
    HighsModelStatus.kInterrupt: "stopped",
    HighsModelStatus.kSolutionLimit: "stopped",  # on nodes
}
STEEPEST_EDGE, DANTZIG, DEVEX = -1, 0, 1  # rules of pricing
# To a rough gap among few integers, plain branching is three times as fast as HiGHS's defaults.
ROUGH_GAP = 9e-5
FEW_INTEGERS = 3000
_BRANCHING = {  # each option's default, and its value for plain branching
    "mip_allow_restart": (True, False),
    "mip_allow_cut_separation_at_nodes": (True, False),
    "mip_pscost_minreliable": (8, 0),
    "mip_heuristic_run_rins": (True, False),
    "mip_heuristic_run_rens": (True, False),
    "mip_heuristic_run_root_reduced_cost": (True, False),
    "mip_heuristic_run_feasibility_jump": (True, False),
}
LONG_SOLVE_S = 1.0
SMALL_ADDITION = 0.25  # of the rows
WATCHED_ENTRIES = 200_000  # a smaller linear program ends soon, and asking whether to stop would slow it down

if hasattr(os, "register_at_fork"):  # a child would wait for HiGHS's threads, which a fork does not copy
    os.register_at_fork(before=lambda: Highs.resetGlobalScheduler(True))


class SolverFailure(StoppedError):
    """A program could not be solved. A search may still have a schedule from before."""


@dataclass(frozen=True)
class Answer:
    """``status`` is ``"feasible"`` when time ran out on integers after a solution had been found."""

    status: Status
    objective: float = np.nan
    bound: float = np.nan

    @property
    def is_found(self) -> bool:
        return self.status in ("optimal", "feasible")


class _Numbers:
    """Lasting numbers for rows or for columns, and their present positions."""

    def __init__(self) -> None:
        self.position: Ints = np.zeros(0, np.int32)
        self.count = 0

    def add(self, count: int) -> Ints:
        numbers = np.arange(len(self.position), len(self.position) + count)
        self.position = np.concatenate([self.position, np.arange(self.count, self.count + count, dtype=np.int32)])
        self.count += count
        return numbers

    def delete(self, numbers: Ints) -> Ints:
        gone = np.sort(self.position[numbers])
        self.position[numbers] = -1
        self.position -= np.searchsorted(gone, self.position).astype(np.int32)
        self.count -= len(gone)
        return gone


class HighsProgram:
    """A long solve asks ``should_stop`` now and then. That also lets Python see a Ctrl-C."""

    def __init__(self, should_stop: Callable[[], bool] = lambda: False) -> None:
        self._highs = Highs()
        self._should_stop = should_stop
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._columns, self._rows = _Numbers(), _Numbers()
        self.lower = np.zeros(0)
        self.upper = np.zeros(0)
        self.cost = np.zeros(0)
        self.add_columns(np.zeros(1), np.zeros(1))  # HiGHS does not check the rows of a program without columns
        self.integers: Ints = np.zeros(0, int)
        self._pricing = STEEPEST_EDGE
        self._pricing_after_addition = DEVEX
        self._size_solved = (0, 0)

    def add_columns(
        self, lower: Floats, upper: Floats, cost: Floats | float = 0.0, entries: tuple[Ints, Floats] | None = None
    ) -> Ints:
        """``entries`` holds, for each new column, a row of the rows that it stands in and a row of its values there."""
        count = len(lower)
        costs = np.broadcast_to(cost, len(lower)).astype(float)
        rows, values = entries or (np.zeros((count, 0), int), np.zeros((count, 0)))
        starts = np.arange(count, dtype=np.int32) * rows.shape[1]
        at = self._rows.position[rows.ravel()]
        _check(self._highs.addCols(count, costs, lower, upper, rows.size, starts, at, values.ravel()))
        self.lower, self.upper = np.concatenate([self.lower, lower]), np.concatenate([self.upper, upper])
        self.cost = np.concatenate([self.cost, costs])
        return self._columns.add(count)

    def add_slacks(self, rows: Ints, sign: float, cost: Floats) -> Ints:
        """A non-negative column for each of ``rows``, which stands in that row alone."""
        count = len(rows)
        return self.add_columns(
            np.zeros(count), np.full(count, np.inf), cost, (rows[:, None], np.full((count, 1), sign))
        )

    def add_rows(self, lower: Floats, upper: Floats, starts: Ints, columns: Ints, values: Floats) -> Ints:
        """Rows in compressed form: row ``i`` has the entries from ``starts[i]`` on."""
        at = self._columns.position[columns]
        first = np.asarray(starts[: len(lower)], np.int32)
        _check(self._highs.addRows(len(lower), lower, upper, len(values), first, at, values))
        return self._rows.add(len(lower))

    def delete(self, rows: Ints, columns: Ints) -> None:
        self._highs.deleteRows(len(rows), self._rows.delete(rows))
        self._highs.deleteCols(len(columns), self._columns.delete(columns))
        self.integers = np.setdiff1d(self.integers, columns)

    @property
    def columns(self) -> Ints:
        return np.flatnonzero(self._columns.position >= 0)

    @property
    def rows(self) -> Ints:
        return np.flatnonzero(self._rows.position >= 0)

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        """Change costs in HiGHS. ``self.cost`` is left to the caller, so that it can hold the lasting ones."""
        _check(self._highs.changeColsCost(len(columns), self._columns.position[columns], cost))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change bounds in HiGHS. ``self.lower`` and ``self.upper`` keep the first ones."""
        _check(self._highs.changeColsBounds(len(columns), self._columns.position[columns], lower, upper))

    def set_offset(self, constant: float) -> None:
        self._highs.changeObjectiveOffset(constant)

    @contextmanager
    def boxed(self, size: float) -> Iterator[None]:
        """For a while, no column lies further from 0 than ``size``."""
        lp = self._highs.getLp()
        lower = np.array(lp.col_lower_)
        upper = np.array(lp.col_upper_)
        columns = self.columns
        self.set_bounds(
            columns, np.maximum(lower, np.minimum(-size, upper)), np.minimum(upper, np.maximum(size, lower))
        )
        try:
            yield
        finally:
            self.set_bounds(columns, lower, upper)

    @contextmanager
    def without(self, rows: Ints) -> Iterator[None]:
        """For a while, these rows have no bounds."""
        lp = self._highs.getLp()
        at = self._rows.position[rows]
        bounds = np.array(lp.row_lower_)[at].tolist(), np.array(lp.row_upper_)[at].tolist()
        for row in at.tolist():
            self._highs.changeRowBounds(row, -np.inf, np.inf)
        try:
            yield
        finally:
            for row, lower, upper in zip(self._rows.position[rows].tolist(), *bounds, strict=True):
                self._highs.changeRowBounds(row, lower, upper)

    def price_cheaply(self) -> None:
        """Dantzig's rule. Between many loosely tied blocks, steepest edges cost more than they save."""
        self._pricing = self._pricing_after_addition = DANTZIG

    def price_exactly(self) -> None:
        """Steepest edges even after a small addition. Among many dense rows, Devex takes far more iterations."""
        self._pricing_after_addition = self._pricing

    def scale(self, wanted: bool) -> None:
        """Many tiny entries mislead HiGHS's scaling, and it then takes four times the iterations."""
        self._highs.setOptionValue("simplex_scale_strategy", 2 if wanted else 0)

    def set_integer(self, columns: Ints, integer: bool) -> None:
        kinds = np.full(len(columns), int(integer), np.uint8)
        self._highs.changeColsIntegrality(len(columns), self._columns.position[columns], kinds)

    @classmethod
    def of(cls, mip: Mip, should_stop: Callable[[], bool]) -> HighsProgram:
        """The columns of ``mip`` get the numbers from 1 on."""
        program = cls(should_stop)
        columns = program.add_columns(mip.lower, mip.upper, mip.cost)
        program.add_rows(mip.least, mip.most, mip.matrix.indptr, columns[mip.matrix.indices], mip.matrix.data)
        program.integers = columns[mip.is_integer]
        program.set_integer(program.integers, True)
        program.set_offset(mip.offset)
        return program

    def start_from(self, values: Floats) -> None:
        """A solution for branch and bound to beat, with a value for each column of the ``Mip``."""
        self._highs.setSolution(len(values) + 1, np.arange(len(values) + 1, dtype=np.int32), np.append(0, values))

    def as_mip(self) -> tuple[Mip, Ints]:
        """The program as it stands, and the position of each of its ``integers`` there."""
        self._highs.ensureColwise()
        lp = self._highs.getLp()
        places = self._columns.position[self.integers]
        entries = lp.a_matrix_
        matrix = csr_array(csc_array((entries.value_, entries.index_, entries.start_), (lp.num_row_, lp.num_col_)))
        cost, lower, upper, least, most = map(
            np.array, (lp.col_cost_, lp.col_lower_, lp.col_upper_, lp.row_lower_, lp.row_upper_)
        )
        return Mip(matrix, cost, lower, upper, np.isin(np.arange(len(cost)), places), least, most, lp.offset_), places

    def solve(self, seconds: float, mip_gap: float | None = None, most_nodes: int | None = None) -> Answer:
        """Solve from the last basis. Give ``mip_gap`` if any column is set to be an integer."""
        highs = self._highs
        if seconds <= 0:
            return Answer("stopped")
        self._set_options(seconds, mip_gap, most_nodes)
        self._run_watched(is_mip=mip_gap is not None)
        self._retry_if_unclear()
        status = _STATUS.get(highs.getModelStatus())
        if status is None:
            raise SolverFailure(f"HiGHS gave up: {highs.modelStatusToString(highs.getModelStatus())}.")
        objective = highs.getObjectiveValue()
        if mip_gap is None:
            return Answer(status, objective, objective)
        info = highs.getInfo()
        has_solution = status == "stopped" and info.primal_solution_status == 2
        return Answer("feasible" if has_solution else status, objective, info.mip_dual_bound)

    def _set_options(self, seconds: float, mip_gap: float | None, most_nodes: int | None) -> None:
        highs = self._highs
        # HiGHS holds the time limit of a linear program against the sum of all its solves.
        highs.setOptionValue("time_limit", seconds + (highs.getRunTime() if mip_gap is None else 0))
        highs.setOptionValue("mip_rel_gap", mip_gap or 0.0)
        highs.setOptionValue("mip_max_nodes", most_nodes or kHighsIInf)
        if mip_gap is not None:
            is_quick = mip_gap >= ROUGH_GAP and len(self.integers) <= FEW_INTEGERS
            for name, (usual, quick) in _BRANCHING.items():
                highs.setOptionValue(name, quick if is_quick else usual)
        # After any addition, HiGHS finds all steepest edges anew. For a small one, that takes longer than the solve.
        size, before = (self._rows.count, self._columns.count), self._size_solved
        small = size != before and 0 <= size[0] - before[0] < SMALL_ADDITION * size[0] and mip_gap is None
        pricing = self._pricing_after_addition if small else self._pricing
        highs.setOptionValue("simplex_dual_edge_weight_strategy", pricing)
        self._size_solved = size

    def _run_watched(self, is_mip: bool) -> None:
        """Run HiGHS, with the callbacks that stop and log it."""
        highs = self._highs
        watched = highs.cbMipInterrupt if is_mip else highs.cbSimplexInterrupt
        if is_mip or highs.getNumNz() > WATCHED_ENTRIES:
            watched.subscribe(lambda event: event.interrupt(self._should_stop()))
        logs_improvements = is_mip and log.isEnabledFor(logging.INFO)
        if logs_improvements:
            highs.cbMipImprovingSolution.subscribe(_log_improvement)
        began = time.perf_counter()
        try:
            highs.run()
        finally:
            watched.clear()
            if logs_improvements:
                highs.cbMipImprovingSolution.clear()
        self._log_run(is_mip, time.perf_counter() - began)

    def _retry_if_unclear(self) -> None:
        highs = self._highs
        if highs.getModelStatus() == HighsModelStatus.kUnbounded:  # from an old basis, a long step can look endless
            highs.clearSolver()
            highs.run()
        for option, value in (("presolve", "off"), ("solver", "ipm")):
            if highs.getModelStatus() in _STATUS:
                break
            highs.clearSolver()  # a stale basis, or presolve, could not tell what is the case
            highs.setOptionValue(option, value)
            highs.run()
            highs.setOptionValue(option, "choose")

    def _log_run(self, is_mip: bool, seconds: float) -> None:
        """A plan takes hundreds of short solves, which only the level DEBUG shows."""
        level = logging.INFO if seconds >= LONG_SOLVE_S else logging.DEBUG
        if log.isEnabledFor(level):
            highs = self._highs
            size = f"{self._rows.count:,} rows and {self._columns.count:,} columns"
            kind = f"MILP of {size}, {len(self.integers):,} of them integers" if is_mip else f"LP of {size}"
            log.log(level, "%s: %s in %.2f s", kind, highs.modelStatusToString(highs.getModelStatus()).lower(), seconds)

    def blocked(self, groups: list[Ints], sign: float) -> list[int]:
        """The groups of equality rows whose bounds cannot all move by ``sign`` without a change of basis."""
        highs = self._highs
        lp = self._highs.getLp()
        solution = self._highs.getSolution()
        status, basic = highs.getBasicVariables()
        if status != HighsStatus.kOk:
            return []
        at = np.where(basic >= 0, basic, lp.num_col_ - 1 - basic)  # HiGHS's slack is a row's activity, negated
        value = np.append(solution.col_value, -np.array(solution.row_value))[at]
        at_lower = value < np.append(lp.col_lower_, -np.array(lp.row_upper_))[at] + 1e-9
        at_upper = value > np.append(lp.col_upper_, -np.array(lp.row_lower_))[at] - 1e-9
        if not (at_lower | at_upper).any():
            return []
        blocked_groups = []
        for number, rows in enumerate(groups):
            moved = np.zeros(lp.num_row_)
            moved[self._rows.position[rows]] = sign
            change = highs.getBasisSolve(moved)[1]
            if ((change < -1e-9) & at_lower).any() or ((change > 1e-9) & at_upper).any():
                blocked_groups.append(number)
        return blocked_groups

    def solution(self) -> RawSolution:
        return RawSolution(self._highs.getSolution(), self._columns.position, self._rows.position)


class RawSolution:
    """Values by lasting number. They are copied out of HiGHS only when they are first asked for."""

    def __init__(self, solution: Any, columns: Ints, rows: Ints) -> None:
        self._solution = solution
        self._columns = columns.copy()
        self._rows = rows.copy()
        self._arrays: dict[str, Floats] = {}

    def values(self, columns: Ints) -> Floats:
        return self._array("col_value")[self._columns[columns]]

    def duals(self, rows: Ints) -> Floats:
        return self._array("row_dual")[self._rows[rows]]

    def has(self, columns: Ints) -> Bools:
        """Which of these columns the program had."""
        return columns < len(self._columns)

    def knows(self, columns: Ints) -> bool:
        """Whether the program had all of these columns."""
        return bool(columns.max(initial=0) < len(self._columns))

    def reduced_costs(self, columns: Ints) -> Floats:
        return self._array("col_dual")[self._columns[columns]]

    def _array(self, name: str) -> Floats:
        if name not in self._arrays:
            self._arrays[name] = np.array(getattr(self._solution, name))
        return self._arrays[name]


def _log_improvement(event: Any) -> None:
    progress = event.data_out
    level = logging.INFO if progress.running_time >= LONG_SOLVE_S else logging.DEBUG
    log.log(
        level, "branch and bound: best %.2f, bound %.2f", progress.objective_function_value, progress.mip_dual_bound
    )


def _check(status: Any) -> None:
    if status == HighsStatus.kError:
        raise InputError("The study holds a number that is too large to compute with. Check its units.")
