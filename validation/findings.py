"""What a comparison hands to the page and to the tests."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import inf
from typing import Any, NamedTuple

import numpy as np


class Figure(NamedTuple):
    """A measured figure. It has a target if either bound is finite."""

    value: float
    unit: str
    low: float = -inf
    high: float = inf

    @property
    def met(self) -> bool:
        return self.low <= self.value <= self.high

    @property
    def target(self) -> str:
        if self.low == -inf:
            return "" if self.high == inf else f"at most {self.high:,.6g}"
        return f"{self.low:,.6g} to {self.high:,.6g}"


class Plot(NamedTuple):
    """Lines by name, as x and y. Those named in ``dotted`` are drawn as points."""

    title: str
    x_label: str
    y_label: str
    lines: dict[str, tuple[Any, Any]]
    dotted: tuple[str, ...] = ("measured",)


@dataclass
class Findings:
    title: str
    method: str
    credit: str
    figures: dict[str, Figure] = field(default_factory=dict)
    plots: list[Plot] = field(default_factory=list)

    def missed(self) -> dict[str, Figure]:
        return {name: figure for name, figure in self.figures.items() if not figure.met}


def rmse(model: Any, measured: Any) -> float:
    return float(np.sqrt(np.mean((np.asarray(model) - np.asarray(measured)) ** 2)))
