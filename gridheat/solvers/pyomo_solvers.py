"""Any solver that Pyomo knows, in the place of HiGHS.

The program is still kept in HiGHS's matrix, and goes to the solver whole at each solve. So lazy limits, outer
approximation, the SLP and Benders decomposition work with every solver of linear programs.
"""

from __future__ import annotations

import logging
import threading
from math import isfinite
from types import SimpleNamespace
from typing import Any

import numpy as np
from highspy import MatrixFormat
from pyomo.common.log import LoggingIntercept
from pyomo.core import ConcreteModel, Constraint, Integers, Objective, Suffix
from scipy.sparse import csc_array, csr_array

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows, priced, variables
from gridheat.arrays import Floats
from gridheat.errors import InputError, StoppedError, suggest
from gridheat.solvers.highs import Answer, HighsProgram, RawSolution, Status
from gridheat.solvers.pyomo_dialects import ending, limited

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "globallyOptimal": "optimal",
    "locallyOptimal": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "maxTimeLimit": "stopped",
}
SLIP = 1e-5  # how far an answer may lie from a bound or an integer, and its duals from proving it, as a share
_ONE_AT_A_TIME = threading.Lock()  # Pyomo's interfaces redirect the process's output


def find_solver(solver: Any) -> Any:
    """The solver of that name, or the solver itself if it comes from ``SolverFactory``."""
    if not isinstance(solver, str):
        if not callable(getattr(solver, "solve", None)):
            raise InputError(f"solver must be a name, or come from SolverFactory. It is a {type(solver).__name__}.")
        return solver
    from pyomo.environ import SolverFactory

    known = [name for name in SolverFactory if not name.startswith("_")]
    if solver.lower() not in known:
        raise InputError(f'solver is "{solver}", but Pyomo knows none of that name.{suggest(solver, known)}')
    with LoggingIntercept(module="pyomo", level=logging.ERROR):
        for name in (solver.lower(), f"{solver.lower()}_direct"):
            if name in known and (instance := SolverFactory(name)).available(exception_flag=False):
                instance.gridheat_name = name
                return instance
    raise InputError(
        f'The solver "{solver}" is not installed, or has no licence. Put its program on the PATH or install its Python '
        "package, or leave the solver out to use HiGHS."
    )


def name_of(solver: Any) -> str:
    return solver.lower() if isinstance(solver, str) else str(getattr(solver, "name", type(solver).__name__)).lower()


class PyomoProgram(HighsProgram):
    """Each answer is checked against the program. Where the solver gives no sound duals, HiGHS supplies them."""

    def __init__(self, solver: Any) -> None:
        super().__init__()
        self._solver = find_solver(solver)
        self._name = name_of(solver)
        self._gives_duals = True
        self._solution = SimpleNamespace()

    def solve(self, seconds: float, mip_gap: float | None = None, most_nodes: int | None = None) -> Answer:
        lp = _Arrays(self._highs.getLp())
        self._solution = solution = SimpleNamespace(col_value=np.clip(0, lp.lower, lp.upper))
        if seconds <= 0:
            return Answer("stopped")
        if not lp.holds(lp.matrix @ solution.col_value, lp.empty) or (lp.lower > lp.upper).any():
            return Answer("infeasible")
        model = lp.model()
        condition, bound = self._run(model, seconds, mip_gap)
        if condition in ("infeasibleOrUnbounded", "other"):  # its presolve could not tell which
            highs_status = super().solve(seconds, mip_gap).status
            condition = highs_status if highs_status in ("infeasible", "unbounded") else condition
        if (status := _STATUS.get(condition)) is None:
            raise StoppedError(f'The solver "{self._name}" gave up: {condition}.')
        values = np.array([x.value for x in model.x.values()], float)
        solution.col_value = x = np.where(np.isnan(values), solution.col_value, values)
        whole = bool((np.abs(x - np.rint(x))[lp.integer] <= SLIP).all())
        sound = not np.isnan(values).all() and whole and lp.is_feasible(x)
        if status == "stopped" and sound and mip_gap is not None:
            return Answer("feasible", float(lp.cost @ x + lp.offset), bound if isfinite(bound) else -np.inf)
        if status != "optimal":
            return Answer(status)
        if not whole:
            raise InputError(f'The solver "{self._name}" cannot take the integers of this study. Choose another.')
        if not sound:
            raise StoppedError(f'The solver "{self._name}" gave an answer that breaks the constraints.')
        objective = float(lp.cost @ x + lp.offset)
        if mip_gap is not None:  # it has proven the gap, whatever bound its log shows
            return Answer(status, objective, min(max(bound, objective - mip_gap * abs(objective)), objective))
        solution.row_dual = np.zeros(len(lp.empty))
        if self._gives_duals:
            for row, dual in model.dual.items():
                if row.parent_component() is model.rows:
                    solution.row_dual[row.index()] = dual
        if not lp.proves(solution.row_dual, objective - lp.offset):
            if (highs_answer := super().solve(seconds)).status != "optimal":
                return highs_answer
            solution.row_dual = np.array(self._highs.getSolution().row_dual)
        solution.col_dual = lp.cost - lp.matrix.T @ solution.row_dual
        return Answer(status, objective, objective)

    def solution(self) -> RawSolution:
        return RawSolution(self._solution, self._columns.position, self._rows.position)

    def _run(self, model: ConcreteModel, seconds: float, mip_gap: float | None) -> tuple[str, float]:
        """How the solver ended, and its lower bound. The model gets its values, if there are any."""
        name = getattr(self._solver, "gridheat_name", self._name)
        model.dual = Suffix(direction=Suffix.IMPORT if self._gives_duals and mip_gap is None else Suffix.LOCAL)
        try:
            with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo", level=logging.ERROR):
                if name.endswith("_persistent"):
                    self._solver.set_instance(model)
                with limited(self._solver, name, seconds, mip_gap) as options:
                    results = self._solver.solve(model, load_solutions=False, **options)
                condition, bound = ending(self._solver, name, results)
                if len(results.solution) and condition in ("optimal", "maxTimeLimit"):
                    model.solutions.load_from(results)
        except Exception as error:
            if self._gives_duals and mip_gap is None:
                self._gives_duals = False
                model.del_component("dual")
                return self._run(model, seconds, mip_gap)
            raise InputError(f'The solver "{self._name}" cannot take this model: {error}') from error
        return condition, bound


