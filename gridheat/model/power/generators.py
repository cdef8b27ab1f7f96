"""Generators (eq. 5, 24) and the reserve that they hold (eq. 26–28)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from math import isinf
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, quicksum

from gridheat.arrays import Floats, Ints, column
from gridheat.errors import Fault
from gridheat.graphs.power_schema import Generator
from gridheat.model.advice import down, up
from gridheat.model.algebra import Affine, Limit, Rows, priced, priced_squares, variables
from gridheat.model.operation import Commitment, ramps
from gridheat.model.system import System


def add_generators(system: System) -> None:
    """min_p_mw ≤ p ≤ max_p_mw while on, at cost_per_h + cost_per_mwh·p + cost_per_mw2h·p²."""
    units, horizon = system.case[Generator], system.horizon
    block = system.new_block("generators")
    highest = horizon.sized((unit.max_p_mw for unit in units), (unit.profile for unit in units))
    lowest = np.minimum(column(unit.min_p_mw for unit in units), highest)
    may_stop = column(unit.committable for unit in units) > 0
    block.p = variables(len(units), system.steps, np.where(may_stop, 0, lowest), highest)
    commitment = Commitment(system, block, units, "generator_on")
    _add_reserve(system, commitment, block, "up", highest)
    _add_reserve(system, commitment, block, "down", lowest)
    if not units:
        return
    switched = [(i, t) for i in commitment.switched for t in range(system.steps)]
    block.most = Constraint(switched, rule=lambda b, i, t: b.p[i, t] <= highest[i, t] * commitment.on(i, t))
    block.least = Constraint(switched, rule=lambda b, i, t: b.p[i, t] >= lowest[i, t] * commitment.on(i, t))
    least = [unit.min_p_mw for unit in units]
    block.ramps = ramps(system, units, block.p, ("ramp_mw_per_h", "initial_p_mw"), commitment, least)

    power = Affine.of(block.p)
    per_mwh = horizon.series(unit.cost_per_mwh for unit in units) + system.fuel_cost_per_mwh(units, power)
    system.charge(
        block,
        commitment.cost_per_h(column(unit.cost_per_h for unit in units))
        + priced(block.p, per_mwh)
        + priced_squares(block.p, column(unit.cost_per_mw2h for unit in units))
        + _curve_cost(system, block, units, commitment),
    )
    system.power_feeds.append(([unit.bus for unit in units], power))
    system.report("generator_p_mw", units, power)


def _curve_cost(system: System, block: Block, units: Sequence[Generator], commitment: Commitment) -> Any:
    """A convex curve is the highest of its straight pieces. The first and the last go on beyond the points."""
    curves = [(i, list(pairwise(unit.cost_points))) for i, unit in enumerate(units) if unit.cost_points]
    block.curve = variables(len(curves), system.steps)

    def above(b: Block, row: int, t: int, piece: int) -> Any:
        i, ((p0, cost0), (p1, cost1)) = curves[row][0], curves[row][1][piece]
        slope = (cost1 - cost0) / (p1 - p0)
        return b.curve[row, t] >= slope * b.p[i, t] + (cost0 - slope * p0) * commitment.on(i, t)

    cells = [(row, t, piece) for row, t in block.curve for piece in range(len(curves[row][1]))]
    block.above_curve = Constraint(cells, rule=above)
    return quicksum(block.curve.values())


def _add_reserve(system: System, commitment: Commitment, generators: Block, way: str, edge: Floats) -> None:
    """Each unit holds at most its way to ``edge``, and at most what it can ramp in ``reserve_minutes``."""
    settings, units = system.case.power, system.case[Generator]
    needed = system.horizon.series([getattr(settings, f"reserve_{way}_mw")])
    if not needed.any():
        return
    holders = [i for i, unit in enumerate(units) if unit.holds_reserve]
    reach = column(units[i].ramp_mw_per_h for i in holders) * settings.reserve_minutes / 60
    block, sign = system.new_block(f"reserve_{way}"), 1 if way == "up" else -1
    block.held = variables(len(holders), system.steps, 0, np.minimum(reach, needed))

    def headroom(b: Block, row: int, t: int) -> Any:
        i = holders[row]
        if isinf(edge[i, t]):
            return Constraint.Skip
        return b.held[row, t] <= sign * (edge[i, t] * commitment.on(i, t) - generators.p[i, t])

    def explain(_: int, steps: Ints, violation: Floats) -> Fault:
        reached = down(max((needed[0, steps] + violation).min(), 0))
        other_way = "widen their limits or ramps"
        if not holders:
            other_way = "add a generator with holds_reserve = true: CHPs, batteries and markets hold none"
        return Fault(
            f"the generators lack up to {up(-violation.min())} MW of {way}ward reserve "
            f"{system.horizon.describe(steps)}. "
            f"Lower reserve_{way}_mw to {reached}, or {other_way}.",
            "[power]",
            system.case.origins.get(("generators", ""), ""),
        )

    block.headroom = Constraint(block.held.index_set(), rule=headroom)
    held = Affine.of(block.held)
    block.enough = Rows(held.summed([0] * len(holders), 1, system.steps), needed, np.inf, Limit(explain, 0.3))
    system.report(f"generator_reserve_{way}_mw", [units[i] for i in holders], held)
