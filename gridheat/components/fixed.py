"""Fixed schedules: the field ``fixed_<quantity>`` names a profile that a quantity follows. Its gaps are free."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Limit
from gridheat.algebra.builder import Builder
from gridheat.arrays import Bools, Floats, Ints
from gridheat.errors import Fault, InputError

ROUNDING_MW = 1e-7
_MAY_CONFLICT = (
    "ramp_mw_per_h",
    "min_up_h",
    "min_down_h",
    "max_supply_c",
    "capacity_mwh",
    "fixed_p_mw",
    "fixed_heat_mw",
)


def schedule(builder: Builder, quantity: str) -> Floats:
    """Each unit's ``fixed_<quantity>`` in each step, and NaN where nothing is fixed."""
    fields = (getattr(unit, f"fixed_{quantity}", None) for unit in builder.units)
    return builder.system.horizon.series(np.nan if field is None else field for field in fields)


def availability(builder: Builder) -> Floats:
    """Each unit's ``profile``, or 1 without one. A step in which it is 0 is an outage."""
    return builder.system.horizon.series(getattr(unit, "profile", None) or 1.0 for unit in builder.units)


def is_used(builder: Builder, quantity: str) -> bool:
    return any(getattr(unit, f"fixed_{quantity}", None) is not None for unit in builder.units)


def refuse_outside(builder: Builder, quantity: str, least: Floats, most: Floats, may_stop: Any = False) -> None:
    if not is_used(builder, quantity):
        return
    fixed = schedule(builder, quantity)
    outside = ((fixed < least - ROUNDING_MW) | (fixed > most + ROUNDING_MW)) & ~(may_stop & (fixed == 0))

    def words(i: int, t: int) -> str:
        can_be_off = np.broadcast_to(may_stop, fixed.shape)[i, t] and least[i, t] > 0
        off = ", or 0" if can_be_off else ""
        stops = fixed[i, t] == 0 and hasattr(builder.units[i], "committable")
        hint = " To let it stop, add committable = true." if stops else ""
        can = f"it can only have {least[i, t] + 0.0:.6g} to {most[i, t] + 0.0:.6g} MW{off}"
        return f"fixed_{quantity} is {fixed[i, t]:g} {{}}, but {can}.{hint}"

    refuse(builder, outside, words)


def refuse(builder: Builder, wrong: Bools, words: Callable[[int, int], str]) -> None:
    """Raise a fault for each unit that has a ``wrong`` step. ``words(i, t)`` is the cause, with ``{}`` for the time."""
    if not wrong.any():
        return
    system = builder.system
    out = availability(builder) == 0
    faults = []
    for i in np.flatnonzero(wrong.any(axis=1)).tolist():
        steps = np.flatnonzero(wrong[i])
        cause = words(i, int(steps[0])).replace("{}", system.horizon.describe(steps[:1]))
        if out[i, steps[0]]:
            cause += " Its profile is 0 then: it is out."
        if len(steps) > 1:
            cause += f" {len(steps) - 1:,} more steps are wrong."
        faults.append(system.case.fault(builder.units[i], cause))
    raise InputError(faults)


def hold(builder: Builder, quantity: str) -> None:
    """Make a quantity that has been defined follow its schedule."""
    if not is_used(builder, quantity):
        return
    system = builder.system
    values = builder.defined[quantity].values
    fixed = schedule(builder, quantity)
    least, most = values.bounds()
    refuse_outside(builder, quantity, least.reshape(fixed.shape), most.reshape(fixed.shape))

    def explain(i: int, steps: Ints, violation: Floats) -> Fault:
        side = "below" if violation[0] < 0 else "above"
        amount = up(np.abs(violation).max())
        cause = f"it stays up to {amount} MW {side} its fixed_{quantity} {system.horizon.describe(steps)}."
        return system.case.fault(builder.units[i], f"{cause} {advice(builder.units[i])}")

    def advice(unit: Any) -> str:
        fields = (name for name in _MAY_CONFLICT if name != f"fixed_{quantity}")
        limits = ", ".join(name for name in fields if getattr(unit, name, None) not in (None, 0, np.inf))
        what = "what the other units and the demand allow" + (f", or its {limits}" if limits else "")
        market = " If it is sold already, add a market on which to make up for it." if unit.table == "markets" else ""
        return f"It does not fit {what}. Change it, or leave those steps free.{market}"

    cells = np.flatnonzero(~np.isnan(fixed))
    builder.rows(f"fixed_{quantity}", values[cells], fixed.flat[cells], fixed.flat[cells], Limit(explain, 0.1, cells))
