"""A program with AC grids, by SLP: solve, run the power flow, linearise there, and solve again.

A control that changes direction gets a tighter move limit. The SLP ends when the rows agree with the power flow, and
wider move limits would gain nothing. As this happens within each solve, the searches and Benders need not know of it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, Protocol

import numpy as np

from gridheat.arrays import Floats
from gridheat.model.power.ac_network import AcNetwork
from gridheat.solvers.highs import SolverFailure
from gridheat.solvers.prices import SLIVER_MW
from gridheat.solvers.solution import Solved

TOLERANCES = 2e-7, 1e-5  # of the rows' agreement: the finest and the coarsest
LEAST_GAIN = 1e-6  # of the cost
PATIENCE = 30  # once so many iterations have gained nothing, all move limits shrink
MOST_ITERATIONS = 200
ROUGH_RESTORATIONS = 2  # these trust the rows, and later ones go on until the power flow agrees
TOLERATED = 1e-3  # percent beyond a limit, where nothing else is left: a point on it may be asked for again
GROWTH = np.array([1, 1, 1.5, 2])  # of a move limit, by how often in a row it has held its control
GOING_ON = 30.0  # a control that keeps moving one way may have so many more steps to go, each with the same gain
VOLTAGE_MOVE = 2.0  # percent

Solve = Callable[[float], Solved | None]


class Program(Protocol):
    def add(self, component: Any, penalty: float = 0.0) -> None: ...

    def remove(self, component: Any) -> None: ...

    def set_bounds(self, variables: Any, lower: Any, upper: Any) -> None: ...

    def objective(self, *terms: tuple[Any, Any], added: bool = False) -> AbstractContextManager[None]: ...


class _MoveLimits:
    """How far one grid's controls may move from their last ``point``, and how far its limits may give: ``relief``."""

    def __init__(self, network: AcNetwork) -> None:
        self.network = network
        self.relief = 0.0
        self.point = self._step = np.zeros(network.controls.shape)
        self.limit = np.full(self.point.shape, np.inf)
        self._holds = np.zeros(self.point.shape, int)
        self._has_point = False

    def bounds(self, least: float = 0.0) -> tuple[Floats, Floats]:
        limit = np.maximum(self.limit, least)
        lowest, highest = self.network.bounds
        return np.maximum(lowest, self.point - limit), np.minimum(highest, self.point + limit)

    def follow(self, solved: Solved, tolerance: float, shrinks: bool) -> tuple[bool, Floats]:
        """Move to a solution. Gives whether the rows were right there, and what wider limits may gain in each step."""
        point = solved.of(self.network.controls)
        step = (point - self.point) * self._has_point
        is_held = np.abs(step) > 0.999 * self.limit
        gain = np.abs(solved.reduced_costs(self.network.controls) * step * is_held)
        turned = (step * self._step < 0) & (np.abs(step) > 1e-9)
        first = np.maximum(np.abs(step), np.abs(self._step))
        halved = np.where(np.isinf(self.limit), np.maximum(first, first.max(axis=0) / 10), self.limit) / 2
        self._holds = (self._holds + 1) * (is_held & ~turned)
        self.limit = np.where(turned, halved, self.limit * GROWTH[np.minimum(self._holds, len(GROWTH) - 1)])
        self.limit = np.where(self.network.follows, VOLTAGE_MOVE, self.limit)
        if shrinks:
            self.limit = np.minimum(self.limit, np.abs(step).max(axis=0) / 2 + 1e-9)
        self.point = point
        self._step = np.where(np.abs(step) > 1e-9, step, self._step)
        self._has_point = True
        are_right = bool(self.network.move_to(point, tolerance).all())
        return are_right, (gain * np.where(self._holds > 1, GOING_ON, 1)).sum(axis=0)


def _has_stalled(costs: list[float]) -> bool:
    """Whether the later half of the last iterations is hardly cheaper than the earlier half, or few are left."""
    if len(costs) < PATIENCE:
        return False
    earlier, later = np.reshape(costs[-PATIENCE:], (2, -1)).mean(axis=1)
    return abs(earlier - later) < 10 * LEAST_GAIN * abs(later) or len(costs) > MOST_ITERATIONS - 2 * PATIENCE


