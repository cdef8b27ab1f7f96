"""The outages that N-1 covers. Each is that of one physical unit: a circuit, or a group of lines."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gridheat.arrays import Bools, Floats, Ints
from gridheat.graphs.connectivity import components
from gridheat.topology.grid import Grid

AT_ONCE = 256  # outages whose factors are computed together


class Outages:
    """``members`` has a row of lines for each outage. A shorter group repeats its first line to fill the row.

    ``skipped`` names the groups that would cut off a bus that is not ``idle``, and the single lines that cut off any.
    """

    def __init__(self, grid: Grid, idle: Bools, covered: bool) -> None:
        self._grid = grid
        groups: dict[str | int, list[int]] = {}
        for number, line in enumerate(grid.lines if covered else ()):
            groups.setdefault(line.outage_group or number, []).append(number)
        self.names: list[str] = []
        self.skipped: list[str] = []
        kept = []
        for key, members in groups.items():
            name = key if isinstance(key, str) else grid.lines[key].name
            whole = [i for i in members if grid.lines[i].circuits == 1]
            if not all(grid.lines[i].contingency for i in members):
                continue
            splits = grid.splits_grid[whole].any() if len(members) == 1 else self._cuts_off(whole, idle)
            if splits:
                self.skipped.append(name)
                continue
            if isinstance(key, str):
                noun = "outage group"
            elif whole:
                noun = "line"
            else:
                noun = "one circuit of line"
            self.names.append(f'{noun} "{name}"')
            kept.append(members)
        self._sizes = list(map(len, kept))
        width = max(self._sizes, default=1)
        self.members = np.array([lines + lines[:1] * (width - len(lines)) for lines in kept], int).reshape(-1, width)

    def lodf(self) -> Iterator[tuple[int, Floats]]:
        """For each outage, ``factors``: the flows after it are flows + factors @ flows[members].

        A line that loses one of its circuits gets the flow that would load all of them as it loads the rest.
        """
        grid = self._grid
        width = self.members.shape[1]
        for start in range(0, len(self.members), AT_ONCE):
            chunk = self.members[start : start + AT_ONCE]
            transfers, places = self._transfers(chunk) if start else self._first_transfers
            for number, (members, rows) in enumerate(zip(chunk, places, strict=True), start):
                size = self._sizes[number]
                factors = np.zeros((len(grid.lines), width))
                lines = members[:size]
                transfer = transfers[rows[:size]].T
                lost = np.array([1 / grid.lines[i].circuits for i in lines])
                # A transfer across each member stands in for its loss. A cut-off star point makes that singular.
                left = np.eye(size) - lost[:, None] * transfer[lines]
                inverse = 1 / left if size == 1 else np.linalg.pinv(left, 1e-9)
                factors[:, :size] = transfer @ (inverse * lost)
                factors[lines[lost == 1]] = -np.eye(size, width)[lost == 1]
                yield number, factors

    def _transfers(self, chunk: Ints) -> tuple[Floats, Ints]:
        """A row for each distinct line of ``chunk``, and the row of each of its cells."""
        lines, at = np.unique(chunk, return_inverse=True)
        return self._grid.transfers(lines).T.copy(), at.reshape(chunk.shape)

    @cached_property
    def _first_transfers(self) -> tuple[Floats, Ints]:
        """Only the first chunk is cached. For most grids there is no other."""
        return self._transfers(self.members[:AT_ONCE])

    def _cuts_off(self, lines: list[int], idle: Bools) -> bool:
        grid = self._grid
        label = components(grid.nodes, *np.delete(grid.ends, lines, axis=1))[grid.node]
        return len(set(label[~idle])) > len(set(grid.island[~idle]))
