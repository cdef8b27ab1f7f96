"""Power that is heat times a rising function of the supply temperature. That is not convex."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.arrays import Floats, ratio


@dataclass(frozen=True)
class TemperatureCurve:
    """``power = heat × per_heat(supply)``, with a row a unit.

    Attributes:
        per_heat: Gives the function and its slope. Between its ``kinks_c`` it is straight or concave.
        range_c: The lowest and the highest supply of each unit's station.
    """

    stations: Sequence[str]
    power: Affine
    heat: Affine
    most_heat: Floats
    per_heat: Callable[[Floats], tuple[Floats, Floats]]
    range_c: tuple[Floats, Floats]
    kinks_c: Sequence[Floats]

    def tangent(self, supply_c: Affine, heat: Floats, at_c: Floats) -> Affine:
        """The curve's residual to first order, which must be zero. It is exact if the supply stays ``at_c``."""
        value, slope = self.per_heat(at_c)
        return self.power - self.heat * value - (supply_c - at_c) * (heat * slope)

    def envelope(self, supply_c: Affine) -> list[Affine]:
        """Expressions that are ≥ 0 at every point of the curve: McCormick's rows, with lines below the function."""
        ones = np.ones_like(self.most_heat)
        lowest_c, highest_c = (edge * ones for edge in self.range_c)
        points = [lowest_c, highest_c, *(np.clip(kink * ones, lowest_c, highest_c) for kink in self.kinks_c)]
        values = [self.per_heat(point)[0] for point in points]
        at_lowest, at_highest = values[:2]
        rows = [self.power - self.heat * at_lowest, self.heat * at_highest - self.power]
        for start_c, start in zip(points[::2], values[::2], strict=True):
            slope = ratio(at_highest - start, highest_c - start_c)
            level = np.min([value - slope * point for point, value in zip(points, values, strict=True)], axis=0)
            line_less_highest = supply_c * slope + level - at_highest
            rows.append(self.power - self.heat * at_highest - line_less_highest * self.most_heat)
        return rows
