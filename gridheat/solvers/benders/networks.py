"""All subproblems of a run, as the master asks them: side by side, and each only about its own ports."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import TypeVar

import numpy as np

from gridheat.arrays import Floats, Ints
from gridheat.schema.ports import Port
from gridheat.solvers.benders.messages import Bids, Reply, Subproblem
from gridheat.solvers.coordinator import Score

T = TypeVar("T")


class Networks:
    """``rows`` has each network's rows of a point, and ``places`` each port's place within its network."""

    def __init__(self, subproblems: Sequence[Subproblem], ports: Sequence[Port], executor: Executor | None) -> None:
        self._subproblems = subproblems
        self._executor = executor
        row_of = {port: row for row, port in enumerate(ports)}
        self.rows = [np.array([row_of[port] for port in sub.ports], int) for sub in subproblems]
        place = {port: 0 if port.is_switch else i for sub in subproblems for i, port in enumerate(sub.ports)}
        self.places = [place.get(port, 0) for port in ports]
        self.is_switch = np.array([port.is_switch for port in ports], bool)[:, None]
        self.take_bids = all(sub.takes_bids for sub in subproblems)
        self.take_linked_bids = len(subproblems) == 1 and subproblems[0].takes_linked_bids and len(ports) > 0

    def __len__(self) -> int:
        return len(self._subproblems)

    def ask(self, question: Callable[[Subproblem, Ints], T]) -> list[T]:
        """``question`` is given each subproblem and its rows."""
        map_over = self._executor.map if self._executor else map
        return list(map_over(question, self._subproblems, self.rows))

    def evaluate(self, point: Floats, bids: Bids | None) -> list[Reply]:
        return self.ask(lambda sub, rows: sub.evaluate(point[rows], bids and bids.of(rows)))

    def settle(self, point: Floats) -> Score:
        return sum(self.ask(lambda sub, rows: sub.settle(point[rows])), Score())
