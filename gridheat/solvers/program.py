"""The solver interface: blocks go in and out, and a solve returns only when every limit holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Var

from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault, InputError
from gridheat.solvers.ac_slp import AcSlp
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.equal_units import Choice, choice_with_equal_units_as_one
from gridheat.solvers.highs import Answer, HighsProgram, SolverFailure
from gridheat.solvers.infeasibility import DeletionFilter
from gridheat.solvers.loader import Loaded, Loader
from gridheat.solvers.outer_approximation import OuterApproximation
from gridheat.solvers.prices import one_sided_duals
from gridheat.solvers.pyomo_solvers import PyomoProgram
from gridheat.solvers.snapshot import Snapshot, snapshot
from gridheat.solvers.solution import Solved

PRECISION = 5e-8  # of the true cost, where squares are stood in for by tangents
PRICE_SHARE = 4e-4  # how near a square's slope is to the true one, at that precision
MOST_PASSES = 500
WHOLE = 1e-7  # how near to a whole number an integer must be
MANY_RAMPS = 500  # rows; with fewer, screening the lines costs more than it saves
BOX = 1e7  # stands in for infinite bounds, to find the lazy limits that bound a program
UNBOUNDED = (
    "The cost has no lower limit: units with infinite power limits trade with each other, "
    "or a variable of an extension or a component lacks a bound."
)


class Program:
    """Systems and further components, solved together."""

    def __init__(self, clock: Clock, gap: float = 1e-6, solver: Any = "highs") -> None:
        self.clock, self._gap = clock, gap
        self._highs = HighsProgram(clock.is_up) if str(solver).lower() == "highs" else PyomoProgram(solver)
        self._loader = Loader(self._highs)
        self._systems: dict[System, float] = {}
        self._ac = AcSlp(self, self._solve_convex)
        self._costs_count = True  # false while another objective stands in for the costs
        self._violations_count = True
        self._screened = isinstance(self._highs, PyomoProgram)  # another solver begins anew each time

    def add_system(self, system: System, penalty: float = 0.0) -> None:
        """With a ``penalty``, the system's limits may be broken at that price."""
        self._systems[system] = penalty
        self.add(system.block, penalty)
        if system.ac_network:
            self._ac.networks[system.ac_network] = penalty

    def remove_system(self, system: System) -> None:
        del self._systems[system]
        self.remove(system.block)

    def add(self, component: Any, penalty: float = 0.0) -> None:
        for entry in self._loader.load(component):
            if penalty:
                self._soften(entry, penalty)

    def remove(self, component: Any) -> None:
        self._loader.unload(component)

    def expect_many_blocks(self) -> None:
        if not isinstance(self._highs, PyomoProgram):
            self._highs.price_cheaply()

    def expect_dense_rows(self) -> None:
        if not isinstance(self._highs, PyomoProgram):
            self._highs.price_exactly()

    def expect_tiny_entries(self, many: bool) -> None:
        if not isinstance(self._highs, PyomoProgram):
            self._highs.scale(not many)

    def set_bounds(self, variables: Any, lower: Any, upper: Any) -> None:
        low, high = (np.broadcast_to(bound, variables.shape).astype(float).ravel() for bound in (lower, upper))
        self._highs.set_bounds(self._loader[variables].columns, low, high)

    @contextmanager
    def fixed(self, variables: Any, values: Any, bounds: Sequence[Any]) -> Iterator[None]:
        """For a while the variables have these values. Then they have ``bounds`` again."""
        self.set_bounds(variables, values, values)
        try:
            yield
        finally:
            self.set_bounds(variables, *bounds)

    @property
    def has_snapshots(self) -> bool:
        """Another solver keeps no matrix, and the rows of an AC grid change from solve to solve."""
        return not isinstance(self._highs, PyomoProgram) and not self._ac.networks

    def columns_of(self, variables: Any) -> Ints:
        return self._loader[variables].columns

    def snapshot(self, without: System, steps: int, held: Solved | None) -> Snapshot:
        """As it stands, but for one system. With ``held``, the integers are fixed at their values there."""
        integers = self._highs.integers
        integers = integers[held.raw.has(integers)] if held else integers[:0]
        with self._holding(integers, np.rint(held.raw.values(integers))) if held else nullcontext():
            return snapshot(self._loader, without, steps)

    def dearest(self, system: System) -> float:
        """The largest price on any variable of a system."""
        columns = [self._loader[var].columns for var in system.block.component_objects(Var)]
        return float(np.abs(self._highs.cost[np.concatenate(columns)]).max(initial=0))

    @property
    def has_integers(self) -> bool:
        return len(self._highs.integers) > 0

    @contextmanager
    def objective(self, *terms: tuple[Any, Any], added: bool = False) -> Iterator[None]:
        """For a while, minimise rates × variables: instead of the costs, or ``added`` to them."""
        highs = self._highs
        cost = highs.cost * added
        for variables, rates in terms:
            cost[self._loader[variables].columns] += np.broadcast_to(rates, variables.shape).ravel()
        columns, before = highs.columns, self._costs_count
        highs.set_costs(columns, cost[columns])
        self._costs_count = self._violations_count = added
        try:
            yield
        finally:
            self._costs_count = self._violations_count = before
            highs.set_costs(highs.columns, highs.cost[highs.columns])

    def solve(
        self, precision: float = PRECISION, *, integers: bool = True, gap: float = 0.0, most_nodes: int | None = None
    ) -> Solved | None:
        """The optimum, or None if there is no solution.

        Without ``integers`` they may take any value. ``gap`` widens the program's own, for this choice of them.
        ``most_nodes`` stops branch and bound as a time limit does.
        """
        if not self._screened:
            self._screened = True
            self._screen_lines()
        relaxed = self._solve_linear(precision)
        if relaxed is None or not (integers and self.has_integers):
            return relaxed
        gap = max(gap, self._gap)
        if rounded := self._rounded_up(relaxed, precision, gap):
            return rounded
        highs, choice = self._highs, Choice()
        with_equal_units = next((system for system in self._systems if system.has_equal_units), None)
        if with_equal_units and isinstance(highs, HighsProgram) and relaxed.raw.knows(highs.integers):
            values = relaxed.raw.values(highs.integers)
            steps = self._loader.places(highs.integers) % with_equal_units.steps
            choice = choice_with_equal_units_as_one(highs, values, steps, self._own_share(gap), self.clock)
        return self._solve_integers(precision, max(relaxed.bound, choice.bound), gap, choice.integers, most_nodes)

    def _own_share(self, gap: float) -> float:
        """Of a gap, for branch and bound. The rest is for tangents, or for the search that asked for a wider one."""
        return gap * (0.5 if self._squares() or gap > self._gap else 0.95)

    def is_fractional(self, solved: Solved) -> bool:
        if not solved.raw.knows(self._highs.integers):  # a battery's guard has come in since
            return True
        values = solved.raw.values(self._highs.integers)
        return bool((np.abs(values - np.rint(values)) > WHOLE).any())

    def _rounded_up(self, relaxed: Solved, precision: float, gap: float) -> Solved | None:
        """If that is within the gap, it spares branch and bound, which takes long to set out."""
        integers = self._highs.integers
        if isinstance(self._highs, PyomoProgram):  # it has no basis to go on from
            return None
        solved = self._solve_fixed(integers, np.ceil(relaxed.raw.values(integers) - WHOLE), precision)
        if solved is None or len(self._highs.integers) > len(integers):
            return None
        is_near = solved.objective - relaxed.bound <= gap * abs(solved.objective)
        return replace(solved, bound=relaxed.bound) if is_near else None

    def solve_like(self, other: Solved, precision: float = PRECISION) -> Solved | None:
        """The optimum with the integers of ``other``. None if there is none, or if more integers were needed."""
        integers = self._highs.integers
        if not other.raw.knows(integers):  # a battery's guard has come in since
            return self.solve(precision)
        solved = self._solve_fixed(integers, np.rint(other.raw.values(integers)), precision)
        return solved if len(self._highs.integers) == len(integers) else None

    def solve_once(self, like: Solved | None) -> Solved | None:
        """A rough optimum, with the limits and tangents so far. It has the integers of ``like``, or else any values."""
        integers = self._highs.integers
        known = like is not None and like.raw.knows(integers)
        with self._holding(integers, like.raw.values(integers)) if like and known else nullcontext():
            answer = self._run()
            raw = self._highs.solution()
        return Solved(answer.objective, answer.objective, raw, self._loader) if answer.status == "optimal" else None

    def with_prices(self, solved: Solved, balances: Sequence[Any], steps: int = 0, sign: float = 1.0) -> Solved:
        """An optimum whose duals of ``balances`` are the cost of a little more. With ``steps``, in each by itself."""
        highs, integers = self._highs, self._highs.integers
        rows = np.concatenate([np.zeros(0, int), *(self._loader[own].rows for own in balances)])
        if not len(rows) or not solved.raw.knows(integers):
            return solved
        if self._ac.networks and not self._ac.is_last(solved):  # its rows have given way to others
            with self.clock.lifted():
                solved = self.solve_like(solved) or solved
        with self._holding(integers, np.rint(solved.raw.values(integers))), self._ac.near_the_last():
            in_haste = isinstance(highs, PyomoProgram) or self.clock.is_over()
            return one_sided_duals(highs, solved, rows, sign, 0 if in_haste else steps)

    def explain(self, steps: int) -> list[Fault]:
        """The least that the limits would have to give for there to be a solution. Spoils the program."""
        highs = self._highs
        highs.cost[:] = 0
        highs.set_costs(highs.columns, highs.cost[highs.columns])
        self._costs_count, self._gap = False, 0.05
        self.soften(1.0)
        with self.clock.lifted():
            return DeletionFilter(self.solve, self._loader, steps).faults()

    def soften(self, penalty: float) -> None:
        """The limits of all that it holds may be broken at this price."""
        self._systems = dict.fromkeys(self._systems, penalty)
        self._ac.networks = dict.fromkeys(self._ac.networks, penalty)
        for entry in self._loader.loaded.values():
            self._soften(entry, penalty)

    def _soften(self, entry: Loaded, penalty: float) -> None:
        if entry.limit is None:
            return
        cost = penalty * np.broadcast_to(entry.limit.weight, len(entry.rows))
        if entry.slacks is None:
            entry.slacks = np.array([self._highs.add_slacks(entry.rows, sign, cost) for sign in (1.0, -1.0)])
        for columns in entry.slacks:
            self._highs.cost[columns] = cost
            self._highs.set_costs(columns, cost * self._violations_count)

    def _squares(self) -> list[OuterApproximation]:
        found = (entry.squares for entry in self._loader.loaded.values() if entry.squares)
        return [squares for squares in found if self._costs_count or not squares.is_cost]

    def _constant(self) -> float:
        own = sum(entry.constant for entry in self._loader.loaded.values() if entry.minimised) * self._costs_count
        return own + sum(squares.constant for squares in self._squares())

    def _run(self, mip_gap: float | None = None, most_nodes: int | None = None) -> Answer:
        """The objective is the whole cost, so that a gap is a share of that."""
        self._ac.renew()
        self._highs.set_offset(self._constant())
        answer = self._highs.solve(self.clock.left(), mip_gap, most_nodes)
        if answer.status == "stopped":
            raise OutOfTime
        return answer

    def _add_violated(self, solved: Solved) -> bool:
        new = [(c, penalty) for system, penalty in self._systems.items() for f in system.checks for c in f(solved)]
        for component, penalty in new:
            self.add(component, penalty)
        return bool(new)

    def _screen_lines(self) -> None:
        """Find the line limits that bind without ramps. Steps are then apart, so an iteration costs a fraction."""
        checks = [(system.line_check, penalty) for system, penalty in self._systems.items() if system.line_check]
        ramps = [entry.rows for entry in self._loader.loaded.values() if getattr(entry.component, "is_ramp", False)]
        if not checks or sum(map(len, ramps)) < MANY_RAMPS:
            return
        with self._highs.without(np.concatenate(ramps)):
            while self._run().status == "optimal":
                solved = Solved(-np.inf, -np.inf, self._highs.solution(), self._loader)
                if not (new := [(rows, penalty) for check, penalty in checks for rows in check(solved)]):
                    break
                for rows, penalty in new:
                    self.add(rows, penalty)

    def _add_bounding_limits(self) -> None:
        """The program is unbounded. Limits that are not in it yet may bound it, and a far-off solution breaks them."""
        with self._highs.boxed(BOX):
            raw = self._highs.solution() if self._run().status == "optimal" else None
        if raw is None or not self._add_violated(Solved(-np.inf, -np.inf, raw, self._loader)):
            raise InputError(UNBOUNDED)

    def _solve_linear(self, precision: float) -> Solved | None:
        return self._ac.solve(precision) if self._ac.networks else self._solve_convex(precision)

    def _solve_convex(self, precision: float) -> Solved | None:
        """Solve, add the violated limits and the missing tangents, and solve again until there are none."""
        for _ in range(MOST_PASSES):
            answer = self._run()
            if answer.status == "infeasible":
                return None
            if answer.status == "unbounded":
                self._add_bounding_limits()
                continue
            raw, squares, bound = self._highs.solution(), self._squares(), answer.objective
            shortfall = sum(float(s.shortfall(raw).sum()) for s in squares if s.is_cost)
            solved = Solved(bound + shortfall, bound, raw, self._loader)
            allowed = precision * max(abs(bound), 1e-3)
            each = allowed / sum(len(s.x) for s in squares) if shortfall > allowed else np.inf
            price_share = PRICE_SHARE if precision <= PRECISION else np.inf
            refined = [s.refine(raw, each, price_share) for s in squares]
            if not self._add_violated(solved) and not any(refined):
                return solved
        raise SolverFailure("The limits and costs did not settle.")

    def _solve_integers(
        self, precision: float, bound: float, gap: float, first: Floats | None, most_nodes: int | None
    ) -> Solved | None:
        """Choose the integers, then fix them and solve again, for the true cost and for prices.

        A ``first`` choice is tried before that.
        """
        highs, tried, integers = self._highs, set(), self._highs.integers
        best: Solved | None = None
        if first is not None:
            with self.clock.lifted():
                best, best_choice = self._solve_fixed(integers, first, precision), first
            best = best if len(highs.integers) == len(integers) else None
            if best and best.objective - bound <= gap * abs(best.objective):
                return replace(best, bound=min(bound, best.objective))
        while True:
            integers = highs.integers
            highs.set_integer(integers, True)
            try:
                answer = self._run(self._own_share(gap), most_nodes)
            except OutOfTime:
                if best is None:
                    raise
                answer = Answer("stopped", bound=-np.inf)
            finally:
                chosen = np.rint(highs.solution().values(integers))
                highs.set_integer(integers, False)
            if answer.status == "infeasible":
                return None
            bound, stopped = max(bound, answer.bound), answer.status != "optimal"
            fresh = answer.status != "stopped" and chosen.tobytes() not in tried
            if fresh:
                tried.add(chosen.tobytes())
                with self.clock.lifted():
                    solved = self._solve_fixed(integers, chosen, precision)
                if len(highs.integers) > len(integers) and not stopped:
                    best, tried = None, set()
                    continue
                if solved and (best is None or solved.objective < best.objective):
                    best, best_choice = solved, chosen
            if best and (stopped or not fresh or best.objective - bound <= gap * abs(best.objective)):
                with self.clock.lifted():
                    final = best if fresh and best is solved else self._solve_fixed(integers, best_choice, precision)
                return replace(final or best, bound=min(bound, best.objective), stopped=stopped)
            if stopped or not fresh:
                raise OutOfTime if stopped else SolverFailure("The choice of integers did not settle.")

    def _solve_fixed(self, integers: Ints, values: Floats, precision: float) -> Solved | None:
        with self._holding(integers, values):
            return self._solve_linear(precision)

    @contextmanager
    def _holding(self, integers: Ints, values: Floats) -> Iterator[None]:
        highs = self._highs
        highs.set_bounds(integers, values, values)
        try:
            yield
        finally:
            highs.set_bounds(integers, highs.lower[integers], highs.upper[integers])
