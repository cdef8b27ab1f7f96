"""The cuts of one stage, as rows of the master (eq. 35, 37, 39)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.rows import Rows, priced, variables
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault
from gridheat.solvers.benders.messages import Cut
from gridheat.solvers.program import Program

STEEPEST = 100.0


class Cuts(System):
    """``estimate`` stands for each subproblem's cost. Costs can be negative, so only cuts bound it."""

    def __init__(self, power: System, rows_of: Sequence[Ints]) -> None:
        super().__init__(power.case)
        self._coupling = power.block.coupling
        self._rows_of = rows_of
        self._estimates = self.new_block("estimates")
        self._estimates.value = variables(len(rows_of), 1)
        self.charge(self._estimates, priced(self._estimates.value, 1 / self.horizon.step_h))
        self._estimates.allowed = variables(1, 1, 0, 0)  # by how much every cut may be broken
        self._added: list[tuple[Rows, csr_array]] = []
        self._stations = [port.station for port in power.ports]
        self._is_requirement = np.array([port.is_requirement for port in power.ports], bool)[:, None]

    def add(self, cuts_of: Sequence[Sequence[Cut]]) -> Rows:
        """Rows for each subproblem's cuts."""
        owned = [(number, cut) for number, cuts in enumerate(cuts_of) for cut in cuts]
        slopes = np.zeros((len(owned), *self._coupling.shape))
        weights = np.zeros((len(owned), len(cuts_of)))
        for row, (number, cut) in enumerate(owned):
            slopes[row, self._rows_of[number]] = cut.slopes
            weights[row, number] = not cut.feasibility
        # A cut holds without its falling slopes on requirements. With reserve, nothing here bounds those from above,
        # and the master would follow even a rounding error without end.
        slopes[self._is_requirement & (slopes < 0)] = 0
        dense = slopes.reshape(len(owned), len(self._coupling))
        # A steep row would turn the solver's tolerance on its dual into a wrong bound.
        scale = 1 / np.maximum(np.abs(dense).max(axis=1, initial=0) / STEEPEST, 1)
        terms = [(self._coupling, csr_array(dense)), (self._estimates.value, csr_array(-weights))]
        excess = Affine(np.array([cut.constant for _, cut in owned]), terms) * scale
        excess -= Affine.of(self._estimates.allowed)[np.zeros(len(owned), int)]
        # If the cuts leave no point, each is attributed to the station that weighs most in it.
        cells = np.abs(dense).argmax(axis=1) if dense.size else np.zeros(len(owned), int)
        rows = Rows(excess, -np.inf, 0, Limit(self._explain, 1, cells))
        self._added.append((rows, excess.terms[0][1]))
        return self.attach("cuts", rows)

    @contextmanager
    def set_aside(self, program: Program, solution: Solution) -> Iterator[None]:
        """For a while the cuts do not count, and the estimates stay as they are in ``solution``."""
        block = self._estimates
        program.set_bounds(block.allowed, 0, np.inf)
        try:
            with program.fixed(block.value, solution.of(block.value), (-np.inf, np.inf)):
                yield
        finally:
            program.set_bounds(block.allowed, 0, 0)

    @property
    def estimates(self) -> list[Any]:
        return list(self._estimates.value.values())

    def estimate(self, solution: Solution) -> float:
        return solution.value(self._estimates.cost)

    def binding_slopes(self, solution: Solution) -> Floats:
        """The cuts' slopes, blended by their duals: how the heat side's cost changes with the point."""
        blend = sum((-solution.duals(rows) @ slopes for rows, slopes in self._added), np.zeros(len(self._coupling)))
        return blend.reshape(self._coupling.shape)

    def _explain(self, port: int, steps: Ints, violation: Floats) -> Fault:
        cause = (
            "the power side cannot give it the heat that its operator needs. Over the whole horizon they are at least "
            f"{np.abs(violation).max() * self.horizon.step_h:.3g} MWh apart."
        )
        return Fault(cause, f'station "{self._stations[port]}"')
