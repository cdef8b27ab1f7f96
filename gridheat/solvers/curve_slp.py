"""Units whose power follows the supply temperature, by SLP on the power side alone.

Within a stage the heat side stays as it is, and so do its Benders cuts. Only the tangents of the curves are renewed,
until the solution lies on the curves. A supply temperature that changes direction gets a tighter move limit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridheat.algebra.rows import Rows
from gridheat.algebra.system import System
from gridheat.arrays import Floats
from gridheat.schema.ports import SUPPLY, Port
from gridheat.solvers.clock import OutOfTime
from gridheat.solvers.highs import SolverFailure
from gridheat.solvers.program import Program
from gridheat.solvers.solution import Solved
from gridheat.solvers.stages import Again, Stage, Start

FIRST_MOVE_K = 10.0
WIDEST_MOVE_K = 300.0
FREE_ITERATIONS = 8  # after so many, all move limits shrink
MOST_ITERATIONS = 60
ON_CURVE = 1e-7  # of a unit's largest power
ROUGH = 1e-4  # the precision of the solves that choose integers, before the curves are met
CHOOSING = 3  # so many tangent solves choose integers anew

Solve = Callable[[float, Solved | None], Solved | None]


class _Point(NamedTuple):
    coupling: Floats
    heat: list[Floats]


class CurveSlp:
    """``bounds`` holds those of the coupling variables, with the present move limits."""

    def __init__(self, power: System, program: Program, finest: float = 0.0) -> None:
        """``finest`` is the precision beyond which the tangents are not followed."""
        self._finest = finest
        self._power = power
        self._program = program
        ports = power.ports
        self._rows = [[ports.index(Port(name, SUPPLY)) for name in curve.stations] for curve in power.curves]
        self._widest = np.zeros((len(ports), power.steps)), np.full((len(ports), power.steps), np.inf)
        for rows, curve in zip(self._rows, power.curves, strict=True):
            self._widest[0][rows], self._widest[1][rows] = curve.range_c
        self._is_supply = np.isfinite(self._widest[1])
        self.bounds = self._widest
        self._block = System(power.case)
        self._points: dict[int, _Point] = {}  # by stage
        program.add_system(self._block)

    def __bool__(self) -> bool:
        return bool(self._power.curves)

    def solve(self, stage: Stage, precision: float, solve: Solve) -> Solved | None:
        """The stage's solution. Its ``bound`` is that of the envelopes, if those were solved.

        ``solve`` finds the optimum as things stand, to a precision. It keeps the integers of a solution, if given one.
        """
        if not self:
            return solve(precision, None)
        bound = -np.inf
        solved = None
        point = None if isinstance(stage.request, Start) else self._points.get(stage.request.base)
        if point is None or not stage.request.is_exact:
            self._write(point, np.inf)
            solved = solve(max(precision, ROUGH), None)
            if solved and precision < ROUGH and self._is_on_curves(solved):
                solved = solve(precision, None)
            if solved:
                point = self._points[stage.number] = self._read(solved)
            if not solved or not stage.request.is_exact or self._is_on_curves(solved):
                return solved
            bound = solved.bound
        assert point is not None
        solved = self._iterate(stage, point, max(precision, self._finest), solve, solved)
        return solved and replace(solved, bound=bound)

    def _iterate(
        self, stage: Stage, point: _Point, precision: float, solve: Solve, rough: Solved | None
    ) -> Solved | None:
        """Renew the tangents until the solution lies on the curves. Once time is up, the move limits shrink fast.

        Args:
            rough: The solution of the envelopes, if those were solved.
        """
        limit = np.full(point.coupling.shape, FIRST_MOVE_K)
        step = np.zeros(point.coupling.shape)
        stopped = rough is not None and rough.stopped
        last = rough if stopped else None
        for iteration in range(MOST_ITERATIONS):
            self._write(point, limit)
            solved, stopped = self._next(solve, precision, last or rough, stopped, iteration >= CHOOSING)
            if solved is None:
                if limit.min() >= WIDEST_MOVE_K:
                    if stopped and not isinstance(stage.request, Again):
                        raise OutOfTime
                    return None
                limit = np.minimum(np.maximum(10 * limit, 1e-4), WIDEST_MOVE_K)
                continue
            new = self._points[stage.number] = self._read(solved)
            step_before = step
            step = (new.coupling - point.coupling) * self._is_supply
            stopped = stopped or solved.stopped
            settled = last is not None and abs(solved.objective - last.objective) <= precision * abs(solved.objective)
            if self._is_on_curves(solved) and (stopped or settled or (np.abs(step) < 0.99 * limit).all()):
                return replace(solved, stopped=stopped)
            limit = np.where(step * step_before < -1e-14, np.abs(step) / 2, limit)
            if settled or stopped:
                limit *= 0.02
            elif iteration >= FREE_ITERATIONS:
                limit *= 0.6
            point, last = new, solved
        raise SolverFailure("The units whose power follows the supply temperature did not settle on their curves.")

    def _next(
        self, solve: Solve, precision: float, last: Solved | None, stopped: bool, holds_integers: bool
    ) -> tuple[Solved | None, bool]:
        """The solution at the present tangents, and whether the time is up. Then the integers stay as they are."""
        if not stopped:
            try:
                solved = solve(precision, last) if last and holds_integers else None
                if solved is None:
                    solved = solve(max(precision, ROUGH) if self._program.has_integers else precision, None)
                return solved, False
            except OutOfTime:
                if last is None:
                    raise
        with self._program.clock.lifted():
            return solve(precision, last), True

    def _write(self, point: _Point | None, limit: float | Floats) -> None:
        """The tangents at ``point`` or, without one, the envelopes."""
        self._program.remove_system(self._block)
        self._block = System(self._power.case)
        self.bounds = self._widest
        for number, curve in enumerate(self._power.curves):
            supply_c = self._power.supply_c(curve.stations)
            if point:
                tangent = curve.tangent(supply_c, point.heat[number], point.coupling[self._rows[number]])
                self._block.attach("tangent", Rows(tangent, 0, 0))
            else:
                for surplus in curve.envelope(supply_c):
                    self._block.attach("envelope", Rows(surplus, 0, np.inf))
        if point:
            reach = np.where(self._is_supply, limit, np.inf)
            self.bounds = (
                np.maximum(self._widest[0], point.coupling - reach),
                np.minimum(self._widest[1], point.coupling + reach),
            )
        self._program.add_system(self._block)
        self._program.set_bounds(self._power.block.coupling, *self.bounds)

    def _read(self, solved: Solved) -> _Point:
        heat = [np.maximum(curve.heat.at(solved), 0).reshape(curve.most_heat.shape) for curve in self._power.curves]
        return _Point(np.clip(solved.of(self._power.block.coupling), *self._widest), heat)

    def _is_on_curves(self, solved: Solved) -> bool:
        point = self._read(solved)
        for curve, rows, heat in zip(self._power.curves, self._rows, point.heat, strict=True):
            off = curve.power.at(solved).reshape(heat.shape) - heat * curve.per_heat(point.coupling[rows])[0]
            if (np.abs(off) > ON_CURVE * curve.most_heat.max(axis=1, keepdims=True) + 1e-9).any():
                return False
        return True
