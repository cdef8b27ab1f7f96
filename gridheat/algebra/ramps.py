"""Ramp limits, of units' outputs and of stations' supply temperatures."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Limit, Solution, Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault


def add_ramps(
    builder: Builder,
    output: Variables,
    fields: tuple[str, str],
    further: Callable[[int, int, int], Any] = lambda i, t, sign: 0,
    uneven: Collection[int] = (),
    as_matrix: bool = False,
    first_only: Collection[int] = (),
) -> None:
    """|output[t] − output[t − 1]| ≤ ramp × step. The horizon does not wrap round.

    Args:
        fields: The names of the ramp's field, and of the field with the output before the first step.
        further: How far unit ``i`` may go beyond its ramp in step ``t``, upward (``sign`` 1) or downward (−1): when it
            starts or stops, or its availability forces it to.
        uneven: The units to which ``further`` applies.
        as_matrix: Write the rows as a matrix, which is quicker. There must be no ``uneven`` units.
        first_only: Units whose ramp is wider than their range, so that only the first step needs a row.
    """
    system = builder.system
    units = builder.units
    ramp_field, initial_field = fields
    solutions: list[Solution] = []
    most = [getattr(unit, ramp_field) * builder.step_h for unit in units]
    initial = [getattr(unit, initial_field) if getattr(unit, "initial_on", True) else 0.0 for unit in units]

    def rule(i: int, t: int, sign: int) -> Any:
        change = output[i, t] - (output[i, t - 1] if t else initial[i])
        if not sign:  # one row for both directions
            return (-most[i], change, most[i])
        if sign > 0:
            return change - further(i, t, 1) <= most[i]
        return (-most[i], change + further(i, t, -1), None)

    def explain(i: int, steps: Ints, violation: Floats) -> Fault:
        changes = np.diff(solutions[-1].of(output.var)[i], prepend=initial[i] or 0.0)
        needed = up(np.abs(changes[steps]).max() / builder.step_h)
        what, unit = ("its supply temperature", "K") if "_k_" in ramp_field else ("it", "MW")
        verb = "rise" if violation[0] > 0 else "fall"
        cause = (
            f"{what} must {verb} by up to {needed} {unit} an hour {system.horizon.describe(steps)}, "
            f"but {ramp_field} is {getattr(units[i], ramp_field):g}. Raise {ramp_field} to at least {needed}."
        )
        return system.case.fault(units[i], cause)

    name = f"{output.var.local_name}_ramps"
    # A dip breaks a ramp twice. With a weight below a half, it is still blamed on the ramp and not on the balance.
    limit = Limit(explain, 0.45, observe=solutions.append)
    cells = []
    for i in range(len(units)):
        if most[i] < inf:
            first_step = 1 if initial[i] is None else 0
            end_step = 1 if i in first_only else builder.steps
            signs = (1, -1) if i in uneven else (0,)
            cells += [(i, t, sign) for t in range(first_step, end_step) for sign in signs]
    if as_matrix:
        unit, step, _ = np.array(cells, int).reshape(-1, 3).T
        at = unit * builder.steps + step
        before_first = np.nan_to_num(np.array(initial, float))[unit]
        change = output[at] - output[at - 1] * (step > 0) - before_first * (step == 0)
        bound = np.array(most)[unit]
        builder.rows(name, change, -bound, bound, replace(limit, cells=at))
    else:
        builder.constraint(name, rule, cells, limit)
    builder.block.component(name).is_ramp = True
