"""A program as plain arrays, in which each variable knows its time step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gridheat.algebra.system import System
from gridheat.arrays import Bools, Floats, Ints
from gridheat.solvers.loader import Loader
from gridheat.solvers.solution import Solved
from gridheat.solvers.symmetry import Mip


@dataclass(frozen=True)
class Snapshot:
    """Up to a constant, the cost is that of ``mip``, plus ``weights`` × the square of each variable.

    Attributes:
        columns: The variables' lasting numbers in the program, rising.
        linear: The same with tangents in place of the squares. Its first rows and columns are those of ``mip``.
    """

    mip: Mip
    weights: Floats
    columns: Ints
    steps: Ints
    linear: Mip

    def values(self, solved: Solved) -> Floats:
        """A variable that has come in since ``solved`` is 0."""
        known = self.columns[solved.raw.has(self.columns)]
        return self.aligned(known, solved.raw.values(known))

    def aligned(self, columns: Ints, values: Floats) -> Floats:
        """Values by lasting number, from an earlier snapshot, as values of these variables."""
        _, here, there = np.intersect1d(self.columns, columns, assume_unique=True, return_indices=True)
        aligned = np.zeros((len(self.columns), *values.shape[1:]))
        aligned[here] = values[there]
        return aligned

    def cost_of_moves(self, origin: Floats, moves: csr_array) -> Floats:
        return (self.mip.cost + 2 * self.weights * origin) @ moves + self.weights @ moves.power(2)


def snapshot(loader: Loader, without: System, steps: int) -> Snapshot:
    """All that is loaded, but for one system."""
    highs = loader.highs
    whole = highs.as_mip()[0]
    columns, rows = highs.columns, highs.rows
    left_out = [loader[part] for part in without.block.component_objects() if id(part) in loader.loaded]
    squares = [entry.squares for entry in loader.loaded.values() if entry.squares and entry.squares.is_cost]

    keeps_column = ~_is_among(columns, [entry.columns for entry in left_out])
    keeps_row = ~_is_among(rows, [entry.rows for entry in left_out])
    is_tangent = _is_among(columns, [square.segments for square in squares])
    is_tangent_row = _is_among(rows, [square.rows for square in squares])
    true_columns = np.flatnonzero(keeps_column & ~is_tangent)
    true_rows = np.flatnonzero(keeps_row & ~is_tangent_row)
    mip = _part(whole, true_rows, true_columns)
    with_tangents = np.append(true_columns, np.flatnonzero(is_tangent))
    linear = _part(whole, np.append(true_rows, np.flatnonzero(is_tangent_row)), with_tangents)
    numbers = columns[true_columns]
    weights = np.zeros(len(numbers))
    for square in squares:
        np.add.at(weights, np.searchsorted(numbers, square.x), square.weight)
    return Snapshot(mip, weights, numbers, loader.places(numbers) % steps, linear)


def _part(mip: Mip, rows: Ints, columns: Ints) -> Mip:
    return Mip(
        matrix=mip.matrix[rows][:, columns],
        cost=mip.cost[columns],
        lower=mip.lower[columns],
        upper=mip.upper[columns],
        is_integer=mip.is_integer[columns],
        least=mip.least[rows],
        most=mip.most[rows],
        offset=mip.offset,
    )


def _is_among(numbers: Ints, parts: list[Ints]) -> Bools:
    return np.isin(numbers, np.concatenate([np.zeros(0, int), *parts]))