class _Arrays:
    """Minimise cost · x, with lower ≤ x ≤ upper and row_lower ≤ matrix @ x ≤ row_upper."""

    def __init__(self, lp: Any) -> None:
        stored = lp.a_matrix_
        layout = csc_array if stored.format_ == MatrixFormat.kColwise else csr_array
        self.matrix = csr_array(layout((stored.value_, stored.index_, stored.start_), (lp.num_row_, lp.num_col_)))
        self.cost = np.array(lp.col_cost_)
        self.lower = np.array(lp.col_lower_)
        self.upper = np.array(lp.col_upper_)
        self.row_lower, self.row_upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
        self.integer = np.flatnonzero([int(kind) for kind in lp.integrality_])
        self.offset = float(lp.offset_)
        self.empty = np.diff(self.matrix.indptr) == 0

    def model(self) -> ConcreteModel:
        model = ConcreteModel()
        model.x = x = variables(len(self.cost), 1, self.lower[:, None], self.upper[:, None])
        for column in self.integer.tolist():
            x[column, 0].domain = Integers
        live = np.flatnonzero(~self.empty & (np.isfinite(self.row_lower) | np.isfinite(self.row_upper)))
        rows = Rows(Affine(np.zeros(len(live)), [(x, self.matrix[live])]), self.row_lower[live], self.row_upper[live])
        model.rows = Constraint(live.tolist(), rule=dict(zip(live.tolist(), rows.expressions(), strict=True)))
        # The first column is fixed at 0. With it, there is always an objective and a constraint.
        model.some = Constraint(expr=x[0, 0] <= 1)
        model.objective = Objective(expr=priced(x, self.cost[:, None]) + x[0, 0] + self.offset)
        return model

    def holds(self, activity: Floats, rows: Any, scale: Any = 0.01) -> bool:
        return bool((np.maximum(self.row_lower - activity, activity - self.row_upper) <= SLIP * scale)[rows].all())

    def is_feasible(self, x: Floats) -> bool:
        within = (np.maximum(self.lower - x, x - self.upper) <= SLIP * np.maximum(np.abs(x), 1)).all()
        return bool(within) and self.holds(self.matrix @ x, ..., np.maximum(abs(self.matrix) @ np.abs(x), 1))

    def proves(self, duals: Floats, objective: float) -> bool:
        """Whether the duals are feasible, and their objective meets the primal one."""
        prices = np.concatenate([duals, self.cost - self.matrix.T @ duals])
        bounds = np.where(prices > 0, np.append(self.row_lower, self.lower), np.append(self.row_upper, self.upper))
        finite = np.isfinite(bounds)
        feasible = (np.abs(prices[~finite]) <= SLIP).all()
        return bool(feasible and abs(prices[finite] @ bounds[finite] - objective) <= 1e-7 * max(abs(objective), 1))
