"""The master's bids as rows and variables of a subproblem: a market on which the network buys its point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from pyomo.core import Var
from scipy.sparse import csr_array, eye_array

from gridheat.algebra.affine import Affine
from gridheat.algebra.rows import Rows, variables
from gridheat.algebra.system import System
from gridheat.arrays import Floats
from gridheat.schema.case import Case
from gridheat.solvers.benders.messages import Bids, LinkedBids


class Market(NamedTuple):
    """``system.block.taken`` holds the share that is taken of each bid, and ``costs`` what a whole one costs.

    Attributes:
        price: The scale of the bids' prices, for each unit of a port.
        bounds: Those of the point.
        gap: The cost to within which any integers are to be chosen.
    """

    system: System
    costs: Floats
    price: float
    bounds: tuple[Floats | float, Floats | float]
    gap: float = 0.0


def market_of(bids: Bids | LinkedBids, point: Var, case: Case) -> Market:
    """Its rows make ``point`` the bids' origin plus all that is taken."""
    return _simple(bids, point, System(case)) if isinstance(bids, Bids) else _linked(bids, point, System(case))


def _simple(bids: Bids, point: Var, system: System) -> Market:
    ports, steps = bids.origin.shape
    moves = np.reshape([bid.move for bid in bids.bids], (len(bids.bids), ports, steps))
    prices = np.reshape([bid.prices for bid in bids.bids], moves.shape)
    taken = system.block.taken = variables(len(moves), steps, 0, 1)
    bid, port, step = np.nonzero(np.abs(moves) > 1e-9)
    entries = moves[bid, port, step], (port * steps + step, bid * steps + step)
    moved = Affine.of(taken).mapped(csr_array(entries, (ports * steps, len(moves) * steps)))
    system.block.moved = Rows(Affine.of(point) - moved, bids.origin, bids.origin)
    bounds = np.minimum(bids.least, bids.origin), np.maximum(bids.most, bids.origin)
    return Market(system, (moves * prices).sum(axis=1), float(np.abs(prices).max(initial=0)), bounds)


def _linked(bids: LinkedBids, point: Var, system: System) -> Market:
    count, whole = len(bids.costs), bids.whole
    least, most = np.array(bids.least, float), np.array(bids.most, float)
    taken = system.block.taken = variables(count, 1, 0, 1)
    limited = Affine.of(taken).mapped(bids.limits.matrix(len(least), count))
    if whole:
        above_least = system.block.whole = variables(whole, 1, 0, np.rint(most - least)[:whole, None], integer=True)
        limited -= Affine.of(above_least).mapped(eye_array(len(least), whole, format="csr"))
        most[:whole] = least[:whole]
    system.block.limits = Rows(limited, least, most)
    moves = bids.moves.matrix(bids.origin.size, count)
    system.block.moved = Rows(Affine.of(point) - Affine.of(taken).mapped(moves), bids.origin, bids.origin)
    costs = np.array(bids.costs, float)[:, None]
    price = float(np.abs(costs).sum() / max(np.abs(moves.data).sum(), 1.0))
    return Market(system, costs, price, (-np.inf, np.inf), bids.gap)
