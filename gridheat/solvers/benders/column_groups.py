"""Solutions of the power side, split into parts that a heat operator may combine (Dantzig–Wolfe decomposition).

The variables fall into *groups*: those that the rows of one time step join. Any convex combination of a group's known
values keeps those rows. The rows that span steps, such as ramps and minimum times, become limits on the combination.
So every combination within the limits is a solution, and the rows of the grid itself never leave this side.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import block_array, csr_array, diags_array, vstack
from scipy.sparse.csgraph import connected_components

from gridheat.arrays import Bools, Floats, Ints
from gridheat.solvers.benders.messages import Entries, LinkedBids
from gridheat.solvers.snapshot import Snapshot

TOLERANCE = 1e-9  # a tenth of the solver's, so that it accepts every combination
ROUNDING = 1e-11  # a smaller difference is none


class ColumnGroups:
    """``coupling`` has the places of the coupling variables in the ``program``, with a row for each port."""

    def __init__(self, program: Snapshot, coupling: Ints) -> None:
        self._program = program
        self._coupling = coupling
        mip = program.mip
        self._is_free = mip.lower < mip.upper
        pattern = csr_array((mip.matrix != 0) @ diags_array(self._is_free * 1.0))
        pattern.eliminate_zeros()
        self._is_linking = _spans_steps(pattern, program.steps)
        within_steps = pattern[~self._is_linking]
        graph = block_array([[None, within_steps.T], [within_steps, None]])
        count, labels = connected_components(graph, directed=False)
        self._group_of_variable, group_of_row = np.split(labels, [len(self._is_free)])
        self._variables_of_group = _membership(self._group_of_variable, count)
        self._rows_of_group = _membership(group_of_row, count)

    @property
    def linking_rows(self) -> Ints:
        return np.flatnonzero(self._is_linking)

    def bids(self, solutions: Floats, integer_gap: float | None) -> LinkedBids:
        """A bid for each group of each solution (a column), as a move away from the first, which keeps every row.

        Args:
            integer_gap: If given, the integers must be whole, and are to be chosen to within this cost.
        """
        mip, coupling = self._program.mip, self._coupling.ravel()
        origin = solutions[:, 0]
        integers = np.flatnonzero(mip.is_integer & (integer_gap is not None))
        moves, groups = self._moves(origin, solutions)
        costs = self._program.cost_of_moves(origin, moves)
        visible = vstack([moves[coupling], mip.matrix[self._is_linking] @ moves, moves[integers]])
        kept = _cheapest_of_equals(visible, groups, costs)
        moves, costs = moves[:, kept], costs[kept]
        present, groups = np.unique(groups[kept], return_inverse=True)

        integers = integers[np.diff(moves[integers].indptr) > 0]
        lowest = np.ceil(np.maximum(mip.lower, origin - LinkedBids.LARGEST / 2))
        whole = moves[integers], (lowest - origin)[integers], (mip.upper - origin)[integers]
        convex = _membership(groups, len(present)), np.zeros(len(present)), np.ones(len(present))
        rows, least, most = zip(whole, convex, self._linking_limits(origin, moves, groups), strict=True)
        return LinkedBids(
            origin=np.maximum(origin[self._coupling], 0),
            costs=costs.tolist(),
            moves=Entries.of(moves[coupling]),
            limits=Entries.of(vstack(rows)),
            least=np.concatenate(least).tolist(),
            most=np.minimum(np.concatenate(most), LinkedBids.LARGEST).tolist(),
            whole=len(integers),
            gap=integer_gap or 0.0,
        )

    def _moves(self, origin: Floats, solutions: Floats) -> tuple[csr_array, Ints]:
        """A column for each group of each solution: how it differs from ``origin``. And each column's group.

        A variable that is a group by itself may also go to its bounds.
        """
        mip, group = self._program.mip, self._group_of_variable
        is_alone = np.bincount(group)[group] == 1
        at_bounds = [np.where(is_alone & np.isfinite(bound), bound, origin) for bound in (mip.lower, mip.upper)]
        solutions = np.where(self._is_free[:, None], np.column_stack([solutions, *at_bounds]), origin[:, None])
        differences = (solutions - origin[:, None]) * self._is_feasible(solutions)[group]
        variable, solution = np.nonzero(np.abs(differences) > ROUNDING)
        keys, column = np.unique(group[variable] * solutions.shape[1] + solution, return_inverse=True)
        moves = csr_array((differences[variable, solution], (variable, column)), (len(origin), len(keys)))
        return moves, keys // solutions.shape[1]

    def _is_feasible(self, solutions: Floats) -> Bools:
        """For each group and solution. One of an earlier stage can break new tangents, bounds or line limits."""
        mip, rows = self._program.mip, ~self._is_linking
        broken_rows = _is_outside(mip.matrix[rows] @ solutions, mip.least[rows], mip.most[rows])
        broken_bounds = _is_outside(solutions, mip.lower, mip.upper)
        return self._rows_of_group @ broken_rows + self._variables_of_group @ broken_bounds == 0

    def _linking_limits(self, origin: Floats, moves: csr_array, groups: Ints) -> tuple[csr_array, Floats, Floats]:
        """The rows that span steps and that some combination would break, each scaled to a reach of 1."""
        mip = self._program.mip
        rows = mip.matrix[self._is_linking]
        changes = csr_array(rows @ moves)
        changes.data[np.abs(changes.data) < ROUNDING] = 0
        changes.eliminate_zeros()
        least = np.minimum(mip.least[self._is_linking] - rows @ origin, 0)
        most = np.maximum(mip.most[self._is_linking] - rows @ origin, 0)
        lowest, highest = _reach(changes, groups)
        may_bind = (lowest < least - TOLERANCE) | (highest > most + TOLERANCE)
        scale = 1 / np.maximum(highest, -lowest)[may_bind]
        scaled = diags_array(scale) @ changes[may_bind]
        return scaled, np.maximum(least[may_bind] * scale, -1), np.minimum(most[may_bind] * scale, 1)


def _spans_steps(pattern: csr_array, steps: Ints) -> Bools:
    """For each row, whether its variables belong to several time steps."""
    entries = pattern.tocoo()
    first = np.full(pattern.shape[0], steps.max(initial=0))
    last = np.zeros(pattern.shape[0], int)
    np.minimum.at(first, entries.row, steps[entries.col])
    np.maximum.at(last, entries.row, steps[entries.col])
    return first < last


def _membership(labels: Ints, count: int) -> csr_array:
    """A row for each label, with 1 at the places that have it."""
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), (count, len(labels)))


def _is_outside(values: Floats, least: Floats, most: Floats) -> Bools:
    return (values < least[:, None] - TOLERANCE) | (values > most[:, None] + TOLERANCE)


def _cheapest_of_equals(visible: csr_array, groups: Ints, costs: Floats) -> Ints:
    """Of a group's moves whose ``visible`` columns are equal, the cheapest. A randomly weighted sum compares them."""
    weights = np.random.default_rng(0).uniform(1, 2, visible.shape[0])
    checksum = np.round(weights @ visible, 8)
    order = np.lexsort((costs, checksum, groups))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(groups[order]) != 0) | (np.diff(checksum[order]) != 0)
    has_effect = (checksum[order] != 0) | (costs[order] < -TOLERANCE)
    return order[is_first & has_effect]


def _reach(changes: csr_array, groups: Ints) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each row, if each group takes one of its moves, or none."""
    entries, group_count = changes.tocoo(), groups.max(initial=0) + 1
    keys, pair = np.unique(entries.row.astype(int) * group_count + groups[entries.col], return_inverse=True)
    lowest, highest = np.zeros(len(keys)), np.zeros(len(keys))
    np.minimum.at(lowest, pair, entries.data)
    np.maximum.at(highest, pair, entries.data)
    sums = _membership(keys // group_count, changes.shape[0])
    return sums @ lowest, sums @ highest