class AcSlp:
    """``solve_convex`` gives the optimum with the rows as they stand."""

    def __init__(self, program: Program, solve_convex: Solve) -> None:
        self._program = program
        self._solve_convex = solve_convex
        self.networks: dict[AcNetwork, float] = {}  # with the penalty at which their limits may be broken
        self._last: tuple[Solved, list[_MoveLimits]] | None = None

    def renew(self) -> None:
        for network, penalty in self.networks.items():
            old, new = network.renewed_rows()
            for rows in old:
                self._program.remove(rows)
            for rows in new:
                self._program.add(rows, penalty)

    def solve(self, precision: float) -> Solved | None:
        moves = [_MoveLimits(network) for network in self.networks]
        self._last = None
        tolerance = float(np.clip(precision, *TOLERANCES))
        costs: list[float] = []
        restorations = 0
        shrinks = False
        for _ in range(MOST_ITERATIONS):
            if (solved := self._within(moves, precision)) is None:
                restorations += 1
                if (restored := self._made_feasible(moves, restorations <= ROUGH_RESTORATIONS)) is None:
                    return None
                moves = restored
                continue
            costs.append(solved.objective)
            shrinks = shrinks or _has_stalled(costs)
            outcomes = [grid.follow(solved, tolerance, shrinks) for grid in moves]
            gain = sum(by_step.sum() for _, by_step in outcomes)
            is_settled = gain <= max(max(precision, LEAST_GAIN) * abs(solved.objective), 1e-7)
            if is_settled and all(is_right for is_right, _ in outcomes):
                for network, penalty in self.networks.items():
                    if not penalty:
                        network.refuse_collapse()
                self._last = solved, moves
                return solved
        raise SolverFailure("The schedule and its AC power flow did not come to agree. Is the grid near collapse?")

    def _within(self, moves: list[_MoveLimits], precision: float) -> Solved | None:
        with self._limited(moves):
            return self._solve_convex(precision)

    @contextmanager
    def _limited(self, moves: list[_MoveLimits], least: float = 0.0) -> Iterator[None]:
        for grid in moves:
            self._program.set_bounds(grid.network.controls, *grid.bounds(least))
            self._program.set_bounds(grid.network.relief, 0, grid.relief)
        try:
            yield
        finally:
            for grid in moves:
                self._program.set_bounds(grid.network.controls, *grid.network.bounds)
                self._program.set_bounds(grid.network.relief, 0, 0)

    def _made_feasible(self, moves: list[_MoveLimits], roughly: bool) -> list[_MoveLimits] | None:
        """For when the rows leave no solution: move limits round a point that keeps all limits, if there is one."""
        for grid in moves:
            grid.limit = 2 * grid.limit
        if any(np.isfinite(grid.limit).any() for grid in moves) and self._restore(moves, roughly):
            return moves
        unlimited = [_MoveLimits(network) for network in self.networks]
        return unlimited if self._restore(unlimited, roughly) else None

    def _restore(self, moves: list[_MoveLimits], roughly: bool) -> bool:
        """Minimise the violation of the grids' limits. Says if a point within them was found."""
        for grid in moves:
            grid.relief = np.inf
        with self._program.objective(*((network.relief, 1.0) for network in self.networks)):
            for iteration in range(MOST_ITERATIONS):
                if (solved := self._within(moves, 1.0)) is None:
                    return False
                beyond = np.concatenate([solved.of(network.relief)[0] for network in self.networks]) - TOLERATED / 2
                outcomes = [grid.follow(solved, TOLERANCES[0], iteration >= PATIENCE) for grid in moves]
                are_right = all(is_right for is_right, _ in outcomes)
                if beyond.max() < 0 and (are_right or roughly):
                    for grid in moves:
                        grid.relief = TOLERATED
                    return True
                if are_right and (beyond > 10 * np.concatenate([gain for _, gain in outcomes])).any():
                    return False
        return False

    def is_last(self, solved: Solved) -> bool:
        return self._last is not None and self._last[0].raw is solved.raw

    @contextmanager
    def near_the_last(self) -> Iterator[None]:
        """For a while, the last solve's move limits hold, with room for the sliver that finds prices."""
        with self._limited(self._last[1] if self._last else [], 100 * SLIVER_MW):
            yield
