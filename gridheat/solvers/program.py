"""The solver interface: blocks go in and out, and a solve returns only when every limit holds."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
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
from gridheat.solvers.integer_choice import WHOLE, IntegerChoice, IntegerValues
from gridheat.solvers.loader import Loaded, Loader
from gridheat.solvers.outer_approximation import OuterApproximation
from gridheat.solvers.prices import one_sided_duals
from gridheat.solvers.pyomo_solvers import PyomoProgram
from gridheat.solvers.snapshot import Snapshot, snapshot
from gridheat.solvers.solution import Solved

PRECISION = 5e-8  # of the true cost, where squares are stood in for by tangents
PRICE_SHARE = 4e-4  # how near a square's slope is to the true one, at that precision
MOST_PASSES = 500
MANY_RAMPS = 500  # rows; with fewer, screening the lines costs more than it saves
BOX = 1e7  # stands in for infinite bounds, to find the lazy limits that bound a program
UNBOUNDED = (
    "The cost has no lower limit: units with infinite power limits trade with each other, "
    "or a variable of an extension or a component lacks a bound."
)


class Program:
    """Systems and further components, solved together."""

    def __init__(self, clock: Clock, gap: float = 1e-6, solver: Any = "highs") -> None:
        self.clock = clock
        self._gap = gap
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
        fixed = self.integers_of(held) if held else None
        with self._holding(fixed.columns, fixed.values) if fixed else nullcontext():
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
        columns = highs.columns
        before = self._costs_count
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
        choice = IntegerChoice(
            self._highs,
            self.clock,
            gap,
            branch=lambda: self._run(self._mip_gap(gap), most_nodes),
            solve_fixed=partial(self._solve_fixed, precision=precision),
        )
        keeps_basis = not isinstance(self._highs, PyomoProgram)  # without one, rounding is no short cut
        if keeps_basis and (rounded := choice.rounded_up(relaxed)):
            return rounded
        first = self._choice_among_equal_units(relaxed, gap)
        return choice.by_branching(max(relaxed.bound, first.bound), first.integers)

    def _choice_among_equal_units(self, relaxed: Solved, gap: float) -> Choice:
        highs = self._highs
        system = next((system for system in self._systems if system.has_equal_units), None)
        if not system or not relaxed.raw.knows(highs.integers):
            return Choice()
        values = relaxed.raw.values(highs.integers)
        steps = self._loader.places(highs.integers) % system.steps
        return choice_with_equal_units_as_one(highs, values, steps, self._mip_gap(gap), self.clock)

    def _mip_gap(self, gap: float) -> float:
        """Branch and bound's share of a gap. The rest is for tangents, or for the search that asked for a wider one."""
        return gap * (0.5 if self._squares() or gap > self._gap else 0.95)

    def is_fractional(self, solved: Solved) -> bool:
        if not solved.raw.knows(self._highs.integers):  # a battery's guard has come in since
            return True
        values = solved.raw.values(self._highs.integers)
        return bool((np.abs(values - np.rint(values)) > WHOLE).any())

    def integers_of(self, solved: Solved) -> IntegerValues:
        """For ``solve_like``, where many solutions are to be kept."""
        integers = self._highs.integers
        known = integers[solved.raw.has(integers)]
        return IntegerValues(known, np.rint(solved.raw.values(known)))

    def solve_like(self, other: Solved | IntegerValues, precision: float = PRECISION) -> Solved | None:
        """The optimum with the integers of ``other``. None if there is none, or if more integers were needed."""
        integers = self._highs.integers
        held = self.integers_of(other) if isinstance(other, Solved) else other
        if (values := held.of(integers)) is None:  # a battery's guard has come in since
            return self.solve(precision)
        solved = self._solve_fixed(integers, values, precision)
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
        """An optimum whose duals of ``balances`` are the cost of a little more demand.

        With ``steps``, that is the cost of more in each step by itself, and not in all at once.
        """
        highs = self._highs
        integers = self._highs.integers
        rows = np.concatenate([np.zeros(0, int), *(self._loader[balance].rows for balance in balances)])
        if not len(rows) or not solved.raw.knows(integers):
            return solved
        if self._ac.networks and not self._ac.is_last(solved):  # the AC rows have been linearised anew since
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
        self._costs_count = False
        self._gap = 0.05
        self.soften(1.0)
        with self.clock.lifted():
            return DeletionFilter(self.solve, self._loader, steps).faults()

    def soften(self, penalty: float) -> None:
        """From now on, every limit in the program may be broken at this price."""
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
        approximations = (entry.squares for entry in self._loader.loaded.values() if entry.squares)
        return [squares for squares in approximations if self._costs_count or not squares.is_cost]

    def _constant(self) -> float:
        of_costs = sum(entry.constant for entry in self._loader.loaded.values() if entry.minimised) * self._costs_count
        return of_costs + sum(squares.constant for squares in self._squares())

    def _run(self, mip_gap: float | None = None, most_nodes: int | None = None) -> Answer:
        """The objective is the whole cost, so that a gap is a share of that."""
        self._ac.renew()
        self._highs.set_offset(self._constant())
        answer = self._highs.solve(self.clock.left(), mip_gap, most_nodes)
        if answer.status == "stopped":
            raise OutOfTime
        return answer

    def _add_violated(self, solved: Solved) -> bool:
        """Add the lazy limits that ``solved`` breaks. Says if there were any."""
        new = []
        for system, penalty in self._systems.items():
            for check in system.checks:
                new += [(component, penalty) for component in check(solved)]
        for component, penalty in new:
            self.add(component, penalty)
        return bool(new)

    def _screen_lines(self) -> None:
        """Find the line limits that bind without ramps. The steps are then independent, and quick to solve."""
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
            raw = self._highs.solution()
            squares = self._squares()
            bound = answer.objective
            shortfall = sum(float(square.shortfall(raw).sum()) for square in squares if square.is_cost)
            solved = Solved(bound + shortfall, bound, raw, self._loader)
            allowed = precision * max(abs(bound), 1e-3)
            allowed_per_square = allowed / sum(len(square.x) for square in squares) if shortfall > allowed else np.inf
            price_share = PRICE_SHARE if precision <= PRECISION else np.inf
            refined = [square.refine(raw, allowed_per_square, price_share) for square in squares]
            if not self._add_violated(solved) and not any(refined):
                return solved
        raise SolverFailure("The limits and costs did not settle.")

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
