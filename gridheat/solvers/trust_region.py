"""What the two trust-region searches share."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from gridheat.errors import StoppedError
from gridheat.solvers.stages import Coordinator, Outcome, Stage


@dataclass(frozen=True)
class Iterate:
    """A stage that was solved exactly: its cost without penalties, and its weighted violation in kelvin."""

    stage: Stage
    cost: float
    violation: float
    within_ranges: bool

    @classmethod
    def of(cls, stage: Stage, outcome: Outcome) -> Self:
        score = outcome.score
        return cls(stage, outcome.objective - stage.penalty * score.breach, score.breach, score.within_ranges)

    def merit(self, penalty: float) -> float:
        return self.cost + penalty * self.violation


def next_radius(radius: float, agreement: float, largest: float) -> float:
    """``agreement`` is the actual reduction over the predicted one."""
    if agreement <= 0:
        return radius / 3
    return radius / 2 if agreement < 0.35 else radius if agreement < 0.75 else min(radius * 1.6, largest)


def solve_again(
    coordinator: Coordinator, again: Stage, numbers: Iterator[int], gap: float, tolerated_k: float
) -> Outcome:
    """The best iterate to the full precision: with hard limits or, if it needs its tolerance, with its penalty."""
    outcome = coordinator.solve(replace(again, number=next(numbers), penalty=0), gap)
    outcome = outcome or coordinator.solve(replace(again, number=next(numbers)), gap)
    if outcome is None or outcome.score.breach > 5 * tolerated_k:
        raise StoppedError("The best schedule of the search did not keep every limit when it was solved once more.")
    return outcome
