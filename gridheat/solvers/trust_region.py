"""What the two trust-region searches share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

from gridheat.solvers.stages import Outcome, Stage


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
