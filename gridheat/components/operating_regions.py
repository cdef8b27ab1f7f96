"""The rows that keep a CHP's power and heat within its region, as far as the unit is available."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridheat.algebra.affine import Variables
from gridheat.algebra.builder import Builder
from gridheat.arrays import Floats, column, ratio
from gridheat.components.fixed import ROUNDING_MW, availability, refuse, refuse_outside, schedule
from gridheat.components.polygons import convex_pieces
from gridheat.components.production import Production


class Regions:
    """``least``, ``most`` and ``first`` hold power and then heat, by unit and step. ``first`` is where a unit starts.

    A profile multiplies the most power and heat. Where no corner fits under those, the region shrinks until one does.
    """

    def __init__(self, builder: Builder, production: Production) -> None:
        self._builder = builder
        self._production = production
        units = builder.units
        self._pieces = [convex_pieces(unit.region_mw) for unit in units]
        regions = [np.array(unit.region_mw, float) for unit in units]
        available = availability(builder)
        # The lowest availability at which a corner still fits under the most power and heat.
        smallest = column(ratio(corners, corners.max(axis=0)).max(axis=1).min() for corners in regions)
        self._scale = np.maximum(np.where(available >= smallest, available > 0, ratio(available, smallest)), available)
        self.least = np.array([corners.min(axis=0) for corners in regions]).T[..., None] * self._scale
        self.most = np.array([corners.max(axis=0) for corners in regions]).T[..., None] * available
        self.first = np.array([min(unit.region_mw) for unit in units], float).T[..., None] * np.ones(builder.steps)
        choices = []  # a unit and one of its pieces, if it has several
        for i, pieces in enumerate(self._pieces):
            if len(pieces) > 1:
                choices += [(i, number) for number in range(len(pieces))]
        self._choice = {choice: row for row, choice in enumerate(choices)}
        self._in_piece = builder.variables("in_piece", 0, 1, count=len(choices), binary=True)

    def contain(
        self, suffix: str, chosen: Sequence[int], p: Variables, heat: Variables, on: Variables | None = None
    ) -> None:
        """The point of each of the units ``chosen`` is a weighted mean of the corners of one convex piece.

        That is the piece in which it runs, unless other variables say when it is ``on``.
        """
        builder = self._builder
        in_piece = self._in_piece
        if on is not None:
            in_piece = builder.variables(f"in_piece{suffix}", 0, 1, count=len(self._choice), binary=True)
        corners: list[list[Any]] = []  # for each unit: the row of a corner's weight, its piece, and the corner
        count = 0
        for i in chosen:
            corners.append([])
            for number, piece in enumerate(self._pieces[i]):
                for corner in piece:
                    corners[-1].append((count, number, corner))
                    count += 1
        weight = builder.variables(f"weight{suffix}", 0, 1, count=count)

        def mean(row: int, t: int, axis: int) -> Any:
            return sum(self._scale[chosen[row], t] * corner[axis] * weight[k, t] for k, _, corner in corners[row])

        def total(row: int, t: int, piece: int | None = None) -> Any:
            return sum(weight[k, t] for k, number, _ in corners[row] if piece in (None, number))

        def one_piece(row: int, piece: int, t: int) -> Any:
            return total(row, t, piece) == in_piece[self._choice[chosen[row], piece], t]

        def whole(row: int, t: int) -> Any:
            return total(row, t) == (self._production.on(chosen[row], t) if on is None else on[row, t])

        builder.constraint(f"whole{suffix}", whole, p.var)
        builder.constraint(f"power_is{suffix}", lambda r, t: p[r, t] == mean(r, t, 0), p.var)
        builder.constraint(f"heat_is{suffix}", lambda r, t: heat[r, t] == mean(r, t, 1), p.var)
        several = [(r, k) for r, i in enumerate(chosen) for k in range(len(self._pieces[i])) if (i, k) in self._choice]
        cells = [(r, k, t) for r, k in several for t in range(builder.steps)]
        builder.constraint(f"one_piece{suffix}", one_piece, cells)

    def refuse_fixed_outside(self) -> None:
        """A unit whose power falls with the supply temperature may be fixed below its region."""
        builder = self._builder
        may_stop = builder.series("committable") > 0
        loses = builder.series("power_loss_per_k") > 0
        refuse_outside(builder, "p_mw", self.least[0] * ~loses, self.most[0], may_stop)
        refuse_outside(builder, "heat_mw", self.least[1], self.most[1], may_stop)
        p, heat = schedule(builder, "p_mw"), schedule(builder, "heat_mw")
        outside = np.zeros(p.shape, bool)
        both_fixed = ~np.isnan(p + heat)
        is_off = may_stop & (p + heat == 0)
        for i, t in np.argwhere(both_fixed & ~loses & ~is_off).tolist():
            pieces = (np.array(piece) * self._scale[i, t] for piece in self._pieces[i])
            outside[i, t] = min(_distance(piece, p[i, t], heat[i, t]) for piece in pieces) > ROUNDING_MW
        words = (
            "fixed_p_mw is {:g} and fixed_heat_mw {:g} {{}}, which lies outside its region_mw. Fix only one of them."
        )
        refuse(builder, outside, lambda i, t: words.format(p[i, t], heat[i, t]))


def _distance(corners: Floats, p: float, heat: float) -> float:
    """Zero if the point is a weighted mean of the corners."""
    from scipy.optimize import nnls

    return float(nnls(np.vstack([corners.T, np.ones(len(corners))]), np.array([p, heat, 1.0]))[1])
