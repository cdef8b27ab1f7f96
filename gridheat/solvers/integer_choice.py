"""The choice of a program's integers: by rounding, or by branch and bound.

Branch and bound sees only the limits and tangents that the program has so far. So each choice is then held, and the
program solved again. That adds what was missing, and gives the true cost and the prices.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.solvers.clock import Clock, OutOfTime
from gridheat.solvers.highs import Answer, HighsProgram, SolverFailure
from gridheat.solvers.solution import Solved

WHOLE = 1e-7  # how near to a whole number an integer must be


@dataclass(frozen=True)
class IntegerValues:
    """A solution's integers alone. A whole ``Solved`` grows with every row and column that the program ever had."""

    columns: Ints  # rising
    values: Floats

    def of(self, columns: Ints) -> Floats | None:
        """None if one of them has come into the program since."""
        if not np.isin(columns, self.columns).all():
            return None
        return self.values[np.searchsorted(self.columns, columns)]


@dataclass(frozen=True)
class IntegerChoice:
    """One choice, to within ``gap``.

    Attributes:
        branch: Runs branch and bound on the program as it stands.
        solve_fixed: The true optimum with these integers at these values. It can bring further integers into the
            program: those that keep a battery from charging and discharging at once.
    """

    highs: HighsProgram
    clock: Clock
    gap: float
    branch: Callable[[], Answer]
    solve_fixed: Callable[[Ints, Floats], Solved | None]

    def rounded_up(self, relaxed: Solved) -> Solved | None:
        """The linear optimum rounded up, if that is within the gap. Branch and bound takes long even to begin."""
        integers = self.highs.integers
        solved = self.solve_fixed(integers, np.ceil(relaxed.raw.values(integers) - WHOLE))
        if solved is None or len(self.highs.integers) > len(integers):
            return None
        return replace(solved, bound=relaxed.bound) if self._is_within_gap(solved, relaxed.bound) else None

    def by_branching(self, bound: float, first: Floats | None) -> Solved | None:
        """Branch until the best choice is within the gap, or a choice comes a second time. None if there is none.

        Args:
            bound: A lower bound that is known already.
            first: Values of the integers to try before any branching.
        """
        highs = self.highs
        integers = highs.integers
        tried: set[bytes] = set()
        best: Solved | None = None
        if first is not None:
            best, best_choice = self._solve_without_time_limit(integers, first), first
            if len(highs.integers) != len(integers):
                best = None
            if best and self._is_within_gap(best, bound):
                return replace(best, bound=min(bound, best.objective))
        while True:
            integers = highs.integers
            answer, chosen = self._branch_once(has_fallback=best is not None)
            if answer.status == "infeasible":
                return None
            bound = max(bound, answer.bound)
            stopped = answer.status != "optimal"
            is_new = answer.status != "stopped" and chosen.tobytes() not in tried
            if is_new:
                tried.add(chosen.tobytes())
                solved = self._solve_without_time_limit(integers, chosen)
                if len(highs.integers) > len(integers) and not stopped:  # the earlier choices lack the new integers
                    best = None
                    tried = set()
                    continue
                if solved and (best is None or solved.objective < best.objective):
                    best, best_choice = solved, chosen
            if best and (stopped or not is_new or self._is_within_gap(best, bound)):
                is_last_solve = is_new and best is solved
                final = best if is_last_solve else self._solve_without_time_limit(integers, best_choice)
                return replace(final or best, bound=min(bound, best.objective), stopped=stopped)
            if stopped:
                raise OutOfTime
            if not is_new:
                raise SolverFailure("The choice of integers did not settle.")

    def _branch_once(self, has_fallback: bool) -> tuple[Answer, Floats]:
        """How branch and bound ended, and its integers. With a choice to fall back on, the time may run out."""
        highs = self.highs
        integers = highs.integers
        highs.set_integer(integers, True)
        try:
            answer = self.branch()
        except OutOfTime:
            if not has_fallback:
                raise
            answer = Answer("stopped", bound=-np.inf)
        finally:
            chosen = np.rint(highs.solution().values(integers))
            highs.set_integer(integers, False)
        return answer, chosen

    def _solve_without_time_limit(self, integers: Ints, values: Floats) -> Solved | None:
        with self.clock.lifted():
            return self.solve_fixed(integers, values)

    def _is_within_gap(self, solved: Solved, bound: float) -> bool:
        return solved.objective - bound <= self.gap * abs(solved.objective)
