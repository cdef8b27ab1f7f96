"""The hot part of a station's tanks: heat that can lift the supply above what some of its units reach.

Any unit may charge a tank. But only the heat of units that reach higher adds to the hot part, and only that part can
stand in for them later. So a tank shifts the heat of a heat pump, and never makes it hotter.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from gridheat.algebra.affine import Affine, Limit, Solution
from gridheat.algebra.system import Stored
from gridheat.arrays import Floats, Ints, ratio
from gridheat.components.tank import HOT, Tank
from gridheat.model.heat.formulation import Formulation


def draw_on_tanks(
    system: Formulation, tanks: Sequence[Stored], excesses: Sequence[Affine], limit: Limit, reported: bool
) -> None:
    """Each of ``excesses`` would have to be at most 0 without the tanks. With them, it goes into their cooler part."""
    steps = np.arange(system.steps)
    step_h = system.horizon.step_h
    last = np.array([system.steps - 1])
    content, discharge = (sum(getattr(tank, name) for tank in tanks) for name in ("content_mwh", "heat_mw"))
    hot = system.add_variables("hot_mwh", 1, 0)
    first = system.add_variables("first_hot_mwh", 1, 0, np.where(steps == 0, np.inf, 0))
    rise = hot - hot[np.roll(steps, 1)] * (steps > 0) - first
    gains = [-(excess + discharge) for excess in excesses]
    for gain in gains:
        system.add_rows("unit_temperatures", rise / step_h - gain, -np.inf, 0, limit)
    system.add_rows("hot_content", content - hot, 0, np.inf)
    most_at_first = sum((_first_hot_mwh(tank, last) for tank in tanks), Affine(np.zeros(1)))
    system.add_rows("first_hot", most_at_first - first[steps[:1]], 0, np.inf)
    # Hot water that is taken from the first content is put back, unless the tanks may end emptier.
    system.add_rows("hot_kept", hot[last] - first[steps[:1]], -sum(_may_fall_mwh(tank.unit) for tank in tanks), np.inf)
    if reported:
        read = partial(_hottest, tanks, most_at_first, gains, step_h)
        system.report(Tank.table_of(HOT.name), [tank.unit for tank in tanks], None, read)


def _first_hot_mwh(tank: Stored, last: Ints) -> Affine:
    if tank.unit.initial_mwh is None:
        return tank.content_mwh[last]
    hot_mwh = getattr(tank.unit, "initial_hot_mwh", None)
    return Affine(np.array([min(tank.unit.initial_mwh, np.inf if hot_mwh is None else hot_mwh)]))


def _may_fall_mwh(tank: Tank) -> float:
    if tank.initial_mwh is None or tank.final_mwh is None:
        return 0.0
    return max(tank.initial_mwh - tank.final_mwh, 0.0)


def _hottest(
    tanks: Sequence[Stored], first: Affine, gains: Sequence[Affine], step_h: float, solution: Solution
) -> Floats:
    """The most that the schedule leaves hot. The solver's own value is any that is enough."""
    contents = np.array([tank.content_mwh.at(solution) for tank in tanks])
    total = contents.sum(axis=0)
    hot = [float(first.at(solution)[0])]
    for gain, content in zip(np.min([gain.at(solution) for gain in gains], axis=0), total, strict=True):
        hot.append(max(min(hot[-1] + gain * step_h, content), 0.0))
    return ratio(contents, total) * hot[1:]
