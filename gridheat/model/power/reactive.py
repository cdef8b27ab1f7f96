"""The units' reactive power."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gridheat.algebra.advice import up
from gridheat.algebra.affine import Affine
from gridheat.algebra.system import System
from gridheat.arrays import Floats, cells_of, column
from gridheat.components.base import ON
from gridheat.components.load import Load
from gridheat.components.reactive import Reactive
from gridheat.components.renewable import Renewable

Feeds = list[tuple[Sequence[Hashable], Affine]]


def add_reactive_power(system: System) -> Feeds:
    """What the units feed in. Those that have any get a column in their kind's table ``…_q_mvar``."""
    feeds: Feeds = []
    for units, p_mw, sign in system.at_buses:
        rows = [i for i, unit in enumerate(units) if isinstance(unit, Reactive) and _has_reactive_power(unit)]
        if chosen := [units[i] for i in rows]:
            q_mvar = _following_power(system, chosen, p_mw[cells_of(rows, system.steps)])
            if ranged := [i for i, unit in enumerate(chosen) if unit._range_mvar]:
                q_mvar += _within_range(system, [chosen[i] for i in ranged]).summed(ranged, len(chosen), system.steps)
            system.report(type(units[0]).table_of("q_mvar"), chosen, q_mvar)
            feeds.append(([unit.bus for unit in chosen], q_mvar * sign))
    return feeds


def _has_reactive_power(unit: Any) -> bool:
    return bool(unit._range_mvar or unit._mvar_per_mw or (isinstance(unit, Load) and unit.q_mvar))


def _following_power(system: System, units: Sequence[Any], p_mw: Affine) -> Affine:
    """The reactive power that follows from a power factor, or from a load's ``q_mvar``."""
    per_mw = column(unit._mvar_per_mw for unit in units)
    if not isinstance(units[0], Load):
        return p_mw * np.repeat(per_mw, system.steps)
    per_mw += column(unit.q_mvar / unit.p_mw if unit.p_mw else 0.0 for unit in units)
    purely_reactive = [0.0 if unit.p_mw else unit.q_mvar for unit in units]
    fixed_mvar = system.horizon.sized(purely_reactive, [unit.profile for unit in units])
    return p_mw * np.repeat(per_mw, system.steps) + fixed_mvar


def _within_range(system: System, units: Sequence[Any]) -> Affine:
    """Variables for the reactive power that the plan chooses.

    A unit that is off or out has none. The inverter of a renewable works without wind or sun too.
    """
    profiles = (None if isinstance(unit, Load | Renewable) else getattr(unit, "profile", None) for unit in units)
    is_available = system.horizon.series(profile or 1.0 for profile in profiles) != 0
    least, most = (np.where(is_available, column(unit._range_mvar[end] for unit in units), 0) for end in (0, 1))
    holds_voltage = column(unit.vm_pu is not None and unit.fixed_vm for unit in units) > 0
    switched = column(getattr(unit, "committable", False) for unit in units) > 0
    by_rows = holds_voltage | switched
    q_mvar = system.add_variables(
        "q_mvar", len(units), np.where(by_rows, -np.inf, least), np.where(by_rows, np.inf, most)
    )
    if (rows := np.flatnonzero(holds_voltage & ~switched)).size:
        words = (
            "to hold its vm_pu it needs up to {} Mvar beyond {}_q_mvar {}. Widen that, or give another unit a range."
        )
        limit = system.limit(
            [units[i] for i in rows.tolist()],
            lambda when, worst: words.format(up(abs(worst)), "max" if worst > 0 else "min", when),
        )
        system.add_rows("q_within", q_mvar[cells_of(rows, system.steps)], least[rows], most[rows], limit)
    for row in np.flatnonzero(switched).tolist():
        _while_on(system, units[row], q_mvar.element(row, system.steps), least[row], most[row])
    return q_mvar


def _while_on(system: System, unit: Any, q_mvar: Affine, least: Floats, most: Floats) -> None:
    on_table = type(unit).table_of(ON.name)
    _, names, _, express = next(part for part in system.reported if part.table == on_table)
    assert express is not None
    on = express(cells_of([list(names).index(unit.name)], system.steps))
    system.add_rows("q_least", q_mvar - on * least, 0, np.inf)
    system.add_rows("q_most", q_mvar - on * most, -np.inf, 0)
