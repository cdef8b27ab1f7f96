"""Ramp limits, of units' outputs and of stations' supply temperatures."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Limit, Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault


class Switching(NamedTuple):
    """A committable unit's starts and stops by step. In those steps it may always cover the way to ``least``."""

    least: float
    starts: list[Any]
    stops: list[Any]


def add_ramps(
    builder: Builder, output: Variables, fields: tuple[str, str], switched: Mapping[int, Switching] | None = None
) -> None:
    """|output[t] − output[t − 1]| ≤ ramp × step. The horizon does not wrap round.

    ``fields`` names the ramp and the output before the first step.
    """
    system, units, switched = builder.system, builder.units, switched or {}
    most = [getattr(unit, fields[0]) * builder.step_h for unit in units]
    initial = [getattr(unit, fields[1]) if getattr(unit, "initial_on", True) else 0.0 for unit in units]

    def rule(i: int, t: int, way: int) -> Any:
        change = output[i, t] - (output[i, t - 1] if t else initial[i])
        if not way:
            return (-most[i], change, most[i])
        least, starts, stops = switched[i]
        further = max(least - most[i], 0)
        return change - further * starts[t] <= most[i] if way > 0 else (-most[i], change + further * stops[t], None)

    def explain(i: int, steps: Ints, violation: Floats) -> Fault:
        allowed = max(most[i], switched[i].least) if i in switched else most[i]
        needed = up((allowed + np.abs(violation).max()) / system.horizon.step_h)
        what, unit = ("its supply temperature", "K") if "_k_" in fields[0] else ("it", "MW")
        way = "rise" if violation[0] > 0 else "fall"
        cause = (
            f"{what} must {way} by up to {needed} {unit} an hour {system.horizon.describe(steps)}, but {fields[0]} is "
            f"{getattr(units[i], fields[0]):g}. Raise {fields[0]} to at least {needed}."
        )
        return system.case.fault(units[i], cause)

    cells = [
        (i, t, way)
        for i in range(len(units))
        if most[i] < inf
        for t in range(initial[i] is None, builder.steps)
        for way in ((1, -1) if i in switched else (0,))
    ]
    builder.constraint(f"{output.var.local_name}_ramps", rule, cells, Limit(explain, 0.6))
