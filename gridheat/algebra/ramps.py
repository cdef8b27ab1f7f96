"""Ramp limits, of units' outputs and of stations' supply temperatures."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Limit, Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault


def add_ramps(
    builder: Builder,
    output: Variables,
    fields: tuple[str, str],
    further: Callable[[int, int, int], Any] = lambda i, t, way: 0,
    uneven: Collection[int] = (),
    as_matrix: bool = False,
    first_only: Collection[int] = (),
) -> None:
    """|output[t] − output[t − 1]| ≤ ramp × step. The horizon does not wrap round.

    ``fields`` names the ramp and the output before the first step. A unit ``i`` of ``uneven`` may go ``further`` in
    some steps, upward (``way`` 1) or downward (−1): when it starts or stops, or its availability forces it to. Without
    such units the rows may be written ``as_matrix``, which is quicker. Units whose ramp is wider than their range need
    the ``first_only``.
    """
    system, units, solved = builder.system, builder.units, list[Any]()
    most = [getattr(unit, fields[0]) * builder.step_h for unit in units]
    initial = [getattr(unit, fields[1]) if getattr(unit, "initial_on", True) else 0.0 for unit in units]

    def rule(i: int, t: int, way: int) -> Any:
        change = output[i, t] - (output[i, t - 1] if t else initial[i])
        if not way:
            return (-most[i], change, most[i])
        return change - further(i, t, 1) <= most[i] if way > 0 else (-most[i], change + further(i, t, -1), None)

    def explain(i: int, steps: Ints, violation: Floats) -> Fault:
        changes = np.diff(solved[-1].of(output.var)[i], prepend=initial[i] or 0.0)
        needed = up(np.abs(changes[steps]).max() / builder.step_h)
        what, unit = ("its supply temperature", "K") if "_k_" in fields[0] else ("it", "MW")
        way = "rise" if violation[0] > 0 else "fall"
        cause = (
            f"{what} must {way} by up to {needed} {unit} an hour {system.horizon.describe(steps)}, but {fields[0]} is "
            f"{getattr(units[i], fields[0]):g}. Raise {fields[0]} to at least {needed}."
        )
        return system.case.fault(units[i], cause)

    # A dip breaks a ramp twice, and is still to be put down to that before the balance.
    name, limit = f"{output.var.local_name}_ramps", Limit(explain, 0.45, observe=solved.append)
    cells = [
        (i, t, way)
        for i in range(len(units))
        if most[i] < inf
        for t in range(initial[i] is None, 1 if i in first_only else builder.steps)
        for way in ((1, -1) if i in uneven else (0,))
    ]
    if as_matrix:
        unit, step, _ = np.array(cells, int).reshape(-1, 3).T
        at, first = unit * builder.steps + step, np.nan_to_num(np.array(initial, float))[unit]
        change, bound = output[at] - output[at - 1] * (step > 0) - first * (step == 0), np.array(most)[unit]
        builder.rows(name, change, -bound, bound, replace(limit, cells=at))
    else:
        builder.constraint(name, rule, cells, limit)
    builder.block.component(name).is_ramp = True
