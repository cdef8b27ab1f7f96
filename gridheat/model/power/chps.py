"""Combined heat and power units (eq. 2, 6, 7)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, quicksum

from gridheat.arrays import column, ratio
from gridheat.graphs.regions import convex_pieces
from gridheat.graphs.study_schema import Chp
from gridheat.model.algebra import Affine, Rows, priced, priced_squares, variables
from gridheat.model.operation import Commitment, ramps
from gridheat.model.system import System


def add_chps(system: System) -> None:
    """Power and heat lie in the unit's region while it is on, and each has its own quadratic cost."""
    units, horizon = system.case[Chp], system.horizon
    if not units:
        return
    block = system.new_block("chps")
    most = np.array([np.max(unit.region_mw, axis=0) for unit in units])
    block.p = variables(len(units), system.steps, 0, most[:, :1])
    block.heat = variables(len(units), system.steps, 0, most[:, 1:])
    commitment = Commitment(system, block, units, "chp_on")
    _add_regions(system, block, units, commitment)
    # A start or stop may always cover the way to the corner with the least power.
    first_p, first_heat = zip(*(min(unit.region_mw) for unit in units), strict=True)
    block.ramps = ramps(system, units, block.p, ("ramp_mw_per_h", "initial_p_mw"), commitment, first_p)
    heat_fields = ("heat_ramp_mw_per_h", "initial_heat_mw")
    block.heat_ramps = ramps(system, units, block.heat, heat_fields, commitment, first_heat)

    power, heat = Affine.of(block.p), Affine.of(block.heat)
    fuel = system.fuel_cost_per_mwh(units, power + heat)
    system.charge(
        block,
        commitment.cost_per_h(column(unit.cost_per_h + unit.heat_cost_per_h for unit in units))
        + priced(block.p, fuel + horizon.series(unit.cost_per_mwh for unit in units))
        + priced(block.heat, fuel + horizon.series(unit.heat_cost_per_mwh for unit in units))
        + _quadratic_cost(system, block, units),
    )
    system.power_feeds.append(([unit.bus for unit in units], power))
    system.heat_feeds.append(([unit.node for unit in units], heat))
    system.report("chp_p_mw", units, power)
    system.report("chp_heat_mw", units, heat)


def _add_regions(system: System, block: Block, units: Sequence[Chp], commitment: Commitment) -> None:
    """The operating point is a weighted mean of the corners of one convex piece of the region."""
    pieces = [(i, piece) for i, unit in enumerate(units) for piece in convex_pieces(unit.region_mw)]
    corners = [(i, number, corner) for number, (i, piece) in enumerate(pieces) for corner in piece]
    choices = [number for number, (i, _) in enumerate(pieces) if sum(j == i for j, _ in pieces) > 1]
    block.weight = variables(len(corners), system.steps, 0, 1)
    block.in_piece = variables(len(choices), system.steps, 0, 1, binary=True)

    def mean(i: int, t: int, axis: int | None) -> Any:
        own = [(row, 1.0 if axis is None else corner[axis]) for row, (j, _, corner) in enumerate(corners) if j == i]
        return quicksum(value * block.weight[row, t] for row, value in own)

    def one_piece(b: Block, choice: int, t: int) -> Any:
        own = [row for row, corner in enumerate(corners) if corner[1] == choices[choice]]
        return quicksum(b.weight[row, t] for row in own) == b.in_piece[choice, t]

    cells = block.p.index_set()
    block.whole = Constraint(cells, rule=lambda b, i, t: mean(i, t, None) == commitment.on(i, t))
    block.power_is = Constraint(cells, rule=lambda b, i, t: b.p[i, t] == mean(i, t, 0))
    block.heat_is = Constraint(cells, rule=lambda b, i, t: b.heat[i, t] == mean(i, t, 1))
    block.one_piece = Constraint(block.in_piece.index_set(), rule=one_piece)


def _quadratic_cost(system: System, block: Block, units: Sequence[Chp]) -> Any:
    """a·p² + c·p·h + b·h² as a sum of squares: a·(p + k·h)² + (b − a·k²)·h², with k = c / 2a."""
    a, b = column(unit.cost_per_mw2h for unit in units), column(unit.heat_cost_per_mw2h for unit in units)
    k = ratio(column(unit.power_heat_cost_per_mw2h for unit in units), 2 * a)
    if not k.any():
        return priced_squares(block.p, a) + priced_squares(block.heat, b)
    blends = [[0, *(p + k[i, 0] * h for p, h in unit.region_mw)] for i, unit in enumerate(units)]
    block.blend = variables(len(units), system.steps, column(map(min, blends)), column(map(max, blends)))
    blend = Affine.of(block.p) + Affine.of(block.heat) * np.repeat(k, system.steps)
    block.blend_is = Rows(blend - Affine.of(block.blend), 0, 0)
    return priced_squares(block.blend, a) + priced_squares(block.heat, np.maximum(b - a * k**2, 0))
