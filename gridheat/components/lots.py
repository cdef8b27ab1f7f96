"""Amounts that are traded in whole lots."""

from typing import Any

import numpy as np

from gridheat.algebra.affine import Affine
from gridheat.algebra.builder import Builder
from gridheat.arrays import Bools, column, ratio

ROUNDING = 1e-9  # of a lot


def in_lots(builder: Builder, mw: Affine, chosen: Bools, least: Any, most: Any) -> None:
    """The ``chosen`` cells of ``mw``, which lies from ``least`` to ``most``, are multiples of any ``lot_mw``."""
    lot = column(unit.lot_mw or 0 for unit in builder.units) * np.ones(builder.steps)
    chosen = chosen & (lot > 0)
    if len(cells := np.flatnonzero(chosen)):
        fewest_lots = np.where(chosen, np.ceil(ratio(least, lot) - ROUNDING), 0)
        most_lots = np.where(chosen, np.floor(ratio(most, lot) + ROUNDING), 0)
        lots = builder.variables("lots", fewest_lots, most_lots, integer=True)
        builder.rows("in_lots", (mw - lots * lot)[cells], 0, 0)
